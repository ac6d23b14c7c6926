"""Finds which state each equation is for, and solves it for that state's highest derivative."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import sympy
from sympy.core.function import AppliedUndef

from .._base import limits
from .._base.names import initial_name
from .cursor import NOISE, Scope
from .functions import Expr, activate, calls_in, is_call
from .references import OPERATORS
from .statements import Statement
from .survey import too_many_states
from .tokens import Source, Token


@dataclass(frozen=True)
class Equation:
    """OPERATOR^order state = rate. Lower derivatives in the rate are calls D(state, order)."""

    state: str
    order: Expr
    rate: Expr
    initial: tuple[str, ...]  # the names of u(0), u'(0), ...: parameters or definitions
    statement: Statement
    operator: str = "D"
    fractal: Expr | None = None  # tau, for which the rate has a further factor tau t^(tau - 1)

    @property
    def derivative(self) -> Expr:
        fractal = () if self.fractal is None else (self.fractal,)
        return sympy.Function(self.operator)(sympy.Symbol(self.state), self.order, *fractal)


def derivatives_in(*expressions: Expr) -> list[Expr]:
    parts = (part for part in expressions if not part.is_Atom)
    return sorted({found for part in parts for found in calls_in(part, *OPERATORS)}, key=str)


def find_equations(
    source: Source, scope: Scope, lines: Sequence[Statement]
) -> tuple[tuple[Equation, ...], list[Statement]]:
    """The equations, and the other statements."""
    values = {line.name: line for line in lines if line.kind in ("definition", "initial")}
    size = sizer(scope, values)
    subjects: dict[int, Expr] = {}
    waiting: dict[int, list[Expr]] = {}
    for n, line in enumerate(lines):
        is_state = (
            line.kind == "definition" and initial_name(line.name, 0, float(scope.start)) in values
        )
        if line.kind in ("equation", "zero") or is_state:
            if is_call(line.left, *OPERATORS):
                subjects[n] = line.left.args[0]
            elif found := derivatives_in(line.left) + derivatives_in(line.value):
                waiting[n] = list(dict.fromkeys(derivative.args[0] for derivative in found))
            elif line.kind == "equation":
                raise _no_derivative(source, line)
    # An equation with a choice of states takes the first that no other needs. `0 = ...` and
    # `x = ...` come last, since they need be no equations.
    while waiting:
        free = {
            n: [s for s in states if s not in subjects.values()] for n, states in waiting.items()
        }
        n = min(
            free,
            key=lambda n: (
                lines[n].kind != "equation",
                len(free[n]) != 1,
                -_top(lines[n], free[n], size),
            ),
        )
        if free[n] or lines[n].kind == "equation":
            subjects[n] = max(
                free[n] or waiting[n], key=lambda state: _top(lines[n], [state], size)
            )
        del waiting[n]

    equations: dict[str, Equation] = {}
    for n in sorted(subjects):
        equation = _solved(source, scope, lines[n], subjects[n], values, size)
        if equation.state in equations:
            raise defined_twice(source, equation.statement, equations[equation.state].statement)
        equations[equation.state] = equation
        if len(equations) > limits.STATES:
            raise too_many_states(source, equation.statement.subject)
    others = [line for n, line in enumerate(lines) if n not in subjects]
    others = [replace(line, kind="invariant") if line.kind == "zero" else line for line in others]
    return tuple(equations.values()), others


def defined_twice(source: Source, line: Statement, first: Statement) -> Exception:
    if line.line is first.line and line.kind == "equation":
        fix = "An index on the right is not on the left. Sum over it, as in sum(j, C[i,j]*I[j])."
    elif {line.kind, first.kind} != {"equation", "definition"}:
        fix = "Remove or rename one of the two."
        if line.name in ("rho", "pi", "phi", "theta", "epsilon"):
            fix += " Two forms of one Greek letter are one name: write varrho for ϱ, and so on."
    else:
        fix = f"For an initial value, write {line.name}(0) = ..."
    problem = f"{line.name!r} is defined twice, first on line {source.line(first.subject)}"
    return source.error(line.subject, problem, fix)


def sizer(scope: Scope, values: dict[str, Statement]) -> Callable[[Expr], float]:
    """An order's value at the defaults; NaN if it has none, which a later check reports."""

    @cache
    def size(order: Expr, depth: int = 0) -> float:
        scope.compared.update(name.name for name in order.free_symbols)
        with suppress(KeyError, TypeError, ValueError, OverflowError, AttributeError):
            known = {
                name: sympy.Float(size(values[name.name].value, depth + 1))
                for name in order.free_symbols
                if depth < limits.NESTING
            }
            return float(activate(order.xreplace(known)))
        return math.nan

    return size


