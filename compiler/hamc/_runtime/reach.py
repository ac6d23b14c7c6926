"""How far a series holds, measured against the solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import ComputationError
from .library import Array
from .series_kernel import Kernel
from .series_options import Setting
from .solver import Solver

_DECADES = 9  # searched below the latest time
_FARTHEST = 1e12
_SCREENED = 250
_MEASURED = 4


class Comparison(NamedTuple):
    """A series holds at t if each state's error is under atol + rtol * its size over [t/2, t].

    That size follows a decay, yet does not vanish where a state crosses 0.
    """

    kernel: Kernel
    solver: Solver
    setting: Setting
    atol: float = 0.0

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
            return min(self.reach(lowest), lowest) if lowest > 1e-12 else 0.0
        return boundary(self._holds, grid[end - 1], grid[end], parts=256, rounds=1)

    def whole_reach(self) -> float:
        latest = 1.0
        while (reach := self.reach(latest)) == math.inf and latest < _FARTHEST:
            latest *= 100
        return reach

    def least_reach(self, latest: float, earliest: float, doubt: Array) -> tuple[float, int]:
        """Of a batch, with the set that has it. The doubtful sets are screened at a few times."""
        suspects = np.flatnonzero(doubt > 1)
        suspects = suspects[np.argsort(-doubt[suspects], kind="stable")]
        # The most doubtful, and a spread of the others: a state near 0 raises a false doubt.
        spread = suspects[_SCREENED :: max(1, len(suspects) // _SCREENED)]
        screened = np.concatenate([suspects[:_SCREENED], spread])
        batch = self._replace(setting=self.setting.some(screened))
        excess = batch._excess(np.linspace(earliest, latest, 4)).max(axis=1)
        found = []
        for index in screened[np.argsort(-excess, kind="stable")[:_MEASURED]].tolist():
            try:
                single = self._replace(setting=self.setting.single(index))
                found.append((single.reach(latest, earliest), index))
            except ComputationError:  # this set has no series at all
                found.append((0.0, index))
        return min(found)

    def _holds(self, times: Array) -> NDArray[np.bool_]:
        return self._excess(times) <= 1

    def _excess(self, times: Array) -> Array:
        """At each time, the worst state's error over what is allowed; infinite for NaN."""
        rtol, start = self.setting.rtol, np.nan_to_num(np.abs(self._series(np.zeros(1))))
        floor = 1e-10 * float(start[start > 0].min() if start.any() else 1e-4)
        demand = rtol or self.atol / max(float(start.max()), self.atol)
        looks = np.concatenate([times, 0.75 * times, 0.5 * times])
        tolerances = min(max(1e-4 * demand, 1e-13), 1e-8), 1e-3 * floor
        truth = self.solver._truth(looks, self.setting.binding, *tolerances)
        truth = truth.reshape(*truth.shape[:-1], 3, len(times))
        allowed = max(self.atol, floor * min(1, 1e4 * demand)) + rtol * np.abs(truth).max(axis=-2)
        with np.errstate(all="ignore"):
            excess = np.abs(self._series(times) - truth[..., 0, :]) / allowed
        return np.asarray(np.nan_to_num(excess, nan=np.inf).max(axis=-2))

    def _series(self, times: Array) -> Array:
        unchecked = self.setting._replace(rtol=0.0)
        return self.kernel.tabulate(self.kernel.library.series_values, times, unchecked, 1)[0]


def boundary(
    holds: Callable[[Array], NDArray[Any]],
    inside: float,
    outside: float,
    parts: int = 64,
    rounds: int = 6,
) -> float:
    """The last point at which `holds` is true on the way from `inside` to `outside`."""
    for _ in range(rounds):
        points = np.linspace(inside, outside, parts + 1)
        first = int(np.append(holds(points[1:-1]), False).argmin())
        inside, outside = points[first], points[first + 1]
    return float(inside)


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
