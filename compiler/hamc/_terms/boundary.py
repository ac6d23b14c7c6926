"""HAM's exact terms for a boundary-value problem, as sums of c t^m exp(k t).

Such a product is held as a power of t with the exponent m + k E, for a symbol E. Exponents then add
as they should, so the algebra and the recurrences of the other series serve here too.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache

import sympy

from .._base import limits
from .._base.errors import InputError, warn
from .._base.refusals import UNMET_CONDITIONS
from .._ir.boundary import BoundaryForm, lower_to_boundary_form
from .._ir.nodes import Node
from .._ir.program import Program
from .._language.functions import Expr
from .._language.printing import to_text
from .._language.system import TIME
from .polynomials import ONE, Algebra, Polynomial, Singular
from .recurrences import Recurrences

Term = dict[str, Polynomial]  # by state or unknown

_E = sympy.Dummy()
_USE_SERIES = "`series` evaluates the terms for any operator, guess and nonlinearity."


def boundary_terms(
    program: Program,
    parameters: Mapping[str, Expr],
    given: Mapping[str, float],
    order: int,
    hbars: Sequence[Expr],
) -> dict[str, list[Expr]]:
    """By state or unknown. `parameters` has a number or a symbol for each."""
    program.check(given)
    form, values = lower_to_boundary_form(program), {**program.defaults, **given}
    try:
        return _Deformation(form, parameters, values).terms(order, hbars)
    except Singular:
        raise _no_formula("a function that is singular at the guess") from None


def _no_formula(what: str) -> InputError:
    return InputError(
        f"with {what}, the terms are no sums of powers and exponentials. {_USE_SERIES}"
    )


@cache
def _split(exponent: Expr) -> tuple[Expr, Expr]:
    """m and k."""
    return exponent.coeff(_E, 0), exponent.coeff(_E)


@cache
def _joined(m: Expr | int, k: Expr) -> Expr:
    return m + sympy.expand(k * _E)


def _formula(x: Polynomial, write: Callable[..., Expr]) -> Expr:
    groups = defaultdict(list)
    for exponent, coefficient in x.items():
        m, k = _split(exponent)
        groups[k].append(write(coefficient) * TIME**m)
    return sympy.Add(*(sympy.Add(*parts) * sympy.exp(k * TIME) for k, parts in groups.items()))


class _ExponentialRecurrences(Recurrences):
    form: BoundaryForm

    def _slopes(self, node: Node) -> Sequence[tuple[Node, Node]]:
        return self.form.graph.slopes[node]

    def _source(self, node: Node) -> None:
        return None

    def look_up(self, *_: object) -> Callable[[int], Polynomial]:
        raise _no_formula("a table")

    def choose(self, node: Node, *args: Callable[[int], Polynomial]) -> Callable[[int], Polynomial]:
        if any(args[0](0)):
            raise _no_formula("a choice")
        return super().choose(node, *args)

    def _compose(self, function: Callable[..., Expr], arguments: list[Polynomial]) -> Polynomial:
        algebra = self._algebra
        value = function(*(_formula(x, algebra.expression) for x in arguments))
        if not value.has(TIME):
            return algebra.constant(value)
        parts = []
        for part in sympy.Add.make_args(
            sympy.expand(value.rewrite([sympy.sinh, sympy.cosh], sympy.exp))
        ):
            factor, rest = part.as_independent(TIME, as_Add=False)
            m, k = sympy.S.Zero, sympy.S.Zero
            for base, power in (x.as_base_exp() for x in sympy.Mul.make_args(rest) if x != 1):
                if base == TIME and power.is_Integer:
                    m += power
                elif base == sympy.E and not (power / TIME).has(TIME):
                    k += power / TIME
                else:
                    raise _no_formula(to_text(value)[:80])
            parts.append(algebra.product({_joined(m, k): {0: 1}}, algebra.constant(factor)))
        return algebra.sum(parts)


class _Deformation:
    """The recursion of templates/core/boundary/deformation.c, in exact arithmetic."""

    def __init__(
        self, form: BoundaryForm, parameters: Mapping[str, Expr], values: Mapping[str, float]
    ) -> None:
        program = form.program
        self._form, self._states = form, program.system.states
        self._defaults = {sympy.Symbol(n): x for n, x in values.items()}
        self._algebra = algebra = Algebra(lambda _: True, limits.BOUNDARY_PRODUCTS)
        self._terms: list[Term] = []
        self._field = cache(self._find_field)
        form.graph.differentiate([*program.rates, *form.conditions])
        self._level = level = _ExponentialRecurrences(
            program, algebra, parameters, self._numeric, self._field, lambda p: {p: {0: 1}}
        )
        level.form = form
        if any(
            not level.constant(form.orders[f]).is_Integer
            for f in form.orders
            if f not in form.unknowns
        ):
            raise InputError(
                "the terms of a boundary-value problem need orders that are whole numbers."
            )
        self._terms.append(
            {name: level(form.guess[name], 0) for name in (*self._states, *form.unknowns)}
        )
        self._operators = dict.fromkeys(self._states, sympy.S.Zero)  # each as a polynomial in E
        for slope in form.slopes:
            power = _E ** slope.field.count("'")
            self._operators[self._states[slope.equation]] += (
                level.constant(slope.in_operator) * power
            )
        self._taylor = cache(self._find_taylor)

    def _numeric(self, value: Expr) -> float:
        return float(value.xreplace(self._defaults))

    def _times(self, x: Polynomial, factor: Expr) -> Polynomial:
        if factor.is_Rational:
            return self._algebra.sum([x], [Fraction(factor.p, factor.q)])
        return self._algebra.product(x, self._algebra.constant(factor))

    def _derivative(self, x: Polynomial, depth: int) -> Polynomial:
        for _ in range(depth):
            parts = []
            for exponent, coefficient in x.items():
                m, k = _split(exponent)
                parts += [
                    self._times({_joined(m - 1, k): coefficient}, m),
                    self._times({exponent: coefficient}, k),
                ]
            x = self._algebra.sum(parts)
        return x

    def _value(self, term: Term, of: str, point: Node | None) -> Polynomial | None:
        """None, if it has no limit at infinity."""
        x, parts = self._derivative(term.get(of.rstrip("'"), {}), of.count("'")), []
        at = point and self._level.constant(point)
        for exponent, coefficient in x.items():
            m, k = _split(exponent)
            if at is not None or exponent == 0:
                factor = sympy.S.One if at is None else at**m * sympy.exp(k * at)
                parts.append(self._times({sympy.S.Zero: coefficient}, factor))
            elif self._numeric(k) >= 0:
                return None
        return self._algebra.sum(parts)

    def _values(self, term: Term) -> list[Polynomial | None]:
        """Those that the conditions' slopes are by."""
        held = [self._value(term, x.of, self._form.points[x.name]) for x in self._form.held]
        return held + [term.get(name, {}) for name in self._form.unknowns]

    def _find_field(self, name: str, m: int) -> Polynomial:
        for value in (value for value in self._form.held if value.name == name):
            if (found := self._value(self._terms[m], value.of, self._form.points[name])) is None:
                raise InputError(
                    f"{value.of} has no limit at infinity in term {m}. Choose another guess."
                )
            return found
        return self._derivative(self._terms[m][name.rstrip("'")], name.count("'"))

    def _find_taylor(self, state: str, k: Expr) -> list[Expr]:
        """On p(t) exp(k t), L acts on p as the sum of a_j D^j. These are the a_j."""
        shifted = sympy.Poly(self._operators[state].xreplace({_E: _E + k}), _E)
        return [sympy.factor(a) for a in shifted.all_coeffs()[::-1]]

    def _inverse(self, state: str, right: Polynomial) -> Polynomial:
        """A solution of L u = right, from the highest power down."""
        algebra, parts = self._algebra, []
        groups: dict[Expr, dict[int, Polynomial]] = defaultdict(dict)
        for exponent, coefficient in right.items():
            m, k = _split(exponent)
            if not m.is_Integer or m < 0:
                raise _no_formula(f"the power {to_text(TIME**m)}")
            groups[k][int(m)] = {sympy.S.Zero: coefficient}
        for k, powers in groups.items():
            a = self._taylor(state, k)
            lift = next(j for j, factor in enumerate(a) if factor != 0)
            found: dict[int, Polynomial] = {}
            for m in range(max(powers), -1, -1):
                known = (
                    self._times(found[m + j], -a[j] * math.perm(m + j, j))
                    for j in range(len(a))
                    if m + j in found
                )
                rest = algebra.sum([powers.get(m, {}), *known])
                found[m + lift] = self._times(rest, 1 / (a[lift] * math.perm(m + lift, lift)))
            parts += [{_joined(m, k): c for c in x.values()} for m, x in found.items()]
        return algebra.sum(parts)

    def _modes(self) -> list[Term]:
        """The solutions of L u = 0 that stay within the conditions' reach."""
        form, modes = self._form, list[Term]()
        is_infinite = any(form.points[value.name] is None for value in form.held)
        for state, operator in self._operators.items():
            roots = sympy.roots(operator, _E, cubics=False, quartics=False)
            is_real = all(root.xreplace(self._defaults).evalf().is_real for root in roots)
            if not is_real or sum(roots.values()) < sympy.degree(operator, _E):
                raise _no_formula(
                    f"an operator for {state} whose roots are not real and simple to write"
                )
            for k in (k for k in roots if not is_infinite or self._numeric(k) <= 0):
                modes += [{state: {_joined(m, k): {0: 1}}} for m in range(roots[k])]
        for name in form.unknowns:
            modes.append({name: ONE})
            for slope in (slope for slope in form.slopes if slope.field == name):
                factors = (
                    self._level(slope.value, 0),
                    self._level(form.auxiliary[slope.equation], 0),
                )
                state, right = self._states[slope.equation], self._algebra.product(*factors)
                modes[-1][state] = self._inverse(state, self._times(right, -sympy.S.One))
        return [mode for mode in modes if None not in self._values(mode)]

    def _changes(self, term: Term) -> list[Polynomial]:
        """B'[term], for each condition."""
        algebra, values = self._algebra, self._values(term)
        if None in values:
            raise InputError(f"a term has no limit at infinity. {_OTHER_CHOICES}")
        slopes = iter(self._form.condition_slopes)
        return [
            algebra.sum([algebra.product(self._level(next(slopes), 0), x or {}) for x in values])
            for _ in self._form.conditions
        ]

    def terms(self, order: int, hbars: Sequence[Expr]) -> dict[str, list[Expr]]:
        algebra, form, level, modes = self._algebra, self._form, self._level, self._modes()
        is_given = any("guess" not in own.defaults for own in form.choices.values())
        unmet = [g for g in form.conditions if sympy.simplify(algebra.at_zero(level(g, 0))) != 0]
        if is_given and unmet:
            warn(UNMET_CONDITIONS)
        columns = [[algebra.at_zero(x) for x in self._changes(mode)] for mode in modes]
        matrix = sympy.Matrix(len(modes), len(form.conditions), sum(columns, [])).T  # noqa: RUF017
        rows = list(matrix.T.rref(simplify=True)[1])  # the others are met by decay alone
        if len(rows) < len(modes):
            raise InputError(
                f"the operator and the conditions do not determine the terms. {_OTHER_CHOICES}"
            )
        inverse = matrix[rows, :].inv().applyfunc(sympy.factor)
        for m in range(1, order + 1):
            term: Term = {name: {} for name in form.unknowns}
            for state, rate, h, hbar in zip(
                self._states, form.program.rates, form.auxiliary, hbars, strict=True
            ):
                right = algebra.product(level(rate, m - 1), level(h, 0))
                term[state] = self._times(self._inverse(state, right), hbar)
            pairs = zip(self._changes(term), form.conditions, strict=True)
            missed = [  # what the guess leaves of a condition may be 0 without looking so
                algebra.sum([change, level(g, m - 1) if m > 1 or g in unmet else {}])
                for change, g in pairs
            ]
            factors = [
                algebra.sum(self._times(missed[r], -inverse[j, i]) for i, r in enumerate(rows))
                for j in range(len(modes))
            ]
            for r in (r for r in range(len(missed)) if r not in rows):
                left = [missed[r], *(self._times(x, matrix[r, j]) for j, x in enumerate(factors))]
                if sympy.simplify(algebra.at_zero(algebra.sum(left))) != 0:
                    raise InputError(
                        f"term {m} cannot meet the conditions at infinity. {_OTHER_CHOICES}"
                    )
            for name, own in term.items():
                added = (
                    algebra.product(x, mode.get(name, {}))
                    for x, mode in zip(factors, modes, strict=True)
                )
                term[name] = algebra.sum([own, *added, self._terms[-1][name] if m > 1 else {}])
            self._terms.append(term)
        return {
            name: [_formula(x[name], algebra.factored) for x in self._terms]
            for name in self._terms[0]
        }


_OTHER_CHOICES = "Choose another `operator`, `guess` or `auxiliary`."
