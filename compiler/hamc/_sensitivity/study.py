"""The outputs whose sensitivity is asked for, and how to solve for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError, collected_warnings, unknown
from .._base.names import canonical
from .._runtime.arguments import as_times
from .._runtime.integrator import Accuracy
from .._runtime.library import Array
from .._runtime.parameters import Params
from .._runtime.solution import Solution
from .._runtime.solver import ATOL, RTOL, Solver

TIGHTEST = 1e-13


@dataclass(frozen=True)
class Experiment:
    solver: Solver
    times: Array
    outputs: tuple[str, ...]
    fixed: dict[str, float]
    accuracy: Accuracy
    is_timeless: bool  # no times were given, so the start stands for them

    @classmethod
    def checked(
        cls,
        solver: Solver,
        t: ArrayLike | None,
        shown: Sequence[str],
        params: Params | None,
        rtol: float | None,
        atol: float | None,
        max_step: float | None,
        is_for_derivatives: bool,
    ) -> Experiment:
        signature = solver.signature
        times = as_times(signature.start if t is None else t)
        known = signature.states + signature.outputs
        outputs = tuple(dict.fromkeys(canonical(str(name)) for name in shown))
        outputs = tuple(x for name in outputs for x in signature.arrays.get(name, [name]))
        for name in set(outputs) - set(known):
            raise unknown("state or named expression", name, known)
        if not outputs or not len(times):
            raise InputError("a sensitivity needs at least one time and one output.")
        if is_for_derivatives and atol:
            raise InputError(
                "derivatives need a purely relative tolerance for every state. Leave out atol."
            )
        if rtol is None:
            rtol = TIGHTEST if is_for_derivatives else RTOL
        check = False if is_for_derivatives else None
        accuracy = Accuracy.checked(rtol, atol or ATOL, max_step, check)
        return cls(solver, times, outputs, signature.numbers(params), accuracy, t is None)

    def solve_quietly(self, params: Params, threads: int | None = None) -> Solution:
        """With no warnings: the caller reports on all its solves at once."""
        with collected_warnings():
            options = self.accuracy._asdict()
            return self.solver.solve(
                self.times, {**self.fixed, **params}, threads=threads, **options
            )

    def select(self, solution: Solution) -> Array:
        """(outputs, times), after any sets."""
        return np.stack([solution[name] for name in self.outputs], axis=-2)
