"""Runs a fit from the user's arguments to the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.observations import Reading, read_observations
from .._errors import ComputationError, InputError, collected_warnings, unknown, warn
from .._runtime.arguments import as_count
from .._runtime.integrator import Accuracy
from .._runtime.solver import Solver
from .likelihoods import LOSSES, MOST_DISPERSION
from .problem import Observed, Problem
from .result import Fit, M
from .search import Optimum, search, sizes
from .space import Bounds, Space, find_space
from .uncertainty import assess


def run_fit(
    model: M,
    solver: Solver,
    data: Any,
    fitted: Sequence[str],
    observe: Mapping[str, str],
    reading: Reading,
    given: dict[str, float],
    bounds: Bounds,
    loss: str,
    starts: int | None,
    seed: int,
    progress: bool,
    accuracy: Accuracy,
) -> Fit[M]:
    signature = solver.signature
    names = list(dict.fromkeys(map(signature.name, fitted)))
    if not names or not observe:
        raise InputError("a fit needs at least one parameter to fit and one thing observed.")
    if loss not in LOSSES:
        raise unknown("loss", loss, LOSSES)
    starts = starts if starts is None else as_count(starts, "starts", 1, 100_000)
    seed = as_count(seed, "the seed", 0, 2**63)
    observed = [
        Observed.read(signature, str(text), str(column)) for text, column in observe.items()
    ]
    columns, has_changes = [one.column for one in observed], any(one.sign for one in observed)
    problem = Problem(
        solver,
        names,
        given,
        observed,
        read_observations(data, columns, reading, has_changes),
        accuracy,
    )
    _check_data(problem, loss)

    solver.solve(0.0, given)  # refuses values that make no model
    space = find_space(solver, names, given, bounds)
    optimum = search(problem, space, loss, starts, seed, progress)
    if optimum is None:
        raise _no_start(problem, given | dict(zip(names, space.start.tolist(), strict=True)))
    result = _result(model, given, problem, space, optimum)
    for note in result.notes:
        warn(note)
    return result


def _check_data(problem: Problem, loss: str) -> None:
    table = problem.observations.table
    if len(problem.data) < len(problem.names):
        raise InputError(
            f"{table.label} has {len(problem.data)} usable values for {len(problem.names)} "
            "parameters. Fit fewer, or give more data."
        )
    for one, values in zip(problem.observed, problem.observations.values, strict=True):
        for row in np.flatnonzero(np.abs(values) >= 1e100).tolist():
            raise table.error(row, table.find(one.column), "is too large to fit. Rescale the data.")
        for row in np.flatnonzero(values < 0).tolist() if loss != "squares" else ():
            raise table.error(row, table.find(one.column), f"is negative, so no count for {loss}.")
    if loss != "squares" and (problem.data % 1).any():
        warn(f"some values are not whole numbers, and the loss {loss} is meant for counts.")


def _no_start(problem: Problem, start: dict[str, float]) -> ComputationError:
    cause = "what is observed is not finite, or the solver needs too many pieces"
    try:
        problem.solver.solve(problem.observations.t, start, **problem.accuracy._asdict())
    except ComputationError as error:
        cause = str(error).rstrip(".")
    return ComputationError(
        f"the model fails at every start. At the first, {cause}. Start elsewhere."
    )


def _result(
    model: M, given: dict[str, float], problem: Problem, space: Space, optimum: Optimum
) -> Fit[M]:
    names, likelihood, size = problem.names, optimum.likelihood, sizes(space, optimum.x)
    jacobian = problem.jacobian(optimum.x, optimum.mean, size, space, is_rough=False)
    stderr, doubts, is_stationary = assess(optimum, jacobian, size, names)
    converged = optimum.converged and is_stationary
    notes = [] if converged else ["the fit did not converge. Give other starting values or bounds."]
    with collected_warnings() as distrust:  # the search itself makes no checks
        estimates = given | dict(zip(names, optimum.x.tolist(), strict=True))
        problem.solver.solve(problem.observations.t, estimates, **problem.accuracy._asdict())
    notes += [f"at the estimates, {message}" for message, _ in distrust if "trusted" in message]
    if optimum.is_poor:
        notes.append("the model follows the data poorly. Try more starts, or other parameters.")
    for j in np.flatnonzero(optimum.on_bound).tolist():
        side = "lower" if optimum.x[j] == space.low[j] else "upper"
        notes.append(
            f"{names[j]} is on its {side} bound, {optimum.x[j]:g}, so it has no standard error."
        )
    if likelihood.loss == "negbin" and likelihood.dispersion > 0.1 * MOST_DISPERSION:
        notes.append("the counts vary no more than Poisson's, so the dispersion is on its bound.")
    misfit = problem.data - optimum.mean
    spare = len(misfit) - len(names)
    excess = np.sum(misfit**2 / likelihood.variance(optimum.mean)) / max(spare, 1)
    if likelihood.loss == "poisson" and excess > 1 + 5 * np.sqrt(2 / max(spare, 1)):
        notes.append(
            f"the counts vary {excess:.2g} times as much as Poisson's, so the standard errors are "
            "too small. Use the loss negbin."
        )
    return Fit(
        params=dict(zip(names, optimum.x.tolist(), strict=True)),
        stderr=dict(zip(names, stderr.tolist(), strict=True)),
        loss=likelihood.loss,
        sse=float(misfit @ misfit),
        log_likelihood=optimum.log_likelihood,
        # Least squares also estimates a variance, and the negative binomial a dispersion.
        aic=2 * (len(names) + (likelihood.loss != "poisson")) - 2 * optimum.log_likelihood,
        dispersion=likelihood.dispersion if likelihood.loss == "negbin" else None,
        converged=converged,
        on_bound=tuple(names[j] for j in np.flatnonzero(optimum.on_bound).tolist()),
        notes=(*notes, *doubts),
        origin=problem.observations.origin,
        t=problem.observations.t,
        residuals={
            o.label: r for o, r in zip(problem.observed, problem.split(misfit), strict=True)
        },
        _source=model,
        _fixed=given,
        _problem=problem,
    )
