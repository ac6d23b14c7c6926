"""The figures of an analysis: R0's indices, eigenvalues, and the bifurcation diagram."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import InputError, unknown
from .._base.names import canonical
from .._files.reading import StrPath
from .._output import canvas
from .continuation import Branch
from .findings import VERDICTS, Equilibrium, Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 14
_MARKERS = {"transcritical": "s", "fold": "o", "hopf": "^"}


def overview(found: Findings, path: StrPath | None) -> Figure:
    indices = {name: x for name, x in found.indices.items() if abs(x) > 0}
    shown = [pair for pair in enumerate(found.equilibria, 1) if len(pair[1].eigenvalues)]
    shown = shown[: canvas.MOST_PANELS - 1]
    if not indices and not shown:
        raise InputError("there is nothing to plot: the model has neither R0 nor eigenvalues.")
    figure, columns = canvas.panels(bool(indices) + len(shown))
    panels = [column[0] for column in columns]
    if indices:
        largest = sorted(indices, key=lambda name: -abs(indices[name]))[:_MOST_BARS]
        canvas.bars(panels[0], largest, np.array([indices[name] for name in largest]))
        panels.pop(0).set(xlabel="sensitivity index", title=f"$R_0$ = {found.R0:.4g}")
    for axes, (number, one) in zip(panels, shown, strict=True):
        kind = ("disease-free, " if one.disease_free else "endemic, ") * bool(found.infected)
        axes.set_title(f"{number}: {kind}{VERDICTS[one.stable]}")
        _spectrum(axes, one)
    return canvas.finish(figure, path)


def _spectrum(axes: Axes, one: Equilibrium) -> None:
    """Sizes that differ widely are drawn by their logarithm, which keeps each one's angle."""
    values, sizes = one.eigenvalues, np.abs(one.eigenvalues)
    largest = sizes.max() or 1.0
    least = sizes[sizes > 1e-9 * largest].min(initial=largest)
    is_wide = largest > 200 * least
    unit = 10 ** np.floor(np.log10(least))
    radii = np.log10(1 + sizes / unit) if is_wide else sizes
    top = np.log10(1 + 10 ** np.ceil(np.log10(largest / unit)))
    edge = 1.1 * top if is_wide else 1.25 * (radii.max() or 1.0)
    if one.operator is not None:
        order, leap, scale = one.operator
        x, y = np.meshgrid(*[np.linspace(-edge, edge, 400)] * 2)
        plane = x + 1j * y
        if is_wide:
            plane *= unit * (10 ** np.abs(plane) - 1) / np.abs(plane)
        room = np.abs(np.angle(scale * plane / (1 - leap * plane))) - order * np.pi / 2
        colour = canvas.style(2)["color"]
        axes.contourf(x, y, room, [0, 4], colors=[colour], alpha=0.15)
        axes.fill([], [], color=colour, alpha=0.15, linewidth=0, label="stable region")
    axes.locator_params(nbins=4)
    places = radii * np.exp(1j * np.angle(values))
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.axvline(0, color="0.7", linewidth=0.6)
    axes.plot(places.real, places.imag, "x", color=canvas.style(1)["color"], label="eigenvalue")
    if is_wide:
        # Every decade has a tick, and the last lies beyond the eigenvalues.
        marks = unit * 10.0 ** np.arange(np.ceil(np.log10(largest / unit)) + 1)
        marks = np.concatenate([-marks[::-1], [0], marks])
        ticks, middle = np.sign(marks) * np.log10(1 + np.abs(marks) / unit), len(marks) // 2
        named = [0, middle // 2, middle, -1 - middle // 2, -1]
        labels = [f"{mark:g}".replace("-", "−") for mark in marks[named]]
        for along in (axes.xaxis, axes.yaxis):
            along.set_ticks(ticks[named], labels, fontsize="small")
            along.set_ticks(ticks, minor=True)
    label = r"Re $\lambda$" + " (radius on a log scale)" * bool(is_wide)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), xlabel=label, ylabel=r"Im $\lambda$")
    axes.set_box_aspect(1)


def diagram(
    analyses: Sequence[Findings],
    path: StrPath | None,
    show: Sequence[str] | None,
    axis: str | None = None,
) -> Figure:
    """A panel for each state, against each analysis' parameter or against R0."""
    for found in analyses:
        if axis not in (None, "R0", found.along):
            raise InputError(f"the axis is R0 or the parameter {found.along}, and not {axis!r}.")
        if axis == "R0" != found.along:
            _check_r0_moves(found)
    most = max(1, canvas.MOST_PANELS // len(analyses))
    subjects = [(found, name) for found in analyses for name in _drawn_states(found, show, most)]
    figure, columns = canvas.panels(len(subjects))
    for (axes,), (found, name) in zip(columns, subjects, strict=True):
        by_r0 = axis == "R0" != found.along
        for branch in found.branches:
            drawn = replace(branch, values=branch.R0) if by_r0 and branch.R0 is not None else branch
            _branch(axes, drawn, found.states.index(name))
        for one in found.bifurcations:
            label = one.kind.replace("hopf", "Hopf") + " (backward)" * bool(one.backward)
            marker = _MARKERS[one.kind]
            place = (one.R0 or 0.0) if by_r0 else one.value
            axes.plot(place, one.state[name], marker, color="k", markersize=5, label=label)
        axes.set(
            xlabel="$R_0$" if by_r0 else canvas.symbol(found.along or ""),
            ylabel=canvas.symbol(name, "^*"),
        )
    return canvas.finish(figure, path)


def _check_r0_moves(found: Findings) -> None:
    values = np.concatenate([[], *(one.R0 for one in found.branches if one.R0 is not None)])
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) <= 1e-9 * values.max():
        why = f"it does not change with {found.along}" if len(values) else "the model has none"
        raise InputError(f"R0 cannot be the axis, since {why}. Leave the axis out.")


def _drawn_states(found: Findings, show: Sequence[str] | None, most: int) -> list[str]:
    if not found.branches:
        raise InputError(f"there is nothing to plot: no equilibrium was found along {found.along}.")
    resting = list(compress(found.states, np.isfinite(found.branches[0].y[:, 0])))
    if show is None:
        return [name for name in found.infected or resting if name in resting][:most]
    names = list(map(canonical, show))
    for name in set(names) - set(resting):
        raise unknown("state of the diagram", name, resting)
    return names


def _branch(axes: Axes, branch: Branch, state: int) -> None:
    """A stretch is drawn as undecided only if both its ends are, and it is long enough to see."""
    first = 0
    for verdict, run in groupby(b if a is None else a for a, b in pairwise(branch.stable)):
        end = first + len(list(run))
        values, y = branch.values[first : end + 1], branch.y[state, first : end + 1]
        if verdict is not None or np.ptp(values) > 1e-3 * np.ptp(branch.values):
            style = canvas.style([True, False, None].index(verdict))
            axes.plot(values, y, label=VERDICTS[verdict], **style)
        first = end
