"""A forecast's record: refits at earlier origins, scored by the rows that came after each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import bdtr, stdtrit

from .._base.errors import ComputationError, InputError, collected_warnings, warn
from .._base.progress import progress_bar
from .._files.reading import StrPath
from .._output.latex import as_latex, displayed
from .._output.report import Note, ResultTable, Section
from .._output.text import as_text
from .._runtime.library import Array
from . import plots
from .bands import find_band, new_quantiles
from .profiles import Estimate
from .scores import SHARES, interval_scores
from .search import find_estimate
from .study import Inquiry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_ROWS = 4  # ahead, if no length is given
_SPARE_ROWS = 2  # beyond one for each parameter, before the first origin
_LEAST_SHARE = 1 / 3  # of the rows, that the first origin keeps if there is room
_POOR, _CHANCE = 0.9, 0.01  # a coverage under this share of the level, and so unlikely, is told


class Trials(NamedTuple):
    """One column's forecasts, with an element for each origin and later row."""

    origin: Array
    t: Array
    rows_ahead: Array
    data: Array
    estimate: Array
    new_low: Array
    new_high: Array
    wis: Array
    naive_low: Array
    naive_high: Array
    naive_wis: Array


class Skill(NamedTuple):
    output: str
    horizon: float | str  # the time past the origin, or "all"
    n: int
    coverage: float
    wis: float
    naive_coverage: float
    naive_wis: float


@dataclass(frozen=True)
class Backtest:
    """`scores` has the rows of the printed table, and `trials` the forecasts by observed name."""

    origins: Array
    scores: list[Skill] = field(repr=False)
    trials: dict[str, Trials] = field(repr=False)
    level: float
    _inquiry: Inquiry = field(repr=False)
    _estimate: Estimate = field(repr=False)

    def plot(self, path: StrPath | None = None) -> Figure:
        """Draws the forecasts against the data, and their scores against the time ahead.

        >>> figure = fit.backtest(2).plot("backtest.png")
        """
        study, trials = self._inquiry.study, [one._asdict() for one in self.trials.values()]
        scores = [
            np.array([row[1:] for row in self.scores if row.output == name][:-1])
            for name in self.trials
        ]
        return plots.backtest(study, self._estimate, trials, scores, self.level, path)

    def __str__(self) -> str:
        return as_text(backtest_section(self.scores, self.level))

    def _repr_latex_(self) -> str:
        return displayed(as_latex(backtest_section(self.scores, self.level)))


def backtest_section(rows: list[Skill], level: float) -> Section:
    note = (
        f"coverage is the share of later data within the {100 * level:g} % band. "
        "A lower weighted interval score (wis) is better."
    )
    return [ResultTable(Skill._fields, rows, 4, (0,)), Note(note)]


def run_backtest(
    inquiry: Inquiry, estimate: Estimate, count: int, horizon: float | None, level: float
) -> Backtest:
    """Each refit starts from the user's values, since the estimates have seen the later rows."""
    times = np.unique(inquiry.problem.targets.t)
    step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    ahead = _USUAL_ROWS if horizon is None else math.ceil(min(horizon / step, 1e9) * (1 - 1e-9))
    places = _origins(inquiry, times, count, ahead)
    quiet, parts = inquiry._replace(effort=inquiry.effort._replace(progress=False)), []
    with progress_bar(count, "origins", inquiry.effort.progress) as bar:
        for place in places:
            with collected_warnings() as doubts:
                parts.append(list(_trials(quiet, times[place : place + ahead + 1], level)))
            for message, _ in doubts[:1]:
                warn(f"in the backtest from t = {times[place]:g}, {message}")
            bar.update()
    lead, trials = estimate.lead, {}
    for one, columns in zip(inquiry.study.observed, zip(*parts, strict=True), strict=True):
        joined = Trials(*map(np.concatenate, zip(*columns, strict=True)))
        trials[one.label] = joined._replace(origin=joined.origin + lead, t=joined.t + lead)
    scores = [row for name, one in trials.items() for row in _skills(name, one)]
    for row in (row for row in scores if row.horizon == "all" and row.coverage < _POOR * level):
        if bdtr(round(row.coverage * row.n), row.n, level) < _CHANCE:
            warn(
                f"in the backtest, the {100 * level:g} % band of {row.output} held only "
                f"{100 * row.coverage:.0f} % of the later data. Do not rely on the forecast."
            )
    return Backtest(times[places] + lead, scores, trials, level, inquiry, estimate)


