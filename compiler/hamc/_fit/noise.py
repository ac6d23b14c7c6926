"""The law of all the data: which loss, weights and variance each column has."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import InputError, unknown, warn, warn_unused
from .._data.headers import matches
from .._data.measurements import Measurements
from .._data.observations import Observations
from .._runtime.arguments import as_number
from .._runtime.library import Array
from .losses import LOSSES, Loss
from .quantities import Observed

SHARED, SEPARATE = "shared", "separate"
_SPARE_ROWS = 3  # beyond one for each parameter, that a column needs for a spread of its own


class Part(NamedTuple):
    """Data that have one loss and one spread."""

    loss: Loss
    places: NDArray[np.intp]  # in the flat data
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Noise:
    """Data and means are flat: each observed column's values, one column after another."""

    parts: tuple[Part, ...]

    @cached_property
    def data(self) -> Array:
        return self._each(lambda loss, _: loss.data)

    @cached_property
    def estimated(self) -> list[Part]:
        return [part for part in self.parts if part.loss.is_estimated]

    @property
    def spreads_move_fit(self) -> bool:
        is_one_scale = len(self.parts) == 1 and self.parts[0].loss.is_a_scale
        return bool(self.estimated) and not is_one_scale

    def part_of(self, column: int) -> Part:
        return next(part for part in self.parts if column in part.columns)

    def residuals(self, mean: Array) -> Array:
        return self._each(lambda loss, places: loss.residuals(mean[places]))

    def slopes(self, mean: Array) -> Array:
        return self._each(lambda loss, places: loss.slopes(mean[places]))

    def variance(self, mean: Array) -> Array:
        return self._each(lambda loss, places: loss.variance(mean[places]))

    def deviance(self, mean: Array) -> float:
        """-2 log L at these spreads, less a constant. Infinite where the solver failed."""
        with np.errstate(all="ignore"):
            residuals = self.residuals(mean)
            total = float(residuals @ residuals)
        return math.inf if math.isnan(total) else total

    def log_likelihood(self, mean: Array) -> float:
        return sum(
            float(p.loss.log_density(mean[p.places], p.loss.spread).sum()) for p in self.parts
        )

    def is_exact(self, mean: Array) -> bool:
        return all(part.loss.is_exact(mean[part.places]) for part in self.parts)

    def has_vanished(self, mean: Array) -> bool:
        """Whether the spreads were estimated from nothing but rounding."""
        is_scaled = all(loss.is_estimated and loss.is_a_scale for loss, _, _ in self.parts)
        return is_scaled and self.is_exact(mean)

    def tuned(self, mean: Array, leverage: Array | None = None) -> Noise:
        shares = np.zeros_like(mean) if leverage is None else leverage
        return Noise(
            tuple(
                part._replace(loss=part.loss.tuned(mean[part.places], shares[part.places]))
                if part.loss.is_estimated
                else part
                for part in self.parts
            )
        )

    def redrawn(self, generator: np.random.Generator, mean: Array, spare: Array) -> Noise:
        """With new data about this mean. An estimated spread is itself drawn, by the degrees of
        freedom that its data have to `spare`."""
        parts = []
        for part in self.parts:
            loss, places, _ = part
            freedom = max(spare[places].sum(), 0.5)
            doubt = np.sqrt(freedom / generator.chisquare(freedom, 1)) ** loss.is_estimated
            parts.append(
                part._replace(loss=replace(loss, data=loss.draw(generator, mean[places], doubt)))
            )
        return Noise(tuple(parts))

    def is_impossible(self, mean: Array) -> NDArray[np.bool_]:
        return self._each(lambda loss, places: loss.is_impossible(mean[places])) > 0

    def _each(self, find: Callable[[Loss, NDArray[np.intp]], NDArray[Any]]) -> Array:
        if len(self.parts) == 1:
            return find(*self.parts[0][:2])
        flat = np.empty(sum(len(part.places) for part in self.parts))
        for part in self.parts:
            flat[part.places] = find(part.loss, part.places)
        return flat


