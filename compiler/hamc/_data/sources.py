"""Rows of cells, from delimited text or from a workbook's sheets."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from datetime import datetime, time
from functools import cache
from itertools import compress, repeat
from operator import contains
from pathlib import Path
from typing import Any

from .. import _limits
from .._errors import ComputationError, InputError
from .._files import StrPath

Row = tuple[int, list[str]]  # its line, and its cells
Choices = Mapping[int, frozenset[str]]  # by column, the keys of the cells to keep

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEET_ROWS = 2**20  # the format's limit
_SAVE_AS = "Save it as .xlsx or as CSV."


class StoredNumber(str):
    """A workbook's number, whose decimal mark is never in doubt."""


def key_of(cell: Any) -> str:
    """What is compared to choose rows: `Bayern` is `bayern`, and `09` is `9.0`."""
    text = unicodedata.normalize("NFC", str(cell).strip()).strip("\ufeff\u200b").lower()
    whole = re.fullmatch(r"0*(\d+)(?:\.0+)?", text)
    return whole[1] if whole else text


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """Each row that is not empty, with its line and without its empty last cells."""
    return map(_trimmed, _records(io.StringIO(text), separator))


def chosen_rows(text: str, separator: str, header: Row, choices: Choices) -> Iterator[Row]:
    """The rows below the header that have the chosen cells, or more cells than it has."""
    lines, key, (start, headings) = text.split("\n"), cache(key_of), header
    numbers: Sequence[int] = range(1, len(lines) + 1)
    if '"' in text and any(line.count('"') % 2 for line in lines):
        lines = [line + "\n" for line in lines]  # a cell may run over several
    else:  # most of a long file can be passed over unparsed
        for keys in choices.values():
            numbers = _lines_with(lines, numbers, keys)
        lines = [lines[number - 1] for number in numbers]
    for index, cells in _records(lines, separator):
        for column, keys in choices.items():
            if key(cells[column] if column < len(cells) else "") not in keys:
                is_chosen = any(map(str.strip, cells[len(headings) :]))
                break
        else:
            is_chosen = True
        if is_chosen and numbers[index - 1] > start:
            yield _trimmed((numbers[index - 1], cells))


def _lines_with(lines: list[str], numbers: Sequence[int], keys: frozenset[str]) -> list[int]:
    """Those that hold some key's longest run of plain characters, which every spelling shares."""
    found: set[int] = set()
    chosen = lines if len(numbers) == len(lines) else [lines[number - 1] for number in numbers]
    for key in keys:
        word = max(re.findall(r"[ !#-~]*", key), key=len)
        ending = r"(?![0-9a-z])" if word and key.endswith(word) else ""  # 7 is not 70
        is_whole = re.compile(re.escape(word) + ending).search
        likely = compress(numbers, map(contains, map(str.lower, chosen), repeat(word)))
        found.update(number for number in likely if is_whole(lines[number - 1].lower()))
    return sorted(found)


def _records(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if cells:
            if reader.line_num > line + 1 and any(cell.count(separator) > 1 for cell in cells):
                raise csv.Error(f"a quote opened on line {line} takes in the rows after it")
            if not cells[0].startswith("```") and "".join(cells).strip("\ufeff\u200b \t\xa0"):
                yield line, cells
        line = reader.line_num + 1


def _trimmed(row: Row) -> Row:
    line, raw = row
    cells = [c if isinstance(c, StoredNumber) else c.strip().strip("\ufeff\u200b") for c in raw]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return line, cells


def is_workbook(path: StrPath) -> bool:
    """By its first bytes. A pipe is taken for text, since it can be read only once."""
    start = b""
    with suppress(OSError, ValueError, TypeError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.read(4)
    if start == _OLD_OFFICE:
        raise InputError(f"{path} is in Office's old format, or has a password. {_SAVE_AS}")
    return start == _ZIP


def read_sheets(path: StrPath) -> dict[str, list[Row]]:
    """Each sheet's rows that are not empty. A formula gives the value that was saved with it."""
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
            if sum(part.file_size for part in ZipFile(file).infolist()) > _limits.DATA_BYTES:
                raise ValueError(f"unpacked, it passes the limit of {_limits.DATA_BYTES:,} bytes")
            with closing(load_workbook(file, read_only=True, data_only=True)) as book:
                return {sheet.title: list(_sheet_rows(sheet)) for sheet in book.worksheets}
    except Exception as error:  # a damaged file fails in zip, XML or openpyxl, each in many ways
        raise InputError(f"{path} cannot be read as a workbook: {error}. {_SAVE_AS}") from None


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too few rows
    rows: Iterable[Sequence[Any]] = sheet.iter_rows()
    for line, cells in enumerate(rows, 1):
        if line > _SHEET_ROWS:
            raise ValueError(f"a row's number passes {_SHEET_ROWS:,}")
        if cells and any((row := _trimmed((line, list(map(_cell_text, cells)))))[1]):
            yield row


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        shown = re.sub(r'\[.*?\]|".*?"', "", cell.number_format).lower()
        if value.day == 1 and "m" in shown and "y" in shown and "d" not in shown:
            return f"{value.year}M{value.month:02}"  # shown as a month, stored as its first day
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)
