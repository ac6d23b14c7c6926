"""Runs the compiled solver."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import ComputationError, HamcError, InputError, warn
from .arguments import as_number, as_times, bad_time, check_times, new_result
from .library import Array, Library, Loader, Workspace, new_workspace
from .parameters import Binding, Params, Signature
from .solution import Solution
from .threads import count_threads, in_parts

RTOL, ATOL = 1e-10, 1e-12
_PART = 64  # sets in one call to C
_TRUTH_PIECES = 20_000
_COUNTS = ("pieces", "rejected", "evaluations", "factorisations")
_REPORT = np.dtype(
    [("status", np.intc), ("state", np.intc), ("time", float), *((n, np.uintp) for n in _COUNTS)]
)
Reports = NDArray[np.void]

_ADVICE = {
    "BLOW_UP": "Check the signs in its equation, or stop before that time.",
    "NOT_FINITE": "Look for a root, a log or a division that its equation takes past 0.",
    "UNREACHABLE_TOLERANCE": "Raise rtol or atol; double precision allows an rtol of about 1e-13.",
    "CHATTER": "Each side drives the state to the other. Use a smooth switch, such as tanh.",
}


@dataclass(slots=True)
class _Run:
    """What a solution remembers of the solve that made it."""

    rtol: float
    atol: float
    reports: bytes
    pieces: dict[int, tuple[Array, bytes]] | None = None  # by set: the times solved for, and pieces


class Solver:
    """Threads may share it, and it pickles."""

    def __init__(self, signature: Signature, load: Loader) -> None:
        self._signature = signature
        self._load = load
        self._idle: list[Workspace] = []
        self._recent: tuple[Any, ...] = (None, None, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._signature, self._load)

    def solve(
        self,
        t: ArrayLike,
        params: Params | None = None,
        *,
        rtol: float = RTOL,
        atol: float = ATOL,
        error: bool = False,
        threads: int | None = None,
    ) -> Solution:
        """The solution at the times t, which may come in any order.

        Arrays in `params` make a batch. A single solve that fails raises; in a batch the set gets
        NaN from that time on, with a warning. With `error`, the true error is estimated too.
        """
        times, signature, library = as_times(t), self._signature, self._library
        binding = signature.bind(params)
        if signature.has_higher_orders:
            signature.warn_of_unused(library, binding)
        recent_rtol, recent_atol, options = self._recent
        if rtol is not recent_rtol or atol is not recent_atol or options is None:
            options = self._options(as_number(rtol, "rtol", 0), as_number(atol, "atol", 0))
            if type(rtol) is type(atol) is float:
                self._recent = rtol, atol, options
        y, reports, has_failed = self._run(times, binding, options, threads)
        solution = Solution(times, y, self, binding, _Run(rtol, atol, reports))
        if has_failed:
            self._report_failures(binding, np.frombuffer(reports, _REPORT))
        if error:
            solution.error = y - self._closer(times, binding, rtol, atol, threads)
        return solution

    def _truth(
        self, times: Array, binding: Binding, rtol: float = 1e-12, atol: float = 1e-16
    ) -> Array:
        """The solution, quietly NaN from where it fails or takes long."""
        options = self._options(rtol, atol)
        options.max_pieces = _TRUTH_PIECES
        return self._run(times, binding, options, 1)[0]

    @cached_property
    def _library(self) -> Library:
        return self._load("solve")

    @cached_property
    def _report_array(self) -> Any:
        return self._library.array_of("solve_report")

    def _options(self, rtol: float, atol: float) -> Any:
        if rtol >= 1 or rtol == atol == 0:
            raise InputError("rtol must be below 1, and rtol and atol cannot both be 0.")
        options = self._library.new("solve_options")
        options.rtol, options.atol, options.may_pause = rtol, atol, 1
        return options

    def _run(
        self, times: Array, binding: Binding, options: Any, threads: int | None
    ) -> tuple[Array, bytes, bool]:
        """The values, each set's report, and whether any set failed."""
        library, sets, count = self._library, binding.sets, len(times)
        states, wrap, doubles = len(self._signature.states), library.from_buffer, library.DOUBLES
        y = new_result(sets, states, count)
        reports = library.ffi.new(self._report_array, 1 if sets is None else sets)
        values = library.NULL
        if binding is not self._signature.defaults:
            values = library.ffi.new(doubles, binding.values)
        t, out = wrap(doubles, times), wrap(doubles, y)
        if sets is None and threads in (None, 1):
            status = self._call(None, options, values, library.NULL, t, count, out, reports)
        else:
            statuses = [0]

            def part(first: int, size: int, stop: threading.Event) -> None:
                batch, into = binding.batch(library, first, size), out + first * states * count
                found = self._call(stop, options, values, batch, t, count, into, reports + first)
                statuses.append(found)

            in_parts(part, len(reports), _PART, count_threads(threads))
            status = max(statuses)
        if status and status == library.BAD_TIME:
            raise bad_time(times)
        if status and status == library.UNSORTED_TIMES:
            ascending, places = np.unique(times, return_inverse=True)
            y, recorded, has_failed = self._run(ascending, binding, options, threads)
            return y.take(places, axis=-1), recorded, has_failed
        return y, library.ffi.buffer(reports)[:], status != 0

    def _call(self, stop: threading.Event | None, *arguments: Any) -> int:
        library = self._library
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = new_workspace(library, library.solve_init, library.solve_size())
        status: int = library.solve(workspace[0], *arguments)
        while status and status == library.PAUSED and not (stop and stop.is_set()):
            status = library.solve_resume(workspace[0])  # between calls, Ctrl-C is heard
        self._idle.append(workspace)
        return status

    def _closer(
        self, times: Array, binding: Binding, rtol: float, atol: float, threads: int | None
    ) -> Array:
        """The solution again, at tolerances 1,000 times tighter, or else on other pieces."""
        other = 4 * rtol if 2e-14 < rtol < 2e-13 else max(1e-3 * rtol, 1e-13)
        options = self._options(other, 1e-3 * atol)
        return self._run(times, binding, options, threads)[0]

    def _report_failures(self, binding: Binding, reports: Reports) -> None:
        failed = np.flatnonzero(reports["status"])
        first = self._failure(binding.single(failed[0]), reports[failed[0]])
        shared_values_fail = self._library.check_params(binding.values, self._library.NULL)
        if binding.sets is None or (len(failed) == binding.sets and shared_values_fail):
            raise first
        warn(
            f"{len(failed)} of {binding.sets} sets failed, and are NaN from then on. "
            f"Set {failed[0]}: {first}"
        )

    def _failure(self, binding: Binding, report: np.void) -> HamcError:
        library = self._library
        if report["status"] in (library.BAD_PARAMETER, library.BAD_ORDER):
            return self._signature.refusal(library, binding)
        advice = {getattr(library, name): text for name, text in _ADVICE.items()}
        state = self._signature.states[report["state"]]
        return ComputationError(
            f"{self._status(report)}, in {state}. {advice.get(report['status'], '')}".strip()
        )

    def _status(self, report: np.void) -> str:
        if not report["status"]:
            return "ok"
        return f"{self._library.words(report['status'])} near t = {report['time']:.6g}"

    def _reports(self, solution: Solution) -> dict[str, Any]:
        reports = np.frombuffer(solution._details.reports, _REPORT)
        found: dict[str, Any] = {name: reports[name].astype(int) for name in _COUNTS}
        found["time"] = reports["time"]
        if solution._binding.sets is None:
            return {name: v.item() for name, v in found.items()} | {"status": "ok"}
        return found | {"status": [self._status(report) for report in reports]}

    def _dense(self, solution: Solution, times: Array) -> Array:
        """Interpolates. The pieces are recorded on first use, so a plain solve keeps none."""
        check_times(times)
        if times.max(initial=0) > (end := solution.t.max(initial=0)):
            raise InputError(
                f"t = {times.max():g} is past the solution's end, {end:g}. Solve further."
            )
        ascending, places = np.unique(times, return_inverse=True)
        y = new_result(solution._binding.sets, len(solution.states), len(ascending))
        for index, out in enumerate(y if y.ndim == 3 else [y]):
            self._interpolate(solution, index, ascending, out)
        return y.take(places, axis=-1)

    def _interpolate(self, solution: Solution, index: int, times: Array, out: Array) -> None:
        library, run = self._library, solution._details
        piece_array = library.array_of("solve_piece")
        run.pieces = run.pieces or {}
        solved_for, recorded = run.pieces.get(index, (solution.t, b""))
        pieces = library.from_buffer(piece_array, recorded)
        t, into = library.pointer(times), library.pointer(out)
        if library.solve_interpolate(pieces, len(pieces), t, len(times), into) == library.OK:
            return
        # No pieces yet, or a time where they are rough: solve for these times too.
        solved_for = np.union1d(solved_for, times)
        options = self._options(float(run.rtol), float(run.atol))
        needed = int(np.frombuffer(run.reports, _REPORT)["pieces"][index]) + 64
        while needed > options.capacity:
            pieces = library.ffi.new(piece_array, needed)
            options.pieces, options.capacity = pieces, needed
            y, reports, _ = self._run(solved_for, solution._binding.single(index), options, 1)
            needed = int(np.frombuffer(reports, _REPORT)["pieces"][0])
        size = needed * library.ffi.sizeof(piece_array.item)
        run.pieces[index] = solved_for, library.ffi.buffer(pieces, size)[:]
        out[:] = y[:, np.searchsorted(solved_for, times)]
