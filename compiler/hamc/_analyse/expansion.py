"""Multiplies the operations out into signed terms, so that brackets and names do not matter.

A term is a number times a monomial, and a monomial is a product of powers of atoms. An atom is what
cannot be multiplied out: a state, a call, or a sum that is divided by.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from itertools import product

import numpy as np

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._ir.walk import Arithmetic, Named
from .field import Field, Nodes

Monomial = frozenset[tuple[Node, int]]
Terms = dict[Monomial, float]
Needs = list[frozenset[int]]  # sets of states: a term is 0 unless all of one set are present

ONE: Monomial = frozenset()
_MOST_TERMS = 2000  # a larger product stays an atom, since powers of sums grow without bound
_CANCELLED = 1e-13  # of the terms that were added, which is a few hundred roundings


class _StaysWhole(Exception):
    """The operation is an atom."""


class Expander(Arithmetic[Terms]):
    """Operations below `stage` are numbers, and those in `whole` are atoms.

    With `absent`, the model is at rest and those states are 0.
    """

    def __init__(
        self,
        field: Field,
        stage: Stage = Stage.STATE,
        absent: Collection[int] | None = None,
        whole: Collection[Node] = (),
    ) -> None:
        self.field, self._stage, self._absent, self._whole = field, stage, absent, whole
        self._terms: dict[Node, Terms] = {}
        self._atoms: dict[Hashable, Node] = {}
        self._needs: dict[Node, Needs] = {}
        self._stirs: dict[Node, Needs] = {}  # for an atom that is not 0 when all states are
        self.divisors: dict[Node, Terms] = {}
        self._empty = field.guarded()
        self.at_zero: dict[Node, float] = {}  # each operation's value when all states are 0

    def of(self, nodes: Nodes) -> list[Terms]:
        if order := ir.reachable(nodes, known=self._terms):
            self.at_zero.update(zip(order, self._empty.constants(order)[0].tolist(), strict=True))
            self.walk(order, self._terms)
        return [self._terms[node] for node in nodes]

    def needs(self, monomial: Monomial) -> Needs:
        each = (self._needs.get(atom, [frozenset()]) for atom, power in monomial if power > 0)
        return list({frozenset().union(*choice) for choice in product(*each)})

    def apply(self, node: Node, args: Sequence[Terms]) -> Terms:
        if node.stage < self._stage:
            return _number(self.at_zero[node])
        try:
            if node in self._whole:
                raise _StaysWhole
            if isinstance(node, ir.Sum) and self._cancels_at_zero(node, args):
                return self._signed_atom(node, self.sum(node.signs, args))
            return super().apply(node, args)
        except _StaysWhole:
            if node.stage == Stage.STATE and all(set(arg) <= {ONE} for arg in args):
                return _number(self.at_zero[node])
            return {frozenset({(self._atom(node, args), 1)}): 1.0}

    def _cancels_at_zero(self, node: ir.Sum, args: Sequence[Terms]) -> bool:
        """As 1 - exp(-b*I) does, whose terms would hide that it needs I."""
        if node.stage < Stage.STATE or self.at_zero[node]:
            return False
        lasting = [a for a in node.args if a.stage == Stage.STATE and self.at_zero[a]]
        return bool(lasting) and any(
            _is_moving(m) and frozenset() in self.needs(m) for m in self.sum(node.signs, args)
        )

    def _signed_atom(self, node: Node, terms: Terms) -> Terms:
        """The sum or its opposite is the atom, whichever rises from 0."""
        field = self.field
        sign = -1 if field.slopes([node], np.zeros((1, len(field)))).sum() < 0 else 1
        key = "sum", frozenset((m, sign * x) for m, x in terms.items())
        atom = self._atoms.setdefault(key, field.graph.sum([(sign, node)]))
        self.at_zero[atom], self._needs[atom] = 0, self._stirred_by(terms)
        return {frozenset({(atom, 1)}): sign}

    def _atom(self, node: Node, args: Sequence[Terms]) -> Node:
        if isinstance(node, ir.Call) and node not in self._whole:
            key = node.function, tuple(frozenset(arg.items()) for arg in args)
            node = self._atoms.setdefault(key, node)
        if node.stage < Stage.STATE:
            return node
        vanishes = self.at_zero[node] == 0
        inner = [monomial for arg in args for monomial in arg]
        if vanishes and (isinstance(node, ir.Product | ir.Guarded) or self._is_least(node, args)):
            inner = [times(a, b) for a, b in product(*args[-2:])]
        elif vanishes and isinstance(node, ir.Quotient):
            inner = list(args[0])
        elif vanishes and ir.is_choice(node) and ONE not in args[1] | args[2]:
            inner = [*args[1], *args[2]]
        (self._needs if vanishes else self._stirs)[node] = self._stirred_by(inner)
        return node

    def _is_least(self, node: Node, args: Sequence[Terms]) -> bool:
        """Whether it is the choice that min stands for."""
        levels = node.args[0].args if ir.is_choice(node) else ()
        return len(levels) == 1 and self._terms.get(levels[0]) == less(args[2], args[1])

    def _stirred_by(self, monomials: Iterable[Monomial]) -> Needs:
        """The sets of states that move one of these from its value when all states are 0."""
        found: set[frozenset[int]] = set()
        for monomial in monomials:
            own = self.needs(monomial)
            inner = (need for atom, _ in monomial for need in self._stirs.get(atom, ()))
            found.update(own if all(own) else inner)
        return list(found)

    def literal(self, node: ir.Number | ir.Pi) -> Terms:
        return _number(self.at_zero[node])

    def named(self, node: Named, args: Sequence[Terms]) -> Terms:
        field, atom = self.field, node
        if not isinstance(node, ir.Parameter):
            if node.name not in field.states or field.position[node.name] in (self._absent or ()):
                return {}
            atom = node if self._absent is None else field.program.named[node.name]  # type: ignore[assignment]
            self._needs[atom] = [frozenset({field.position[node.name]})]
        return {frozenset({(atom, 1)}): 1.0}

    def sum(self, signs: Sequence[int], terms: Sequence[Terms]) -> Terms:
        pairs = zip(signs, terms, strict=True)
        return collected((m, sign * x) for sign, own in pairs for m, x in own.items())

    def product(self, a: Terms, b: Terms) -> Terms:
        if min(len(a), len(b)) > 1 and len(a) * len(b) > _MOST_TERMS:
            raise _StaysWhole
        return collected((times(m, n), x * y) for m, x in a.items() for n, y in b.items())

    def quotient(self, node: ir.Quotient, a: Terms, b: Terms) -> Terms:
        if len(b) != 1:
            atom = self._atoms.setdefault(frozenset(b.items()), node.args[1])
            self._stirs[atom] = self._stirred_by(b)
            self.divisors[atom], b = b, {frozenset({(atom, 1)}): 1.0}
        ((monomial, x),) = b.items()
        return self.product(a, {inverse(monomial): 1 / x})

    def choose(self, node: Node, holds: Terms, yes: Terms, no: Terms) -> Terms:
        if not ir.varies(node.args[0]) or set(holds) <= {ONE} or yes == no:
            return yes if self.at_zero[node.args[0]] else no
        raise _StaysWhole

    def call(self, node: ir.Call, args: Sequence[Terms]) -> Terms:
        if node.function == "pow" and node.stage == Stage.STATE and args[1] == {ONE: 1}:
            return args[0]
        if node.function == "pow" and not args[0] and self.at_zero[node] == 0:
            return {}
        raise _StaysWhole

    def time_power(self, power: Terms) -> Terms:
        raise _StaysWhole

    def look_up(self, node: ir.Row | ir.Entry, x: Terms) -> Terms:
        raise _StaysWhole

    def reduced(self, terms: Terms) -> Terms:
        """After long division by each divisor, so that S/N + I/N is 1 where N = S + I."""
        for atom, divisor in reversed(self.divisors.items()):
            if not _is_moving(lead := max(divisor, key=rank, default=ONE)):
                continue
            moving = [(factor, n) for factor, n in lead if factor.stage == Stage.STATE]
            # lead/atom = (1 - the other terms/atom)/its coefficient
            rule = {times(m, inverse(lead)): -x / divisor[lead] for m, x in divisor.items()}
            del rule[ONE]
            rule[times(frozenset({(atom, 1)}), inverse(lead))] = 1 / divisor[lead]
            while len(terms) < _MOST_TERMS and (
                ripe := {
                    m
                    for m in terms
                    if (own := dict(m)).get(atom, 0) < 0
                    and all(own.get(factor, 0) >= n > 0 for factor, n in moving)
                }
            ):
                terms = collected(
                    (times(m, n), x * y)
                    for m, x in terms.items()
                    for n, y in (rule if m in ripe else {ONE: 1.0}).items()
                )
        return terms


def collected(pairs: Iterable[tuple[Monomial, float]]) -> Terms:
    totals: Terms = {}
    sizes: Terms = {}
    for monomial, x in pairs:
        totals[monomial] = totals.get(monomial, 0) + x
        sizes[monomial] = sizes.get(monomial, 0) + abs(x)
    return {m: x for m, x in totals.items() if not abs(x) <= _CANCELLED * sizes[m]}


def less(a: Terms, b: Terms, share: float = 1) -> Terms:
    return collected([*a.items(), *((m, -share * x) for m, x in b.items())])


def times(a: Monomial, b: Monomial) -> Monomial:
    if not (a and b):
        return a or b
    powers = dict(a)
    for atom, power in b:
        powers[atom] = powers.get(atom, 0) + power
    return frozenset(pair for pair in powers.items() if pair[1])


def inverse(monomial: Monomial) -> Monomial:
    return frozenset((atom, -power) for atom, power in monomial)


def divides(a: Monomial, b: Monomial) -> bool:
    """Whether b is a with more factors, above or below the line."""
    powers = dict(b)
    return all(powers.get(atom, 0) / power >= 1 for atom, power in a)


def leading(terms: Terms) -> Terms:
    """Without those that only reduce another: (1 - cut)*S*I is a gain, and -cut*S*I is no loss."""
    by_sign = [[m for m, x in terms.items() if (x > 0) == is_gain] for is_gain in (True, False)]
    return {m: x for m, x in terms.items() if not any(divides(n, m) for n in by_sign[x > 0])}


def _number(x: float) -> Terms:
    return {ONE: x} if x else {}


def _is_moving(monomial: Monomial) -> bool:
    return any(atom.stage == Stage.STATE for atom, _ in monomial)


def rank(monomial: Monomial) -> list[tuple[int, int, int]]:
    """The lexicographic order, under which long division ends."""
    return sorted(((atom.stage, atom.index, power) for atom, power in monomial), reverse=True)
