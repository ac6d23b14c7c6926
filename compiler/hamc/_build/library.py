"""Compiles one half of a model's C, the series or the solver, and opens it with cffi."""

from __future__ import annotations

import sys
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from .._errors import ComputationError
from . import cache
from .toolchain import find_compiler

NAME = "model"  # the prefix of the C that hamc loads itself
_LEFT_OUT = {"series": "MODEL_NO_SOLVE", "solve": "MODEL_NO_SERIES"}


def open_library(
    header: str, code: str, declarations: str, half: Literal["series", "solve"]
) -> tuple[Any, Any]:
    """cffi's `ffi` and `lib`."""
    compiler = find_compiler()

    def make(scratch: Path) -> Path:
        (scratch / f"{NAME}.h").write_text(header)
        (scratch / f"{NAME}.c").write_text(code)
        library = scratch / (NAME + (".dll" if sys.platform == "win32" else ".so"))
        defines = (_LEFT_OUT[half], "MODEL_SHARED", "MODEL_BUILDING")
        compiler.build(scratch / f"{NAME}.c", library, defines)
        return library

    path = cache.fetch("lib-" + cache.digest(header, code, half, compiler.identity), make)
    ffi = _bindings(declarations)
    try:
        return ffi, ffi.dlopen(str(path))
    except OSError as error:
        raise ComputationError(
            f"{error}. Set HAMC_CACHE to a folder from which programs may run, "
            "and CC to a compiler for this machine."
        ) from None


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
