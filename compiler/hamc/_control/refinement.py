"""Refines a mesh where its controls are furthest from the best, and estimates what error is left.

The same controls are swept on the halved mesh. The states' residuals there, weighted by the
adjoints, give each interval's error in the cost. The slopes there say what better controls gain.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._runtime.library import Array
from .checking import Policy
from .descent import Candidate, Scales, descend
from .mesh import STAGES, Mesh
from .problem import MOST_INTERVALS, ControlProblem
from .transcription import Transcription

_ROUNDS = 20
_EASE = 50.0  # limits are dear to meet, so on the first meshes the tolerances are so much wider
# On each mesh the penalty starts from so many costs at most. A stiff one would stall the optimiser.
_SOFT = 1e4
_EASY_ROUNDS = 4
_MOST_DEAR = 250  # intervals, past which a round with memory or a path's limit takes seconds
_TAIL = 10  # a final cost with memory is singular, and one halving gains only a part of its error
_CORRECTIONS = 3  # each leaves a small part of the last one's shift
_SMOOTHEST = 20  # more smoothing would move the cost by more than the tolerance
_UNSETTLED = 3  # rounds in which the optimiser may run out of iterations
_GRADING = 0.2 ** np.arange(1, 4)  # where an end interval is cut, if memory makes it singular


class Refined(NamedTuple):
    best: Candidate
    error: float  # of its cost
    finer: Transcription | None  # its sweep on the halved mesh


def policy_of(problem: ControlProblem, found: Candidate) -> Policy:
    u = found.u
    if any(memory.is_continuous for memory in problem.memories):  # its first node is the start
        u = np.hstack([u[:, :1].repeat(STAGES, axis=1), u[:, STAGES:]])
    return Policy(found.mesh, u, problem.low, problem.high)


def moved(problem: ControlProblem, found: Candidate, mesh: Mesh) -> Candidate:
    """On another mesh. A limit's multiplier keeps its integral up to each time."""
    masses = np.zeros((len(found.masses), len(mesh.t)))
    for row, old, is_final in zip(masses, found.masses, problem.hamiltonian.is_final[1:]):  # noqa: B905
        if is_final:
            row[-1] = old[-1]
        else:
            cells, new = (np.append(0, one.weights.cumsum()) for one in (found.mesh, mesh))
            row[:] = np.diff(np.interp(new, cells, np.append(0, old.cumsum())))
    return replace(found, mesh=mesh, u=policy_of(problem, found)(mesh), masses=masses)


def refine(
    problem: ControlProblem, found: Candidate, scales: Scales, tolerance: float, slack: float
) -> Refined:
    """`tolerance` is a share of the cost, and `slack` a share of each limit's size."""
    values, refined = [math.inf, math.inf], Refined(found, math.inf, None)
    is_cheap = problem.is_ordinary and all(problem.hamiltonian.is_final)
    most = MOST_INTERVALS if is_cheap else _MOST_DEAR + 2 * len(problem.breaks)
    ease, unsettled = _EASE if len(found.masses) else 1.0, 0
    between = 6 if problem.switching else 3  # times the slack, by which nodes may hide an excess
    for rounds in range(_ROUNDS):
        at = Transcription(problem, mesh := found.mesh)
        found = replace(found, penalty=min(found.penalty, _SOFT * scales.size_of(found.value)))
        found = descend(at, found, scales, ease * tolerance, ease * slack)
        if found.is_blocked:
            return Refined(found, math.inf, None)
        finer, same = Transcription(problem, mesh.halved), moved(problem, found, mesh.halved)
        allowed, was_easy = tolerance * scales.size_of(found.value), ease > 1
        if math.isfinite(found.value) and finer.sweep(same.u, same.masses):
            errors = _errors(at, finer)
            # On a singular arc the gains are far too high, and the values show the true error.
            values.append(found.value)
            change = max(2 * abs(values[-1] - values[-2]), abs(values[-1] - values[-3]) / 2)
            error = min(errors.sum(), change if found.is_settled else math.inf)
            refined = Refined(found, error, finer)
            is_marked = _passing(at, finer, between * ease * slack * scales.limits[:, 0])
            if is_marked.any() and rounds > _EASY_ROUNDS:  # a ripple may pass between the nodes
                found = replace(found, smoothing=min(3 * found.smoothing, _SMOOTHEST))
            if refined.error > allowed:
                is_marked |= errors > max(allowed / (2 * mesh.count), errors.max() / 30)
            mesh = _cut(at, is_marked) if is_marked.any() else mesh
        else:
            mesh = mesh.halved
        unsettled += math.isfinite(found.value) and not found.is_settled
        has_grown = found.mesh.count < mesh.count <= min(most, MOST_INTERVALS)
        is_last = not has_grown or unsettled >= _UNSETTLED
        if is_last and not was_easy:
            break
        if is_last or refined.error < _EASE * allowed or rounds == _EASY_ROUNDS:
            ease = 1.0
        found = found if is_last else moved(problem, found, mesh)
    return _corrected(refined, scales, tolerance, slack) if len(found.masses) else refined


def _corrected(refined: Refined, scales: Scales, tolerance: float, slack: float) -> Refined:
    """Cutting a control off at its bounds shifts the limits' values. Here they allow for that."""
    found, error, finer = refined
    if not finer:
        return refined
    at = Transcription(finer.problem, found.mesh)
    at.sweep(found.u, found.masses)
    for _ in range(_CORRECTIONS):
        at.offsets = _drifts(at, finer).repeat(STAGES, axis=1)
        if found.worth(at.terms[1:] + at.offsets) <= tolerance * scales.size_of(found.value):
            break
        again = descend(at, found, scales, tolerance / 2, slack)
        same, swept = moved(at.problem, again, finer.mesh), Transcription(at.problem, finer.mesh)
        if again.is_blocked or not swept.sweep(same.u, same.masses):
            break
        found, finer = again, swept
    return Refined(found, error, finer)


