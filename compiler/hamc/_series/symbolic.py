"""Checks the arguments of `Model.terms` and `Model.adomian`, for the derivation in `_terms`."""

from __future__ import annotations

import sys
from collections.abc import Collection

from .._base import limits
from .._base.errors import warn_unused
from .._base.names import listed_names
from .._runtime.arguments import as_count, as_number
from .._runtime.parameters import Params, Signature
from .._runtime.series_form import ByEquation, SeriesForm, by_equation
from .._terms.terms import Numbers, TermsRequest


def symbolic_order(order: int) -> int:
    return as_count(order, "the order of symbolic terms", 0, limits.SYMBOLIC_ORDER)


def terms_request(
    signature: Signature,
    choice: SeriesForm,
    hbar: ByEquation | str | None,
    degree: float | None,
    transform: bool,
    named: bool | None,
) -> TermsRequest:
    hbars: str | list[float] = "one"
    if isinstance(hbar, str) and hbar == "each":
        hbars = hbar
    elif hbar is not None:
        hbars = by_equation(signature, hbar, "hbar", -1.0).ravel().tolist()
    if hbar is not None and set(hbars) != {-1.0}:
        choice.require_ham("hbar")
    degree = None if degree is None else as_number(degree, "degree", 0)
    if degree is not None and choice.method == "dtm":
        warn_unused("degree", "by dtm, whose order sets the highest power")
    return TermsRequest(
        choice.order, choice.method, hbars, choice.operator, degree, transform, choice.pade, named
    )


def chosen_numbers(
    signature: Signature,
    params: Params | None,
    numbers: bool,
    keep: Collection[str],
    digits: int | None,
) -> Numbers:
    kept = [signature.name(name) for name in listed_names(keep)]
    digits = None if digits is None else as_count(digits, "digits", 1, sys.float_info.dig)
    given = signature.numbers(params)
    for name in kept:
        if name in given:
            warn_unused(f"keep {name}", f"because {name} is also given a value")
        elif not numbers and "(" not in name:  # an initial value is a number unless it is kept
            warn_unused(f"keep {name}", "without `numbers`: every parameter stays a symbol")
    return Numbers(given, numbers, kept, digits)
