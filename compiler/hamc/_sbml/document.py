"""Has libsbml read and check a document."""

from __future__ import annotations

import re
from typing import Any

import libsbml

from .._base.errors import warn
from .formulas import Refusal
from .pruning import pruned
from .screening import screen

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_HARMLESS_PACKAGES = ("comp", "layout", "render", "groups", "l3v2extendedmath")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
# Faults in units, ontology terms, notes and annotations change no number.
_UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,
)
_IN_PROSE = (*range(10401, 10405), *range(10801, 10806))
# These come before the error that says why.
_PREFACES = (libsbml.CompModelFlatteningFailed, libsbml.CompFlatModelNotValid)


def read_document(text: str) -> Any:
    # The text is decoded already, whatever encoding it declares. Its lines keep their numbers.
    declared = _DECLARATION.match(text)
    body = "\n" * declared[0].count("\n") + text[declared.end() :] if declared else text
    screen(body)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{pruned(body)}')
    _check_packages(document)
    raise_errors(document)
    if document.getLevel() < 2:
        raise Refusal("this is SBML Level 1. Convert it to Level 2 or 3.")
    for category in _UNCHECKED:
        document.setConsistencyChecks(category, False)
    return document


def check_consistency(document: Any) -> None:
    document.checkConsistency()
    raise_errors(document)


def raise_errors(document: Any) -> None:
    errors = map(document.getError, range(document.getNumErrors()))
    for error in sorted(errors, key=lambda e: e.getErrorId() in _PREFACES):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _IN_PROSE:
            rule, _, detail = error.getMessage().partition("\nReference:")
            reason = " ".join((detail.partition("\n")[2].strip() or rule).split()).lstrip(".[")
            place = f"line {error.getLine()}: " if error.getLine() else ""
            summary = error.getShortMessage().rstrip(".")
            raise Refusal(f"{place}not valid SBML: {summary}. {reason[:600]}")
    document.getErrorLog().clearLog()


def _check_packages(document: Any) -> None:
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getLength())) if namespaces else ():
        if not (package := _PACKAGE.fullmatch(uri)) or package[1] in _HARMLESS_PACKAGES:
            continue
        if package[1] == "fbc":
            raise Refusal(
                "the package 'fbc' (flux balance) cannot be imported: it states an optimisation, "
                "not differential equations. Use a tool for flux balance analysis."
            )
        if document.getPackageRequired(uri):
            raise Refusal(
                f"the package {package[1]!r} cannot be imported: it changes the model's meaning. "
                "Save the model as core SBML."
            )
        warn(f"the SBML package {package[1]!r} is left out. The file says that it is not needed.")
