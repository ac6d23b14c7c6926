"""Writes a report for other programs: its table as CSV, or its record as JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._base.errors import printable
from .report import Cell, Formula, ResultTable, Row
from .text import spelled


def csv_lines(table: ResultTable) -> Iterator[str]:
    """Numbers round-trip. Text that a spreadsheet would run, such as -I, is put in brackets."""
    rows: Iterable[Iterable[Row]] = (
        [list(map(spelled, table.header))] * bool(table.header),
        table.rows,
    )
    for part in rows:
        for row in part:
            if type(row[0]) is type(row[-1]) is float and str not in map(type, row):
                yield (",".join(map(repr, row)) + ",").replace(".0,", ",")[:-1]
            else:
                yield ",".join(map(_csv_cell, row))


def as_csv(table: ResultTable) -> str:
    return "\n".join([*csv_lines(table), ""])


def _csv_cell(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else repr(float(cell)).removesuffix(".0")
    if (cell := printable(cell)).lstrip().startswith(("=", "+", "-", "@")):
        cell = f"({cell})"
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;"\t\n]', cell) else cell


def plain(value: Any) -> Any:
    """As dicts, lists, numbers and text. A formula is text in the model language."""
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, np.ndarray):
        return (
            np.stack([value.real, value.imag], -1) if value.dtype == complex else value
        ).tolist()
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        items = value.items() if isinstance(value, Mapping) else value._asdict().items()
        return {key: plain(x) for key, x in items}
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def as_json(record: object) -> str:
    """JSON has no NaN or infinity, so these become null."""
    return json.dumps(
        json.loads(json.dumps(plain(record)), parse_constant=lambda _: None), indent=2
    )
