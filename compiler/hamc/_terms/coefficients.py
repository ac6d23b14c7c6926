"""Named coefficients: each gets a symbol, so that the later ones stay short."""

from __future__ import annotations

from collections.abc import Container

import sympy

from .._base import limits
from .._base.names import latex_name
from .._language.functions import Expr
from .polynomials import Algebra, Polynomial, size, too_long


class Definitions(dict[Expr, Expr]):
    """Symbols with their values, each of which uses only those before it."""

    def __init__(self, taken: Container[str] = ()) -> None:
        super().__init__()
        self.typeset: dict[Expr, str] = {}  # each symbol in LaTeX
        self.summands = 0
        self._taken = taken

    def add(self, name: str, latex: str, value: Expr) -> Expr:
        if len(self) >= limits.NAMED_COEFFICIENTS:
            raise too_long(f"{limits.NAMED_COEFFICIENTS:,} named coefficients")
        while name in self._taken or sympy.Symbol(name) in self:
            name, latex = f"{name}_", f"{{{latex}}}'"
        symbol = sympy.Symbol(name)
        self[symbol], self.typeset[symbol] = value, latex
        return symbol

    def add_indexed(self, letter: str, owner: str, index: str, value: Expr) -> Expr:
        """As c_S_2_1 for the letter c, the state S and the index 2,1."""
        name = f"{letter}_{owner}_{index.replace(',', '_')}"
        return self.add(name, f"{letter}^{{{latex_name(owner)}}}_{{{index}}}", value)

    def keep_for(self, roots: list[Expr]) -> None:
        """Drops those that the roots do not need."""
        needed = {symbol for root in roots for symbol in root.free_symbols}
        for symbol in reversed(list(self)):
            if symbol in needed:
                needed |= self[symbol].free_symbols
            else:
                del self[symbol]


def with_names(
    definitions: Definitions, algebra: Algebra, owner: str, level: int, x: Polynomial, least: int
) -> Polynomial:
    """x, in which each coefficient with `least` summands, and not just a number, is a symbol."""
    definitions.summands += size(x)
    if definitions.summands > limits.NAMED_SUMMANDS:
        raise too_long(f"{limits.NAMED_SUMMANDS:,} summands")
    named: Polynomial = {}
    for place, (power, coefficient) in enumerate(x.items(), 1):
        named[power] = coefficient
        if len(coefficient) >= least and set(coefficient) != {0}:
            index = f"{level},{place}" if len(x) > 1 else str(level)
            symbol = definitions.add_indexed("c", owner, index, algebra.grouped(coefficient))
            (named[power],) = algebra.atom(symbol).values()
    return named
