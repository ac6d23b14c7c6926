"""Standard output and standard error, which may be closed, or lose their reader at any time."""

from __future__ import annotations

import io
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from .._base.errors import printable


class Printable:
    """A stream to which no control character is written raw."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.isatty, self.flush = stream.isatty, stream.flush

    def write(self, text: str) -> int:
        return self._stream.write(printable(text))


class _Forgiving:
    """A stream whose failure does not end the work. Ctrl-C also ends the reader of a pipe."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()


def prepare_streams(is_program: bool) -> None:
    """Afterwards both streams exist, and take any character."""
    # A closed descriptor is filled, or the next file to be opened would take its number.
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(descriptor)
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if is_program:
        sys.stderr = _Forgiving(sys.stderr)


def discard_output() -> None:
    """Standard output has failed. Without this, each later flush would fail again."""
    with suppress(OSError), Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
