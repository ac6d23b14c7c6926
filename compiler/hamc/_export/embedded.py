"""The files whose contents an export carries: those that the model's tables and matrices name."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

from .._base.errors import warn
from .._language.survey import Line
from .._language.system import System


def files_in(lines: Iterable[Line]) -> list[str]:
    """The first of two texts in a row is a file, and the second its column."""
    found: dict[str, None] = {}
    for line in lines:
        tokens = [token for token in line.left + line.right if token.text != ","]
        for before, token in pairwise(tokens):
            if token.kind == "text" and before.kind != "text":
                found[token.text[1:-1]] = None
    return list(found)


def without_unused_files(system: System, freedoms: str) -> str:
    """The model's text, less each name that only holds a file's contents and that nothing uses.

    `freedoms` has the text of the guesses and of H(t), which may use a name too.
    """
    if system.boundary:  # its freedoms are compiled in already, and may use any name
        return system.source.text
    text, defined = system.source.text, system.scope.defined
    for name in dict.fromkeys(line.left[0].text for line in system.lines if files_in([line])):
        own = [one for one in system.lines if one.form == "definition" and one.left[0].text == name]
        others = [one for one in system.lines if one not in own]
        is_used = any(token.text == name for one in others for token in one.left + one.right)
        is_formula = any(one.chain or defined & {t.text for t in one.right} for one in own)
        if own and not (is_used or is_formula or name in freedoms):
            files = ", ".join(files_in(own))
            warn(f"nothing uses {name}, so the export leaves it out, with its values from {files}.")
            for start, end in ((one.left[0].start, one.right[-1].end) for one in own):
                text = text[:start] + ";".ljust(end - start) + text[end:]
    return text
