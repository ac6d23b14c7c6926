"""`Series`: a compiled series with the tools for choosing its ħ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import warn
from .._runtime.arguments import as_finite, as_number, as_vector
from .._runtime.library import Array, Loader
from .._runtime.optimum import GRID, joint_minima, local_minima
from .._runtime.parameters import Params, Signature
from .._runtime.reach import boundary
from .._runtime.series import Evaluator
from .._runtime.series_form import SeriesForm, Setting
from .._runtime.solver import Solver

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class OptimalHbar:
    """The values of ħ that minimise the squared residual over an interval."""

    #: For each state, the ħ of all equations that minimises this state's squared residual.
    optimal: dict[str, float]
    #: For each state, that least squared residual.
    squared_residual: dict[str, float]
    #: The ħ that minimises the sum of the squared residuals of all equations.
    joint: float
    #: That least sum.
    joint_squared_residual: float
    #: With `per_equation`, the ħ of each equation that together minimise the sum.
    per_equation: dict[str, float] | None = None
    #: The sum that these values give.
    per_equation_squared_residual: float | None = None


class Series(Evaluator):
    """The partial sum of a series, compiled to C. Call it with times to get its values."""

    def __init__(
        self, signature: Signature, load: Loader, solver: Solver, choice: SeriesForm
    ) -> None:
        if not isinstance(solver, Solver):  # a pickle of version 0.1 has the Model here
            signature = load.signature
            solver = Solver(signature, load)
        super().__init__(signature, load, solver, choice)

    def hbar_curve(
        self, hbar: ArrayLike, at: float = 1.0, derivative: int = 0, params: Params | None = None
    ) -> dict[str, Array]:
        """Returns each state's ħ-curve, which is the sum at the time `at` for each value in `hbar`.

        With `derivative`, the curve is that of the sum's derivative of this order.

        >>> series.hbar_curve([-1.5, -1, -0.5], at=1)["I"]
        array([2.7074, 2.7072, 2.6814])
        """
        hbars, times = as_vector(as_finite(hbar, "hbar"), "hbar"), np.array([as_number(at, "at")])
        params = self._signature.numbers(params) if params else None
        self._choice.require_ham("hbar")
        binding, plain, _, rtol = self._setting(-1.0, params, 0.0, times)
        setting = Setting(binding._replace(sets=len(hbars)), plain, hbars[np.newaxis], rtol)
        y = self._kernel.tabulate(self._kernel.derivative(derivative), times, setting, 1).y
        return dict(zip(self.states, y[:, :, 0].T, strict=True))

    def valid_region(
        self,
        at: float = 1.0,
        derivative: int = 0,
        params: Params | None = None,
        *,
        flatness: float = 0.01,
    ) -> dict[str, tuple[float, float] | None]:
        """Returns for each state the interval over which its ħ-curve is flat, or None.

        The height of the plateau is taken at the ħ where the next two orders change the curve
        least, among those at which the sum is near the true solution. The curve counts as flat
        while its distance from that height is below `flatness` times the height's distance from the
        initial guess, which is the curve at ħ = 0.

        >>> series.valid_region(at=1)["I"]
        (-1.8397, -0.53355)
        """
        flatness = as_number(flatness, "flatness", 1e-12)
        curves = [self.with_order(self.order + k)._curve(at, derivative, params) for k in range(3)]
        on_grid, values = np.array([curve(GRID) for curve in curves]), self._curve(at, 0, params)
        truth = self._solver.truth(np.array([float(at)]), self._signature.bind(params))
        regions = {}
        with np.errstate(all="ignore"):
            errors, rises = np.abs(values(GRID) - truth), np.abs(values(np.zeros(1)) - truth)
            if at == self.start:  # where a condition may leave only rounding to compare
                errors[:] = 0
            is_near, is_right = (errors <= slack * flatness * rises for slack in (10, 2))
            for i, state in enumerate(self.states):
                curve = _of_state(curves[0], i)
                regions[state] = found = _flat_part(curve, on_grid[:, i], is_near[i], flatness)
                if found and not is_right[i, (found[0] <= GRID) & (found[1] >= GRID)].any():
                    warn(
                        f"the hbar-curve of {state} is flat from {found[0]:.3g} to {found[1]:.3g}, "
                        "but the series has not converged there. Raise the order, or take the "
                        "curves at an earlier time."
                    )
        return regions

    def crossings(
        self,
        other_order: int,
        at: float = 1.0,
        derivative: int = 0,
        params: Params | None = None,
        *,
        between: tuple[float, float] = (-2.0, 0.0),
    ) -> dict[str, list[float]]:
        """Returns for each state the ħ at which its ħ-curve crosses the curve of `other_order`.

        `between` is the range of ħ to search. Crossings that come only from rounding are left out.

        >>> series.with_order(3).crossings(4)["I"]
        [-1.4321, -1.1423]
        """
        mine, theirs = (
            s._curve(at, derivative, params) for s in (self, self.with_order(other_order))
        )
        low, high = (as_number(end, "the range of hbar") for end in between)
        grid = np.linspace(low, high, 20_001)[1:-1]
        found = {}
        for i, (a, b) in enumerate(zip(mine(grid), theirs(grid), strict=True)):
            clear = np.flatnonzero(np.abs(a - b) > 64 * _EPSILON * (np.abs(a) + np.abs(b)))
            above = (a > b)[clear]
            turns = np.flatnonzero((above[1:] != above[:-1]) & (np.diff(clear) <= 4))
            found[self.states[i]] = [
                boundary(
                    lambda h, i=i, side=above[k]: (mine(h)[i] > theirs(h)[i]) == side,  # type: ignore[misc]
                    grid[clear[k]],
                    grid[clear[k + 1]],
                )
                for k in turns
            ]
        return found

    def optimal_hbar(
        self,
        to: float | None,
        params: Params | None = None,
        *,
        start: float | None = None,
        per_equation: bool = False,
    ) -> OptimalHbar:
        """Finds the ħ that gives the least squared residual from `start` to `to`.

        With `per_equation`, it also finds the best combination of one ħ for each equation.

        >>> round(series.with_order(4).optimal_hbar(1).joint, 3)
        -1.099
        """
        cost = self._hbar_cost(cast(float, to), params, start)  # None is refused there
        on_grid = cost(GRID)
        joint, depths = joint_minima(cost, on_grid)
        optimal, squared = {}, {}
        for i, column in enumerate(on_grid.T):
            best, lowest = local_minima(_of_state(lambda hbars: cost(hbars).T, i), column)
            optimal[self.states[i]], squared[self.states[i]] = float(best[0]), float(lowest[0])
        shared = optimal, squared, float(joint[0]), float(depths[0])
        if not per_equation:
            return OptimalHbar(*shared)
        each, depth = _minimise_each(cost, joint, np.array(list(optimal.values())))
        return OptimalHbar(*shared, dict(zip(self.states, each.tolist(), strict=True)), depth)

    def _curve(self, at: float, derivative: int, params: Params | None) -> Callable[[Array], Array]:
        return lambda hbars: np.array(list(self.hbar_curve(hbars, at, derivative, params).values()))


def _of_state(function: Callable[[Array], Array], index: int) -> Callable[[Array], Array]:
    return lambda hbars: function(hbars)[index]


def _flat_part(
    curve: Callable[[Array], Array], orders: Array, is_near: Array, flatness: float
) -> tuple[float, float] | None:
    values = orders[0]
    rise = np.abs(values - curve(np.zeros(1)))
    unrest = np.nan_to_num(np.abs(np.diff(orders, axis=0)).sum(axis=0) / rise, nan=np.inf)
    unrest = np.where(is_near, unrest, np.inf)
    centre = int(unrest.argmin())
    if not unrest[centre] <= flatness:
        return None

    def is_flat(found: Array) -> Array:
        return np.asarray(np.abs(found - values[centre]) <= flatness * rise[centre])

    ends = []
    for way in (-1, 1):
        hbars, flat = GRID[centre::way], is_flat(values[centre::way])
        last = len(flat) - 1 if flat.all() else int(flat.argmin()) - 1
        beyond = hbars[min(last + 1, len(flat) - 1)]
        ends.append(boundary(lambda h: is_flat(curve(h)), hbars[last], beyond))
    return ends[0], ends[1]


def _minimise_each(
    cost: Callable[[Array], Array], joint: Array, by_state: Array
) -> tuple[Array, float]:
    """Local searches from the best of a seeded scatter about the single-ħ minima."""
    from scipy.optimize import minimize

    def total(rows: Array) -> Array:
        with np.errstate(over="ignore"):
            sums = np.nan_to_num(cost(rows).sum(axis=1), nan=1e300)
        return np.asarray(np.log(np.clip(sums, 1e-300, 1e300)))

    def with_slope(hbars: Array) -> tuple[float, Array]:
        steps = 1e-6 * np.eye(len(hbars))
        found = total(np.vstack([hbars, hbars + steps, hbars - steps]))
        return found[0], (found[1 : len(hbars) + 1] - found[len(hbars) + 1 :]) / 2e-6

    count, generator = len(by_state), np.random.default_rng(0)
    spread = np.repeat([0.03, 0.15, 0.5], 400)[:, np.newaxis]
    scatter = joint[0] * (1 + spread * generator.standard_normal((len(spread), count)))
    starts = [
        *np.outer(joint[:3], np.ones(count)),
        by_state,
        *scatter[total(scatter).argsort()[:12]],
    ]
    best = min((minimize(with_slope, x, jac=True) for x in starts), key=lambda found: found.fun)
    return best.x, float(cost(best.x[np.newaxis]).sum())
