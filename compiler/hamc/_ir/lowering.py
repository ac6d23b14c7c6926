"""Breaks sympy expressions into elementary operations: the one lowering for all of hamc."""

from __future__ import annotations

from collections.abc import Container
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import reduce
from itertools import pairwise

import sympy

from .._language.cursor import Lookup
from .._language.functions import FUNCTIONS, Expr, call
from .._language.system import TIME, System
from .graph import Graph
from .nodes import (
    Call,
    Delayed,
    Entry,
    Node,
    Number,
    Parameter,
    Pi,
    Quotient,
    Row,
    Stage,
    State,
    Sum,
    TimePower,
    reachable,
    varies,
)


def _slopes(table: Lookup) -> list[float]:
    """Of the decimals as they were typed, so that from 1 to 0.8 is -0.2 in the terms."""
    rows = zip(table.knots, table.values, strict=True)
    points = pairwise((Decimal(repr(x)), Decimal(repr(y))) for x, y in rows)
    with localcontext(Context()):
        return [float((y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in points]


class Lowering(Graph):
    """The graph of one system's operations, with the expressions that they came from."""

    def __init__(self, system: System) -> None:
        super().__init__()
        self._meanings, self._tables = dict(system.derivatives), list(system.scope.tables)
        self._lowered: dict[Expr, Node] = {}
        self._time_powers: dict[Expr, tuple[Expr, Expr]] = {TIME: (sympy.S.One, sympy.S.One)}
        self.origin: dict[Node, Expr] = {}  # the first expression that gave each node
        self.slopes: dict[Node, tuple[tuple[Node, Node], ...]] = {}
        for name in system.parameters:
            self._bind(sympy.Symbol(name), self.node(Parameter, Stage.CONSTANT, (), name))
        for name in system.components:
            self._bind(sympy.Symbol(name), self.node(State, Stage.STATE, (), name))
        for name, line in system.definitions.items():
            self._bind(sympy.Symbol(name), self.lower(line.value))
            if power := self._as_time_power(line.value):
                scale = power[0] if power[0] == 1 else self.alias(self.lower(power[0]))
                self._time_powers[sympy.Symbol(name)] = scale, power[1]

    def named(self, name: str) -> Node:
        return self._lowered[sympy.Symbol(name)]

    def expression(self, node: Node) -> Expr:
        """An expression that lowers to the node."""
        origin = self.origin.get(node)  # that of a delayed operation is the undelayed one's
        return origin if self._lowered.get(origin) is node else self.alias(node)

    def lower(self, expression: Expr) -> Node:
        if expression not in self._lowered:
            self._bind(expression, self._lower(expression))
        return self._lowered[expression]

    def differentiate(self, roots: list[Node]) -> None:
        """Find the slopes of every call that the roots need, and of the calls in those."""
        while pending := [
            node
            for node in reachable(roots, self.slopes)
            if isinstance(node, Call) and varies(node) and node not in self.slopes
        ]:
            for node in pending:
                self.slopes[node] = self.slopes_of(node, list(filter(varies, node.args)))

    def slopes_of(self, node: Call, moving: Container[Node]) -> tuple[tuple[Node, Node], ...]:
        """Each moving argument, with the partial derivative by it."""
        rule = FUNCTIONS[node.function].slopes
        values = map(self.expression, (node, *node.args))
        pairs = zip(node.args, rule(*values) if rule else (), strict=False)
        return tuple((x, self.lower(slope)) for x, slope in pairs if x in moving)

    def alias(self, node: Node) -> Expr:
        """A new symbol that lowers to the node, and that sympy cannot look into."""
        symbol = sympy.Dummy()
        self._bind(symbol, node)
        return symbol

    def earlier(self, root: Node, delay: Node) -> Node:
        """The value at t - delay."""
        moved: dict[Node, Node] = {}
        for node in filter(varies, reachable([root])):
            match node:
                case State():
                    moved[node] = self.node(Delayed, Stage.STATE, (delay,), node.name)
                case Delayed():
                    moved[node] = self.rebuilt(node, (self.sum([(1, node.args[0]), (1, delay)]),))
                case TimePower(args=(power,)):
                    then = self.difference(self.lower(TIME), delay)
                    is_whole = isinstance(power, Number) and power.value in range(1, 9)
                    whole = int(power.value) if isinstance(power, Number) else 0
                    moved[node] = (
                        self._power(then, whole) if is_whole else self.call("pow", then, power)
                    )
                case _:
                    moved[node] = self.rebuilt(node, tuple(moved.get(a, a) for a in node.args))
            if node in self.origin:
                self.origin.setdefault(moved[node], self.origin[node])
        return moved.get(root, root)

    def _bind(self, expression: Expr, node: Node) -> None:
        self._lowered[expression] = node
        self.origin.setdefault(node, expression)

    def _lower(self, expression: Expr) -> Node:
        if expression.is_Rational:
            return self.number(Fraction(expression.p, expression.q))
        if expression is sympy.pi:
            return self.node(Pi, Stage.CONSTANT, ())
        if expression.is_Add:
            return self._sum(expression.args)
        if expression.is_Mul and expression.args[0].is_negative:
            return self._sum((expression,))
        if expression.is_Mul or expression.is_Pow or self._as_time_power(expression):
            return self._product(expression)
        if expression in self._meanings:
            return self.lower(self._meanings[expression])
        return self._call(expression)

    def _call(self, expression: Expr) -> Node:
        name, args = expression.name, tuple(map(self.lower, expression.args))
        if name == "delayed":
            return self.earlier(*args)
        if name in ("linear", "steps"):
            return self._table(expression, args[0], self._tables[expression.args[1]])
        if name == "dot":
            return self.sum((1, product) for product in map(self.times, args[0::2], args[1::2]))
        if name == "quotient":
            return self.over(*args)
        if not (expands := FUNCTIONS[name].expands):
            return self.apply(Call, args, name)
        known = len(self._nodes)
        node = self.lower(expands(*expression.args))
        for part in reachable([node], known=args):
            if part.index >= known and part.args:
                self.origin[part] = (
                    expression if isinstance(part, Call) else self.origin.get(part, expression)
                )
        return node

    def _table(self, expression: Expr, x: Node, table: Lookup) -> Node:
        row = self.apply(Row, (x,), table.knots)
        if expression.name == "steps" or row not in self.origin:  # a shared row jumps if any does
            self.origin[row] = expression
        value = self.apply(Entry, (row,), (table.values[0], *table.values))
        if expression.name == "steps":
            return value
        slopes = (0.0, *_slopes(table), 0.0)
        past_knot = self.difference(x, self.apply(Entry, (row,), (table.knots[0], *table.knots)))
        return self.sum([(1, value), (1, self.times(self.apply(Entry, (row,), slopes), past_knot))])

    def _sum(self, terms: tuple[Expr, ...]) -> Node:
        # With the sign kept outside, -beta*S*I and beta*S*I are one product.
        signs = [-1 if term.as_coeff_Mul()[0].is_negative else 1 for term in terms]
        signed = [(self.lower(sign * term), sign) for sign, term in zip(signs, terms, strict=True)]
        signed.sort(key=lambda pair: (-pair[1], pair[0].index))
        nodes, ordered_signs = zip(*signed, strict=True)
        return self.apply(Sum, nodes, ordered_signs)

    def _product(self, expression: Expr) -> Node:
        """constants * (functions of time) * (functions of the states), so that parts are shared."""
        powers: list[tuple[Node, int]] = []
        scale, time_power = sympy.S.One, sympy.S.Zero
        for factor in sympy.Mul.make_args(expression):
            if power := self._as_time_power(factor):
                scale, time_power = scale * power[0], time_power + power[1]
            else:
                base, exponent = factor.args if factor.is_Pow else (factor, 1)
                powers.append((self.lower(base), int(exponent)))
        if scale != 1 or (time_power == 0 and not powers):
            powers.append((self.lower(scale), 1))
        if time_power != 0:
            powers.append((self.node(TimePower, Stage.TIME, (self.lower(time_power),)), 1))
        powers.sort(key=lambda pair: pair[0].index)

        def part(stage: Stage, sign: int) -> list[Node]:
            found = [self._power(x, abs(n)) for x, n in powers if x.stage == stage and n * sign > 0]
            return [reduce(self.times, found)] if found else []

        parts: list[Node] = []
        for stage in reversed(Stage):
            above, below = part(stage, 1), part(stage, -1)
            if below:
                above = [self.apply(Quotient, (*(above or [self.lower(sympy.S.One)]), *below))]
            parts += above
        return reduce(self.times, parts)

    def _power(self, base: Node, exponent: int) -> Node:
        """By repeated squaring, which unlike the power recurrence holds where the base is 0."""
        value = base
        for bit in f"{exponent:b}"[1:]:
            value = self.times(value, value)
            if bit == "1":
                value = self.times(value, base)
        return value

    def _as_time_power(self, expression: Expr) -> tuple[Expr, Expr] | None:
        """(c, p) if the expression is c * t^p for constants c and p."""
        if expression.is_Symbol:
            return self._time_powers.get(expression)
        if expression.is_Mul:
            moving = [factor for factor in expression.args if self._mentions_time(factor)]
            powers = [self._as_time_power(factor) for factor in moving]
            if not powers or None in powers:
                return None
            scales, exponents = zip(*filter(None, powers), strict=True)
            rest = [factor for factor in expression.args if factor not in moving]
            return sympy.Mul(*rest, *scales), sympy.Add(*exponents)
        name = getattr(expression, "name", None)
        if not (expression.is_Pow or name in ("pow", "sqrt")):
            return None
        base, exponent = (*expression.args, sympy.S.Half)[:2]
        power = self._as_time_power(base)
        if not power or self._mentions_time(exponent):
            return None
        if expression.is_Pow or power[0] == 1:
            return power[0] ** exponent, power[1] * exponent
        return call("pow", power[0], exponent), power[1] * exponent

    def _mentions_time(self, expression: Expr) -> bool:
        return any(name == TIME or varies(self._lowered[name]) for name in expression.free_symbols)
