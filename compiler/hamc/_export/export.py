"""From the arguments of `Model.export` to a folder."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from .._base.errors import warn_unused
from .._compiled import Compiled
from .._files.reading import StrPath
from .._runtime.series_form import SeriesForm, choose
from .bundle import bundle, export_name, halves_of
from .embedded import without_unused_files
from .folder import write_folder


def write_export(
    compiled: Compiled,
    out: StrPath,
    name: str | None,
    choice: SeriesForm,
    auxiliary: str | float | None,
    guess: Mapping[str, str | float] | None,
    *,
    only: str | None,
    python: bool,
    web: bool,
    matlab: bool,
) -> str:
    halves, default = halves_of(only, python), choose(compiled.signature, 10, "ham", None)
    if only == "solve" and (choice != default or auxiliary is not None or guess):
        warn_unused("a setting of the series", "in an export of the solver alone")
    text = without_unused_files(compiled.program.system, f"{auxiliary} {guess}")
    if text != compiled.text:
        compiled = compiled.with_text(text)
    compiled = compiled.with_freedoms(choice, auxiliary, guess)
    name = export_name(Path(compiled.label).stem if name is None else str(name), python)
    files = bundle(compiled, name, choice, halves, python=python, web=web, matlab=matlab)
    write_folder(Path(out), files)
    return name
