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
    if len(by) > _TOGETHER:
        parts = (by[first : first + _TOGETHER] for first in range(0, len(by), _TOGETHER))
        found = [carry_tangents(solver, times, binding, some, rows, accuracy) for some in parts]
        return found[0][0], np.concatenate([tangents for _, tangents in found])
    solver = solver.with_derivatives
    library, signature, options = solver.library, solver.signature, solver.options(times, accuracy)
    states, outputs = len(signature.states), len(signature.outputs) + len(signature.invariants)
    tangents = np.empty((len(by), states + outputs, len(times)))
    size = library.tangents_size(library.model, len(by))
    memory = library.ffi.from_buffer(np.empty(size, np.uint8))
    options.tangents = library.tangents_ask(
        library.model, memory, by, len(by), len(times), library.pointer(tangents)
    )
    if not options.tangents or max(rows) >= states + len(signature.outputs):  # or a quantity
        lost = np.full((1 + len(by), len(rows), len(times)), np.nan)
        return lost[0], lost[1:]
    if has_outputs := max(rows) >= states:
        named = np.full((outputs, len(times)), np.nan)
        options.outputs = library.pointer(named)
    values, _, has_trouble = solver.integrator.run(times, binding, options, 1)
    if has_outputs:
        values = np.concatenate([values, named])
    if has_trouble:
        tangents[:] = np.nan
    return values.take(rows, 0), tangents.take(rows, 1)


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
