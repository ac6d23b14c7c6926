"""Solves a model, and says in words what went wrong or cannot be trusted."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ComputationError, HamcError, InputError, warn
from .arguments import as_times, check_times, new_result
from .integrator import COUNTS, REPORT, Accuracy, Integrator, Reports
from .library import Array, Library, Loader
from .parameters import Binding, Params, Signature
from .solution import Solution, rounded_down

RTOL, ATOL = 1e-10, 0.0
_TRUTH_PIECES = 20_000
_REFINING_TIMES = 256

_ADVICE = {
    "BLOW_UP": "Check the signs in its equation, or stop before that time.",
    "NOT_FINITE": "Look for a root, a log or a division that its equation takes past 0.",
    "UNREACHABLE_TOLERANCE": "Raise rtol or atol; double precision allows an rtol of about 1e-13.",
    "CHATTER": "Each side drives the state to the other. Use a smooth switch, such as tanh.",
}


class _Run:
    """What a solution remembers of the solve that made it."""

    __slots__ = ("accuracy", "pieces", "reports")

    def __init__(self, accuracy: Accuracy, reports: bytes) -> None:
        self.accuracy = accuracy
        self.reports = reports
        self.pieces: dict[int, tuple[Array, bytes]] | None = None  # by set, with the times wanted


class Solver:
    """Threads may share it, and it pickles."""

    def __init__(self, signature: Signature, load: Loader) -> None:
        self._signature = signature
        self._load = load
        self._recent: tuple[Any, ...] = (None,) * 6

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._signature, self._load)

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
        """The solution at the times t, which may come in any order.

        Each value is within 100 (atol + rtol * its state's largest size), or a warning names the
        time from which it is not. To know that, a second solve is made where there is a doubt;
        always if `check` is true, and never if it is false. `max_step` bounds the pieces' length.

        Arrays in `params` make a batch. A single solve that fails raises; in a batch the set gets
        NaN from that time on, with a warning. With `error`, the true error is estimated too.
        """
        times, signature, integrator = as_times(t), self._signature, self._integrator
        binding = signature.bind(params)
        if signature.has_higher_orders:
            signature.warn_of_unused(self._library, binding)
        old_rtol, old_atol, old_step, old_check, accuracy, options = self._recent
        if (
            not (
                rtol is old_rtol
                and atol is old_atol
                and max_step is old_step
                and check is old_check
            )
            or not options
        ):
            accuracy = Accuracy.checked(rtol, atol, max_step, check)
            options = integrator.options(accuracy)
            if not any(isinstance(given, np.ndarray) for given in (rtol, atol, max_step)):
                self._recent = rtol, atol, max_step, check, accuracy, options
        y, reports, has_trouble = integrator.run(times, binding, options, threads)
        solution = Solution(times, y, self, binding, _Run(accuracy, reports))
        if has_trouble:
            self._report_failures(solution, np.frombuffer(reports, REPORT))
            self._report_distrust(solution, np.frombuffer(reports, REPORT))
        if error:
            solution.error = self._estimate_error(solution, threads)
        return solution

    def _truth(
        self,
        times: Array,
        binding: Binding,
        rtol: float = 1e-12,
        atol: float = 0,
        max_step: float | None = None,
    ) -> Array:
        """The solution, unchecked, and quietly NaN from where it fails or takes long."""
        options = self._integrator.options(Accuracy(rtol, atol, max_step, check=False))
        options.max_pieces = _TRUTH_PIECES + int(
            min(times.max(initial=0) / max_step, 1e15) if max_step else 0
        )
        return self._integrator.run(times, binding, options, 1)[0]

    @cached_property
    def _library(self) -> Library:
        return self._load("solve")

    @cached_property
    def _integrator(self) -> Integrator:
        return Integrator(self._library, len(self._signature.states))

    def _run(
        self, times: Array, binding: Binding, accuracy: Accuracy, threads: int | None = 1
    ) -> tuple[Array, Reports]:
        integrator = self._integrator
        y, reports, _ = integrator.run(times, binding, integrator.options(accuracy), threads)
        return y, np.frombuffer(reports, REPORT)

    def _estimate_error(self, solution: Solution, threads: int | None) -> Array:
        """Against tolerances 1,000 times tighter, or else against other pieces."""
        accuracy = solution._details.accuracy
        was_checked = np.frombuffer(solution._details.reports, REPORT)["was_refined"].any()
        rtol = max(1e-3 * accuracy.rtol, 1e-13) if was_checked else accuracy.rtol
        other = 3 * rtol if 2e-14 < rtol < 2e-13 else max(1e-3 * rtol, 1e-13)
        tighter = accuracy._replace(rtol=other, atol=0.0, check=False)
        closer, reports = self._run(solution.t, solution._binding, tighter, threads)
        if (np.isnan(closer) & ~np.isnan(solution.y)).any():
            failure = self._status(reports[reports["status"] != 0][0])
            warn(f"the error has no estimate where it is NaN: in a tighter solve, {failure}.")
        return np.asarray(solution.y - closer)

    def _report_failures(self, solution: Solution, reports: Reports) -> None:
        library, binding = self._library, solution._binding
        failed = np.flatnonzero(reports["status"] > library.PAUSED)
        if not len(failed):
            return
        first = self._failure(solution, binding.single(failed[0]), reports[failed[0]])
        shared_values_fail = library.check(binding.values)
        if binding.sets is None or (len(failed) == binding.sets and shared_values_fail):
            raise first
        warn(
            f"{len(failed)} of {binding.sets} sets failed, and are NaN from then on. "
            f"Set {failed[0]}: {first}"
        )

    def _failure(self, solution: Solution, binding: Binding, report: np.void) -> HamcError:
        library, accuracy = self._library, solution._details.accuracy
        if report["status"] in (library.BAD_PARAMETER, library.BAD_ORDER):
            return self._signature.refusal(library, binding)
        advice = {getattr(library, name): text for name, text in _ADVICE.items()}
        cure = advice.get(report["status"], "")
        if culprit := library.culprit(report["culprit"]):
            cure = "" if report["status"] == library.NOT_FINITE else cure
        if accuracy.atol or accuracy.rtol > RTOL:
            usual = accuracy._replace(rtol=RTOL, atol=ATOL, check=False)
            if not self._run(np.array([solution.t.max()]), binding, usual)[1]["status"][0]:
                cure = "The tolerance is the cause: at the default one, the solve succeeds."
        where = f": {culprit}" if culprit else f", in {self._signature.states[report['state']]}"
        return ComputationError(f"{self._status(report)}{where}. {cure}".strip())

    def _report_distrust(self, solution: Solution, reports: Reports) -> None:
        library, binding, accuracy = self._library, solution._binding, solution._details.accuracy
        doubted = np.flatnonzero(reports["status"] == library.UNTRUSTED)
        if not len(doubted):
            return
        worst = int(doubted[reports["time"][doubted].argmin()])
        report, times = reports[worst], solution.t
        # C knows only the times asked for. The error passes the limit between two of them.
        between = np.linspace(report["time"], times[times > report["time"]].min(), _REFINING_TIMES)
        finer = np.append(between[:-1], times.max())
        closer = self._run(finer, binding.single(worst), accuracy._replace(check=True))[1][0]
        is_found = closer["status"] == library.UNTRUSTED
        solution.reach = float(max(report["time"], closer["time"] * is_found))
        self._warn_of_distrust(report, solution.reach, accuracy, binding.sets, doubted, worst)

    def _warn_of_distrust(
        self,
        report: np.void,
        reach: float,
        accuracy: Accuracy,
        sets: int | None = None,
        doubted: ArrayLike = (),
        worst: int = 0,
    ) -> None:
        state = self._signature.states[report["state"]]
        where = (
            ""
            if sets is None
            else f" in set {worst}, and {np.size(doubted)} of {sets} sets fall short"
        )
        cause = "The model amplifies errors, as in chaos or near an unstable state."
        if report["culprit"] == self._library.UNDERFLOW:
            cause = f"{state} falls below 1e-300 and may grow back. Model its logarithm instead."
        elif accuracy.atol:
            cause = f"Leave out atol = {accuracy.atol:g}: a state below it has no digits."
        elif accuracy.rtol > RTOL:
            cause += " A lower rtol may reach further."
        warn(
            f"the solution can be trusted only up to t = {rounded_down(reach)}{where}: later the "
            f"error of {state} may pass 100 times the tolerance. {cause}"
        )

    def _status(self, report: np.void) -> str:
        if report["status"] == self._library.UNTRUSTED:
            return f"trusted only up to t = {report['time']:.6g}"
        if not report["status"]:
            return "ok"
        return f"{self._library.words(report['status'])} near t = {report['time']:.6g}"

    def _reports(self, solution: Solution) -> dict[str, Any]:
        reports = np.frombuffer(solution._details.reports, REPORT)
        found: dict[str, Any] = {name: reports[name].astype(int) for name in COUNTS}
        found["time"] = reports["time"]
        if solution._binding.sets is not None:
            return found | {"status": [self._status(report) for report in reports]}
        trust = f"trusted only up to t = {rounded_down(solution.reach)}"
        return {name: v.item() for name, v in found.items()} | {
            "status": trust if reports["status"][0] else "ok"
        }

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
        integrator, run, binding = self._integrator, solution._details, solution._binding
        run.pieces = run.pieces or {}
        wanted, pieces = run.pieces.get(index, (solution.t, b""))
        if integrator.interpolate(pieces, times, out):
            return
        # No pieces yet, or a time where they are rough or in doubt: solve for these times too.
        wanted, first = np.union1d(wanted, times), np.frombuffer(run.reports, REPORT)[index]
        y, report, pieces = integrator.record(wanted, binding.single(index), run.accuracy, first)
        if not report["was_in_doubt"]:
            run.pieces[index] = wanted, pieces
        out[:] = y[:, np.searchsorted(wanted, times)]
        is_news = report["time"] < times.max(initial=0) and first["status"] == self._library.OK
        if report["status"] == self._library.UNTRUSTED and is_news:
            self._warn_of_distrust(report, report["time"], run.accuracy)
