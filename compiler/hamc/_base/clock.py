"""Ties the model's time to the data's dates or numbers."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

from .errors import InputError

UNITS = {
    "hours": timedelta(hours=1),
    "days": timedelta(days=1),
    "weeks": timedelta(weeks=1),
    "months": timedelta(days=365.25 / 12),
    "years": timedelta(days=365.25),
}


@dataclass(frozen=True)
class Clock:
    start: float  # the model's first time
    origin: datetime | float | None  # what that time is in the data, if it is not itself
    unit: str | None
    is_implied: bool = False  # by the model's tables, with no statement

    @property
    def is_dated(self) -> bool:
        return isinstance(self.origin, datetime)

    @property
    def origin_text(self) -> str | None:
        if isinstance(self.origin, datetime):
            return self.date(self.start)
        return None if self.origin is None else f"{self.origin:.10g}"

    @property
    def line(self) -> str:
        """The statement by which a model keeps this clock."""
        origin = self.origin_text if self.is_dated else f"{self.origin:.15g}"
        return f"origin {origin}" + (f" in {self.unit}" if self.unit else "")

    @property
    def day(self) -> float:
        """In the model's time."""
        return timedelta(days=1) / UNITS[self.unit or "days"]

    def moment(self, t: float) -> datetime:
        assert isinstance(self.origin, datetime)
        return moved(self.origin, (t - self.start) / self.day)

    def time(self, moment: datetime) -> float:
        assert isinstance(self.origin, datetime)
        return self.start + (moment - self.origin) / UNITS[self.unit or "days"]

    def date(self, t: float) -> str:
        moment = self.moment(t)
        return (moment.date() if moment.time() == time() else moment).isoformat()

    def earlier(self, lead: float, scale: float) -> Clock:
        """With the start `lead` before this one's. One of the data's units is `scale` of t."""
        if isinstance(self.origin, datetime):
            return replace(self, origin=moved(self.origin, -lead / scale))
        return self if self.origin is None else replace(self, origin=self.origin - lead / scale)


def moved(moment: datetime, days: float) -> datetime:
    """To the nearest second."""
    try:
        later = moment + timedelta(days=days, seconds=0.5)
    except OverflowError:
        raise InputError(
            f"{days:g} days from {moment:%Y-%m-%d} is off the calendar. Check the unit of time."
        ) from None
    return later.replace(microsecond=0)


def read_origin(text: str) -> datetime | float | None:
    """A number, or a date in ISO's form with no zone. None for anything else."""
    with suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else None
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return None if moment.tzinfo or "W" in text else moment
    return None
