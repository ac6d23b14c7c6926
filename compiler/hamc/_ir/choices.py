"""HAM's operator, guess and H for a boundary-value problem: the user's, or else hamc's own."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from .._base.errors import InputError, unknown
from .._base.names import canonical
from .._language.functions import Expr, activate, call, calls_in
from .._language.printing import to_text, with_decimals
from .._language.references import INFINITY
from .._language.resolve import parse_expression
from .._language.system import TIME, BoundaryValues, System
from .._language.tokens import Source
from .program import Freedoms

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_ROOT = sympy.Dummy()
_STREAM_RATE = 4  # of the decay. At a lower one, the series of Blasius' layer hardly converges.


class StateChoices(NamedTuple):
    fields: tuple[str, ...]  # the state and its derivatives, with the highest last
    limit: int | None  # its lowest derivative that has a condition at infinity
    operator: dict[str, Expr]  # the coefficient of each field that L has
    guess: Expr
    auxiliary: Expr
    defaults: tuple[str, ...]  # which of "operator" and "guess" are hamc's


def spelled_out(system: System, expression: Expr) -> Expr:
    """In the parameters, t and the symbols of the components."""
    for name, line in reversed(list(system.definitions.items())):
        expression = expression.xreplace({sympy.Symbol(name): line.value})
    return expression.xreplace(dict(system.derivatives))


def choices_of(
    system: System, boundary: BoundaryValues, given: Freedoms
) -> dict[str, StateChoices]:
    """`given.guess` may also have keys such as "operator f"."""
    freedoms = dict(boundary.freedoms)
    shared = [(f"auxiliary {state}", given.auxiliary) for state in system.states]
    for key, text in (*shared, *given.guess):
        kind, _, state = key.strip().rpartition(" ")
        if canonical(state) not in system.states:
            raise unknown("state", state, system.states)
        if text is not None:
            source = Source(f"the {kind or 'guess'} for {state}", text)
            freedoms[kind or "guess", canonical(state)] = parse_expression(system, source)
    chooser = _Chooser(system, boundary)
    operators = {
        state: chooser.read_operator(state, freedoms["operator", state])
        if ("operator", state) in freedoms
        else chooser.operator(state, freedoms.get(("guess", state), _ZERO))
        for state in system.states
    }
    is_guessed = all(("guess", state) in freedoms for state in system.states)
    guesses = {} if is_guessed else chooser.guesses(operators)
    found = {}
    for state in system.states:
        guess = chooser.function("guess", freedoms.get(("guess", state), guesses.get(state)))
        auxiliary = chooser.function("auxiliary", freedoms.get(("auxiliary", state), _ONE))
        if auxiliary == 0:
            raise InputError("H(t) must not be 0.")
        defaults = tuple(kind for kind in ("operator", "guess") if (kind, state) not in freedoms)
        fields, limit = chooser.fields[state], chooser.limits[state]
        found[state] = StateChoices(fields, limit, operators[state], guess, auxiliary, defaults)
    return found


def choices_as_text(
    system: System, params: Mapping[str, float], freedoms: Freedoms
) -> dict[str, bool]:
    """As lines of a model, and whether each is hamc's own. `params` has the conditions' numbers."""
    assert system.boundary
    numbers = {sympy.Symbol(n): sympy.Rational(repr(x)) for n, x in params.items() if "(" in n}
    numbers[TIME], lines = sympy.Symbol(system.source.variable), {}
    for state, own in choices_of(system, system.boundary, freedoms).items():
        terms = (c * sympy.Symbol(field) for field, c in reversed(own.operator.items()))
        operator = " + ".join(to_text(with_decimals(x)) for x in terms).replace("+ -", "- ")
        lines[f"operator {state} = {operator}"] = "operator" in own.defaults
        for kind, value in (("guess", own.guess), ("auxiliary", own.auxiliary)):
            if kind == "guess" or value != 1:
                lines[f"{kind} {state} = {to_text(with_decimals(value.xreplace(numbers)))}"] = (
                    kind in own.defaults
                )
    return lines


def _is_plain(part: Expr) -> bool:
    """Whether it can be lowered as it stands."""
    is_leaf = part.is_Symbol or part.is_Rational or part is sympy.pi
    return bool(is_leaf or part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer))


def _is_inside_a_call(expression: Expr, symbols: Iterable[Expr]) -> bool:
    return any(found.free_symbols & set(symbols) for found in expression.atoms(AppliedUndef))


class _Chooser:
    def __init__(self, system: System, boundary: BoundaryValues) -> None:
        self._system, self._boundary = system, boundary
        self._equations = {equation.state: equation for equation in system.equations}
        self._components = set(map(sympy.Symbol, system.components))
        self.fields = {
            state: (state, *(d.name for d in boundary.derivatives if d.state == state))
            for state in system.states
        }
        self._conditions = [spelled_out(system, c.left - c.value) for c in boundary.conditions]
        used = sympy.Tuple(*self._conditions).free_symbols
        self._values = {x: v for v in boundary.values if (x := sympy.Symbol(v.name)) in used}
        far = [value.of for value in self._values.values() if value.point == INFINITY]
        self._far = {s: [of.count("'") for of in far if of in self.fields[s]] for s in self.fields}
        self.limits = {state: min(depths, default=None) for state, depths in self._far.items()}
        self._linear = self._linear_conditions()
        # With f'(inf) = 1, f grows as t, and so do the coefficients of the equations.
        rest = {
            sympy.Symbol(n): x.value for n, x in system.parameters.items() if x.kind == "initial"
        }
        slopes = [
            x for x, value in self._values.items() if value.point == INFINITY and "'" in value.of
        ]
        rest |= dict.fromkeys(self._values, _ZERO)
        self._has_stream = any(g.has(*slopes) and g.xreplace(rest) != 0 for g in self._conditions)
        self._are_powers_enough: bool | None = None

    def function(self, kind: str, written: Expr) -> Expr:
        value = spelled_out(self._system, written)
        states = self._components - set(map(sympy.Symbol, self._boundary.unknowns))
        if value.free_symbols & states or calls_in(value, "at", "delayed"):
            variable = self._system.source.variable
            raise InputError(
                f"the {kind} {to_text(written)} may use only {variable} and parameters."
            )
        return value

    def read_operator(self, state: str, written: Expr) -> dict[str, Expr]:
        value = spelled_out(self._system, written)
        fields = list(map(sympy.Symbol, self.fields[state]))
        found = {x.name: c for x in fields if (c := value.diff(x)) != 0}
        rest = value.xreplace(dict.fromkeys(fields, _ZERO))
        varies = sympy.Tuple(*found.values()).free_symbols & {TIME, *self._components}
        if (
            rest != 0
            or varies - set(map(sympy.Symbol, self._boundary.unknowns))
            or fields[-1].name not in found
        ):
            raise InputError(
                f"the operator {to_text(written)} must be linear in {state} and its derivatives, "
                f"with constant coefficients, and its highest must be {fields[-1]}."
            )
        return found

    def operator(self, state: str, guess: Expr) -> dict[str, Expr]:
        """The highest derivative, with its coefficient in the equation. Towards infinity, it gets
        a mode that does not decay for each condition there, and the others decay or are powers."""
        fields, count = self.fields[state], len(self._equations[state].initial)
        lead = self._coefficient(state, fields[-1], (_ONE, _ZERO)) or _ONE
        if self._boundary.end < math.inf:
            # An eigenfunction's guess such as cos(pi*t) is a mode of the equation's linear part.
            is_mode = bool(self._boundary.unknowns and guess.atoms(AppliedUndef))
            if self._powers_are_enough() and not is_mode:
                return {fields[-1]: lead}
            sign = 1 if count % 2 else (-1) ** (count // 2)  # so that no periodic mode is lost
            return {
                state: self._coefficient(state, state, (_ZERO,)) or sign * lead,
                fields[-1]: lead,
            }
        flat = min(self._far[state], default=1)
        growing = min(len(self._far[state]), count - flat)
        roots = [*[0] * flat, *(n + 1 - self._has_stream for n in range(growing))]
        rate = _STREAM_RATE if self._has_stream else 1
        roots += [-rate * (n + 1) for n in range(count - len(roots))]
        coefficients = sympy.Poly(sympy.prod(_ROOT - r for r in roots), _ROOT).all_coeffs()[::-1]
        names = (*self._equations[state].initial, fields[-1])
        return {name: lead * c for name, c in zip(names, coefficients, strict=True) if c}

    def _coefficient(self, state: str, field: str, trials: Sequence[Expr]) -> Expr | None:
        """In the state's equation, where all that varies takes the first value that suits."""
        residual = activate(spelled_out(self._system, self._equations[state].rate))
        moving = {TIME, *self._components} - set(map(sympy.Symbol, self._boundary.unknowns))
        slope = residual.diff(sympy.Symbol(field))
        for value in (slope.xreplace(dict.fromkeys(moving, trial)) for trial in trials):
            if value != 0 and all(map(_is_plain, sympy.preorder_traversal(value))):
                return value
        return None

    def _linear_conditions(self) -> list[Expr]:
        """A nonlinear one is linearised where its values are 1, or else left out."""
        ones = dict.fromkeys(self._values, _ONE)
        rows = (
            g.xreplace(ones) + sum((x - 1) * g.diff(x).xreplace(ones) for x in ones if g.has(x))
            for g in self._conditions
            if not _is_inside_a_call(g, ones)
        )
        return [row for row in rows if not row.has(sympy.zoo, sympy.nan)]

    def _reduced(self, basis: Sequence[tuple[str, int, Expr]]) -> dict[int, Expr]:
        """The factors of the first of the functions t^m exp(-k t) that can meet the conditions."""
        start, zeros = self._boundary.points[0], dict.fromkeys(self._values, _ZERO)

        def value_of(x: Expr, state: str, m: int, k: Expr) -> Expr:
            of, point = self._values[x].of, self._values[x].point
            depth = of.count("'")
            if of not in self.fields[state] or (k == 0 and depth > m):
                return _ZERO
            if point == INFINITY:
                return sympy.factorial(m) * int(k == 0 and depth == m)
            if k == 0:
                return sympy.ff(m, depth) * (point - start) ** (m - depth)
            return (-k) ** depth * (_ONE if point == start else call("exp", k * (start - point)))

        rows = []
        for g in self._linear:
            slopes = {x: g.diff(x) for x in zeros if g.has(x)}
            row = [sum(c * value_of(x, *one) for x, c in slopes.items()) for one in basis]
            rows.append([spelled_out(self._system, sympy.S(x)) for x in (*row, -g.xreplace(zeros))])
        matrix = sympy.Matrix(rows) if rows else sympy.zeros(1, 1)
        reduced, pivots = matrix.rref(iszerofunc=lambda x: sympy.cancel(x) == 0)
        return {j: sympy.cancel(reduced[r, -1]) for r, j in enumerate(pivots) if j < len(basis)}

    def _powers_are_enough(self) -> bool:
        """Whether the conditions determine a polynomial. Periodic ones do not."""
        if self._are_powers_enough is None:
            basis = [
                (s, m, _ZERO) for s, e in self._equations.items() for m in range(len(e.initial))
            ]
            missing = len(self._conditions) - len(self._linear)
            self._are_powers_enough = len(self._reduced(basis)) + missing >= len(basis)
        return self._are_powers_enough

    def guesses(self, operators: Mapping[str, dict[str, Expr]]) -> dict[str, Expr]:
        """The simplest powers, and exponentials that decay as the operator's modes do."""
        ranked = []
        for state, equation in self._equations.items():
            count = len(equation.initial) + 1 + len(self._boundary.unknowns)
            own = [(m, _ZERO) for m in range(count)]
            if self._boundary.end == math.inf:
                symbol = sum(c * _ROOT ** of.count("'") for of, c in operators[state].items())
                roots = sympy.roots(symbol, _ROOT, cubics=False, quartics=False)
                rate = min((-r for r in roots if r.is_Rational and r < 0), default=_ONE)
                own[(self.limits[state] or 0) + 1 :] = [(0, n * rate) for n in range(1, count)]
            ranked += [(rank, (state, *one)) for rank, one in enumerate(own)]
        basis = [one for _, one in sorted(ranked, key=lambda pair: pair[0])]
        found = dict.fromkeys(self._equations, _ZERO)
        x = TIME - self._boundary.points[0]
        for j, factor in self._reduced(basis).items():
            state, m, k = basis[j]
            found[state] += factor * (call("exp", -k * x) if k else x**m)
        return found
