"""The graph of a model's flows: each rate's signed terms, and the states that each term needs.

All that the analysis knows of a model's structure is read from here. No rate is sampled, so neither
the size of the population nor an underflow can change it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._runtime.library import Array
from .expansion import Expander, Monomial, Needs, Terms, divides, leading, less, rank
from .field import Field
from .matrices import Indices, Mask
from .terms import Term, terms_of

Shape = tuple[bool, Monomial]  # whether it is a gain, and its factors that hold a state

_WAVES = "sin", "cos", "tan", "log", "tanh", "atan", "sinh"  # functions that take both signs


class Flow(NamedTuple):
    """One term of a rate that is multiplied out. A gain has a positive size."""

    size: float
    monomial: Monomial
    factors: list[tuple[Needs, int]]  # for each atom, what it needs and its power
    carriers: frozenset[int]  # the states that it grows from 0 with

    def degree(self, absent: frozenset[int]) -> int:
        """Its order of smallness when these states are small."""
        return sum(n for needs, n in self.factors if not any(map(absent.isdisjoint, needs)))

    def first_order(self, absent: frozenset[int]) -> list[int]:
        """The states by which it has a slope where these are 0."""
        degree = self.degree(absent)
        return list(self.carriers - absent if degree < 1 else self.carriers & absent) * (degree < 2)


class Flows:
    def __init__(self, field: Field) -> None:
        self.field, self._numbers = field, Expander(field)
        self.written = [list(terms_of(field, rate)) for rate in field.rates]
        self.terms = [(i, term) for i, terms in enumerate(self.written) for term in terms]
        self._numbers.of([term.node for _, term in self.terms])
        self._needs = cache(self._atom_needs)
        self.net = list(map(self._as_flows, self._numbers.of(field.rates)))
        self.of: Callable[[Term], list[Flow]] = cache(self._leading)
        self.shapes: Callable[..., set[Shape]] = cache(self._shapes)

    def _as_flows(self, terms: Terms) -> list[Flow]:
        needs = self._numbers.needs
        return [
            Flow(size, m, [(self._needs(atom), n) for atom, n in m], frozenset().union(*needs(m)))
            for m, size in terms.items()
        ]

    def _atom_needs(self, atom: Node) -> Needs:
        terms = self._numbers.divisors.get(atom) or [frozenset({(atom, 1)})]
        return [need for monomial in terms for need in self._numbers.needs(monomial)]

    def _leading(self, term: Term) -> list[Flow]:
        """With each loss that is another term's gain, as in (gamma - beta*S)*I."""
        terms = signed_terms(self._numbers, term)
        passed = {m: x for m, x in terms.items() if (m, -x) in self._gains}
        return self._as_flows(leading(terms) | passed)

    @cached_property
    def _gains(self) -> set[tuple[Monomial, float]]:
        each = (leading(signed_terms(self._numbers, term)) for _, term in self.terms)
        return {(m, x) for terms in each for m, x in terms.items() if x > 0}

    def _shapes(self, term: Term, sign: int = 1) -> set[Shape]:
        return {(sign * x > 0, m) for m, x in signed_terms(self._numbers, term).items()}

    def direction(self, term: Term, infected: frozenset[int]) -> int:
        """1 if it is a gain while the infected are few, -1 if a loss, and 0 if it is neither."""
        signs = {1 if flow.size > 0 else -1 for flow in self.of(term) if flow.degree(infected) == 1}
        return term.sign if len(signs) == 2 else sum(signs)

    @cached_property
    def _symbols(self) -> Expander:
        expansion = Expander(self.field, Stage.CONSTANT, absent=())
        expansion.of([term.node for _, term in self.terms])
        return expansion

    def is_drawn(self, gain: Term, source: int) -> bool:
        """Whether the gain is a share of what the source loses, whatever the parameters."""
        own = (signed_terms(self._symbols, term) for term in self.written[source])
        losses = [m for terms in own for m, x in terms.items() if x < 0]
        gains = [m for m, x in signed_terms(self._symbols, gain).items() if x > 0]
        carried = (m for m in gains if any(source in need for need in self._symbols.needs(m)))
        return all(any(divides(loss, m) for loss in losses) for m in carried)

    @cached_property
    def _rules(self) -> tuple[Array, Array]:
        """Each set of states that some term needs, and the rates that have such a term."""
        rules: dict[frozenset[int], set[int]] = {}
        for i, flows in enumerate(self.net):
            for need in (need for flow in flows for need in self._numbers.needs(flow.monomial)):
                rules.setdefault(need, set()).add(i)
        needs, moved = np.zeros((2, len(rules), len(self.field)), np.float32)
        for row, (need, states) in enumerate(rules.items()):
            needs[row, list(need)] = moved[row, list(states)] = 1
        return needs, moved  # type: ignore[return-value]

    def spread(self, present: Mask) -> Mask:
        """In each row, these states and all that they give rise to."""
        needs, moved = self._rules
        while True:
            grown = present | ((~present @ needs.T == 0) @ moved > 0)
            if (grown == present).all():
                return present
            present = grown

    def is_mirrored(self, group: frozenset[int]) -> bool:
        """Whether its negative values obey the same equations, as Lorenz's do."""
        return all(
            flow.degree(group) % 2 == (i in group)
            and not any(self._uses(atom) & group for atom, _ in flow.monomial if atom.args)
            for i, flows in enumerate(self.net)
            for flow in flows
        )

    def signed(self, people: Mask) -> Mask:
        """The states, other than these, that may be negative: they can lose something at 0."""
        found: frozenset[int] = frozenset()

        def can_lose(flow: Flow) -> bool:
            odd = [atom for atom, power in flow.monomial if power % 2]
            # A function that rises from 0 is taken to have the sign of its argument.
            waves = (a for a in odd if getattr(a, "function", "") in _WAVES)
            changes_sign = any(self._numbers.at_zero[a] for a in waves)
            inner = (self._uses(atom) for atom in odd if getattr(atom, "function", "") != "exp")
            return flow.size < 0 or changes_sign or any(states & found for states in inner)

        while more := {
            i
            for i, flows in enumerate(self.net)
            if not people[i] and i not in found
            if any(flow.degree(frozenset({i})) < 1 and can_lose(flow) for flow in flows)
        }:
            found |= more
        return np.isin(range(len(people)), list(found))

    def capacity(self) -> float:
        """The largest size at which a state's own gain and own loss balance, as K does."""
        found = [0.0]
        for i, flows in enumerate(self.net):
            own = [(f.size, f.degree(frozenset({i}))) for f in flows if f.carriers <= {i}]
            pairs = ((a / -b, n - m) for a, m in own for b, n in own if a > 0 > b and n > m)
            found += [ratio ** (1 / power) for ratio, power in pairs]
        return max(found)

    def is_homogeneous(self) -> bool:
        """Whether twice the people have twice the rates."""

        def degrees(terms: Terms) -> set[float]:
            return {sum(power * degree(atom) for atom, power in m) for m in terms}

        def degree(atom: Node) -> float:
            if atom in self._numbers.divisors:
                own = degrees(self._numbers.divisors[atom])
                return own.pop() if len(own) == 1 else np.nan
            if not atom.args:
                return 1
            inner = set().union(*map(degrees, self._numbers.of(atom.args)))
            return 0 if inner == {0} else np.nan

        return all(degrees(terms) <= {1} for terms in self._numbers.of(self.field.rates))

    def _uses(self, atom: Node) -> set[int]:
        used = (n for n in ir.reachable([atom]) if isinstance(n, ir.State | ir.Delayed))
        return {self.field.position[node.name] for node in used}


