"""Notices cells that read well but are unlikely to mean what they were read as."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._base.errors import warn
from .headers import plain_heading
from .layouts import calendar_part
from .numbers import Array
from .sources import key_of
from .table import Table

_DATE_HEADING = re.compile(r".*date|date.*|.*datum|data|fecha.*")
_DAY, _MONTH = r"(0?[1-9]|[12]\d|3[01])", r"(0?[1-9]|1[0-2])"
_DD, _MM = r"(0[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])"
_SECONDS = r"1\d{9}(\d{3})?"
_DATE_CODES = {
    "a day and a month with no year": rf"{_DAY}\.{_MONTH}\.?|{_MONTH}\.{_DAY}\.?",
    "a date with no separators": rf"\d\d{_MM}{_DD}|({_DAY}{_MM}|{_MONTH}{_DD})(19|20)?\d\d",
    "a count of seconds since 1970": _SECONDS,
}
_SERIAL = r"[1-7]\d{4}"  # a spreadsheet's date
_TOTALS = {"total", "all", "all ages", "overall", "both", "both sexes", "gesamt", "insgesamt"}
_MARKS = -99, -999, -9999
_STRAY = 10  # a gap of so many usual steps


def doubt_coded_times(table: Table, column: int, numbers: Array) -> None:
    """As numbers, 31.03 and 01.04 are out of order, and 2020.52 is far from 2021.01.

    Codes whose steps are even may well be meant as numbers, so they get only a warning.
    """
    heading, cells = table.header[column], table.columns[column]
    part = calendar_part(heading)

    def all_are(pattern: str) -> bool:
        return all(re.fullmatch(pattern, str(cell)) for cell in cells)

    def doubt(kind: str) -> None:
        steps = np.diff(numbers)[np.diff(numbers) != 0]
        is_even = len(steps) > 1 and 0 < steps.max() <= _STRAY * steps.min()
        if not is_even and not all_are(_SECONDS):
            raise table.error(0, column, f"seems to be {kind}")
        warn(str(table.error(0, column, f"is taken as a plain number, but may be {kind}")))

    if _DATE_HEADING.fullmatch(plain_heading(heading)) and not all_are(_SERIAL):
        for kind in (kind for kind, pattern in _DATE_CODES.items() if all_are(pattern)):
            doubt(f"{kind}. Write dates as 2020-03-24, or head a column of plain times with t.")
    if part in ("week", "month") and all_are(r"(19|20)\d\d\.[0-5]\d?"):
        doubt(f"a year and a {part}. Write it as 2020-03.")
    lasts = {"week": (52, 53), "month": (12,)}.get(part or "", ())
    falls = np.flatnonzero(np.diff(numbers) < 0)
    if lasts and len(falls) == 1 and numbers[falls[0]] in lasts and numbers[-1] < numbers[0]:
        raise table.error(
            int(falls[0]) + 1,
            column,
            f"seems to begin a new year. Name the year too: --time YEAR,{heading}.",
        )


def doubt_stray_date(table: Table, column: int, days: Array) -> None:
    """A slip in the year, or a day that a spreadsheet took for the month, breaks the rows' order
    and leaves a long gap."""
    distinct, rows = np.unique(days, return_index=True)
    turns, gaps = np.diff(rows) < 0, np.diff(distinct)
    if not turns.any() or turns.all():
        return
    is_stray = (turns != (turns.mean() > 0.5)) & (
        gaps > _STRAY * np.quantile(gaps, 0.25, method="lower")
    )
    for gap in np.flatnonzero(is_stray)[:1].tolist():
        row = int(rows[gap + (2 * gap >= len(gaps))])
        problem = f"is out of order, and {gaps[gap]:g} days from the next date. Check the dates."
        warn(str(table.error(row, column, problem)))


def doubt_totals(table: Table, used: Sequence[int], t: Array, observed: Sequence[Array]) -> None:
    """Of rows that are pooled. A total is known by its name or by its values."""
    for column in (column for column in range(len(table.header)) if column not in used):
        keys = list(map(key_of, table.columns[column]))
        if not 1 < len(set(keys)) <= max(len(keys) / 2, len(keys) - len(set(t.tolist())) + 1):
            continue
        rows = [row for row, key in enumerate(keys) if key in _TOTALS]
        for row in [*rows, *(r for values in observed for r in _sum_of_others(keys, t, values))][
            :1
        ]:
            problem = (
                "is added to its own parts: it seems to be the sum of the other groups. "
                "Choose the total or the parts with --where."
            )
            warn(str(table.error(row, column, problem)))


def _sum_of_others(keys: list[str], t: Array, values: Array) -> list[int]:
    """The rows of the largest group, if at nearly all times the other groups add up to it."""
    groups, times = (np.unique(labels, return_inverse=True)[1] for labels in (keys, t))
    values = np.nan_to_num(values)
    sizes = np.bincount(groups, values)
    is_largest = groups == sizes.argmax()
    own, rest = (np.bincount(times, values * part) for part in (is_largest, ~is_largest))
    ratios = rest[own > 0] / own[own > 0]
    if len(ratios) < 2 or np.count_nonzero(sizes) < 3 or np.sort(sizes)[-2] == sizes.max():
        return []
    # With subtotals, such as continents beside countries, the others hold it several times.
    levels = max(1, np.round(np.median(ratios)))
    agrees = np.isclose(ratios, levels, rtol=0.03 if levels == 1 else 1e-9)
    return list(np.flatnonzero(is_largest).tolist()) if agrees.mean() >= 0.75 else []


def doubt_marks(table: Table, column: int, values: Array) -> None:
    negative = np.flatnonzero(values < 0)
    if len(negative) and values[negative[0]] in _MARKS and not np.ptp(values[negative]):
        problem = "is taken as a value. If it marks a missing one, give --negative drop."
        warn(str(table.error(int(negative[0]), column, problem)))
