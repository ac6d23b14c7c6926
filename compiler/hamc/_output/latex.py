"""Writes a report as LaTeX, which MathJax can show too."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator

from .._base.names import latex_name, latex_number
from .report import (
    Block,
    Cell,
    Formula,
    Identity,
    Matrix,
    Note,
    Part,
    ResultTable,
    Section,
    TextLine,
)

_NOTE_WIDTH = 72  # characters
_MARKS = {"^": r"\hat{\ }", "%": r"\%", "{": r"\{", "}": r"\}"}


def as_latex(*sections: Section) -> str:
    """One formula, for display mathematics."""
    blocks = [block for section in sections for block in section]
    if len(blocks) == 1 and isinstance(blocks[0], ResultTable):
        return "\n".join(table_lines(blocks[0], "array"))
    body = " \\\\\n".join(row for block in blocks for row in _rows(block))
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def displayed(latex: str) -> str:
    """For Jupyter."""
    return f"$$\n{latex}\n$$"


def table_lines(table: ResultTable, environment: str = "tabular") -> Iterator[str]:
    """A tabular stands in text, and an array in mathematics."""
    form, rule = ("${}$", ["\\hline"]) if environment == "tabular" else ("{}", [])
    yield f"\\begin{{{environment}}}{{{'r' * len(table.header)}}}"
    yield from rule
    yield " & ".join(form.format(_heading(name)) for name in table.header) + " \\\\\n\\hline"
    for row in table.rows:
        yield " & ".join(_cell(cell, form) for cell in row) + " \\\\"
    yield from rule
    yield f"\\end{{{environment}}}"


def _rows(block: Block) -> Iterator[str]:
    match block:
        case TextLine():
            yield "& " + r"\quad " * (block.indent > 2) + "".join(map(_part, block.parts))
        case Identity():
            yield f"{block.left.latex} &= {block.right.latex}"
        case Note():
            lines = textwrap.wrap(block.text, _NOTE_WIDTH, break_long_words=False)
            yield from (f"& {_words(text)}" for text in lines)
        case Matrix():
            body = r"\\".join(" & ".join(cell.latex for cell in row) for row in block.cells)
            yield rf"& {block.name} = \left[\begin{{matrix}}{body}\end{{matrix}}\right]"
        case ResultTable():
            yield "& " + "\n".join(table_lines(block, "array"))


def _part(part: Part) -> str:
    if isinstance(part, Formula):
        return part.latex
    return part if part in (" = ", ", ") else _words(part)


def _words(text: str) -> str:
    """Names stand as mathematics, since `_` within \\text differs between LaTeX and MathJax."""
    parts = re.split(r"(\w*_\w*|[%^{}])", text)
    return "".join(
        latex_name(p) if "_" in p else _MARKS.get(p, rf"\text{{{p}}}") for p in parts if p
    )


def _heading(name: str | Formula) -> str:
    if isinstance(name, Formula):
        return name.latex
    kind, _, state = name.partition("_")
    if kind in ("residual", "error") and state:
        return rf"\mathrm{{{kind}}}\ {latex_name(state)}"
    return rf"\mathrm{{{kind}\ {state}}}" if kind in ("squared", "valid") else latex_name(name)


def _cell(cell: Cell, form: str) -> str:
    """Text starts with a name."""
    if cell is None or isinstance(cell, str):
        name, _, words = (cell or "").partition(" ")
        head = r"\vdots" if name == "..." else name and latex_name(name)
        return f"{form.format(head)} {words}".strip() if name else ""
    return "NaN" if math.isnan(cell) else form.format(latex_number(cell, 8))
