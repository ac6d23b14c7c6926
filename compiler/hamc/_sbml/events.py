"""Gives SBML's events in the language's terms.

There an event stays due once its condition has turned true, and the first due one in the file
applies next, with the values of that moment. One that is true from the start does not fire.
"""

from __future__ import annotations

from .formulas import TIME, Formula, Operation, Refusal, apply, is_a, rewritten
from .network import Network, Quantity, SbmlEvent, uses


def resolve_events(network: Network, amounts: dict[str, tuple[str, str]]) -> None:
    """`amounts` has the state and the volume behind each concentration that is not a state."""
    events, notes = network.events, []
    changes = [_changed_by(network, event, amounts) for event in events]
    for event in events:
        rivals: set[Formula] = set().union(
            *(
                changed
                for other, changed in zip(events, changes, strict=True)
                if other is not event and _may_coincide(event, other)
            )
        )
        if event.uses_trigger_values:
            notes.append(_note_values(network, event, rivals))
        _keep_amounts(network, event, amounts)
        if not event.is_persistent and uses(event.trigger, rivals):  # another may call it off
            pairs = event.assignments.items()
            event.assignments = {x: apply("if", event.trigger, value, x) for x, value in pairs}
    network.events = [note for note in notes if note.assignments] + events
    for event in network.events:
        if event.may_fire_at_start and _at_time_0(event.trigger) != 0.0:
            if network.start_flag is None:
                flag = Quantity("parameter", "lets events fire at t = 0", initial=0.0)
                network.start_flag = network.add("started", flag)
            event.trigger = apply("and", apply("==", network.start_flag, 1.0), event.trigger)


def _changed_by(
    network: Network, event: SbmlEvent, amounts: dict[str, tuple[str, str]]
) -> set[Formula]:
    targets = [amounts[name][0] if name in amounts else name for name in event.assignments]
    return network.following([*targets, *_rescaled(network, event)])


def _rescaled(network: Network, event: SbmlEvent) -> dict[str, str]:
    """The concentrations that are states, in compartments that the event resizes."""
    return {
        name: species.compartment
        for name, species in network.species.items()
        if species.compartment in event.assignments and network.quantities[name].rule is None
    }


def _at_time_0(trigger: Formula) -> Formula:
    return rewritten(trigger, lambda part: 0.0 if is_a(part, "t") else None)


def _may_coincide(one: SbmlEvent, other: SbmlEvent) -> bool:
    times = _fixed_time(one.trigger), _fixed_time(other.trigger)
    return None in times or times[0] == times[1]


def _fixed_time(trigger: Formula) -> float | None:
    """Of `t >= 10`."""
    if isinstance(trigger, Operation) and trigger.name in (">", ">="):
        left, right = trigger.parts
        if left == TIME and isinstance(right, float):
            return max(right, 0.0)
    return None


def _note_values(network: Network, event: SbmlEvent, rivals: set[Formula]) -> SbmlEvent:
    """An event to stand before all others, and keep the values that one of them could change."""
    note = SbmlEvent(event.name, event.trigger, {}, event.may_fire_at_start)
    for name, value in event.assignments.items():
        if uses(value, rivals):
            kept = Quantity("parameter", f"what {event.name} will set {name} to", initial=0.0)
            event.assignments[name] = noted = network.add(f"{event.name}_{name}", kept)
            note.assignments[noted] = value
    return note


def _keep_amounts(network: Network, event: SbmlEvent, amounts: dict[str, tuple[str, str]]) -> None:
    """Setting a concentration sets an amount, and resizing a compartment changes none."""
    given, rescaled = event.assignments, _rescaled(network, event)
    event.assignments = {}
    for name, value in given.items():
        if name in amounts:
            amount, volume = amounts[name]
            event.assignments[amount] = apply("*", value, volume)
        else:
            event.assignments[name] = value
    for name, volume in rescaled.items():
        amount_before = apply("*", given.get(name, name), volume)
        event.assignments[name] = apply("/", amount_before, given[volume])
    for name in given.keys() & amounts.keys():
        volume = amounts[name][1]
        if volume not in given and volume in network.following(event.assignments):
            raise Refusal(
                f"the event {event.name!r} sets the concentration {name!r} and, through a rule, "
                "the size of its compartment. SBML leaves the amount open; use two events."
            )
