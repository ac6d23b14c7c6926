"""A model's rates at rest: delayed states equal the present ones, and t is held at the start.

The operations run in numpy, for many points and sets of parameters at once. No C is needed.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._ir import nodes as ir
from .._ir.branches import Branches
from .._ir.differentiation import differentiate
from .._ir.evaluate import context
from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import Node, Stage
from .._ir.program import Program
from .._language.functions import FUNCTIONS, Expr
from .._runtime.library import Array

Nodes = Sequence[Node]

_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")},
    "floor": np.floor,
    "if": np.where,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "step": lambda x: np.heaviside(x, 1.0),
}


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
        self.moved = {self._seeds[node]: node.name for node in self.unknowns}
        self._order = cache(ir.reachable)
        self._changes: dict[tuple[Node, ...], list[Node]] = {}
        self._constants: dict[Node, Any] = {}
        self._is_guarded = False

    def __len__(self) -> int:
        return len(self.states)

    def lower(self, formulas: Sequence[Expr]) -> list[Node]:
        nodes = list(map(self.graph.lower, formulas))
        return list(map(Branches(self.graph, ir.reachable(nodes)).branched.__getitem__, nodes))

    def at(self, params: Mapping[str, Any]) -> Field:
        """The same with other parameters, each a number or a value for each set."""
        other = copy.copy(self)
        other.params, other._constants = {**self.params, **params}, {}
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
        values = self._constants.copy()
        sizes: dict[Node, Any] = {}
        order = self._order(tuple(roots))
        with np.errstate(all="ignore"):
            for node in order:
                if node in values:
                    continue
                if isinstance(node, ir.State | ir.Delayed):
                    is_state = node.name in self.states
                    values[node] = u[:, self.position[node.name]] if is_state else np.float64(0)
                elif isinstance(node, ir.Change):
                    values[node] = moving.get(node, np.float64(0))
                else:
                    values[node] = self._apply(node, [values[arg] for arg in node.args])
                    if node.stage < Stage.STATE:
                        self._constants[node] = values[node]
            for node in order if as_sizes else ():
                sizes[node] = _size(node, values, [sizes[arg] for arg in node.args])
        return [(sizes if as_sizes else values)[root] for root in roots]

    def _apply(self, node: Node, args: list[Any]) -> Any:
        match node:
            case ir.Product():
                return _guarded(*args) if self._is_guarded else args[0] * args[1]
            case ir.Sum():
                total = args[0] if node.signs[0] > 0 else -args[0]
                for sign, arg in zip(node.signs[1:], args[1:], strict=True):
                    total = total + arg if sign > 0 else total - arg
                return total
            case ir.Quotient():
                return _guarded(args[0], 1 / args[1]) if self._is_guarded else args[0] / args[1]
            case ir.Number():
                return np.float64(node.value)
            case ir.Pi():
                return np.float64(np.pi)
            case ir.Parameter():
                return np.asarray(self.params[node.name], float)[()]
            case ir.TimePower():
                return np.power(self.start, args[0])
            case ir.Guarded():
                return _guarded(*args)
            case ir.Choice():
                return np.where(*args)
            case ir.Root() | ir.Count():
                return args[0]
            case ir.Row():
                return np.searchsorted(node.knots, args[0], "right")
            case ir.Entry():
                return np.take(node.values, args[0])
            case ir.Call():
                return _function(node.function)(*args)
        raise TypeError(node)


def _size(node: Node, values: Mapping[Node, Any], args: list[Any]) -> Any:
    match node:
        case ir.Sum():
            return sum(args)
        case ir.Product() | ir.Guarded():
            return _guarded(*args)
        case ir.Quotient():
            return args[0] / np.abs(values[node.args[1]])
        case ir.Choice():
            return np.where(values[node.args[0]], *args[1:])
    return np.abs(values[node])


def _guarded(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


@cache
def _function(name: str) -> Callable[..., Any]:
    """numpy's own for the common ones, and otherwise the language's, a value at a time."""

    def one(*args: float) -> float:
        try:
            return float(FUNCTIONS[name].numeric(*map(context().mpf, args)))
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    return _NUMPY.get(name) or np.vectorize(one, otypes=[float])
