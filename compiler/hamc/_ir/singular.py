"""Regular singular starts, such as Lane and Emden's y'' + 2/t*y' + y^n = 0."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from .._base import limits
from .._language.cursor import Requirement
from .._language.equations import Equation, derivatives_in
from .._language.functions import Expr, call
from .._language.system import TIME
from .lowering import Lowering
from .nodes import Node, Product, Sum, TimePower, reachable, varies

_ZERO = sympy.S.Zero
_OFFSET = sympy.Rational(1, 10**40)


class SingularTerm(NamedTuple):
    """The equation is D^a u + factor t^(c - a) D^c u = rest, where c is `order`."""

    equation: Equation
    derivative: Expr
    factor: Expr
    rest: Expr

    @property
    def order(self) -> Expr:
        return self.derivative.args[1]

    @property
    def softened_rate(self) -> Expr:
        """With the pole moved just before the start, since no iteration converges on a step that
        touches it. A positive factor damps the change, which no double can then show."""
        time = TIME + _OFFSET * call("step", self.factor)
        gap = self.equation.order - self.order
        power = time**gap if gap.is_Integer else call("pow", time, gap)
        return self.rest - self.factor * self.derivative / power

    def requirements(self) -> Iterator[Requirement]:
        """There is no solution unless the singular term starts finite, and with a negative factor
        there are many: y'' - 2/t*y' = 0 leaves any multiple of t^3 free."""
        yield Requirement(
            call(">=", self.factor, _ZERO),
            self.equation.statement.subject,
            "the term that is singular at t = 0 has a negative factor, "
            "so the initial values need not determine the solution",
        )
        for depth, name in enumerate(self.equation.initial[1:], 1):
            is_used = 1 - call("step", depth - self.equation.order)
            pole = call("step", depth - self.order) * is_used * self.factor * sympy.Symbol(name)
            text = f"the equation is singular at t = 0, so {name} must be 0"
            yield Requirement(
                condition=call("==", pole, _ZERO), at=self.equation.statement.subject, text=text
            )


def find_singular_term(equation: Equation, lowering: Lowering) -> SingularTerm | None:
    if equation.operator != "D" or equation.fractal is not None:
        return None
    for derivative in derivatives_in(equation.rate):
        state, c = derivative.args[:2]
        unknown = sympy.Dummy()
        linear = equation.rate.xreplace({derivative: unknown})
        if state.name != equation.state or (factor := linear.diff(unknown)).has(unknown):
            continue
        powers = as_powers(lowering.lower(factor), lowering) or {}
        for p in powers:
            if sympy.expand(p - c + equation.order) == 0:
                others = sum(k * call("pow", TIME, q) for q, k in powers.items() if q != p)
                rest = sympy.expand_mul(linear.xreplace({unknown: _ZERO})) + others * derivative
                return SingularTerm(equation, derivative, -powers[p], rest)
    return None


def as_powers(root: Node, lowering: Lowering) -> dict[Expr, Expr] | None:
    """A sum of powers of t, as coefficients by exponent; None for anything else."""
    found: dict[Node, dict[Expr, Expr]] = {}
    for node in reachable([root]):
        if not varies(node):
            continue
        parts = [found.get(arg) or {_ZERO: lowering.expression(arg)} for arg in node.args]
        if isinstance(node, TimePower):
            terms = [(parts[0][_ZERO], sympy.S.One)]
        elif isinstance(node, Sum):
            signed = zip(node.signs, parts, strict=True)
            terms = [(p, sign * c) for sign, part in signed for p, c in part.items()]
        elif isinstance(node, Product) and len(parts[0]) * len(parts[1]) <= limits.TIME_POWERS:
            terms = [(p + q, c * d) for p, c in parts[0].items() for q, d in parts[1].items()]
        else:
            return None
        found[node] = {p: sum(c for q, c in terms if q == p) for p, _ in terms}
    return found.get(root) or {_ZERO: lowering.expression(root)}
