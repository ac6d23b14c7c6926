"""Makes plain where a model has branches, and what each protects.

abs, min and max become a choice by a step, which the solver can hold while it finds the kink. A
factor that a step can switch off guards its term. A root is marked, since its argument may reach 0.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields

from .._language.functions import FUNCTIONS
from .lowering import Lowering
from .nodes import Call, Node, Number, Product, Quotient, Root, TimePower, varies


class Branches:
    def __init__(self, graph: Lowering, nodes: Iterable[Node]) -> None:
        self.graph = graph
        self.branched: dict[Node, Node] = {}
        self.source: dict[Node, Node] = {}  # for each new call or quotient, the one in the model
        self.jumps: set[Node] = set()  # the steps that are not merely kinks
        self._can_vanish: set[Node] = set()
        self._can_fail: set[Node] = set()
        for node in nodes:
            if _is_branching(node) or not self._can_vanish.isdisjoint(node.args):
                self._can_vanish.add(node)
            if can_fail(node) or not self._can_fail.isdisjoint(node.args):
                self._can_fail.add(node)
            self.branched[node] = self._rewrite(node) if varies(node) and node.args else node

    def _rewrite(self, node: Node) -> Node:
        graph, args = self.graph, tuple(self.branched[arg] for arg in node.args)
        if isinstance(node, Call) and (rule := FUNCTIONS[node.function].branches):
            choice = graph.choose(*map(graph.lower, rule(*map(graph.alias, args))))
            self.source.setdefault(choice.args[0] if choice.args else choice, node)
            return choice
        if isinstance(node, Product) and (
            self._guards(*node.args) or self._guards(*node.args[::-1])
        ):
            return graph.times(args[0], args[1], is_guarded=True)
        if isinstance(node, Quotient) and node.args[0] in self._can_vanish and varies(args[1]):
            reciprocal = graph.over(graph.number(1), args[1])
            self.source.setdefault(reciprocal, node)
            return graph.times(args[0], reciprocal, is_guarded=True)
        own = (getattr(node, field.name) for field in fields(node)[3:])
        made = node if args == node.args else graph.node(type(node), node.stage, args, *own)
        self.source.setdefault(made, node)
        if isinstance(node, Call) and node.function == "step":
            self.jumps.add(made)
            self.source[made] = node
        if isinstance(node, Call) and node.function in ("sqrt", "pow") and varies(args[0]):
            return graph.apply(Root, (made, args[0]))
        return made

    def _guards(self, factor: Node, term: Node) -> bool:
        return factor in self._can_vanish and term in self._can_fail


def _is_branching(node: Node) -> bool:
    return isinstance(node, Call) and (
        node.function == "step" or FUNCTIONS[node.function].branches is not None
    )


def can_fail(node: Node) -> bool:
    """Whether the operation itself may be NaN or infinite for some finite times and states."""
    match node:
        case Quotient():
            return varies(node.args[1])
        case TimePower():
            return not (isinstance(node.args[0], Number) and node.args[0].value >= 0)
        case Call():
            return varies(node) and bool(FUNCTIONS[node.function].fault)
    return False
