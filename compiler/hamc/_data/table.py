"""Finds the table in a delimited text file: its separator, its header and its rows."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from .. import _limits
from .._errors import InputError, unknown, warn
from .._files import StrPath, read_text
from .._names import canonical

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 200  # rows
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_SUMMARY = re.compile(r"(?i)\W*(grand )?(totals?|sum|mean|average|source|notes?)\b")

Row = tuple[int, list[str]]  # its line, and its cells


@dataclass(frozen=True)
class Table:
    """Columns of cells: text from a file, or whatever arrays hold."""

    label: str
    header: Sequence[str]
    columns: Sequence[Sequence[Any]]
    lines: Sequence[int] | None = None  # of each row, in a file
    separator: str = ","

    def find(self, name: str) -> int:
        """The column of that name, in any letter case, with or without spaces and underscores."""
        found = _matches(self.header, name)
        if not found:
            raise InputError(f"{self.label}: {unknown('column', name, self.header)}")
        if len(found) > 1:
            raise InputError(f"{self.label}: {len(found)} columns are called {name!r}. Rename one.")
        return found[0]

    def place(self, row: int, column: int | None = None) -> str:
        where = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        return f"{self.label}, {where}" + (
            "" if column is None else f", column {self.header[column]!r}"
        )

    def error(self, row: int, column: int, problem: str) -> InputError:
        return InputError(
            f"{self.place(row, column)}: {str(self.columns[column][row])[:60]!r} {problem}"
        )


def read_table(path: StrPath, wanted: Sequence[str], encoding: str | None = None) -> Table:
    """The table whose header has the `wanted` columns. No row with data is left out unsaid."""
    text, label = read_text(path, _limits.DATA_BYTES, encoding), str(path)
    try:
        separator, start = _locate(text, label, wanted)
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(f"{label} cannot be read as CSV: {error}. Check its quotes.") from None
    header = [cell.lstrip("# ") for cell in rows[start][1]]
    strays = [row for row in rows[:start] if len(row[1]) > 1 and _is_data(row[1])]
    below, rows = rows[start + 1 :], _data_rows(rows[start + 1 :])
    if strays or len(rows) < len(below):
        used = {line for line, _ in rows}
        left_out = [
            f"{line} ({cells[0][:20]!r})" for line, cells in strays + below if line not in used
        ]
        warn(f"{label}: not taken as data, and left out: line {listed(left_out)}.")
    if not rows:
        raise InputError(f"{label} has a header but no rows of data.")
    for line, cells in rows:
        if len(cells) > len(header):
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells under {len(header)} headings. "
                f"Quote any cell that holds {separator!r}, such as a number with a comma."
            )
        cells += [""] * (len(header) - len(cells))
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    return Table(label, header, columns, [line for line, _ in rows], separator)


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Each row that is not empty, with its line and without its empty last cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if reader.line_num > line + 1 and any(cell.count(separator) > 1 for cell in cells):
            raise csv.Error(f"a quote opened on line {line} takes in the rows after it")
        if cells and not cells[0].startswith("```"):
            yield line, cells
        line = reader.line_num + 1


class _Header(NamedTuple):
    """A row that may be the header. Of two, the greater is the likelier."""

    has_wanted: bool
    has_data_below: bool
    is_delimited: bool  # by something other than spaces
    width: int
    earliness: int
    separator: str
    cells: list[str]


def _locate(text: str, label: str, wanted: Sequence[str]) -> tuple[str, int]:
    """The separator, and the index of the header among the rows."""
    beginning = "\n".join(text[:2_000_000].split("\n", 4 * _HEADER_WITHIN)[: 4 * _HEADER_WITHIN])
    candidates = []
    for separator in _SEPARATORS:
        try:
            rows = [cells for _, cells in islice(_rows(beginning, separator), _HEADER_WITHIN)]
        except csv.Error:
            if separator == "," and ";" not in beginning and "\t" not in beginning:
                raise
            continue
        for index, cells in enumerate(rows):
            has_wanted = all(_matches(cells, name) for name in wanted) and len(cells) > bool(wanted)
            below = rows[index + 1 : index + 2 + bool(wanted)]
            if len(below) > 1 and all(_matches(below[0], name) for name in wanted):
                below = []  # not a row of units between, but a nearer header
            has_data = any(map(_is_data, below))
            if (has_wanted or has_data) and not (_is_data(cells) and not (has_wanted and wanted)):
                merit = has_wanted, has_data, separator != " ", len(cells), -index
                candidates.append(_Header(*merit, separator, cells))
    if not candidates:
        raise InputError(f"{label} has no table. It needs a row of column names, then the data.")
    best = max(candidates)
    for name in wanted:
        Table(label, best.cells, []).find(name)
    return best.separator, -best.earliness


def _is_data(cells: list[str]) -> bool:
    """Whether most cells are numbers or dates; in a tie, whether the first is."""
    numeric = sum(bool(re.match(r"[-+−.,]?\d", cell)) for cell in cells)
    surplus = 2 * numeric - sum(map(bool, cells))
    return surplus > 0 or (surplus == 0 and any(map(str.isdigit, cells[0])))


def _data_rows(rows: list[Row]) -> list[Row]:
    """Without comments, a row of units at the top, and totals and notes at the foot."""

    def has_no_digit(cells: list[str]) -> bool:
        return not any(letter.isdigit() for cell in cells for letter in cell)

    def is_footer(cells: list[str]) -> bool:
        return has_no_digit(cells) or bool(_SUMMARY.match(cells[0]))

    kept = [row for row in rows if not _COMMENT.match(row[1][0])]
    if kept and has_no_digit(kept[0][1]):
        del kept[0]
    while kept and is_footer(kept[-1][1]):
        kept.pop()
    return kept


def listed(items: Sequence[str]) -> str:
    return ", ".join(items[:8]) + (f" and {len(items) - 8} more" if len(items) > 8 else "")


def _matches(header: Sequence[str], name: str) -> list[int]:
    forms: tuple[Callable[[str], str], ...] = (str.strip, plain_heading, _without_unit)
    for form in forms:
        if found := [i for i, cell in enumerate(header) if form(cell) == form(name) != ""]:
            return found
    return []


def plain_heading(text: str) -> str:
    return re.sub(r"[\W_]+", "", canonical(unicodedata.normalize("NFKC", text[:200])).casefold())


def _without_unit(text: str) -> str:
    return plain_heading(re.split(r"[(\[]", text[:200])[0])
