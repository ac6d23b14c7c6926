"""What a model takes and gives, and the one way that parameters are bound to it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, unknown, warn
from .._names import canonical, initial_name
from .._refusals import BAD_CONSTANT, order_problem
from .arguments import as_finite, as_vector
from .library import Array, Library

Params = Mapping[str, ArrayLike]


class Binding(NamedTuple):
    """Every parameter's value, and the columns of those that vary over a batch."""

    values: Sequence[float]
    columns: dict[int, Array]
    sets: int | None  # None: no batch

    def single(self, index: int) -> Binding:
        """One set of the batch."""
        values = list(self.values)
        for position, column in self.columns.items():
            values[position] = float(column[index])
        return Binding(values, {}, None)

    def values_in(self, library: Library) -> Any:
        """C's array of the values. The defaults are a tuple, and C has them already."""
        is_default = type(self.values) is tuple
        return library.NULL if is_default else library.ffi.new(library.DOUBLES, self.values)

    def columns_in(self, library: Library, first: int) -> Any:
        """C's array of the columns, from this set on."""
        columns = library.ffi.new("double *[]", len(self.values))
        for position, column in self.columns.items():
            columns[position] = library.pointer(column, first)
        return columns


class Signature:
    """Built from plain data, which the cache and exported packages keep as JSON."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.states: tuple[str, ...] = tuple(data["states"])
        self.initial_counts: tuple[int, ...] = tuple(data["initial_counts"])
        self.params: dict[str, float] = dict(data["params"])
        self.outputs: tuple[str, ...] = tuple(data["outputs"])
        self.invariants: tuple[str, ...] = tuple(data["invariants"])
        self.definitions: dict[str, str] = dict(data["definitions"])
        self.is_polynomial: bool = data["is_polynomial"]
        counts = zip(self.states, self.initial_counts, strict=True)
        derivatives = [state + "'" * depth for state, count in counts for depth in range(1, count)]
        self.components = (*self.states, *derivatives)
        self.defaults = Binding(tuple(self.params.values()), {}, None)
        self.has_higher_orders = max(self.initial_counts) > 1
        self._positions = {name: position for position, name in enumerate(self.params)}

    def bind(self, params: Params | None) -> Binding:
        if params is None:
            return self.defaults
        if not hasattr(params, "items"):
            raise InputError("params must map names to values, such as {'beta': 0.02}.")
        values, columns = list(self.defaults.values), {}
        for name, value in params.items():
            position = self._positions.get(name)
            if position is None:
                position = self._positions[self.name(name)]
            if isinstance(value, float) and math.isfinite(value):
                values[position] = value
            elif (array := as_finite(value, f"the parameter {name}")).ndim == 0:
                values[position] = float(array)
            else:
                columns[position] = as_vector(array, f"the parameter {name}").copy()
        return Binding(values, columns, self._count_sets(columns) if columns else None)

    def numbers(self, params: Params | None) -> dict[str, float]:
        """The parameters given, where a batch makes no sense."""
        binding = self.bind(params)
        if binding.sets is not None:
            raise InputError("this takes one value for each parameter, not an array.")
        return {
            name: binding.values[self._positions[name]] for name in map(self.name, params or {})
        }

    def name(self, name: object) -> str:
        """A parameter's name in its plain spelling."""
        plain = canonical(str(name))
        if plain in self._positions:
            return plain
        if plain in self.definitions:
            raise InputError(
                f"{plain} cannot be set: it follows from `{self.definitions[plain]}`. "
                "Set the parameters that it uses."
            )
        if plain in self.states:
            raise InputError(f"{plain} is a state. For its initial value, set {plain}(0).")
        raise unknown("parameter", name, self.params)

    def distinct(self, names: Iterable[object], where: str) -> list[str]:
        """Parameters' plain names, where a repeat would hide one of its values."""
        plain = list(map(self.name, names))
        for name in plain:
            if plain.count(name) > 1:
                raise InputError(f"{name} is given twice in {where}. Remove one.")
        return plain

    def state(self, name: object) -> int:
        if canonical(str(name)) not in self.states:
            raise unknown("state", name, self.states)
        return self.states.index(canonical(str(name)))

    def orders(self, library: Library, values: Sequence[float]) -> Array:
        orders = np.empty(len(self.states))
        library.check(values, orders)
        return orders

    def named(self, library: Library, binding: Binding, t: Array, y: Array) -> Array:
        """The named expressions, then the invariants' defects, in place of the states in y."""
        sets = np.ascontiguousarray(y[np.newaxis] if y.ndim == 2 else y)
        named = np.empty((len(sets), len(self.outputs) + len(self.invariants), len(t)))
        for index, (states, out) in enumerate(zip(sets, named, strict=True)):
            values = binding.single(index).values
            library.at_point(
                library.named_outputs,
                values,
                library.pointer(t),
                len(t),
                library.pointer(states),
                library.pointer(out),
            )
        return named[0] if y.ndim == 2 else named

    def refusal(self, library: Library, binding: Binding) -> InputError:
        """Why C refused the parameters."""
        for index in range(binding.sets or 1):
            values = binding.single(index).values
            if library.check(values) != library.OK:
                break
        changed = zip(self.params.items(), values, strict=True)
        listed = ", ".join(f"{name} = {new:g}" for (name, old), new in changed if new != old)
        where = f"with {listed or 'the defaults'}" + f" (set {index})" * (binding.sets is not None)
        orders = self.orders(library, values)
        for state, order, given in zip(self.states, orders, self.initial_counts, strict=True):
            if problem := order_problem(state, order, given):
                return InputError(f"{where}, {problem[0]}. {problem[1]}")
        return InputError(f"{where}, a constant of the model is not finite. {BAD_CONSTANT}")

    def warn_of_unused(self, library: Library, binding: Binding) -> None:
        """An order that has fallen to a whole number or below drops an initial value."""
        columns = [column for column in binding.columns.values() if len(column)]
        extremes = {int(find(column)) for column in columns for find in (np.argmin, np.argmax)}
        for single in map(binding.single, extremes) if binding.columns else [binding]:
            orders = self.orders(library, single.values)
            for state, order, given in zip(self.states, orders, self.initial_counts, strict=True):
                if 0 < order <= given - 1:
                    unused = initial_name(state, given - 1)
                    warn(f"the order of {state} is {order:g}, so {unused} is not used.")
                    return

    def _count_sets(self, columns: dict[int, Array]) -> int:
        lengths = {len(column) for column in columns.values()}
        if len(lengths - {1}) > 1:
            names = list(self.params)
            listed = ", ".join(f"{names[p]} has {len(column)}" for p, column in columns.items())
            raise InputError(f"the arrays of a batch must have one length, but {listed}.")
        sets = min(lengths - {1}, default=1)
        for position, column in columns.items():
            if len(column) != sets:
                columns[position] = np.repeat(column, sets)
        return sets
