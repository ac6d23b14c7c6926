"""Checks that the statements make one model, and gathers them into a `System`."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy

from .._base import limits
from .._base.errors import InputError
from .._base.names import initial_name
from .controls import check_goal, read_goal, with_values
from .cursor import Requirement, Scope, Use
from .equations import Equation, defined_twice, derivatives_in, find_equations
from .events import EventStatement, Schedule, read_events
from .expressions import Parser
from .functions import Expr, call, calls_in
from .printing import to_text
from .references import out_of_scope, undefined
from .statements import Statement, read_statements
from .survey import Line, survey
from .system import LowerDerivative, System
from .tokens import BOUNDARY_WORDS, Source, statements
from .unused import note_arrays, note_events, note_histories, without_labels


def parse_system(source: Source) -> System:
    system = _read_system(source)
    if inputs := without_labels(system):
        notes = system.scope.notes
        system = _read_system(replace(source, inputs={**source.inputs, **inputs}))
        system.scope.notes.update(notes)
    note_arrays(system)
    return system


def _read_system(source: Source) -> System:
    written, scope = survey(source)
    for stray in (line for line in written if line.form in BOUNDARY_WORDS):
        problem = f"`{stray.form}` belongs to a boundary-value problem, which can have no events"
        raise source.error(stray.left[0], problem, "Remove this line, or the events.")
    plain = [line for line in written if line.right]
    goal = read_goal(source, scope, written)
    goal, lines = with_values(goal, scope, read_statements(source, scope, plain))
    equations, lines = find_equations(source, scope, lines)
    if not equations:
        for use in (use for line in lines for use in line.uses if use.name not in scope.defined):
            if refusal := out_of_scope(source, use, scope.defined):
                raise refusal
        raise InputError(f"{source.name}: no equation. Add one, such as `D^alpha y = -y`.")
    events = tuple(_events(source, scope, written))
    lines = sorted(
        [*lines, *(equation.statement for equation in equations)], key=lambda line: line.place
    )
    named = by_name(source, [line for line in lines if line.kind not in ("invariant", "history")])
    histories = by_name(source, [line for line in lines if line.kind == "history"])
    _check_initial_values(source, scope, lines, equations)
    for uses in (*(line.uses for line in lines), *(event.uses for event in events)):
        check_defined(source, uses, named)

    derivatives = _Derivatives(source, scope, equations)
    for line in goal.statements:
        check_defined(source, line.uses, named)
        derivatives.meet([line.value], line.uses)
    values = [line for line in named.values() if line.kind != "equation"]
    values.sort(key=lambda line: line.kind == "initial")
    is_fixed = {symbol.name for symbol in scope.sizes}.__contains__
    parameters = {line.name: line for line in values if not line.uses and not is_fixed(line.name)}
    formulas = {line.name: line for line in values if line.name not in parameters}
    needs = {name: derivatives.meet([line.value], line.uses) for name, line in formulas.items()}
    rates = {
        equation.state: derivatives.meet([equation.rate], equation.statement.uses)
        for equation in equations
    }
    for line in lines:
        if line.kind in ("invariant", "history"):
            derivatives.meet([line.value], line.uses)
    for event in events:
        triggers = () if isinstance(event.trigger, Schedule) else (event.trigger,)
        derivatives.meet([*triggers, *(one.value for one in event.assignments)], event.uses)
    for name, equation in derivatives.rates.items():
        formulas[name] = replace(equation.statement, kind="rate", name=name, value=equation.rate)
        needs[name] = rates[equation.state]
    system = System(
        source,
        equations,
        parameters,
        in_order_of_use(source, formulas, needs),
        tuple(line for line in lines if line.kind == "invariant"),
        histories,
        events,
        tuple(derivatives.lower.values()),
        derivatives.meanings,
        scope,
        tuple(written),
        goal,
    )
    _check_constants(system)
    _check_events(system)
    note_histories(system, _check_delays(system))
    targets = (one.name for event in events for one in event.assignments)
    note_events(system, following(system, ["t", *system.states, *targets], ["definition"]))
    return system


def parse_expression(system: System, source: Source) -> Expr:
    """One expression over the model's names, such as an initial guess."""
    lines = list(statements(source := replace(source, variable=system.source.variable)))
    if len(lines) != 1:
        raise InputError(f"{source.name} must be one expression, not {source.text[:80]!r}.")
    parser = Parser(source, lines[0], replace(system.scope, memo={}, requirements=[], notes={}), {})
    value = parser.rest()
    known = [line.name for line in system.statements]
    check_defined(
        source, parser.uses, [*known, *(system.boundary.unknowns if system.boundary else ())]
    )
    if not system.derivatives.keys() >= set(derivatives_in(value)):
        raise InputError(f"{source.name} has a derivative that the model does not use.")
    return value


