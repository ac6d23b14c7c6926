"""The operations as sympy expressions in the user's names, and their short forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.polys.rings import PolyElement

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._ir.walk import Arithmetic, Named
from .._language.functions import Expr, call, is_call
from .._language.system import TIME
from .._runtime.library import Array
from .budget import TooHard, spend
from .field import Field, Nodes
from .naming import shown_names
from .polynomials import factorise, factors, length

_AGREEMENT = 1e-8
_TURNING = 20  # terms that it costs, for each name, to evaluate the sums in a formula


def expressions(
    field: Field,
    roots: Nodes,
    given: Mapping[Node, Expr],
    point: Array | None = None,
    keeps_delays: bool = False,
    is_verbatim: bool = False,
) -> list[Expr]:
    """`given` has the expressions for some operations. Switches are as they are at the point.

    With `is_verbatim`, nothing is held: t, delays and switches all stand in the formula.
    """
    names = shown_names(field.program).items()
    found: dict[Node, Expr] = {n: sympy.Symbol(name) for n, name in names if not ir.varies(n)}
    found.update(given)
    kind = _Unheld if is_verbatim else _Formulas
    kind(field, point, keeps_delays or is_verbatim).walk(ir.reachable(roots, known=found), found)
    spend(sum(length(found[root]) for root in roots))
    return [found[root] for root in roots]


def exact_constants(field: Field, nodes: Nodes) -> dict[Node, Expr]:
    """As rational numbers. Sums and products are not rounded, so that what should cancel does."""
    values = zip(nodes, field.constants(nodes)[0], strict=True)
    rounded = {
        n: rational(x) for n, x in values if not isinstance(n, ir.Sum | ir.Product | ir.Quotient)
    }
    return _Formulas(field, None, False).walk(nodes, rounded)


class _Formulas(Arithmetic[Expr]):
    def __init__(self, field: Field, point: Array | None, keeps_delays: bool) -> None:
        self._field, self._point, self._keeps_delays = field, point, keeps_delays

    def _held(self, node: Node) -> Expr:
        if self._point is None and node.stage == Stage.STATE:
            raise TooHard
        u = np.zeros(len(self._field)) if self._point is None else self._point
        return rational(self._field.values([node], u[np.newaxis])[0, 0])

    def time_power(self, power: Expr) -> Expr:
        return rational(np.power(self._field.start, value_of(self._field, power)))

    def look_up(self, node: ir.Row | ir.Entry, x: Expr) -> Expr:
        return self._held(node)

    def literal(self, node: ir.Number | ir.Pi) -> Expr:
        return sympy.Rational(node.value) if isinstance(node, ir.Number) else sympy.pi

    def named(self, node: Named, args: Sequence[Expr]) -> Expr:
        if isinstance(node, ir.Delayed) and self._keeps_delays:
            return call("delayed", sympy.Symbol(node.name), *args)
        is_named = isinstance(node, ir.Parameter) or node.name in self._field.states
        return sympy.Symbol(node.name) if is_named else sympy.S.Zero

    def sum(self, signs: Sequence[int], terms: Sequence[Expr]) -> Expr:
        return sympy.Add(*(sign * term for sign, term in zip(signs, terms, strict=True)))

    def product(self, a: Expr, b: Expr) -> Expr:
        return sympy.S.Zero if 0 in (a, b) else a * b

    def quotient(self, node: ir.Quotient, a: Expr, b: Expr) -> Expr:
        return a / b

    def choose(self, node: Node, holds: Expr, yes: Expr, no: Expr) -> Expr:
        return yes if holds else no

    def call(self, node: ir.Call, args: Sequence[Expr]) -> Expr:
        if ir.is_stepped(node):
            return self._held(node)
        if node.function == "pow" and args[1].is_Integer and abs(args[1]) < 10:
            return args[0] ** args[1]
        whole = call(node.function, *args)
        value = value_of(self._field, whole) if all(arg.is_Number for arg in args) else np.nan
        return sympy.Integer(int(value)) if value.is_integer() else whole


class _Unheld(_Formulas):
    def apply(self, node: Node, args: Sequence[Expr]) -> Expr:
        if isinstance(node, ir.Call) and ir.is_stepped(node):
            return call(node.function, *args)
        if isinstance(node, ir.Row):
            return args[0]
        if isinstance(node, ir.Entry):
            return call("table", *args)
        return super().apply(node, args)

    def time_power(self, power: Expr) -> Expr:
        return TIME**power if power.is_Integer else call("pow", TIME, power)

    def choose(self, node: Node, holds: Expr, yes: Expr, no: Expr) -> Expr:
        if is_call(holds, "step"):
            holds = call(">=", holds.args[0], sympy.S.Zero)
        return yes if yes == no else call("if", holds, yes, no)


def rational(value: float) -> Expr:
    """The shortest decimal that gives the double, which is what the user typed."""
    if not np.isfinite(value):
        raise TooHard
    return sympy.Rational(repr(float(value)))


def value_of(field: Field, formula: Expr) -> float:
    """By way of the model's own operations, so that this checks the formula as it is printed."""
    if formula.has(sympy.nan, sympy.zoo, sympy.oo, sympy.I):
        return np.nan
    return float(field.constants(field.lower([formula]))[0, 0])


def gives(field: Field, formula: Expr, value: float) -> bool:
    return abs(value_of(field, formula) - value) <= _AGREEMENT * abs(value)


def tidy(formula: Expr) -> Expr:
    """The shortest of a few forms."""
    spend(length(formula))
    if not formula.args or length(formula) > 120:
        return formula
    calls = {part: sympy.Dummy() for part in formula.atoms(AppliedUndef)}
    plain = formula.xreplace(calls)
    forms = [sympy.factor_terms(plain), plain]
    if length(plain) <= 40:
        forms.insert(0, factorise(plain))
    return min(forms, key=length).xreplace({dummy: part for part, dummy in calls.items()})


def factored(poly: PolyElement) -> Expr:
    """A factor with terms of both signs stands as gains less losses, which shows the threshold."""
    number, found = factors(poly)
    parts = [number]
    for factor, power in found:
        gains = factor.ring({powers: c for powers, c in factor.items() if c > 0})
        is_mixed = gains and gains != factor
        whole = factored(gains) - factored(gains - factor) if is_mixed else factor.as_expr()
        parts.append(min(whole, factor.as_expr(), key=length) ** power)
    return sympy.Mul(*parts)


def with_positive_factors(field: Field, formula: Expr) -> Expr:
    """Each sum in a product is written so that its value is positive: -a*(p - 1) as a*(1 - p)."""

    def turned(product: Expr) -> Expr:
        sign, parts = 1, []
        for base, power in (factor.as_base_exp() for factor in product.args):
            is_sum = base.is_Add and power.is_Integer and not base.has(sympy.Function("table"))
            is_negative = is_sum and value_of(field, base) < 0
            sign *= -1 if is_negative and power.is_odd else 1
            parts.append((-base if is_negative else base) ** power)
        return sympy.Mul(sign, *parts)

    spend(_TURNING * length(formula))
    return formula.replace(lambda part: part.is_Mul, turned)
