"""Prepares events for the solver, so that what one costs does not grow with their number.

`when t >= 5` has a time that is known in advance, so no step needs to watch its condition. Events
whose assignments differ only in their constants share one formula.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence

from .graph import Graph, is_number
from .nodes import (
    Call,
    Delayed,
    Dot,
    Given,
    Node,
    Product,
    Stage,
    Sum,
    TimePower,
    reachable,
    varies,
)
from .program import Program, Trigger

_FEW_EVENTS = 8  # up to so many keep formulas of their own, which are easier to read in C


def set_by_events(program: Program, nodes: Iterable[Node]) -> set[Node]:
    """The parameters that events set, and those of these constants that depend on them."""
    names = {name for event in program.events for name, _ in event.assignments}
    found = {program.named[name] for name in names if name in program.defaults}
    for node in reachable(nodes) if found else ():
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def plan_events(
    program: Program, graph: Graph, events: Sequence[Trigger], rates: Sequence[Node]
) -> tuple[Trigger, ...]:
    changing = set_by_events(program, (event.condition for event in events if event.condition))
    planned = [_with_time(graph, event, changing) for event in events]
    values = [value for event in events for _, value in event.assignments]
    watched = [*rates, *(event.condition for event in planned if event.condition)]
    # A step that is used elsewhere stays a switch, so that all its uses change at one instant.
    steps = {node for node in reachable([*watched, *values]) if _level_of(node)}
    planned = [
        event if event.condition and steps.intersection(reachable([event.condition])) else timed
        for event, timed in zip(events, planned, strict=True)
    ]
    if len(events) <= _FEW_EVENTS:
        return tuple(planned)
    whole = set(reachable([*rates, *(event.condition for event in planned if event.condition)]))
    whole.update(
        x for x in reachable(values) if not varies(x) or isinstance(x, TimePower | Delayed | Dot)
    )
    return tuple(_with_constants_given(graph, event, whole) for event in planned)


def _with_time(graph: Graph, event: Trigger, changing: Container[Node]) -> Trigger:
    """The event with a time in place of its condition, if that is t >= c, t == c or t > c."""

    def time(step: Node, sign: int) -> Node | None:
        """The c of step(t - c), or of step(c - t) if the sign is -1."""
        if not (level := _level_of(step)):
            return None
        terms = [*zip(level.signs, level.args, strict=True)] if isinstance(level, Sum) else []
        terms = terms or [(1, level)]
        t = graph.node(TimePower, Stage.TIME, (graph.number(1),))
        if [term for term in terms if varies(term[1]) or term[1] in changing] != [(sign, t)]:
            return None
        return graph.sum((-sign * own, node) for own, node in terms if node is not t)

    match event.condition:
        case Call() as step if found := time(step, 1):
            return event._replace(condition=None, time=found)
        case Sum(signs=(1, -1), args=(one, step)) if is_number(one, 1) and time(step, -1):
            return event._replace(condition=None, time=time(step, -1), is_after=True)
        case Product(args=pair):
            for rising, falling in (pair, pair[::-1]):
                if (found := time(rising, 1)) and found is time(falling, -1):
                    return event._replace(condition=None, time=found)
    return event


def _level_of(node: Node) -> Node | None:
    return node.args[0] if isinstance(node, Call) and node.function == "step" else None


def _with_constants_given(graph: Graph, event: Trigger, whole: Container[Node]) -> Trigger:
    """`whole` has the constants, and the operations that the solver knows as they are."""
    given: list[Node] = []
    made: dict[Node, Node] = {}

    def replaced(node: Node) -> Node:
        if varies(node):
            return made.get(node, node)
        given.append(node)
        return graph.node(Given, Stage.STATE, (), len(given) - 1)

    for node in reachable((value for _, value in event.assignments), known=whole):
        made[node] = graph.rebuilt(node, tuple(map(replaced, node.args)))
    assignments = tuple((name, replaced(value)) for name, value in event.assignments)
    return event._replace(assignments=assignments, given=tuple(given))
