"""A boundary-value problem as operations: its residuals, conditions and guess, and their slopes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from .._base import limits
from .._language.functions import CONDITIONS, Expr, is_call
from .._language.references import INFINITY
from .._language.system import TIME, PointValue, System
from .choices import StateChoices, choices_of, spelled_out
from .differentiation import differentiate
from .graph import is_number
from .lowering import Lowering
from .nodes import Call, Node, Number, Parameter, Stage, TimePower, reachable
from .program import Program

_STEEP = ("exp", "tanh", "erf", "atan", "cosh")  # a narrow pulse is made of these, or of a quotient
_SWITCHING = ("step", "abs", "sign", "sqrt", "pow", "log", "min", "max", *CONDITIONS)


class Slope(NamedTuple):
    """Of an equation by a field, where either it or the operator's coefficient is not 0."""

    equation: int
    field: str
    value: Node
    in_operator: Node


@dataclass(frozen=True)
class BoundaryForm:
    program: Program
    graph: Lowering
    choices: dict[str, StateChoices]
    unknowns: tuple[str, ...]
    orders: dict[str, Node]  # by field: of its derivative, or an unknown's first guess
    held: tuple[PointValue, ...]  # those that the conditions use
    shown: tuple[PointValue, ...]  # the others
    points: dict[str, Node | None]  # by value; None is infinity
    slopes: tuple[Slope, ...]
    conditions: tuple[Node, ...]
    condition_slopes: tuple[Node, ...]  # for each, by the held values and then the unknowns
    guess: dict[str, Node]  # by field
    auxiliary: tuple[Node, ...]
    landmarks: dict[Node, bool]  # where a function of t has a corner, or if True may be steep
    roots: tuple[Node, ...]  # powers of the states that are not real for a negative base


def lower_to_boundary_form(program: Program) -> BoundaryForm:
    system, graph, named = program.system, program.graph.fork(), program.named
    boundary = system.boundary
    assert boundary
    choices, zero = choices_of(system, boundary, program.freedoms), graph.number(0)
    first_guesses: dict[str, Node] = {
        name: graph.node(Parameter, Stage.CONSTANT, (), name)
        if name in system.parameters
        else graph.number(1)
        for name in boundary.unknowns
    }
    guessed = {sympy.Symbol(name): graph.alias(node) for name, node in first_guesses.items()}
    orders = dict.fromkeys(system.states, zero) | first_guesses
    orders |= {one.name: graph.lower(one.order) for one in boundary.derivatives}

    conditions = tuple(graph.lower(line.left - line.value) for line in boundary.conditions)
    used = set(reachable(conditions))
    held = tuple(value for value in boundary.values if named[value.name] in used)
    moving = [*(value.name for value in held), *boundary.unknowns]
    by_value = [_slopes_by(graph, conditions, named[name]) for name in moving]

    slopes = []
    for field in orders:
        for k, value in enumerate(_slopes_by(graph, program.rates, named[field])):
            own = choices[system.states[k]].operator.get(field, sympy.S.Zero)
            if own != 0 or not is_number(value, 0):
                slopes.append(Slope(k, field, value, graph.lower(own.xreplace(guessed))))

    guess = dict.fromkeys(orders, zero) | first_guesses
    for equation in system.equations:
        own = choices[equation.state]
        node = graph.lower(own.guess.xreplace(guessed))
        # For a fractional order, the next whole derivative is near enough to start from.
        for field in (*equation.initial, own.fields[-1]):
            guess[field], node = node, _by_time(graph, node)
    return BoundaryForm(
        program,
        graph,
        choices,
        boundary.unknowns,
        orders,
        held,
        tuple(value for value in boundary.values if value not in held),
        {v.name: None if v.point == INFINITY else graph.lower(v.point) for v in boundary.values},
        tuple(slopes),
        conditions,
        tuple(node for row in zip(*by_value, strict=True) for node in row),
        guess,
        tuple(graph.lower(own.auxiliary.xreplace(guessed)) for own in choices.values()),
        {graph.lower(point): is_steep for point, is_steep in _landmarks(system)},
        tuple(node for node in reachable(program.rates) if is_root(node)),
    )


def is_root(node: Node) -> bool:
    is_power = isinstance(node, Call) and node.function in ("pow", "sqrt")
    return is_power and node.args[0].stage == Stage.STATE


def _slopes_by(graph: Lowering, roots: Sequence[Node], by: Node) -> list[Node]:
    return differentiate(graph, roots, {by: graph.number(1)}).of_roots


def _by_time(graph: Lowering, root: Node) -> Node:
    seeds: dict[Node, Node] = {}
    for node in (node for node in reachable([root]) if isinstance(node, TimePower)):
        lower = graph.difference(power := node.args[0], graph.number(1))
        is_linear = isinstance(lower, Number) and lower.value == 0
        rest = graph.node(TimePower, Stage.TIME, (lower,))
        seeds[node] = power if is_linear else graph.times(power, rest, is_guarded=True)
    return differentiate(graph, [root], seeds).of_roots[0]


def _landmarks(system: System) -> list[tuple[Expr, bool]]:
    """The zeros of the linear functions of t that stand inside a function. The steep come last."""
    components = set(map(sympy.Symbol, system.components))

    def zeros(part: Expr, is_steep: bool | None) -> Iterator[tuple[Expr, bool]]:
        if not part.has(TIME):
            return
        is_linear = not part.free_symbols & components and not (slope := part.diff(TIME)).has(TIME)
        if is_linear and is_steep is not None and slope != 0:
            yield -part.xreplace({TIME: sympy.S.Zero}) / slope, is_steep
        elif is_call(part, "linear", "steps") and part.args[0] == TIME:
            knots = system.scope.tables[part.args[1]].knots[: limits.BOUNDARY_KNOTS]
            yield from ((sympy.Rational(knot), False) for knot in knots)
        elif not is_linear:
            if is_call(part, *_STEEP) or (part.is_Pow and part.exp < 0 and part.base != TIME):
                is_steep = True
            elif is_call(part, *_SWITCHING):
                is_steep = bool(is_steep)
            compares = is_call(part, "min", "max", *CONDITIONS[:4])
            for inner in [part.args[0] - part.args[1]] if compares else part.args:
                yield from zeros(inner, is_steep)

    found = (x for e in system.equations for x in zeros(spelled_out(system, e.rate), None))
    return sorted(found, key=lambda pair: pair[1])
