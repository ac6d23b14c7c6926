"""Takes the rates apart into terms, so that one state's gain can be matched with another's loss."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from .._ir import nodes as ir
from .._ir.graph import is_number
from .._ir.nodes import Node, Stage
from .field import Field
from .matrices import Indices

Shape = tuple[int, frozenset[tuple[Node, int]]]  # a sign, and the moving factors with their powers


class Term(NamedTuple):
    sign: int
    node: Node
    moving: tuple[Node, ...]  # its factors that hold a state


Placed = list[tuple[int, Term]]  # each with the state in whose rate it stands


def all_terms(field: Field) -> Placed:
    return [(i, term) for i, rate in enumerate(field.rates) for term in terms_of(field, rate)]


def totals(field: Field, states: Indices, terms: Placed) -> list[Node]:
    return [field.graph.sum([(t.sign, t.node) for j, t in terms if j == i]) for i in states]


def terms_of(field: Field, node: Node, is_opened: bool = True, sign: int = 1) -> Iterator[Term]:
    """A sum within a product stays whole, as in y*(1 - x), unless it is like (beta*S - gamma).

    `sign` is that of the sums around the node. It is not put into the terms.
    """
    if node.stage < Stage.STATE:
        yield Term(1, node, ())
    elif isinstance(node, ir.Sum) and (is_opened or _is_gain_less_loss(node, sign)):
        for own, arg in zip(node.signs, node.args, strict=True):
            terms = terms_of(field, arg, is_opened, sign * own)
            yield from (term._replace(sign=own * term.sign) for term in terms)
    elif isinstance(node, ir.Product | ir.Guarded):
        is_scaled = is_opened and node.args[0].stage < Stage.STATE
        left, right = (list(terms_of(field, arg, is_scaled, sign)) for arg in node.args)
        for a, b in product(left, right):
            whole = field.graph.times(a.node, b.node, isinstance(node, ir.Guarded))
            yield Term(a.sign * b.sign, whole, a.moving + b.moving)
    elif isinstance(node, ir.Quotient):
        share = field.graph.over(field.graph.number(1), node.args[1])
        moving = (share,) if share.stage == Stage.STATE else ()
        for term in terms_of(field, node.args[0], is_opened and not moving, sign):
            yield Term(term.sign, field.graph.over(term.node, node.args[1]), term.moving + moving)
    else:
        yield Term(1, node, (node,))


def _is_gain_less_loss(node: ir.Sum, sign: int) -> bool:
    """What is left of a total is not, as with 1 - x or N - I - R."""
    parts = list(zip(node.signs, node.args, strict=True))
    kinds = {(own, arg.stage == Stage.STATE) for own, arg in parts}
    if {(1, True), (-1, False)} <= kinds:
        return True
    is_rest = any(
        own > 0 and (isinstance(arg, ir.State) or is_number(arg, 1)) for own, arg in parts
    )
    has_gain = (1, True) in kinds or (sign < 0 and (1, False) in kinds)
    return has_gain and (-1, True) in kinds and not is_rest


def shapes(field: Field, term: Term, sign: int = 1) -> set[Shape]:
    """Of its parts once it is multiplied out, so that it does not matter how it was bracketed."""
    return {(sign * term.sign * own, factors) for own, factors in _shapes(field, term.node)}


def _shapes(field: Field, node: Node) -> set[Shape]:
    if node.stage < Stage.STATE:
        return {(-1 if field.constants([node])[0, 0] < 0 else 1, frozenset())}
    if isinstance(node, ir.Sum):
        pairs = zip(node.signs, node.args, strict=True)
        return {(sign * own, part) for sign, arg in pairs for own, part in _shapes(field, arg)}
    if not isinstance(node, ir.Product | ir.Guarded | ir.Quotient):
        return {(1, frozenset({(node, 1)}))}
    left, other = _shapes(field, node.args[0]), node.args[1]
    is_share = isinstance(node, ir.Quotient) and other.stage == Stage.STATE
    right = {(1, frozenset({(other, -1)}))} if is_share else _shapes(field, other)
    found = set()
    for (a, first), (b, second) in product(left, right):
        powers = Counter(dict(first))
        powers.update(dict(second))
        found.add((a * b, frozenset(powers.items())))
    return found
