"""Turns libsbml's syntax trees into formulas.

Function definitions and local parameters are bound here, by scope. libsbml's converters for them
rename one id after another, so that one can capture the next, and they expand without any limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from .._base import limits
from .formulas import TIME, Formula, Operation, Refusal, apply, condition

Scope = Mapping[str, Formula]

_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it
_NESTED_PIECES = 16  # a longer piecewise is halved, to stay within the language's nesting
_UNDEFINED = apply("sqrt", -1.0)  # where no piece holds: a solve that gets there fails


def number(value: float, owner: str) -> float:
    if not math.isfinite(value):
        raise Refusal(f"{owner} has the value {value}, and hamc computes with finite numbers only.")
    return float(value)


class Mathematics:
    """The formulas of one model."""

    def __init__(self, model: Any) -> None:
        self._functions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self._calls: dict[tuple[Formula, ...], Formula] = {}
        self._nodes = 0

    def of(self, element: Any, owner: str, scope: Scope | None = None) -> Formula | None:
        """The element's formula, if there is an element and it has one."""
        if element is None or not element.isSetMath():
            return None
        return self._read(element.getMath(), owner, scope or {})

    def _read(self, node: Any, owner: str, scope: Scope) -> Formula:
        self._nodes += 1
        if self._nodes > limits.SBML_ELEMENTS:
            raise Refusal(
                f"with {owner}, the formulas pass the limit of {limits.SBML_ELEMENTS:,} parts "
                "once their functions are expanded."
            )
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return scope.get(node.getName(), node.getName())
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _literal(node, owner)
        parts = [self._read(child, owner, scope) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            if (call := (node.getName(), *parts)) not in self._calls:
                self._calls[call] = self._call(node.getName(), parts, owner)
            return self._calls[call]
        if kind not in _OPERATIONS:
            raise Refusal(f"{owner} uses {node.getName()!r}, which hamc does not have.")
        if not node.hasCorrectNumberArguments():  # libsbml's check skips functions' bodies
            raise Refusal(f"{owner} calls a function in which an operator has the wrong operands.")
        return _OPERATIONS[kind](*parts)

    def _call(self, name: str, arguments: list[Formula], owner: str) -> Formula:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise Refusal(f"{owner} calls the function {name!r}, which has no formula. Add one.")
        names = [function.getArgument(n).getName() for n in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise Refusal(f"{owner} must call the function {name!r} with {len(names)} arguments.")
        return self._read(function.getBody(), owner, dict(zip(names, arguments, strict=True)))


def _literal(node: Any, owner: str) -> Formula:
    if node.isRational():
        return apply("/", float(node.getNumerator()), float(node.getDenominator()))
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getReal()):
        # libsbml multiplies by a power of 10, which rounds a second time.
        return number(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"), owner)
    return number(node.getValue(), owner)


def _operands(node: Any) -> list[Any]:
    """libsbml nests a long sum or product to the left, too deeply for recursion."""
    kind, later = node.getType(), []
    while kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and node.getNumChildren() == 2:
        if node.getChild(0).getType() != kind:
            break
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


def _minus(first: Formula, second: Formula | None = None) -> Formula:
    return apply("neg", first) if second is None else apply("+", first, apply("neg", second))


def _piecewise(*parts: Formula) -> Formula:
    pieces = list(zip(parts[1::2], parts[0::2], strict=False))
    return _first_that_holds(pieces, parts[-1] if len(parts) % 2 else _UNDEFINED)


def _first_that_holds(pieces: Sequence[tuple[Formula, Formula]], otherwise: Formula) -> Formula:
    if len(pieces) <= _NESTED_PIECES:
        return reduce(lambda rest, piece: apply("if", *piece, rest), reversed(pieces), otherwise)
    early, late = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
    return apply(
        "if",
        apply("or", *(holds for holds, _ in early)),
        _first_that_holds(early[:-1], early[-1][1]),
        _first_that_holds(late, otherwise),
    )


def _relation(sign: str, *values: Formula) -> Formula:
    return apply("and", *(apply(sign, *pair) for pair in pairwise(values)))


def _odd_count(*values: Formula) -> Formula:
    return reduce(partial(apply, "!="), map(condition, values)) if values else 0.0


def _extreme(name: str, *values: Formula) -> Formula:
    if not values:
        raise Refusal(f"a formula has a {name} of nothing. Give it arguments.")
    return apply(name, *values) if len(values) > 1 else values[0]


def _root(degree: Formula, x: Formula) -> Formula:
    return apply("sqrt", x) if degree == 2.0 else apply("^", x, _inverse(degree))


def _logarithm(base: Formula, x: Formula) -> Formula:
    return apply("log10", x) if base == 10.0 else apply("/", apply("log", x), apply("log", base))


def _truncated(a: Formula, b: Formula) -> Formula:
    """a/b, rounded towards 0."""
    ratio = apply("/", a, b)
    return apply("if", apply("<", ratio, 0.0), apply("ceil", ratio), apply("floor", ratio))


def _inverse(x: Formula) -> Formula:
    return apply("/", 1.0, x)


def _area(x: Formula, shift: float) -> Formula:
    """log(x + sqrt(x^2 + shift))"""
    return apply("log", apply("+", x, apply("sqrt", apply("+", apply("^", x, 2.0), shift))))


def _asinh(x: Formula) -> Formula:
    return apply("if", apply("<", x, 0.0), _minus(_area(_minus(x), 1.0)), _area(x, 1.0))


def _atanh(x: Formula) -> Formula:
    return apply("/", apply("log", apply("/", apply("+", 1.0, x), _minus(1.0, x))), 2.0)


_CONSTANTS: dict[int, Formula] = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: _AVOGADRO,
    libsbml.AST_CONSTANT_E: apply("exp", 1.0),
    libsbml.AST_CONSTANT_PI: Operation("pi"),
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
}
_OPERATIONS: dict[int, Callable[..., Formula]] = {
    libsbml.AST_PLUS: partial(apply, "+"),
    libsbml.AST_MINUS: _minus,
    libsbml.AST_TIMES: partial(apply, "*"),
    libsbml.AST_DIVIDE: partial(apply, "/"),
    libsbml.AST_POWER: partial(apply, "^"),
    libsbml.AST_FUNCTION_POWER: partial(apply, "^"),
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_FUNCTION_EXP: partial(apply, "exp"),
    libsbml.AST_FUNCTION_LN: partial(apply, "log"),
    libsbml.AST_FUNCTION_LOG: _logarithm,
    libsbml.AST_FUNCTION_ABS: partial(apply, "abs"),
    libsbml.AST_FUNCTION_FLOOR: partial(apply, "floor"),
    libsbml.AST_FUNCTION_CEILING: partial(apply, "ceil"),
    libsbml.AST_FUNCTION_FACTORIAL: lambda n: apply("Gamma", apply("+", n, 1.0)),
    libsbml.AST_FUNCTION_MIN: partial(_extreme, "min"),
    libsbml.AST_FUNCTION_MAX: partial(_extreme, "max"),
    libsbml.AST_FUNCTION_QUOTIENT: _truncated,
    libsbml.AST_FUNCTION_REM: lambda a, b: _minus(a, apply("*", b, _truncated(a, b))),
    libsbml.AST_FUNCTION_SIN: partial(apply, "sin"),
    libsbml.AST_FUNCTION_COS: partial(apply, "cos"),
    libsbml.AST_FUNCTION_TAN: partial(apply, "tan"),
    libsbml.AST_FUNCTION_SINH: partial(apply, "sinh"),
    libsbml.AST_FUNCTION_COSH: partial(apply, "cosh"),
    libsbml.AST_FUNCTION_TANH: partial(apply, "tanh"),
    libsbml.AST_FUNCTION_CSC: lambda x: _inverse(apply("sin", x)),
    libsbml.AST_FUNCTION_SEC: lambda x: _inverse(apply("cos", x)),
    libsbml.AST_FUNCTION_COT: lambda x: _inverse(apply("tan", x)),
    libsbml.AST_FUNCTION_CSCH: lambda x: _inverse(apply("sinh", x)),
    libsbml.AST_FUNCTION_SECH: lambda x: _inverse(apply("cosh", x)),
    libsbml.AST_FUNCTION_COTH: lambda x: _inverse(apply("tanh", x)),
    libsbml.AST_FUNCTION_ARCSIN: partial(apply, "asin"),
    libsbml.AST_FUNCTION_ARCCOS: partial(apply, "acos"),
    libsbml.AST_FUNCTION_ARCTAN: partial(apply, "atan"),
    libsbml.AST_FUNCTION_ARCCSC: lambda x: apply("asin", _inverse(x)),
    libsbml.AST_FUNCTION_ARCSEC: lambda x: apply("acos", _inverse(x)),
    libsbml.AST_FUNCTION_ARCCOT: lambda x: apply(
        "if", apply("==", x, 0.0), apply("acos", 0.0), apply("atan", _inverse(x))
    ),
    libsbml.AST_FUNCTION_ARCSINH: _asinh,
    libsbml.AST_FUNCTION_ARCCOSH: lambda x: _area(x, -1.0),
    libsbml.AST_FUNCTION_ARCTANH: _atanh,
    libsbml.AST_FUNCTION_ARCCSCH: lambda x: _asinh(_inverse(x)),
    libsbml.AST_FUNCTION_ARCSECH: lambda x: _area(_inverse(x), -1.0),
    libsbml.AST_FUNCTION_ARCCOTH: lambda x: _atanh(_inverse(x)),
    libsbml.AST_RELATIONAL_LT: partial(_relation, "<"),
    libsbml.AST_RELATIONAL_LEQ: partial(_relation, "<="),
    libsbml.AST_RELATIONAL_GT: partial(_relation, ">"),
    libsbml.AST_RELATIONAL_GEQ: partial(_relation, ">="),
    libsbml.AST_RELATIONAL_EQ: partial(_relation, "=="),
    libsbml.AST_RELATIONAL_NEQ: partial(_relation, "!="),
    libsbml.AST_LOGICAL_AND: partial(apply, "and"),
    libsbml.AST_LOGICAL_OR: partial(apply, "or"),
    libsbml.AST_LOGICAL_NOT: partial(apply, "not"),
    libsbml.AST_LOGICAL_XOR: _odd_count,
    libsbml.AST_LOGICAL_IMPLIES: lambda a, b: apply("or", apply("not", a), b),
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
    libsbml.AST_FUNCTION_DELAY: partial(apply, "delay"),
    libsbml.AST_FUNCTION_RATE_OF: partial(apply, "rateOf"),
}
