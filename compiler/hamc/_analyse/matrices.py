"""Small matrices whose rows and columns have units, so that no norm means anything."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.newton import solve_each
from .._runtime.library import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def spectral_radius(matrices: NDArray[Any]) -> Array:
    """Of one or of a stack. It is infinite where an entry is not finite."""
    is_finite = np.isfinite(matrices).all(axis=(-2, -1))
    safe = np.where(is_finite[..., np.newaxis, np.newaxis], matrices, 0)
    return np.where(is_finite, np.abs(np.linalg.eigvals(safe)).max(axis=-1, initial=0), np.inf)


def condition(matrix: Array, sizes: Array) -> float:
    """About 1 over the least change of the entries, as a share of `sizes`, to a singular matrix."""
    with np.errstate(all="ignore"):
        return float(spectral_radius(np.abs(solve_each(matrix, np.eye(len(matrix)))) @ sizes))


def reach(links: Mask) -> Mask:
    """Entry (i, j) says whether a path of links, of any length from 0, leads from j to i."""
    found = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        found = found.astype(float) @ found > 0
    return found


def blocks(links: Mask) -> list[Indices]:
    """The strongly connected parts: the diagonal blocks of the matrix's triangular form."""
    paths = reach(links)
    first = (paths & paths.T).argmax(axis=1) if len(links) else np.zeros(0)
    return [np.flatnonzero(first == leader) for leader in np.unique(first)]


def relations(samples: Array, sizes: Array) -> tuple[Array, list[int]]:
    """The w with samples @ w = 0, as rows. Each has a 1 in a column of its own, also returned.

    `sizes` is what the samples would be if no terms cancelled.
    """
    units = sizes.max(axis=0, initial=0)
    units[units == 0] = 1
    scaled = samples / units
    weights = (sizes / units).max(axis=1, keepdims=True, initial=0)
    scaled /= np.where(weights, weights, 1)
    basis: list[int] = []
    rows, own = [], []
    for column in range(samples.shape[1]):
        mix = np.linalg.lstsq(scaled[:, basis], scaled[:, column], rcond=None)[0]
        # A small rate may be the difference of large ones, and has their rounding errors then.
        rounding = min(1e-13 + 4e-15 * np.abs(mix).sum(), 1e-8)
        if np.abs(scaled[:, basis] @ mix - scaled[:, column]).max(initial=0) > rounding:
            basis.append(column)
            continue
        row = np.zeros(samples.shape[1])
        row[basis] = np.where(np.abs(mix) > 1e-10, -mix * units[column] / units[basis], 0)
        row[column] = 1
        rows.append(np.where(np.abs(row - row.round()) < 1e-8 * np.abs(row), row.round(), row))
        own.append(column)
    return np.reshape(rows, (len(own), samples.shape[1])), own
