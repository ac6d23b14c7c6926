"""Pairs each gain with the loss that it comes from, which gives the arrows between compartments."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import sympy

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._language.functions import Expr
from .algebra import expressions, tidy, with_positive_factors
from .balance import counters
from .budget import attempt
from .expansion import Expander, Monomial, Terms, collected, divides, inverse, leading, less, times
from .field import Field
from .flows import flows_of, signed_terms
from .naming import names_in


class Arrow(NamedTuple):
    source: int | None  # None for births, as the target is for deaths
    target: int | None
    terms: Terms
    is_transfer: bool = True  # if not, the source only causes the gain, as by shedding


def arrows_of(field: Field) -> list[Arrow]:
    """In the user's own names, except where a name hides that two flows are one."""
    whole = names_in(field)
    found = paired(field, whole)
    for node in sorted(whole, key=lambda node: -node.index):
        is_total = all(isinstance(arg, ir.State) for arg in node.args)
        loose = sum(one.source is None or not one.is_transfer for one in found)
        if loose and not (is_total and isinstance(node, ir.Sum)):
            trial = paired(field, whole.keys() - {node})
            if _transfers(trial) > _transfers(found):
                found = trial
                del whole[node]
    return found


def rate_of(field: Field, terms: Terms) -> Expr:
    given = names_in(field)
    atoms = list({atom for monomial in terms for atom, _ in monomial})
    spelled = dict(zip(atoms, expressions(field, atoms, given, is_verbatim=True), strict=True))
    total = sympy.Add(
        *(
            sympy.Mul(_fraction(x), *(spelled[atom] ** n for atom, n in monomial))
            for monomial, x in terms.items()
        )
    )
    return attempt(lambda: with_positive_factors(field, tidy(total))) or total


def _fraction(x: float) -> Expr:
    """The number as it was probably written: 8/3, or else a decimal."""
    simple = sympy.Rational(x).limit_denominator(1000)
    return simple if math.isclose(simple, x, rel_tol=1e-12) else sympy.Rational(f"{x:.12g}")


def _transfers(arrows: list[Arrow]) -> int:
    return sum(one.is_transfer and None not in one[:2] for one in arrows)


def paired(field: Field, whole: Collection[Node] = ()) -> list[Arrow]:
    """The operations in `whole` are not multiplied out."""
    expansion, is_counter = Expander(field, Stage.CONSTANT, whole=whole), counters(field)
    gains: list[tuple[int, Monomial, Terms]] = []
    losses: list[dict[Monomial, Terms]] = [{} for _ in field.states]
    expansion.of([term.node for _, term in flows_of(field).terms])
    placed = [(i, signed_terms(expansion, term)) for i, term in flows_of(field).terms]
    gained = {m for _, terms in placed if len(terms) == 1 for m, x in terms.items() if x > 0}
    for i, terms in placed:
        for head, part in _bundles(terms, gained).items():
            if part[head] > 0:
                gains.append((i, head, part))
            else:
                losses[i][head] = less(losses[i].get(head, {}), part)

    def is_share(head: Monomial, part: Terms, loss: Monomial, left: Terms) -> bool:
        """The two have the same states, and the gain is no more than what is left of the loss."""
        if not (left and divides(loss, head)):
            return False
        has, takes = (
            sum(x * math.prod(map(size, times(m, inverse(loss)))) for m, x in terms.items())
            for terms in (left, part)
        )
        return takes <= has * (1 + 1e-9)

    def size(factor: tuple[Node, int]) -> float:
        atom, power = factor  # a state in a share is taken to be small
        return (expansion.at_zero[atom] or 1e-30) ** max(-3, min(power, 3))

    found: dict[tuple[int | None, int | None, bool], Terms] = {}
    for i, head, part in sorted(gains, key=lambda gain: (is_counter[gain[0]], len(gain[1]))):
        carriers = sorted(frozenset().union(*expansion.needs(head)))
        options = [
            (j, loss)
            for j in [*carriers, *(j for j, own in enumerate(losses) if head in own)]
            for loss, left in losses[j].items()
            if j != i and _moving(loss) == _moving(head) and is_share(head, part, loss, left)
        ]
        if options:
            j, loss = max(options, key=lambda option: len(option[1]))
            losses[j][loss], key = less(losses[j][loss], part), (j, i, True)
        elif len(carriers) == 1 and carriers != [i]:
            key = (carriers[0], i, False)
        else:
            key = (None, i, True)  # type: ignore[assignment]
        found[key] = collected([*found.get(key, {}).items(), *part.items()])
    for j, own in enumerate(losses):
        found[j, None, True] = collected(pair for left in own.values() for pair in left.items())
    return [Arrow(j, i, terms, kind) for (j, i, kind), terms in found.items() if terms]


def _bundles(terms: Terms, gained: set[Monomial]) -> dict[Monomial, Terms]:
    """Each leading term with those that reduce it, as g*I with -p*g*I.

    A loss with other states than its leading term stands alone if it is gained elsewhere.
    """
    heads, found = leading(terms), dict[Monomial, Terms]()
    for monomial, x in terms.items():
        head = next((h for h in heads if divides(h, monomial)), monomial)
        if x < 0 and monomial in gained and _moving(monomial) != _moving(head):
            head = monomial
        found.setdefault(head, {})[monomial] = x
    return found


def _moving(monomial: Monomial) -> Monomial:
    return frozenset(pair for pair in monomial if pair[0].stage == Stage.STATE)
