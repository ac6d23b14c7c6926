"""One column's values over time, and what can be done to them before a fit."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .headers import plain_heading
from .numbers import Array

_TOTAL = re.compile(r"cum|kumul|gesamt|^total|total$")


@dataclass(frozen=True)
class Measurements:
    """The values that are used, in the order of time."""

    column: int
    rows: NDArray[np.intp]  # of the table
    t: Array
    before: Array  # where the period of each value opens
    values: Array
    is_differenced: bool = False

    def only(self, kept: Any) -> Measurements:
        rows, t, before, values = self.rows, self.t, self.before, self.values
        return replace(self, rows=rows[kept], t=t[kept], before=before[kept], values=values[kept])

    def increases(self) -> Measurements:
        """Of a cumulative column, from each value to the next."""
        later = self.only(slice(1, None))
        return replace(later, before=self.t[:-1], values=np.diff(self.values), is_differenced=True)

    def summed(self) -> Measurements:
        """With one value for each time."""
        first = np.unique(self.t, return_index=True)[1]
        return replace(self.only(first), values=np.add.reduceat(self.values, first))

    def corrected(self, how: str) -> Measurements:
        """Without negative values. To merge one is to join it to the periods that it corrects."""
        if how == "drop":
            return self.only(self.values >= 0)
        if how == "zero":
            return replace(self, values=np.maximum(self.values, 0))
        values, before, kept = self.values.copy(), self.before.copy(), list[int]()
        for index in range(len(values)):
            while values[index] < 0 and kept and self.t[kept[-1]] == before[index]:
                values[index] += values[kept[-1]]
                before[index] = before[kept.pop()]
            kept += [index] * bool(values[index] >= 0)
        return replace(self, values=values, before=before).only(np.array(kept, dtype=int))


def looks_cumulative(values: Array, heading: str) -> bool:
    """It hardly ever falls, and its name says so or its rises come and go."""
    steps = np.diff(values)
    if len(steps) < 3 or np.mean(steps < 0) > 0.15 or fall_of(values) > 0.05 or not steps.any():
        return False
    is_uneven = len(steps) >= 8 and np.mean(np.diff(steps) < 0) >= 0.25
    return bool(_TOTAL.search(plain_heading(heading)) or (is_uneven and not (steps < 0).any()))


def fall_of(values: Array) -> float:
    """The deepest fall from an earlier value, as a share of the largest."""
    return float((np.maximum.accumulate(values) - values).max() / (np.abs(values).max() or 1))
