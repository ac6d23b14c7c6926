"""Reads the time of each row, and the period that the row covers.

Times are read in the data's own terms: numbers as they are, and dates as days from a reference.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any

import numpy as np

from .._base.errors import InputError, collected_warnings, warn
from . import dates
from .dates import DAY, Period
from .doubts import doubt_coded_times
from .headers import plain_heading
from .layouts import calendar_part
from .numbers import Array, is_missing, looks_numeric, read_numbers
from .reading import Reading
from .table import Table

_CALENDARS = ("week", "mmwr", "month")
_PLAIN_TIMES = re.compile(r"t|time|(day|hour|minute|second)s?")
_SATURDAY = 5
_SHORT_MONTH = re.compile(r"(?i)([a-z]{3,9})[-' ]+(\d\d)")  # Jan-20, as spreadsheets save a month
_SPREADSHEET_DAYS = 10_000, 80_000  # 1927 to 2119


@dataclass(frozen=True)
class Times:
    end: Array
    before: Array | None  # where each row's period opens, if the rows say so
    reference: datetime | None  # the date that is 0, or None for numbers
    calendar: str | None = None  # of the rows' weeks or months
    is_utc: bool = False  # the rows' offsets from UTC were applied

    def read(self, given: Any, what: str, order: str | None) -> float:
        """A date or a number of the user's, in these terms."""
        if self.reference is None:
            if not looks_numeric(given) or is_missing(given):
                raise InputError(
                    f"the times are numbers, so {what} must be one too, not {given!r}."
                )
            return float(read_numbers(Table(what, [what], [[given]]), [0], None)[0][0])
        return (self._period(given, what, order).end - self.reference) / DAY

    def opening(self, given: Any, what: str, order: str | None) -> float:
        """The same, but of a week or a month it is the first day."""
        if self.reference and (opens := self._period(given, what, order).before):
            return (opens + DAY - self.reference) / DAY
        return self.read(given, what, order)

    def window(self, reading: Reading) -> tuple[float, float]:
        """The first and the last time to use. A day, a week or a month is included whole."""
        first, last, order = -math.inf, math.inf, reading.date_order
        if reading.since is not None:
            first = self.opening(reading.since, "--from", order)
        if reading.until is not None:
            last = self.read(reading.until, "--until", order)
            if (
                self.reference
                and self._period(reading.until, "--until", order).end.time() == time()
            ):
                last += 1 - 1e-6
        return first, last

    def _period(self, given: Any, what: str, order: str | None) -> Period:
        """A week or a month may be written as the rows' are, and is then in their calendar."""
        weeks = "mmwr" if self.calendar == "mmwr" else "week"
        orders = [order] if order else dates.ORDERS
        periods = {dates.read_period(given, one, weeks) for one in orders}
        if self.calendar and (pair := dates.year_and_number(given)):
            periods = {dates.numbered_period(*pair, self.calendar)}
        found = list(filter(None, periods))
        if len(found) != 1:
            raise InputError(f"{what} {given!r} must be a date such as 2020-03-24.")
        end, before = found[0]
        return Period(dates.without_zone(end, self.is_utc or dates.has_zoned_time(end)), before)


def holds_numbers(table: Table, columns: Sequence[int], reading: Reading) -> bool:
    """20200324 is a date, and 202012 a week or a month."""
    cells = table.columns[columns[0]]
    is_compact = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", str(cell)) for cell in cells)
    if len(columns) > 1 or is_compact:
        return False
    if all(map(dates.year_and_number, cells)):
        return all(map(looks_numeric, cells)) and _counts_plainly(table, columns[0], reading)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        return True
    return 2 * sum(map(looks_numeric, cells[:20])) > len(cells[:20])


def _counts_plainly(table: Table, column: int, reading: Reading) -> bool:
    """Whether 200101 is a number. It is a week or a month if anything points to a calendar."""
    heading, origin = plain_heading(table.header[column]), reading.origin
    is_named = "week" in heading or "month" in heading or reading.period in _CALENDARS
    if origin is not None and looks_numeric(origin):
        return not (is_named and dates.year_and_number(origin))
    if is_named or calendar_part(heading) in ("week", "month") or reading.names_a_date:
        return False
    pairs = list(filter(None, map(dates.year_and_number, table.columns[column])))
    years, numbers = zip(*pairs, strict=True)
    is_plain = len(set(years)) == 1
    if _PLAIN_TIMES.fullmatch(heading):
        is_plain = is_plain or not _fit_one_calendar(table, column, pairs, reading)
    elif not is_plain or max(numbers) > 12:
        return False
    problem = (
        f"is taken as {'a plain number' if is_plain else 'a year with a week or month'}. "
        "For weeks or months, give --period week, mmwr or month. For plain numbers, give the "
        "number at which the model starts as --origin."
    )
    warn(str(table.error(0, column, problem)))
    return is_plain


