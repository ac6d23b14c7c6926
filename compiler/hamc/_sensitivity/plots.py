"""The figures of a sensitivity analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._files.reading import StrPath
from .._output import canvas
from .influences import Influences

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"derivative": "derivative", "prcc": "PRCC", "sobol": "Sobol index"}


def draw(found: Influences, path: StrPath | None) -> Figure:
    if found.method == "derivative" and not found.timeless:
        return canvas.finish(_derivatives(found), path)
    figure, columns = canvas.panels(len(found.outputs))
    for output, (axes,) in enumerate(columns):
        (_bars if len(found.t) == 1 else _curves)(axes, found, output)
    return canvas.finish(figure, path)


def _derivatives(found: Influences) -> Figure:
    """A panel for each parameter, since their units differ."""
    figure, columns = canvas.panels(len(found.parameters))
    order, marker = np.argsort(found.t), "o" if len(found.t) < 8 else ""
    for place, ((axes,), parameter) in enumerate(zip(columns, found.parameters, strict=True)):
        for output, name in enumerate(found.outputs):
            values, style = canvas.drawable(found.index[output, place, order]), canvas.style(output)
            axes.plot(found.t[order], values, marker=marker, label=canvas.symbol(name), **style)
        axes.axhline(0, color="0.7", linewidth=0.6)
        axes.set(
            xlabel=canvas.symbol(found.variable), ylabel=f"derivative by {canvas.symbol(parameter)}"
        )
    return figure


def _bars(axes: Axes, found: Influences, output: int) -> None:
    places = np.arange(len(found.parameters))
    canvas.bars(axes, found.parameters, found.index[output, :, 0])
    if found.low is not None and found.high is not None:
        ends = found.low[output, :, 0], found.high[output, :, 0]
        axes.hlines(places, *ends, color="k", linewidth=1.2, label="95 % interval")
    if found.total is not None:
        axes.plot(found.total[output, :, 0], places, "D", color="k", mfc="w", label="total index")
    name = canvas.symbol(found.outputs[output])
    when = f" at {canvas.symbol(found.variable)} = {found.t[0]:g}" * (not found.timeless)
    axes.set(xlabel=f"{_LABELS[found.method]} of {name}{when}")


def _curves(axes: Axes, found: Influences, output: int) -> None:
    assert found.low is not None and found.high is not None
    order = np.argsort(found.t)
    t = found.t[order]
    for place, name in enumerate(found.parameters):
        style, at = canvas.style(place, found.total is None), (output, place, order)
        axes.plot(t, found.index[at], label=canvas.symbol(name), **style)
        axes.fill_between(t, found.low[at], found.high[at], color=style["color"], alpha=0.2, lw=0)
        if found.total is not None:
            axes.plot(t, found.total[at], ":", color=style["color"])
    if found.total is not None:
        axes.plot([], [], ":", color="k", label="total index")
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(
        xlabel=canvas.symbol(found.variable),
        ylabel=f"{_LABELS[found.method]} of {canvas.symbol(found.outputs[output])}",
    )
