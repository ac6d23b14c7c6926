"""Finds the ħ that minimises a function of it. Squared residuals have several minima."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base.errors import ComputationError
from .library import Array

# Dense where a series can converge with the usual operator and H = 1, and geometric elsewhere:
# another operator or H scales the best ħ, and may change its sign.
_WIDE = np.geomspace(1e-4, 1e4, 241)
GRID = np.unique(np.concatenate([np.linspace(-3, 0, 1201), -_WIDE, _WIDE]))
_CANDIDATES = 12


def joint_minima(by_equation: Callable[[Array], Array], on_grid: Array) -> tuple[Array, Array]:
    """`local_minima` of the sum of a cost that has a column for each equation."""

    def total(costs: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(costs.sum(axis=1))

    return local_minima(lambda hbars: total(by_equation(hbars)), total(on_grid))


def local_minima(cost: Callable[[Array], Array], on_grid: Array) -> tuple[Array, Array]:
    """The lowest dips of `cost`, whose values on GRID are given, and their depths; best first."""
    values = np.where(np.isnan(on_grid), np.inf, on_grid)
    if not np.isfinite(values).any():
        raise ComputationError("the residual is not finite for any hbar. Shorten the interval.")
    padded = np.concatenate([[np.inf], values, [np.inf]])
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]) & np.isfinite(values))
    if len(dips) > 1:  # at 0 no term is added, and a guess may satisfy one equation by itself
        dips = dips[GRID[dips] != 0]
    dips = dips[np.lexsort((np.abs(GRID[dips] + 1), values[dips]))][:_CANDIDATES]
    best, depth, rows = GRID[dips], values[dips], np.arange(len(dips))
    width = np.maximum(GRID[np.minimum(dips + 1, len(GRID) - 1)] - best, best - GRID[dips - 1])
    for _ in range(12):  # each iteration narrows the bracket four times
        width = width / 4
        trials = best[:, np.newaxis] + np.outer(width, [-3, -2, -1, 1, 2, 3])
        found = np.nan_to_num(cost(trials.ravel()).reshape(trials.shape), nan=np.inf)
        lowest = found.argmin(axis=1)
        best = np.where(found[rows, lowest] < depth, trials[rows, lowest], best)
        depth = np.minimum(depth, found[rows, lowest])
    ranking = np.argsort(depth, kind="stable")
    return best[ranking], depth[ranking]
