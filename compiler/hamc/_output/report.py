"""What a result consists of, whatever it is written as."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.names import latex_name, latex_number

Cell = float | str | None
Row = Sequence[Cell]


class Words(str):
    """A cell that is prose. Other text in a table may start with a name."""


class Formula(NamedTuple):
    """A value with its two spellings. Each is worked out only if it is needed."""

    value: Any
    as_text: Callable[[Any], str]
    as_latex: Callable[[Any], str]

    @property
    def text(self) -> str:
        return self.as_text(self.value)

    @property
    def latex(self) -> str:
        return self.as_latex(self.value)


def symbol(text: str, latex: str | None = None) -> Formula:
    """A name of the model, or a sign with LaTeX of its own."""
    return Formula(text, str, latex_name if latex is None else lambda _: latex)


def number(value: float, form: str = ".10g") -> Formula:
    return Formula(value + 0, lambda x: format(x, form), lambda x: latex_number(x, 7))


Part = str | Formula  # text is words


class TextLine(NamedTuple):
    parts: Sequence[Part]
    indent: int = 0  # in spaces


class Identity(NamedTuple):
    """One of several equations, which LaTeX aligns on their equals signs."""

    left: Formula
    right: Formula


class Matrix(NamedTuple):
    name: str
    cells: Sequence[Sequence[Formula]]
    labels: Sequence[str]  # of the rows, and of the columns


class Note(NamedTuple):
    text: str


class ResultTable(NamedTuple):
    header: Sequence[str | Formula]  # empty, if the rows speak for themselves
    rows: Iterable[Row]  # they may be made as they are written
    digits: int = 8  # those that are right, which is all that a terminal shows
    left: Sequence[int] = ()  # the columns that are aligned on the left


Block = TextLine | Identity | Matrix | Note | ResultTable
Section = Sequence[Block]


@dataclass(frozen=True)
class Report:
    sections: Iterable[Section]  # an iterator, if the first are to be read while the rest are made
    record: Callable[[], object] = dict  # the result by name, for JSON
    figures: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # each takes a path

    @property
    def table(self) -> ResultTable | None:
        """If the result is one table and nothing else."""
        if isinstance(self.sections, Iterator):
            return None
        blocks = [block for section in self.sections for block in section]
        return blocks[0] if len(blocks) == 1 and isinstance(blocks[0], ResultTable) else None


def line(*parts: Part, indent: int = 0) -> TextLine:
    return TextLine(parts, indent)


def joined(groups: Iterable[Sequence[Part]], between: Part) -> list[Part]:
    return [part for group in groups for part in (between, *group)][1:]


def without_time(table: ResultTable, variable: str) -> ResultTable:
    """For values that do not depend on time."""
    k = table.header.index(variable)
    rows = ([*row[:k], *row[k + 1 :]] for row in table.rows)
    return table._replace(header=[*table.header[:k], *table.header[k + 1 :]], rows=rows)


def rows_of(columns: Sequence[NDArray[Any]]) -> Iterator[list[float]]:
    """Columns of one length as rows, without a second copy of the whole."""
    for first in range(0, len(columns[0]), 4096):
        yield from np.stack([column[first : first + 4096] for column in columns], axis=1).tolist()
