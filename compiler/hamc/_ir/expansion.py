"""Which powers of t a model's series holds, beside those that the derivatives bring."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from .. import _limits
from .._errors import InputError, unknown
from .._language.functions import FUNCTIONS, Expr, call
from .._language.resolve import parse_expression
from .._language.system import Equation, System
from .._language.tokens import Source
from .._names import canonical
from .lowering import Lowering
from .nodes import Call, Node, Product, Quotient, Slopes, State, Sum, TimePower, reachable, varies

_ZERO = sympy.S.Zero


class Freedoms(NamedTuple):
    """The choices of HAM that are compiled in, as the user wrote them."""

    auxiliary: str | None = None
    guess: tuple[tuple[str, str], ...] = ()


class Power(NamedTuple):
    """coefficient * t^exponent, both constant."""

    coefficient: Node
    exponent: Node


@dataclass(frozen=True)
class Expansion:
    guess: tuple[tuple[Power, ...], ...]  # u_0, by state
    auxiliary: tuple[Power, ...]  # H(t)
    is_standard: bool  # H = 1, and u_0 is the polynomial of the initial values
    # The exponents of t in f(t, u_0) and its parts. If `is_endless` (cos t, say), they and all
    # their sums occur, and the series must be cut at some power.
    powers: tuple[Node, ...]
    is_endless: bool
    slopes: Slopes
    obstacle: Node | None  # a call that has no recurrence


def plan_expansion(
    system: System, lowering: Lowering, rates: tuple[Node, ...], freedoms: Freedoms
) -> Expansion:
    def read(label: str, text: str) -> dict[Expr, Expr]:
        value = lowering.lower(parse_expression(system, Source(label, text)))
        return _as_powers(value, lowering, f"{label} ({text})")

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

    lowering.differentiate(list(rates))
    nodes = reachable(rates, lowering.slopes)
    powers, is_endless = _time_powers(nodes, guess, lowering)
    calls = [node for node in nodes if isinstance(node, Call) and varies(node)]
    return Expansion(
        tuple(map(lowered, guess.values())),
        lowered(auxiliary),
        auxiliary == {_ZERO: 1} and not freedoms.guess,
        tuple(map(lowering.lower, sorted(powers - {_ZERO}, key=sympy.default_sort_key))),
        is_endless,
        lowering.slopes,
        next((node for node in calls if not _has_recurrence(node, lowering)), None),
    )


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


def _as_powers(root: Node, lowering: Lowering, label: str) -> dict[Expr, Expr]:
    """A sum of powers of t, as coefficients by exponent."""
    found: dict[Node, dict[Expr, Expr]] = {}
    for node in reachable([root]):
        if not varies(node):
            continue
        parts = [found.get(arg) or {_ZERO: lowering.expression(arg)} for arg in node.args]
        if isinstance(node, TimePower):
            terms = [(parts[0][_ZERO], sympy.S.One)]
        elif isinstance(node, Sum):
            signed = zip(node.signs, parts, strict=True)
            terms = [(p, sign * c) for sign, part in signed for p, c in part.items()]
        elif isinstance(node, Product) and len(parts[0]) * len(parts[1]) <= _limits.TIME_POWERS:
            terms = [(p + q, c * d) for p, c in parts[0].items() for q, d in parts[1].items()]
        else:
            raise InputError(
                f"{label} must be a sum of powers of t with constant coefficients, "
                "such as 1 + k*t^alpha."
            )
        found[node] = {p: sum(c for q, c in terms if q == p) for p, _ in terms}
    return found.get(root) or {_ZERO: lowering.expression(root)}


def _time_powers(
    nodes: list[Node], guess: Mapping[str, Mapping[Expr, Expr]], lowering: Lowering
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
        if isinstance(node, Sum):
            found[node] = set().union(*parts)
        elif isinstance(node, Product) and len(parts[0]) * len(parts[1]) <= _limits.TIME_POWERS:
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
        if len(everything) > _limits.TIME_POWERS:
            return generators, True
    return everything, False


def degree_in_states(rates: tuple[Node, ...]) -> int | None:
    """As far as VIM could use it. None if they are no polynomials."""
    degrees: dict[Node, int] = {}
    for node in reachable(rates):
        parts = [degrees[arg] for arg in node.args]
        if isinstance(node, Call | Quotient) and any(parts[isinstance(node, Quotient) :]):
            return None
        combined = sum(parts) if isinstance(node, Product) else max(parts, default=0)
        degrees[node] = 1 if isinstance(node, State) else min(combined, _limits.SERIES_LEVELS)
    return max(degrees[rate] for rate in rates)
