"""Reverse-mode differentiation: the gradient of a weighted sum of operations.

With the adjoints as the weights of the rates, the sum is the Hamiltonian. Its gradient by the
states has the rates of the adjoints, and is about twice as long as the model.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

from .differentiation import partials
from .lowering import Lowering
from .nodes import Node, Quotient, Stage, reachable


def gradient(
    graph: Lowering, weighted: Iterable[tuple[Node, Node]], by: Sequence[Node]
) -> list[Node]:
    """Of the sum of weight * root, by these states. The weights and the steps are held.

    A weight of 0 gives 0, even where its root has no finite slope.
    """
    terms: dict[Node, list[tuple[int, Node]]] = defaultdict(list)
    for weight, root in weighted:
        terms[root].append((1, weight))
    for node in reversed(reachable(list(terms))):
        moving = [arg for arg in node.args if arg.stage == Stage.STATE]
        if not (moving and terms[node]):
            continue
        weight = graph.sum(terms[node])
        if isinstance(node, Quotient):
            weight = graph.times(weight, graph.over(graph.number(1), node.args[1]), True)
        for sign, factor, arg in partials(graph, node, moving):
            terms[arg].append((sign, graph.times(factor, weight, True) if factor else weight))
    return [graph.sum(terms[state]) for state in by]
