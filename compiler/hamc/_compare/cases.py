"""The runs of one model that scenarios and varied parameters ask for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from .._base import limits
from .._base.errors import InputError, unknown, warn_repeated, warn_unused
from .._base.names import canonical, latex_name, split_names
from .._model import Model, solver_of
from .._runtime.library import Array


class Case(NamedTuple):
    """One combination of the values of --scenario and --vary, or the only run."""

    label: str
    varied: list[tuple[str, float | str]]  # the first columns of its rows
    params: dict[str, Any]


def cases_of(
    model: Model, asked: Sequence[str] | None, given: Mapping[str, Any], vary: Mapping[str, Array]
) -> list[Case]:
    """Several scenarios, or `all`, get a column of their own."""
    scenarios, origin = scenarios_of(model, asked, given), "the value of" if asked else "--set"
    if len(scenarios) == 1 and asked != ["all"]:
        return _varied(vary, origin, *scenarios.values())
    return [
        Case(f"{name}, {label}".removesuffix(", "), [("scenario", name), *varied], params)
        for name, values in scenarios.items()
        for label, varied, params in _varied(vary, origin, values)
    ]


def scenarios_of(
    model: Model, names: Sequence[str] | None, given: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The parameters of each scenario that is asked for, or of `baseline`. --set overrides them."""
    known = model.scenarios
    chosen: dict[str, dict[str, float]] = {}
    for asked in map(canonical, names or ["baseline"]):
        if asked not in (*known, "all"):
            raise unknown("scenario", asked, known)
        chosen |= known if asked == "all" else {asked: known[asked]}
    for name in solver_of(model).signature.elements(given):
        for scenario, values in chosen.items():
            if values.pop(name, None) is not None:
                warn_unused(f"{name} of the scenario {scenario}", f"with --set {name}")
    return {scenario: {**values, **given} for scenario, values in chosen.items()}


def _varied(given: Mapping[str, Array], origin: str, params: dict[str, Any]) -> list[Case]:
    """Every combination of the --vary options, the last one fastest."""
    fixed = {canonical(name): value for name, value in params.items()}
    owners: dict[str, str] = {}  # for each name, the NAMES of the --vary that gives its values
    for text in given:
        for name in split_names(text):
            if fixed.pop(name, None) is not None:
                warn_unused(f"{origin} {name}", f"with --vary {name}")
            if owners.get(name, text) != text:
                warn_repeated(f"--vary {name}")
            owners[name] = text
    axes = {text: values.tolist() for text, values in given.items() if text in owners.values()}
    if math.prod(map(len, axes.values())) > limits.VARIED_RUNS:
        raise InputError(f"--vary passes the limit of {limits.VARIED_RUNS:,} runs. Use `sweep`.")
    symbols = [" = ".join(latex_name(n) for n in owners if owners[n] == axis) for axis in axes]
    cases = []
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        varied = {name: chosen[text] for name, text in owners.items()}
        label = ", ".join(f"${s} = {x:g}$" for s, x in zip(symbols, values, strict=True))
        cases.append(Case(label, list(varied.items()), fixed | varied))
    return cases
