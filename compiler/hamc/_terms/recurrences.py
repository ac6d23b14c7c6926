"""The coefficient recurrences of the elementary operations, on exact values."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cache

import sympy

from .._base.refusals import cannot_expand
from .._ir.expansion import expansion_of
from .._ir.nodes import (
    Call,
    Choice,
    Entry,
    Node,
    Number,
    Parameter,
    Pi,
    Product,
    Quotient,
    Row,
    State,
    Sum,
    TimePower,
    varies,
)
from .._ir.program import Program
from .._language.functions import FUNCTIONS, Expr
from .polynomials import ONE, Algebra, Polynomial, Singular, exact, too_long

Levels = Callable[[int], Polynomial]
Abbreviation = Callable[[Node, int, Polynomial], Polynomial]

_TAYLOR_TERMS = 40


class Recurrences:
    """`self(node, m)` is the coefficient of q^m in the node, where each state is sum u_m q^m.

    For a right-hand side that is the Adomian polynomial A_m.
    """

    def __init__(
        self,
        program: Program,
        algebra: Algebra,
        parameters: Mapping[str, Expr],
        numeric: Callable[[Expr], float],
        states: Callable[[str, int], Polynomial],
        time_power: Callable[[Expr], Polynomial],
        abbreviate: Abbreviation = lambda node, m, found: found,
    ) -> None:
        self.has_expanded_time = False  # a function of t has been replaced by its Taylor series
        self._program = program
        self._algebra = algebra
        self._parameters = parameters
        self._numeric = numeric
        self._states = states
        self._time_power = time_power
        self._abbreviate = abbreviate
        self._known: dict[tuple[Node, int], Polynomial] = {}
        self._whole_power = cache(self._find_whole_power)
        self._reciprocal = cache(lambda node: self._compose(lambda x: 1 / x, [self(node, 0)]))

    def __call__(self, node: Node, m: int) -> Polynomial:
        if m and not varies(node):
            return {}
        if (node, m) not in self._known:
            self._known[node, m] = self._abbreviate(node, m, self._find(node, m))
        return self._known[node, m]

    def constant(self, node: Node) -> Expr:
        return self._algebra.at_zero(self(node, 0))

    def _levels(self, node: Node) -> Levels:
        return lambda m: self(node, m)

    def _find(self, node: Node, m: int) -> Polynomial:
        algebra = self._algebra
        match node:
            case Number():
                return algebra.constant(sympy.Rational(node.value))
            case Pi():
                return algebra.constant(sympy.pi)
            case Parameter():
                return algebra.constant(self._parameters[node.name])
            case State():
                return self._states(node.name, m)
            case TimePower():
                return {} if m else self._time_power(self.constant(node.args[0]))
            case Sum():
                return algebra.sum((self(arg, m) for arg in node.args), node.signs)
            case Product():
                return self._convolve(self._levels(node.args[0]), self._levels(node.args[1]), m)
            case Row():
                row = bisect_right(node.knots, self._numeric(self.constant(node.args[0])))
                return algebra.constant(sympy.Integer(row))
            case Entry():
                return algebra.constant(exact(node.values[int(self.constant(node.args[0]))]))
            case Choice() | Call(function="if"):
                return self._choose(node, m)
        try:
            return self._call(node, m) if isinstance(node, Call) else self._quotient(node, m)
        except Singular:
            source = expansion_of(self._program).sources.get(node)
            if source is None:  # a slope: its own call takes the blame
                raise
            raise cannot_expand(self._program.describe(source)) from None

    def _choose(self, node: Node, m: int) -> Polynomial:
        """The branch that the parameters' values take at the start. The other may be singular."""
        algebra, (holds, yes, no) = self._algebra, node.args
        with suppress(TypeError):  # it depends on symbols that have no values
            return self(yes if self._numeric(self.constant(holds)) else no, m)
        change = algebra.sum([self(yes, m), self(no, m)], [1, -1])
        return algebra.sum([self(no, m), algebra.product(self(holds, 0), change)])

    def _convolve(self, a: Levels, b: Levels, m: int, first: int = 0) -> Polynomial:
        nonzero = (j for j in range(first, m + 1) if a(j))
        return self._algebra.sum(self._algebra.product(a(j), b(m - j)) for j in nonzero)

    def _quotient(self, node: Node, m: int) -> Polynomial:
        """y = a/b, from y b = a."""
        assert isinstance(node, Quotient)
        above, below = node.args
        earlier = self._convolve(self._levels(below), self._levels(node), m, first=1)
        numerator = self._algebra.sum([self(above, m), earlier], [1, -1])
        return self._algebra.product(numerator, self._reciprocal(below))

    def _call(self, node: Call, m: int) -> Polynomial:
        """y = F(x), from m y_m = sum of j x_j F'(x)_(m-j)."""
        algebra, base, exponent = self._algebra, node.args[0], node.args[-1]
        if node.function == "pow" and varies(base) and not varies(exponent):
            power = self.constant(exponent)
            if power.is_Integer and 0 <= power <= 64:
                return self._whole_power(base, int(power), m)
        if m == 0:
            return self._compose(FUNCTIONS[node.function].exact, [self(x, 0) for x in node.args])
        if FUNCTIONS[node.function].slopes is None:
            raise Singular
        steps = [
            (j, x, slope)
            for x, slope in expansion_of(self._program).slopes[node]
            for j in range(1, m + 1)
        ]
        steps = [step for step in steps if self(step[1], step[0])]
        parts = [algebra.product(self(x, j), self(slope, m - j)) for j, x, slope in steps]
        return algebra.sum(parts, (Fraction(j, m) for j, _, _ in steps))

    def _find_whole_power(self, base: Node, power: int, m: int) -> Polynomial:
        if power == 0:
            return {} if m else ONE
        return self._convolve(
            self._levels(base), lambda j: self._whole_power(base, power - 1, j), m
        )

    def _compose(self, function: Callable[..., Expr], arguments: list[Polynomial]) -> Polynomial:
        """A function of sums of powers of t, by its Taylor series about their constant terms."""
        algebra = self._algebra
        starts = [algebra.at_zero(x) for x in arguments]
        moving = [(i, {p: c for p, c in x.items() if p != 0}) for i, x in enumerate(arguments)]
        unknowns = {i: sympy.Dummy(real=True) for i, rest in moving if rest}
        at_start = {unknown: starts[i] for i, unknown in unknowns.items()}

        def taylor(value: Expr, free: list[int]) -> Polynomial:
            if not free:
                return algebra.constant(value.xreplace(at_start))
            parts, power = [], ONE
            while power and value != 0:
                parts.append(algebra.product(taylor(value, free[1:]), power))
                power = algebra.product(power, moving[free[0]][1])
                value = value.diff(unknowns[free[0]]) / len(parts)
                value = sympy.expand_mul(value.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero))
                if len(parts) > _TAYLOR_TERMS:
                    raise too_long(f"{_TAYLOR_TERMS} Taylor terms for a function of t")
            self.has_expanded_time |= value != 0
            return algebra.sum(parts)

        try:
            value = function(*(unknowns.get(i, x) for i, x in enumerate(starts)))
        except ValueError:  # min, max or step of something complex
            raise Singular from None
        return taylor(value, list(unknowns))
