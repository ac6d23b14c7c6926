"""Phase portraits, in two or three dimensions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.aliases import with_alias
from .._base.errors import InputError, collected_warnings, warn
from .._base.names import canonical, listed_names
from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .._runtime.solution import Solution, source_of
from .plots import Solutions, by_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {True: ("stable", "black"), False: ("unstable", "white"), None: ("undecided", "grey")}
_LONGEST_CHORD = 0.004  # of the figure, so that a curve shows no corners
_FURTHEST = 2  # times the orbits' size: an equilibrium further away would squash them
_MOST_POINTS = 200_000


@with_alias("show")
def phase(
    solutions: Solutions,
    path: StrPath | None = None,
    *,
    show: str | Sequence[str] = (),
    equilibria: Iterable[Any] = (),
) -> Figure:
    """Draws the two or three names in `show` against each other, for one solution or a dict.

    The isolated points among `equilibria`, such as `model.analyse().equilibria`, are marked.

    >>> figure = hamc.plot.phase(solution, "phase.png", show="S,I")
    """
    names = [canonical(str(name)) for name in listed_names(show)]
    if len(names) not in (2, 3):
        raise InputError("a phase portrait takes two or three names, such as ['S', 'I'].")
    figure, ((flat,),) = canvas.panels(1)
    figure.set_size_inches(5.6, 4.6)
    axes: Any = flat
    if len(names) == 3:
        flat.remove()
        axes = figure.add_subplot(projection="3d")
        axes.set_box_aspect(None, zoom=0.88)  # or the last label is cut off
    labelled, orbits = by_label(solutions), []
    for index, (label, solution) in enumerate(labelled.items()):
        points, style = _orbit(solution, names), canvas.style(index, dashed=False)
        orbits.append(points)
        axes.plot(*points, label=label * (len(labelled) <= 12), **style)
        axes.plot(*points[:, :1], "s", color=style["color"], ms=4)
        if len(names) == 2:
            middle = np.searchsorted(way := np.nancumsum(_chords(points)), way[-1] / 3)
            arrow = {"arrowstyle": "-|>", "color": style["color"], "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", points[:, middle + 1], points[:, middle], arrowprops=arrow)
    axes.plot(*[[]] * len(names), "s", color="grey", ms=4, label="start")
    _mark(axes, [one for one in equilibria if one.isolated], names, np.hstack(orbits))
    axes.set(**{f"{x}label": canvas.symbol(name) for x, name in zip("xyz", names, strict=False)})
    axes.margins(0.04)
    return canvas.finish(figure, path)


def _mark(axes: Any, equilibria: Sequence[Any], names: list[str], orbits: Array) -> None:
    low, high = np.fmin.reduce(orbits, axis=1), np.fmax.reduce(orbits, axis=1)
    margin = _FURTHEST * np.maximum(np.abs(low), np.abs(high))
    marked: list[tuple[Array, bool | None]] = []
    for one in equilibria:
        if not set(names) <= set(one.state):
            warn("equilibria are marked only if every axis of the portrait is a state.")
            return
        point, (word, colour) = np.array([one.state[name] for name in names]), _MARKS[one.stable]
        if ((point < low - margin) | (point > high + margin)).any():
            place = ", ".join(f"{name} = {one.state[name]:.4g}" for name in names)
            warn(f"the {word} equilibrium at {place} is far outside the figure.")
            continue
        label = f"{word} equilibrium"
        # Runs with other orders share their equilibria, but not their stability. One mark would
        # hide the other, so such a point gets a mark of its own.
        others = {stable for other, stable in marked if np.allclose(other, point, atol=0)}
        style = {"mfc": colour}
        if others - {one.stable}:
            style = {"mfc": "black", "fillstyle": "left", "markerfacecoloralt": "white"}
            label = "stability differs between runs"
        axes.plot(*point[:, np.newaxis], "o", color="black", label=label, zorder=3, **style)
        marked.append((point, one.stable))


def _orbit(solution: Solution, names: list[str]) -> Array:
    """(names, times), with more times where it moves fast."""
    t = np.linspace(source_of(solution).signature.start, solution.t.max(), 2001)
    for _ in range(5):
        with collected_warnings():  # the solution has already warned
            points = canvas.drawable(np.array([solution(t, name) for name in names]))
        is_long = _chords(points) > _LONGEST_CHORD
        if not is_long.any() or len(t) > _MOST_POINTS:
            break
        t = np.union1d(t, np.linspace(t[:-1][is_long], t[1:][is_long], 5))
    return points


def _chords(points: Array) -> Array:
    spans = np.ptp(np.nan_to_num(points), axis=1, keepdims=True)
    return np.asarray(np.linalg.norm(np.diff(points) / np.where(spans, spans, 1), axis=0))
