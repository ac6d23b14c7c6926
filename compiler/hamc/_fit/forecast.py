"""A fitted model's curves past the last row of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._base.clock import Clock
from .._base.errors import ComputationError, InputError
from .._data.dates import DAY, numbered_period
from .._data.measurements import Measurements
from .._files.reading import StrPath
from .._files.writing import write_text
from .._output.latex import as_latex, displayed
from .._output.records import as_csv
from .._output.report import Note, ResultTable, Row
from .._output.text import as_text
from .._runtime.library import Array
from . import plots
from .bands import Band, BandFinder, find_band
from .noise import Part
from .problem import Targets
from .profiles import Estimate
from .study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 10_000
ASSUMPTION = Note(
    "the bands assume that the model is right and does not change. Check with --backtest N."
)


@dataclass(frozen=True)
class Forecast:
    """The curves of a fitted model after the last row of the data, at the times `t`."""

    t: Array
    #: The dates of the times, such as "2021-03-01", if the data or the model has dates.
    dates: list[str] | None
    bands: dict[str, Band] = field(repr=False)
    level: float
    _study: Study = field(repr=False)
    _estimate: Estimate = field(repr=False)
    _find: BandFinder | None = field(default=None, repr=False)

    def __getitem__(self, name: str) -> Band:
        """Returns the arrays `estimate`, `low`, `high`, `new_low` and `new_high` of one name.

        `low` and `high` enclose the curve. `new_low` and `new_high` enclose a new observation.

        >>> fit.forecast(2)["I"].high
        array([21.186, 14.538])
        """
        return self.bands[name]

    def save(self, path: StrPath) -> None:
        """Writes the table of the forecast as CSV.

        >>> fit.forecast(2).save("forecast.csv")
        """
        write_text(path, as_csv(forecast_table(self)))

    def plot(self, path: StrPath | None = None) -> Figure:
        """Draws the data, and the curves with their bands from the start to the forecast's end.

        >>> figure = fit.forecast(2).plot("forecast.png")
        """
        ahead = self.t - self._estimate.lead
        find = self._find or partial(find_band, self._estimate)
        return plots.forecast(
            self._study, self._estimate, ahead, self.bands, find, self.level, path
        )

    def __str__(self) -> str:
        return as_text([forecast_table(self), ASSUMPTION])

    def _repr_latex_(self) -> str:
        return displayed(as_latex([forecast_table(self), ASSUMPTION]))


def forecast_table(forecast: Forecast) -> ResultTable:
    rows: list[Row] = []
    for name, band in forecast.bands.items():
        for index, (t, *values) in enumerate(np.transpose([forecast.t, *band]).tolist()):
            date = [forecast.dates[index]] if forecast.dates else []
            rows.append([*date, t, name, *(None if math.isnan(x) else x for x in values)])
    return ResultTable([*["date"] * bool(forecast.dates), "t", "output", *Band._fields], rows, 6)


def make_forecast(
    study: Study, estimate: Estimate, horizon: float, level: float, find: BandFinder
) -> Forecast:
    clock, noise = study.observations.clock, estimate.uncertainty.noise
    t, before = _rows_ahead(study, horizon * (clock.day if study.observations.has_dates else 1))
    curves: dict[str, tuple[Targets, Part | None]] = {
        one.label: (study.targets(column, t, before), study.law_ahead(noise, column))
        for column, one in enumerate(study.observed)
    }
    bands, x = {}, estimate.optimum.x
    for name, source in study.shown.items():
        if name not in curves and estimate.problem.varies(source, x):
            curves[name] = Targets.of(source, t), None
    for name, (targets, part) in curves.items():
        for time in t[np.isnan(estimate.problem.of(targets).mean(x))] + estimate.lead:
            raise ComputationError(f"{name} has no value at t = {time:g}. Forecast less far.")
        bands[name] = find(name, targets, part, level)
    dates = list(map(clock.date, t.tolist())) if clock.is_dated else None
    return Forecast(t + estimate.lead, dates, bands, level, study, estimate, find)


def _rows_ahead(study: Study, horizon: float) -> tuple[Array, Array]:
    """Times, with those at which their periods open. They go on as the data's rows went."""
    observations, clock = study.observations, study.observations.clock
    pairs = zip(observations.series, study.observed, strict=True)
    changes = [series for series, one in pairs if one.sign]
    series, last = (changes or observations.series)[0], max(s.t[-1] for s in observations.series)
    step = _usual_period(series, horizon)
    if observations.has_dates and not changes and not observations.has_periods:
        step = min(step, clock.day)
    count = math.ceil(horizon / step * (1 - 1e-9))
    if count > _MOST_ROWS:
        raise InputError(f"that forecast passes the limit of {_MOST_ROWS:,} rows. Make it shorter.")
    t = last + step * np.arange(count + 1)
    is_monthly = observations.has_dates and 27.9 < step / clock.day < 31.1
    if is_monthly and (clock.moment(last) + DAY).day == 1:
        t = _month_ends(clock, last, max(1, round(horizon / clock.day / 30.44)))
    return t[1:], t[:-1]


def _usual_period(series: Measurements, otherwise: float) -> float:
    lengths = np.sort((series.t - series.before)[np.isfinite(series.before)])
    return float(lengths[(len(lengths) - 1) // 2]) if len(lengths) else otherwise


def _month_ends(clock: Clock, last: float, count: int) -> Array:
    end = clock.moment(last)
    months = (divmod(12 * end.year + end.month - 1 + ahead, 12) for ahead in range(count + 1))
    periods = filter(None, (numbered_period(year, month + 1, "month") for year, month in months))
    return np.array([last + clock.day * (period.end - end).days for period in periods])
