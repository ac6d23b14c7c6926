"""Writes a model given in sympy as model text, so that it takes the one path in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from .._errors import InputError
from .._names import canonical, initial_name
from .functions import Expr
from .printing import to_text


def model_text(
    equations: Mapping[Any, Any] | Iterable[Any],
    initial: Mapping[Any, Any],
    params: Mapping[Any, Any],
    orders: Any,
    time: Any,
) -> str:
    writer = _Writer(_name(time))
    if isinstance(equations, Mapping):
        triples = [(_name(state), 1, rate) for state, rate in equations.items()]
    else:
        listed = equations if isinstance(equations, Iterable) else [equations]
        triples = [_read_equation(equation) for equation in listed]
    states = [state for state, _, _ in triples]
    if isinstance(orders, Mapping):
        orders = {_name(state): order for state, order in orders.items()}
    else:
        orders = {} if orders is None else dict.fromkeys(states, orders)
    if strangers := orders.keys() - states:
        raise InputError(f"from_sympy: {min(strangers)!r} has an order but no equation.")

    lines = [
        f"D^({writer.text(orders.get(state, order))}) {state} = {writer.text(rate)}"
        for state, order, rate in triples
    ]
    for state, given in initial.items():
        for k, value in enumerate(given if isinstance(given, list | tuple) else [given]):
            lines.append(f"{initial_name(_name(state), k)} = {writer.text(value)}")
    lines += [f"{_name(name)} = {writer.text(value)}" for name, value in params.items()]
    return "\n".join(lines) + "\n"


def _read_equation(equation: Any) -> tuple[str, int, Expr]:
    if not (isinstance(equation, sympy.Eq) and isinstance(equation.lhs, sympy.Derivative)):
        raise InputError(
            f"from_sympy: cannot read {equation!r}. "
            "Give {state: right-hand side}, or a list of Eq(x(t).diff(t), ...)."
        )
    return _name(equation.lhs.expr), equation.lhs.derivative_count, equation.rhs


def _name(thing: Any) -> str:
    name = canonical(str(getattr(thing, "name", thing)))
    if not name.isidentifier():
        raise InputError(f"from_sympy: {name!r} is no name. Use letters, digits and underscores.")
    return name


class _Writer:
    def __init__(self, time: str) -> None:
        self._time = time

    def text(self, value: Any) -> str:
        try:
            expression = sympy.sympify(value, strict=True)  # strict: text is never evaluated
        except sympy.SympifyError:
            raise InputError(
                f"from_sympy: {value!r} is neither a number nor a sympy expression. "
                "For text, use hamc.parse."
            ) from None
        if expression.has(sympy.I, sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
            raise InputError(f"from_sympy: {expression} is not real and finite.")
        if expression.has(sympy.Derivative):
            raise InputError("hamc does not solve equations with several derivative terms.")
        return to_text(expression.xreplace(self._renamings(expression)))

    def _renamings(self, expression: Expr) -> dict[Expr, Expr]:
        names = {symbol: _name(symbol) for symbol in expression.free_symbols}
        if (self._time != "t" and "t" in names.values()) or "pi" in names.values():
            raise InputError("from_sympy: a symbol is called t or pi, which are built in.")
        renamed = {s: sympy.Symbol("t" if n == self._time else n) for s, n in names.items()}
        for call in expression.atoms(AppliedUndef):
            renamed[call] = sympy.Function(_name(call))(*(a.xreplace(renamed) for a in call.args))
        return renamed
