"""A model's solver, and its right-hand sides."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError
from .arguments import as_array, as_finite, as_number, as_times
from .integrator import Accuracy, Integrator
from .library import Array, Library, Loader
from .parameters import Binding, Params, Signature
from .run import ATOL, RTOL, Run
from .solution import Solution

__all__ = ["ATOL", "RTOL", "Solver"]

_TRUTH = Accuracy(1e-12, 0.0)
_TRUTH_STEPS = 20_000


class Solver:
    """Threads may share it, and it pickles. `Model` documents the calls that users make."""

    def __init__(self, signature: Signature, load: Loader) -> None:
        self.signature = signature
        self._load = load
        self._recent: tuple[Any, ...] = (None,) * 6

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.signature, self._load)

    @cached_property
    def with_derivatives(self) -> Solver:
        """A solver that can carry derivatives by parameters along. Its C is built on first use."""
        return Solver(self.signature, lambda purpose: self._load("derivatives"))

    @cached_property
    def library(self) -> Library:
        return self._load("solve")

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.library, len(self.signature.states), self.signature.start)

    def solve(
        self,
        t: ArrayLike,
        params: Params | None = None,
        *,
        rtol: float = RTOL,
        atol: float = ATOL,
        max_step: float | None = None,
        check: bool | None = None,
        error: bool = False,
        threads: int | None = None,
    ) -> Solution:
        """The solution at the times t, within 100 times the tolerance or with a warning."""
        times, signature, integrator = as_times(t), self.signature, self.integrator
        binding = signature.defaults if params is None else signature.bind(params)
        if signature.has_higher_orders:
            signature.warn_of_unused(self.library, binding)
        old_rtol, old_atol, old_step, old_check, accuracy, options = self._recent
        is_same = rtol is old_rtol and atol is old_atol and max_step is old_step
        if not (is_same and check is old_check and options):
            accuracy = Accuracy.checked(rtol, atol, max_step, check)
            options = integrator.options(accuracy)
            if not any(isinstance(given, np.ndarray) for given in (rtol, atol, max_step)):
                self._recent = rtol, atol, max_step, check, accuracy, options
        y, run, has_trouble = self._run(times, binding, accuracy, options, threads)
        solution = Solution(times, y, run)
        if has_trouble:
            run.report_failures()
            solution.reach = run.report_distrust()
        if signature.has_leaps:
            run.report_leap()
        if error:
            solution.error = run.estimate_error(y, threads)
        return solution

    def _run(
        self, times: Array, binding: Binding, accuracy: Accuracy, options: Any, threads: int | None
    ) -> tuple[Array, Run, bool]:
        y, reports, has_trouble = self.integrator.run(times, binding, options, threads)
        return y, Run(self, times, binding, accuracy, reports), has_trouble

    def truth(self, times: Array, binding: Binding, accuracy: Accuracy = _TRUTH) -> Array:
        """The solution, unchecked, and quietly NaN from where it fails or takes long."""
        options = self.options(times, accuracy._replace(check=False))
        return self.integrator.run(times, binding, options, 1)[0]

    def options(self, times: Array, accuracy: Accuracy) -> Any:
        """A solve that is not to be checked is one of many, so it gives up if it takes long."""
        options, longest = self.integrator.options(accuracy), accuracy.max_step
        if accuracy.check is False:
            needed = (times.max(initial=0) - self.signature.start) / longest if longest else 0
            options.max_steps = _TRUTH_STEPS + int(min(max(needed, 0), 1e15))
        return options

    def named(self, binding: Binding, times: Array, y: Array, accuracy: Accuracy = _TRUTH) -> Array:
        """The named expressions, then the invariants' defects, where the solution is y."""
        signature = self.signature
        if not signature.outputs_need_solver:
            return signature.named(self.library, binding, times, y)
        count = len(signature.outputs) + len(signature.invariants)
        named = np.empty((*y.shape[:-2], count, len(times)))
        for index, out in enumerate(named if y.ndim == 3 else [named]):
            out[:] = self.integrator.outputs(times, binding.single(index), accuracy, count)
        return named

    def for_sweep(self) -> Solver:
        """The solver for the batches of one sweep, which come in turn."""
        return self

    def reaching(self, row: int) -> Solver:
        """The cheapest solver that has the states and named expressions up to this row."""
        return self

    def describe_leap(self, params: Params) -> str:
        """Lines for a summary."""
        if not self.signature.has_leaps:
            return ""
        start, binding = self.signature.start, self.signature.bind(params)
        # The memory moves a state even by the next double, so a later time shows the right digits.
        times = start + max(math.ulp(start), 1e-300) * np.array([0, 1, 16])
        y, reports, _ = self.integrator.run(times, binding, self.integrator.options(_TRUTH), 1)
        Run(self, times, binding, _TRUTH, reports).report_failures()
        lines = []
        for state in self.signature.leaping:
            old, new, later = y[self.signature.states.index(state)]
            doubt = abs(later - new)
            digits = next((n for n in range(6, 1, -1) if doubt * 10**n <= abs(new)), 1)
            if not math.isclose(new, old, rel_tol=1e-12, abs_tol=10 * doubt + 1e-100):
                lines.append(f"{state} from {old:.10g} to {new:.{digits}g}")
        return "\n  ".join(["\nLeap at the start:", *(lines or ["none"])])

    def rates(self, t: ArrayLike, u: ArrayLike, params: Params | None = None) -> Array:
        """f in D^a u = f(t, u), by component."""
        library, values, times = self.library, self._components(u, 2), as_finite(t, "t")
        columns = values.reshape(len(values), -1)
        if times.size not in (1, columns.shape[1]):
            raise InputError(f"t has {times.size} times, but u has {columns.shape[1]} columns.")
        times, f = np.broadcast_to(times.ravel(), columns.shape[1]).copy(), np.empty_like(values)
        arrays = library.pointer(values), library.pointer(f)
        self._at_point(library.rates, params, library.pointer(times), len(times), *arrays)
        return f

    def jacobian(self, t: float, u: ArrayLike, params: Params | None = None) -> Array:
        """The derivative of each rate (rows) by each component (columns)."""
        library, values = self.library, self._components(u, 1)
        matrix = np.empty((len(values), len(values)))
        arrays = library.pointer(values), library.pointer(matrix)
        self._at_point(library.jacobian, params, as_number(t, "t"), *arrays)
        return matrix

    def _components(self, u: ArrayLike, most_axes: int) -> Array:
        values, names = np.atleast_1d(as_array(u, "u")), self.signature.components
        if len(values) != len(names) or values.ndim > most_axes:
            part = "value" if most_axes == 1 else "value or row"
            raise InputError(
                f"u has the shape {values.shape}, but must have one {part} for each of "
                f"{', '.join(names[:20])}."
            )
        return values

    def _at_point(self, function: Any, params: Params | None, *arguments: Any) -> None:
        if self.signature.has_delays:
            raise InputError("with delays, the rates depend on the past, and not on u alone.")
        binding = self.signature.bind(self.signature.numbers(params))
        if self.library.at_point(function, binding.values, *arguments):
            raise self.signature.refusal(self.library, binding)
