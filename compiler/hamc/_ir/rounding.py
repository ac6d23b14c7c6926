"""A first-order bound on each operation's rounding error, in units of the machine's epsilon.

It tells a value that is small from one that is a small difference of large ones. Factors of two or
three are not kept, so a product of states is simply as good as its own size.
"""

from __future__ import annotations

from collections.abc import Sequence

from .._language.functions import FUNCTIONS
from .differentiation import partials
from .lowering import Lowering
from .nodes import (
    Call,
    Choice,
    Dot,
    Gathered,
    Guarded,
    Node,
    Product,
    Quotient,
    Root,
    Sum,
    is_stepped,
    reachable,
    varies,
)


def bound_rounding(graph: Lowering, roots: Sequence[Node]) -> dict[Node, Node]:
    """The bounds of the roots, and of every operation that has lost digits."""
    bounds: dict[Node, Node] = {}

    def size(node: Node) -> Node:
        return graph.call("abs", node)

    def bound(node: Node) -> Node:
        return bounds.get(node) or size(node)

    for node in filter(varies, reachable(roots)):
        moving = [arg for arg in node.args if varies(arg)]
        if isinstance(node, Product | Guarded | Quotient):
            moving = [arg for arg in moving if arg in bounds]
        if not moving or is_stepped(node):
            continue
        if isinstance(node, Choice):
            bounds[node] = graph.apply(Choice, (node.args[0], *map(bound, node.args[1:])))
        elif isinstance(node, Gathered):
            bounds[node] = graph.apply(Gathered, tuple(map(bound, node.args)))
        elif isinstance(node, Dot):
            bounds[node] = graph.apply(
                Dot, (bounds[node.args[0]],), node.first, node.stride, "absolute_dot"
            )
        elif isinstance(node, Root):
            bounds[node] = bound(node.args[0])
        elif isinstance(node, Call) and FUNCTIONS[node.function].is_gentle:
            bounds[node] = graph.sum([(1, size(node)), (1, bound(node.args[0]))])
        elif isinstance(node, Sum) and len(node.args) == 1:
            bounds |= {node: bounds[moving[0]]} if moving[0] in bounds else {}
        else:
            is_guarded = isinstance(node, Call | Guarded)
            total = graph.sum(
                (1, graph.times(size(factor), bound(arg), is_guarded) if factor else bound(arg))
                for _, factor, arg in partials(graph, node, moving)
            )
            total = graph.over(total, size(node.args[1])) if isinstance(node, Quotient) else total
            is_own = isinstance(node, Call) or (isinstance(node, Sum) and moving != list(node.args))
            bounds[node] = graph.sum([(1, size(node)), (1, total)]) if is_own else total
    return bounds | {root: bound(root) if varies(root) else graph.number(0) for root in roots}
