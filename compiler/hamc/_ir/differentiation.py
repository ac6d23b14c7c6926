"""Forward-mode differentiation: the change of every operation along a given direction.

The result is about twice as long as the model, however dense its Jacobian.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from .._language.functions import FUNCTIONS
from .branches import can_fail
from .graph import is_number
from .lowering import Lowering
from .nodes import (
    Call,
    Choice,
    Dot,
    Entry,
    Gathered,
    Guarded,
    Node,
    Product,
    Quotient,
    Root,
    Row,
    Sum,
    TimePower,
    reachable,
    varies,
)

_KNOWN = Fraction(1, 10**10)  # the share of itself to which a solved state is known


class Derivatives(NamedTuple):
    changes: dict[Node, Node]  # of the operations that have one
    of_roots: list[Node]
    pattern: list[int]  # for each root, bit j is set if it depends on seed j


def differentiate(
    graph: Lowering, roots: Sequence[Node], seeds: Mapping[Node, Node]
) -> Derivatives:
    """`seeds` has the change of each state or parameter that moves. Steps are held."""
    changes, zero = dict(seeds), graph.number(0)
    masks = {node: 1 << j for j, node in enumerate(seeds)}
    risky: set[Node] = set()  # where 0 times a slope must be 0, even if that is not finite
    for node in reachable(roots):
        if can_fail(node) or not risky.isdisjoint(node.args):
            risky.add(node)
        moving = [arg for arg in node.args if arg in changes]
        has_moving_weights = isinstance(node, Dot) and node.first in changes
        if not (moving or has_moving_weights):
            continue
        if isinstance(node, Choice):
            yes, no = (changes.get(arg, zero) for arg in node.args[1:])
            change: Node = graph.apply(Choice, (node.args[0], yes, no))
        elif isinstance(node, Gathered):
            change = graph.rebuilt(node, tuple(changes.get(arg, zero) for arg in node.args))
        elif isinstance(node, Dot):
            terms = [graph.rebuilt(node, (changes[arg],)) for arg in moving]
            if has_moving_weights:
                terms.append(graph.apply(Dot, node.args, node.first, node.stride, "changed_dot"))
            change = graph.sum((1, term) for term in terms)
        else:
            is_guarded = isinstance(node, Guarded) or (node in risky and not _is_plain(node, risky))
            is_guarded |= isinstance(node, Call) and not varies(node)
            change = graph.sum(
                (sign, graph.times(factor, changes[arg], is_guarded) if factor else changes[arg])
                for sign, factor, arg in partials(graph, node, moving)
            )
        if not is_number(change, 0):
            changes[node] = (
                graph.over(change, node.args[1]) if isinstance(node, Quotient) else change
            )
            masks[node] = 0
            for arg in moving:
                masks[node] |= masks[arg]
    of_roots = [changes.get(root, zero) for root in roots]
    return Derivatives(changes, of_roots, [masks.get(root, 0) for root in roots])


def corners(graph: Lowering, roots: Sequence[Node], changes: Mapping[Node, Node]) -> Node:
    """0, or NaN where the direction leads off a corner or a jump, which has no derivative."""
    zero, terms = graph.number(0), []
    for node in reachable(roots):
        moving = [changes.get(arg, zero) for arg in node.args]
        if all(change is zero for change in moving):
            continue
        x, change = node.args[0], moving[0]
        match node:
            case Call(function="step" | "abs"):
                level = x
            case Call(function="min" | "max"):
                level, change = (
                    graph.difference(x, node.args[1]),
                    graph.difference(change, moving[1]),
                )
            case Call(function="floor"):
                level = graph.difference(
                    x, graph.call("floor", graph.difference(x, graph.number(Fraction(-1, 2))))
                )
            case Row():
                level = graph.difference(
                    x, graph.apply(Entry, (node,), (node.knots[0], *node.knots))
                )
            case _:
                continue
        terms.append((1, graph.times(graph.over(zero, _clearance(graph, level)), change, True)))
    return graph.sum(terms)


def _clearance(graph: Lowering, level: Node) -> Node:
    """How far the level is from 0, beyond the error that its terms may have."""
    parts = level.args if isinstance(level, Sum) else ()
    error = graph.times(graph.number(_KNOWN), graph.sum((1, graph.call("abs", x)) for x in parts))
    return graph.call("max", graph.difference(graph.call("abs", level), error), graph.number(0))


def _is_plain(node: Node, risky: set[Node]) -> bool:
    return isinstance(node, Product) or (isinstance(node, Quotient) and node.args[1] not in risky)


def partials(
    graph: Lowering, node: Node, moving: Sequence[Node]
) -> Iterator[tuple[int, Node | None, Node]]:
    """A sign and a factor for each moving argument. A quotient's are times its denominator."""
    args, wanted = node.args, set(moving)
    terms: list[tuple[int, Node | None, Node]] = []
    match node:
        case Sum():
            terms = [(sign, None, arg) for sign, arg in zip(node.signs, args, strict=True)]
        case Product() | Guarded():
            terms = [(1, args[1], args[0]), (1, args[0], args[1])]
        case Quotient():
            terms = [(1, None, args[0]), (-1, node, args[1])]
        case Root():
            terms = [(1, None, args[0])]
        case TimePower():
            t = graph.node(TimePower, node.stage, (graph.number(1),))
            terms = [(1, graph.times(node, graph.call("log", t), is_guarded=True), args[0])]
        case Call() if FUNCTIONS[node.function].slopes is None:
            terms = [(1, graph.call("sqrt", graph.number(-1)), arg) for arg in args]  # unknown
        case Call():
            terms = [(1, slope, arg) for arg, slope in graph.slopes_of(node, wanted)]
            if node.function == "pow" and args[0] in wanted:  # p y/x is 0/0 where x is 0
                lower = graph.call("pow", args[0], graph.sum([(1, args[1]), (-1, graph.number(1))]))
                terms[0] = 1, graph.times(args[1], lower, is_guarded=True), args[0]
            if node.function == "pow" and args[1] in wanted:  # and y log x is 0 there
                terms[-1] = 1, graph.times(node, graph.call("log", args[0]), True), args[1]
    return (term for term in terms if term[2] in wanted)
