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
PLACES = np.append((1 + legendre.legroots([0] * (STAGES - 1) + [1, -1]).real[:-1]) / 2, 1.0)
# Row k has the coefficient of s^k in each node's Lagrange polynomial.
_POWERS = np.linalg.inv(np.vander(PLACES, increasing=True))
_DEGREES = np.arange(1, STAGES + 1)
_INTEGRALS = PLACES[:, np.newaxis] ** _DEGREES / _DEGREES @ _POWERS
_WEIGHTS = _INTEGRALS[-1]
LOCAL = _INTEGRALS / _WEIGHTS
# The polynomials over their weights, in powers of s and of 1 - s.
_BASIS = _POWERS / _WEIGHTS
_MIRRORED = np.linalg.inv(np.vander(1 - PLACES, increasing=True)) / _WEIGHTS
# Gauss's rule in the cube root of s, which integrates s^a times a polynomial to 1e-10.
_ROOTS, _SHARES = legendre.leggauss(20)
_POINTS, _SHARES = ((1 + _ROOTS) / 2) ** 3, 1.5 * ((1 + _ROOTS) / 2) ** 2 * _SHARES
_TESTS = [(np.vander(_POINTS, STAGES, True) @ x).T * _SHARES for x in (_BASIS, _MIRRORED)]
_NEAR = 2.5  # lengths between two intervals, past which their nodes integrate a kernel to 1e-10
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
        """(K f)[i] is the sum over j of kernel[i, j] weights[j] f[j]."""
        if memory not in self._kernels:
            kernel = self._riemann_liouville(memory.order)
            kernel *= memory.scale / math.gamma(memory.order)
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

    def _riemann_liouville(self, a: float) -> Array:
        """The double integral of (t - s)^(a - 1) times two nodes' polynomials, over their weights.

        This is Galerkin's method, whose transpose is as good for the adjoint as it is for the
        states. With collocation, the optimiser would gain from a sawtooth in the controls.
        """
        count, lengths, starts = self.count, self.lengths, self.edges[:-1].repeat(STAGES)
        offsets = self._offsets.ravel()
        since = (starts[:, np.newaxis] - starts) + (offsets[:, np.newaxis] - offsets)
        kernel: Array = np.power(since, a - 1, out=np.zeros(since.shape), where=since > 0)
        blocks, each = kernel.reshape(count, STAGES, count, STAGES), np.arange(count)
        betas = [math.gamma(a) * math.gamma(k) / math.gamma(k + a) for k in _DEGREES]
        own = _BASIS.T @ (betas / (_DEGREES[:, np.newaxis] + _DEGREES + a - 1)) @ _BASIS
        blocks[each, :, each] = lengths[:, np.newaxis, np.newaxis] ** (a - 1) * own

        # Of two close intervals, the longer is integrated exactly, and the shorter by quadrature.
        gaps = self.edges[:-1, np.newaxis] - self.edges[1:]
        is_close = (gaps >= 0) & (gaps < _NEAR * np.maximum.outer(lengths, lengths))
        later, earlier = np.nonzero(is_close)
        short, long = np.sort([lengths[later], lengths[earlier]], axis=0)[..., np.newaxis]
        past = (gaps[is_close][:, np.newaxis] + short * _POINTS) / long
        # The integrals of (1 + past - s)^(a - 1) s^k from 0 to 1, each from the last by parts.
        beyond = past**a
        moments = [((1 + past) ** a - beyond) / a]
        for k in range(1, STAGES):
            moments.append((k * (1 + past) * moments[-1] - beyond) / (a + k))
        table = (np.array(moments) * long ** (a - 1)).transpose(1, 2, 0)
        forward = _TESTS[0] @ table @ _BASIS
        backward = (_TESTS[1] @ table @ _MIRRORED).transpose(0, 2, 1)
        is_forward = (lengths[later] < lengths[earlier])[:, np.newaxis, np.newaxis]
        blocks[later, :, earlier] = np.where(is_forward, forward, backward)
        return kernel
