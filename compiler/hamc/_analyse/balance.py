"""The equations of an equilibrium, and Newton's method on them from many points at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.newton import newton, shortest_steps
from .._ir.nodes import Delayed, State
from .._runtime.library import Array
from .field import Field
from .flows import conserved, flows_of
from .matrices import Indices, Mask, condition

SAME = 1e-6  # points that differ by a smaller share are one
_BALANCED = 1e-11  # of a rate's terms
_NEGLIGIBLE = 1e-13  # of a state's usual size
_SINGULAR = 1e7
_ITERATIONS = 60
_ROUND = 12  # iterations, after which a search drops the starts that have arrived
_STARTS = 240
# Where all the states are infected, as in Ross's model, the initial values are only the first cases
# and 0 is all that they lead to. Newton's method comes to a saturated state from far above it.
_FROM_ABOVE = 1e6


@dataclass(frozen=True)
class Balance:
    """The rates of the `free` states are 0, and the others keep their value in the anchor.

    Where the rates have a linear relation, one of them gives way to the total that it conserves.
    """

    field: Field
    free: Indices
    origin: Array  # the anchor, as a matrix that multiplies the initial values
    laws: Array  # a row of weights on the free states for each total
    replaced: list[int]  # for each total, the place among the free states of its rate
    signed: Mask  # the states that may be negative

    @classmethod
    def of(cls, field: Field, free: Indices, origin: Array, people: Mask) -> Balance:
        """`people` are the states that mean nothing below 0, whatever their equations allow."""
        laws, replaced = conserved(field, free)
        return cls(field, free, origin, laws, replaced, flows_of(field).signed(people))

    def at(self, field: Field) -> Balance:
        return replace(self, field=field)

    def has_laws_of(self, field: Field) -> bool:
        """Whether other values of the parameters leave the weights of the conserved totals."""
        laws = conserved(field, self.free)[0]
        return laws.shape == self.laws.shape and np.allclose(laws, self.laws, rtol=1e-9, atol=0)

    @property
    def anchor(self) -> Array:
        return self.field.initial @ self.origin.T

    def residuals(self, u: Array, as_sizes: bool = False) -> Array:
        found = self.field.values(self.field.rates, u, as_sizes)[:, self.free]
        if self.replaced:
            now, then = u[:, self.free], self.anchor[:, self.free]
            sizes = (np.abs(now) + np.abs(then)) @ np.abs(self.laws.T)
            found[:, self.replaced] = sizes if as_sizes else (now - then) @ self.laws.T
        return found

    def jacobian(self, u: Array, as_sizes: bool = False) -> Array:
        slopes = self.field.slopes(self.field.rates, u, as_sizes=as_sizes)
        found = slopes[:, self.free[:, np.newaxis], self.free]
        found[:, self.replaced] = np.abs(self.laws) if as_sizes else self.laws
        return found

    def holds(self, u: Array) -> Mask:
        sizes = self.residuals(u, as_sizes=True)
        is_small = (np.abs(self.residuals(u)) <= _BALANCED * sizes) & (sizes < np.inf)
        return np.asarray(is_small.all(axis=1))

    def is_regular(self, point: Array) -> bool:
        u = point[np.newaxis]
        return condition(self.jacobian(u)[0], self.jacobian(u, as_sizes=True)[0]) < _SINGULAR

    def by_parameters(self, point: Array, names: Sequence[str]) -> tuple[Array, Array]:
        """The derivatives of the residuals with the free states held, and of the other states."""
        field, still = self.field, np.zeros((len(self.field), len(names)))
        initial = field.responses(field.initial_nodes, point, names, still)
        moves = self.origin @ initial[:-1]
        totals, moves[self.free] = self.laws @ moves[self.free], 0
        found = field.responses(field.rates, point, names, moves)[self.free]
        found[self.replaced] = -totals
        return found, moves

    def movement(self, point: Array, names: Sequence[str]) -> Array:
        """(states, names): how this solution moves with each parameter."""
        pushes, moves = self.by_parameters(point, names)
        u, is_held = point[np.newaxis], (point[self.free] == 0) & ~pushes.any(axis=1)
        matrix = np.where(is_held[:, None] | is_held, np.eye(len(is_held)), self.jacobian(u))
        units = np.abs(u[:, self.free]) + _NEGLIGIBLE * usual_sizes(self.field)[self.free]
        moves[self.free] = -shortest_steps(matrix, pushes[np.newaxis], units)[0]
        return moves

    def newton(
        self, start: Array, iterations: int = _ITERATIONS, stays_positive: Mask | bool = False
    ) -> Array:
        """A state that starts at 0, with no rate there, stays 0. What fails to move is left."""
        u, unit = start.copy(), np.eye(len(self.free))
        floor = _NEGLIGIBLE**2 * usual_sizes(self.field)[self.free]

        def linearise(x: Array) -> tuple[Array, Array]:
            u[:, self.free] = x
            is_held = (x == 0) & ((residuals := self.residuals(u)) == 0)
            is_cut = is_held[:, :, np.newaxis] | is_held[:, np.newaxis]
            return residuals, np.where(is_cut, unit, self.jacobian(u))

        def adjust(old: Array, new: Array) -> Array:
            new = np.where((new < 0) & ~self.signed[self.free] & stays_positive, old / 10, new)
            return np.where(np.abs(new) < floor, 0, new)

        u[:, self.free] = newton(u[:, self.free], linearise, iterations, 1e-13, floor, adjust)[0]
        return u

    def cycle(self, start: Array, steps: Array) -> Array:
        """The periodic solution, by the midpoint rule. The field has a time for each of the steps.

        It is NaN if Newton's method fails. The system is too large for the dense method.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        u, count, size = start.copy(), len(steps), len(self.free)
        moves = np.diag(1.0 * ~np.isin(range(size), self.replaced))  # a total just holds
        onward = sparse.eye(count, k=1) + sparse.eye(count, k=1 - count)
        change = sparse.kron(onward - sparse.eye(count), moves)
        mean = (onward + sparse.eye(count)) @ sparse.diags(steps / 2)
        weights = sparse.kron(mean, moves) + sparse.kron(sparse.eye(count), np.eye(size) - moves)
        for _ in range(_ITERATIONS):
            residuals = change @ u[:, self.free].ravel() - weights @ self.residuals(u).ravel()
            slopes = sparse.bsr_matrix((self.jacobian(u), range(count), range(count + 1)))
            try:
                step = splu((change - weights @ slopes).tocsc()).solve(residuals)
            except RuntimeError:  # singular
                break
            u[:, self.free] -= step.reshape(count, size)
            if np.abs(step).max() <= _BALANCED * np.abs(u).max():
                return np.where(np.abs(u) > _NEGLIGIBLE * np.abs(u).max(), u, 0)
        return u * np.nan

    def settle(self, start: Array) -> Array:
        """The distinct solutions near these points. Only the signed states may be negative."""
        u, size = self.newton(start, 8), usual_sizes(self.field)
        found, is_open = np.full_like(u, np.nan), np.ones(len(u), bool)
        # A tiny state is tried at 0, then as it is. A larger one may be creeping to a double root.
        for share in (_NEGLIGIBLE, 0, _NEGLIGIBLE**0.5):
            trial = np.where(np.abs(u) <= share * size, 0, u)
            trial[is_open] = self.newton(trial[is_open], 4)
            is_good = is_open & self.holds(trial)
            found[is_good], is_open = trial[is_good], is_open & ~is_good
            if not is_open.any():
                break
        return distinct(found[(np.where(self.signed, np.abs(found), found) >= 0).all(axis=1)])

    def search(self, absent: list[Mask]) -> Array:
        """Solutions from scattered starts, some with each of these groups of states at 0."""
        found = self._search(absent, 1.0)
        # The initial values may be far from the size that the population comes to.
        size = max(np.abs(found).max(initial=0), flows_of(self.field).capacity())
        scale = size / usual_sizes(self.field).max() or _FROM_ABOVE
        if not 1e-2 <= scale <= 1e1:
            found = distinct(np.concatenate([found, self._search(absent, scale)]))
        return found

    def _search(self, absent: list[Mask], scale: float) -> Array:
        count = max(24, min(_STARTS, 400_000 // len(self.field) ** 2))
        random = np.random.default_rng(0)
        points = scale * np.concatenate(
            [scatter(self.field, count // 3, decades) for decades in (1, 3, 6)],
        )
        for group in absent:
            points[np.ix_(random.random(len(points)) < 0.3, group)] = 0
        if self.signed.any():
            points[(random.random(points.shape) < 0.4) & self.signed] *= -1
        start = np.repeat(self.anchor, len(points) + 1, axis=0)
        start[1:, self.free] = points[:, self.free]
        # Newton's method jumps to the boundary from afar unless it is held back, but held back it
        # may stall. So half of the starts go each way.
        is_held = np.arange(len(start)) % 2 == 0
        is_open = np.ones(len(start), bool)
        for _ in range(_ITERATIONS // _ROUND):
            start[is_open] = self.newton(start[is_open], _ROUND, is_held[is_open, np.newaxis])
            is_open &= ~self.holds(start) & np.isfinite(start).all(axis=1)
            if not is_open.any():
                break
        return self.settle(np.concatenate([start[is_held], start[~is_held]]))


def usual_sizes(field: Field) -> Array:
    """The largest initial value, for every state: an epidemic moves people among them all."""
    return np.full(len(field), np.abs(field.initial).max() or 1.0)


def scatter(field: Field, count: int, decades: float) -> Array:
    """Points around the usual sizes, spread evenly in their logarithms."""
    random = np.random.default_rng([count, int(decades)])
    whole = random.uniform(-decades / 2, decades / 2, (count, 1))
    own = random.uniform(-decades, 0, (count, len(field)))
    return np.asarray(usual_sizes(field) * 10.0 ** (whole + own))


def counters(field: Field) -> Mask:
    """The states that only add up: no rate uses them, but those of other counters."""
    uses = np.zeros((len(field), len(field)), bool)
    for row, needed in zip(uses, field.needs(field.rates), strict=True):
        for node in needed:
            if isinstance(node, State | Delayed):
                row[field.position[node.name]] = True
    found = np.zeros(len(field), bool)
    while (unused := uses[~found].sum(axis=0) == 0).sum() > found.sum():
        found = unused
    return found


def with_counters(balance: Balance, point: Array) -> Array:
    """Each counter that is alone in a conserved total gets what the other states have left it."""
    field, found = balance.field, point.copy()
    if not (is_counter := counters(field)).any():
        return found
    anchor = balance.anchor[0]
    for law in conserved(field, np.arange(len(field)))[0]:
        if len(own := np.flatnonzero(is_counter & (law != 0))) == 1:
            terms = np.concatenate([law * anchor, -law * point * ~is_counter]) / law[own]
            found[own] = terms.sum() if terms.sum() > _BALANCED * np.abs(terms).sum() else 0
    return found


def is_same(a: Array, b: Array, share: float = SAME) -> Mask:
    return np.asarray((np.abs(a - b) <= share * (np.abs(a) + np.abs(b))).all(axis=-1))


def distinct(points: Array) -> Array:
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[~is_same(points, points[0])]
    return np.reshape(kept, (len(kept), points.shape[1]))
