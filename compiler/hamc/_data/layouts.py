"""Brings a file, arrays or a DataFrame to one layout: a row for each time."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import InputError, warn
from . import headers
from .dates import looks_dated
from .headers import plain_heading
from .numbers import is_missing, looks_numeric
from .reading import Reading
from .sources import MergedCell, key_of
from .table import ROW_NAMES, Table, listed, read_table

_TIME = re.compile(
    r"t|time.*|.*days?|.*date.*|.*weeks?|week(end|start).*|.*months?|years?|hours?|.*datum|tag|jour"
)
_CALENDAR = {
    "year": re.compile(r"(iso|mmwr|epi|calendar)?year|(melde)?jahr|annee|année|año|anno"),
    "week": re.compile(r"(iso|mmwr|epi|calendar)?week(no|number)?|(melde)?woche|kw|semaine|semana"),
    "month": re.compile(r"month|monat|mois|mes"),
    "day": re.compile(r"day|tag|jour"),
}
_PLACE = re.compile(r".*(state|country|region|location|province|county|district|bundesland)(name)?")


def long_table(data: Any, columns: Sequence[str], reading: Reading) -> Table:
    """The chosen rows, with these columns among others."""
    if isinstance(data, str | os.PathLike):
        table = read_table(data, columns, reading.encoding, reading.choices, reading.sheet)
    else:
        for name in (name for name in ("sheet", "encoding") if getattr(reading, name) is not None):
            warn(f"the data is not a file, so `{name}` is not used.")
        table = _from_arrays(data, columns).where(reading.choices)
    times = headers.wide_columns(table.header, columns)
    table = _lengthened(table, times) if times else table
    cells = list(table.columns)
    for column in map(table.find, columns) if table.separator else ():
        # A label holds for all the rows that it is merged over, but a count only once.
        cells[column] = ["" if isinstance(cell, MergedCell) else cell for cell in cells[column]]
    return replace(table, columns=cells)


def _from_arrays(data: Any, columns: Sequence[str]) -> Table:
    if hasattr(data, "reset_index"):  # pandas: an index that means something is the first column
        is_plain = data.index.name is None and data.index.dtype.kind in "iu" and data.ndim == 2
        frame = data if is_plain and data.shape[1] > len(set(columns)) else data.reset_index()
        named = [(name, _frame_cells(column)) for name, column in frame.items()]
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
                "data is a CSV file's path, a workbook's, a DataFrame, {name: array}, "
                "or the times followed by one array for each thing observed."
            )
        named = list(zip(["t", *columns], arrays, strict=True))
    if any(np.ndim(cells) != 1 for _, cells in named) or len({len(c) for _, c in named}) != 1:
        raise InputError("the data's columns must be one-dimensional, and of one length.")
    if not len(named[0][1]):
        raise InputError("the data has no rows.")
    by_position: list[Any] = [c if isinstance(c, np.ndarray) else list(c) for _, c in named]
    return Table("the data", [str(name) for name, _ in named], by_position)


def _frame_cells(column: Any) -> list[Any]:
    """One of pandas's weeks is its last day, and a month is marked as one."""
    kind = str(column.dtype)
    if kind == "period[M]":
        column = column.dt.strftime("%YM%m")
    elif kind.startswith("period[W"):
        column = column.dt.strftime("%Y-%m-%d")
    return list(column.tolist())


def _lengthened(wide: Table, times: list[int]) -> Table:
    """A wide table with a row for each of its counts."""
    others = [column for column in range(len(wide.header)) if column not in times]
    rows = range(len(wide))
    labels = replace(wide, columns=[rows, *(wide.columns[column] for column in others)])
    labels = labels.select(row for row in rows for _ in times)
    headings = [wide.header[column] for _ in rows for column in times]
    values = [wide.columns[column][row] for row in rows for column in times]
    return replace(
        labels,
        header=["time", headers.WIDE_VALUES, *(wide.header[column] for column in others)],
        columns=[headings, values, *labels.columns[1:]],
        headings=headings,
    )


def calendar_part(heading: str) -> str | None:
    """Which of year, week, month and day a column holds, by its name."""
    plain = plain_heading(heading)
    return next((part for part, pattern in _CALENDAR.items() if pattern.fullmatch(plain)), None)


def time_columns(table: Table, name: str | None, observed: Sequence[int]) -> list[int]:
    """One column; or a year's with a week's, a month's, or a month's and a day's."""
    if name is None:
        found = _unnamed_time(table, observed)
    else:
        names = [name] if headers.matches(table.header, name) else name.split(",")
        found = list(map(table.find, names))
        parts = _calendar_columns(table, observed)
        if len(found) == 1 and found[0] in parts[1:] and len(set(table.columns[parts[0]])) > 1:
            raise InputError(
                f"{table.label}: {name!r} starts again each year. "
                f"Give the year too: --time {_joined(table, parts)}."
            )
    if len(found) > 3:
        raise InputError("--time takes a column, or YEAR,WEEK, YEAR,MONTH or YEAR,MONTH,DAY.")
    for column in set(found) & set(observed):
        raise InputError(
            f"{table.label}: {table.header[column]!r} is both time and observed. "
            "Name the time column with --time."
        )
    return found


