"""Joins the calendar that a model states with the times of the data."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from .._base.clock import UNITS, Clock
from .._base.errors import warn
from .headers import plain_heading
from .numbers import looks_numeric
from .reading import Reading
from .times import Times


def with_model_clock(
    reading: Reading, own: Clock, times: Times, heading: str
) -> tuple[Reading, Clock | None]:
    """The model's origin and unit hold, unless others are given.

    Plain numbers are the model's own times, so a dated model lends them its calendar. That clock
    is the second result.
    """
    if own.origin is None or (own.is_implied and times.reference):
        return reading, None
    given = replace(reading, time_unit=reading.time_unit or own.unit)
    if own.is_dated == (times.reference is not None):
        return (given if reading.origin is not None else replace(given, origin=own.origin)), None
    if reading.origin is not None:
        return reading, None
    if not isinstance(own.origin, datetime):
        warn(f"the data has dates, so the model's `{own.line}` is not used. Give --origin.")
        return reading, None
    if given.unit is None and scale_of(times, heading, "days") != 1:
        warn(
            f"the column {heading!r} is taken as the model's own time, but the model's dates count "
            "in days. Give the model's unit with --time-unit."
        )
        return reading, None
    clock, scale = replace(own, unit=given.unit), scale_of(times, heading, given.unit)
    since, until = (None if looks_numeric(x) else x for x in (reading.since, reading.until))
    days = replace(times, reference=own.origin).window(replace(reading, since=since, until=until))
    ends: dict[str, Any] = {
        name: (own.start + clock.day * day) / scale
        for name, day in zip(("since", "until"), days, strict=True)
        if math.isfinite(day)
    }
    return replace(given, **ends), clock


def scale_of(times: Times, heading: str, unit: str | None) -> float:
    """Numbers change their unit only if both the model's and the column's are named."""
    own = "days" if times.reference else plain_heading(heading).removesuffix("s") + "s"
    with suppress(KeyError):
        return UNITS[own] / UNITS[unit or own]
    return 1.0
