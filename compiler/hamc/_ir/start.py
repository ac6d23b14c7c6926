"""The equations as they stand just after the start, which is all that a series sees.

Time counts from the start. A delayed value is its history, a table and a floor keep their first
row, and no event has happened.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from .._language.system import TIME
from .lowering import Lowering
from .nodes import (
    Call,
    Choice,
    Delayed,
    Entry,
    Node,
    Number,
    Product,
    Row,
    State,
    Sum,
    TimePower,
    is_choice,
    reachable,
    varies,
)
from .program import Program


class NearStart:
    """Call it with one of the program's operations, for the one that takes its place."""

    def __init__(self, program: Program, graph: Lowering) -> None:
        self._program, self._graph = program, graph
        self._start = graph.number(Fraction(repr(program.system.start)))
        self.moved: dict[Node, Node] = {}
        self._frozen: dict[Node, Node] = {}
        self._initial = {
            equation.state + "'" * depth: program.named[name]
            for equation in program.system.equations
            for depth, name in enumerate(equation.initial)
        }

    def __call__(self, root: Node) -> Node:
        return self._rewritten(root, self.moved, self._move)

    def _rewritten(
        self, root: Node, done: dict[Node, Node], rule: Callable[[Node, tuple[Node, ...]], Node]
    ) -> Node:
        for node in reachable([root], known=done):
            done[node] = rule(node, tuple(done[arg] for arg in node.args)) if varies(node) else node
        return done[root]

    def _move(self, node: Node, args: tuple[Node, ...]) -> Node:
        graph = self._graph
        if isinstance(node, TimePower) and self._program.system.start:
            time, power = graph.sum([(1, self._start), (1, graph.lower(TIME))]), args[0]
            if isinstance(power, Number) and power.value.denominator == 1:
                return graph.lower(graph.alias(time) ** int(power.value))
            return graph.call("pow", time, power)
        if isinstance(node, Delayed):
            history = self._program.histories.get(node)
            past = self(history) if history else self._initial_value(node.name)
            present = self._program.named[node.name]
            return graph.choose(graph.difference(graph.number(0), args[0]), present, past)
        if isinstance(node, Row) or (isinstance(node, Call) and node.function == "floor"):
            args = (self._rewritten(args[0], self._frozen, self._freeze),)
        return self._applied(node, args)

    def _freeze(self, node: Node, args: tuple[Node, ...]) -> Node:
        """The value at the start itself."""
        if isinstance(node, TimePower):
            return self._graph.call("pow", self._graph.number(0), args[0])
        return (
            self._initial_value(node.name) if isinstance(node, State) else self._applied(node, args)
        )

    def _initial_value(self, component: str) -> Node:
        return self._initial.get(component) or self._graph.number(0)

    def _applied(self, node: Node, args: tuple[Node, ...]) -> Node:
        """The same operation, on arguments that may have become constant."""
        graph = self._graph
        if is_choice(node):
            return graph.apply(Choice, args)
        if args == node.args:
            return node
        match node:
            case Product():
                return graph.times(args[0], args[1])
            case Sum():
                return graph.apply(Sum, args, node.signs)
            case Call():
                return graph.apply(Call, args, node.function)
            case Row():
                return graph.apply(Row, args, node.knots)
            case Entry():
                return graph.apply(Entry, args, node.values)
        return graph.apply(type(node), args)
