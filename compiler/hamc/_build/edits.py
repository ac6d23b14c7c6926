"""The parameters of a text that differs from a known one only in the numbers of their defaults.

Such a text has the same C, notes and description. But its constants may be refused, as with an
order of 1.2 or a division by zero. So they are enclosed in intervals, which also hold the values
that the full check would find. If any doubt is left, the text is parsed, and that words the error.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

Interval = tuple[Fraction, Fraction]

_SHORT = re.compile(r"[0-9.]{1,40}([eE][-+]?[0-9]{1,2})?")
_RANGE = 1e50  # within it and its reciprocal, 60 digits lose no term of a sum
_LIBRARY_ERROR = Fraction(1, 10**12)  # far above that of any of the functions in `math`
_LEAST_GAMMA = Fraction(88, 100)  # for arguments above 0

# These are monotonic in each argument, so their extremes lie at the corners.
_EXACT: dict[str, Callable[..., Fraction]] = {
    "Product": lambda a, b: a * b,
    "Quotient": lambda a, b: a / b,
    "step": lambda x: Fraction(x >= 0),
    "min": min,
    "max": max,
}
_ROUNDED: dict[str, Callable[..., float]] = {
    "Pi": lambda: math.pi,
    "Gamma": math.gamma,  # convex, so only its largest value does
    "pow": math.pow,
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "tanh", "atan", "erf")},
}


def edited_params(
    editable: Mapping[str, Any], params: Mapping[str, float], old: Sequence[str], new: Sequence[str]
) -> dict[str, float] | None:
    """`params` with the text's `new` numbers in place of the `old`, or None if it must be parsed.

    `editable` is from `_ir/editable.py`.
    """
    changed = {place for place, pair in enumerate(zip(old, new, strict=True)) if len({*pair}) > 1}
    found, used = dict(params), set[int]()
    try:
        for name, (sign, factors) in editable["recipes"].items():
            if not changed.isdisjoint(places := [place for place, _ in factors]):
                used.update(places)
                found[name] = float(sign * math.prod(_factor(new[k], n) for k, n in factors))
        return found if changed <= used and _is_accepted(editable, found) else None
    except (ArithmeticError, ValueError):
        return None


def _factor(text: str, power: int) -> Fraction:
    if not _SHORT.fullmatch(text):
        raise ValueError(text)
    return _in_range(Fraction(text)) ** power


def _in_range(x: Fraction) -> Fraction:
    if x and not 1 / _RANGE <= abs(x) <= _RANGE:
        raise OverflowError
    return x


def _is_accepted(editable: Mapping[str, Any], params: Mapping[str, float]) -> bool:
    values: list[Interval] = []
    for name, detail, rows in editable["operations"]:
        if name in ("Number", "Parameter"):
            low = high = Fraction(detail if name == "Number" else params[detail])
        else:
            low, high = _enclose(name, detail, [values[row] for row in rows])
        values.append((_as_double(low, -1), _as_double(high, 1)))
    return all(values[row] == (1, 1) for row in editable["requirements"]) and all(
        values[row][0] > 0 and values[row][1] <= given for row, given in editable["orders"]
    )


def _as_double(x: Fraction, direction: int) -> Fraction:
    """Rounded down or up."""
    near = Fraction(float(_in_range(x)))
    is_past = (near - x) * direction >= 0
    return near if is_past else Fraction(math.nextafter(near, direction * math.inf))


def _enclose(name: str, signs: Sequence[int], args: Sequence[Interval]) -> Interval:
    """It raises an error where the value may not be real, and for an operation that it lacks."""
    if name == "Sum":
        terms = [sorted(sign * end for end in x) for sign, x in zip(signs, args, strict=True)]
        low, high = map(sum, zip(*terms, strict=True))
        return Fraction(low), Fraction(high)
    if name in ("sin", "cos"):
        return Fraction(-1), Fraction(1)
    if name == "if" and args[0][0] == args[0][1]:
        return args[1] if args[0][0] else args[2]
    has_pole = name == "Quotient" and args[1][0] <= 0 <= args[1][1]
    if has_pole or (name in ("pow", "Gamma") and args[0][0] <= 0):
        raise ValueError(name)
    if name in _EXACT:
        corners = [_EXACT[name](*corner) for corner in product(*args)]
    elif name in _ROUNDED:
        corners = [Fraction(_ROUNDED[name](*corner)) for corner in product(*args)]
        if name in ("exp", "pow") and not all(corners):  # it has underflowed
            raise OverflowError
        corners = [x * (1 + side * _LIBRARY_ERROR) for x in corners for side in (-1, 1)]
    else:
        raise ValueError(name)
    return _LEAST_GAMMA if name == "Gamma" else min(corners), max(corners)
