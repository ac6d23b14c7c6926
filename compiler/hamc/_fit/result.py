"""What a fit found."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

import numpy as np

from .._errors import InputError
from .._files import StrPath
from .._report import canvas
from .._runtime.arguments import as_number
from .._runtime.library import Array
from .._writing import write_text
from .problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fittable(Protocol):
    """What a fit needs of the model that it hands back."""

    @property
    def text(self) -> str: ...

    def with_params(self, params: dict[str, float]) -> Self: ...


M = TypeVar("M", bound=Fittable)


@dataclass(frozen=True)
class Fit(Generic[M]):
    params: dict[str, float]
    #: NaN for a parameter on a bound; infinite for one that the data do not determine.
    stderr: dict[str, float]
    loss: str
    sse: float
    log_likelihood: float
    aic: float
    #: The negative binomial's k: the variance is mean + mean^2/k.
    dispersion: float | None
    converged: bool
    on_bound: tuple[str, ...]
    #: All that needs a second look, in words. Each is also a warning.
    notes: tuple[str, ...]
    #: The date or number that is t = 0, if the data's times were shifted.
    origin: str | None
    t: Array = field(repr=False)
    #: Data minus model, by observed name, for each row; NaN where a row is not used.
    residuals: dict[str, Array] = field(repr=False)
    _source: M = field(repr=False)
    _fixed: dict[str, float] = field(repr=False)
    _problem: Problem = field(repr=False)

    @cached_property
    def model(self) -> M:
        """The model with the estimates as its defaults."""
        return self._source.with_params(self._fixed | self.params)

    def save(self, path: StrPath) -> None:
        """Write the fitted model as a `.ham` file."""
        write_text(path, self.model.text)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals: by Student's t for least squares, and the normal for counts."""
        from scipy.special import ndtri, stdtrit

        if not 0 < as_number(level, "the level") < 1:
            raise InputError(f"the level must lie between 0 and 1, such as 0.95, not {level}.")
        spare, share = (
            len(self._problem.data) - len(self.params) + len(self.on_bound),
            (1 + level) / 2,
        )
        width = float(stdtrit(spare, share) if self.loss == "squares" else ndtri(share))
        half = {name: width * error for name, error in self.stderr.items()}
        return {name: (x - half[name], x + half[name]) for name, x in self.params.items()}

    def plot(self, path: StrPath | None = None) -> Figure:
        """The data against the fitted curve, with the residuals below."""
        problem, t = self._problem, self.t
        fine, order = np.linspace(0, t.max(), 801), np.argsort(t)
        solution = problem.solver.solve(fine, self._fixed | self.params)
        figure, columns = canvas.panels(len(problem.observed), 2)
        parts = zip(problem.observed, problem.observations.values, columns, strict=True)
        for one, data, (top, bottom) in parts:
            residuals = self.residuals[one.label]
            curve = (
                (t[order], (data - residuals)[order]) if one.sign else (fine, solution[one.name])
            )
            top.plot(*curve, label="fitted model", **canvas.style(0))
            top.plot(t, data, "o", color="black", ms=3.5, label="data", clip_on=False)
            change = one.label.partition("(")[0] + " of " if one.sign else ""
            top.set(ylabel=change + canvas.symbol(one.name))
            bottom.axhline(0, color="grey", lw=0.8)
            bottom.plot(t, residuals, "o", color="black", ms=3.5, clip_on=False)
            since = f" (0 is {self.origin})" if self.origin else ""
            bottom.set(xlabel=f"$t${since}", ylabel="data − model", xlim=top.get_xlim())
        return canvas.finish(figure, path)

    def __str__(self) -> str:
        width = max(9, *map(len, self.params))
        lines = [f"{'parameter':{width}}  {'estimate':>14}  {'std. error':>10}  95 % interval"]
        for name, (low, high) in self.intervals().items():
            error = f"{self.stderr[name]:10.3g}  {low:.6g} to {high:.6g}"
            if not math.isfinite(self.stderr[name]):
                error = "on its bound" if name in self.on_bound else "not determined"
            lines.append(f"{name:{width}}  {self.params[name]:14.7g}  {error}")
        facts: dict[str, Any] = {
            "observations": len(self._problem.data),
            "loss": self.loss,
            "dispersion": self.dispersion and f"{self.dispersion:.6g}",
            "sum of squares": f"{self.sse:.7g}",
            "AIC": f"{self.aic:.6g}",
            "t = 0 is": self.origin,
            "converged": "yes" if self.converged else "NO",
        }
        return "\n".join([*lines, "", *(f"{name:15} {v}" for name, v in facts.items() if v)])
