"""The parts of the rates that the solver must look at between its nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .._language.functions import FUNCTIONS, Saturation
from .branches import Branches
from .nodes import (
    Call,
    Count,
    Entry,
    Guarded,
    Node,
    Number,
    Product,
    Quotient,
    Row,
    Sum,
    TimePower,
    is_stepped,
    reachable,
    varies,
)
from .program import Program

_TAME_DEGREE = 8  # a polynomial up to this degree has no narrow features
_FAR = 1e250  # past every knot
_ROOT = FUNCTIONS["pow"].fault


@dataclass(frozen=True)
class Switch:
    """A count has two: the first is thrown as it rises, and the second as it falls."""

    step: Node  # or count
    level: Node
    is_kink: bool
    text: str
    direction: int = 0


@dataclass(frozen=True)
class Watch:
    """A function that may have narrow features. It is a power, saturates, or is neither."""

    argument: Node
    value: Node
    text: str  # what is wrong if it is not finite
    exponent: Node | None = None
    saturation: Saturation | None = None


def find_switches(
    program: Program, branches: Branches, rates: Sequence[Node]
) -> tuple[Switch, ...]:
    found: list[Switch] = []
    for node in filter(varies, reachable(rates)):
        if not isinstance(node, Count) and not (isinstance(node, Call) and node.function == "step"):
            continue
        is_kink, text = node not in branches.jumps, program.describe(branches.source[node])
        if isinstance(node, Call):
            found.append(Switch(node, node.args[0], is_kink, text))
            continue
        for direction, edge in zip((1, -1), _edges(branches, node), strict=True):
            level = branches.graph.difference(node.args[0].args[0], edge)
            found.append(Switch(node, level, is_kink, text, direction))
    return tuple(found)


def _edges(branches: Branches, count: Count) -> tuple[Node, Node]:
    """The upper and the lower end of the arguments that give this count."""
    graph, free = branches.graph, count.args[0]
    if not isinstance(free, Row):
        return graph.sum([(1, count), (1, graph.number(1))]), count
    upper, lower = (*free.knots, _FAR), (-_FAR, *free.knots)
    return graph.apply(Entry, (count,), upper), graph.apply(Entry, (count,), lower)


def find_watches(program: Program, branches: Branches, rates: Sequence[Node]) -> tuple[Watch, ...]:
    """Inner ones first."""
    found: dict[tuple[Node, Node], Watch] = {}
    degrees: dict[Node, int] = {}
    for node in filter(varies, reachable(rates)):
        parts = [degrees.get(arg, 0) for arg in node.args]
        is_product = isinstance(node, Product | Guarded)
        degrees[node] = sum(parts) if is_product else max(parts) if isinstance(node, Sum) else 1
        for watch in _watches_of(program, branches, node, degrees[node]):
            found.setdefault((watch.argument, watch.value), watch)
    return tuple(found.values())


def _watches_of(program: Program, branches: Branches, node: Node, degree: int) -> Iterator[Watch]:
    graph, args = branches.graph, node.args

    def text(fault: str) -> str:
        return f"{program.describe(branches.source.get(node, node))} {fault}"

    match node:
        case Quotient() if varies(args[1]):
            reciprocal = graph.over(graph.number(1), args[1])
            yield Watch(args[1], reciprocal, text("meets 0"), graph.number(-1))
        case Product() if degree > _TAME_DEGREE:
            yield Watch(args[1], node, text("overflows"))
        case TimePower() if not (
            isinstance(args[0], Number) and 0 <= args[0].value <= _TAME_DEGREE
        ):
            t = graph.node(TimePower, node.stage, (graph.number(1),))
            yield Watch(t, node, text("is infinite"), args[0])
        case Call(function="sqrt"):
            yield Watch(args[0], node, text(FUNCTIONS["sqrt"].fault), graph.number(Fraction(1, 2)))
        case Call(function="pow") if not varies(args[1]):
            yield Watch(args[0], node, text(_ROOT), args[1])
        case Call(function="pow"):
            if varies(args[0]):
                yield Watch(args[0], node, text(_ROOT), graph.number(Fraction(1, 2)))
            power = graph.times(args[1], graph.call("log", args[0]))
            yield Watch(power, node, text(_ROOT), saturation=FUNCTIONS["exp"].saturation)
        case Call() if FUNCTIONS[node.function].is_watched_by_slope:
            ((_, slope),) = graph.slopes_of(node, args)
            yield Watch(slope.args[1], slope, text("is NaN"), graph.number(-1))
        case Call() if not is_stepped(node):
            function = FUNCTIONS[node.function]
            yield Watch(args[0], node, text(function.fault or "is NaN"), None, function.saturation)
