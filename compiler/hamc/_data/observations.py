"""Turns a file, arrays or a DataFrame into times and observed values."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._runtime.library import Array
from . import dates
from .numbers import is_missing, looks_numeric, read_numbers
from .table import Table, listed, plain_heading, read_table

_TIME_HEADING = re.compile(r"t|time.*|.*days?|.*date.*|weeks?|months?|years?|hours?|datum|tag|jour")
_SPREADSHEET_DAYS = 10_000, 80_000  # 1927 to 2119


@dataclass(frozen=True)
class Reading:
    """What the user says of the data's form, where it is not plain."""

    time: str | None = None
    origin: Any = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Observations:
    table: Table
    t: Array  # in the order of the rows
    values: list[Array]  # NaN where missing
    origin: str | None  # what t = 0 is, if the times were shifted


def read_observations(
    data: Any, columns: Sequence[str], reading: Reading, lead_in: bool
) -> Observations:
    """With `lead_in`, dates by default start one row before the first, so it has an increase."""
    table = _as_table(data, columns, reading)
    observed = [table.find(name) for name in columns]
    clock = _time_column(table, reading.time, observed)
    if True in (is_absent := list(map(is_missing, table.columns[clock]))):
        place = table.place(is_absent.index(True), clock)
        raise InputError(f"{place}: the time is missing. Fill it in, or remove the row.")
    if _holds_numbers(table.columns[clock]):
        t, *values = read_numbers(table, [clock, *observed], reading.decimal)
        moments = _as_spreadsheet_dates(t, table.header[clock], reading.origin)
    else:
        values = read_numbers(table, observed, reading.decimal)
        moments = dates.read_dates(table, clock, reading.date_order)
    origin: str | None
    if moments:
        t, origin = _days(moments, reading, lead_in)
    else:
        t, origin = _shifted(t, reading.origin, table.label)
    for row in np.flatnonzero(t < 0).tolist():
        raise table.error(row, clock, f"is before the model's start ({origin or 0}). Set --origin.")
    for column, found in zip(observed, values, strict=True):
        if np.isnan(found).all():
            raise InputError(f"{table.label}: the column {table.header[column]!r} has no values.")
        if gaps := np.flatnonzero(np.isnan(found)).tolist():
            where = listed([table.place(row).rpartition(", ")[2] for row in gaps])
            warn(f"{table.label}: {table.header[column]!r} is missing, and left out, in {where}.")
    return Observations(table, t, values, origin)


def _as_table(data: Any, columns: Sequence[str], reading: Reading) -> Table:
    if isinstance(data, str | os.PathLike):
        return read_table(data, [*columns, *filter(None, [reading.time])], reading.encoding)
    if hasattr(data, "reset_index"):  # pandas: an index that means something is the first column
        is_plain = data.index.name is None and data.index.dtype.kind in "iu" and data.ndim == 2
        frame = data if is_plain and data.shape[1] > len(set(columns)) else data.reset_index()
        named = [(name, column.tolist()) for name, column in frame.items()]
    elif isinstance(data, Mapping):
        named = list(data.items())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        named = [(name, data[name]) for name in data.dtype.names]
    else:
        arrays = data.T if isinstance(data, np.ndarray) and data.ndim == 2 else data
        if (
            not isinstance(arrays, Sequence | np.ndarray)
            or np.size(arrays[:1]) < 1
            or len(arrays) != len(columns) + 1
        ):
            raise InputError(
                "data is a CSV file's path, a DataFrame, {name: array}, "
                "or the times followed by one array for each thing observed."
            )
        named = list(zip(["t", *columns], arrays, strict=True))
    if any(np.ndim(cells) != 1 for _, cells in named) or len({len(c) for _, c in named}) != 1:
        raise InputError("the data's columns must be one-dimensional, and of one length.")
    if not len(named[0][1]):
        raise InputError("the data has no rows.")
    return Table(
        "the data", [str(name) for name, _ in named], [_as_cells(cells) for _, cells in named]
    )


def _as_cells(column: Any) -> Any:
    """A column that is indexed by position."""
    return column if isinstance(column, np.ndarray) else list(column)


def _time_column(table: Table, name: str | None, observed: list[int]) -> int:
    """The one named, or the first; another only where the first cannot be the time."""
    column = 0 if name is None else table.find(name)
    likely = [
        i for i, text in enumerate(table.header) if _TIME_HEADING.fullmatch(plain_heading(text))
    ]
    likely = [index for index in likely if index not in observed]
    advice = f"Name the time column with --time{' ' + table.header[likely[0]] if likely else ''}."
    if name is None and likely and likely[0] != 0:
        has_digits = any(map(str.isdigit, str(table.columns[0][0])))
        if len(likely) == 1 and (0 in observed or not has_digits):
            column = likely[0]
        elif not table.header[0] or table.header[0].startswith("Unnamed"):
            raise InputError(f"{table.label}: the first column has no name. {advice}")
        warn(f"{table.label}: the column {table.header[column]!r} is taken as the time. {advice}")
    if column in observed:
        raise InputError(
            f"{table.label}: {table.header[column]!r} is both time and observed. {advice}"
        )
    return column


def _holds_numbers(cells: Sequence[Any]) -> bool:
    """20200324 is a date."""
    is_compact = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", str(cell)) for cell in cells)
    return not is_compact and 2 * sum(map(looks_numeric, cells[:20])) > len(cells[:20])


def _as_spreadsheet_dates(t: Array, heading: str, origin: Any) -> list[datetime]:
    is_dated = "dat" in plain_heading(heading) or not (origin is None or looks_numeric(origin))
    if is_dated and _SPREADSHEET_DAYS[0] < t.min() and t.max() < _SPREADSHEET_DAYS[1]:
        return [dates.from_spreadsheet(serial) for serial in t.tolist()]
    return []


def _days(moments: list[datetime], reading: Reading, lead_in: bool) -> tuple[Array, str]:
    first, *later = sorted(set(moments))
    if reading.origin is None:
        origin = first - (
            later[0] - first if lead_in and later and first.year > 1000 else timedelta()
        )
    else:
        orders = [reading.date_order] if reading.date_order else dates.ORDERS
        readings = set(filter(None, (dates.read_date(reading.origin, order) for order in orders)))
        if len(readings) != 1:
            raise InputError(f"the origin {reading.origin!r} must be a date such as 2020-03-24.")
        (origin,) = readings
    days = np.array([(moment - origin) / timedelta(days=1) for moment in moments])
    return days, (origin.date() if origin.time() == time() else origin).isoformat()


def _shifted(t: Array, origin: Any, label: str) -> tuple[Array, str | None]:
    if origin is None:
        if t.min() > max(100, 3 * np.ptp(t)):
            warn(f"{label}: the times begin at {t.min():g}, the model at 0. --origin shifts them.")
        return t, None
    if not looks_numeric(origin) or is_missing(origin):
        raise InputError(f"the times are numbers, so the origin must be one too, not {origin!r}.")
    ((start,),) = read_numbers(Table("the origin", ["origin"], [[origin]]), [0], None)
    return t - start, f"{start:g}"
