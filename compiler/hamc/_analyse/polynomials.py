"""Factors, resultants and real roots of sympy's polynomials over the rationals, by FLINT.

Each is charged to the budget of the algebra before it is begun.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from typing import Any, TypeAlias

import flint
import sympy
from sympy.polys.rings import PolyElement

from .._language.functions import Expr, is_call
from .budget import TooHard, spend

Poly: TypeAlias = PolyElement

_BITS = 280  # of an irrational root
_FASTER = 20  # FLINT multiplies so many terms in the time that Python handles one


@lru_cache(maxsize=20_000)
def length(formula: Expr) -> int:
    """The number of names and numbers in it."""
    if is_call(formula, "pow"):
        return 1
    return sum(map(length, formula.args)) if formula.args else int(formula != -1)


def as_polynomials(formulas: list[Expr], unknowns: Sequence[Expr] = ()) -> list[Poly]:
    """In one ring: of the unknowns, or else of all that is no number, sum, product or power."""
    names = unknowns or sorted(set().union(*map(_names, formulas)), key=sympy.default_sort_key)
    ring = sympy.ring(names, sympy.QQ)[0]
    own = flint.fmpq_mpoly_ctx.get(("x", len(names)), "lex")
    generators = dict(zip(names, own.gens(), strict=True))

    def times(a: Any, b: Any) -> Any:
        spend(1 + len(a) * len(b) / _FASTER)
        return a * b

    @cache
    def expanded(x: Expr) -> Any:
        if x.is_Rational:
            return own.constant(flint.fmpq(x.p, x.q))
        if x in generators:
            return generators[x]
        if not _is_compound(x):
            raise TooHard
        parts = [x.base] * min(x.exp, 10**6) if x.is_Pow else x.args
        return reduce(operator.add if x.is_Add else times, map(expanded, parts))

    return [_like(ring.zero, expanded(formula)) for formula in formulas]


def _is_compound(x: Expr) -> bool:
    return bool(x.is_Add or x.is_Mul or (x.is_Pow and x.exp.is_Integer and x.exp > 0))


@lru_cache(maxsize=20_000)
def _names(x: Expr) -> frozenset[Expr]:
    if _is_compound(x):
        return frozenset().union(*map(_names, x.args))
    return frozenset(() if x.is_Rational else [x])


def as_ratio(formula: Expr) -> tuple[Expr, Expr]:
    spend(_FASTER * length(formula))
    above, below = formula.as_numer_denom()
    spend(length(above) + length(below))
    return above, below


def factors(poly: Poly) -> tuple[Expr, list[tuple[Poly, int]]]:
    """A number, and the irreducible factors with their powers."""
    number, found = _to_flint(poly).factor()
    return sympy.Rational(int(number.p), int(number.q)), [
        (_like(poly, f), int(n)) for f, n in found
    ]


def factorise(formula: Expr) -> Expr:
    """As one product of powers of irreducible polynomials."""
    parts = []
    for side, sign in zip(as_ratio(sympy.together(formula)), (1, -1), strict=True):
        for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(side)):
            number, found = factors(*as_polynomials([base])) if base.is_Add else (base, [])
            parts += [
                number ** (sign * power),
                *(f.as_expr() ** (sign * power * n) for f, n in found),
            ]
    number, rest = sympy.Mul(*parts).as_coeff_Mul()
    return sympy.Mul(number, rest, evaluate=not rest.is_Add or abs(number) == 1)


def cancelled(above: Poly, below: Poly) -> tuple[Poly, Poly]:
    a, b = _to_flint(above), _to_flint(below)
    common = a.gcd(b)
    return _like(above, a / common), _like(above, b / common)


def resultant(first: Poly, second: Poly, x: int) -> Poly:
    """It no longer holds the unknown x."""
    return _like(first, _to_flint(first).resultant(_to_flint(second), x))


def roots_from_zero(poly: Poly, x: int) -> list[Any]:
    """The real roots that are not negative, as rationals of some 80 digits. Only x is unknown."""
    whole = _to_flint(poly).to_dict()
    by_power = {powers[x]: c for powers, c in whole.items()}
    single = flint.fmpq_poly([by_power.get(n, 0) for n in range(max(by_power) + 1)])
    roots = []
    for factor, _ in single.factor()[1]:
        if factor.degree() == 1:
            roots.append(-factor[0] / factor[1])
            continue
        with flint.ctx.workprec(_BITS):
            isolated: Any = factor.complex_roots()
        balls = [root.real for root, _ in isolated if root.imag.is_zero()]
        roots += [
            flint.fmpq(m) * flint.fmpq(2) ** int(e) for m, e in (b.mid().man_exp() for b in balls)
        ]
    return [sympy.QQ(int(root.p), int(root.q)) for root in sorted(roots) if root >= 0]


def _to_flint(poly: Poly) -> Any:
    spend(len(poly))
    ring = flint.fmpq_mpoly_ctx.get(("x", poly.ring.ngens), "lex")
    return ring.from_dict({m: flint.fmpq(c.numerator, c.denominator) for m, c in poly.items()})


def _like(poly: Poly, found: Any) -> Poly:
    spend(len(found) * (1 + poly.ring.ngens / 10))
    terms = found.to_dict().items()
    return poly.ring({tuple(map(int, m)): sympy.QQ(int(c.p), int(c.q)) for m, c in terms})
