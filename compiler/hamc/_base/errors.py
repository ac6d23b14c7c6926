"""The errors and warnings that users see. Exported Python packages carry a copy."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_CONTROL = re.compile(r"[\x00-\x08\r-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal does not obey them."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


class HamcError(Exception):
    """The base of every error that hamc raises."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(HamcError, ValueError):
    """A model, an argument or a data file is wrong. The command line exits with 2."""


class ComputationError(HamcError, RuntimeError):
    """The input is well formed, but the work failed. The command line exits with 1."""


class HamcWarning(UserWarning):
    """A result came back, but it needs a second look."""


class ReachWarning(HamcWarning):
    """A series was evaluated at times where it does not hold."""


Collected = list[tuple[str, type[HamcWarning]]]
_collected: ContextVar[Collected | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[Collected]:
    """Keeps this thread's warnings in a list. Python's own filters are shared by all threads."""
    collected: Collected = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn(message: str, category: type[HamcWarning] = HamcWarning) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append((message, category))
        return
    package = __name__.partition(".")[0]
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)


def warn_again(collected: Collected, prefix: str = "") -> None:
    for message, category in collected:
        warn(prefix + message, category)


def warn_unused(what: str, circumstance: str) -> None:
    """Say that something which the user gave has no effect."""
    warn(f"{what} is not used {circumstance}.")


def warn_repeated(what: str) -> None:
    warn(f"{what} is given more than once. Only its last value is used.")


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a slip for."""
    import difflib

    names = list(known)
    same_letters = [other for other in names if other.casefold() == name.casefold()]
    return next(iter(same_letters or difflib.get_close_matches(name[:100], names, 1, 0.5)), None)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is none of `known`, with the likely one."""
    names = list(known)
    likely = nearest(str(name), names)
    hint = f"Did you mean {likely!r}? " if likely else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InputError(f"unknown {kind} {name!r}. {hint}Known: {listed or 'none'}.")
