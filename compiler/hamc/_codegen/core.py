"""The C core's files, joined into one text. It needs neither sympy nor Jinja2."""

from __future__ import annotations

import posixpath
import re
from importlib import import_module
from pathlib import Path

_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
_GUARD = re.compile(
    r"^#ifndef (HAMC_\w+_H)\n#define \1\n(.*)\n#endif\n\Z", re.MULTILINE | re.DOTALL
)


def templates_folder() -> Path:
    return Path(import_module("hamc.templates").__path__[0])


class Amalgam:
    """Gives each file of templates/core once, with those that it includes in their places."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def __call__(self, file: str) -> str:
        if file in self._given:
            return ""
        self._given.add(file)
        text = _GUARD.sub(r"\2", (templates_folder() / "core" / file).read_text(encoding="utf-8"))
        folder = posixpath.dirname(file)
        first = [
            self(posixpath.normpath(posixpath.join(folder, f))) for f in _INCLUDE.findall(text)
        ]
        return re.sub(r"\n{3,}", "\n\n", "\n\n".join([*first, _INCLUDE.sub("", text)])).strip()


def core_declarations(header: str = "hamc.h") -> str:
    """The core's header as cffi takes it, without the preprocessor."""
    return re.sub(r"(?m)^#.*\n?|\bHAMC_API ", "", Amalgam()(header))
