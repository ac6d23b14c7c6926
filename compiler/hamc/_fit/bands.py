"""Bands about a fitted curve: where the curve may lie, and where new data may."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._runtime.library import Array
from .noise import Part
from .problem import Targets
from .profiles import Estimate, PredictionProfile

_EVEN_ANCHORS, _MOST_ANCHORS = 4, 24
_ALIGNED = 0.995  # the share of a linear model's band that the anchors must give at every time
_DRAWS = 20_000  # so that an end of a band is good to about 1 % of the band's width


class Band(NamedTuple):
    """A curve, the band that holds the true one, and the band that holds a new observation."""

    estimate: Array
    low: Array
    high: Array
    new_low: Array
    new_high: Array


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
    for index in _anchors(gradients @ estimate.uncertainty.influence):
        profile = PredictionProfile(
            estimate, name, targets.one(index), float(values[index]), gradients[index]
        )
        ends = profile.ends(level)
        curves = problem.predict(np.clip([end.x for end in ends], space.low, space.high))
        curves[:, index] = [end.value for end in ends]
        low, high = np.fmin(low, np.fmin(*curves)), np.fmax(high, np.fmax(*curves))
    new = np.full((len(values), 2), np.nan)
    if part:
        for index, curve in enumerate(zip(low, values, high, strict=True)):
            new[index] = _new_data(estimate, part, curve, gradients[index], level)
    return Band(values, low, high, new[:, 0], new[:, 1])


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


def _new_data(
    estimate: Estimate, part: Part, curve: tuple[float, float, float], gradient: Array, level: float
) -> Array:
    """Quantiles of data drawn about curves that are spread as the curve's own band says."""
    uncertainty, (low, middle, high) = estimate.uncertainty, curve
    critical = uncertainty.critical(gradient, level)
    if not np.isfinite([*curve, critical]).all():
        return np.array([-math.inf, math.inf])
    generator = np.random.default_rng(0)  # the same draws at each time, so the band is smooth
    deviates, freedom = generator.standard_normal(_DRAWS), uncertainty.freedom(gradient)
    spare = uncertainty.spare[part.places].sum() if part.loss.is_estimated else math.inf
    curve_doubt, noise_doubt = (_doubt(round(count, 1)) for count in (freedom, spare))
    shares = deviates * curve_doubt / critical  # of the way to an end of the band
    ends, shares = np.where(shares < 0, low, high), np.abs(shares)
    if low > 0:  # as epidemics grow; but past its end, a wide band has no known shape
        means = middle * (ends / middle) ** np.minimum(shares, 3)
    else:
        means = middle + (ends - middle) * shares
    data = part.loss.draw(generator, means, noise_doubt)
    return np.asarray(np.quantile(data, [(1 - level) / 2, (1 + level) / 2], method="nearest"))


@lru_cache(maxsize=8)
def _doubt(freedom: float) -> Array:
    """Factors by which a deviation with these degrees of freedom may be too small."""
    if math.isinf(freedom):
        return np.ones(_DRAWS)
    squares = np.random.default_rng(1).chisquare(max(freedom, 0.5), _DRAWS)
    return np.asarray(np.sqrt(max(freedom, 0.5) / np.maximum(squares, 1e-12)))
