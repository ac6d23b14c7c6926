"""The operations in 60 digits, for constants and for the checks that need no C compiler."""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import mpmath

from .._language.functions import FUNCTIONS
from . import nodes as ir
from .nodes import Node
from .walk import Arithmetic, Named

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
    A delayed value is under (name, delay). A node that is itself in `names` takes that value,
    and any other change is 0.
    """
    given = {node: context().mpf(x) for node, x in names.items() if isinstance(node, Node)}
    return _Precise(names).walk(nodes, given)


class _Precise(Arithmetic[Any]):
    def __init__(self, names: Mapping[Any, Any]) -> None:
        self._mp, self._names = context(), names

    def apply(self, node: Node, args: Sequence[Any]) -> Any:
        mp = self._mp
        try:
            value = super().apply(node, args)
        except (ArithmeticError, ValueError):
            return mp.nan
        if not isinstance(value, mp.mpf) or not abs(value) < _HUGE:
            return mp.nan
        return value if not abs(value) * _HUGE < 1e-16 else mp.zero

    def literal(self, node: ir.Number | ir.Pi) -> Any:
        if isinstance(node, ir.Pi):
            return +self._mp.pi
        return self._mp.mpf(node.value.numerator) / node.value.denominator

    def named(self, node: Named, args: Sequence[Any]) -> Any:
        if isinstance(node, ir.Change):
            return self._mp.zero
        if args and self._mp.isnan(args[0]):
            return args[0]
        return self._mp.mpf(self._names[(node.name, float(args[0])) if any(args) else node.name])

    def time_power(self, power: Any) -> Any:
        return self._mp.power(self._names["t"], power)

    def sum(self, signs: Sequence[int], terms: Sequence[Any]) -> Any:
        return self._mp.fdot(signs, terms)

    def product(self, a: Any, b: Any) -> Any:
        return a * b

    def guarded(self, a: Any, b: Any) -> Any:
        return a * b if a and b else self._mp.zero

    def quotient(self, node: ir.Quotient, a: Any, b: Any) -> Any:
        return a / b

    def choose(self, node: Node, holds: Any, yes: Any, no: Any) -> Any:
        return FUNCTIONS["if"].numeric(holds, yes, no)

    def call(self, node: ir.Call, args: Sequence[Any]) -> Any:
        is_undefined = any(map(self._mp.isnan, args))
        return self._mp.nan if is_undefined else FUNCTIONS[node.function].numeric(*args)

    def look_up(self, node: ir.Row | ir.Entry, x: Any) -> Any:
        if self._mp.isnan(x):
            return x
        return self._mp.mpf(
            node.values[int(x)] if isinstance(node, ir.Entry) else bisect_right(node.knots, x)
        )
