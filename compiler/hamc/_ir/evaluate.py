"""Runs the operations in mpmath, for the checks that need no C compiler."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import mpmath

from .._language.functions import FUNCTIONS
from .nodes import Call, Node, Number, Parameter, Pi, Product, Quotient, State, Sum, TimePower

_HUGE = mpmath.mpf(2) ** 1024


def evaluate(nodes: Iterable[Node], names: Mapping[str, Any]) -> dict[Node, mpmath.mpf]:
    """Each node's value, or NaN where a double would hold none.

    `nodes` come arguments first. `names` has the parameters, and states and t if any are used.
    """
    values: dict[Node, mpmath.mpf] = {}
    for node in nodes:
        args = [values[arg] for arg in node.args]
        try:
            value = mpmath.nan if any(map(mpmath.isnan, args)) else _apply(node, args, names)
        except (ArithmeticError, ValueError):
            value = mpmath.nan
        if not isinstance(value, mpmath.mpf) or not abs(value) < _HUGE:
            value = mpmath.nan
        values[node] = value if not abs(value) * _HUGE < 1e-16 else mpmath.mpf(0)
    return values


def _apply(node: Node, args: list[mpmath.mpf], names: Mapping[str, Any]) -> mpmath.mpf:
    match node:
        case Number():
            return mpmath.mpf(node.value.numerator) / node.value.denominator
        case Pi():
            return +mpmath.pi
        case Parameter() | State():
            return mpmath.mpf(names[node.name])
        case TimePower():
            return mpmath.power(names["t"], args[0])
        case Sum():
            return mpmath.fdot(node.signs, args)
        case Product():
            return args[0] * args[1]
        case Quotient():
            return args[0] / args[1]
        case Call():
            return FUNCTIONS[node.function].numeric(*args)
    raise TypeError(node)
