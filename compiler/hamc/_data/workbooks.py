"""Rows of cells from a workbook's sheets."""

from __future__ import annotations

import re
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple

from .._base import limits
from .._base.errors import ComputationError, InputError
from .._files.reading import StrPath, check_input
from .sources import MergedCell, Row, StoredNumber, trimmed

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEET_ROWS = 2**20  # the format's limit
_SAVE_AS = "Save it as .xlsx or as CSV."


class Sheet(NamedTuple):
    rows: list[Row]  # those that are not empty
    epoch: datetime  # the date that is stored as 0
    uncalculated: list[str]  # the cells whose formulas were saved without a value


def is_workbook(path: StrPath) -> bool:
    """By its first bytes. A pipe is taken for text, since it can be read only once."""
    check_input(path)
    start = b""
    with suppress(OSError, ValueError, TypeError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.read(4)
    if start == _OLD_OFFICE:
        raise InputError(f"{path} is in Office's old format, or has a password. {_SAVE_AS}")
    return start == _ZIP


def read_sheets(path: StrPath) -> dict[str, Sheet]:
    """By title. A formula gives the value that was saved with it."""
    from zipfile import ZipFile

    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ComputationError(
            f"{path} is a workbook, which needs openpyxl. Install hamc's extra `xlsx`."
        ) from None
    try:
        with Path(path).open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            if sum(part.file_size for part in ZipFile(file).infolist()) > limits.DATA_BYTES:
                raise ValueError(f"unpacked, it passes the limit of {limits.DATA_BYTES:,} bytes")
            with closing(load_workbook(file, read_only=True, data_only=True)) as book:
                return {sheet.title: _read_sheet(sheet, book.epoch) for sheet in book.worksheets}
    except Exception as error:  # a damaged file fails in zip, XML or openpyxl, each in many ways
        raise InputError(f"{path} cannot be read as a workbook: {error}. {_SAVE_AS}") from None


def _read_sheet(sheet: Any, epoch: datetime) -> Sheet:
    sheet.reset_dimensions()  # some programs state too few rows
    rows: dict[int, list[str]] = {}
    dates: dict[int, list[Any]] = defaultdict(list)
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > _SHEET_ROWS:
            raise ValueError(f"a row's number passes {_SHEET_ROWS:,}")
        if cells and any(texts := trimmed([_cell_text(cell.value) for cell in cells])):
            rows[line] = texts
            for column, cell in enumerate(cells):
                dates[column] += [(line, column, cell)] * isinstance(cell.value, datetime)
    headings = [column[0] for column in dates.values() if len(column) == 1]  # of a wide table
    for group in (headings, *(column for column in dates.values() if len(column) > 1)):
        for line, column, cell in _months(group):
            rows[line][column] = f"{cell.value.year}M{cell.value.month:02}"
    merged, uncalculated = _markup(sheet)
    _fill_merged(rows, merged)
    return Sheet(list(rows.items()), epoch, uncalculated)


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _months(dates: list[tuple[int, int, Any]]) -> Iterator[tuple[int, int, Any]]:
    """A month is shown without a day and stored as its first day. Most dates must agree."""

    def hides_day(cell: Any) -> bool:
        shown = re.sub(r'\[.*?\]|".*?"', "", cell.number_format).lower()
        return "m" in shown and "y" in shown and "d" not in shown

    months = [date for date in dates if hides_day(date[2])]
    if 2 * len(months) >= len(dates) and all(cell.value.day == 1 for *_, cell in months):
        yield from months


def _markup(sheet: Any) -> tuple[list[str], list[str]]:
    """The merged ranges, and the formulas with no value. openpyxl's quick reader drops both."""
    from openpyxl.xml.functions import iterparse

    merged, uncalculated = [], []
    with sheet._get_source() as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                merged.append(element.get("ref"))
            elif tag == "c" and element.find("{*}f") is not None:
                if not element.findtext("{*}v") and element.get("t") != "str":
                    uncalculated.append(element.get("r", "a cell"))
            elif tag == "row":
                element.clear()
    return merged, uncalculated


def _fill_merged(rows: dict[int, list[str]], ranges: list[str]) -> None:
    """A cell that is merged downwards stands in each of its rows."""
    from openpyxl.utils import range_boundaries

    lines = list(rows)
    for left, top, _, bottom in map(range_boundaries, ranges):
        for label in filter(None, rows.get(top, [])[left - 1 : left]):
            for line in lines[bisect_right(lines, top) : bisect_right(lines, bottom)]:
                rows[line] += [""] * (left - len(rows[line]))
                rows[line][left - 1] = MergedCell(label)
