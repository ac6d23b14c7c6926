"""Derives the terms of each method, with everything symbolic that is not given a number."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import sympy

from .._base import limits
from .._base.errors import InputError, warn
from .._base.refusals import BAD_GUESS, BAD_OPERATOR, cannot_expand
from .._ir.expansion import Power, expansion_of
from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import Call, Node, Product, Quotient, State, reachable, varies
from .._ir.program import Program
from .._language.functions import Expr
from .._language.system import TIME
from .coefficients import Definitions, with_names
from .operators import Operators, factorial
from .polynomials import ONE, Algebra, Polynomial, nested_length, size, too_long
from .recurrences import Recurrences

Table = dict[str, list[Polynomial]]  # by state, then by order

_ROUNDING = 1e-12
_SHORT_CONSTANT = 5  # parameters: beside named coefficients, one with more gets a name too
_EXTRA_POWERS = 4  # of an endless series in t, past those that the order itself brings


def _value(x: Expr, numbers: Mapping[Expr, Expr]) -> float:
    """Most are exponents, which are sums of multiples of the orders."""
    if x.is_Add or x.is_Mul:
        return (math.fsum if x.is_Add else math.prod)([_value(arg, numbers) for arg in x.args])
    return float(x.xreplace(numbers))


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
        summands: int = limits.SYMBOLIC_SUMMANDS,
    ) -> None:
        """With `is_named`, the coefficients are symbols, whose values are in `definitions`."""
        self.definitions = Definitions(program.named)
        self._is_named, self._summands = is_named, summands
        self._program, self._order, self._parameters = program, order, parameters
        self._states = program.system.states
        numbers = {sympy.Symbol(name): sympy.Float(value) for name, value in values.items()}
        self._numbers = numbers
        self._long_constants: dict[Expr, Expr] = {}
        self._numeric = cache(lambda expression: _value(sympy.S(expression), numbers))
        self._degree = math.inf
        self._algebra = Algebra(lambda p: self._numeric(p) <= self._degree + _ROUNDING)
        self._used: list[Recurrences] = []
        self._constant = self._recurrences(lambda state, m: {}).constant
        self._equations = self._read_equations()
        self._orders = [operators.order for _, _, operators in self._equations]
        if degree is not None:
            self._degree = degree
        elif expansion_of(program).is_endless:
            self._degree = math.ceil(order * max(map(self._numeric, self._orders))) + _EXTRA_POWERS

    def ham(self, hbars: Sequence[Expr], operators: Sequence[Expr]) -> Table:
        """u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]"""
        if self.is_standard(hbars, operators) and (self._is_named or hbars[0] == -1):
            return self._reweighted(self.adm(), hbars[0])
        algebra, terms = self._algebra, self._guesses()
        adomian = self._recurrences(lambda state, m: terms[state][m])
        auxiliary = self._powers(expansion_of(self._program).auxiliary)

        def change(own: Operators, last: Polynomial, f: Polynomial, m: int, v: Expr) -> Polynomial:
            if own.leap is not None:
                return algebra.sum([last if m else {}, own.inverse(f)], [1, -1])
            defect = algebra.sum([own.left_side(last), own.right_side(f)], [1, -1])
            found = own.inverse(algebra.product(defect, auxiliary), v)
            if any(self._numeric(p) <= own.whole_part() + _ROUNDING for p in found):
                raise InputError(BAD_OPERATOR)
            return found

        for m in range(self._order):
            for (state, rate, own), hbar, v in zip(self._equations, hbars, operators, strict=True):
                last = terms[state][m]
                step = algebra.product(
                    change(own, last, adomian(rate, m), m, v), algebra.constant(hbar)
                )
                terms[state].append(
                    self._named(state, m + 1, algebra.sum([last, step]) if m else step)
                )
                self._check_size(terms)
        return terms

    def adm(self) -> Table:
        """u_m = J^a [f]_(m-1)"""
        terms = self._guesses()
        adomian = self._recurrences(lambda state, m: terms[state][m])
        for m in range(self._order):
            for state, rate, own in self._equations:
                term = own.inverse(own.right_side(adomian(rate, m)))
                terms[state].append(self._named(state, m + 1, term))
                self._check_size(terms)
        return terms

    def is_standard(self, hbars: Sequence[Expr], operators: Sequence[Expr]) -> bool:
        """Whether HAM's terms are those of ADM, reweighted."""
        is_own = all(v in (0, a) for v, a in zip(operators, self._orders, strict=True))
        return expansion_of(self._program).is_standard and is_own and len(set(hbars)) == 1

    def dtm(self) -> Table:
        """Term k has the powers in ((k-1) g, k g], for g the lowest order or 1 if that is less."""
        unit = min([1.0, *(rise for rise in map(self._numeric, self._rises()) if rise > 0)])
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
            for state, rate, own in self._equations:
                integral = own.inverse(own.right_side(rates(rate, 0)))
                parts = terms[state][0], integral, iterates[state]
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
            self._numeric,
            lambda state, m: algebra.constant(symbol(state, m)),
            lambda p: algebra.constant(TIME**p),
        )
        table = {
            state: [polynomials(rate, m) for m in range(self._order + 1)]
            for state, rate, _ in self._equations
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
            scaled = self._algebra.map_powers(term, lambda p: (factorial(p), p))
            parts = (
                (self._algebra.factored(c), TIME**p, 1 / factorial(p)) for p, c in scaled.items()
            )
            return sympy.Add(*(sympy.Mul(*factors) for factors in parts))

        return self._converted(table, convert)

    def in_frequency(self, table: Table, s: Expr) -> dict[str, list[Expr]]:
        """Each term's Laplace transform: t^p gives Gamma(p + 1) / s^(p + 1)."""

        def convert(term: Polynomial) -> Expr:
            transform = self._algebra.map_powers(term, lambda p: (factorial(p), p + 1))
            return sympy.Add(*(self._algebra.factored(c) / s**p for p, c in transform.items()))

        return self._converted(table, convert)

    def as_power_series(self, table: Table) -> tuple[Expr, dict[str, list[Expr]]] | None:
        """x = t^g and the coefficients in x, as far as they are complete, if there is one order."""
        step = min(self._rises(), key=self._numeric)
        sums = {s: self._algebra.sum(terms) for s, terms in table.items()}
        has_lowers = any(lower.is_in_rates for lower in expansion_of(self._program).lowers)
        if len(set(self._orders)) > 1 or has_lowers or not step:
            return None
        powers = {*self._rises(), *(p for total in sums.values() for p in total)}
        powers |= set(map(self._constant, expansion_of(self._program).powers))
        unit = next((g for g in (step, 1) if all((p / g).is_Integer for p in powers)), None)
        if unit is None:
            return None
        count = min(int((self._order + 1) * step / unit), limits.PADE_ORDER + 1)
        places = [k * unit for k in sympy.Range(count) if self._algebra.kept(k * unit)]
        split = {s: [{sympy.S.Zero: x.get(p, {})} for p in places] for s, x in sums.items()}
        return TIME**unit, self._converted(split, self._algebra.at_zero)

    def _read_equations(self) -> list[tuple[str, Node, Operators]]:
        program, constant, found = self._program, self._constant, []
        components = lower_to_integral_form(program).components
        for u, a, form in zip(
            components, program.orders, expansion_of(program).forms, strict=False
        ):
            order = constant(u.order if u.leap else a)
            scale = constant(u.scale) if u.scale else sympy.S.One
            shift, singular, singular_order = map(constant, form[1:])
            own = Operators(
                self._algebra,
                self._numeric,
                order,
                shift,
                singular,
                singular_order,
                u.leap and constant(u.leap),
                scale,
                u.is_continuous,
            )
            if self._numeric(order + shift) <= own.whole_part():
                raise cannot_expand("a negative power of t")
            found.append((u.state, form.rate, own))
        return found

    def _rises(self) -> set[Expr]:
        """What one level adds to an exponent in the rates, powers of t in them aside."""
        own = {state: x.order + x.shift for state, _, x in self._equations}
        lowers = (lower for lower in expansion_of(self._program).lowers if lower.is_in_rates)
        leaps = {sympy.S.Zero for _, _, x in self._equations if x.leap is not None}
        return {*own.values(), *leaps, *(own[x.state] - self._constant(x.order) for x in lowers)}

    def _reweighted(self, table: Table, hbar: Expr) -> Table:
        """u_m = sum of C(m-1, k-1) (-hbar)^k (1 + hbar)^(m-k) times ADM's term k."""
        algebra = self._algebra
        if hbar == -1:
            return table

        def term(adm: list[Polynomial], m: int) -> Polynomial:
            parts = (
                algebra.product(
                    adm[k], algebra.constant((-hbar) ** k), algebra.whole((1 + hbar) ** (m - k))
                )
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
        for node in filter(
            varies, reachable(expansion_of(program).rates, expansion_of(program).slopes)
        ):
            is_product = isinstance(node, Product) and varies(node.args[0])
            if is_product or isinstance(node, Call | Quotient):
                steps |= dict.fromkeys([*node.args, node][: 2 if is_product else None])
        names = {program.named[name]: name for name in program.system.definitions}
        own = {
            n: names[source]
            for n, source in expansion_of(program).sources.items()
            if source in names and n.args
        }
        others = (n for n in steps if varies(n) and n not in own and not isinstance(n, State))
        return own | {node: f"w{number}" for number, node in enumerate(others, 1)}

    def _abbreviated(self, node: Node, m: int, x: Polynomial) -> Polynomial:
        if not varies(node) and size(x) > 1:
            value = self._algebra.at_zero(x)
            sign = -1 if value.could_extract_minus_sign() else 1
            return self._algebra.sum([self._algebra.atom(self._shortened(sign * value))], [sign])
        return self._named(self._owners[node], m, x, 2) if node in self._owners else x

    def _shortened(self, constant: Expr) -> Expr:
        """Itself, or if it is long a name for it."""
        if len(constant.free_symbols) <= _SHORT_CONSTANT and not nested_length(constant):
            return constant
        if constant not in self._long_constants:
            n = len(self._long_constants) + 1
            name = self._long_constants[constant] = self.definitions.add(
                f"K{n}", f"K_{{{n}}}", constant
            )
            self._numbers[name] = constant.xreplace(self._numbers)
        return self._long_constants[constant]

    def _check_size(self, table: Table) -> None:
        if sum(size(term) for terms in table.values() for term in terms) > self._summands:
            raise too_long(f"{self._summands:,} summands")

    def _converted(
        self, table: Table, convert: Callable[[Polynomial], Expr]
    ) -> dict[str, list[Expr]]:
        self._check_size(table)
        self._algebra.check_nesting(term for terms in table.values() for term in terms)
        if any(used.has_expanded_time for used in self._used):
            start = self._program.system.start
            time = f"(t {'+-'[start > 0]} {abs(start):.15g})" if start else "t"
            warn(
                "functions of t are replaced by their Taylor series, so the terms hold up to "
                f"{time}^{self._degree:g}. The option `degree` sets that power."
            )
        self._degree = math.inf
        return {state: list(map(convert, terms)) for state, terms in table.items()}

    def _recurrences(self, states: Callable[[str, int], Polynomial]) -> Recurrences:
        def time_power(p: Expr) -> Polynomial:
            if self._numeric(p) < 0:
                raise cannot_expand("a negative power of t")
            return {p: ONE[0]}

        def unknowns(name: str, m: int) -> Polynomial:
            if not (lower := lowers.get(name)):
                return states(name, m)
            own = self._equations[self._states.index(lower.state)][2]
            return own.caputo(states(lower.state, m), self._constant(lower.order))

        lowers = {lower.name: lower for lower in expansion_of(self._program).lowers}
        naming = [self._abbreviated] * self._is_named
        found = Recurrences(
            self._program,
            self._algebra,
            self._parameters,
            self._numeric,
            unknowns,
            time_power,
            *naming,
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
        equations = program.system.equations, expansion_of(program).guess, self._equations
        for equation, powers, (_, _, own) in zip(*equations, strict=True):
            guess, last = self._powers(powers), own.whole_part()
            low = {self._numeric(p): c for p, c in guess.items() if self._numeric(p) <= last}
            for k, name in enumerate(equation.initial[: last + 1]):
                found = self._algebra.expression(low.pop(k, {})) * math.factorial(k)
                wanted = self._constant(program.named[name])
                if not math.isclose(self._numeric(found), self._numeric(wanted), rel_tol=1e-14):
                    raise InputError(BAD_GUESS)
            if low:
                raise InputError(BAD_GUESS)
            if own.singular and self._numeric(own.singular):  # these initial values must be 0
                lowest = self._numeric(own.singular_order)
                guess = {p: c for p, c in guess.items() if not lowest <= self._numeric(p) <= last}
            table[equation.state] = [guess]
        return table
