"""A model's C functions, and the workspaces that they run in."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Half = Literal["series", "solve"]


class Library:
    """`library.solve` is the C function NAME_solve, and `library.OK` the constant NAME_OK."""

    def __init__(self, ffi: Any, lib: Any, name: str) -> None:
        self.ffi = ffi
        self._lib = lib
        self._name = name
        self.NULL = ffi.NULL
        self.DOUBLES = ffi.typeof("double[]")
        self.from_buffer: Callable[[Any, Any], Any] = ffi.from_buffer

    def __getattr__(self, name: str) -> Any:
        prefix = self._name.upper() if name.isupper() else self._name
        found = self.__dict__[name] = getattr(self._lib, f"{prefix}_{name}")
        return found

    def array_of(self, struct: str) -> Any:
        """The C type of an array of the struct NAME_struct."""
        return self.ffi.typeof(f"{self._name}_{struct}[]")

    def new(self, struct: str) -> Any:
        """A pointer to a zeroed struct."""
        return self.ffi.new(f"{self._name}_{struct} *")

    def pointer(self, array: Array, offset: int = 0) -> Any:
        """Valid while the caller keeps `array`."""
        return self.from_buffer(self.DOUBLES, array) + offset

    def words(self, status: int) -> str:
        return str(self.ffi.string(self.status_text(status)).decode())


class Loader(Protocol):
    def __call__(self, half: Half) -> Library: ...


class Workspace(NamedTuple):
    pointer: Any  # NULL if the memory is too small
    memory: NDArray[np.uint8]


def new_workspace(library: Library, init: Callable[[Any, int], Any], size: int) -> Workspace:
    memory = np.empty(size, np.uint8)  # untouched pages cost nothing
    return Workspace(init(library.ffi.from_buffer(memory), size), memory)
