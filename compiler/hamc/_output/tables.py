"""Writes tables as CSV, LaTeX or aligned text, a row at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Protocol

import numpy as np

from .._base.errors import printable
from .._base.names import latex_name
from .._runtime.library import Array

Cell = float | str | None
Row = Sequence[Cell]


class Writable(Protocol):
    def write(self, text: str, /) -> int: ...


def rows_of(columns: Sequence[Array]) -> Iterator[list[float]]:
    """Columns of one length as rows, without a second copy of the whole."""
    for first in range(0, len(columns[0]), 4096):
        yield from np.stack([column[first : first + 4096] for column in columns], axis=1).tolist()


def write_csv(file: Writable, rows: Iterable[Row]) -> None:
    """Numbers round-trip. Text that a spreadsheet would run, such as -I, is put in brackets."""
    for row in rows:
        if type(row[0]) is type(row[-1]) is float and str not in map(type, row):
            file.write((",".join(map(repr, row)) + ",").replace(".0,", ",")[:-1] + "\n")
        else:
            file.write(",".join(map(_csv_cell, row)) + "\n")


def write_aligned(file: Writable, header: Sequence[str], rows: Iterable[Row], digits: int) -> None:
    """A time keeps its digits, and an error needs two. The first rows set the widths."""
    forms = [
        ".12g"
        if name == "t"
        else ".2g"
        if name.startswith(("error_", "residual_"))
        else f".{digits}g"
        for name in header
    ]
    lines = (
        [
            cell if isinstance(cell, str) else "" if cell is None else format(cell, form)
            for cell, form in zip(row, forms, strict=True)
        ]
        for row in rows
    )
    first = [list(header), *islice(lines, 1000)]
    widths = [max(map(len, column)) for column in zip(*first, strict=True)]
    for cells in chain(first, lines):
        file.write("  ".join(map(str.rjust, cells, widths)) + "\n")


def write_latex(file: Writable, header: Sequence[str], rows: Iterable[Row]) -> None:
    file.write(f"\\begin{{tabular}}{{{'r' * len(header)}}}\n\\hline\n")
    file.write(" & ".join(f"${_latex_heading(name)}$" for name in header) + " \\\\\n\\hline\n")
    for row in rows:
        file.write(" & ".join(map(latex_cell, row)) + " \\\\\n")
    file.write("\\hline\n\\end{tabular}\n")


def _csv_cell(cell: Cell) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else repr(float(cell)).removesuffix(".0")
    if (cell := printable(cell)).lstrip().startswith(("=", "+", "-", "@")):
        cell = f"({cell})"
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;"\t\n]', cell) else cell


def _latex_heading(name: str) -> str:
    kind, _, state = name.partition("_")
    if kind in ("residual", "error") and state:
        return rf"\mathrm{{{kind}}}\ {latex_name(state)}"
    return rf"\mathrm{{{kind}\ {state}}}" if kind in ("squared", "valid") else latex_name(name)


def latex_cell(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        name, _, words = (cell or "").partition(" ")
        return f"${latex_name(name)}$ {words}".strip() if name else ""
    if not math.isfinite(cell):
        return "NaN" if math.isnan(cell) else f"${'-' * (cell < 0)}\\infty$"
    digits, _, power = f"{cell:.8g}".partition("e")
    return f"${digits} \\times 10^{{{int(power)}}}$" if power else f"${digits}$"
