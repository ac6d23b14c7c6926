"""Sums of c * t^p with exact symbolic c and p, kept expanded at a small part of sympy's cost.

Whatever is not a sum, a product or a whole power (a name, Gamma(1 + alpha), exp(y0)) is an atom.
A monomial is one integer that holds each atom's power as one signed digit, so multiplying
monomials is adding integers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache, lru_cache

import sympy

from .._base import limits
from .._base.errors import InputError
from .._language.functions import Expr

Number = Fraction | int
Powers = dict[int, int]  # by the index of the atom
Coefficient = dict[int, Number]  # by monomial
Polynomial = dict[Expr, Coefficient]  # by exponent of t

_BASE = 1_099_511_627_791  # no power of 2, whose powers collide in Python's hash
_HIGHEST_POWER = 10**9  # far below half of _BASE, where one digit would spill into the next
_QUICK_SUMMANDS, _QUICK_DEGREE = 8, 12  # up to these, sympy factors at once
_SHORT_INTEGER = 1000
_USUAL_LENGTH, _USUAL_DEPTH = 100, 4  # of an atom: within either, the other limits are enough
_ZERO = sympy.S.Zero
ONE: Polynomial = {_ZERO: {0: 1}}


class Singular(ArithmeticError):
    """A value is infinite, undefined or complex."""


class TooLong(InputError):
    """The terms pass a limit on their size."""


class Algebra:
    """The atoms met so far, and the arithmetic on them. Products lose the powers not `kept`."""

    def __init__(self, kept: Callable[[Expr], bool], most_products: int | None = None) -> None:
        self.kept, self._most_products = kept, most_products or limits.SYMBOLIC_PRODUCTS
        self._atoms: list[Expr] = []
        self._units: dict[Expr, int] = {}
        self._products = self._signs = 0
        self._add_exponents = cache(sympy.Add)

    def constant(self, value: Expr) -> Polynomial:
        value = sympy.S(value)
        if value.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
            raise Singular
        if value.is_Rational:
            return (
                {_ZERO: {0: value.p if value.q == 1 else Fraction(value.p, value.q)}}
                if value
                else {}
            )
        if value.is_Add:
            return self.sum(map(self.constant, value.args))
        if value.is_Mul:
            return self.product(*map(self.constant, value.args))
        atom, power = value.args if value.is_Pow and value.exp.is_Integer else (value, 1)
        return self.atom(atom, int(power))

    def whole(self, value: Expr) -> Polynomial:
        """As `constant`, but a sum of symbols such as 1 - alpha is not multiplied out."""
        return self.constant(value) if value.is_number else self.atom(value)

    def atom(self, atom: Expr, power: int = 1) -> Polynomial:
        _check_powers([power])
        if atom not in self._units:
            self._units[atom] = _BASE ** len(self._atoms)
            self._atoms.append(atom)
        return {_ZERO: {power * self._units[atom]: 1}}

    def sum(self, parts: Iterable[Polynomial], factors: Iterable[Number] = ()) -> Polynomial:
        """The sum of the parts, each times its factor if factors are given."""
        total: Polynomial = {}
        scales = iter(factors)
        for part in parts:
            scale = next(scales, 1)
            for exponent, coefficient in part.items():
                into = total.setdefault(exponent, {})
                for monomial, number in coefficient.items():
                    term = number if scale == 1 else scale * number
                    into[monomial] = into[monomial] + term if monomial in into else term
        return _without_zeros(total)

    def product(self, first: Polynomial, *others: Polynomial) -> Polynomial:
        for other in others:
            self._spend(size(first), size(other))
            total: Polynomial = {}
            for p, left in first.items():
                for q, right in other.items():
                    if not self.kept(exponent := self._add_exponents(p, q)):
                        continue
                    into = total.setdefault(exponent, {})
                    for monomial, a in left.items():
                        for factor, b in right.items():
                            key = monomial + factor
                            into[key] = into[key] + a * b if key in into else a * b
            first = _without_zeros(total)
            if size(first) == 1:  # the powers in a sum cannot grow so far within the other limits
                _check_powers(
                    n for c in first.values() for m in c for n in self._powers(m).values()
                )
        return first

    def map_powers(self, x: Polynomial, rule: Callable[[Expr], tuple[Expr, Expr]]) -> Polynomial:
        """Apply a linear operator that takes t^p to factor * t^q, where rule(p) = (factor, q)."""
        parts = []
        for exponent, coefficient in x.items():
            factor, image = rule(exponent)
            parts.append(self.product({image: coefficient}, self.constant(factor)))
        return self.sum(parts)

    def expression(self, coefficient: Coefficient) -> Expr:
        terms = zip(coefficient.values(), map(self._powers, coefficient), strict=True)
        return sympy.Add(*(self._monomial(number, powers) for number, powers in terms))

    def grouped(self, coefficient: Coefficient, *others: Expr) -> Expr:
        """With the common factor taken out, times the others. For speed, sympy simplifies none."""
        if len(coefficient) == 1:
            ((monomial, number),) = coefficient.items()
            return self._product_as_it_is(number, self._powers(monomial), *others)
        sign, common, rests = self._split(coefficient, as_one_fraction=False)
        parts = (self._product_as_it_is(*rest) for rest in rests)
        return self._product_as_it_is(sign, common, sympy.Add(*parts, evaluate=False), *others)

    def factored(self, coefficient: Coefficient) -> Expr:
        """Fully where that is quick, and otherwise with the common factor taken out."""
        sign, common, rests = self._split(coefficient, as_one_fraction=True)
        rest = sympy.Add(*(self._monomial(*rest) for rest in rests))
        degree = max(sum(powers.values()) for _, powers in rests)
        is_small = len(rests) <= _QUICK_SUMMANDS and degree <= _QUICK_DEGREE
        is_in_one_atom = degree <= 2 * _QUICK_DEGREE and len(rest.free_symbols) == 1
        if len(rests) > 1 and (is_small or is_in_one_atom) and not rest.atoms(sympy.Function):
            rest = _without_long_integers(sympy.factor(rest))
        return sympy.Mul(self._monomial(sign, common), rest)

    def _split(
        self, coefficient: Coefficient, as_one_fraction: bool
    ) -> tuple[int, Powers, list[tuple[Number, Powers]]]:
        """The common factor's sign and powers, and each summand's rest."""
        listed = list(map(self._powers, coefficient))
        atoms = {atom for powers in listed for atom, power in powers.items() if power < 0}
        common = {atom: min(p.get(atom, 0) for p in listed) for atom in atoms.union(listed[0])}
        for atom in () if as_one_fraction else atoms:
            common[atom] = min(0, max(p.get(atom, 0) for p in listed))
        sign = -1 if max(coefficient.values()) < 0 else 1
        rests = [p | {atom: p.get(atom, 0) - n for atom, n in common.items()} for p in listed]
        return (
            sign,
            common,
            [(sign * c, r) for c, r in zip(coefficient.values(), rests, strict=True)],
        )

    def _product_as_it_is(self, number: Number, powers: Powers, *others: Expr) -> Expr:
        atoms = ((self._atoms[atom], n) for atom, n in sorted(powers.items()) if n)
        factors = [x if n == 1 else sympy.Pow(x, n, evaluate=False) for x, n in atoms]
        factors = [sympy.Rational(number.numerator, number.denominator), *factors, *others]
        return sympy.Mul(*(x for x in factors if x is not sympy.S.One), evaluate=False)

    def _powers(self, monomial: int) -> Powers:
        """From the highest digit down."""
        powers = {}
        while monomial:
            atom = int(math.log(2 * abs(monomial), _BASE))
            unit = self._units[self._atoms[atom]]
            powers[atom] = (monomial + unit // 2) // unit
            monomial -= powers[atom] * unit
        return powers

    def _monomial(self, number: Number, powers: Powers) -> Expr:
        factors = (self._atoms[atom] ** power for atom, power in powers.items() if power)
        return sympy.Mul(sympy.Rational(number.numerator, number.denominator), *factors)

    def at_zero(self, x: Polynomial) -> Expr:
        """The constant term."""
        return self.expression(x.get(_ZERO, {}))

    def check_nesting(self, parts: Iterable[Polynomial]) -> None:
        """Call it before they are written out. Each sin(a) + cos(a) doubles the length of a."""
        nested = {k: n for k, x in enumerate(self._atoms) if (n := nested_length(x))}
        monomials = (m for x in parts if nested for c in x.values() for m in c)
        self._signs += sum(nested.get(k, 0) for m in monomials for k in self._powers(m))
        if self._signs > limits.NESTED_SIGNS:
            raise too_long(f"{limits.NESTED_SIGNS:,} signs in nested functions")

    def _spend(self, left: int, right: int) -> None:
        self._products += left * right
        if self._products > self._most_products:
            raise too_long(f"{self._most_products:,} products")


def _check_powers(powers: Iterable[int]) -> None:
    if any(abs(power) > _HIGHEST_POWER for power in powers):
        raise too_long(f"{_HIGHEST_POWER:,} for a power")


def _without_long_integers(product: Expr) -> Expr:
    """Factoring clears a sum's fractions. Where that makes its numbers long, this undoes it."""
    number, factors = product.as_coeff_mul()
    for factor in factors:
        if factor.is_Add and max(abs(x.as_coeff_Mul()[0]) for x in factor.args) > _SHORT_INTEGER:
            return sympy.Mul(number * factor, *(other for other in factors if other is not factor))
    return product


