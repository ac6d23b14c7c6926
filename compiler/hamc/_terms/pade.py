"""Pade's approximant in symbols or numbers, by the rule of the compiled one.

With n = M/2 and m = M - n, the denominator 1 + b_1 x + ... + b_n x^n solves
c_k + b_1 c_(k-1) + ... + b_n c_(k-n) = 0 for m < k <= M, with the first unknowns that suffice.
If there are none, the numerator's coefficients past m join them.
"""

from __future__ import annotations

import random
from collections.abc import Sequence

import sympy
from sympy.polys.matrices import DomainMatrix

from .._base import limits
from .._base.errors import InputError
from .._language.functions import Expr
from .coefficients import Definitions

_DIGITS = 200
_CANCELLED = sympy.Rational(1, 10 ** (_DIGITS // 2))  # a difference this small a share is 0
_EXACT_DEGREE = 20  # past it, exact fractions are slow, and too long to be of use
_KEPT_DIGITS = 30


class Resummation:
    """Which of Pade's equations are independent is found with random numbers for the symbols."""

    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._values: dict[Expr, Expr] = {}
        self._numbers: set[Expr] = set()  # the named coefficients that hold no other symbol
        self._random = random.Random(0)
        for symbol, value in definitions.items():
            self._values[symbol] = self._sample(value)
            if value.free_symbols <= self._numbers:
                self._numbers.add(symbol)

    def approximant(self, owner: str, series: Sequence[Expr], x: Expr) -> Expr:
        """Of the sum of series[k] x^k."""
        degree = len(series) - 1
        is_exact = degree <= _EXACT_DEGREE and all(c.is_Rational for c in series)
        samples = list(series) if is_exact else list(map(self._sample, series))
        pivots, solution = _eliminate(_equations(samples))
        n = degree // 2
        if all(c.free_symbols <= self._numbers for c in series):
            series, below = (
                samples,
                [sympy.S.One, *(-solution.get(j, sympy.S.Zero) for j in range(n))],
            )
            above = [
                _sum([b * c for b, c in zip(below, series[k::-1], strict=False)])
                for k in range(degree + 1)
            ]
            if not is_exact:
                above, below = (
                    [c.evalf(_KEPT_DIGITS) if c != 1 else c for c in p] for p in (above, below)
                )
        else:
            below = self._denominator(owner, series, pivots)
            powers = [*range(degree - n + 1), *(degree - 2 * n + 1 + j for j in pivots if j >= n)]
            above = [sympy.S.Zero] * (degree + 1)
            for k in powers:
                above[k] = sympy.Add(*(b * c for b, c in zip(below, series[k::-1], strict=False)))
        numerator, denominator = (
            sympy.Add(*(c * x**k for k, c in enumerate(p))) for p in (above, below)
        )
        return numerator / denominator

    def _sample(self, value: Expr) -> Expr:
        for symbol in sorted(value.free_symbols - self._values.keys(), key=str):
            self._values[symbol] = sympy.Float(self._random.uniform(0.5, 1), _DIGITS)
        return value.xreplace(self._values).evalf(_DIGITS)

    def _denominator(
        self, owner: str, series: Sequence[Expr], pivots: dict[int, int]
    ) -> list[Expr]:
        """By Cramer's rule, each coefficient times the determinant."""
        n = (len(series) - 1) // 2
        if len(pivots) > limits.SYMBOLIC_PADE_ORDER // 2:
            raise InputError(
                "with symbols or unequal orders, the rational function passes the limit of order "
                f"{limits.SYMBOLIC_PADE_ORDER}. Lower the order, or put numbers in and make the "
                "orders equal; `series --pade` evaluates it."
            )
        if not pivots:
            return [sympy.S.One]
        unknowns = [c if c.is_Rational else sympy.Dummy() for c in series]
        equations = _equations(unknowns)
        rows = [[equations[r][j] for j in (*pivots, -1)] for r in pivots.values()]
        matrix = DomainMatrix.from_Matrix(sympy.Matrix(rows))
        solution, determinant = matrix[:, :-1].solve_den(matrix[:, -1:], method="charpoly")
        found = {j + 1: -b for j, b in zip(pivots, solution.to_Matrix(), strict=True) if j < n}
        found[0] = matrix.domain.to_sympy(determinant)
        back = {unknown: c for unknown, c in zip(unknowns, series, strict=True) if unknown != c}
        below = [found.get(j, sympy.S.Zero).xreplace(back) for j in range(n + 1)]
        add = self._definitions.add_indexed
        return [add("b", owner, str(j), b) if b.is_Add else b for j, b in enumerate(below)]


def _equations(series: Sequence[Expr]) -> list[list[Expr]]:
    """A row for each: the factors of the b, those of the numerator past m, and c_k."""
    n = (len(series) - 1) // 2
    return [
        [*series[k - 1 : k - n - 1 : -1], *(sympy.Integer(j == r) for j in range(n)), series[k]]
        for r, k in enumerate(range(len(series) - n, len(series)))
    ]


def _eliminate(rows: list[list[Expr]]) -> tuple[dict[int, int], dict[int, Expr]]:
    """Gauss-Jordan, until the equations hold. By each column used: its row, and its unknown."""
    pivots: dict[int, int] = {}
    for j in range(2 * len(rows)):
        free = [r for r in range(len(rows)) if r not in pivots.values()]
        if all(rows[r][-1].is_zero for r in free):
            break
        best = max(free, key=lambda r: abs(rows[r][j]))
        if rows[best][j].is_zero:
            continue
        pivots[j] = best
        rows[best] = pivot = [entry / rows[best][j] for entry in rows[best]]
        for r, row in enumerate(rows):
            if r != best:
                rows[r] = [
                    _sum([a, -row[j] * b]) if b else a for a, b in zip(row, pivot, strict=True)
                ]
    return pivots, {j: rows[r][-1] for j, r in pivots.items()}


def _sum(numbers: list[Expr]) -> Expr:
    total = sum(numbers)
    return sympy.S.Zero if abs(total) <= _CANCELLED * max(map(abs, numbers)) else total
