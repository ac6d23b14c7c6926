"""The command convergence."""

from __future__ import annotations

from argparse import Namespace

from .._base.errors import InputError
from .._boundary.model import BoundaryModel, table_of
from .._output.report import Report
from . import options
from .presenting import present, say

_ROWS = 10  # of the table, unless the orders are given


def convergence(args: Namespace) -> None:
    """tabulate the series of a boundary-value problem against its order"""
    model, params = options.model_of(args), dict(args.set)
    if not isinstance(model, BoundaryModel):
        raise InputError(
            "this table is for boundary-value problems. With initial values, use `reach`, or "
            "`series --error`."
        )
    series, hbar = options.series_of(model, args), args.hbar
    if hbar == "auto":
        hbar = series.optimal_hbar(None, params).joint
        say(f"hbar = {hbar:.8g}")
    step = 2 * -(-args.order // (2 * _ROWS)) if args.pade else -(-args.order // _ROWS)
    orders = sorted({*(args.orders or range(step, args.order, step or 1)), args.order})
    freedoms = options.freedoms(args) | {"method": args.method}
    table = table_of(model.convergence(orders, args.show, hbar, params, **freedoms))
    present(args, Report([[table]]))


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "convergence", convergence)
    options.add_series(parser)
    add = parser.add_argument
    add(
        "--hbar", type=options.numbers_or("auto"), default=-1.0, help="a number, H1,H2,..., or auto"
    )
    add("--orders", type=options.orders, action="extend", metavar="M1,M2", help="the other orders")
    options.add_names(parser, "--show", "values such as f''(0) (default: those free at the start)")
    add("--latex", action="store_true", help="print the table as LaTeX")
