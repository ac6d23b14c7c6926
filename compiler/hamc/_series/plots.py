"""Figures against ħ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.aliases import with_alias
from .._base.errors import unknown
from .._base.names import canonical, listed_names
from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .._runtime.parameters import Params
from .convergence import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_alias("show")
def hbar_curves(
    series: Series,
    path: StrPath | None = None,
    *,
    orders: Sequence[int] = (),
    at: float = 1.0,
    derivative: int = 0,
    params: Params | None = None,
    show: str | Sequence[str] | None = None,
) -> Figure:
    """Draws the ħ-curves of the series and of other `orders`, and shades the valid region.

    `at` and `derivative` are as in `Series.hbar_curve`, and `show` chooses the states.

    >>> figure = hamc.plot.hbar_curves(series, "curves.png", orders=[6, 8], show="I")
    """
    states = _chosen(series, show)
    regions = series.valid_region(at, derivative, params)
    hbars = _around([end for state in states for end in regions[state] or ()])
    curves = {
        order: series.with_order(order).hbar_curve(hbars, at, derivative, params)
        for order in sorted({series.order, *orders})
    }
    guesses = series.hbar_curve(0.0, at, derivative, params)
    figure, columns = canvas.panels(len(states))
    for state, (axes,) in zip(states, columns, strict=True):
        for index, (order, curve) in enumerate(curves.items()):
            values = canvas.drawable(curve[state])
            axes.plot(hbars, values, label=f"order {order}", **canvas.style(index))
        # The plateau, with the initial guess on one side of it and as much room on the other.
        region = regions[state] or (-1.0, -1.0)
        plateau = series.hbar_curve(np.mean(region), at, derivative, params)[state]
        mirrored = 2 * canvas.drawable(plateau) - guesses[state]
        canvas.keep_in_view(axes, [guesses[state], mirrored], 0.1)
        if regions[state]:
            axes.axvspan(
                *region, color="black", alpha=0.07, lw=0, label=f"valid at order {series.order}"
            )
        primes = "'" * derivative if derivative < 4 else f"^{{({derivative})}}"
        axes.set(xlabel=r"$\hbar$", ylabel=canvas.symbol(state, f"{primes}({at:g})"))
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 6), useMathText=True)
    return canvas.finish(figure, path)


@with_alias("show")
def squared_residuals(
    series: Series,
    to: float,
    path: StrPath | None = None,
    *,
    start: float | None = None,
    params: Params | None = None,
    show: str | Sequence[str] | None = None,
) -> Figure:
    """Draws each equation's squared residual from `start` to `to` against ħ, with its minimum.

    >>> figure = hamc.plot.squared_residuals(series, 2, "squares.png")
    """
    start = series.start if start is None else start
    best = series.optimal_hbar(to, params, start=start)
    states = _chosen(series, show)
    hbars = np.union1d(_around([best.joint]), list(best.optimal.values()))
    squares = series.squared_residual(to, hbars[:, np.newaxis], params, start=start)
    figure, ((axes,),) = canvas.panels(1)
    for index, state in enumerate(states):
        style, values = canvas.style(index), canvas.drawable(squares[:, series.states.index(state)])
        axes.plot(hbars, values, label=canvas.symbol(state) * (len(states) <= 12), **style)
        axes.plot(
            best.optimal[state], best.squared_residual[state], "o", color=style["color"], ms=4
        )
    axes.axvline(best.joint, color="grey", lw=0.8, label=rf"joint: $\hbar = {best.joint:.4g}$")
    axes.set(xlabel=r"$\hbar$", ylabel=f"squared residual over [{start:g}, {to:g}]")
    axes.set_yscale("log" if (squares > 0).any() else "linear")
    return canvas.finish(figure, path)


def _chosen(series: Series, show: str | Sequence[str] | None) -> list[str]:
    names = listed_names(show or ())
    for name in names:
        if canonical(str(name)) not in series.states:
            raise unknown("state", name, series.states)
    return [canonical(str(name)) for name in names or series.states]


def _around(marks: list[float]) -> Array:
    """From a little past 0 to as far on the other side of the marks."""
    low, high = (min(marks), max(marks)) if marks else (-1.0, -1.0)
    low, high = min(0, low, low + high), max(0, high, low + high)
    return np.linspace(low - 0.12 * (high - low), high + 0.12 * (high - low), 801)
