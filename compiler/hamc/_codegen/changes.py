"""The bodies of the C functions that differentiate a model by its parameters.

The array dc starts with the change of each constant in c, along a direction of the parameters.
After those come the other constants that the derivatives need.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._ir.differentiation import corners, differentiate
from .._ir.nodes import Change, Node, Parameter, Stage, State, reachable
from .layout import Layout, constants_in
from .pointwise import output_places, write_body
from .writer import CLine, Writer


@dataclass(frozen=True)
class ChangeCode:
    count: int  # of the entries of dc
    constants: list[CLine]
    rates: list[CLine]
    outputs: list[CLine]


def write_changes(layout: Layout) -> ChangeCode | None:
    """None if a parameter could move the places where the solution's steps join."""
    form, graph = layout.form, layout.form.graph
    if (
        form.events
        or layout.delayed
        or any(switch.level.stage == Stage.STATE for switch in form.switches)
    ):
        return None
    if any(component.leap and component.is_continuous for component in form.components):
        return None
    parameters: dict[Node, Node] = {
        node: graph.node(Change, Stage.CONSTANT, (), node.name)
        for node in layout.slots
        if isinstance(node, Parameter)
    }
    states: dict[Node, Node] = {
        node: graph.node(Change, Stage.STATE, (), node.name)
        for node in reachable(layout.outputs)
        if isinstance(node, State)
    }
    levels, zero = [switch.level for switch in form.switches], graph.number(0)
    own = [node for c in form.components for node in (c.order, c.initial, c.leap, c.scale) if node]
    changes = differentiate(graph, [*layout.slots, *form.rates, *levels], parameters).changes
    moved = graph.sum((1, graph.call("abs", changes[x])) for x in levels if x in changes)
    rates = [changes.get(rate, zero) for rate in form.rates]
    rates.append(graph.sum([(1, moved), (1, corners(graph, [*own, *form.rates], changes))]))
    shown = differentiate(graph, layout.outputs, parameters | states)
    named = layout.outputs[: len(layout.program.system.outputs)]
    outputs = [*shown.of_roots, corners(graph, named, shown.changes)]

    places = {change: f"dc[{layout.slot_names[node]}]" for node, change in parameters.items()}
    derived = {node: changes.get(node, zero) for node in layout.slots if node not in parameters}
    layout.include([*derived.values(), *rates, *outputs])
    needed = constants_in([*derived.values(), *rates, *outputs]) - {*layout.slots, *places}
    extras = {
        node: CLine(f"dc[CONSTANTS + {index}]", "", False)
        for index, node in enumerate(sorted(needed, key=lambda node: node.index))
    }
    writer = Writer(layout.constants | places, extras, layout.indices)
    writer.compute(extras)
    for node, change in derived.items():
        writer.assign(f"dc[{layout.slot_names[node]}]", change, "")
    known = {node: f"now->{text}" for node, text in places.items()}
    known |= {node: f"now->{line.target}" for node, line in extras.items()}
    rows = [*(layout.index(component.name) for component in form.components), "COMPONENTS"]
    return ChangeCode(
        len(layout.slots) + len(extras),
        writer.lines,
        write_body(layout, "df", rows, rates, known | layout.timed_values),
        write_body(
            layout, "dnamed", [*output_places(layout), f"{layout.prefix}_OUTPUTS"], outputs, known
        ),
    )
