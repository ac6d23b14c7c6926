"""A recursive-descent parser from tokens to sympy expressions."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import sympy

from .. import _limits
from .._errors import InputError, nearest
from .._names import initial_name
from .functions import FUNCTIONS, PUBLIC, Expr, call
from .tokens import Source, Token

SEVERAL_TERMS = "hamc does not solve equations with several derivative terms"
SEVERAL_TERMS_FIX = (
    "Give each equation one derivative, alone on the left. "
    "A derivative of whole order can become a state of its own: x' = v."
)
_OTHER_SPELLINGS = {"ln": "log", "heaviside": "step"}
_EXACT_BITS = 4000  # a longer fraction goes on as a 30-digit decimal
_WHOLE_POWER = 64  # a higher power is not multiplied out


class Use(NamedTuple):
    """One mention of a name."""

    name: str
    at: Token
    timed: bool  # written `name(t)`


class Parser:
    """A cursor over one statement. `uses` collects the names that it passes."""

    def __init__(self, source: Source, tokens: list[Token]) -> None:
        self.source = source
        self.tokens = tokens
        self.position = 0
        self.uses: list[Use] = []
        self._depth = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Pass these tokens if they all come next."""
        if any(self.peek(ahead).text != text for ahead, text in enumerate(texts)):
            return False
        self.position += len(texts)
        return True

    def primes(self) -> int:
        count = 0
        while self.accept("'"):
            count += 1
        return count

    def rest(self) -> Expr:
        """The expression that runs to the end of the statement."""
        value = self.sum()
        if self.peek().kind != "end":
            raise self._stray()
        return value

    def sum(self) -> Expr:
        first, terms = self.peek(), [self._product()]
        while self.peek().text in ("+", "-"):
            terms.append(self._product())  # the sign is the product's own
        return self._combined(sympy.Add, terms, first)

    def _product(self) -> Expr:
        first, factors = self.peek(), [self._power()]
        while self.peek().text in ("*", "/"):
            sign = self.take()
            factor = self._power()
            factors.append(factor if sign.text == "*" else self._raised(factor, -sympy.S.One, sign))
        return self._combined(sympy.Mul, factors, first)

    def _power(self) -> Expr:
        self._depth += 1
        if self._depth > _limits.NESTING + 1:
            raise self.source.too_deep(self.peek())
        negative = False
        while self.peek().text in ("+", "-"):
            negative ^= self.take().text == "-"
        value = self.atom()
        if self.peek().text == "^":
            sign = self.take()
            value = self._raised(value, self._power(), sign)
        self._depth -= 1
        return -value if negative else value

    def atom(self) -> Expr:
        token = self.take()
        if token.kind == "number":
            return self._number(token)
        if token.kind == "name":
            return self._call(token) if token.text in PUBLIC else self._name(token)
        if token.text == "(":
            value = self.sum()
            self._close()
            return value
        raise self.source.error(
            token, "a number, a name or a bracket is missing here", "Complete the expression."
        )

    def symbol(self, token: Token, timed: bool = False) -> Expr:
        if token.text == "pi":
            return sympy.pi
        self.uses.append(Use(token.text, token, timed))
        return sympy.Symbol(token.text)

    def _number(self, token: Token) -> Expr:
        digits, _, exponent = token.text.lower().partition("e")
        if len(digits) > 400 or len(exponent) > 6 or abs(int(exponent or 0)) > 400:
            raise self._out_of_range(token)
        return self._bounded(sympy.Rational(Fraction(token.text)), token)

    def _name(self, token: Token) -> Expr:
        primes = self.primes()
        if self.accept("(", "0", ")"):
            return self.symbol(token._replace(text=initial_name(token.text, primes)))
        if primes or self._at_derivative(token):
            raise self.source.error(token, SEVERAL_TERMS, SEVERAL_TERMS_FIX)
        timed = self.accept("(", "t", ")")
        if self.peek().text != "(":
            return self.symbol(token, timed)
        name = token.text
        likely = _OTHER_SPELLINGS.get(name.lower())
        likely = likely or (nearest(name, PUBLIC) if len(name) > 2 else None)
        if self.peek(1).text == "t" and self.peek(2).text in ("+", "-") and not likely:
            raise self.source.error(
                token,
                "hamc does not solve equations with delays",
                f"A chain of states can stand in for a delay. For a product, write {name}*(...).",
            )
        hint = f"Did you mean {likely}? " if likely else ""
        raise self.source.error(
            token,
            f"{name!r} is not a function",
            f"{hint}For a product, write {name}*(...). The functions are {', '.join(PUBLIC)}.",
        )

    def _at_derivative(self, token: Token) -> bool:
        if token.text == "D" and self.peek().text == "^":
            closed = self.position + 1
            if self.peek(1).text == "(":
                closed = next(
                    i for i, t in enumerate(self.tokens[closed:], closed) if t.text == ")"
                )
            after = self.peek(closed + 1 - self.position)
            return after.kind == "name" or after.text == "("
        return False

    def _call(self, token: Token) -> Expr:
        name = token.text
        if not self.accept("("):
            raise self.source.error(token, f"{name} is a function", f"Write {name}(...).")
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self._close()
        arity = FUNCTIONS[name].arity
        if arity == 1 and len(arguments) == 1:
            return call(name, *arguments)
        if arity == 2 and 2 <= len(arguments) <= _limits.NESTING:
            return reduce(lambda a, b: call(name, a, b), arguments)
        takes = "one argument" if arity == 1 else f"from 2 to {_limits.NESTING} arguments"
        raise self.source.error(
            token, f"{name} takes {takes}", "Commas part arguments; a decimal takes a point."
        )

    def _close(self) -> None:
        if not self.accept(")"):
            raise self._stray()

    def _raised(self, base: Expr, exponent: Expr, at: Token) -> Expr:
        if base == 0 and exponent.is_negative:
            raise self.source.error(at, "division by zero", "Check the divisor.")
        if base.is_Number and exponent.is_Number and base != 0:
            size = float(exponent) * (math.log(abs(base.p)) - math.log(base.q))
            if size > math.log(sys.float_info.max):
                raise self._out_of_range(at)
        if exponent.is_Integer and abs(exponent) <= _WHOLE_POWER:
            return self._bounded(base**exponent, at)
        return call("pow", base, exponent)

    def _combined(self, operation: type[Expr], parts: list[Expr], at: Token) -> Expr:
        # In short runs, so that no exact number grows long before it is looked at.
        while len(parts) > 1:
            runs = range(0, len(parts), 16)
            parts = [self._bounded(operation(*parts[i : i + 16]), at) for i in runs]
        return parts[0]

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

    def _stray(self) -> InputError:
        before, token = self.peek(-1), self.peek()
        if token.text == "," and before.kind == self.peek(1).kind == "number":
            whole, part = before.text, self.peek(1).text
            thousands = f", or {whole}{part} for thousands" if len(part) == 3 else ""
            problem = "a comma in a number"
            fix = f"Write {whole}.{part} with a decimal point{thousands}."
        elif token.text in (",", "="):
            problem = f"unexpected {token.text!r}"
            fix = "Put each statement on a line of its own, and close its brackets."
        elif token.text == "'":
            problem, fix = SEVERAL_TERMS, SEVERAL_TERMS_FIX
        else:
            problem = "an operator is missing"
            fix = f"For a product, write {before.text[:40]}*{token.text[:40]}."
        return self.source.error(token, problem, fix)


def undefined(source: Source, use: Use, known: Iterable[str]) -> InputError:
    """The error for a name that nothing defines."""
    names, name = set(known), use.name
    if name[0] == "d" and name[1:] in names:
        return source.error(use.at, SEVERAL_TERMS, SEVERAL_TERMS_FIX)
    longest_first = sorted(names, key=len, reverse=True)
    parts = re.findall("|".join(map(re.escape, longest_first)), name[:100])
    if "".join(parts) == name:
        fix = f"For a product, write {'*'.join(parts)}."
    elif name == "e":
        fix = "For Euler's number, write exp(...). Otherwise add a line `e = ...`."
    else:
        likely = nearest(name, sorted(names))
        fix = f"Did you mean {likely}? If not, add" if likely else "Add"
        fix += f" a line `{name[:40]} = ...`."
    return source.error(use.at, f"{name[:40]!r} is not defined", fix)
