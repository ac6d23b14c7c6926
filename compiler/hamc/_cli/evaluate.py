"""The commands that print values against time: series and solve."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import InputError, warn, warn_unused
from .._compare.cases import Case, cases_of
from .._model import Model, showing, solver_of, times_for
from .._output.report import Report, ResultTable, Words, rows_of, without_time
from .._runtime.library import Array
from .._runtime.series import RTOL
from .._runtime.solution import Solution, source_of
from .._solve import plots as time_plots
from .._solve.phase import phase as phase_plot
from . import options
from .parser import joined_by_name, set_aside
from .presenting import present, say

_MOST_ANALYSED = 12  # runs of a phase portrait
_MOST_EVENT_SOLVES = 10  # a table of events usually needs one to three

Columns = list[tuple[str, Array]]


def series(args: Namespace) -> None:
    """print the values of the series of HAM or a related method"""
    model = showing(options.loaded(args), args.show)
    given, signature = options.given_times(args, model), solver_of(model).signature
    if given is None and (args.error or args.residual or args.plot or args.derivative):
        raise InputError("these options need the times: --to T or --at T1,T2.")
    t = times_for(model, args.show) if given is None else given
    evaluator = options.series_of(model, args)
    if args.derivative and (args.error or args.plot):
        raise InputError("--error and --plot show values, so they do not go with --derivative.")
    cases = _cases(args, model)
    if varies_hbar := "hbar" in dict(cases[0].varied):
        if "hbar" in model.params:
            raise InputError("--vary hbar is ambiguous: the model has a parameter of that name.")
        set_aside(args, "--hbar", "with --vary hbar")
    runs: list[Columns] = []
    drawn: dict[str, Solution] = {}
    for case in cases:
        hbar = case.params.pop("hbar") if varies_hbar else args.hbar
        if hbar == "auto":
            end = t.max() if signature.end is None else None  # the whole interval
            hbar = (
                -1.0
                if end is not None and end <= model.start
                else evaluator.optimal_hbar(end, case.params).joint
            )
            say(f"hbar = {hbar:.8g}")
        call: dict[str, Any] = {"hbar": hbar, "params": case.params}
        if args.derivative:
            solution = evaluator.derivative(t, args.derivative, rtol=args.rtol, **call)
        else:
            solution = evaluator(t, rtol=args.rtol, error=args.error, **call)
        runs.append(_columns(args, case, solution))
        drawn[case.label] = solution
        if args.residual:
            runs[-1] += _by_state("residual", solution, evaluator.residual(t, **call).y)
        if args.residual and args.plot:
            drawn[case.label] = evaluator.residual(np.linspace(model.start, t.max(), 801), **call)
    names = _names(args, model)
    if args.plot and args.residual:
        if others := [name for name in names if name not in model.states]:
            warn_unused(f"--show {','.join(others)}", "in the figure: only states have residuals")
        names = [name for name in names if name in model.states]
    draw = time_plots.residuals if args.residual else time_plots.solutions
    table = _table(runs) if given is not None else without_time(_table(runs), signature.variable)
    present(args, Report([[table]], figures={"plot": partial(draw, drawn, show=names)}))


def solve(args: Namespace) -> None:
    """solve the model numerically, over any range of time"""
    model = options.loaded(args)
    t, phase = options.given_times(args, model), _phase(args, model)
    if t is None and (args.events or args.error or args.plot):
        raise InputError("--events, --error and --plot need the times: --to T or --at T1,T2.")
    if args.events and (args.latex or args.error):
        raise InputError("--events does not go with --latex or --error.")
    if args.events:
        if not solver_of(model).signature.events:
            warn("--events prints no rows, because the model has no events.")
        circumstance = "with --events, which prints every event up to the last time"
        set_aside(args, "--step", circumstance)
        if len(set(args.at or ())) > 1:
            warn_unused("any earlier time in --at", circumstance)
    runs, drawn = [], {}
    for case in _cases(args, model):
        solve = partial(
            model.solve,
            params=case.params,
            show=[*(args.show or ()), *phase] or None,
            rtol=args.rtol,
            atol=args.atol,
            max_step=args.max_step,
            check=True,
            error=args.error,
        )
        _report_drift(solution := solve(t), args.rtol)
        runs.append(
            _events(args, case, solution, solve) if args.events else _columns(args, case, solution)
        )
        drawn[case.label] = solution
    table = _table(runs, max(2, round(-math.log10(100 * args.rtol + 1e-12))))
    draw: Callable[[str], object] = partial(time_plots.solutions, drawn, show=_names(args, model))
    if phase:
        draw = partial(_portrait, model, drawn, phase)
    table = without_time(table, solver_of(model).signature.variable) if t is None else table
    present(args, Report([[table]], figures={"plot": draw}))


def _phase(args: Namespace, model: Model) -> list[str]:
    if not args.plot:
        set_aside(args, "--phase", "without --plot")
    names = solver_of(model).signature.elements(args.phase or ())
    if args.phase and len(names) not in (2, 3):
        raise InputError("--phase takes two or three names, as in --phase S,I.")
    return names


def _portrait(model: Model, drawn: dict[str, Solution], names: list[str], path: str) -> object:
    found = []
    for solution in list(drawn.values())[:_MOST_ANALYSED]:
        try:
            found += model.analyse(solution.params).equilibria
        except InputError as error:
            warn(f"the equilibria are not marked: {error}")
            break
    if len(drawn) > _MOST_ANALYSED:
        warn(f"the equilibria are marked for the first {_MOST_ANALYSED} runs only.")
    return phase_plot(drawn, path, show=names, equilibria=found)


def _cases(args: Namespace, model: Model) -> list[Case]:
    return cases_of(model, args.scenario, dict(args.set), joined_by_name(args.vary))


def _names(args: Namespace, model: Model) -> list[str]:
    return solver_of(model).signature.elements(args.show or model.states)


def _events(
    args: Namespace, case: Case, solution: Solution, solve: Callable[[Array], Solution]
) -> Columns:
    """Each with the values after it.

    A solve for other times moves an event within its error. So a time that comes before its event
    is put later, until every event has fired by its time.
    """
    events = solution.events
    times = np.array([event.time for event in events] + [solution.t.max()])
    for _ in range(_MOST_EVENT_SOLVES):
        after = solve(times.copy())
        fired = np.array([event.time for event in after.events[: len(events)]])
        if not (lateness := np.maximum(fired - times[: len(fired)], 0)).any():
            break
        times[: len(fired)] += 2 * lateness
    else:
        warn("the events' times are uncertain, so a row may show the values before its event.")
    return [
        *((name, values[:-1]) for name, values in _columns(args, case, after)),
        ("event", np.array([event.text for event in events], object)),
    ]


def _columns(args: Namespace, case: Case, solution: Solution) -> Columns:
    rows = len(solution.t)
    columns = [
        (name, (np.array([Words(x)], object) if isinstance(x, str) else np.array([x])).repeat(rows))
        for name, x in case.varied
    ]
    primes = "'" * getattr(args, "derivative", 0)
    signature = source_of(solution).signature
    columns += [(signature.variable, solution.t)]
    names = signature.elements(args.show or solution.states + signature.unknowns * (not primes))
    for name in names:
        columns.append((name + primes, values := solution[name]))
        if name not in solution.states and len(undefined := solution.t[~np.isfinite(values)]):
            where = f"{signature.variable} = {undefined[0]:g}"
            warn(f"{name} has no finite value at {where}, as with 0/0 or log(0).")
    if solution.error is not None:
        columns += _by_state("error", solution, solution.error)
    return columns


def _by_state(kind: str, solution: Solution, rows: Array) -> Columns:
    return [(f"{kind}_{state}", row) for state, row in zip(solution.states, rows, strict=True)]


def _table(runs: list[Columns], digits: int = 8) -> ResultTable:
    rows = (row for columns in runs for row in rows_of([values for _, values in columns]))
    return ResultTable([name for name, _ in runs[0]], rows, digits)


def _report_drift(solution: Solution, rtol: float) -> None:
    signature = source_of(solution).signature
    if not signature.invariants:
        return
    defects = source_of(solution).named(solution.t, solution.y)[len(signature.outputs) :]
    for invariant, defect in zip(signature.invariants, defects, strict=True):
        if (worst := np.abs(defect).max(initial=0)) > max(100 * rtol, 1e-9):
            warn(f"the invariant `{invariant}` is off by up to {worst:.2g} of its terms' size.")


def _add_shared(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_names(parser, "--show", "print only these states or expressions")
    add("--error", action="store_true", help="add an estimate of each state's error")
    purpose = "run once for each value of these parameters (or, for a series, of hbar)"
    options.add_repeatable(parser, "--vary", options.numbers, "NAMES=V1,V2", purpose, "append")
    add("--plot", metavar="FILE", help="draw the result in a .png, .svg or .pdf file")
    add("--latex", action="store_true", help="print the table as LaTeX")


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "series", series)
    options.add_series(parser)
    options.add_times(parser, required=False)
    _add_shared(parser)
    add = parser.add_argument
    add(
        "--hbar",
        type=options.numbers_or("auto"),
        default=-1.0,
        help="a value, or H1,H2,... for the equations, or `auto` for the best (default -1)",
    )
    add(
        "--residual",
        action="store_true",
        help="add the residual D^a u - f(t, u); --plot then draws it",
    )
    add(
        "--derivative",
        type=int,
        default=0,
        metavar="N",
        help="print the Nth derivative instead of the values",
    )
    add(
        "--rtol",
        type=options.number,
        default=RTOL,
        help="warn if the relative error is larger than this (default 1e-4; 0 never warns)",
    )

    parser = options.add_command(commands, "solve", solve)
    options.add_times(parser, required=False)
    options.add_names(
        parser, "--phase", "make --plot draw these states against each other", "S,I[,R]"
    )
    _add_shared(parser)
    options.add_tolerances(parser)
    options.add_guess(parser)
    parser.add_argument(
        "--events", action="store_true", help="print a row for each event, with the values after it"
    )
