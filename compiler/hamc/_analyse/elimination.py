"""Solves the equations of an equilibrium exactly, where they are rational in the states.

This is what one does by hand: name the totals and forces of infection, solve an equation for an
unknown that it holds linearly, and go on until one unknown is left. With the parameters as numbers
and every case followed, that lists all equilibria. With symbols, along the case of one known
equilibrium, it gives that one's formulas.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, TypeAlias

import numpy as np
import sympy

from .._ir.nodes import Delayed, Node, Quotient, Stage, State, Sum, reachable
from .._language.functions import Expr, call
from .._runtime.library import Array
from .algebra import (
    exact_constants,
    expressions,
    factored,
    gives,
    rational,
    value_of,
    with_positive_factors,
)
from .balance import Balance
from .budget import TooHard, spend
from .polynomials import (
    Poly,
    as_polynomials,
    as_ratio,
    cancelled,
    factors,
    length,
    resultant,
    roots_from_zero,
)

Point: TypeAlias = dict[int, Any]  # by the unknown's place: an exact number
Pivot: TypeAlias = tuple[Poly, int, Poly, Poly]  # it is slope*x + rest: itself, x, slope, rest

_MOST_TERMS = 400
_MOST_DEGREE = 40
_SHORT = 40  # names in a formula that is worth printing
_VANISHES = sympy.QQ(1, 10**50)  # of a polynomial's terms, at such a root
_ROUNDED = sympy.QQ(1, 10**9)  # the same at a point in double precision


def all_solutions(balance: Balance, present: Sequence[int] = ()) -> Array:
    """Points among which is every solution with the allowed signs, and any of `present` above 0."""
    field, unknowns = balance.field, [sympy.Symbol(balance.field.states[i]) for i in balance.free]
    fixed = [node for node in reachable(field.rates) if node.stage < Stage.STATE]
    given = exact_constants(field, fixed)
    equations, divisors, helpers = _equations(balance, given, None)
    gens = [*unknowns, *helpers]
    nonzero = [d for d in divisors if d.is_polynomial(*gens)]
    if len(present):
        nonzero.append(sum(sympy.Symbol(field.states[i]) for i in present))
    polys, count = as_polynomials(equations + nonzero, gens), len(equations)
    is_signed = [*balance.signed[balance.free], *[balance.signed.any()] * len(helpers)]
    found = []
    for signs in product(*([1, -1] if may else [1] for may in is_signed)):  # each orthant in turn
        turned = [_reflected(poly, signs) for poly in polys] if -1 in signs else polys
        for point in _cases(turned[:count], turned[count:], frozenset(range(len(gens)))):
            found.append([float(signs[i] * point[i]) for i in range(len(unknowns))])
    points = np.repeat(balance.anchor, len(found), axis=0)
    points[:, balance.free] = np.reshape(found, (len(found), len(unknowns)))
    return points


def _reflected(poly: Poly, signs: Sequence[int]) -> Poly:
    return poly.ring({powers: c * prod(map(pow, signs, powers)) for powers, c in poly.items()})


def formulas(balance: Balance, point: Array) -> dict[str, Expr]:
    """Those of this solution's states that have a short formula."""
    field = balance.field
    zeros = {
        sympy.Symbol(name): sympy.S.Zero
        for name, x in zip(field.states, point, strict=True)
        if x == 0
    }
    given: dict[Node, Expr] = {
        n: sympy.S.Zero for n in field.unknowns if sympy.Symbol(n.name) in zeros
    }
    equations, _, helpers = _equations(balance, given, point)
    equations = [e for e in (e.xreplace(zeros) for e in equations) if e != 0]
    values = {sympy.Symbol(field.states[i]): point[i] for i in balance.free if point[i] != 0}
    values |= {
        name: field.values([node], point[np.newaxis])[0, 0] for name, node in helpers.items()
    }
    solved = _follow(balance, equations, values) if values else {}
    found = {}
    for place, name in enumerate(field.states):
        formula = (
            solved.get(sympy.Symbol(name))
            if place in balance.free
            else _total(balance, np.eye(len(field))[place], False)
        )
        formula = sympy.S.Zero if point[place] == 0 else formula
        if (
            formula is not None
            and length(formula) <= _SHORT
            and gives(field, formula, point[place])
        ):
            found[name] = with_positive_factors(field, formula)
    return found


