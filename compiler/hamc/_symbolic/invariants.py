"""Checks whether the equations keep each declared invariant, without solving them.

g = 0 is kept if it holds at the start, and dg/dt = 0 wherever g = 0. Elsewhere dg/dt need not
vanish: for shares of a population it is often a multiple of g. So it is tried at random points
of the surface g = 0, in 60 digits. Caputo derivatives obey no chain rule: with them only a linear
g, in states of one order, can be kept.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import mpmath

from .._ir.evaluate import context, evaluate
from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import Node, State, reachable
from .._ir.program import Program

Point = dict[str, Any]

_TRIALS = 3
_ROUNDING = 1e-13  # the parameters are doubles


def broken_invariants(program: Program, params: Mapping[str, float]) -> list[str]:
    """What is wrong with each invariant that is not kept."""
    if not program.invariants:
        return []
    surface = _Surface(program, params)
    problems = zip(program.system.invariants, surface.problems(), strict=True)
    return [f"the invariant `{line.text}` {problem}" for line, problem in problems if problem]


class _Surface:
    def __init__(self, program: Program, params: Mapping[str, float]) -> None:
        self._program = program
        self._components = lower_to_integral_form(program).components
        own = (n for c in self._components for n in (c.order, c.initial, c.leap) if n)
        constants = evaluate(reachable(own), {**program.defaults, **params})
        self._orders = {  # with the leap, if there is one
            c.name: (constants[c.order], constants[c.leap], c.is_continuous)
            if c.leap and constants[c.leap]
            else constants[c.order]
            for c in self._components
        }
        initial = {c.name: constants[c.initial] for c in self._components}
        self._start: Point = {
            **program.defaults,
            **params,
            **initial,
            "t": context().mpf(program.system.start),
        }
        self._nodes = reachable(term for terms in program.invariants for term in terms)
        self._names = [node.name for node in self._nodes if isinstance(node, State)]

    def problems(self) -> Iterator[str | None]:
        points = [self._start, *filter(None, map(self._random_point, range(_TRIALS)))]
        gradients = [self._gradients(point) for point in points]
        for index, terms in enumerate(self._program.invariants):
            slopes = [{name: row[index] for name, row in found.items()} for found in gradients]
            yield self._problem(terms, points, slopes)

    def _problem(
        self, terms: Sequence[Node], points: list[Point], slopes: list[Point]
    ) -> str | None:
        values = evaluate(self._nodes, self._start)
        if defect := _imbalance([values[term] for term in terms]):
            return (
                f"does not hold at t = {self._program.system.start:g}: it is off by {defect:.3g}. "
                "Check the initial values."
            )
        involved = [name for name in self._names if any(slope[name] for slope in slopes)]
        orders = {self._orders[name] for name in involved}
        if len(orders) > 1:
            return "is not kept, because its states have different orders."
        changes = [[slope[name], -slopes[0][name]] for slope in slopes for name in involved]
        is_linear = not any(map(_imbalance, changes)) and not any(slope["t"] for slope in slopes)
        if orders - {1} and not is_linear:
            return "cannot be checked: at an order other than 1, only a linear one is surely kept."
        rates = {component.name: component.rate for component in self._components}
        for point, slope in zip(points, slopes, strict=True):
            values = evaluate(reachable(rates.values()), point)
            if _imbalance([slope["t"], *(slope[name] * values[rates[name]] for name in involved)]):
                return (
                    "is not kept by the equations. "
                    "Check that what leaves one state enters another at the same rate."
                )
        for event, point in product(self._program.events, points):
            values = evaluate(reachable(value for _, value in event.assignments), point)
            after = evaluate(
                self._nodes, point | {name: values[value] for name, value in event.assignments}
            )
            if _imbalance([after[term] for term in terms]):
                return f"is not kept by the event `{event.text}`."
        return None

    def _defects(self, point: Point) -> mpmath.matrix:
        values = evaluate(self._nodes, point)
        return context().matrix(
            [sum(values[x] for x in terms) for terms in self._program.invariants]
        )

    def _gradients(self, point: Point) -> dict[str, mpmath.matrix]:
        mp, here, found = context(), self._defects(point), {}
        for name in (*self._names, "t"):
            step = mp.ldexp(1, mp.mag(abs(point[name]) or 1) - 90)
            slope = (self._defects({**point, name: point[name] + step}) - here) / step
            found[name] = slope.apply(lambda x: mp.chop(x, 1e-25))
        return found

    def _random_point(self, seed: int) -> Point | None:
        """Near the initial values, moved onto all the invariants by Newton's method."""
        mp = context()
        generator, states = random.Random(seed), list(self._orders)
        scale = max(abs(self._start[state]) for state in states) or 1
        point = {**self._start, "t": self._start["t"] + generator.uniform(0, 100**seed)}
        for state in states:
            point[state] += scale * generator.uniform(0.05, 0.25) / len(states)
        for _ in range(12):
            defects = self._defects(point)
            if mp.norm(defects) <= 1e-25 * scale:
                return point
            gradients = self._gradients(point)
            jacobian = mp.matrix([list(gradients[name]) for name in self._names] or 0).T
            if not self._names or not mp.isfinite(mp.norm(jacobian) + mp.norm(defects)):
                return None
            normal = jacobian * jacobian.T
            damping = mp.eye(len(defects)) * (1e-30 * mp.norm(normal) or 1)
            move = jacobian.T * mp.lu_solve(normal + damping, defects)
            point |= {name: point[name] - move[i] for i, name in enumerate(self._names)}
        return None


def _imbalance(terms: list[mpmath.mpf]) -> float:
    """The sum, or 0 if it is rounding."""
    mp = context()
    total = mp.fsum(terms)
    return float(total) if abs(total) > _ROUNDING * mp.fsum(terms, absolute=True) + 1e-40 else 0
