"""Sets a fit up from the user's arguments: the data, what is matched with it, and the problem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, collected_warnings, warn
from .._base.names import canonical, listed_names
from .._compiled import Compiled
from .._data.observations import Observations, read_observations
from .._data.reading import Reading
from .._quantities.showing import with_r0_formula
from .._runtime.arguments import as_count, as_number
from .._runtime.integrator import Accuracy
from .._runtime.library import Array
from .._runtime.parameters import Params, Signature
from .noise import Noise, NoiseChoice, Part
from .problem import FIT_RTOL, Problem, Targets
from .quantities import Observed, with_expressions
from .space import Bounds, Space, find_space


class Effort(NamedTuple):
    """How widely to search and to resample. `Model.fit` documents these."""

    starts: int | None = None
    seed: int = 0
    samples: int | None = None
    progress: bool = False


@dataclass(frozen=True)
class Question:
    """`Model.fit` documents these."""

    fitted: Sequence[str]
    observe: Mapping[str, str | None]
    show: Sequence[str]
    params: Params | None
    bounds: Bounds
    loss: Any
    weights: Any
    variance: Any
    accuracy: Accuracy
    effort: Effort

    @classmethod
    def checked(
        cls,
        fit: str | Sequence[str],
        observe: str | Sequence[str] | Mapping[str, str | None],
        *,
        show: str | Sequence[str] = (),
        params: Params | None = None,
        bounds: Bounds | None = None,
        loss: Any = None,
        weights: Any = None,
        variance: Any = None,
        starts: int | None = None,
        seed: int = 0,
        samples: int | None = None,
        progress: bool = True,
        rtol: float | None = None,
        atol: float = 0.0,
        max_step: float | None = None,
    ) -> Question:
        starts = starts if starts is None else as_count(starts, "starts", 1, 100_000)
        samples = samples if samples is None else as_count(samples, "samples", 20, 100_000)
        return cls(
            listed_names(fit),
            observe if isinstance(observe, Mapping) else dict.fromkeys(listed_names(observe)),
            list(map(str, listed_names(show))),
            params,
            bounds or {},
            loss,
            weights,
            variance,
            Accuracy.checked(FIT_RTOL if rtol is None else rtol, atol, max_step),
            Effort(starts, as_count(seed, "the seed", 0, 2**63), samples, progress),
        )


def read_keywords(keywords: Mapping[str, Any]) -> tuple[Reading, Question]:
    """Divides those of `Model.fit` into how to read the data, and what to ask of them."""
    form = {name: x for name, x in keywords.items() if name in Reading.__dataclass_fields__}
    question = Question.checked(**{name: x for name, x in keywords.items() if name not in form})
    return Reading(**form), question


@dataclass(frozen=True)
class Study:
    observed: list[Observed]
    shown: dict[str, int]  # by label, its row among the states and named values
    sources: dict[str, int]  # the same of each expression that is observed
    observations: Observations

    def targets(self, column: int, t: Array, before: Array) -> Targets:
        one = self.observed[column]
        return Targets.of(self.sources[one.expression], t, one.sign, before)

    def law_ahead(self, noise: Noise, column: int) -> Part:
        """Of a column's new data, which weigh as much as its last value."""
        loss, places, columns = noise.part_of(column)
        own = self.observations.by_column(np.arange(len(noise.data)))[column]
        last = np.flatnonzero(places == own[-1])
        return Part(replace(loss, weights=loss.weights[last]), places, columns)


class Inquiry(NamedTuple):
    """All that a search needs."""

    study: Study
    problem: Problem
    space: Space
    choice: NoiseChoice
    effort: Effort

    def until(self, last: float) -> Inquiry:
        """The same, as it stood when the data ended at this time of the rows."""
        observations, targets = self.study.observations, self.problem.targets
        series = [one.only(one.t <= last) for one in observations.series]
        is_past = observations.t <= last
        observations = replace(
            observations, series=series, rows=observations.rows[is_past], t=observations.t[is_past]
        )
        problem = self.problem.of(targets.only(targets.t <= last))
        return self._replace(study=replace(self.study, observations=observations), problem=problem)


def set_up(compiled: Compiled, data: Any, reading: Reading, question: Question) -> Inquiry:
    if (signature := compiled.signature).end is not None:
        raise InputError(
            "data are fitted and scored only with initial values, and this is a boundary-value "
            "problem. To find a parameter from a measured value, declare it `unknown`, and add "
            "that value as a condition."
        )
    names = tuple(dict.fromkeys(map(signature.name, question.fitted)))
    observed = [Observed.read(str(text), column) for text, column in question.observe.items()]
    choice = NoiseChoice.read(observed, question.loss, question.weights, question.variance)
    start, requests = signature.start, [one.request for one in observed]
    observations = read_observations(data, requests, reading, choice.extra_columns, compiled.clock)
    if (own_choice := choice.with_headings(observations.table.header)) is not choice:
        choice, extras = own_choice, own_choice.extra_columns
        observations = read_observations(data, requests, reading, extras, compiled.clock)

    placed, _ = compiled.on_calendar(observations.clock, False)
    spell = partial(with_r0_formula, signature, question.params, names, placed)
    shown = {canonical(label): canonical(spell(label)) for label in question.show}
    placed, lead_name = placed.on_calendar(observations.clock, reading.fits_origin)
    for label in (label for label, text in shown.items() if lead_name and text != label):
        warn(
            f"{label} takes the tables' values at the first row, not at the fitted origin. "
            "For those, save the model and analyse it."
        )
    solver, sources = with_expressions(
        placed, [*(one.expression for one in observed), *shown.values()]
    )
    study = Study(
        observed, {label: sources[text] for label, text in shown.items()}, sources, observations
    )
    targets = Targets.joined(
        study.targets(column, one.t, one.before) for column, one in enumerate(observations.series)
    )
    params, own = _with_lead(question.params, signature, reading, targets)
    if len(targets.t) < len(names) + len(own):
        raise InputError(
            f"{observations.table.label} has {len(targets.t)} usable values for "
            f"{len(names) + len(own)} parameters. Fit fewer, or give more data."
        )

    given = signature.numbers(params)
    with collected_warnings():  # those that hold at the estimates are given later
        solver.solve(start, given)  # refuses values that make no model
    problem = Problem(solver, question.accuracy, names, given, start, bool(own), targets, lead_name)
    space = find_space(solver, names, given, question.bounds, own)
    if own and not own.keys() & (question.params or {}).keys():
        space = _with_likeliest_lead(problem, space, choice.noise(observations, len(space.start)))
    return Inquiry(study, problem, space, choice, question.effort)


def _with_lead(
    params: Params | None, signature: Signature, reading: Reading, targets: Targets
) -> tuple[Params | None, dict[str, float]]:
    """The model's parameters, and the start of the lead if that is fitted."""
    if not reading.fits_origin:
        return params, {}
    name, rest = "lead", dict(params or {})
    while name in signature.params or name in signature.outputs:
        name += "_"
    lead = rest.pop(name, float(np.ptp(targets.t)) / 4 or 1.0)
    return rest, {name: as_number(lead, name, 0)}


def _with_likeliest_lead(problem: Problem, space: Space, noise: Noise) -> Space:
    """Started at the lead that suits the other starting values best."""
    sets = np.tile(space.start, (9, 1))
    sets[:, -1] = np.clip(
        space.start[-1] * np.geomspace(1 / 8, 4, 9), space.low[-1], space.high[-1]
    )
    costs = list(map(noise.deviance, problem.predict(sets)))
    return replace(space, start=sets[np.argmin(costs)]) if min(costs) < math.inf else space
