"""Peaks and integrals from the start up to each time, to the solver's tolerance.

The time is cut into panels, and one solve gives a whole batch's values at their Chebyshev points.
A panel whose polynomial has not converged is cut again, as in Trefethen's Chebfun. The integrals
and the maxima are then those of the polynomials. The peak of a state mostly needs no panels, since
the solver finds it on its own steps.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from .._runtime.library import Array

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Sample = Callable[[Indices, Array], Array]  # from some sets and times to (sets, times)

_DEGREE = 24  # with 16, the usual epidemic needs a second solve
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE)).T
_TO_SLOPES = _TO_SERIES @ chebyshev.chebval(_POINTS, chebyshev.chebder(np.eye(_DEGREE + 1)))
_WEIGHTS = _TO_SERIES @ chebyshev.chebval(1, chebyshev.chebint(np.eye(_DEGREE + 1), lbnd=-1))
_NARROWEST = 1e-13  # of the times' size: a panel that holds a jump is cut down to this
_EVEN_CUTS = np.linspace(0, 1, 9)
_GRADED_CUTS = np.append(0, 3.0 ** np.arange(-27, 1))  # for t^alpha at the start
_TOGETHER = 1 << 18  # values from one solve
_MOST_PANELS = 100_000  # for one set at one depth


class Totals(NamedTuple):
    """Each is (sets, times)."""

    peak: Array
    peak_time: Array
    integral: Array


class Scan:
    """Goes over the panels of one expression, and keeps what each adds to the rows after it."""

    def __init__(self, sample: Sample, times: Array, sets: int, start: float, rtol: float) -> None:
        """The times ascend."""
        self._sample, self._times, self._start = sample, times, start
        self._tolerance = max(10 * rtol, 1e-12)  # the solver's own error does not converge
        self._sizes = np.zeros(sets)
        self._whole = np.zeros((sets, len(times) + 1))  # of the panels that end before each row
        self._part = np.zeros((sets, len(times)))  # of the panel that holds each row
        self._candidates: list[tuple[Indices, Array, Array]] = []  # their sets, times and values
        self.is_resolved = True

    def adopt(self, values: Array, when: Array, at_rows: Array, is_doubted: Flags) -> Indices:
        """Takes the solver's records, by set and row. Returns the sets that still need panels."""
        is_lost = is_doubted | (np.isnan(when) & (values >= at_rows)).any(axis=1)
        sets, rows = np.nonzero((when <= self._times) & ~is_lost[:, np.newaxis])
        self._candidates.append((sets, when[sets, rows], values[sets, rows]))
        return np.flatnonzero(is_lost)

    def cover(self, sets: Indices, edges: Array) -> None:
        is_open = np.ones((len(sets), len(edges) - 1), bool)
        self._visit(sets, edges[:-1], edges[1:], is_open)

    def totals(self, at_rows: Array) -> Totals:
        """`at_rows` has the values at the times themselves."""
        times, shape = self._times, at_rows.shape
        sets, rows = np.indices(shape).reshape(2, -1)
        candidates = [(sets, times[rows], at_rows.ravel()), *self._candidates]
        sets, when, values = map(np.concatenate, zip(*candidates, strict=True))
        places, sizes = sets * len(times) + np.searchsorted(times, when), np.zeros(at_rows.size)
        np.maximum.at(sizes, places, np.nan_to_num(np.abs(values)))
        sizes = np.maximum.accumulate(sizes.reshape(shape), axis=1).ravel()[places]
        # Of values that are equal within the tolerance of their size so far, the earliest wins.
        lateness = (when - self._start) / (times[-1] - self._start or 1)
        scores = np.nan_to_num(values, nan=-np.inf) - self._tolerance * sizes * lateness
        best, winners = np.full(at_rows.size, -np.inf), np.zeros(at_rows.size, np.intp)
        np.maximum.at(best, places, scores)
        winning = np.flatnonzero(scores == best[places])
        winners[places[winning]] = winning
        is_record = best.reshape(shape) == np.maximum.accumulate(best.reshape(shape), axis=1)
        latest = np.maximum.accumulate(is_record * np.arange(len(times)), axis=1)
        chosen = np.take_along_axis(winners.reshape(shape), latest, axis=1)
        integral = self._whole[:, :-1].cumsum(axis=1) + self._part
        lost = np.where(np.isfinite(integral + at_rows), 0, np.nan)
        return Totals(values[chosen] + lost, when[chosen] + lost, integral)

    def _visit(self, sets: Indices, low: Array, high: Array, is_open: Flags) -> None:
        """`is_open` says which of these sets still need which of these panels."""
        rows, columns = is_open.any(axis=1), is_open.any(axis=0)
        sets, low, high = sets[rows], low[columns], high[columns]
        if not (is_open := is_open[np.ix_(rows, columns)]).size:
            return
        is_sparse = is_open.mean() < 1 / 8 and len(low) > 64  # each set has its own kinks
        if len(sets) > 1 and (is_sparse or is_open.size * _DEGREE > _TOGETHER):
            for half in np.array_split(np.arange(len(sets)), 2):
                self._visit(sets[half], low, high, is_open[half])
            return
        nodes = _between(low[:, np.newaxis], high[:, np.newaxis], (_POINTS + 1) / 2)
        values = self._sample(sets, nodes.ravel()).reshape(len(sets), *nodes.shape)
        sizes = np.fmax(self._sizes[sets], np.fmax.reduce(np.abs(values), axis=(1, 2)))
        self._sizes[sets] = sizes
        tails = np.abs(values @ _TO_SERIES[:, -3:]).max(axis=2)
        # At a kink the tail is far below the error, so a narrow panel must do better.
        is_narrow = high - low < 1e-4 * (self._times[-1] - self._start)
        allowed = np.where(is_narrow, max(self._tolerance / 100, 1e-12), self._tolerance)
        is_rough = is_open & (tails > np.outer(sizes, allowed))
        is_rough &= high - low > _NARROWEST * max(abs(self._start), abs(self._times[-1]))
        if is_rough.any(axis=0).sum() * len(_EVEN_CUTS) > _MOST_PANELS:
            self.is_resolved, is_rough[:] = False, False
        own, panels = np.nonzero(is_open & ~is_rough)
        self._add_integrals(sets[own], low[panels], high[panels], values[own, panels])
        self._add_maxima(sets[own], low[panels], high[panels], values[own, panels])
        if rough := np.flatnonzero(is_rough.any(axis=0)).tolist():
            shares = (_GRADED_CUTS if low[k] == self._start else _EVEN_CUTS for k in rough)
            cuts = [_between(low[k], high[k], one) for k, one in zip(rough, shares, strict=True)]
            parents = np.repeat(rough, [len(one) - 1 for one in cuts])
            low, high = (np.concatenate([one[end] for one in cuts]) for end in np.s_[:-1, 1:])
            self._visit(sets, low, high, is_rough[:, parents])

    def _add_integrals(self, sets: Indices, low: Array, high: Array, values: Array) -> None:
        half = (high - low) / 2
        first, past = np.searchsorted(self._times, low, "right"), np.searchsorted(self._times, high)
        np.add.at(self._whole, (sets, past), half * (values @ _WEIGHTS))
        counts = np.maximum(past - first, 0)  # of the rows within each panel
        own = np.repeat(np.arange(len(sets)), counts)
        rows = np.arange(len(own)) + (first + counts - counts.cumsum())[own]
        series = chebyshev.chebint((values[own] @ _TO_SERIES).T, lbnd=-1)
        x = (self._times[rows] - low[own]) / half[own] - 1
        self._part[sets[own], rows] = half[own] * chebyshev.chebval(x, series, tensor=False)

    def _add_maxima(self, sets: Indices, low: Array, high: Array, values: Array) -> None:
        """The ends of each panel, and by Newton's method each place where the slope turns down."""
        self._candidates += [(sets, low, values[:, 0]), (sets, high, values[:, -1])]
        slopes = values @ _TO_SLOPES
        is_turn = (slopes[:, :-1] > 0) & (slopes[:, 1:] <= 0)
        tails = np.abs(values @ _TO_SERIES[:, -3:]).max(axis=1, initial=0)
        is_smooth = tails <= self._tolerance * self._sizes[sets]  # over a jump, it overshoots
        own, k = np.nonzero(is_turn & is_smooth[:, np.newaxis])
        series = (values[own] @ _TO_SERIES).T
        slope, bend = chebyshev.chebder(series), chebyshev.chebder(series, 2)
        x = _between(_POINTS[k], _POINTS[k + 1], 1 / (1 - slopes[own, k + 1] / slopes[own, k]))
        for _ in range(4):
            step = chebyshev.chebval(x, slope, False) / chebyshev.chebval(x, bend, False)
            x = np.clip(x - np.nan_to_num(step), _POINTS[k], _POINTS[k + 1])
        when = _between(low[own], high[own], (x + 1) / 2)
        self._candidates.append(
            (sets[own], when, np.asarray(chebyshev.chebval(x, series, False), float))
        )


def _between(low: Array, high: Array, shares: Array) -> Array:
    """Exactly the ends for the shares 0 and 1."""
    return np.asarray(np.clip(low * (1 - shares) + high * shares, low, high))
