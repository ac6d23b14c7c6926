"""The command fit."""

from __future__ import annotations

from argparse import ArgumentTypeError, Namespace

from .._errors import InputError
from .._model import load
from . import options

_REPORTED = (
    "params stderr sse aic log_likelihood loss dispersion converged on_bound notes origin".split()  # noqa: SIM905
)


def fit(args: Namespace) -> int:
    """estimate parameters from data"""
    observe = dict(args.observe)
    if len(observe) < len(args.observe):
        raise InputError("each thing can be observed in one column only. Stack repeats as rows.")
    result = load(args.model).fit(
        args.data,
        args.fit,
        observe,
        params=dict(args.set),
        bounds=dict(args.bounds),
        loss=args.loss,
        starts=args.starts,
        seed=args.seed,
        rtol=args.rtol,
        atol=args.atol,
        max_step=args.max_step,
        time=args.time,
        origin=args.origin,
        date_order=args.date_order,
        decimal=args.decimal,
        encoding=args.encoding,
    )
    if args.json:
        record = {name: getattr(result, name) for name in _REPORTED}
        residuals = {name: values.tolist() for name, values in result.residuals.items()}
        extra = {"intervals": result.intervals(), "t": result.t.tolist(), "residuals": residuals}
        options.write_json(args, record | extra)
    else:
        with options.output(args) as file:
            print(result, file=file)
    if args.save_model:
        result.save(args.save_model)
    if args.plot:
        result.plot(args.plot)
    return 0 if result.converged else 1


def _observed(text: str) -> list[tuple[str, str]]:
    """`I=in_bed`, `I`, or several with commas between. A column's name may hold a comma."""
    parts = (
        text.split(",")
        if all("=" in part for part in text.split(",")) or "=" not in text
        else [text]
    )
    pairs = (part.partition("=") for part in parts)
    return [(name.strip(), (column or name).strip()) for name, _, column in pairs]


def _range(text: str) -> tuple[float | None, float | None]:
    ends = text.replace(",", ":").split(":")
    if len(ends) != 2:
        raise ArgumentTypeError(f"{text!r} is not LOW:HIGH")
    low, high = (None if end.strip("+- ") in ("", "inf") else options.number(end) for end in ends)
    return low, high


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "fit", fit)
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV file")
    add("--fit", type=options.names, action="extend", required=True, metavar="A,B", help="these")
    add(
        "--observe",
        type=_observed,
        action="extend",
        required=True,
        metavar="NAME=COLUMN",
        help="a state, a named expression, increase(NAME) or decrease(NAME); repeatable",
    )
    options.add_repeatable(parser, "--bounds", _range, "NAME=LOW:HIGH", "an end may be empty")
    add("--loss", default="squares", help="squares (default), poisson or negbin")
    add("--starts", type=int, metavar="N", help="search from the values set and N - 1 random ones")
    add("--seed", type=int, default=0, help="of the random starts (default 0)")
    options.add_tolerances(parser, "1e-11")
    add("--time", metavar="COLUMN", help="the time column (default: the first)")
    add("--origin", metavar="DATE", help="the date or number that is t = 0")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where the dates leave it open")
    options.add_file_form(parser)
    add("--json", action="store_true", help="print JSON")
    add("--plot", metavar="FILE", help="draw the data against the curve")
    add("--save-model", metavar="FILE", help="write the fitted model as a .ham file")
