"""The coefficient recurrences of the elementary operations, on exact values."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, partial

import sympy

from .._base.errors import InputError
from .._base.refusals import cannot_expand
from .._ir.expansion import expansion_of
from .._ir.nodes import Call, Entry, Node, Number, Parameter, Pi, Quotient, Row, varies
from .._ir.program import Program
from .._ir.walk import Arithmetic, Named
from .._language.functions import FUNCTIONS, Expr
from .polynomials import ONE, Algebra, Polynomial, Singular, exact, too_long

Levels = Callable[[int], Polynomial]
Abbreviation = Callable[[Node, int, Polynomial], Polynomial]

_TAYLOR_TERMS = 40


class Recurrences(Arithmetic[Levels]):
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
            rule = self.apply(node, [partial(self, arg) for arg in node.args])
            try:
                found = rule(m)
            except Singular:
                source = self._source(node)
                if source is None or not isinstance(
                    node, Call | Quotient
                ):  # a slope's call is to blame
                    raise
                raise cannot_expand(self._program.describe(source)) from None
            self._known[node, m] = self._abbreviate(node, m, found)
        return self._known[node, m]

    def _source(self, node: Node) -> Node | None:
        return expansion_of(self._program).sources.get(node)

    def _slopes(self, node: Node) -> Sequence[tuple[Node, Node]]:
        return expansion_of(self._program).slopes[node]

    def constant(self, node: Node) -> Expr:
        return self._algebra.at_zero(self(node, 0))

    def _constant(self, value: Callable[[], Expr]) -> Levels:
        return lambda m: {} if m else self._algebra.constant(value())

    def literal(self, node: Number | Pi) -> Levels:
        return self._constant(
            lambda: sympy.Rational(node.value) if isinstance(node, Number) else sympy.pi
        )

    def named(self, node: Named, args: Sequence[Levels]) -> Levels:
        if isinstance(node, Parameter):
            return self._constant(lambda: self._parameters[node.name])
        return partial(self._states, node.name)

    def time_power(self, power: Levels) -> Levels:
        return lambda m: {} if m else self._time_power(self._algebra.at_zero(power(0)))

    def sum(self, signs: Sequence[int], terms: Sequence[Levels]) -> Levels:
        return lambda m: self._algebra.sum((term(m) for term in terms), signs)

    def product(self, a: Levels, b: Levels) -> Levels:
        return partial(self._convolve, a, b)

    def quotient(self, node: Quotient, a: Levels, b: Levels) -> Levels:
        """y = a/b, from y b = a."""

        def level(m: int) -> Polynomial:
            earlier = self._convolve(b, partial(self, node), m, first=1)
            numerator = self._algebra.sum([a(m), earlier], [1, -1])
            return self._algebra.product(numerator, self._reciprocal(node.args[1]))

        return level

    def choose(self, node: Node, holds: Levels, yes: Levels, no: Levels) -> Levels:
        """The branch that the parameters' values take at the start. The other may be singular."""
        with suppress(TypeError):  # it depends on symbols that have no values
            return yes if self._numeric(self.constant(node.args[0])) else no
        change = self.sum([1, -1], [yes, no])
        return self.sum([1, 1], [no, lambda m: self._algebra.product(holds(0), change(m))])

    def call(self, node: Call, args: Sequence[Levels]) -> Levels:
        return partial(self._call, node)

    def look_up(self, node: Row | Entry, x: Levels) -> Levels:
        at = self.constant(node.args[0])
        if isinstance(node, Row):
            return self._constant(
                lambda: sympy.Integer(bisect_right(node.knots, self._numeric(at)))
            )
        return self._constant(lambda: exact(node.values[int(at)]))

    def _convolve(self, a: Levels, b: Levels, m: int, first: int = 0) -> Polynomial:
        nonzero = (j for j in range(first, m + 1) if a(j))
        return self._algebra.sum(self._algebra.product(a(j), b(m - j)) for j in nonzero)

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
        steps = [(j, x, slope) for x, slope in self._slopes(node) for j in range(1, m + 1)]
        steps = [step for step in steps if self(step[1], step[0])]
        parts = [algebra.product(self(x, j), self(slope, m - j)) for j, x, slope in steps]
        return algebra.sum(parts, (Fraction(j, m) for j, _, _ in steps))

    def _find_whole_power(self, base: Node, power: int, m: int) -> Polynomial:
        if power == 0:
            return {} if m else ONE
        return self._convolve(
            partial(self, base), lambda j: self._whole_power(base, power - 1, j), m
        )

    def _compose(self, function: Callable[..., Expr], arguments: list[Polynomial]) -> Polynomial:
        """A function of sums of powers of t, by its Taylor series about their constant terms."""
        algebra = self._algebra
        algebra.check_nesting(arguments)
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
        except InputError:
            raise
        except ValueError:  # min, max or step of something complex
            raise Singular from None
        return taylor(value, list(unknowns))
