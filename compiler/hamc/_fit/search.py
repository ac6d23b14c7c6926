"""Looks for the best optimum, from one start or many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._base.progress import progress_bar
from .._runtime.library import Array
from .descent import Optimum, descend, polish
from .diagnosis import Misfit
from .noise import Noise
from .problem import Problem
from .space import Space
from .starts import other_starts

_FALLBACK_STARTS = 24
_CONFIRMATIONS = 5  # other starts that reach an optimum before it is believed
_SIGNIFICANT = 0.01
_SAME = 1e-3  # log-likelihoods this close belong to one optimum


def search(
    problem: Problem,
    space: Space,
    noise: Noise,
    examine: Callable[[Optimum], Misfit],
    starts: int | None,
    seed: int,
    progress: bool,
) -> Optimum | None:
    """The best optimum, or None if the solver fails at every start.

    With `starts` None, more are tried only while the best leaves a pattern in its residuals.
    """

    def from_point(x: Array) -> Optimum | None:
        start = Optimum(x, problem.mean(x), noise, np.zeros(len(x), bool))
        return descend(problem, space, start) if np.isfinite(start.deviance) else None

    def is_believed(found: Optimum | None, confirmations: int) -> bool:
        if starts or not found or not found.converged:
            return False
        misfit = examine(found)
        return not misfit.is_lost and (not misfit.is_suspect or confirmations >= _CONFIRMATIONS)

    best, confirmations, count = from_point(space.start), 0, starts or _FALLBACK_STARTS
    if count > 1 and not is_believed(best, 0):
        centre = (
            np.where(_bounds_near(space, best.x)[1], space.start, best.x) if best else space.start
        )
        with progress_bar(count, "starts", progress) as bar:
            bar.update()
            for point in other_starts(problem, space, noise, centre, count - 1, seed):
                bar.update()
                if not (found := from_point(point)):
                    continue
                gain = found.log_likelihood - best.log_likelihood if best else np.inf
                confirmations = 0 if gain > _SAME else confirmations + (gain > -_SAME)
                if gain > 1e-6 or (gain > -1e-6 and best and not best.converged):
                    best = found
                if is_believed(best, confirmations):
                    break
    if best is None:
        return None
    best = _restore_idle(problem, space, best)
    settled = _settle_on_bounds(problem, space, best)
    return polish(problem, space, best) if settled is best else settled


def simplest(
    problem: Problem,
    space: Space,
    found: Optimum,
    pooled: Noise,
    examine: Callable[[Optimum], Misfit],
) -> Optimum:
    """The optimum with pooled spreads, unless their likelihood ratio shows that they differ."""
    fewer = len(found.noise.estimated) - len(pooled.estimated)
    if not fewer or found.noise.is_exact(found.mean):
        return found
    other = search(problem, replace(space, start=found.x), pooled, examine, 1, 0, False)
    if other is None or not other.converged:
        return found
    ratio = 2 * (found.log_likelihood - other.log_likelihood)
    return other if ratio <= chdtri(fewer, _SIGNIFICANT) else found


def _restore_idle(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """A parameter with no effect drifts in a search. Put it back, and hold it there."""
    count = len(found.x)
    restored = np.where(np.eye(count, dtype=bool), space.start, found.x)
    is_idle = _is_unmoved(problem.predict(restored), found.mean)
    for j in np.flatnonzero(is_idle).tolist():
        chosen = np.arange(count) == j
        x = np.where(chosen, space.start, found.x)
        nearby = x + np.outer([0, -0.01, 0.01], chosen * space.scale)
        means = problem.predict(np.clip(nearby, space.low, space.high))
        if _is_unmoved(means, found.mean).all():  # and not merely started at its optimum
            found = replace(found, x=x, mean=means[0], held=found.held | chosen)
    return found


def _is_unmoved(means: Array, mean: Array) -> Array:
    sizes = np.abs(mean) + 1e-3 * np.median(np.abs(mean))
    return np.asarray((np.abs(means - mean) <= 1e-8 * sizes).all(axis=-1))


def _bounds_near(space: Space, x: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Each parameter's nearer bound, and whether it is all but there."""
    bounds = np.where(x - space.low <= space.high - x, space.low, space.high)
    reach = 1e-4 * np.where(bounds == 0, space.scale, np.abs(bounds))
    return bounds, np.isfinite(bounds) & (np.abs(bounds - x) <= reach)


def _settle_on_bounds(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """A search may only near a bound. Put on it each that does as well there, and polish."""
    bounds, is_near = _bounds_near(space, found.x)
    is_near &= ~found.held
    singles = list(np.eye(len(bounds), dtype=bool)[is_near])
    for chosen in [is_near] * (len(singles) > 1) + singles:  # all at once, if that will do
        x = np.where(chosen, bounds, found.x)
        if found.held[chosen].all():
            continue
        start = Optimum(x, problem.mean(x), found.noise, found.held | chosen, found.converged)
        if not start.deviance < 2 * found.deviance + 1:
            continue
        pinned = polish(problem, space, start)
        is_unmoved = np.abs(pinned.mean - found.mean).max() <= 1e-7 * np.abs(found.mean).max()
        if pinned.log_likelihood >= found.log_likelihood - 1e-6 or is_unmoved:
            found = pinned
    return found
