"""The run-time choices of a series: its order, method, operator and ħ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import limits
from .._base.errors import InputError, unknown
from .._base.refusals import only_hbar
from .arguments import as_count, as_finite, by_plain_name
from .library import Array, Library
from .parameters import Binding, Signature

ByEquation = ArrayLike | Mapping[str, float]

# Each method with the C core's name for it. ADM, HPM and L-ADM are HAM at ħ = -1.
METHODS = {"ham": "HAM", "adm": "HAM", "hpm": "HAM", "ladm": "HAM", "dtm": "DTM", "vim": "VIM"}


class Record(NamedTuple):
    """A C struct, with the C arrays that it points to, which must live as long."""

    pointer: Any
    arrays: tuple[Any, ...]


class Setting(NamedTuple):
    """All that one evaluation depends on, times aside."""

    binding: Binding
    hbar: tuple[float, ...]
    hbar_columns: Array | None  # (equations or 1, sets), where ħ varies over a batch
    rtol: float

    def single(self, index: int) -> Setting:
        hbar = self.hbar
        if self.hbar_columns is not None:
            hbar = tuple(np.broadcast_to(self.hbar_columns[:, index], len(hbar)).tolist())
        return Setting(self.binding.single(index), hbar, None, self.rtol)

    def some(self, indices: NDArray[np.intp]) -> Setting:
        """These sets of a batch."""
        columns = {position: column[indices] for position, column in self.binding.columns.items()}
        hbars = None if self.hbar_columns is None else self.hbar_columns.take(indices, axis=1)
        return Setting(
            Binding(self.binding.values, columns, len(indices)), self.hbar, hbars, self.rtol
        )

    def batch(self, library: Library, first: int, count: int) -> Record:
        """C's record of these sets."""
        batch, hbar = library.new("series_batch"), library.NULL
        if self.hbar_columns is not None:
            pointers = [library.pointer(column, first) for column in self.hbar_columns]
            hbar = library.ffi.new("double *[]", pointers * (len(self.hbar) // len(pointers)))
        params = self.binding.columns_in(library, first)
        batch.sets, batch.params, batch.hbar = count, params, hbar
        return Record(batch, (params, hbar))


class SeriesForm(NamedTuple):
    order: int
    method: str
    operator: tuple[float, ...]  # by equation; 0 for its own order
    pade: bool = False

    @property
    def core_method(self) -> str:
        return "PADE" if self.pade else METHODS[self.method]

    def with_order(self, order: Any) -> SeriesForm:
        if self.pade:
            return self._replace(order=as_count(order, "the order with pade", 0, limits.PADE_ORDER))
        return self._replace(order=as_count(order, "the order", 0, limits.SERIES_ORDER))

    def options(self, library: Library, setting: Setting) -> Record:
        options = library.new("series_options")
        options.order = self.order
        options.method = getattr(library, f"METHOD_{self.core_method}")
        arrays = tuple(library.ffi.new(library.DOUBLES, x) for x in (self.operator, setting.hbar))
        options.operator_order, options.hbar = arrays
        options.tolerance = setting.rtol
        return Record(options, arrays)

    def require_ham(self, freedom: str) -> None:
        if self.method != "ham":
            raise InputError(
                f"{freedom} can be chosen only with the method ham, not with {self.method}. "
                "(adm, hpm and ladm are ham with hbar = -1.)"
            )


def choose(
    signature: Signature, order: Any, method: Any, operator: ByEquation | None, pade: bool = False
) -> SeriesForm:
    if str(method).lower() not in METHODS:
        raise unknown("method", method, METHODS)
    choice = SeriesForm(0, method.lower(), (0.0,) * len(signature.states), bool(pade)).with_order(
        order
    )
    if pade and METHODS[choice.method] != "HAM":
        raise InputError(f"pade resums ham, adm, hpm or ladm, not {choice.method}. Use adm.")
    if choice.method == "vim" and not signature.is_polynomial:
        raise InputError(
            "vim needs right-hand sides that are polynomials in the states. Use ham or adm."
        )
    if operator is None:
        return choice
    choice.require_ham("the operator")
    orders = by_equation(signature, operator, "the operator's order", 0.0)
    given = list(operator.values()) if isinstance(operator, Mapping) else orders
    if orders.ndim > 1 or not all(0 < v <= limits.EQUATION_ORDER for v in given):
        raise InputError(f"the operator's order must be above 0, up to {limits.EQUATION_ORDER}.")
    for state in signature.leaping:
        if orders[signature.states.index(state)]:
            raise InputError(only_hbar(state))
    return choice._replace(operator=tuple(orders.tolist()))


def by_equation(signature: Signature, value: ByEquation, label: str, default: float) -> Array:
    """One value for all, one for each equation, or some by state; or rows of such, for a batch."""
    count = len(signature.states)
    if isinstance(value, Mapping):
        named = {signature.state(name): number for name, number in by_plain_name(value).items()}
        value = [named.get(index, default) for index in range(count)]
    array = np.atleast_1d(as_finite(value, label))
    if array.ndim > 2 or array.shape[-1] not in (1, count):
        raise InputError(
            f"{label} takes one value, or one for each of the {count} equations "
            f"({', '.join(signature.states[:8])}), not {array.shape[-1]}."
        )
    return np.broadcast_to(array, (*array.shape[:-1], count))
