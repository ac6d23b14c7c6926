"""Writes a model given in sympy as model text, so that it takes the one path in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from .._errors import InputError
from .._names import canonical, initial_name
from .functions import Expr, call
from .printing import to_text


def model_text(
    equations: Mapping[Any, Any] | Iterable[Any],
    initial: Mapping[Any, Any],
    params: Mapping[Any, Any],
    orders: Any,
    time: Any,
    start: float = 0,
) -> str:
    writer, general = _Writer(_name(time)), []
    if isinstance(equations, Mapping):
        triples = [(_name(state), 1, rate) for state, rate in equations.items()]
    else:
        listed = equations if isinstance(equations, Iterable) else [equations]
        listed = list(map(_checked, listed))
        triples = [
            (_name(e.lhs.expr), e.lhs.derivative_count, e.rhs) for e in listed if _is_plain(e)
        ]
        general = [
            f"{writer.text(e.lhs)} = {writer.text(e.rhs)}" for e in listed if not _is_plain(e)
        ]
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
    lines += general
    for state, given in initial.items():
        for k, value in enumerate(given if isinstance(given, list | tuple) else [given]):
            lines.append(f"{initial_name(_name(state), k, start)} = {writer.text(value)}")
    lines += [f"{_name(name)} = {writer.text(value)}" for name, value in params.items()]
    return "\n".join(lines) + "\n"


def _checked(equation: Any) -> Any:
    if not (isinstance(equation, sympy.Eq) and equation.has(sympy.Derivative)):
        raise InputError(
            f"from_sympy: cannot read {equation!r}. "
            "Give {state: right-hand side}, or a list of Eq(x(t).diff(t), ...)."
        )
    return equation


def _is_plain(equation: Any) -> bool:
    return isinstance(equation.lhs, sympy.Derivative) and isinstance(
        equation.lhs.expr, AppliedUndef
    )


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
        for choice in expression.atoms(sympy.Piecewise):
            if choice.args[-1].cond is not sympy.true:
                raise InputError(f"from_sympy: {choice} needs a last case, (value, True).")
        derivatives = expression.atoms(sympy.Derivative)
        if any({_name(v) for v in one.variables} != {self._time} for one in derivatives):
            raise InputError("from_sympy: hamc has derivatives by time only, not in space.")
        primed = {
            one: call("D", sympy.Symbol(_name(one.expr)), sympy.S(one.derivative_count))
            for one in derivatives
        }
        expression = expression.xreplace(primed)
        return to_text(expression.xreplace(self._renamings(expression)))

    def _renamings(self, expression: Expr) -> dict[Expr, Expr]:
        names = {symbol: _name(symbol) for symbol in expression.free_symbols}
        if (self._time != "t" and "t" in names.values()) or "pi" in names.values():
            raise InputError("from_sympy: a symbol is called t or pi, which are built in.")
        renamed = {s: sympy.Symbol("t" if n == self._time else n) for s, n in names.items()}
        for found in expression.atoms(AppliedUndef):
            renamed[found] = call(_name(found), *(a.xreplace(renamed) for a in found.args))
        return renamed
