"""Derivatives by one parameter, by the core's slopes.c, of values that Python supplies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .library import Array, Library


class Differences(NamedTuple):
    values: Array
    errors: Array  # estimated
    doubted: tuple[int, int] | None  # the row and column of the first that is not good enough


def find_slopes(
    library: Library, evaluate: Callable[[float], ArrayLike], centre: Array, p: float, noise: float
) -> Differences:
    """`evaluate` gives rows like `centre`, its value at p, or NaN where it fails.

    `noise` is the values' error, as a share of their row's largest.
    """
    ffi, centre = library.ffi, np.ascontiguousarray(centre)
    memory = np.empty(library.slopes_size(*centre.shape), np.uint8)
    values, errors, wanted = np.empty_like(centre), np.empty_like(centre), ffi.new("double *")
    given, *found = map(library.pointer, (centre, values, errors))
    walk = library.slopes_start(ffi.from_buffer(memory), *centre.shape, given, p, noise, *found)
    while room := library.slopes_next(walk, wanted):
        np.ndarray(centre.shape, float, ffi.buffer(room, centre.nbytes))[:] = evaluate(wanted[0])
    place = library.slopes_doubted(walk)
    return Differences(
        values, errors, divmod(place, centre.shape[1]) if place < centre.size else None
    )
