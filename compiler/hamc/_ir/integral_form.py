"""Lowers the equations to components in one form: u = u(0) + b f + c J^a f, with 0 < a <= 1.

An order above 1 becomes a chain: u' = v, D^(a-1) v = f. The order may be a parameter, so which
links of the chain are in use is decided with the constants.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from .branches import Branches
from .differentiation import Derivatives, differentiate
from .lowering import Lowering
from .nodes import Change, Node, Number, Stage, State
from .program import Program
from .rounding import bound_rounding
from .sparsity import Sparsity, find_sparsity
from .watches import Switch, Watch, find_switches, find_watches


@dataclass(frozen=True)
class Component:
    name: str  # a state's, with a prime for each derivative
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


def lower_to_integral_form(program: Program) -> IntegralForm:
    graph = program.graph.fork()
    branches = Branches(graph, program.nodes)
    chains = [
        list(_chain(graph, program, index, branches.branched[rate]))
        for index, rate in enumerate(program.rates)
    ]
    components = (*(chain[0] for chain in chains), *(c for chain in chains for c in chain[1:]))
    rates = [component.rate for component in components]
    return IntegralForm(
        program,
        graph,
        components,
        branches.branched,
        find_switches(program, branches, rates),
        find_watches(program, branches, rates),
    )


def _unknown(graph: Lowering, name: str) -> Node:
    return graph.node(State, Stage.STATE, (), name)


def _chain(graph: Lowering, program: Program, index: int, rate: Node) -> Iterator[Component]:
    equation, whole_order = program.system.equations[index], program.orders[index]
    one, last = graph.number(1), len(equation.initial) - 1

    def difference(a: Node, b: Node) -> Node:
        if isinstance(a, Number) and isinstance(b, Number):
            return graph.number(a.value - b.value)
        return graph.sum([(1, a), (-1, b)])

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
