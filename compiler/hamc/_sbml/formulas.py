"""Formulas as small trees. Unlike sympy's, they keep the author's order and need no slow import.

A formula is a number, a name, or an operation of the model language. `apply` builds an operation,
and leaves out what has no effect: factors of 1, terms of 0, and choices that are already made.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from .._base import limits


class Refusal(Exception):
    """What cannot be translated exactly, and what to do. The file's name is added later."""


@dataclass(frozen=True)
class Operation:
    """Besides signs and functions: `neg`, `t`, `pi`, and `at(name, time)` for x(0) or x(t - tau).

    SBML's `delay` and `rateOf` are operations too, until `timing` has rewritten them.
    """

    name: str
    parts: tuple[Formula, ...] = ()
    size: int = 1


Formula: TypeAlias = float | str | Operation

TIME = Operation("t")
RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONDITIONS = (*RELATIONS, "and", "or", "not")


def apply(name: str, *parts: Formula) -> Formula:
    numbers = [part for part in parts if isinstance(part, float)]
    if name in RELATIONS and len(numbers) == 2:
        return float(RELATIONS[name](*numbers))
    return _SIMPLIFIED[name](*parts) if name in _SIMPLIFIED else _operation(name, *parts)


def condition(value: Formula) -> Formula:
    """Any number but 0 is true."""
    return value if is_a(value, *CONDITIONS) else apply("!=", value, 0.0)


def is_a(formula: Formula, *names: str) -> bool:
    return isinstance(formula, Operation) and formula.name in names


def parts_of(formula: Formula, name: str) -> tuple[Formula, ...]:
    """The terms of a sum, say; a formula that is no sum is its own one term."""
    return formula.parts if isinstance(formula, Operation) and formula.name == name else (formula,)


def walk(*formulas: Formula | None) -> Iterator[Formula]:
    pending = [formula for formula in formulas if formula is not None]
    while pending:
        yield (formula := pending.pop())
        if isinstance(formula, Operation):
            pending += formula.parts


def rewritten(formula: Formula, rule: Callable[[Formula], Formula | None]) -> Formula:
    """With each outermost part for which `rule` has an answer replaced by that."""
    if (answer := rule(formula)) is not None:
        return answer
    if isinstance(formula, Operation):
        return apply(formula.name, *[rewritten(part, rule) for part in formula.parts])
    return formula


def without_factor(formula: Formula, factor: str) -> Formula | None:
    """formula/factor, if the factor stands there to be struck out."""
    if not isinstance(formula, Operation):
        return 1.0 if formula == factor else None
    parts = formula.parts
    if formula.name == "+":
        terms = [rest for part in parts if (rest := without_factor(part, factor)) is not None]
        return apply("+", *terms) if len(terms) == len(parts) else None
    for place in range({"*": len(parts), "/": 1, "neg": 1}.get(formula.name, 0)):
        if (rest := without_factor(parts[place], factor)) is not None:
            return apply(formula.name, *parts[:place], rest, *parts[place + 1 :])
    return None


def _operation(name: str, *parts: Formula) -> Operation:
    size = 1 + sum(part.size if isinstance(part, Operation) else 1 for part in parts)
    if size > limits.STATEMENT_TOKENS:
        raise Refusal(
            f"a formula passes the limit of {limits.STATEMENT_TOKENS:,} names and signs. "
            "Give its parts assignment rules of their own."
        )
    return Operation(name, parts, size)


def _chain(name: str, neutral: float, parts: tuple[Formula, ...]) -> Formula:
    kept = [inner for part in parts for inner in parts_of(part, name) if inner != neutral]
    return _operation(name, *kept) if len(kept) > 1 else kept[0] if kept else neutral


def _unsigned(value: Formula) -> tuple[bool, Formula]:
    if isinstance(value, float):
        return value < 0, abs(value)
    return is_a(value, "neg"), parts_of(value, "neg")[0]


def _negative(value: Formula) -> Formula:
    if isinstance(value, float):
        return 0.0 - value
    return parts_of(value, "neg")[0] if is_a(value, "neg") else _operation("neg", value)


def _product(*factors: Formula) -> Formula:
    signed = [_unsigned(factor) for factor in factors]
    product = _chain("*", 1.0, tuple(size for _, size in signed))
    return _negative(product) if sum(is_negative for is_negative, _ in signed) % 2 else product


def _quotient(above: Formula, below: Formula) -> Formula:
    if below == 1.0:
        return above
    is_negative, size = _unsigned(above)
    quotient = _operation("/", size, below)
    return _negative(quotient) if is_negative else quotient


def _power(base: Formula, exponent: Formula) -> Formula:
    return base if exponent == 1.0 else _operation("^", base, exponent)


def _joined(word: str, *parts: Formula) -> Formula:
    decisive, conditions = float(word == "or"), tuple(map(condition, parts))
    return decisive if decisive in conditions else _chain(word, 1 - decisive, conditions)


def _opposite(value: Formula) -> Formula:
    holds = condition(value)
    return 1 - holds if isinstance(holds, float) else _operation("not", holds)


def _choice(value: Formula, chosen: Formula, other: Formula) -> Formula:
    if isinstance(holds := condition(value), float):
        return chosen if holds else other
    return _operation("if", holds, chosen, other)


_SIMPLIFIED: dict[str, Callable[..., Formula]] = {
    "+": lambda *terms: _chain("+", 0.0, terms),
    "neg": _negative,
    "*": _product,
    "/": _quotient,
    "^": _power,
    "and": lambda *parts: _joined("and", *parts),
    "or": lambda *parts: _joined("or", *parts),
    "not": _opposite,
    "if": _choice,
}
