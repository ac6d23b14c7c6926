"""Builds operations, so that none stands twice."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import fields
from fractions import Fraction
from typing import Any, Self, TypeVar, cast

from .nodes import Call, Choice, Guarded, Node, Number, Product, Quotient, Stage, Sum

N = TypeVar("N", bound=Node)


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}

    @property
    def nodes(self) -> tuple[Node, ...]:
        """All of them, arguments first."""
        return tuple(self._nodes.values())

    def fork(self) -> Self:
        """A copy for a pass to add to. The nodes so far are shared."""
        forked = copy.copy(self)
        vars(forked).update({name: table.copy() for name, table in vars(self).items()})
        return forked

    def node(self, kind: type[N], stage: Stage, args: tuple[Node, ...], *fields: Any) -> N:
        key = (kind, args, fields)
        if key not in self._nodes:
            self._nodes[key] = kind(len(self._nodes), stage, args, *fields)
        return cast(N, self._nodes[key])

    def apply(self, kind: type[N], args: tuple[Node, ...], *fields: Any) -> N:
        return self.node(kind, max(arg.stage for arg in args), args, *fields)

    def rebuilt(self, node: Node, args: tuple[Node, ...]) -> Node:
        """The same operation on other arguments."""
        if args == node.args:
            return node
        own = (getattr(node, field.name) for field in fields(node)[3:])
        return self.node(type(node), max(node.stage, *(arg.stage for arg in args)), args, *own)

    def difference(self, a: Node, b: Node) -> Node:
        if isinstance(a, Number) and isinstance(b, Number):
            return self.number(a.value - b.value)
        return self.sum([(1, a), (-1, b)])

    def number(self, value: Fraction | int) -> Node:
        return self.node(Number, Stage.CONSTANT, (), Fraction(value))

    def call(self, function: str, *args: Node) -> Node:
        return self.apply(Call, args, function)

    def sum(self, terms: Iterable[tuple[int, Node]]) -> Node:
        """Of signs and nodes."""
        kept = [(sign, node) for sign, node in terms if not is_number(node, 0)]
        if not kept or (len(kept) == 1 and kept[0][0] > 0):
            return kept[0][1] if kept else self.number(0)
        signs, args = zip(*kept, strict=True)
        return self.apply(Sum, args, signs)

    def times(self, a: Node, b: Node, is_guarded: bool = False) -> Node:
        pair = (a, b) if (a.stage, a.index) <= (b.stage, b.index) else (b, a)
        return self.apply(Guarded if is_guarded else Product, pair)

    def over(self, a: Node, b: Node) -> Node:
        return self.apply(Quotient, (a, b))

    def choose(self, level: Node, yes: Node, no: Node) -> Node:
        """`yes` where the level is 0 or above."""
        if isinstance(level, Number):
            return yes if level.value >= 0 else no
        return self.apply(Choice, (self.call("step", level), yes, no))


def is_number(node: Node, value: int) -> bool:
    return isinstance(node, Number) and node.value == value
