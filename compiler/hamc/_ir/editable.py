"""Finds the numbers of a text that only give a parameter its default, and what they must satisfy.

`_build/edits.py` reads this record, so that a text with other such numbers need not be parsed.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

from .._language.statements import Statement
from .._language.system import System
from .._language.tokens import Token
from .nodes import Call, Node, Number, Parameter, Sum
from .program import Program

Places = Mapping[tuple[int, int], int]  # by its span, each number's place among those of the text
Recipe = tuple[int, list[tuple[int, int]]]  # a sign, and the place and power of each factor

_MOST_FACTORS = 6  # so that no product of ordinary numbers leaves the range of a double


def find_editable(program: Program, places: Places) -> dict[str, Any]:
    """As plain data. The operations are those that `Program.check` evaluates."""
    rows = {node: row for row, node in enumerate(program.checked)}
    equations = zip(program.orders, program.system.equations, strict=True)
    return {
        "recipes": _recipes(program.system, places),
        "operations": [(*_operation(node), [rows[arg] for arg in node.args]) for node in rows],
        "requirements": [rows[node] for node in program.requirements],
        "orders": [(rows[node], len(equation.initial)) for node, equation in equations],
    }


def _operation(node: Node) -> tuple[str, Any]:
    match node:
        case Number():
            return "Number", str(node.value)
        case Parameter():
            return "Parameter", node.name
        case Sum():
            return "Sum", node.signs
        case Call():
            return node.function, None
    return type(node).__name__, None


def _recipes(system: System, places: Places) -> dict[str, Recipe]:
    """`a[i] = 1` and `a = b = 1` give one number to several names. It is free if they all are."""

    def origin(line: Statement) -> tuple[int, int] | int:
        return line.line.chain or line.span or line.line.left[0].start

    recipes = {
        name: recipe
        for name, line in system.parameters.items()
        if name not in system.scope.compared and (recipe := _recipe(_value_tokens(line), places))
    }
    free = {system.parameters[name].line.left[0].start for name in recipes}
    held = {origin(line) for line in system.statements if line.name not in recipes}
    held |= {line.chain for line in system.lines if line.chain and line.left[0].start not in free}
    return {name: x for name, x in recipes.items() if origin(system.parameters[name]) not in held}


def _value_tokens(line: Statement) -> Sequence[Token]:
    tokens = line.line.right
    if not line.span:
        return tokens
    first, past = (bisect_left(tokens, end, key=lambda token: token.start) for end in line.span)
    return tokens[first:past]


def _recipe(tokens: Sequence[Token], places: Places) -> Recipe | None:
    """Of a number, or of products and quotients of numbers, such as -1/(70*365)."""
    sign, factors = 1, []
    powers, power = [1], 1  # of each open bracket, and of the next factor
    for position, token in enumerate(tokens):
        if token.kind == "number" and (token.start, token.end) in places:
            factors.append((places[token.start, token.end], power))
        elif token.text == "*" or (token.text == "/" and powers[-1] > 0):  # 1/(1/0) is not 0
            power = powers[-1] if token.text == "*" else -powers[-1]
        elif token.text == "(":
            powers.append(power)
        elif token.text == ")":
            powers.pop()
        elif token.text == "-" and position == 0:
            sign = -1
        else:
            return None
    return (sign, factors) if len(factors) <= _MOST_FACTORS else None
