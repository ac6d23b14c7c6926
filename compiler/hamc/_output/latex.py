"""Writes a report as LaTeX that fits a page, and that MathJax can show too."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from .._base.names import latex_name, latex_number, latex_text
from .breaking import broken, width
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
    Words,
    line,
    symbol,
)

PAGE = 34.0  # em: the width of the text in LaTeX's article
_WIDEST_LEFT = 9.0  # em. A longer left side is not aligned with the others.
_ROWS_ON_A_PAGE = 36  # of a table, or of formulas with no fractions
_MATRIX_COLUMNS = 10  # the most that amsmath takes
_MARKS = {"^": r"\hat{\ }", "\\": r"\backslash ", "~": r"\sim ", "<": "<", ">": ">", "|": "|"}
_MARKS |= {mark: "\\" + mark for mark in "%{}&#$"}


def as_latex(*sections: Section) -> str:
    """For display mathematics. A result longer than a page goes on in further displays."""
    blocks = [block for section in sections for block in section]
    if len(blocks) == 1 and isinstance(blocks[0], ResultTable):
        return "\n".join(table_lines(blocks[0], "array"))
    pages, used = [list[str]()], 0.0
    for row in formula_rows(blocks, PAGE):
        height = 1.25 + 0.75 * (r"\frac" in row) + 1.25 * row.count("\\\\")
        if (used := used + height) > _ROWS_ON_A_PAGE and pages[-1]:
            pages.append([])
            used = height
        pages[-1].append(row)
    bodies = (" \\\\\n".join(rows) for rows in pages)
    return "\n$$ $$\n".join(f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}" for body in bodies)


def displayed(latex: str) -> str:
    """For Jupyter."""
    return f"$$\n{latex}\n$$"


def formula_rows(blocks: Sequence[Block], room: float) -> Iterator[str]:
    """The rows of an alignment."""
    lefts = [width(block.left.latex) for block in blocks if isinstance(block, Identity)]
    room -= max((left for left in lefts if left <= _WIDEST_LEFT), default=0)
    for block in [part for whole in blocks for part in fitted(whole, room)]:
        match block:
            case Identity() if width(block.left.latex) <= _WIDEST_LEFT:
                head, formula = f"{block.left.latex} &", f"= {block.right.latex}"
            case Identity():
                head, formula = "& ", f"{block.left.latex} = {block.right.latex}"
            case TextLine():
                head = "& " + r"\quad " * (block.indent > 2)
                formula = "".join(map(_part, block.parts))
            case Note():
                head, formula = "& ", _words(block.text)
            case ResultTable():
                yield from ("& " + "\n".join(lines) for lines in _tables(block, "array", room, 8))
                continue
        first, *rest = broken(formula, room - width(head.partition("&")[2]))
        yield head + first
        yield from (r"&\quad {}" + more for more in rest)


def fitted(block: Block, room: float) -> list[Block]:
    """A matrix as a line; or if it is too wide, as a line for each entry that is not 0."""
    if not isinstance(block, Matrix):
        return [block]
    body = r"\\".join(" & ".join(cell.latex for cell in row) for row in block.cells)
    whole = rf"{block.name} = \left[\begin{{matrix}}{body}\end{{matrix}}\right]"
    if width(whole) <= room - 3 and len(block.labels) <= _MATRIX_COLUMNS:
        return [line(symbol(block.name, whole))]
    labels = list(map(latex_name, block.labels))
    return [
        line(symbol(block.name, rf"{block.name}_{{{label},\,{by}}}"), " = ", cell)
        for label, row in zip(labels, block.cells, strict=True)
        for by, cell in zip(labels, row, strict=True)
        if cell.latex != "0"
    ]


def table_lines(
    table: ResultTable, environment: str = "tabular", room: float = PAGE - 2, digits: int = 8
) -> Iterator[str]:
    """A tabular stands in text, and an array in mathematics."""
    gap = "\n\\medskip\n" if environment == "tabular" else "$$ $$"
    for place, lines in enumerate(_tables(table, environment, room, digits)):
        yield from [gap] * bool(place) + lines


def _tables(table: ResultTable, environment: str, room: float, digits: int) -> Iterator[list[str]]:
    """One for each page of rows, and each group of columns that fits beside the first ones."""
    is_text = environment == "tabular"
    header, rule = [list(map(heading_parts, table.header))] * bool(table.header), [r"\hline"]
    keys = max([1, *(k for k, name in enumerate(table.header[:4], 1) if name in ("t", "output"))])
    rest = ([cell_parts(cell, digits) for cell in row] for row in table.rows)
    page = list(islice(rest, _ROWS_ON_A_PAGE))
    while rows := header + page:
        widths = [
            1.2 + max(width("".join(map(_part, cell))) for cell in column)
            for column in zip(*rows, strict=True)
        ]
        # A last column of words, such as a meaning, wraps within what room is left.
        has_words = any(isinstance(x, str) and len(x) > 12 for row in page for x in row[-1])
        least = min(widths[-1], room / 3) if has_words else widths[-1]
        for group in _column_groups([*widths[:-1], least], keys, room):
            lines = [" & ".join(_cell(row[k], is_text) for k in group) + r" \\" for row in rows]
            forms = ["l" if k in table.left else "r" for k in group]
            spare = room - sum(widths[k] for k in group[:-1])
            if is_text and has_words and group[-1] == len(widths) - 1 and spare < widths[-1]:
                forms[-1] = f"p{{{spare - 2:.0f}em}}"
            lines[1:1] = rule * len(header)
            opening = f"\\begin{{{environment}}}{{{''.join(forms)}}}"
            yield [opening, *rule * is_text, *lines, *rule * is_text, f"\\end{{{environment}}}"]
        if not (page := list(islice(rest, _ROWS_ON_A_PAGE))):
            return


def _column_groups(widths: Sequence[float], keys: int, room: float) -> list[list[int]]:
    groups = [list(range(keys))]
    for k in range(keys, len(widths)):
        is_full = sum(widths[j] for j in (*groups[-1], k)) > room
        if is_full and len(groups[-1]) > keys:
            groups.append(list(range(keys)))
        groups[-1].append(k)
    return groups


def heading_parts(name: str | Formula) -> list[Part]:
    if isinstance(name, Formula):
        return [name]
    kind, _, state = (name := name.strip()).partition("_")
    if kind in ("residual", "error") and state:
        return [symbol(name, rf"\mathrm{{{kind}}}\ {latex_name(state)}")]
    if kind in ("squared", "valid"):
        return [symbol(name, rf"\mathrm{{{kind}\ {state}}}")]
    return [name if re.fullmatch(r"[\w.%]+( [\w.%]+)+", name) else symbol(name)]


def cell_parts(cell: Cell | Formula, digits: int) -> list[Part]:
    """Text may start with a name."""
    if isinstance(cell, Formula | Words):
        return [cell]
    if cell is not None and not isinstance(cell, str):
        return ["NaN" if math.isnan(cell) else symbol("", latex_number(cell, digits))]
    name, space, words = (cell or "").strip().partition(" ")
    if name == "...":
        return [symbol(name, r"\vdots")]
    return [symbol(name), space + words] if re.fullmatch(r"[^\W\d].*", name) else [cell or ""]


def _cell(parts: Iterable[Part], is_text: bool) -> str:
    if not is_text:
        return "".join(map(_part, parts))
    return "".join(f"${x.latex}$" if isinstance(x, Formula) else latex_text(x) for x in parts)


def _part(part: Part) -> str:
    if isinstance(part, Formula):
        return part.latex
    return part if part in (" = ", ", ") else _words(part)


def _words(text: str) -> str:
    """Names and marks stand as mathematics, since within \\text LaTeX and MathJax differ."""
    parts = re.split(r"(\w*_\w*|[%^{}&#$\\~<>|])", text)
    return "".join(
        latex_name(p) if "_" in p else _MARKS.get(p, rf"\text{{{latex_text(p)}}}")
        for p in parts
        if p
    )
