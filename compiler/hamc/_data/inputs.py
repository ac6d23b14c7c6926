"""Reads the files that a model's tables and matrices name."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from .. import _limits
from .._errors import InputError
from .._files import read_text
from .numbers import is_missing, looks_numeric, read_numbers
from .observations import read_column
from .table import Table

Rows = list[list[float]]

_QUOTED = r'["“]([^"”\n]*)["”]'
_NAMED = re.compile(rf"#[^\n]*|{_QUOTED}(?:\s*,\s*{_QUOTED})?")


def read_inputs(text: str, folder: Path) -> dict[str, Rows | str]:
    """By file, or by file and column on two lines: the rows, or why they cannot be read."""
    found: dict[str, Rows | str] = {}
    for match in _NAMED.finditer(text):
        file, column = match.groups()
        key = file if column is None else f"{file}\n{column}"
        if file is None or key in found:
            continue
        try:
            path = folder / file
            found[key] = _matrix(path) if column is None else _table(path, column)
        except InputError as error:
            found[key] = str(error)
    return found


def _table(path: Path, column: str) -> Rows:
    return sorted(np.column_stack(read_column(path, column)).tolist())


def _matrix(path: Path) -> Rows:
    """Names above the columns or before the rows are left out, as are R's row numbers."""
    lines = [
        line
        for line in read_text(path, _limits.DATA_BYTES).splitlines()
        if line.strip(" \t,;") and line[0] != "#"
    ]
    separator = next((mark for mark in ";\t," if lines and mark in lines[-1]), " ")
    try:
        rows = list(
            csv.reader(
                map(str.strip if separator == " " else str, lines),
                delimiter=separator,
                skipinitialspace=True,
            )
        )
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}. Check its quotes.") from None
    has_header = bool(rows) and not all(map(looks_numeric, rows[0]))
    header, body = rows[0] if has_header else [], rows[has_header:]
    if not body or len({len(row) for row in body}) > 1:
        raise InputError(f"{path} must have rows of numbers, all of one length.")
    is_unheaded = has_header and (len(header) < len(body[0]) or not header[0].strip())
    is_labelled = is_unheaded or not all(
        looks_numeric(row[0]) or is_missing(row[0]) for row in body
    )
    columns = list(zip(*body, strict=True))[is_labelled and len(body[0]) > 1 :]
    numbers = range(1 + has_header, len(rows) + 1)
    table = Table(str(path), [str(n + 1) for n in range(len(columns))], columns, numbers, separator)
    values = np.column_stack(read_numbers(table, range(len(columns)), None))
    for row, column in np.argwhere(np.isnan(values)).tolist():
        raise table.error(row, column, "is no number. A matrix has no gaps.")
    return list(values.tolist())
