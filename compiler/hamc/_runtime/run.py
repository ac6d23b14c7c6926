"""One call of the solver, after it has returned: what went wrong in words, and dense output."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from .._base.errors import ComputationError, HamcError, InputError, warn
from .arguments import check_times, new_result
from .integrator import COUNTS, REPORT, Accuracy, Integrator, Reports
from .library import Array, Library
from .parameters import Binding, Signature
from .solution import Event, rounded_down

RTOL, ATOL = 1e-10, 0.0
_REFINING_TIMES = 256
_NOTABLE_LEAP = 0.01

_ADVICE = {
    "BLOW_UP": "Check the signs in its equation, or stop before that time.",
    "NOT_FINITE": "Look for a root, a log or a division that its equation takes past 0.",
    "UNREACHABLE_TOLERANCE": "Raise rtol or atol; double precision allows an rtol of about 1e-13.",
    "CHATTER": "Each side drives the state to the other. Use a smooth switch, such as tanh.",
    "NO_LEAP": "u changes at once by (1 - a) f(u). Raise the order, or shorten the time unit.",
    "SMALL_WORKSPACE": "The delays reach back over too many steps. Shorten them, or raise rtol.",
}
_RESTLESS_EVENT = (
    "The event fires again at once. Let it move the state clear of its condition. To hold a state "
    "x at 0, use no event, and write its equation as x' = if(x > 0, rate, max(rate, 0))."
)


class Engine(Protocol):
    signature: Signature

    @property
    def library(self) -> Library: ...

    @property
    def integrator(self) -> Integrator: ...

    def named(self, binding: Binding, times: Array, y: Array, accuracy: Accuracy) -> Array: ...


class Run:
    _steps: dict[int, tuple[Array, bytes]] | None = None  # by set, with the times wanted
    _reach = -math.inf  # the time up to which a warning has called the solution right

    def __init__(
        self, engine: Engine, times: Array, binding: Binding, accuracy: Accuracy, reports: bytearray
    ) -> None:
        self.binding = binding
        self._engine = engine
        self._times = times
        self._accuracy = accuracy
        self._recorded = reports

    @property
    def signature(self) -> Signature:
        return self._engine.signature

    @property
    def _reports(self) -> Reports:
        return np.frombuffer(self._recorded, REPORT)

    def named(self, times: Array, y: Array) -> Array:
        return self._engine.named(self.binding, times, y, self._accuracy)

    def events(self) -> Any:
        texts, integrator = self.signature.events, self._engine.integrator
        lists = [
            [
                Event(time, texts[event])
                for time, event in integrator.events(
                    self._times, self.binding.single(index), self._accuracy, count
                )
            ]
            if count
            else []
            for index, count in enumerate(self._reports["events"].tolist())
        ]
        return lists[0] if self.binding.sets is None else lists

    def truth(self, times: Array) -> None:
        return None

    def reports(self, reach: float) -> dict[str, Any]:
        reports = self._reports
        found: dict[str, Any] = {name: reports[name].astype(int) for name in COUNTS}
        found["time"] = reports["time"]
        if self.binding.sets is not None:
            return found | {"status": [self._status(report) for report in reports]}
        until = rounded_down(reach, self.signature.start)
        status = f"trusted only up to t = {until}" if reports["status"][0] else "ok"
        return {name: column.item() for name, column in found.items()} | {"status": status}

    def values(self, times: Array) -> Array:
        """Interpolates. The steps are recorded on first use, so a plain solve keeps none."""
        check_times(times, start := self.signature.start)
        if times.max(initial=start) > (end := self._times.max(initial=start)):
            raise InputError(
                f"t = {times.max():g} is past the solution's end, {end:g}. Solve further."
            )
        ascending, places = np.unique(times, return_inverse=True)
        y = new_result(self.binding.sets, len(self.signature.states), len(ascending))
        for index, out in enumerate(y if y.ndim == 3 else [y]):
            self._interpolate(index, ascending, out)
        return y.take(places, axis=-1)

    def estimate_error(self, y: Array, threads: int | None) -> Array:
        """Against tolerances 1,000 times tighter, or else against other steps."""
        rtol = self._accuracy.rtol
        rtol = max(1e-3 * rtol, 1e-13) if self._reports["was_refined"].any() else rtol
        other = 3 * rtol if 2e-14 < rtol < 2e-13 else max(1e-3 * rtol, 1e-13)
        tighter = self._accuracy._replace(rtol=other, atol=0.0, check=False)
        closer, reports = self._again(self._times, self.binding, tighter, threads)
        if (np.isnan(closer) & ~np.isnan(y)).any():
            failure = self._status(reports[reports["status"] != 0][0])
            warn(f"the error has no estimate where it is NaN: in a tighter solve, {failure}.")
        return np.asarray(y - closer)

    def report_failures(self) -> None:
        library, binding, reports = self._engine.library, self.binding, self._reports
        failed = np.flatnonzero(reports["status"] > library.PAUSED)
        if not len(failed):
            return
        first = self._failure(binding.single(failed[0]), reports[failed[0]])
        if binding.sets is None or (len(failed) == binding.sets and library.check(binding.values)):
            raise first
        warn(
            f"{len(failed)} of {binding.sets} sets failed, and are NaN from then on. "
            f"Set {failed[0]}: {first}"
        )

    def report_leap(self) -> None:
        reports = self._reports
        if len(reports) and (worst := reports[reports["leap"].argmax()])["leap"] > _NOTABLE_LEAP:
            warn(
                f"{self.signature.states[worst['leaper']]} leaps at the start, by "
                f"{100 * worst['leap']:.3g} % of its largest value. D_AB and D_CF do that unless "
                "the rates are 0 there. D_CF0 is continuous, as in step-by-step schemes."
            )

    def report_distrust(self) -> float:
        """The time up to which every set can be trusted."""
        untrusted, reports, times = self._engine.library.UNTRUSTED, self._reports, self._times
        doubted = np.flatnonzero(reports["status"] == untrusted)
        if not len(doubted):
            return math.inf
        worst = int(doubted[reports["time"][doubted].argmin()])
        report, sets = reports[worst], self.binding.sets
        # C knows only the times asked for. The error passes the limit between two of them.
        between = np.linspace(report["time"], times[times > report["time"]].min(), _REFINING_TIMES)
        finer, checked = np.append(between[:-1], times.max()), self._accuracy._replace(check=True)
        closer = self._again(finer, self.binding.single(worst), checked)[1][0]
        if closer["status"] > untrusted and len(sooner := finer[finer < closer["time"]]):
            # On other steps, the same errors have led to a failure.
            closer = self._again(sooner, self.binding.single(worst), checked)[1][0]
        reach = float(closer["time"] if closer["status"] == untrusted else report["time"])
        self._reach = reach = max(reach, float(report["time"]))
        where = f" in set {worst}, and {len(doubted)} of {sets} sets fall short"
        self._warn_of_distrust(report, reach, where * (sets is not None))
        return reach

    def _again(
        self, times: Array, binding: Binding, accuracy: Accuracy, threads: int | None = 1
    ) -> tuple[Array, Reports]:
        integrator = self._engine.integrator
        y, reports, _ = integrator.run(times, binding, integrator.options(accuracy), threads)
        return y, np.frombuffer(reports, REPORT)

    def _status(self, report: np.void) -> str:
        library = self._engine.library
        if report["status"] == library.UNTRUSTED:
            return f"trusted only up to t = {report['time']:.6g}"
        if not report["status"]:
            return "ok"
        return f"{library.words(report['status'])} near t = {report['time']:.6g}"

    def _failure(self, binding: Binding, report: np.void) -> HamcError:
        library, accuracy = self._engine.library, self._accuracy
        if report["status"] in (library.BAD_PARAMETER, library.BAD_ORDER):
            return self.signature.refusal(library, binding)
        advice = {getattr(library, name): text for name, text in _ADVICE.items()}
        cure = advice.get(report["status"], "")
        if culprit := library.culprit(report["culprit"]):
            cure = "" if report["status"] == library.NOT_FINITE else cure
        if report["status"] == library.CHATTER and culprit in self.signature.events:
            cure = _RESTLESS_EVENT
        is_at_start = report["time"] == self.signature.start and accuracy.rtol >= RTOL
        if report["status"] == library.UNREACHABLE_TOLERANCE and is_at_start:
            cure = "Look for a term that is infinite at the start, such as y/t."
        if accuracy.atol or accuracy.rtol > RTOL:
            usual = accuracy._replace(rtol=RTOL, atol=ATOL, check=False)
            if not self._again(self._times.max(keepdims=True), binding, usual)[1]["status"][0]:
                cure = "The tolerance is the cause: at the default one, the solve succeeds."
        where = f": {culprit}" if culprit else f", in {self.signature.states[report['state']]}"
        return ComputationError(f"{self._status(report)}{where}. {cure}".strip())

    def _warn_of_distrust(self, report: np.void, reach: float, where: str = "") -> None:
        state, accuracy = self.signature.states[report["state"]], self._accuracy
        cause = "The model amplifies errors, as in chaos or near an unstable state."
        if report["culprit"] == self._engine.library.UNDERFLOW:
            cause = f"{state} falls below 1e-300 and may grow back. Model its logarithm instead."
        elif accuracy.atol:
            cause = f"Leave out atol = {accuracy.atol:g}: a state below it has no digits."
        elif accuracy.rtol > RTOL:
            cause += " A lower rtol may reach further."
        until = rounded_down(reach, self.signature.start)
        warn(
            f"the solution can be trusted only up to t = {until}{where}: later the "
            f"error of {state} may pass 100 times the tolerance. {cause}"
        )

    def _interpolate(self, index: int, times: Array, out: Array) -> None:
        integrator, library = self._engine.integrator, self._engine.library
        self._steps = self._steps or {}
        wanted, steps = self._steps.get(index, (self._times, b""))
        if integrator.interpolate(steps, times, out):
            return
        # No steps yet, or a time where they are rough or in doubt: solve for these times too.
        wanted, first = np.union1d(wanted, times), self._reports[index]
        binding = self.binding.single(index)
        y, report, steps = integrator.record(wanted, binding, self._accuracy, first)
        if not report["was_in_doubt"]:
            self._steps[index] = wanted, steps
        out[:] = y[:, np.searchsorted(wanted, times)]
        # These steps have errors of their own, which may grow sooner than those warned of.
        warned = math.inf if first["status"] == library.OK else self._reach
        last = times.max(initial=-math.inf, where=times <= warned)
        if report["status"] == library.UNTRUSTED and report["time"] < last:
            self._warn_of_distrust(report, report["time"])
