"""What a model predicts for given rows, and how that changes with the fitted parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._runtime.derivatives import carry_tangents, find_slopes
from .._runtime.integrator import Accuracy
from .._runtime.library import Array
from .._runtime.parameters import Binding
from .._runtime.solver import Solver
from .space import Space

# The solver's steps shift with the parameters, which moves its result by about its error: some
# 1e-13 at this tolerance. So the search's derivatives have six digits, and those behind
# the errors and intervals, which are checked, have eight.
FIT_RTOL = 1e-11
_NOISE = 1e-2  # of the tolerance
_ROUGH_RTOL, _FINE_RTOL = 1e-8, 1e-10  # of the tangents, for those digits
_ROUGH_STEP = 3e-7
_ROOM = 16  # the most that a parameter's size counts as, in widths of its bounds
_DECADES = 10.0 ** np.arange(-15, 1)
_VISIBLE = 0.01  # a relative change of the predictions


class Targets(NamedTuple):
    """For each value: which state or named expression, at what time, or its change since when."""

    sources: NDArray[np.intp]
    signs: NDArray[np.intp]  # 0 for the value itself
    t: Array
    before: Array

    @classmethod
    def of(cls, source: int, t: ArrayLike, sign: int = 0, before: ArrayLike = 0.0) -> Targets:
        times = np.atleast_1d(np.asarray(t, dtype=float))
        opens = np.broadcast_to(np.asarray(before, dtype=float), times.shape) if sign else times
        return cls(np.full(len(times), source), np.full(len(times), sign), times, opens)

    @classmethod
    def joined(cls, parts: Iterable[Targets]) -> Targets:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, kept: Any) -> Targets:
        return Targets._make(field[kept] for field in self)


@dataclass(frozen=True)
class Problem:
    """With `has_lead`, one more parameter follows `names`: a time that is added to the targets'."""

    solver: Solver
    accuracy: Accuracy
    names: tuple[str, ...]
    fixed: Mapping[str, float]
    start: float  # of the model, which is at its initial values until then
    has_lead: bool
    targets: Targets
    lead_name: str | None = None  # the model's own parameter for the lead, which moves its tables

    def of(self, *targets: Targets) -> Problem:
        """The same model, asked for other values."""
        return replace(self, targets=Targets.joined(targets))

    def params(self, x: Array) -> dict[str, float]:
        """All that differs from the model's defaults."""
        return {**self.fixed, **dict(zip(self._varied, x.tolist(), strict=False))}

    def lead(self, x: Array) -> float:
        return float(x[-1]) if self.has_lead else 0.0

    def times(self, lead: float) -> Array:
        """Those at which the model is solved."""
        return np.maximum(self._grid[0] + lead, self.start)

    def mean(self, x: Array) -> Array:
        return np.asarray(self.predict(x[np.newaxis])[0])

    def predict(self, sets: Array) -> Array:
        """A row of predictions for each row of parameters; NaN where the solver fails."""
        if not self.has_lead:
            return self._predict(sets, self.times(0.0))
        found = np.empty((len(sets), len(self.targets.t)))
        for lead in np.unique(sets[:, -1]).tolist():
            chosen = sets[:, -1] == lead
            found[chosen] = self._predict(sets[chosen, : len(self._varied)], self.times(lead))
        return found

    def varies(self, source: int, x: Array) -> bool:
        """Whether a state or a named expression changes over the times of the targets."""
        values = self.of(Targets.of(source, np.append(-np.inf, self.targets.t))).mean(x)
        return not np.allclose(values, values[0], rtol=1e-8, atol=0, equal_nan=True)

    def scaled_about(self, x: Array, centre: Array, space: Space) -> Space:
        """A parameter far below its start may be truly small, or just near 0. So its size is the
        least change, by decades, that shows in the predictions."""
        floor = 1e-2 * np.minimum(np.abs(x), space.scale)
        for j in np.flatnonzero(np.abs(x) < 0.1 * space.scale).tolist():
            changes = space.scale[j] * _DECADES
            changes = changes[changes >= abs(x[j])]
            is_roomier_above = space.high[j] - x[j] >= x[j] - space.low[j]
            floor[j] = changes[-1]
            for change in changes.tolist():
                moved = x + (np.arange(len(x)) == j) * (change if is_roomier_above else -change)
                shift = self.mean(np.clip(moved, space.low, space.high)) - centre
                if not np.abs(shift).max() < _VISIBLE * np.abs(centre).max():
                    floor[j] = change
                    break
        return replace(space, floor=floor)

    def jacobian(
        self, x: Array, centre: Array, space: Space, free: NDArray[np.bool_], is_rough: bool
    ) -> Array:
        """The predictions' derivatives by the free parameters, where the predictions are `centre`.

        They are the solver's tangents. Where it has none, they are differences within the bounds,
        and if `is_rough`, one difference each will do.
        """
        found = np.full((len(x), len(centre)), np.nan)
        if carried := free[: len(self.names)].nonzero()[0].tolist():
            tangents = self._tangents(x, carried, _ROUGH_RTOL if is_rough else _FINE_RTOL)
            if not (self.has_lead or np.isnan(tangents).any()):
                return tangents.T
            found[carried] = tangents
        if is_rough and (lost := free & np.isnan(found).any(axis=1)).any():
            step = np.minimum(_ROUGH_STEP * space.sizes(x), (space.high - space.low) / 4)
            near = np.where(x + step > space.high, -step, step)
            found[lost] = (self.predict(x + np.diag(near)[lost]) - centre) / near[lost, np.newaxis]
        for j in np.flatnonzero(free & np.isnan(found).any(axis=1)).tolist():
            found[j] = self._slopes(x, centre, space, j)
        return np.asarray(np.nan_to_num(found[free].T))

    def _tangents(self, x: Array, carried: list[int], rtol: float) -> Array:
        binding = self._bound(x[np.newaxis, : len(self._varied)])
        by, rows = [self._binding[1][j] for j in carried], range(self._last_source + 1)
        accuracy = Accuracy(max(rtol, self.accuracy.rtol), *self.accuracy[1:3], check=False)
        times = self.times(self.lead(x))
        return self._at_targets(carry_tangents(self.solver, times, binding, by, rows, accuracy)[1])

    def _slopes(self, x: Array, centre: Array, space: Space, j: int) -> Array:
        """As one row, in which each prediction is a share of the largest of its kind."""
        sources, moved = self.targets.sources, x[np.newaxis].copy()
        largest = np.zeros(sources.max() + 1)
        np.fmax.at(largest, sources, np.abs(centre))
        units = np.where(largest, largest, 1)[sources]
        # The parameter is given as 1, in units of its size.
        size = min(space.sizes(x)[j], _ROOM * (space.high[j] - space.low[j]))

        def evaluate(value: float) -> Array | float:
            moved[0, j] = x[j] + (value - 1) * size
            is_within = space.low[j] <= moved[0, j] <= space.high[j]
            return self.predict(moved)[0] / units if is_within else np.nan

        row, noise = (centre / units)[np.newaxis], _NOISE * self.accuracy.rtol
        slopes = find_slopes(self.solver.library, evaluate, row, 1.0, noise)
        return np.asarray(slopes.values[0] * units / size)

    def _predict(self, sets: Array, times: Array) -> Array:
        solver, binding = self.solver, self._bound(sets)
        y = solver.truth(times, binding, self.accuracy).reshape(len(sets), -1, len(times))
        if self._last_source >= len(solver.signature.states):
            named = solver.reaching(self._last_source).named(binding, times, y, self.accuracy)
            y = np.concatenate([y, named], axis=1)
        return self._at_targets(y)

    def _bound(self, sets: Array) -> Binding:
        values, positions = self._binding
        if len(sets) == 1:
            values = values.copy()
            for position, value in zip(positions, sets[0].tolist(), strict=True):
                values[position] = value
            return Binding(values, {}, None)
        columns = dict(zip(positions, np.ascontiguousarray(sets.T), strict=True))
        return Binding(values, columns, len(sets))

    def _at_targets(self, y: Array) -> Array:
        """From a stack of states and outputs at the times of the grid."""
        (sources, signs, _, _), (_, ends, opens) = self.targets, self._grid
        found = y[:, sources, ends]
        if self._has_changes:
            with np.errstate(invalid="ignore"):
                found = np.where(signs, signs * (found - y[:, sources, opens]), found)
        found[np.abs(found) >= 1e100] = np.nan
        return found

    @property
    def _varied(self) -> tuple[str, ...]:
        return (*self.names, self.lead_name) if self.lead_name else self.names

    @cached_property
    def _last_source(self) -> int:
        return int(self.targets.sources.max())

    @cached_property
    def _has_changes(self) -> bool:
        return bool(self.targets.signs.any())

    @cached_property
    def _grid(self) -> tuple[Array, NDArray[np.intp], NDArray[np.intp]]:
        """The distinct times, and where each target's two are among them."""
        times, places = np.unique(
            np.append(self.targets.t, self.targets.before), return_inverse=True
        )
        ends, opens = places.reshape(2, -1)
        return times, ends, opens

    @cached_property
    def _binding(self) -> tuple[list[float], list[int]]:
        signature = self.solver.signature
        order = list(signature.params)
        return list(signature.bind(self.fixed).values), [order.index(name) for name in self._varied]
