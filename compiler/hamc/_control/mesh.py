"""A mesh of intervals with Radau's nodes: its polynomials, and its integrals of any order."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._runtime.library import Array

STAGES = 5  # as in collocation.h
# Radau's nodes on (0, 1]. The last is at the end, which damps stiff states and gives final values.
PLACES = np.append((1 + legendre.legroots([0] * (STAGES - 1) + [1, -1])[:-1]) / 2, 1.0)
# Row k has the coefficient of s^k in each node's Lagrange polynomial.
_POWERS = np.linalg.inv(np.vander(PLACES, increasing=True))
_DEGREES = np.arange(1, STAGES + 1)
_INTEGRALS = PLACES[:, np.newaxis] ** _DEGREES / _DEGREES @ _POWERS
_WEIGHTS = _INTEGRALS[-1]
LOCAL = _INTEGRALS / _WEIGHTS
_NEAR = 4.0  # lengths from an interval's start, past which its nodes integrate a kernel to 1e-10
_SHORTEST = 2.0**-40  # of an interval, as a share of the times, so that its nodes stay apart


class Memory(NamedTuple):
    """K f = leap (f - f(start) if it is continuous) + scale J^order f."""

    order: float
    leap: float = 0.0
    scale: float = 1.0
    is_continuous: bool = False


ORDINARY = Memory(1.0)


class Mesh:
    def __init__(self, edges: Array) -> None:
        self.edges, self.lengths = edges, edges[1:] - edges[:-1]
        self.count, self.span = len(self.lengths), float(edges[-1] - edges[0])
        self.shortest = _SHORTEST * float(max(abs(edges[0]), abs(edges[-1])))
        self.instant = 256 * self.shortest  # so short an interval stands for one time
        self._offsets = self.lengths[:, np.newaxis] * PLACES
        times = edges[:-1, np.newaxis] + self._offsets
        times[:, -1] = edges[1:] - self.shortest / 256  # a rate may jump at the edge itself
        self.t: Array = times.ravel()
        self.weights: Array = (self.lengths[:, np.newaxis] * _WEIGHTS).ravel()
        self._kernels: dict[Memory, Array] = {}

    def __reduce__(self) -> tuple[type[Mesh], tuple[Array]]:
        return Mesh, (self.edges,)

    def cut(self, times: Array) -> Mesh:
        """With these further edges, but for those that would make an interval too short."""
        times = np.unique(times[(times > self.edges[0]) & (times < self.edges[-1])])
        after = self.edges.searchsorted(times)
        gaps = np.minimum(self.edges[after] - times, times - self.edges[after - 1])
        gaps[1:] = np.minimum(gaps[1:], times[1:] - times[:-1])
        return Mesh(np.sort(np.concatenate([self.edges, times[gaps >= self.shortest]])))

    @cached_property
    def halved(self) -> Mesh:
        return self.cut(self.edges[:-1] + self.lengths / 2)

    def interval_of(self, t: Array) -> np.ndarray:
        return self.edges[1:-1].searchsorted(t, "right")

    def coefficients(self, values: Array) -> Array:
        """From rows of values at the nodes: by row, interval and power of (t - edge)/length."""
        values = values.reshape(len(values), self.count, STAGES)
        found: Array = (values - values[..., :1]) @ _POWERS.T  # so a constant stays exact
        found[..., 0] += values[..., 0]
        return found

    def at(self, values: Array, t: Array | Mesh) -> Array:
        """The polynomials through these rows of values, at these times or another mesh's nodes."""
        which = self.interval_of(t.t if isinstance(t, Mesh) else t)
        if isinstance(t, Mesh):  # in a very short interval, the times themselves are too coarse
            since = (t.edges[:-1].repeat(STAGES) - self.edges[which]) + t._offsets.ravel()
        else:
            since = t - self.edges[which]
        powers = np.vander(since / self.lengths[which], STAGES, increasing=True)
        found: Array = np.einsum("rtk,tk->rt", self.coefficients(values)[:, which], powers)
        return found

    def kernel(self, memory: Memory) -> Array:
        """(K f)[i] is the sum over j of kernel[i, j] weights[j] f[j], exactly for polynomials."""
        if memory not in self._kernels:
            kernel = self._riemann_liouville(memory.order, memory.scale / math.gamma(memory.order))
            kernel.flat[:: len(kernel) + 1] += memory.leap / self.weights
            if memory.is_continuous:  # the first interval is then so short that it is the start
                kernel[:, 0] -= memory.leap / self.weights[0]
            self._kernels[memory] = kernel
        return self._kernels[memory]

    def integral(self, memory: Memory, f: Array) -> Array:
        """K f, at the nodes."""
        weighted = self.weights * f
        if memory != ORDINARY:
            return np.asarray(self.kernel(memory) @ weighted)
        within: Array = weighted.reshape(-1, STAGES) @ LOCAL.T
        within[1:] += within[:-1, -1:].cumsum(axis=0)
        return within.ravel()

    def _riemann_liouville(self, a: float, factor: float) -> Array:
        """The integral of factor (t - s)^(a - 1) times each node's polynomial, over its weight."""
        starts = self.edges[:-1]
        since = (starts.repeat(STAGES)[:, np.newaxis] - starts) + self._offsets.reshape(-1, 1)
        x = since / self.lengths  # by node and interval
        gaps = (since[:, :, np.newaxis] - self._offsets).reshape(len(x), -1)
        kernel: Array = np.zeros(gaps.shape)
        np.power(gaps, a - 1, out=kernel, where=gaps > 0)
        is_past = np.arange(len(x))[:, np.newaxis] // STAGES >= np.arange(self.count)
        nodes, intervals = np.nonzero(is_past & (x < _NEAR))
        x = x[nodes, intervals]
        # The integrals of (x - s)^(a - 1) s^k from 0 to min(x, 1), each from the last by parts.
        beyond = np.maximum(x - 1, 0) ** a
        moments = [(x**a - beyond) / a]
        for k in range(1, STAGES):
            moments.append((k * x * moments[-1] - beyond) / (a + k))
        near = np.transpose(moments) @ (_POWERS / _WEIGHTS)
        near *= self.lengths[intervals, np.newaxis] ** (a - 1)
        kernel.reshape(len(kernel), -1, STAGES)[nodes, intervals] = near
        kernel *= factor
        return kernel
