"""The figure of optimal controls: the states with and without them, and the controls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.errors import warn
from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .mesh import Mesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_APART = 4  # controls that each get a panel. More share one.


class Curves(NamedTuple):
    label: str
    t: Array
    controlled: dict[str, Array]
    free: dict[str, Array]  # empty, if there is no solution without control
    controls: dict[str, Array]


def times_of(mesh: Mesh) -> Array:
    """With the edges, so that a switch is drawn upright."""
    return np.union1d(np.linspace(mesh.edges[0], mesh.edges[-1], 601), mesh.edges)


def draw(runs: Sequence[Curves], path: StrPath | None, variable: str, is_chosen: bool) -> Figure:
    names, controls = list(runs[0].controlled), list(runs[0].controls)
    groups = [[name] for name in controls] if len(controls) <= _MOST_APART else [controls]
    if len(names) > (room := canvas.MOST_PANELS - len(groups)) and not is_chosen:
        warn(f"the figure has room for the first {room} states only. Choose others with --show.")
        names = names[:room]
    figure, columns = canvas.panels(len(names) + len(groups))
    for name, (axes,) in zip(names, columns, strict=False):
        ends = [run.free[name][[0, -1]] for run in runs if run.free]
        is_shared = np.allclose(ends, ends[:1], rtol=1e-6, atol=0)
        for index, run in enumerate(runs):
            style = canvas.style(index)
            axes.plot(run.t, canvas.drawable(run.controlled[name]), label=run.label, **style)
            if run.free and not (is_shared and index):
                colour = "0.35" if is_shared else style["color"]
                axes.plot(run.t, canvas.drawable(run.free[name]), ":", color=colour, linewidth=1.3)
        axes.plot([], [], ":", color="0.35", linewidth=1.3, label="without control" * bool(ends))
        axes.set(xlabel=canvas.symbol(variable), ylabel=canvas.symbol(name))
    for group, (axes,) in zip(groups, columns[len(names) :], strict=True):
        for index, run in enumerate(runs):
            for place, name in enumerate(group):
                style = canvas.style(place if len(runs) == 1 else index)
                label = canvas.symbol(name) * (len(group) > 1 and len(runs) == 1)
                axes.plot(run.t, canvas.drawable(run.controls[name]), label=label, **style)
        axes.set(
            xlabel=canvas.symbol(variable),
            ylabel=f"control {canvas.symbol(group[0])}" if len(group) == 1 else "controls",
        )
    return canvas.finish(figure, path)
