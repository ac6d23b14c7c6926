"""Reading text as people save it."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from ._errors import InputError

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: StrPath, limit: int, encoding: str | None = None) -> str:
    """The file's text, whatever its encoding and line ends."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}. Check the path.") from None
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
