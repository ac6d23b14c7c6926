"""Intervals by the profile likelihood, for parameters and for anything that the model predicts.

A quantity's profile is the least deviance that each of its values allows, within the bounds. The
interval ends where the root of the deviance's rise reaches Student's t, as in Bates and Watts's
profile t (1988). The variances and dispersions stay at their estimates.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.errors import ComputationError, warn
from .._quantities.spelling import looks_back
from .._runtime.library import Array
from .descent import Optimum, refit
from .losses import Squares
from .noise import Noise, Part
from .problem import Problem, Targets
from .space import Space
from .uncertainty import Uncertainty

_CLOSE = 0.01  # a root this near its target, relatively, is near enough to interpolate
_GROWTH = 4  # the most by which a step outgrows the last
_STEPS = 40
_FARTHEST = 1e6  # sizes from the estimate, past which an interval has no end
_SLACK = 0.03  # the share of a step by which a prediction may miss the value asked of it
_LINEAR = 1e-5  # an interval narrower than this share of its estimate is Wald's


class Point(NamedTuple):
    value: float
    root: float  # of the deviance's rise
    x: Array


@dataclass(frozen=True)
class Estimate:
    """An optimum with its uncertainty: all that intervals and forecasts need."""

    problem: Problem
    space: Space
    optimum: Optimum
    uncertainty: Uncertainty

    @cached_property
    def least_deviance(self) -> float:
        """At the spreads that the intervals use, which may move the optimum a little."""
        start = replace(self.optimum, noise=self.uncertainty.noise)
        if start.noise.spreads_move_fit:
            start = refit(self.problem, self.space, start)
        return start.deviance

    @cached_property
    def parameters(self) -> list[ParameterProfile]:
        return [ParameterProfile(self, index) for index in range(len(self.optimum.x))]

    def varies(self, source: int) -> bool:
        """Whether a state or a named expression changes over the times of the data."""
        targets = Targets.of(source, np.append(-math.inf, self.problem.targets.t))
        values = self.problem.of(targets).mean(self.optimum.x)
        return not np.allclose(values, values[0], rtol=1e-8, atol=0, equal_nan=True)

    def off_bounds(self) -> Estimate:
        """The same, but for a hair's breadth from each bound."""
        x, space = self.optimum.x, self.space
        hair = 1e-4 * np.minimum(space.sizes(x), space.high - space.low)
        x = np.clip(x, space.low + hair, space.high - hair)
        return replace(self, optimum=replace(self.optimum, x=x, mean=self.problem.mean(x)))

    def linearised(self, targets: Targets) -> tuple[Array, Array]:
        """Predictions, and their gradients as rows."""
        problem, x = self.problem.of(targets), self.optimum.x
        values = problem.mean(x)
        gradients = problem.jacobian(x, values, self.space, np.ones(len(x), bool), is_rough=False)
        is_noise = np.abs(gradients * self.space.sizes(x)) < 1e-7 * np.abs(values)[:, np.newaxis]
        return values, np.where(is_noise, 0, gradients)