def _drifts(at: Transcription, finer: Transcription) -> Array:
    """By limit: how much higher it is on the finer mesh, at the end of each interval."""
    lasts = finer.mesh.edges.searchsorted(at.mesh.edges[1:]) * STAGES - 1
    return np.nan_to_num(finer.terms[1:, lasts] - at.terms[1:, STAGES - 1 :: STAGES])


def _errors(at: Transcription, finer: Transcription) -> Array:
    """By interval: the error of its collocation, and what better controls would gain on it."""
    problem, rows, mesh = at.problem, at.problem.hamiltonian, finer.mesh
    which = at.mesh.interval_of(mesh.t)
    residuals = finer.f[rows.states] - at.mesh.at(at.f[rows.states], mesh)
    # The states differ by the integrals of all earlier residuals, whose effect is taken off.
    drifts = np.array(list(map(mesh.integral, problem.memories, residuals)))
    unweighted = finer.y.copy()
    unweighted[rows.multipliers] = 0
    local = finer.y[rows.adjoints] * residuals - finer.rates(unweighted)[rows.adjoints] * drifts
    defects = np.bincount(which, mesh.weights * local.sum(axis=0), at.mesh.count)
    gains = np.bincount(which, _gains(finer), at.mesh.count)
    if not all(rows.is_final):  # a stiff penalty leaves slopes that no step could gain from
        gains = np.abs(gains - _gains(at).reshape(-1, STAGES).sum(axis=1))
        # Where a limit holds a linear control between its bounds, only the excess can tell.
        is_inside = ((at.u > problem.low) & (at.u < problem.high))[problem.switching].any(axis=0)
        gains[is_inside.reshape(-1, STAGES).all(axis=1)] = 0
    gains[-1] *= _TAIL if problem.has_memory else 1
    return np.asarray(np.abs(defects) + gains)


def _gains(at: Transcription) -> Array:
    """By node: how much lower H is at its least, if it is quadratic in each control."""
    low, high, curvatures = at.problem.low, at.problem.high, at.curvatures()
    reach = np.where(np.isfinite(high - low), np.inf, 10 * at.ranges())
    steps = (-at.slopes / (curvatures + 1e-300)).clip(-reach, reach).clip(low - at.u, high - at.u)
    gains: Array = -(steps * (at.slopes + curvatures * steps / 2)).sum(axis=0)
    return at.mesh.weights * gains


def _passing(at: Transcription, finer: Transcription, slacks: Array) -> np.ndarray:
    """The intervals to blame, if the finer mesh misses a limit along the path by its slack."""
    rows, found = at.problem.hamiltonian, np.zeros(at.mesh.count, bool)
    firsts = finer.mesh.edges.searchsorted(at.mesh.edges) * STAGES
    for k, (limit, slack) in enumerate(zip(rows.goal.limits, slacks, strict=True), 1):
        values = np.abs(finer.terms[k]) if limit.is_equality else finer.terms[k]
        # One interval's error shifts all later values, which is no fault of those intervals.
        drifts = np.append(0, _drifts(at, finer)[k - 1])
        is_held = at.multipliers[k].reshape(-1, STAGES).any(axis=1)
        if not rows.is_final[k] and max(values.max(), (-drifts[1:] * is_held).max()) > slack:
            own = np.maximum.reduceat(values, firsts[:-1]) - np.maximum(drifts[1:], drifts[:-1])
            jumps = np.abs(np.diff(drifts))
            found |= (own > max(slack / 2, own.max() / 30)) | (
                jumps >= max(jumps.max(), own.max()) / 3
            )
    return found


def _cut(at: Transcription, is_marked: np.ndarray) -> Mesh:
    """At the nodes on each side of where a control meets a bound, or else in the middle."""
    problem, mesh = at.problem, at.mesh
    sides = (at.u >= problem.high).astype(int) - (at.u <= problem.low)
    sides = np.vstack([sides, at.multipliers[1:] != 0])
    changes = (sides[:, 1:] != sides[:, :-1]).any(axis=0)
    is_near = (np.append(changes, False) | np.append(False, changes)).reshape(-1, STAGES)
    is_near[:, -1] = False  # that node is an edge
    counts = is_near.sum(axis=1)
    is_junction = is_marked & (counts > 0) & (counts < STAGES - 1)
    cuts = [mesh.t.reshape(-1, STAGES)[is_near & is_junction[:, np.newaxis]]]
    starts, ends, lengths = mesh.edges[:-1], mesh.edges[1:], mesh.lengths
    is_halved = is_marked & ~is_junction
    if problem.has_memory:
        for edges, sign, last in ((starts, 1, 0), (ends, -1, -1)):
            is_end = np.abs(edges - edges[last]) < 2 * mesh.instant
            is_singular = is_marked & (is_end | np.isin(edges, problem.breaks))
            steps = sign * lengths[is_singular, np.newaxis] * _GRADING
            cuts.append((edges[is_singular, np.newaxis] + steps).ravel())
            is_halved &= ~is_singular
    return mesh.cut(np.concatenate([*cuts, (starts + lengths / 2)[is_halved]]))
