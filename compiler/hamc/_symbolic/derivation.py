"""Derives the terms of each method, with everything symbolic that is not given a number."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache

import sympy

from .. import _limits
from .._errors import InputError, warn
from .._ir.expansion import Power
from .._ir.nodes import Call, Node, Product, Quotient, State, reachable, varies
from .._ir.program import Program
from .._language.functions import Expr
from .._language.system import TIME
from .._refusals import BAD_GUESS, BAD_OPERATOR, cannot_expand
from .coefficients import Definitions, with_names
from .polynomials import ONE, Algebra, Polynomial, size, too_long
from .recurrences import Recurrences

Table = dict[str, list[Polynomial]]  # by state, then by order

_ROUNDING = 1e-12
_EXTRA_POWERS = 4  # of an endless series in t, past those that the order itself brings


def _value(x: Expr, numbers: Mapping[Expr, Expr]) -> float:
    """Most are exponents, which are sums of multiples of the orders."""
    if x.is_Add or x.is_Mul:
        return (math.fsum if x.is_Add else math.prod)([_value(arg, numbers) for arg in x.args])
    return float(x.xreplace(numbers))


@lru_cache(maxsize=4096)
def _factorial(p: Expr) -> Expr:
    """Gamma(p + 1), without sympy's slow search for a simpler form where there are symbols."""
    return sympy.gamma(p + 1, evaluate=p.is_number)


def _gamma_ratio(p: Expr, q: Expr) -> Expr:
    """Gamma(p + 1)/Gamma(q + 1)"""
    evaluate = q.is_number
    return sympy.Mul(
        _factorial(p), sympy.Pow(_factorial(q), -1, evaluate=evaluate), evaluate=evaluate
    )


