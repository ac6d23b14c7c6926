"""What `Model.sensitivity` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import unknown
from .._base.names import bracketed, canonical, latex_name
from .._files.reading import StrPath
from .._output import tables
from .._runtime.library import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"derivative": "Derivatives", "prcc": "PRCC", "sobol": "Sobol indices"}
_MOST_ROWS = 24  # that are shown


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """Arrays are (outputs, parameters, times). `result["I", "beta"]` is one row of `index`."""

    #: "derivative", "prcc" or "sobol".
    method: str
    t: Array
    outputs: tuple[str, ...]
    parameters: tuple[str, ...]
    #: The derivative, the PRCC or the first-order index. NaN for an output that does not vary.
    index: Array
    #: The ends of its 95 % interval.
    low: Array | None = None
    high: Array | None = None
    #: Sobol's total index, and its interval.
    total: Array | None = None
    total_low: Array | None = None
    total_high: Array | None = None
    #: The estimated error of a derivative.
    error: Array | None = None
    #: How many sets of parameters were drawn, and how many of them failed.
    sets: int = 0
    failed: int = 0

    def __getitem__(self, key: tuple[str, str]) -> Array:
        output, parameter = map(canonical, key)
        if output not in self.outputs:
            raise unknown("output", output, self.outputs)
        if parameter not in self.parameters:
            raise unknown("parameter", parameter, self.parameters)
        return np.asarray(self.index[self.outputs.index(output), self.parameters.index(parameter)])

    def __repr__(self) -> str:
        header, rows = self._abridged()
        cells = [header, *([x if isinstance(x, str) else f"{x:.6g}" for x in r] for r in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        drawn = f", from {self.sets} sets of which {self.failed} failed" * bool(self.sets)
        lines = ("  ".join(map(str.rjust, row, widths)) for row in cells)
        return "\n".join([_TITLES[self.method] + drawn, *lines])

    def _repr_latex_(self) -> str:
        return f"$$\n{self._array(self._abridged()[1])}\n$$"

    def latex(self) -> str:
        return self._array(list(self.table()[1]))

    def table(self) -> tuple[list[str], Iterator[tables.Row]]:
        """The header and the rows that the command prints."""
        pairs = list(product(self.outputs, self.parameters))
        if self.method == "derivative":
            columns = [self.t, *self.index.reshape(len(pairs), len(self.t))]
            return ["t", *(f"d{bracketed(y)}/d{p}" for y, p in pairs)], tables.rows_of(columns)
        given = {name: getattr(self, name) for name in ("index", "low", "high", "total")}
        arrays = {name: array for name, array in given.items() if array is not None}
        values = np.stack(list(arrays.values()), axis=-1).transpose(2, 0, 1, 3)
        labels = product(self.t.tolist(), pairs)
        rows = zip(labels, values.reshape(-1, len(arrays)).tolist(), strict=True)
        return ["t", "output", "parameter", *arrays], ([t, *pair, *x] for (t, pair), x in rows)

    def plot(self, path: StrPath | None = None) -> Figure:
        """A panel for each output: curves over time, or bars for indices at one time."""
        from .plots import draw

        return draw(self, path)

    def _abridged(self) -> tuple[list[str], list[tables.Row]]:
        header, all_rows = self.table()
        rows = list(all_rows)
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS // 2 : -_MOST_ROWS // 2] = [["..."] * len(header)]
        return header, rows

    def _array(self, rows: list[tables.Row]) -> str:
        header = ["t", *(rf"\text{{{word}}}" for word in self.table()[0][1:])]
        if self.method == "derivative":
            pairs = product(
                (latex_name(bracketed(y)) for y in self.outputs), map(latex_name, self.parameters)
            )
            header[1:] = [rf"\partial {y}/\partial {p}" for y, p in pairs]
        cells = (
            [r"\vdots" if x == "..." else tables.latex_cell(x).strip("$") for x in row]
            for row in rows
        )
        body = " \\\\\n".join(map(" & ".join, cells))
        top = f"\\begin{{array}}{{{'r' * len(header)}}}\n{' & '.join(header)} \\\\\n\\hline"
        return f"{top}\n{body}\n\\end{{array}}"
