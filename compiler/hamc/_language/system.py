"""The record that the front end hands on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .controls import Goal
from .cursor import Scope
from .equations import Equation
from .events import EventStatement
from .functions import Expr
from .references import TIME
from .statements import Statement
from .survey import Line
from .tokens import Source, spelled

__all__ = ["TIME", "Equation", "LowerDerivative", "System"]


class LowerDerivative(NamedTuple):
    """Caputo's derivative of a state, of an order that may not be whole, below its equation's."""

    name: str
    state: str
    order: Expr


class PointValue(NamedTuple):
    name: str
    of: str  # a state, or a whole derivative of one
    point: Expr


class BoundaryValues(NamedTuple):
    """What a boundary-value problem adds. There an equation's `rate` is its left side less its
    right, and `initial` names the state and its derivatives below the order."""

    conditions: tuple[Statement, ...]
    unknowns: tuple[str, ...]  # a parameter of the same name is the first guess
    derivatives: tuple[LowerDerivative, ...]  # by state, with the highest last
    values: tuple[PointValue, ...]
    points: tuple[Expr, ...]  # of the conditions, ascending at the defaults
    freedoms: Mapping[tuple[str, str], Expr]  # by "guess", "operator" or "auxiliary", and state
    end: float  # at the defaults


@dataclass(frozen=True)
class System:
    """A model whose names all resolve. Its expressions mention other names by symbol."""

    source: Source
    equations: tuple[Equation, ...]
    # Every `name = number`, then every initial value that is a number: all are set at run time.
    parameters: Mapping[str, Statement]
    # Named expressions and the other initial values, each after those that it uses.
    definitions: Mapping[str, Statement]
    invariants: tuple[Statement, ...]
    histories: Mapping[str, Statement]
    events: tuple[EventStatement, ...]
    lower_derivatives: tuple[LowerDerivative, ...]
    derivatives: Mapping[Expr, Expr]  # what each call D(state, order) stands for
    scope: Scope
    lines: tuple[Line, ...]  # as they were written
    goal: Goal  # of optimal control
    boundary: BoundaryValues | None = None

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(equation.state for equation in self.equations)

    @property
    def components(self) -> tuple[str, ...]:
        """The states, their derivatives that have initial values, and the other lower ones."""
        if self.boundary:
            fields = (*self.boundary.unknowns, *(one.name for one in self.boundary.derivatives))
            return (*self.states, *fields, *(one.name for one in self.boundary.values))
        whole = (
            e.state + "'" * depth for e in self.equations for depth in range(1, len(e.initial))
        )
        return (*self.states, *whole, *(lower.name for lower in self.lower_derivatives))

    @property
    def start(self) -> float:
        return float(self.scope.start)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The named expressions, in the order of the file."""
        named = [line for line in self.definitions.values() if line.kind == "definition"]
        return tuple(line.name for line in sorted(named, key=lambda line: line.place))

    def text_with(self, params: Mapping[str, float | str]) -> str:
        """The model's text with these defaults or expressions, and all else as it was."""
        numbers = {name: str(value).removesuffix(".0") for name, value in params.items()}
        edits: dict[tuple[int, int], str] = {}
        added = []
        for name, number in numbers.items():
            line = self.parameters.get(name) or self.definitions[name]
            if line.span:
                edits[line.span] = number
            elif line.line.chain and spelled(line.line.left) == name:
                links = (other for other in self.lines if other.chain == line.line.chain)
                each = (
                    f"{spelled(o.left)} = {numbers.get(spelled(o.left), spelled(o.right))}"
                    for o in links
                )
                edits[line.line.chain] = "; ".join(each)
            else:  # an element overrides the line that it shares with others
                added.append(f"{name} = {number}\n")
        pieces, text = [], self.source.text
        end = 0
        for span in sorted(edits):
            pieces += [text[end : span[0]], edits[span]]
            end = span[1]
        pieces.append(text[end:] + "\n" * bool(added and not text.endswith("\n")))
        return "".join(pieces + added)

    @property
    def owners(self) -> list[Statement | EventStatement]:
        """All that uses names."""
        conditions = self.boundary.conditions if self.boundary else ()
        return [*self.statements, *self.events, *self.goal.statements, *conditions]

    @property
    def statements(self) -> tuple[Statement, ...]:
        lines = [equation.statement for equation in self.equations]
        lines += [*self.parameters.values(), *self.invariants, *self.histories.values()]
        lines += [line for line in self.definitions.values() if line.kind != "rate"]
        return tuple(sorted(lines, key=lambda line: line.place))
