"""The command control."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .._base.errors import InputError, collected_warnings, warn_again
from .._compare.cases import Case, cases_of
from .._model import Model, compiled_of
from .._output.report import Cell, Report, ResultTable, Section, Words, line
from .._output.text import text_lines
from . import options
from .parser import joined_by_name, set_aside
from .presenting import present, say

if TYPE_CHECKING:
    from .._control.result import OptimalControl


def control(args: Namespace) -> int:
    """derive the adjoint equations, and find the best controls"""
    from .._control.formulas import optimality_of
    from .._control.result import figure_of, problem_of

    model = options.loaded(args)
    cases = cases_of(model, args.scenario, dict(args.set), joined_by_name(args.vary))
    if len(cases) > 1 and (args.strategies or args.save_model):
        raise InputError("--strategies and --save-model need one scenario, and no --vary.")
    if not args.strategies:
        set_aside(args, "--infected --new-infections", "without --strategies")
    elif not args.json:
        set_aside(args, "--step --at" + " --show" * (not args.plot), "in the table of strategies")
    with collected_warnings():  # a run gives them again
        problem = problem_of(compiled_of(model), cases[0].params)
    sections = optimality_of(problem) if args.latex else []
    wants_table = not args.latex or args.strategies or args.vary or args.step or args.at
    if not (wants_table or args.plot or args.save_model):
        set_aside(args, "--starts --show", "with --latex alone, which solves nothing")
        present(args, Report(sections))
        return 0
    runs = [_run(args, model, case) for case in cases]
    labels = [case.label or "with control" for case in cases]
    draw = partial(figure_of, dict(zip(labels, runs, strict=True)), show=args.show)
    records = [dict(case.varied) | one.to_dict() for case, one in zip(cases, runs, strict=True)]
    if args.strategies:
        from .._control.strategies import sections_of

        given = dict(args.new_infections) or None
        found = runs[0].strategies(infected=args.infected, new_infections=given)
        (table,), words = sections_of(found)
        runs += found.optima.values()
        records[0] |= {"strategies": found.rows, "definitions": found.definitions}
        draw = partial(found.plot, show=args.show)
    else:
        words, table = _summary(cases, runs), _table(args, cases, runs)
    if _is_csv(args):
        for text in text_lines([words]):
            say(text)
        sections = [[table]]
    elif wants_table:
        sections += [[table], words] if args.strategies else [words, [table]]
    if args.save_model:
        runs[0].save(args.save_model)
    present(
        args, Report(sections, lambda: records if cases[0].varied else records[0], {"plot": draw})
    )
    return 0 if all(one.converged for one in runs) else 1


def _is_csv(args: Namespace) -> bool:
    """Then the words go to standard error. The strategies keep their definitions, but in a .csv."""
    if args.json or args.latex or hasattr(args, "presented"):
        return False
    if args.strategies:
        return (args.out or "").lower().endswith(".csv")
    return args.out is not None or not sys.stdout.isatty()


def _run(args: Namespace, model: Model, case: Case) -> OptimalControl[Model]:
    from .._control.result import problem_of

    t = args.at
    if args.step is not None:
        with collected_warnings():
            end = problem_of(compiled_of(model), case.params).end
        t = options.times_of(Namespace(at=None, to=end, step=args.step), model)
    try:
        with collected_warnings() as warnings:
            return model.control(t, case.params, starts=args.starts)
    finally:
        warn_again(warnings, f"with {_name(case)}: " if case.varied else "")


def _name(case: Case) -> str:
    return ", ".join(x if isinstance(x, str) else f"{name} = {x:g}" for name, x in case.varied)


def _first_cells(case: Case) -> list[Cell]:
    return [Words(x) if isinstance(x, str) else x for _, x in case.varied]


def _summary(cases: Sequence[Case], runs: Sequence[OptimalControl[Any]]) -> Section:
    from .._control.result import summary_of

    titles = ([line(f"With {_name(case)}:")] * bool(case.varied) for case in cases)
    return [x for title, one in zip(titles, runs, strict=True) for x in (*title, *summary_of(one))]


def _table(
    args: Namespace, cases: Sequence[Case], runs: Sequence[OptimalControl[Any]]
) -> ResultTable:
    from .._control.result import table_with

    tables = [table_with(one, args.show) for one in runs]
    pairs = zip(map(_first_cells, cases), tables, strict=True)
    rows = [[*first, *row] for first, table in pairs for row in table.rows]
    return tables[0]._replace(header=[*dict(cases[0].varied), *tables[0].header], rows=rows)


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "control", control)
    add = parser.add_argument
    which = parser.add_mutually_exclusive_group().add_argument
    which("--step", type=options.number, metavar="H", help="of the table (default: 20 steps)")
    which("--at", type=options.numbers, action="extend", metavar="T1,T2", help="these times")
    options.add_names(parser, "--show", "these states, or any expressions")
    purpose = "one optimum for each value of these parameters"
    options.add_repeatable(parser, "--vary", options.numbers, "NAMES=V1,V2", purpose, "append")
    add("--starts", type=int, metavar="N", help="first guesses (default 3, or 8 if they disagree)")
    add("--strategies", action="store_true", help="compare every subset of the controls")
    options.add_infection(parser)
    add("--save-model", metavar="FILE", help="write the model with the best controls as tables")
    add("--plot", metavar="FILE", help="the states with and without control, and the controls")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--json", action="store_true", help="print JSON")
    which("--latex", action="store_true", help="print the Hamiltonian, adjoints and controls")
