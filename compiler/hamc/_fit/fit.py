"""Runs a fit from the user's arguments to the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import ComputationError, collected_warnings, warn, warn_unused
from .._compiled import Compiled
from .._data.reading import Reading
from .._quantities.spelling import looks_back
from .._runtime.arguments import as_count
from .._runtime.library import Array
from .._runtime.solver import Solver
from .diagnosis import examine
from .problem import Problem
from .profiles import Estimate
from .result import Fit, M
from .search import search, simplest
from .study import Question, Study, set_up
from .uncertainty import assess


def run_fit(
    compiled: Compiled,
    solver: Solver,
    make_model: Callable[[Compiled], M],
    data: Any,
    reading: Reading,
    question: Question,
    starts: int | None,
    seed: int,
    progress: bool,
) -> Fit[M]:
    starts = starts if starts is None else as_count(starts, "starts", 1, 100_000)
    seed = as_count(seed, "the seed", 0, 2**63)
    if seed and starts == 1:
        warn_unused("the seed", "with one start, since nothing is drawn")
    study, problem, space, noise, pooled = set_up(compiled, solver, data, reading, question)
    judge = partial(examine, study.observed, study.observations)
    optimum = search(problem, space, noise, judge, starts, seed, progress)
    if optimum is None:
        raise _no_start(problem, space.start)
    optimum = simplest(problem, space, optimum, pooled, judge)
    space = problem.scaled_about(optimum.x, optimum.mean, space)
    estimate = Estimate(problem, space, optimum, assess(problem, space, optimum))
    converged = optimum.converged and estimate.uncertainty.is_stationary
    notes = [] if converged else ["the fit did not converge. Give other starting values or bounds."]
    notes += [*judge(optimum).notes, *_doubts(study, estimate)]
    for note in notes:
        warn(note)
    return Fit(study, estimate, converged, tuple(notes), compiled, make_model)


def _checked_solve(problem: Problem, x: Array) -> None:
    """The search itself makes no checks."""
    times = problem.times(problem.lead(x))
    problem.solver.solve(times, problem.params(x), **problem.accuracy._asdict())


def _no_start(problem: Problem, start: Array) -> ComputationError:
    cause = "what is observed is not finite, or the solver needs too many steps"
    try:
        _checked_solve(problem, start)
    except ComputationError as error:
        cause = str(error).rstrip(".")
    return ComputationError(
        f"the model fails at every start. At the first, {cause}. Start elsewhere."
    )


def _doubts(study: Study, estimate: Estimate) -> list[str]:
    problem, space, uncertainty = estimate.problem, estimate.space, estimate.uncertainty
    x, mean = estimate.optimum.x, estimate.optimum.mean
    with collected_warnings() as distrust:
        _checked_solve(problem, x)
    notes = [f"at the estimates, {message}" for message, _ in distrust if "trusted" in message]
    for j in np.flatnonzero(uncertainty.on_bound).tolist():
        side = "lower" if x[j] == space.low[j] else "upper"
        notes.append(
            f"{space.names[j]} is on its {side} bound, {x[j]:g}, so it has no standard error."
        )
    for loss, places, columns in estimate.optimum.noise.parts:
        labels = ", ".join(study.observed[column].label for column in columns)
        subject = f"for {labels}, " * (len(columns) < len(study.observed))
        spare = uncertainty.spare[places].sum()
        notes += [subject + doubt for doubt in loss.doubts(mean[places], spare)]
    for name, source in study.shown.items():
        if looks_back(name, problem.solver.signature):
            notes.append(f"{name} is taken up to the last row. A forecast has it for later times.")
        elif estimate.varies(source):
            notes.append(f"{name} changes with time, so the value shown is that at the start.")
    return notes + uncertainty.notes(space.names)
