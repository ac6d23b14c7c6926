"""Reads a boundary-value problem: its conditions, its unknowns, and its choices for HAM.

A value at a point is the inert call `at(state, depth, point)`. It stands for a symbol, as a
derivative does, and the later stages take both as states.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from .._base import limits
from .._base.errors import InputError
from .controls import read_goal
from .cursor import Scope
from .equations import Equation, derivatives_in, sizer
from .expressions import Parser
from .functions import Expr, call, calls_in, is_call
from .points import states_at_points, with_variable
from .printing import to_text
from .references import INFINITY, read_target
from .resolve import by_name, check_defined, following, in_order_of_use, parse_system
from .statements import Statement, bindings, read_statements
from .survey import Line, survey
from .system import BoundaryValues, LowerDerivative, PointValue, System
from .tokens import Source, ended, split

Size = Callable[[Expr], float]

_FREEDOMS = ("guess", "operator", "auxiliary")
_STRANGERS = ("history", "origin", "control", "cost", "limit")
_ALONE = "in a boundary-value problem"


def parse_model(source: Source) -> System:
    """A text is read as an initial-value problem if it is one."""
    source = with_variable(source)
    try:
        return parse_system(source)
    except InputError:
        if (states := states_at_points(source)) is None:
            raise
    return _read_problem(source, states)


def _read_problem(source: Source, states: set[str]) -> System:
    """`states` has the names that the text gives values at points."""
    written, scope = survey(source, states)
    for stray in (line for line in written if line.form in _STRANGERS):
        raise source.error(stray.left[0], f"this line has no meaning {_ALONE}", "Remove it.")
    read = read_statements(source, scope, [line for line in written if line.right])
    unknowns = _unknowns(source, scope, written)
    lines, conditions, balances = _sorted_out(read, unknowns)
    named = by_name(source, lines)
    scope.compared.update(line.name for line in lines if line.kind == "initial")  # in the guess
    is_fixed = {symbol.name for symbol in scope.sizes}.__contains__
    parameters = {n: line for n, line in named.items() if not line.uses and not is_fixed(n)}
    formulas = {name: line for name, line in named.items() if name not in parameters}
    needs = {name: [use.name for use in line.uses] for name, line in formulas.items()}
    formulas = in_order_of_use(source, formulas, needs)

    def spelled_out(line: Statement) -> Expr:
        """Its two sides, with the named expressions that they use."""
        wanted = {use.name for use in line.uses}
        parts = [line.left, line.value]
        for name in reversed(formulas):
            if name in wanted:
                wanted.update(needs[name])
                parts.append(formulas[name].value)
        return sympy.Tuple(*parts)

    conditions += [line for line in balances if not derivatives_in(spelled_out(line))]
    balances = [line for line in balances if line not in conditions]
    size = sizer(scope, named)
    equations = _equations(source, balances, list(map(spelled_out, balances)), size)
    known = named | {e.state: e.statement for e in equations} | dict.fromkeys(unknowns, read[0])
    for line in read:
        check_defined(source, line.uses, known)
    meanings, derivatives = _derivatives(source, equations, read, size)
    values = _point_values(source, equations, read)
    meanings |= {found: sympy.Symbol(value.name) for found, value in values.items()}
    conditions.sort(key=lambda line: line.place)
    held = (found for line in conditions for found in _values_in(spelled_out(line)))
    points = sorted({found.args[2] for found in held}, key=lambda x: (_place(x, size), str(x)))
    boundary = BoundaryValues(
        tuple(conditions),
        unknowns,
        derivatives,
        tuple(values.values()),
        tuple(points),
        {},
        _place(points[-1], size) if points else math.nan,
    )
    system = System(
        source,
        equations,
        parameters,
        formulas,
        (),
        {},
        (),
        (),
        meanings,
        scope,
        tuple(written),
        read_goal(source, scope, []),
        boundary,
    )
    _check(system, boundary, spelled_out, size)
    scope.start = Fraction(size(points[0]))
    return replace(system, boundary=boundary._replace(freedoms=_freedoms(system, known)))


def _unknowns(source: Source, scope: Scope, lines: Iterable[Line]) -> tuple[str, ...]:
    found = []
    for line in (line for line in lines if line.form == "unknown"):
        for part in split(line.left[1:], ","):
            if [token.kind for token in part] != ["name"] or part[0].text in ("t", *scope.states):
                fix = "Write `unknown load`, and its first guess on another line: `load = 10`."
                raise source.error(line.left[0], "an unknown must be a parameter's name", fix)
            found.append(part[0].text)
    return tuple(dict.fromkeys(found))


def _values_in(expression: Expr) -> list[Expr]:
    return sorted(calls_in(expression, "at"), key=str)


def _place(point: Expr, size: Size) -> float:
    return math.inf if point == INFINITY else size(point)


def _sorted_out(
    read: Sequence[Statement], unknowns: Sequence[str]
) -> tuple[list[Statement], list[Statement], list[Statement]]:
    """The definitions, the lines that look like conditions, and the other equalities.

    The number in `y(1) = 2` is a parameter of that name, as an initial value is.
    """
    lines, conditions, balances = [], [], []
    states = {x.args[0].name for line in read for x in derivatives_in(line.left, line.value)}
    for line in read:
        if line.name in states or (line.name in unknowns and line.uses):
            balances.append(replace(line, left=sympy.Symbol(line.name)))
        elif line.kind == "definition":
            lines.append(line)
        elif is_call(line.left, "at") and not line.value.free_symbols:
            name = to_text(line.left)
            lines.append(replace(line, kind="initial", name=name, uses=()))
            conditions.append(replace(line, value=sympy.Symbol(name)))
        else:
            balances.append(line)
    return lines, conditions, balances


def _equations(
    source: Source, lines: list[Statement], contents: list[Expr], size: Size
) -> tuple[Equation, ...]:
    """Each takes a state whose highest derivative it has, and the first written if it may."""
    orders: dict[str, Expr] = {}
    for found in derivatives_in(*contents):
        state, order = found.args[0].name, found.args[1]
        if state not in orders or size(order) > size(orders[state]):
            orders[state] = order
    options = []
    for line, content in zip(lines, contents, strict=True):
        tops = [x.args[0].name for x in derivatives_in(content)]
        tops = [s for s in tops if content.has(call("D", sympy.Symbol(s), orders[s]))]
        places = {use.name: k for k, use in reversed(list(enumerate(line.uses)))}
        options.append(sorted(dict.fromkeys(tops), key=lambda s: places.get(s, math.inf)))
    owners: dict[str, int] = {}

    def assign(k: int, tried: set[str]) -> bool:
        for state in sorted(options[k], key=owners.__contains__):
            if state not in tried and (
                state not in owners or assign(owners[state], tried | {state})
            ):
                owners[state] = k
                return True
        return False

    if len(orders) > limits.BOUNDARY_STATES:
        problem = f"more than the limit of {limits.BOUNDARY_STATES} states {_ALONE}"
        raise source.error(lines[0].subject, problem, "Split the model.")
    for k, line in enumerate(lines):
        _check_derivatives(source, line, contents[k])
        if not assign(k, set()):
            raise source.error(
                line.line.left[0],
                "this equation has no highest derivative of a state for itself",
                "Give one equation for each state. If this one is algebraic in the highest "
                "derivatives, solve it for one name, as `name = ...`.",
            )
    for state in orders.keys() - owners.keys():
        at = next((u.at for line in lines for u in line.uses if u.name == state), lines[0].subject)
        raise source.error(
            at,
            f"{state} has a derivative, but no equation of its own",
            "Add one. The derivative of a named expression must be written out.",
        )
    equations = []
    for state, k in sorted(owners.items(), key=lambda pair: pair[1]):
        line, order = lines[k], orders[state]
        if not 0 < size(order) <= limits.EQUATION_ORDER:
            fix = f"An order must be a constant above 0, and at most {limits.EQUATION_ORDER}."
            raise source.error(line.subject, f"the order of {state} is {to_text(order)}", fix)
        lower = tuple(state + "'" * depth for depth in range(math.ceil(size(order))))
        statement = replace(line, kind="equation", name=state)
        equations.append(Equation(state, order, line.left - line.value, lower, statement))
    return tuple(equations)


def _check_derivatives(source: Source, line: Statement, content: Expr) -> None:
    if any(found.name != "D" or len(found.args) > 2 for found in derivatives_in(content)):
        problem = f"only Caputo's derivative can stand {_ALONE}"
        raise source.error(line.subject, problem, "Write D^a, or primes.")
    if _values_in(content):
        raise source.error(
            line.subject,
            "an equation cannot use a value at a point",
            "Give the value a name, with `unknown a` and a condition such as `y(0) = a`.",
        )


def _derivatives(
    source: Source, equations: Sequence[Equation], lines: Sequence[Statement], size: Size
) -> tuple[dict[Expr, Expr], tuple[LowerDerivative, ...]]:
    """Every whole one up to each state's order, and those others that the text has."""
    orders = {e.state: [*map(sympy.Integer, range(1, len(e.initial))), e.order] for e in equations}
    for line in lines:
        for found in derivatives_in(line.left, line.value):
            state, order = found.args[0].name, found.args[1]
            if state not in orders or not 0 < size(order) <= size(orders[state][-1]):
                problem = f"the equations do not give {to_text(found)}"
                fix = "Use a state's derivatives up to the order of its equation."
                raise source.error(line.subject, problem, fix)
            if order not in orders[state]:
                orders[state].insert(-1, order)
    listed = tuple(
        LowerDerivative(s + "'" * int(c) if c.is_Integer else f"D^({to_text(c)}) {s}", s, c)
        for s in orders
        for c in orders[s]
    )
    meanings = {call("D", sympy.Symbol(d.state), d.order): sympy.Symbol(d.name) for d in listed}
    return meanings, listed


