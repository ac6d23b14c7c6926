"""The losses. Each is a sum of squared residuals, so that one optimiser serves all."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy

from .._runtime.library import Array

LOSSES = ("squares", "poisson", "negbin")
MOST_DISPERSION = 1e7  # past this, the negative binomial is Poisson's distribution
_LEAST_MEAN = 1e-9


@dataclass(frozen=True)
class Likelihood:
    """A count has variance mean + mean^2/dispersion: Poisson's where that is infinite."""

    loss: str
    data: Array
    dispersion: float = math.inf

    def residuals(self, mean: Array) -> Array:
        """For counts, the deviance residuals: their squares sum to -2 log L plus a constant."""
        if self.loss == "squares":
            return mean - self.data
        y, k, mu = self.data, self.dispersion, _positive(mean)
        rest = y - mu if math.isinf(k) else xlog1py(y + k, (y - mu) / (mu + k))
        deviance = 2 * (xlogy(y, y / mu) - rest)
        close = np.abs(mu - y) < 1e-4 * y  # where that difference is mostly rounding
        near = (mu - y) / np.sqrt(self.variance((2 * mu + y) / 3))
        return np.where(close, near, np.sign(mu - y) * np.sqrt(np.abs(deviance)))

    def slopes(self, mean: Array) -> Array:
        """The residuals' derivatives by the mean."""
        if self.loss == "squares":
            return np.ones_like(mean)
        mu, residuals, variance = _positive(mean), self.residuals(mean), self.variance(mean)
        ratio = np.divide(mu - self.data, residuals, np.sqrt(variance), where=residuals != 0)
        return np.asarray(
            ratio / variance * (mu / np.maximum(mean, _LEAST_MEAN)) ** 2 * (mu < 1e150)
        )

    def variance(self, mean: Array) -> Array:
        """For least squares, up to the one factor that the residuals estimate."""
        mu = _positive(mean)
        return np.ones_like(mean) if self.loss == "squares" else mu + mu**2 / self.dispersion

    def log_likelihood(self, mean: Array) -> float:
        y, k, mu = self.data, self.dispersion, _positive(mean)
        if self.loss == "squares":
            variance = max(float(np.mean((mean - y) ** 2)), 1e-300)
            return -len(y) / 2 * (math.log(2 * math.pi * variance) + 1)
        if math.isinf(k):
            return float(np.sum(xlogy(y, mu) - mu - gammaln(y + 1)))
        choices = -betaln(k, y + 1) - np.log(k + y)
        return float(np.sum(choices - k * np.log1p(mu / k) + xlogy(y, mu / (mu + k))))

    def tuned(self, mean: Array) -> Likelihood:
        """With the negative binomial's most likely dispersion for these means."""
        if self.loss != "negbin":
            return self

        def at(log_dispersion: float) -> Likelihood:
            return Likelihood(self.loss, self.data, math.exp(log_dispersion))

        limits = math.log(1e-4), math.log(MOST_DISPERSION)
        best = minimize_scalar(
            lambda x: -at(x).log_likelihood(mean), bounds=limits, options={"xatol": 1e-9}
        )
        return at(best.x)


def _positive(mean: Array) -> Array:
    """A mean at or below 0 is held just above it, in such a way that the loss still rises."""
    return np.where(
        mean < _LEAST_MEAN, _LEAST_MEAN / (2 - np.minimum(mean, _LEAST_MEAN) / _LEAST_MEAN), mean
    )
