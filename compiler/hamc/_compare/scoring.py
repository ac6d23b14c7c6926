"""Scores one model against data, at its own values or at fitted ones, and draws several."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.errors import ComputationError, InputError, warn
from .._files.reading import StrPath
from .._fit import plots
from .._fit.fit import checked_solve, fit_of
from .._fit.problem import Targets
from .._fit.result import Fit
from .._fit.scores import Scores
from .._fit.study import Inquiry, read_keywords, set_up
from .._model import Model, compiled_of
from .._output import canvas
from .._quantities.spelling import looks_back
from .._runtime.library import Array
from .entries import Contender, heading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TAKEN = {"model", "scenario", "output", "aic", *Scores._fields}


class Scored(NamedTuple):
    inquiry: Inquiry  # with all the rows, held out or not
    x: Array
    fit: Fit[Model] | None

    def rows(self) -> list[dict[str, Any]]:
        """One for each observed column."""
        study, problem = self.inquiry.study, self.inquiry.problem
        split = study.observations.test_from
        means = study.observations.by_column(problem.mean(self.x))
        values, rows = self._values(), []
        for one, series, mean in zip(study.observed, study.observations.series, means, strict=True):
            for t in series.t[np.isnan(mean)] + problem.lead(self.x):
                raise ComputationError(f"{one.label} has no value at t = {t:g}. Use fewer rows.")
            is_past = series.t < split
            row = {
                "output": one.label,
                **Scores.of(series.values[is_past], mean[is_past])._asdict(),
            }
            if self.fit:
                row["aic"] = self.fit.aic
            if split < math.inf:
                later = Scores.of(series.values[~is_past], mean[~is_past])
                row |= {f"test_{name}": score for name, score in later._asdict().items()}
            rows.append(row | {heading(name, _TAKEN): value for name, value in values.items()})
        return rows

    def _values(self) -> dict[str, float]:
        """The estimates, and what is shown: at the start, or a peak or an integral to the end."""
        study, problem, space, *_ = self.inquiry
        values = dict(zip(space.names, self.x.tolist(), strict=True))
        for name, source in study.shown.items():
            is_total = looks_back(name, problem.solver.signature)
            target = Targets.of(source, problem.targets.t.max() if is_total else -math.inf)
            values[name] = float(problem.of(target).mean(self.x)[0])
            if not (self.fit or is_total) and problem.varies(source, self.x):
                warn(f"{name} changes with time, so the value shown is that at the start.")
        return values


def score(entry: Contender, data: Any, fitted: list[str], options: dict[str, Any]) -> Scored:
    reading, question = read_keywords(options | {"fit": fitted, "params": entry.params})
    compiled = compiled_of(entry.model)
    inquiry = set_up(compiled, data, reading, question)
    observations, x, fit = inquiry.study.observations, inquiry.space.start, None
    is_past = inquiry.problem.targets.t < observations.test_from
    if is_past.all() and observations.test_from < math.inf:
        raise InputError("no row lies at or after --test-from. Give an earlier time.")
    if len(x):
        if is_past.sum() < len(x) or any(
            s.t[0] >= observations.test_from for s in observations.series
        ):
            raise InputError("too few rows lie before --test-from for this fit. Give a later time.")
        fit = fit_of(inquiry.until(inquiry.problem.targets.t[is_past].max()), compiled, Model)
        x = fit.likelihood.estimate[: len(x)]
    if not (fit and is_past.all()):  # a fit has checked its own rows
        checked_solve(inquiry.problem, x)
    return Scored(inquiry, x, fit)


def draw(scored: Mapping[str, Scored], path: StrPath | None) -> Figure:
    """A panel for each column, with its data and every curve. The first entry gives the axis."""
    first = next(iter(scored.values()))
    study, split = first.inquiry.study, first.inquiry.study.observations.test_from
    lead = first.inquiry.problem.lead(first.x) * (len(scored) == 1)
    figure, columns = canvas.panels(len(study.observed))
    for column, (axes,) in enumerate(columns):
        series = study.observations.series[column]
        for index, (legend, (inquiry, x, _)) in enumerate(scored.items()):
            own, problem = inquiry.study, inquiry.problem
            targets = plots.past(own, problem.lead(x), column, 801)
            shift = series.t[-1] - own.observations.series[column].t[-1]
            t = plots.axis(
                *(own, 0, targets.t)
                if own.observations.has_dates
                else (study, lead, targets.t + shift)
            )
            curve = canvas.drawable(problem.of(targets).mean(x))
            axes.plot(t, curve, label=legend or "model", **canvas.style(index))
        t, is_past = plots.axis(study, lead, series.t), series.t < split
        axes.plot(t[is_past], series.values[is_past], label="data", **plots.DOTS)
        if not is_past.all():
            axes.plot(
                t[~is_past], series.values[~is_past], label="held out", mfc="white", **plots.DOTS
            )
        axes.set(ylabel=plots.label(study.observed[column].label))
        plots.mark_time(study, axes)
    return canvas.finish(figure, path)
