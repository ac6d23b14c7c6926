"""How far a series holds, measured against the solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .library import Array

_DECADES = 9  # searched below the latest time
_FARTHEST = 1e12


class Comparison(NamedTuple):
    """A series holds at t if each state's error is under atol + rtol * its size over [t/2, t].

    That size follows a decay, yet does not vanish where a state crosses 0.
    """

    series: Callable[[Array], Array]
    truth: Callable[[Array, float, float], Array]  # of (times, rtol, atol); NaN where it fails
    rtol: float
    atol: float

    def reach(self, latest: float, earliest: float | None = None) -> float:
        """Where it first fails; infinite if it holds to `latest`.

        If it holds at `earliest`, the times before do not count: some series are poor just after 0.
        """
        earliest = earliest or latest * 10.0**-_DECADES
        lowest = max(min(latest * 10.0**-_DECADES, earliest / 100), 1e-100)
        spread = np.geomspace(lowest, max(latest, lowest), 200), np.linspace(0, latest, 257)[1:]
        grid = np.unique(np.concatenate([*spread, [earliest]]))
        holds, start = self._holds(grid), int(np.searchsorted(grid, earliest))
        if holds[start:].all():
            return math.inf
        end = start + int(holds[start:].argmin()) if holds[start] else int(holds.argmin())
        if end == 0:
            return 0.0
        finer = np.linspace(grid[end - 1], grid[end], 257)
        return float(finer[np.append(self._holds(finer[1:-1]), False).argmin()])

    def whole_reach(self) -> float:
        latest = 1.0
        while (reach := self.reach(latest)) == math.inf and latest < _FARTHEST:
            latest *= 100
        return reach

    def _holds(self, times: Array) -> Array:
        start = np.abs(self.series(np.zeros(1)))
        floor = 1e-10 * float(start[start > 0].min(initial=math.inf) if start.any() else 1e-4)
        demand = self.rtol or self.atol / max(float(start.max()), self.atol)
        looks = np.concatenate([times, 0.75 * times, 0.5 * times])
        truth = self.truth(looks, min(max(1e-4 * demand, 1e-13), 1e-8), 1e-3 * floor)
        truth = truth.reshape(-1, 3, len(times))
        allowed = max(self.atol, floor * min(1, 1e4 * demand)) + self.rtol * np.abs(truth).max(
            axis=1
        )
        with np.errstate(invalid="ignore"):
            holds: Array = (np.abs(self.series(times) - truth[:, 0]) <= allowed).all(axis=0)
        return holds


def time_range(times: Array) -> tuple[float, float]:
    """The earliest time above 0, and the latest."""
    earliest = float(times[int(times[0] == 0 and len(times) > 1) :].min())
    latest = float(times.max())
    return earliest or float(times[times > 0].min(initial=latest)), latest


def rounded_down(reach: float) -> str:
    """Three digits, so that the time named is one that holds."""
    if not 0 < reach < math.inf:
        return f"{reach:g}"
    unit = 10.0 ** (math.floor(math.log10(reach)) - 2)
    return f"{math.floor(reach / unit) * unit:.3g}"
