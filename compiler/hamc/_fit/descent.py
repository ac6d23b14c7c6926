"""Finds the nearest optimum, with SciPy's trust-region least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from .._runtime.library import Array
from .noise import Noise
from .problem import Problem
from .space import Space


class Effort(NamedTuple):
    fall: float  # the relative fall of the loss in a step, at which a descent ends
    evaluations: int  # the most, for each parameter
    method: str = "trf"


# Where the misfit is large and the valley flat, the last digits come slowly and mean nothing.
# The dogleg follows such a valley further, but cannot be relied on to leave a bound.
_SEARCH, _POLISH = Effort(1e-7, 100), Effort(1e-13, 4, method="dogbox")
_ROUNDS = 50  # of alternating between the parameters and the spreads
_WORTHWHILE = 1e-4  # a gain in the log-likelihood
_PLAIN_STEPS = 12
_LEAST_FALL = 5e-4  # of the deviance in a step, below which a refit ends
_RESCALE = 30  # a parameter that changes so many times over is searched again in its new units


@dataclass(frozen=True)
class Optimum:
    x: Array
    mean: Array  # the predictions
    noise: Noise
    held: NDArray[np.bool_]  # the parameters that a descent leaves where they are
    converged: bool = False

    @property
    def log_likelihood(self) -> float:
        return self.noise.log_likelihood(self.mean)

    @cached_property
    def deviance(self) -> float:
        return self.noise.deviance(self.mean)


def descend(problem: Problem, space: Space, found: Optimum, effort: Effort = _SEARCH) -> Optimum:
    """In turn with the variances and dispersions, which hardly move the parameters."""
    level = -np.inf
    for _ in range(_ROUNDS):
        scaled = problem.scaled_about(found.x, found.mean, space)
        before, found = found, _at_fixed_noise(problem, scaled, found, effort)
        found = replace(found, noise=found.noise.tuned(found.mean))
        if not found.converged:
            break
        ratios = scaled.sizes(found.x) / scaled.sizes(before.x)
        has_strayed = ratios.max() > _RESCALE or ratios.min() < 1 / _RESCALE
        gain, level = found.log_likelihood - level, found.log_likelihood
        has_settled = not found.noise.spreads_move_fit or found.noise.is_exact(found.mean)
        if gain < 1e3 * effort.fall or (has_settled and not has_strayed):
            return found
    return replace(found, converged=False)


def polish(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """A few more steps, for the last digits, and more while they gain more than digits."""
    if found.noise.is_exact(found.mean):
        return replace(found, noise=found.noise.tuned(found.mean))
    has_converged = found.converged
    for _ in range(_ROUNDS):
        before, found = found, descend(problem, space, found, _POLISH)
        if found.log_likelihood < before.log_likelihood + _WORTHWHILE:
            return replace(found, converged=found.converged or has_converged)
    return found


def refit(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """From close by, at fixed spreads, and only as far as a profile needs.

    Plain Gauss-Newton steps cost a fraction of the trust region's, which takes over if one fails.
    """
    if found.held.all():
        return found
    for _ in range(_PLAIN_STEPS):
        step, promised = _gauss_newton(problem, space, found)
        if promised < _LEAST_FALL:
            return found
        for share in (1, 0.5, 0.2):
            x = np.clip(found.x + share * step, space.low, space.high)
            trial = replace(found, x=x, mean=problem.mean(x))
            if trial.deviance < found.deviance:
                break
        else:
            break
        if share == 1 and abs(found.deviance - trial.deviance - promised) < _LEAST_FALL:
            return trial  # the step was as good as linear
        found = trial
    effort = Effort(_LEAST_FALL / len(found.mean), evaluations=30)  # each datum adds about 1
    return _at_fixed_noise(problem, space, found, effort)


def _gauss_newton(problem: Problem, space: Space, at: Optimum) -> tuple[Array, float]:
    """The best step within the bounds if the residuals were linear, and the deviance's fall."""
    free, residuals, step = ~at.held, at.noise.residuals(at.mean), np.zeros(len(at.x))
    unit = space.sizes(at.x)[free]
    slopes = problem.jacobian(at.x, at.mean, space, free, is_rough=True)
    slopes = np.nan_to_num(slopes * unit * at.noise.slopes(at.mean)[:, np.newaxis])
    low, high = ((bound - at.x)[free] / unit for bound in (space.low, space.high))
    best = np.linalg.lstsq(slopes, -residuals, rcond=None)[0]
    if (best < low).any() or (best > high).any():
        best = lsq_linear(slopes, -residuals, (low, high), method="bvls").x
    step[free] = best * unit
    return step, at.deviance - float(np.sum((residuals + slopes @ best) ** 2))


def _at_fixed_noise(problem: Problem, space: Space, start: Optimum, effort: Effort) -> Optimum:
    free, noise = ~start.held, start.noise
    if not free.any():
        return replace(start, converged=True)
    # In units of the start, and moved off 0, where the first trust region would have no size.
    unit, size = space.sizes(start.x)[free], np.sqrt(start.deviance) or 1.0
    shift = np.abs(start.x[free]) < unit
    latest = {start.x.tobytes(): start.mean}

    def point(z: Array) -> tuple[Array, Array]:
        x = start.x.copy()
        x[free] = np.clip((z - shift) * unit, space.low[free], space.high[free])
        if x.tobytes() not in latest:
            latest.clear()
            latest[x.tobytes()] = problem.mean(x)
        return x, latest[x.tobytes()]

    def residuals(z: Array) -> Array:
        return np.asarray(noise.residuals(point(z)[1]) / size)

    def jacobian(z: Array) -> Array:
        x, mean = point(z)
        slopes = problem.jacobian(x, mean, space, free, is_rough=True)
        return np.nan_to_num(slopes * unit * noise.slopes(mean)[:, np.newaxis] / size)

    first, low, high = (v[free] / unit + shift for v in (start.x, space.low, space.high))
    margin = 1e-9 * np.minimum(1, high - low)
    first = np.clip(first, low + margin, high - margin)
    with np.errstate(all="ignore"):  # a trial that fails gives NaN, and the region shrinks
        if not np.isfinite(residuals(first)).all():
            return start
        result = least_squares(
            residuals,
            first,
            jacobian,
            (low, high),
            method=effort.method,
            ftol=effort.fall,
            xtol=1e-9,
            gtol=1e-15,
            max_nfev=effort.evaluations * (1 + len(first)),
        )
    return Optimum(*point(result.x), noise, start.held, result.status > 0)
