"""Runs a fit from the user's arguments to the result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import ComputationError, InputError, collected_warnings, warn, warn_unused
from .._compiled import Compiled
from .._quantities.spelling import looks_back
from .._runtime.library import Array
from .diagnosis import examine
from .problem import Problem, Targets
from .profiles import Estimate
from .result import Fit, M
from .search import find_estimate
from .study import Inquiry, Study, read_keywords, set_up


def run_fit(
    compiled: Compiled, make_model: Callable[[Compiled], M], data: Any, keywords: dict[str, Any]
) -> Fit[M]:
    reading, question = read_keywords(keywords)
    if not (question.fitted or reading.fits_origin) or not question.observe:
        raise InputError("a fit needs at least one parameter to fit and one thing observed.")
    return fit_of(set_up(compiled, data, reading, question), compiled, make_model)


def fit_of(inquiry: Inquiry, compiled: Compiled, make_model: Callable[[Compiled], M]) -> Fit[M]:
    study, problem, space, choice, effort = inquiry
    if effort.seed and effort.starts == 1 and effort.samples is None:
        warn_unused("the seed", "with one start, except by a bootstrap")
    if (estimate := find_estimate(inquiry)) is None:
        raise _no_start(problem, space.start)
    notes = ["the fit did not converge. Give other starting values or bounds."]
    notes *= not estimate.converged
    notes += examine(study.observed, study.observations, estimate.optimum).notes
    notes += [*choice.doubts(study.observed), *_doubts(study, estimate)]
    for note in notes:
        warn(note)
    return Fit(inquiry, estimate, tuple(notes), compiled, make_model)


def checked_solve(problem: Problem, x: Array) -> None:
    """The search itself makes no checks."""
    times = problem.times(problem.lead(x))
    problem.solver.solve(times, problem.params(x), **problem.accuracy._asdict())


def _no_start(problem: Problem, start: Array) -> ComputationError:
    cause = "what is observed is not finite, or the solver needs too many steps"
    try:
        checked_solve(problem, start)
    except ComputationError as error:
        cause = str(error).rstrip(".")
    return ComputationError(
        f"the model fails at every start. At the first, {cause}. Start elsewhere."
    )


def _doubts(study: Study, estimate: Estimate) -> list[str]:
    problem, space, uncertainty = estimate.problem, estimate.space, estimate.uncertainty
    x, mean = estimate.optimum.x, estimate.optimum.mean
    with collected_warnings() as distrust:
        checked_solve(problem, x)
    notes = [f"at the estimates, {message}" for message, _ in distrust if "leaps" not in message]
    for j in np.flatnonzero(uncertainty.on_bound).tolist():
        side = "lower" if x[j] == space.low[j] else "upper"
        notes.append(
            f"{space.names[j]} is on its {side} bound, {x[j]:g}, so it has no standard error."
        )
        notes += space.doubts(space.names[j], x[j])
    for loss, places, columns in estimate.optimum.noise.parts:
        labels = ", ".join(study.observed[column].label for column in columns)
        subject = f"for {labels}, " * (len(columns) < len(study.observed))
        spare = uncertainty.spare[places].sum()
        if not loss.is_impossible(mean[places]).any():  # which is the cause of any other doubt
            notes += [subject + doubt for doubt in loss.doubts(mean[places], spare)]
    for name, source in study.shown.items():
        if looks_back(name, problem.solver.signature):
            notes.append(f"{name} is taken up to the last row. A forecast has it for later times.")
            last = problem.targets.t.max()
            (value,) = problem.of(Targets.of(source, last)).mean(x)
            if name.startswith("peak_time") and np.isclose(value, last + problem.lead(x)):
                notes.append(
                    f"the peak has not come by the last row. Until it has, {name} is just the "
                    "row's time, and its interval and band say nothing about the peak."
                )
        elif problem.varies(source, x):
            notes.append(f"{name} changes with time, so the value shown is that at the start.")
    return notes + uncertainty.notes(space, x)
