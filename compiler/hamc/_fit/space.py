"""Where the fitted parameters may lie, and where the search starts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, warn
from .._runtime.arguments import as_array
from .._runtime.library import Array
from .._runtime.solver import Solver

Bounds = Mapping[str, tuple[float | None, float | None]]

_ORDER_MARGIN = 0.01  # an order stays this far above the whole number below it
NARROW = 100  # bounds within this ratio need no logarithms


@dataclass(frozen=True)
class Space:
    names: tuple[str, ...]
    start: Array
    low: Array
    high: Array
    floor: Array | float = 0.0  # the size that a parameter keeps when it is near 0
    stand_ins: tuple[tuple[str, float], ...] = ()  # for a user's bound at which an order is 0

    @cached_property
    def scale(self) -> Array:
        """Each parameter's natural size."""
        width = np.where(np.isfinite(self.high - self.low), self.high - self.low, 1.0)
        return np.where(self.start != 0, np.abs(self.start), width)

    @cached_property
    def spans_decades(self) -> NDArray[np.bool_]:
        return np.asarray((self.low >= 0) & (self.high / NARROW > self.low))

    def sizes(self, x: Array) -> Array:
        """Each parameter's size at x, where it may have strayed far from its start."""
        return np.maximum(np.abs(x), self.floor)

    def is_on_bound(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray((x == self.low) | (x == self.high))

    def doubts(self, name: str, *values: float) -> list[str]:
        """Of an estimate or an interval that a bound stopped, though the user's lies further."""
        return [
            f"{name} reaches {value:g}, where the search stops short of your bound. An order lies "
            f"above 0, so a bound of 0 is taken as {_ORDER_MARGIN}. To go lower, give one above 0."
            for value in values
            if (name, value) in self.stand_ins
        ]


def find_space(
    solver: Solver,
    names: Sequence[str],
    given: Mapping[str, float],
    bounds: Bounds,
    own: Mapping[str, float],
) -> Space:
    """Without bounds, a parameter that starts above 0 stays at or above it.

    `own` has the starts of the fit's own parameters, which follow the model's and are not negative.
    """
    signature = solver.signature
    values, names = {**signature.params, **given}, [*names, *own]
    asked = {name if name in own else signature.name(name): pair for name, pair in bounds.items()}
    for name in asked.keys() - set(names):
        raise InputError(f"{name} has bounds but is not fitted. Fit it, or drop its bounds.")
    rows, stand_ins = [], []
    for name in names:
        value = own[name] if name in own else values[name]
        low, high = (
            _pair(name, asked[name]) if name in asked else (0 if value > 0 else -math.inf, math.inf)
        )
        if name not in own:
            low, high, *zeros = _within_orders(solver, values, name, low, high, name in asked)
            stand_ins += [(name, end) for end in zeros]
        elif low < 0:
            if low > -math.inf:
                warn(f"the bounds of {name} are narrowed: the lead lies from 0 to inf.")
            low = 0
        if not low < high:
            raise InputError(
                f"the bounds of {name} leave it no room. Widen them, or do not fit it."
            )
        if name in given and not low <= value <= high:
            raise InputError(f"{name} starts at {value:g}, outside its bounds {low:g} to {high:g}.")
        if not low <= value <= high:  # the model's default
            value = (low + high) / 2 if math.isfinite(high - low) else min(max(value, low), high)
        rows.append((value, low, high))
    start, lows, highs = np.array(rows, dtype=float).reshape(-1, 3).T
    return Space(tuple(names), start, lows, highs, stand_ins=tuple(stand_ins))


def _pair(name: str, pair: tuple[float | None, float | None]) -> tuple[float, float]:
    if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        raise InputError(f"the bounds of {name} must be (low, high), with None for no bound.")
    ends = [-math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]]
    low, high = as_array(ends, f"the bounds of {name}").tolist()
    return low, high


def _within_orders(
    solver: Solver, values: Mapping[str, float], name: str, low: float, high: float, is_asked: bool
) -> list[float]:
    """The bounds, less the values at which an order that is linear in this parameter cannot be.
    After them comes each value that stands in for an order of 0.

    An order lies above 0, and is at most its number of initial values. Without the user's bounds,
    one that starts by using them all goes on doing so. Past the range of any other order the
    solver refuses, and the search turns back.
    """
    signature, asked, is_cut, zeros = solver.signature, (low, high), False, set()
    bound, place = list(signature.bind(values).values), list(signature.params).index(name)
    at_zero, at_one, at_two = (
        signature.orders(solver.library, [*bound[:place], x, *bound[place + 1 :]]).tolist()
        for x in (0.0, 1.0, 2.0)
    )
    for a0, a1, a2, count in zip(at_zero, at_one, at_two, signature.initial_counts, strict=True):
        if a1 == a0 or not math.isfinite(a0) or not math.isclose(a2 - a1, a1 - a0):
            continue
        first, *ends = (a0 + (a1 - a0) * x for x in (values[name], *asked))
        is_cut |= any(math.isfinite(end) and not -1e-12 < end < count + 1e-12 for end in ends)
        whole = count - 1 if first > count - 1 and not is_asked else 0
        least = min(whole + _ORDER_MARGIN, first if first > whole else math.inf)
        least = min(ends) if is_asked and min(ends) > 0 else least
        if is_asked and math.isclose(min(ends), 0, abs_tol=1e-12):
            zeros.add((least - a0) / (a1 - a0))
        below, above = sorted((order - a0) / (a1 - a0) for order in (least, count))
        low, high = (
            end if math.isclose(end, limit) else pick(end, limit)
            for pick, end, limit in ((max, low, below), (min, high, above))
        )
    if is_asked and is_cut and low < high:
        warn(
            f"the bounds of {name} are narrowed, and now run from {low:g} to {high:g}. An order "
            "lies above 0, and is at most its number of initial values."
        )
    return [low, high, *zeros]
