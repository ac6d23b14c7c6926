"""Users' names and text, made safe for C."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_WIDTH = 92
# As many words as fit, or one that is too long. textwrap would take most of a large model's time.
_LINE = re.compile(rf"[^ ].{{0,{_WIDTH - 1}}}(?<! )(?= |$)|[^ ]+")


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A distinct ASCII word for each name. Each is used behind a prefix, so keywords are safe."""
    listed = list(names)
    words = {name: name for name in listed if name.isascii() and name.isidentifier()}
    taken = set(words)
    for name in listed:
        if name not in words:
            word = ascii_word("d" * name.count("'") + name.replace("'", "").replace("(0)", "_0"))
            while word in taken:
                word += "_"
            words[name] = word
            taken.add(word)
    return words


def ascii_word(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spelled = "".join(c if c.isascii() else f"u{ord(c):04x}" for c in letters)
    return re.sub(r"\W+", "_", spelled).strip("_")


def comment(text: str) -> str:
    """Text that neither ends a comment nor opens one."""
    plain = text.encode("ascii", "backslashreplace").decode()
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def string_literal(text: str) -> str:
    plain = (
        chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in text.encode()
    )
    return f'"{"".join(plain)}"'


def wrap(text: str, indent: str) -> str:
    """In lines that break between terms, so that no product is split."""
    if len(text) <= _WIDTH:
        return text
    joined = re.sub(r" ([*/]) ", "\0\\1\0", re.sub(r" ([-+]) ", " \\1\0", text))
    return f"\n{indent}".join(_LINE.findall(joined)).replace("\0", " ")
