"""The command fit."""

from __future__ import annotations

import re
import threading
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .._base.names import split_names
from .._model import Model
from .._output.report import Report, Section
from . import options
from .parser import set_aside
from .presenting import present, say

if TYPE_CHECKING:
    from .._fit.backtest import Backtest
    from .._fit.forecast import Forecast
    from .._fit.result import Fit

_PASSED_ON = (
    *("fit", "show", "starts", "seed", "rtol", "atol", "max_step", "time", "origin", "time_unit"),
    *("period", "since", "until", "repeats", "negative", "sheet", "date_order", "decimal"),
    *("encoding", "missing"),
)
_PATIENCE = 2.0  # seconds for the intervals, after which the estimates are told without them


def fit(args: Namespace) -> int:
    """estimate parameters from data, and forecast"""
    if args.save_forecast and args.forecast is None:
        raise InputError("--save-forecast needs --forecast DAYS.")
    if args.backtest_plot and args.backtest is None:
        raise InputError("--backtest-plot needs --backtest N.")
    from .._fit.backtest import backtest_section
    from .._fit.bootstrap import SAMPLES
    from .._fit.forecast import ASSUMPTION, forecast_table
    from .._fit.result import checked_length, sections_of

    if args.intervals != "bootstrap":
        set_aside(args, "--samples", "without --intervals bootstrap")
    elif args.samples is None:
        args.samples = SAMPLES
    if args.json:
        set_aside(args, "--latex", "with --json")
    if args.forecast is not None:
        checked_length(args.forecast)
    result = options.model_of(args).fit(args.data, samples=args.samples, **keywords(args))
    bands = "bootstrap" if args.intervals == "bootstrap" else "profile"
    forecast = cache(lambda: result.forecast(args.forecast, args.level, bands))
    backtest = cache(lambda: result.backtest(args.backtest, args.forecast, args.level))

    def sections() -> Iterator[Section]:
        """Each is printed before the work on the next begins."""
        yield from first
        if args.forecast is not None:
            yield [forecast_table(forecast()), ASSUMPTION]
        if args.backtest is not None:
            yield backtest_section(backtest().scores, args.level)

    def plot(path: str) -> object:
        drawn = forecast() if args.forecast else backtest() if args.backtest else result
        return drawn.plot(path)

    with _telling_estimates(result):
        first = sections_of(result, args.level, args.intervals, args.latex)
        shown = list(sections()) if args.json or args.latex or args.out else sections()
    figures: dict[str, Any] = {"plot": plot, "backtest_plot": lambda path: backtest().plot(path)}
    figures["profile_plot"] = partial(result.plot_profiles, level=args.level)
    present(args, Report(shown, partial(_record, result, forecast, backtest, args), figures))
    if args.save_model:
        result.save(args.save_model)
    if args.save_forecast:
        forecast().save(args.save_forecast)
    return 0 if result.converged else 1


@contextmanager
def _telling_estimates(result: Fit[Model]) -> Iterator[None]:
    estimates = ", ".join(f"{name} = {x:.7g}" for name, x in result.params.items())
    timer = threading.Timer(_PATIENCE, say, [f"the estimates are {estimates}. The rest follows."])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def keywords(args: Namespace) -> dict[str, Any]:
    """Those of `Model.fit`, from the options that fit and compare share."""
    observe = dict(args.observe or ())
    if len(observe) < len(args.observe or ()):
        raise InputError("each thing can be observed in one column only. Stack repeats as rows.")
    where: dict[str, list[str]] = {}
    for column, value in args.where:
        where.setdefault(column, []).append(value)
    return {
        "observe": observe,
        "params": dict(args.set),
        "bounds": dict(args.bounds),
        "loss": dict(args.loss),
        "weights": dict(args.weights),
        "variance": dict(args.variance),
        "where": where,
        **{name: getattr(args, name) for name in _PASSED_ON},
    }


def _record(
    result: Fit[Model],
    forecast: Callable[[], Forecast],
    backtest: Callable[[], Backtest],
    args: Namespace,
) -> dict[str, Any]:
    from .._fit.forecast import ASSUMPTION

    record = result.to_dict(args.level, args.intervals)
    if args.forecast is not None:
        record["forecast"] = {name: getattr(forecast(), name) for name in ("t", "dates", "bands")}
        record["forecast"]["note"] = ASSUMPTION.text
    if args.backtest is not None:
        record["backtest"] = {n: getattr(backtest(), n) for n in ("origins", "scores", "trials")}
    return record


def _observed(text: str) -> list[tuple[str, str | None]]:
    """`I=in_bed`, `I`, or several with commas between. A column's name may hold a comma."""
    pairs = [split_names(part, "=") for part in split_names(text)]
    if len({len(pair) > 1 for pair in pairs}) > 1:
        pairs = [split_names(text, "=")]
    return [(name, "=".join(column) or None) for name, *column in pairs]


def _for_column(text: str) -> tuple[str | None, str]:
    """`deaths=poisson`, or `poisson` for every other column."""
    *column, choice = split_names(text, "=")
    return "=".join(column) or None, choice


