"""A place in one statement, and what is known of the model before its expressions are read."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from .._base import limits
from .._base.clock import Clock
from .._base.errors import InputError
from .functions import CONDITIONS, Expr, call, is_call
from .tokens import Source, Token

_EXACT_BITS = 4000  # a longer fraction goes on as a 30-digit decimal
_WHOLE_POWER = 64  # a higher power is not multiplied out


class Use(NamedTuple):
    """One mention of a name."""

    name: str
    at: Token
    timed: bool = False  # written `name(t)` or `name(t - tau)`
    role: str = ""  # if it must be constant: what it is part of, such as "an order"


class Lookup(NamedTuple):
    knots: tuple[float, ...]
    values: tuple[float, ...]
    label: str  # the file's column, if it is from one


class Requirement(NamedTuple):
    """A condition on the constants, which is checked for each set of parameters."""

    condition: Expr
    at: Token
    text: str


@dataclass
class Scope:
    defined: set[str] = field(default_factory=set)  # an array by its own name
    states: set[str] = field(default_factory=set)  # those that have an initial value
    without_left_side: set[str] = field(default_factory=set)  # states, as x in `0 = dx/dt + x`
    arrays: set[str] = field(default_factory=set)
    primed: set[str] = field(default_factory=set)  # such as beta', where that is no derivative
    indices: dict[str, range] = field(default_factory=dict)
    sizes: dict[Expr, Expr] = field(default_factory=dict)  # the names in the ranges of indices
    start: Fraction = Fraction(0)
    has_points: bool = False  # it is a boundary-value problem
    clock: Clock = field(default=Clock(0.0, None, None))
    compared: set[str] = field(default_factory=set)  # whose defaults decide how the text is read
    tables: list[Lookup] = field(default_factory=list)
    requirements: list[Requirement] = field(default_factory=list)
    memo: dict[Any, Any] = field(default_factory=dict)  # of what many elements share
    elements: int = 0
    notes: dict[str, None] = field(default_factory=dict)  # warnings about the text, each once

    def note(self, source: Source, at: Token, message: str) -> None:
        self.notes[f"line {source.line(at)}: {message}"] = None

    def spend(self, source: Source, at: Token, count: int) -> None:
        self.elements += count
        if self.elements > limits.ARRAY_ELEMENTS:
            raise source.error(
                at,
                f"the arrays and sums pass the limit of {limits.ARRAY_ELEMENTS:,} elements",
                "Shorten the ranges of the indices.",
            )


class Cursor(ABC):
    """`uses` collects the names that it passes. With no `bound`, indices stay symbols."""

    def __init__(
        self, source: Source, tokens: list[Token], scope: Scope, bound: Mapping[str, int] | None
    ) -> None:
        self.source = source
        self.tokens = tokens
        self.scope = scope
        self.bound = bound
        self.position = 0
        self.is_left_side = False
        self.uses: list[Use] = []

    @abstractmethod
    def expression(self) -> Expr: ...

    @abstractmethod
    def factor(self) -> Expr: ...

    @abstractmethod
    def atom(self) -> Expr: ...

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Pass these tokens if they all come next."""
        for ahead, text in enumerate(texts):
            if self.peek(ahead).text != text:
                return False
        self.position += len(texts)
        return True

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.stray()

    def primes(self) -> int:
        count = 0
        while self.accept("'"):
            count += 1
        return count

    def closing(self, position: int) -> int:
        """The position of the bracket that closes the one that is open at `position`."""
        depth = 1
        while (
            depth := depth
            + (self.tokens[position].text == "(")
            - (self.tokens[position].text == ")")
        ):
            position += 1
        return position

    @contextmanager
    def constant(self, role: str) -> Iterator[None]:
        """The names passed within, t aside, must be constants."""
        first = len(self.uses)
        yield
        self.uses[first:] = [use._replace(role=use.role or role) for use in self.uses[first:]]

    def condition(self, at: Token, value: Expr) -> Expr:
        if value in (0, 1) or is_call(value, *CONDITIONS, "step") or value.is_Symbol:
            return call("!=", value, sympy.S.Zero) if value.is_Symbol else value
        raise self.source.error(at, "a condition belongs here", "Compare two values, as in t < 30.")

    def number(self, token: Token) -> Expr:
        digits, _, exponent = token.text.lower().partition("e")
        if len(digits) > 400 or len(exponent) > 6 or abs(int(exponent or 0)) > 400:
            raise self._out_of_range(token)
        value = Fraction(token.text)
        exact = sympy.Rational(value.numerator, value.denominator)
        return exact if len(token.text) < 20 and not exponent else self._bounded(exact, token)

    def raised(self, base: Expr, exponent: Expr, at: Token) -> Expr:
        if base == 0 and exponent.is_negative:
            raise self.source.error(at, "division by zero", "Check the divisor.")
        if base.is_Number and exponent.is_Number and base != 0:
            size = float(exponent) * (math.log(abs(base.p)) - math.log(base.q))
            if size > math.log(sys.float_info.max):
                raise self._out_of_range(at)
        if exponent.is_Integer and abs(exponent) <= _WHOLE_POWER:
            return self._bounded(base**exponent, at)
        return call("pow", base, exponent)

    def combined(self, operation: type[Expr], parts: list[Expr], at: Token) -> Expr:
        # In short runs, so that no exact number grows long before it is looked at.
        while len(parts) > 1:
            runs = range(0, len(parts), 16)
            parts = [self._bounded(operation(*parts[i : i + 16]), at) for i in runs]
        return parts[0] if parts else operation()

    def stray(self) -> InputError:
        before, token = self.peek(-1), self.peek()
        if token.text == "," and self._is_list():
            problem, fix = _LIST
        elif token.text == "," and before.kind == self.peek(1).kind == "number":
            whole, part = before.text, self.peek(1).text
            thousands = f", or {whole}{part} for thousands" if len(part) == 3 else ""
            problem = "a comma in a number"
            fix = f"Write {whole}.{part} with a decimal point{thousands}."
            if "." in whole or "." in part:
                problem, fix = _LIST
        elif token.text == "=":
            problem, fix = "unexpected '='", "Compare with ==, and close each statement's brackets."
        elif token.kind in ("sign", "end") and token.text != "(":
            problem = f"unexpected {token.text!r}" if token.text else "the statement ends too soon"
            fix = "Put each statement on a line of its own, and close its brackets."
        elif token.text in ("dt", "dW", "dB"):
            problem, fix = NOISE
        else:
            problem = "an operator is missing"
            fix = f"For a product, write {before.text[:40]}*{token.text[:40]}."
        return self.source.error(token, problem, fix)

    def _is_list(self) -> bool:
        """Whether the right side is one square bracket, as in x(0) = [1, 2]."""
        return self.tokens[0].is_square and self.closing(1) == len(self.tokens) - 2

    def _bounded(self, value: Expr, at: Token) -> Expr:
        """The value, with its numeric factors short and within the range of a double."""
        long = {}
        for term in sympy.Add.make_args(value):
            number = term.as_coeff_Mul()[0]
            if number.is_Rational and max(abs(number.p), number.q).bit_length() < 1000:
                continue
            if not sys.float_info.min * sys.float_info.epsilon <= abs(number) <= sys.float_info.max:
                raise self._out_of_range(at)
            if number.is_Rational and number.q.bit_length() > _EXACT_BITS:
                long[number] = sympy.Rational(str(sympy.Float(number, 30)))
        return value.xreplace(long) if long else value

    def _out_of_range(self, at: Token) -> InputError:
        return self.source.error(
            at,
            "this number is past the limit of double precision (1e-308 to 1e308, 400 digits)",
            "Rescale the model.",
        )


_LIST = (
    "a list where one value belongs",
    "An array has a line of its own: g = [0.2, 0.1]. Use it by element, as in S[i](0) = g[i].",
)
NOISE = (
    "hamc does not solve stochastic equations",
    "Leave out the noise, and write the rest as dS/dt = ... A sweep can vary the parameters.",
)
SPACE = (
    "hamc does not solve equations in space",
    "Divide it into patches, with `index i = 1..100` and u[i-1] - 2*u[i] + u[i+1].",
)
