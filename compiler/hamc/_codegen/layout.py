"""Decides where each value of a model lives in C, and what it is called."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property

from .._ir.integral_form import IntegralForm
from .._ir.nodes import (
    Change,
    Delayed,
    Dot,
    Entry,
    Gathered,
    Node,
    Parameter,
    Row,
    Stage,
    State,
    reachable,
    unconditional,
    varies,
)
from .naming import Naming
from .spelling import identifiers
from .writer import CLine, is_literal, shared


class Layout:
    def __init__(
        self,
        form: IntegralForm,
        name: str,
        tabled: Sequence[Node] = (),
        computed: Sequence[Node] = (),
    ) -> None:
        """A series adds constants that its tables point to, and operations that it computes."""
        self.form, self.program, self.prefix = form, form.program, name.upper()
        program, system = form.program, form.program.system
        components = [component.name for component in form.components]
        self.words = identifiers((*components, *system.parameters, *system.definitions))
        self.names = {
            node: name
            for name in reversed(list(system.definitions))
            for node in (program.named[name], form.branched[program.named[name]])
            if node.args
        }
        self._naming = Naming(self.words, self.names)
        self.outputs = [form.branched[program.named[name]] for name in system.outputs]
        self.outputs += [_defect(form, terms) for terms in program.invariants]
        self.inspected = [switch.level for switch in form.switches]
        self.inspected += [watch.argument for watch in form.watches]
        self.changes = form.derivatives.of_roots
        self.bounds = [form.rounding[n] for n in (*form.rates, *self.inspected)]
        self.inspected += [watch.value for watch in form.watches]
        self.conditions = [event.condition for event in form.events if event.condition]
        self.counts = [switch.step for switch in form.switches if switch.direction > 0]
        self.inspected += [*self.conditions, *(count.args[0] for count in self.counts)]
        values = dict.fromkeys(value for event in form.events for _, value in event.assignments)
        self.assigned = {value: place for place, value in enumerate(values)}
        roots = [*form.rates, *self.changes, *self.inspected, *self.bounds, *self.assigned]
        roots += self.outputs
        self._of_events = [x for event in form.events for x in (event.time, *event.given) if x]
        self._roots, self._nodes = roots, reachable([*roots, *tabled, *computed, *self._of_events])
        self._naming.cast("d", form.derivatives.changes)
        self._naming.cast("size", form.rounding)
        self.slots, self.essential_constants = self._place_constants(tabled, computed)

    def include(self, roots: Sequence[Node]) -> None:
        """More operations, whose tables are to be written too. Call it before any is."""
        self._nodes = reachable([*self._nodes, *roots])

    def _enumerator(self, prefix: str, node: Node) -> str:
        return self._naming.unique(prefix + "_" * (prefix == self.prefix), node)

    @cached_property
    def slot_names(self) -> dict[Node, str]:
        """The index of each constant in the array c."""
        return {
            node: f"{self.prefix}_PARAM_{self.words[node.name]}"
            if isinstance(node, Parameter)
            else self._enumerator("K", node)
            for node in self.slots
        }

    @cached_property
    def constants(self) -> dict[Node, str]:
        return {n: f"c[{name}]" for n, name in self.slot_names.items() if not is_literal(n)}

    @cached_property
    def timed(self) -> dict[Node, str]:
        """The index of each function of time alone that is computed once for a step."""
        roots = [*self.form.rates, *self.changes, *self.inspected]
        used = {*roots, *_arguments(n for n in reachable(roots) if n.stage == Stage.STATE)}
        arrays = [node for node in used if isinstance(node, Gathered)]
        used = {*used, *_arguments(arrays)} - {*arrays}
        nodes = sorted((node for node in used if node.stage == Stage.TIME), key=lambda n: n.index)
        return {node: self._enumerator("TIMED", node) for node in nodes}

    @cached_property
    def timed_values(self) -> dict[Node, str]:
        return {node: f"now->timed[{name}].v[b]" for node, name in self.timed.items()}

    @cached_property
    def switch_names(self) -> list[str]:
        return [self._enumerator("SWITCH", switch.level) for switch in self.form.switches]

    @cached_property
    def watch_names(self) -> list[str]:
        """By their values. Where one value has two watches, the second goes by its argument."""
        seen: set[Node] = set()
        names = []
        for watch in self.form.watches:
            names.append(
                self._enumerator("WATCH", watch.argument if watch.value in seen else watch.value)
            )
            seen.add(watch.value)
        return names

    @cached_property
    def indices(self) -> dict[Node, str]:
        """C's names for held steps, watched powers, tables and rows of weights."""
        steps = list(zip(self.form.switches, self.switch_names, strict=True))[::-1]
        watched = zip(self.form.watches, self.watch_names, strict=True)
        powers = {watch.value: name for watch, name in watched if watch.exponent}
        weights = {n: self.slot_names[n.first] for n in self._nodes if isinstance(n, Dot)}
        columns = {node: f"COLUMN_{index}" for index, node in enumerate(self.columns)}
        return {switch.step: name for switch, name in steps} | powers | weights | columns

    @cached_property
    def columns(self) -> dict[Node, tuple[float, ...]]:
        """The tables' numbers."""
        return {
            node: node.knots if isinstance(node, Row) else node.values
            for node in self._nodes
            if isinstance(node, Row | Entry)
        }

    @cached_property
    def delayed(self) -> dict[Delayed, str]:
        """The index of each delayed value. Those of one delay stand together."""
        nodes = [node for node in self._nodes if isinstance(node, Delayed)]
        nodes.sort(key=lambda node: node.args[0].index)
        return {node: self._enumerator("DELAYED", node) for node in nodes}

    @cached_property
    def enumerators(self) -> dict[str, int]:
        """The values of C's names for indices. Each list is in the order of its enum."""
        components = [self.index(component.name) for component in self.form.components]
        named = self.slot_names.values(), self.timed.values(), self.delayed.values()
        enums = components, self.switch_names, self.watch_names, *named
        return {name: value for names in enums for value, name in enumerate(names)}

    def index(self, component: str) -> str:
        kind = "DERIVATIVE" if component.endswith("'") or " " in component else "STATE"
        return f"{self.prefix}_{kind}_{self.words[component]}"

    def variable(self, node: Node) -> str:
        if isinstance(node, State | Change):
            return f"{'d' * isinstance(node, Change)}u_{self.words[node.name]}"
        return self._naming.unique("x", node)

    def note(self, node: Node) -> str:
        """The line that defines the node, if one does."""
        return self.program.system.definitions[self.names[node]].text if node in self.names else ""

    def locals(self, roots: Sequence[Node], known: Iterable[Node]) -> dict[Node, CLine]:
        """A variable for each state, each named expression and each operation used twice."""
        nodes = [node for node in reachable(roots, known={*self.slots, *known}) if varies(node)]
        twice = shared(nodes, roots)
        return {
            node: CLine(self.variable(node), self._source(node), True, self.note(node))
            for node in nodes
            if node in twice
            or node in self.names
            or isinstance(node, State | Change | Delayed | Gathered)
        }

    def _source(self, node: Node) -> str:
        if isinstance(node, Delayed):
            return f"now->delayed[{self.delayed[node]}].v[b]"
        if not isinstance(node, State | Change):
            return ""
        return f"{'d' * isinstance(node, Change)}u[{self.index(node.name)}].v[b]"

    def _place_constants(
        self, tabled: Sequence[Node], computed: Sequence[Node]
    ) -> tuple[dict[Node, int], int]:
        form, program = self.form, self.program
        tabled = [*program.orders, *tabled, *(w.exponent for w in form.watches if w.exponent)]
        own = [n for c in form.components for n in (c.order, c.initial, c.leap, c.scale) if n]
        own += [node for event in form.events for node in event.schedule]
        own += [node.args[0] for node in self.delayed]
        tabled += [*own, *program.requirements]
        rates = (form.branched[rate] for rate in program.rates)
        essential = unconditional([*tabled, *rates])
        tabled += self._of_events
        parameters = [program.named[name] for name in program.system.parameters]
        return slots_of(parameters, [*tabled, *computed, *self._roots], tabled, essential)


