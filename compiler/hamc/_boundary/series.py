"""The series of a boundary-value problem. It is checked against the true solution at each call."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import limits
from .._base.errors import InputError, ReachWarning, collected_warnings, warn
from .._base.names import canonical
from .._base.refusals import UNMET_CONDITIONS
from .._compiled import Compiled
from .._runtime.arguments import as_count, as_number, as_times, new_result
from .._runtime.boundary import BoundarySolver, Profiles, Workspaces, outside
from .._runtime.library import Array
from .._runtime.parameters import Params, Signature
from .._runtime.reach import boundary
from .._runtime.series import RTOL
from .._runtime.series_form import ByEquation, SeriesForm, Setting
from .._runtime.series_kernel import Tabulation
from .._runtime.solution import Solution, rounded_down, series_reports
from .._series.convergence import OptimalHbar, Series

_MISSED = 1e-8  # a guess that is further from a condition does not meet it
_SHARES = np.union1d(np.geomspace(1e-6, 1, 48), np.linspace(0, 1, 129))  # of an interval, to check


class Extent(NamedTuple):
    start: float
    end: float
    core: float  # up to which the guess changes. A state that grows for ever has its size here.
    cut: float  # past which the terms have died away


class BoundaryKernel:
    """Calls the C. Its rows are the states, the outputs and then the residuals."""

    def __init__(self, solver: BoundarySolver, choice: SeriesForm, is_guessed: bool) -> None:
        self._is_guessed = is_guessed  # by the user
        self._solver, self._signature, self._choice = solver, solver.signature, choice
        self._names = self._signature.states + self._signature.outputs

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._solver, self._choice, self._is_guessed)

    @cached_property
    def _workspaces(self) -> Workspaces:
        return Workspaces(self._solver.library, self._choice.order)

    def _expansions(self, setting: Setting) -> Iterator[tuple[Any, Any]]:
        """For each set, a workspace that holds its terms, and C's report."""
        library, doubts = self._solver.library, dict[str, None]()
        with self._workspaces.borrowed() as work:
            report = library.boundary_last_report(work)
            for one in map(
                setting.single, range(1 if setting.binding.sets is None else setting.binding.sets)
            ):
                status = library.boundary_expand(
                    work, one.binding.values, self._choice.order, one.hbar
                )
                if status > library.BOUNDARY_UNTRUSTED:
                    raise self._solver.failure(status, one.binding)
                doubts |= {_UNRESOLVED: None} if status else {}
                doubts |= (
                    {UNMET_CONDITIONS: None} if report.missed > _MISSED and self._is_guessed else {}
                )
                yield work, report
        for doubt in doubts:
            warn(doubt)

    def rows(self, times: Array, setting: Setting) -> Array:
        library, count = self._solver.library, len(self._names) + len(self._signature.states)
        rows = new_result(setting.binding.sets, count, len(times))
        for index, (work, report) in enumerate(self._expansions(setting)):
            y = library.pointer(rows, index * count * len(times))
            status = library.boundary_sum(
                work, self._choice.pade, library.pointer(times), len(times), y
            )
            if status == library.BOUNDARY_BAD_TIME:
                raise outside(self._signature, times, report)
        return rows

    def extent(self, setting: Setting) -> Extent:
        with collected_warnings():
            (found,) = (
                Extent(x.start, x.end, x.core, x.cut)
                for _, x in self._expansions(setting.single(0))
            )
        return found

    def derivative(self, n: int) -> list[int]:
        """The rows that have it."""
        names = [
            state + "'" * as_count(n, "the derivative", 0, 20) for state in self._signature.states
        ]
        for name in (name for name in names if name not in self._names):
            raise InputError(
                f"{name} is above the order of its equation. Take a lower derivative, or show "
                "each one by name, as in --show \"f''\"."
            )
        return list(map(self._names.index, names))

    def tabulate(
        self, rows: Sequence[int], times: Array, setting: Setting, _: object
    ) -> Tabulation:
        return Tabulation(times, self.rows(times, setting)[..., rows, :], np.zeros(0))

    def integrate(self, start: float | None, end: float | None, setting: Setting) -> Array:
        library, count = self._solver.library, len(self._signature.states)
        integrals = new_result(setting.binding.sets, count, 1)
        for index, (work, report) in enumerate(self._expansions(setting)):
            ends = report.start if start is None else start, report.end if end is None else end
            out = library.pointer(integrals, index * count)
            if library.boundary_squared_residual(work, self._choice.pade, *ends, out) > 1:
                raise InputError(
                    f"the range from {ends[0]:g} to {ends[1]:g} is empty, or is not within the "
                    f"interval from {report.start:g} to {report.end:g}."
                )
        return integrals[..., 0]


