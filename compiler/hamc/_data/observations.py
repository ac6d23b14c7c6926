"""Turns a table into what is observed, at the model's times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.clock import Clock, moved
from .._base.errors import InputError, warn
from .._files.reading import StrPath
from . import doubts, layouts
from .calendars import scale_of, with_model_clock
from .dates import looks_dated
from .gaps import doubt_absent_zeros, with_zeros
from .headers import plain_heading
from .measurements import Measurements, fall_of, looks_cumulative
from .numbers import Array, is_missing, looks_numeric, read_numbers
from .reading import Reading
from .table import Table, listed
from .times import Times, from_dates, from_numbers, holds_numbers

_UNDATED = Clock(0.0, None, None)


class Request(NamedTuple):
    column: str
    is_change: bool = False  # it is matched with the model's change over each row's period
    is_differenced: bool = False  # it is cumulative, and its increases are wanted


@dataclass(frozen=True)
class Observations:
    table: Table
    series: list[Measurements]  # one for each request
    rows: NDArray[np.intp]  # of the table, within the window, with a value or not
    t: Array  # the model's time at each of those
    extras: dict[str, Array]  # other columns of numbers, by row of the table
    clock: Clock
    scale: float  # the model's time in a day, or in 1 of the data's numbers
    has_periods: bool  # whether the rows are weeks, months or of a stated length
    fits_origin: bool
    has_plain_times: bool = False  # the rows have numbers, though the model may have a calendar
    test_from: float = math.inf  # the model's time from which rows are held out

    @property
    def has_dates(self) -> bool:
        return self.clock.is_dated and not self.has_plain_times

    def by_column(self, flat: NDArray[Any]) -> list[NDArray[Any]]:
        """The parts of an array that has one entry for each value, one series after another."""
        ends = accumulate((len(one.t) for one in self.series), initial=0)
        return [flat[first:last] for first, last in pairwise(ends)]


def read_observations(
    data: Any,
    requests: Sequence[Request],
    reading: Reading,
    extras: Sequence[str] = (),
    own: Clock = _UNDATED,
) -> Observations:
    """`own` is the model's clock. If the origin is to be fitted, it is put at the first row."""
    names = [*(request.column for request in requests), *extras]
    table = layouts.long_table(data, names, reading)
    columns = list(map(table.find, names))
    clocks = layouts.time_columns(table, reading.time, columns)
    table = _timed_rows(table, clocks, columns[: len(requests)])
    times, numbers = _read(table, clocks, columns, reading)
    heading, start = table.header[clocks[0]], own.start
    reading, shared = with_model_clock(reading, own, times, heading)
    used, has_changes = [*clocks, *columns], any(request.is_change for request in requests)
    if reading.repeats is None:
        layouts.doubt_pooling(table, times.end.tolist(), used, has_changes)
    else:
        doubts.doubt_totals(table, used, times.end, numbers[: len(requests)])
    if reading.repeats == "sum" and extras and len(set(times.end.tolist())) < len(table):
        warn(
            f"{table.label}: --repeats sum takes {listed(list(map(repr, extras)))} from the first "
            "row of each time, and does not use the other rows. Write the value for the sum there."
        )
    if reading.missing:
        if extras or any(request.is_differenced for request in requests):
            raise InputError(
                "--missing zero cannot fill in a running total, or a column of weights or "
                "variances. Add the rows to the file, or leave out --missing."
            )
        table, times, numbers = with_zeros(table, times, numbers, reading)
    elif looks_numeric(reading.period) and reading.period is not None and not has_changes:
        warn(f"no increase is observed, so --period {reading.period} does not affect the fit.")
    series = [
        _series(table, times, clocks, column, values, request, reading)
        for request, column, values in zip(requests, columns, numbers, strict=False)
    ]
    scale = scale_of(times, heading, reading.unit)
    zero = _zero(table, times, series, requests, reading, start, scale)
    origin = moved(times.reference, zero) if times.reference else zero
    is_shifted = times.reference or reading.origin is not None
    unit = reading.unit or ("days" if times.reference else None)
    clock = shared or Clock(start, origin if is_shifted else None, unit)
    for index, (one, request) in enumerate(zip(series, requests, strict=True)):
        t, before = (start + scale * (values - zero) for values in (one.t, one.before))
        one = replace(one, t=t, before=before)
        series[index] = (
            one if reading.fits_origin else _from_start(table, clocks, one, request, clock)
        )
    others = dict(zip(extras, numbers[len(requests) :], strict=True))
    rows, has_periods = _rows_within(times, reading), times.before is not None
    t = start + scale * (times.end[rows] - zero)
    is_plain, split = times.reference is None, math.inf
    if reading.test_from is not None:
        opens = times.opening(reading.test_from, "--test-from", reading.date_order)
        split = start + scale * (opens - zero)
    return Observations(
        table,
        series,
        rows,
        t,
        others,
        clock,
        scale,
        has_periods,
        reading.fits_origin,
        is_plain,
        split,
    )


