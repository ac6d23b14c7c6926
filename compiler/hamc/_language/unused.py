"""Notes the parts of a model's text that look as if they act, but have no effect.

A parameter or a named expression that nothing uses is ordinary, and gets no note.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable

from .._names import split_element
from .events import Schedule
from .system import System
from .tokens import Token

_Places = set[tuple[int, int]]  # in an array: an axis, and an index along it


def note_histories(system: System, delayed: Iterable[str]) -> None:
    """`delayed` has the names that stand directly under a delay."""
    read = set(delayed)
    for name, line in reversed(list(system.definitions.items())):
        if name in read:
            read.update(use.name for use in line.uses)
    histories = system.histories.values()
    used = {line.subject.start for line in histories if line.subject.text in read}
    for line in histories:
        if line.subject.start not in used:
            system.scope.note(
                system.source,
                line.subject,
                f"the history of {line.line.left[0].text} is not used, because no delay reads it. "
                "The memory of a fractional derivative begins at the start.",
            )


def note_arrays(system: System) -> None:
    """A file should be used whole. A list may have spare entries where an index reaches them."""
    used: dict[str, _Places] = defaultdict(set)
    given: dict[tuple[Token, bool], _Places] = defaultdict(set)
    for name in {use.name for owner in system.owners for use in owner.uses}:
        stem, index = split_element(name)
        used[stem].update(enumerate(index))
    for line in system.statements:
        if line.kind == "definition" and len(line.line.left) == 1 and used[line.subject.text]:
            is_file = line.line.right[0].text == "matrix"
            given[line.subject, is_file].update(enumerate(split_element(line.name)[1]))
    ranges = system.scope.indices.values()
    for (array, is_file), places in given.items():
        words = ("row", "column") if {axis for axis, _ in places} == {0, 1} else ()
        spare = [
            f"{words[axis] if words else 'entry'} {k}"
            for axis, k in sorted(places - used[array.text])
            if is_file or (ranges and not any(k in values for values in ranges))
        ]
        if spare:
            listed = ", ".join(spare[:6]) + ", ..." * (len(spare) > 6)
            advice = "Check its size against the ranges of the indices."
            system.scope.note(
                system.source, array, f"the model does not use {listed} of {array.text}. {advice}"
            )


def note_events(system: System, varying: Container[str]) -> None:
    """`varying` has the names whose values can change during a solve."""
    for event in system.events:
        if isinstance(trigger := event.trigger, Schedule):
            span = None if trigger.last is None else trigger.last - trigger.first
            is_idle, cause = span is not None and span.is_negative, "it ends before its first time"
        else:
            names = [symbol.name for symbol in trigger.free_symbols]
            is_idle = bool(names) and not any(name in varying for name in names)
            cause = "its condition does not change with time"
        if is_idle:
            at = event.assignments[0].at
            system.scope.note(system.source, at, f"this event never fires, because {cause}.")