def _fit_one_calendar(
    table: Table, column: int, pairs: list[tuple[int, int]], reading: Reading
) -> bool:
    with collected_warnings(), suppress(InputError):
        return bool(_numbered(table, column, pairs, reading))
    return False


def from_numbers(table: Table, column: int, numbers: Array, reading: Reading) -> Times:
    heading = table.header[column]
    doubt_coded_times(table, column, numbers)
    is_dated = "dat" in plain_heading(heading) or reading.names_a_date
    if is_dated and _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
        return _dated([Period(table.epoch + n * DAY) for n in numbers.tolist()], reading)
    if reading.date_order and not reading.names_a_date:
        warn(f"{table.label}: the times are numbers, so --date-order is not used.")
    if reading.period in _CALENDARS:
        raise InputError(f"--period {reading.period} needs dates. For numbers, give a length.")
    return _with_length(Times(numbers, None, None), reading.period)


def from_dates(table: Table, columns: Sequence[int], reading: Reading) -> Times:
    if len(columns) > 1:
        return _dated(_from_parts(table, columns, reading), reading)
    (column,) = columns
    cells = table.columns[column]
    if 2 * sum(bool(dates.year_and_number(cell)) for cell in cells[:20]) <= len(cells[:20]):
        return _dated(_from_cells(table, column, reading), reading)
    pairs = list(map(dates.year_and_number, cells))
    if None in pairs:
        raise table.error(
            pairs.index(None), column, "is no year with a week or month, as the rest."
        )
    return _dated(_numbered(table, column, list(filter(None, pairs)), reading), reading)


def _dated(periods: list[Period], reading: Reading) -> Times:
    is_utc = any(dates.has_zoned_time(period.end) for period in periods)
    if is_utc and reading.names_a_date and any(period.end.utcoffset() for period in periods):
        warn("the rows are put in UTC, and so is any time in an option that states no offset.")
    periods = [Period(dates.without_zone(end, is_utc), before) for end, before in periods]
    if reading.period in _CALENDARS:
        periods = [p if p.before else _holding(p.end, str(reading.period)) for p in periods]
    reference = min(period.end for period in periods)
    end = np.array([(period.end - reference) / DAY for period in periods])
    before = np.array([(p.before - reference) / DAY for p in periods if p.before])
    times = Times(end, None, reference, is_utc=is_utc)
    if len(before) == len(end):
        weeks = "mmwr" if reference.weekday() == _SATURDAY else "week"
        times = replace(times, before=before, calendar="month" if end[0] - before[0] > 7 else weeks)
        is_monthly = times.calendar == "month"
        if reading.period in _CALENDARS and is_monthly != (reading.period == "month"):
            warn(f"the rows state other periods, so --period {reading.period} is not used.")
    elif len(before):
        warn("some times are dates, and others are weeks or months, which count as their last day.")
    return times if reading.period in _CALENDARS else _with_length(times, reading.period)


def _holding(moment: datetime, kind: str) -> Period:
    """The week or month that a date falls in."""
    if kind == "month":
        return dates.numbered_period(moment.year, moment.month, kind) or Period(moment)
    end = moment + DAY * (((5 if kind == "mmwr" else 6) - moment.weekday()) % 7)
    return Period(end, end - 7 * DAY)


def _with_length(times: Times, period: str | float | None) -> Times:
    """Each row covers N up to its time or, for next:N, from it. A date includes its own day."""
    if period is None:
        return times
    text, length = str(period), math.nan
    with suppress(ValueError):
        length = float(text.removeprefix("next:"))
    if not 0 < length < 1e6:
        raise InputError(
            f"--period is {', '.join(_CALENDARS)}, a length such as 7, or next:7; not {period!r}."
        )
    end = times.end + (length - bool(times.reference)) * text.startswith("next:")
    return replace(times, end=end, before=end - length)