def _origins(inquiry: Inquiry, times: Array, count: int, ahead: int) -> range:
    """Places among the times. Each has all its later rows, and they overlap as little as can be."""
    series, needed = inquiry.study.observations.series, len(inquiry.space.start) + _SPARE_ROWS
    enough = max(one.t[min(needed, len(one.t)) - 1] for one in series)
    first, last = int(np.searchsorted(times, enough)), len(times) - 1 - ahead
    if last - first + 1 < count:
        raise InputError(
            f"the data have room for {max(last - first + 1, 0)} origins of a backtest, not for "
            f"{count}. Each origin needs {needed} rows to fit and {ahead} later rows to score. "
            "Ask for fewer origins, or for a shorter forecast."
        )
    room = last - max(first, int(_LEAST_SHARE * len(times)))
    gap = max(1, min(ahead, room // max(count - 1, 1)))
    return range(last - gap * (count - 1), last + 1, gap)


def _trials(inquiry: Inquiry, times: Array, level: float) -> Iterator[Trials]:
    """For each column, from the first of these times to the others."""
    origin, past = times[0], inquiry.until(times[0])
    if (estimate := find_estimate(past)) is None:
        raise ComputationError(f"the backtest from t = {origin:g} fails at every start.")
    if not estimate.converged:
        warn("the fit did not converge.")
    shares = np.array([(1 - level) / 2, (1 + level) / 2, *SHARES])
    for column, series in enumerate(inquiry.study.observations.series):
        later = series.only((origin < series.t) & (series.t <= times[-1]))
        if not len(later.t):
            yield Trials._make([later.t] * len(Trials._fields))
            continue
        targets = past.study.targets(column, later.t, later.before)
        band = find_band(estimate, past.study.observed[column].label, targets, None, level)
        part = past.study.law_ahead(estimate.uncertainty.noise, column)
        model = new_quantiles(estimate, targets, band, part, level, shares)
        known = series.only(series.t <= origin)
        naive = _random_walk(known.t, known.values, later.t, shares)
        yield Trials(
            np.full(len(later.t), origin),
            later.t,
            np.searchsorted(times, later.t).astype(float),
            later.values,
            band.estimate,
            *(
                part
                for found in (model, naive)
                for part in (found[:, 0], found[:, 1], interval_scores(later.values, found[:, 2:]))
            ),
        )


def _random_walk(t: Array, values: Array, later: Array, shares: Array) -> Array:
    """The naive forecast's quantiles: the last value, with steps like those so far."""
    variance = np.sum(np.diff(values) ** 2) / (np.ptp(t) or 1)
    deviations = np.sqrt(variance * (later - t[-1]))
    quantiles = values[-1] + np.outer(deviations, stdtrit(max(len(t) - 1, 1), shares))
    return np.asarray(np.maximum(quantiles, 0 if values.min() >= 0 else -math.inf))


def _skills(name: str, trials: Trials) -> Iterator[Skill]:
    def skill(horizon: float | str, one: Trials) -> Skill:
        held = (one.new_low <= one.data) & (one.data <= one.new_high)
        naive = (one.naive_low <= one.data) & (one.data <= one.naive_high)
        means = (float(np.mean(column)) for column in (held, one.wis, naive, one.naive_wis))
        return Skill(name, horizon, len(one.t), *means)

    for rows in np.unique(trials.rows_ahead):
        chosen = Trials._make(column[trials.rows_ahead == rows] for column in trials)
        yield skill(float(np.median(chosen.t - chosen.origin)), chosen)
    if len(trials.t):
        yield skill("all", trials)
