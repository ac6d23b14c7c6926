"""Bands about a fitted curve: where the curve may lie, and where new data may."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.errors import warn
from .._base.progress import progress_bar
from .._runtime.library import Array
from .noise import Part
from .problem import Targets
from .profiles import Estimate, PredictionProfile

_EVEN_ANCHORS, _MOST_ANCHORS = 4, 24
_ALIGNED = 0.995  # the share of a linear model's band that the anchors must give at every time
_ENDLESS = 1e100  # stands for a curve without a limit, in draws about it
_DRAWS = 20_000  # so that an end of a band is good to about 1 % of the band's width


class Band(NamedTuple):
    """A curve, the band that holds the true one, and the band that holds a new observation."""

    estimate: Array
    low: Array
    high: Array
    new_low: Array
    new_high: Array

    @classmethod
    def of_curve(cls, estimate: Array, low: Array, high: Array) -> Band:
        return cls(estimate, low, high, *np.full((2, len(estimate)), np.nan))


BandFinder = Callable[[str, Targets, Part | None, float], Band]


def find_band(
    estimate: Estimate, name: str, targets: Targets, part: Part | None, level: float
) -> Band:
    """For each time on its own. With no `part` the curve is not observed, and has no second band.

    The profile is followed at some times, the anchors. Each end is a whole curve that the data just
    allow, and at the other times the band is the envelope of those curves.
    """
    values, gradients = estimate.linearised(targets)
    space, problem = estimate.space, estimate.problem.of(targets)
    low, high = values.copy(), values.copy()
    anchors, is_settled = _anchors(gradients @ estimate.uncertainty.influence), True
    estimate.landmarks(level)  # which every anchor needs, and which has a bar of its own
    with progress_bar(len(anchors), f"times of {name}", estimate.progress) as bar:
        for index in anchors:
            target = targets.only([index])
            profile = PredictionProfile(
                estimate, name, target, float(values[index]), gradients[index]
            )
            ends = profile.ends(level)
            curves = problem.predict(np.clip([end.x for end in ends], space.low, space.high))
            curves[:, index] = [end.value for end in ends]
            low, high = np.fmin(low, np.fmin(*curves)), np.fmax(high, np.fmax(*curves))
            is_settled &= all(end.is_settled for end in ends)
            bar.update()
    if not is_settled:
        warn(
            f"a search for the band of {name} did not finish, so the band may be too narrow. "
            "Fit fewer parameters, or bound them."
        )
    band = Band.of_curve(values, low, high)
    if not part:
        return band
    shares = np.array([1 - level, 1 + level]) / 2
    return Band(*band[:3], *new_quantiles(estimate, targets, band, part, level, shares).T)


def new_quantiles(
    estimate: Estimate, targets: Targets, band: Band, part: Part, level: float, shares: Array
) -> Array:
    """For each time, a row of quantiles of a new observation."""
    found, gradients = np.empty((len(targets.t), len(shares))), estimate.linearised(targets)[1]
    endless = np.where(shares < 0.5, part.loss.least_value, math.inf)
    for index, curve in enumerate(zip(band.low, band.estimate, band.high, strict=True)):
        means = _curves(estimate, curve, gradients[index], level)
        if means is None:
            found[index] = endless
        else:
            row = np.quantile(new_data(estimate, part, means), shares, method="nearest")
            found[index] = np.where(np.abs(row) < math.sqrt(_ENDLESS), row, endless)
    return found


def new_data(estimate: Estimate, part: Part, means: Array) -> Array:
    """Draws about these values of the curve: the same at each time, so that a band is smooth."""
    spare = estimate.uncertainty.spare[part.places].sum() if part.loss.is_estimated else math.inf
    generator = np.random.default_rng(2)
    return part.loss.draw(generator, np.resize(means, _DRAWS), _doubt(round(spare, 1)))


def _anchors(influences: Array) -> list[int]:
    """Even times, then those whose errors are least like the errors at any anchor so far."""
    lengths = np.linalg.norm(influences, axis=1, keepdims=True)
    directions = influences / np.where(lengths > 0, lengths, 1)
    chosen = sorted(set(np.linspace(len(lengths) - 1, 0, _EVEN_ANCHORS).astype(int).tolist()))
    while len(chosen) < _MOST_ANCHORS:
        likeness = np.where(lengths > 0, np.abs(directions @ directions[chosen].T), 1).max(axis=1)
        if likeness.min() >= _ALIGNED:
            break
        chosen.append(int(likeness.argmin()))
    return chosen


def _curves(
    estimate: Estimate, curve: tuple[float, float, float], gradient: Array, level: float
) -> Array | None:
    """Values of the curve, spread as its own band says. None if nothing can be said."""
    uncertainty, (low, middle, high) = estimate.uncertainty, np.clip(curve, -_ENDLESS, _ENDLESS)
    critical = uncertainty.critical(gradient, level)
    if not math.isfinite(middle * critical):
        return None
    deviates = np.random.default_rng(0).standard_normal(_DRAWS)
    # Each is a share of the way to an end of the band.
    shares = deviates * _doubt(round(uncertainty.freedom(gradient), 1)) / critical
    ends, shares = np.where(shares < 0, low, high), np.abs(shares)
    if low <= 0:
        return np.asarray(middle + (ends - middle) * shares)
    # As epidemics grow. But past its end, a wide band has no known shape.
    powers = np.log(ends / middle) * np.minimum(shares, 3)
    return np.asarray(middle * np.exp(np.minimum(powers, math.log(_ENDLESS))))


@lru_cache(maxsize=8)
def _doubt(freedom: float) -> Array:
    """Factors by which a deviation with these degrees of freedom may be too small."""
    if math.isinf(freedom):
        return np.ones(_DRAWS)
    squares = np.random.default_rng(1).chisquare(max(freedom, 0.5), _DRAWS)
    return np.asarray(np.sqrt(max(freedom, 0.5) / np.maximum(squares, 1e-12)))
