"""The C functions and tables of a boundary-value problem, for boundary.c.j2."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from .._ir.boundary import BoundaryForm, is_root
from .._ir.nodes import Entry, Node, Number, Parameter, Row, Stage, reachable, unconditional
from .layout import Layout, slots_of
from .naming import Naming
from .pointwise import write_body, write_constants
from .recurrences import RowWriter
from .spelling import identifiers
from .writer import CLine, Text, Writer


class BoundaryLayout(Layout):
    """The inputs are the fields, and then the values at points."""

    def __init__(self, form: BoundaryForm, name: str) -> None:
        self.program, self.prefix = form.program, name.upper()
        program, system = form.program, form.program.system
        self.inputs = [*form.orders, *(value.name for value in (*form.held, *form.shown))]
        self.words = identifiers((*self.inputs, *system.parameters, *system.definitions))
        self.names = {program.named[n]: n for n in system.definitions if program.named[n].args}
        self._naming = Naming(self.words, self.names)
        self.outputs = [program.named[name] for name in system.outputs]
        form.graph.differentiate([*program.rates, *form.conditions])
        points = [form.points[value.name] for value in form.held]
        needed = [*form.orders.values(), *filter(None, points)]
        tabled = [*needed, *filter(None, form.points.values()), *form.landmarks]
        tabled += [slope.in_operator for slope in form.slopes]
        roots = [*program.rates, *form.conditions, *form.condition_slopes, *self.outputs, *tabled]
        roots += [*(slope.value for slope in form.slopes), *form.guess.values(), *form.auxiliary]
        roots += [slope for pairs in form.graph.slopes.values() for _, slope in pairs]
        self._nodes = reachable(roots)
        essential = unconditional([*needed, *program.rates, *form.conditions])
        given = [form.graph.node(Parameter, Stage.CONSTANT, (), name) for name in system.parameters]
        self.slots, self.essential_constants = slots_of(given, roots, tabled, essential)

    @cached_property
    def indices(self) -> dict[Node, str]:
        return {node: f"COLUMN_{index}" for index, node in enumerate(self.columns)}

    @cached_property
    def enumerators(self) -> dict[str, int]:
        enums = list(map(self.index, self.inputs)), self.slot_names.values()
        return {name: value for names in enums for value, name in enumerate(names)}

    def index(self, component: str) -> str:
        return f"{self.prefix}_ROW_{self.words[component]}"


class _RealWriter(Writer):
    def _spell(self, node: Node) -> Text:
        text = super()._spell(node)
        if not is_root(node):
            return text
        return Text(f"real_power({text.vector}, {self.texts[node.args[0]].vector})")


class _TermWriter(RowWriter):
    """The series is in q alone, so a function of t has only its first coefficient."""

    def _table_names(self) -> dict[Node, str]:
        return self._layout.indices

    def _spell(self, node: Node) -> Text:
        if node.stage == Stage.TIME or (
            node.stage == Stage.STATE and isinstance(node, Row | Entry)
        ):
            return Text(f"(k ? splat(0) : {Writer._spell(self, node).vector})")
        return super()._spell(node)


def write_boundary(form: BoundaryForm, name: str) -> dict[str, Any]:
    layout, program = BoundaryLayout(form, name), form.program
    system, slots = program.system, layout.slot_names
    assert system.boundary
    equations = [equation.statement.text for equation in system.equations]
    conditions = [line.text for line in system.boundary.conditions]

    def body(
        roots: Sequence[Node], notes: Sequence[str] = (), kind: type[Writer] = _RealWriter
    ) -> list[CLine]:
        return write_body(layout, "out", list(map(str, range(len(roots)))), roots, {}, notes, kind)

    def recurrences(roots: Sequence[Node], notes: Sequence[str]) -> dict[str, Any]:
        writer = _TermWriter(layout, roots, form.graph.slopes, layout.inputs)
        for row, (root, note) in enumerate(zip(roots, notes, strict=True), len(layout.inputs)):
            writer.assign(f"rows[{row} * stride + k]", root, note)
        rows = {layout.variable(node): row for node, row in writer.rows.items()}
        return {"count": writer.row_count, "rows": rows, "lines": writer.lines}

    def point(value: str) -> str:
        return slots[node] if (node := form.points[value]) else "NONE"

    starts = [*(name for e in system.equations for name in e.initial), *form.unknowns]
    owners = {field: k for k, own in enumerate(form.choices.values()) for field in own.fields}
    row = layout.index
    tables: dict[str, Sequence[tuple[object, ...]]] = {
        "field": [
            (owners.get(f, "NONE"), slots[order], starts.index(f) if f in starts else "NONE")
            for f, order in form.orders.items()
        ],
        "state": [
            (
                row(own.fields[-1]),
                starts.index(e.state),
                len(e.initial),
                "NONE" if own.limit is None else own.limit,
            )
            for e, own in zip(system.equations, form.choices.values(), strict=True)
        ],
        "value": [(row(value.of), point(value.name)) for value in (*form.held, *form.shown)],
        "slope": [(one.equation, row(one.field), slots[one.in_operator]) for one in form.slopes],
        "landmark": [(slots[node], int(is_steep)) for node, is_steep in form.landmarks.items()],
    }
    orders = [order for field, order in form.orders.items() if field not in form.unknowns]
    return {
        "name": name,
        "layout": layout,
        "rows": list(map(row, layout.inputs)),
        "enumerators": layout.enumerators,
        "constants": write_constants(layout, layout.slots),
        "functions": {
            "guess": body([*form.guess.values(), *form.auxiliary]),
            "residuals": body(program.rates, equations),
            "jacobian": body([slope.value for slope in form.slopes]),
            "conditions": body([*form.conditions, *form.condition_slopes], conditions),
            "radicands": body([x for root in form.roots for x in (root.args[0], root)], (), Writer),
        },
        "outputs": body(layout.outputs, (), Writer),
        "recurrences": {
            "residuals": recurrences(program.rates, equations),
            "conditions": recurrences(form.conditions, conditions),
        },
        "tables": tables,
        "starts": list(map(row, starts)),
        "counts": {
            **{
                f"{table}s": len(tables[table]) for table in ("field", "value", "slope", "landmark")
            },
            "slots": len(starts),
            "held": len(form.held),
            "roots": len(form.roots),
            "is_infinite": int(any(form.points[value.name] is None for value in form.held)),
            "may_have_memory": int(
                not all(isinstance(x, Number) and x.value % 1 == 0 for x in orders)
            ),
        },
    }
