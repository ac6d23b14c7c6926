"""What a fit found."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._base.errors import InputError, unknown, warn
from .._compiled import Compiled
from .._files.reading import StrPath
from .._files.writing import write_text
from .._output.report import ResultTable, Row, Section
from .._output.text import as_text
from .._runtime.arguments import as_number
from .._runtime.library import Array
from . import plots
from .forecast import Forecast, make_forecast
from .likelihood import LogLikelihood
from .profiles import Estimate, Profile, derived_profile
from .study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {"profile": Profile.interval, "wald": Profile.wald}


class HasText(Protocol):
    @property
    def text(self) -> str: ...


M = TypeVar("M", bound=HasText)


class Derived(NamedTuple):
    estimate: float
    stderr: float
    interval: tuple[float, float]


class Fit(Generic[M]):
    """Estimates and their standard errors. Intervals and forecasts are worked out on demand."""

    def __init__(
        self,
        study: Study,
        estimate: Estimate,
        converged: bool,
        notes: tuple[str, ...],
        compiled: Compiled,
        make_model: Callable[[Compiled], M],
    ) -> None:
        self._study, self._estimate = study, estimate
        self._compiled, self._make_model = compiled, make_model
        problem, optimum, uncertainty = estimate.problem, estimate.optimum, estimate.uncertainty
        names, noise, observations = problem.names, optimum.noise, study.observations
        lead, misfit = problem.lead(optimum.x), noise.data - optimum.mean
        self._clock = observations.clock.earlier(lead, observations.scale)

        self.params: dict[str, float] = dict(zip(names, optimum.x.tolist(), strict=False))
        #: NaN for a parameter on a bound; infinite for one that the data do not determine.
        self.stderr: dict[str, float] = dict(zip(names, uncertainty.stderr.tolist(), strict=False))
        #: In the order of `params`; NaN with a parameter that has no finite standard error.
        self.covariance: Array = uncertainty.covariance[: len(names), : len(names)]
        self.on_bound: tuple[str, ...] = tuple(
            np.compress(uncertainty.on_bound, estimate.space.names).tolist()
        )
        self.converged = converged
        #: All that needs a second look, in words. Each is also a warning.
        self.notes = notes

        losses = {one.label: noise.part_of(c).loss for c, one in enumerate(study.observed)}
        #: If the columns' losses differ, each with commas between.
        self.loss: str = ",".join(dict.fromkeys(loss.name for loss in losses.values()))
        #: By observed name: the `loss`, and its likeliest `sd`, `sd of log` or `dispersion`.
        self.noise: dict[str, dict[str, Any]] = {
            label: {"loss": loss.name}
            | ({str(loss.spread_name): loss.spread} if loss.is_estimated else {})
            for label, loss in losses.items()
        }
        #: The negative binomial's k, of the first such column: the variance is mean + mean^2/k.
        self.dispersion: float | None = next(
            (law["dispersion"] for law in self.noise.values() if "dispersion" in law), None
        )
        self.sse = float(misfit @ misfit)
        self.log_likelihood: float = optimum.log_likelihood
        self.aic: float = 2 * (len(optimum.x) + len(noise.estimated)) - 2 * self.log_likelihood

        #: The date or number at which the model starts, if the data's times were shifted.
        self.origin: str | None = self._clock.origin_text
        #: If the origin was fitted: the time from it to the first row used.
        self.lead: float | None = lead if problem.has_lead else None
        #: The model's time at each chosen row, in the data's order.
        self.t: Array = observations.t + lead
        #: Data minus model, by observed name, for each of those rows; NaN where it is not used.
        self.residuals: dict[str, Array] = {label: np.full(len(self.t), np.nan) for label in losses}
        for label, series, values in zip(
            losses, observations.series, study.by_column(misfit), strict=True
        ):
            self.residuals[label][np.searchsorted(observations.rows, series.rows)] = values

    def __repr__(self) -> str:
        return f"<Fit of {', '.join(f'{name} = {x:.7g}' for name, x in self.params.items())}>"

    @cached_property
    def model(self) -> M:
        """The model with the estimates as its defaults, and the fit's origin as its own."""
        from .._language.origin import with_origin

        params, clock = {**self._estimate.problem.fixed, **self.params}, self._clock
        text, own = self._compiled.program.system.text_with(params), self._compiled.clock
        if clock.origin is not None and own.is_dated and not (clock.is_dated or own.is_implied):
            warn(f"the model keeps its `{own.line}`. To fit it again, give --origin {self.origin}.")
        elif clock.origin is not None:
            text = with_origin(text, clock)
        return self._make_model(Compiled(text, self._compiled.label, inputs=self._compiled.inputs))

    @cached_property
    def likelihood(self) -> LogLikelihood:
        """The log-likelihood as a vectorised function that pickles, for samplers."""
        return LogLikelihood(self._study, self._estimate)

    def save(self, path: StrPath) -> None:
        """Write the fitted model as a `.ham` file."""
        write_text(path, self.model.text)
        files = dict.fromkeys(key.partition("\n")[0] for key in json.loads(self._compiled.inputs))
        if absent := [file for file in files if not (Path(path).parent / file).exists()]:
            warn(f"{path} reads {', '.join(absent)} from its own folder. Put a copy there.")

    def intervals(
        self, level: float = 0.95, method: str = "profile"
    ) -> dict[str, tuple[float, float]]:
        """Within the bounds: by the profile likelihood, or by the standard errors for "wald"."""
        return {name: _interval(self._profiles[name], level, method) for name in self.params}

    def derived(self, level: float = 0.95, method: str = "profile") -> dict[str, Derived]:
        """The `estimate`, `stderr` and `interval` of each value in `show`, and of a fitted lead."""
        return {
            name: Derived(*profile.reported, _interval(profile, level, method))
            for name, profile in self._profiles.items()
            if name not in self.params
        }

    def forecast(self, days: float, level: float = 0.95) -> Forecast:
        """What is observed or shown, so long past the last row. Without dates, in units of t."""
        if as_number(days, "the forecast's length") <= 0:
            raise InputError(f"the forecast's length must be above 0, not {days:g}.")
        return make_forecast(self._study, self._estimate, float(days), _checked(level))

    def plot(self, path: StrPath | None = None) -> Figure:
        """The data against the fitted curve, with the residuals below."""
        return plots.fit(self._study, self._estimate, path)

    def plot_profiles(self, path: StrPath | None = None, level: float = 0.95) -> Figure:
        """The profile of each parameter and derived value, with its interval."""
        drawn = [
            p for p in self._profiles.values() if not p.is_constant and math.isfinite(p.reported[0])
        ]
        return plots.profiles(drawn, _checked(level), path)

    def summary(self, level: float = 0.95, method: str = "profile") -> str:
        """The table that `print` shows."""
        return as_text(*sections_of(self, level, method))

    def __str__(self) -> str:
        return self.summary()

    @cached_property
    def _profiles(self) -> dict[str, Profile]:
        estimate = self._estimate
        found: dict[str, Profile] = {profile.name: profile for profile in estimate.parameters}
        for name in (name for name in self._study.shown if name not in found):
            found[name] = derived_profile(estimate, name, self._study.shown[name])
        return found