flows_of = lru_cache(maxsize=4)(Flows)


def signed_terms(expansion: Expander, term: Term) -> Terms:
    return {m: term.sign * x for m, x in expansion.of([term.node])[0].items()}


def rates_among(field: Field, among: Indices, stage: Stage = Stage.STATE) -> list[Terms]:
    """These states' rates at rest, when all the others are 0. Below `stage` all is a number."""
    expansion = Expander(field, stage, set(range(len(field))) - set(among.tolist()))
    return list(map(expansion.reduced, expansion.of([field.rates[i] for i in among])))


def conserved(field: Field, among: Indices, stage: Stage = Stage.STATE) -> tuple[Array, list[int]]:
    """The weights of each total in which these states' terms all cancel, and a state of its own.

    With the stage CONSTANT, they are the totals that hold whatever the parameters.
    """
    basis: list[tuple[Monomial, Terms, Terms]] = []  # a pivot, a sum of rates, and its weights
    labels = [frozenset({(field.program.named[field.states[i]], 1)}) for i in among]
    laws, own = [], []
    for place, rate in enumerate(rates_among(field, among, stage)):
        weights = {labels[place]: 1.0}
        for pivot, other, its_weights in basis:  # Gauss's elimination
            if share := rate.get(pivot, 0) / other[pivot]:
                rate, weights = less(rate, other, share), less(weights, its_weights, share)
        if rate:
            basis.append((max(rate, key=lambda m: (abs(rate[m]), rank(m))), rate, weights))
        else:
            laws.append([weights.get(label, 0) for label in labels])
            own.append(place)
    found = np.reshape(laws, (len(own), len(among)))
    return np.where(np.isclose(found, found.round(), 1e-12, 0), found.round(), found), own