_UNRESOLVED = (
    "the terms are singular, do not decay, or lose their digits far out, so their sum is only "
    "approximate. A lower order, or another `operator` or `auxiliary` may help."
)


class _PartialSums(Profiles):
    def __init__(self, series: BoundarySeries, setting: Setting, rows: Array) -> None:
        super().__init__(series.solver, setting.binding, rows, [])
        self._sums = partial(series.kernel.rows, setting=setting)

    def values(self, times: Array) -> Array:
        return self._states_of(self._sums(times))

    def truth(self, times: Array) -> Array:
        return super().values(times)

    def reports(self, reach: float) -> dict[str, Any]:
        return series_reports(self.binding, reach)


class _Checked(Solution):
    """A derivative may be wrong where its state is right. It warns when it is read."""

    __slots__ = ("doubts",)
    doubts: dict[str, str]

    def __getitem__(self, name: str) -> Array:
        if doubt := self.doubts.pop(canonical(str(name)), None):
            warn(doubt, ReachWarning)
        return super().__getitem__(name)


class BoundarySeries(Series):
    """The series of a boundary-value problem. Each error is relative to the state's largest value.

    `squared_residual` and `optimal_hbar` cover the whole interval, unless you give `start` or `to`.
    """

    def __init__(
        self, signature: Signature, load: Compiled, solver: BoundarySolver, choice: SeriesForm
    ) -> None:
        as_count(choice.order, "the order of this series", 0, limits.BOUNDARY_ORDER)
        super().__init__(signature, load, solver, choice)
        given = [line for line, is_ours in load.description["choices"].items() if not is_ours]
        is_guessed = any(line.startswith("guess ") for line in given)
        self.solver, self.kernel = solver, BoundaryKernel(solver, choice, is_guessed)
        self._kernel = self.kernel  # type: ignore[assignment]

    def __call__(
        self,
        t: ArrayLike,
        hbar: ByEquation | str = -1.0,
        params: Params | None = None,
        *,
        rtol: float = RTOL,
        error: bool = False,
        threads: int | None = None,
    ) -> Solution:
        times = as_times(t)
        setting = self._setting(hbar, params, rtol, times)
        solution = self._evaluate(None, times, setting, threads)
        if error:
            solution.error = solution.y - self.solver.truth(times, setting.binding)
        return solution

    def residual(
        self,
        t: ArrayLike,
        hbar: ByEquation | str = -1.0,
        params: Params | None = None,
        *,
        threads: int | None = None,
    ) -> Solution:
        """Evaluates the left side minus the right side of each equation.

        >>> fin.series(5).residual([0, 0.5], hbar=-0.7)["theta"]
        array([0.021472, 0.0053806])
        """
        times = as_times(t)
        setting = self._setting(hbar, params, 0.0, times)
        return self._evaluate(range(-len(self.states), 0), times, setting, threads)

    def squared_residual(
        self,
        to: float | None = None,
        hbar: ByEquation = -1.0,
        params: Params | None = None,
        *,
        start: float | None = None,
    ) -> Array:
        start = None if start is None else as_number(start, "the interval's start")
        to = to if to in (None, math.inf) else as_number(to, "the interval's end")
        return self.kernel.integrate(start, to, self._setting(hbar, params, 0.0, np.zeros(0)))

    def optimal_hbar(
        self,
        to: float | None = None,
        params: Params | None = None,
        *,
        start: float | None = None,
        per_equation: bool = False,
    ) -> OptimalHbar:
        to = self.extent(params).end if to is None else to
        return super().optimal_hbar(to, params, start=start, per_equation=per_equation)

    def extent(self, params: Params | None = None) -> Extent:
        """Returns the `start` and `end` of the interval, and two points for an infinite interval.

        The guess changes up to the point `core`, and the terms have died away after the point
        `cut`.

        >>> fin.series(5).extent().end
        1.0
        """
        return self.kernel.extent(self._setting(-1.0, params, 0.0, np.zeros(0)))

    def reach(
        self,
        rtol: float | None = None,
        atol: float = 0.0,
        *,
        hbar: ByEquation = -1.0,
        params: Params | None = None,
    ) -> float:
        """Returns the point up to which all states are within the tolerance, which may be the end.

        >>> fin.series(20).reach(hbar=-0.7)
        1.0
        """
        setting, atol = self._reach_setting(rtol, atol, hbar, params)
        start, end, core, cut = self.kernel.extent(setting)

        def holds(times: Array) -> Array:
            errors, sizes = (x[: len(self.states)] for x in self._errors(times, setting))
            return np.asarray((errors <= atol + setting.rtol * sizes).all(axis=0))

        self.solver.solve(start, params)  # it says so, if there is no true solution
        grid = start + np.unique(np.outer([core - start, cut - start], _SHARES))
        if (found := holds(grid)).all():
            return end
        first = int(found.argmin())
        return boundary(holds, grid[first - 1], grid[first], rounds=2) if first else start

    def _setting(
        self, hbar: ByEquation | str, params: Params | None, rtol: float, times: Array
    ) -> Setting:
        if isinstance(hbar, str) and hbar == "auto":
            hbar = self._best_hbar(self.extent(params).end, params)
        return super()._setting(hbar, params, rtol, times)

    def _evaluate(
        self, function: Any, times: Array, setting: Setting, threads: int | None
    ) -> Solution:
        """`function` has the rows to take in place of the states."""
        wanted = list(function or range(len(self.states)))
        rows = self.kernel.rows(times, setting)
        solution = _Checked(times.copy(), rows[..., wanted, :], _PartialSums(self, setting, rows))
        solution.doubts = {}
        if setting.rtol and rows.size:
            self._check(solution, wanted, setting)
        return solution

    def _shared_range(self, setting: Setting) -> tuple[float, float]:
        """The part of the core that all the sets have."""
        sets = setting.binding.sets if setting.binding.columns else 1
        extents = [self.kernel.extent(setting.single(index)) for index in range(sets or 1)]
        return max(x.start for x in extents), min(x.core for x in extents)

    def _errors(self, times: Array, setting: Setting) -> tuple[Array, Array]:
        """Of the states and the outputs, with their true sizes. Those are NaN if none is found."""
        core = np.linspace(*self._shared_range(setting), len(_SHARES))
        true, _, _ = self.solver.run(np.concatenate([times, core]), setting.binding)
        with collected_warnings(), np.errstate(all="ignore"):
            found = self.kernel.rows(times, setting)[..., : true.shape[-2], :]
            own, sizes = true[..., : len(times)], np.abs(true[..., len(times) :])
            errors = np.nan_to_num(np.abs(found - own), nan=np.inf)
            sizes = np.maximum(np.abs(own), np.fmax.reduce(sizes, axis=-1, keepdims=True))
        return errors, sizes + np.finfo(float).eps * sizes[..., : len(self.states), :].max(
            axis=-2, keepdims=True
        )

    def _check(self, solution: _Checked, wanted: list[int], setting: Setting) -> None:
        """The states count from the start to the last point, and the outputs at the points."""
        variable, names = self._signature.variable, self.states + self._signature.outputs
        start = self._shared_range(setting)[0]
        times = np.union1d(start + _SHARES[:-1] * (solution.t.max() - start), solution.t)
        errors, sizes = self._errors(times, setting)
        if np.isnan(sizes[..., 0, :]).any():
            warn("the series is not checked, because `solve` found no solution.", ReachWarning)
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(errors / sizes, posinf=np.inf).reshape(-1, *errors.shape[-2:])

        def doubt(row: int, share: float) -> str:
            where = f" in set {shares[:, row].max(axis=-1).argmax()}" * (len(shares) > 1)
            return (
                f"the order-{self.order} series is not within {setting.rtol:g} of the true "
                f"solution{where}: the error of {names[row]} is {share:.2g} of its largest value. "
            )

        worst = shares.max(axis=0)
        if (fails := (worst[wanted] > setting.rtol).any(axis=0)).any():
            solution.reach = float(times[max(int(fails.argmax()) - 1, 0)])
            row = wanted[worst[wanted].max(axis=1).argmax()]
            until = rounded_down(solution.reach, start)
            trusted = f"It can be trusted only up to {variable} = {until}. " * (not fails[0])
            warn(doubt(row, worst[row].max()) + trusted + _ADVICE, ReachWarning)
            return
        for row, share in enumerate(worst[:, np.isin(times, solution.t)].max(axis=1)):
            if share > setting.rtol and row >= len(self.states):
                solution.doubts[names[row]] = doubt(row, share) + _ADVICE


_ADVICE = "Raise the order, or choose hbar with `hbar`. `solve` gives the true solution."
