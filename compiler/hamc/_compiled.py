"""Takes a model's text through the pipeline, skipping every stage that the cache makes needless.

Importing sympy is most of a start, so a text seen before reaches its library without it.
"""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._base.clock import Clock, read_origin
from ._base.errors import InputError, warn
from ._base.names import canonical
from ._build import cache as store
from ._build.library import bindings, build_library, open_library
from ._codegen.core import Amalgam, core_declarations, templates_folder
from ._files.reading import StrPath
from ._files.writing import write_text
from ._runtime.library import Library, Purpose
from ._runtime.parameters import Signature
from ._runtime.series_form import SeriesForm

if TYPE_CHECKING:
    from ._ir.program import Program

Pairs = tuple[tuple[str, str], ...]

_NUMBER = re.compile(r"(?<![\w.])((?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
_CORES = {
    "series": "series/all.c",
    "solve": "solver/all.c",
    "derivatives": "solver/all.c",
    "boundary": "boundary/library.c",
}


class Compiled:
    """One model text, with the freedoms of HAM that are compiled in. Calling it loads a library."""

    def __init__(
        self,
        text: str,
        label: str,
        auxiliary: str | None = None,
        guess: Pairs = (),
        inputs: str = "{}",
        titles: Pairs = (),
    ) -> None:
        self.text = text
        self.label = label  # for errors
        self.inputs = inputs  # what the files that it names held, as JSON
        self._freedoms = auxiliary, guess
        pieces = _NUMBER.split(text)
        self._numbers = pieces[1::2]
        # Texts of one family differ only in their numbers.
        family = store.digest(*pieces[::2], json.dumps(self._freedoms), inputs, _fingerprint())
        self._key = f"c-{family}-{store.digest(*self._numbers)}"
        self._twin = self._key  # a text whose C is this one's
        self.description: dict[str, Any] = self._recall(family) or describe(self.program)
        self._titles = titles  # what some outputs are known by, in place of their names
        outputs = [dict(titles).get(name, name) for name in self.description["outputs"]]
        self.signature = Signature(self.description | {"outputs": outputs})
        self._libraries: dict[Purpose, Library] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self.text, self.label, *self._freedoms, self.inputs, self._titles)

    def _recall(self, family: str) -> dict[str, Any] | None:
        """The description of this text, or of the latest one that differs only in its defaults."""
        own = next(filter(None, (store.find(f"{self._key}-{purpose}") for purpose in _CORES)), None)
        if not (entry := own or store.find_any(f"c-{family}-")):
            return None
        known = json.loads(entry.read_bytes())
        description: dict[str, Any] = known["description"]
        if own:
            return description
        from ._build.edits import edited_params

        params = edited_params(
            known["editable"], description["params"], known["numbers"], self._numbers
        )
        if params is None:
            return None
        self._twin = entry.parent.name.rpartition("-")[0]
        return description | {"params": params}

    @cached_property
    def program(self) -> Program:
        from ._ir.expansion import expansion_of
        from ._ir.program import Freedoms, build_program
        from ._language.boundary import parse_model
        from ._language.tokens import Source

        try:
            system = parse_model(Source(self.label, self.text, json.loads(self.inputs)))
            program = build_program(system, Freedoms(*self._freedoms))
            if program.freedoms != Freedoms() and not system.boundary:
                expansion_of(program)  # a fault in them is reported now
            return program
        except RecursionError:
            raise InputError(
                f"{self.label}: an expression is nested past the limit that sympy can follow. "
                "Give its inner parts names of their own."
            ) from None

    @property
    def clock(self) -> Clock:
        origin, unit, is_implied = self.description["clock"]
        return Clock(self.signature.start, read_origin(origin), unit, is_implied)

    def warn_of_notes(self, known: Container[str] = ()) -> None:
        """The notes on the text are cached with its description, so a warm start has them too."""
        for note in self.description["notes"]:
            if note not in known:
                warn(f"{self.label}, {note}")

    def on_calendar(self, clock: Clock, has_lead: bool) -> tuple[Compiled, str | None]:
        """The model with its dated tables placed by this clock. With `has_lead`, also the name of a
        new parameter, by which they all come later."""
        inputs, lead = json.loads(self.inputs), None
        tables = [rows for rows in inputs.values() if isinstance(rows, dict)]
        if not tables or not clock.is_dated:
            return self, None
        from ._language.origin import with_origin

        text = with_origin(self.text, clock)
        if has_lead:
            lead = self.free_name("lead")
            text += f"\n{lead} = 0"
            for table in tables:
                table["lead"] = lead
        placed = Compiled(text, self.label, *self._freedoms, json.dumps(inputs), self._titles)
        placed.warn_of_notes(self.description["notes"])
        return placed, lead

    def with_text(self, text: str) -> Compiled:
        """An edition of this model, with the same label, files and freedoms."""
        return Compiled(text, self.label, *self._freedoms, self.inputs)

    def save_text(self, path: StrPath, text: str) -> None:
        """Writes a text that names the same files as this one."""
        write_text(path, text)
        files = dict.fromkeys(key.partition("\n")[0] for key in json.loads(self.inputs))
        if absent := [file for file in files if not (Path(path).parent / file).exists()]:
            warn(f"{path} reads {', '.join(absent)} from its own folder. Put a copy there.")

    def free_name(self, stem: str) -> str:
        while stem in self.text:
            stem += "_"
        return stem

    def with_freedoms(
        self,
        choice: SeriesForm,
        auxiliary: str | float | None,
        guess: Mapping[str, str | float] | None,
    ) -> Compiled:
        """Those that are not given stay as they are."""
        if auxiliary is None and not guess:
            return self
        choice.require_ham("the guess" if guess else "H(t)")
        if not isinstance(guess or {}, Mapping):
            raise InputError("guess must map states to text, such as {'S': 'S(0) - 3*t'}.")
        function, earlier = self._freedoms
        function = function if auxiliary is None else str(auxiliary)
        given = {str(state): str(text) for state, text in (guess or {}).items()}
        guesses = tuple((dict(earlier) | given).items())
        return Compiled(self.text, self.label, function, guesses, self.inputs, self._titles)

    def showing(self, expressions: Iterable[str]) -> Compiled:
        """The same model, with each expression that is no name of it as an output."""
        signature, stem = self.signature, self.free_name("shown")
        known = {*signature.states, *signature.outputs, *signature.arrays}
        texts = [
            text
            for text in dict.fromkeys(map(canonical, map(str, expressions)))
            if text not in known and (text in signature.params or not text.isidentifier())
        ]
        if not texts:
            return self
        from ._language.resolve import parse_expression
        from ._language.tokens import Source

        for text in texts:  # each by itself, so that an error points into it
            if parse_expression(self.program.system, Source("the expression", text)).is_number:
                raise InputError(f"{text!r} is a number. Give an expression of the model's names.")
        titles = tuple((f"{stem}{k}", text) for k, text in enumerate(texts))
        longer = "\n".join([self.text, *map(" = ".join, titles)])
        return Compiled(longer, self.label, *self._freedoms, self.inputs, self._titles + titles)

    def __call__(self, purpose: Purpose) -> Library:
        if purpose not in self._libraries:
            core, defaults = _CORES[purpose], self.signature.defaults.values
            header = "boundary/calls.h" if purpose == "boundary" else "hamc.h"
            self._libraries[purpose] = open_core(core, self._part(purpose), defaults, header)
        return self._libraries[purpose]

    def _part(self, purpose: Purpose) -> str:
        """The model's own C."""

        def make(scratch: Path) -> Path:
            from ._codegen.render import render_part
            from ._ir.editable import find_editable

            shelf = store.Shelf(sys.version + _fingerprint())
            places = {found.span(): k for k, found in enumerate(_NUMBER.finditer(self.text))}
            record = {
                "description": self.description,
                "code": render_part(self.program, purpose, shelf),
                "numbers": self._numbers,
                "editable": find_editable(self.program, places),
            }
            (scratch / "model.json").write_text(json.dumps(record))
            return scratch / "model.json"

        entry = store.find(f"{self._twin}-{purpose}") or store.fetch(f"{self._key}-{purpose}", make)
        return str(json.loads(entry.read_bytes())["code"])


