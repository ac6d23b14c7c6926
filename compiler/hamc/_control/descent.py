"""The best controls on one mesh: SciPy's L-BFGS-B, in an augmented Lagrangian for the limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from .._runtime.library import Array
from .mesh import Mesh
from .transcription import Transcription

_EVALUATIONS = 500  # by L-BFGS-B, after which its variables are scaled anew
_RESTARTS = 5  # so many runs without limits, and six times as many with them
_LEAST_SLOPE = (
    0.03  # of a control's mean slope: where it is flatter, its scale is not raised further
)
_BOTTOMLESS = -1e12  # typical costs, below which a cost is taken to have no least value
# Two descents lead to one optimum if their costs and their controls agree to these shares.
_SAME_COST, _SAME_CONTROL = 0.01, 0.1
# On a singular arc the cost hardly sees a ripple. So a step across a linear control's range, from
# one node to the next, costs this share of the tolerance.
_RIPPLE = 0.5
_STIFFEST = 1e12  # penalty, as a share of the cost. Past it, the cost is lost in rounding.


class Scales(NamedTuple):
    cost: float  # a typical one
    limits: Array  # a column, with the size of each limit's two sides

    def size_of(self, cost: float) -> float:
        """What errors are a share of. A least cost of 0 has no digits of its own."""
        return max(abs(cost), 1e-7 * self.cost)


@dataclass(frozen=True)
class Candidate:
    mesh: Mesh
    u: Array
    masses: Array  # by limit and node: the multiplier times the node's weight
    penalty: float
    smoothing: float = 1.0  # times the usual cost of a ripple
    value: float = math.inf  # the Lagrangian, which is the cost if the limits are met exactly
    excess: float = 0.0  # the most by which a limit is passed, as a share of its size
    is_settled: bool = False  # the optimiser stopped by itself
    is_blocked: bool = False  # a higher penalty no longer lowers the excess

    def worth(self, limits: Array) -> float:
        """By how much the cost would change if limits with these values were met exactly."""
        return abs(float(np.vdot(self.masses, np.where(self.masses != 0, limits, 0.0))))


def descend(
    at: Transcription,
    start: Candidate,
    scales: Scales,
    tolerance: float,
    slack: float,
    known: Sequence[Candidate] = (),
) -> Candidate:
    """To this share of the cost, and with an excess within `slack`. `at` is left on it.

    If it comes close to one of the optima that are `known` on this mesh, it returns that one.
    """
    descent, found, stalls = _Descent(at, scales, known), start, 0
    if not at.sweep(start.u, start.masses):
        return replace(start, value=math.inf, is_settled=False)
    last = math.inf
    for _ in range(_RESTARTS * (6 if len(start.masses) else 1)):
        try:
            excess, found = found.excess, descent.run(found, tolerance)
        except _Joined as joined:
            return known[int(joined.args[0])]
        if not _BOTTOMLESS * scales.cost < found.value < math.inf:
            return replace(found, is_settled=False)
        size = scales.size_of(at.cost)
        gap = abs(found.value - at.cost) / size
        miss = max(found.excess / slack, gap / tolerance)
        if miss <= 1 and found.is_settled:
            break
        if miss <= 1 and len(found.masses):  # a softer penalty is easier to descend
            found = replace(found, penalty=found.penalty / 10)
        is_stiff = found.penalty > 1e3 * max(size, scales.cost)
        stalls = stalls + 1 if is_stiff and found.excess > max(3 * slack, 0.95 * excess) else 0
        if stalls == 3 or found.penalty > _STIFFEST * max(size, scales.cost):
            return replace(found, is_blocked=found.excess > slack)
        if stalls or miss > max(1, last * (0.5 if miss > 3 else 0.8)):
            found = replace(found, penalty=10 * found.penalty)
        last = miss
    return found


class _Joined(Exception):
    """A descent has reached the known optimum with this index."""


class _Descent:
    def __init__(self, at: Transcription, scales: Scales, known: Sequence[Candidate]) -> None:
        self._at, self._scales, self._known = at, scales, known
        rows, mesh = at.problem.hamiltonian, at.mesh
        self._is_equality = np.array([[one.is_equality] for one in rows.goal.limits], bool)
        self._is_linear = np.array(rows.is_linear)[:, np.newaxis]
        self._least = np.where(self._is_equality, -np.inf, 0.0)
        # How much of each limit's penalty each node bears. A short interval needs its full part.
        self._shares = np.tile(
            np.maximum(mesh.weights / mesh.span, 1 / len(mesh.t)), (len(rows.goal.limits), 1)
        )
        self._shares[rows.is_final[1:]] = np.arange(len(mesh.t)) == len(mesh.t) - 1

    def limits(self) -> Array:
        return np.where(self._shares > 0, self._at.terms[1:] + self._at.offsets, 0.0)

    def run(self, start: Candidate, tolerance: float) -> Candidate:
        """One minimisation, and then new multipliers. `at` must be on the start."""
        at, weights, has_limits = self._at, self._at.mesh.weights, len(start.masses) > 0
        low, high = at.problem.low, at.problem.high
        stiffness = start.penalty * self._shares / self._scales.limits**2
        size = self._scales.size_of(at.cost)
        if has_limits:
            passed = np.maximum(self.limits(), self._least)
            size = max(size, min(self._scales.cost, (stiffness * passed**2).sum()))
        # In these units the cost is near 1, and its Hessian near the identity.
        ripple = _RIPPLE * tolerance * size * self._is_linear / at.ranges() ** 2
        ripple *= start.smoothing
        units = np.sqrt(size / (self._metric(stiffness / weights) + 2 * ripple))
        by_units, slopes, highest = weights * units / size, np.empty(units.shape), [-math.inf]

        is_smoothed = ripple.any()

        def evaluate(v: Array) -> float:
            np.multiply(v.reshape(units.shape), units, out=at.u)
            value = at.cost if at.forward() else math.nan
            if has_limits:
                limits = self.limits()
                masses = np.maximum(start.masses + stiffness * limits, self._least)
                # (masses^2 - start.masses^2)/(2 stiffness), without the cancellation
                moved = np.where(masses != 0, limits, -start.masses / (stiffness + 1e-300))
                value += float(np.vdot(masses + start.masses, moved)) / 2
                at.multipliers[1:] = masses / weights
            self._look_for_known()
            if math.isfinite(value) and at.backward():
                np.multiply(at.slopes, by_units, out=slopes)
                if is_smoothed:
                    steps = at.u[:, 1:] - at.u[:, :-1]
                    value += float(np.vdot(pulls := ripple * steps, steps)) / 2
                    slopes[:, 1:] += pulls * units[:, 1:] / size
                    slopes[:, :-1] -= pulls * units[:, :-1] / size
                if math.isfinite(np.vdot(slopes, slopes)):
                    highest[0] = max(highest[0], value / size)
                    return value / size
            slopes[:] = 0
            return highest[0] + 1  # so the line search steps back

        def gradient(v: Array) -> Array:
            """SciPy asks for it right after the value."""
            return slopes.flatten()

        bounds = Bounds((low / units).ravel(), (high / units).ravel())
        options = {"maxfun": _EVALUATIONS, "ftol": 1e-15, "maxcor": 10}
        if has_limits:  # a stiff penalty keeps the gradient large when little is left to gain
            options |= {"ftol": 1e-4 * tolerance, "maxcor": 20, "maxls": 100}
        options["gtol"] = math.sqrt(0.01 * tolerance / units.size)
        first = (start.u / units).ravel()
        ended = minimize(
            evaluate, first, method="L-BFGS-B", jac=gradient, bounds=bounds, options=options
        )
        v = ended.x.reshape(units.shape)
        u = np.where(v <= low / units, low, np.where(v >= high / units, high, v * units))
        masses, excess, value = start.masses, 0.0, 0.0
        if has_limits:
            at.u[:] = u
            at.forward()
            limits = self.limits()
            masses = np.maximum(masses + stiffness * limits, self._least)
            excess = float((np.abs(np.maximum(limits, self._least)) / self._scales.limits).max())
            value = float(np.vdot(masses, limits))
        is_current = not has_limits and slopes.any() and np.array_equal(at.u, v * units)
        value += at.cost if is_current or at.sweep(u, masses) else math.inf
        at.u[:] = u
        # A line search fails at the optimum by rounding; but with limits, also at a steep penalty.
        has_failed = ended.status == 1 or (has_limits and ended.status == 2 and not ended.nit)
        is_settled = not has_failed and self._scales.size_of(at.cost) > size / 10
        return Candidate(
            at.mesh, u, masses, start.penalty, start.smoothing, value, excess, is_settled
        )

    def _look_for_known(self) -> None:
        at = self._at
        for index, one in enumerate(self._known):
            if abs(at.cost - one.value) < _SAME_COST * abs(one.value):
                distances = np.abs(at.u - one.u) @ at.mesh.weights
                if (distances <= _SAME_CONTROL * np.abs(one.u) @ at.mesh.weights).all():
                    raise _Joined(index)

    def _metric(self, stiffness: Array) -> Array:
        """An estimate of the Hessian's diagonal. It takes a linear control across its range."""
        at, mesh, problem = self._at, self._at.mesh, self._at.problem
        slopes, curvatures = np.abs(at.slopes), at.curvatures(stiffness)
        means = np.stack([slopes, curvatures]) @ (mesh.weights / mesh.span)[:, np.newaxis]
        is_ranged = np.isfinite(problem.high - problem.low) | (means[1] == 0)
        if not all(problem.hamiltonian.is_final):  # the penalty makes the slopes noisy
            slopes = means[0]
        pulls = is_ranged * np.maximum(slopes, _LEAST_SLOPE * means[0]) / at.ranges()
        metric = np.maximum(np.maximum(curvatures, _LEAST_SLOPE * means[1]), pulls)
        flat = self._scales.cost / (mesh.span * at.ranges() ** 2)
        found: Array = mesh.weights * np.where(metric > 1e-12 * flat, metric, flat)
        return found
