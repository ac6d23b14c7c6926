"""The linear operators of an equation, on sums of powers of t."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy

from .._base import limits
from .._base.errors import InputError
from .._base.refusals import BAD_OPERATOR
from .._language.functions import Expr
from .polynomials import Algebra, Polynomial, too_long


@lru_cache(maxsize=4096)
def factorial(p: Expr) -> Expr:
    """Gamma(p + 1), without sympy's slow search for a simpler form where there are symbols."""
    if p.is_Rational and p > 1 and p * math.log10(p) > limits.EXACT_DIGITS:
        raise too_long(f"{limits.EXACT_DIGITS:,} digits in a factorial")
    return sympy.gamma(p + 1, evaluate=p.is_number)


def _gamma_ratio(p: Expr, q: Expr) -> Expr:
    """Gamma(p + 1)/Gamma(q + 1)"""
    evaluate = q.is_number
    return sympy.Mul(
        factorial(p), sympy.Pow(factorial(q), -1, evaluate=evaluate), evaluate=evaluate
    )


@dataclass(frozen=True)
class Operators:
    """Of D^a u + singular t^(c - a) D^c u = t^shift f.

    With a leap, the equation is u = u(0) + (leap + scale J^a) f.
    """

    algebra: Algebra
    numeric: Callable[[Expr], float]
    order: Expr
    shift: Expr
    singular: Expr
    singular_order: Expr
    leap: Expr | None
    scale: Expr
    is_continuous: bool

    def whole_part(self, order: Expr | None = None) -> int:
        """The highest whole derivative below the order."""
        return math.ceil(self.numeric(self.order if order is None else order)) - 1

    def caputo(self, x: Polynomial, a: Expr) -> Polynomial:
        rest = {p: c for p, c in x.items() if self.numeric(p) > self.whole_part(a)}
        return self.algebra.map_powers(rest, lambda p: (_gamma_ratio(p, p - a), p - a))

    def left_side(self, x: Polynomial) -> Polynomial:
        if not self.singular:
            return self.caputo(x, self.order)
        rest = {p: c for p, c in x.items() if self.numeric(p) > self.whole_part()}
        return self.algebra.map_powers(rest, lambda p: (self._left_factor(p), p - self.order))

    def right_side(self, f: Polynomial) -> Polynomial:
        return {p + self.shift: c for p, c in f.items()} if self.shift else f

    def inverse(self, x: Polynomial, v: Expr | None = None) -> Polynomial:
        """Of the left side, or else J^v."""
        algebra, a = self.algebra, v or self.order
        if any(self.numeric(p) <= -1 for p in x):
            raise InputError(BAD_OPERATOR)
        if self.singular and a == self.order:
            return algebra.map_powers(x, lambda p: (1 / self._left_factor(p + a), p + a))
        integral = algebra.map_powers(x, lambda p: (_gamma_ratio(p, p + a), p + a))
        if self.leap is None:
            return integral
        at_once = {p: c for p, c in x.items() if p != 0 or not self.is_continuous}
        parts = (at_once, self.leap), (integral, self.scale)
        return algebra.sum(algebra.product(part, algebra.whole(factor)) for part, factor in parts)

    def _left_factor(self, p: Expr) -> Expr:
        return _gamma_ratio(p, p - self.order) + self.singular * _gamma_ratio(
            p, p - self.singular_order
        )
