"""Takes a rate apart into its terms as the user wrote them, which is how they are shown."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from .._ir import nodes as ir
from .._ir.graph import is_number
from .._ir.nodes import Node, Stage
from .field import Field
from .matrices import Indices


class Term(NamedTuple):
    sign: int
    node: Node
    moving: tuple[Node, ...]  # its factors that hold a state


Placed = list[tuple[int, Term]]  # each with the state in whose rate it stands


def totals(field: Field, states: Indices, terms: Placed) -> list[Node]:
    return [field.graph.sum([(t.sign, t.node) for j, t in terms if j == i]) for i in states]


def terms_of(field: Field, node: Node, is_opened: bool = True, sign: int = 1) -> Iterator[Term]:
    """A sum within a product stays whole, as in y*(1 - x), unless it is like (beta*S - gamma).

    `sign` is that of the sums around the node. It is not put into the terms.
    """
    if node.stage < Stage.STATE:
        yield Term(1, node, ())
    elif isinstance(node, ir.Sum) and (is_opened or _is_gain_less_loss(field, node, sign)):
        for own, arg in zip(node.signs, node.args, strict=True):
            terms = terms_of(field, arg, is_opened, sign * own)
            yield from (term._replace(sign=own * term.sign) for term in terms)
    elif _is_reduced_contact(node):
        yield Term(1, node, tuple(_moving_factors(node)))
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


def _is_reduced_contact(node: Node) -> bool:
    """As (cut - 1)*S*I, which is what sympy makes of -(1 - cut)*S*I. It is not like (b*S - 1)*I."""
    factors = _moving_factors(node)
    sums = (factor for factor in factors if isinstance(factor, ir.Sum) and len(factors) > 2)
    return any(x.signs.count(-1) == 1 and is_number(x.args[x.signs.index(-1)], 1) for x in sums)


def _moving_factors(node: Node) -> list[Node]:
    if isinstance(node, ir.Product | ir.Guarded):
        return [factor for arg in node.args for factor in _moving_factors(arg)]
    return [node] * (node.stage == Stage.STATE)


def _is_gain_less_loss(field: Field, node: ir.Sum, sign: int) -> bool:
    """What is left of a total is not, as with 1 - x or N - I - R. Nor is 1 - exp(-b*I)."""
    parts = list(zip(node.signs, node.args, strict=True))
    kinds = {(own, arg.stage == Stage.STATE) for own, arg in parts}
    is_rest = any(
        own > 0 and (isinstance(arg, ir.State) or is_number(arg, 1)) for own, arg in parts
    )
    has_gain = (1, True) in kinds or (sign < 0 and (1, False) in kinds)
    if not (
        {(1, True), (-1, False)} <= kinds or (has_gain and (-1, True) in kinds and not is_rest)
    ):
        return False
    moving = [arg for arg in node.args if arg.stage == Stage.STATE]
    whole, *at_zero = field.guarded().constants([node, *moving])[0]
    return bool(whole != 0 or not any(at_zero))
