"""The losses: each a law of the data about the model's mean. No other file knows their names.

Each is a sum of squared residuals, so that one optimiser serves all.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy

from .._runtime.library import Array

Spread = float | Array

_DISPERSIONS = 1e-4, 1e7  # past the second, the negative binomial is Poisson's distribution
_RESOLUTION = 1e-9  # of the data's size: a smaller misfit is the solver's own
_LEAST_MEAN = 1e-9
_ALMOST = 1 - 2.0**-53


@dataclass(frozen=True)
class Loss(ABC):
    data: Array
    weights: Array
    spread: float  # the law's own parameter
    is_estimated: bool  # whether the data are to tell the spread

    name: ClassVar[str]
    spread_name: ClassVar[str | None] = None
    first_spread: ClassVar[float] = math.inf
    is_a_scale: ClassVar[bool] = False  # whether the spread only scales the residuals
    least_value: ClassVar[float] = 0.0  # that a datum can have
    refusal: ClassVar[str] = ""  # what is wrong with a value that it cannot take

    @staticmethod
    def refuses(values: Array) -> NDArray[np.bool_]:
        return np.zeros(len(values), bool)

    @abstractmethod
    def residuals(self, mean: Array) -> Array:
        """Their squares sum to -2 log L, plus a constant."""

    @abstractmethod
    def slopes(self, mean: Array) -> Array:
        """The residuals' derivatives by the mean."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The inverse of Fisher's information on each mean."""

    @abstractmethod
    def log_density(self, mean: Array, spread: Spread) -> Array:
        """Of each datum, with every constant kept."""

    @abstractmethod
    def draw(self, generator: Generator, mean: Array, doubt: Array) -> Array:
        """New data with these weights. `doubt` has factors by which the deviation may be off."""

    def tuned(self, mean: Array, leverage: Array) -> Self:
        """With the likeliest spread, allowing for the share of each misfit that the fit absorbs.

        That is Cox and Reid's adjustment (1987), which for least squares gives SSE/(n - p).
        """
        return self

    def is_exact(self, mean: Array) -> bool:
        return bool(np.abs(mean - self.data).max() <= _RESOLUTION * np.abs(self.data).max())

    def is_impossible(self, mean: Array) -> NDArray[np.bool_]:
        """Which data the law cannot give at all, about this mean."""
        return (mean <= 0) & (self.data > 0) & (self.least_value == 0)

    def doubts(self, mean: Array, spare: float) -> list[str]:
        """What speaks against this law, where `spare` degrees of freedom are left."""
        return []


class Squares(Loss):
    """Normal, with the variance spread^2/weight."""

    name, spread_name, first_spread, is_a_scale = "squares", "sd", 1.0, True
    least_value = -math.inf

    def misfit(self, mean: Array) -> Array:
        return mean - self.data

    def residuals(self, mean: Array) -> Array:
        return np.asarray(self.misfit(mean) * self._root_weights / self.spread)

    def slopes(self, mean: Array) -> Array:
        return self._root_weights / self.spread

    def variance(self, mean: Array) -> Array:
        return self.spread**2 / self.weights

    def log_density(self, mean: Array, spread: Spread) -> Array:
        variance = spread**2 / self.weights
        return np.asarray(-(self.misfit(mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2)

    def draw(self, generator: Generator, mean: Array, doubt: Array) -> Array:
        deviation = self.spread / self._root_weights
        return np.asarray(mean + deviation * doubt * generator.standard_normal(len(mean)))

    def tuned(self, mean: Array, leverage: Array) -> Self:
        spare = max(len(mean) - leverage.sum(), 1e-3)
        deviation = math.sqrt(self.weights @ self.misfit(mean) ** 2 / spare)
        return replace(self, spread=max(deviation, self._least_spread(), 1e-150))

    def _least_spread(self) -> float:
        return _RESOLUTION * float(np.abs(self.data * self._root_weights).max())

    @cached_property
    def _root_weights(self) -> Array:
        return np.sqrt(self.weights)


class LogNormal(Squares):
    """The logarithms are normal, so the model gives the data's median."""

    name, spread_name, least_value = "lognormal", "sd of log", 0.0
    refusal = "has no logarithm for lognormal. Leave it empty, or use negbin for counts."

    @staticmethod
    def refuses(values: Array) -> NDArray[np.bool_]:
        return values <= 0

    def misfit(self, mean: Array) -> Array:
        return np.asarray(np.log(self._held(mean) / self.data))

    def slopes(self, mean: Array) -> Array:
        inner = self._held(mean) / np.maximum(mean, self._least_mean) ** 2
        return np.asarray(super().slopes(mean) * inner)

    def variance(self, mean: Array) -> Array:
        return np.asarray(super().variance(mean) * self._held(mean) ** 2)

    def log_density(self, mean: Array, spread: Spread) -> Array:
        return np.asarray(super().log_density(mean, spread) - np.log(self.data))

    def draw(self, generator: Generator, mean: Array, doubt: Array) -> Array:
        factors = super().draw(generator, np.zeros_like(mean), doubt)
        return np.asarray(self._held(mean) * np.exp(np.minimum(factors, 200)))

    def _least_spread(self) -> float:
        return _RESOLUTION

    def _held(self, mean: Array) -> Array:
        return _positive(mean, self._least_mean)

    @cached_property
    def _least_mean(self) -> float:
        return max(1e-30 * float(self.data.min()), 1e-150)