def _total(balance: Balance, weights: Array, as_number: bool) -> Expr:
    """Of the anchor. Initial values typed as numbers are put in where they are 0, or cancel."""
    field = balance.field
    names = (sympy.Symbol(equation.initial[0]) for equation in field.program.system.equations)
    written = zip(expressions(field, field.initial_nodes, {}), names, strict=True)
    initial = [value if length(value) <= 5 else name for value, name in written]
    if as_number:
        initial = list(map(rational, field.initial[0]))
    terms = zip(weights @ balance.origin, initial, strict=True)
    total = sympy.Add(*(rational(weight) * value for weight, value in terms if weight))
    lines = field.program.system.parameters
    typed = {
        s: rational(field.params[s.name])
        for s in total.free_symbols
        if s.name in lines and lines[s.name].kind == "initial"
    }
    plain = total.xreplace(typed)
    if plain == 1 or plain.as_coeff_Add()[0] == 0:
        return plain
    return total.xreplace({name: value for name, value in typed.items() if value == 0})


def _equations(
    balance: Balance,
    given: Mapping[Node, Expr],
    point: Array | None,
) -> tuple[list[Expr], list[Expr], dict[Expr, Node]]:
    """Numerators, denominators, and the helpers: new unknowns for the sums that are divided by."""
    field, given = balance.field, dict(given)
    nodes = reachable(field.rates)
    unit = np.eye(len(field))
    for unknown in field.unknowns:  # those not free are infected, derivatives, or go unused
        if unknown.name not in field.states or field.position[unknown.name] not in balance.free:
            given[unknown] = sympy.S.Zero
    helpers: dict[Expr, Node] = {}
    equations = []
    for node in dict.fromkeys(n.args[1] for n in nodes if isinstance(n, Quotient)):
        is_total = isinstance(node, Sum) and all(isinstance(a, State | Delayed) for a in node.args)
        if is_total and isinstance(node, Sum) and min(node.signs) > 0:
            (total,) = expressions(field, [node], given, point)
            if total.is_Add:
                given[node] = sympy.Dummy()
                helpers[given[node]] = node
                equations.append(given[node] - total)
    rates = expressions(field, [field.rates[i] for i in balance.free], given, point)
    for law, place in zip(balance.laws @ unit[balance.free], balance.replaced, strict=True):
        terms = (
            rational(w) * sympy.Symbol(name) for w, name in zip(law, field.states, strict=True)
        )
        rates[place] = sympy.Add(*terms) - _total(balance, law, point is None)
        if point is not None and (law != law.round()).any():
            rates[place] = sympy.S.Zero  # its weights are known only as numbers
    if any(rate.has(sympy.nan, sympy.zoo) for rate in rates):
        raise TooHard
    pairs = list(map(as_ratio, rates))
    divisors = [f.as_base_exp()[0] for _, d in pairs for f in sympy.Mul.make_args(d)]
    return [*(n for n, _ in pairs), *equations], [*helpers, *divisors], helpers


def _cases(polys: list[Poly], nonzero: list[Poly], left: frozenset[int]) -> Iterator[Point]:
    """The zeros in the unknowns that are `left`, none negative, where no `nonzero` vanishes."""
    spend(sum(map(len, polys + nonzero)) * len(left))
    if not all(nonzero):
        return
    nonzero = list(dict.fromkeys(p.monic() for p in nonzero if not p.is_ground))
    polys = list(dict.fromkeys(_without(p, nonzero).monic() for p in polys if p))
    if any(_is_definite(p) for p in polys):
        return
    if not polys:
        if left:
            raise TooHard  # a whole family
        yield {}
        return
    ring = polys[0].ring
    for poly in polys:
        # Terms of one sign must each be 0. A common factor is 0 or not.
        is_one_signed = min(poly.coeffs()) > 0
        shared = poly.LM if is_one_signed else poly.tail_degrees()
        open_cases = [x for x, n in zip(ring.gens, shared, strict=True) if n and x not in nonzero]
        if is_one_signed and not open_cases:
            return
        for x in open_cases[:1]:
            yield from _with(polys, nonzero, left, ring.gens.index(x), ring.zero, ring.one)
            yield from _cases(polys, [*nonzero, x], left)
            return
    if pivots := _pivots(polys, left):
        poly, x, slope, rest = min(pivots, key=lambda p: (not _is_definite(p[2]), _cost(polys, p)))
        others = [other for other in polys if other is not poly]
        yield from _with(others, [*nonzero, slope], left, x, -rest, slope)
        if not _is_definite(_without(slope, nonzero)):
            yield from _cases([*others, slope, rest], nonzero, left)
        return
    yield from _nonlinear(polys, left)


