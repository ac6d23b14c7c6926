"""Intervals by the profile likelihood, for parameters and for anything that the model predicts.

A quantity's profile is the least deviance that each of its values allows, within the bounds. The
interval ends where the root of the deviance's rise reaches Student's t, as in Bates and Watts's
profile t (1988). The variances and dispersions stay at their estimates.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.errors import ComputationError, warn
from .._base.progress import progress_bar
from .._quantities.spelling import looks_back
from .._runtime.library import Array
from .descent import Optimum, refit
from .losses import Squares
from .noise import Noise, Part
from .problem import Problem, Targets
from .space import Space
from .uncertainty import Uncertainty
from .walk import CLOSE, SLACK, Point, Walker, along

_DETOURS = 2  # other points of the region from which each end is tried again
_LOOSE = 0.3  # a standard error over this share of its parameter's size allows such points
_FARTHEST = 1e6  # sizes from the estimate, past which an interval has no end
_DECADES = 100  # a profile that spans this ratio is drawn by its logarithm
_LINEAR = 1e-5  # an interval narrower than this share of its estimate is Wald's


@dataclass(frozen=True)
class Estimate:
    """An optimum with its uncertainty: all that intervals and forecasts need."""

    problem: Problem
    space: Space
    optimum: Optimum
    uncertainty: Uncertainty
    starts: int = 1
    reached: int = 1  # the starts that ended at this optimum
    rivals: tuple[Array, ...] = ()  # where the other starts ended
    progress: bool = False  # whether long work shows a bar

    @property
    def converged(self) -> bool:
        return self.optimum.converged and self.uncertainty.is_stationary

    @cached_property
    def is_loose(self) -> bool:
        """Whether the data leave a parameter so free that a refit may miss its best value."""
        return not (self.uncertainty.stderr < _LOOSE * self.space.sizes(self.optimum.x)).all()

    def landmarks(self, level: float) -> Array:
        """Sets of parameters that the data allow, far from each other: the ends of the plain walks
        along the parameters, and the other optima that are nearly as good."""
        if level not in self._landmarks:
            known = []
            with progress_bar(len(self.parameters), "profiles", self.progress) as bar:
                for one in self.parameters:
                    known += [end.x for end in one.walks(level)]
                    bar.update()
            cut = self.least_deviance + min(one.critical(level) for one in self.parameters) ** 2
            if self.rivals:
                costs = map(
                    self.uncertainty.noise.deviance, self.problem.predict(np.array(self.rivals))
                )
                known += [x for x, cost in zip(self.rivals, costs, strict=True) if cost < cut]
            self._landmarks[level] = np.clip(known, self.space.low, self.space.high)
        return self._landmarks[level]

    @cached_property
    def _landmarks(self) -> dict[float, Array]:
        return {}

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

    @property
    def lead(self) -> float:
        return self.problem.lead(self.optimum.x)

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


class Profile(Walker):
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
    def values(self, sets: Array) -> Array:
        """The quantity, for each row of parameters."""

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
        """An end whose search did not finish is NaN."""
        low, high = ends = self.ends(level)
        for side, end in zip(("lower", "upper"), ends, strict=True):
            if not end.is_settled:
                warn(
                    f"the search for the {side} end of {self.name} did not finish. The interval "
                    f"reaches {end.value:.4g} or further. Fit fewer parameters, or bound them."
                )
        return (
            low.value if low.is_settled else math.nan,
            high.value if high.is_settled else math.nan,
        )

    def ends(self, level: float) -> tuple[Point, Point]:
        if level not in self._ends:
            low, high = self.walks(level)
            if self._needs_walks(level):
                low, high = self._past_stalls(0, level, low), self._past_stalls(1, level, high)
            self._ends[level] = low, high
        return self._ends[level]

    def walks(self, level: float) -> tuple[Point, Point]:
        """The ends that are reached from the estimate."""
        if level not in self._walks:
            if self._needs_walks(level):
                low, high = self._end(0, level), self._end(1, level)
            else:
                target = self.critical(level)
                low, high = (Point(end, target, self._guess(end)) for end in self.wald(level))
            self._walks[level] = low, high
        return self._walks[level]

    def curve(self, level: float, count: int = 12) -> tuple[list[Point], bool]:
        """Points from a little below the interval to a little above it, and whether they are
        spread by their logarithms, since they span decades."""
        ends = self.ends(level)
        positive = [v for v in (self.value, *(end.value for end in ends)) if 0 < v < math.inf]
        is_log = ends[0].value >= 0 < self.value and (
            max(positive) > _DECADES * min(positive) or ends[1].value == math.inf
        )
        into, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
        points, middle = [self._centre], float(into(self.value))
        for side, end in zip((-1, 1), ends, strict=True):
            reach = math.log(_DECADES) if is_log else 10 * self._size
            if math.isfinite(end.value) and (end.value > 0 or not is_log):
                reach = 1.3 * abs(float(into(end.value)) - middle)
            last = float(np.clip(back(middle + side * reach), *self.limits))
            values = np.clip(back(np.linspace(middle, into(last), count + 1)), *self.limits)
            if is_log and math.isfinite(end.value) and end.value > 0:  # it rises only near the end
                values = np.append(
                    values, np.clip(end.value * 1.3 ** np.arange(-3, 4), *self.limits)
                )
            beyond = {value for value in values[1:].tolist() if side * (value - self.value) > 0}
            points += self._traced(sorted(beyond)[::side], end)
        return sorted(points, key=lambda point: point.value), is_log

    def _traced(self, values: list[float], end: Point) -> list[Point]:
        """Outwards and then back from the end, since either way may stall on a plateau."""
        path = [self._centre, self._centre]
        for value in values:
            guesses = np.vstack([along(path[-2], path[-1], value), end.x])
            point = self._refit(value, path[-1], guesses, None)
            path += [point] * math.isfinite(point.root)
        for k in range(len(path) - 2, 1, -1) if self._estimate.is_loose else ():
            again = self._refit(path[k].value, path[k + 1], path[k + 1].x, None)
            path[k] = min(path[k], again, key=lambda point: point.root)
        return path[2:]

    @cached_property
    def _walks(self) -> dict[float, tuple[Point, Point]]:
        return {}

    def _needs_walks(self, level: float) -> bool:
        target, optimum = self.critical(level), self._estimate.optimum
        is_exact = optimum.noise.has_vanished(optimum.mean)
        is_linear = 0 < target * self.stderr < (math.inf if is_exact else _LINEAR * abs(self.value))
        return not (is_linear or math.isinf(target) or self.is_constant)

    def _end(self, side: int, level: float) -> Point:
        target, sign = self.critical(level), 2 * side - 1
        step = min(target * self.stderr or 0.03 * self._size, 3 * self._size)
        return self._walk(side, target, self._centre, self.value + sign * step)

    def _past_stalls(self, side: int, level: float, end: Point) -> Point:
        """A walk can stall in a bent valley, or where another parameter has lost its effect. So
        the end is tried again from the landmarks that take this quantity furthest."""
        sign, target, known = 2 * side - 1, self.critical(level), self._estimate.landmarks(level)
        known = known[~np.isclose(known, end.x, rtol=1e-3, atol=0).all(axis=1)]
        if end.value == self.limits[side] or not len(known):
            return end
        values = np.nan_to_num(sign * self.values(known), nan=-math.inf, posinf=-math.inf)
        for best in np.argsort(-values)[:_DETOURS].tolist():
            margin = CLOSE * min(abs(end.value - self.value), abs(end.value) or math.inf)
            is_beyond = values[best] > sign * end.value + margin
            if end.value == self.limits[side] or not (is_beyond or self._estimate.is_loose):
                break
            value = sign * float(values[best]) if is_beyond else end.value
            step = 0.1 * min(abs(value - self.value), abs(value) or math.inf)
            start = Point(value - sign * step, target, known[best])
            point = self._refit(value, start, known[best], target)
            if point.root < (1 - CLOSE) * target:
                point = self._walk(side, target, point, point.value + sign * step)
            elif not is_beyond or point.root > (1 + CLOSE) * target:
                continue
            end = point if sign * (point.value - end.value) > 0 else end
        return end

    def _between(self, far: Point, near: Point, root: float) -> Point:
        """The point with this root, on the line through two points. If that line leaves the
        valley, the parameters stay those of the near point."""
        estimate, share = self._estimate, (root - near.root) / (far.root - near.root or math.inf)
        value = float(np.clip(near.value + share * (far.value - near.value), *self.limits))
        x = np.clip(along(far, near, value)[0], estimate.space.low, estimate.space.high)
        deviance = estimate.uncertainty.noise.deviance(estimate.problem.mean(x))
        is_within = deviance - estimate.least_deviance < ((1 + CLOSE) * root) ** 2
        return Point(value, root, x if is_within else near.x)

    def _guess(self, value: float) -> Array:
        """Where a linear model has its best fit for this value."""
        influence, x = self._estimate.uncertainty.influence, self._centre.x
        if not 0 < self.stderr < math.inf or math.isinf(value):
            return x
        shift = influence @ (self._gradient @ influence) * (value - self.value) / self.stderr**2
        return np.clip(x + shift, self._estimate.space.low, self._estimate.space.high)

    def _descend(
        self, problem: Problem, noise: Noise, starts: Array, held: Array, target: float | None
    ) -> Optimum:
        space = self._estimate.space
        goal = None if target is None else self._estimate.least_deviance + target**2
        starts = np.clip(starts, space.low, space.high)
        pairs = zip(starts, problem.predict(starts), strict=True)
        start = min(
            (Optimum(x, mean, noise, held > 0) for x, mean in pairs), key=lambda o: o.deviance
        )
        if start.deviance == math.inf:  # the model has no solution here
            return replace(start, converged=True)
        return refit(problem, space, start, goal)

    def _point(self, value: float, found: Optimum, mean: Array) -> Point:
        estimate, x = self._estimate, found.x
        rise = estimate.uncertainty.noise.deviance(mean) - estimate.least_deviance
        if rise < -0.5 and not self._has_warned:
            self._has_warned = True
            better = " ".join(
                f"--set {n}={v:.6g}" for n, v in zip(estimate.space.names, x, strict=True)
            )
            warn(f"the profile of {self.name} found a better fit. Start again from it: {better}.")
        return Point(value, math.sqrt(max(rise, 0)), x, found.converged)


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
        self._nearest = min(self._size, float(space.scale[index])) / _FARTHEST**1.5

    def values(self, sets: Array) -> Array:
        return sets @ self._gradient

    def _refit(self, value: float, near: Point, guesses: Array, target: float | None) -> Point:
        estimate, held = self._estimate, self._gradient
        starts = np.where(held, value, np.vstack([guesses, near.x]))
        found = self._descend(estimate.problem, estimate.uncertainty.noise, starts, held, target)
        return self._point(value, found, found.mean)


class PredictionProfile(Profile):
    """A made-up datum draws the prediction towards a value. Wherever the fit then settles, no
    other fit with the same prediction is better, so that is a point of the profile."""

    def __init__(
        self, estimate: Estimate, name: str, target: Targets, value: float, gradient: Array
    ) -> None:
        super().__init__(estimate, name, value, gradient, (-math.inf, math.inf))
        self._problem = estimate.problem.of(estimate.problem.targets, target)

    def values(self, sets: Array) -> Array:
        return self._problem.predict(sets)[:, -1]

    def _refit(self, value: float, near: Point, guesses: Array, target: float | None) -> Point:
        parts, last = self._estimate.uncertainty.noise.parts, len(self._problem.targets.t) - 1
        slack = max(SLACK * abs(value - near.value), 1e-9 * abs(value), 1e-150)
        pull = Part(Squares(np.array([value]), np.ones(1), slack, False), np.array([last]), ())
        starts, noise = np.vstack([guesses, near.x]), Noise((*parts, pull))
        found = self._descend(self._problem, noise, starts, np.zeros(len(near.x)), target)
        reached = value if math.isnan(found.mean[-1]) else float(found.mean[-1])
        return self._point(reached, found, found.mean[:-1])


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
