"""The figures of a sweep: curves over one grid, and filled contours over two."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base import limits
from .._base.aliases import with_alias
from .._base.errors import InputError, warn
from .._base.names import canonical, latex_name, listed_names
from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .._runtime.solution import Solution, source_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 5  # times in one panel


@with_alias("show")
def sweep(
    parts: Iterable[Solution],
    path: StrPath | None = None,
    *,
    show: str | Sequence[str] | None = None,
) -> Figure:
    """Draws the batches of `Model.sweep`, as curves over one grid or as contours over two.

    If R0 is among the names in `show`, the threshold R0 = 1 is drawn in every panel.

    >>> figure = hamc.plot.sweep(model.sweep(4, grid={"beta": [1, 1.5, 2]}), show="I")
    """
    if not (batches := [part for part in parts if part.y.ndim == 3]):
        raise InputError("this plot takes the batches that `model.sweep` yields.")
    first, signature = batches[0], source_of(batches[0]).signature
    varied = [name for name, value in first.params.items() if np.ndim(value)]
    columns = {name: np.concatenate([part.params[name] for part in batches]) for name in varied}
    shown = signature.elements(map(canonical, listed_names(show or first.states)))
    grid = {name: np.unique(column) for name, column in columns.items()}
    t = first.t if (first.t > signature.start).any() else None
    check_grid(list(grid.values()), t, shown)
    order = np.lexsort(list(columns.values())[::-1])
    if len(order) != np.prod(list(map(len, grid.values()))):
        raise InputError("a sweep's figure needs each combination of the grids just once.")
    values = {name: np.concatenate([part[name] for part in batches])[order] for name in shown}
    return draw_grid(grid, t, values, path)


def check_grid(axes: Sequence[Array], t: Array | None, names: Sequence[str]) -> None:
    """Refuse early, before the sweep."""
    if sum(len(axis) > 1 for axis in axes) not in (1, 2):
        raise InputError("a sweep's figure needs one or two grids of several values, and no sets.")
    count = np.prod([*map(len, axes), 1 if t is None else len(t), len(names)], dtype=float)
    if count > limits.SAMPLED_VALUES or len(names) > canvas.MOST_PANELS:
        raise InputError("that is too much for one figure. Ask for fewer sets, times or names.")


def draw_grid(
    grid: Mapping[str, Array],
    t: Array | None,
    values: Mapping[str, Array],
    path: StrPath | None,
    variable: str = "t",
) -> Figure:
    """`values` has each name for every combination of the grids, and every time."""
    grid = {name: axis for name, axis in grid.items() if len(axis) > 1}
    orders = [np.argsort(axis) for axis in grid.values()]
    grid = {name: np.sort(axis) for name, axis in grid.items()}
    shape = [*map(len, orders), -1]
    values = {
        name: canvas.drawable(x.reshape(shape)[np.ix_(*orders)]) for name, x in values.items()
    }
    times = np.zeros(1) if t is None else t
    shown = np.argsort(times)[-1 if len(grid) == 2 or len(times) > _MOST_CURVES else 0 :]
    if len(shown) < len(times):
        warn(f"the figure shows only the last time, {variable} = {times.max():g}.")
    figure, columns = canvas.panels(len(values))
    if len(grid) == 2 and len(values) > 1:  # room for the colour bars
        figure.set_figwidth(1.2 * figure.get_figwidth())
    threshold = values["R0"][..., 0] if "R0" in values else None
    for (name, found), (axes,) in zip(values.items(), columns, strict=True):
        is_timed = t is not None and name != "R0" and not name.startswith("equilibrium(")
        curves = {
            f"${latex_name(variable)} = {times[k]:g}$" * is_timed: found[..., k] for k in shown
        }
        (_curves if len(grid) == 1 else _contours)(axes, grid, name, curves, threshold)
    return canvas.finish(figure, path)


def _curves(
    axes: Axes, grid: Mapping[str, Array], name: str, curves: dict[str, Array], r0: Array | None
) -> None:
    ((parameter, x),) = grid.items()
    for index, (label, y) in enumerate(curves.items()):
        axes.plot(x, y, label=label, marker="o" if len(x) < 8 else "", **canvas.style(index))
    axes.set(xlabel=canvas.symbol(parameter), ylabel=canvas.symbol(name), xlim=(x[0], x[-1]))
    if r0 is None:
        return
    mark = {"color": "black", "linestyle": ":", "linewidth": 1, "label": "$R_0 = 1$"}
    if name == "R0":
        axes.axhline(1, **mark)  # type: ignore[arg-type]
    for k in np.flatnonzero(np.diff(r0 > 1) & np.isfinite(np.diff(r0))):
        crossing = x[k] + (x[k + 1] - x[k]) * (1 - r0[k]) / (r0[k + 1] - r0[k])
        axes.axvline(crossing, **mark)  # type: ignore[arg-type]


def _contours(
    axes: Axes, grid: Mapping[str, Array], name: str, curves: dict[str, Array], r0: Array | None
) -> None:
    (across, x), (up, y) = grid.items()
    ((when, z),) = curves.items()
    filled = axes.contourf(x, y, np.ma.masked_invalid(z.T), levels=12, cmap="viridis")
    axes.figure.colorbar(filled, ax=axes)
    title = canvas.symbol(name) + f" at {when}" * bool(when)
    axes.set(xlabel=canvas.symbol(across), ylabel=canvas.symbol(up), title=title)
    if r0 is not None and (r0 < 1).any() and (r0 > 1).any():
        axes.contour(x, y, np.ma.masked_invalid(r0.T), [1], colors="red", linewidths=1.5)
        axes.plot([], [], color="red", label="$R_0 = 1$")