class Profile(ABC):
    def __init__(
        self,
        estimate: Estimate,
        name: str,
        value: float,
        gradient: Array,
        limits: tuple[float, float],
    ) -> None:
        self.name, self.value, self.limits = name, value, limits
        self.stderr = estimate.uncertainty.error(gradient)
        self.is_constant = not gradient.any()
        self._estimate, self._gradient = estimate, gradient
        self._centre = Point(value, 0.0, estimate.optimum.x)
        self._ends: dict[float, tuple[Point, Point]] = {}
        self._has_warned = False
        self._size = abs(value) or (self.stderr if 0 < self.stderr < math.inf else 1.0)
        self._farthest = _FARTHEST * max(self._size, float(np.abs(estimate.optimum.mean).max()))

    @abstractmethod
    def _refit(self, value: float, near: Point, guess: Array) -> Point:
        """The best fit at about this value, from a point near it or else from a guess."""

    @property
    def reported(self) -> tuple[float, float]:
        """The estimate and its standard error, which is NaN for what only a bound holds."""
        return self.value, self.stderr if self.stderr or self.is_constant else math.nan

    def critical(self, level: float) -> float:
        return self._estimate.uncertainty.critical(self._gradient, level)

    def wald(self, level: float) -> tuple[float, float]:
        half, (low, high) = self.critical(level) * self.stderr, self.limits
        if not 0 < half < math.inf:
            return (self.value, self.value) if self.is_constant else (low, high)
        return max(low, self.value - half), min(high, self.value + half)

    def interval(self, level: float) -> tuple[float, float]:
        low, high = self.ends(level)
        return low.value, high.value

    def ends(self, level: float) -> tuple[Point, Point]:
        if level not in self._ends:
            target, estimate = self.critical(level), self._estimate
            is_exact = estimate.optimum.noise.has_vanished(estimate.optimum.mean)
            is_linear = (
                0 < target * self.stderr < (math.inf if is_exact else _LINEAR * abs(self.value))
            )
            if is_linear or math.isinf(target) or self.is_constant:
                low, high = (Point(end, target, self._guess(end)) for end in self.wald(level))
            else:
                low, high = self._end(0, level), self._end(1, level)
            self._ends[level] = low, high
        return self._ends[level]

    def curve(self, level: float, count: int = 12) -> list[Point]:
        """Points from a little below the interval to a little above it."""
        points = [self._centre]
        for side, end in zip((-1, 1), self.interval(level), strict=True):
            reach = 1.3 * abs(end - self.value) if math.isfinite(end) else 10 * self._size
            last = float(np.clip(self.value + side * reach, *self.limits))
            path = [self._centre, self._centre]
            for value in np.linspace(self.value, last, count + 1)[1:].tolist() * (
                last != self.value
            ):
                point = self._refit(value, path[-1], _along(path[-2], path[-1], value))
                path += [point] * math.isfinite(point.root)
            points += path[2:]
        return sorted(points, key=lambda point: point.value)

    def _end(self, side: int, level: float) -> Point:
        target, sign = self.critical(level), 2 * side - 1
        step = min(target * self.stderr or 0.03 * self._size, 3 * self._size)
        return self._walk(side, target, self._centre, self.value + sign * step)

    def _walk(self, side: int, target: float, inside: Point, value: float) -> Point:
        """Steps out until the root passes the target, then closes in by the secant rule."""
        limit, previous = self.limits[side], inside
        outside: Point | None = None
        guess = self._guess(value)
        for _ in range(_STEPS):
            if inside.value == limit or abs(inside.value - self.value) > self._farthest:
                return inside._replace(value=limit)
            value = min(value, limit) if side else max(value, limit)
            point = self._refit(value, inside, guess)
            if abs(point.root - target) < _CLOSE * target and point.root > inside.root:
                known = [inside, outside or inside]
                end = _between(min(known, key=lambda p: abs(p.root - target)), point, target)
                return end._replace(value=float(np.clip(end.value, *self.limits)))
            if point.root > target:
                outside = point
            elif (point.value - inside.value) / (value - inside.value) < _SLACK:
                return point  # the bounds let it go no further
            else:
                previous, inside = inside, point
            step = inside.value - previous.value
            if outside is None:
                rise = max(inside.root - previous.root, 1e-9)
                value = inside.value + step * min((target - inside.root) / rise, _GROWTH)
            else:
                gap = outside.value - inside.value
                if abs(gap) < 1e-4 * min(abs(outside.value - self.value), abs(inside.value)):
                    # A cliff, unless the refit beyond it had only started from too far away.
                    if self._refit(outside.value, inside, inside.x).root > target:
                        return inside
                    value, guess = outside.value + _GROWTH * gap, inside.x
                    outside = None
                    continue
                share = (target - inside.root) / (outside.root - inside.root)
                value = inside.value + gap * (0.5 if share < 0.05 else min(share, 0.95))
            is_bracketed = outside is not None and outside.root < 3 * target
            guess = _along(outside if outside and is_bracketed else previous, inside, value)
            if value == inside.value:
                break
        return (outside or inside)._replace(value=outside.value if outside else limit)

    def _guess(self, value: float) -> Array:
        """Where a linear model has its best fit for this value."""
        influence, x = self._estimate.uncertainty.influence, self._centre.x
        if not 0 < self.stderr < math.inf or math.isinf(value):
            return x
        shift = influence @ (self._gradient @ influence) * (value - self.value) / self.stderr**2
        return np.clip(x + shift, self._estimate.space.low, self._estimate.space.high)

    def _descend(self, problem: Problem, noise: Noise, starts: Array, held: Array) -> Optimum:
        space = self._estimate.space
        starts = np.clip(starts, space.low, space.high)
        pairs = zip(starts, problem.predict(starts), strict=True)
        start = min(
            (Optimum(x, mean, noise, held > 0) for x, mean in pairs), key=lambda o: o.deviance
        )
        return refit(problem, space, start) if start.deviance < math.inf else start

    def _point(self, value: float, x: Array, mean: Array) -> Point:
        estimate = self._estimate
        rise = estimate.uncertainty.noise.deviance(mean) - estimate.least_deviance
        if rise < -0.5 and not self._has_warned:
            self._has_warned = True
            better = " ".join(
                f"--set {n}={v:.6g}" for n, v in zip(estimate.space.names, x, strict=True)
            )
            warn(f"the profile of {self.name} found a better fit. Start again from it: {better}.")
        return Point(value, math.sqrt(max(rise, 0)), x)


