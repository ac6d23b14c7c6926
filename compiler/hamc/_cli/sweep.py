"""The command sweep."""

from __future__ import annotations

import math
import threading
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._base import limits
from .._base.errors import ComputationError
from .._base.progress import progress_bar
from .._files.writing import writing_parts
from .._model import Model, solver_of
from .._output.records import as_csv
from .._output.report import ResultTable, rows_of
from .._runtime.library import Array
from .._runtime.solution import Solution
from .._sweep import plots
from . import options
from .parser import joined_by_name, set_aside
from .presenting import say
from .streams import discard_output

if TYPE_CHECKING:
    from distributed import Client

# In seconds.
_NOTE_AFTER = 3
_CLOSE_WITHIN = 2


def sweep(args: Namespace) -> None:
    """solve the model for many sets of parameters, from a grid or a file"""
    model = options.model_of(args)
    t = options.given_times(args, model)
    if not args.sets:
        set_aside(args, "--decimal --encoding", "without --sets")
    sets = _read_sets(model, args) if args.sets else None
    grid = joined_by_name(args.grid)
    varied = [*(sets or ()), *grid]
    signature = solver_of(model).signature
    names = signature.elements(args.show or model.states + signature.unknowns)
    total = math.prod(map(len, [*grid.values(), *list((sets or {}).values())[:1]]))
    if args.plot:
        plots.check_grid([] if sets else list(grid.values()), t, names)
    with dask_client(args) as client, _output(args.out, bool(args.plot)) as write:
        parts = model.sweep(
            t,
            grid,
            sets,
            dict(args.set),
            show=args.show,
            order=args.order,
            rtol=args.rtol,
            atol=args.atol,
            max_step=args.max_step,
            threads=args.threads,
            executor=client,
            in_flight=args.in_flight,
        )
        with progress_bar(total, "sets", True) as bar:
            header, done = ["set", *varied, *[signature.variable] * (t is not None), *names], 0
            kept: list[list[Array]] = []
            for solution in parts:
                columns = _columns(solution, done, varied, names)
                if args.plot:
                    kept.append(columns[-len(names) :])
                if t is None:
                    del columns[1 + len(varied)]
                write(as_csv(ResultTable(header * (not done), rows_of(columns))))
                done += len(solution.y)
                bar.update(len(solution.y))
    if args.plot:
        values = dict(zip(names, map(np.concatenate, zip(*kept, strict=True)), strict=True))
        plots.draw_grid(grid, t, values, args.plot, signature.variable)


def _columns(solution: Solution, first: int, varied: list[str], names: list[str]) -> list[Array]:
    sets, params = len(solution.y), solution.params
    by_set = [np.arange(first, first + sets), *(params[name] for name in varied)]
    columns = [np.repeat(column, len(solution.t)) for column in by_set]
    return [*columns, np.tile(solution.t, sets), *(solution[name].ravel() for name in names)]


def _read_sets(model: Model, args: Namespace) -> dict[str, Array]:
    from .._data.sets import read_sets

    signature = solver_of(model).signature
    headings, columns = read_sets(args.sets, signature.params, args.encoding, args.decimal)
    names = signature.distinct(headings, f"the columns of {args.sets}")
    return dict(zip(names, columns, strict=True))


def _print(has_figure: bool, text: str) -> None:
    """If the reader leaves, as `head` does, the sweep goes on only for its figure."""
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        if not has_figure:
            raise
        discard_output()


def _output(out: str | None, has_figure: bool) -> AbstractContextManager[Callable[[str], None]]:
    if out is None:
        return nullcontext(partial(_print, has_figure))
    return writing_parts(out, lambda draft: say(f"the finished sets are in {draft}"))


@contextmanager
def dask_client(args: Namespace) -> Iterator[Client | None]:
    if args.scheduler is None:
        set_aside(args, "--in-flight", "without --scheduler")
        yield None
        return
    import logging
    from asyncio import CancelledError

    client, logged = _connect(args.scheduler), logging.root.manager.disable
    logging.disable(logging.ERROR)  # Dask logs tracebacks for what hamc puts in words
    try:
        yield client
    finally:
        with suppress(OSError, CancelledError):  # a lost scheduler does not answer
            client.close(timeout=_CLOSE_WITHIN)
        logging.disable(logged)


def _connect(address: str) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise ComputationError("--scheduler needs Dask. Install hamc's extra `dask`.") from None
    note = threading.Timer(_NOTE_AFTER, say, [f"waiting for the Dask scheduler {address}"])
    note.start()
    try:
        return Client(address)
    except (OSError, ValueError) as error:
        raise ComputationError(f"cannot reach the Dask scheduler {address}: {error}") from None
    finally:
        note.cancel()


def _axis(text: str) -> Array:
    if ":" not in text:
        return np.array(options.numbers(text))
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.isdecimal() or not 0 < int(count) <= limits.TABLE_ROWS:
        raise ArgumentTypeError(
            f"{text!r} is not FIRST:LAST:COUNT, with 1 to {limits.TABLE_ROWS:,} values"
        )
    return np.linspace(options.number(ends[0]), options.number(ends[1]), int(count))


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "sweep", sweep)
    options.add_times(parser, required=False)
    purpose = "a parameter's values, as FIRST:LAST:COUNT or as a list V1,V2"
    options.add_repeatable(parser, "--grid", _axis, "NAME=VALUES", purpose, "append")
    add = parser.add_argument
    add(
        "--sets",
        metavar="FILE",
        help="a CSV file with a row for each set and a column for each parameter",
    )
    options.add_file_form(parser)
    options.add_names(parser, "--show", "states, expressions, or quantities such as R0 and peak(I)")
    add("--plot", metavar="FILE", help="draw curves over one grid, or contours over two")
    add(
        "--order",
        type=int,
        metavar="M",
        help="use the series of order M, and warn if its error passes --rtol (then 1e-4)",
    )
    options.add_tolerances(parser)
    parser.set_defaults(rtol=None, atol=None)  # the solver and the series each have their own
    options.add_guess(parser)
    options.add_workers(parser)