def _top(line: Statement, states: list[Expr], size: Callable[[Expr], float]) -> float:
    found = derivatives_in(line.left, line.value)
    return max((size(one.args[1]) for one in found if one.args[0] in states), default=0)


def _solved(
    source: Source,
    scope: Scope,
    line: Statement,
    state: Expr,
    values: dict[str, Statement],
    size: Callable[[Expr], float],
) -> Equation:
    left = sympy.Symbol(line.name) if line.kind == "definition" else line.left
    in_value = derivatives_in(line.value)
    own = [one for one in derivatives_in(left) + in_value if one.args[0] == state]
    top = max(own, key=lambda one: size(one.args[1])) if len(own) > 1 else own[0]
    subject = next(use.at for use in line.uses if use.name == state.name)
    rate = line.value
    if left != top or top in in_value:
        rate = _isolated(source, subject, left - line.value, top)
    initial = _initial_names(source, scope, subject, values)
    statement = replace(line, kind="equation", subject=subject, name=state.name, left=left)
    return Equation(state.name, top.args[1], rate, initial, statement, top.name, *top.args[2:])


def _isolated(source: Source, at: Token, balance: Expr, top: Expr) -> Expr:
    unknown, hidden = sympy.Dummy(), {}
    for found in balance.atoms(AppliedUndef) - {top}:
        hidden[found] = sympy.Dummy()
    plain = balance.xreplace(hidden | {top: unknown})
    factor = plain.diff(unknown)
    if factor == 0 or factor.has(unknown) or any(found.has(top) for found in hidden):
        is_neutral = any(found.name == "delayed" and found.has(top) for found in hidden)
        raise source.error(
            at,
            "hamc does not solve neutral equations, in which the highest derivative is delayed"
            if is_neutral
            else f"the highest derivative of {at.text} must appear linearly",
            "Solve the equation for it.",
        )
    rate = -plain.xreplace({unknown: sympy.S.Zero}) / factor
    return rate.xreplace({dummy: found for found, dummy in hidden.items()})


def _initial_names(
    source: Source, scope: Scope, subject: Token, values: dict[str, Statement]
) -> tuple[str, ...]:
    initial: list[str] = []
    while (name := initial_name(subject.text, len(initial), float(scope.start))) in values:
        initial.append(name)
    if not initial:
        if subject.text in values:
            at = values[subject.text].subject
            raise source.error(
                at, f"{at.text} is a state", f"For its initial value, write {name} = ..."
            )
        raise source.error(
            subject, f"the initial value {name} is missing", f"Add a line `{name} = ...`."
        )
    if len(initial) > limits.EQUATION_ORDER:
        raise source.error(
            subject,
            f"an equation's order is past the limit of {limits.EQUATION_ORDER}",
            "Write it as several equations of lower order.",
        )
    return tuple(initial)


def _no_derivative(source: Source, line: Statement) -> Exception:
    if any(use.name in ("dt", "dW") for use in line.uses):
        return source.error(line.subject, *NOISE)
    return source.error(
        line.line.left[0],
        "this equation has no derivative, and hamc does not solve algebraic ones",
        "Solve it for one name, as `name = ...`. `0 = ...` states an invariant to be checked.",
    )
