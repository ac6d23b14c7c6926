"""Writes a report for the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from .report import Block, Formula, Identity, Matrix, Note, Part, ResultTable, Section, TextLine

_WIDEST = 100  # characters in a row of a matrix
_MEASURED = 1000  # rows of a table, which set its widths


def as_text(*sections: Section) -> str:
    return "\n".join(text_lines(sections))


def text_lines(sections: Iterable[Section]) -> Iterator[str]:
    for place, section in enumerate(filter(None, sections)):
        yield from [""] * bool(place)
        for block in section:
            yield from _lines(block)


def spelled(part: Part) -> str:
    return part.text if isinstance(part, Formula) else part


def _lines(block: Block) -> Iterator[str]:
    match block:
        case TextLine():
            yield " " * block.indent + "".join(map(spelled, block.parts))
        case Identity():
            yield f"{block.left.text} = {block.right.text}"
        case Note():
            yield f"Note: {block.text}"
        case Matrix():
            yield from _matrix(block)
        case ResultTable():
            yield from _table(block)


def _aligned(rows: Iterator[list[str]], left: Sequence[int], gap: str) -> Iterator[str]:
    first = list(islice(rows, _MEASURED))
    widths = [max(map(len, column)) for column in zip(*first, strict=True)]
    forms = [f"{'<' if place in left else '>'}{width}" for place, width in enumerate(widths)]
    return (gap.join(map(format, cells, forms)) for cells in chain(first, rows))


def _table(table: ResultTable) -> Iterator[str]:
    header = list(map(spelled, table.header))
    # A time keeps its digits, and an error needs two.
    digits = {
        place: 12 if name == "t" else 2
        for place, name in enumerate(header)
        if name == "t" or name.startswith(("error_", "residual_"))
    }
    rows = (
        [
            x or "" if x is None or isinstance(x, str) else f"{x:.{digits.get(k, table.digits)}g}"
            for k, x in enumerate(row)
        ]
        for row in table.rows
    )
    return map(str.rstrip, _aligned(chain([header] * bool(header), rows), table.left, "  "))


def _matrix(matrix: Matrix) -> Iterator[str]:
    """One that is too wide is listed by its entries."""
    name, cells = matrix.name, [[cell.text for cell in row] for row in matrix.cells]
    rows = list(_aligned(iter(cells), range(len(cells)), "   "))
    if len(rows[0]) - 3 * (len(cells) - 1) <= _WIDEST:
        yield from (f"  {'   ' if k else f'{name} ='} [ {row} ]" for k, row in enumerate(rows))
        return
    for label, row in zip(matrix.labels, cells, strict=True):
        entries = zip(matrix.labels, row, strict=True)
        yield from (f"  {name}[{label}, {by}] = {cell}" for by, cell in entries if cell != "0")
