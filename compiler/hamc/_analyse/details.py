"""What a paper states about an equilibrium, beyond its value and its stability."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from .._language.functions import Expr, is_call
from .algebra import expressions, tidy, with_positive_factors
from .field import Field
from .naming import names_in
from .polynomials import factorise, length
from .survey import Rest


def jacobian_formula(field: Field) -> Any:
    """Of the rates by the states. A delayed state counts as the present one."""
    roots, columns = field.changes(field.rates), []
    names = names_in(field)
    for name in field.states:
        seeds = {change: sympy.S.One for change, moved in field.moved.items() if moved == name}
        columns.append(list(map(tidy, expressions(field, roots, seeds | names, is_verbatim=True))))
    return sympy.Matrix(columns).T


def indices_at(rest: Rest) -> dict[str, dict[str, float]]:
    """(p/x) dx/dp, for each state x that is not 0 and each parameter p that moves it."""
    field, point = rest.balance.field, rest.point
    if not rest.balance.is_regular(point):
        return {}
    moves = rest.balance.movement(point, list(field.params)) * list(field.params.values())
    return {
        field.states[i]: {
            name: index
            for name, index in zip(
                field.params, (moves[i] / point[i]).round(10).tolist(), strict=True
            )
            if index
        }
        for i in np.intersect1d(rest.balance.free, np.flatnonzero(point))
    }


def in_terms_of_r0(field: Field, formulas: Mapping[str, Expr], r0: Expr) -> dict[str, Expr]:
    """Those that are shorter as a multiple of 1/R0, R0 - 1 or 1 - 1/R0; or of these in R0^2."""
    name = short = sympy.Symbol("R0")
    if is_call(r0, "sqrt"):
        r0, short = r0.args[0], name**2
    if "R0" in field.program.named or is_call(r0, "max") or not r0.free_symbols:
        return {}
    forms = [(1 / x, x - 1, 1 - 1 / x) for x in (r0, short)]
    found = {}
    for state, formula in formulas.items():
        options = [
            _times(with_positive_factors(field, factorise(formula / long)), brief)
            for long, brief in zip(*forms, strict=True)
            if formula != 0
        ]
        if (best := min([formula, *options], key=length)) is not formula:
            found[state] = best
    return found


def _times(a: Expr, b: Expr) -> Expr:
    """sympy would multiply a number into the bracket of R0 - 1."""
    return sympy.Mul(a, b, evaluate=not a.is_Number or a == 1)