class ParameterProfile(Profile):
    """The parameter is held, and the others are fitted."""

    def __init__(self, estimate: Estimate, index: int) -> None:
        space, x = estimate.space, estimate.optimum.x
        limits = float(space.low[index]), float(space.high[index])
        super().__init__(
            estimate, space.names[index], float(x[index]), np.eye(len(x))[index], limits
        )
        self._size = float(space.sizes(x)[index])
        self._farthest = _FARTHEST * max(self._size, float(space.scale[index]))

    def _refit(self, value: float, near: Point, guess: Array) -> Point:
        estimate, held = self._estimate, self._gradient
        starts = np.where(held, value, [guess, near.x])
        found = self._descend(estimate.problem, estimate.uncertainty.noise, starts, held)
        return self._point(value, found.x, found.mean)


class PredictionProfile(Profile):
    """A made-up datum draws the prediction towards a value. Wherever the fit then settles, no
    other fit with the same prediction is better, so that is a point of the profile."""

    def __init__(
        self, estimate: Estimate, name: str, target: Targets, value: float, gradient: Array
    ) -> None:
        super().__init__(estimate, name, value, gradient, (-math.inf, math.inf))
        self._problem = estimate.problem.of(estimate.problem.targets, target)

    def _end(self, side: int, level: float) -> Point:
        """A walk can stall in a bent valley. The parameters' own ends may show a way past."""
        end, sign, estimate = super()._end(side, level), 2 * side - 1, self._estimate
        known = np.array([point.x for one in estimate.parameters for point in one.ends(level)])
        known = np.clip(known, estimate.space.low, estimate.space.high)
        values = self._problem.predict(known)[:, -1]
        best = int(np.argmax(np.nan_to_num(sign * values, nan=-math.inf)))
        if not sign * (values[best] - end.value) > _CLOSE * min(
            abs(end.value - self.value), abs(end.value)
        ):
            return end
        value, target = float(values[best]), self.critical(level)
        step = 0.1 * min(abs(value - end.value), abs(value) or math.inf)
        point = self._refit(value, Point(value - sign * step, target, known[best]), known[best])
        if point.root < target:
            return self._walk(side, target, point, point.value + sign * step)
        return point if point.root < (1 + _CLOSE) * target else end

    def _refit(self, value: float, near: Point, guess: Array) -> Point:
        parts, last = self._estimate.uncertainty.noise.parts, len(self._problem.targets.t) - 1
        slack = max(_SLACK * abs(value - near.value), 1e-9 * abs(value), 1e-150)
        pull = Part(Squares(np.array([value]), np.ones(1), slack, False), np.array([last]), ())
        starts = np.array([guess, near.x])
        found = self._descend(self._problem, Noise((*parts, pull)), starts, np.zeros(len(guess)))
        reached = value if math.isnan(found.mean[-1]) else float(found.mean[-1])
        return self._point(reached, found.x, found.mean[:-1])


class EndlessProfile(PredictionProfile):
    """Of a value such as beta/gamma that is infinite on a bound, followed from just inside."""

    @property
    def reported(self) -> tuple[float, float]:
        return math.copysign(math.inf, self.value), math.nan

    def wald(self, level: float) -> tuple[float, float]:
        return self.limits

    def _end(self, side: int, level: float) -> Point:
        if side == (self.value > 0):
            return self._centre._replace(value=self.limits[side])
        return super()._end(side, level)


def derived_profile(estimate: Estimate, name: str, source: int) -> Profile:
    """Of a value at the model's start, or of a peak or an integral up to the last row."""
    is_total = looks_back(name, estimate.problem.solver.signature)
    target = Targets.of(source, estimate.problem.targets.t.max() if is_total else -math.inf)
    is_finite = np.isfinite(estimate.problem.of(target).mean(estimate.optimum.x)).all()
    estimate = estimate if is_finite else estimate.off_bounds()
    (value,), (gradient,) = estimate.linearised(target)
    if math.isnan(value):
        raise ComputationError(f"{name} has no finite value at the estimates. Do not show it.")
    kind = PredictionProfile if is_finite else EndlessProfile
    return kind(estimate, name, target, float(value), gradient)


def _along(one: Point, two: Point, value: float) -> Array:
    """The parameters at this value, on the line through two points."""
    if one.value == two.value:
        return two.x
    return two.x + (two.x - one.x) * (value - two.value) / (two.value - one.value)


def _between(far: Point, near: Point, root: float) -> Point:
    """The point with this root, on the line through two points."""
    share = (root - near.root) / (far.root - near.root or math.inf)
    value = near.value + share * (far.value - near.value)
    return Point(value, root, _along(far, near, value))
