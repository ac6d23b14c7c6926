"""Writes one term: by rising powers of t, as text or as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

import sympy

from .._language.functions import Expr
from .._language.printing import to_latex, to_text, with_decimals
from .._language.system import TIME

_TYPICAL_ORDER = 0.9  # stands for every symbol in an exponent, to sort the powers of t


def _size(exponent: Expr) -> float:
    if exponent.is_Add:
        return sum(map(_size, exponent.args))
    number, rest = exponent.as_coeff_Mul()
    return float(number) * (_TYPICAL_ORDER if rest.free_symbols else float(rest))


def _power_of_time(part: Expr) -> float:
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(part))
    return sum(_size(p) for base, p in powers if base.has(TIME))


def _signed(summands: Iterable[str]) -> list[str]:
    first, *others = summands
    return [first, *(f"- {p[1:].lstrip()}" if p[0] == "-" else f"+ {p}" for p in others)]


def _by_rising_power(x: Expr, write: Callable[[Expr], str]) -> list[str]:
    parts = sorted(sorted(sympy.Add.make_args(x), key=sympy.default_sort_key), key=_power_of_time)
    return _signed(write(with_decimals(part)).strip() for part in parts)


def _as_ratio(x: Expr) -> tuple[Expr, Expr] | None:
    """The numerator and the denominator, of a sum over a sum or of a rational function of t."""
    for factor in sympy.Mul.make_args(x):
        is_divisor = factor.is_Pow and factor.exp == -1 and factor.base.is_Add
        if is_divisor and ((above := x / factor).is_Add or factor.has(TIME)):
            return above, factor.base
    return None


def as_text(x: Expr) -> str:
    if ratio := _as_ratio(x):
        return "/".join(f"({as_text(part)})" for part in ratio)
    return " ".join(_by_rising_power(x, to_text))


@lru_cache(maxsize=4096)
def as_quick_text(x: Expr) -> str:
    """For the hundreds of lines of named coefficients, most of whose cost in sympy is sorting."""
    if x.is_Add:
        parts = sorted(x.args, key=_place_in_sum)
        return " ".join(_signed(map(as_quick_text, parts)))
    if x.is_Mul or (x.is_Pow and x.exp.is_Integer and x.exp < 0):
        return _quick_product(x)
    if x.is_Pow:
        return f"{_as_factor(x.base)}^{_as_factor(x.exp)}"
    if isinstance(x, sympy.gamma):
        return f"Gamma({as_quick_text(x.args[0])})"
    return str(x.name) if x.is_Symbol else to_text(x if x.is_Integer else with_decimals(x))


def _place_in_sum(part: Expr) -> tuple[float, ...]:
    """By the power of t. Within one, what is added comes first, and numbers last."""
    return _power_of_time(part), bool(part.as_coeff_Mul()[0].is_negative), part.is_Number


def _place_in_product(factor: Expr) -> tuple[bool, ...]:
    """Names, sums, functions, and then the power of t."""
    base = factor.as_base_exp()[0]
    return base.has(TIME), base.is_Function, not base.is_Symbol


def _quick_product(x: Expr) -> str:
    number, rest = x.as_coeff_Mul()
    factors = sorted(sympy.Mul.make_args(rest), key=_place_in_product)
    text = "" if abs(number) == 1 else as_quick_text(abs(number))
    divisors = ""
    for factor in factors:
        is_divisor = factor.is_Pow and factor.exp.is_Integer and factor.exp < 0
        shown = factor.base**-factor.exp if is_divisor else factor
        written = f"({as_quick_text(shown)})" if shown.is_Add else as_quick_text(shown)
        if is_divisor:
            divisors += f"/{written}"
        else:
            text += f"*{written}" if text else written
    return "-" * bool(number < 0) + (text or "1") + divisors


def _as_factor(x: Expr) -> str:
    text = as_quick_text(x)
    return text if x.is_Function or re.fullmatch(r"[\w.]+", text) else f"({text})"


def as_latex(x: Expr) -> str:
    if ratio := _as_ratio(x):
        return r"\frac" + "".join(f"{{{as_latex(part)}}}" for part in ratio)
    return " ".join(_by_rising_power(x, to_latex))
