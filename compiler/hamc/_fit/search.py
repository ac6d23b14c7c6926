"""Minimises the loss with SciPy's trust-region least squares, from one start or many."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from .._progress import progress_bar
from .._runtime.library import Array
from .likelihoods import Likelihood
from .problem import Problem
from .space import Space

_FALLBACK_STARTS = 24
_EVALUATIONS = 100  # for each parameter
_ROUNDS = 30  # of alternating between the parameters and the dispersion


@dataclass(frozen=True)
class Optimum:
    x: Array
    mean: Array  # the predictions
    likelihood: Likelihood
    converged: bool
    on_bound: NDArray[np.bool_]

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.log_likelihood(self.mean)

    @property
    def is_poor(self) -> bool:
        """Whether it explains less than half of what a constant leaves unexplained."""
        data, residuals = self.likelihood.data, self.likelihood.residuals
        flat = residuals(np.full_like(data, data.mean()))
        return bool(np.sum(residuals(self.mean) ** 2) > 0.5 * np.sum(flat**2) > 0)


def search(
    problem: Problem, space: Space, loss: str, starts: int | None, seed: int, progress: bool
) -> Optimum | None:
    """The best optimum, or None if the solver fails at every start.

    With `starts` None, more starts are tried only if the first ends badly.
    """
    points = space.starts(seed)
    best = _descend(problem, space, Likelihood(loss, problem.data), next(points))
    is_good = best and best.converged and not best.is_poor
    if (count := starts or (1 if is_good else _FALLBACK_STARTS)) > 1:
        with progress_bar(count, "starts", progress) as bar:
            bar.update()
            for start in islice(points, count - 1):
                found = _descend(problem, space, Likelihood(loss, problem.data), start)
                bar.update()
                if found and (best is None or found.log_likelihood > best.log_likelihood + 1e-6):
                    best = found
    return best and _settle_on_bounds(problem, space, best)


def _descend(problem: Problem, space: Space, likelihood: Likelihood, x: Array) -> Optimum | None:
    mean = problem.predict(x[np.newaxis])[0]
    if np.isnan(mean).any():
        return None
    return _minimise(problem, space, Optimum(x, mean, likelihood, False, np.zeros(len(x), bool)))


def _minimise(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """For the negative binomial, in turn with its dispersion, which hardly moves the others."""
    for _ in range(_ROUNDS):
        before, found = found, _least_squares(problem, space, found)
        found = replace(found, likelihood=found.likelihood.tuned(found.mean))
        if (
            found.likelihood.loss != "negbin"
            or abs(found.log_likelihood - before.log_likelihood) < 1e-9
        ):
            return found
    return replace(found, converged=False)


def _least_squares(problem: Problem, space: Space, start: Optimum) -> Optimum:
    free, likelihood = ~start.on_bound, start.likelihood
    if not free.any():
        return replace(start, converged=True)
    # In units of the start, and moved off 0, where the first trust region would have no size.
    scale, size = sizes(space, start.x), np.linalg.norm(likelihood.residuals(start.mean)) or 1.0
    unit, shift = scale[free], (start.x == 0)[free]
    latest: dict[bytes, Array] = {}

    def point(z: Array) -> tuple[Array, Array]:
        x = start.x.copy()
        x[free] = np.clip((z - shift) * unit, space.low[free], space.high[free])
        if x.tobytes() not in latest:
            latest.clear()
            latest[x.tobytes()] = problem.predict(x[np.newaxis])[0]
        return x, latest[x.tobytes()]

    def residuals(z: Array) -> Array:
        return np.asarray(likelihood.residuals(point(z)[1]) / size)

    def jacobian(z: Array) -> Array:
        x, mean = point(z)
        slopes = problem.jacobian(x, mean, scale, space, is_rough=True)[:, free]
        return np.asarray(slopes * unit * likelihood.slopes(mean)[:, np.newaxis] / size)

    first, low, high = (v[free] / unit + shift for v in (start.x, space.low, space.high))
    first = np.clip(
        first, low + 1e-9 * np.minimum(1, high - low), high - 1e-9 * np.minimum(1, high - low)
    )
    if np.isnan(point(first)[1]).any():
        return start
    with np.errstate(all="ignore"):  # a trial that fails gives NaN, and the region shrinks
        result = least_squares(
            residuals,
            first,
            jacobian,
            (low, high),
            ftol=1e-12,
            xtol=1e-9,
            gtol=1e-15,
            max_nfev=_EVALUATIONS * (1 + len(first)),
        )
    return Optimum(*point(result.x), likelihood, result.status > 0, start.on_bound)


def sizes(space: Space, x: Array) -> Array:
    """Each parameter's size at x, where it may have strayed far from its start."""
    return np.where(np.abs(x) > 1e-9 * space.scale, np.abs(x), space.scale)


def _settle_on_bounds(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """The search only nears a bound. Put on it each parameter that does as well there."""
    for j in range(len(found.x)):
        low, high = space.low[j], space.high[j]
        bound = low if found.x[j] - low <= high - found.x[j] else high
        if np.isinf(bound) or abs(bound - found.x[j]) > 1e-4 * max(
            space.scale[j] * (bound == 0), abs(bound)
        ):
            continue
        chosen = np.arange(len(found.x)) == j
        x = np.where(chosen, bound, found.x)
        mean = problem.predict(x[np.newaxis])[0]
        if np.isnan(mean).any():
            continue
        pinned = _minimise(
            problem, space, Optimum(x, mean, found.likelihood, False, found.on_bound | chosen)
        )
        is_unmoved = np.abs(pinned.mean - found.mean).max() <= 1e-7 * np.abs(found.mean).max()
        if pinned.log_likelihood >= found.log_likelihood - 1e-6 or is_unmoved:
            found = pinned
    # A parameter that has moved by orders of magnitude is searched again in its new units.
    moved = sizes(space, found.x) / space.scale
    return _minimise(problem, space, found) if moved.min() < 0.03 else found
