"""The record that the front end hands on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from .functions import Expr
from .statements import Statement
from .tokens import Source

TIME = sympy.Symbol("t")


@dataclass(frozen=True)
class Equation:
    """D^order state = rate."""

    state: str
    order: Expr
    rate: Expr
    initial: tuple[str, ...]  # the names of u(0), u'(0), ...: parameters or definitions
    statement: Statement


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

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(equation.state for equation in self.equations)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The named expressions, in the order of the file."""
        named = [line for line in self.definitions.values() if line.kind == "definition"]
        return tuple(line.name for line in sorted(named, key=lambda line: line.span))

    def text_with(self, params: Mapping[str, float]) -> str:
        """The model's text with these defaults, and all else as it was."""
        text = self.source.text
        for name in sorted(params, key=lambda name: self.parameters[name].span, reverse=True):
            start, end = self.parameters[name].span
            text = text[:start] + repr(params[name]).removesuffix(".0") + text[end:]
        return text

    @property
    def statements(self) -> tuple[Statement, ...]:
        lines = [equation.statement for equation in self.equations]
        lines += [*self.parameters.values(), *self.definitions.values(), *self.invariants]
        return tuple(sorted(lines, key=lambda line: line.span))
