"""A model as LaTeX, line for line as it was written."""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby

import sympy

from .._base.names import latex_name, split_element
from .._output.latex import as_latex
from .._output.report import Identity, symbol
from .cursor import Lookup, Scope
from .events import Schedule, read_events
from .functions import Expr, is_call
from .printing import to_latex, unbracketed, with_decimals
from .statements import read_as_written
from .survey import Line
from .system import System
from .tokens import split

_LARGEST_SHOWN = 10  # rows or columns of an array or a table


def system_latex(system: System) -> str:
    scope = replace(system.scope, memo={}, tables=[])
    rows = (_row(system, scope, line) for line in system.lines if line.form != "scenario")
    return as_latex([Identity(*(symbol(x, x) for x in row)) for row in rows]).replace("&= &", "&")


def _row(system: System, scope: Scope, line: Line) -> tuple[str, str]:
    def shown(expression: Expr) -> str:
        tables = (
            part for part in expression.atoms(sympy.Function) if is_call(part, "linear", "steps")
        )
        rows = {part: part.func(part.args[0], _Rows(scope.tables[part.args[1]])) for part in tables}
        return to_latex(with_decimals(expression.xreplace(rows)))

    if line.form == "index":
        names = [name[0].text for name in split(split(line.left[1:], "=")[0], ",")]
        values = scope.indices[names[0]]
        return ", ".join(map(latex_name, names)), rf"{values[0]}, \dots, {values[-1]}"
    if line.form == "origin":
        return r"\text{origin}", rf"\text{{{line.text.removeprefix('origin').strip()}}}"
    if line.form == "event":
        event = next(read_events(system.source, scope, line, as_written=True))
        if isinstance(event.trigger, Schedule):
            parts = zip(("every", " from", " until"), event.trigger, strict=True)
            head = "".join(
                rf"\text{{{word} }} {shown(part)}" for word, part in parts if part is not None
            )
        else:
            head = rf"\text{{when }} {unbracketed(shown(event.trigger))}"
        sets = (
            rf"{latex_name(one.name)} \leftarrow {shown(one.value)}" for one in event.assignments
        )
        return head, r"&: \; " + r", \; ".join(sets)
    if len(line.left) == 1 and line.left[0].text in scope.arrays:
        return latex_name(line.left[0].text), _matrix(system, line)
    one = read_as_written(system.source, scope, line)
    left = shown(one.left) if line.form in ("equation", "zero") else latex_name(one.name)
    return left + f"(t < {system.start:g})" * (line.form == "history"), shown(one.value)


class _Rows(sympy.Atom, sympy.Expr):  # type: ignore[misc]
    is_commutative = True

    def __new__(cls, table: Lookup) -> _Rows:
        made: _Rows = super().__new__(cls)
        made.table = table
        return made

    def _hashable_content(self) -> tuple[Lookup]:
        return (self.table,)

    def _latex(self, _: object) -> str:
        if self.table.label:
            return (
                r"\text{"
                + "".join(c if c.isalnum() and c.isascii() else " " for c in self.table.label)
                + "}"
            )
        rows = [
            rf"{x:g}{{:}}\,{y:g}" for x, y in zip(self.table.knots, self.table.values, strict=True)
        ]
        return r", \; ".join(
            rows if len(rows) <= _LARGEST_SHOWN else [*rows[:3], r"\dots", rows[-1]]
        )


def _matrix(system: System, line: Line) -> str:
    array = line.left[0].text
    elements = [
        (index, one.value)
        for one in system.statements
        for name, index in [split_element(one.name)]
        if name == array
    ]
    shape = elements[-1][0]
    if max(shape) > _LARGEST_SHOWN or len(shape) > 2:
        return r"\text{an array of } " + r" \times ".join(map(str, shape))
    rows = (
        " & ".join(to_latex(with_decimals(value)) for _, value in row)
        for _, row in groupby(elements, lambda pair: pair[0][:-1])
    )
    return r"\begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}"
