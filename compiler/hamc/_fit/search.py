"""Looks for the best optimum, from one start or many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._base.progress import progress_bar
from .._runtime.library import Array
from .descent import Optimum, descend, polish
from .diagnosis import Misfit, examine
from .noise import Noise
from .problem import Problem
from .profiles import Estimate
from .space import Space
from .starts import other_starts
from .study import Effort, Inquiry
from .uncertainty import assess

_USUAL_STARTS, _MOST_STARTS = 10, 24
_CONFIRMATIONS = 5  # other starts that reach an optimum before it is believed
_SIGNIFICANT = 0.01
_SAME = 1e-3  # log-likelihoods this close belong to one optimum


def find_estimate(inquiry: Inquiry) -> Estimate | None:
    """The best optimum with its uncertainty, or None if the solver fails at every start."""
    study, problem, space, choice, effort = inquiry
    judge = partial(examine, study.observed, study.observations)
    noise = choice.noise(study.observations, len(space.start))
    optima = _descents(problem, space, noise, judge, effort)
    if (best := optima[0]) is None:
        return None
    reached = 1 + sum(_gain(one, best) >= 0 for one in optima[1:] if one)
    best = _finished(problem, space, best)
    if len(noise.estimated) > 1:
        pooled = choice.pooled().noise(study.observations, len(space.start))
        best = _simplest(problem, space, best, pooled)
    space = problem.scaled_about(best.x, best.mean, space)
    rivals = tuple(one.x for one in optima[1:] if one)
    uncertainty = assess(problem, space, best)
    return Estimate(
        problem, space, best, uncertainty, len(optima), reached, rivals, effort.progress
    )


def _descents(
    problem: Problem,
    space: Space,
    noise: Noise,
    judge: Callable[[Optimum], Misfit],
    effort: Effort,
) -> list[Optimum | None]:
    """Where each start ends, with the best first. None is a start at which the solver fails.

    Unless the user sets their number, more than the usual starts are tried while the best has not
    converged, or leaves a pattern in its residuals.
    """

    def from_point(x: Array, is_brief: bool) -> Optimum | None:
        start = Optimum(x, problem.mean(x), noise, np.zeros(len(x), bool))
        return descend(problem, space, start, False, is_brief) if start.deviance < np.inf else None

    def is_believed(best: Optimum | None) -> bool:
        if effort.starts or len(others) + 1 < _USUAL_STARTS or not best or not best.converged:
            return False
        misfit, confirmations = judge(best), sum(_gain(one, best) >= 0 for one in others if one)
        return not misfit.is_lost and (not misfit.is_suspect or confirmations >= _CONFIRMATIONS)

    best, count = from_point(space.start, False), effort.starts or _MOST_STARTS
    others: list[Optimum | None] = []
    if count == 1:
        return [best]
    centre = np.where(_bounds_near(space, best.x)[1], space.start, best.x) if best else space.start
    with progress_bar(count, "starts", effort.progress) as bar:
        bar.update()
        for point in other_starts(problem, space, noise, centre, count - 1, effort.seed):
            bar.update()
            found = from_point(point, True)
            if found and (not best or _gain(found, best) >= (0 if not best.converged else _SAME)):
                best, found = found if found.converged else descend(problem, space, found), best
            others.append(found)
            if is_believed(best):
                break
    return [best, *others]


def _gain(found: Optimum, other: Optimum) -> float:
    """In the log-likelihood. It is 0 if the two are as good, as all exact fits are."""
    gain = found.log_likelihood - other.log_likelihood
    is_same = np.abs(found.mean - other.mean).max() <= 1e-7 * np.abs(other.mean).max()
    return 0.0 if abs(gain) < _SAME or (is_same and other.noise.is_exact(other.mean)) else gain


def _finished(problem: Problem, space: Space, found: Optimum) -> Optimum:
    found = _restore_idle(problem, space, found)
    settled = _settle_on_bounds(problem, space, found)
    return polish(problem, space, found) if settled is found else settled


def _simplest(problem: Problem, space: Space, found: Optimum, pooled: Noise) -> Optimum:
    """The optimum with pooled spreads, unless their likelihood ratio shows that they differ."""
    fewer = len(found.noise.estimated) - len(pooled.estimated)
    if not fewer or found.noise.is_exact(found.mean):
        return found
    space, free = replace(space, start=found.x), np.zeros(len(found.x), bool)
    other = descend(problem, space, Optimum(found.x, found.mean, pooled, free))
    other = _finished(problem, space, other)
    ratio = 2 * (found.log_likelihood - other.log_likelihood)
    return other if other.converged and ratio <= chdtri(fewer, _SIGNIFICANT) else found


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
    sizes = np.abs(mean) + 1e-3 * np.sort(np.abs(mean))[len(mean) // 2]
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
