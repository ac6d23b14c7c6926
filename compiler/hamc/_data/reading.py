"""What the user says of the data's form, where it is not plain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._base.clock import UNITS
from .._base.errors import InputError, unknown
from .dates import ORDERS
from .numbers import looks_numeric
from .table import Where

_CHOICES = {"repeats": ("sum", "keep"), "negative": ("drop", "zero", "merge"), "missing": ("zero",)}


@dataclass(frozen=True)
class Reading:
    """`Model.fit` documents these."""

    time: str | None = None
    origin: Any = None
    time_unit: str | None = None
    period: str | float | None = None
    where: Mapping[str, Any] | None = None
    since: Any = None
    until: Any = None
    test_from: Any = None  # the first row that compare holds out
    repeats: str | None = None
    negative: str | None = None
    missing: str | None = None
    sheet: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *ORDERS):
            raise InputError(
                f"the order of a date is one of {', '.join(ORDERS)}, not {self.date_order!r}."
            )
        if self.unit not in (None, *UNITS):
            raise unknown("unit of time", self.time_unit, UNITS)
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"choice for --{name}", getattr(self, name), choices)
        if not isinstance(self.where or {}, Mapping):
            raise InputError("where must map columns to values, such as {'state': 'Ohio'}.")

    @property
    def unit(self) -> str | None:
        return None if self.time_unit is None else str(self.time_unit).removesuffix("s") + "s"

    @property
    def fits_origin(self) -> bool:
        return isinstance(self.origin, str) and self.origin == "fit"

    @property
    def names_a_date(self) -> bool:
        given = (None if self.fits_origin else self.origin, self.since, self.until, self.test_from)
        return any(not (one is None or looks_numeric(one)) for one in given)

    @property
    def choices(self) -> Where:
        return {
            str(name): list(values) if isinstance(values, list | tuple | set) else [values]
            for name, values in (self.where or {}).items()
        }
