"""Ties the model's time to the data's dates or numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

from .._errors import InputError
from .reading import UNITS

_REMARK = re.compile(r"(?m)^# t = \S+ is ([-+.:\w]+)(?:, and t is in (\w+))?\n")


@dataclass(frozen=True)
class Clock:
    start: float  # the model's first time
    origin: datetime | float | None  # what that time is in the data, if it is not itself
    unit: str | None

    @property
    def is_dated(self) -> bool:
        return isinstance(self.origin, datetime)

    @property
    def origin_text(self) -> str | None:
        if isinstance(self.origin, datetime):
            return self.date(self.start)
        return None if self.origin is None else f"{self.origin:.10g}"

    @property
    def day(self) -> float:
        """In the model's time."""
        return timedelta(days=1) / UNITS[self.unit or "days"]

    def moment(self, t: float) -> datetime:
        assert isinstance(self.origin, datetime)
        return moved(self.origin, (t - self.start) / self.day)

    def date(self, t: float) -> str:
        moment = self.moment(t)
        return (moment.date() if moment.time() == time() else moment).isoformat()

    def earlier(self, lead: float, scale: float) -> Clock:
        """With the start `lead` before this one's. One of the data's units is `scale` of t."""
        if isinstance(self.origin, datetime):
            return replace(self, origin=moved(self.origin, -lead / scale))
        return self if self.origin is None else replace(self, origin=self.origin - lead / scale)

    def stamped(self, text: str) -> str:
        """A model's text, with a first line by which it remembers this clock."""
        if self.origin is None:
            return text
        unit = f", and t is in {self.unit}" if self.unit else ""
        return f"# t = {self.start:g} is {self.origin_text}{unit}\n{_REMARK.sub('', text)}"


def moved(moment: datetime, days: float) -> datetime:
    """To the nearest second."""
    try:
        later = moment + timedelta(days=days, seconds=0.5)
    except OverflowError:
        raise InputError(
            f"{days:g} days from {moment:%Y-%m-%d} is off the calendar. Check the unit of time."
        ) from None
    return later.replace(microsecond=0)


def remembered(text: str) -> tuple[str | None, str | None]:
    """The origin and the unit of time that a saved model states."""
    found = _REMARK.search(text)
    return (found[1], found[2]) if found else (None, None)
