"""Finds points on the surface where all of a model's invariants hold, in 60 digits.

A point gives a value to each parameter, each component, each delayed value and the time.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import mpmath

from .._ir.evaluate import context, evaluate
from .._ir.integral_form import IntegralForm
from .._ir.nodes import (
    Call,
    Delayed,
    Node,
    Row,
    State,
    TimePower,
    is_stepped,
    reachable,
    varies,
)
from .._language.functions import FUNCTIONS

Point = dict[Any, Any]
Terms = Sequence[Node]

_NEWTON_STEPS = 16
_WALK = 200
_OFFSETS = -1e-9, 1e-9, -0.03, 0.03  # from an edge: for a narrow branch, and for a gentle kink


class Surface:
    def __init__(self, form: IntegralForm, constants: Mapping[str, Any]) -> None:
        program = form.program
        self.invariants = [[form.branched[x] for x in terms] for terms in program.invariants]
        self._states = [component.name for component in form.components]
        delayed = [node for node in program.nodes if isinstance(node, Delayed)]
        roots = [*(c.initial for c in form.components), *(node.args[0] for node in delayed)]
        values = evaluate(reachable(roots), constants)
        self._delayed = {node: (node.name, float(values[node.args[0]])) for node in delayed}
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

    def gradients(self, sums: Sequence[Terms], point: Point) -> dict[Any, mpmath.matrix]:
        """By each coordinate that the sums use."""
        mp, nodes = context(), reachable(term for terms in sums for term in terms)
        here, found = _sums(nodes, sums, point), {}
        for key in self._coordinates(nodes):
            step = mp.ldexp(1, mp.mag(abs(point[key]) or 1) - 90)
            slope = (_sums(nodes, sums, {**point, key: point[key] + step}) - here) / step
            found[key] = slope.apply(lambda x: mp.chop(x, 1e-25))
        return found

    def _coordinates(self, nodes: Sequence[Node]) -> list[Any]:
        keys: list[Any] = [node.name for node in nodes if isinstance(node, State)]
        keys += [self._delayed[node] for node in nodes if node in self._delayed]
        return [*dict.fromkeys(keys)] + ["t"] * any(isinstance(x, TimePower) for x in nodes)

    def _projected(self, point: Point, level: Node | None = None, target: Any = 0) -> Point | None:
        """Moved onto the surface by Newton's method, and towards `level = target`.

        The level need not get there: the argument of a pulse only comes near to 0.
        """
        mp, sums = context(), self.invariants + ([[level]] if level else [])
        nodes, count = reachable(term for terms in sums for term in terms), len(self.invariants)
        for _ in range(_NEWTON_STEPS * (2 if level else 1)):
            defects = _sums(nodes, sums, point)
            if level:
                defects[count] -= target
            if mp.norm(defects) <= 1e-30 * self._scale:
                return point if point["t"] >= self.start["t"] else None
            gradients = self.gradients(sums, point)
            keys = [key for key in gradients if level or key != "t"]
            jacobian = mp.matrix([list(gradients[key]) for key in keys] or 0).T
            if not keys or not mp.isfinite(mp.norm(jacobian) + mp.norm(defects)):
                return None
            normal = jacobian * jacobian.T
            damping = mp.eye(len(defects)) * (1e-40 * mp.norm(normal) or 1)
            move = jacobian.T * mp.lu_solve(normal + damping, defects)
            point = point | {key: point[key] - move[i] for i, key in enumerate(keys)}
        return self._projected(point) if level else None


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


def _sums(nodes: Terms, sums: Sequence[Terms], point: Point) -> mpmath.matrix:
    values = evaluate(nodes, point)
    return context().matrix([sum(values[x] for x in terms) for terms in sums])
