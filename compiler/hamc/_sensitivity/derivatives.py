"""The derivatives of a solution by its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.slopes import find_slopes
from .._errors import HamcError, InputError, warn
from .._names import canonical
from .result import Sensitivity
from .study import TIGHTEST, Study


def derivatives(study: Study, by: Sequence[str]) -> Sensitivity:
    solver, signature = study.solver, study.solver.signature
    elements = (x for name in by for x in signature.arrays.get(canonical(str(name)), [name]))
    if not (names := signature.distinct(elements, "`by`")):
        raise InputError("name at least one parameter to differentiate by.")
    # An ordinary solve has the errors and warnings that are about the solution itself.
    solver.solve(study.times, study.fixed, max_step=study.accuracy.max_step, check=True)
    centre = study.select(study.solve_quietly({}))
    values, noise = signature.params | study.fixed, max(study.accuracy.rtol, TIGHTEST)
    found = []
    for name in names:
        slopes = find_slopes(solver.library, partial(_at, study, name), centre, values[name], noise)
        if slopes.doubted:
            row, column = slopes.doubted
            warn(
                f"d{study.outputs[row]}/d{name} may not be good to 1e-8: at t = "
                f"{study.times[column]:g} its error is about {slopes.errors[row, column]:.1g}. The "
                f"solution has a jump or a corner there, or changes too much or too little "
                f"with {name}."
            )
        found.append(slopes)
    index = np.stack([slopes.values for slopes in found], axis=1) + 0.0
    error = np.stack([slopes.errors for slopes in found], axis=1)
    return Sensitivity("derivative", study.times, study.outputs, tuple(names), index, error=error)


def _at(study: Study, name: str, value: float) -> ArrayLike:
    try:
        return study.select(study.solve_quietly({name: value}))
    except HamcError:  # as past the highest order, so the steps go the other way
        return np.nan