def _point_values(
    source: Source, equations: Sequence[Equation], lines: Sequence[Statement]
) -> dict[Expr, PointValue]:
    counts = {e.state: len(e.initial) + e.order.is_Integer for e in equations}
    values = {}
    for line in lines:
        for found in _values_in(sympy.Tuple(line.left, line.value)):
            state, depth, point = found.args
            if depth >= counts.get(state.name, 0):
                fix = "Use a state, or its derivatives up to the order of its equation."
                raise source.error(line.subject, f"the equations do not give {to_text(found)}", fix)
            of = state.name + "'" * depth
            values[found] = PointValue(f"{of} at {to_text(point)}".replace("∞", "inf"), of, point)
    return values


def _check(
    system: System, boundary: BoundaryValues, spelled_out: Callable[[Statement], Expr], size: Size
) -> None:
    source, variable = system.source, system.source.variable
    moving = following(system, ["t", *system.states, *boundary.unknowns], ["definition"])
    lower = {name for equation in system.equations for name in equation.initial}
    for line in (*system.statements, *boundary.conditions):
        if calls_in(spelled_out(line), "delayed"):
            raise source.error(line.subject, f"a delay cannot stand {_ALONE}", "Remove it.")
        for use in (use for use in line.uses if use.role and use.name in moving):
            fix = f"For a free end L, rescale {variable} by L, so that the end is at 1."
            fix = fix if use.name in boundary.unknowns else "Use numbers and parameters."
            raise source.error(use.at, f"{use.role} must be a known constant", fix)
    for line in boundary.conditions:
        content = spelled_out(line)
        values = _values_in(content)
        rest = content.xreplace(dict.fromkeys(values, sympy.Dummy())).free_symbols
        if not values or {symbol.name for symbol in rest} & {"t", *system.states}:
            raise source.error(
                line.subject,
                "this is neither a differential equation nor a condition",
                "A condition is an equation between values at points, such as y'(1) = 2*y(1).",
            )
        for found in (x for x in values if x.args[0].name + "'" * x.args[1] not in lower):
            problem = f"a condition cannot use {to_text(found)}, the highest derivative"
            raise source.error(line.subject, problem, "Replace it by means of its equation.")
    places = [_place(point, size) for point in boundary.points]
    if len(set(places)) < 2 or not math.isfinite(places[0]) or any(map(math.isnan, places)):
        raise InputError(
            f"{source.name}: a boundary-value problem needs conditions at two or more points, each "
            "a real number or inf. With initial values alone, give --guess, --operator and "
            "--auxiliary as options, and find a parameter with `fit`."
        )
    counts = [f"{len(e.initial)} for {e.state}" for e in system.equations]
    counts += [f"1 for the unknown {name}" for name in boundary.unknowns]
    if (needed := len(lower) + len(boundary.unknowns)) != (given := len(boundary.conditions)):
        raise source.error(
            boundary.conditions[-1].subject,
            f"these boundary values give {given} conditions, but the problem needs {needed}: "
            + ", ".join(counts[:12]),
            "Add the missing ones."
            if given < needed
            else "Remove one, or name a parameter that is to be found: `unknown load`. A jump at "
            f"a given time is an event: `when {variable} >= 30: ...`.",
        )
    if places[-1] == math.inf and any(size(d.order) % 1 for d in boundary.derivatives):
        problem = "fractional orders need a finite interval"
        raise source.error(system.equations[0].statement.subject, problem, "Put a number for inf.")
    used = {use.name for line in (*system.statements, *boundary.conditions) for use in line.uses}
    for name in (name for name in boundary.unknowns if name not in used):
        raise InputError(f"{source.name}: nothing uses the unknown {name}. Check its spelling.")


