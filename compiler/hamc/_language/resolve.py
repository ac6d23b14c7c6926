"""Checks that the statements make one model, and gathers them into a `System`."""

from __future__ import annotations

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from .. import _limits
from .._errors import InputError
from .._names import initial_name
from .expressions import Parser, Use, undefined
from .functions import Expr
from .statements import Statement, parse_statements
from .system import Equation, System
from .tokens import Source, statements


def parse_system(source: Source) -> System:
    lines = list(parse_statements(source))
    named = _by_name(source, lines)
    equations = tuple(_equation(source, line, named) for line in lines if line.kind == "equation")
    if not equations:
        raise InputError(f"{source.name}: no equation. Add one, such as `D^alpha y = -y`.")
    _check_initial_values(source, lines, equations)
    for line in lines:
        _check_defined(source, line.order_uses + line.uses, named)

    values = [line for line in named.values() if line.kind != "equation"]
    values.sort(key=lambda line: line.kind == "initial")
    parameters = {line.name: line for line in values if not line.uses}
    definitions = _in_order_of_use(source, {line.name: line for line in values if line.uses})
    invariants = tuple(line for line in lines if line.kind == "invariant")
    system = System(source, equations, parameters, definitions, invariants)
    _check_constants(system)
    return system


def parse_expression(system: System, source: Source) -> Expr:
    """One expression over the model's names, such as an initial guess."""
    lines = list(statements(source))
    if len(lines) != 1:
        raise InputError(f"{source.name} must be one expression, not {source.text[:80]!r}.")
    parser = Parser(source, lines[0])
    value = parser.rest()
    _check_defined(source, parser.uses, {line.name: line for line in system.statements})
    return value


def _by_name(source: Source, lines: list[Statement]) -> dict[str, Statement]:
    named: dict[str, Statement] = {}
    for line in lines:
        if line.kind != "invariant" and (first := named.setdefault(line.name, line)) is not line:
            mixed = {line.kind, first.kind} == {"equation", "definition"}
            raise source.error(
                line.subject,
                f"{line.name!r} is defined twice, first on line {source.line(first.subject)}",
                f"For an initial value, write {line.name}(0) = ..."
                if mixed
                else "Remove or rename one of the two.",
            )
    return named


def _equation(source: Source, line: Statement, named: dict[str, Statement]) -> Equation:
    initial: list[str] = []
    while (name := initial_name(line.name, len(initial))) in named:
        initial.append(name)
    if not initial:
        raise source.error(
            line.subject, f"the initial value {name} is missing", f"Add a line `{name} = ...`."
        )
    if len(initial) > _limits.EQUATION_ORDER:
        raise source.error(
            line.subject,
            f"an equation's order is past the limit of {_limits.EQUATION_ORDER}",
            "Write it as several equations of lower order.",
        )
    return Equation(line.name, line.order, line.value, tuple(initial), line)


def _check_initial_values(
    source: Source, lines: list[Statement], equations: tuple[Equation, ...]
) -> None:
    given = {equation.state: equation.initial for equation in equations}
    for line in lines:
        state = line.subject.text
        if line.kind == "initial" and state not in given:
            raise source.error(
                line.subject,
                f"{state!r} has an initial value but no equation",
                f"Add `D^alpha {state} = ...`, or check the name.",
            )
        if line.kind == "initial" and line.name not in given[state]:
            missing = initial_name(state, len(given[state]))
            raise source.error(
                line.subject, f"{missing} is missing", f"Add a line `{missing} = ...`."
            )


def _check_defined(source: Source, uses: Iterable[Use], named: dict[str, Statement]) -> None:
    for use in uses:
        if use.name != "t" and use.name not in named:
            raise undefined(source, use, [*named, "t"])


def _in_order_of_use(source: Source, lines: dict[str, Statement]) -> dict[str, Statement]:
    graph = {name: [u.name for u in line.uses if u.name in lines] for name, line in lines.items()}
    try:
        return {name: lines[name] for name in TopologicalSorter(graph).static_order()}
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise source.error(
            lines[cycle[0]].subject,
            f"circular definition: {' -> '.join(cycle[:12])}",
            "Give one of these a value that does not use the others.",
        ) from None


def _check_constants(system: System) -> None:
    """Orders and initial values are constants, and `name(t)` is not."""
    varying = {"t", *system.states}
    for name, line in system.definitions.items():
        if line.kind == "definition" and any(use.name in varying for use in line.uses):
            varying.add(name)
    for line in system.statements:
        is_initial = line.kind == "initial"
        for use in line.uses if is_initial else line.order_uses:
            if use.name in varying:
                what = "an initial value" if is_initial else "an order"
                fix = f"Write {use.name}(0) for its value at the start."
                raise system.source.error(
                    use.at,
                    f"{what} must be constant, but {use.name} changes with time",
                    fix if use.name in system.states else "Use numbers and parameters.",
                )
        for use in line.uses:
            if use.timed and use.name not in varying:
                raise system.source.error(
                    use.at,
                    f"{use.name} is a constant, not a function of t",
                    f"Write {use.name} alone, or {use.name}*t for the product.",
                )
