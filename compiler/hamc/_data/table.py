"""Reads the table in a text file or a workbook: its header, and the rows that are chosen."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice, pairwise
from typing import Any

import numpy as np

from .._base import limits
from .._base.errors import InputError, unknown, warn
from .._files.reading import StrPath, read_text
from . import headers, sources, workbooks
from .sources import Choices, Row, key_of, loose_key_of

Where = Mapping[str, Sequence[Any]]  # by column, the values to keep

ROW_NAMES = "(row names)"
_SEPARATORS = ",;\t| "
# The comma of 2,5 beside another separator: `a;2,5`, `2,5|7` or `7 2,5`, but not `under 5,3`.
_DECIMAL_COMMA = re.compile(
    r"(?m)((?:[;\t|] ?|(?<=\d) +)-?\d+|(?<!\S)-?\d+(?=,\d+(?:[;\t|]| +-?\d))),(?=\d+(?:[;\t| ]|$))"
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_UNIT = re.compile(r"\D*|[\[(]?(1\s*/\s*[^\W\d]|per\b|/).*|[^\W\d]+\^?-[12]")  # days, 1/day, d^-1
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}(\.\d+)?")
_SUMMARY = re.compile(r"(?i)\W*(grand )?(totals?|sum|mean|average|source|notes?)\b")


@dataclass(frozen=True)
class Table:
    """Columns of cells: text from a file, or whatever arrays hold."""

    label: str
    header: Sequence[str]
    columns: Sequence[Sequence[Any]]
    lines: Sequence[int] | None = None  # of each row, in its source
    separator: str | None = None  # None: not from a file
    headings: Sequence[str] | None = None  # of a table that was wide: each row's former column
    epoch: datetime = datetime(1899, 12, 30)  # the date that a spreadsheet stores as 0

    def __len__(self) -> int:
        return len(self.columns[0])

    def find(self, name: str) -> int:
        """The column of that name or position."""
        found = headers.matches(self.header, name)
        if not found:
            error = unknown("column", name, self.header)
            raise InputError(f"{self.label}: {error}{self._advice(name)}")
        if len(found) > 1:
            raise InputError(
                f"{self.label}: {len(found)} columns are called {name!r}. In place of the name, "
                f"give a position: {' or '.join(str(index + 1) for index in found[:8])}."
            )
        return found[0]

    def _advice(self, name: str) -> str:
        """On a name that no column has."""
        if headers.wide_columns(self.header, [headers.WIDE_VALUES]):
            return f" The table is wide, so its counts are the column {headers.WIDE_VALUES}."
        if self.separator and not (name.isascii() or "".join(self.header).isascii()):
            return " If those are garbled, give --encoding."
        return ""

    def select(self, rows: Iterable[int]) -> Table:
        """These rows, which remember where they came from."""
        chosen = list(rows)

        def of(cells: Any) -> Any:
            return cells[chosen] if isinstance(cells, np.ndarray) else [cells[r] for r in chosen]

        lines, headings = of(self.lines or range(1, len(self) + 1)), self.headings
        columns = list(map(of, self.columns))
        return replace(self, columns=columns, lines=lines, headings=headings and of(headings))

    def where(self, where: Where) -> Table:
        """The rows that have one of the values in each of the columns."""
        table = self
        for name, values in where.items():
            cells, wanted = table.columns[table.find(name)], set(map(key_of, values))
            keys = {cell: key_of(cell) for cell in dict.fromkeys(map(str, cells))}
            for value in (value for value in values if key_of(value) not in keys.values()):
                among = "" if table is self else " among the rows chosen so far"
                error = unknown("value", value, keys)
                raise InputError(f"{self.label}, column {name!r}{among}: {error}")
            rows = [row for row, cell in enumerate(cells) if keys[str(cell)] in wanted]
            loose = set(map(loose_key_of, values))
            if others := [c for c in keys if keys[c] not in wanted and loose_key_of(c) in loose]:
                warn(
                    f"{self.label}: the rows whose {name} is spelled "
                    f"{listed(list(map(repr, others)))} are left out. To use them too, repeat "
                    "--where for each spelling."
                )
            below = {keys[str(cells[row + 1])] for row in rows if row + 1 < len(cells)}
            is_wide = headers.wide_columns(self.header, [headers.WIDE_VALUES])
            if below == {""} and "" not in wanted and not is_wide:
                warn(
                    f"{table.place(rows[0])}: --where leaves out the rows below, which have no "
                    f"{name}. If a label stands for them, as a merged cell does, repeat it in each."
                )
            table = table.select(rows)
        return table

    def line(self, row: int) -> str:
        return f"{'line' if self.separator else 'row'} {self.lines[row] if self.lines else row + 1}"

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.label}, {self.line(row)}"
        if self.headings and (column is None or column < 2):
            return f"{where}, column {self.headings[row]!r}"
        return where if column is None else f"{where}, column {self.header[column]!r}"

    def error(self, row: int, column: int, problem: str) -> InputError:
        return InputError(
            f"{self.place(row, column)}: {str(self.columns[column][row])[:60]!r} {problem}"
        )


def read_table(
    path: StrPath,
    wanted: Sequence[str],
    encoding: str | None = None,
    where: Where | None = None,
    sheet: str | None = None,
) -> Table:
    """The table whose header has the `wanted` columns. No row with data is left out unsaid."""
    if workbooks.is_workbook(path):
        if encoding is not None:
            warn(f"{path} is a workbook, which states its own encoding. --encoding is not used.")
        label, found, header = _locate_sheet(path, wanted, sheet)
        table = replace(_table(label, found.rows, header, wanted), epoch=found.epoch)
        return table.where(where or {})
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    with _delimited(path, encoding) as text:
        table = _read_delimited(text, str(path), wanted, where or {})
    _doubt_thousands(table, text)
    return table.where(where or {})


def read_rows(path: StrPath) -> tuple[str, list[Row], str]:
    """A label, the rows but for comments, and the separator of a table that may have no header."""
    if workbooks.is_workbook(path):
        label, (rows, *_), header = _locate_sheet(path, ["#1"], None)
    else:
        with _delimited(path, None) as text:
            plain = _DECIMAL_COMMA.sub(r"\1.", text)
            label, header = str(path), _locate(plain, str(path), ["#1"])[0]
            rows = list(sources.text_rows(text, header.separator))
    return label, [row for row in rows if not _COMMENT.match(row[1][0])], header.separator


@contextmanager
def _delimited(path: StrPath, encoding: str | None) -> Iterator[str]:
    try:
        yield read_text(path, limits.DATA_BYTES, encoding)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}. Check its quotes.") from None


def _locate_sheet(
    path: StrPath, wanted: Sequence[str], name: str | None
) -> tuple[str, workbooks.Sheet, headers.Header]:
    sheets = workbooks.read_sheets(path)
    if name is not None:
        titles = [list(sheets)[index] for index in headers.matches(list(sheets), name)]
        if len(titles) != 1:
            raise InputError(f"{path}: {unknown('sheet', name, sheets)}")
        sheets = {titles[0]: sheets[titles[0]]}
    found = {}
    for title, (rows, _, uncalculated) in sheets.items():
        if uncalculated:
            warn(
                f"{path}, sheet {title!r}: the formulas in {listed(uncalculated)} have no stored "
                "value, and are read as empty. Open the workbook in a spreadsheet and save it."
            )
        # As between semicolons, a number that was typed as text may have either decimal mark.
        first_rows = [cells for _, cells in rows[: headers.WITHIN]]
        if header := max(headers.candidates(first_rows, wanted, ";"), default=None):
            found[title] = header
    if not found:
        raise _no_table(str(path))
    title = max(found, key=found.__getitem__)
    fitting = [other for other, header in found.items() if header[:2] == found[title][:2]]
    if len(fitting) > 1 and found[title].has_wanted:
        raise InputError(
            f"{path}: the sheets {listed(list(map(repr, fitting)))} each have such a table. "
            "Choose one with --sheet."
        )
    return f"{path}, sheet {title!r}", sheets[title], found[title]


def _read_delimited(text: str, label: str, wanted: Sequence[str], where: Where) -> Table:
    header, first_rows = _locate(text, label, wanted)
    separator, above = header.separator, first_rows[: header.index_of_row + 1]
    has_row_names = _has_row_names(text, header, first_rows, wanted)
    if where and header.has_names and not has_row_names:
        find = Table(label, _names(above[-1][1]), []).find
        choices: Choices = {find(n): frozenset(map(loose_key_of, v)) for n, v in where.items()}
        if rows := list(sources.chosen_rows(text, separator, above[-1], choices)):
            return _table(label, above + rows, header, wanted)
    rows = list(sources.text_rows(text, separator))
    if has_row_names:
        warn(f"{label}: the rows are one cell longer than the header, so the first is a row name.")
        rows[header.index_of_row][1].insert(0, ROW_NAMES)
    return _table(label, rows, header, wanted)


def _locate(text: str, label: str, wanted: Sequence[str]) -> tuple[headers.Header, list[Row]]:
    """The header, and the first rows as its separator splits them."""
    lines = 4 * headers.WITHIN
    beginning = "\n".join(text[:500_000].split("\n", lines)[:lines])
    found: list[headers.Header] = []
    rows: dict[str, list[Row]] = {}
    for separator in (mark for mark in _SEPARATORS if mark in beginning + ","):
        try:
            rows[separator] = list(islice(sources.text_rows(beginning, separator), headers.WITHIN))
        except csv.Error:
            if separator == "," and ";" not in beginning and "\t" not in beginning:
                raise
            continue
        found += headers.candidates([cells for _, cells in rows[separator]], wanted, separator)
    if not found:
        raise _no_table(label, [cells for _, cells in rows.get(",", [])[:1]])
    return max(found), rows[max(found).separator]


def _no_table(label: str, first_rows: Sequence[list[str]] = ()) -> InputError:
    if any(headers.wide_columns(cells, [headers.WIDE_VALUES]) for cells in first_rows):
        return InputError(
            f"{label} is wide, with a column for each time. Observe its counts as the column "
            f"{headers.WIDE_VALUES}, and choose a row with --where."
        )
    return InputError(
        f"{label} has no table. It needs a row of column names, then the data. "
        "Without names, give each column's position, such as 2."
    )


def _has_row_names(
    text: str, header: headers.Header, rows: list[Row], wanted: Sequence[str]
) -> bool:
    """R's write.table puts a name before each row, in quotes by default, and none above them."""
    below = rows[header.index_of_row + 1 :]
    if not below or max(len(cells) for _, cells in below) != header.width + 1:
        return False
    if wanted and all(headers.position(name) is not None for name in wanted):
        return all(len(cells) == header.width + 1 for _, cells in below)
    lines = text[:500_000].split("\n")
    return all(re.match(r'"[^"]*".*[^"]$', lines[line - 1]) for line, _ in below[:3])


