"""Writes a model given in sympy as model text, so that it takes the one path in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from .._base.errors import InputError, warn
from .._base.names import canonical, initial_name
from .functions import Expr, call
from .printing import to_text

_PLAIN_ONLY = "An order applies only where the derivative stands alone on the left."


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
        triples = [(writer.state(state), 1, rate) for state, rate in equations.items()]
    else:
        listed = equations if isinstance(equations, Iterable) else [equations]
        listed = list(map(_checked, listed))
        triples = [
            (writer.state(e.lhs), e.lhs.derivative_count, e.rhs) for e in listed if _is_plain(e)
        ]
        general = [
            f"{writer.text(e.lhs)} = {writer.text(e.rhs)}" for e in listed if not _is_plain(e)
        ]
    states = [state for state, _, _ in triples]
    if general and orders is not None and not isinstance(orders, Mapping):
        warn(f"from_sympy: `orders` is not used for {general[0]}. {_PLAIN_ONLY}")
    if isinstance(orders, Mapping):
        orders = {_name(state): order for state, order in orders.items()}
    else:
        orders = {} if orders is None else dict.fromkeys(states, orders)
    if strangers := orders.keys() - states:
        raise InputError(
            f"from_sympy: {min(strangers)!r} has an order but no equation. {_PLAIN_ONLY}"
        )

    lines = [
        f"D^({writer.text(orders.get(state, order))}) {state} = {writer.text(rate)}"
        for state, order, rate in triples
    ]
    lines += general
    for state, given in initial.items():
        name = writer.state(state, start)
        for k, value in enumerate(given if isinstance(given, list | tuple) else [given]):
            lines.append(f"{initial_name(name, k, start)} = {writer.text(value)}")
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

    def state(self, given: Any, start: float | None = None) -> str:
        """The name in x, x(t) or a derivative of x(t). For an initial value, also in x(start)."""
        is_derivative = isinstance(given, sympy.Derivative) and start is None
        function = given.expr if is_derivative else given
        name, times = _name(function), list(given.variables if is_derivative else ())
        times += function.args if isinstance(function, AppliedUndef) else ()
        for time in times:
            if canonical(str(time)) != self._time and not (time.is_Number and float(time) == start):
                warn(
                    f"from_sympy: {time} in {given} is not used. The time is {self._time}, and the "
                    "initial values are at the start. Change these with `t=` and `start=`."
                )
                break
        return name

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
            one: call("D", sympy.Symbol(self.state(one)), sympy.S(one.derivative_count))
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
