"""Figures against time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.aliases import with_alias
from .._base.errors import InputError, collected_warnings
from .._base.names import latex_name, listed_names
from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .._runtime.solution import Solution, select, source_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Solutions = Solution | Mapping[str, Solution]


class _Curve(NamedTuple):
    label: str
    t: Array
    values: dict[str, Array]
    truth: dict[str, Array]  # of a series that is past its reach or has its error asked for
    reach: float
    shows_error: bool
    variable: str


@with_alias("show")
def solutions(
    solutions: Solutions, path: StrPath | None = None, *, show: str | Sequence[str] | None = None
) -> Figure:
    """Draws the states, or the names in `show`, against time.

    `solutions` is one solution, or a dict of solutions by label. A series is drawn faintly where it
    cannot be trusted, and the axes fit the true solution. A series that was evaluated with
    `error=True` is drawn beside the true solution, with its error below.

    >>> figure = hamc.plot.solutions({"solver": solution, "series": series(1)}, show="I")
    """
    labelled = by_label(solutions)
    names = listed_names(show or next(iter(labelled.values())).states)
    curves = [_sample(label, solution, names) for label, solution in labelled.items()]
    has_errors = any(curve.shows_error for curve in curves)
    together = len(curves) == 1 and _share_an_axis(curves[0])
    groups = [names] if together else [[name] for name in names]
    figure, columns = canvas.panels(len(groups), 1 + has_errors)
    for group, column in zip(groups, columns, strict=True):
        lines = [(curve, name) for curve in curves for name in group]
        for index, (curve, name) in enumerate(lines):
            label = canvas.symbol(name) if len(group) > 1 else curve.label
            _draw(column, curve, name, index, label * (len(lines) <= 12), dashed=not together)
        _frame(column, curves, group)
    return canvas.finish(figure, path)


@with_alias("show")
def residuals(
    residuals: Solutions, path: StrPath | None = None, *, show: str | Sequence[str] | None = None
) -> Figure:
    """Draws the size of each equation's residual against time, for one result or a dict by label.

    >>> figure = hamc.plot.residuals(series.residual([0.5, 1, 1.5, 2]), "residuals.png")
    """
    labelled = by_label(residuals)
    names = listed_names(show or next(iter(labelled.values())).states)
    figure, columns = canvas.panels(len(names))
    for name, (axes,) in zip(names, columns, strict=True):
        for index, (label, residual) in enumerate(labelled.items()):
            order = np.argsort(residual.t)
            size = _size(residual[name][order])
            axes.plot(residual.t[order], size, label=label, **canvas.style(index))
        _label_sizes(
            axes, source_of(residual).signature.variable, f"|residual| of {canvas.symbol(name)}"
        )
    return canvas.finish(figure, path)


def by_label(solutions: Solutions) -> dict[str, Solution]:
    labelled = {"": solutions} if isinstance(solutions, Solution) else dict(solutions)
    if not labelled or any(
        one.y.ndim != 2 or not (one.t > source_of(one).signature.start).any()
        for one in labelled.values()
    ):
        raise InputError("a plot takes single solutions, not batches, that reach past the start.")
    return labelled


def _sample(label: str, solution: Solution, names: list[str]) -> _Curve:
    source = source_of(solution)
    t = np.linspace(source.signature.start, solution.t.max(), 801)
    with collected_warnings():  # the solution has already warned
        y = solution(t)
    values, truth = {name: select(source, name, t, y) for name in names}, {}
    is_compared = solution.error is not None or solution.reach < math.inf
    if is_compared and (true := source.truth(t)) is not None:
        truth = {name: select(source, name, t, true) for name in names}
    return _Curve(
        label,
        t,
        values,
        truth,
        solution.reach,
        bool(truth) and solution.error is not None,
        source.signature.variable,
    )


def _share_an_axis(curve: _Curve) -> bool:
    """Whether every name's changes would be visible on one scale."""
    values = np.nan_to_num(list((curve.truth or curve.values).values()))
    return len(values) > canvas.MOST_PANELS or np.ptp(values, axis=1).min() > np.ptp(values) / 25


def _draw(
    column: list[Axes], curve: _Curve, name: str, index: int, label: str, dashed: bool
) -> None:
    style, values = canvas.style(index, dashed), canvas.drawable(curve.values[name])
    trusted = int(np.searchsorted(curve.t, curve.reach, side="right"))
    column[0].plot(curve.t[:trusted], values[:trusted], label=label, **style)
    column[0].plot(curve.t[trusted - 1 :], values[trusted - 1 :], alpha=0.5, **style)
    if curve.reach < math.inf:
        column[0].plot(curve.t[trusted - 1], values[trusted - 1], "o", color=style["color"], ms=4)
    if curve.shows_error:
        column[0].plot(curve.t, curve.truth[name], ":", color="black", lw=1, label="true solution")
        column[1].plot(curve.t, _size(values - curve.truth[name]), **style)


def _frame(column: list[Axes], curves: list[_Curve], names: list[str]) -> None:
    top, variable = column[0], curves[0].variable
    label = canvas.symbol(names[0], f"({latex_name(variable)})") if len(names) == 1 else ""
    top.set(xlabel=canvas.symbol(variable), ylabel=label)
    top.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 6), useMathText=True)
    if any(curve.reach < math.inf for curve in curves):
        truths = [(curve.truth or curve.values)[name] for curve in curves for name in names]
        canvas.keep_in_view(top, truths, 0.2)
        top.plot([], [], "o", color="grey", ms=4, label="trusted to here")
    end, reach = max(curve.t[-1] for curve in curves), max(curve.reach for curve in curves)
    for axes in column if reach < end else ():
        axes.axvspan(reach, end, color="black", alpha=0.06, lw=0, label="not trusted")
    if len(column) > 1:
        _label_sizes(column[1], variable, "|error|")


def _size(values: Array) -> Array:
    return np.where(values == 0, np.nan, canvas.drawable(np.abs(values)))


def _label_sizes(axes: Axes, variable: str, label: str) -> None:
    axes.set(xlabel=canvas.symbol(variable), ylabel=label)
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
