"""Takes a model's text through the pipeline, skipping every stage that the cache makes needless.

Importing sympy is most of a start, so a text seen before reaches its library without it.
"""

from __future__ import annotations

import json
import os
from functools import cache, cached_property, lru_cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._build import cache as store
from ._build.library import NAME, open_library
from ._errors import InputError
from ._runtime.library import Half, Library
from ._runtime.parameters import Signature

if TYPE_CHECKING:
    from ._ir.program import Program

Guess = tuple[tuple[str, str], ...]


class Compiled:
    """One model text, with the freedoms of HAM that are compiled in. Calling it loads a library."""

    def __init__(
        self, text: str, label: str, auxiliary: str | None = None, guess: Guess = ()
    ) -> None:
        self.text = text
        self.label = label  # for errors
        self._freedoms = auxiliary, guess
        self._key = "c-" + store.digest(text, json.dumps(self._freedoms), _fingerprint())
        entry = store.find(self._key)
        self._generated: dict[str, Any] | None = json.loads(entry.read_bytes()) if entry else None
        self.description: dict[str, Any] = (
            self._generated["description"] if self._generated else _describe(self.program)
        )
        self.signature = Signature(self.description)
        self._libraries: dict[Half, Library] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self.text, self.label, *self._freedoms)

    @cached_property
    def program(self) -> Program:
        from ._ir.expansion import Freedoms
        from ._ir.program import build_program
        from ._language.resolve import parse_system
        from ._language.tokens import Source

        try:
            system = parse_system(Source(self.label, self.text))
            return build_program(system, Freedoms(*self._freedoms))
        except RecursionError:
            raise InputError(
                f"{self.label}: an expression is nested past the limit that sympy can follow. "
                "Give its inner parts names of their own."
            ) from None

    def __call__(self, half: Half) -> Library:
        if half not in self._libraries:
            if self._generated is None:
                self._generated = json.loads(store.fetch(self._key, self._generate).read_bytes())
            sources = self._generated["sources"]
            self._libraries[half] = Library(*open_library(**sources, half=half), NAME)
        return self._libraries[half]

    def _generate(self, scratch: Path) -> Path:
        from ._codegen.render import render_sources

        sources = vars(render_sources(self.program, NAME))
        path = scratch / "model.json"
        path.write_text(json.dumps({"description": self.description, "sources": sources}))
        return path


@lru_cache(maxsize=16)
def _revived(text: str, label: str, auxiliary: str | None, guess: Guess) -> Compiled:
    """A pickle holds text alone: a worker builds for its own CPU, once for all its tasks."""
    return Compiled(text, label, auxiliary, guess)


def _describe(program: Program) -> dict[str, Any]:
    system = program.system
    return {
        "states": system.states,
        "initial_counts": [len(equation.initial) for equation in system.equations],
        "params": dict(program.defaults),
        "outputs": system.outputs,
        "invariants": [line.text for line in system.invariants],
        "definitions": {name: line.text[:200] for name, line in system.definitions.items()},
        "is_polynomial": program.expansion.degree is not None,
    }


@cache
def _fingerprint() -> str:
    """Changes with any file of hamc, so that no other version's C is taken for this one's."""
    stamps = []
    for root in (Path(__file__).parent, import_module("hamc.templates").__path__[0]):
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
            stamps += [Path(folder, name).read_bytes() for name in sorted(names)]
    return store.digest(*stamps)
