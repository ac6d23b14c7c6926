"""Calls the solver's C: in workspaces, in parts, and so that Ctrl-C is heard."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import limits
from .._base.errors import InputError
from .arguments import as_number, bad_time, new_result
from .library import Array, Library, Workspace, new_workspace
from .parameters import Binding
from .threads import count_threads, in_parts

COUNTS = ("pieces", "rejected", "evaluations", "factorisations")
REPORT = np.dtype(
    [
        *((name, np.intc) for name in ("status", "state")),
        ("time", float),
        *((name, np.uintp) for name in COUNTS),
        *((name, np.intc) for name in ("culprit", "was_in_doubt", "was_refined", "leaper")),
        ("leap", float),
        ("events", np.uintp),
    ],
    align=True,
)
Reports = NDArray[np.void]

_REPORT_SIZE = REPORT.itemsize
_PART = 64  # a call to C takes a multiple of so many sets, which fill its vectors
_LONGEST_PART = 512  # enough that the call's own cost does not count
_SHARES = 8  # calls for each thread, so that the threads end together
_PATIENCE = 0.05  # seconds between looks at the signals


class Accuracy(NamedTuple):
    rtol: float
    atol: float
    max_step: float | None = None
    check: bool | None = None

    @classmethod
    def checked(cls, rtol: Any, atol: Any, max_step: Any = None, check: Any = None) -> Accuracy:
        rtol, atol = as_number(rtol, "rtol", 0), as_number(atol, "atol", 0)
        if rtol >= 1 or rtol == atol == 0:
            raise InputError("rtol must be below 1, and rtol and atol cannot both be 0.")
        longest = None if max_step in (None, np.inf) else as_number(max_step, "max_step")
        if longest is not None and longest <= 0:
            raise InputError(f"max_step must be above 0, not {longest:g}.")
        return cls(rtol, atol, longest, None if check is None else bool(check))


class Integrator:
    def __init__(self, library: Library, states: int, start: float) -> None:
        self._library = library
        self._states = states
        self._start = start
        self._idle: list[Workspace] = []
        self._report_array = library.array_of("solve_report")
        self._step_size = library.ffi.sizeof("hamc_step") + states * 16 * 8
        self._checks = {
            None: library.CHECK_IN_DOUBT,
            True: library.CHECK_ALWAYS,
            False: library.CHECK_NEVER,
        }

    def options(self, accuracy: Accuracy) -> Any:
        options = self._library.new("solve_options")
        options.rtol, options.atol = accuracy.rtol, accuracy.atol
        options.max_step, options.checks = accuracy.max_step or 0, self._checks[accuracy.check]
        options.may_pause, options.report_size = 1, REPORT.itemsize
        return options

    def run(
        self, times: Array, binding: Binding, options: Any, threads: int | None
    ) -> tuple[Array, bytearray, bool]:
        """The values, each set's report, and whether any set failed or is not to be trusted."""
        library, sets, count = self._library, binding.sets, len(times)
        wrap, doubles, rows = library.from_buffer, library.DOUBLES, self._states + 2 * options.peaks
        y = new_result(sets, rows, count)
        recorded = bytearray(_REPORT_SIZE if sets is None else sets * _REPORT_SIZE)
        reports = wrap(self._report_array, recorded)
        values = binding.values_in(library)
        t, out = wrap(doubles, times), wrap(doubles, y)
        if sets is None and threads in (None, 1):
            status = self._call(None, options, values, library.NULL, t, count, out, reports)
        else:
            statuses = [0]

            def part(first: int, size: int, stop: threading.Event) -> None:
                batch, columns = library.ffi.new("hamc_batch *"), binding.columns_in(library, first)
                batch.sets, batch.params, into = size, columns, out + first * rows * count
                found = self._call(stop, options, values, batch, t, count, into, reports + first)
                statuses.append(found)

            workers = count_threads(threads)
            size = min(max(len(reports) // (_SHARES * workers), _PART), _LONGEST_PART)
            in_parts(part, len(reports), size - size % _PART, workers)
            status = max(statuses)
        if status and status == library.BAD_TIME:
            raise bad_time(times, self._start)
        if status and status == library.UNSORTED_TIMES:
            ascending, places = np.unique(times, return_inverse=True)
            y, recorded, has_trouble = self.run(ascending, binding, options, threads)
            return y.take(places, axis=-1), recorded, has_trouble
        return y, recorded, status != 0

    def record(
        self, times: Array, binding: Binding, accuracy: Accuracy, like: np.void
    ) -> tuple[Array, np.void, bytes]:
        """One set's values, report and steps, whose number a solve `like` this one tells."""
        options, needed = self.options(accuracy), int(like["pieces"]) + 64
        while needed > options.capacity:
            steps = self._library.ffi.new("double[]", needed * self._step_size // 8)
            options.steps, options.capacity = steps, needed
            y, reports, _ = self.run(times, binding, options, 1)
            report = np.frombuffer(reports, REPORT)[0]
            needed = int(report["pieces"])
        return y, report, self._library.ffi.buffer(steps, needed * self._step_size)[:]

    def outputs(self, times: Array, binding: Binding, accuracy: Accuracy, count: int) -> Array:
        """One set's named outputs, from a solve."""
        ascending, places = np.unique(times, return_inverse=True)
        options, named = self.options(accuracy), np.empty((count, len(ascending)))
        options.outputs = self._library.pointer(named)
        self.run(ascending, binding, options, 1)
        return named.take(places, axis=-1)

    def events(
        self, times: Array, binding: Binding, accuracy: Accuracy, count: int
    ) -> list[tuple[float, int]]:
        """One set's first events, each as its time and its index."""
        options, log = self.options(accuracy), self._library.ffi.new("hamc_event[]", count)
        options.events, options.event_capacity = log, count
        self.run(times, binding, options, 1)
        return [(event.time, event.event) for event in log]

    def interpolate(self, steps: bytes, times: Array, out: Array) -> bool:
        """Whether the steps gave all the values."""
        library, count = self._library, len(steps) // self._step_size
        kept, t, y = library.ffi.from_buffer(steps), library.pointer(times), library.pointer(out)
        return not library.solve_interpolate(library.model, kept, count, t, len(times), y)

    def _call(self, stop: threading.Event | None, *arguments: Any) -> int:
        library = self._library
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = self._workspace(library.solve_size(library.model))
        while status := library.solve(workspace[0], *arguments):
            if status == library.PAUSED:
                status = self._finish(workspace, stop or threading.Event())
            size = 4 * workspace.memory.size
            if status != library.SMALL_WORKSPACE or size > limits.DELAY_BYTES:
                break
            workspace = self._workspace(size)  # the delays reach back over more steps
        self._idle.append(workspace)
        if status and status == library.BAD_ARGUMENT:
            library.require_sound_arithmetic()
            raise InputError(f"the solver refused the call: {library.words(status)}.")
        return int(status)

    def _workspace(self, size: int) -> Workspace:
        return new_workspace(self._library, self._library.solve_init, size, self._library.model)

    def _finish(self, workspace: Workspace, stop: threading.Event) -> int:
        """A long solve goes on in another thread, so that this one is free to take a signal."""
        library, has_finished = self._library, threading.Event()
        is_ended, statuses = library.ffi.new("int *"), [library.PAUSED]

        def resume() -> None:
            while statuses[0] == library.PAUSED and not is_ended[0]:
                statuses[0] = library.solve_resume(workspace.pointer, is_ended)
            has_finished.set()

        worker = threading.Thread(target=resume)
        try:
            worker.start()
            while not (has_finished.wait(_PATIENCE) or stop.is_set()):
                pass
        finally:
            is_ended[0] = 1
            if worker.is_alive():
                worker.join()  # C must be done with the caller's arrays
        return int(statuses[0])
