"""Solves u = g + b f + c J^a f by Gauss collocation, with the memory integrated directly.

f is a polynomial on each piece of a mesh. The pieces double in length from every break, where the
solution goes as a power of the time since. The cost is quadratic in their number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.special import gamma

FIRST_PIECE = 2.0**-64
COMPLEX_STEP = 1e-100


@dataclass(frozen=True)
class Problem:
    states: str  # their names, between spaces. Any further components are hidden.
    rates: Callable  # f(t, *u), analytic in u. With a delay, f(t, *u, *u(t - delay)).
    start: Sequence[float]
    orders: Sequence[float] | float
    times: Sequence[float]
    step: float  # the longest piece of the coarser mesh, a power of 2
    drift: Callable = lambda t: 0  # g(t) - start, apart from the jumps
    leap: float = 0
    scale: float = 1
    breaks: Sequence[float] = ()  # the times after 0 at which f or u is not smooth
    jump: Callable = lambda *u: u  # the components just after a break
    delay: float = 0
    history: Callable | None = None


class Rule:
    """Gauss's nodes on [0, 1], and integrals of the polynomial through values at them."""

    def __init__(self, count):
        x, weights = legendre.leggauss(count)
        self.nodes, self.weights = (x + 1) / 2, weights / 2
        self._to_legendre = np.linalg.inv(legendre.legvander(x, count - 1))

    def basis(self, s):
        return legendre.legvander(2 * s - 1, len(self.nodes) - 1) @ self._to_legendre

    def integral(self, a, ends, gaps):
        """The weights of J^a over the piece up to each end, seen from a gap past that end.

        The panels halve towards the end, until the kernel is smooth on the last or it is nothing.
        """
        halvings = np.ceil(min(60 / a, max(0, -np.log2(np.min(gaps + 1e-300)))))
        edges = np.append(0, 2.0 ** np.arange(-halvings, 1))
        widths = np.diff(edges)[:, None]
        back = np.outer(ends, edges[:-1, None] + widths * self.nodes)
        weights = np.outer(ends, widths * self.weights) * (gaps[:, None] + back) ** (a - 1)
        return np.einsum("ik,ikj->ij", weights, self.basis(ends[:, None] - back)) / gamma(a)


def mesh(problem, step):
    """The start and length of each piece, and whether a break comes before it."""
    for start, end in pairwise([0, *problem.breaks, max(problem.times)]):
        done = 0
        while done < end - start:
            length = min(done or FIRST_PIECE, step, end - start - done)
            yield start + done, length, start > 0 and not done
            done += length


def memory(rule, a, lengths, rates, length):
    """J^a of the pieces so far, at the nodes of the next."""
    # Sums of lengths, since the times of the shortest pieces are alike to the last bit.
    gaps = np.cumsum(np.append(lengths, 0)[::-1])[-2::-1, None] + length * rule.nodes
    distances = gaps[:, :, None] + np.outer(lengths, 1 - rule.nodes)[:, None]
    weights = distances ** (a - 1) * np.outer(lengths, rule.weights / gamma(a))[:, None]
    for near in np.flatnonzero(gaps[:, 0] < lengths):
        h = lengths[near]
        weights[near] = h**a * rule.integral(a, np.ones_like(rule.nodes), gaps[near] / h)
    return np.einsum("pij,cpj->cip", weights, rates, order="C").sum(axis=-1)


def solve_piece(rates, known, weights, u):
    """u = known + weights f(u), by Newton's method from the given u. Returns u and f."""
    size, count = u.shape
    for _ in range(40):
        nudged = u + 1j * COMPLEX_STEP * np.eye(size)[:, :, None]
        slopes = np.imag([rates(x) for x in nudged]) / COMPLEX_STEP
        matrix = np.eye(u.size) - np.einsum("cij,dcj->cidj", weights, slopes).reshape(u.size, -1)
        defect = known + np.einsum("cij,cj->ci", weights, rates(u)) - u
        change = np.linalg.solve(matrix, defect.ravel()).reshape(size, count)
        u = u + change
        if (np.abs(change).max(axis=1) <= 1e-10 * (np.abs(u) + np.abs(known)).max(axis=1)).all():
            return u, rates(u)
    raise ArithmeticError("Newton's method does not converge")


def solve(problem, count, step):
    """The states at the problem's times, with `count` nodes on pieces no longer than `step`."""
    rule, constant = Rule(count), np.array(problem.start, float)
    orders = np.broadcast_to(problem.orders, constant.shape)
    within = np.array([rule.integral(a, rule.nodes, np.zeros(count)) for a in orders])
    starts, lengths, is_after_break = map(np.array, zip(*mesh(problem, step), strict=True))
    u, f = np.zeros((2, len(constant), len(starts), count))

    def value(t):
        if t <= 0:
            return problem.history(t) if t else problem.start
        p = np.searchsorted(starts, t) - 1
        return u[:, p] @ rule.basis((t - starts[p]) / lengths[p])[0]

    last = constant
    for p, (start, length) in enumerate(zip(starts, lengths, strict=True)):
        if is_after_break[p]:
            constant, last = constant + (problem.jump(*last) - last), np.array(problem.jump(*last))
        t = start + length * rule.nodes
        known = constant[:, None] + problem.drift(t) + np.zeros(count)
        for a in set(orders):
            own = orders == a
            known[own] += problem.scale * memory(rule, a, lengths[:p], f[own, :p], length)
        weights = problem.scale * length ** orders[:, None, None] * within
        delayed = np.transpose([value(s) for s in t - problem.delay]) if problem.delay else ()
        u[:, p], f[:, p] = solve_piece(
            lambda x, t=t, delayed=delayed: np.array(problem.rates(t, *x, *delayed)),
            known,
            weights + problem.leap * np.eye(count),
            np.outer(last, np.ones(count)),
        )
        last = u[:, p] @ rule.basis(1.0)[0]
    return np.transpose([value(t) for t in problem.times])[: len(problem.states.split())]
