"""What a model predicts for the observations, and how that changes with the parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.observations import Observations
from .._errors import InputError, unknown, warn
from .._names import canonical
from .._runtime.integrator import Accuracy
from .._runtime.library import Array
from .._runtime.parameters import Binding, Signature
from .._runtime.solver import Solver
from .space import Space

# The solver's pieces shift with the parameters, which moves its result by about its error: some
# 1e-13 at this tolerance. So the search's derivatives have six digits, and the errors' have eight.
FIT_RTOL = 1e-11
_ROUGH_STEP, _STEP = 3e-7, 1e-5
_CHANGES = {"increase": 1, "decrease": -1}


@dataclass(frozen=True)
class Observed:
    """A state or named expression, or (with a sign) its change from the row before."""

    label: str
    name: str
    sign: int
    column: str

    @classmethod
    def read(cls, signature: Signature, text: str, column: str) -> Observed:
        label = canonical(text.strip())
        change = re.fullmatch(r"(increase|decrease)\s*\(\s*(.*?)\s*\)", label)
        name, known = change[2] if change else label, signature.states + signature.outputs
        if name not in known:
            raise unknown("state or named expression to observe", name, known)
        return cls(label, name, _CHANGES[change[1]] if change else 0, column)


class Problem:
    """Predictions and data are flat: each observed thing's usable rows, one after another."""

    def __init__(
        self,
        solver: Solver,
        names: Sequence[str],
        fixed: Mapping[str, float],
        observed: Sequence[Observed],
        observations: Observations,
        accuracy: Accuracy,
    ) -> None:
        self.accuracy = accuracy
        self.names, self.observed, self.observations = names, observed, observations
        self.solver, signature = solver, solver.signature
        self._values = signature.bind(fixed).values
        self._positions = [list(signature.params).index(name) for name in names]
        t = observations.t
        before = _row_before(observations) if any(one.sign for one in observed) else t
        self.rows = [
            np.flatnonzero(~np.isnan(values) & ((t > before) | (not one.sign)))
            for one, values in zip(observed, observations.values, strict=True)
        ]
        self.data = np.concatenate(
            [v[r] for v, r in zip(observations.values, self.rows, strict=True)]
        )
        # For each datum: which state or named expression, at which two times, and with what sign.
        self._times, places = np.unique(np.concatenate([t, before]), return_inverse=True)
        self._ends, self._starts = places.reshape(2, -1)[:, np.concatenate(self.rows)]
        known, counts = signature.states + signature.outputs, list(map(len, self.rows))
        self._sources = np.repeat([known.index(one.name) for one in observed], counts)
        self._signs = np.repeat([one.sign for one in observed], counts)
        self._needs_named = any(one.name in signature.outputs for one in observed)
        self._has_changes = before is not t

    def predict(self, sets: Array) -> Array:
        """A row of predictions for each row of parameters; NaN where the solver fails."""
        columns = dict(zip(self._positions, np.ascontiguousarray(sets.T), strict=True))
        binding = Binding(self._values, columns, len(sets))
        if len(sets) == 1:
            binding = binding.single(0)
        y = self.solver.truth(self._times, binding, self.accuracy)
        y = y.reshape(len(sets), -1, len(self._times))
        if self._needs_named:
            named = self.solver.signature.named(self.solver.library, binding, self._times, y)
            y = np.concatenate([y, named], axis=1)
        found = y[:, self._sources, self._ends]
        if self._has_changes:
            changes = self._signs * (found - y[:, self._sources, self._starts])
            found = np.where(self._signs, changes, found)
        return np.where(np.abs(found) < 1e100, found, np.nan)

    def jacobian(
        self, x: Array, centre: Array, scale: Array, space: Space, is_rough: bool
    ) -> Array:
        """By differences within the bounds: of first order if `is_rough`, and otherwise second."""
        size = np.maximum(np.abs(x), 1e-2 * scale)
        step = np.minimum((_ROUGH_STEP if is_rough else _STEP) * size, (space.high - space.low) / 4)
        near = np.where(x + step > space.high, -step, step)
        first = (self.predict(x + np.diag(near)) - centre).T / near
        if is_rough and not np.isnan(first).any():
            return np.asarray(first)
        far = np.where((x + step > space.high) | (x - step < space.low), 2 * near, -near)
        second = (self.predict(x + np.diag(far)) - centre).T / far
        slopes = (far * first - near * second) / (far - near)
        # Where one side fails, the other must do.
        return np.nan_to_num(np.where(np.isnan(slopes), np.fmax(first, second), slopes))

    def split(self, flat: Array) -> list[Array]:
        """Flat values by observed thing, with an entry for every row: NaN where it is not used."""
        parts = np.split(flat, np.cumsum([len(rows) for rows in self.rows])[:-1])
        spread = np.full((len(parts), len(self.observations.t)), np.nan)
        for full, rows, part in zip(spread, self.rows, parts, strict=True):
            full[rows] = part
        return list(spread)


def _row_before(observations: Observations) -> Array:
    """Each row's preceding time. The first row is taken to cover as long as the second."""
    t, table = observations.t, observations.table
    order = np.argsort(t, kind="stable")
    gaps = np.diff(t[order])
    for row in order[1:][gaps == 0]:
        raise InputError(f"{table.place(row)}: this time is there twice, so it has no increase.")
    before = np.empty_like(t)
    before[order] = [max(0.0, t[order[0]] - gaps[0]) if len(gaps) else 0.0, *t[order[:-1]]]
    if t[order[0]] == 0:
        warn(f"{table.place(order[0])}: at t = 0 there is no increase yet, so it is left out.")
    return before
