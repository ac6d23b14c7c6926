"""Flattens a hierarchical model (the package comp), with libsbml's converter.

libsbml would open whatever a `source` names. So each such file is checked and copied here first,
and libsbml is given only the copies.
"""

from __future__ import annotations

import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import libsbml

from .._base import limits
from .._files.reading import read_text
from .document import check_consistency, raise_errors, read_document
from .elements import described
from .formulas import Refusal

_FILES = 100


def flat_document(text: str, path: Path) -> Any:
    """The checked document, with its submodels merged into its model."""
    document = read_document(text)
    if document.getModel() is None:
        raise Refusal("the file has no <model>.")
    if document.getPlugin("comp") is None:
        check_consistency(document)
        return document
    with tempfile.TemporaryDirectory() as scratch:
        folder = path.parent.resolve()
        copies = _Copies(folder, Path(scratch))
        copies.add(folder / path.name, document)
        copies.check_size()
        check_consistency(document)
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)  # it would check units too
        status = document.convert(options)
        raise_errors(document)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        reason = libsbml.OperationReturnValue_toString(status)
        raise Refusal(f"libsbml cannot flatten the submodels: {reason}")
    check_consistency(document)
    return document


class _Copies:
    def __init__(self, folder: Path, scratch: Path) -> None:
        self._folder, self._scratch = folder, scratch
        self._copies: dict[Path, str] = {}
        self._documents: dict[str, Any] = {}

    def add(self, path: Path, document: Any) -> None:
        plain = re.sub(r"[^A-Za-z0-9.]", "_", path.name[-80:])  # libsbml's errors show it
        self._copies[path] = copy = f"{len(self._copies)}-{plain}"
        self._documents[copy] = document
        plugin = document.getPlugin("comp")
        for external in plugin.getListOfExternalModelDefinitions() if plugin else ():
            source = self._source(path, external)
            if source not in self._copies:
                try:
                    self.add(source, read_document(read_text(source, limits.SBML_BYTES)))
                except Refusal as refusal:
                    raise Refusal(f"in {source.name}: {refusal}") from None
            external.setSource(self._copies[source])
            external.unsetMd5()
        document.setLocationURI(f"file:{self._scratch / copy}")
        (self._scratch / copy).write_text(libsbml.writeSBMLToString(document), encoding="utf-8")

    def _source(self, path: Path, external: Any) -> Path:
        given = external.getSource()
        relative = unquote(given.removeprefix("file:"))
        is_path = ":" not in relative and "\0" not in relative
        source = (path.parent / relative).resolve() if is_path else None
        if source is None or not source.is_relative_to(self._folder):
            raise Refusal(
                f"{described(external)} is in {given[:200]!r}, outside the model's folder. "
                "Put a copy beside the model, and name that as its source."
            )
        if not source.is_file():
            raise Refusal(f"{described(external)} is in {given[:200]!r}, which is not a file here.")
        if len(self._copies) >= _FILES and source not in self._copies:
            raise Refusal(f"the submodels pass the limit of {_FILES} files.")
        return source

    def check_size(self) -> None:
        """A few submodels, each with two of the next, can make more than memory holds."""
        inside: list[tuple[str, str]] = []

        @cache
        def size(file: str, name: str) -> int:
            if (file, name) in inside:
                raise Refusal(f"the submodel {name!r} contains itself.")
            inside.append((file, name))
            document = self._documents[file]
            plugin, model, total = document.getPlugin("comp"), document.getModel(), 0
            if plugin and name and (external := plugin.getExternalModelDefinition(name)):
                total = size(external.getSource(), external.getModelRef())
            elif model := (plugin and name and plugin.getModelDefinition(name)) or model:
                parts = model.getPlugin("comp").getListOfSubmodels() if plugin else ()
                total = model.toSBML().count("<") // 2
                total += sum(size(file, part.getModelRef()) for part in parts)
            inside.pop()
            return total

        for file, document in self._documents.items():  # libsbml's check expands unused ones too
            plugin = document.getPlugin("comp")
            names = [one.getId() for one in plugin.getListOfModelDefinitions()] if plugin else []
            if max(size(file, name) for name in ("", *names)) > limits.SBML_ELEMENTS:
                raise Refusal(f"the submodels pass the limit of {limits.SBML_ELEMENTS:,} elements.")
