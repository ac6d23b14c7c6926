"""The bodies of the C functions that evaluate a model at a point."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from .._ir.agenda import set_by_events
from .._ir.nodes import Node, Parameter
from .layout import Layout
from .writer import CLine, Writer


@dataclass(frozen=True)
class PointwiseCode:
    constants: list[CLine]
    changed_constants: list[CLine]
    time: list[CLine]
    rates: list[CLine]
    changes: list[CLine]
    inspection: list[CLine]
    rounding: list[CLine]
    outputs: list[CLine]
    assignments: list[CLine]


def write_pointwise(layout: Layout) -> PointwiseCode:
    form = layout.form
    timed, system = layout.timed_values, layout.program.system
    components = [layout.index(component.name) for component in form.components]
    equations = [equation.statement.text for equation in system.equations]
    switches, watches = layout.switch_names, layout.watch_names

    body = partial(write_body, layout, known=timed)
    defects = [""] * len(system.outputs) + [line.text for line in system.invariants]
    inspected = [*switches, *(f"SWITCHES + {name}" for name in watches)]
    seen = inspected + [f"SWITCHES + WATCHES + {name}" for name in watches]
    seen += [f"SWITCHES + 2 * WATCHES + {n}" for n in range(len(layout.inspected) - len(seen))]
    return PointwiseCode(
        write_constants(layout, layout.slots),
        write_constants(layout, set_by_events(layout.program, layout.slots)),
        _time(layout, timed),
        body("f", components, form.rates, notes=equations),
        body("df", components, layout.changes),
        body("seen", seen, layout.inspected),
        body("size", components + [f"COMPONENTS + {name}" for name in inspected], layout.bounds),
        write_body(layout, "named", output_places(layout), layout.outputs, {}, defects),
        body("values", list(map(str, range(len(layout.assigned)))), list(layout.assigned)),
    )


def write_body(
    layout: Layout,
    array: str,
    places: Sequence[str],
    roots: Sequence[Node],
    known: Mapping[Node, str],
    notes: Sequence[str] = (),
    kind: type[Writer] = Writer,
) -> list[CLine]:
    """Sets each place in the array to its root. `known` is at hand, beside the constants."""
    targets = layout.locals(roots, known)
    writer = kind({**layout.constants, **known}, targets, layout.indices)
    writer.compute(targets)
    for index, root in enumerate(roots):
        note = notes[index] if index < len(notes) else ""
        writer.assign(f"{array}[{places[index]}].v[b]", root, note)
    return writer.lines


def output_places(layout: Layout) -> list[str]:
    return [f"{layout.prefix}_{word}" for word in output_words(layout)]


def output_words(layout: Layout) -> list[str]:
    system = layout.program.system
    named = [f"OUTPUT_{layout.words[name]}" for name in system.outputs]
    return named + [f"INVARIANT_{number + 1}" for number in range(len(system.invariants))]


def _stored(layout: Layout, places: Mapping[Node, str]) -> dict[Node, CLine]:
    return {node: CLine(place, "", False, layout.note(node)) for node, place in places.items()}


def write_constants(layout: Layout, wanted: Container[Node]) -> list[CLine]:
    """Derives those that are wanted from the parameters and from the others."""
    derived = {
        node: f"c[{name}]"
        for node, name in layout.slot_names.items()
        if node in wanted and not isinstance(node, Parameter)
    }
    given = {node: code for node, code in layout.constants.items() if node not in derived}
    writer = Writer(given, _stored(layout, derived), layout.indices)
    writer.compute(derived)
    return writer.lines


def _time(layout: Layout, timed: Mapping[Node, str]) -> list[CLine]:
    targets = layout.locals(list(timed), ()) | _stored(layout, timed)
    writer = Writer(layout.constants, targets, layout.indices)
    writer.compute(timed)
    return writer.lines
