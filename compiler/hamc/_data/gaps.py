"""Periods that have no row. Many files of counts leave out the rows whose count is 0."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._base import limits
from .._base.errors import InputError, warn
from .measurements import Measurements
from .numbers import Array
from .reading import Reading
from .table import Table
from .times import Times


def with_zeros(
    table: Table, times: Times, numbers: list[Array], reading: Reading
) -> tuple[Table, Times, list[Array]]:
    """With 0 in each empty cell, and a row of zeros for each period that has no row."""
    first, last = times.window(reading)
    first = first if math.isfinite(first) else times.end.min()
    last = last if math.isfinite(last) else times.end.max()
    low, high = min(first, times.end.min()), max(last, times.end.max())
    if times.reference and times.calendar == "month":
        zero = np.datetime64(times.reference, "D")
        since, until = ((zero + int(days)).astype("M8[M]") for days in (low, high))
        edges = (np.arange(since, until + 2).astype("M8[D]") - zero).astype(float) - 1
    else:
        edges = _even_edges(table, times, low, high)
    places = np.interp(times.end, edges, np.arange(len(edges)))
    for row in np.flatnonzero(np.abs(places - places.round()) > 1e-3).tolist():
        raise InputError(
            f"{table.place(row)}: this time is not a whole number of periods from the first. "
            "Give --missing zero the length of a period, as with --period 1."
        )
    given = places.round().astype(int)
    absent = np.setdiff1d(np.flatnonzero((first - 1e-9 <= edges) & (edges <= last + 1e-9)), given)
    absent = absent[absent > 0]
    end, before = np.append(times.end, edges[absent]), edges[np.append(given, absent) - 1]
    return (
        table.select([*range(len(table)), *[int(times.end.argmin())] * len(absent)]),
        replace(times, end=end, before=before),
        [np.append(np.nan_to_num(values), np.zeros(len(absent))) for values in numbers],
    )


def _even_edges(table: Table, times: Times, low: float, high: float) -> Array:
    """Where the periods end, from the one before `low` to the one at `high`."""
    start = times.end.min()
    if times.before is not None:
        step = float(times.end[0] - times.before[0])
    else:
        step = float(min(np.diff(np.unique(times.end)), default=1))
        if step != 1:
            warn(
                f"{table.label}: a period is taken to be {step:g}, the shortest gap between rows. "
                f"Confirm with --period {step:g}, or give another length."
            )
    if (high - low) / step > limits.TABLE_KNOTS:
        raise InputError(
            f"--missing zero passes the limit of {limits.TABLE_KNOTS:,} periods. "
            "Check the times, or give a longer --period."
        )
    counts = np.arange(math.floor((low - start) / step) - 1, math.ceil((high - start) / step) + 1)
    return np.asarray(start + step * counts)


def doubt_absent_zeros(table: Table, series: Measurements) -> None:
    """Small counts that are never 0, with gaps between their periods, have lost their zeros."""
    gaps = np.flatnonzero(series.before[1:] > series.t[:-1] + 1e-9)
    if len(gaps) > 1 and series.values.min() == 1:
        warn(
            f"{table.place(series.rows[gaps[0] + 1])}: the period before this row has no count, "
            "and no count is 0. If the absent counts are 0, give --missing zero."
        )