def _with(
    polys: list[Poly], nonzero: list[Poly], left: frozenset[int], x: int, above: Poly, below: Poly
) -> Iterator[Point]:
    """The cases in which the unknown x is above/below."""
    polys, nonzero = ([_put(p, x, above, below) for p in group] for group in (polys, nonzero))
    for point in _cases(polys, nonzero, left - {x}):
        if not _vanishes(below, point):
            value = 0 if _vanishes(above, point) else _at(above, point) / _at(below, point)
            if value >= 0:
                yield {**point, x: sympy.QQ(value)}


def _nonlinear(polys: list[Poly], left: frozenset[int]) -> Iterator[Point]:
    """One unknown by its roots, and two by their resultant."""
    if len(left) > 2 or len(polys) < len(left):
        raise TooHard
    polys = sorted(polys, key=len)
    x, *others = sorted(left, key=lambda i: max(p.degree(i) for p in polys))
    if not others:
        candidates = [{x: root} for root in _roots(polys[0], x)]
    else:
        first, second = polys[:2]
        if max(map(sum, first.monoms())) * max(map(sum, second.monoms())) > _MOST_DEGREE:
            raise TooHard
        candidates = [{}]
        for place, gone in ((others[0], x), (x, others[0])):
            shadow = resultant(first, second, gone)
            candidates = [{**c, place: r} for r in _roots(shadow, place) for c in candidates]
    yield from (point for point in candidates if all(_vanishes(p, point) for p in polys))


def _roots(poly: Poly, x: int) -> list[Any]:
    if not poly or poly.degree(x) > _MOST_DEGREE:
        raise TooHard
    return roots_from_zero(poly, x)


def _pivots(polys: list[Poly], left: frozenset[int]) -> list[Pivot]:
    """Each way to write a polynomial as slope*x + rest."""
    spend(sum(len(poly) * poly.ring.ngens for poly in polys) / 4)
    return [
        (poly, x, poly.coeff_wrt(x, 1), poly.coeff_wrt(x, 0))
        for poly in polys
        for x, degree in enumerate(poly.degrees())
        if degree == 1 and x in left
    ]


def _cost(polys: list[Poly], pivot: Pivot) -> int:
    """About how many terms the substitution makes."""
    own, x, slope, rest = pivot
    spend(sum(map(len, polys)) / 10)
    columns = ([powers[x] for powers in poly] for poly in polys if poly is not own)
    tops = ((column, top) for column in columns if (top := max(column)))
    return sum(len(rest) ** n * len(slope) ** (top - n) for column, top in tops for n in column)


def _put(poly: Poly, x: int, above: Poly, below: Poly) -> Poly:
    """The numerator that is left when x is above/below."""
    total, power = poly.ring.zero, poly.ring.one
    for degree in range(max(poly.degree(x), 0), -1, -1):
        spend(len(total) * len(above) + len(power) * (len(poly) + len(below)))
        total = total * above + poly.coeff_wrt(x, degree) * power
        if len(total) > _MOST_TERMS:
            raise TooHard
        power = power * below if degree else power
    return total


def _without(poly: Poly, factors: list[Poly]) -> Poly:
    for factor in factors:
        while all(map(int.__ge__, poly.degrees(), factor.degrees())):
            spend(len(poly) * len(factor))
            quotient, remainder = poly.div(factor)
            if remainder:
                break
            poly = quotient
    return poly


