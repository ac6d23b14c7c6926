"""Takes out of the XML what changes no number: units, notes, ontology terms and diagrams.

Published files often have faults in these parts. To pass over libsbml's errors would not do, since
it skips its later checks after the first fault.
"""

from __future__ import annotations

import re
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

_DIAGRAMS = re.compile(
    r"http://www\.sbml\.org/sbml/level3/version\d+/(layout|render|groups)/version\d+"
    r"|http://projects\.eml\.org/bcb/sbml/(render/)?level2"
)
_COMP = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/comp/")
_ELEMENTS = "notes", "listOfUnitDefinitions"
_ATTRIBUTES = re.compile(
    r"(\w+:)?units|(substance|time|volume|area|length|extent|spatialSize)Units|sboTerm"
)


def pruned(text: str) -> str:
    """Each element keeps its line. Text that is not XML is left for libsbml to refuse."""
    parser, pieces, line = expat.ParserCreate(), [], 1
    scopes: list[dict[str, str] | None] = [{}]  # the namespaces by prefix; None in what is dropped
    has_submodels = bool(_COMP.search(text))  # they may refer to any element

    def write(piece: str) -> None:
        nonlocal line
        pieces.append(piece)
        line += piece.count("\n")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        if (outer := scopes[-1]) is None:
            scopes.append(None)
            return
        scope = outer | {key[6:]: uri for key, uri in attributes.items() if key[:5] == "xmlns"}

        def is_diagram(prefix: str) -> bool:
            return not has_submodels and bool(_DIAGRAMS.fullmatch(scope.get(prefix, "")))

        prefix, _, name = tag.rpartition(":")
        if is_diagram(prefix) or (name in _ELEMENTS and not has_submodels):
            scopes.append(None)
            return
        kept = (
            f" {key}={quoteattr(value)}"
            for key, value in attributes.items()
            if not _ATTRIBUTES.fullmatch(key) or key[:5] == "xmlns"
            if ":" not in key or not is_diagram(key.removeprefix("xmlns:").partition(":")[0])
        )
        scopes.append(scope)
        write("\n" * (parser.CurrentLineNumber - line) + f"<{tag}{''.join(kept)}>")

    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda tag: write("" if scopes.pop() is None else f"</{tag}>")
    parser.CharacterDataHandler = lambda data: write("" if scopes[-1] is None else escape(data))
    try:
        parser.Parse(text, True)
    except expat.ExpatError:
        return text
    return "".join(pieces)
