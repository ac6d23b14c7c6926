"""Calls a series' C functions: in workspaces that grow to fit, in parts, and with errors worded."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base import limits
from .._base.errors import ComputationError, HamcError, InputError
from .._base.refusals import BAD_GUESS, BAD_OPERATOR, USE_SOLVE, VIM_LIMIT, cannot_expand
from .arguments import as_count, bad_time, new_result
from .library import Array, Library, Loader, Workspace, new_workspace
from .parameters import Signature
from .series_form import Record, SeriesForm, Setting
from .threads import count_threads, in_parts

Function = Callable[..., int]

_PART = 1 << 17  # points in one call to C: between calls, Ctrl-C is heard
_FIRST_WORKSPACE = 1 << 18  # bytes


class Tabulation(NamedTuple):
    t: Array  # a copy of the times
    y: Array
    doubt: Array  # C's, in each set of a batch, or else in each part of the times


class Kernel:
    def __init__(self, signature: Signature, load: Loader, choice: SeriesForm) -> None:
        self._signature = signature
        self._load = load
        self._choice = choice
        self._states = len(signature.states)
        self._idle: list[Workspace] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._signature, self._load, self._choice)

    @cached_property
    def library(self) -> Library:
        return self._load("series")

    def derivative(self, n: int) -> Function:
        """The derivative of order n, as a function with the arguments of the values."""
        function, n = self.library.series_derivative, as_count(n, "the derivative", 0, 20)
        return lambda *arguments: int(function(*arguments[:4], n, *arguments[4:]))

    def try_values(self, options: Record, params: Any, times: Array) -> Array | None:
        """The short way for one set, whose cost is mostly Python's. None unless all is well."""
        library, count = self.library, len(times)
        if count > _PART or not self._idle:
            return None
        workspace, y = self._workspace(), np.empty((self._states, count))
        t, out = (
            library.from_buffer(library.DOUBLES, times),
            library.from_buffer(library.DOUBLES, y),
        )
        status = library.series_values(
            workspace[0], options[0], params, library.NULL, t, count, out
        )
        self._idle.append(workspace)
        return None if status else y

    def tabulate(
        self, function: Function, times: Array, setting: Setting, threads: int | None
    ) -> Tabulation:
        library, sets, length = self.library, setting.binding.sets, len(times)
        y = new_result(sets, self._states, length)
        # A batch is split by sets, and a single set by times.
        total, size = (max(length, 1), _PART) if sets is None else (sets, 8 + _PART // (length + 8))
        doubt = np.zeros(-(-total // size) if sets is None else sets)
        copy = np.empty(length) if sets is None else times.copy()

        def part(first: int, count: int, _: object) -> None:
            record = setting.batch(library, *((0, 1) if sets is None else (first, count)))
            batch = record.pointer
            if sets is None:
                start, count = first, min(count, length)
                batch.copy_of_times = library.pointer(copy, first)
                batch.doubt, out = library.pointer(doubt, first // size), library.pointer(y, first)
            else:
                start, count = 0, length
                batch.doubt = library.pointer(doubt, first)
                out = library.pointer(y, first * self._states * length)
            batch.stride = length
            status = self._call(function, setting, batch, library.pointer(times, start), count, out)
            if status == library.BAD_TIME:
                raise bad_time(times, self._signature.start)

        in_parts(part, total, size, count_threads(threads))
        return Tabulation(copy, y, doubt)

    def integrate(self, start: float, end: float, setting: Setting) -> Array:
        """The squared residuals."""
        library, integral = self.library, new_result(setting.binding.sets, self._states, 1)

        def part(first: int, count: int, _: object) -> None:
            batch, out = (
                setting.batch(library, first, count),
                library.pointer(integral, first * self._states),
            )
            self._call(library.series_squared_residual, setting, batch.pointer, start, end, out)

        in_parts(part, len(integral) if integral.ndim == 3 else 1, 256, 1)
        return integral[..., 0]

    def _workspace(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            return self._new_workspace(_FIRST_WORKSPACE)

    def _new_workspace(self, size: int) -> Workspace:
        workspace = new_workspace(self.library, self.library.series_init, size, self.library.model)
        return workspace if workspace.pointer else self._new_workspace(4 * size)

    def _call(self, function: Function, setting: Setting, *arguments: Any) -> int:
        library, workspace = self.library, self._workspace()
        options = self._choice.options(library, setting)
        arguments = options.pointer, setting.binding.values, *arguments
        # The size that suffices for any orders is far more than equal orders need, so grow to fit.
        while (status := function(workspace.pointer, *arguments)) == library.SMALL_WORKSPACE:
            workspace = self._new_workspace(4 * len(workspace.memory))
        obstacle = library.series_obstacle(workspace.pointer)
        self._idle.append(workspace)
        if status not in (library.OK, library.UNTRUSTED, library.BAD_TIME):
            raise self._failure(status, setting, library.ffi.string(obstacle).decode())
        return status

    def _failure(self, status: int, setting: Setting, obstacle: str) -> HamcError:
        library = self.library
        library.require_sound_arithmetic()
        if status in (library.BAD_PARAMETER, library.BAD_ORDER):
            return self._signature.refusal(library, setting.binding)
        if status == library.CANNOT_EXPAND:
            return cannot_expand(obstacle)
        if status == library.COEFFICIENT_OVERFLOW:
            fix = "Lower the order or use a shorter unit of time."
            return ComputationError(f"{library.words(status)}. {fix} {USE_SOLVE}")
        if status == library.BAD_GUESS:
            return InputError(BAD_GUESS)
        if status == library.BAD_OPERATOR:
            return InputError(BAD_OPERATOR)
        if self._choice.method == "vim":
            return InputError(VIM_LIMIT)
        return InputError(
            f"at order {self._choice.order} the series passes the limit of "
            f"{limits.SERIES_TERMS:,} terms or 1 GB. Lower the order, or make orders equal. "
            + USE_SOLVE
        )
