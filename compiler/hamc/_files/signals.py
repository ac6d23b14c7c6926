"""Ending by a signal, but only after cleaning up."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_FATAL = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Stopped(SystemExit):
    """Unwinds the stack on the way to dying of a signal."""


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """A signal that would kill the process first unwinds this block, and then kills it.

    A signal that the program ignores or handles itself is left alone.
    """
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if not isinstance(sys.exception(), _Stopped):  # a second signal lets the cleanup finish
            raise _Stopped(128 + number)

    may_handle = threading.current_thread() is threading.main_thread()
    taken = [n for n in _FATAL if may_handle and signal.getsignal(n) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, unwind)
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
