"""The commands on convergence: hbar and reach."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._output.report import Cell, Report, ResultTable, line, number, rows_of
from .._series import plots as hbar_plots
from .._series.convergence import Series
from . import options
from .parser import set_aside
from .presenting import present, say


def hbar(args: Namespace) -> None:
    """find the best hbar, and the valid region of the hbar-curves"""
    if args.json:
        set_aside(args, "--latex", "with --json")
    if not (args.plot or args.residual_plot):
        set_aside(args, "--show", "without --plot or --residual-plot")
    if args.curves:
        set_aside(args, "--per-equation", "with --curves")
    if args.curves and not args.residual_plot:
        set_aside(args, "--from", "with --curves, unless there is a --residual-plot")
    series, params = options.series_of(options.model_of(args), args), dict(args.set)
    _fill_in_range(args, series, params)
    curve = {"at": args.to if args.at is None else args.at, "derivative": args.derivative}
    curve["params"] = params
    record: dict[str, Any] = {}
    if args.curves:
        table = _curves(args, series, curve)
    else:
        best = series.optimal_hbar(
            args.to, params, start=args.start, per_equation=args.per_equation
        )
        record = {name: value for name, value in asdict(best).items() if value is not None}
        record["valid_region"] = series.valid_region(**curve)
        if args.orders:
            record["crossings"] = {order: series.crossings(order, **curve) for order in args.orders}
        table = _summary(record)
    figures = {
        "plot": partial(
            hbar_plots.hbar_curves, series, orders=args.orders, show=args.show, **curve
        ),
        "residual_plot": partial(
            hbar_plots.squared_residuals,
            series,
            args.to,
            start=args.start,
            params=params,
            show=args.show,
        ),
    }
    present(args, Report([[table]], lambda: record, figures))


def _fill_in_range(args: Namespace, series: Series, params: dict[str, Any]) -> None:
    """A condition may fix a state at an end, so its curve is taken inside the interval."""
    if not hasattr(series, "extent"):
        if args.to is None:
            raise InputError("give --to T, the end of the range over which the residual is taken.")
        return
    start, end, *_ = series.extent(params)
    args.to = end if args.to is None else args.to
    if args.at is None and args.to == end:
        args.at = start if args.derivative else start + 1 if end == np.inf else (start + end) / 2
        say(f"the hbar-curves are taken at {args.at:g}. --at and --derivative choose others.")


def reach(args: Namespace) -> None:
    """print the time up to which the series is within a tolerance"""
    series = options.series_of(options.model_of(args), args)
    found = series.reach(args.rtol, args.atol, hbar=args.hbar, params=dict(args.set))
    present(args, Report([[line(number(found, ".4g"))]]))


def _summary(record: dict[str, Any]) -> ResultTable:
    header = ["of", "hbar", "squared_residual", "valid_from", "valid_to"]
    rows: list[list[Cell]] = [
        [
            state,
            record["optimal"][state],
            record["squared_residual"][state],
            *(region or ()),
        ]
        for state, region in record["valid_region"].items()
    ]
    rows.append(["joint", record["joint"], record["joint_squared_residual"]])
    for state, value in record.get("per_equation", {}).items():
        rows.append(
            [f"{state} in its own equation", value, record["per_equation_squared_residual"]]
        )
    for order, by_state in record.get("crossings", {}).items():
        rows += [[f"{s} crosses order {order}", h] for s, found in by_state.items() for h in found]
    return ResultTable(header, (row + [None] * (len(header) - len(row)) for row in rows))


def _curves(args: Namespace, series: Series, curve: dict[str, Any]) -> ResultTable:
    hbars = np.arange(-300, 101) / 100
    header, columns = ["hbar"], [hbars]
    for order in (series.order, *args.orders):
        for state, values in series.with_order(order).hbar_curve(hbars, **curve).items():
            header.append(f"{state}_{order}")
            columns.append(values)
    return ResultTable(header, rows_of(columns))


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "hbar", hbar)
    options.add_series(parser, pade=False)
    add = parser.add_argument
    add(
        "--to",
        type=options.number,
        metavar="T",
        help="minimise the squared residual up to T (for a boundary-value problem, to its end)",
    )
    add(
        "--from",
        type=options.number,
        dest="start",
        metavar="T",
        help="begin those times at T (default: the start)",
    )
    add("--per-equation", action="store_true", help="also find one hbar for each equation")
    add(
        "--at", type=options.number, metavar="T", help="the time of the hbar-curves (default: --to)"
    )
    add(
        "--derivative",
        type=int,
        default=0,
        metavar="N",
        help="use the hbar-curves of the Nth derivative",
    )
    add(
        "--orders",
        type=options.orders,
        action="extend",
        metavar="M1,M2",
        help="add the curves of these orders, and list the crossings",
    )
    parser.set_defaults(orders=[])
    options.add_names(parser, "--show", "draw only these states")
    add("--plot", metavar="FILE", help="draw the hbar-curves")
    add("--residual-plot", metavar="FILE", help="draw the squared residual against hbar")
    add("--latex", action="store_true", help="print the table as LaTeX")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--json", action="store_true", help="print the results as JSON")
    which("--curves", action="store_true", help="print the points of the hbar-curves")

    parser = options.add_command(commands, "reach", reach)
    options.add_series(parser)
    add = parser.add_argument
    add(
        "--hbar",
        type=options.numbers,
        default=-1.0,
        help="a value, or H1,H2,... for the equations (default -1)",
    )
    add(
        "--rtol",
        type=options.number,
        help="the relative tolerance (default 1e-4, or 0 if only --atol is given)",
    )
    add("--atol", type=options.number, default=0.0, help="the absolute tolerance (default 0)")
