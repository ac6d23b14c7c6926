"""How far a series holds, measured against the solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ComputationError
from .integrator import Accuracy
from .library import Array
from .series_form import Setting
from .series_kernel import Kernel
from .solver import Solver

_DECADES = 9  # searched below the latest time
_NEAREST, _FARTHEST = 1e-30, 1e30  # a reach beyond these is 0, or infinite
_SOONEST = 1e-100  # stands for all times before it, which the solver cannot tell from 0
_UNDERFLOW = 1e-290  # an error below it is none, since doubles lose their digits there
_LOOKS = 1, math.sqrt(0.5), 0.5  # the shares of t that give a size; no period fits them all
_SCREENED_SETS, _SCREENED_VALUES = 512, 1 << 20  # the most that are compared at once
_MEASURED = 4


class Comparison(NamedTuple):
    """A series holds at t if each state's error is under atol + rtol * its size over [t/2, t].

    That size follows a decay, yet does not vanish where a state crosses 0. Times, and
    the reaches found, count from the model's start.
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
        lowest = max(min(latest * 10.0**-_DECADES, earliest / 100), _SOONEST)
        spread = np.geomspace(lowest, max(latest, lowest), 200), np.linspace(0, latest, 257)[1:]
        grid = np.unique(np.concatenate([*spread, [earliest]]))
        holds, start = self._holds(grid), int(np.searchsorted(grid, earliest))
        if holds[start:].all():
            return math.inf
        end = start + int(holds[start:].argmin()) if holds[start] else int(holds.argmin())
        if end == 0:
            return min(self.reach(lowest), lowest) if lowest > _NEAREST else 0.0
        return boundary(self._holds, grid[end - 1], grid[end], parts=256, rounds=1)

    def first_failure(self, times: Array) -> float:
        """The earliest of these very times at which it fails, if any."""
        times = np.unique(times[times > 0])
        size = max(_SCREENED_VALUES // len(self.setting.hbar), 1)
        for part in np.split(times, range(size, len(times), size)):
            if not (holds := self._holds(part)).all():
                return float(part[holds.argmin()])
        return math.inf

    def whole_reach(self) -> float:
        latest = 1.0
        while (reach := self.reach(latest)) == math.inf and latest < _FARTHEST:
            latest *= 100
        return reach

    def least_reach(self, times: Array, doubt: Array) -> tuple[float, int]:
        """Of a batch, with the set that has it: the least among the first few found to fail.

        It is infinite only if every doubtful set holds at all of these times.
        """
        earliest, latest = time_range(times)
        times = np.union1d(times[times > 0], np.linspace(earliest, latest, 4))
        size = min(
            max(_SCREENED_VALUES // (len(times) * len(self.setting.hbar)), 1), _SCREENED_SETS
        )
        suspects = _suspects(doubt)
        for first in range(0, len(suspects), size):
            reaches = (
                (self._reach_of(index, failure, earliest), index)
                for index, failure in self._failures(suspects[first : first + size], times)
            )
            if found := list(islice((pair for pair in reaches if pair[0] < math.inf), _MEASURED)):
                return min(found)
        return math.inf, 0

    def _failures(self, sets: NDArray[np.intp], times: Array) -> list[tuple[int, float]]:
        """Those of the sets that fail, each with the first such time; the soonest come first."""
        try:
            excess = self._replace(setting=self.setting.some(sets))._excess(times)
        except ComputationError:  # one of them has no series at all
            return [(index, float(times[-1])) for index in sets.tolist()]
        first = (excess > 1).argmax(axis=1)
        worst = excess[np.arange(len(sets)), first]
        ranks = np.lexsort((-worst, first))
        return [(int(sets[n]), float(times[first[n]])) for n in ranks[worst[ranks] > 1]]

    def _reach_of(self, index: int, latest: float, earliest: float) -> float:
        try:
            return self._replace(setting=self.setting.single(index)).reach(latest, earliest)
        except ComputationError:
            return 0.0

    def _holds(self, times: Array) -> NDArray[np.bool_]:
        return self._excess(times) <= 1

    def _excess(self, times: Array) -> Array:
        """At each time, the worst state's error over what is allowed; infinite for NaN."""
        times = np.maximum(times, _SOONEST)
        start = self.solver.signature.start
        truth = self._truth(start + np.outer(_LOOKS, times).ravel())
        truth = truth.reshape(*truth.shape[:-1], len(_LOOKS), len(times))
        allowed = max(self.atol, _UNDERFLOW) + self.setting.rtol * np.abs(truth).max(axis=-2)
        with np.errstate(all="ignore"):
            excess = np.abs(self._series(start + times) - truth[..., 0, :]) / allowed
        return np.asarray(np.nan_to_num(excess, nan=np.inf).max(axis=-2))

    def _truth(self, times: Array) -> Array:
        """Tight whatever the rtol, since an unstable state amplifies the solver's errors too."""
        rtol = 1e-12 if self.setting.rtol > 1e-8 else 1e-13
        return self.solver.truth(times, self.setting.binding, Accuracy(rtol, 0.0))

    def _series(self, times: Array) -> Array:
        unchecked = self.setting._replace(rtol=0.0)
        return self.kernel.tabulate(self.kernel.library.series_values, times, unchecked, 1).y


def _suspects(doubt: Array) -> NDArray[np.intp]:
    """The doubtful sets. The most doubtful lead, then a spread, since a high doubt may be false."""
    suspects = np.flatnonzero(doubt > 1)
    suspects = suspects[np.argsort(-doubt[suspects], kind="stable")]
    rank, half = np.arange(len(suspects)), _SCREENED_SETS // 2
    leads = (rank < half) | (rank % (len(suspects) // half + 1) == 0)
    return np.concatenate([suspects[leads], suspects[~leads]])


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
