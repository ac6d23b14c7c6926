"""Takes a model through the analysis, and notes each part that does not apply to it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import sympy

from .._base import limits
from .._base.errors import InputError, warn
from .._ir.nodes import Node, Stage
from .._ir.program import Program
from .._language.functions import Expr
from .._language.printing import to_text, with_decimals
from .._language.resolve import parse_expression
from .._language.tokens import Source
from .algebra import expressions
from .balance import with_counters
from .bounds import bounds_of, stays_positive
from .budget import attempt
from .continuation import Tracer
from .details import jacobian_formula
from .doubts import named, on_emptied, on_other_states, on_special_values, on_states, on_terms
from .elimination import formulas
from .expansion import Expander
from .field import Field
from .flows import flows_of
from .groups import Guess, imported, infer_infected, siphons
from .infection import Infection, infer_gains
from .listing import with_equilibria
from .matrices import Indices, Mask
from .naming import names_in, with_own_names
from .periodic import is_ordinary, on_a_typical_day, period_of, periodic_r0
from .proportions import in_proportions
from .reproduction import NoThreshold, Reproduction
from .request import AnalysisRequest
from .result import Analysis
from .survey import Survey, disease_free

_MOST_SYMBOLIC = 24  # infected states
_NO_EPIDEMIC = (
    "There is no R0: no states were recognised as infected. If some are, name them with "
    "--infected, and their new infections with --new-infections if need be."
)
_IMPORTED = (
    "Not taken for infected, since a steady inflow keeps them from 0: {}. If they are infected, "
    "there is no disease-free state: set the imported cases to 0."
)
_NO_JACOBIAN = "The Jacobian is too long to be written in symbols."
_HELD = " That value is for rates that are held near their means."
_FROZEN = "R0 is for the rates at t = {:g}, so it may be no threshold."
_PROPORTIONS = (
    "Births and deaths do not balance, so R0 is that of the proportions, as derived at order 1: V "
    "has the population's rate of growth added. It says whether the infected share grows, not "
    "their number. The equilibria are still those of the numbers."
)


@np.errstate(all="ignore")  # trial points overflow, and what is kept is checked to be finite
def analyse(program: Program, request: AnalysisRequest) -> Analysis:
    field = field_of(program, request)
    if cause := why_never_at_rest(field):
        found = _changing(field, request, cause)
    else:
        absent = siphons(field)
        found, reproduction = _threshold(field, absent, request)
        if reproduction and found.R0_formula is not None and _PROPORTIONS not in found.notes:
            found.notes.extend(on_special_values(reproduction, found.R0_formula))
        found = with_equilibria(found, Survey.of(field, absent, reproduction), request.full)
    if stays_positive(field):
        bounds = attempt(lambda: tuple(bounds_of(field))) if found.infected else ()
        found = replace(found, positive=True, bounds=bounds or ())
    if request.full:
        found = replace(found, jacobian_formula=attempt(partial(jacobian_formula, field)))
        found.notes.extend([_NO_JACOBIAN] * (found.jacobian_formula is None))
    return _with_branches(found, field, request, *request.along) if request.along else found


@np.errstate(all="ignore")
def r0_as_text(program: Program, request: AnalysisRequest) -> str | None:
    """Its formula, if it has one. Other commands call this, so each doubt is a warning."""
    field = field_of(program, request)
    if cause := why_never_at_rest(field):
        found = _changing(field, request._replace(wants_indices=False), cause)
    else:
        found = _threshold(field, siphons(field), request)[0]
    if found.R0_formula is None:
        return None
    for note in found.notes:
        warn(f"R0 is that of `analyse`, which notes for the starting values: {note}")
    return to_text(found.R0_formula)


def threshold_of(field: Field, request: AnalysisRequest) -> tuple[Analysis, Reproduction | None]:
    """For other commands: R0 and, if there is one, the structure that gave it."""
    found, reproduction = _threshold(field, absent := siphons(field), request)
    if _PROPORTIONS in found.notes and (infection := _infection(field, absent, request)[0]):
        reproduction = in_proportions(field, infection, absent)
    return found, None if found.R0 is None else reproduction


def infection_of(field: Field, request: AnalysisRequest) -> tuple[list[Node], str]:
    """For other commands: the rates of new infections, if there are any, and their sum as text."""
    infection = _infection(field, siphons(field), request)[0]
    gains = infection.gains if infection else []
    total = sympy.Add(*expressions(field, gains, names_in(field), is_verbatim=True))
    return gains if total != 0 else [], to_text(with_decimals(total))


def _changing(field: Field, request: AnalysisRequest, cause: str) -> Analysis:
    """Of a model that never rests. It has a threshold only if it is periodic and has no memory."""
    period = None if field.program.events else period_of(field)
    frozen, reason = _FROZEN.format(field.start), f"No equilibria are sought, since {cause}."
    if period and is_ordinary(field):
        typical = on_a_typical_day(field, period)
        found, reproduction = _threshold(typical, siphons(typical), request)
        try:
            if reproduction and found.R0 is not None:
                return _with_periodic_r0(found, reproduction, field, period, request.wants_indices)
        except NoThreshold as why:
            frozen += f" There is no periodic R0: {why}."
    elif period:
        frozen += " With memory or delays, hamc knows no such threshold for a periodic model."
    found, _ = _threshold(field, siphons(field), request)
    found.notes.append(reason + f" {frozen}" * (found.R0 is not None))
    return found


def _with_periodic_r0(
    found: Analysis, reproduction: Reproduction, field: Field, period: float, wants_indices: bool
) -> Analysis:
    r0, error, indices = periodic_r0(reproduction, wants_indices)
    gains = expressions(field, reproduction.infection.gains, names_in(field), is_verbatim=True)
    terms = {name: gain for name, gain in zip(found.infected, gains, strict=True) if gain != 0}
    doubts = (note for note in found.notes if "--infected" in note or "--new-infections" in note)
    notes = [note + _HELD * bool(re.search(r"R0 (is |is then )?\d", note)) for note in doubts]
    if np.isfinite(first := reproduction.number(field)):
        notes.append(f"With the rates held at t = {field.start:g}, R0 would be {first:.10g}.")
    notes += [f"The error of R0 is about {error:.1g}."] * bool(error)
    notes.append("No equilibria are sought, since the model depends on t.")
    return Analysis(
        field.states,
        found.infected,
        terms,
        found.inferred,
        R0=float(f"{r0:.8g}"),
        indices=indices,
        period=period,
        notes=notes,
    )


def field_of(program: Program, request: AnalysisRequest) -> Field:
    if len(program.system.states) > limits.ANALYSED_STATES:
        raise InputError(
            f"the model is past the limit of {limits.ANALYSED_STATES} states for an analysis. "
            "Merge some groups."
        )
    program.check(request.params)
    return Field(with_own_names(program), request.params)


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
    found.notes.extend(on_states(field, guess, absent) if guess else ())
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
    healthy = Expander(field, absent=infected.tolist())
    rates = healthy.of([field.rates[i] for i in infected])
    is_reached = flows_of(field).spread(~np.isin(range(len(field)), infected))[infected]
    for state in infected[is_reached & [bool(healthy.reduced(rate)) for rate in rates]]:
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


def why_never_at_rest(field: Field) -> str | None:
    if field.program.events:
        return "the model has events"
    if any(node.stage == Stage.TIME for used in field.needs(field.rates) for node in used):
        return "the model depends on t"
    return None


def _with_infection(
    found: Analysis, field: Field, infection: Infection, inferred: tuple[str, ...]
) -> Analysis:
    names = tuple(field.states[i] for i in infection.infected)
    given, gains = names_in(field), {}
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
    found.notes.extend(on_other_states(reproduction))
    if "new_infections" in found.inferred:
        found.notes.extend(on_terms(reproduction, own))
    found = replace(found, indices=reproduction.indices() if found.R0 else {})
    write = partial(reproduction.symbolic_matrices, state)
    radii: dict[int, Expr] = {}
    if len(new) <= _MOST_SYMBOLIC and (matrices := attempt(write)):
        radii = attempt(partial(reproduction.radii, *matrices)) or {}
        formula = attempt(partial(reproduction.formula, radii)) if radii else None
        found = replace(found, F_formula=matrices[0], V_formula=matrices[1], R0_formula=formula)
    found = replace(found, strains=reproduction.strains(radii))
    if found.R0_formula is not None:  # an initial value that the formula has put in is no parameter
        lines, used = field.program.system.parameters, map(str, found.R0_formula.free_symbols)
        for name in set(found.indices) - set(used):
            if lines[name].kind == "initial":
                del found.indices[name]
    else:
        found.notes.append("R0 is given as a number alone: no short formula was found.")
    return found


def _with_branches(
    found: Analysis, field: Field, request: AnalysisRequest, name: str, span: tuple[float, float]
) -> Analysis:
    """The structure is read anew within the range, since a value such as 0 may hide some."""
    for value in span:
        field.program.check({**field.params, name: value})
    field, other = (field.at({name: span[0] + share * np.ptp(span)}) for share in (0.618, 0.382))
    if cause := why_never_at_rest(field):
        raise InputError(f"the model has no equilibria to follow along {name}, since {cause}.")
    absent, reproduction = siphons(field), None
    if infection := _infection(field, absent, request)[0]:
        with suppress(NoThreshold):
            reproduction = disease_free(field, infection, absent)
    survey = Survey.of(field, absent, reproduction)
    if not survey.balance.has_laws_of(other) and any(one.isolated for one in found.equilibria):
        raise InputError(
            f"{name} changes the weights of a conserved total, so its equilibria cannot be "
            "followed. Use the total to remove one state."
        )
    diagram = Tracer(survey, name, span).diagram()
    found.notes.extend(diagram.notes)
    return replace(found, along=name, branches=diagram.branches, bifurcations=diagram.bifurcations)
