"""Compiles C into libraries, through the cache, and opens them with cffi."""

from __future__ import annotations

import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

from .._base.errors import ComputationError
from . import cache
from .toolchain import NoCompilerError, chosen_target, find_compiler, machine

# In strict ISO mode GCC fuses no multiply-adds unless told to.
_PROLOGUE = """#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=fast")
#endif
#ifdef _WIN32
#define HAMC_API __declspec(dllexport)
#else
#define HAMC_API
#endif
"""


def build_library(code: str) -> Path:
    """The compiler's own build. Where there is no compiler, any build for this machine serves."""

    def make(scratch: Path) -> Path:
        (scratch / "model.c").write_text(_PROLOGUE + code)
        library = scratch / ("model.dll" if sys.platform == "win32" else "model.so")
        compiler.build(scratch / "model.c", library)
        return library

    stem = "lib-" + cache.digest(code, machine())
    if target := chosen_target():
        stem += "-" + cache.digest(*target)
    try:
        compiler = find_compiler()
        return cache.fetch(f"{stem}-{cache.digest(compiler.identity)}", make)
    except NoCompilerError:
        if entry := cache.find_any(stem):
            return entry
        raise


def open_library(ffi: Any, path: Path) -> Any:
    try:
        return ffi.dlopen(str(path))
    except OSError as error:
        raise ComputationError(
            f"{error}. Set HAMC_CACHE to a folder from which programs may run, "
            "and CC to a compiler for this machine."
        ) from None


@lru_cache(maxsize=64)
def bindings(declarations: str) -> Any:
    """cffi's `ffi`. The parsed declarations are cached as a module, since parsing C is slow."""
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
