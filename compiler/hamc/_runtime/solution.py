"""The result of evaluating a series or solving a model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ComputationError, unknown
from .._base.names import canonical
from .arguments import as_times
from .library import Array
from .parameters import Binding, Signature


class Event(NamedTuple):
    time: float
    text: str  # its line in the model


class Provenance(Protocol):
    """The run of a series or of the solver that is behind a solution."""

    @property
    def signature(self) -> Signature: ...

    @property
    def binding(self) -> Binding: ...

    def named(self, times: Array, y: Array) -> Array:
        """The named expressions, then the invariants' defects, where the states are y."""

    def values(self, times: Array) -> Array:
        """The states at other times."""

    def events(self) -> Any:
        """A list of them, or for a batch one for each set."""

    def truth(self, times: Array) -> Array | None:
        """The true states, if these are a series' values."""

    def reports(self, reach: float) -> dict[str, Any]:
        """The status, and any counts."""


class Solution:
    """Values at times `t`. `y` is (states, times), or (batch, states, times) for a batch.

    `solution["S"]` is a state or a named expression, and `solution(t)` the states at other times.
    """

    __slots__ = ("_source", "error", "reach", "t", "y")

    def __init__(self, t: Array, y: Array, source: Provenance) -> None:
        #: The times.
        self.t = t
        #: The values of the states.
        self.y = y
        #: With `error=True`, an estimate of y minus the true solution.
        self.error: Array | None = None
        #: The time up to which the values can be trusted. It is finite only after a warning.
        self.reach: float = math.inf
        self._source = source

    @property
    def states(self) -> tuple[str, ...]:
        return self._source.signature.states

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter's value: an array for those that vary over a batch."""
        values, columns, _ = self._source.binding
        return {
            name: columns.get(i, values[i]) for i, name in enumerate(self._source.signature.params)
        }

    @property
    def status(self) -> Any:
        """Either "ok" or what went wrong; for a batch, a list of these."""
        return self._source.reports(self.reach)["status"]

    @property
    def success(self) -> Any:
        """Whether the status is "ok"; for a batch, an array."""
        status = self.status
        return status == "ok" if isinstance(status, str) else np.array(status, dtype=object) == "ok"

    @property
    def stats(self) -> dict[str, Any]:
        """The solver's counts, and the time that it reached; for a batch, arrays."""
        return {name: v for name, v in self._source.reports(self.reach).items() if name != "status"}

    @property
    def events(self) -> Any:
        """Those that fired, each with its `time` and `text`; for a batch, a list for each set."""
        return self._source.events()

    def __getitem__(self, name: str) -> Array:
        return select(self._source, name, self.t, self.y)

    def __call__(self, t: ArrayLike, name: str | None = None) -> Array:
        """The states, or one state or named expression, at any times. One time drops that axis."""
        times = as_times(t)
        y = self._source.values(times)
        values = y if name is None else select(self._source, name, times, y)
        return values if np.ndim(t) else values[..., 0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.y, dtype) if copy else np.asarray(self.y, dtype)

    def __repr__(self) -> str:
        batch = "" if self._source.binding.sets is None else f", {self._source.binding.sets} sets"
        return f"<Solution of {', '.join(self.states)} at {len(self.t)} times{batch}>"

    def to_pandas(self, *named: str) -> Any:
        """A DataFrame of the states and these named expressions, indexed by t (and by set)."""
        try:
            import pandas as pd
        except ImportError:
            raise ComputationError("this needs pandas: pip install pandas") from None
        index = pd.Index(self.t, name=self._source.signature.variable)
        if self._source.binding.sets is not None:
            index = pd.MultiIndex.from_product(
                [range(len(self.y)), self.t], names=["set", index.name]
            )
        return pd.DataFrame({name: self[name].ravel() for name in (*self.states, *named)}, index)


def source_of(solution: Solution) -> Provenance:
    return solution._source


def select(source: Provenance, name: str, t: Array, y: Array) -> Array:
    """A state, a named expression or an array of either, where the states are y."""
    signature, plain = source.signature, canonical(str(name))
    if plain in signature.states:
        return y[..., signature.states.index(plain), :]
    if elements := [n for n in signature.arrays.get(plain, ()) if n not in signature.params]:
        is_state = elements[0] in signature.states
        names, rows = (signature.states, y) if is_state else (signature.outputs, source.named(t, y))
        if set(elements) <= set(names):
            picked = rows[..., list(map(names.index, elements)), :]
            shape = (
                signature.shape(plain) if elements == signature.arrays[plain] else (len(elements),)
            )
            return picked.reshape(*y.shape[:-2], *shape, len(t))
    if plain not in signature.outputs:
        raise unknown("state or named expression", name, signature.states + signature.outputs)
    return source.named(t, y)[..., signature.outputs.index(plain), :]


def rounded_down(reach: float, start: float = 0.0) -> str:
    """Three digits of the time since the start, so that the time named is one that holds."""
    if not start < reach < math.inf:
        return f"{reach:.12g}"
    unit = 10.0 ** (math.floor(math.log10(reach - start)) - 2)
    return f"{start + math.floor((reach - start) / unit) * unit:.{12 if start else 3}g}"
