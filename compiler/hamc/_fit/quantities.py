"""What is observed or shown: states, named expressions, and any expression of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from .._base.errors import InputError, unknown
from .._base.names import canonical
from .._compiled import Compiled
from .._data.observations import Request
from .._quantities.showing import solver_showing
from .._runtime.solver import Solver

_CHANGES = {"increase": 1, "decrease": -1}


class Observed(NamedTuple):
    """An expression or (with a sign) its change over each row's period, and its column."""

    label: str
    expression: str
    sign: int
    request: Request

    @classmethod
    def read(cls, text: str, column: str | None) -> Observed:
        """With no column, the one that is headed by the text."""
        label = canonical(text.strip())
        expression, sign = _change(label)
        heading, column_sign = (text, 0) if column is None else _change(str(column))
        if column_sign < 0:
            raise InputError(
                f"{column} is not allowed. A cumulative column can be observed by its increases "
                "only, as increase(COLUMN)."
            )
        return cls(label, expression, sign, Request(heading, bool(sign), bool(column_sign)))


def _change(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"\s*(increase|decrease)\s*\(\s*(.*?)\s*\)\s*", text)
    return (found[2], _CHANGES[found[1]]) if found else (text, 0)


def with_expressions(model: Compiled, texts: Sequence[str]) -> tuple[Solver, dict[str, int]]:
    """A solver that names each expression, and their rows among its states and named values."""
    for text in (text for text in texts if re.search(r"\b(in|de)crease\s*\(", text)):
        raise InputError(
            f"{text!r}: increase() or decrease() must enclose the whole expression, as in "
            "increase(A + B)."
        )
    solver = solver_showing(model, tuple(texts))
    rows = solver.signature.states + solver.signature.outputs
    for text in (text for text in texts if text not in rows):
        raise unknown("state or named expression", text, rows)
    return solver, {text: rows.index(text) for text in texts}
