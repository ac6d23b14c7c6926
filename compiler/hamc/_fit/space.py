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


@dataclass(frozen=True)
class Space:
    names: tuple[str, ...]
    start: Array
    low: Array
    high: Array
    floor: Array | float = 0.0  # the size that a parameter keeps when it is near 0

    @cached_property
    def scale(self) -> Array:
        """Each parameter's natural size."""
        width = np.where(np.isfinite(self.high - self.low), self.high - self.low, 1.0)
        return np.where(self.start != 0, np.abs(self.start), width)

    def sizes(self, x: Array) -> Array:
        """Each parameter's size at x, where it may have strayed far from its start."""
        return np.maximum(np.abs(x), self.floor)

    def is_on_bound(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray((x == self.low) | (x == self.high))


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
    rows = []
    for name in names:
        value = own[name] if name in own else values[name]
        low, high = (
            _pair(name, asked[name]) if name in asked else (0 if value > 0 else -math.inf, math.inf)
        )
        least, most = (0, math.inf) if name in own else _order_limits(solver, values, name)
        if name in asked and (
            -math.inf < low < least - 2 * _ORDER_MARGIN or most < high < math.inf
        ):
            kind = "the lead" if name in own else "an order with these initial values"
            warn(f"the bounds of {name} are narrowed: {kind} lies from {least:g} to {most:g}.")
        low, high = max(low, min(least, value)), min(high, most)
        if not low < high:
            raise InputError(
                f"the bounds of {name} leave it no room. Widen them, or do not fit it."
            )
        if name in given and not low <= value <= high:
            raise InputError(f"{name} starts at {value:g}, outside its bounds {low:g} to {high:g}.")
        if not low <= value <= high:  # the model's default
            value = (low + high) / 2 if math.isfinite(high - low) else min(max(value, low), high)
        rows.append((value, low, high))
    return Space(tuple(names), *np.array(rows, dtype=float).T)


def _pair(name: str, pair: tuple[float | None, float | None]) -> tuple[float, float]:
    if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        raise InputError(f"the bounds of {name} must be (low, high), with None for no bound.")
    ends = [-math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]]
    low, high = as_array(ends, f"the bounds of {name}").tolist()
    return low, high


def _order_limits(solver: Solver, values: Mapping[str, float], name: str) -> tuple[float, float]:
    """The range over which every order that is linear in this parameter fits its initial values.

    Past the range of any other order the solver refuses, and the search turns back.
    """
    signature, least, most = solver.signature, -math.inf, math.inf
    at_zero, at_one, at_two = (
        signature.orders(solver.library, signature.bind({**values, name: x}).values).tolist()
        for x in (0.0, 1.0, 2.0)
    )
    for a0, a1, a2, count in zip(at_zero, at_one, at_two, signature.initial_counts, strict=True):
        if a1 != a0 and math.isfinite(a0) and math.isclose(a2 - a1, a1 - a0):
            ends = sorted((order - a0) / (a1 - a0) for order in (count - 1 + _ORDER_MARGIN, count))
            least, most = max(least, ends[0]), min(most, ends[1])
    return least, most
