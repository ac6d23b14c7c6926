"""The command compare."""

from __future__ import annotations

from argparse import Namespace

from .._output.report import Report
from . import fit, options
from .parser import joined_by_name, set_aside
from .presenting import present

_OF_FITS = "--bounds --loss --weights --variance --starts --seed"
_OF_DATA = (
    "--where --from --until --test-from --time --origin --time-unit --period --repeats --negative "
    "--missing --sheet --date-order --decimal --encoding"
)


def compare(args: Namespace) -> int:
    """put models, orders or scenarios side by side, with or without data"""
    from .._compare import comparison, entries

    models = entries.by_name(args.model)
    if args.data is None:
        set_aside(args, f"{_OF_FITS} {_OF_DATA}", "without --data")
    else:
        set_aside(args, "--to --at --step", "with --data, whose rows give the times")
    if not args.fit and args.origin != "fit":
        set_aside(args, _OF_FITS, "without --fit")
    given = {name: x for name, x in fit.keywords(args).items() if x not in (None, {}, [])}
    given = {name: x for name, x in given.items() if (name, x) != ("seed", 0)}
    result = comparison.compare(
        models,
        options.given_times(args, max(models.values(), key=lambda model: model.start)),
        data=args.data,
        scenario=args.scenario or (),
        vary=joined_by_name(args.vary),
        **given | ({} if args.test_from is None else {"test_from": args.test_from}),
    )
    table = comparison.table_of(result)
    present(args, Report([[table]], lambda: result.rows, {"plot": result.plot}))
    return 0 if all(one.converged for one in result.fits.values()) else 1


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "compare", compare, models="+")
    add = parser.add_argument
    options.add_times(parser, required=False)
    options.add_names(
        parser,
        "--show",
        "states, expressions or quantities (default: the states that all models have)",
    )
    purpose = "one run for each value of these parameters"
    options.add_repeatable(parser, "--vary", options.numbers, "NAMES=V1,V2", purpose, "append")
    add("--data", metavar="FILE", help="score each run against this CSV file or workbook")
    add(
        "--test-from",
        metavar="TIME",
        help="keep the rows from this time on out of the fit, and score them separately",
    )
    fit.add_question(parser, required=False)
    fit.add_reading(parser)
    add("--json", action="store_true", help="print JSON")
    add("--latex", action="store_true", help="print the table as LaTeX")
    add("--plot", metavar="FILE", help="draw the curve of each run, with the data if there are any")
