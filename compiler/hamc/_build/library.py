"""Compiles one half of a model's C, the series or the solver, and opens it with cffi."""

from __future__ import annotations

import sys
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from .._errors import ComputationError
from . import cache
from .toolchain import NoCompilerError, chosen_target, find_compiler, machine

NAME = "model"  # the prefix of the C that hamc loads itself
_LEFT_OUT = {"series": "MODEL_NO_SOLVE", "solve": "MODEL_NO_SERIES"}


def open_library(
    header: str, code: str, declarations: str, half: Literal["series", "solve"]
) -> tuple[Any, Any]:
    """cffi's `ffi` and `lib`."""
    path = _built(header, code, half)
    ffi = _bindings(declarations)
    try:
        return ffi, ffi.dlopen(str(path))
    except OSError as error:
        raise ComputationError(
            f"{error}. Set HAMC_CACHE to a folder from which programs may run, "
            "and CC to a compiler for this machine."
        ) from None


def _built(header: str, code: str, half: str) -> Path:
    """The compiler's own build. Where there is no compiler, any build for this machine serves."""

    def make(scratch: Path) -> Path:
        (scratch / f"{NAME}.h").write_text(header)
        (scratch / f"{NAME}.c").write_text(code)
        library = scratch / (NAME + (".dll" if sys.platform == "win32" else ".so"))
        defines = (_LEFT_OUT[half], "MODEL_SHARED", "MODEL_BUILDING")
        compiler.build(scratch / f"{NAME}.c", library, defines)
        return library

    stem = "lib-" + cache.digest(header, code, half, machine())
    if target := chosen_target():
        stem += "-" + cache.digest(*target)
    try:
        compiler = find_compiler()
        return cache.fetch(f"{stem}-{cache.digest(compiler.identity)}", make)
    except NoCompilerError:
        if entry := cache.find_any(stem):
            return entry
        raise


@lru_cache(maxsize=64)
def _bindings(declarations: str) -> Any:
    """The parsed declarations. They are cached as a module, since parsing C is slow to start."""
    import _cffi_backend

    def make(scratch: Path) -> Path:
        from cffi import FFI
        from cffi.recompiler import make_py_source

        builder = FFI()
        builder.cdef(declarations)
        # This is what `emit_python_code` calls, but that also prints to standard output.
        make_py_source(builder, "bindings", str(scratch / "bindings.py"))
        return scratch / "bindings.py"

    path = cache.fetch("ffi-" + cache.digest(declarations, _cffi_backend.__version__), make)
    module: dict[str, Any] = {}
    exec(path.read_text(), module)
    return module["ffi"]
