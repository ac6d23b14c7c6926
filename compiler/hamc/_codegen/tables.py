"""The tables that describe a model to the core, as the templates take them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, count
from typing import Any

from .._ir.nodes import Parameter, Stage
from .._ir.sparsity import Sparsity
from .layout import Layout
from .pointwise import output_words


def name_tables(layout: Layout) -> dict[str, Any]:
    """What the header enumerates."""
    program, system = layout.program, layout.program.system
    outputs = [*map(system.definitions.__getitem__, system.outputs), *system.invariants]
    return {
        "components": [layout.index(component.name) for component in layout.form.components],
        "states": len(system.states),
        "parameters": [
            {
                "name": name,
                "index": layout.slot_names[program.named[name]],
                "text": line.text,
                "default": repr(program.defaults[name]),
            }
            for name, line in system.parameters.items()
        ],
        "outputs": [
            {"identifier": word, "text": line.text}
            for word, line in zip(output_words(layout), outputs, strict=True)
        ],
    }


def model_tables(layout: Layout) -> dict[str, Any]:
    form, program, slot = layout.form, layout.program, layout.slot_names
    return {
        "constants": [name for node, name in slot.items() if not isinstance(node, Parameter)],
        "essential_constants": layout.essential_constants,
        "timed": list(layout.timed.values()),
        "equations": [
            (equation.state, slot[order], len(equation.initial))
            for equation, order in zip(program.system.equations, program.orders, strict=True)
        ],
        "components": [
            (
                c,
                layout.index(c.state),
                slot[c.order],
                slot[c.initial],
                c.leap and slot[c.leap],
                c.scale and slot[c.scale],
            )
            for c in form.components
        ],
        "start": repr(program.system.start),
        "columns": {
            layout.indices[node]: list(map(repr, values)) for node, values in layout.columns.items()
        },
        "requirements": [(slot[node], one.text) for node, one in program.requirements.items()],
        "delayed": [
            (name, layout.index(node.name) if node.name else "-1", slot[node.args[0]])
            for node, name in layout.delayed.items()
        ],
        "conditions": len(layout.conditions),
        "counts": len(layout.counts),
        **_events(layout),
        "switches": [
            (
                name,
                switch,
                switch.level.stage == Stage.TIME,
                switch.direction and layout.counts.index(switch.step),
            )
            for name, switch in zip(layout.switch_names, form.switches, strict=True)
        ],
        "watches": [
            (name, watch, watch.value.stage == Stage.TIME, watch.exponent and slot[watch.exponent])
            for name, watch in zip(layout.watch_names, form.watches, strict=True)
        ],
        "sparsity": _sparsity(form.sparsity),
    }


def _events(layout: Layout) -> dict[str, Any]:
    program, slot = layout.program, layout.slot_names
    events: list[dict[str, Any]] = []
    targets: list[tuple[str, bool, int]] = []
    given: list[str] = []
    conditions = count()
    for event in layout.form.events:
        if event.condition:
            trigger = {"kind": "ON_CONDITION", "condition": str(next(conditions))}
        elif event.time:
            trigger = {"kind": "AFTER_TIME" if event.is_after else "AT_TIME"}
            trigger["from"] = slot[event.time]
        else:
            times = zip(("period", "from", "until"), event.schedule, strict=True)
            trigger = {"kind": "PERIODIC", **{field: slot[node] for field, node in times}}
        places = {"first": len(targets), "targets": len(event.assignments), "given": len(given)}
        events.append({"text": event.text, "fields": trigger | places})
        given += [slot[node] for node in event.given]
        for name, value in event.assignments:
            is_parameter = name in program.defaults
            index = slot[program.named[name]] if is_parameter else layout.index(name)
            targets.append((index, is_parameter, layout.assigned[value]))
    # `assign` evaluates every formula, and so may read past the last event's own constants.
    given += ["0"] * max((len(event.given) for event in layout.form.events), default=0)
    return {"events": events, "targets": targets, "given": given, "formulas": len(layout.assigned)}


def _sparsity(sparsity: Sparsity) -> dict[str, list[int]]:
    def starts(rows: Sequence[Sequence[int]]) -> list[int]:
        return list(accumulate(map(len, rows), initial=0))

    rows, pivots = sparsity.factor_rows, sparsity.pivots
    places = zip(starts(rows), rows, pivots, strict=False)
    return {
        "JACOBIAN_START": starts(sparsity.rows),
        "JACOBIAN_COLUMN": [j for row in sparsity.rows for j in row],
        "COLOUR": sparsity.colours,
        "FACTOR_START": starts(rows),
        "FACTOR_COLUMN": [j for row in rows for j in row],
        "PIVOT": pivots,
        "RANK": sorted(range(len(pivots)), key=pivots.__getitem__),
        "DIAGONAL": [start + row.index(pivot) for start, row, pivot in places],
    }
