"""Evaluates a compiled series, and warns where it does not hold."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _limits
from .._errors import ComputationError, HamcError, InputError, ReachWarning, warn
from .._refusals import BAD_GUESS, BAD_OPERATOR, USE_SOLVE, VIM_LIMIT, cannot_expand
from .arguments import as_count, as_number, as_times, bad_time, new_result
from .library import Array, Library, Loader, Workspace, new_workspace
from .optimum import GRID, local_minima
from .parameters import Binding, Params, Signature
from .reach import Comparison, rounded_down, time_range
from .series_options import ByEquation, Choice, by_equation
from .solution import Solution
from .solver import Solver
from .threads import count_threads, in_parts

RTOL = 1e-4
_PART = 1 << 17  # points in one call to C: between calls, Ctrl-C is heard
_SUSPECTS = 8  # of a batch's doubtful sets, the worst so many are checked against the solver


class Setting(NamedTuple):
    """All that one evaluation depends on, times aside."""

    binding: Binding
    hbar: tuple[float, ...]
    hbar_columns: Array | None  # (equations or 1, sets), where ħ varies over a batch
    rtol: float

    def single(self, index: int) -> Setting:
        hbar = self.hbar
        if self.hbar_columns is not None:
            hbar = tuple(np.broadcast_to(self.hbar_columns[:, index], len(hbar)).tolist())
        return Setting(self.binding.single(index), hbar, None, self.rtol)


class Evaluator:
    """The partial sum of a series, compiled. Threads may share it, and it pickles."""

    def __init__(self, signature: Signature, load: Loader, solver: Solver, choice: Choice) -> None:
        self._signature = signature
        self._load = load
        self._solver = solver
        self._choice = choice
        self._idle: list[Workspace] = []
        self._recent: tuple[Any, ...] = (None, None, None, None, None)
        self._checked: tuple[Any, float] = (None, 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._signature, self._load, self._solver, self._choice)

    def __repr__(self) -> str:
        return f"<{self.method} series of order {self.order} for {', '.join(self.states)}>"

    @property
    def order(self) -> int:
        return self._choice.order

    @property
    def method(self) -> str:
        return self._choice.method

    @property
    def states(self) -> tuple[str, ...]:
        return self._signature.states

    def with_order(self, order: int) -> Self:
        """The same series, summed to another order. Nothing is compiled."""
        choice = self._choice._replace(order=as_count(order, "the order", 0, _limits.SERIES_ORDER))
        return type(self)(self._signature, self._load, self._solver, choice)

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
        """The sum of terms 0 to `order` at the times t.

        `hbar` is one number, one for each equation, or "auto" for the one that minimises the
        squared residual up to the last time. Arrays in `params`, or rows of `hbar`, make a batch.
        Where the relative error passes `rtol` the values come with a `ReachWarning`; rtol=0 turns
        the check off. With `error`, the solution has its true error too.
        """
        times = as_times(t)
        recent_hbar, recent_rtol, setting, options, values = self._recent
        if not (params is None and hbar is recent_hbar and rtol is recent_rtol):
            setting = self._setting(hbar, params, rtol, times)
            options = self._choice.options(self._library, setting.hbar, setting.rtol)
            values = setting.binding.values
            if params is None and type(hbar) is type(rtol) is float:
                values = self._library.ffi.new(self._library.DOUBLES, values)
                self._recent = hbar, rtol, setting, options, values

        # Most calls are small, and their cost is Python's: go straight to C, and only if that
        # does not simply succeed, again by the general way.
        count, idle, y = len(times), self._idle, None
        if idle and count <= _PART and setting.binding.sets is None and threads in (None, 1):
            library, y = self._library, np.empty((len(setting.hbar), count))
            wrap, doubles, workspace = library.from_buffer, library.DOUBLES, self._workspace()
            if library.series_values(
                workspace[0], options, values, library.NULL, wrap(doubles, times), count,
                wrap(doubles, y),
            ):  # fmt: skip
                y = None
            idle.append(workspace)
        if y is None:
            solution = self._evaluate(self._library.series_values, times, setting, threads)
        else:
            solution = Solution(times, y, self, setting.binding, setting)
        if error:
            solution.error = solution.y - self._solver._truth(times, setting.binding, 1e-12, 1e-16)
        return solution

    def derivative(
        self,
        t: ArrayLike,
        n: int = 1,
        hbar: ByEquation | str = -1.0,
        params: Params | None = None,
        *,
        rtol: float = RTOL,
        threads: int | None = None,
    ) -> Solution:
        """The partial sum's derivative of whole order n. It warns where the values would."""
        times = as_times(t)
        setting = self._setting(hbar, params, rtol, times)
        solution = self._evaluate(self._derivative(n), times, setting, threads)
        solution._details = None
        return solution

    def residual(
        self,
        t: ArrayLike,
        hbar: ByEquation | str = -1.0,
        params: Params | None = None,
        *,
        threads: int | None = None,
    ) -> Solution:
        """D^a u - f(t, u) for the partial sum u."""
        times = as_times(t)
        setting = self._setting(hbar, params, 0.0, times)
        solution = self._evaluate(self._library.series_residual, times, setting, threads)
        solution._details = None
        return solution

    def squared_residual(
        self,
        to: float,
        hbar: ByEquation = -1.0,
        params: Params | None = None,
        *,
        start: float = 0.0,
    ) -> Array:
        """The integral of each equation's squared residual from `start` to `to`."""
        start, to = as_number(start, "the interval's start", 0), as_number(to, "the interval's end")
        if to <= start:
            raise InputError(f"the interval from {start:g} to {to:g} is empty. End it later.")
        setting, library = self._setting(hbar, params, 0.0, np.array([to])), self._library
        integral = new_result(setting.binding.sets, len(self.states), 1)

        def part(first: int, count: int, _: object) -> None:
            out = library.pointer(integral, first * len(self.states))
            batch = self._batch(setting, first, count)
            self._call(library.series_squared_residual, setting, batch, start, to, out)

        in_parts(part, len(integral) if integral.ndim == 3 else 1, 256, 1)
        return integral[..., 0]

    def reach(
        self,
        rtol: float | None = None,
        atol: float = 0.0,
        *,
        hbar: ByEquation = -1.0,
        params: Params | None = None,
    ) -> float:
        """The time up to which every state's true error stays under atol + rtol * its size.

        `rtol` is 1e-4 unless `atol` alone is given.
        """
        atol = as_number(atol, "atol", 0)
        rtol = as_number((0 if atol else RTOL) if rtol is None else rtol, "rtol", 0)
        if not atol and rtol < 1e-12:
            raise InputError(
                "rtol must be at least 1e-12, which is as far as the solver can check."
            )
        setting = self._setting(hbar, params, rtol, np.ones(1))
        if setting.binding.sets is not None:
            raise InputError("the reach is that of one set of parameters, not of a batch.")
        return self._comparison(setting, atol).whole_reach()

    @cached_property
    def _library(self) -> Library:
        return self._load("series")

    def _setting(
        self, hbar: ByEquation | str, params: Params | None, rtol: float, times: Array
    ) -> Setting:
        binding, columns = self._signature.bind(params), None
        if params is not None and self._signature.has_higher_orders:
            self._signature.warn_of_unused(self._library, binding)
        if isinstance(hbar, str):
            if hbar != "auto":
                raise InputError(f"hbar must be a number, a list of them or 'auto', not {hbar!r}.")
            if not (np.isfinite(times) & (times >= 0)).all():
                raise bad_time(times)
            hbar = float(self._joint_minima(times.max(), params)[0][0]) if times.any() else -1.0
        if isinstance(hbar, float) and math.isfinite(hbar):
            each = (hbar,) * len(self._signature.states)
        elif (rows := by_equation(self._signature, hbar, "hbar", -1.0)).ndim == 1:
            each = tuple(rows.tolist())
        else:
            if binding.sets not in (None, len(rows)):
                raise InputError(
                    f"hbar has {len(rows)} rows for {binding.sets} sets of parameters."
                )
            each, binding = (-1.0,) * rows.shape[1], binding._replace(sets=len(rows))
            columns = np.ascontiguousarray(rows.T if rows.strides[1] else rows.T[:1])
        if self._choice.method != "ham" and (columns is not None or set(each) != {-1.0}):
            self._choice.require_ham("hbar")
        return Setting(binding, each, columns, as_number(rtol, "rtol", 0))

    def _joint_minima(
        self, to: float, params: Params | None, start: float = 0.0
    ) -> tuple[Array, Array]:
        """The local minima in ħ of all equations' squared residuals together, best first."""
        params = self._signature.numbers(params)

        def cost(hbars: Array) -> Array:
            each = self.squared_residual(to, hbars[:, np.newaxis], params, start=start)
            with np.errstate(over="ignore"):
                return np.asarray(each.sum(axis=1))

        return local_minima(cost, cost(GRID))

    def _derivative(self, n: int) -> Callable[..., int]:
        function, n = self._library.series_derivative, as_count(n, "the derivative", 0, 20)
        return lambda *arguments: int(function(*arguments[:4], n, *arguments[4:]))

    def _evaluate(
        self, function: Callable[..., int], times: Array, setting: Setting, threads: int | None
    ) -> Solution:
        library, sets, states = self._library, setting.binding.sets, len(self.states)
        y, length = new_result(sets, states, len(times)), len(times)
        # A batch is split by sets, and a single set by times.
        total, size = (max(length, 1), _PART) if sets is None else (sets, 8 + _PART // (length + 8))
        doubt = np.zeros(-(-total // size) if sets is None else sets)
        doubtful = []

        def part(first: int, count: int, _: object) -> None:
            if sets is None:
                batch, start, count = self._batch(setting, 0, 1), first, min(count, length)
                batch.doubt, out = library.pointer(doubt, first // size), library.pointer(y, first)
            else:
                batch, start, count = self._batch(setting, first, count), 0, length
                batch.doubt = library.pointer(doubt, first)
                out = library.pointer(y, first * states * length)
            batch.stride = length
            status = self._call(function, setting, batch, library.pointer(times, start), count, out)
            if status == library.BAD_TIME:
                raise bad_time(times)
            if status == library.UNTRUSTED:
                doubtful.append(first)

        in_parts(part, total, size, count_threads(threads))
        solution = Solution(times, y, self, setting.binding, setting)
        if doubtful:
            self._check_reach(solution, setting, doubt)
        return solution

    def _batch(self, setting: Setting, first: int, count: int) -> Any:
        batch, columns = setting.binding.batch(self._library, first, count), setting.hbar_columns
        if columns is not None:
            pointers = [self._library.pointer(column, first) for column in columns]
            batch.hbar = pointers * (len(self.states) // len(pointers))
        return batch

    def _workspace(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            return self._larger_workspace(1 << 16)

    def _larger_workspace(self, size: int) -> Workspace:
        # The size that suffices for any orders is far more than equal orders need, so grow to fit.
        workspace = new_workspace(self._library, self._library.series_init, 4 * size)
        return workspace if workspace.pointer else self._larger_workspace(4 * size)

    def _call(self, function: Callable[..., int], setting: Setting, *arguments: Any) -> int:
        library, workspace = self._library, self._workspace()
        fixed = self._choice.options(library, setting.hbar, setting.rtol), setting.binding.values
        while (
            status := function(workspace.pointer, *fixed, *arguments)
        ) == library.SMALL_WORKSPACE:
            workspace = self._larger_workspace(len(workspace.memory))
        obstacle = library.series_obstacle(workspace.pointer)
        self._idle.append(workspace)
        if status not in (library.OK, library.UNTRUSTED, library.BAD_TIME):
            raise self._failure(status, setting, library.ffi.string(obstacle).decode())
        return status

    def _failure(self, status: int, setting: Setting, obstacle: str) -> HamcError:
        library, words = self._library, self._library.words(status)
        if status in (library.BAD_PARAMETER, library.BAD_ORDER):
            return self._signature.refusal(library, setting.binding)
        if status == library.CANNOT_EXPAND:
            return cannot_expand(obstacle)
        if status == library.COEFFICIENT_OVERFLOW:
            return ComputationError(
                f"{words}. Lower the order or use a shorter unit of time. {USE_SOLVE}"
            )
        if status == library.BAD_GUESS:
            return InputError(BAD_GUESS)
        if status == library.BAD_OPERATOR:
            return InputError(BAD_OPERATOR)
        if self.method == "vim":
            return InputError(VIM_LIMIT)
        return InputError(
            f"at order {self.order} the series passes the limit of {_limits.SERIES_TERMS:,} terms "
            f"or 1 GB. Lower the order, or make orders equal. {USE_SOLVE}"
        )

    def _comparison(self, setting: Setting, atol: float = 0.0) -> Comparison:
        unchecked = setting._replace(rtol=0.0)
        return Comparison(
            lambda t: self._evaluate(self._library.series_values, t, unchecked, 1).y,
            lambda t, *tolerances: self._solver._truth(t, setting.binding, *tolerances),
            setting.rtol,
            atol,
        )

    def _check_reach(self, solution: Solution, setting: Setting, doubt: Array) -> None:
        """C's estimate errs on the safe side. Warn only of what the solver confirms."""
        earliest, latest = time_range(solution.t)
        sets, worst = setting.binding.sets, 0
        if sets is None:
            checked, reach = self._checked
            if checked != (key := (setting, earliest, latest)):
                reach = self._comparison(setting).reach(latest, earliest)
                self._checked = key, reach
        else:
            suspects = np.flatnonzero(doubt > 1)
            ranked = suspects[np.argsort(-doubt[suspects], kind="stable")[:_SUSPECTS]]
            reach, worst = min((self._reach_of(setting, i, earliest, latest), i) for i in ranked)
        if reach == math.inf:
            return
        solution.reach = reach
        where = (
            "" if sets is None else f" in set {worst}, and up to {len(suspects)} sets fall short"
        )
        warn(
            f"the order-{self.order} series can be trusted only up to t = {rounded_down(reach)}"
            f"{where}: later its relative error passes {setting.rtol:g}. {USE_SOLVE}",
            ReachWarning,
        )

    def _reach_of(self, setting: Setting, index: int, earliest: float, latest: float) -> float:
        try:
            return self._comparison(setting.single(index)).reach(latest, earliest)
        except ComputationError:  # this set has no series at all
            return 0.0

    def _dense(self, solution: Solution, times: Array) -> Array:
        if solution._details is None:
            raise InputError("only a series' values can be called again; ask the series itself.")
        return self._evaluate(self._library.series_values, times, solution._details, None).y

    def _reports(self, solution: Solution) -> dict[str, Any]:
        status = "ok" if solution.reach == math.inf else "past the series' reach"
        return {"status": status if solution._binding.sets is None else [status] * len(solution.y)}
