"""The derivatives of a solution by its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import HamcError, InputError, warn
from .._base.names import bracketed
from .._runtime.library import Array
from .._runtime.slopes import Differences, find_slopes
from .result import Sensitivity
from .study import Experiment
from .tangents import by_tangents


def derivatives(study: Experiment, by: Sequence[str]) -> Sensitivity:
    signature = study.solver.signature
    if not (names := signature.distinct(signature.elements(map(str, by)), "`by`")):
        raise InputError("name at least one parameter to differentiate by.")
    index, error, is_found = by_tangents(study, names)
    rest = [k for k, found in enumerate(is_found) if not found]
    if rest or signature.has_leaps or signature.has_higher_orders:
        # An ordinary solve has the errors and warnings that are about the solution itself.
        study.solver.solve(study.times, study.fixed, max_step=study.accuracy.max_step, check=True)
    if rest:
        centre = study.select(study.solve_quietly({}))
        for k in rest:
            index[k], error[k], _ = _by_differences(study, names[k], centre)
    index, error = index.swapaxes(0, 1) + 0.0, error.swapaxes(0, 1)
    return Sensitivity("derivative", study.times, study.outputs, tuple(names), index, error=error)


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
