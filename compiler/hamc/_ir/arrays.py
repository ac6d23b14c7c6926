"""The operations on numpy's arrays of doubles, for many points at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._language.functions import FUNCTIONS
from . import nodes as ir
from .nodes import Node
from .precise import context
from .walk import Arithmetic, Named

_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs")},
    **dict.fromkeys(("step", "side"), lambda x: np.heaviside(x, 1.0)),
    "floor": np.floor,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}


class Arrays(Arithmetic[Any]):
    """With `guards_all`, a factor of 0 always gives 0: an empty population has no contacts."""

    def __init__(self, value_of: Callable[[Named], Any], t: Any, guards_all: bool = False) -> None:
        self._value_of, self._t, self._guards_all = value_of, t, guards_all

    def literal(self, node: ir.Number | ir.Pi) -> Any:
        return np.float64(node.value if isinstance(node, ir.Number) else np.pi)

    def named(self, node: Named, args: Sequence[Any]) -> Any:
        return np.asarray(self._value_of(node), float)[()]

    def time_power(self, power: Any) -> Any:
        return np.power(self._t, power)

    def sum(self, signs: Sequence[int], terms: Sequence[Any]) -> Any:
        total = terms[0] if signs[0] > 0 else -terms[0]
        for sign, term in zip(signs[1:], terms[1:], strict=True):
            total = total + term if sign > 0 else total - term
        return total

    def product(self, a: Any, b: Any) -> Any:
        return self.guarded(a, b) if self._guards_all else a * b

    def guarded(self, a: Any, b: Any) -> Any:
        return np.where((a == 0) | (b == 0), 0.0, a * b)

    def quotient(self, node: ir.Quotient, a: Any, b: Any) -> Any:
        return self.guarded(a, 1 / b) if self._guards_all else a / b

    def choose(self, node: Node, holds: Any, yes: Any, no: Any) -> Any:
        return np.where(holds == 1, yes, np.where(holds == 0, no, holds))

    def call(self, node: ir.Call, args: Sequence[Any]) -> Any:
        return _function(node.function)(*args)

    def look_up(self, node: ir.Row | ir.Entry, x: Any) -> Any:
        if isinstance(node, ir.Row):
            return np.where(np.isnan(x), x, np.searchsorted(node.knots, x, "right"))
        return np.where(np.isnan(x), x, np.take(node.values, np.nan_to_num(x).astype(int)))


class Sizes(Arrays):
    """What these values would be if no terms cancelled."""

    def __init__(self, values: Mapping[Node, Any]) -> None:
        self._values, self._guards_all = values, True

    def apply(self, node: Node, args: Sequence[Any]) -> Any:
        values = self._values
        if isinstance(node, ir.Sum):
            return sum(args)
        if isinstance(node, ir.Quotient):
            return args[0] / np.abs(values[node.args[1]])
        if isinstance(node, ir.Product | ir.Guarded | ir.Choice):
            return super().apply(node, args)
        return np.abs(values[node])


@cache
def _function(name: str) -> Callable[..., Any]:
    """numpy's own for the common ones, and otherwise the language's, a value at a time."""

    def one(*args: float) -> float:
        try:
            return float(FUNCTIONS[name].numeric(*map(context().mpf, args)))
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    return _NUMPY.get(name) or np.vectorize(one, otypes=[float])