def _names(cells: list[str]) -> list[str]:
    return [cell.lstrip("# ") for cell in cells]


def _table(label: str, rows: list[Row], header: headers.Header, wanted: Sequence[str]) -> Table:
    start, separator = header.index_of_row, header.separator
    names = _names(rows[start][1])
    if not header.has_names:
        names = [f"#{place + 1}" for place in range(max(len(cells) for _, cells in rows[start:]))]
    for name in [] if headers.wide_columns(names, wanted) else wanted:
        Table(label, names, [], separator=separator).find(name)
    strays = [row for row in rows[:start] if len(row[1]) > 1 and headers.is_data(row[1])]
    below = rows[start + header.has_names :]
    rows = _data_rows(below)
    used = {line for line, _ in rows}
    warn_left_out(label, [row for row in strays + below if row[0] not in used])
    if not rows:
        raise InputError(f"{label} has a header but no rows of data.")
    if separator == " ":
        _doubt_gaps(label, rows)
    return table_of(label, names, rows, separator)


def warn_left_out(label: str, rows: list[Row]) -> None:
    if places := [f"{line} ({cells[0][:20]!r})" for line, cells in rows]:
        warn(f"{label}: not taken as data, and left out: line {listed(places)}.")


def table_of(label: str, names: list[str], rows: list[Row], separator: str) -> Table:
    for line, cells in rows:
        if len(cells) > len(names):
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells under {len(names)} headings. "
                f"Name each column, and quote any cell that holds {separator!r}."
            )
        cells += [""] * (len(names) - len(cells))
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    return Table(label, names, columns, [line for line, _ in rows], separator)


