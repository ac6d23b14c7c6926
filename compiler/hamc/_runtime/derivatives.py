"""Derivatives of a solution by parameters.

The solver carries them along as tangents, from the model's generated derivatives. Where it cannot,
as through an event, they are differences of whole solves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .integrator import Accuracy
from .library import Array, Library
from .parameters import Binding
from .solver import Solver

_TOGETHER = 16  # parameters in one solve, which bounds its memory


def carry_tangents(
    solver: Solver,
    times: Array,
    binding: Binding,
    by: Sequence[int],
    rows: Sequence[int],
    accuracy: Accuracy,
) -> tuple[Array, Array]:
    """These rows of the states and outputs, at ascending times, and their derivatives by the
    parameters at these places, as (parameters, rows, times). A derivative that is lost is NaN."""
    solver = solver.with_derivatives
    library, signature, options = solver.library, solver.signature, solver.options(times, accuracy)
    states, outputs = len(signature.states), len(signature.outputs) + len(signature.invariants)
    values = np.full((states + outputs, len(times)), np.nan)
    found = np.full((len(by), len(rows), len(times)), np.nan)
    if max(rows) >= states + len(signature.outputs):  # a quantity, which the C does not know
        return np.full((len(rows), len(times)), np.nan), found
    if max(rows) >= states:
        options.outputs = library.pointer(values, states * len(times))
    for first in range(0, len(by), _TOGETHER):
        some = by[first : first + _TOGETHER]
        tangents = np.empty((len(some), *values.shape))
        size = library.tangents_size(library.model, len(some))
        memory, into = library.ffi.from_buffer(np.empty(size, np.uint8)), library.pointer(tangents)
        options.tangents = library.tangents_ask(
            library.model, memory, some, len(some), len(times), into
        )
        if not options.tangents:
            break
        values[:states], _, has_trouble = solver.integrator.run(times, binding, options, 1)
        if has_trouble:
            break
        found[first : first + _TOGETHER] = tangents[:, rows]
    return values[rows], found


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
