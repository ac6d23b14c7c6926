"""Evaluates a compiled series, and warns where it does not hold."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError, ReachWarning, warn
from .._base.refusals import USE_SOLVE
from .arguments import as_number, check_times, read_times
from .library import Array, Library, Loader
from .optimum import GRID, joint_minima
from .parameters import Binding, Params, Signature
from .reach import Comparison, time_range
from .series_form import ByEquation, SeriesForm, Setting, by_equation
from .series_kernel import Function, Kernel
from .solution import Solution, no_events, rounded_down, series_reports
from .solver import Solver

RTOL = 1e-4


class _Sum(NamedTuple):
    """What a solution remembers of the series that made it."""

    signature: Signature
    setting: Setting
    kernel: Kernel
    solver: Solver
    evaluator: Evaluator | None  # None for a residual or a derivative

    @property
    def binding(self) -> Binding:
        return self.setting.binding

    def named(self, times: Array, y: Array) -> Array:
        if self.evaluator is None:
            raise InputError(
                "only a series' values have named expressions, not its residuals or derivatives."
            )
        named = self.signature.named(self.kernel.library, self.binding, times, y)
        if self.signature.outputs_need_solver and np.isnan(named).any():
            warn(
                "a series has only the states, so a named expression is NaN if it uses a "
                f"derivative, a delay or a parameter that an event sets. {USE_SOLVE}"
            )
        return named

    def values(self, times: Array) -> Array:
        if self.evaluator is None:
            raise InputError("only a series' values can be called again; ask the series itself.")
        return self.evaluator._evaluate(None, times, self.setting, None).y

    def events(self) -> Any:
        return no_events(self.binding)

    def truth(self, times: Array) -> Array | None:
        return self.solver.truth(times, self.binding)

    def reports(self, reach: float) -> dict[str, Any]:
        return series_reports(self.binding, reach)


class Evaluator:
    """The partial sum of a series, compiled. Threads may share it, and it pickles."""

    def __init__(
        self, signature: Signature, load: Loader, solver: Solver, choice: SeriesForm
    ) -> None:
        self._signature = signature
        self._load = load
        self._solver = solver
        self._choice = choice
        self._kernel = Kernel(signature, load, choice)
        self._recent: tuple[Any, ...] = (None,) * 6
        self._checked: tuple[Any, float] = (None, 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._signature, self._load, self._solver, self._choice)

    def __repr__(self) -> str:
        kind = "series, resummed," if self._choice.pade else "series"
        return f"<{self.method} {kind} of order {self.order} for {', '.join(self.states)}>"

    @property
    def order(self) -> int:
        """The number of the last term in the sum."""
        return self._choice.order

    @property
    def method(self) -> str:
        """The name of the method, such as "ham"."""
        return self._choice.method

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return self._signature.states

    @property
    def start(self) -> float:
        """The time of the initial values."""
        return self._signature.start

    def with_order(self, order: int) -> Self:
        """Returns the same series, summed to another order. Nothing is compiled again.

        >>> series.with_order(20)
        <ham series of order 20 for S, I, R>
        """
        choice = self._choice.with_order(order)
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
        """Evaluates the sum of the terms 0 to `order` at the times `t`, and returns a `Solution`.

        `hbar` is one number, one number for each equation, or "auto". "auto" chooses the ħ that
        minimises the squared residual up to the last time. Several rows of `hbar` make a batch, as
        arrays in `params` do. If the relative error passes `rtol`, there is a `ReachWarning`;
        `rtol=0` turns this check off. With `error`, the solution also has its true error.

        >>> series([0.5, 1], hbar=-0.95)["I"]
        array([1.6464, 2.7072])
        """
        times = read_times(t)
        recent_hbar, recent_rtol, setting, options, values, source = self._recent
        if not (params is None and hbar is recent_hbar and rtol is recent_rtol):
            setting, library = self._setting(hbar, params, rtol, times), self._library
            options = self._choice.options(library, setting)
            values = library.ffi.new(library.DOUBLES, setting.binding.values)
            source = self._source(setting, has_values=True)
            if params is None and type(hbar) is type(rtol) is float:
                self._recent = hbar, rtol, setting, options, values, source
        is_simple = setting.binding.sets is None and threads in (None, 1)
        if is_simple and (y := self._kernel.try_values(options, values, times)) is not None:
            solution = Solution(times.copy(), y, source)
        else:
            solution = self._evaluate(None, times, setting, threads)
        if error:
            solution.error = solution.y - self._solver.truth(times, setting.binding)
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
        """Evaluates the derivative of whole order `n` of the sum. It warns where the sum would.

        >>> series.derivative([0.5, 1])["I"]
        array([1.64 , 2.6883])
        """
        times = read_times(t)
        setting = self._setting(hbar, params, rtol, times)
        return self._evaluate(self._kernel.derivative(n), times, setting, threads)

    def residual(
        self,
        t: ArrayLike,
        hbar: ByEquation | str = -1.0,
        params: Params | None = None,
        *,
        threads: int | None = None,
    ) -> Solution:
        """Evaluates the residual D^a u - f(t, u) of the sum u. It is NaN past the shortest delay.

        >>> series.with_order(3).residual([0.5, 1])["I"]
        array([-0.019877, -0.15774])
        """
        self._require_residual()
        times = read_times(t)
        setting = self._setting(hbar, params, 0.0, times)
        return self._evaluate(self._library.series_residual, times, setting, threads)

    def squared_residual(
        self,
        to: float,
        hbar: ByEquation = -1.0,
        params: Params | None = None,
        *,
        start: float | None = None,
    ) -> Array:
        """Integrates each equation's squared residual from `start`, or the model's start, to `to`.

        >>> series.with_order(3).squared_residual(1)
        array([0.0082249, 0.00357, 0.00095738])
        """
        self._require_residual()
        start = as_number(
            self.start if start is None else start, "the interval's start", self.start
        )
        to = as_number(to, "the interval's end")
        if to <= start:
            raise InputError(f"the interval from {start:g} to {to:g} is empty. Choose a later end.")
        return self._kernel.integrate(start, to, self._setting(hbar, params, 0.0, np.array([to])))

    def reach(
        self,
        rtol: float | None = None,
        atol: float = 0.0,
        *,
        hbar: ByEquation = -1.0,
        params: Params | None = None,
    ) -> float:
        """Returns the time up to which the error of every state is below atol + rtol * its size.

        By default `rtol` is 1e-4, but it is 0 if you give only `atol`.

        >>> round(series.reach(1e-6), 2)
        1.37
        """
        setting, atol = self._reach_setting(rtol, atol, hbar, params)
        return self.start + Comparison(self._kernel, self._solver, setting, atol).whole_reach()

    def _reach_setting(
        self, rtol: float | None, atol: float, hbar: ByEquation, params: Params | None
    ) -> tuple[Setting, float]:
        atol = as_number(atol, "atol", 0)
        rtol = as_number((0 if atol else RTOL) if rtol is None else rtol, "rtol", 0)
        if not atol and rtol < 1e-12:
            raise InputError(
                "rtol must be at least 1e-12, which is as far as the solver can check."
            )
        setting = self._setting(hbar, params, rtol, np.ones(1) + self.start)
        if setting.binding.sets is not None:
            raise InputError("the reach is that of one set of parameters, not of a batch.")
        return setting, atol

    @property
    def _library(self) -> Library:
        return self._kernel.library

    def _setting(
        self, hbar: ByEquation | str, params: Params | None, rtol: float, times: Array
    ) -> Setting:
        binding, columns = self._signature.bind(params), None
        if self._signature.has_higher_orders:
            self._signature.warn_of_unused(self._library, binding)
        if isinstance(hbar, str):
            if hbar != "auto":
                raise InputError(f"hbar must be a number, a list of them or 'auto', not {hbar!r}.")
            check_times(times, self.start)
            hbar = self._best_hbar(times.max(), params) if (times > self.start).any() else -1.0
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

    def _require_residual(self) -> None:
        if self._choice.pade and self._signature.leaping:
            raise InputError(
                "under D_AB or D_CF a resummed series has no residual in closed form. "
                "Ask for its error instead, or leave out pade."
            )

    def _hbar_cost(
        self, to: float, params: Params | None, start: float | None = None
    ) -> Callable[[Array], Array]:
        """Each equation's squared residual, as a function of many ħ or rows of ħ."""
        if self._choice.pade:
            raise InputError("pade needs no choice of hbar. Leave out one or the other.")
        params = self._signature.numbers(params)
        return lambda hbars: self.squared_residual(
            to, hbars.reshape(len(hbars), -1), params, start=start
        )

    def _best_hbar(self, to: float, params: Params | None) -> float:
        cost = self._hbar_cost(to, params)
        return float(joint_minima(cost, cost(GRID))[0][0])

    def _evaluate(
        self, function: Function | None, times: Array, setting: Setting, threads: int | None
    ) -> Solution:
        """With no function, the values."""
        times, y, doubt = self._kernel.tabulate(
            function or self._library.series_values, times, setting, threads
        )
        solution = Solution(times, y, self._source(setting, has_values=function is None))
        if setting.rtol and doubt.max(initial=0) > 1:
            self._check_reach(solution, setting, doubt)
        return solution

    def _check_reach(self, solution: Solution, setting: Setting, doubt: Array) -> None:
        """C's estimate errs on the safe side. Warn only of what the solver confirms."""
        comparison, where = Comparison(self._kernel, self._solver, setting), ""
        elapsed = solution.t - self.start if self.start else solution.t
        if setting.binding.sets is None:
            (earliest, latest), (checked, reach) = time_range(elapsed), self._checked
            if self._choice.pade:  # a spurious pole may be too narrow for any other times to show
                latest = min(latest, comparison.first_failure(elapsed))
            if checked != (key := (setting, earliest, latest)):
                reach = comparison.reach(latest, earliest)
                self._checked = key, reach
        else:
            reach, worst = comparison.least_reach(elapsed, doubt)
            where = f" in set {worst}, and up to {np.count_nonzero(doubt > 1)} sets fall short"
        if reach < math.inf:
            solution.reach = self.start + reach
            until = rounded_down(solution.reach, self.start)
            warn(
                f"the order-{self.order} series can be trusted only up to "
                f"{self._signature.variable} = {until}{where}: "
                f"after that, its relative error exceeds {setting.rtol:g}. {USE_SOLVE}",
                ReachWarning,
            )

    def _source(self, setting: Setting, has_values: bool) -> _Sum:
        evaluator = self if has_values else None
        return _Sum(self._signature, setting, self._kernel, self._solver, evaluator)
