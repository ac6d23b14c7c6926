"""Derives the terms of each method, with everything symbolic that is not given a number."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import sympy
from sympy import gamma

from .. import _limits
from .._errors import InputError, warn
from .._ir.expansion import Power
from .._ir.nodes import Node
from .._ir.program import Program
from .._language.functions import Expr
from .._language.system import TIME
from .._refusals import BAD_GUESS, BAD_OPERATOR, cannot_expand
from .polynomials import ONE, Algebra, Polynomial, size, too_long
from .recurrences import Recurrences

Table = dict[str, list[Polynomial]]  # by state, then by order

_ROUNDING = 1e-12
_EXTRA_POWERS = 4  # of an endless series in t, past those that the order itself brings


class Derivation:
    """Decisions that need a number (is this power below that order?) take it from `values`."""

    def __init__(
        self,
        program: Program,
        order: int,
        parameters: Mapping[str, Expr],
        values: Mapping[str, float],
        degree: float | None = None,
    ) -> None:
        self._program, self._order, self._parameters = program, order, parameters
        self._states = program.system.states
        numbers = {sympy.Symbol(name): sympy.Float(value) for name, value in values.items()}
        self._numeric = cache(lambda expression: float(sympy.S(expression).xreplace(numbers)))
        self._degree = math.inf
        self._algebra = Algebra(lambda p: self._numeric(p) <= self._degree + _ROUNDING)
        self._used: list[Recurrences] = []
        self._constant = self._recurrences(lambda state, m: {}).constant
        self._orders = [self._constant(node) for node in program.orders]
        if degree is not None:
            self._degree = degree
        elif program.expansion.is_endless:
            self._degree = math.ceil(order * max(map(self._numeric, self._orders))) + _EXTRA_POWERS

    def ham(self, hbars: Sequence[Expr], operators: Sequence[Expr]) -> Table:
        """u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]"""
        algebra, terms = self._algebra, self._guesses()
        adomian = self._recurrences(lambda state, m: terms[state][m])
        auxiliary = self._powers(self._program.expansion.auxiliary)
        equations = self._states, self._program.rates, self._orders, hbars, operators
        for m in range(self._order):
            for state, rate, a, hbar, v in zip(*equations, strict=True):
                last = terms[state][m]
                defect = algebra.sum([self._caputo(last, a), adomian(rate, m)], [1, -1])
                scaled = algebra.product(defect, auxiliary, algebra.constant(hbar))
                change = self._integral(scaled, v or a)
                if any(self._numeric(p) <= self._whole_part(a) + _ROUNDING for p in change):
                    raise InputError(BAD_OPERATOR)
                terms[state].append(algebra.sum([last, change]) if m else change)
                _check_size(terms)
        return terms

    def adm(self) -> Table:
        return self.ham([-1] * len(self._states), [0] * len(self._states))

    def ladm(self) -> tuple[Table, Table]:
        """The terms and their transforms, which are sums of powers of 1/s.

        L{D^a u} = s^a U - sum of s^(a-k-1) u^(k)(0). So U_0 holds the initial values, and
        U_(m+1) = s^-a L{A_m}.
        """
        map_powers, terms = self._algebra.map_powers, self._guesses()
        adomian = self._recurrences(lambda state, m: terms[state][m])
        transforms = {
            s: [map_powers(u[0], lambda p: (gamma(p + 1), p + 1))] for s, u in terms.items()
        }
        self._degree += 1  # a transform's power is one more than its term's
        for m in range(self._order):
            for state, rate, a in zip(self._states, self._program.rates, self._orders, strict=True):
                transform = map_powers(adomian(rate, m), lambda p, a=a: (gamma(p + 1), p + 1 + a))  # type: ignore[misc]
                transforms[state].append(transform)
                terms[state].append(map_powers(transform, lambda p: (1 / gamma(p), p - 1)))
        self._degree -= 1
        return terms, transforms

    def dtm(self) -> Table:
        """Term k has the powers in ((k-1) g, k g], for g the lowest order or 1 if that is less."""
        unit = min(1.0, *map(self._numeric, self._orders))
        self._degree = self._order * unit
        table: Table = {}
        for state, terms in self.adm().items():
            table[state] = [{} for _ in terms]
            for p, coefficient in self._algebra.product(self._algebra.sum(terms), ONE).items():
                table[state][math.ceil(self._numeric(p) / unit - 1e-9)][p] = coefficient
        self._used.clear()  # this cut is the method itself
        return table

    def vim(self) -> Table:
        """u <- u - J^a (D^a u - f(u)) = u_0 + J^a f(u). A term is what one iterate adds."""
        algebra, terms = self._algebra, self._guesses()
        for _ in range(self._order):
            iterates = {state: algebra.sum(parts) for state, parts in terms.items()}
            rates = self._recurrences(lambda state, m, u=iterates: u[state])  # type: ignore[misc]
            for state, rate, a in zip(self._states, self._program.rates, self._orders, strict=True):
                parts = terms[state][0], self._integral(rates(rate, 0), a), iterates[state]
                terms[state].append(algebra.sum(parts, [1, 1, -1]))
        return terms

    def adomian(self, symbol: Callable[[str, int], Expr]) -> dict[str, list[Expr]]:
        """A_0 to A_order of each right-hand side, in the symbols of the states' terms."""
        algebra = self._algebra
        polynomials = Recurrences(
            self._program,
            algebra,
            self._parameters,
            lambda state, m: algebra.constant(symbol(state, m)),
            lambda p: algebra.constant(TIME**p),
        )
        table = {
            state: [polynomials(rate, m) for m in range(self._order + 1)]
            for state, rate in zip(self._states, self._program.rates, strict=True)
        }
        return self._converted(table, algebra.at_zero)

    def in_time(self, table: Table) -> dict[str, list[Expr]]:
        """Each term as a sum of c t^p / Gamma(1 + p)."""

        def convert(term: Polynomial) -> Expr:
            scaled = self._algebra.map_powers(term, lambda p: (gamma(p + 1), p))
            parts = (
                (self._algebra.factored(c), TIME**p, 1 / gamma(p + 1)) for p, c in scaled.items()
            )
            return sympy.Add(*(sympy.Mul(*factors) for factors in parts))

        return self._converted(table, convert)

    def in_frequency(self, table: Table, s: Expr) -> dict[str, list[Expr]]:
        return self._converted(
            table,
            lambda term: sympy.Add(*(self._algebra.factored(c) / s**p for p, c in term.items())),
        )

    def _converted(
        self, table: Table, convert: Callable[[Polynomial], Expr]
    ) -> dict[str, list[Expr]]:
        _check_size(table)
        if any(used.has_expanded_time for used in self._used):
            warn(
                "functions of t are replaced by their Taylor series, so the terms hold up to "
                f"t^{self._degree:g}. `degree` sets that power."
            )
        self._degree = math.inf
        return {state: list(map(convert, terms)) for state, terms in table.items()}

    def _recurrences(self, states: Callable[[str, int], Polynomial]) -> Recurrences:
        def time_power(p: Expr) -> Polynomial:
            if self._numeric(p) < 0:
                raise cannot_expand("a negative power of t")
            return {p: ONE[0]}

        found = Recurrences(self._program, self._algebra, self._parameters, states, time_power)
        self._used.append(found)
        return found

    def _powers(self, powers: Sequence[Power]) -> Polynomial:
        algebra = self._algebra
        parts = [(algebra.constant(self._decided(c)), self._constant(p)) for c, p in powers]
        return algebra.sum({p: c[0]} for c, p in parts if c)

    def _decided(self, node: Node) -> Expr:
        """A constant, with its steps taken: whether an order uses an initial value is one."""
        return self._constant(node).replace(
            sympy.Heaviside, lambda x, *_: sympy.Integer(int(self._numeric(x) >= 0))
        )

    def _guesses(self) -> Table:
        program, table = self._program, {}
        equations = program.system.equations, program.expansion.guess, self._orders
        for equation, powers, a in zip(*equations, strict=True):
            guess, last = self._powers(powers), self._whole_part(a)
            low = {self._numeric(p): c for p, c in guess.items() if self._numeric(p) <= last}
            for k, name in enumerate(equation.initial[: last + 1]):
                found = self._algebra.expression(low.pop(k, {})) * math.factorial(k)
                wanted = self._constant(program.named[name])
                if not math.isclose(self._numeric(found), self._numeric(wanted), rel_tol=1e-14):
                    raise InputError(BAD_GUESS)
            if low:
                raise InputError(BAD_GUESS)
            table[equation.state] = [guess]
        return table

    def _whole_part(self, order: Expr) -> int:
        """The highest derivative that has an initial value."""
        return math.ceil(self._numeric(order)) - 1

    def _caputo(self, x: Polynomial, a: Expr) -> Polynomial:
        rest = {p: c for p, c in x.items() if self._numeric(p) > self._whole_part(a)}
        return self._algebra.map_powers(rest, lambda p: (gamma(p + 1) / gamma(p + 1 - a), p - a))

    def _integral(self, x: Polynomial, v: Expr) -> Polynomial:
        if any(self._numeric(p) <= -1 for p in x):
            raise InputError(BAD_OPERATOR)
        return self._algebra.map_powers(x, lambda p: (gamma(p + 1) / gamma(p + 1 + v), p + v))


def _check_size(table: Table) -> None:
    if sum(size(term) for terms in table.values() for term in terms) > _limits.SYMBOLIC_SUMMANDS:
        raise too_long(f"{_limits.SYMBOLIC_SUMMANDS:,} summands")
