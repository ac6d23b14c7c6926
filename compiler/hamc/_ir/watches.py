"""The parts of the rates that the solver must look at between its nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .._language.functions import FUNCTIONS, Saturation
from .branches import Branches
from .nodes import Call, Guarded, Node, Number, Product, Quotient, Sum, TimePower, reachable, varies
from .program import Program

_TAME_DEGREE = 8  # a polynomial up to this degree has no narrow features
_ROOT = FUNCTIONS["pow"].fault


@dataclass(frozen=True)
class Switch:
    step: Node
    is_kink: bool
    text: str

    @property
    def level(self) -> Node:
        return self.step.args[0]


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
    steps = (n for n in reachable(rates) if isinstance(n, Call) and n.function == "step")
    return tuple(
        Switch(step, step not in branches.jumps, program.describe(branches.source[step]))
        for step in filter(varies, steps)
    )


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
        case Call() if node.function != "step":
            function = FUNCTIONS[node.function]
            yield Watch(args[0], node, text(function.fault or "is NaN"), None, function.saturation)