class Derivation:
    """Decisions that need a number (is this power below that order?) take it from `values`."""

    def __init__(
        self,
        program: Program,
        order: int,
        parameters: Mapping[str, Expr],
        values: Mapping[str, float],
        degree: float | None = None,
        is_named: bool = False,
        summands: int = _limits.SYMBOLIC_SUMMANDS,
    ) -> None:
        """With `is_named`, the coefficients are symbols, whose values are in `definitions`."""
        self.definitions = Definitions(program.named)
        self._is_named, self._summands = is_named, summands
        self._program, self._order, self._parameters = program, order, parameters
        self._states = program.system.states
        numbers = {sympy.Symbol(name): sympy.Float(value) for name, value in values.items()}
        self._numeric = cache(lambda expression: _value(sympy.S(expression), numbers))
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
        if self.is_standard(hbars, operators) and (self._is_named or hbars[0] == -1):
            return self._reweighted(self.adm(), hbars[0])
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
                term = algebra.sum([last, change]) if m else change
                terms[state].append(self._named(state, m + 1, term))
                self._check_size(terms)
        return terms

    def adm(self) -> Table:
        """u_m = J^a [f]_(m-1)"""
        terms = self._guesses()
        adomian = self._recurrences(lambda state, m: terms[state][m])
        for m in range(self._order):
            for state, rate, a in zip(self._states, self._program.rates, self._orders, strict=True):
                terms[state].append(self._named(state, m + 1, self._integral(adomian(rate, m), a)))
                self._check_size(terms)
        return terms

    def is_standard(self, hbars: Sequence[Expr], operators: Sequence[Expr]) -> bool:
        """Whether HAM's terms are those of ADM, reweighted."""
        is_own = all(v in (0, a) for v, a in zip(operators, self._orders, strict=True))
        return self._program.expansion.is_standard and is_own and len(set(hbars)) == 1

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
        for n in range(self._order):
            iterates = {state: algebra.sum(parts) for state, parts in terms.items()}
            rates = self._recurrences(lambda state, m, u=iterates: u[state])  # type: ignore[misc]
            for state, rate, a in zip(self._states, self._program.rates, self._orders, strict=True):
                parts = terms[state][0], self._integral(rates(rate, 0), a), iterates[state]
                terms[state].append(self._named(state, n + 1, algebra.sum(parts, [1, 1, -1])))
                self._check_size(terms)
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
        """Each term as a sum of c t^p / Gamma(1 + p), or of c t^p if c has a name."""
        powers = cache(lambda p: sympy.Pow(TIME, p, evaluate=p.is_number))

        def convert(term: Polynomial) -> Expr:
            if self._is_named:
                return sympy.Add(
                    *(self._algebra.grouped(c, powers(p)) for p, c in term.items()), evaluate=False
                )
            scaled = self._algebra.map_powers(term, lambda p: (_factorial(p), p))
            parts = (
                (self._algebra.factored(c), TIME**p, 1 / _factorial(p)) for p, c in scaled.items()
            )
            return sympy.Add(*(sympy.Mul(*factors) for factors in parts))

        return self._converted(table, convert)

    def in_frequency(self, table: Table, s: Expr) -> dict[str, list[Expr]]:
        """Each term's Laplace transform: t^p gives Gamma(p + 1) / s^(p + 1)."""

        def convert(term: Polynomial) -> Expr:
            transform = self._algebra.map_powers(term, lambda p: (_factorial(p), p + 1))
            return sympy.Add(*(self._algebra.factored(c) / s**p for p, c in transform.items()))

        return self._converted(table, convert)

    def as_power_series(self, table: Table) -> tuple[Expr, dict[str, list[Expr]]] | None:
        """x = t^g and the coefficients in x, as far as they are complete, if there is one order."""
        step, sums = self._orders[0], {s: self._algebra.sum(terms) for s, terms in table.items()}
        powers = {step, *(p for total in sums.values() for p in total)}
        powers |= set(map(self._constant, self._program.expansion.powers))
        unit = next((g for g in (step, 1) if all((p / g).is_Integer for p in powers)), None)
        if unit is None or len(set(self._orders)) > 1:
            return None
        count = min(int((self._order + 1) * step / unit), _limits.PADE_ORDER + 1)
        places = [k * unit for k in sympy.Range(count) if self._algebra.kept(k * unit)]
        split = {s: [{sympy.S.Zero: x.get(p, {})} for p in places] for s, x in sums.items()}
        return TIME**unit, self._converted(split, self._algebra.at_zero)

    def _reweighted(self, table: Table, hbar: Expr) -> Table:
        """u_m = sum of C(m-1, k-1) (-hbar)^k (1 + hbar)^(m-k) times ADM's term k."""
        algebra = self._algebra
        if hbar == -1:
            return table

        def rest(power: Expr) -> Polynomial:
            return algebra.constant(power) if power.is_number else algebra.atom(power)

        def term(adm: list[Polynomial], m: int) -> Polynomial:
            parts = (
                algebra.product(adm[k], algebra.constant((-hbar) ** k), rest((1 + hbar) ** (m - k)))
                for k in range(1, m + 1)
            )
            return algebra.sum(parts, (math.comb(m - 1, k) for k in range(m))) if m else adm[0]

        return {state: [term(adm, m) for m in range(len(adm))] for state, adm in table.items()}

    def _named(self, owner: str, level: int, x: Polynomial, least: int = 1) -> Polynomial:
        if not self._is_named:
            return x
        return with_names(self.definitions, self._algebra, owner, level, x, least)

    @cached_property
    def _owners(self) -> dict[Node, str]:
        """The steps whose coefficients later levels look back on, with a name for each."""
        program = self._program
        steps: dict[Node, None] = {}
        for node in filter(varies, reachable(program.rates, program.slopes)):
            is_product = isinstance(node, Product) and varies(node.args[0])
            if is_product or isinstance(node, Call | Quotient):
                steps |= dict.fromkeys([*node.args, node][: 2 if is_product else None])
        own = {program.named[name]: name for name in program.system.definitions}
        others = (n for n in steps if varies(n) and n not in own and not isinstance(n, State))
        return own | {node: f"w{number}" for number, node in enumerate(others, 1)}

    def _abbreviated(self, node: Node, m: int, x: Polynomial) -> Polynomial:
        if not varies(node) and size(x) > 1:
            value = self._algebra.at_zero(x)
            sign = -1 if value.could_extract_minus_sign() else 1
            return self._algebra.sum([self._algebra.atom(sign * value)], [sign])
        return self._named(self._owners[node], m, x, 2) if node in self._owners else x

    def _check_size(self, table: Table) -> None:
        if sum(size(term) for terms in table.values() for term in terms) > self._summands:
            raise too_long(f"{self._summands:,} summands")

    def _converted(
        self, table: Table, convert: Callable[[Polynomial], Expr]
    ) -> dict[str, list[Expr]]:
        self._check_size(table)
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

        naming = [self._abbreviated] * self._is_named
        found = Recurrences(
            self._program, self._algebra, self._parameters, states, time_power, *naming
        )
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
        return self._algebra.map_powers(rest, lambda p: (_gamma_ratio(p, p - a), p - a))

    def _integral(self, x: Polynomial, v: Expr) -> Polynomial:
        if any(self._numeric(p) <= -1 for p in x):
            raise InputError(BAD_OPERATOR)
        return self._algebra.map_powers(x, lambda p: (_gamma_ratio(p, p + v), p + v))
