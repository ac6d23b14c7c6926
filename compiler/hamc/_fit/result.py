"""What a fit found."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._base.errors import InputError, unknown, warn
from .._compiled import Compiled
from .._files.reading import StrPath
from .._output.latex import as_latex, displayed
from .._output.records import plain
from .._output.report import ResultTable, Row, Section, line
from .._output.text import as_text
from .._runtime.arguments import as_count, as_number
from .._runtime.library import Array
from . import plots
from .backtest import Backtest, run_backtest
from .bands import find_band
from .bootstrap import Bootstrap
from .forecast import Forecast, make_forecast
from .likelihood import LogLikelihood
from .profiles import Estimate, Profile, derived_profile
from .scores import HEADINGS, Scores
from .study import Effort, Inquiry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = "profile", "wald", "bootstrap"
_REPORTED = (
    *("params", "stderr", "sse", "aic", "log_likelihood", "loss", "dispersion", "noise"),
    *("converged", "on_bound", "notes", "origin", "scores", "starts", "starts_at_best"),
)


class HasText(Protocol):
    @property
    def text(self) -> str: ...


M = TypeVar("M", bound=HasText)


class Derived(NamedTuple):
    estimate: float
    stderr: float
    interval: tuple[float, float]


class Fit(Generic[M]):
    """The estimates and their standard errors. Intervals and forecasts are computed on request.

    In every method, `level` is the confidence level, and `method` is as in `intervals`.
    """

    _inquiry: Inquiry | None = None  # which an old pickle lacks

    def __init__(
        self,
        inquiry: Inquiry,
        estimate: Estimate,
        notes: tuple[str, ...],
        compiled: Compiled,
        make_model: Callable[[Compiled], M],
    ) -> None:
        study = inquiry.study
        self._inquiry, self._study, self._estimate = inquiry, study, estimate
        self._compiled, self._make_model = compiled, make_model
        problem, optimum, uncertainty = estimate.problem, estimate.optimum, estimate.uncertainty
        names, noise, observations = problem.names, optimum.noise, study.observations
        lead, misfit = problem.lead(optimum.x), noise.data - optimum.mean
        self._clock = observations.clock.earlier(lead, observations.scale)

        #: The estimates, by name.
        self.params: dict[str, float] = dict(zip(names, optimum.x.tolist(), strict=False))
        #: The standard errors. One is NaN on a bound, and infinite if the data leave it open.
        self.stderr: dict[str, float] = dict(zip(names, uncertainty.stderr.tolist(), strict=False))
        #: The covariance matrix, in the order of `params`. It is NaN where `stderr` is not finite.
        self.covariance: Array = uncertainty.covariance[: len(names), : len(names)]
        #: The names of the estimates that lie on a bound.
        self.on_bound: tuple[str, ...] = tuple(
            np.compress(uncertainty.on_bound, estimate.space.names).tolist()
        )
        #: Whether the search converged.
        self.converged = estimate.converged
        #: All that needs a second look, in words. Each is also a warning.
        self.notes = notes

        losses = {one.label: noise.part_of(c).loss for c, one in enumerate(study.observed)}
        #: The name of the loss. If the columns' losses differ, the names are joined by commas.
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
        #: The sum of the squared residuals.
        self.sse = float(misfit @ misfit)
        #: The log-likelihood at the estimates.
        self.log_likelihood: float = optimum.log_likelihood
        #: Akaike's information criterion.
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
            losses, observations.series, study.observations.by_column(misfit), strict=True
        ):
            self.residuals[label][np.searchsorted(observations.rows, series.rows)] = values

    def __repr__(self) -> str:
        return f"<Fit of {', '.join(f'{name} = {x:.7g}' for name, x in self.params.items())}>"

    @property
    def starts(self) -> int:
        """The number of starting points that were tried."""
        return self._estimate.starts

    @property
    def starts_at_best(self) -> int:
        """The number of starting points that reached the best value."""
        return self._estimate.reached

    @cached_property
    def scores(self) -> dict[str, Scores]:
        """For each observed name, the scores `n`, `rmse`, `mae`, `mape` (in per cent) and `r2`."""
        study = self._study
        means = study.observations.by_column(self._estimate.optimum.mean)
        columns = zip(study.observed, study.observations.series, means, strict=True)
        return {one.label: Scores.of(series.values, mean) for one, series, mean in columns}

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
        return self._make_model(self._compiled.with_text(text))

    @cached_property
    def likelihood(self) -> LogLikelihood:
        """The log-likelihood as a function, which you can give to a sampler."""
        return LogLikelihood(self._study, self._estimate)

    def save(self, path: StrPath) -> None:
        """Writes the fitted model as a `.ham` file.

        >>> fit.save("fitted.ham")
        """
        self._compiled.save_text(path, self.model.text)

    def intervals(
        self, level: float = 0.95, method: str = "profile"
    ) -> dict[str, tuple[float, float]]:
        """Returns a confidence interval for each fitted parameter, within its bounds.

        `method` is "profile" for the profile likelihood, "wald" for intervals from the standard
        errors, or "bootstrap". If the search for an end fails, that end is NaN, with a warning.

        >>> fit.intervals(0.9)["beta"]
        (1.6253, 1.7146)
        """
        return self._intervals(list(self.params), level, method)

    def derived(self, level: float = 0.95, method: str = "profile") -> dict[str, Derived]:
        """Returns the estimate, standard error and interval of each value in the fit's `show`.

        If the origin was fitted, the result also has the `lead`.

        >>> model.fit("examples/school.csv", "beta", {"I": "in_bed"}, show="R0").derived()["R0"]
        Derived(estimate=3.411, stderr=0.068258, interval=(3.2762, 3.5513))
        """
        names = [name for name in self._profiles if name not in self.params]
        return {
            name: Derived(*self._profiles[name].reported, interval)
            for name, interval in self._intervals(names, level, method).items()
        }

    def forecast(self, days: float, level: float = 0.95, method: str = "profile") -> Forecast:
        """Forecasts all that is observed or shown, for `days` after the last row of the data.

        If the data have no dates, `days` is in units of t. `method` is "profile" or "bootstrap".

        >>> fit.forecast(2)["I"].estimate
        array([16.808, 11.294])
        """
        days, level = checked_length(days), _checked(level)
        if method not in ("profile", "bootstrap"):
            raise unknown("kind of band", method, ("profile", "bootstrap"))
        find = self._bootstrap.band if method == "bootstrap" else partial(find_band, self._estimate)
        return make_forecast(self._study, self._estimate, days, level, find)

    def backtest(self, origins: int, days: float | None = None, level: float = 0.95) -> Backtest:
        """Fits again at a number of earlier times, the `origins`, and tests a forecast from each.

        A forecast is scored against the data of the next `days`, or else of the next four rows.

        >>> fit.backtest(2).origins
        array([ 6., 10.])
        """
        if self._inquiry is None:
            raise InputError("this fit was saved by an earlier version. Fit the model again.")
        count = as_count(origins, "the backtest's origins", 1, 10_000)
        observations = self._study.observations
        if days is not None:
            days = checked_length(days) * (observations.clock.day if observations.has_dates else 1)
        return run_backtest(self._inquiry, self._estimate, count, days, _checked(level))

    def plot(self, path: StrPath | None = None) -> Figure:
        """Draws the data and the fitted curve, with the residuals below them.

        >>> figure = fit.plot("fit.png")
        """
        return plots.fit(self._study, self._estimate, path)

    def plot_profiles(self, path: StrPath | None = None, level: float = 0.95) -> Figure:
        """Draws the profile likelihood of each parameter and derived value, with its interval.

        >>> figure = fit.plot_profiles("profiles.png")
        """
        drawn = [
            p for p in self._profiles.values() if not p.is_constant and math.isfinite(p.reported[0])
        ]
        return plots.profiles(drawn, _checked(level), path)

    def summary(self, level: float = 0.95, method: str = "profile") -> str:
        """Returns the tables of estimates and scores that `print(fit)` shows.

        >>> print(fit.summary(method="wald"))
        parameter        estimate  std. error  95 % interval
        beta             1.6692      0.0257  1.613 to 1.725 ...
        """
        return as_text(*sections_of(self, level, method))

    def __str__(self) -> str:
        return self.summary()

    def latex(self, level: float = 0.95, method: str = "profile") -> str:
        """Returns the same tables as LaTeX.

        >>> source = fit.latex()
        """
        return as_latex(*sections_of(self, level, method, is_latex=True))

    def to_dict(self, level: float = 0.95, method: str = "profile") -> dict[str, Any]:
        """Returns the plain data that `--json` prints.

        >>> fit.to_dict()["params"]
        {'beta': 1.6692, 'gamma': 0.44345}
        """
        record = {name: getattr(self, name) for name in _REPORTED}
        record["intervals"] = self.intervals(level, method)
        record["derived"] = self.derived(level, method)
        record |= {name: getattr(self, name) for name in ("covariance", "t", "residuals")}
        return dict(plain(record if self.lead is None else record | {"lead": self.lead}))

    def _repr_latex_(self) -> str:
        return displayed(self.latex())

    def _intervals(
        self, names: list[str], level: float, method: str
    ) -> dict[str, tuple[float, float]]:
        if method not in METHODS:
            raise unknown("kind of interval", method, METHODS)
        find: Callable[[Profile, float], tuple[float, float]]
        level, find = _checked(level), Profile.wald if method == "wald" else Profile.interval
        if method == "bootstrap":
            find = self._bootstrap.interval
        found = {name: find(self._profiles[name], level) for name in names}
        for name in (name for name in names if name not in self.on_bound):
            for doubt in self._estimate.space.doubts(name, *found[name]):
                warn(doubt)
        return found

    @cached_property
    def _bootstrap(self) -> Bootstrap:
        return Bootstrap.drawn(self._estimate, self._inquiry.effort if self._inquiry else Effort())

    @cached_property
    def _profiles(self) -> dict[str, Profile]:
        estimate = self._estimate
        found: dict[str, Profile] = {profile.name: profile for profile in estimate.parameters}
        for name in (name for name in self._study.shown if name not in found):
            found[name] = derived_profile(estimate, name, self._study.shown[name])
        return found


def sections_of(fit: Fit[Any], level: float, method: str, is_latex: bool = False) -> list[Section]:
    """For LaTeX, each number has a cell of its own."""
    intervals = fit._intervals(list(fit._profiles), level, method)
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
        ends = _written(*intervals[name])
        cells = map(_as_cell, (error, *ends)) if is_latex else (error, " to ".join(ends))
        rows.append([name, value, *cells])
    facts = [("observations", str(len(fit._estimate.optimum.mean))), ("loss", fit.loss)]
    for label, law in fit.noise.items():
        subject = f" for {label}" * (len(fit.noise) > 1)
        facts += [(name, f"{law[name]:.6g}{subject}") for name in law.keys() - {"loss"}]
    facts += [("sum of squares", f"{fit.sse:.7g}"), ("AIC", f"{fit.aic:.6g}")]
    facts += [
        (f"t = {fit._clock.start:g} is", fit.origin or ""),
        ("t is in", fit._clock.unit or ""),
    ]
    facts.append(("starts", f"{fit.starts}, of which {fit.starts_at_best} reached the best value"))
    facts.append(("converged", "yes" if fit.converged else "NO"))
    scored: list[Row] = [[label, *scores] for label, scores in fit.scores.items()]
    if is_latex:
        header = ["parameter", "estimate", "error", "low", "high"]
    return [
        [ResultTable(header, rows, 7, (0,) if is_latex else (0, 3))],
        [line(f"{name}: " if is_latex else f"{name:16}", fact) for name, fact in facts if fact],
        [ResultTable(["output", *(HEADINGS[name] for name in Scores._fields)], scored, 6, (0,))],
    ]


def _written(low: float, high: float) -> list[str]:
    """With about three digits of the width, which is what a profile gives."""
    narrowness = max(abs(low), abs(high)) / (high - low) if 0 < high - low < math.inf else 1
    digits = 7 if low == high else min(3 + max(round(math.log10(narrowness)), 0), 12)
    return [f"{float(f'{end:.{digits}g}'):.12g}".replace("nan", "unknown") for end in (low, high)]


def _as_cell(text: str) -> float | str:
    return text if text in ("unknown", "on bound") else float(text)


def checked_length(days: float) -> float:
    if as_number(days, "the forecast's length") <= 0:
        raise InputError(f"the forecast's length must be above 0, not {days:g}.")
    return float(days)


def _checked(level: float) -> float:
    if not 0 < as_number(level, "the level") < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.95, not {level}.")
    return float(level)
