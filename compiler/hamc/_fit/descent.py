"""Finds the nearest optimum: by Levenberg-Marquardt steps or else SciPy's trust region.

The steps cost a fraction of the trust region's, and land on a bound that it would only creep up to.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from .._runtime.library import Array
from .noise import Noise
from .problem import Problem
from .space import Space

# The relative fall of the loss in a step, at which a descent ends. Where the misfit is large and
# the valley flat, the last digits come slowly and mean nothing.
_SEARCH_FALL, _POLISH_FALL = 1e-7, 1e-12
_ROUNDS = 50  # of alternating between the parameters and the spreads
_WORTHWHILE = 1e-4  # a gain in the log-likelihood
_DAMPED_STEPS, _DAMPINGS = 30, 8
_SHORTEST, _LONGEST = 1e-9, 0.5  # of a step, in each parameter's size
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


def descend(problem: Problem, space: Space, found: Optimum, is_polish: bool = False) -> Optimum:
    """In turn with the variances and dispersions, which hardly move the parameters."""
    level, fall = -np.inf, _POLISH_FALL if is_polish else _SEARCH_FALL
    for _ in range(_ROUNDS):
        scaled = problem.scaled_about(found.x, found.mean, space)
        before, found = found, _damped_steps(problem, scaled, found, fall)
        if not (found.converged or is_polish):
            found = _trust_region(problem, scaled, found, fall, evaluations=100)
        found = replace(found, noise=found.noise.tuned(found.mean))
        if not found.converged:
            break
        ratios = scaled.sizes(found.x) / scaled.sizes(before.x)
        has_strayed = ratios.max() > _RESCALE or ratios.min() < 1 / _RESCALE
        gain, level = found.log_likelihood - level, found.log_likelihood
        has_settled = not found.noise.spreads_move_fit or found.noise.is_exact(found.mean)
        if gain < 1e3 * fall or (has_settled and not has_strayed):
            return found
    return replace(found, converged=False)


def polish(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """A few more steps, for the last digits, and more while they gain more than digits."""
    if found.noise.is_exact(found.mean):
        return replace(found, noise=found.noise.tuned(found.mean))
    has_converged = found.converged
    for _ in range(_ROUNDS):
        before, found = found, descend(problem, space, found, is_polish=True)
        if found.log_likelihood < before.log_likelihood + _WORTHWHILE:
            return replace(found, converged=found.converged or has_converged)
    return found


def refit(problem: Problem, space: Space, found: Optimum) -> Optimum:
    """From close by, at fixed spreads, and only as far as a profile needs."""
    found = _damped_steps(problem, space, found, 0, _LEAST_FALL)
    fall = _LEAST_FALL / len(found.mean)  # each datum adds about 1
    return found if found.converged else _trust_region(problem, space, found, fall, evaluations=30)


def _damped_steps(
    problem: Problem, space: Space, found: Optimum, fall: float, enough: float = 0
) -> Optimum:
    """Levenberg and Marquardt's method, at fixed spreads.

    It ends when the deviance is to fall by less than the share `fall`,
    or when its least value is known to within `enough`.
    """
    if found.held.all():
        return replace(found, converged=True)
    damping = 0.0
    for _ in range(_DAMPED_STEPS):
        step_at, sizes = _gauss_newton(problem, space, found), space.sizes(found.x)
        for _ in range(_DAMPINGS):
            step, promised = step_at(damping)
            if promised < enough and not damping:
                return replace(found, converged=True)
            lengths, gain = np.abs(step) / sizes, -np.inf
            if lengths.max() <= _LONGEST:
                x = np.clip(found.x + step, space.low, space.high)
                trial = replace(found, x=x, mean=problem.mean(x))
                gain = found.deviance - trial.deviance
                is_linear = not damping and abs(gain - promised) < enough
                if is_linear or promised <= fall * found.deviance or lengths.max() < _SHORTEST:
                    return replace(trial if gain > 0 else found, converged=True)
            if gain < promised / 4:
                damping = max(4 * damping, promised / float(lengths @ lengths))
            elif gain > 3 * promised / 4:
                damping /= 5
            if gain > 0:
                break
        else:
            break
        found = trial
    return replace(found, converged=False)


def _gauss_newton(
    problem: Problem, space: Space, at: Optimum
) -> Callable[[float], tuple[Array, float]]:
    """By the damping: the best step within the bounds if the residuals were linear, and the
    deviance's fall."""
    free, residuals = ~at.held, at.noise.residuals(at.mean)
    unit = space.sizes(at.x)[free]
    slopes = problem.jacobian(at.x, at.mean, space, free, is_rough=True)
    slopes = _finite(slopes * unit * at.noise.slopes(at.mean)[:, np.newaxis])
    low, high = ((bound - at.x)[free] / unit for bound in (space.low, space.high))

    def step_at(damping: float) -> tuple[Array, float]:
        matrix, wanted, step = slopes, -residuals, np.zeros(len(at.x))
        if damping:
            matrix = np.concatenate([slopes, np.sqrt(damping) * np.eye(len(unit))])
            wanted = np.append(wanted, np.zeros(len(unit)))
        best = np.linalg.lstsq(matrix, wanted, rcond=None)[0]
        if (best < low).any() or (best > high).any():
            best = lsq_linear(matrix, wanted, (low, high), method="bvls").x
        step[free], left = best * unit, residuals + slopes @ best
        return step, at.deviance - float(left @ left)

    return step_at


def _finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _trust_region(
    problem: Problem, space: Space, start: Optimum, fall: float, evaluations: int
) -> Optimum:
    """At fixed spreads, with at most so many evaluations for each parameter."""
    free, noise = ~start.held, start.noise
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
        return _finite(slopes * unit * noise.slopes(mean)[:, np.newaxis] / size)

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
            ftol=fall,
            xtol=_SHORTEST,
            gtol=1e-15,
            max_nfev=evaluations * (1 + len(first)),
        )
    return Optimum(*point(result.x), noise, start.held, result.status > 0)
