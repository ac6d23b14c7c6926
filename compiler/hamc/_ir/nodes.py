"""The elementary operations. Each has a value, a derivative and a coefficient recurrence."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction


class Stage(IntEnum):
    """How often a value must be computed."""

    CONSTANT = 0  # once for a set of parameters
    TIME = 1  # once for a time
    STATE = 2  # for every trial of the states


@dataclass(frozen=True, eq=False)
class Node:
    """Equal operations are one object, so nodes compare by identity."""

    index: int  # greater than that of every argument
    stage: Stage
    args: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: Fraction


@dataclass(frozen=True, eq=False)
class Pi(Node):
    pass


@dataclass(frozen=True, eq=False)
class Parameter(Node):
    name: str


@dataclass(frozen=True, eq=False)
class State(Node):
    name: str


@dataclass(frozen=True, eq=False)
class Delayed(Node):
    """A state's value earlier by its one argument, a constant.

    With no name, it is 1 if that time is after the start, and 0 if it is in the history.
    """

    name: str


@dataclass(frozen=True, eq=False)
class TimePower(Node):
    """t to the power of its one argument, a constant."""


@dataclass(frozen=True, eq=False)
class Sum(Node):
    signs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Product(Node):
    """Of two arguments. If one is constant, it is the first."""


@dataclass(frozen=True, eq=False)
class Quotient(Node):
    pass


@dataclass(frozen=True, eq=False)
class Call(Node):
    function: str  # a key of FUNCTIONS


@dataclass(frozen=True, eq=False)
class Row(Node):
    """How many of the knots are at or below its one argument."""

    knots: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Entry(Node):
    """The value in the row that its one argument is."""

    values: tuple[float, ...]


# The passes towards the solver add the rest.


@dataclass(frozen=True, eq=False)
class Count(Node):
    """Its one argument, a floor or a row, which the solver holds for a whole step."""


@dataclass(frozen=True, eq=False)
class Gathered(Node):
    """Its arguments as an array."""


@dataclass(frozen=True, eq=False)
class Dot(Node):
    """Of an array, and the parameters that start with `first` and lie `stride` apart."""

    first: Parameter
    stride: int
    # absolute_dot takes the parameters without their signs, and changed_dot takes their changes.
    function: str = "dot"


@dataclass(frozen=True, eq=False)
class Choice(Node):
    """Of a step, the value where it is 1, and the value where it is 0."""


@dataclass(frozen=True, eq=False)
class Guarded(Node):
    """A product that is 0 if either factor is, even if the other is not finite."""


@dataclass(frozen=True, eq=False)
class Root(Node):
    """Of a power and its base: the power, or 0 if the base is negative by its error alone."""


@dataclass(frozen=True, eq=False)
class Change(Node):
    """One entry of the direction in which a derivative is taken."""

    name: str


@dataclass(frozen=True, eq=False)
class Given(Node):
    """One of the constants that the firing event gives to a formula which it shares with others."""

    place: int


# For a call, each argument that varies with the partial derivative by it. A slope may use the
# call itself (exp does), so these are kept beside the graph.
Slopes = Mapping[Node, tuple[tuple[Node, Node], ...]]


def reachable(
    roots: Iterable[Node], slopes: Slopes | None = None, known: Container[Node] = ()
) -> list[Node]:
    """The roots and all that they need short of what is `known`, arguments first."""
    found = {root for root in roots if root not in known}
    pending = list(found)
    while pending:
        node = pending.pop()
        needs = [*node.args, *(slope for _, slope in (slopes or {}).get(node, ()))]
        fresh = {need for need in needs if need not in found and need not in known}
        found |= fresh
        pending += fresh
    return sorted(found, key=lambda node: node.index)


def unconditional(roots: Iterable[Node]) -> set[Node]:
    """The roots and all that they need, whichever way their choices go."""
    found = set(roots)
    for node in reversed(reachable(found)):
        if node in found:
            found.update(node.args[:1] if is_choice(node) else node.args)
    return found


def is_choice(node: Node) -> bool:
    return isinstance(node, Choice) or (isinstance(node, Call) and node.function == "if")


def is_stepped(node: Node) -> bool:
    """It is exact, and constant between its jumps."""
    return isinstance(node, Row | Entry | Count) or (
        isinstance(node, Call) and node.function in ("step", "floor")
    )


def varies(node: Node) -> bool:
    return node.stage > Stage.CONSTANT
