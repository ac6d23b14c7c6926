"""Lowers the equations to components in one form: u = u(0) + b f + c J^a f, with 0 < a <= 1.

An order above 1 becomes a chain: u' = v, D^(a-1) v = f. The order may be a parameter, so which
links of the chain are in use is decided with the constants.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from .agenda import plan_events
from .branches import Branches
from .differentiation import Derivatives, differentiate
from .lowering import Lowering
from .nodes import Change, Node, Stage, State
from .program import Program, Trigger
from .rounding import bound_rounding
from .sparsity import Sparsity, find_sparsity
from .watches import Switch, Watch, find_switches, find_watches


@dataclass(frozen=True)
class Component:
    name: str  # a state's, with a prime for each derivative; or a lower derivative's
    state: str
    order: Node
    initial: Node
    rate: Node
    leap: Node | None = None  # b, if it is not 0
    scale: Node | None = None  # c, if it is not 1
    is_continuous: bool = True  # the leap b f(0) at the start is taken off


@dataclass(frozen=True)
class IntegralForm:
    program: Program
    graph: Lowering
    components: tuple[Component, ...]  # the states first
    branched: Mapping[Node, Node]  # the program's nodes, with their branches made plain
    switches: tuple[Switch, ...]
    watches: tuple[Watch, ...]
    events: tuple[Trigger, ...]

    @property
    def rates(self) -> list[Node]:
        return [component.rate for component in self.components]

    @cached_property
    def derivatives(self) -> Derivatives:
        """The change of each operation of the rates, along a change of the components."""
        seeds: dict[Node, Node] = {
            _unknown(self.graph, c.name): self.graph.node(Change, Stage.STATE, (), c.name)
            for c in self.components
        }
        return differentiate(self.graph, self.rates, seeds)

    @cached_property
    def sparsity(self) -> Sparsity:
        return find_sparsity(self.derivatives.pattern)

    @cached_property
    def rounding(self) -> dict[Node, Node]:
        """A bound on the rounding error of the rates, the levels and the watches' arguments."""
        roots = [
            *self.rates,
            *(s.level for s in self.switches),
            *(w.argument for w in self.watches),
        ]
        return bound_rounding(self.graph, roots)


def lower_to_integral_form(program: Program, is_for_c: bool = False) -> IntegralForm:
    graph = program.graph.fork()
    branches = Branches(graph, program.nodes, program.histories if is_for_c else None)
    branched = branches.branched
    chains = [
        list(_chain(graph, program, index, branched[rate]))
        for index, rate in enumerate(program.rates)
    ]
    components = (
        *(chain[0] for chain in chains),
        *(component for chain in chains for component in chain[1:]),
        *_lower_derivatives(graph, program, branched),
    )
    events = tuple(
        event._replace(
            condition=event.condition and branched[event.condition],
            assignments=tuple((name, branched[value]) for name, value in event.assignments),
        )
        for event in program.events
    )
    watched = [component.rate for component in components]
    events = plan_events(program, graph, events, watched) if is_for_c and events else events
    watched += [event.condition for event in events if event.condition]
    switches = find_switches(program, branches, watched)
    watches = find_watches(program, branches, watched)
    return IntegralForm(program, graph, components, branched, switches, watches, events)


def _lower_derivatives(
    graph: Lowering, program: Program, branched: Mapping[Node, Node]
) -> Iterator[Component]:
    """D^c x is J^(k - c) of the next whole derivative k, or J^(a - c) f if a is nearer."""
    system = program.system
    for lower, c in zip(system.lower_derivatives, program.lower_orders, strict=True):
        index = system.states.index(lower.state)
        a, rate = program.orders[index], branched[program.rates[index]]
        order = graph.difference(a, c)
        for depth in reversed(range(1, len(system.equations[index].initial))):
            k = graph.number(depth)

            def unless_past(
                whole: Node, other: Node, k: Node = k, a: Node = a, c: Node = c
            ) -> Node:
                nearer = graph.choose(graph.difference(k, a), other, whole)
                return graph.choose(graph.difference(c, k), other, nearer)

            order = unless_past(graph.difference(k, c), order)
            rate = unless_past(_unknown(graph, lower.state + "'" * depth), rate)
        yield Component(lower.name, lower.state, order, graph.number(0), rate)


def _unknown(graph: Lowering, name: str) -> Node:
    return graph.node(State, Stage.STATE, (), name)


def _chain(graph: Lowering, program: Program, index: int, rate: Node) -> Iterator[Component]:
    equation, whole_order = program.system.equations[index], program.orders[index]
    one, last = graph.number(1), len(equation.initial) - 1

    difference = graph.difference
    if equation.operator != "D":
        order = whole_order if equation.operator == "D_AB" else one
        initial_value, leap = program.named[equation.initial[0]], difference(one, whole_order)
        is_continuous = equation.operator == "D_CF0"
        yield Component(
            equation.state,
            equation.state,
            order,
            initial_value,
            rate,
            leap,
            whole_order,
            is_continuous,
        )
        return
    for depth, initial in enumerate(equation.initial):
        name = equation.state + "'" * depth
        order, own_rate = difference(whole_order, graph.number(depth)), rate
        if depth < last:
            is_top = difference(graph.number(depth + 1), whole_order)
            order = graph.choose(is_top, order, one)
            own_rate = graph.choose(is_top, rate, _unknown(graph, name + "'"))
        if depth > 0:
            is_idle = difference(graph.number(depth), whole_order)
            order = graph.choose(is_idle, one, order)
            own_rate = graph.choose(is_idle, graph.number(0), own_rate)
        yield Component(name, equation.state, order, program.named[initial], own_rate)
