"""Reads columns of dates. One order of day, month and year must fit them all, and only one."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from typing import Any

from .._errors import InputError
from .table import Table

ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?")
_CLOCK = re.compile(r"[t\s]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(am|pm)?\s*(?:z|utc)?$")
_SPREADSHEET_ZERO = datetime(1899, 12, 30)


def read_dates(table: Table, column: int, order: str | None) -> list[datetime]:
    if order not in (None, *ORDERS):
        raise InputError(f"the order of a date is one of {', '.join(ORDERS)}, not {order!r}.")
    cells = table.columns[column]
    readings = {o: [read_date(cell, o) for cell in cells] for o in ([order] if order else ORDERS)}
    whole = {o: list(filter(None, found)) for o, found in readings.items() if None not in found}
    if not whole:
        row = max(found.index(None) for found in readings.values())
        if any(read_date(cells[row], other) for other in ORDERS):
            raise table.error(row, column, "has its day and month in another order than the rest.")
        raise table.error(row, column, "is neither a number nor a date such as 2020-03-24.")
    if "dmy" in whole and all(re.match(r"\d+\.\s*\d+\.\s*\d{4}", str(cell)) for cell in cells):
        return whole["dmy"]  # where dates have points, the day comes first
    (one, first), *others = whole.items()
    for two, other in others:
        for row in (row for row in range(len(cells)) if first[row] != other[row]):
            raise table.error(
                row,
                column,
                f"is an ambiguous date: {first[row]:%Y-%m-%d} or {other[row]:%Y-%m-%d}. "
                f"Name the order of day and month: --date-order {one} or {two}.",
            )
    return first


def read_date(cell: Any, order: str) -> datetime | None:
    """A date in that order, or in a form that needs none."""
    text = unicodedata.normalize("NFKC", str(cell)[:80]).strip()
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        # A date at local midnight stays that date, whatever daylight saving does to its offset.
        if moment.tzinfo and moment.time() != time():
            moment = moment.astimezone(UTC)
        return moment.replace(tzinfo=None)
    with suppress(ValueError, OverflowError):
        return _spelled_date(text.lower(), order)
    return None


def from_spreadsheet(serial: float) -> datetime:
    return _SPREADSHEET_ZERO + timedelta(days=serial)


def _spelled_date(text: str, order: str) -> datetime:
    clock = timedelta()
    if found := _CLOCK.search(text):
        hours = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        clock = timedelta(hours=hours, minutes=int(found[2]), seconds=float(found[3] or 0))
        text = text[: found.start()]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|[年月日]", " ", _WEEKDAY.sub(" ", text))
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    if len(parts) != 3 or re.search(r"[^\w\s/.,'-]", text):
        raise ValueError(text)
    names = [part for part in parts if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif names:  # 22 Jan 78 and Jan 22, 1978
        order = "mdy" if parts[0] == names[0] else "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(text)
    if not month.isdigit():
        (month,) = (
            str(n)
            for n, name in enumerate(_MONTHS.split(), 1)
            if len(month) > 2 and name.startswith(month)
        )
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    return datetime(int(year) + century, int(month), int(day)) + clock
