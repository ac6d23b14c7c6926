"""Derivatives that the solver carries along, by the core's tangents.c."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._runtime.library import Array
from .._runtime.parameters import Binding
from .study import Experiment

_TOGETHER = 16  # parameters in one solve, which bounds its memory


def by_tangents(study: Experiment, names: Sequence[str]) -> tuple[Array, Array, list[bool]]:
    """The derivatives and their errors as (parameters, outputs, times), and which are good."""
    library, signature = study.solver.library, study.solver.signature
    times, places = np.unique(study.times, return_inverse=True)
    binding, positions = signature.bind(study.fixed), list(signature.params)
    by = [positions.index(name) for name in names]
    rows = [(signature.states + signature.outputs).index(name) for name in study.outputs]
    found, is_good = np.empty((2, len(by), len(rows), len(times))), [False] * len(by)
    memory = library.ffi.from_buffer(np.empty(library.slopes_size(*found.shape[2:]), np.uint8))
    for first in range(0, len(by), _TOGETHER):
        some = by[first : first + _TOGETHER]
        if not (passes := _solve_twice(study, times, binding, some, rows)):
            break
        centre, found[:, first : first + _TOGETHER] = passes
        for k, position in enumerate(some, first):
            errors, slopes = map(library.pointer, found[:, k])
            arguments = library.pointer(centre), binding.values[position], slopes, errors
            is_good[k] = bool(library.slopes_agree(memory, *centre.shape, *arguments))
    errors, slopes = found.take(places, axis=-1)
    return slopes, errors, is_good


def _solve_twice(
    study: Experiment, times: Array, binding: Binding, by: list[int], rows: list[int]
) -> tuple[Array, Array] | None:
    """The rows' values, and their tangents from each pass; or None if a solve is in any trouble."""
    solver, library = study.solver, study.solver.library
    signature, model = solver.signature, library.model
    states, outputs = len(signature.states), len(signature.outputs) + len(signature.invariants)
    values = np.empty((states + outputs, len(times)))
    tangents = np.empty((2, len(by), *values.shape))
    memory = library.ffi.from_buffer(np.empty(library.tangents_size(model, len(by)), np.uint8))
    options = solver.integrator.options(study.accuracy)
    if max(rows) >= states:
        options.outputs = library.pointer(values, states * len(times))
    for number, into in enumerate(map(library.pointer, tangents)):
        if not library.tangents_ask(model, memory, by, len(by), number, len(times), into, options):
            return None
        values[:states], _, has_trouble = solver.integrator.run(times, binding, options, 1)
        if has_trouble:
            return None
    return values[rows], tangents[:, :, rows]
