"""The covariance from Fisher's information, and what the data cannot tell."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from .._runtime.library import Array
from .descent import Optimum
from .noise import Noise
from .problem import Problem
from .space import Space

_NOISE = 1e-6  # a sensitivity or a singular value under this is the differences' own error
_CORRELATED = 0.999
_RETUNINGS = 3
_SHORT_STEP = 0.1  # standard errors: at a minimum, one more Gauss-Newton step is no longer


@dataclass(frozen=True)
class Uncertainty:
    noise: Noise  # with spreads that allow for the fitted parameters
    influence: Array  # on each parameter (rows), of an error of one deviation in each datum
    unseen: Array  # directions (rows) that the data do not see, as weights for a gradient
    spare: Array  # the degrees of freedom that each datum keeps
    on_bound: NDArray[np.bool_]
    is_idle: NDArray[np.bool_]
    is_stationary: bool

    @cached_property
    def stderr(self) -> Array:
        """Infinite where the data say nothing, and NaN on a bound."""
        errors = [self.error(axis) for axis in np.eye(len(self.on_bound))]
        return np.where(self.on_bound, np.nan, np.where(self.is_idle, np.inf, errors))

    @cached_property
    def covariance(self) -> Array:
        errors = self.stderr
        is_known = np.outer(np.isfinite(errors), np.isfinite(errors))
        covariance = np.where(is_known, self.influence @ self.influence.T, np.nan)
        np.fill_diagonal(covariance, errors**2)
        return covariance

    def error(self, gradient: Array) -> float:
        """The standard error of a quantity with this gradient, by the delta method."""
        is_unseen = np.abs(self.unseen @ gradient) > 1e-3 * (np.abs(self.unseen) @ np.abs(gradient))
        if is_unseen.any() or self.freedom(gradient) < 0.01:
            return math.inf
        return float(np.linalg.norm(gradient @ self.influence))

    def freedom(self, gradient: Array) -> float:
        """The degrees of freedom of that error, by Satterthwaite's rule."""
        shares = (gradient @ self.influence) ** 2
        shares = shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))
        inverse = sum(
            shares[part.places].sum() ** 2 / max(self.spare[part.places].sum(), 1e-9)
            for part in self.noise.estimated
        )
        return float(1 / inverse) if inverse > 1e-12 else math.inf

    def critical(self, gradient: Array, level: float) -> float:
        """How many standard errors an interval reaches: Student's t, or the normal's quantile."""
        freedom, share = self.freedom(gradient), (1 + level) / 2
        if freedom < 0.01:
            return math.inf
        return float(ndtri(share) if math.isinf(freedom) else stdtrit(freedom, share))

    def notes(self, space: Space, x: Array) -> list[str]:
        names = space.names
        notes = [
            f"{names[j]} has no effect on what is observed here, so the data cannot determine it."
            if x[j] == space.start[j]
            else f"the search took {names[j]} to {x[j]:.3g}, where it has no effect on what is "
            "observed. That value is no estimate. Give bounds, or more data."
            for j in np.flatnonzero(self.is_idle & ~self.on_bound).tolist()
        ]
        if tied := [names[j] for j in np.flatnonzero(self.unseen.any(axis=0) & ~self.is_idle)]:
            listed = " and ".join(", ".join(tied).rsplit(", ", 1))
            notes.append(f"the data cannot tell {listed} apart. Fix one of them, or observe more.")
        errors, covariance = self.stderr, self.covariance
        for a, b in itertools.combinations(np.flatnonzero(np.isfinite(errors)), 2):
            if abs(correlation := covariance[a, b] / errors[a] / errors[b]) > _CORRELATED:
                notes.append(
                    f"the data can hardly tell {names[a]} and {names[b]} apart: "
                    f"their correlation is {correlation:.4f}."
                )
        return notes


def assess(problem: Problem, space: Space, optimum: Optimum) -> Uncertainty:
    x, mean, noise, count = optimum.x, optimum.mean, optimum.noise, len(optimum.x)
    jacobian = problem.jacobian(x, mean, space, np.ones(count, bool), is_rough=False)
    deviation = np.sqrt(noise.variance(mean))[:, np.newaxis]
    effects = np.abs(jacobian * space.sizes(x) / deviation).max(axis=0)
    is_idle = effects <= _NOISE * np.abs(mean[:, np.newaxis] / deviation).max()
    on_bound = space.is_on_bound(x) & ~(is_idle & (x == space.start))
    active = ~is_idle & ~on_bound

    left, inverse, _ = _decompose(jacobian[:, active] / deviation)
    misfit, step = noise.residuals(mean) * noise.slopes(mean) * deviation[:, 0], np.zeros(count)
    step[active] = -inverse @ misfit
    rounding = 1e-8 * np.linalg.norm(noise.data / deviation[:, 0])
    is_short = np.linalg.norm(left.T @ misfit) <= _SHORT_STEP + rounding
    is_stationary = is_short or not _has_stalled(problem, space, optimum, step)

    for _ in range(_RETUNINGS if noise.spreads_move_fit and not noise.is_exact(mean) else 1):
        noise = noise.tuned(mean, np.sum(left**2, axis=1))
        weighted = jacobian[:, active] / np.sqrt(noise.variance(mean))[:, np.newaxis]
        left, inverse, ties = _decompose(weighted)
    influence, unseen = np.zeros((count, len(mean))), np.zeros((len(ties), count))
    influence[active], unseen[:, active] = inverse, ties
    unseen = np.concatenate([unseen, np.eye(count)[is_idle & ~on_bound]])
    spare = 1 - np.sum(left**2, axis=1)
    return Uncertainty(noise, influence, unseen, spare, on_bound, is_idle, bool(is_stationary))


def _has_stalled(problem: Problem, space: Space, optimum: Optimum, step: Array) -> bool:
    """Whether part of the step does better, or the search has run up against failing solves."""
    trials = np.clip(optimum.x + np.outer(0.25 ** np.arange(6), step), space.low, space.high)
    deviances = list(map(optimum.noise.deviance, problem.predict(trials)))
    return min(deviances) < optimum.deviance - _SHORT_STEP**2 or math.isinf(deviances[-1])


def _decompose(weighted: Array) -> tuple[Array, Array, Array]:
    """A basis of the matrix's range, its pseudo-inverse, and the directions that it maps to 0."""
    lengths = np.linalg.norm(weighted, axis=0)
    left, singular, right = np.linalg.svd(weighted / lengths, full_matrices=False)
    seen = singular > 10 * _NOISE
    inverse = (right[seen] / lengths).T / singular[seen] @ left[:, seen].T
    return left[:, seen], inverse, np.where(np.abs(right[~seen]) > 1e-3, right[~seen], 0) / lengths