def _is_definite(poly: Poly) -> bool:
    """It cannot vanish where no unknown is negative."""
    return bool(poly.const()) and len({c > 0 for c in poly.values()}) == 1


def _terms(poly: Poly, point: Mapping[int, Any]) -> Iterator[Any]:
    for powers, term in poly.items():
        for place, power in enumerate(powers):
            term = term * point[place] ** power if power else term
        yield term


def _at(poly: Poly, point: Point) -> Any:
    return sum(_terms(poly, point), sympy.QQ.zero)


def _vanishes(poly: Poly, point: Point, share: Any = _VANISHES) -> bool:
    terms = list(_terms(poly, point))
    return bool(abs(sum(terms)) <= share * sum(map(abs, terms)))


def _follow(balance: Balance, equations: list[Expr], values: dict[Expr, float]) -> dict[Expr, Expr]:
    """Formulas for the unknowns, none of which is 0, along the case that has these values."""
    if not equations:
        raise TooHard
    polys = as_polynomials(equations)
    ring = polys[0].ring
    if any(s.has(*values) for s in ring.symbols if s not in values):
        raise TooHard
    left = frozenset(place for place, symbol in enumerate(ring.symbols) if symbol in values)
    numbers = [values[s] if s in values else value_of(balance.field, s) for s in ring.symbols]
    point = {i: sympy.QQ.from_sympy(rational(x)) for i, x in enumerate(numbers)}
    steps, root = [], {}
    while left:
        polys = [p.quo_term((p.tail_degrees(), sympy.QQ.one)) for p in polys if p]
        if not polys or max(map(len, polys)) > _SHORT:
            raise TooHard
        if not _pivots_at(polys, left, point):
            polys = [_vanishing_factor(poly, point) for poly in polys]
        if not (pivots := _pivots_at(polys, left, point)):
            if len(left) > 1:
                raise TooHard
            root = {ring.symbols[x]: _quadratic(balance, polys, x, numbers[x]) for x in left}
            break
        poly, x, slope, rest = min(
            pivots, key=lambda p: (sum(p[0].degree(i) > 0 for i in left) > 1, _cost(polys, p))
        )
        above, below = cancelled(-rest, slope)
        polys = [_put(other, x, above, below) for other in polys if other is not poly]
        steps.append((x, above, below))
        left -= {x}
    solved = {s: x.xreplace(root) for s, x in _back_substituted(steps)} | root
    return {s: formula for s, formula in solved.items() if not formula.has(*values)}


def _pivots_at(polys: list[Poly], left: frozenset[int], point: Point) -> list[Pivot]:
    return [pivot for pivot in _pivots(polys, left) if not _vanishes(pivot[2], point, _ROUNDED)]


def _vanishing_factor(poly: Poly, point: Point) -> Poly:
    zeros = [factor for factor, _ in factors(poly)[1] if _vanishes(factor, point, _ROUNDED)]
    return zeros[0] if len(zeros) == 1 else poly


def _back_substituted(steps: list[tuple[int, Poly, Poly]]) -> Iterator[tuple[Expr, Expr]]:
    done: list[tuple[int, Poly, Poly]] = []
    for x, above, below in reversed(steps):
        for y, top, bottom in done:
            excess = above.degree(y) - below.degree(y)
            above = _put(above, y, top, bottom) * bottom ** max(0, -excess)
            below = _put(below, y, top, bottom) * bottom ** max(0, excess)
            above, below = cancelled(above, below)
        done.append((x, above, below))
        if len(above) + len(below) <= _SHORT:
            yield above.ring.symbols[x], factored(above) / factored(below)


def _quadratic(balance: Balance, polys: list[Poly], x: int, value: float) -> Expr:
    for poly in polys:
        if poly.degree(x) == 2 and len(poly) <= _SHORT:
            c, b, a = (factored(poly.coeff_wrt(x, power)) for power in range(3))
            for sign in (1, -1):
                root = (-b + sign * call("sqrt", b**2 - 4 * a * c)) / (2 * a)
                root = call("sqrt", -c / a) if b == 0 else root
                if gives(balance.field, root, value):
                    return root
    raise TooHard
