"""Reads the ranges over which parameters are to vary."""

from __future__ import annotations

from collections.abc import Mapping

from .._base.errors import InputError
from .arguments import as_finite
from .parameters import Signature

Ranges = Mapping[str, tuple[float, float]]


def checked_ranges(
    signature: Signature, given: Ranges, what: str
) -> dict[str, tuple[float, float]]:
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must map a parameter to its ends, such as {{'beta': (0.1, 2)}}.")
    ranges = {}
    for name, value in zip(signature.distinct(given, what), given.values(), strict=True):
        ends = as_finite(value, f"the range of {name}")
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"the range of {name} must be two numbers, the lower one first.")
        ranges[name] = float(ends[0]), float(ends[1])
    return ranges