def read_column(path: StrPath, name: str) -> tuple[Array, Array, datetime | None]:
    """The times and values of a table in a model, and the date from which the times count days."""
    reading = Reading()
    table = layouts.long_table(path, [name], reading)
    columns = [table.find(name)]
    clocks = layouts.time_columns(table, None, columns)
    table = _timed_rows(table, clocks, columns)
    times, (values,) = _read(table, clocks, columns, reading)
    is_given = ~np.isnan(values)
    if not is_given.any():
        raise InputError(f"{table.label}: the column {name!r} has no values.")
    if gaps := [table.line(row) for row in np.flatnonzero(~is_given).tolist()]:
        warn(f"{table.label}: {name!r} is missing, and left out, in {listed(gaps)}.")
    return times.end[is_given], values[is_given], times.reference


def _timed_rows(table: Table, clocks: list[int], observed: list[int]) -> Table:
    """Without the rows that have neither a time nor anything observed."""
    cells = table.columns[clocks[0]]
    is_plain = isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu" and len(clocks) == 1
    if is_plain and not np.ma.is_masked(cells) and np.isfinite(cells).all():
        return table
    kept = []
    for row in range(len(table)):
        absent = [column for column in clocks if is_missing(table.columns[column][row])]
        if all(is_missing(table.columns[column][row]) for column in observed):
            kept += [row] * (not absent and (looks_numeric(cells[row]) or looks_dated(cells[row])))
        elif absent:
            place = table.place(row, absent[0])
            raise InputError(f"{place}: the time is missing. Fill it in, or remove the row.")
        else:
            kept.append(row)
    if not kept:
        raise InputError(f"{table.label}: the column {table.header[observed[0]]!r} has no values.")
    return table if len(kept) == len(table) else table.select(kept)


def _read(
    table: Table, clocks: list[int], columns: list[int], reading: Reading
) -> tuple[Times, list[Array]]:
    if holds_numbers(table, clocks, reading):
        t, *numbers = read_numbers(table, [*clocks, *columns], reading.decimal)
        return from_numbers(table, clocks[0], t, reading), numbers
    numbers = read_numbers(table, columns, reading.decimal)
    try:
        times = from_dates(table, clocks, reading)
    except OverflowError:
        raise InputError(f"{table.label}: a date is off the calendar. Check the years.") from None
    doubts.doubt_stray_date(table, clocks[0], times.end)
    return times, numbers


def _series(
    table: Table,
    times: Times,
    clocks: list[int],
    column: int,
    values: Array,
    request: Request,
    reading: Reading,
) -> Measurements:
    """One column's usable values within the window, at the data's own times."""
    heading, rows = table.header[column], np.argsort(times.end, kind="stable")
    before = _row_before(times.end) if times.before is None else times.before
    series = Measurements(column, rows, times.end[rows], before[rows], values[rows])
    first, last = times.window(reading)
    is_inside = (first <= series.t) & (series.t <= last)
    if not is_inside.any():
        raise InputError(f"{table.label}: no row lies between --from and --until. Widen them.")
    if np.isnan(series.values[is_inside]).all():
        raise InputError(f"{table.label}: the column {heading!r} has no values.")
    if gaps := sorted(series.rows[is_inside & np.isnan(series.values)].tolist()):
        places = [table.headings[row] if table.headings else table.line(row) for row in gaps]
        warn(f"{table.label}: {heading!r} is missing, and left out, in {listed(places)}.")
    if reading.negative is None:
        doubts.doubt_marks(table, column, values)
    if reading.repeats == "sum":
        series = series.summed() if reading.missing else _summed(table, series)
    series = series.only(~np.isnan(series.values))
    if request.is_change or request.is_differenced:
        _check_changes(table, series.only(series.t <= last), request)
    if request.is_differenced:
        series = series.increases()
    series = series.only((first <= series.t) & (series.t <= last))
    if request.is_change and not request.is_differenced and times.before is None:
        _doubt_periods(table, clocks[0], series, times)
    elif request.is_change and not request.is_differenced:
        doubt_absent_zeros(table, series)
    if reading.negative == "merge" and not request.is_change:
        raise InputError("--negative merge is for increases. Give --negative drop or zero.")
    series = series.corrected(reading.negative) if reading.negative else series
    if not len(series.t):
        raise InputError(f"{table.label}: no value of the column {heading!r} is left to fit.")
    return series


def _rows_within(times: Times, reading: Reading) -> NDArray[np.intp]:
    """Of rows that are added up, the first stands for all."""
    (first, last), rows = times.window(reading), np.arange(len(times.end))
    if reading.repeats == "sum":
        rows = np.sort(np.unique(times.end, return_index=True)[1])
    return rows[(first <= times.end[rows]) & (times.end[rows] <= last)]


