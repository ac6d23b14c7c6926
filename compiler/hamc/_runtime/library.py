"""A model's C functions, and the workspaces that they run in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ComputationError

Array = NDArray[np.float64]
# "derivatives" is the solver, with more of the model.
Purpose = Literal["series", "solve", "derivatives", "boundary"]


class Library:
    """The core with one model's table. `library.solve` is hamc_solve, and `library.OK` HAMC_OK."""

    def __init__(self, ffi: Any, core: Any, part: Any, defaults: Sequence[float] = ()) -> None:
        """Without `defaults`, the table has them."""
        self.ffi = ffi
        self.defaults = ffi.new("double[]", defaults) if defaults else ffi.NULL
        self.model = part.hamc_table()
        self._libs = core, part
        self.NULL = ffi.NULL
        self.DOUBLES = ffi.typeof("double[]")
        self.from_buffer: Callable[[Any, Any], Any] = ffi.from_buffer

    def __getattr__(self, name: str) -> Any:
        prefix = "HAMC" if name.isupper() else "hamc"
        found = self.__dict__[name] = getattr(self._libs[0], f"{prefix}_{name}")
        return found

    def array_of(self, struct: str) -> Any:
        """The C type of an array of the struct hamc_struct."""
        return self.ffi.typeof(f"hamc_{struct}[]")

    def new(self, struct: str) -> Any:
        """A pointer to a zeroed struct."""
        return self.ffi.new(f"hamc_{struct} *")

    def at_point(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Calls one of the functions that need scratch memory."""
        scratch = np.empty(self.scratch_size(self.model), np.uint8)
        return function(self.model, self.ffi.from_buffer(scratch), *arguments)

    def check(self, values: Sequence[float], orders: Array | None = None) -> int:
        """The status of a set of parameters."""
        into = self.NULL if orders is None else self.pointer(orders)
        return int(self.at_point(self.check_params, values, into))

    def require_sound_arithmetic(self) -> None:
        if not self.is_arithmetic_sound():
            raise ComputationError(
                "hamc needs floating-point arithmetic that rounds to the nearest number. Look for "
                "a library that has called fesetround, or for -ffast-math among the C flags."
            )

    def culprit(self, index: int) -> str:
        return self.text(self.culprit_text(self.model, index))

    def text(self, string: Any) -> str:
        return str(self.ffi.string(string).decode())

    def pointer(self, array: Array, offset: int = 0) -> Any:
        """Valid while the caller keeps `array`."""
        return self.from_buffer(self.DOUBLES, array) + offset

    def words(self, status: int) -> str:
        return self.text(self.status_text(status))


class Loader(Protocol):
    def __call__(self, purpose: Purpose) -> Library: ...


class Workspace(NamedTuple):
    pointer: Any  # NULL if the memory is too small
    memory: NDArray[np.uint8]


def new_workspace(library: Library, init: Callable[..., Any], size: int, *first: Any) -> Workspace:
    library.require_sound_arithmetic()
    memory = np.empty(size, np.uint8)  # untouched pages cost nothing
    return Workspace(init(*first, library.ffi.from_buffer(memory), size), memory)
