"""Checks users' numbers and arrays, and puts them in the form that C takes."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Mapping
from typing import Any, TypeGuard

import numpy as np

from .._base import limits
from .._base.errors import InputError, warn_repeated
from .._base.names import canonical
from .library import Array

_DOUBLE = np.dtype(np.float64)


def as_array(value: Any, label: str) -> Array:
    """Real numbers of any type and layout as contiguous doubles."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiuO" and value is not None and not np.ma.is_masked(value):
            return np.require(array, _DOUBLE, ["C", "A"])
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{label} must be real numbers, not {_shown(value)}.")


def as_finite(value: Any, label: str) -> Array:
    array = as_array(value, label)
    if not np.isfinite(array).all():
        bad = array[~np.isfinite(array)].flat[0]
        raise InputError(f"{label} must be finite, not {bad}.")
    return array


def is_plain_number(value: Any) -> TypeGuard[float]:
    """Whether it is one finite number that needs none of numpy's slower checks."""
    return (isinstance(value, float) or type(value) is int) and abs(value) <= sys.float_info.max


def as_number(value: Any, label: str, least: float = -math.inf) -> float:
    number = value
    if not is_plain_number(value):
        array = as_finite(value, label)
        if array.ndim:
            raise InputError(f"{label} must be one number, not {_shown(value)}.")
        number = float(array)
    if number < least:
        raise InputError(f"{label} must be at least {least:g}, not {number:g}.")
    return float(number)


def as_count(value: Any, label: str, least: int, limit: int) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        raise InputError(f"{label} must be a whole number, not {_shown(value)}.") from None
    if not least <= count <= limit:
        raise InputError(f"{label} must be from {least} to the limit of {limit:,}, not {count}.")
    return count


def as_vector(array: Array, label: str) -> Array:
    """A number, a row or a column as one dimension."""
    if sum(length != 1 for length in array.shape) > 1:
        raise InputError(f"{label} must have one dimension, not the shape {array.shape}.")
    return array.reshape(-1)


def by_plain_name(given: Mapping[str, Any]) -> dict[str, Any]:
    """Of two spellings of one name, such as β and beta, the last wins, with a warning."""
    found = {}
    for name, value in given.items():
        if (plain := canonical(str(name))) in found:
            warn_repeated(plain)
        found[plain] = value
    return found


def read_times(t: Any) -> Array:
    """Perhaps the caller's own array. The values are left for C to check, on its way."""
    if type(t) is np.ndarray and t.dtype is _DOUBLE and t.ndim == 1 and t.flags.carray:
        return t
    return np.array([t]) if type(t) is float else as_vector(as_array(t, "the times"), "the times")


def as_times(t: Any) -> Array:
    """A copy, which a solution may keep."""
    if type(t) is np.ndarray and t.dtype is _DOUBLE and t.ndim == 1:
        return t.copy()
    return read_times(t).copy()


def check_times(times: Array, start: float = 0) -> None:
    if not (np.isfinite(times) & (times >= start)).all():
        raise bad_time(times, start)


def bad_time(times: Array, start: float = 0) -> InputError:
    bad = times[~(np.isfinite(times) & (times >= start))][0]
    what = "is not finite" if not bad < start else "is too early" if start else "is negative"
    return InputError(
        f"the time {bad:.12g} {what}. The model starts at t = {start:.12g}: "
        f"give finite times t >= {start:.12g}."
    )


def new_result(sets: int | None, rows: int, columns: int) -> Array:
    """Room for (rows, columns), or for that many in each set of a batch."""
    if (sets or 1) * rows * columns > limits.RESULT_VALUES:
        raise InputError(
            f"the result would pass the limit of {limits.RESULT_VALUES:,} numbers. "
            "Ask for fewer times or sets at once, or use a sweep."
        )
    return np.empty((rows, columns) if sets is None else (sets, rows, columns))


def _shown(value: Any) -> str:
    import reprlib

    return reprlib.repr(value)
