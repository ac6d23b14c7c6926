"""The one walker of the operations in Python. An `Arithmetic` says what kind of number it runs on.

What an operation means is what the generated C does. A NaN passes through every operation, but for
the branch that a choice does not take, and a guarded product with 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

from . import nodes as ir
from .nodes import Node

V = TypeVar("V")
Named = ir.Parameter | ir.State | ir.Delayed | ir.Change


class Arithmetic(ABC, Generic[V]):
    def walk(self, nodes: Iterable[Node], values: dict[Node, V]) -> dict[Node, V]:
        """Adds those of the nodes that have no value yet. They come arguments first."""
        for node in nodes:
            if node not in values:
                values[node] = self.apply(node, [values[arg] for arg in node.args])
        return values

    def apply(self, node: Node, args: Sequence[V]) -> V:
        match node:
            case ir.Product():
                return self.product(args[0], args[1])
            case ir.Sum():
                return self.sum(node.signs, args)
            case ir.Parameter() | ir.State() | ir.Delayed() | ir.Change():
                return self.named(node, args)
            case ir.Quotient():
                return self.quotient(node, args[0], args[1])
            case ir.Number() | ir.Pi():
                return self.literal(node)
            case ir.Guarded():
                return self.guarded(args[0], args[1])
            case ir.Choice() | ir.Call(function="if"):
                return self.choose(node, *args)
            case ir.Call():
                return self.call(node, args)
            case ir.TimePower():
                return self.time_power(args[0])
            case ir.Row() | ir.Entry():
                return self.look_up(node, args[0])
            case ir.Root() | ir.Count():  # only the solver holds them
                return args[0]
        raise TypeError(node)

    @abstractmethod
    def literal(self, node: ir.Number | ir.Pi) -> V: ...

    @abstractmethod
    def named(self, node: Named, args: Sequence[V]) -> V: ...

    @abstractmethod
    def time_power(self, power: V) -> V: ...

    @abstractmethod
    def sum(self, signs: Sequence[int], terms: Sequence[V]) -> V: ...

    @abstractmethod
    def product(self, a: V, b: V) -> V: ...

    def guarded(self, a: V, b: V) -> V:
        return self.product(a, b)

    @abstractmethod
    def quotient(self, node: ir.Quotient, a: V, b: V) -> V: ...

    @abstractmethod
    def choose(self, node: Node, holds: V, yes: V, no: V) -> V: ...

    @abstractmethod
    def call(self, node: ir.Call, args: Sequence[V]) -> V: ...

    @abstractmethod
    def look_up(self, node: ir.Row | ir.Entry, x: V) -> V: ...
