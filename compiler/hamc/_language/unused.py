"""Notes the parts of a model's text that look as if they act, but have no effect.

A parameter or a named expression that nothing uses is ordinary, and gets no note.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import pairwise

from .._base.names import split_element
from .events import Schedule
from .system import System
from .tokens import Rows, Token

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
    ranges = system.scope.indices.values()
    for array, file, places, unused in _arrays(system):
        words = ("row", "column") if {axis for axis, _ in places} == {0, 1} else ()
        spare = [
            f"{words[axis] if words else 'entry'} {k}"
            for axis, k in sorted(unused)
            if file or (ranges and not any(k in values for values in ranges))
        ]
        if spare:
            listed = ", ".join(spare[:6]) + ", ..." * (len(spare) > 6)
            advice = "Check its size against the ranges of the indices."
            system.scope.note(
                system.source, array, f"the model does not use {listed} of {array.text}. {advice}"
            )


def without_labels(system: System) -> dict[str, Rows]:
    """By file, the matrices whose labels were read as values, without those labels.

    A file alone cannot tell whether a first row 0,20,65 holds labels. It is taken to do so if the
    model uses one row fewer than the file has. The same holds for a first column.
    """
    arrays, found = list(_arrays(system)), dict[str, Rows]()
    for array, file, _, unused in arrays:
        rows = system.source.inputs.get(file)
        if not isinstance(rows, list) or [one[1] for one in arrays].count(file) > 1:
            continue
        last_row, last_column = (0, len(rows)), (1, len(rows[0]))
        top, left = int(last_row in unused), int(last_column in unused)
        labels = [rows[0][left:]] * top + [[row[0] for row in rows[top:]]] * left
        values = [row[left:] for row in rows[top:]]
        is_spare = bool(labels) and unused <= {last_row, last_column} and labels[0] == labels[-1]
        if is_spare and min(len(values), len(values[0])) > 1 and _are_labels(labels[0], values):
            what = " and ".join(["row"] * top + ["column"] * left)
            message = (
                f"{file} has one {what} more than the model uses, so the numbers in its first "
                f"{what} are taken as labels. To confirm, remove them from the file. If they are "
                f"values, remove its last {what}."
            )
            system.scope.note(system.source, array, message)
            found[file] = values
    return found


def _are_labels(first: Sequence[float], values: Rows) -> bool:
    """Whole numbers that ascend: from 0, or beside values that are not all whole."""
    ascends = all(a < b for a, b in pairwise(first)) and not any(x % 1 for x in first)
    return ascends and (first[0] == 0 or any(x % 1 for row in values for x in row))


def _arrays(system: System) -> Iterator[tuple[Token, str, _Places, _Places]]:
    """Each array that is given whole and is in use: its file or "", its places, and the unused."""
    used: dict[str, _Places] = defaultdict(set)
    given: dict[tuple[Token, str], _Places] = defaultdict(set)
    for name in {use.name for owner in system.owners for use in owner.uses}:
        stem, index = split_element(name)
        used[stem].update(enumerate(index))
    for line in system.statements:
        if line.kind == "definition" and len(line.line.left) == 1 and used[line.subject.text]:
            right = line.line.right
            file = right[2].text[1:-1] if right[0].text == "matrix" and right[2:] else ""
            given[line.subject, file].update(enumerate(split_element(line.name)[1]))
    for (array, file), places in given.items():
        yield array, file, places, places - used[array.text]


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
