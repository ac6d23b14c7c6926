"""Chooses where else a search may start."""

from __future__ import annotations

import numpy as np

from .._runtime.library import Array
from .noise import Noise
from .problem import Problem
from .space import NARROW, Space

_LEAST_SCREENED = 64  # points of each kind
_NEAR, _FAR = (-1, 1), (-10, 5)  # decades about a parameter's start


def other_starts(
    problem: Problem, space: Space, noise: Noise, best: Array, count: int, seed: int
) -> list[Array]:
    """In turn, the best points of three kinds: near the start, decades from it, and the best so
    far with one parameter changed. Points where the solver fails are left out."""
    size, screened = len(space.start), max(count, _LEAST_SCREENED)
    generator = np.random.default_rng(seed)
    strata = generator.random((screened, size)).argsort(axis=0)  # a Latin hypercube
    shares = (strata + generator.random(strata.shape)) / screened
    near, far = _near(space, shares), _by_decades(space, shares, _FAR)
    rows = np.arange(len(shares))[:, np.newaxis]
    # Sorted, so that the share of each parameter that is dealt out is itself evenly spread.
    changes = np.where(rows // size % 4 == 3, np.sort(far, axis=0), np.sort(near, axis=0))
    single = np.where(rows % size == np.arange(size), changes, best)
    ranked = []
    for kind, points in enumerate((far, single, near)):
        costs = np.array([noise.deviance(mean) for mean in problem.predict(points)])
        order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
        ranked += [(rank, kind, points[index]) for rank, index in enumerate(order)]
    return [point for *_, point in sorted(ranked, key=lambda entry: entry[:2])[:count]]


def _near(space: Space, shares: Array) -> Array:
    """Evenly between two bounds, unless they are decades apart. Or else near the start."""
    is_boxed = np.isfinite(space.high - space.low) & ~(space.spans_decades & (space.low > 0))
    return np.where(is_boxed, _evenly(space, shares), _by_decades(space, shares, _NEAR))


def _by_decades(space: Space, shares: Array, decades: tuple[int, int]) -> Array:
    """Evenly in the logarithm, out to each bound that is on the start's side of 0."""
    sign = np.where((space.start < 0) | (space.high <= 0), -1.0, 1.0)
    inner, outer = np.sort([sign * space.low, sign * space.high], axis=0)
    least, most = (space.scale * 10.0**power for power in decades)
    is_boxed = np.isfinite(outer - inner)
    least = np.where(is_boxed & (inner > 0), inner, np.maximum(least, inner))
    most = np.where(is_boxed, outer, np.minimum(most, outer))
    points = sign * least * (most / least) ** shares
    is_narrow = is_boxed & (outer <= NARROW * inner)
    has_no_side = (space.start == 0) & (inner < 0)
    return np.where(is_narrow | has_no_side, _evenly(space, shares), points)


def _evenly(space: Space, shares: Array) -> Array:
    low = np.where(np.isfinite(space.low), space.low, space.start - space.scale)
    high = np.where(np.isfinite(space.high), space.high, space.start + space.scale)
    return np.asarray(low + (high - low) * shares)