def slots_of(
    parameters: Sequence[Node], roots: Sequence[Node], tabled: Sequence[Node], essential: set[Node]
) -> tuple[dict[Node, int], int]:
    """The place of each constant in the array c, and how many at its head must be finite."""
    placed = constants_in(roots) | {*tabled}
    derived = [n for n in reachable(roots) if n in placed and not isinstance(n, Parameter)]
    derived.sort(key=lambda node: node not in essential)
    slots = {node: index for index, node in enumerate((*parameters, *derived))}
    return slots, len(parameters) + len(essential.intersection(derived))


def constants_in(roots: Sequence[Node]) -> set[Node]:
    """Those that are worth keeping: the others are used once, by another constant."""
    nodes = reachable(roots)
    used = {*roots, *shared(nodes), *_arguments(filter(varies, nodes))}
    return {node for node in used if not varies(node) and not is_literal(node)}


def _defect(form: IntegralForm, invariant: Sequence[Node]) -> Node:
    """The sum of the terms, as a share of their sizes."""
    graph, terms = form.graph, [form.branched[term] for term in invariant]
    sizes = [
        *(graph.call("abs", term) for term in terms),
        graph.number(Fraction(sys.float_info.min)),
    ]
    return graph.over(*(graph.sum((1, x) for x in parts) for parts in (terms, sizes)))


def _arguments(nodes: Iterable[Node]) -> list[Node]:
    return [arg for node in nodes for arg in node.args]
