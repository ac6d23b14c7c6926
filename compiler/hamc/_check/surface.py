"""Finds points on the surface where all of a model's invariants hold, in 60 digits.

A point gives a value to each parameter, each component, each delayed value and the time.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import mpmath
import numpy as np

from .._base.newton import Stack, newton
from .._ir.differentiation import differentiate
from .._ir.integral_form import IntegralForm
from .._ir.nodes import (
    Call,
    Change,
    Delayed,
    Node,
    Row,
    Stage,
    State,
    TimePower,
    is_stepped,
    reachable,
    varies,
)
from .._ir.precise import context, evaluate
from .._language.functions import FUNCTIONS

Point = dict[Any, Any]
Terms = Sequence[Node]

_ITERATIONS = 16
_EXACT = 1e-30  # of the largest state: a defect that counts as 0
_WALK = 200
_OFFSETS = -1e-9, 1e-9, -0.03, 0.03  # from an edge: for a narrow branch, and for a gentle kink


class Surface:
    def __init__(self, form: IntegralForm, constants: Mapping[str, Any]) -> None:
        program = form.program
        self.invariants = [[form.branched[x] for x in terms] for terms in program.invariants]
        self._graph = form.graph
        self._changes: dict[Terms, tuple[Terms, dict[Any, Node]]] = {}
        self._states = [component.name for component in form.components]
        delayed = [node for node in program.nodes if isinstance(node, Delayed)]
        roots = [*(c.initial for c in form.components), *(node.args[0] for node in delayed)]
        values = evaluate(reachable(roots), constants)
        self._delayed: dict[Node, Any] = {
            node: (node.name, float(values[node.args[0]])) for node in delayed
        }
        self.start: Point = {**constants, "t": context().mpf(program.system.start)}
        self.start |= {c.name: values[c.initial] for c in form.components}
        self.start |= {key: self.start[key[0]] for key in self._delayed.values()}
        self._scale = max(abs(self.start[state]) for state in self._states) or 1

    def near_start(self, seed: int) -> Point | None:
        """The first few seeds only raise the states, since many models need them positive."""
        generator = random.Random(seed)
        point = {**self.start, "t": self.start["t"] + generator.uniform(0, 100 ** (seed % 3))}
        for key in dict.fromkeys([*self._states, *self._delayed.values()]):
            size = self._scale if seed < 6 else abs(point[key]) or self._scale
            sign = 1 if seed < 3 else generator.choice((-1, 1))
            point[key] += sign * size * generator.uniform(0.05, 0.25) / len(self._states)
        return self._projected(point)

    def across_edges(self, roots: Iterable[Node], base: Point) -> Iterator[Point]:
        """Points on both sides of each edge in the roots.

        A random walk then crosses the edges one after another, to meet several conditions at once.
        """
        found, generator = list(edges(roots, base)), random.Random(0)
        for level, edge in found:
            yield from self.beside(base, level, edge, _OFFSETS)
        point = base
        for _ in range(min(_WALK, len(found) ** 4 - len(found))):
            offset = generator.choice(_OFFSETS[:2])
            yield (point := (self.beside(point, *generator.choice(found), [offset]) or [base])[0])

    def beside(self, point: Point, level: Node, edge: Any, offsets: Iterable[float]) -> list[Point]:
        """Where the level is past the edge by these fractions of the way from the point."""
        way = edge - values_at([level], point)[0]
        way = way if abs(way) > 1e-6 * (abs(edge) or 1) else abs(edge) or 1
        return [*filter(None, (self._projected(point, level, edge + x * way) for x in offsets))]

    def gradients(self, sums: Sequence[Terms], point: Point) -> dict[Any, list[mpmath.mpf]]:
        """By each coordinate that the sums use."""
        totals = tuple(self._graph.sum((1, term) for term in terms) for terms in sums)
        if totals not in self._changes:
            self._changes[totals] = self._differentiate(totals)
        roots, directions = self._changes[totals]
        return {key: values_at(roots, point | {x: 1}) for key, x in directions.items()}

    def _differentiate(self, roots: Terms) -> tuple[Terms, dict[Any, Node]]:
        """The roots' changes, and by coordinate the change that moves it."""
        graph = self._graph
        seeds: dict[Node, Node] = {}
        directions: dict[Any, Node] = {}
        for node in reachable(roots):
            if isinstance(node, State | Delayed | TimePower):
                key = node.name if isinstance(node, State) else self._delayed.get(node, "t")
                seeds[node] = directions[key] = graph.node(Change, Stage.STATE, (), str(key))
            if isinstance(node, TimePower):
                lower = graph.difference(node.args[0], graph.number(1))
                slope = graph.times(node.args[0], graph.node(TimePower, Stage.TIME, (lower,)), True)
                seeds[node] = graph.times(slope, seeds[node], is_guarded=True)
        return differentiate(graph, roots, seeds).of_roots, directions

    def _projected(self, point: Point, level: Node | None = None, target: Any = 0) -> Point | None:
        """Moved onto the surface by Newton's method, and towards `level = target`.

        The level need not get there: the argument of a pulse only comes near to 0.
        """
        sums, point = self.invariants + ([[level]] if level else []), dict(point)
        keys = [key for key in self.gradients(sums, point) if level or key != "t"]

        def linearise(x: Stack) -> tuple[Stack, Stack]:
            point.update(zip(keys, x[0], strict=True))
            defects = [sum(values_at(terms, point)) for terms in sums]
            defects[-1] -= target
            slopes = self.gradients(sums, point)
            matrix = np.array([slopes[key] for key in keys], float).reshape(len(keys), len(sums))
            return np.array([defects], float), matrix.T[np.newaxis]

        start, floor = np.array([[point[key] for key in keys]], object), _EXACT * float(self._scale)
        iterations = _ITERATIONS * (2 if level else 1) * bool(keys)
        end, _ = newton(start, linearise, iterations, 0, 1e-3 * floor, is_relative=False)
        if not np.abs(linearise(end)[0]).max() <= floor:
            return self._projected(point) if level else None
        return point if point["t"] >= self.start["t"] else None


def has_edge(node: Node) -> bool:
    """It jumps, or it is flat on one side, as tanh and exp are."""
    is_flat = isinstance(node, Call) and FUNCTIONS[node.function].saturation is not None
    return varies(node) and (is_stepped(node) or is_flat)


def edges(roots: Iterable[Node], point: Point) -> Iterator[tuple[Node, Any]]:
    """Each level, with a value of it at which the roots change their form."""
    for node in filter(has_edge, reachable(roots)):
        if isinstance(node, Row):
            yield from ((node.args[0], knot) for knot in node.knots)
        elif isinstance(node, Call) and node.function == "floor":
            yield from ((node.args[0], values_at([node], point)[0] + k) for k in (0, 1, 2))
        elif isinstance(node, Call):
            yield node.args[0], 0


def values_at(roots: Terms, point: Point) -> list[mpmath.mpf]:
    values = evaluate(reachable(roots), point)
    return [values[root] for root in roots]
