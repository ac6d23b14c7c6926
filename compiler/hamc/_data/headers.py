"""Finds the row of column names, and the column that a name or a position means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._base.names import canonical
from .dates import looks_dated

WITHIN = 200  # rows
WIDE_VALUES = "value"  # what a wide table's counts are called
_UNSPLIT = re.compile(r"[-+.\deE ]+([;\t][-+.\deE ]+)+")


class Header(NamedTuple):
    """A row that may be the header. Of two, the greater is the likelier."""

    has_wanted: bool
    has_data_below: bool
    splits_data: bool  # into several cells, none of which holds two numbers
    is_delimited: bool  # by something other than spaces
    has_names: bool  # or else it is the first row of data, and columns go by position
    width: int
    earliness: int
    separator: str

    @property
    def index_of_row(self) -> int:
        return -self.earliness


def candidates(rows: list[list[str]], wanted: Sequence[str], separator: str) -> Iterator[Header]:
    positions = [p for name in wanted if (p := position(name)) is not None]
    is_by_position = len(positions) == len(wanted) > 0

    def holds_data(cells: list[str]) -> bool:
        if not wanted:  # among any number of remarks
            return is_data(cells) or any(re.fullmatch(r"[-+.,\d]*\d(e.?\d+)?", c) for c in cells)
        return is_data(cells) or any(p < len(cells) and _is_figure(cells[p]) for p in positions)

    def is_nearer_header(cells: list[str], above: list[str]) -> bool:
        """As against a row of units, which may stand between a header and its data."""
        return has_all(cells) if wanted else len(cells) > len(above) or len(above) == 1

    def has_all(cells: list[str]) -> bool:
        return all(matches(cells, name) for name in wanted)

    for index, cells in enumerate(rows):
        is_wide = bool(wide_columns(cells, wanted))
        has_wanted = is_wide or (has_all(cells) and len(cells) > bool(wanted))
        below = rows[index + 1 : index + 3]
        if len(below) > 1 and not holds_data(below[0]) and is_nearer_header(below[0], cells):
            below = []
        has_data = any(map(holds_data, below))
        has_names = not holds_data(cells) or (has_wanted and bool(wanted) and not is_by_position)
        if not has_names and is_by_position:
            has_data = True
        elif not has_names or not (has_wanted or has_data):
            continue
        data = next(filter(holds_data, below), cells)
        splits = len(data) > 1 and not any(map(_UNSPLIT.fullmatch, data))
        merits = has_wanted, has_data, splits, separator != " ", has_names, len(cells), -index
        yield Header(*merits, separator)


def is_data(cells: list[str]) -> bool:
    """Whether most cells are numbers or dates; in a tie, whether the first is."""
    surplus = 2 * sum(map(_is_figure, cells)) - sum(map(bool, cells))
    return surplus > 0 or (surplus == 0 and any(map(str.isdigit, cells[0])))


def _is_figure(cell: str) -> bool:
    """It begins like a number or a date, and is no unit such as 1/day."""
    return bool(re.match(r"(?!1\s*/\s*[^\W\d])[-+−.,]?\d", cell))


def wide_columns(header: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The columns that are headed by times, if the counts of a wide table are wanted."""
    if WIDE_VALUES not in map(plain_heading, wanted) or matches(header, WIDE_VALUES):
        return []
    is_time = [bool(re.fullmatch(r"\d+", cell)) or looks_dated(cell) for cell in header]
    if sum(is_time) < 3 or (is_time[0] and not all(map(looks_dated, header))):
        return []
    # One that only begins like the others is kept too, and is then refused by name.
    first = is_time.index(True)
    return [i for i in range(first, len(header)) if is_time[i] or _is_figure(header[i])]


def position(name: str) -> int | None:
    """`4` or `#4` is the fourth column."""
    found = re.fullmatch(r"#?([1-9][0-9]{0,2})", name.strip())
    return int(found[1]) - 1 if found else None


def matches(header: Sequence[str], name: str) -> list[int]:
    """By name, in any letter case, with or without spaces and a unit; or else by position."""
    forms: tuple[Callable[[str], str], ...] = (str.strip, plain_heading, _without_unit)
    place = position(name)
    if place is None or not (name.strip().startswith("#") or is_data(list(header))):
        for form in forms:
            target = form(name)
            if target and (found := [i for i, cell in enumerate(header) if form(cell) == target]):
                return found
    return [place] if place is not None and place < len(header) else []


def plain_heading(text: str) -> str:
    return re.sub(r"[\W_]+", "", canonical(unicodedata.normalize("NFKC", text[:200])).casefold())


def _without_unit(text: str) -> str:
    return plain_heading(re.split(r"[(\[]", text[:200])[0])
