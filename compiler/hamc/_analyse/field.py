"""A model's rates at rest: delayed states equal the present ones, and t is held at the start.

The operations run in numpy, for many points and sets of parameters at once. No C is needed.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._ir import nodes as ir
from .._ir.arrays import Arrays, Sizes
from .._ir.branches import Branches
from .._ir.differentiation import corners, differentiate
from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import Node, Stage
from .._ir.program import Program
from .._ir.walk import Named
from .._language.functions import Expr
from .._runtime.library import Array

Nodes = Sequence[Node]


class Field:
    """Points are (sets, states), and results have the sets first. Derivatives of states are 0."""

    def __init__(self, program: Program, params: Mapping[str, float]) -> None:
        self.program, self.form = program, lower_to_integral_form(program)
        self.graph = self.form.graph
        self.states = program.system.states
        self.params: dict[str, Any] = {**program.defaults, **params}
        self.start = program.system.start
        # Without a fractal order's factor in t, which moves no equilibrium.
        self.rates = self.lower([equation.rate for equation in program.system.equations])
        self.initial_nodes = [component.initial for component in self.form.components][: len(self)]
        # For a state or any of its derivatives, the place of the state.
        self.position = {c.name: self.states.index(c.state) for c in self.form.components}
        self.unknowns = [
            node
            for node in ir.reachable([*self.rates, *(program.named[s] for s in self.states)])
            if isinstance(node, ir.State | ir.Delayed)
        ]
        self._seeds: dict[Node, Node] = {
            node: self.graph.node(ir.Change, Stage.STATE, (), f"{node.name}#{node.index}")
            for node in self.unknowns
        }
        self._parameter_seeds: dict[Node, Node] = {
            program.named[name]: self.graph.node(ir.Change, Stage.STATE, (), name)
            for name in program.defaults
        }
        self._rival_seeds: dict[Node, Node] = {  # a second direction, for a second derivative
            node: self.graph.node(ir.Change, Stage.STATE, (), f"{node.name}##{node.index}")
            for node in self.unknowns
            if node.name in self.states
        }
        self._responses: dict[tuple[Node, ...], list[Node]] = {}
        self.moved = {self._seeds[node]: node.name for node in self.unknowns}
        self._order = cache(ir.reachable)
        self._changes: dict[tuple[Node, ...], list[Node]] = {}
        self._constants: dict[Node, Any] = {}
        self._kept: set[tuple[Node, ...]] = set()  # the roots whose constants those are
        self._is_guarded = False

    def __len__(self) -> int:
        return len(self.states)

    def lower(self, formulas: Sequence[Expr]) -> list[Node]:
        nodes = list(map(self.graph.lower, formulas))
        return list(map(Branches(self.graph, ir.reachable(nodes)).branched.__getitem__, nodes))

    def at(self, params: Mapping[str, Any]) -> Field:
        """The same with other parameters, each a number or a value for each set."""
        other = copy.copy(self)
        other.params, other._constants, other._kept = {**self.params, **params}, {}, set()
        return other

    def at_time(self, t: Any) -> Field:
        """The same with t held at another time, or at a time for each set."""
        other = self.at({})
        other.start = t
        return other

    def with_rates(self, rates: Nodes) -> Field:
        """The same with other rates, which use no other unknowns."""
        other = self.at({})
        other.rates = list(rates)
        return other

    def guarded(self) -> Field:
        """The same where a factor of 0 always gives 0: an empty population has no contacts."""
        other = self.at({})
        other._is_guarded = True
        return other

    @property
    def initial(self) -> Array:
        return self.constants(self.initial_nodes)

    def constants(self, nodes: Nodes) -> Array:
        return self.values(nodes, np.zeros((1, len(self))))

    def values(self, nodes: Nodes, u: Array, as_sizes: bool = False) -> Array:
        """With `as_sizes`, what they would be if no terms cancelled."""
        found = self._run(nodes, u, {}, as_sizes)
        sets = np.broadcast_shapes((len(u),), *{np.shape(value) for value in found})[0]
        out = np.empty((sets, len(nodes)))
        for row, value in enumerate(found):
            out[:, row] = value
        return out

    def changes(self, nodes: Nodes) -> list[Node]:
        """The operations that give each one's change, from the changes of the unknowns."""
        if (key := tuple(nodes)) not in self._changes:
            self._changes[key] = differentiate(self.graph, nodes, self._seeds).of_roots
        return self._changes[key]

    def slopes(
        self,
        nodes: Nodes,
        u: Array,
        by: Collection[Node] | None = None,
        as_sizes: bool = False,
    ) -> Array:
        """(sets, nodes, states): the derivatives through these unknowns, or through the states."""
        unit = np.eye(len(self))[:, :, np.newaxis]
        moving = {
            self._seeds[node]: unit[self.position[node.name]]
            for node in self.unknowns
            if (node.name in self.states if by is None else node in by)
        }
        out = np.empty((len(nodes), len(unit), len(u)))
        for row, value in enumerate(self._run(self.changes(nodes), u, moving, as_sizes)):
            out[row] = value
        return out.transpose(2, 0, 1)

    def responses(
        self,
        nodes: Nodes,
        point: Array,
        names: Sequence[str],
        moves: Array,
        along: Array | None = None,
    ) -> Array:
        """(nodes, names): the derivatives by these parameters, if the states follow by `moves`.

        With `along`, they are those of the nodes' changes in that direction of the states. The last
        row is 0, or NaN for a parameter that moves the model off a corner or a jump.
        """
        roots = tuple(nodes if along is None else self.changes(nodes))
        if roots not in self._responses:
            seeds = self._parameter_seeds | self._rival_seeds
            found = differentiate(self.graph, roots, seeds)
            self._responses[roots] = [*found.of_roots, corners(self.graph, roots, found.changes)]
        own = (self._parameter_seeds[self.program.named[name]] for name in names)
        moving: dict[Node, Any] = dict(zip(own, np.eye(len(names)), strict=True))
        for node in self.unknowns:
            if node.name in self.states:
                place = self.position[node.name]
                moving[self._rival_seeds[node]] = moves[place]
                moving[self._seeds[node]] = 0.0 if along is None else along[place]
        rows = self._run(self._responses[roots], point[np.newaxis], moving, False)
        return np.array([np.broadcast_to(row, len(names)) for row in rows])

    def needs(self, nodes: Nodes) -> list[set[Node]]:
        """The unknowns and functions of t that each uses, but for those under a factor of 0."""
        order = self._order(tuple(nodes))
        fixed = [node for node in order if not ir.varies(node)]
        zeros = {node for node, x in zip(fixed, self.constants(fixed)[0], strict=True) if x == 0}
        used: dict[Node, set[Node]] = {}
        for node in order:
            if isinstance(node, ir.Product | ir.Guarded) and not zeros.isdisjoint(node.args):
                zeros.add(node)
            args = node.args
            if isinstance(node, ir.Choice) and not ir.varies(args[0]):
                args = (args[2] if args[0] in zeros else args[1],)
            if node in zeros or not ir.varies(node):
                used[node] = set()
            elif isinstance(node, ir.State | ir.Delayed) or not any(map(ir.varies, node.args)):
                used[node] = {node}
            else:
                used[node] = set().union(*(used[arg] for arg in args))
        return [used[node] for node in nodes]

    def _run(
        self, roots: Nodes, u: Array, moving: Mapping[Node, Array], as_sizes: bool
    ) -> list[Any]:
        def value_of(node: Named) -> Any:
            if isinstance(node, ir.Parameter):
                return self.params[node.name]
            if isinstance(node, ir.Change):
                return moving.get(node, 0.0)
            return u[:, self.position[node.name]] if node.name in self.states else 0.0

        order, is_fresh = self._order(tuple(roots)), tuple(roots) not in self._kept
        with np.errstate(all="ignore"):
            values = Arrays(value_of, self.start, self._is_guarded).walk(order, {**self._constants})
            found = Sizes(values).walk(order, {}) if as_sizes else values
        if is_fresh:
            self._kept.add(tuple(roots))
            self._constants |= {node: values[node] for node in order if node.stage < Stage.STATE}
        return [found[root] for root in roots]
