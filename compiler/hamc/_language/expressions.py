"""A recursive-descent parser from tokens to sympy expressions."""

from __future__ import annotations

import operator
from functools import reduce

import sympy

from .._base import limits
from .constructs import is_built_in, read_call
from .cursor import Cursor
from .functions import Expr, call
from .references import read_derivative, read_reference
from .tokens import Token

_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Parser(Cursor):
    _depth = 0

    def rest(self) -> Expr:
        """The expression that runs to the end of the statement."""
        value = self.expression()
        if self.peek().kind != "end":
            raise self.stray()
        return value

    def expression(self) -> Expr:
        """`or` binds least, then `and`, then `not`. A condition counts as 1 or 0."""
        alternatives: list[list[tuple[Token, Expr]]] = [[]]
        while True:
            alternatives[-1].append((self.peek(), self._relation()))
            if self.accept("or"):
                alternatives.append([])
            elif not self.accept("and"):
                break
        if len(alternatives) == len(alternatives[0]) == 1:
            return alternatives[0][0][1]
        joined = (
            _joined("and", [self.condition(*part) for part in parts]) for parts in alternatives
        )
        return _joined("or", list(joined))

    def _relation(self) -> Expr:
        negations = 0
        while "not" not in self.scope.defined and self.accept("not"):
            negations += 1
        first, left = self.peek(), self._sum()
        links = []
        while (sign := self.peek().text) in _RELATIONS:
            self.take()
            right = self._sum()
            is_known = left.is_Number and right.is_Number
            links.append(
                sympy.S(int(bool(_RELATIONS[sign](left, right))))
                if is_known
                else call(sign, left, right)
            )
            left = right
        value = _joined("and", links) if links else left
        if not negations:
            return value
        value = self.condition(first, value)
        return value if negations % 2 == 0 else 1 - value if value.is_Number else call("not", value)

    def _sum(self) -> Expr:
        first, terms = self.peek(), [self._product()]
        while self.peek().text in ("+", "-"):
            terms.append(self._product())  # the sign is the product's own
        return self.combined(sympy.Add, terms, first)

    def _product(self) -> Expr:
        first, factors = self.peek(), [self.factor()]
        while self.peek().text in ("*", "/", "%"):
            sign = self.take()
            if (
                sign.text == "%"
                and self.peek().kind not in ("number", "name")
                and self.peek().text != "("
            ):
                raise self.source.error(
                    sign,
                    "% is the remainder of a division",
                    "Write a share as a decimal. Comments start with #.",
                )
            factor = self.factor()
            if sign.text == "%":
                factors = [call("mod", self.combined(sympy.Mul, factors, first), factor)]
            else:
                factors.append(
                    factor if sign.text == "*" else self.raised(factor, -sympy.S.One, sign)
                )
        return self.combined(sympy.Mul, factors, first)

    def factor(self) -> Expr:
        self._depth += 1
        if self._depth > limits.NESTING + 1:
            raise self.source.too_deep(self.peek())
        negative = False
        while self.peek().text in ("+", "-"):
            negative ^= self.take().text == "-"
        value = self.atom()
        if self.peek().text == "^":
            sign = self.take()
            value = self.raised(value, self.factor(), sign)
        self._depth -= 1
        return -value if negative else value

    def atom(self) -> Expr:
        token = self.peek()
        if token.kind == "name" and (derivative := read_derivative(self)) is not None:
            return derivative
        self.take()
        if token.kind == "number":
            return self.number(token)
        if token.kind == "name":
            return (read_call if is_built_in(self, token) else read_reference)(self, token)
        if token.text == "(":
            value = self.expression()
            self.expect(")")
            return value
        raise self.source.error(
            token, "a number, a name or a bracket is missing here", "Complete the expression."
        )


def _joined(word: str, parts: list[Expr]) -> Expr:
    """Those that are already known, as of an index, are decided now."""
    decisive = sympy.S(int(word == "or"))
    unknown = [part for part in parts if not part.is_Number]
    if decisive in parts or not unknown:
        return decisive if decisive in parts else 1 - decisive
    return reduce(lambda a, b: call(word, a, b), unknown)
