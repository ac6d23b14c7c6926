"""The files of an export, by relative path."""

from __future__ import annotations

import keyword
import sys
from importlib.resources import files
from pprint import pformat

from .._base.errors import InputError
from .._base.names import canonical
from .._codegen.core import core_declarations
from .._codegen.render import render
from .._codegen.spelling import ascii_word
from .._compiled import Compiled
from .._runtime.series_form import SeriesForm
from .embedded import files_in
from .matlab import matlab_files
from .source import source_of

# NAME.h would hide a system header, NAME.c would be the example, or CMake keeps the target's name.
_TAKEN_IN_C = (
    "alloca assert complex ctype endian errno features fenv float inttypes limits locale malloc "
    "math memory signal stdarg stdbool stddef stdint stdio stdlib string strings time unistd wchar "
    "pthread example all clean help install package"
)
_TAKEN_IN_PYTHON = "build cffi dist hamc numpy python setup setuptools"
# An installed libNAME.a would be linked in place of the system's, or of a compiler's own.
_SYSTEM_LIBRARIES = (
    "anl asan atomic blas brokenlocale bsd bz2 c c_nonshared crypt crypto curses cxxrt dl execinfo "
    "expat ffi flang g gcc gcc_eh gcc_s gcov gfortran gmp gomp hwasan iconv intl iomp5 itm "
    "kernel32 lapack lsan lzma m mcheck mingw32 mingwex mpfr mpi msvcrt mvec ncurses nsl objc omp "
    "pthread quadmath readline resolv rt socket ssl ssp ssp_nonshared system tinfo tsan ubsan "
    "ucrt unwind user32 util uuid winpthread z zstd"
)
_HALVES = ("series", "solve")
_BASE = [f"_base/{name}.py" for name in ("__init__", "errors", "limits", "names", "refusals")]


def export_name(stem: str, python: bool) -> str:
    """The stem as an identifier that is free in C and, if need be, in Python."""
    name = ascii_word(canonical(stem))[:60].strip("_") or "model"
    taken = set(_TAKEN_IN_C.split())
    if python:
        taken |= {*_TAKEN_IN_PYTHON.split(), *keyword.kwlist, *sys.stdlib_module_names}
    if name[0].isdigit():
        return f"model_{name}"
    return f"{name}_model" if {name, name.lower()} & taken else name


def _library_name(name: str) -> str:
    """What the linker calls the export. The header and the C keep `name`."""
    return f"{name}_model" if name.lower() in _SYSTEM_LIBRARIES.split() else name


def halves_of(only: str | None, python: bool) -> tuple[str, ...]:
    if only is not None and only not in _HALVES:
        raise InputError(f"`only` is {only!r}, but it must be series or solve.")
    if only and python:
        raise InputError("a Python package has both the series and the solver. Leave out `only`.")
    return (only,) if only else _HALVES


def bundle(
    compiled: Compiled,
    name: str,
    choice: SeriesForm,
    halves: tuple[str, ...],
    *,
    python: bool,
    web: bool,
    matlab: bool,
) -> dict[str, str]:
    program = compiled.program
    if program.system.boundary and (python or web or matlab or len(halves) == 1):
        raise InputError(
            "a boundary-value problem cannot be exported for Python, for MATLAB, as a web page or "
            "in part. Export its C alone, which has the solver and the series."
        )
    sources = source_of(program, name, choice, halves, "HAMC_+API " * python)
    context = {"name": name, "python": python, "choice": choice, "system": program.system}
    context |= {"library": _library_name(name), "halves": halves, "web": web, "matlab": matlab}
    found = {f"{name}.h": sources.header, f"{name}.c": sources.code}
    if web:
        from .web import page

        found["index.html"] = page(compiled, name, choice, "series" in halves)
    if matlab:
        found |= matlab_files(program, context)
    for file in ("example.c", "CMakeLists.txt", "README.md"):
        is_own = program.system.boundary and file == "example.c"
        found[file] = render(f"export/{'boundary-' if is_own else ''}{file}.j2", **context)
    if embedded := files_in(program.system.lines):
        listed = "".join(f"    {file}\n" for file in embedded)
        found["README.md"] += (
            f"\n## Embedded data\n\nThe C holds values from these files:\n\n{listed}"
        )
    found[f"{name}.pc.in"] = render("export/pkg-config.j2", **context)
    if not python:
        return found

    context["description"] = pformat(dict(compiled.description), width=96, sort_dicts=False)
    for file in ("pyproject.toml", "setup.py", "MANIFEST.in", "build_bindings.py"):
        found[file] = render(f"export/{file}.j2", **context)
    found["declarations.txt"] = core_declarations()
    found[f"{name}/__init__.py"] = render("export/package.py.j2", **context)
    found[f"{name}/py.typed"] = ""
    # The binding code is hamc's own runtime, copied as it stands.
    package = files("hamc")
    runtime = [f"_runtime/{file.name}" for file in package.joinpath("_runtime").iterdir()]
    for path in (*_BASE, *sorted(path for path in runtime if path.endswith(".py"))):
        found[f"{name}/{path}"] = package.joinpath(path).read_text(encoding="utf-8")
    return found
