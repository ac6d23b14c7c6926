"""The functions of the language. A new one needs a row here and nothing else.

In a `System` they are inert (undefined sympy functions), so that sympy neither rewrites what the
user typed nor starts exact arithmetic on it. `activate` turns them into sympy's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from .._base import limits
from .._base.errors import InputError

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
    is_watched_by_slope: bool = False  # its edge is steep, and its tails never flat
    expands: Callable[..., Expr] | None = None  # it is lowered as this expression


def call(name: str, *arguments: Expr) -> Expr:
    return sympy.Function(name)(*arguments)


def activate(expression: Expr) -> Expr:
    return expression.replace(
        lambda part: isinstance(part, AppliedUndef) and part.name in FUNCTIONS,
        lambda part: FUNCTIONS[part.name].exact(*part.args),
    )


def _exact_power(base: Expr, exponent: Expr) -> Expr:
    # sympy factorises a number under a root, which for a long decimal exponent never ends.
    if exponent.is_Rational and exponent.q > 100 and base.as_coeff_Mul()[0] != 1:
        exponent = sympy.Float(exponent, 17)
    _check_digits(base, exponent)
    return base**exponent


def _exact_exp(x: Expr) -> Expr:
    for number, rest in (term.as_coeff_Mul() for term in sympy.Add.make_args(x)):
        if isinstance(rest, sympy.log):  # sympy makes a power of it
            _check_digits(rest.args[0], number)
    return sympy.exp(x)


def _check_digits(base: Expr, exponent: Expr) -> None:
    """A power such as 1.0000001^(10^9) is a small number, but a fraction that fills the memory."""
    for number, own in (factor.as_base_exp() for factor in sympy.Mul.make_args(base)):
        if number.is_Rational and (power := own * exponent).is_Rational:
            digits = math.log10(max(abs(number.p), number.q))
            if digits and abs(power) > limits.EXACT_DIGITS / digits:
                raise InputError(
                    f"as an exact fraction, a power passes the limit of {limits.EXACT_DIGITS:,} "
                    "digits. Keep its base as a parameter, or write its value as a decimal."
                )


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


def _steep(name: str, slope: str) -> Function:
    numeric, exact = _mp(name), getattr(sympy, name)
    return Function(
        name,
        exact,
        numeric,
        lambda y, x: (call(slope, x),),
        fault="overflows",
        saturation=Saturation(-711, 711, 24),
    )


def _arc(name: str, sign: int) -> Function:
    return Function(
        name,
        getattr(sympy, name),
        _mp(name),
        lambda y, x: (sign / call("sqrt", 1 - x**2),),
        fault="has an argument beyond -1 and 1",
    )


def _macro(
    exact: Callable[..., Expr], expands: Callable[..., Expr], arity: int = 1, public: bool = True
) -> Function:
    def numeric(*arguments: mpmath.mpf) -> mpmath.mpf:
        return arguments[0].context.mpf(exact(*map(sympy.S, arguments)).evalf(60))

    return Function("", exact, numeric, None, arity, public, expands=expands)


def _condition(expands: Callable[..., Expr], arity: int = 2) -> Function:
    """It is 1 where it holds, and 0 elsewhere."""
    return _macro(lambda *values: _exact(expands(*values)), expands, arity, public=False)


def _exact(expression: Expr) -> Expr:
    return activate(sympy.S(expression))


def _dot(*factors: Expr) -> Expr:
    return sympy.Add(*map(sympy.Mul, factors[0::2], factors[1::2]))


def _at_least(a: Expr, b: Expr) -> Expr:
    return call("step", a - b)


FUNCTIONS = {
    "exp": Function(
        "exp",
        _exact_exp,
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
    "log10": _macro(
        lambda x: sympy.log(x, 10), lambda x: call("log", x) / call("log", sympy.S(10))
    ),
    "sinh": _steep("sinh", "cosh"),
    "cosh": _steep("cosh", "sinh"),
    "asin": _arc("asin", 1),
    "acos": _arc("acos", -1),
    "atan": Function(
        "atan", sympy.atan, _mp("atan"), lambda y, x: (1 / (1 + x**2),), is_watched_by_slope=True
    ),
    "erf": Function(
        "erf",
        sympy.erf,
        _mp("erf"),
        lambda y, x: (2 / call("sqrt", sympy.pi) * call("exp", -(x**2)),),
        saturation=Saturation(-6, 6, 4),
    ),
    "floor": Function("floor", sympy.floor, _mp("floor"), lambda y, x: ()),
    "ceil": _macro(sympy.ceiling, lambda x: -call("floor", -x)),
    "mod": _macro(sympy.Mod, lambda a, b: a - b * call("floor", call("quotient", a, b)), 2),
    "sign": _macro(sympy.sign, lambda x: call("step", x) - call("step", -x)),
    # Conditions, and what they choose.
    ">=": _condition(_at_least),
    "<=": _condition(lambda a, b: _at_least(b, a)),
    "<": _condition(lambda a, b: 1 - _at_least(a, b)),
    ">": _condition(lambda a, b: 1 - _at_least(b, a)),
    "==": _condition(lambda a, b: _at_least(a, b) * _at_least(b, a)),
    "!=": _condition(lambda a, b: 1 - _at_least(a, b) * _at_least(b, a)),
    "and": _condition(lambda a, b: call("if", a, b, sympy.S.Zero)),
    "or": _condition(lambda a, b: call("if", a, sympy.S.One, b)),
    "not": _condition(lambda a: 1 - a, 1),
    "if": Function(
        "vec_choose",
        lambda holds, a, b: sympy.Piecewise((a, holds > 0), (b, True)),
        lambda holds, a, b: a if holds == 1 else b if holds == 0 else holds,
        lambda y, holds, a, b: (sympy.S.Zero, holds, 1 - holds),
        3,
        public=False,
    ),
    # A long sum of products, and a division that is rounded once. The lowering knows them.
    "dot": _macro(_dot, _dot, public=False),
    "quotient": _macro(lambda a, b: a / b, lambda a, b: a / b, 2, public=False),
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
CONDITIONS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
# A name of the user's own wins over any other function.
RESERVED = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "Gamma", "abs", "min", "max", "step")


def is_call(expression: Expr, *names: str) -> bool:
    return isinstance(expression, AppliedUndef) and expression.name in names


def calls_in(expression: Expr, *names: str) -> set[Expr]:
    return {found for found in expression.atoms(AppliedUndef) if found.name in names}
