"""Proves that no state turns negative, and that each population is bounded.

A state cannot turn negative if its rate is not negative when it is 0 and the others are not
negative. A total with N' <= L - d*N stays below the larger of N(0) and L/d. Both hold for ordinary
derivatives, and for Caputo's of order up to 1.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._ir.walk import Arithmetic, Named
from .._language.functions import Expr
from .algebra import gives
from .balance import counters
from .expansion import ONE, Expander, Monomial, Terms, collected
from .field import Field
from .matrices import Indices, blocks
from .transfers import paired, rate_of

Range = tuple[float, float]

_ANY = -math.inf, math.inf
_RISING = {"exp", "log", "sqrt", "tanh", "atan", "sinh", "floor", "step"}


@dataclass(frozen=True)
class Bound:
    #: The states whose sum is bounded.
    states: tuple[str, ...]
    #: The sum never exceeds this.
    value: float
    #: Whether the sum is constant.
    constant: bool
    #: L/d, if the sum has an inflow. The value is then the larger of this and the sum at the start.
    limit: Expr | None = None


class _Ranges(Arithmetic[Range]):
    """The least and greatest value at any time, while no state is negative and one may be 0."""

    def __init__(self, field: Field, empty: str | None = None) -> None:
        self._field, self._empty = field, empty

    def of(self, node: Node) -> Range:
        order = ir.reachable([node])
        fixed = [one for one in order if not ir.varies(one)]
        values = zip(fixed, self._field.constants(fixed)[0].tolist(), strict=True)
        return self.walk(order, {one: (x, x) for one, x in values})[node]

    def apply(self, node: Node, args: Sequence[Range]) -> Range:
        low, high = super().apply(node, args)
        return (low, high) if low <= high else _ANY

    def literal(self, node: ir.Number | ir.Pi) -> Range:
        return _ANY  # `of` gives every constant its value

    def named(self, node: Named, args: Sequence[Range]) -> Range:
        return 0, 0 if isinstance(node, ir.State) and node.name == self._empty else math.inf

    def time_power(self, power: Range) -> Range:
        return (0, math.inf) if self._field.start >= 0 else _ANY

    def sum(self, signs: Sequence[int], terms: Sequence[Range]) -> Range:
        ends = [(a, b) if sign > 0 else (-b, -a) for sign, (a, b) in zip(signs, terms, strict=True)]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def product(self, a: Range, b: Range) -> Range:
        corners = [x * y if x and y else 0 for x in a for y in b]
        return min(corners), max(corners)

    def quotient(self, node: ir.Quotient, a: Range, b: Range) -> Range:
        if b[0] < 0 or not b[1]:
            return self.product(a, (1 / b[1], 1 / b[0])) if b[1] < 0 else _ANY
        return self.product(a, (1 / b[1], 1 / b[0] if b[0] else math.inf))

    def choose(self, node: Node, holds: Range, yes: Range, no: Range) -> Range:
        if holds[0] == holds[1]:
            return yes if holds[0] else no
        return min(yes[0], no[0]), max(yes[1], no[1])

    def call(self, node: ir.Call, args: Sequence[Range]) -> Range:
        name, x = node.function, np.array(args[0], float)
        if name == "pow" and x[0] >= 0:
            corners = np.power.outer(x, args[1])
            return corners.min(), corners.max()
        if name in _RISING:
            ends = 1.0 * (x >= 0) if name == "step" else getattr(np, name.replace("at", "arct"))(x)
            return ends[0], ends[1]
        return (-1, 1) if name in ("sin", "cos") else _ANY

    def look_up(self, node: ir.Row | ir.Entry, x: Range) -> Range:
        return (min(node.values), max(node.values)) if isinstance(node, ir.Entry) else _ANY


def stays_positive(field: Field) -> bool:
    """False if it is not proved."""
    program = field.program
    is_plain = (
        not (program.events or program.histories or program.singular_terms)
        and len(field.form.components) == len(field)
        and not any(component.leap for component in field.form.components)
        and all(equation.fractal is None for equation in program.system.equations)
        and (field.constants(program.orders) <= 1).all()
    )
    pairs = zip(field.states, field.rates, strict=True)
    return bool(
        is_plain
        and (field.initial >= 0).all()
        and all(_Ranges(field, name).of(rate)[0] >= 0 for name, rate in pairs)
    )


def bounds_of(field: Field) -> Iterator[Bound]:
    """For each set of states that pass people to each other. No state may be negative."""
    links, is_counter = np.zeros((len(field), len(field)), bool), counters(field)
    for source, target, _, is_transfer in paired(field):
        if is_transfer and source is not None and target is not None:
            links[source, target] = links[target, source] = True
    numbers = Expander(field, Stage.TIME)
    for group in blocks(links):
        living = group[~is_counter[group]]
        if len(living) and (found := _bound(numbers, group) or _bound(numbers, living)):
            yield found


def _total(expansion: Expander, group: Indices) -> Terms:
    rates = expansion.of([expansion.field.rates[i] for i in group])
    return collected(pair for rate in rates for pair in rate.items())


def _bound(numbers: Expander, group: Indices) -> Bound | None:
    field, total = numbers.field, _total(numbers, group)
    names, start = tuple(field.states[i] for i in group), float(field.initial[0, group].sum())
    ranges, inflow = _Ranges(field), total.get(ONE, 0)
    is_loss = (
        x < 0 and all(ranges.of(atom)[0] >= 0 for atom, _ in m) for m, x in total.items() if m
    )
    if np.ptp(field.constants(field.program.orders)[0, group]) or not all(is_loss):
        return None
    if inflow <= 0:
        return Bound(names, start, not total)
    own: list[Monomial] = [frozenset({(field.program.named[name], 1)}) for name in names]
    slowest = max(own, key=lambda monomial: total.get(monomial, -0.0))
    if slowest not in total:
        return None
    limit, symbols = -inflow / total[slowest], _total(Expander(field, Stage.CONSTANT), group)

    def coefficient(shape: Monomial) -> Expr:
        alike = (m for m in symbols if {pair for pair in m if ir.varies(pair[0])} == shape)
        return rate_of(field, {m - shape: symbols[m] for m in alike})

    formula = -coefficient(ONE) / coefficient(slowest)
    formula = formula if gives(field, formula, limit) else sympy.Float(limit)
    return Bound(names, max(start, limit), False, formula)
