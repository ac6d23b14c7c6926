"""The record that the back ends work from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import mpmath
import sympy

from .._errors import InputError
from .._language.printing import to_text
from .._language.statements import Statement
from .._language.system import System
from .._refusals import BAD_CONSTANT, order_problem
from .evaluate import evaluate
from .expansion import Expansion, Freedoms, degree_in_states, plan_expansion
from .lowering import Lowering
from .nodes import Node, Quotient, Slopes, reachable, varies


@dataclass(frozen=True)
class Program:
    system: System
    graph: Lowering  # a pass adds to a fork of it
    defaults: Mapping[str, float]
    named: Mapping[str, Node]  # parameters, states, named expressions and initial values
    orders: tuple[Node, ...]  # by state, as are the rates
    rates: tuple[Node, ...]
    invariants: tuple[tuple[Node, ...], ...]  # each as the terms that should sum to 0
    freedoms: Freedoms

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.graph.nodes

    @cached_property
    def expansion(self) -> Expansion:
        """Planned on first use, since only a series needs it."""
        return plan_expansion(self.system, self.graph.fork(), self.rates, self.freedoms)

    @property
    def slopes(self) -> Slopes:
        return self.expansion.slopes

    @cached_property
    def degree(self) -> int | None:
        return degree_in_states(self.rates)

    @cached_property
    def essentials(self) -> frozenset[Node]:
        """All that the equations need. A line outside it cannot make the model fail."""
        initial = (self.named[name] for eq in self.system.equations for name in eq.initial)
        return frozenset(reachable((*self.orders, *self.rates, *initial)))

    def describe(self, node: Node) -> str:
        """The operation in the model's own words, for an error."""
        is_quotient = isinstance(node, Quotient)
        origin = self.graph.origin.get(node.args[1] if is_quotient else node)
        text = to_text(origin)[:120] if origin is not None else "a product"
        return f"the division by {text}" if is_quotient else text

    def constants(self, params: Mapping[str, float]) -> dict[Node, mpmath.mpf]:
        """The value of every constant operation, with these parameters changed."""
        fixed = (node for node in self.nodes if not varies(node))
        return evaluate(fixed, {**self.defaults, **params})

    def check(self, params: Mapping[str, float]) -> None:
        """With these parameters, the constants are real and each order has its initial values."""
        system, values = self.system, self.constants(params)
        broken = {node for node in self.essentials if not varies(node) and math.isnan(values[node])}
        for name, line in system.definitions.items():
            if self.named[name] in broken:
                raise _bad_constant(system, line)
        for equation, node, rate in zip(system.equations, self.orders, self.rates, strict=True):
            line, order, given = equation.statement, float(values[node]), len(equation.initial)
            if broken and broken.intersection(reachable([node, rate])):
                raise _bad_constant(system, line)
            if problem := order_problem(equation.state, order, given):
                raise system.source.error(line.subject, *problem)
            if order <= given - 1 and not line.order_uses:
                surplus = f"order {order:g} takes no {equation.initial[-1]}"
                raise system.source.error(line.subject, surplus, "Remove that initial value.")


def build_program(system: System, freedoms: Freedoms | None = None) -> Program:
    lowering = Lowering(system)
    orders = tuple(lowering.lower(equation.order) for equation in system.equations)
    rates = tuple(lowering.lower(equation.rate) for equation in system.equations)
    invariants = tuple(
        tuple(map(lowering.lower, sympy.Add.make_args(line.value))) for line in system.invariants
    )
    names = (*system.parameters, *system.states, *system.definitions)
    defaults = _defaults(system, lowering)
    program = Program(
        system,
        lowering,
        defaults,
        {name: lowering.named(name) for name in names},
        orders,
        rates,
        invariants,
        freedoms or Freedoms(),
    )
    if program.freedoms != Freedoms():
        _ = program.expansion  # a fault in them is reported now
    program.check({})
    return program


def _defaults(system: System, lowering: Lowering) -> dict[str, float]:
    nodes = {name: lowering.lower(line.value) for name, line in system.parameters.items()}
    values = evaluate(reachable(nodes.values()), {})
    for name, node in nodes.items():
        if math.isnan(values[node]):
            raise _bad_constant(system, system.parameters[name])
    return {name: float(values[node]) for name, node in nodes.items()}


def _bad_constant(system: System, line: Statement) -> InputError:
    return system.source.error(
        line.subject._replace(start=line.span[0], end=line.span[1]),
        "a constant here is not a real number within the limit of double precision",
        BAD_CONSTANT,
    )
