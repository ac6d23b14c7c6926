"""Reads the residuals: whether they are noise, or a sign of a wrong optimum or a wrong model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.measurements import Measurements, fall_of, looks_cumulative
from .._data.observations import Observations
from .._runtime.library import Array
from .descent import Optimum
from .quantities import Observed

# The correlation of neighbouring residuals, in its standard errors of 1/sqrt(n).
_HINT, _EVIDENCE = 1.3, 2.8
_PLAIN = 0.7  # a correlation that uneven noise does not explain
_HARMLESS = 0.25  # a correlation that narrows the intervals by less than a quarter


class Misfit(NamedTuple):
    is_lost: bool  # it follows the data poorly, and not for noise
    is_suspect: bool  # it leaves a pattern that a better optimum might explain
    notes: list[str]


def examine(observed: Sequence[Observed], observations: Observations, found: Optimum) -> Misfit:
    noise, series = found.noise, observations.series
    if noise.is_exact(found.mean):
        return Misfit(False, False, [])
    if (is_impossible := noise.is_impossible(found.mean)).any():
        columns = zip(observed, series, observations.by_column(is_impossible), strict=True)
        notes = [
            _impossible(observations, one, s.only(bad)) for one, s, bad in columns if bad.any()
        ]
        return Misfit(True, False, notes)
    residuals, means = map(observations.by_column, (found.residuals, found.mean))
    flat = noise.deviance(np.concatenate([np.full(len(s.t), s.values.mean()) for s in series]))
    is_poor = found.deviance > 0.5 * flat > 0
    count = len(found.mean)  # a known variance, such as Poisson's, may explain all that is left
    is_noise = not noise.estimated and found.deviance < count + 3 * math.sqrt(2 * count)
    poorly = "the model follows the data poorly. Try more starts, or other parameters."
    notes = [poorly] * (is_poor and not is_noise)
    has_hint = is_suspect = False
    for one, data, misfit, mean in zip(observed, series, residuals, means, strict=True):
        if np.abs(mean - data.values).max() <= 1e-6 * np.abs(data.values).max():
            continue  # data without noise
        heading, correlation = observations.table.header[data.column], _correlation(misfit)
        evidence = correlation * math.sqrt(len(misfit))
        has_hint |= evidence > _HINT
        is_total = not one.sign and fall_of(mean) < 0.1 and np.ptp(mean) > 0
        said = (
            f"the residuals of {one.label} are correlated ({correlation:.2f} from row to row), "
            "so the intervals are too narrow."
        )
        is_whole, is_plain = not (data.values % 1).any(), looks_cumulative(data.values, heading)
        if is_total and (is_plain or (is_whole and fall_of(data.values) < 0.1)):
            if evidence > _EVIDENCE or (is_plain and is_whole and correlation > 0):
                notes.append(
                    f"{said} A running total carries its errors on: fit its increases, with "
                    f'--observe "increase({one.expression})=increase({one.request.column})".'
                )
        elif evidence > _EVIDENCE * _unevenness(misfit, correlation) and correlation > _HARMLESS:
            is_suspect = True
            notes.append(f"{said} The model misses a pattern, or a better optimum lies elsewhere.")
            if is_total and fall_of(data.values) > 0.5:
                notes.append(_falls(one, heading))
        elif is_total and is_poor and fall_of(data.values) > 0.5:
            notes.append(_falls(one, heading))
    return Misfit(is_poor and (has_hint or found.deviance > 1.5 * flat), is_suspect, notes)


def _impossible(observations: Observations, one: Observed, data: Measurements) -> str:
    others = f" So it is in {len(data.t) - 1} more rows." * (len(data.t) > 1)
    return (
        f"{observations.table.place(data.rows[0], data.column)}: the value is {data.values[0]:g}, "
        f"but the model's {one.label} is not above 0 there, so this loss cannot give it.{others} "
        "The AIC and any dispersion then mean nothing. Leave the row out, as with --from, or let "
        "the model start earlier or above 0."
    )


def _correlation(residuals: Array) -> float:
    """About 0 and not about their mean, so that a bias counts."""
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1))


def _unevenness(residuals: Array, correlation: float) -> float:
    """How much further chance moves the correlation, where a few rows have most of the noise.

    The noise is read from the differences, which a smooth misfit hardly enters.
    """
    squares = np.diff(residuals) ** 2
    if correlation > _PLAIN or not squares.any():
        return 1.0
    return math.sqrt(max(1.0, float(np.mean((squares / squares.mean()) ** 2)) / 3))


def _falls(one: Observed, heading: str) -> str:
    return (
        f"{one.label} only rises, but {heading!r} falls by more than half. If it holds new counts "
        f"and not a cumulative total, observe increase({one.expression})."
    )
