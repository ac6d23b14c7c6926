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


def no_events(binding: Binding) -> list[Any]:
    return [] if binding.sets is None else [[] for _ in range(binding.sets)]


def series_reports(binding: Binding, reach: float) -> dict[str, Any]:
    status = "ok" if reach == math.inf else "past the series' reach"
    return {"status": status if binding.sets is None else [status] * binding.sets}


class Solution:
    """The values of the states at the times `t`.

    As in SciPy, `y` has the shape (states, times). For a batch, its shape is (sets, states, times).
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
        """The names of the rows of `y`."""
        return self._source.signature.states

    @property
    def params(self) -> dict[str, Any]:
        """The value of every parameter. A parameter that varies over a batch has an array."""
        values, columns, _ = self._source.binding
        return {
            name: columns.get(i, values[i]) for i, name in enumerate(self._source.signature.params)
        }

    @property
    def status(self) -> Any:
        """The text "ok", or else what went wrong. A batch has a list of these texts."""
        return self._source.reports(self.reach)["status"]

    @property
    def success(self) -> Any:
        """Whether the status is "ok". A batch has an array."""
        status = self.status
        return status == "ok" if isinstance(status, str) else np.array(status, dtype=object) == "ok"

    @property
    def stats(self) -> dict[str, Any]:
        """The solver's counts of its work, and the time that it reached. A batch has arrays."""
        return {name: v for name, v in self._source.reports(self.reach).items() if name != "status"}

    @property
    def events(self) -> Any:
        """The events that fired, each with its `time` and `text`. A batch has a list per set."""
        return self._source.events()

    def __getitem__(self, name: str) -> Array:
        """Returns the values of one state, named expression or array at the times `t`.

        >>> solution["I"]
        array([  7.2663,  47.228, 176.77])
        """
        return select(self._source, name, self.t, self.y)

    def __call__(self, t: ArrayLike, name: str | None = None) -> Array:
        """Returns all states, or only `name`, at any times. A single time gives no axis of times.

        >>> solution([3.5, 4.5], "I")
        array([30.327, 71.248])
        """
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
        """Returns a DataFrame of the states and of the `named` expressions, indexed by (set and) t.

        >>> solution.to_pandas()["I"].to_dict()
        {2.0: 7.2663, 4.0: 47.228, 6.0: 176.77}
        """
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
