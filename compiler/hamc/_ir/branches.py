"""Makes plain where a model has branches, and what each protects.

abs, min and max become a choice by a step, which the solver can hold while it finds the kink. A
factor that a step can switch off guards its term. A root is marked, since its argument may reach 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise

from .._language.functions import FUNCTIONS
from .lowering import Lowering
from .nodes import (
    Call,
    Choice,
    Count,
    Delayed,
    Dot,
    Gathered,
    Node,
    Number,
    Parameter,
    Product,
    Quotient,
    Root,
    Row,
    Stage,
    State,
    Sum,
    TimePower,
    is_stepped,
    reachable,
    varies,
)

_LONG_SUM = 12


class Branches:
    def __init__(
        self, graph: Lowering, nodes: Iterable[Node], histories: Mapping[Node, Node] | None = None
    ) -> None:
        """With `histories` it is for C: delays get their branches, and long sums are loops."""
        self.graph = graph
        self.branched: dict[Node, Node] = {}
        self.source: dict[Node, Node] = {}  # for each new call or quotient, the one in the model
        self.jumps: set[Node] = set()  # the steps and counts that are not merely kinks
        self._histories = histories
        self._can_vanish: set[Node] = set()
        self._can_fail: set[Node] = set()
        self._add(nodes)

    def _add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if _is_branching(node) or not self._can_vanish.isdisjoint(node.args):
                self._can_vanish.add(node)
            if can_fail(node) or not self._can_fail.isdisjoint(node.args):
                self._can_fail.add(node)
            self.branched[node] = self._rewrite(node) if varies(node) and node.args else node

    def _rewrite(self, node: Node) -> Node:
        graph, args = self.graph, tuple(self.branched[arg] for arg in node.args)
        if self._histories is not None and isinstance(node, Delayed):
            return self._with_history(node, self._histories.get(node))
        if (
            self._histories is not None
            and isinstance(node, Sum)
            and (dot := self._as_dot(node, args))
        ):
            return dot
        if isinstance(node, Call) and node.function == "if":
            return graph.apply(Choice, args)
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
        made = graph.rebuilt(node, args)
        if isinstance(node, Row) or (isinstance(node, Call) and node.function == "floor"):
            made = graph.apply(Count, (made,))
        self.source.setdefault(made, node)
        if is_stepped(node):
            is_linear = getattr(graph.origin.get(node), "name", "") == "linear"
            self.jumps |= set() if is_linear else {made}
            self.source[made] = node
        if isinstance(node, Call) and node.function in ("sqrt", "pow") and varies(args[0]):
            return graph.apply(Root, (made, args[0]))
        return made

    def _with_history(self, node: Delayed, history: Node | None) -> Node:
        graph = self.graph
        made: Node = node
        if history:
            self._add(reachable([history], known=self.branched))
            has_begun = graph.node(Delayed, Stage.STATE, node.args, "")
            made = graph.apply(Choice, (has_begun, node, self.branched[history]))
        present = graph.node(State, Stage.STATE, (), node.name)
        return graph.choose(graph.difference(graph.number(0), node.args[0]), present, made)

    def _as_dot(self, node: Sum, terms: tuple[Node, ...]) -> Node | None:
        """If the terms' weights are a row or a column of an array of parameters."""
        if len(terms) < _LONG_SUM or min(node.signs) < 0:
            return None
        if not all(isinstance(x, Product) and isinstance(x.args[0], Parameter) for x in terms):
            return None
        weights, values = zip(*(term.args for term in terms), strict=True)
        strides = {after.index - before.index for before, after in pairwise(weights)}
        if len(strides) > 1:
            return None
        return self.graph.apply(
            Dot, (self.graph.apply(Gathered, values),), weights[0], *strides, "dot"
        )

    def _guards(self, factor: Node, term: Node) -> bool:
        return factor in self._can_vanish and term in self._can_fail


def _is_branching(node: Node) -> bool:
    return is_stepped(node) or (isinstance(node, Call) and bool(FUNCTIONS[node.function].branches))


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
