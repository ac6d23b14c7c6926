"""What all figures share: matplotlib, loaded late; a grid of panels; and saving."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ComputationError, InputError, printable
from .._base.names import bracketed, latex_name
from .._files.reading import StrPath
from .._files.writing import check_writable, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Array = NDArray[np.float64]

# Okabe and Ito's colours, with dashes too, so that figures survive colour blindness and print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), (0, (6, 2)))
_FORMATS: dict[str, dict[str, Any]] = {  # no dates, so that equal figures are equal files
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
MOST_PANELS = 16


def style(index: int, dashed: bool = True) -> dict[str, Any]:
    dashes = _DASHES[index % len(_DASHES)] if dashed else "-"
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": dashes, "linewidth": 1.5}


def symbol(name: str, suffix: str = "") -> str:
    suffix = "" if re.fullmatch(r"\w+\(.*\)", name) else suffix  # peak(I) has its argument
    name = bracketed(name) if suffix else name
    formula = f"${latex_name(name)}{suffix}$"
    if name.isascii() and "$" not in name and _can_typeset(formula):
        return formula
    return (name + suffix).replace("$", r"\$")


def typeset(latex: str, text: str) -> str:
    """A formula as mathematics, or as its text if matplotlib cannot read the LaTeX."""
    return f"${latex}$" if _can_typeset(f"${latex}$") else printable(text).replace("$", r"\$")


def check_target(path: StrPath | None) -> None:
    """Refuse early, before the work that the figure is to show."""
    _figure_class()
    if path is None:
        return
    if Path(path).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    check_writable(path)


def panels(count: int, rows_each: int = 1) -> tuple[Figure, list[list[Axes]]]:
    """A figure with a column of `rows_each` axes for each of `count` subjects."""
    if not 1 <= count <= MOST_PANELS:
        raise InputError(f"a figure shows from 1 to {MOST_PANELS} names. Choose some.")
    across = (
        count
        if count <= 3
        else 2
        if count == 4 and rows_each == 1
        else 3
        if count in (5, 6, 9)
        else 4
    )
    down = math.ceil(count / across) * rows_each
    size = (5.6, 1.2 + 2.4 * down) if count == 1 else (3.3 * across, 0.4 + 2.5 * down)
    figure = _figure_class()(figsize=size, layout="constrained")
    grid = figure.add_gridspec(down, across)
    columns = [
        [
            figure.add_subplot(grid[n // across * rows_each + r, n % across])
            for r in range(rows_each)
        ]
        for n in range(count)
    ]
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)
        axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    return figure, columns


def bars(axes: Axes, names: Sequence[str], values: Array) -> None:
    """A bar for each parameter, from the top down, coloured by its sign."""
    colours = [_COLOURS[int(value < 0)] for value in values]
    axes.barh(range(len(names)), values, color=colours, height=0.7)
    axes.set_yticks(range(len(names)), list(map(symbol, names)))
    axes.axvline(0, color="k", linewidth=0.6)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.margins(x=0.05)


def keep_in_view(axes: Axes, meaningful: Sequence[Array], margin: float) -> None:
    """Fit the vertical axis to these values, whatever else runs off it."""
    values = np.concatenate([np.ravel(part) for part in meaningful])
    values = values[np.isfinite(values)]
    if len(values) and (span := np.ptp(values)) > 0:
        axes.set_ylim(values.min() - margin * span, values.max() + margin * span)


def drawable(values: Array) -> Array:
    """Values so large that a renderer would overflow are left out."""
    return np.where(np.abs(values) < 1e100, values, np.nan)


def finish(figure: Figure, path: StrPath | None) -> Figure:
    """Add one legend for all panels, and save the figure if a path is given."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(map(_legible, labels), handles, strict=True))
        for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
            text.set_text(_legible(text.get_text()))
    for across in range(len(entries), 0, -1):  # in as few rows as fit
        legend = figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside upper center",
            ncols=across,
            frameon=False,
        )
        if across == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
    if path is not None:
        check_target(path)
        drawn = rendered(figure, Path(path).suffix.lower()[1:])
        with writing(path) as file:
            file.write(drawn)
    return figure


def rendered(figure: Figure, kind: str) -> bytes:
    import matplotlib

    drawn = io.BytesIO()  # the renderers seek, which a pipe cannot
    with matplotlib.rc_context({"svg.hashsalt": "hamc", "pdf.fonttype": 42}):
        figure.savefig(drawn, format=kind, dpi=200, metadata=_FORMATS[kind])
    return drawn.getvalue()


def _legible(label: str) -> str:
    """A label whose mathematics matplotlib cannot read is drawn as plain text."""
    label = printable(label)
    return label if _can_typeset(label) else label.replace("$", r"\$")


@lru_cache(maxsize=1024)
def _can_typeset(label: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        for line in label.split("\n") if label.count("$") > 1 else ():
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return True


@cache
def _figure_class() -> type[Figure]:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ComputationError(
            "plots need matplotlib. Install hamc's extra `plot`, or pip install matplotlib."
        ) from None

    class NotebookFigure(Figure):
        """Shows itself in Jupyter, though it is made without pyplot's global state."""

        def _repr_png_(self) -> bytes:
            buffer = io.BytesIO()
            self.savefig(buffer, format="png", dpi=110)
            return buffer.getvalue()

    return NotebookFigure
