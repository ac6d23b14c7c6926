"""Figures of a fit: the curve with its residuals, the profiles, a forecast and a backtest."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files.reading import StrPath
from .._output import canvas
from .._runtime.library import Array
from .bands import Band, BandFinder
from .problem import Targets
from .profiles import Estimate, Profile
from .study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DOTS: dict[str, Any] = {"marker": "o", "ls": "", "color": "black", "ms": 3.5, "clip_on": False}


def fit(study: Study, estimate: Estimate, path: StrPath | None) -> Figure:
    figure, columns = canvas.panels(len(study.observed), 2)
    means = study.observations.by_column(estimate.optimum.mean)
    for column, (top, bottom) in enumerate(columns):
        series, targets = study.observations.series[column], past(study, estimate.lead, column, 801)
        curve = estimate.problem.of(targets).mean(estimate.optimum.x)
        top.plot(
            axis(study, estimate.lead, targets.t), curve, label="fitted model", **canvas.style(0)
        )
        top.plot(axis(study, estimate.lead, series.t), series.values, label="data", **DOTS)
        top.set(ylabel=label(study.observed[column].label))
        bottom.axhline(0, color="grey", lw=0.8)
        bottom.plot(axis(study, estimate.lead, series.t), series.values - means[column], **DOTS)
        bottom.set(ylabel="data − model", xlim=top.get_xlim())
        mark_time(study, top, bottom)
    return canvas.finish(figure, path)


def forecast(
    study: Study,
    estimate: Estimate,
    ahead: Array,
    bands: Mapping[str, Band],
    find: BandFinder,
    level: float,
    path: StrPath | None,
) -> Figure:
    figure, columns = canvas.panels(len(bands))
    colour, share = canvas.style(0)["color"], f"{100 * level:g} %"
    last = max(series.t[-1] for series in study.observations.series)
    for column, ((name, later), (axes,)) in enumerate(zip(bands.items(), columns, strict=True)):
        part = None
        if column < len(study.observed):
            series = study.observations.series[column]
            targets = past(study, estimate.lead, column, 100)
            axes.plot(axis(study, estimate.lead, series.t), series.values, label="data", **DOTS)
            part = study.law_ahead(estimate.uncertainty.noise, column)
        else:
            targets = Targets.of(
                study.shown[name], np.linspace(estimate.problem.start - estimate.lead, last, 100)
            )
        earlier = find(name, targets, part, level)
        band = Band._make(map(canvas.drawable, np.concatenate([earlier, later], axis=1)))
        t = axis(study, estimate.lead, np.append(targets.t, ahead))
        fill: dict[str, Any] = {"color": colour, "lw": 0}
        if part:
            axes.fill_between(t, *band[3:], alpha=0.15, label=f"new data, {share}", **fill)
        axes.fill_between(t, band.low, band.high, alpha=0.35, label=f"curve, {share}", **fill)
        axes.plot(t, band.estimate, label="model", **canvas.style(0))
        axes.axvline(axis(study, estimate.lead, np.array([last]))[0], color="grey", lw=0.8, ls=":")
        axes.set(ylabel=label(name))
        mark_time(study, axes)
    return canvas.finish(figure, path)


def backtest(
    study: Study,
    estimate: Estimate,
    trials: Sequence[Mapping[str, Array]],
    scores: Sequence[Array],
    level: float,
    path: StrPath | None,
) -> Figure:
    """For each column, `scores` has rows of the horizon, n, and the coverage and score of the
    model and then of the naive forecast."""
    figure, columns = canvas.panels(len(trials), 3)
    fill: dict[str, Any] = {
        "color": canvas.style(0)["color"],
        "alpha": 0.25,
        "label": f"new data, {100 * level:g} %",
    }
    for column, (top, middle, bottom) in enumerate(columns):
        series, one, table = study.observations.series[column], trials[column], scores[column]
        for chosen in (one["origin"] == origin for origin in np.unique(one["origin"])):
            t = axis(study, estimate.lead, one["t"][chosen] - estimate.lead)
            low, high = (canvas.drawable(one[end][chosen]) for end in ("new_low", "new_high"))
            top.fill_between(t, low, high, **fill)
            top.plot(t, one["estimate"][chosen], marker=".", label="model", **canvas.style(0))
        top.plot(axis(study, estimate.lead, series.t), series.values, label="data", **DOTS)
        top.set(ylabel=label(study.observed[column].label))
        canvas.keep_in_view(top, [series.values, np.full(1, 1.5 * series.values.max())], 0.05)
        mark_time(study, top)
        horizon, _, *records = table.reshape(-1, 6).T
        for place, name in enumerate(("model", "naive")):
            style = {"marker": ".", "label": name, "clip_on": False, **canvas.style(place)}
            middle.plot(horizon, 100 * records[2 * place], **style)
            bottom.plot(horizon, canvas.drawable(records[2 * place + 1]), **style)
        middle.axhline(100 * level, color="grey", lw=0.8, ls=":")
        middle.set(xlabel="horizon", ylabel="coverage, %", ylim=(0, 102))
        bottom.set(xlabel="horizon", ylabel="weighted interval score", ylim=(0, None))
    return canvas.finish(figure, path)


def profiles(profiles: Sequence[Profile], level: float, path: StrPath | None) -> Figure:
    figure, columns = canvas.panels(len(profiles))
    for profile, (axes,) in zip(profiles, columns, strict=True):
        (points, is_log), cut = profile.curve(level), profile.critical(level) ** 2
        values, rises = np.transpose([(point.value, point.root**2) for point in points])
        axes.plot(values, rises, label="profile", **canvas.style(0))
        axes.plot(profile.value, 0, label="estimate", **DOTS)
        if math.isfinite(cut):
            ends = np.clip([end.value for end in profile.ends(level)], values[0], values[-1])
            axes.axhline(cut, color="grey", lw=0.8, ls="--")
            axes.axvspan(
                *ends, color="black", alpha=0.06, lw=0, label=f"{100 * level:g} % interval"
            )
            axes.set_ylim(-0.06 * cut, 1.8 * cut)  # a flat profile stays clear of the axis
        axes.set(xlabel=label(profile.name), ylabel=r"rise of $-2 \log L$")
        if is_log:
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=4)
            axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
    return canvas.finish(figure, path)


def past(study: Study, lead: float, column: int, count: int) -> Targets:
    """A level is drawn as a smooth curve, and a change at the rows whose periods it covers."""
    series = study.observations.series[column]
    if study.observed[column].sign:
        return study.targets(column, series.t, series.before)
    t = np.linspace(study.observations.clock.start - lead, series.t[-1], count)
    return study.targets(column, t, t)


def axis(study: Study, lead: float, t: Array) -> Any:
    clock = study.observations.clock
    if clock.is_dated:
        return np.array(list(map(clock.moment, t.tolist())), dtype="datetime64[s]")
    return t + lead


def mark_time(study: Study, *panels: Axes) -> None:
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


def label(text: str) -> str:
    change, bracket, rest = text.partition("(")
    if bracket and change in ("increase", "decrease"):
        return f"{change} of {label(rest[:-1].strip())}"
    return canvas.symbol(text) if text.removesuffix("(0)").isidentifier() else text
