"""Decides where each value of a model lives in C, and what it is called."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from .._ir.nodes import Call, Node, Parameter, Stage, State, TimePower, reachable, varies
from .._ir.program import Program
from .._language.functions import FUNCTIONS
from .spelling import identifiers
from .writer import Assignment, is_literal, shared


class Layout:
    def __init__(self, program: Program, name: str) -> None:
        self.program = program
        self.prefix = name.upper()
        system = program.system
        self.words = identifiers((*system.states, *system.parameters, *system.definitions))
        self.names = {program.named[name]: name for name in list(system.definitions)[::-1]}
        self.dynamics = [node for node in reachable(program.rates) if varies(node)]
        steps = (n for n in self.dynamics if isinstance(n, Call) and n.function == "step")
        self.switches: dict[Node, int] = {node: index for index, node in enumerate(steps)}
        self.slots, self.essential_constants = self._place_constants()

    @cached_property
    def constants(self) -> dict[Node, str]:
        """The C of every constant that has a place in the array c."""
        return {node: self.constant(node) for node in self.slots if not is_literal(node)}

    def constant(self, node: Node) -> str:
        if isinstance(node, Parameter):
            return f"c[{self.prefix}_PARAM_{self.words[node.name]}]"
        return f"c[{self.slots[node]}]"

    def state_index(self, state: str) -> str:
        return f"{self.prefix}_STATE_{self.words[state]}"

    def variable(self, node: Node) -> str:
        if isinstance(node, State):
            return f"u_{self.words[node.name]}"
        return f"e_{self.words[self.names[node]]}" if node in self.names else f"v{node.index}"

    def note(self, node: Node) -> str:
        """The line that defines the node, if one does."""
        is_named = node in self.names and not isinstance(node, State | Parameter)
        return self.program.system.definitions[self.names[node]].text if is_named else ""

    def locals(self, roots: list[Node], stride: str = " * stride") -> dict[Node, Assignment]:
        """A variable for each state, each named expression and each operation used twice."""
        nodes = [node for node in reachable(roots, known=self.slots) if varies(node)]
        twice = shared(nodes, roots)
        return {
            node: self.local(node, stride)
            for node in nodes
            if node in twice or node in self.names or isinstance(node, State)
        }

    def local(self, node: Node, stride: str = " * stride") -> Assignment:
        value = f"u[{self.state_index(node.name)}{stride}]" if isinstance(node, State) else ""
        return Assignment(self.variable(node), value, True, self.note(node))

    @cached_property
    def time_slots(self) -> list[Node]:
        """The functions of time alone that the right-hand sides use."""
        used = [
            *self.program.rates,
            *_arguments(n for n in self.dynamics if n.stage == Stage.STATE),
        ]
        return sorted({node for node in used if node.stage == Stage.TIME}, key=lambda n: n.index)

    @property
    def has_time(self) -> bool:
        """t appears other than in a step, whose argument the solver watches anyway."""
        outside_steps = reachable(self.program.rates, known=self.switches)
        return any(isinstance(node, TimePower) for node in outside_steps)

    @property
    def has_kinks(self) -> bool:
        calls = (node for node in self.dynamics if isinstance(node, Call))
        return not all(FUNCTIONS[node.function].smooth for node in calls)

    def _place_constants(self) -> tuple[dict[Node, int], int]:
        program, expansion = self.program, self.program.expansion
        initial = [program.named[name] for eq in program.system.equations for name in eq.initial]
        powers = [*expansion.auxiliary, *(power for guess in expansion.guess for power in guess)]
        tabled = [*program.orders, *initial, *expansion.powers, *(n for p in powers for n in p)]
        essential = set(reachable([*tabled, *program.rates]))
        roots = [
            *tabled,
            *program.rates,
            *(slope for pairs in program.slopes.values() for _, slope in pairs),
            *(program.named[name] for name in program.system.outputs),
            *(term for terms in program.invariants for term in terms),
        ]
        nodes = reachable(roots)
        used = {*roots, *shared(nodes), *_arguments(filter(varies, nodes))}
        placed = {node for node in used if not varies(node) and not is_literal(node)} | {*tabled}
        derived = [node for node in nodes if node in placed and not isinstance(node, Parameter)]
        derived.sort(key=lambda node: node not in essential)
        parameters = [program.named[name] for name in program.system.parameters]
        slots = {node: index for index, node in enumerate((*parameters, *derived))}
        return slots, len(parameters) + len(essential.intersection(derived))


def _arguments(nodes: Iterable[Node]) -> list[Node]:
    return [arg for node in nodes for arg in node.args]
