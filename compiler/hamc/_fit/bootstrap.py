"""The parametric bootstrap: refits to data that are drawn from the fitted model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.errors import warn
from .._base.progress import progress_bar
from .._runtime.library import Array
from .bands import Band, find_band, new_data
from .descent import Optimum, refit
from .noise import Part
from .problem import Targets
from .profiles import Estimate, Profile
from .study import Effort

SAMPLES = 1000  # so that an end is good to about 2 % of the interval's width
_UNFINISHED = 0.01  # a larger share of refits that did not converge could move an end


@dataclass(frozen=True)
class Bootstrap:
    estimate: Estimate
    sets: Array  # the estimates from each sample, as rows

    @classmethod
    def drawn(cls, estimate: Estimate, effort: Effort) -> Bootstrap:
        generator, count = np.random.default_rng(effort.seed), effort.samples or SAMPLES
        x, mean, uncertainty = estimate.optimum.x, estimate.optimum.mean, estimate.uncertainty
        refits, free = [], np.zeros(len(x), bool)
        with progress_bar(count, "samples", effort.progress) as bar:
            for _ in range(count):
                noise = uncertainty.noise.redrawn(generator, mean, uncertainty.spare)
                found = refit(estimate.problem, estimate.space, Optimum(x, mean, noise, free))
                refits.append((found.x, found.converged))
                bar.update()
        if (
            unfinished := sum(not has_converged for _, has_converged in refits)
        ) > _UNFINISHED * count:
            warn(
                f"{unfinished} of the bootstrap's {count} refits did not converge, so its "
                "intervals may be too narrow. Use --intervals profile."
            )
        return cls(estimate, np.array([found for found, _ in refits]))

    def interval(self, profile: Profile, level: float) -> tuple[float, float]:
        if not profile.is_constant and not self._moves(profile.name, profile.reported[1]):
            return profile.interval(level)
        low, high = _percentiles(profile.values(self.sets), level).tolist()
        return low, high

    def band(self, name: str, targets: Targets, part: Part | None, level: float) -> Band:
        estimate = self.estimate
        values, gradients = estimate.linearised(targets)
        if not self._moves(name, max(map(estimate.uncertainty.error, gradients))):
            return find_band(estimate, name, targets, part, level)
        curves = estimate.problem.of(targets).predict(self.sets)
        band = Band.of_curve(values, *_percentiles(curves, level))
        if not part:
            return band
        new = [_percentiles(new_data(estimate, part, c[~np.isnan(c)]), level) for c in curves.T]
        return Band(*band[:3], *np.transpose(new))

    @staticmethod
    def _moves(name: str, stderr: float) -> bool:
        """Refits stay where they start along a flat direction, and mostly so on a bound. Their
        spread would then claim what the data do not tell."""
        if not math.isfinite(stderr):
            warn(
                f"{name} has no standard error, so its interval comes from the profile likelihood "
                "and not from the bootstrap."
            )
        return math.isfinite(stderr)


def _percentiles(samples: Array, level: float) -> Array:
    shares = [(1 - level) / 2, (1 + level) / 2]
    return np.asarray(np.nanquantile(samples, shares, axis=0, method="closest_observation"))
