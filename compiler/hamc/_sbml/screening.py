"""Refuses the XML that libsbml would crash on or misread. It takes nothing from the file.

libsbml recurses without a limit, and reads `<cn>1,5</cn>` as 1.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from .._base import limits
from .formulas import Refusal

_OPERANDS = limits.STATEMENT_TOKENS // 4  # libsbml nests each one a level deeper
_FUNCTIONS = "/symbols/rateOf", "/symbols/delay"
_REFERENCES = "compartment", "species", "symbol", "variable"
_NUMBER = re.compile(r"(?i)[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|nan)")


@dataclass
class _Element:
    name: str
    depth: int = 0  # in libsbml's tree, of its latest child
    children: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)


def screen(text: str) -> None:
    parser = expat.ParserCreate()
    path, count = [_Element("")], 0

    def refuse(problem: str) -> NoReturn:
        raise Refusal(f"line {parser.CurrentLineNumber}: {problem}")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        parent, name = path[-1], tag.rpartition(":")[2]
        is_operator = parent.name == "apply" and not parent.children
        if attributes.get("definitionURL", "").endswith(_FUNCTIONS) and not is_operator:
            refuse("this function must come first in an <apply>, before its arguments.")
        for key, value in attributes.items():
            if key in _REFERENCES and not value.strip() and name != "reaction":
                refuse(f"the {key} of this <{name}> is empty. Name one.")
        parent.depth += parent.name == "apply"
        parent.children.append(name)
        parent.text.append(" ")
        path.append(_Element(name, parent.depth + 1))
        if len(path) > limits.SBML_NESTING or parent.depth > _OPERANDS:
            refuse("nested or chained past the limit. Give the inner parts rules of their own.")
        if count > limits.SBML_ELEMENTS:
            refuse(f"more than the limit of {limits.SBML_ELEMENTS:,} elements.")
        if name == "cn" and attributes.get("base", "10") != "10":
            refuse("SBML's numbers have the base 10. Write this one so.")

    def leave(_: str) -> None:
        element = path.pop()
        if element.name == "apply" and element.children == ["csymbol"]:
            refuse("this function has no argument. Give it one.")
        if element.name == "cn":
            words = "".join(element.text).split()
            if len(words) > 1 + len(element.children) or not all(map(_NUMBER.fullmatch, words)):
                refuse(f"{' '.join(words)[:40]!r} is no number. Write it as 1500 or 1.5.")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.CharacterDataHandler = lambda data: path[-1].text.append(data)
    parser.EntityDeclHandler = lambda *_: refuse("SBML has no XML entities. Write out their text.")
    with suppress(expat.ExpatError):  # libsbml stops at the same place, and words it
        parser.Parse(text, True)