def _freedoms(system: System, known: Mapping[str, Statement]) -> dict[tuple[str, str], Expr]:
    found = {}
    for line in (line for line in system.lines if line.form in _FREEDOMS):
        for state, value in _read_freedom(system, line, known):
            if (line.form, state) in found:
                problem = f"{state} has more than one {line.form}"
                raise system.source.error(line.left[0], problem, "Remove one.")
            found[line.form, state] = value
    return {(str(kind), state): value for (kind, state), value in found.items()}


def _read_freedom(
    system: System, line: Line, known: Mapping[str, Statement]
) -> Iterator[tuple[str, Expr]]:
    source, scope, sides = system.source, system.scope, split(line.left[1:], "=")
    if len(sides) != 2 or not all(sides):
        fix = f"Write `{line.form} {system.states[0]} = ...`."
        raise source.error(line.left[0], f"cannot read this {line.form}", fix)
    for bound in bindings(source, scope, sides[0]):
        left, right = (Parser(source, ended(side), scope, bound) for side in sides)
        state, primes = read_target(left, left.take())
        if primes or left.peek().kind != "end" or state.text not in system.states:
            fix = f"The states are {', '.join(system.states)}."
            raise source.error(state, f"the {line.form} must be that of a state", fix)
        value = right.rest()
        check_defined(source, right.uses, known)
        yield state.text, value
