"""The record that the back ends work from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import mpmath
import sympy

from .._language.functions import Expr
from .._language.printing import to_text
from .._language.system import System
from .._names import initial_name
from .evaluate import evaluate
from .expansion import Expansion, Freedoms, plan_expansion
from .lowering import Lowering
from .nodes import Node, Quotient, Slopes, reachable, varies


@dataclass(frozen=True)
class Program:
    system: System
    defaults: Mapping[str, float]
    named: Mapping[str, Node]  # parameters, states, named expressions and initial values
    orders: tuple[Node, ...]  # by state, as are the rates
    rates: tuple[Node, ...]
    invariants: tuple[tuple[Node, ...], ...]  # each as the terms that should sum to 0
    slopes: Slopes
    origin: Mapping[Node, Expr]
    expansion: Expansion

    @property
    def essentials(self) -> list[Node]:
        """All that the equations need. A line outside it cannot make the model fail."""
        initial = (self.named[name] for eq in self.system.equations for name in eq.initial)
        return reachable((*self.orders, *self.rates, *initial))

    def describe(self, node: Node) -> str:
        """The operation in the model's own words, for an error."""
        is_quotient = isinstance(node, Quotient)
        origin = self.origin.get(node.args[1] if is_quotient else node)
        text = to_text(origin)[:120] if origin is not None else "a product"
        return f"the division by {text}" if is_quotient else text

    def constants(self, params: Mapping[str, float]) -> dict[Node, mpmath.mpf]:
        """The value of every constant operation, with these parameters changed."""
        known = (node for node in self.origin if not varies(node))
        with mpmath.workdps(30):
            return evaluate(reachable(known), {**self.defaults, **params})


def build_program(system: System, freedoms: Freedoms | None = None) -> Program:
    lowering = Lowering(system)
    orders = tuple(lowering.lower(equation.order) for equation in system.equations)
    rates = tuple(lowering.lower(equation.rate) for equation in system.equations)
    invariants = tuple(
        tuple(map(lowering.lower, sympy.Add.make_args(line.value))) for line in system.invariants
    )
    lowering.differentiate(list(rates))
    names = (*system.parameters, *system.states, *system.definitions)
    program = Program(
        system,
        _defaults(system, lowering),
        {name: lowering.named(name) for name in names},
        orders,
        rates,
        invariants,
        lowering.slopes,
        lowering.origin,
        plan_expansion(system, lowering, rates, freedoms or Freedoms()),
    )
    _check_values(program, lowering)
    return program


def _defaults(system: System, lowering: Lowering) -> dict[str, float]:
    nodes = {name: lowering.lower(line.value) for name, line in system.parameters.items()}
    with mpmath.workdps(30):
        values = evaluate(reachable(nodes.values()), {})
    return {name: float(values[node]) for name, node in nodes.items()}


def _check_values(program: Program, lowering: Lowering) -> None:
    """With the defaults, every constant is a real number and every order has its initial values."""
    system, error = program.system, program.system.source.error
    values = program.constants({})
    needed = (*program.essentials, *(lowering.lower(p.value) for p in system.parameters.values()))
    broken = {node for node in needed if not varies(node) and mpmath.isnan(values[node])}
    lines = (*system.parameters.values(), *system.definitions.values(), *system.statements)
    for line in lines if broken else ():
        if broken.intersection(reachable(map(lowering.lower, (line.value, line.order)))):
            raise error(
                line.subject._replace(start=line.span[0], end=line.span[1]),
                "a constant here is not a real number within the limit of double precision",
                "Look for a division by zero, an overflow, or a root or log of a negative number.",
            )
    for equation, node in zip(system.equations, program.orders, strict=True):
        order, given, at = float(values[node]), len(equation.initial), equation.statement.subject
        if order <= 0:
            raise error(at, f"the order is {order:g}", "An order must be above 0.")
        if order > given:
            missing = initial_name(equation.state, given)
            raise error(
                at,
                f"order {order:g} needs {math.ceil(order):g} initial values: {missing} is missing",
                f"Add a line `{missing} = ...`.",
            )
        if order <= given - 1 and not equation.statement.order_uses:
            raise error(at, f"order {order:g} takes no {equation.initial[-1]}", "Remove that line.")
