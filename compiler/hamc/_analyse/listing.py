"""Lists the equilibria, each with its formulas and its stability."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from .balance import counters, with_counters
from .budget import attempt
from .details import in_terms_of_r0, indices_at
from .elimination import formulas
from .field import Field
from .findings import Equilibrium
from .result import Analysis
from .stability import judge
from .survey import Rest, Survey

_MOST_FORMULAS = 6  # equilibria
_MOST_TANGLED = 24  # states; beyond, the algebra only spends its budget


def with_equilibria(found: Analysis, survey: Survey, full: bool) -> Analysis:
    balance = survey.balance
    field = balance.field
    if not len(balance.free):
        found.notes.append("No equilibria are sought, since no rate depends on a state.")
        return found
    # Many groups that mix so freely that R0 has no formula have none for the endemic state either.
    is_tangled = (
        len(balance.free) > _MOST_TANGLED and found.R0 is not None and found.R0_formula is None
    )
    has_family = (
        is_tangled and survey.reproduction and not balance.is_regular(survey.reproduction.point)
    )
    rests, is_complete = survey.equilibria(field, wants_proof=bool(has_family or not is_tangled))
    is_short = [not is_tangled or survey.is_disease_free(rest.point) for rest in rests]
    listed = [
        _equilibrium(survey, rest, found, short and len(rests) <= _MOST_FORMULAS)
        for rest, short in zip(rests, is_short, strict=True)
    ]
    if full:
        slopes = (field.slopes(field.rates, rest.point[np.newaxis])[0] for rest in rests)
        listed = [
            replace(one, jacobian=jacobian, indices=indices_at(rest))
            for one, jacobian, rest in zip(listed, slopes, rests, strict=True)
        ]
    if counting := [name for i, name in enumerate(field.states) if i not in balance.free]:
        found.notes.append(
            f"Counters are left out of the stability: {', '.join(counting)}. No other state "
            "depends on them, so they may rest at any value, or grow."
        )
    for law in balance.laws if any(rest.is_isolated for rest in rests) else ():
        terms = [(w, field.states[i]) for w, i in zip(law, balance.free, strict=True) if w]
        total = " + ".join(name if w == 1 else f"{w:.6g}*{name}" for w, name in terms)
        total = total.replace("+ -", "- ").replace("-1*", "-").replace(" 1*", " ")
        found.notes.append(
            f"The rate of {total} is 0, so it is held at its initial value, "
            f"{law @ field.initial[0, balance.free]:.10g}. Other values have other equilibria."
        )
    if any(rest.is_isolated and not one.isolated for rest, one in zip(rests, listed, strict=True)):
        found.notes.append(
            "Unequal operators or delays let such a total drift, so a solution may approach "
            "an equilibrium with another total than the one listed."
        )
    found.notes.extend(_broken_invariants(field, rests))
    signed = tuple(compress(field.states, balance.signed & ~counters(field)))
    return replace(found, signed=signed, equilibria=listed, sought=True, complete=is_complete)


def _broken_invariants(field: Field, rests: list[Rest]) -> Iterator[str]:
    for line, terms in zip(field.program.system.invariants, field.program.invariants, strict=True):
        for number, rest in enumerate(rests, 1):
            values = field.values(terms, rest.point[np.newaxis])
            is_judged = not counters(field).any() and rest.is_isolated
            if is_judged and abs(values.sum()) > 1e-8 * np.abs(values).sum():
                yield f"Equilibrium {number} breaks the invariant {line.text}."


def _equilibrium(survey: Survey, rest: Rest, found: Analysis, wants_formulas: bool) -> Equilibrium:
    field, point = survey.balance.field, with_counters(rest.balance, rest.point)
    verdict = judge(survey.balance, point)
    written = None
    if wants_formulas and (rest.is_isolated or rest.balance.free is not survey.balance.free):
        written = attempt(partial(formulas, rest.balance, point))
    u = point[np.newaxis]
    is_moving = np.abs(field.values(field.rates, u)) > 1e-9 * field.values(field.rates, u, True)
    state = dict(zip(field.states, np.where(is_moving[0], np.nan, point).tolist(), strict=True))
    counted = {name for i, name in enumerate(field.states) if i not in survey.balance.free}
    written = {name: formula for name, formula in (written or {}).items() if name not in counted}
    is_endemic, brief = any(state[name] for name in found.infected), None
    if is_endemic and found.R0_formula is not None:
        brief = attempt(partial(in_terms_of_r0, field, written, found.R0_formula))
    return Equilibrium(
        state,
        written,
        bool(found.infected) and not is_endemic,
        rest.is_isolated and verdict.keeps_totals,
        verdict.stable,
        verdict.reason,
        verdict.eigenvalues,
        verdict.critical_order,
        verdict.operator,
        brief or {},
    )
