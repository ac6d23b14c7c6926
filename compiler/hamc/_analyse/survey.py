"""Finds a model's disease-free state and its equilibria, as numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._ir.nodes import State
from .._runtime.library import Array
from .balance import Balance, counters, distinct, is_same
from .budget import TooHard, attempt
from .elimination import all_solutions
from .field import Field
from .flows import rates_among
from .infection import Infection, sources
from .matrices import Mask
from .origin import undo_infection
from .reproduction import NoThreshold, Reproduction

_MOST_ELIMINATED = 12  # uninfected states; with more, elimination only spends its budget


class Rest(NamedTuple):
    """An equilibrium, with the equations that pin it down."""

    point: Array
    balance: Balance
    is_isolated: bool


@dataclass(frozen=True)
class Survey:
    balance: Balance  # of all the states but the counters
    absent: list[Mask]  # the groups of states that can stay at 0
    reproduction: Reproduction | None

    @classmethod
    def of(cls, field: Field, absent: list[Mask], reproduction: Reproduction | None) -> Survey:
        free = np.flatnonzero(~counters(field))
        people = ~reproduction.balance.signed if reproduction else np.zeros(len(field), bool)
        return cls(Balance.of(field, free, np.eye(len(field)), people), absent, reproduction)

    def equilibria(self, field: Field, wants_proof: bool) -> tuple[list[Rest], bool]:
        """With the field's parameters; and whether there are proven to be no others."""
        balance = self.balance.at(field)
        healthy = self._disease_free(balance)
        exact = attempt(lambda: self._prove(balance, healthy)) if wants_proof else None
        points, is_complete = (
            balance.search(self.absent) if exact is None else exact,
            exact is not None,
        )
        found, seen = [], set()
        for point in points:
            if healthy and is_same(point[balance.free], healthy.point[balance.free]):
                continue
            is_isolated = is_complete or _is_isolated(balance, point)
            family = (point[balance.free] != 0).tobytes()
            if is_isolated or not (family in seen or (healthy and self.is_disease_free(point))):
                found.append(Rest(point, balance, is_isolated))
            if not is_isolated:
                seen.add(family)
        found = [rest for rest in found if rest.is_isolated or not _is_edge(rest, found)]
        found.sort(key=lambda rest: (np.count_nonzero(rest.point), *-rest.point))
        return [healthy, *found] if healthy else found, is_complete

    def is_disease_free(self, point: Array) -> bool:
        return (
            self.reproduction is not None and not point[self.reproduction.infection.infected].any()
        )

    def _disease_free(self, whole: Balance) -> Rest | None:
        if self.reproduction is None:
            return None
        balance = self.reproduction.balance.at(whole.field)
        points = balance.settle(self.reproduction.point[np.newaxis])
        if not len(points):
            return None
        return Rest(
            points[0], balance, bool(whole.holds(points)[0]) and _is_isolated(whole, points[0])
        )

    def _prove(self, balance: Balance, healthy: Rest | None) -> Array:
        """Where the disease-free equations are linear, their solutions are just one family."""
        present: list[int] = []
        if healthy and self.reproduction and not healthy.is_isolated:
            if not _is_linear(healthy.balance):
                raise TooHard
            present = [i for i in self.reproduction.infection.infected if i in balance.free]
            if (balance.laws != balance.laws.round()).any():
                balance = replace(balance, laws=balance.laws[:0], replaced=[])  # they are rounded
        points = all_solutions(balance, present)
        return distinct(points[balance.holds(points)])


def disease_free(field: Field, infection: Infection, absent: list[Mask]) -> Reproduction:
    """The equilibrium that the population comes to without the disease."""
    is_free = ~counters(field)
    is_free[infection.infected] = False
    is_host = sources(field, infection).any(axis=0)
    people = is_host | np.isin(range(len(field)), infection.infected)
    balance = Balance.of(field, np.flatnonzero(is_free), undo_infection(field, infection), people)

    def preference(point: Array) -> tuple[bool, bool, int, float]:
        slopes = field.slopes(field.rates, point[np.newaxis])[0][np.ix_(is_free, is_free)]
        slopes = np.nan_to_num(slopes, nan=1.0, posinf=1.0, neginf=-1.0)
        growth = np.linalg.eigvals(slopes).real.max(initial=0)
        is_unstable = growth > 1e-9 * np.abs(slopes).max(initial=0)
        distance = float(np.abs(point - balance.anchor).sum())
        is_empty = is_free.any() and not point[is_free].any() and balance.anchor[0, is_free].any()
        return bool(is_empty), bool(is_unstable), int((point[is_host] == 0).sum()), distance

    ranked = sorted(((preference(x), x) for x in _rests(balance, absent)), key=lambda pair: pair[0])
    if not ranked:
        raise NoThreshold("without the disease, the model has no equilibrium")
    (rank, point), *later = ranked
    if rank[1]:
        raise NoThreshold("without the disease, the model has no equilibrium that is stable")
    others = [x for own, x in later if own[:3] == rank[:3] and balance.is_regular(x)]
    return Reproduction(infection, balance, point, tuple(others))


def _rests(balance: Balance, absent: list[Mask]) -> Array:
    """By one solve if the equations are linear, by elimination if it ends, or else by a search."""
    if _is_linear(balance) and len(points := balance.settle(balance.anchor + 0.0)):
        if balance.is_regular(points[0]):
            return points
    elif len(balance.free) <= _MOST_ELIMINATED:
        exact = attempt(lambda: all_solutions(balance))
        if exact is not None and len(exact) and len(points := balance.settle(exact)):
            return points
    return balance.search(absent)


def _is_linear(balance: Balance) -> bool:
    rates = rates_among(balance.field, balance.free)
    monomials = (monomial for terms in rates for monomial in terms if monomial)
    return all([(type(atom), power) for atom, power in m] == [(State, 1)] for m in monomials)


def _is_isolated(balance: Balance, point: Array) -> bool:
    """At a double root, a step along the null vector comes back. Within a family it does not."""
    u = point[np.newaxis]
    if balance.is_regular(point):
        return True
    matrix = balance.jacobian(u)[0]
    is_steep = ~np.isfinite(matrix).all(axis=0)  # as a root is at 0, so such a state is held
    matrix = np.concatenate([np.where(is_steep, 0, matrix), np.diag(1.0 * is_steep)])
    units = np.abs(np.where(point, point, np.abs(point).max() or 1.0))[balance.free]
    scaled = matrix * (units / units.max())
    rows = np.abs(scaled).max(axis=1, keepdims=True)
    moved = np.repeat(u, 2, axis=0)
    direction = np.linalg.svd(scaled / np.where(rows, rows, 1))[2][-1]
    direction[np.abs(direction) < 1e-9] = 0
    moved[:, balance.free] += np.outer([1e-2, -1e-2], direction * units)
    ends = balance.newton(moved)
    is_apart = (np.abs(ends - point)[:, balance.free] > 1e-3 * units).any(axis=1)
    return not (is_apart & balance.holds(ends)).any()


def _is_edge(rest: Rest, found: list[Rest]) -> bool:
    """Whether it only bounds a larger family."""
    own = rest.point != 0
    others = [other.point != 0 for other in found if not other.is_isolated]
    return any((own <= other).all() and (own < other).any() for other in others)
