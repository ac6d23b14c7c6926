"""Rows of cells from delimited text, and the comparison of cells that chooses rows."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

Row = tuple[int, list[str]]  # its line, and its cells
Choices = Mapping[int, frozenset[str]]  # by column, the loose keys of the cells to keep

_LOWER_CASE = bytes(range(256)).lower()
_PUNCTUATION = bytes(code for code in range(128) if not chr(code).isalnum() and code != ord("\n"))


class StoredNumber(str):
    """A workbook's number, whose decimal mark is never in doubt."""


class MergedCell(StoredNumber):
    """A copy of the cell above, with which a workbook merges it."""


def key_of(cell: Any) -> str:
    """What is compared to choose rows: `Bayern` is `bayern`, and `09` is `9.0`."""
    text = unicodedata.normalize("NFC", str(cell).strip()).strip("\ufeff\u200b").lower()
    whole = re.fullmatch(r"0*(\d+)(?:\.0+)?", text)
    return whole[1] if whole else text


def loose_key_of(cell: Any) -> str:
    """What the spellings of a label share: its key without accents, spaces and punctuation."""
    key = key_of(cell)
    if re.fullmatch(r"-?[.\d]*", key):
        return key
    letters = unicodedata.normalize("NFKD", key.casefold())
    return re.sub(r"(?<=\d)(\W)+(?=\d)|[^\w+<>]|_", lambda gap: "-" * bool(gap[1]), letters) or key


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """Each row that is not empty, with its line and without its empty last cells."""
    return ((line, trimmed(cells)) for line, cells in _records(io.StringIO(text), separator))


def chosen_rows(text: str, separator: str, header: Row, choices: Choices) -> Iterator[Row]:
    """The rows below the header that have the chosen cells in any spelling, or more cells than it
    has. So that a label which stands for several rows is noticed, each brings the next row."""
    lines, key, (start, headings) = text.split("\n"), cache(loose_key_of), header
    numbers: Sequence[int] = range(1, len(lines) + 1)
    if '"' in text and any(line.count('"') % 2 for line in lines):
        lines = [line + "\n" for line in lines]  # a cell may run over several
    else:  # most of a long file can be passed over unparsed
        likely = _lines_with(text, lines, choices)
        numbers = sorted({*likely, *(number + 1 for number in likely if number < len(lines))})
        lines = [lines[number - 1] for number in numbers]
    follows = False
    for index, cells in _records(lines, separator):
        found = [(key(cells[c] if c < len(cells) else ""), keys) for c, keys in choices.items()]
        is_chosen = all(cell in keys for cell, keys in found)
        is_unlabelled = follows and all(not cell or cell in keys for cell, keys in found)
        is_long = any(map(str.strip, cells[len(headings) :]))
        if (is_chosen or is_unlabelled or is_long) and numbers[index - 1] > start:
            yield numbers[index - 1], trimmed(cells)
        follows = is_chosen


def _lines_with(text: str, lines: list[str], choices: Choices) -> set[int]:
    """Those that hold, for each column, the plain letters and digits of one of its keys. Every
    spelling of a key shares them."""
    bare = _plain(text)
    ends = np.flatnonzero(np.frombuffer(bare, np.uint8) == ord("\n"))

    def holding(key: str) -> Iterator[int]:
        digits = "_*".join(key[len(key.rstrip("0123456789")) :])  # 7 is neither 17 nor 70
        is_whole = re.compile(rf"(?<![1-9]){digits}(?!\d)" if digits else "").search
        places = [match.start() for match in re.finditer(re.escape(_plain(key)) + b".*", bare)]
        for index in np.searchsorted(ends, places).tolist():
            if is_whole(lines[index]) or not lines[index].isascii():  # ７ and ⁷ are 7 too
                yield index + 1

    return set.intersection(
        *({number for key in keys for number in holding(key)} for keys in choices.values())
    )


def _plain(text: str) -> bytes:
    letters = text if text.isascii() else unicodedata.normalize("NFKD", text.casefold())
    return letters.encode("ascii", "ignore").translate(_LOWER_CASE, _PUNCTUATION)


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


def trimmed(raw: list[str]) -> list[str]:
    cells = [c if isinstance(c, StoredNumber) else c.strip().strip("\ufeff\u200b") for c in raw]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells
