"""Finds the quantities in the text of an expression. A name of the user's own wins over ours."""

from __future__ import annotations

import re
from itertools import accumulate
from typing import NamedTuple

from .._base.errors import InputError
from .._base.names import split_names
from .._runtime.parameters import Signature

RUNNING = ("peak", "peak_time", "integral")  # these look back to the start
_QUANTITY = re.compile(r"\b(?:(R0|Rt)\b(?!\s*[(\[])|(equilibrium|peak_time|peak|integral)\s*\()")


class Mention(NamedTuple):
    kind: str
    argument: str  # empty for R0 and Rt
    start: int
    end: int


def mentions(text: str, signature: Signature) -> list[Mention]:
    """The outermost ones, from left to right."""
    own = {*signature.params, *signature.states, *signature.definitions, *signature.arrays}
    found: list[Mention] = []
    for match in _QUANTITY.finditer(text):
        kind, (start, end) = match[1] or match[2], match.span()
        if kind in own or (found and start < found[-1].end):
            continue
        argument = _argument(kind, text[end:]) if match[2] else ""
        found.append(Mention(kind, argument.strip(), start, end + len(argument) + bool(match[2])))
    return found


def looks_back(text: str, signature: Signature) -> bool:
    return any(one.kind in RUNNING for one in mentions(text, signature))


def _argument(kind: str, rest: str) -> str:
    """What stands before the closing bracket."""
    depths = list(accumulate((letter == "(") - (letter == ")") for letter in rest))
    argument = rest[: depths.index(-1)] if -1 in depths else ""
    if not argument.strip() or len(split_names(argument)) > 1:
        raise InputError(f"{kind} takes one expression in brackets, as in {kind}(I).")
    return argument