def exact(value: float) -> Expr:
    """The decimal that was typed, or the small fraction that rounds to the value."""
    decimal = sympy.Rational(repr(float(value)))
    simple = decimal.limit_denominator(1000)
    return simple if simple.p / simple.q == value else decimal


def size(x: Polynomial) -> int:
    return sum(map(len, x.values()))


def nested_length(x: Expr) -> int:
    """Its signs, once for each level, as sympy visits them. 0 unless it is both long and deep."""
    length, depth = _extent(x)
    return length * depth if length > _USUAL_LENGTH and depth > _USUAL_DEPTH else 0


@lru_cache(maxsize=1 << 16)
def _extent(x: Expr) -> tuple[int, int]:
    """Its signs, and its levels of functions and powers."""
    lengths, depths = zip((1, 0), *map(_extent, x.args), strict=True)
    return sum(lengths), max(depths) + (x.is_Function or x.is_Pow)


def too_long(limit: str) -> TooLong:
    return TooLong(
        f"the symbolic terms pass the limit of {limit}. Lower the order or put numbers in; "
        "`series` evaluates any order."
    )


def _without_zeros(x: Polynomial) -> Polynomial:
    kept = {p: {m: c for m, c in coefficient.items() if c} for p, coefficient in x.items()}
    for coefficient in kept.values():
        for number in coefficient.values():
            if max(number.numerator.bit_length(), number.denominator.bit_length()) > 10_000:
                raise too_long("3,000 digits in a number")
    return {p: coefficient for p, coefficient in kept.items() if coefficient}
