"""The search for the best controls: several starts, the refinement of the best, and its check."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import ComputationError, warn, warn_again
from .._runtime.library import Array
from .._runtime.solver import RTOL
from .checking import Outcome, Policy, checked_solve, idle_policy
from .descent import Candidate, Scales, descend
from .policies import arcs_of
from .problem import MOST_INTERVALS, ControlProblem
from .refinement import moved, policy_of, refine
from .transcription import Transcription

# Errors, as shares of the cost: that aimed at, and that past which there is a warning.
_SMOOTH, _ROUGH = (2e-8, 1e-7), (3e-6, 1e-5)
_BANG_BANG = 1e-9  # aimed at if no arc is singular, since a switching time errs by its root
_MISSED = 1e-4  # the share of its size by which a limit counts as missed
_BLURRED = 0.02  # of the whole time: a shorter singular arc may be a switch that is not yet sharp
_SLACK = 4e-6  # the share of its size by which a limit may be passed at a node
_COARSE = 1e-4  # the share of the cost to which the starts are compared
_STALLED = _COARSE  # and by which a second opinion must be lower to count
_RESOLVED = 1e-3  # the error of the first mesh for constant controls
_FIRST_COUNTS = (6, 12, 24, 48, 96, 192)  # of its intervals
_NARROW = 0.01  # a control whose mean is below this share of its peak is an impulse
_MORE_STARTS = 5  # if the first ones disagree


class Infeasible(ComputationError):
    """The limits cannot be met."""


class Best(NamedTuple):
    policy: Policy
    cost: float
    error: float
    converged: bool
    cost_without: float
    others: list[float]  # the costs of the other local optima
    states: Array  # at the times asked for
    finer: Transcription  # which has the adjoints


@np.errstate(all="ignore")  # trial controls overflow, and what is kept is checked to be finite
def find_best(problem: ControlProblem, t: Array, starts: int | None) -> Best:
    rows = problem.hamiltonian
    is_smooth = not problem.switching and all(rows.is_final)
    aim, promise = _SMOOTH if is_smooth else _ROUGH
    without, optima, scales = _from_starts(problem, starts)
    found, *others = optima
    for _ in range(3):
        best, error, swept = refine(problem, found, scales, aim, _SLACK)
        if swept and _is_bang_bang(problem, best):
            best, error, swept = refine(problem, best, scales, _BANG_BANG, _SLACK)
        if best.is_blocked or swept is None:
            raise _failure(problem, best, scales)
        finer = swept
        times = np.concatenate([t, [problem.start], finer.mesh.t, best.mesh.t, [problem.end]])
        outcome = checked_solve(problem, policy := policy_of(problem, best), times)
        cost, size = float(outcome.terms[0, -1]), scales.size_of(best.value)
        # A mesh can miss a brief pulse, which the solver finds.
        missed = abs(cost - finer.terms[0, -1])
        found = _second_opinion(problem, best, scales)
        if (shortfall := best.value - found.value) > _STALLED * size:
            error += shortfall
        elif missed <= max(promise * size, error) or 4 * best.mesh.count > MOST_INTERVALS:
            break
        else:
            found = moved(problem, best, best.mesh.halved.halved)
    error += missed + best.worth(outcome.terms[1:, -1 - len(best.mesh.t) : -1])
    # The checked solve has an error too, and so has the optimiser under a stiff penalty.
    error = max(error, (RTOL if all(rows.is_final) else aim) * size)
    warn_again(outcome.warnings)
    excess, words = _worst_limit(problem, times, outcome, scales)
    faults = [words] * (excess > _MISSED) + _impulses(problem, best)
    faults += [f"the cost may be off by {error:.1g} or more"] * (not error <= _ROUGH[1] * size)
    if faults:
        warn(f"the search did not converge: {faults[0]}.{_likely_cause(problem, best)}")
    elif error > promise * size:
        warn(f"the cost is right only to about {error:.1g}.")
    costs = [rows.goal.sense * one.value for one in others]
    if costs:
        warn(
            f"the starts disagree. The best has the cost {cost:.6g}, and other local optima have "
            f"{', '.join(f'{x:.4g}' for x in costs)}. A better one may exist: raise --starts."
        )
    return Best(policy, cost, error, not faults, without, costs, outcome.states[:, : len(t)], finer)


def _second_opinion(problem: ControlProblem, found: Candidate, scales: Scales) -> Candidate:
    """A stiff penalty can stall the optimiser. With a soft one, it would then find a lower cost."""
    if all(problem.hamiltonian.is_final):
        return found
    soft = replace(found, penalty=30 * scales.size_of(found.value))
    return descend(Transcription(problem, found.mesh), soft, scales, _COARSE, 10 * _COARSE)


def _is_bang_bang(problem: ControlProblem, found: Candidate) -> bool:
    arcs = [arc for k in problem.switching for arc in arcs_of(policy_of(problem, found), k)]
    singular = sum(arc.end - arc.start for arc in arcs if arc.value is None) / found.mesh.span
    return bool(arcs) and all(problem.hamiltonian.is_final) and singular < _BLURRED


def _impulses(problem: ControlProblem, found: Candidate) -> list[str]:
    """Of controls with a linear cost and no bound. A finer mesh would only make them narrower."""
    sizes, mesh = np.abs(found.u), found.mesh
    is_narrow = sizes @ mesh.weights < _NARROW * mesh.span * sizes.max(axis=1)
    is_narrow &= np.isinf(problem.high - problem.low).ravel()
    names = problem.hamiltonian.names
    return [f"{names[k]} tends to an impulse" for k in problem.switching if is_narrow[k]]


def _from_starts(
    problem: ControlProblem, count: int | None
) -> tuple[float, list[Candidate], Scales]:
    """The cost without control, the distinct local optima with the best first, and the scales."""
    low, high = problem.low, problem.high
    first = problem.idle.clip(low, high)
    spread = np.maximum(np.abs(first), 1)
    is_bounded = np.isfinite(high - low)
    least = np.where(is_bounded, low, np.maximum(low, first - spread))
    most = np.where(is_bounded, high, np.minimum(high, first + spread))
    levels = [first, (least + most) / 2, most, least]
    levels = list({x.tobytes(): x for x in levels}.values())[: min(count or 3, 3)]
    ends = {x.tobytes(): _constant_run(problem, x) for x in (problem.idle, *levels)}
    at = _first_transcription(problem, [(x, ends[x.tobytes()]) for x in levels])
    scales, mesh = _scales(problem, np.array(list(ends.values()))), at.mesh
    found = list[Candidate]()

    def wandering() -> Array:
        shares = np.random.default_rng(len(found)).uniform(-0.3, 1.3, (len(low), 5)).clip(0, 1)
        knots = np.linspace(problem.start, problem.end, 5)
        return np.asarray(least + (most - least) * [np.interp(mesh.t, knots, x) for x in shares])

    def descend_from(u: Array) -> None:
        masses = np.zeros((len(scales.limits), len(mesh.t)))
        start = Candidate(mesh, np.broadcast_to(u, at.u.shape), masses, 10 * scales.cost)
        known = [one for one in _distinct(found, scales) if one.is_settled]
        found.append(descend(at, start, scales, _COARSE, 10 * _COARSE, known))

    for u in levels:
        descend_from(u)
    is_agreed = len(_distinct(found, scales)) == 1
    for _ in range(count - len(levels) if count else _MORE_STARTS * (not is_agreed)):
        descend_from(wandering())
    if len(optima := _distinct(found, scales)) > 1:  # or the coarse mesh misleads
        found = [refine(problem, one, scales, _COARSE, 10 * _COARSE).best for one in optima]
        optima = _distinct(found, scales)
    nearest = min(found, key=lambda one: (not math.isfinite(one.value), one.excess))
    if not optima:  # it may be that only this mesh is too coarse
        nearest = moved(problem, nearest, nearest.mesh.halved.halved)
        nearest = replace(nearest, masses=0 * nearest.masses, penalty=10 * scales.cost)
    return float(ends[problem.idle.tobytes()][0, -1]), optima or [nearest], scales


def _constant_run(problem: ControlProblem, values: Array) -> Array:
    """The terms at some times up to the last, or NaN if the solver fails."""
    times = np.linspace(problem.start, problem.end, 9)
    with suppress(ComputationError):
        return checked_solve(problem, idle_policy(problem, values), times, check=None).terms
    return np.full((len(problem.hamiltonian.terms), len(times)), np.nan)


def _first_transcription(problem: ControlProblem, runs: list[tuple[Array, Array]]) -> Transcription:
    """On the coarsest mesh that gives the terms of these constant controls as the solver does."""
    for count in _FIRST_COUNTS:
        at = Transcription(problem, problem.first_mesh(count))
        for values, terms in runs:
            sizes = np.abs(np.nan_to_num(terms, posinf=0, neginf=0)).max(axis=1)
            at.u[:] = values
            if np.isfinite(terms[:, -1]).all() and not (
                at.forward() and all(abs(at.terms[:, -1] - terms[:, -1]) <= _RESOLVED * sizes)
            ):
                break
        else:
            break
    return at


def _scales(problem: ControlProblem, runs: Array) -> Scales:
    """From the terms of constant controls. A limit with a constant side has the size of that."""
    runs = np.abs(np.nan_to_num(runs, posinf=0, neginf=0))
    costs = sorted(filter(None, runs[:, 0, -1].tolist())) or [1.0]
    sizes = []
    for k, limit in enumerate(problem.hamiltonian.goal.limits, 1):
        sides = (abs(problem.constant(side, 0.0)) for side in (limit.smaller, limit.larger))
        sizes.append(max(sides) or min(filter(None, runs[:, k].max(axis=1)), default=1.0))
    return Scales(costs[(len(costs) - 1) // 2], np.reshape(sizes, (-1, 1)))


def _distinct(found: list[Candidate], scales: Scales) -> list[Candidate]:
    """Those that meet the limits, the best first. Two are one if their costs agree."""
    kept: list[Candidate] = []
    sound = (one for one in found if math.isfinite(one.value) and one.excess <= 100 * _COARSE)
    for one in sorted((one for one in sound if not one.is_blocked), key=lambda one: one.value):
        near = 10 * _COARSE * max(scales.size_of(one.value), _COARSE * scales.cost)
        if not kept or (one.is_settled and one.value - kept[-1].value > near):
            kept.append(one)
    return kept


def _worst_limit(
    problem: ControlProblem, times: Array, outcome: Outcome | Transcription, scales: Scales
) -> tuple[float, str]:
    """The most by which a limit is passed, as a share of its size, and that in words."""
    rows, worst = problem.hamiltonian, (0.0, "")
    for k, limit in enumerate(rows.goal.limits, 1):
        values = np.abs(outcome.terms[k]) if limit.is_equality else outcome.terms[k]
        place = -1 if rows.is_final[k] else int(values.argmax())
        when = f" at t = {times[place]:.4g}" * (not rows.is_final[k])
        words = f"the best controls miss `{limit.statement.name}` by {values[place]:.3g}{when}"
        worst = max(worst, (float(values[place] / scales.limits[k - 1, 0]), words))
    return worst


def _failure(problem: ControlProblem, found: Candidate, scales: Scales) -> ComputationError:
    at = Transcription(problem, found.mesh)
    if found.is_blocked and at.sweep(found.u):
        words = _worst_limit(problem, found.mesh.t, at, scales)[1]
        return Infeasible(f"the limits cannot be met: {words}. Loosen them, or widen the bounds.")
    # If the solver fails too, it says why.
    checked_solve(problem, policy_of(problem, found), np.array([problem.end]))
    return ComputationError(
        "the search did not converge: no start gave a finite cost with a finite gradient."
        + _likely_cause(problem, found)
    )


def _likely_cause(problem: ControlProblem, found: Candidate) -> str:
    spans = (problem.high - problem.low).ravel()
    free = [name for name, x in zip(problem.hamiltonian.names, spans, strict=True) if x == np.inf]
    advice = f" There may be no best {', '.join(free)} without bounds: give it two."
    return (
        advice
        if free and not len(found.masses)
        else " Check that the rates and the cost are smooth within the bounds."
    )