def _from_cells(table: Table, column: int, reading: Reading) -> list[Period]:
    """One order of day, month and year must fit all the dates, and only one."""
    cells, order = list(map(str, table.columns[column])), reading.date_order
    if reading.period == "month" or calendar_part(table.header[column]) == "month":
        cells = list(map(_with_century, cells))
    weeks, readings = "mmwr" if reading.period == "mmwr" else "week", {}
    for one in [order] if order else dates.ORDERS:
        known = {cell: dates.read_period(cell, one, weeks) for cell in set(cells)}
        readings[one] = [known[cell] for cell in cells]
    whole = {o: list(filter(None, found)) for o, found in readings.items() if None not in found}
    is_stated = all(re.match(r"\d{4}\D", cell) for cell in cells)
    if order not in (None, "ymd") and is_stated and not reading.names_a_date:
        warn(f"{table.label}: the dates begin with the year, so --date-order {order} is not used.")
    if not whole:
        row = max(found.index(None) for found in readings.values())
        if any(dates.read_date(cells[row], other) for other in dates.ORDERS):
            raise table.error(row, column, "has its day and month in another order than the rest.")
        if dates.read_period(cells[row], "ymd", "mmwr"):
            raise table.error(row, column, "is no ISO week. For the CDC's, give --period mmwr.")
        if dates.read_period(_with_century(cells[row]), "ymd"):
            problem = "may be a day or a month. Write its whole date, or give --period month."
            raise table.error(row, column, problem)
        raise table.error(row, column, "is neither a number nor a date such as 2020-03-24.")
    if "dmy" in whole and all(re.match(r"\d+\.\s*\d+\.\s*\d{4}", cell) for cell in cells):
        return whole["dmy"]  # where dates have points, the day comes first
    (one, first), *others = whole.items()
    for two, other in others:
        for row in (row for row in range(len(cells)) if first[row] != other[row]):
            raise table.error(
                row,
                column,
                f"is an ambiguous date: {first[row].end:%Y-%m-%d} or {other[row].end:%Y-%m-%d}. "
                f"Name the order of day and month: --date-order {one} or {two}.",
            )
    return first


def _with_century(cell: str) -> str:
    found = _SHORT_MONTH.fullmatch(cell)
    return f"{found[1]} {dates.full_year(found[2])}" if found else cell


def _from_parts(table: Table, columns: Sequence[int], reading: Reading) -> list[Period]:
    """From a year's column with a week's, a month's, or a month's and a day's."""
    rank = {"year": 0, "day": 2}
    columns = sorted(columns, key=lambda c: rank.get(calendar_part(table.header[c]) or "", 1))
    rows = [[_whole(table, row, column) for column in columns] for row in range(len(table))]
    for row in (row for row, parts in enumerate(rows) if not 1000 <= parts[0] < 9999):
        raise table.error(row, columns[0], "is no year of four digits.")
    if len(columns) == 2:
        return _numbered(table, columns[1], [(year, number) for year, number in rows], reading)
    periods = []
    for row, (year, month, day) in enumerate(rows):
        try:
            periods.append(Period(datetime(year, month, day)))
        except ValueError:
            raise table.error(row, columns[2], f"is no day of {year}-{month:02}.") from None
    return periods


def _whole(table: Table, row: int, column: int) -> int:
    text = str(table.columns[column][row]).strip()
    if found := re.fullmatch(r"(?i)(?:w|wk|kw|week ?)?([0-9]{1,4})(?:\.0)?", text):
        return int(found[1])
    if text.isalpha():
        with suppress(ValueError):
            return dates.month_number(text)
    raise table.error(row, column, "is not the number of a year, month, week or day.")


def _numbered(
    table: Table, column: int, pairs: list[tuple[int, int]], reading: Reading
) -> list[Period]:
    """Years with numbers, which count months, ISO weeks or the CDC's weeks."""
    if len(set(pairs)) > 2 and all(number == (year + 1) % 100 for year, number in pairs):
        raise table.error(0, column, "seems to be a season. Name the time column with --time.")
    kinds = [str(reading.period)] if reading.period in _CALENDARS else _kinds(table, column, pairs)
    readings = {kind: [dates.numbered_period(*pair, kind) for pair in pairs] for kind in kinds}
    whole = {k: list(filter(None, found)) for k, found in readings.items() if None not in found}
    if not whole:
        row = max(found.index(None) for found in readings.values())
        unit = "month" if kinds == ["month"] else "week"
        raise table.error(row, column, f"is no {unit} of {pairs[row][0]}.")
    (kind, periods), *others = whole.items()
    for _, other in others:
        shifts = [one.end - two.end for one, two in zip(periods, other, strict=True)]
        for row in (row for row, shift in enumerate(shifts) if shift != shifts[0]):
            raise table.error(
                row,
                column,
                "falls a week apart in ISO's calendar and the CDC's. "
                "Name the calendar: --period week or --period mmwr.",
            )
    if len(kinds) > 1:
        taken, other_kind = ("ISO's", "mmwr") if kind == "week" else ("the CDC's", "week")
        warn(
            f"{table.label}: the weeks are taken as {taken}, which end on {periods[0].end:%A}. "
            f"Confirm with --period {kind}, or give --period {other_kind}."
        )
    return periods


def _kinds(table: Table, column: int, pairs: list[tuple[int, int]]) -> list[str]:
    heading, part = plain_heading(table.header[column]), calendar_part(table.header[column])
    if "month" in heading or part == "month":
        return ["month"]
    if "week" in heading or part == "week" or max(number for _, number in pairs) > 12:
        return ["mmwr"] if "mmwr" in heading else ["week"] if "iso" in heading else ["week", "mmwr"]
    if any(number == 12 and (year + 1, 1) in pairs for year, number in set(pairs)):
        return ["month"]
    raise table.error(
        0, column, "may be a week or a month. Say which: --period month, week or mmwr."
    )
