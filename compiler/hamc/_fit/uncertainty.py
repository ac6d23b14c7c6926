"""Standard errors from Fisher's information, and what the data cannot tell."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.library import Array
from .search import Optimum

_NOISE = 1e-6  # a sensitivity or a singular value under this is the differences' own error
_CORRELATED = 0.999


class Uncertainty(NamedTuple):
    stderr: Array  # infinite where the data say nothing, and NaN on a bound
    notes: list[str]
    is_stationary: bool


def assess(optimum: Optimum, jacobian: Array, sizes: Array, names: Sequence[str]) -> Uncertainty:
    likelihood, mean = optimum.likelihood, optimum.mean
    deviation = np.sqrt(likelihood.variance(mean))
    weighted, misfit = jacobian / deviation[:, np.newaxis], (likelihood.data - mean) / deviation
    lengths = np.linalg.norm(weighted, axis=0)
    is_idle = np.abs(jacobian * sizes).max(axis=0) <= _NOISE * np.abs(mean).max()
    stderr = np.where(optimum.on_bound, np.nan, np.inf)
    notes = [
        f"{names[j]} has no effect on what is observed here, so the data cannot determine it."
        for j in np.flatnonzero(is_idle & ~optimum.on_bound).tolist()
    ]
    active = np.flatnonzero(~is_idle & ~optimum.on_bound)
    if not len(active):
        return Uncertainty(stderr, notes, True)

    left, singular, right = np.linalg.svd(
        weighted[:, active] / lengths[active], full_matrices=False
    )
    seen = singular > 10 * _NOISE
    is_tied = (np.abs(right[~seen]) > 1e-3).any(axis=0)
    covariance = right[seen].T / singular[seen] ** 2 @ right[seen]
    spread, spare = np.sqrt(np.diag(covariance)), len(mean) - np.count_nonzero(~optimum.on_bound)
    variance = 1.0 if likelihood.loss != "squares" else misfit @ misfit / spare if spare else np.inf
    stderr[active] = np.where(is_tied, np.inf, spread * np.sqrt(variance) / lengths[active])

    if is_tied.any():
        tied = " and ".join(", ".join(names[j] for j in active[is_tied]).rsplit(", ", 1))
        notes.append(f"the data cannot tell {tied} apart. Fix one of them, or observe more.")
    for a, b in itertools.combinations(np.flatnonzero(~is_tied), 2):
        if abs(correlation := covariance[a, b] / (spread[a] * spread[b])) > _CORRELATED:
            notes.append(
                f"the data can hardly tell {names[active[a]]} and {names[active[b]]} apart: "
                f"their correlation is {correlation:.4f}."
            )
    # A search can stall, as against a region where the solver fails. At a minimum, one more
    # Gauss-Newton step is a small part of a standard error, or within the solver's error.
    step = np.linalg.norm(left[:, seen].T @ misfit)
    rounding = 1e-8 * np.linalg.norm(likelihood.data / deviation)
    return Uncertainty(stderr, notes, bool(step <= 0.1 * np.sqrt(variance) + rounding))
