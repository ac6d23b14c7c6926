"""Figures of a fit: the curve with its residuals, the profiles, and a forecast."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .bands import Band, find_band
from .problem import Targets
from .profiles import Estimate, Profile
from .study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOTS: dict[str, Any] = {"marker": "o", "ls": "", "color": "black", "ms": 3.5, "clip_on": False}


def fit(study: Study, estimate: Estimate, path: StrPath | None) -> Figure:
    figure, columns = canvas.panels(len(study.observed), 2)
    means = study.by_column(estimate.optimum.mean)
    for column, (top, bottom) in enumerate(columns):
        series, targets = study.observations.series[column], _past(study, estimate, column, 801)
        curve = estimate.problem.of(targets).mean(estimate.optimum.x)
        top.plot(_axis(study, estimate, targets.t), curve, label="fitted model", **canvas.style(0))
        top.plot(_axis(study, estimate, series.t), series.values, label="data", **_DOTS)
        top.set(ylabel=_label(study.observed[column].label))
        bottom.axhline(0, color="grey", lw=0.8)
        bottom.plot(_axis(study, estimate, series.t), series.values - means[column], **_DOTS)
        bottom.set(ylabel="data − model", xlim=top.get_xlim())
        _mark_time(study, top, bottom)
    return canvas.finish(figure, path)


def forecast(
    study: Study,
    estimate: Estimate,
    ahead: Array,
    bands: Mapping[str, Band],
    level: float,
    path: StrPath | None,
) -> Figure:
    figure, columns = canvas.panels(len(bands))
    colour, share = canvas.style(0)["color"], f"{100 * level:g} %"
    last = max(series.t[-1] for series in study.observations.series)
    for column, ((name, later), (axes,)) in enumerate(zip(bands.items(), columns, strict=True)):
        part = None
        if column < len(study.observed):
            series, targets = study.observations.series[column], _past(study, estimate, column, 100)
            axes.plot(_axis(study, estimate, series.t), series.values, label="data", **_DOTS)
            part = study.law_ahead(estimate.uncertainty.noise, column)
        else:
            targets = Targets.of(study.shown[name], np.linspace(_start(estimate), last, 100))
        earlier = find_band(estimate, name, targets, part, level)
        band = Band._make(map(canvas.drawable, np.concatenate([earlier, later], axis=1)))
        t = _axis(study, estimate, np.append(targets.t, ahead))
        fill: dict[str, Any] = {"color": colour, "lw": 0}
        if part:
            axes.fill_between(t, *band[3:], alpha=0.15, label=f"new data, {share}", **fill)
        axes.fill_between(t, band.low, band.high, alpha=0.35, label=f"curve, {share}", **fill)
        axes.plot(t, band.estimate, label="model", **canvas.style(0))
        axes.axvline(_axis(study, estimate, np.array([last]))[0], color="grey", lw=0.8, ls=":")
        axes.set(ylabel=_label(name))
        _mark_time(study, axes)
    return canvas.finish(figure, path)


def profiles(profiles: Sequence[Profile], level: float, path: StrPath | None) -> Figure:
    figure, columns = canvas.panels(len(profiles))
    for profile, (axes,) in zip(profiles, columns, strict=True):
        points, cut = profile.curve(level), profile.critical(level) ** 2
        values, rises = np.transpose([(point.value, point.root**2) for point in points])
        axes.plot(values, rises, label="profile", **canvas.style(0))
        axes.plot(profile.value, 0, label="estimate", **_DOTS)
        if math.isfinite(cut):
            ends = np.clip(profile.interval(level), values[0], values[-1])
            axes.axhline(cut, color="grey", lw=0.8, ls="--")
            axes.axvspan(
                *ends, color="black", alpha=0.06, lw=0, label=f"{100 * level:g} % interval"
            )
            axes.set_ylim(-0.06 * cut, 1.8 * cut)  # a flat profile stays clear of the axis
        axes.set(xlabel=_label(profile.name), ylabel=r"rise of $-2 \log L$")
        axes.locator_params(axis="x", nbins=4)
        axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
    return canvas.finish(figure, path)


def _start(estimate: Estimate) -> float:
    """The model's start, among the rows' times."""
    return estimate.problem.start - estimate.problem.lead(estimate.optimum.x)


def _past(study: Study, estimate: Estimate, column: int, count: int) -> Targets:
    """A level is drawn as a smooth curve, and a change at the rows whose periods it covers."""
    series = study.observations.series[column]
    if study.observed[column].sign:
        return study.targets(column, series.t, series.before)
    t = np.linspace(_start(estimate), series.t[-1], count)
    return study.targets(column, t, t)


def _axis(study: Study, estimate: Estimate, t: Array) -> Any:
    clock = study.observations.clock
    if clock.is_dated:
        return np.array(list(map(clock.moment, t.tolist())), dtype="datetime64[s]")
    return t + estimate.problem.lead(estimate.optimum.x)


def _mark_time(study: Study, *panels: Axes) -> None:
    from matplotlib import dates

    clock = study.observations.clock
    if not clock.is_dated:
        is_told = clock.origin is not None and not study.observations.fits_origin
        panels[-1].set(xlabel="$t$" + f" ({clock.start:g} is {clock.origin_text})" * is_told)
        return
    for axes in panels:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _label(text: str) -> str:
    change, bracket, rest = text.partition("(")
    if bracket and change in ("increase", "decrease"):
        return f"{change} of {_label(rest[:-1].strip())}"
    return canvas.symbol(text) if text.removesuffix("(0)").isidentifier() else text
