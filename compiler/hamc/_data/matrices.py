"""Reads a matrix from a table: a grid with or without labels, or rows of `from,to,value`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._base import limits
from .._base.errors import InputError, warn
from .._files.reading import StrPath
from .headers import is_data, plain_heading
from .numbers import Array, is_missing, looks_numeric, read_numbers
from .sources import key_of
from .table import Table, listed, read_rows, table_of, warn_left_out


def read_matrix(path: StrPath) -> Array:
    table, names = _grid(path)
    if _is_long(table, names):
        is_reversed = list(map(plain_heading, names[:2])) == ["to", "from"]
        return _from_pairs(table, is_reversed)
    labels = list(table.columns[0])
    is_labelled = len(table.header) > 1 and _has_labels(table, names)
    values = _numbers(table, range(is_labelled, len(table.header)))
    names = names[-values.shape[1] :]
    rows, columns = list(map(key_of, labels * is_labelled)), list(map(key_of, names))
    if sorted(rows) == sorted(columns) and len(set(rows)) == len(values):
        if rows != columns:
            warn(f"{table.label}: the rows are put in the order of the columns: {listed(names)}.")
        return values[[rows.index(name) for name in columns]]
    if any(row != name and row in columns for row, name in zip(rows, columns, strict=False)):
        warn(f"{table.label}: the rows and the columns have different labels. Check their order.")
    for what, cells in (("row", names), ("column", labels * is_labelled)):
        if any(map(_is_number, cells)) and not (names and _counts(cells)):
            warn(
                f"{table.label}: the first {what} ({listed(cells)}) is taken as labels, not as "
                "values. If these are values, remove all text from the rows of numbers."
            )
    return values


def _grid(path: StrPath) -> tuple[Table, list[str]]:
    """The rows of numbers, and the names above them if there are any."""
    label, rows, separator = read_rows(path)
    full = [i for i, (_, cells) in enumerate(rows) if _holds_values(cells)]
    if not full:
        raise InputError(
            f"{label} has no row of numbers. Write each row of the matrix with its label first, "
            "or write rows of from,to,value. Remove any other column of text."
        )
    width = max(len(rows[i][1]) for i in full)
    first = next(i for i in full if len(rows[i][1]) == width or _is_number(rows[i][1][0]))
    last = max(i for i, (_, cells) in enumerate(rows) if i in full[-1:] or is_data(cells))
    if first < last and not (first and len(rows[first - 1][1]) == width > 2):
        first += _names_by_numbers([cells for _, cells in rows[first : last + 1]])
    body, names = rows[first : last + 1], rows[first - 1][1] if first else []
    labels = sorted(key_of(cells[0]) for _, cells in body)
    for _, cells in rows[:first]:  # a row of units may stand between the names and the numbers
        if len(labels) > 1 and sorted(map(key_of, cells[-len(labels) :])) == labels:
            names = cells
    is_square = len(body) == width and all(_is_number(cells[0]) for _, cells in body)
    if len(names) != width and (len(names) != width - 1 or is_square):
        is_numbered = len(names) == width - 1 > 1 and _counts([cells[0] for _, cells in body])
        names = names if is_numbered else []  # a title
    above = [row for row in rows[: first - bool(names)] if is_data(row[1])]
    warn_left_out(label, above + rows[last + 1 :])
    return table_of(label, [str(n + 1) for n in range(width)], body, separator), names


def _is_number(cell: str) -> bool:
    return looks_numeric(cell) and not is_missing(cell)


def _holds_values(cells: list[str]) -> bool:
    """After its label, or after the two labels of a pair."""
    values = cells[2:] if len(cells) == 3 else cells[1:] or cells
    return all(map(looks_numeric, values)) and any(map(_is_number, values))


def _counts(cells: Sequence[str]) -> bool:
    """From 0 or 1, as pandas and R number their rows."""
    return any(list(cells) == [str(n + start) for n in range(len(cells))] for start in (0, 1))


def _names_by_numbers(rows: list[list[str]]) -> bool:
    """Whether the first row names the columns, as `age,0,20,65` does."""
    (corner, *names), labels = rows[0], [cells[0] for cells in rows[1:]]
    if _is_number(corner):
        return len(names) < len(rows[1]) - 1 and sorted(rows[0]) == sorted(labels)
    if not corner or sorted(names) == sorted(labels):
        return True
    if all(map(_is_number, labels)):
        return len(rows) != len(names)  # or else the values are square with this row
    return len(names) == len(labels) > 1 and all(name.isdecimal() for name in names)


def _has_labels(table: Table, names: list[str]) -> bool:
    """Whether the first column names the rows."""
    labels = table.columns[0]
    if not all(map(looks_numeric, labels)) or len(names) == len(table.header) - 1:
        return True
    is_corner = bool(names) and not _is_number(names[0]) and all(map(_is_number, names[1:]))
    return is_corner or names[:1] == [""]


def _is_long(table: Table, names: list[str]) -> bool:
    if len(table.header) != 3:
        return False
    rows, columns = table.columns[:2]
    if not any(map(looks_numeric, columns)) or set(map(plain_heading, names)) > {"from", "to"}:
        return True
    sizes, pairs = (len(set(rows)), len(set(columns))), set(zip(rows, columns, strict=True))
    is_complete = min(sizes) > 1 and len(pairs) == len(table) == sizes[0] * sizes[1]
    if is_complete and names and (set(rows) == set(columns) or not looks_numeric(rows[0])):
        return True
    is_indexed = len(table) == 3 and bool(names) and all(map(str.isdecimal, rows))
    if len(pairs) == len(table) > 3 - is_indexed and set(rows) == set(columns):
        warn(
            f"{table.label} is taken as a matrix with three columns. If each row holds two labels "
            "and a value, write from,to,value as the first line."
        )
    return False


def _from_pairs(table: Table, is_reversed: bool) -> Array:
    """Labels keep the order in which they first appear, and whole numbers ascend."""
    starts, ends = (list(map(key_of, cells)) for cells in table.columns[:2])
    starts, ends = (ends, starts) if is_reversed else (starts, ends)
    entries: dict[tuple[str, str], float] = {}
    for row, (value,) in enumerate(_numbers(table, [2]).tolist()):
        if (starts[row], ends[row]) in entries:
            raise InputError(f"{table.place(row)}: this pair is there twice. Give each pair once.")
        entries[starts[row], ends[row]] = value

    def ordered(labels: list[str]) -> list[str]:
        distinct = list(dict.fromkeys(labels))
        is_whole = all(label.isdecimal() for label in distinct)
        return sorted(distinct, key=float) if is_whole else distinct

    is_square = not set(starts).isdisjoint(ends)
    rows, columns = map(ordered, [starts + ends] * 2 if is_square else [starts, ends])
    if len(rows) * len(columns) > limits.ARRAY_ELEMENTS:
        raise InputError(f"{table.label} passes the limit of {limits.ARRAY_ELEMENTS:,} elements.")
    if absent := [",".join(pair) for pair in product(rows, columns) if pair not in entries]:
        warn(f"{table.label}: a pair with no row is taken as 0: {listed(list(map(repr, absent)))}.")
    return np.array([[entries.get((row, column), 0.0) for column in columns] for row in rows])


def _numbers(table: Table, columns: Sequence[int]) -> Array:
    values = np.column_stack(read_numbers(table, columns, None))
    for row, column in np.argwhere(np.isnan(values)).tolist():
        raise table.error(row, columns[column], "is no number. A matrix has no gaps.")
    return values
