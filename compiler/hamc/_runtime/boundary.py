"""The solver of a boundary-value problem, with the calls of that for initial values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from threading import get_ident
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import (
    ComputationError,
    HamcError,
    InputError,
    collected_warnings,
    warn,
    warn_unused,
)
from .._base.refusals import BAD_CONSTANT
from .arguments import as_times, new_result
from .integrator import Accuracy
from .library import Array, Library, Workspace, new_workspace
from .parameters import Binding, Params, Signature
from .solution import Solution, no_events
from .solver import ATOL, RTOL, Solver
from .threads import count_threads

_USUAL = Accuracy(RTOL, ATOL)
_PROMISE = 100  # times the tolerance
_ADVICE = {
    "NOT_FOUND": "There may be none, or no isolated one. Otherwise give a `guess` near it, or "
    "sweep to these parameters from easier ones.",
    "NOT_ISOLATED": "There are none or infinitely many, as at an eigenvalue, or rounding decides "
    "among them. To find an eigenvalue, declare it `unknown` and add a condition.",
    "BAD_OPERATOR": "L u = 0 has a solution that meets the homogeneous conditions, or the guess "
    "is singular. Choose another `operator` or `guess`.",
    "BAD_PARAMETER": f"{BAD_CONSTANT} An order must keep the number of conditions that it needs.",
    "FRACTIONAL": "`solve` takes fractional orders.",
}


class Workspaces:
    """Each call borrows one, so that threads can share a solver."""

    def __init__(self, library: Library, order: int) -> None:
        self._library, self._order, self._idle = library, order, list[Workspace]()

    def take(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            library, first = self._library, (self._library.model, self._order)
            size = library.boundary_size(*first)
            return new_workspace(library, library.boundary_init, size, *first)

    def give_back(self, workspace: Workspace) -> None:
        self._idle.append(workspace)

    @contextmanager
    def borrowed(self) -> Iterator[Any]:
        yield (workspace := self.take()).pointer
        self.give_back(workspace)


class Profiles:
    """What a solution remembers: all the rows that C gave, and how to get them at other points."""

    def __init__(
        self,
        solver: BoundarySolver,
        binding: Binding,
        rows: Array,
        reports: list[tuple[Any, ...]],
        accuracy: Accuracy = _USUAL,
    ) -> None:
        self.signature, self.binding = solver.signature, binding
        self._solver, self._accuracy, self._reports = solver, accuracy, reports
        self._rows = rows
        self._latest: dict[int, tuple[Array, Array]] = {}  # by thread: its last states and rows

    def named(self, times: Array, y: Array) -> Array:
        states, rows = self._latest.get(get_ident(), (None, self._rows))
        first = len(self.signature.states)
        return (rows if y is states else self._rows)[
            ..., first : first + len(self.signature.outputs), :
        ]

    def values(self, times: Array) -> Array:
        with collected_warnings():  # the solution has given them
            return self._states_of(self._solver.run(times, self.binding, self._accuracy)[0])

    def _states_of(self, rows: Array) -> Array:
        self._latest[get_ident()] = latest = rows[..., : len(self.signature.states), :], rows
        return latest[0]

    def events(self) -> Any:
        return no_events(self.binding)

    def truth(self, times: Array) -> Array | None:
        return None

    def reports(self, reach: float) -> dict[str, Any]:
        statuses, *columns = zip(*self._reports, strict=True) if self._reports else [()] * 5
        names = ("error", "intervals", "factorisations", "cut")
        words = list(map(self._solver.words, statuses))
        if self.binding.sets is None:
            return {name: x[0] for name, x in zip(names, columns, strict=True)} | {
                "status": words[0]
            }
        return dict(zip(names, map(np.array, columns), strict=True)) | {"status": words}


class BoundarySolver(Solver):
    """The sets of a batch are solved in turn, each from the solution before it."""

    _continues = False  # from one batch to the next too

    def for_sweep(self) -> BoundarySolver:
        solver = BoundarySolver(self.signature, self._load)
        solver._continues = True
        return solver

    @cached_property
    def library(self) -> Library:
        return self._load("boundary")

    @cached_property
    def _workspaces(self) -> Workspaces:
        return Workspaces(self.library, 0)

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
        """Every answer is checked, and a batch runs in one thread."""
        times, signature = as_times(t), self.signature
        binding, states = signature.bind(params), len(signature.states)
        is_usual = rtol is RTOL and atol is ATOL and max_step is None
        accuracy = _USUAL if is_usual else Accuracy.checked(rtol, atol, max_step)
        if threads is not None and count_threads(threads) > 1:
            warn_unused("threads", "for boundary values, where each set starts from the one before")
        has_own = bool(signature.definitions)
        rows, errors, reports = self.run(times, binding, accuracy, error or has_own)
        solution = Solution(
            times, rows[..., :states, :], Profiles(self, binding, rows, reports, accuracy)
        )
        if any(report[0] for report in reports):
            self._report_trouble(binding, accuracy, reports)
        elif errors is not None and has_own:
            self._check_outputs(rows, errors, accuracy)
        if error and errors is not None:
            solution.error = errors[..., :states, :]
        return solution

    def run(
        self, times: Array, binding: Binding, accuracy: Accuracy = _USUAL, with_errors: bool = False
    ) -> tuple[Array, Array | None, list[tuple[Any, ...]]]:
        """The states and outputs, their differences from a coarser solution, and each set's report.

        Where no solution is found, they are NaN."""
        library, signature, workspace = self.library, self.signature, self._workspaces.take()
        rows = new_result(binding.sets, len(signature.states) + len(signature.outputs), len(times))
        errors = np.empty_like(rows) if with_errors else None
        options, reports = library.new("boundary_options"), []
        options.rtol = accuracy.rtol
        options.atol = accuracy.atol
        options.max_step = accuracy.max_step or 0
        options.fallback, t, size = library.defaults, library.pointer(times), rows[:1].size
        options.continues = self._continues
        report = library.boundary_last_report(workspace.pointer)
        for index in range(1 if binding.sets is None else binding.sets):
            values = (binding if binding.sets is None else binding.single(index)).values_in(library)
            y = library.pointer(rows, index * size)
            error = library.NULL if errors is None else library.pointer(errors, index * size)
            status = library.boundary_solve(
                workspace.pointer, options, values, t, len(times), y, error
            )
            reports.append(
                (status, report.error, report.intervals, report.factorisations, report.cut)
            )
            if status == library.BOUNDARY_BAD_TIME:
                raise outside(signature, times, report)
            options.continues = 1
        self._workspaces.give_back(workspace)
        return rows, errors, reports

    def truth(self, times: Array, binding: Binding, accuracy: Accuracy = _USUAL) -> Array:
        return self.run(times, binding, accuracy)[0][..., : len(self.signature.states), :]

    def words(self, status: int) -> str:
        return self.library.text(self.library.boundary_status_text(status))

    def failure(self, status: int, binding: Binding) -> HamcError:
        library = self.library
        given = zip(self.signature.params.items(), binding.values, strict=True)
        library.require_sound_arithmetic()
        listed = ", ".join(f"{name} = {new:g}" for (name, old), new in given if new != old)
        advice = {getattr(library, f"BOUNDARY_{name}"): text for name, text in _ADVICE.items()}
        is_search = status in (library.BOUNDARY_NOT_FOUND, library.BOUNDARY_NOT_ISOLATED)
        message = (
            f"with {listed}: " * bool(listed) + f"{self.words(status)}. {advice.get(status, '')}"
        )
        return (ComputationError if is_search else InputError)(message)

    def _report_trouble(
        self, binding: Binding, accuracy: Accuracy, reports: list[tuple[Any, ...]]
    ) -> None:
        untrusted = self.library.BOUNDARY_UNTRUSTED
        if failed := [index for index, report in enumerate(reports) if report[0] > untrusted]:
            first = self.failure(reports[failed[0]][0], binding.single(failed[0]))
            if binding.sets is None:
                raise first
            warn(
                f"{len(failed)} of {binding.sets} sets failed, and are NaN. "
                f"Set {failed[0]}: {first}"
            )
        if doubted := [
            (report[1], k) for k, report in enumerate(reports) if report[0] == untrusted
        ]:
            error, worst = max(doubted)
            where = f" in set {worst}, and {len(doubted)} sets fall short" * (
                binding.sets is not None
            )
            warn(
                f"the error may be {error:.1g} of a state's largest value{where}, which passes "
                f"{_PROMISE} times the tolerance {accuracy.rtol:g}. The problem is "
                "ill-conditioned, or has a singularity or a slow decay that the mesh cannot follow."
            )

    def _check_outputs(self, rows: Array, errors: Array, accuracy: Accuracy) -> None:
        """C's check is of the states. An expression may magnify their errors, or have no limit."""
        names = self.signature.states + self.signature.outputs
        own = len(self.signature.definitions)
        with np.errstate(invalid="ignore"):
            sizes = np.abs(rows[..., -own:, :]).max(axis=-1, initial=1, keepdims=True)
            shares = np.abs(errors[..., -own:, :]) / sizes
        for row in np.unique(np.nonzero(shares > _PROMISE * max(accuracy.rtol, RTOL))[-2]):
            error = np.nanmax(np.abs(errors[..., row - own, :]))
            warn(f"{names[row - own]} changes by {error:.1g} as the mesh is refined or lengthened.")

    def rates(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("a boundary-value problem has no rates: its equations stay as written.")

    jacobian = rates


def outside(signature: Signature, times: Array, report: Any) -> InputError:
    start, end, name = report.start, report.end, signature.variable
    bad = times[~((times >= start) & (times <= end) & np.isfinite(times))]
    advice = f"For a limit, show {signature.states[0]}(inf)." if end == math.inf else ""
    return InputError(
        f"{name} = {bad[0]:.12g} is outside the interval from {start:.12g} to {end:.12g}. "
        f"Give finite values of {name} within it. {advice}".strip()
    )
