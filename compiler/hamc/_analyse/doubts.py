"""Notes on an R0 whose equations can be read in another way."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._ir.program import Program
from .._language.functions import Expr
from .algebra import gives
from .field import Field
from .groups import Guess
from .infection import Infection, infer_gains, other_readings, sources
from .matrices import Indices, Mask
from .reproduction import NoThreshold, Reproduction
from .survey import disease_free

_MOST_NAMED = 4  # contagions
_LITTLE = 1e-3  # a change that is enough for a missing term to show above rounding
_READINGS = (
    "No susceptible state loses some of what {} gain{}, such as growth or shedding. It is taken "
    "for new infections. If it goes into V, R0 is {:.10g}; either passes 1 at the same point. "
    "Choose with --new-infections.",
    "What {} gain{} by birth, growth or shedding goes into V. Taken for new infections, it makes "
    "R0 {:.10g}; either passes 1 at the same point. "
    "Choose with --new-infections.",
)


def named(field: Field, states: Indices) -> str:
    return ", ".join(field.states[i] for i in states)


def on_states(field: Field, guess: Guess, absent: list[Mask]) -> Iterator[str]:
    if guess.is_doubtful:
        yield (
            f"No state for the susceptible loses what goes to {named(field, guess.infected)}. "
            "If the model is no epidemic, R0 only says whether they can grow from 0."
        )
    if len(guess.predators):
        yield (
            "Taken for other species or immune cells, since no state loses what they gain: "
            f"{named(field, guess.predators)}. If they are infected, name them too with --infected."
        ) + _with_infected(field, np.union1d(guess.infected, guess.predators), absent)
    if len(guess.rivals):
        yield (
            "Taken for a strain, though the susceptible lose something other than it gains: "
            f"{named(field, guess.rivals)}. If it is a predator, name the others with --infected."
        ) + _with_infected(field, np.setdiff1d(guess.infected, guess.rivals), absent)
    elif 1 < len(guess.contagions) <= _MOST_NAMED:
        groups = "; ".join(named(field, group) for group in guess.contagions)
        yield (
            f"These each spread on their own, and all are taken for infected: {groups}. If one "
            "is no disease, as with awareness or an antivirus, name the others with --infected."
        )


def _with_infected(field: Field, infected: Indices, absent: list[Mask]) -> str:
    with suppress(NoThreshold):
        (
            other := disease_free(field, Infection(infected, infer_gains(field, infected)), absent)
        ).matrices()
        return f" R0 is then {other.number():.10g}."
    return ""


def on_other_states(reproduction: Reproduction) -> Iterator[str]:
    field = reproduction.balance.field
    for point in reproduction.others:
        value = replace(reproduction, point=point).number()
        if not np.isclose(value, reproduction.number(), rtol=1e-9, atol=0):
            state = ", ".join(f"{field.states[i]} = {point[i]:.7g}" for i in np.flatnonzero(point))
            yield (
                f"Another disease-free state is stable too: {state}. There R0 is {value:.10g}. "
                "The state that is nearest the initial values is taken."
            )


def on_terms(reproduction: Reproduction, field: Field) -> Iterator[str]:
    """`field` has the model's own rates."""
    readings = other_readings(field, reproduction.infection.infected)
    for (states, infection), words in zip(readings, _READINGS, strict=True):
        if states.any():
            with suppress(NoThreshold):
                (other := replace(reproduction, infection=infection)).matrices()
                value = other.number()
                if value and not np.isclose(value, reproduction.number(), rtol=1e-9, atol=0):
                    ending = "s" * int(states.sum() == 1)
                    yield words.format(named(field, np.flatnonzero(states)), ending, value)


def off_special_values(program: Program, params: Mapping[str, float]) -> dict[str, float]:
    """A nearby value for each parameter that a formula for R0 may have taken as fixed.

    A rate of 0 or a share of 1 may leave a state empty, and so keep its terms out of the formula.
    Initial values are put in as numbers where they add up to 1.
    """
    return {
        name: params[name] * (1 - _LITTLE) or _LITTLE
        for name, line in program.system.parameters.items()
        if params[name] in (0, 1) or line.kind == "initial"
    }


def on_special_values(reproduction: Reproduction, formula: Expr) -> Iterator[str]:
    field = reproduction.balance.field
    nearby = off_special_values(field.program, field.params)

    def matters(*names: str) -> bool:
        other = field.at({name: nearby[name] for name in names})
        value = reproduction.number(other)
        return bool(np.isfinite(value)) and not gives(other, formula, value)

    lines = field.program.system.parameters
    special = [name for name in nearby if lines[name].kind != "initial"]
    if special and matters(*special) and (names := list(filter(matters, special))):
        values = " and ".join(f"{name} = {field.params[name]:g}" for name in names)
        yield (
            f"The formulas for R0 and the disease-free state hold only while {values}. "
            "For the general formulas, choose another value with --set."
        )


def on_emptied(reproduction: Reproduction) -> Iterator[str]:
    """As when all are vaccinated in the end. R0 then says little of the outbreak at the start."""
    field, start = reproduction.balance.field, reproduction.balance.anchor[0]
    is_gone = (start > 0) & (reproduction.point == 0)
    is_gone &= sources(field, reproduction.infection).any(axis=0)
    if names := named(field, np.flatnonzero(is_gone)):
        yield (
            f"Even without the disease nobody stays in {names}, and R0 is for the state after "
            f"that. At the start it is {replace(reproduction, point=start).number():.10g}."
        )
