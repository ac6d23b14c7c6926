"""The model in translation. Each pass rewrites it in place, nearer to the model language."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Literal

from .formulas import TIME, Formula, is_a, walk

Kind = Literal["compartment", "species", "parameter", "reaction"]


@dataclass
class Quantity:
    """With a rule it is a named expression, with a rate a state, and otherwise a constant."""

    kind: Kind
    comment: str = ""
    initial: Formula | None = None
    rule: Formula | None = None
    rate: Formula | None = None
    history: Formula | None = None


@dataclass
class Species:
    compartment: str | None  # None: the id stands for an amount, not for a concentration
    conversion: Formula  # from a reaction's extent to this amount
    stoichiometry: dict[str, Formula] = field(default_factory=dict)  # by the reactions it follows


@dataclass
class SbmlEvent:
    name: str
    trigger: Formula
    assignments: dict[str, Formula]
    may_fire_at_start: bool = False
    is_persistent: bool = True
    uses_trigger_values: bool = False


@dataclass
class Network:
    heading: list[str]
    quantities: dict[str, Quantity] = field(default_factory=dict)
    species: dict[str, Species] = field(default_factory=dict)
    events: list[SbmlEvent] = field(default_factory=list)
    start_flag: str | None = None  # a parameter that turns from 0 to 1 at t = 0

    def unused_name(self, wanted: str) -> str:
        names = (wanted if n == 1 else f"{wanted}_{n}" for n in count(1))
        return next(name for name in names if name not in self.quantities)

    def add(self, wanted: str, quantity: Quantity) -> str:
        """A quantity that has no id in the file. Returns its name."""
        self.quantities[name := self.unused_name(wanted)] = quantity
        return name

    def formulas(self) -> Iterator[Formula]:
        for one in self.quantities.values():
            yield from (f for f in (one.initial, one.rule, one.rate, one.history) if f is not None)
        for event in self.events:
            yield from (event.trigger, *event.assignments.values())

    def has(self, operation: str) -> bool:
        return any(is_a(part, operation) for part in walk(*self.formulas()))

    def rewrite(self, change: Callable[[Formula, str], Formula]) -> None:
        """Applies change(formula, owner) to all that holds after the start."""
        for name, one in list(self.quantities.items()):
            one.rule = None if one.rule is None else change(one.rule, name)
            one.rate = None if one.rate is None else change(one.rate, name)
        for event in self.events:
            event.trigger = change(event.trigger, event.name)
            event.assignments = {x: change(f, event.name) for x, f in event.assignments.items()}

    def following(self, sources: Iterable[Formula], initially: bool = False) -> set[Formula]:
        """These names or the time, and what follows them by rules, or by initial assignments."""
        users: dict[Formula, list[str]] = defaultdict(list)
        for name, one in self.quantities.items():
            for part in walk(one.rule, one.initial if initially else None):
                if isinstance(part, str) or is_a(part, "t"):
                    users[part].append(name)
        found: set[Formula] = set()
        pending = list(sources)
        while pending:
            if (source := pending.pop()) not in found:
                found.add(source)
                pending += users[source]
        return found

    def states(self) -> list[str]:
        return [name for name, one in self.quantities.items() if one.rate is not None]

    def varying(self) -> set[Formula]:
        return self.following([TIME, *self.states()])


def uses(formula: Formula, names: set[Formula]) -> bool:
    """Whether the formula has one of these names, or the time if that is among them."""
    return any(part in names for part in walk(formula) if isinstance(part, str) or is_a(part, "t"))