def _events(source: Source, scope: Scope, lines: Sequence[Line]) -> Iterator[EventStatement]:
    each = (
        (line, event)
        for line in lines
        if line.form == "event"
        for event in read_events(source, scope, line)
    )
    for count, (line, event) in enumerate(each):
        if count == limits.EVENTS:
            raise source.error(
                line.left[0],
                f"more than the limit of {limits.EVENTS:,} events",
                "Use `every`, or a table.",
            )
        yield event


class _Derivatives:
    """Gives a meaning to each derivative that is used as a value."""

    def __init__(self, source: Source, scope: Scope, equations: Sequence[Equation]) -> None:
        self._source, self._scope = source, scope
        self._equations = {equation.state: equation for equation in equations}
        self.meanings: dict[Expr, Expr] = {}
        self.lower: dict[str, LowerDerivative] = {}
        self.rates: dict[str, Equation] = {}  # the highest derivatives that others use
        for equation in equations:
            if equation.operator != "D":
                self._require(
                    call("<=", equation.order, sympy.S.One),
                    equation,
                    f"the order of {equation.operator} must be at most 1",
                )
            if equation.fractal is not None:
                self._require(
                    call(">", equation.order + equation.fractal, sympy.S.One),
                    equation,
                    "the order and the fractal order must sum to more than 1",
                )
                self._require(
                    call(">", equation.fractal, sympy.S.Zero),
                    equation,
                    "the fractal order must be above 0",
                )

    def meet(self, values: Iterable[Expr], uses: Sequence[Use]) -> list[str]:
        """The names that the values need first: those that they use, and the rates among them."""
        needs = [use.name for use in uses]
        for found in derivatives_in(*values):
            if found not in self.meanings:
                at = next(use for use in uses if use.name == found.args[0].name)
                self.meanings[found] = self._meaning(found, at)
            needs += [symbol.name for symbol in self.meanings[found].free_symbols]
        return needs

    def _meaning(self, found: Expr, use: Use) -> Expr:
        state, order = use.name, found.args[1]
        if (equation := self._equations.get(state)) is None:
            raise self._source.error(
                use.at,
                f"{state} is no state, so it has no derivative",
                f"Give it an equation and an initial value, or add `{state}' = ...`.",
            )
        is_whole = order.is_Integer and found.name == "D" and 0 <= order <= limits.EQUATION_ORDER
        name = state + "'" * int(order) if is_whole else f"{found.name}^({to_text(order)}) {state}"
        if found == equation.derivative and equation.fractal is None:
            self.rates[name] = equation
            return sympy.Symbol(name)
        if (
            len(found.args) > 2
            or equation.fractal is not None
            or {found.name, equation.operator} != {"D"}
        ):
            raise self._source.error(
                use.at,
                "only Caputo's derivatives of a state can be mixed",
                f"Give {state} one derivative, or use D^a for all of them.",
            )
        is_lower = call("and", call(">=", order, sympy.S.Zero), call("<", order, equation.order))
        problem = f"the order of {name} must be from 0 to below that of {state}'s equation"
        self._scope.requirements.append(Requirement(is_lower, use.at, problem))
        if is_whole and order < len(equation.initial):
            return sympy.Symbol(name)
        self.lower[name] = LowerDerivative(name, state, order)
        meaning = sympy.Symbol(name)
        for depth in range(0 if order.is_Number else len(equation.initial)):
            meaning = call(
                "if", call("==", order, sympy.S(depth)), sympy.Symbol(state + "'" * depth), meaning
            )
        return meaning

    def _require(self, condition: Expr, equation: Equation, text: str) -> None:
        self._scope.requirements.append(Requirement(condition, equation.statement.subject, text))


def by_name(source: Source, lines: list[Statement]) -> dict[str, Statement]:
    named: dict[str, Statement] = {}
    for line in lines:
        if (first := named.setdefault(line.name, line)) is not line:
            raise defined_twice(source, line, first)
    return named


def _check_initial_values(
    source: Source, scope: Scope, lines: list[Statement], equations: tuple[Equation, ...]
) -> None:
    given = {equation.state: equation.initial for equation in equations}
    for line in lines:
        state = line.subject.text
        if line.kind in ("initial", "history") and state not in given:
            what = "an initial value" if line.kind == "initial" else "a history"
            raise source.error(
                line.subject,
                f"{state!r} has {what} but no equation",
                f"Add `D^alpha {state} = ...`, or check the name.",
            )
        is_deep = line.kind == "history" and line.name.count("'") >= len(given[state])
        if is_deep or (line.kind == "initial" and line.name not in given[state]):
            missing = initial_name(state, len(given[state]), float(scope.start))
            raise source.error(
                line.subject, f"{missing} is missing", f"Add a line `{missing} = ...`."
            )


def check_defined(source: Source, uses: Iterable[Use], named: Collection[str]) -> None:
    for use in uses:
        if use.name != "t" and use.name not in named:
            raise undefined(source, use, [*named, "t"])


