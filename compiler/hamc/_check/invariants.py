"""Checks whether the equations keep each declared invariant, without solving them.

g = 0 is kept if it holds at the start, dg/dt = 0 wherever g = 0, and no event changes g. Elsewhere
dg/dt need not vanish: for shares of a population it is often a multiple of g. So it is tried at
points of the surface g = 0: near the start, in each branch, and with what the events set. Caputo
derivatives obey no chain rule: with them only a linear g, in states of one order, can be kept.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice

import mpmath

from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import Call, Choice, Delayed, Node, Parameter, Row, State, reachable, varies
from .._ir.precise import context, evaluate
from .._ir.program import Program, Trigger
from .surface import Point, Surface, Terms, edges, has_edge, values_at

_TRIALS, _SEEDS = 3, 24
_ROUNDING = 1e-13  # the parameters are doubles
_UNCHECKED = "cannot be checked, because {}. `hamc solve` tests it along the solution."


def broken_invariants(program: Program, params: Mapping[str, float]) -> list[str]:
    """What is wrong with each invariant that is not kept."""
    if not program.invariants:
        return []
    check = _InvariantCheck(program, {**program.defaults, **params})
    problems = ((line, check.problem(k)) for k, line in enumerate(program.system.invariants))
    return [f"the invariant `{line.text}` {problem}" for line, problem in problems if problem]


class _InvariantCheck:
    def __init__(self, program: Program, constants: Mapping[str, float]) -> None:
        self._program, form = program, lower_to_integral_form(program)
        self._surface = Surface(form, constants)
        own = (n for c in form.components for n in (c.order, c.leap) if n)
        values = evaluate(reachable(own), constants)
        self._orders = {  # with the leap, if there is one
            c.name: (values[c.order], values[c.leap], c.is_continuous)
            if c.leap and values[c.leap]
            else values[c.order]
            for c in form.components
        }
        self._rates = {c.name: c.rate for c in form.components}
        self._events: dict[object, list[Trigger]] = {}  # those that fire together
        for event in form.events:
            self._events.setdefault(event.condition or event.schedule, []).append(event)
        near = filter(None, map(self._surface.near_start, range(_SEEDS)))
        rates = list(self._rates.values())
        defined = (p for p in near if not any(map(math.isnan, values_at(rates, p))))
        self._points = list(islice(defined, _TRIALS))

    def problem(self, index: int) -> str | None:
        terms, start = self._surface.invariants[index], self._surface.start
        if any(isinstance(node, Delayed) for node in reachable(terms)):
            return _UNCHECKED.format("it has a delay")
        if defect := _imbalance(values_at(terms, start)):
            return (
                f"does not hold at t = {self._program.system.start:g}: "
                + ("it has no value" if math.isnan(defect) else f"it is off by {defect:.3g}")
                + ". Check the initial values."
            )
        if problem := self._order_problem(terms) or self._change_problem(terms):
            return problem
        if not self._points:
            return _UNCHECKED.format("the equations have no value at the points that were tried")
        if any(map(self._is_jump, reachable(self._program.invariants[index]))):
            return _UNCHECKED.format("it may jump")
        return None

    def _is_jump(self, node: Node) -> bool:
        if isinstance(node, Row):
            return varies(node) and getattr(self._program.graph.origin[node], "name", "") == "steps"
        return varies(node) and isinstance(node, Call) and node.function in ("step", "floor")

    def _slopes(self, terms: Terms, point: Point) -> Point:
        return {key: row[0] for key, row in self._surface.gradients([terms], point).items()}

    def _order_problem(self, terms: Terms) -> str | None:
        slopes = [self._slopes(terms, point) for point in (self._surface.start, *self._points)]
        involved = [key for key in slopes[0] if any(slope[key] for slope in slopes)]
        orders = {self._orders[name] for name in involved if name != "t"}
        if len(orders) > 1:
            return "is not kept, because its states have different orders."
        changes = [[slope[key], -slopes[0][key]] for slope in slopes for key in involved]
        is_bent = any(map(_imbalance, changes)) or any(map(has_edge, reachable(terms)))
        if orders - {1} and (is_bent or "t" in involved):
            return "cannot be checked: at an order other than 1, only a linear one is surely kept."
        return None

    def _change_problem(self, terms: Terms) -> str | None:
        rates = {x.name: self._rates[x.name] for x in reachable(terms) if isinstance(x, State)}
        roots, drift = [*terms, *rates.values()], partial(self._drift, terms, rates)
        advice = "Check that what leaves one state enters another at the same rate."
        points = [*self._points, self._surface.start]
        base = points[0]
        if any(abs(drift(point)) > 0 for point in points):
            return f"is not kept by the equations. {advice}"
        if point := self._in_some_branch(drift, roots, base):
            return f"is not kept by the equations where {_changes(base, point)}. {advice}"
        used = {node.name for node in reachable(roots) if isinstance(node, Parameter)}
        latest = base  # it keeps what all the earlier events have set
        for events in self._events.values():
            name = " and ".join(f"`{event.text}`" for event in events[:3])
            if self._is_changed(terms, events, points):
                return f"is not kept by the event {name}."
            if used & _targets(events):
                latest = _after(events, latest)
                for after in (_after(events, base), latest):
                    if not _imbalance(values_at(terms, after)) and (
                        abs(drift(after)) > 0 or self._in_some_branch(drift, roots, after)
                    ):
                        return f"is not kept by the equations after the event {name}. {advice}"
        return None

    def _drift(self, terms: Terms, rates: Mapping[str, Node], point: Point) -> float:
        """dg/dt, which is NaN where the model has no value."""
        speeds = dict(zip(rates, values_at(list(rates.values()), point), strict=True), t=1)
        return _imbalance([speeds[key] * x for key, x in self._slopes(terms, point).items() if x])

    def _in_some_branch(
        self, defect: Callable[[Point], float], roots: Terms, base: Point
    ) -> Point | None:
        """A point with a defect. There is none if the branching terms cancel at any values."""
        generator = random.Random(0)
        branching = [x for x in reachable(roots) if has_edge(x) or isinstance(x, Choice)]
        free = {node: generator.uniform(0.1, 0.9) for node in branching}
        if not free or defect(base | free) == 0:
            return None
        return next(
            (p for p in self._surface.across_edges(roots, base) if abs(defect(p)) > 0), None
        )

    def _is_changed(self, terms: Terms, events: Sequence[Trigger], points: list[Point]) -> bool:
        def change(point: Point) -> float:
            return _imbalance(values_at(terms, _after(events, point)))

        roots = [*terms, *(value for event in events for _, value in event.assignments)]
        if any(abs(change(point)) > 0 for point in points):
            firings = [*self._firings(events)]
            return not firings or any(map(change, firings))
        return self._in_some_branch(change, roots, points[0]) is not None

    def _firings(self, events: Sequence[Trigger]) -> Iterator[Point]:
        """Where the condition turns true, as x = 0 for `when x < 0: x = 0`, if that is known."""
        if (condition := events[0].condition) is None:
            return
        read = {x.name for x in reachable([condition]) if isinstance(x, State | Parameter)}
        found = list(edges([condition], self._surface.start))
        others = (group for group in self._events.values() if group is not events)
        if len(found) == 1 and not any(read & _targets(group) for group in others):
            for point in self._points:
                yield from self._surface.beside(point, *found[0], [0])


def _targets(events: Sequence[Trigger]) -> set[str]:
    return {name for event in events for name, _ in event.assignments}


def _after(events: Sequence[Trigger], point: Point) -> Point:
    for event in events:
        names, nodes = zip(*event.assignments, strict=True)
        point = point | dict(zip(names, values_at(nodes, point), strict=True))
    return point


def _changes(before: Point, after: Point) -> str:
    """The first few coordinates that have moved."""
    moved = [key for key in after if abs(after[key] - before[key]) > 1e-20]
    names = [key if isinstance(key, str) else f"{key[0]}(t - {key[1]:g})" for key in moved]
    pairs = zip(names[:4], moved, strict=False)
    return ", ".join(f"{name} = {float(after[key]):.4g}" for name, key in pairs)


def _imbalance(terms: list[mpmath.mpf]) -> float:
    """The sum, or 0 if it is rounding. NaN stays NaN."""
    mp = context()
    total = mp.fsum(terms)
    return 0 if abs(total) <= _ROUNDING * mp.fsum(terms, absolute=True) + 1e-40 else float(total)
