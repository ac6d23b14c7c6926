"""How near predictions come to data: single values, and forecasts with their quantiles."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._output.report import symbol
from .._runtime.library import Array

# The median and the ends of 11 central intervals, as the COVID-19 forecast hubs score them.
SHARES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
HEADINGS = {  # those that LaTeX spells otherwise, also for held-out rows
    test + name: symbol(test + name, r"\mathrm{test}\ " * bool(test) + latex)
    for test in ("", "test_")
    for name, latex in (
        *((name, rf"\mathrm{{{name.upper()}}}") for name in ("rmse", "mae", "mape", "aic")),
        ("n", "n"),
        ("r2", "R^2"),
    )
}


class Scores(NamedTuple):
    n: int
    rmse: float
    mae: float
    mape: float  # in per cent, over the data that are not 0
    r2: float  # 1 - SSE/SST, which is NaN for data that are all alike

    @classmethod
    def of(cls, data: Array, mean: Array) -> Scores:
        count, misfit, is_nonzero = len(data), np.abs(data - mean), data != 0
        if not count:
            return cls(0, *[math.nan] * 4)
        squares, deviations = float(misfit @ misfit), data - data.mean()
        shares = misfit[is_nonzero] / np.abs(data[is_nonzero])
        mape = 100 * float(shares.mean()) if len(shares) else math.nan
        r2 = 1 - squares / float(deviations @ deviations) if np.ptp(data) else math.nan
        return cls(count, math.sqrt(squares / count), float(misfit.mean()), mape, r2)


def interval_scores(data: Array, quantiles: Array) -> Array:
    """The weighted interval score of each datum, from a row of its quantiles at SHARES.

    It is twice the mean quantile loss, so for a forecast of one number it is the absolute error.
    """
    excess = quantiles - data[:, np.newaxis]
    return np.asarray(2 * np.mean(((excess > 0) - SHARES) * excess, axis=1))
