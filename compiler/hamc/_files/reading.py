"""Reading text as people save it."""

from __future__ import annotations

import codecs
import io
import os
import select
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from .._base.errors import InputError

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WRITER_WITHIN = 3  # seconds in which a program must open a named pipe for writing
_outputs: ContextVar[Mapping[str, str] | None] = ContextVar("outputs", default=None)


class _InputAtRisk(Exception):
    """No InputError, since a reader may keep those until it knows that the file is needed."""


@contextmanager
def guarding_inputs(outputs: Mapping[str, str]) -> Iterator[None]:
    """In this block no input may be one of the outputs, which are paths by option."""
    token = _outputs.set(outputs)
    try:
        yield
    except _InputAtRisk as error:
        raise InputError(f"{error}, which this command reads. Choose another path.") from None
    finally:
        _outputs.reset(token)


def check_input(path: StrPath) -> None:
    """Every reader of users' files calls this first."""
    for option, output in (_outputs.get() or {}).items():
        with suppress(OSError, ValueError):
            if Path(path).is_file() and Path(path).samefile(output):
                raise _InputAtRisk(f"{option} {output} would overwrite {path}")


def read_text(path: StrPath, limit: int, encoding: str | None = None) -> str:
    """The file's text, whatever its encoding and line ends, and unpacked if it is gzip."""
    check_input(path)
    try:
        data = _read_bytes(Path(path), limit + 1)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}. Check the path.") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= limit:
        data = _unpacked(data, limit + 1, path)
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes.")
    try:
        text = data.decode(encoding or _encoding(data))
    except (UnicodeError, LookupError) as error:
        raise InputError(f"cannot decode {path}: {error}. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text (UTF-8).")
    return plain_lines(text)


def plain_lines(text: str) -> str:
    """The text without a byte-order mark or a DOS end mark, its lines ending in \\n."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _read_bytes(path: Path, count: int) -> bytes:
    if sys.platform == "win32" or not stat.S_ISFIFO(path.stat().st_mode):
        with path.open("rb") as file:
            return file.read(count)
    # A plain open would wait for ever if the pipe has no writer. A read does not.
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        waiting = select.poll()
        waiting.register(pipe, select.POLLIN)
        waiting.poll(1000 * _WRITER_WITHIN)
        os.set_blocking(pipe.fileno(), True)
        if data := pipe.read(count):
            return data
    raise OSError("it is a pipe, and no program writes to it")


def _unpacked(data: bytes, count: int, path: StrPath) -> bytes:
    import gzip
    import zlib

    try:
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(count)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack {path}: {reason(error)}. Fetch it again.") from None


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 with no mark: mostly Latin text has a zero in every other byte.
    even, odd = (data[0::2].count(0), data[1::2].count(0)) if 0 in data else (0, 0)
    if max(even, odd) > len(data) // 4 and min(even, odd) <= len(data) // 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if data.isascii():
        return "ascii"
    for name in ("utf-8", "cp1252"):
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
