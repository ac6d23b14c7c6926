"""The record that the back ends work from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mpmath
import sympy

from .._base import limits
from .._base.errors import InputError
from .._base.refusals import BAD_CONSTANT, order_problem
from .._language.cursor import Requirement
from .._language.events import EventStatement, Schedule
from .._language.functions import Expr, call
from .._language.printing import to_text
from .._language.statements import Statement
from .._language.system import TIME, Equation, System
from .lowering import Lowering
from .nodes import (
    Call,
    Delayed,
    Node,
    Parameter,
    Product,
    Quotient,
    State,
    reachable,
    unconditional,
    varies,
)
from .precise import evaluate
from .singular import SingularTerm, find_singular_term


class Trigger(NamedTuple):
    """An event. It has a condition, or else a period, a first time and a last."""

    text: str
    condition: Node | None
    schedule: tuple[Node, ...]
    assignments: tuple[tuple[str, Node], ...]
    # `plan_events` adds the rest, for C.
    time: Node | None = None  # in place of a condition that turns true only then,
    is_after: bool = False  # or just after
    given: tuple[Node, ...] = ()  # the constants that its assignments read


class Freedoms(NamedTuple):
    """The choices of HAM that are compiled in, as the user wrote them."""

    auxiliary: str | None = None
    guess: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class Program:
    system: System
    graph: Lowering  # a pass adds to a fork of it
    defaults: Mapping[str, float]
    named: Mapping[str, Node]  # parameters, states, named expressions and initial values
    orders: tuple[Node, ...]  # by state, as are the rates
    rates: tuple[Node, ...]
    invariants: tuple[tuple[Node, ...], ...]  # each as the terms that should sum to 0
    freedoms: Freedoms
    events: tuple[Trigger, ...]
    lower_orders: tuple[Node, ...]  # of the system's lower derivatives
    histories: Mapping[Node, Node]  # what a delayed value is early on, unless the initial value
    requirements: Mapping[Node, Requirement]  # constants that must be 1
    singular_terms: Mapping[str, SingularTerm]  # by state

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.graph.nodes

    @cached_property
    def degree(self) -> int | None:
        return _degree_in_states(self.rates)

    @cached_property
    def essentials(self) -> frozenset[Node]:
        """All that the equations need. A line outside it cannot make the model fail."""
        initial = (self.named[name] for eq in self.system.equations for name in eq.initial)
        return frozenset(unconditional((*self.orders, *self.rates, *initial)))

    @cached_property
    def checked(self) -> list[Node]:
        """The constants that `check` needs. A parameter by itself is always finite."""
        made = (n for n in self.essentials if not varies(n) and not isinstance(n, Parameter))
        return reachable([*made, *self.orders, *self.requirements])

    @cached_property
    def has_delays(self) -> bool:
        return any(isinstance(node, Delayed) for node in reachable(self.rates))

    @property
    def outputs_need_solver(self) -> bool:
        """Whether they use more than the states: derivatives, the past, or what events set."""
        system = self.system
        targets = {name for event in self.events for name, _ in event.assignments}
        hidden = {self.named[name] for name in {*system.components, *targets} - {*system.states}}
        outputs = [*map(self.named.__getitem__, system.outputs), *sum(self.invariants, ())]
        return any(node in hidden or isinstance(node, Delayed) for node in reachable(outputs))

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
        system, values = self.system, evaluate(self.checked, {**self.defaults, **params})
        broken = {node for node in values if node in self.essentials and math.isnan(values[node])}
        for name, line in system.definitions.items():
            if self.named[name] in broken:
                raise _bad_constant(system, line)
        for node, requirement in self.requirements.items():
            if values[node] != 1 and not broken:
                raise system.source.error(
                    requirement.at,
                    requirement.text,
                    "Change this value, or the parameters from which it is computed.",
                )
        for equation, node, rate in zip(system.equations, self.orders, self.rates, strict=True):
            line, order, given = equation.statement, float(values[node]), len(equation.initial)
            if broken and broken.intersection(reachable([node, rate])):
                raise _bad_constant(system, line)
            if problem := order_problem(equation.state, order, given, system.start):
                raise system.source.error(line.subject, *problem)
            if order <= given - 1 and not equation.order.free_symbols:
                surplus = f"order {order:g} takes no {equation.initial[-1]}"
                raise system.source.error(line.subject, surplus, "Remove that initial value.")


def build_program(system: System, freedoms: Freedoms | None = None) -> Program:
    lowering = Lowering(system)
    lowering.number(0)
    orders = tuple(lowering.lower(equation.order) for equation in system.equations)
    suspects = (
        system.equations if system.derivatives and not (system.start or system.boundary) else ()
    )
    singular = {e.state: term for e in suspects if (term := find_singular_term(e, lowering))}
    rates = tuple(lowering.lower(_whole_rate(e, singular.get(e.state))) for e in system.equations)
    requirements = [*system.scope.requirements]
    requirements += [one for term in singular.values() for one in term.requirements()]
    invariants = tuple(
        tuple(map(lowering.lower, sympy.Add.make_args(line.value))) for line in system.invariants
    )
    names = (*system.parameters, *system.components, *system.definitions)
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
        tuple(_trigger(event, lowering) for event in system.events),
        tuple(lowering.lower(lower.order) for lower in system.lower_derivatives),
        _histories(system, lowering),
        {lowering.lower(one.condition): one for one in requirements},
        singular,
    )
    program.check({})
    return program


def _whole_rate(equation: Equation, singular: SingularTerm | None) -> Expr:
    if singular:
        return singular.softened_rate
    tau = equation.fractal
    return equation.rate if tau is None else tau * call("pow", TIME, tau - 1) * equation.rate


def _trigger(event: EventStatement, lowering: Lowering) -> Trigger:
    assignments = tuple((one.name, lowering.lower(one.value)) for one in event.assignments)
    if not isinstance(event.trigger, Schedule):
        return Trigger(event.text, lowering.lower(event.trigger), (), assignments)
    times = (sympy.S(10**300) if time is None else time for time in event.trigger)
    return Trigger(event.text, None, tuple(map(lowering.lower, times)), assignments)


def _histories(system: System, lowering: Lowering) -> dict[Node, Node]:
    found: dict[Node, Node] = {}
    for node in lowering.nodes:
        if not isinstance(node, Delayed):
            continue
        if line := system.histories.get(node.name):
            found[node] = lowering.earlier(lowering.lower(line.value), node.args[0])
        elif line := system.histories.get(node.name.rstrip("'")):
            problem = f"{node.name} is delayed, so it needs a history too"
            raise system.source.error(
                line.subject, problem, f"Add `{node.name}(t < {system.start:g}) = ...`."
            )
    return found


def _defaults(system: System, lowering: Lowering) -> dict[str, float]:
    """They are lowered apart, so that the model's operations do not depend on them."""
    lowering, defaults = lowering.fork(), {}
    for name, line in system.parameters.items():
        if line.value.is_Rational:
            defaults[name] = line.value.p / line.value.q
            continue
        node = lowering.lower(line.value)
        defaults[name] = float(evaluate(reachable([node]), {})[node])
        if math.isnan(defaults[name]):
            raise _bad_constant(system, line)
    return defaults


def _bad_constant(system: System, line: Statement) -> InputError:
    return system.source.error(
        line.subject._replace(start=line.line.right[0].start, end=line.line.right[-1].end),
        "a constant here is not a real number within the limit of double precision",
        BAD_CONSTANT,
    )


def _degree_in_states(rates: tuple[Node, ...]) -> int | None:
    """As far as VIM could use it. None if they are no polynomials."""
    degrees: dict[Node, int] = {}
    for node in reachable(rates):
        parts = [degrees[arg] for arg in node.args]
        if isinstance(node, Call | Quotient) and any(parts[isinstance(node, Quotient) :]):
            return None
        combined = sum(parts) if isinstance(node, Product) else max(parts, default=0)
        degrees[node] = (
            1 if isinstance(node, State | Delayed) else min(combined, limits.SERIES_LEVELS)
        )
    return max(degrees[rate] for rate in rates)
