"""The log-likelihood as a function, for samplers."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError
from .._runtime.arguments import as_array
from .._runtime.library import Array
from .profiles import Estimate
from .study import Study


class LogLikelihood:
    """The log-likelihood of a fit, as a function that can be pickled.

    `names` lists its variables: first the fitted parameters, and then each standard deviation or
    dispersion that was estimated.
    """

    def __init__(self, study: Study, estimate: Estimate) -> None:
        self._problem, self._noise = estimate.problem, estimate.optimum.noise
        space, parts = estimate.space, self._noise.estimated
        spreads = [
            re.sub(r"\W+", "_", f"{part.loss.spread_name} {study.observed[part.columns[0]].label}")
            for part in parts
        ]
        self.names: tuple[str, ...] = (*space.names, *(name.strip("_") for name in spreads))
        #: Where it is greatest.
        self.estimate: Array = np.append(estimate.optimum.x, [part.loss.spread for part in parts])
        #: The lower bounds, and the upper.
        self.bounds: tuple[Array, Array] = (
            np.append(space.low, [np.finfo(float).tiny] * len(parts)),
            np.append(space.high, [np.inf] * len(parts)),
        )

    def __call__(self, x: ArrayLike) -> float | Array:
        """Evaluates the log-likelihood at a vector `x`, or at each row of an array.

        The value is -inf outside `bounds`, and where the solver fails.

        >>> fit.likelihood(fit.likelihood.estimate)
        -59.66
        """
        points, count = as_array(x, "the parameters"), len(self.names)
        if points.shape[-1:] != (count,):
            raise InputError(
                f"the last axis must hold {', '.join(self.names)}, but the shape is {points.shape}."
            )
        sets, (low, high) = points.reshape(-1, count), self.bounds
        is_allowed = ((low <= sets) & (sets <= high) & np.isfinite(sets)).all(axis=1)
        found = np.full(len(sets), -np.inf)
        if is_allowed.any():
            found[is_allowed] = self._within_bounds(sets[is_allowed])
        return float(found[0]) if points.ndim == 1 else found.reshape(points.shape[:-1])

    def _within_bounds(self, sets: Array) -> Array:
        fitted = len(self.names) - len(self._noise.estimated)
        means, spreads = self._problem.predict(sets[:, :fitted]), iter(sets[:, fitted:].T)
        total = np.zeros(len(sets))
        with np.errstate(all="ignore"):
            for loss, places, _ in self._noise.parts:
                spread = next(spreads)[:, np.newaxis] if loss.is_estimated else loss.spread
                total += loss.log_density(means[:, places], spread).sum(axis=1)
        return np.where(np.isnan(total), -np.inf, total)
