"""Takes a model through the analysis, and notes each part that does not apply to it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from .._base import limits
from .._base.errors import InputError, warn
from .._ir.nodes import Node, Stage
from .._ir.program import Program
from .._language.printing import to_text
from .._language.resolve import parse_expression
from .._language.tokens import Source
from .algebra import expressions
from .balance import counters, with_counters
from .budget import attempt
from .continuation import Tracer
from .doubts import named, on_emptied, on_states, on_terms
from .elimination import formulas
from .field import Field
from .findings import Equilibrium
from .groups import Guess, imported, infer_infected, siphons
from .infection import Infection, healthy_point, infer_gains
from .matrices import Indices, Mask
from .proportions import in_proportions
from .reproduction import NoThreshold, Reproduction
from .request import AnalysisRequest
from .result import Analysis
from .stability import judge
from .survey import Rest, Survey, disease_free

_MOST_FORMULAS = 6  # equilibria
_MOST_SYMBOLIC = 24  # infected states
_NO_EPIDEMIC = (
    "There is no R0: no states were recognised as infected. If some are, name them, "
    "and their new infections if need be."
)
_IMPORTED = (
    "Not taken for infected, since a steady inflow keeps them from 0: {}. If they are infected, "
    "there is no disease-free state: set the imported cases to 0."
)
_FROZEN = "R0 is for the rates at t = {:g}, so it may be no threshold."
_PROPORTIONS = (
    "Births and deaths do not balance, so R0 is that of the proportions, as derived at order 1: V "
    "has the population's rate of growth added. It says whether the infected share grows, not "
    "their number. The equilibria are still those of the numbers."
)


@np.errstate(all="ignore")  # trial points overflow, and what is kept is checked to be finite
def analyse(program: Program, request: AnalysisRequest) -> Analysis:
    field = _field(program, request)
    absent = siphons(field)
    found, reproduction = _threshold(field, absent, request)
    if cause := _why_never_at_rest(field):
        frozen = f" {_FROZEN.format(field.start)}" * (found.R0 is not None)
        found.notes.append(f"No equilibria are sought, since {cause}.{frozen}")
    else:
        found = _with_equilibria(found, Survey.of(field, absent, reproduction))
    return _with_branches(found, field, request, *request.along) if request.along else found


@np.errstate(all="ignore")
def r0_as_text(program: Program, request: AnalysisRequest) -> str:
    """For other commands, which warn of each doubt about it."""
    field = _field(program, request)
    found, _ = _threshold(field, siphons(field), request)
    if found.R0_formula is None:
        raise InputError("no formula was found for R0. Add a line `R0 = ...` to the model.")
    for note in found.notes + [_FROZEN.format(field.start)] * bool(_why_never_at_rest(field)):
        warn(f"R0 is that of `analyse`, which notes: {note}")
    return to_text(found.R0_formula)


def _field(program: Program, request: AnalysisRequest) -> Field:
    if len(program.system.states) > limits.ANALYSED_STATES:
        raise InputError(
            f"the model is past the limit of {limits.ANALYSED_STATES} states for an analysis. "
            "Merge some groups."
        )
    program.check(request.params)
    return Field(program, request.params)


def _threshold(
    field: Field, absent: list[Mask], request: AnalysisRequest
) -> tuple[Analysis, Reproduction | None]:
    """R0. A doubtful guess that gives none is dropped, as for a predator and its prey."""
    infection, guess = _infection(field, absent, request)
    inflow = named(field, imported(field, guess.infected)) if guess else ""
    why_none = f"There is no R0. {_IMPORTED.format(inflow)}" if inflow else _NO_EPIDEMIC
    no_epidemic = Analysis(field.states, notes=[why_none]), None
    if infection is None:
        return no_epidemic
    given = {"infected": request.infected, "new_infections": request.new_infections}
    inferred = tuple(name for name, value in given.items() if value is None)
    found, reproduction = _with_infection(Analysis(field.states), field, infection, inferred), None
    try:
        reproduction = disease_free(field, infection, absent)
        found = _with_r0(found, reproduction, field)
    except NoThreshold as why:
        if guess and guess.is_doubtful:
            return no_epidemic
        if found.new_infections and (shares := in_proportions(field, infection, absent)):
            found = _with_r0(found, shares, field)
            found.notes.append(_PROPORTIONS)
        else:
            found.notes.append(f"There is no R0: {why}. Check the infected and new infections.")
    found.notes.extend(on_states(field, guess) if guess else ())
    found.notes.extend([_IMPORTED.format(inflow)] if inflow else ())
    return found, reproduction


def _infection(
    field: Field, absent: list[Mask], request: AnalysisRequest
) -> tuple[Infection | None, Guess | None]:
    """And the guess behind it, if the user has stated nothing."""
    terms = request.new_infections
    if request.infected is not None:
        return _checked(field, np.array(request.infected, np.intp), terms), None
    guess = infer_infected(field, absent)
    if terms:
        groups = [np.flatnonzero(group) for group in absent if group[list(terms)].any()]
        infected = np.unique(np.concatenate([guess.infected, list(terms), *groups]))
        return _checked(field, infected, terms), None
    return _checked(field, guess.infected, None) if len(guess.infected) else None, guess


def _checked(field: Field, infected: Indices, terms: Mapping[int, str] | None) -> Infection:
    rates = field.values(field.rates, healthy_point(field, infected))[0]
    for state in infected[np.abs(rates[infected]) > 0]:
        names = named(field, infected)
        raise InputError(
            f"there is no disease-free state: {field.states[state]} changes even when {names} "
            f"{'are all' if len(infected) > 1 else 'is'} 0. Name all the infected states, "
            "and set any imported cases to 0."
        )
    if terms is None:
        return Infection(infected, infer_gains(field, infected))
    for state in set(terms) - set(infected.tolist()):
        raise InputError(f"{field.states[state]} has new infections, so name it as infected too.")
    return Infection(infected, [_gain(field, i, terms.get(i, "0")) for i in infected])


def _gain(field: Field, state: int, text: str) -> Node:
    source = Source(f"the new infections of {field.states[state]}", text)
    (gain,) = field.lower([parse_expression(field.program.system, source)])
    if any(
        used.stage == Stage.STATE and used not in field.unknowns for used in field.needs([gain])[0]
    ):
        raise InputError(f"{source.name} have a delayed state that is in no equation.")
    return gain


def _why_never_at_rest(field: Field) -> str | None:
    if field.program.events:
        return "the model has events"
    if any(node.stage == Stage.TIME for used in field.needs(field.rates) for node in used):
        return "the model depends on t"
    return None


def _with_infection(
    found: Analysis, field: Field, infection: Infection, inferred: tuple[str, ...]
) -> Analysis:
    names = tuple(field.states[i] for i in infection.infected)
    program = field.program
    given = {program.named[name]: sympy.Symbol(name) for name in program.system.outputs}
    given = {field.form.branched[n]: symbol for n, symbol in given.items() if n.args}
    gains = {}
    for name, gain in zip(names, infection.gains, strict=True):
        own = {node: symbol for node, symbol in given.items() if node is not gain}
        (gains[name],) = expressions(field, [gain], own, field.initial[0], keeps_delays=True)
    terms = {name: gain for name, gain in gains.items() if gain != 0}
    return replace(found, infected=names, new_infections=terms, inferred=inferred)


def _with_r0(found: Analysis, reproduction: Reproduction, own: Field) -> Analysis:
    field = reproduction.balance.field
    point = with_counters(reproduction.balance, reproduction.point)
    new, moves = reproduction.matrices()
    if not found.new_infections:
        raise NoThreshold("no term was recognised as new infections")
    state = attempt(partial(formulas, reproduction.balance, point)) or {}
    numbers = dict(zip(field.states, map(sympy.Float, point), strict=True))
    found = replace(
        found,
        R0=reproduction.number(),
        F=new,
        V=moves,
        disease_free_state={name: state.get(name, x) for name, x in numbers.items()},
    )
    found.notes.extend(on_emptied(reproduction))
    if "new_infections" in found.inferred:
        found.notes.extend(on_terms(reproduction, own))
    found = replace(found, indices=reproduction.indices() if found.R0 else {})
    write = partial(reproduction.symbolic_matrices, state)
    if len(new) <= _MOST_SYMBOLIC and (matrices := attempt(write)):
        formula = attempt(partial(reproduction.formula, *matrices))
        found = replace(found, F_formula=matrices[0], V_formula=matrices[1], R0_formula=formula)
    if found.R0_formula is not None:  # an initial value that the formula has put in is no parameter
        lines, used = field.program.system.parameters, map(str, found.R0_formula.free_symbols)
        for name in set(found.indices) - set(used):
            if lines[name].kind == "initial":
                del found.indices[name]
    else:
        found.notes.append("R0 is given as a number alone: no short formula was found.")
    return found


def _with_equilibria(found: Analysis, survey: Survey) -> Analysis:
    balance = survey.balance
    field = balance.field
    if not len(balance.free):
        found.notes.append("No equilibria are sought, since no rate depends on a state.")
        return found
    rests, is_complete = survey.equilibria(field, wants_proof=True)
    listed = [
        _equilibrium(survey, rest, found.infected, len(rests) <= _MOST_FORMULAS) for rest in rests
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
            "Unequal operators or delays let such a total drift, so a solution may come to "
            "another member of a family than the one listed."
        )
    found.notes.extend(_broken_invariants(field, rests))
    return replace(found, equilibria=listed, sought=True, complete=is_complete)


def _broken_invariants(field: Field, rests: list[Rest]) -> Iterator[str]:
    for line, terms in zip(field.program.system.invariants, field.program.invariants, strict=True):
        for number, rest in enumerate(rests, 1):
            values = field.values(terms, rest.point[np.newaxis])
            is_judged = not counters(field).any() and rest.is_isolated
            if is_judged and abs(values.sum()) > 1e-8 * np.abs(values).sum():
                yield f"Equilibrium {number} breaks the invariant {line.text}."


def _equilibrium(
    survey: Survey, rest: Rest, infected: Sequence[str], wants_formulas: bool
) -> Equilibrium:
    field, point = survey.balance.field, with_counters(rest.balance, rest.point)
    verdict = judge(survey.balance, point)
    written = None
    if wants_formulas and (rest.is_isolated or rest.balance.free is not survey.balance.free):
        written = attempt(partial(formulas, rest.balance, point))
    u = point[np.newaxis]
    is_moving = np.abs(field.values(field.rates, u)) > 1e-9 * field.values(field.rates, u, True)
    state = dict(zip(field.states, np.where(is_moving[0], np.nan, point).tolist(), strict=True))
    counted = {name for i, name in enumerate(field.states) if i not in survey.balance.free}
    return Equilibrium(
        state,
        {name: formula for name, formula in (written or {}).items() if name not in counted},
        bool(infected) and not any(state[name] for name in infected),
        rest.is_isolated and verdict.keeps_totals,
        verdict.stable,
        verdict.reason,
        verdict.eigenvalues,
        verdict.critical_order,
        verdict.operator,
    )


def _with_branches(
    found: Analysis, field: Field, request: AnalysisRequest, name: str, span: tuple[float, float]
) -> Analysis:
    """The structure is read anew within the range, since a value such as 0 may hide some."""
    for value in span:
        field.program.check({**field.params, name: value})
    field, other = (field.at({name: span[0] + share * np.ptp(span)}) for share in (0.618, 0.382))
    if cause := _why_never_at_rest(field):
        raise InputError(f"the model has no equilibria to follow along {name}, since {cause}.")
    absent, reproduction = siphons(field), None
    if infection := _infection(field, absent, request)[0]:
        with suppress(NoThreshold):
            reproduction = disease_free(field, infection, absent)
    survey = Survey.of(field, absent, reproduction)
    laws, others = survey.balance.laws, Survey.of(other, absent, None).balance.laws
    is_steady = laws.shape == others.shape and np.allclose(laws, others, rtol=1e-9, atol=0)
    if not is_steady and any(one.isolated for one in found.equilibria):
        raise InputError(
            f"{name} changes the weights of a conserved total, so its equilibria cannot be "
            "followed. Use the total to remove one state."
        )
    diagram = Tracer(survey, name, span).diagram()
    found.notes.extend(diagram.notes)
    return replace(found, along=name, branches=diagram.branches, bifurcations=diagram.bifurcations)
