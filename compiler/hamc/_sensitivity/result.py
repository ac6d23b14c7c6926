"""What `Model.sensitivity` returns."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import unknown
from .._base.names import bracketed, canonical, latex_name
from .._files.reading import StrPath
from .._output.latex import as_latex, displayed
from .._output.report import ResultTable, Row, line, rows_of, symbol, without_time
from .._output.text import as_text, spelled
from .._runtime.library import Array
from .influences import Influences
from .plots import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"derivative": "Derivatives", "prcc": "PRCC", "sobol": "Sobol indices"}
_MOST_ROWS = 24  # that are shown


class Sensitivity(Influences):
    """Derivatives or sensitivity indices, in arrays of the shape (outputs, parameters, times)."""

    def __getitem__(self, key: tuple[str, str]) -> Array:
        """Returns the row of `index` for one output and one parameter.

        >>> sensitivity["I", "beta"]
        array([ 14.306, 166.36 ])
        """
        output, parameter = map(canonical, key)
        if output not in self.outputs:
            raise unknown("output", output, self.outputs)
        if parameter not in self.parameters:
            raise unknown("parameter", parameter, self.parameters)
        return np.asarray(self.index[self.outputs.index(output), self.parameters.index(parameter)])

    def __repr__(self) -> str:
        drawn = f", from {self.sets} sets of which {self.failed} failed" * bool(self.sets)
        return as_text([line(_TITLES[self.method] + drawn), self._abridged()])

    def _repr_latex_(self) -> str:
        return displayed(as_latex([self._abridged()]))

    def latex(self) -> str:
        """Returns the table as LaTeX.

        >>> source = sensitivity.latex()
        """
        return as_latex([table_of(self)])

    def table(self) -> tuple[list[str], Iterator[Row]]:
        """Returns the header of the table that the command prints, and an iterator over its rows.

        >>> sensitivity.table()[0]
        ['t', 'dI/dbeta']
        """
        table = table_of(self)
        return list(map(spelled, table.header)), iter(table.rows)

    def plot(self, path: StrPath | None = None) -> Figure:
        """Draws a panel for each output, with curves over time, or bars for indices at one time.

        >>> figure = sensitivity.plot("sensitivity.png")
        """
        return draw(self, path)

    def _abridged(self) -> ResultTable:
        table = table_of(self)
        rows = list(table.rows)
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["..."] * len(table.header)]
        return ResultTable(table.header, rows, 6)


def table_of(found: Influences) -> ResultTable:
    table = _by_time(found)
    return without_time(table, found.variable) if found.timeless else table


def _by_time(found: Influences) -> ResultTable:
    pairs = list(product(found.outputs, found.parameters))
    if found.method == "derivative":
        slopes = [
            symbol(
                f"d{bracketed(y)}/d{p}",
                rf"\partial {latex_name(bracketed(y))}/\partial {latex_name(p)}",
            )
            for y, p in pairs
        ]
        columns = [found.t, *found.index.reshape(len(pairs), len(found.t))]
        return ResultTable([found.variable, *slopes], rows_of(columns))
    given = {name: getattr(found, name) for name in ("index", "low", "high", "total", "p_value")}
    arrays = {name: array for name, array in given.items() if array is not None}
    values = np.stack(list(arrays.values()), axis=-1).transpose(2, 0, 1, 3)
    labels = product(found.t.tolist(), pairs)
    rows = zip(labels, values.reshape(-1, len(arrays)).tolist(), strict=True)
    words = [
        symbol(word, rf"\text{{{word.replace('_', '-')}}}")
        for word in ("output", "parameter", *arrays)
    ]
    return ResultTable([found.variable, *words], ([t, *pair, *x] for (t, pair), x in rows))
