"""Finds the nearest optimum: by Levenberg-Marquardt steps or else SciPy's trust region.

The steps cost a fraction of the trust region's, and land on a bound that it would only creep up to.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesvd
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
_DAMPED_STEPS, _DAMPINGS = 100, 12
_SHORTEST, _LONGEST = 1e-9, 0.7  # of a step, in each parameter's size or in its logarithm
_LADDER = 0.6 ** np.arange(100)[:, np.newaxis]  # dampings, as shares of one that is surely enough
_LEAST_FALL = 5e-4  # of the deviance in a step, below which a refit ends
_NEGLIGIBLE = 3e-3  # the same, as a share of the way to the deviance that the refit is tested by
_CALM_STEPS = 3  # in a row that gain so little, since one may only have been too short
_RESCALE = 30  # a parameter that changes so many times over is searched again in its new units


@dataclass(frozen=True)
class Optimum:
    x: Array
    mean: Array  # the predictions
    noise: Noise
    held: NDArray[np.bool_]  # the parameters that a descent leaves where they are
    converged: bool = False

    @cached_property
    def log_likelihood(self) -> float:
        return self.noise.log_likelihood(self.mean)

    @cached_property
    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            return self.noise.residuals(self.mean)

    @cached_property
    def deviance(self) -> float:
        """Infinite where the solver failed."""
        total = float(np.vdot(self.residuals, self.residuals))
        return total if total >= 0 else np.inf

    def at(self, problem: Problem, x: Array) -> Optimum:
        return Optimum(x, problem.mean(x), self.noise, self.held)


def descend(
    problem: Problem, space: Space, found: Optimum, is_polish: bool = False, is_brief: bool = False
) -> Optimum:
    """In turn with the variances and dispersions, which hardly move the parameters.

    A brief descent only scouts a start, so it ends where the damped steps do.
    """
    level, fall = -np.inf, _POLISH_FALL if is_polish else _SEARCH_FALL
    for _ in range(_ROUNDS):
        scaled = problem.scaled_about(found.x, found.mean, space)
        before, found = found, _damped_steps(problem, scaled, found, fall)
        if not (found.converged or is_polish or is_brief):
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


def refit(problem: Problem, space: Space, found: Optimum, goal: float | None = None) -> Optimum:
    """From close by, at fixed spreads, and only as far as a profile needs. Where the question is
    whether the deviance can fall to a `goal`, it needs few digits while it is far from that."""
    found = _damped_steps(problem, space, found, 0, _LEAST_FALL, goal)
    fall = _LEAST_FALL / len(found.mean)  # each datum adds about 1
    if found.converged or (goal is not None and found.deviance < goal):
        return found
    return _trust_region(problem, space, found, fall, evaluations=10)


def _damped_steps(
    problem: Problem,
    space: Space,
    found: Optimum,
    fall: float,
    least_fall: float = 0,
    goal: float | None = None,
) -> Optimum:
    """Levenberg and Marquardt's method, at fixed spreads.

    It ends when the deviance is to fall by less than the share `fall`, or than `least_fall`.
    """
    if found.held.all():
        return replace(found, converged=True)
    radius, calm = _LONGEST, 0
    for _ in range(_DAMPED_STEPS):
        linear = _Linearisation(problem, space, found)
        enough = max(least_fall, 0 if goal is None else _NEGLIGIBLE * abs(found.deviance - goal))
        for _ in range(_DAMPINGS):
            step, damping, promised = linear.best_step(radius)
            if promised < enough and (not damping or radius == _LONGEST):
                return replace(found, converged=True)
            trial, length = found.at(problem, linear.moved(step)), float(np.abs(step).max())
            gain = found.deviance - trial.deviance
            is_linear = not damping and abs(gain - promised) < least_fall
            if is_linear or promised <= fall * found.deviance or length < _SHORTEST:
                return replace(trial if gain > 0 else found, converged=True)
            if -np.inf < gain < 3 * promised / 4:
                bend = linear.correction(step, damping, trial.residuals)
                if np.abs(bend).max() < length:
                    bent = found.at(problem, linear.moved(step + bend))
                    trial = bent if bent.deviance < trial.deviance else trial
                    gain = found.deviance - trial.deviance
            if gain < promised / 4:
                radius = length / 3
            elif gain > promised / 2:
                radius = min(2 * radius, _LONGEST)
            if gain > 0:
                break
        else:
            break
        found, calm = trial, (calm + 1) * (gain < enough)
        if calm == _CALM_STEPS:
            return replace(found, converged=True)
    return replace(found, converged=False)


class _Linearisation:
    """The residuals r + J u after a step u of the parameters that can move.

    A parameter of size s moves by s u, or by s (exp(u) - 1) if its range spans decades. A valley
    along which only a product or a ratio matters is then straight.
    """

    def __init__(self, problem: Problem, space: Space, at: Optimum) -> None:
        x, free, sizes = at.x, ~at.held, space.sizes(at.x)
        slopes = problem.jacobian(x, at.mean, space, free, is_rough=True)
        slopes = _finite(slopes * sizes[free] * at.noise.slopes(at.mean)[:, np.newaxis])
        if space.is_on_bound(x).any():  # one that is pressed against its bound stays there
            bound = np.where(at.residuals @ slopes > 0, space.low[free], space.high[free])
            slopes = slopes * (x[free] != bound)
        self._at, self._space, self._free = at, space, free
        self._sizes, self._slopes = sizes, slopes
        self._left, singular, self._right, _ = dgesvd(slopes, full_matrices=False)
        self._singular = np.where(singular > 1e-14 * singular[0], singular, 0)

    def moved(self, step: Array) -> Array:
        space = self._space
        return np.minimum(np.maximum(self._unbounded(step), space.low), space.high)

    def best_step(self, radius: float) -> tuple[Array, float, float]:
        """Within the bounds and the radius. With it, its damping and the deviance's fall."""
        residuals, space, damping = self._at.residuals, self._space, 0.0
        step = self._solve(residuals, damping)
        if np.abs(step).max() > radius:
            dampings = _LADDER * np.linalg.norm(residuals @ self._slopes) / radius
            steps = self._solve(residuals, dampings)
            last = np.logical_and.accumulate(np.abs(steps).max(axis=1) <= radius)[1:].sum()
            step, damping = steps[last], float(dampings[last, 0])
        x = self._unbounded(step)
        if ((x < space.low) | (x > space.high)).any():
            step = self._bounded_step(radius, damping)
        left = residuals + self._slopes @ step
        return step, damping, self._at.deviance - float(left @ left)

    def correction(self, step: Array, damping: float, residuals: Array) -> Array:
        """Takes a step back into a valley that bends, by what the linear residuals missed."""
        return self._solve(residuals - self._at.residuals - self._slopes @ step, damping)

    def _solve(self, residuals: Array, damping: float | Array) -> Array:
        """The u that minimises |r + J u|^2 + damping |u|^2."""
        shares = self._singular / (self._singular**2 + (damping + 1e-300))
        return np.asarray(-(residuals @ self._left * shares) @ self._right)

    def _unbounded(self, step: Array) -> Array:
        whole = np.zeros(len(self._free))
        whole[self._free] = step
        change = np.where(self._space.spans_decades, np.expm1(whole), whole)
        return np.asarray(self._at.x + self._sizes * change)

    def _bounded_step(self, radius: float, damping: float) -> Array:
        space, count = self._space, self._slopes.shape[1]
        room = (np.array([space.low, space.high]) - self._at.x) / self._sizes
        room = np.where(space.spans_decades, np.log1p(np.maximum(room, -0.9)), room)
        # A hair past each bound, so that rounding cannot leave the step short of it.
        low, high = np.clip(room[:, self._free] * (1 + 1e-12), -radius, radius)
        matrix = np.concatenate([self._slopes, np.sqrt(damping) * np.eye(count)])
        wanted = np.append(-self._at.residuals, np.zeros(count))
        return np.asarray(lsq_linear(matrix, wanted, (low, high), method="bvls").x)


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
