"""Newton's method, from many points at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Stack = NDArray[Any]  # with the points along the first axis


def newton(
    start: Stack,
    linearise: Callable[[Stack], tuple[Stack, Stack]],
    iterations: int,
    tolerance: float,
    floor: Stack | float,
    adjust: Callable[[Stack, Stack], Stack] = lambda old, new: new,
    is_relative: bool = True,
) -> tuple[Stack, NDArray[np.bool_]]:
    """The last iterates, and whether each moved by less than tolerance * |x| + floor.

    `linearise` gives the residuals and their Jacobians, in doubles. The points may be held in more
    digits, and then each iteration gains some more of those. `adjust` may hold a new iterate back.
    A point with no finite step stays where it is. Where there are many steps, the shortest is
    taken, as a share of x if `is_relative`.
    """
    x, is_still = start, np.zeros(len(start), bool)
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            residuals, matrices = linearise(x)
            units = np.abs(x).astype(float) + floor if is_relative else np.ones(x.shape)
            step = shortest_steps(matrices, residuals[..., np.newaxis], units)[..., 0]
            x = adjust(x, x - np.where(np.isfinite(step), step, 0))
            allowed = tolerance * np.abs(x).astype(float) + floor
            is_still = (np.abs(step) <= allowed).all(axis=1)
            if (is_still | ~np.isfinite(step).all(axis=1)).all():
                break
    return x, is_still


def shortest_steps(matrices: Stack, sides: Stack, units: Stack) -> Stack:
    """A^-1 B; or where that is not one answer, the shortest in these units."""
    is_square = matrices.shape[1] == matrices.shape[2]
    shape = (*units.shape, sides.shape[2])
    steps = solve_each(matrices, sides) if is_square else np.full(shape, np.nan)
    scaled = matrices * units[:, np.newaxis]
    stuck = np.isnan(steps).any(axis=(1, 2)) & (np.abs(scaled) < 1e150).all(axis=(1, 2))
    if stuck.any():
        rows = np.abs(scaled[stuck]).max(axis=2, keepdims=True) + 1e-300
        shortest = np.linalg.pinv(scaled[stuck] / rows) @ (sides[stuck] / rows)
        steps[stuck] = shortest * units[stuck, :, np.newaxis]
    return steps


def solve_each(matrices: Stack, sides: Stack) -> Stack:
    """A^-1 B for a stack of each; NaN where A is singular."""
    with np.errstate(all="ignore"):
        is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])[..., np.newaxis, np.newaxis]
        safe = np.where(is_regular, matrices, np.eye(matrices.shape[-1]))
        return np.where(is_regular, np.linalg.solve(safe, sides), np.nan)
