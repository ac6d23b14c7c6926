"""The functions of the language. A new one needs a row here and nothing else.

In a `System` they are inert (undefined sympy functions), so that sympy neither rewrites what the
user typed nor starts exact arithmetic on it. `activate` turns them into sympy's own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import mpmath
import sympy
from sympy.core.function import AppliedUndef

Expr: TypeAlias = sympy.Expr


class Saturation(NamedTuple):
    """A function is flat, or out of a double's range, beyond these arguments."""

    low: float
    high: float
    span: float  # of arguments, over which 16 samples cannot miss it


@dataclass(frozen=True)
class Function:
    c: str  # libm's name, applied lane by lane; or the core's own `vec_...`
    exact: Callable[..., Expr]
    numeric: Callable[..., mpmath.mpf]
    # The partial derivatives from (value, *arguments). Differentiating them again must lead back
    # to functions already met, for they drive the series recurrence. None: there is no such rule.
    slopes: Callable[..., tuple[Expr, ...]] | None
    arity: int = 1
    public: bool = True
    quick: str = ""  # the core's own vector form, for arguments that vary
    fault: str = ""  # why it may not be finite
    is_gentle: bool = False  # its slope is at most 1, and too dear to compute just to know that
    saturation: Saturation | None = None
    # A function with a kink, as a level, its value where that is 0 or above, and its value below.
    branches: Callable[..., tuple[Expr, Expr, Expr]] | None = None


def call(name: str, *arguments: Expr) -> Expr:
    return sympy.Function(name)(*arguments)


def activate(expression: Expr) -> Expr:
    return expression.replace(
        lambda part: isinstance(part, AppliedUndef),
        lambda part: FUNCTIONS[part.name].exact(*part.args),
    )


def _exact_power(base: Expr, exponent: Expr) -> Expr:
    # sympy factorises a number under a root, which for a long decimal exponent never ends.
    if exponent.is_Rational and exponent.q > 100 and base.as_coeff_Mul()[0] != 1:
        exponent = sympy.Float(exponent, 17)
    return base**exponent


def _exact_step(x: Expr) -> Expr:
    return sympy.Heaviside(x, 1)


def _mp(name: str) -> Callable[..., mpmath.mpf]:
    """mpmath's function, in the context of its argument rather than the global one."""
    return lambda x, *others: getattr(x.context, name)(x, *others)


def _numeric_step(x: mpmath.mpf) -> mpmath.mpf:
    return x.context.mpf(x >= 0)


def _chosen(first: Expr) -> tuple[Expr, Expr]:
    return call("side", first), 1 - call("side", first)


_WAVE = Saturation(-1e300, 1e300, 20)
_NEGATIVE = "has a negative argument"
_OVERFLOW = "overflows. A logistic exp(x)/(1 + exp(x)) is safe as 1/(1 + exp(-x))"

FUNCTIONS = {
    "exp": Function(
        "exp",
        sympy.exp,
        _mp("exp"),
        lambda y, x: (y,),
        quick="quick_exp",
        fault=_OVERFLOW,
        saturation=Saturation(-700, 710, 24),
    ),
    "log": Function(
        "log",
        sympy.log,
        _mp("log"),
        lambda y, x: (1 / x,),
        quick="quick_log",
        fault="has an argument of 0 or below",
    ),
    "sqrt": Function("sqrt", sympy.sqrt, _mp("sqrt"), lambda y, x: (1 / (2 * y),), fault=_NEGATIVE),
    "sin": Function(
        "sin",
        sympy.sin,
        _mp("sin"),
        lambda y, x: (call("cos", x),),
        is_gentle=True,
        saturation=_WAVE,
    ),
    "cos": Function(
        "cos",
        sympy.cos,
        _mp("cos"),
        lambda y, x: (-call("sin", x),),
        is_gentle=True,
        saturation=_WAVE,
    ),
    "tan": Function("tan", sympy.tan, _mp("tan"), lambda y, x: (1 + y**2,)),
    "tanh": Function(
        "tanh", sympy.tanh, _mp("tanh"), lambda y, x: (1 - y**2,), saturation=Saturation(-19, 19, 8)
    ),
    "Gamma": Function(
        "tgamma",
        sympy.gamma,
        _mp("gamma"),
        lambda y, x: (y * call("psi", x),),
        fault="is at a pole, or overflows",
    ),
    "abs": Function(
        "vec_abs",
        sympy.Abs,
        abs,
        lambda y, x: (2 * call("side", x) - 1,),
        branches=lambda x: (x, x, -x),
    ),
    "min": Function(
        "vec_min",
        sympy.Min,
        min,
        lambda y, a, b: _chosen(b - a),
        2,
        branches=lambda a, b: (b - a, a, b),
    ),
    "max": Function(
        "vec_max",
        sympy.Max,
        max,
        lambda y, a, b: _chosen(a - b),
        2,
        branches=lambda a, b: (a - b, a, b),
    ),
    "step": Function("vec_step", _exact_step, _numeric_step, lambda y, x: ()),
    # What `^` and the rules above need. `side` is a step that the solver does not stop at.
    "side": Function("vec_step", _exact_step, _numeric_step, lambda y, x: (), public=False),
    "psi": Function("digamma", sympy.digamma, _mp("digamma"), None, public=False),
    "pow": Function(
        "pow",
        _exact_power,
        _mp("power"),
        lambda y, x, p: (p * y / x, y * call("log", x)),
        2,
        public=False,
        quick="quick_pow",
        fault="has a negative base, or overflows",
    ),
}
PUBLIC = tuple(name for name, function in FUNCTIONS.items() if function.public)
