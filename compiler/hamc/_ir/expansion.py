"""Which powers of t a model's series holds, beside those that the derivatives bring."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import sympy

from .._base import limits
from .._base.errors import InputError, unknown
from .._base.names import canonical
from .._base.refusals import only_hbar
from .._language.functions import FUNCTIONS, Expr, call
from .._language.resolve import parse_expression
from .._language.system import Equation
from .._language.tokens import Source
from .lowering import Lowering
from .nodes import (
    Call,
    Choice,
    Node,
    Product,
    Quotient,
    Slopes,
    State,
    Sum,
    TimePower,
    reachable,
    varies,
)
from .program import Program
from .singular import as_powers
from .start import NearStart

_ZERO = sympy.S.Zero


class Power(NamedTuple):
    """coefficient * t^exponent, both constant."""

    coefficient: Node
    exponent: Node


class Form(NamedTuple):
    """An equation as D^a u + singular t^(c - a) D^c u = t^shift rate, with c = singular_order."""

    rate: Node
    shift: Node
    singular: Node
    singular_order: Node


class Lower(NamedTuple):
    """A lower derivative that the equations or the events' conditions use."""

    name: str
    state: str
    order: Node
    is_in_rates: bool  # and not in a singular term or a condition alone


@dataclass(frozen=True)
class Expansion:
    forms: tuple[Form, ...]  # by state, in the time since the start
    lowers: tuple[Lower, ...]
    sources: Mapping[Node, Node]  # for an operation of the rates, the one in the model
    guess: tuple[tuple[Power, ...], ...]  # u_0, by state
    auxiliary: tuple[Power, ...]  # H(t)
    is_standard: bool  # H = 1, and u_0 is the polynomial of the initial values
    # The exponents of t in f(t, u_0) and its parts. If `is_endless` (cos t, say), they and all
    # their sums occur, and the series must be cut at some power.
    powers: tuple[Node, ...]
    is_endless: bool
    slopes: Slopes
    obstacle: Node | None  # a call that has no recurrence

    @property
    def rates(self) -> list[Node]:
        return [form.rate for form in self.forms]


_planned: WeakKeyDictionary[Program, Expansion] = WeakKeyDictionary()


def expansion_of(program: Program) -> Expansion:
    """Planned on first use, since only a series needs it."""
    return _planned.get(program) or _planned.setdefault(program, _plan(program))


def _plan(program: Program) -> Expansion:
    system, lowering, freedoms = program.system, program.graph.fork(), program.freedoms
    near_start = NearStart(program, lowering)

    def read(label: str, text: str) -> dict[Expr, Expr]:
        value = near_start(lowering.lower(parse_expression(system, Source(label, text))))
        if (powers := as_powers(value, lowering)) is None:
            raise InputError(
                f"{label} ({text}) must be a sum of powers of t with constant coefficients, "
                "such as 1 + k*t^alpha."
            )
        return powers

    def lowered(powers: Mapping[Expr, Expr]) -> tuple[Power, ...]:
        return tuple(Power(lowering.lower(c), lowering.lower(p)) for p, c in powers.items())

    guess = {equation.state: _initial_polynomial(equation) for equation in system.equations}
    for state, text in freedoms.guess:
        if canonical(state) not in guess:
            raise unknown("state", state, guess)
        guess[canonical(state)] = read(f"the guess for {state}", text)
    auxiliary = read("H(t)", "1" if freedoms.auxiliary is None else freedoms.auxiliary)
    if not any(auxiliary.values()):
        raise InputError("H(t) must not be 0.")

    for equation in system.equations:
        is_guessed = equation.state in (canonical(state) for state, _ in freedoms.guess)
        if equation.operator != "D" and (is_guessed or auxiliary != {_ZERO: 1}):
            raise InputError(only_hbar(equation.state))

    forms = [_form(program, index, lowering) for index in range(len(system.equations))]
    forms = [form._replace(rate=near_start(form.rate)) for form in forms]
    rates = [form.rate for form in forms]
    lowering.differentiate(rates)
    nodes = reachable(rates, lowering.slopes)
    watched = [*program.rates, *(event.condition for event in program.events if event.condition)]
    lowers = _lowers(program, lowering, {*nodes}, {*reachable(map(near_start, watched))})
    exponents = {state: set(powers) for state, powers in guess.items()}
    for lower in lowers:
        c = lowering.expression(lower.order)
        exponents[lower.name] = {_lowered_exponent(p, c) for p in guess[lower.state]}
    powers, is_endless = _time_powers(nodes, exponents, lowering)
    calls = [node for node in nodes if isinstance(node, Call) and varies(node)]
    return Expansion(
        tuple(forms),
        lowers,
        {moved: node for node, moved in reversed(near_start.moved.items())},
        tuple(map(lowered, guess.values())),
        lowered(auxiliary),
        auxiliary == {_ZERO: 1} and not freedoms.guess,
        tuple(map(lowering.lower, sorted(powers - {_ZERO}, key=sympy.default_sort_key))),
        is_endless,
        lowering.slopes,
        next((node for node in calls if not _has_recurrence(node, lowering)), None),
    )