def _row_before(t: Array) -> Array:
    """Each row's preceding time. The first row is taken to cover as long as the second."""
    distinct, places = np.unique(t, return_inverse=True)
    first = 2 * distinct[0] - distinct[1] if len(distinct) > 1 else -math.inf
    return np.append(first, distinct[:-1])[places]


def _summed(table: Table, series: Measurements) -> Measurements:
    """A time that lacks one of its parts has no sum."""
    counts = np.unique(series.t, return_counts=True)[1]
    summed = series.summed()
    if counts.min() < counts.max():
        warn(
            f"{table.place(summed.rows[counts.argmin()])}: the sum at this time has "
            f"{counts.min()} rows, and others have {counts.max()}. Is a row missing?"
        )
    return summed


def _check_changes(table: Table, series: Measurements, request: Request) -> None:
    heading = table.header[series.column]
    for row in series.rows[1:][np.diff(series.t) == 0]:
        raise InputError(
            f"{table.place(row)}: this time is there twice, so it has no increase. "
            "Choose rows with --where, or add them up with --repeats sum."
        )
    if request.is_differenced and len(series.t) and fall_of(series.values) > 0.5:
        warn(
            f"{table.label}: {heading!r} falls by more than half, so it is no running total. "
            f"If it holds new counts, observe {heading} in place of increase({heading})."
        )
    if not request.is_differenced and looks_cumulative(series.values, heading):
        warn(
            f"{table.label}: {heading!r} looks cumulative, but is matched with an increase. "
            f"If it is a running total, observe increase({heading}) in place of {heading}."
        )


def _doubt_periods(table: Table, clock: int, series: Measurements, times: Times) -> None:
    """Without --period, a row covers the time since the row before. Say where that is unlikely."""
    lengths = series.t - series.before
    if len(lengths) < 3:
        return
    if times.reference and lengths.min() >= 28:
        days = {moved(times.reference, t).day for t in series.t.tolist()}
        if days == {1}:
            raise table.error(
                series.rows[0],
                clock,
                "may stand for the month that it begins or the one before. Give --period month "
                "for the first, or date each row by its last day.",
            )
        if min(days) >= 28:
            return
    usual = float(np.median(lengths))
    heading = plain_heading(table.header[clock])
    if usual > 1 and any(word in heading for word in ("start", "begin", "commenc", "weekof")):
        raise InputError(
            f"{table.label}: {table.header[clock]!r} seems to be where each period begins. "
            f"Give --period next:{usual:g} if so, and --period {usual:g} if it is the end."
        )
    is_usual = np.isclose(lengths, usual, rtol=0.05)
    if is_usual.mean() > 0.6 and lengths.max() > 1.5 * usual:
        warn(
            f"{table.place(series.rows[lengths.argmax()])}: this row is taken to cover "
            f"{lengths.max():g} since the row before, where most cover {usual:g}. "
            "If the absent rows had a count of 0, give --missing zero. "
            f"If their counts are unknown, give --period {usual:g}."
        )


def _zero(
    table: Table,
    times: Times,
    series: list[Measurements],
    requests: Sequence[Request],
    reading: Reading,
    start: float,
    scale: float,
) -> float:
    """The data's time at which the model starts."""
    first, last = min(one.t[0] for one in series), max(one.t[-1] for one in series)
    if reading.fits_origin:
        return float(first)
    if reading.origin is not None:
        return times.read(reading.origin, "the origin", reading.date_order)
    if times.reference and start:
        raise InputError(
            f"{table.label} has dates, and the model starts at t = {start:g}. Give the date of "
            "that start with --origin, and the model's unit with --time-unit."
        )
    if times.reference:
        opens = [one.before[0] for one, r in zip(series, requests, strict=True) if r.is_change]
        return float(min([first, *filter(math.isfinite, opens)]))
    lead = first - start / scale
    if lead > max(100, 3 * (last - first)):
        warn(
            f"{table.label}: the times begin at {first:g}, the model at {start:g}. If the model "
            f"starts with the data, give --origin {first:g}. "
            f"If not, confirm with --origin {start:g}."
        )
    return start / scale


def _from_start(
    table: Table, clocks: list[int], series: Measurements, request: Request, clock: Clock
) -> Measurements:
    if series.t[0] < clock.start:
        raise table.error(
            series.rows[0],
            clocks[-1],
            f"is before the model's start ({clock.origin_text or f'{clock.start:g}'}). "
            "Set --origin, or leave such rows out with --from.",
        )
    if request.is_change and series.t[0] == clock.start:
        if len(series.t) == 1:
            raise table.error(series.rows[0], clocks[-1], "is the start, so it has no increase.")
        warn(
            f"{table.place(series.rows[0])}: at t = {clock.start:g} there is no increase yet, "
            "so it is left out."
        )
        return series.only(slice(1, None))
    return series