def sections_of(fit: Fit[Any], level: float, method: str) -> list[Section]:
    header = [
        "parameter",
        f"{'estimate':>14}",
        "std. error",
        f"{100 * _checked(level):g} % interval",
    ]
    rows: list[Row] = []
    for name, profile in fit._profiles.items():
        value, stderr = profile.reported
        error = "on bound" if math.isnan(stderr) else f"{stderr:.3g}".replace("inf", "unknown")
        rows.append([name, value, error, _written(*_interval(profile, level, method))])
    facts = [("observations", str(len(fit._estimate.optimum.mean))), ("loss", fit.loss)]
    for label, law in fit.noise.items():
        subject = f" for {label}" * (len(fit.noise) > 1)
        facts += [(name, f"{law[name]:.6g}{subject}") for name in law.keys() - {"loss"}]
    facts += [("sum of squares", f"{fit.sse:.7g}"), ("AIC", f"{fit.aic:.6g}")]
    facts += [
        (f"t = {fit._clock.start:g} is", fit.origin or ""),
        ("t is in", fit._clock.unit or ""),
    ]
    facts.append(("converged", "yes" if fit.converged else "NO"))
    known = [(f"{name:14}", fact) for name, fact in facts if fact]
    return [[ResultTable(header, rows, 7, (0, 3))], [ResultTable((), known, left=(0, 1))]]


def _written(low: float, high: float) -> str:
    """With about three digits of the width, which is what a profile gives."""
    if low == high:
        return f"{low:.7g} to {high:.7g}"
    narrowness = max(abs(low), abs(high)) / (high - low) if high - low < math.inf else 1
    digits = min(3 + max(round(math.log10(narrowness)), 0), 12)
    return " to ".join(f"{float(f'{end:.{digits}g}'):.12g}" for end in (low, high))


def _checked(level: float) -> float:
    if not 0 < as_number(level, "the level") < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.95, not {level}.")
    return float(level)


def _interval(profile: Profile, level: float, method: str) -> tuple[float, float]:
    if method not in _METHODS:
        raise unknown("kind of interval", method, _METHODS)
    return _METHODS[method](profile, _checked(level))