def _doubt_thousands(table: Table, text: str) -> None:
    """An unquoted 1,200 is two cells, and an empty last column has room for the second."""
    if table.separator != "," or not table.lines:
        return
    last = table.columns[-1]
    full = [row for row, cell in enumerate(last) if cell]
    for left, right in pairwise(table.columns):
        rows = [row for row in full if right[row][:1].isdigit()]
        if not rows or not all(_THOUSANDS.fullmatch(f"{left[r]},{right[r]}") for r in rows):
            continue
        commas = [line.count(",") for line in text.split("\n")]
        usual = min(len(table.header) - 1, *(commas[line - 1] for line in table.lines))
        hundreds = any(re.fullmatch(r"\d{3}", left[r]) for r, cell in enumerate(last) if not cell)
        for row in rows:
            if commas[table.lines[row] - 1] > usual or (hundreds and len(left[row]) == 1):
                warn(
                    f"{table.place(row)}: {left[row]},{right[row]} is read as two cells. "
                    "If it is one number, put it in quotes or remove the comma."
                )
                return


def _doubt_gaps(label: str, rows: list[Row]) -> None:
    """Between spaces an empty cell leaves no trace, and those after it move to the left."""
    longest = max((cells for _, cells in rows), key=len)
    short = [str(line) for line, cells in rows if 1 < len(cells) < len(longest)]
    if short and headers.is_data(longest[-1:]):
        warn(
            f"{label}: a cell is missing in line {listed(short)}, and is taken to be the last. "
            "If it is another, write NA in its place."
        )


def _data_rows(rows: list[Row]) -> list[Row]:
    """Without comments, a row of units at the top, and totals and notes at the foot."""

    def is_footer(cells: list[str]) -> bool:
        label = next(filter(None, cells), "")
        return not any(map(str.isdigit, "".join(cells))) or bool(_SUMMARY.match(label))

    kept = [row for row in rows if not _COMMENT.match(row[1][0])]
    if kept and all(map(_UNIT.fullmatch, kept[0][1])):
        del kept[0]
    while kept and is_footer(kept[-1][1]):
        kept.pop()
    return kept


def listed(items: Sequence[str]) -> str:
    return ", ".join(items[:8]) + (f" and {len(items) - 8} more" if len(items) > 8 else "")