def in_order_of_use(
    source: Source, lines: dict[str, Statement], needs: Mapping[str, list[str]]
) -> dict[str, Statement]:
    graph = {name: [need for need in needs[name] if need in lines] for name in lines}
    try:
        return {name: lines[name] for name in TopologicalSorter(graph).static_order()}
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise source.error(
            lines[cycle[0]].subject,
            f"circular definition: {' -> '.join(cycle[:12])}",
            "Give one of these a value that does not use the others.",
        ) from None


def following(system: System, names: Iterable[str], kinds: Container[str]) -> set[str]:
    """These names, and the definitions of these kinds that depend on them."""
    found = set(names)
    for name, line in system.definitions.items():
        if line.kind in kinds and any(use.name in found for use in line.uses):
            found.add(name)
    return found


def _check_constants(system: System) -> None:
    """Orders, delays and initial values are constant, histories have no states, and x(t) varies."""
    moving = following(system, system.states, ["definition"])
    controls = (one.name for one in system.goal.controls)
    varying = following(system, ["t", *moving, *controls], ["definition"])
    check_goal(system.source, system.goal, varying)
    targets = [one.name for event in system.events for one in event.assignments]
    changed = following(system, targets, ["definition"]) - varying
    for owner in system.owners:
        kind = owner.kind if isinstance(owner, Statement) else "event"
        for use in owner.uses:
            role = use.role or {"initial": "an initial value"}.get(kind, "")
            if role and (use.name in varying or (use.role and use.name in changed)):
                start = initial_name(use.name, 0, system.start)
                fix = f"Write {start} for its value at the start."
                raise system.source.error(
                    use.at,
                    f"{role} must be constant, but {use.name} changes with time",
                    fix if use.name in system.states else "Use numbers and parameters.",
                )
            if kind == "history" and (use.name in moving or use.name in changed):
                raise system.source.error(
                    use.at,
                    f"a history cannot use {use.name}",
                    "Use t, initial values, and parameters that no event sets.",
                )
            if use.timed and use.name not in varying and use.name not in changed:
                raise system.source.error(
                    use.at,
                    f"{use.name} is a constant, not a function of t",
                    f"Write {use.name} alone, or {use.name}*(...) for a product.",
                )


def _check_events(system: System) -> None:
    settable = {*system.components} | {
        name for name, line in system.parameters.items() if line.kind != "initial"
    }
    for one in (one for event in system.events for one in event.assignments):
        if one.name not in settable:
            raise system.source.error(
                one.at,
                f"an event sets states and parameters, and {one.name} is neither",
                f"Make {one.name} a parameter, or a state with the rate 0.",
            )
    targets = {one.name for event in system.events for one in event.assignments}
    changed = following(system, targets & system.parameters.keys(), ["definition", "initial"])
    for owner in system.owners if changed else ():
        for use in owner.uses if getattr(owner, "kind", "") != "initial" else ():
            if use.name in changed and use.name.endswith(")"):
                raise system.source.error(
                    use.at,
                    f"{use.name} is made from a parameter that an event sets",
                    "Give the initial value a parameter of its own.",
                )


def _check_delays(system: System) -> set[str]:
    """The delayed names. The solver keeps the past of states and whole lower derivatives alone."""
    whole = set(map(sympy.Symbol, system.components)) - {
        sympy.Symbol(d.name) for d in system.lower_derivatives
    }

    def is_unkept(value: Expr) -> bool:
        return any(system.derivatives[found] not in whole for found in derivatives_in(value))

    owners = [
        (line.uses, [line.value])
        for line in system.statements
        if any(use.timed for use in line.uses)
    ]
    owners += [
        (
            e.uses,
            [
                sympy.Tuple(e.trigger) if not isinstance(e.trigger, Schedule) else sympy.S.One,
                *(one.value for one in e.assignments),
            ],
        )
        for e in system.events
    ]
    owners += [(e.statement.uses, [e.statement.left]) for e in system.equations]
    delayed = [
        (uses, part.args[0])
        for uses, values in owners
        for value in values
        for part in calls_in(value, "delayed")
    ]
    if not delayed:
        return set()
    unkept = {
        one.name for event in system.events for one in event.assignments
    } & system.parameters.keys()
    unkept |= {name for name, line in system.definitions.items() if is_unkept(line.value)}
    unkept = following(system, unkept, ["definition"])
    for uses, value in delayed:
        names = {symbol.name for symbol in value.free_symbols}
        if is_unkept(value) or names & unkept:
            raise system.source.error(
                next(use.at for use in uses if use.name in names),
                "a derivative, or a parameter that an event sets, cannot be delayed",
                "Write it in terms of states. A parameter can be a state with the rate 0.",
            )
    return {symbol.name for _, value in delayed for symbol in value.free_symbols}