def open_core(core: str, part: str, defaults: Sequence[float], header: str = "hamc.h") -> Library:
    """A file of the core with a model's own C. `header` declares the core's functions."""
    ffi = bindings(core_declarations(header))
    built = build_library(Amalgam()(core)), build_library(part)
    return Library(ffi, open_library(ffi, built[0]), open_library(ffi, built[1]), defaults)


@lru_cache(maxsize=16)
def _revived(*arguments: Any) -> Compiled:
    """A pickle holds text alone: a worker builds for its own CPU, once for all its tasks."""
    return Compiled(*arguments)


def describe(program: Program) -> dict[str, Any]:
    from ._ir.choices import choices_as_text
    from ._language.scenarios import read_scenarios

    system, clock = program.system, program.system.scope.clock
    boundary = system.boundary
    fields = [*boundary.unknowns, *(x.name for x in boundary.derivatives)] if boundary else []
    return {
        "variable": system.source.variable,
        "end": boundary and repr(boundary.end),
        "choices": choices_as_text(system, program.defaults, program.freedoms) if boundary else {},
        "unknowns": boundary.unknowns if boundary else (),
        "states": system.states,
        "initial_counts": [len(equation.initial) for equation in system.equations],
        "params": dict(program.defaults),
        "outputs": [*fields, *system.outputs],
        "invariants": [line.text for line in system.invariants],
        "definitions": {name: line.text[:200] for name, line in system.definitions.items()},
        "components": [*system.states, *fields] if boundary else system.components,
        "start": system.start,
        "clock": [str(clock.origin), clock.unit, clock.is_implied],
        "events": [event.text for event in system.events],
        "has_delays": program.has_delays,
        "has_leaps": any(equation.operator in ("D_AB", "D_CF") for equation in system.equations),
        "outputs_need_solver": program.outputs_need_solver,
        "leaping": [e.state for e in system.equations if e.operator != "D"],
        "is_polynomial": program.degree is not None,
        "notes": list(system.scope.notes),
        "scenarios": read_scenarios(system),
    }


@cache
def _fingerprint() -> str:
    """Changes with any file of hamc, so that no other version's C is taken for this one's."""
    stamps = []
    for root in (Path(__file__).parent, templates_folder()):
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
            stamps += [Path(folder, name).read_bytes() for name in sorted(names)]
    return store.digest(*stamps)