def _form(program: Program, index: int, lowering: Lowering) -> Form:
    """Takes out of the rate what is singular at t = 0 and still has a series."""
    equation, zero = program.system.equations[index], lowering.number(0)
    if (tau := equation.fractal) is not None and not program.system.start:
        return Form(lowering.lower(tau * equation.rate), lowering.lower(tau - 1), zero, zero)
    if term := program.singular_terms.get(equation.state):
        rate, factor, order = map(lowering.lower, (term.rest, term.factor, term.order))
        return Form(rate, zero, factor, order)
    return Form(program.rates[index], zero, zero, zero)


def _lowers(
    program: Program, lowering: Lowering, in_rates: set[Node], in_use: set[Node]
) -> tuple[Lower, ...]:
    system = program.system
    found = [
        (equation.state + "'" * depth, equation.state, lowering.number(depth))
        for equation in system.equations
        for depth in range(1, len(equation.initial))
    ]
    pairs = zip(system.lower_derivatives, program.lower_orders, strict=True)
    found += [(lower.name, lower.state, order) for lower, order in pairs]
    return tuple(
        Lower(name, state, order, program.named[name] in in_rates)
        for name, state, order in found
        if program.named[name] in in_use
    )


def _lowered_exponent(p: Expr, c: Expr) -> Expr:
    """That of D^c t^p. Caputo's derivative takes a whole power below c to 0."""
    if not p.is_Integer or p == 0:
        return p - c if p else p
    return max(p - c, _ZERO) if c.is_Rational else call("max", p - c, _ZERO)


def _has_recurrence(call: Call, lowering: Lowering) -> bool:
    """Whether its slope can be differentiated in turn. Gamma's cannot."""
    needed = reachable((slope for _, slope in lowering.slopes[call]), known=call.args)
    return all(FUNCTIONS[node.function].slopes for node in needed if isinstance(node, Call))


def _initial_polynomial(equation: Equation) -> dict[Expr, Expr]:
    """sum of u^(k)(0) t^k / k! over k < order. The order may fall to k or below at run time."""
    terms = {}
    for k, name in enumerate(equation.initial):
        is_used = 1 - call("side", k - equation.order) if k and equation.order.free_symbols else 1
        terms[sympy.Integer(k)] = is_used * sympy.Symbol(name) / math.factorial(k)
    return terms


def _time_powers(
    nodes: list[Node], guess: Mapping[str, set[Expr]], lowering: Lowering
) -> tuple[set[Expr], bool]:
    leaves: dict[Node, set[Expr]] = {}
    for node in nodes:
        if isinstance(node, TimePower):
            leaves[node] = {lowering.expression(node.args[0])}
        elif isinstance(node, State):
            leaves[node] = {_ZERO, *guess[node.name]}
    generators = {p for powers in (*leaves.values(), *guess.values()) for p in powers}
    found, everything = dict(leaves), set(generators)
    for node in filter(varies, nodes):
        parts = [found.get(arg, {_ZERO}) for arg in node.args]
        if isinstance(node, Sum | Choice):
            found[node] = set().union(*parts[isinstance(node, Choice) :])
        elif isinstance(node, Product) and len(parts[0]) * len(parts[1]) <= limits.TIME_POWERS:
            found[node] = {p + q for p in parts[0] for q in parts[1]}
        elif isinstance(node, Quotient) and parts[1] == {_ZERO}:
            found[node] = parts[0]
        elif isinstance(node, Call) and (
            node.function in ("step", "side") or all(part == {_ZERO} for part in parts)
        ):
            found[node] = {_ZERO}
        elif node not in leaves:
            return generators, True
        everything |= found[node]
        if len(everything) > limits.TIME_POWERS:
            return generators, True
    return everything, False
