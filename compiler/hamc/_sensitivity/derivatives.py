"""The derivatives of a solution by its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import HamcError, InputError, warn
from .._base.names import bracketed
from .._runtime.derivatives import Differences, carry_tangents, find_slopes
from .._runtime.integrator import Accuracy
from .._runtime.library import Array
from .result import Sensitivity
from .study import Experiment


def derivatives(study: Experiment, by: Sequence[str]) -> Sensitivity:
    signature = study.solver.signature
    if not (names := signature.distinct(signature.elements(map(str, by)), "`by`")):
        raise InputError("name at least one parameter to differentiate by.")
    if signature.end is None:
        index, error, is_found = _by_tangents(study, names)
    else:  # a boundary-value problem has no tangents
        index, error = np.empty((2, len(names), len(study.outputs), len(study.times)))
        is_found = [False] * len(names)
    rest = [k for k, found in enumerate(is_found) if not found]
    if rest or signature.has_leaps or signature.has_higher_orders:
        # An ordinary solve has the errors and warnings that are about the solution itself.
        study.solver.solve(study.times, study.fixed, max_step=study.accuracy.max_step, check=True)
    if rest:
        centre = study.select(study.solve_quietly({}))
        for k in rest:
            index[k], error[k], _ = _by_differences(study, names[k], centre)
    index, error = index.swapaxes(0, 1) + 0.0, error.swapaxes(0, 1)
    return Sensitivity(
        "derivative",
        study.times,
        study.outputs,
        tuple(names),
        index,
        error=error,
        variable=signature.variable,
        timeless=study.is_timeless,
    )


def _by_tangents(study: Experiment, names: Sequence[str]) -> tuple[Array, Array, list[bool]]:
    """The derivatives and their errors as (parameters, outputs, times), and which are good.

    Two solves take different steps, so their difference shows the error.
    """
    library, signature = study.solver.with_derivatives.library, study.solver.signature
    times, places = study.times, None
    if not (times[1:] > times[:-1]).all():
        times, places = np.unique(times, return_inverse=True)
    binding, by = signature.bind(study.fixed), list(map(list(signature.params).index, names))
    rows = [(signature.states + signature.outputs).index(name) for name in study.outputs]
    (_, errors), (centre, slopes) = (
        carry_tangents(
            study.solver,
            times,
            binding,
            by,
            rows,
            Accuracy(rtol, 0, study.accuracy.max_step, check),
        )
        for rtol, check in ((1e-8, None), (1e-10, False))
    )
    memory = library.ffi.from_buffer(np.empty(library.slopes_size(*centre.shape), np.uint8))
    agree = partial(library.slopes_agree, memory, *centre.shape, library.pointer(centre))
    slope, error, size = library.pointer(slopes), library.pointer(errors), centre.size
    is_good = [
        bool(agree(binding.values[place], slope + k * size, error + k * size))
        for k, place in enumerate(by)
    ]
    if places is None:
        return slopes, errors, is_good
    return slopes.take(places, axis=-1), errors.take(places, axis=-1), is_good


def _by_differences(study: Experiment, name: str, centre: Array) -> Differences:
    value = study.fixed.get(name, study.solver.signature.params[name])
    evaluate = partial(_at, study, name)
    slopes = find_slopes(study.solver.library, evaluate, centre, value, study.accuracy.rtol)
    if slopes.doubted:
        row, column = slopes.doubted
        warn(
            f"d{bracketed(study.outputs[row])}/d{name} may not be good to 1e-8: at t = "
            f"{study.times[column]:g} its error is about {slopes.errors[row, column]:.1g}. The "
            f"solution has a jump or a corner there, or changes too much or too little with {name}."
        )
    return slopes


def _at(study: Experiment, name: str, value: float) -> ArrayLike:
    try:
        return study.select(study.solve_quietly({name: value}))
    except HamcError:  # as past the highest order, so the steps go the other way
        return np.nan
