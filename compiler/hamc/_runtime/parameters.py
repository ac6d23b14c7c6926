"""What a model takes and gives, and the one way that parameters are bound to it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError, unknown, warn
from .._base.names import canonical, initial_name, split_element
from .._base.refusals import BAD_CONSTANT, order_problem
from .arguments import as_finite, as_vector, by_plain_name, is_plain_number
from .library import Array, Library

Params = Mapping[str, ArrayLike]

# Release 2 imported SBML's `A(0) = A_initial/V`, with V = 1, as a number that could be set.
_SCALED = re.compile(r"\S+ = (\w+_initial(?:_\d+)?)[*/](\S+)")


class Elements(list[float]):
    """The values of a whole array, row by row. They are never taken for a batch."""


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
        """C's array of the values. The defaults are a tuple, which the library has already."""
        is_default = type(self.values) is tuple
        return library.defaults if is_default else library.ffi.new(library.DOUBLES, self.values)

    def columns_in(self, library: Library, first: int) -> Any:
        """C's array of the columns, from this set on."""
        columns = library.ffi.new("double *[]", len(self.values))
        for position, column in self.columns.items():
            columns[position] = library.pointer(column, first)
        return columns


class Signature:
    """Built from plain data, which the cache and exported packages keep as JSON."""

    variable = "t"
    end: float | None = None  # of a boundary-value problem's interval, which may be infinite
    unknowns: tuple[str, ...] = ()

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.states: tuple[str, ...] = tuple(data["states"])
        self.initial_counts: tuple[int, ...] = tuple(data["initial_counts"])
        self.params: dict[str, float] = dict(data["params"])
        self.outputs: tuple[str, ...] = tuple(data["outputs"])
        self.invariants: tuple[str, ...] = tuple(data["invariants"])
        self.definitions: dict[str, str] = dict(data["definitions"])
        self.is_polynomial: bool = data["is_polynomial"]
        self.components: tuple[str, ...] = tuple(data["components"])
        self.start: float = data["start"]
        self.events: tuple[str, ...] = tuple(data["events"])
        self.has_delays: bool = data["has_delays"]
        self.has_leaps: bool = data["has_leaps"]
        self.outputs_need_solver: bool = data["outputs_need_solver"]
        self.leaping: tuple[str, ...] = tuple(data["leaping"])  # the states under D_AB or D_CF
        self.variable, self.unknowns = data["variable"], tuple(data["unknowns"])
        self.end = data["end"] and float(data["end"])
        self.defaults = Binding(tuple(self.params.values()), {}, None)
        self.has_higher_orders = max(self.initial_counts) > 1 and self.end is None
        self._positions = {name: position for position, name in enumerate(self.params)}

    @cached_property
    def arrays(self) -> dict[str, list[str]]:
        """The elements of each array of parameters, states or named expressions, in order."""
        found: dict[str, list[str]] = {}
        names = (*self.params, *self.states, *self.definitions)
        for (array, index), name in sorted((split_element(n), n) for n in names if "[" in n):
            found.setdefault(array, []).extend([name] * bool(index))
        return found

    def elements(self, names: Iterable[str]) -> list[str]:
        """The names in their plain spelling, with each array as its elements."""
        return [one for name in map(canonical, names) for one in self.arrays.get(name, [name])]

    def shape(self, array: str) -> tuple[int, ...]:
        """Of one axis, unless the elements fill a block."""
        indices = [split_element(name)[1] for name in self.arrays[array]]
        shape = tuple(len(set(axis)) for axis in zip(*indices, strict=False))
        return shape if math.prod(shape) == len(indices) else (len(indices),)

    def _by_element(self, params: Params) -> dict[str, Any]:
        """An array's value is one number, all its elements, or those for each set of a batch."""
        wholes: dict[str, Any] = {}
        singles: dict[str, Any] = {}
        for plain, value in by_plain_name(params).items():
            if not (names := self.arrays.get(plain)):
                singles[self.name(plain)] = value
                continue
            given, shape = as_finite(value, f"the array {plain}"), self.shape(plain)
            if given.ndim == 0 or (isinstance(value, Elements) and given.size == len(names)):
                given = np.broadcast_to(given, len(names)).reshape(shape)
            if shape not in (given.shape, given.shape[1:]):
                raise InputError(
                    f"the array {plain} has the shape {shape}, not {given.shape}. "
                    "A batch has its sets first."
                )
            flat = given.reshape(*given.shape[: -len(shape)], len(names))
            wholes.update(zip(names, flat.T if flat.ndim > 1 else flat.tolist(), strict=True))
        return wholes | singles

    def bind(self, params: Params | None) -> Binding:
        if params is None:
            return self.defaults
        if not hasattr(params, "items"):
            raise InputError("params must map names to values, such as {'beta': 0.02}.")
        values, columns = list(self.defaults.values), {}
        for name, value in params.items():
            position = self._positions.get(name)
            if position is None:  # an array, or another spelling
                return self.bind(self._by_element(params))
            if is_plain_number(value):
                values[position] = float(value)
            elif isinstance(value, Elements):
                raise InputError(
                    f"{name} is no array, and a list is not a finite number such as 0.01."
                )
            elif (array := as_finite(value, f"the parameter {name}")).ndim == 0:
                values[position] = float(array)
            else:
                columns[position] = as_vector(array, f"the parameter {name}").copy()
        return Binding(values, columns, self._count_sets(columns) if columns else None)

    def numbers(self, params: Params | None) -> dict[str, float]:
        """The parameters given, where a batch makes no sense."""
        if params is not None and hasattr(params, "items"):
            params = self._by_element(params)
        binding = self.bind(params)
        if binding.sets is not None:
            raise InputError("this takes one value for each parameter, not an array.")
        return {name: binding.values[self._positions[name]] for name in params or ()}

    def name(self, name: object) -> str:
        """A parameter's name in its plain spelling."""
        plain = canonical(str(name))
        if plain in self._positions:
            return plain
        line = _SCALED.fullmatch(self.definitions.get(plain, ""))
        if line and line[1] in self.params and self.params.get(line[2]) == 1:
            warn(f"{line[1]} is used for {plain}, as `{line[0]}`. They agree while {line[2]} is 1.")
            return line[1]
        if text := self.definitions.get(plain):
            raise InputError(
                f"{plain} cannot be set: it ends the range of an index. Edit `{text}` in the model."
                if text.rpartition("= ")[2].isdecimal()
                else f"{plain} cannot be set: it follows from `{text}`. "
                "Set the parameters that it uses."
            )
        if plain in self.states:
            raise InputError(
                f"{plain} is a state. For its initial value, "
                f"set {initial_name(plain, 0, self.start)}."
            )
        if elements := self.arrays.get(plain):
            raise InputError(f"{plain} is an array. Name its elements, such as {elements[0]}.")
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
        values = np.tile(np.asarray(binding.values, float), (len(sets), 1))
        for position, column in binding.columns.items():
            values[:, position] = column
        # A batch has many sets, so each call takes little more than three additions.
        scratch = library.ffi.from_buffer(np.empty(library.scratch_size(library.model), np.uint8))
        call, times = partial(library.named_outputs, library.model, scratch), library.pointer(t)
        given, states, out = map(library.pointer, (values, sets, named))
        width, size, room = (math.prod(array.shape[1:]) for array in (values, sets, named))
        for k in range(len(sets)):
            call(given + k * width, times, len(t), states + k * size, out + k * room)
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
        if unmet := library.text(library.at_point(library.unmet_requirement, values)):
            return InputError(f"{where}: {unmet}.")
        orders = self.orders(library, values)
        for state, order, given in zip(self.states, orders, self.initial_counts, strict=True):
            if problem := order_problem(state, order, given, self.start):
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
                    unused = initial_name(state, given - 1, self.start)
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