class _Counts(Loss):
    """The variance is mean + mean^2/spread. A weight multiplies a count's log-likelihood."""

    refusal = "is negative, so no count. Give --negative drop, zero or merge."

    @staticmethod
    def refuses(values: Array) -> NDArray[np.bool_]:
        return values < 0

    def residuals(self, mean: Array) -> Array:
        """The deviance residuals."""
        y, k, mu = self.data, self.spread, _positive(mean)
        rest = (
            y - mu if math.isinf(k) else xlog1py(y + k, np.maximum((y - mu) / (mu + k), -_ALMOST))
        )
        deviance = 2 * self.weights * (xlogy(y, y / mu) - rest)
        close = np.abs(mu - y) < 1e-4 * y  # where that difference is mostly rounding
        near = (mu - y) / np.sqrt(self.variance((2 * mu + y) / 3))
        return np.where(close, near, np.sign(mu - y) * np.sqrt(np.abs(deviance)))

    def slopes(self, mean: Array) -> Array:
        mu, residuals, variance = _positive(mean), self.residuals(mean), self.variance(mean)
        ratio = np.divide(mu - self.data, residuals, np.sqrt(variance), where=residuals != 0)
        return np.asarray(ratio / variance * (mu / np.maximum(mean, _LEAST_MEAN)) ** 2)

    def variance(self, mean: Array) -> Array:
        mu = _positive(mean)
        return (mu + mu**2 / self.spread) / self.weights

    def doubts(self, mean: Array, spare: float) -> list[str]:
        said = f"some values are not whole numbers, and the loss {self.name} is meant for counts."
        return [said] * bool((self.data % 1).any())


class Poisson(_Counts):
    name = "poisson"

    def log_density(self, mean: Array, spread: Spread) -> Array:
        y, mu = self.data, _positive(mean)
        return np.asarray(self.weights * (xlogy(y, mu) - mu - gammaln(y + 1)))

    def draw(self, generator: Generator, mean: Array, doubt: Array) -> Array:
        return _poisson(generator, mean)

    def doubts(self, mean: Array, spare: float) -> list[str]:
        excess = np.sum((self.data - mean) ** 2 / self.variance(mean)) / max(spare, 1)
        said = (
            f"the counts vary {excess:.2g} times as much as Poisson's, so the standard errors are "
            "too small. Use the loss negbin."
        )
        return super().doubts(mean, spare) + [said] * bool(
            excess > 1 + 5 * (2 / max(spare, 1)) ** 0.5
        )


class NegativeBinomial(_Counts):
    name, spread_name = "negbin", "dispersion"

    def log_density(self, mean: Array, spread: Spread) -> Array:
        y, k, mu = self.data, spread, _positive(mean)
        choices = -betaln(k, y + 1) - np.log(k + y)
        return np.asarray(self.weights * (choices - k * np.log1p(mu / k) + xlogy(y, mu / (mu + k))))

    def draw(self, generator: Generator, mean: Array, doubt: Array) -> Array:
        shape = self.spread / doubt**2
        return _poisson(generator, mean * generator.gamma(shape, 1 / shape, len(mean)))

    def tuned(self, mean: Array, leverage: Array) -> Self:
        mu = _positive(mean)

        def cost(log_dispersion: float) -> float:
            k = math.exp(log_dispersion)
            return -float(self.log_density(mean, k).sum() + leverage @ np.log1p(mu / k) / 2)

        best = minimize_scalar(cost, bounds=np.log(_DISPERSIONS), options={"xatol": 1e-9})
        return replace(self, spread=math.exp(best.x))

    def doubts(self, mean: Array, spare: float) -> list[str]:
        said = "the counts vary no more than Poisson's, so the dispersion is on its bound."
        return super().doubts(mean, spare) + [said] * (self.spread > 0.1 * _DISPERSIONS[1])


LOSSES: dict[str, type[Loss]] = {
    "squares": Squares,
    "lognormal": LogNormal,
    "poisson": Poisson,
    "negbin": NegativeBinomial,
}


def _positive(mean: Array, least: float = _LEAST_MEAN) -> Array:
    """A mean at or below 0 is held just above it, in such a way that the loss still rises."""
    return np.where(mean < least, least / (2 - np.minimum(mean, least) / least), mean)


def _poisson(generator: Generator, mean: Array) -> Array:
    """numpy draws no count of more than 18 digits, where the noise is nothing anyway."""
    return np.where(mean < 1e18, generator.poisson(np.clip(mean, 0, 1e18)), mean)
