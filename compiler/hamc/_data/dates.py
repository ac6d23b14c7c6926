"""Reads one cell as a date, a week or a month."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

ORDERS = ("ymd", "dmy", "mdy")
DAY = timedelta(days=1)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?")
_CLOCK = re.compile(
    r"[t\s]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(am|pm)?\s*(?:z|utc|gmt|\+00:?0*)?$"
)
_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_WEEK = r"(?:w|wk|kw|cw|week)\.? ?(?P<number>\d\d?)"
_WEEKS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/_, ]*{_WEEK}",
        rf"{_WEEK}[-/, ]+{_YEAR}",
        rf".*\({_YEAR}-?{_WEEK}\)",
    )
]
_NAMED_MONTHS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<month>[a-z]{{3,9}})[-/.,' ]*{_YEAR}",
        rf"{_YEAR}[-/., ]*(?P<month>[a-z]{{3,9}})",
        rf"{_YEAR}[- ]?m(?P<month>\d\d?)",
    )
]
_NUMBERED = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(?:[-/_ ]|(?=\d\d))(?P<number>\d\d?)",
        rf"(?P<number>\d\d?)[-/]{_YEAR}",
    )
]


class Period(NamedTuple):
    """A week or a month counts as its last day, and its increase is since the day before it."""

    end: datetime
    before: datetime | None = None  # None for a plain date


def looks_dated(cell: Any) -> bool:
    return bool(year_and_number(cell)) or any(read_period(cell, order) for order in ORDERS)


def read_period(cell: Any, order: str, weeks: str = "week") -> Period | None:
    """A date in that order, or a week or a month that is marked as one: 2020-W11, Jan 2020."""
    text = _plain(cell).lower()
    with suppress(ValueError):
        for found in filter(None, (pattern.fullmatch(text) for pattern in _WEEKS)):
            return numbered_period(int(found["year"]), int(found["number"]), weeks)
        for found in filter(None, (pattern.fullmatch(text) for pattern in _NAMED_MONTHS)):
            return numbered_period(int(found["year"]), month_number(found["month"]), "month")
    moment = read_date(cell, order)
    return Period(moment) if moment else None


def year_and_number(cell: Any) -> tuple[int, int] | None:
    """Of 2020-03, 202003 or 3/2020, which may be a week or a month."""
    for found in filter(None, (pattern.fullmatch(_plain(cell)) for pattern in _NUMBERED)):
        if 1 <= int(found["number"]) <= 53:
            return int(found["year"]), int(found["number"])
    return None


def numbered_period(year: int, number: int, kind: str) -> Period | None:
    """A "month", an ISO "week" (to Sunday) or an "mmwr" week (to Saturday), if the year has it."""
    if kind == "month":
        if not 1 <= number <= 12:
            return None
        first, following = (
            datetime(year, number, 1),
            datetime(year + number // 12, number % 12 + 1, 1),
        )
        return Period(following - DAY, first - DAY)
    # In both calendars week 1 has 4 January, and a week belongs to the year of its middle day.
    fourth, last_weekday = datetime(year, 1, 4), 5 if kind == "mmwr" else 6
    end = fourth + DAY * ((last_weekday - fourth.weekday()) % 7 + 7 * (number - 1))
    return Period(end, end - 7 * DAY) if (end - 3 * DAY).year == year else None


def month_number(month: str) -> int:
    """Of digits, or of the first three or more letters of its English name."""
    if month.isdigit():
        return int(month)
    names = enumerate(_MONTHS.split(), 1)
    (number,) = (n for n, name in names if len(month) > 2 and name.startswith(month.lower()))
    return number


def _plain(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)[:80]).split())


def read_date(cell: Any, order: str) -> datetime | None:
    """A date in that order, or in a form that needs none. It keeps any offset from UTC."""
    text = _plain(cell)
    if re.fullmatch(r"\d{4}-?W\d\d", text):
        return None  # a whole week, which Python would take for its Monday
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(text)
    with suppress(ValueError, OverflowError):
        return _spelled_date(text.lower(), order)
    return None


def has_zoned_time(moment: datetime) -> bool:
    """A date at local midnight is only a date, whatever daylight saving does to its offset."""
    return moment.tzinfo is not None and moment.time() != time()


def without_zone(moment: datetime, to_utc: bool) -> datetime:
    offset = moment.utcoffset() if to_utc else None
    return moment.replace(tzinfo=None) - (offset or timedelta())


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
    return datetime(full_year(year), month_number(month), int(day)) + clock


def full_year(digits: str) -> int:
    """Two digits stand for a year from 1969 to 2068."""
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)
