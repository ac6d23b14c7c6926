"""Reads columns of numbers, with either decimal mark and any grouping of thousands."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError
from .sources import StoredNumber
from .table import Table

Array = NDArray[np.float64]

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "missing",
    "..",
    *"-–—.?:",
}


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Any) -> bool:
    return cell is np.ma.masked or str(cell).strip().lower() in _MISSING


def looks_numeric(cell: Any) -> bool:
    return any(_read(cell, mark) is not None for mark in _PATTERNS)


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[Array]:
    """The columns as numbers, NaN where missing. One decimal mark must fit them all."""
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {decimal!r}.")
    may_be_grouped = _may_be_grouped(table, columns)
    if decimal != "," and not may_be_grouped:
        with suppress(ValueError):
            return [_read_plain(table.columns[column]) for column in columns]
    readings: dict[str, list[Array]] = {}
    failures = []
    for mark in decimal or ".,":
        values = [[_read(cell, mark) for cell in table.columns[column]] for column in columns]
        bad = [(v.index(None), c) for c, v in zip(columns, values, strict=True) if None in v]
        if bad:
            failures.append(min(bad))
            continue
        readings[mark] = [np.array(column, dtype=float) for column in values]
        if table.separator and not may_be_grouped:
            break
    if not readings:
        row, column = max(failures)
        if looks_numeric(table.columns[column][row]):
            raise table.error(row, column, "has another decimal mark than the rest. Use one.")
        raise table.error(row, column, "is not a finite number. Leave a missing value empty.")
    first, *others = readings.values()
    for other in others:
        for column, one, two in zip(columns, first, other, strict=True):
            for row in np.flatnonzero((one != two) & ~np.isnan(one)).tolist():
                raise table.error(
                    row,
                    column,
                    f"may be {one[row]:g} or {two[row]:g}. Name the decimal mark: --decimal . or ,",
                )
    return first


def _may_be_grouped(table: Table, columns: Sequence[int]) -> bool:
    """Whether cells of a file that read with a decimal point might be meant otherwise."""
    if table.separator is None:
        return False
    texts = {column: "".join(table.columns[column]) for column in columns}
    if table.separator == ";" or any("," in text for text in texts.values()):
        return True
    # Between tabs, 1.226 may be a count if its column also has bare whole numbers. Between commas,
    # only if it stands next to one such as 850.
    dotted = (table.columns[column] for column, text in texts.items() if "." in text)
    if table.separator == ",":
        return any(map(_rises_past_a_thousand, dotted))
    return any(any(map(str.isdigit, cells)) for cells in dotted)


def _rises_past_a_thousand(cells: Sequence[str]) -> bool:
    hundreds, thousands = r"[2-9]\d\d", r"[1-9]\.\d{3}"
    return bool(
        re.search(rf" ({hundreds} {thousands}|{thousands} {hundreds}) ", f" {' '.join(cells)} ")
    )


def _read_plain(cells: Sequence[Any]) -> Array:
    """The quick way, for a column that has nothing but finite numbers as programs write them."""
    if isinstance(cells, np.ndarray):
        is_plain = cells.dtype.kind in "fiu" and not np.ma.is_masked(cells)
    else:
        is_text = set(map(type, cells)) == {str}
        is_plain = is_text and re.fullmatch(r"[-+.eE0-9]*", "".join(cells)) is not None
    if not is_plain or not np.isfinite(values := np.array(cells, dtype=float)).all():
        raise ValueError
    return values


def _read(cell: Any, mark: str) -> float | None:
    """NaN if the cell is missing, and None if it is no finite number."""
    if is_missing(cell):
        return math.nan
    if isinstance(cell, str) and not isinstance(cell, StoredNumber):
        text = cell.strip().lower()
        if not text.isascii() and not any(unicodedata.category(c) == "No" for c in text):
            text = unicodedata.normalize("NFKC", text).replace("−", "-")
        if len(text) > 400 or not _PATTERNS[mark].fullmatch(text):
            return None
        cell = re.sub(r"[. '’]" if mark == "," else r"[, '’]", "", text).replace(",", ".")
    elif isinstance(cell, complex | np.complexfloating | np.datetime64 | np.timedelta64):
        return None
    try:
        value = float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None
