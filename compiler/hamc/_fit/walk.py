"""Follows a profile outwards, to the value at which its root reaches a target."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._runtime.library import Array

CLOSE = 0.01  # a root this near its target, relatively, is near enough to interpolate
_GROWTH = 4  # the most by which a step outgrows the last
_STEPS = 60
SLACK = 0.03  # the share of a step by which a prediction may miss the value asked of it


class Point(NamedTuple):
    value: float
    root: float  # of the deviance's rise
    x: Array
    is_settled: bool = True  # whether the search for it finished


class Walker(ABC):
    value: float  # the estimate
    limits: tuple[float, float]
    _farthest: float  # from the estimate, past which a walk has no end
    _nearest = 0.0  # a walk that comes so near to a limit has reached it

    @abstractmethod
    def _refit(self, value: float, near: Point, guesses: Array, target: float | None) -> Point:
        """The best fit at about this value, from a point near it or else from a guess. With a
        `target`, its root is exact only near that."""

    @abstractmethod
    def _guess(self, value: float) -> Array:
        """The parameters at this value, before any point is known."""

    @abstractmethod
    def _between(self, far: Point, near: Point, root: float) -> Point:
        """The point with this root, from one that nearly has it and another."""

    def _walk(self, side: int, target: float, inside: Point, value: float) -> Point:
        """Steps out until the root passes the target, then closes in by the secant rule."""
        limit, previous = self.limits[side], inside
        outside: Point | None = None
        guesses, streak = self._guess(value), 0  # refits in a row that fell inside (+) or outside
        for _ in range(_STEPS):
            is_at_limit = abs(inside.value - limit) <= self._nearest
            if is_at_limit or abs(inside.value - self.value) > self._farthest:
                return inside._replace(value=limit, is_settled=True)
            value = min(value, limit) if side else max(value, limit)
            if value == inside.value:
                return inside  # no number lies between
            point = self._refit(value, inside, guesses, target)
            is_close = abs(point.root - target) < CLOSE * target and point.root > inside.root
            if is_close and point.is_settled:
                far = min(inside, outside or inside, key=lambda p: abs(p.root - target))
                return self._between(far, point, target)
            if point.root > target:
                outside, streak = point, min(streak, 0) - 1
            elif (point.value - inside.value) / (value - inside.value) < SLACK:
                return point  # the bounds let it go no further
            else:
                previous, inside, streak = inside, point, max(streak, 0) + 1 if outside else 0
            if outside and (streak >= 3 or _is_cliff(inside, outside, self.value)):
                # The refit beyond may only have started from too far away.
                again = self._refit(outside.value, inside, np.vstack([inside.x, outside.x]), target)
                if again.root <= target:
                    previous, inside, outside, streak = inside, again, None, 0
                elif _is_cliff(inside, outside, self.value):
                    return inside._replace(is_settled=again.is_settled)
            if outside is None:
                rise, step = max(inside.root - previous.root, 1e-9), inside.value - previous.value
                value = inside.value + step * min((target - inside.root) / rise, _GROWTH)
            else:
                share = _share(inside, outside, target, streak)
                value = inside.value + (outside.value - inside.value) * share
            is_bracketed = outside is not None and outside.root < 3 * target
            guesses = along(outside if outside and is_bracketed else previous, inside, value)
        return inside._replace(is_settled=False)


def _share(inside: Point, outside: Point, target: float, streak: int) -> float:
    """How far to go from inside to outside. The secant rule creeps where a profile is flat and
    then steep, so each further refit on one side halves the most that can be left."""
    share = (target - inside.root) / (outside.root - inside.root)
    share = 0.5 if share < 0.05 else min(share, 0.95)
    left = 0.5 ** min(abs(streak) - 1, 10)
    return max(share, 1 - left) if streak > 0 else min(share, left)


def _is_cliff(inside: Point, outside: Point, centre: float) -> bool:
    gap = abs(outside.value - inside.value)
    return gap < 1e-4 * min(abs(outside.value - centre), abs(inside.value))


def along(one: Point, two: Point, value: float) -> Array:
    """Rows of parameters at this value: on the line through two points, and on that through their
    logarithms."""
    if one.value == two.value:
        return two.x[np.newaxis]
    straight = two.x + (two.x - one.x) * (value - two.value) / (two.value - one.value)
    if min(one.value, two.value, value) <= 0:
        return straight[np.newaxis]
    with np.errstate(all="ignore"):
        power = np.log(value / two.value) / np.log(two.value / one.value)
        bent = two.x * (two.x / one.x) ** power
    return np.array([straight, np.where(np.isfinite(bent), bent, straight)])
