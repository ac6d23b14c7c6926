"""The designs and estimators of a global sensitivity analysis.

Results are (columns, parameters), where a column is one output at one time. Intervals hold 95 %.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from .._base.errors import ComputationError
from .._runtime.library import Array

_NORMAL_QUANTILE = 1.959963984540054
_SPARE = 8  # samples beyond the number of parameters, below which no index means anything
_LEAST_CARRIERS = 20  # with 8, the intervals for a lognormal output hold only 60 to 85 %


class IndexEstimate(NamedTuple):
    value: Array
    low: Array
    high: Array


class Method(NamedTuple):
    samples: int  # by default
    design: Callable[[int, int, int], Array]  # (samples, parameters, seed): sets in the unit cube
    estimate: Callable[[Array, Array], list[IndexEstimate]]  # from those, and the sets' columns


def least_samples(parameters: int) -> int:
    return parameters + _SPARE


def _latin_hypercube(samples: int, parameters: int, seed: int) -> Array:
    return np.asarray(stats.qmc.LatinHypercube(parameters, seed=seed).random(samples))


def _partial_rank_correlations(design: Array, y: Array) -> list[IndexEstimate]:
    """From the regression of the output's ranks on all the parameters', with Fisher's intervals."""
    is_whole = np.isfinite(y).all(axis=1)
    _require_enough(int(is_whole.sum()), design.shape[1])
    x, y = (stats.rankdata(values[is_whole].T, axis=1) for values in (design, y))
    (parameters, count), middle = x.shape, (x.shape[1] + 1) / 2
    x, y = x - middle, y - middle
    inverse = np.linalg.inv(x @ x.T)
    slopes = y @ x.T @ inverse
    unexplained = ((y - slopes @ x) ** 2).sum(axis=1, keepdims=True)
    # Ranks that one parameter explains exactly leave only rounding errors to the others.
    slopes[np.abs(slopes) < 1e-12] = 0
    with np.errstate(all="ignore"):
        index = slopes / np.sqrt(slopes**2 + unexplained * inverse.diagonal())
        index[slopes == 0] = 0
        centre, width = np.arctanh(index), _NORMAL_QUANTILE / np.sqrt(count - parameters - 2)
    return [IndexEstimate(index, np.tanh(centre - width), np.tanh(centre + width))]


def p_values(index: Array, count: int, parameters: int) -> Array:
    """Of PRCCs, by Student's t (Marino, Hogue, Ray and Kirschner, 2008)."""
    freedom = count - 2 - (parameters - 1)
    with np.errstate(divide="ignore"):
        statistic = np.abs(index) * np.sqrt(freedom / np.maximum(1 - index**2, 0))
    return np.asarray(2 * stats.t.sf(statistic, freedom))


def _saltelli(samples: int, parameters: int, seed: int) -> Array:
    """A, B, and then A with each of its columns from B. Their length is a power of 2."""
    points = stats.qmc.Sobol(2 * parameters, seed=seed).random_base2((samples - 1).bit_length())
    a, b = points[:, :parameters], points[:, parameters:]
    return np.concatenate([a, b, *(np.where(own, b, a) for own in np.eye(parameters, dtype=bool))])


def _sobol_indices(design: Array, y: Array) -> list[IndexEstimate]:
    """First-order and total. The intervals are by the delta method, as for independent samples."""
    parameters = design.shape[1]
    runs = y.reshape(parameters + 2, -1, y.shape[1]).transpose(0, 2, 1)
    whole = np.flatnonzero(np.isfinite(runs).all(axis=(0, 1)))
    _require_enough(len(whole), parameters)
    filled = runs[..., np.resize(whole, runs.shape[2])]  # SciPy takes only a power of 2
    # It drops an axis of length 1, so the one parameter or column is given twice.
    filled = np.tile(filled, (1, 2, 1)) if y.shape[1] == 1 else filled
    mixed = np.tile(filled[2:], (2, 1, 1)) if parameters == 1 else filled[2:]
    with np.errstate(all="ignore"):
        found = stats.sobol_indices(
            func={"f_A": filled[0], "f_B": filled[1], "f_AB": mixed}, n=runs.shape[2]
        )
        runs = runs[..., whole]
        runs = runs - runs[:2].mean(axis=(0, 2), keepdims=True)
        a, b, mixed = runs[0], runs[1], runs[2:]
        spread = (a**2 + b**2) / 2
        estimates = []
        for index, terms in (
            (found.first_order, b * (mixed - a)),
            (found.total_order, (mixed - a) ** 2 / 2),
        ):
            index = index[: y.shape[1], :parameters]
            influence = (terms - index.T[..., np.newaxis] * spread).std(axis=2) / spread.mean(
                axis=1
            )
            width = _NORMAL_QUANTILE * influence.T / np.sqrt(len(whole))
            estimates.append(IndexEstimate(index, index - width, index + width))
    return estimates


def is_heavy_tailed(y: Array, parameters: int) -> NDArray[np.bool_]:
    """By column: whether too few of Saltelli's A and B carry the variance for any interval."""
    y = y[: 2 * len(y) // (parameters + 2)]
    with np.errstate(all="ignore"):
        squares = (y - np.nanmean(y, axis=0)) ** 2
        carriers = 1 / np.nansum((squares / np.nansum(squares, axis=0)) ** 2, axis=0)
    return np.asarray(carriers < min(_LEAST_CARRIERS, len(y) / 8))


def _require_enough(count: int, parameters: int) -> None:
    if count < least_samples(parameters):
        raise ComputationError(
            f"only {count} samples are left without a failure. Narrow the ranges."
        )


METHODS = {
    "prcc": Method(1000, _latin_hypercube, _partial_rank_correlations),
    "sobol": Method(1024, _saltelli, _sobol_indices),
}
