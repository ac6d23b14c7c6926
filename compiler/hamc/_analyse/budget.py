"""Bounds the algebra by the number of terms that it handles.

The limit is on size and not on time, so that a model gives the same answer on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_BUDGET = 300_000  # terms, which take a second or two

_work_left: ContextVar[float] = ContextVar("work_left", default=math.inf)


class TooHard(Exception):
    """The algebra gives up."""


def attempt(work: Callable[[], T]) -> T | None:
    """The result, or None if the work gives up or handles more than the budget."""
    token = _work_left.set(_BUDGET)
    try:
        return work()
    except (TooHard, RecursionError):
        return None
    finally:
        _work_left.reset(token)


def spend(terms: float) -> None:
    """Call this before the work that handles so many terms."""
    _work_left.set(_work_left.get() - terms)
    if _work_left.get() < 0:
        raise TooHard