def _amount(text: str) -> tuple[str | None, str | float]:
    """As `_for_column`, with a number or the name of a column of numbers."""
    column, amount = _for_column(text)
    if re.match(r"[-+−.\d]", amount):
        with suppress(ArgumentTypeError):
            return column, options.number(amount)
    return column, amount


def _range(text: str) -> tuple[float | None, float | None]:
    ends = text.replace(",", ":").split(":")
    if len(ends) != 2:
        raise ArgumentTypeError(f"{text!r} is not LOW:HIGH")
    low, high = (None if end.strip("+- ") in ("", "inf") else options.number(end) for end in ends)
    return low, high


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "fit", fit)
    parser.add_argument("data", metavar="DATA", help="a CSV file or an .xlsx workbook")
    add_question(parser)
    add_reading(parser)
    _add_results(parser)


def add_question(parser: ArgumentParser, required: bool = True) -> None:
    add = parser.add_argument
    add(
        "--fit",
        type=options.names,
        action="extend",
        required=required,
        metavar="A,B",
        help="the parameters to estimate",
    )
    add(
        "--observe",
        type=_observed,
        action="extend",
        required=required,
        metavar="NAME=COLUMN",
        help="match an expression with a column's name or position, as in I=in_bed. For new cases "
        "write increase(C)=new or decrease(S)=new, and for a cumulative column write "
        "increase(C)=increase(total); repeatable",
    )
    purpose = "keep an estimate in this range; an empty end means no bound"
    options.add_repeatable(parser, "--bounds", _range, "NAME=LOW:HIGH", purpose)
    for flag, read, form, purpose in (
        (
            "--loss",
            _for_column,
            "NAME",
            "the noise in the data: squares (default), lognormal, poisson or negbin",
        ),
        ("--weights", _amount, "W", "the weight of the data: a number, or the name of a column"),
        (
            "--variance",
            _amount,
            "V",
            "a known variance (a number or a column); or shared or separate, to estimate one "
            "variance for all columns or one for each",
        ),
    ):
        add(flag, type=read, action="assign", default=[], metavar=f"[COLUMN=]{form}", help=purpose)
    add(
        "--starts",
        type=int,
        metavar="N",
        help="search from N starting points, the first of which is yours (default: 10 to 24)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        help="the seed of the random starting points and of the bootstrap (default 0)",
    )
    options.add_tolerances(parser, "1e-11")


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_repeatable(parser, "--where", str, "COLUMN=VALUE", "use only these rows", "append")
    add("--from", dest="since", metavar="DATE", help="leave out the rows before this date or time")
    add("--until", metavar="DATE", help="leave out the rows after this date or time")
    add(
        "--time",
        metavar="COLUMN",
        help="the time column (default: the first), or several, as in YEAR,WEEK",
    )
    add(
        "--origin",
        metavar="DATE",
        help="the date or number at which the model starts; --origin fit estimates it",
    )
    add(
        "--time-unit",
        metavar="UNIT",
        help="the unit of the model's time: hours, days (default), weeks, months or years",
    )
    add(
        "--period",
        metavar="P",
        help="the period that a row's count covers: week, mmwr (the CDC's week), month, "
        "N (the N days up to the row) or next:N (the N days from the row on)",
    )
    add(
        "--repeats", metavar="HOW", help="what to do with rows that have the same time: sum or keep"
    )
    add(
        "--negative",
        metavar="HOW",
        help="what to do with negative values: drop, zero, or merge with earlier periods",
    )
    add(
        "--missing",
        metavar="HOW",
        help="with --missing zero, an absent row or an empty cell counts as 0",
    )
    add("--sheet", metavar="NAME", help="the sheet of the workbook to read")
    add(
        "--date-order",
        metavar="ORDER",
        help="the order of day, month and year, if it is ambiguous: dmy, mdy or ymd",
    )
    options.add_file_form(parser)


def _add_results(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--show",
        type=options.names,
        action="extend",
        default=[],
        metavar="A,B",
        help="also estimate these derived values, such as R0 or beta/gamma",
    )
    add(
        "--intervals",
        choices=("profile", "wald", "bootstrap"),
        default="profile",
        help="how to find the intervals: profile (default), wald (the quickest) or bootstrap",
    )
    add("--samples", type=int, metavar="N", help="the number of bootstrap samples (default 1000)")
    add(
        "--level",
        type=options.number,
        default=0.95,
        help="the confidence level of intervals and bands (default 0.95)",
    )
    add(
        "--forecast",
        type=options.number,
        metavar="DAYS",
        help="forecast this far past the last row",
    )
    add(
        "--backtest",
        type=int,
        metavar="N",
        help="forecast from N earlier times, and score the forecasts against the later data",
    )
    add("--latex", action="store_true", help="print LaTeX")
    add("--json", action="store_true", help="print JSON")
    add("--plot", metavar="FILE", help="draw the data with the fitted curve, or with the forecast")
    add("--backtest-plot", metavar="FILE", help="draw the earlier forecasts and their scores")
    add("--profile-plot", metavar="FILE", help="draw the profile likelihoods")
    add("--save-model", metavar="FILE", help="write the fitted model as a .ham file")
    add("--save-forecast", metavar="FILE", help="write the forecast as CSV")
