"""Runs the operations in mpmath, for the checks that need no C compiler."""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import Any

import mpmath

from .._language.functions import FUNCTIONS
from .nodes import (
    Call,
    Choice,
    Count,
    Delayed,
    Entry,
    Guarded,
    Node,
    Number,
    Parameter,
    Pi,
    Product,
    Quotient,
    Root,
    Row,
    State,
    Sum,
    TimePower,
    is_choice,
)

_DIGITS = 60
_HUGE = 2**1024
_this_thread = threading.local()


def context() -> mpmath.MPContext:
    """This thread's own arithmetic. mpmath changes a context's precision as it works."""
    if not hasattr(_this_thread, "context"):
        _this_thread.context = mpmath.MPContext()
        _this_thread.context.dps = _DIGITS
    return _this_thread.context


def evaluate(nodes: Iterable[Node], names: Mapping[Any, Any]) -> dict[Node, mpmath.mpf]:
    """Each node's value, or NaN where a double would hold none.

    `nodes` come arguments first. `names` has the parameters, and states and t if any are used.
    A delayed value is under (name, delay). A node that is itself in `names` takes that value.
    """
    mp = context()
    values: dict[Node, mpmath.mpf] = {}
    for node in nodes:
        if node in names:
            values[node] = mp.mpf(names[node])
            continue
        args = [values[arg] for arg in node.args]
        if is_choice(node):
            args[1:] = [args[1] if args[0] == 1 else args[2]] * 2
        elif isinstance(node, Guarded) and 0 in args:
            args = [mp.zero] * 2
        try:
            value = mp.nan if any(map(mp.isnan, args)) else _apply(mp, node, args, names)
        except (ArithmeticError, ValueError):
            value = mp.nan
        if not isinstance(value, mp.mpf) or not abs(value) < _HUGE:
            value = mp.nan
        values[node] = value if not abs(value) * _HUGE < 1e-16 else mp.mpf(0)
    return values


def _apply(
    mp: mpmath.MPContext, node: Node, args: list[mpmath.mpf], names: Mapping[Any, Any]
) -> mpmath.mpf:
    match node:
        case Number():
            return mp.mpf(node.value.numerator) / node.value.denominator
        case Pi():
            return +mp.pi
        case Parameter() | State():
            return mp.mpf(names[node.name])
        case Delayed():
            return mp.mpf(names[(node.name, float(args[0])) if args[0] else node.name])
        case Row():
            return mp.mpf(bisect_right(node.knots, args[0]))
        case Entry():
            return mp.mpf(node.values[int(args[0])])
        case TimePower():
            return mp.power(names["t"], args[0])
        case Sum():
            return mp.fdot(node.signs, args)
        case Choice() | Count() | Root():
            return args[isinstance(node, Choice)]
        case Product() | Guarded():
            return args[0] * args[1]
        case Quotient():
            return args[0] / args[1]
        case Call():
            return FUNCTIONS[node.function].numeric(*args)
    raise TypeError(node)