def _unnamed_time(table: Table, observed: Sequence[int]) -> list[int]:
    """The first column; others only where the first cannot be the time."""
    first = next((i for i in range(len(table.header)) if not _is_margin(table, i)), 0)
    likely = _likely_times(table, first, observed)
    cells, cell = table.columns[first], _first_cell(table, first)
    can_be_first = first not in observed and (looks_numeric(cell) or looks_dated(cell))
    can_be_first &= first in likely or len(cells) < 2 or any(str(c) != str(cell) for c in cells)
    parts = _calendar_columns(table, observed)
    is_one_years_count = parts[1:] == [first] and len(set(table.columns[parts[0]])) == 1
    if parts and (first in parts or first not in likely) and not is_one_years_count:
        if others := [table.header[index] for index in likely if index not in parts]:
            raise InputError(
                f"{table.label}: more than one column could be the time. "
                f"Choose: --time {_joined(table, parts)} or --time {others[0]}."
            )
        return parts
    if not likely or likely[0] == first:
        return [first]
    advice = f"Name the time column with --time {table.header[likely[0]]}."
    if not can_be_first and len(likely) > 1:
        names = listed([table.header[index] for index in likely])
        raise InputError(f"{table.label}: any of {names} could be the time. {advice}")
    is_unnamed = not table.header[first] or table.header[first].startswith("Unnamed")
    if can_be_first and is_unnamed:
        raise InputError(f"{table.label}: the first column has no name. {advice}")
    column = first if can_be_first else likely[0]
    warn(f"{table.label}: the column {table.header[column]!r} is taken as the time. {advice}")
    return [column]


def _is_margin(table: Table, column: int) -> bool:
    """R's row names, or the empty columns beside a sheet's table."""
    heading = table.header[column]
    return heading == ROW_NAMES or (not heading and _first_cell(table, column) == "")


def _first_cell(table: Table, column: int) -> Any:
    return next((cell for cell in table.columns[column] if not is_missing(cell)), "")


def _likely_times(table: Table, first: int, observed: Sequence[int]) -> list[int]:
    """The columns that are named like a time or hold dates, the likeliest first."""
    columns = [column for column in range(first, len(table.header)) if column not in observed]
    named = [column for column in columns if _TIME.fullmatch(plain_heading(table.header[column]))]
    if first in named:
        return named
    cells = {column: _first_cell(table, column) for column in columns}
    dated = [
        column for column, cell in cells.items() if looks_dated(cell) and not looks_numeric(cell)
    ]
    if first in dated and not named:
        return [first]
    return sorted(named or dated, key=lambda column: column not in dated)


def _calendar_columns(table: Table, observed: Sequence[int]) -> list[int]:
    """The year's column and those that divide it, if there are such."""
    found = {calendar_part(text): i for i, text in enumerate(table.header) if i not in observed}
    for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        columns = [found[part] for part in parts if part in found]
        if len(columns) == len(parts) and not any(
            looks_dated(table.columns[column][0]) for column in columns
        ):
            return columns
    return []


def _joined(table: Table, columns: Sequence[int]) -> str:
    return ",".join(table.header[column] for column in columns)


def doubt_pooling(
    table: Table, times: Sequence[float], used: Sequence[int], has_changes: bool
) -> None:
    """Labelled rows may be replicates. Those of a wide table, or with increases, cannot be."""
    has_repeats, found = len(set(times)) < len(times), []
    for column in (column for column in range(len(table.header)) if column not in used):
        cells = list(map(str, table.columns[column]))
        values = list(dict.fromkeys(cells))
        is_text = not any(map(looks_numeric, values[:20]))
        is_place = is_text and bool(_PLACE.fullmatch(plain_heading(table.header[column])))
        divides = has_repeats and len(set(zip(times, cells, strict=True))) > len(set(times))
        is_label = is_text or 2 * len(values) <= len(cells)
        if (divides and is_label) or (is_place and len(set(map(key_of, values)) - {""}) > 1):
            found.append((not is_place, not is_text, len(values), column, values))
    if found:
        *_, column, values = min(found)
        choice = f"{table.header[column]}={values[0]}"
        choice = choice if re.fullmatch(r"[\w=./-]+", choice) else f'"{choice}"'
        said = (
            f"{table.label} has several series: the column {table.header[column]!r} holds "
            f"{listed([repr(value[:40]) for value in values])}. Choose one, as with --where "
            f"{choice}, or pool them with --repeats sum or --repeats keep."
        )
        if table.headings or (has_changes and has_repeats):
            raise InputError(said)
        warn(f"{said} They are now kept, as replicates of one series.")