@dataclass(frozen=True)
class NoiseChoice:
    """The user's choices, by observed column. A weight or a variance may name another column."""

    losses: list[type[Loss]]
    weights: list[Any]
    variances: list[Any]
    words: tuple[str, ...] = (SHARED, SEPARATE)  # the variances that name no column

    @classmethod
    def read(
        cls, observed: Sequence[Observed], loss: Any, weights: Any, variance: Any
    ) -> NoiseChoice:
        names = ["squares" if name is None else name for name in _by_column(observed, loss)]
        for name in (name for name in names if str(name) not in LOSSES):
            raise unknown("loss", name, LOSSES)
        losses = [LOSSES[name] for name in names]
        return cls(losses, _by_column(observed, weights), _by_column(observed, variance))

    @property
    def extra_columns(self) -> list[str]:
        given = (*self.weights, *(one for one in self.variances if one not in self.words))
        return list(dict.fromkeys(one for one in given if isinstance(one, str)))

    def with_headings(self, header: Sequence[str]) -> NoiseChoice:
        """The data's own column `separate` wins over the word."""
        if SEPARATE not in self.variances or not matches(header, SEPARATE):
            return self
        warn(f"the variances are read from the column {SEPARATE!r}. Rename it to estimate them.")
        return replace(self, words=(SHARED,))

    def doubts(self, observed: Sequence[Observed]) -> Iterator[str]:
        """Of the columns that were told to have a spread of their own."""
        for column, one in enumerate(observed):
            if self.variances[column] != SEPARATE or SEPARATE not in self.words:
                continue
            if not self.losses[column].spread_name:
                yield f"the variance {SEPARATE} is not used for {one.label}: its loss has its own."
            elif self.losses[column].is_a_scale and not isinstance(
                self.weights[column], str | None
            ):
                yield f"the weight of {one.label} is not used with a variance that is {SEPARATE}."

    def pooled(self) -> NoiseChoice:
        return replace(self, variances=[SHARED if v is None else v for v in self.variances])

    def noise(self, observations: Observations, parameters: int) -> Noise:
        """Each column has its own spread, unless it is short or numbers say how columns weigh."""
        series = observations.series
        places = observations.by_column(np.arange(sum(len(one.t) for one in series)))
        is_known = [variance not in (None, *self.words) for variance in self.variances]
        kinds = list(zip(self.losses, is_known, strict=True))
        sharing = {
            kind
            for kind, one, weight in zip(kinds, series, self.weights, strict=True)
            if len(one.t) < parameters + _SPARE_ROWS
            or (kind[0].is_a_scale and not isinstance(weight, str | None))
        }
        groups: dict[Any, list[int]] = {}
        for column, kind in enumerate(kinds):
            variance = self.variances[column]
            is_shared = variance == SHARED or (kind in sharing and variance != SEPARATE)
            groups.setdefault(kind if is_shared else column, []).append(column)
        parts = []
        for columns in groups.values():
            law, is_fixed = kinds[columns[0]]
            data = np.concatenate([self._values(observations, c) for c in columns])
            weights = np.concatenate([self._weights(observations, c) for c in columns])
            loss = law(data, weights, law.first_spread, bool(law.spread_name) and not is_fixed)
            parts.append(Part(loss, np.concatenate([places[c] for c in columns]), tuple(columns)))
        return Noise(tuple(parts))

    def _values(self, observations: Observations, column: int) -> Array:
        series, table, law = observations.series[column], observations.table, self.losses[column]
        for row in series.rows[np.abs(series.values) >= 1e100]:
            raise table.error(row, series.column, "is too large to fit. Rescale the data.")
        for index in np.flatnonzero(law.refuses(series.values)):
            change = f"changes by {series.values[index]:g}, which " * series.is_differenced
            raise table.error(series.rows[index], series.column, change + law.refusal)
        return series.values

    def _weights(self, observations: Observations, column: int) -> Array:
        series = observations.series[column]
        variance = self.variances[column]
        law = self.losses[column]
        weights = _positive_numbers(observations, series, self.weights[column], "weight")
        if variance in (None, *self.words):
            return weights
        if not law.is_a_scale:
            raise InputError(
                f"the loss {law.name} has a variance of its own, so it takes no known variance. "
                "Leave out --variance, or use the loss squares or lognormal."
            )
        return weights / _positive_numbers(observations, series, variance, "variance")


def _by_column(observed: Sequence[Observed], given: Any) -> list[Any]:
    """One choice for all, or some by column or by what is observed. None is the key of the rest."""
    if not isinstance(given, Mapping):
        return [given] * len(observed)
    found, chosen = [given.get(None)] * len(observed), set[int]()
    labels, columns = [one.label for one in observed], [one.request.column for one in observed]
    for key in (key for key in given if key is not None):
        named = [index for index, label in enumerate(labels) if label == str(key).strip()]
        named = named or matches(columns, str(key))
        if not named:
            raise unknown("observed column", key, columns)
        for index in named:
            if index in chosen and found[index] != given[key]:
                warn(f"{labels[index]} is given {found[index]} and {given[key]}. The last is used.")
            found[index] = given[key]
        chosen.update(named)
    if given.get(None) is not None and len(chosen) == len(observed):
        warn_unused(str(given[None]), "where each observed column has a choice of its own")
    return found


def _positive_numbers(
    observations: Observations, series: Measurements, given: Any, what: str
) -> Array:
    if not isinstance(given, str):
        number = 1.0 if given is None else as_number(given, f"a {what}")
        if not 1e-100 < number < 1e100:
            raise InputError(f"a {what} must be above 0 and below 1e100, not {number:g}.")
        return np.full(len(series.t), number)
    values, table = observations.extras[given][series.rows], observations.table
    for row in series.rows[~((values > 1e-100) & (values < 1e100))]:
        raise table.error(
            row, table.find(given), f"is no {what} above 0. To leave the row out, empty its value."
        )
    return values
