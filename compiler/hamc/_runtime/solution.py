"""The result of evaluating a series or solving a model."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ComputationError, InputError, unknown
from .._names import canonical
from .arguments import as_times
from .library import Array, Library
from .parameters import Binding, Signature


class Origin(Protocol):
    """The series or solver that made a solution."""

    @property
    def _signature(self) -> Signature: ...

    @property
    def _library(self) -> Library: ...

    def _dense(self, solution: Solution, times: Array) -> Array: ...

    def _reports(self, solution: Solution) -> dict[str, Any]: ...


class Solution:
    """Values at times `t`. `y` is (states, times), or (batch, states, times) for a batch.

    `solution["S"]` is a state or a named expression, and `solution(t)` the states at other times.
    """

    __slots__ = ("_binding", "_details", "_origin", "error", "reach", "t", "y")

    def __init__(self, t: Array, y: Array, origin: Origin, binding: Binding, details: Any) -> None:
        self.t = t
        self.y = y
        #: If it was asked for: y minus the true solution, estimated.
        self.error: Array | None = None
        #: If there was a warning: the time up to which the values can be trusted.
        self.reach: float = math.inf
        self._origin = origin
        self._binding = binding
        self._details = details

    @property
    def states(self) -> tuple[str, ...]:
        return self._origin._signature.states

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter's value: an array for those that vary over a batch."""
        values, columns, _ = self._binding
        return {
            name: columns.get(i, values[i]) for i, name in enumerate(self._origin._signature.params)
        }

    @property
    def status(self) -> Any:
        """Either "ok" or what went wrong; for a batch, a list of these."""
        return self._origin._reports(self)["status"]

    @property
    def success(self) -> Any:
        """Whether the status is "ok"; for a batch, an array."""
        status = self.status
        return status == "ok" if isinstance(status, str) else np.array(status, dtype=object) == "ok"

    @property
    def stats(self) -> dict[str, Any]:
        """The solver's counts, and the time that it reached; for a batch, arrays."""
        return {name: v for name, v in self._origin._reports(self).items() if name != "status"}

    def __getitem__(self, name: str) -> Array:
        return self._select(name, self.t, self.y)

    def __call__(self, t: ArrayLike, name: str | None = None) -> Array:
        """The states, or one state or named expression, at any times. One time drops that axis."""
        times = as_times(t)
        y = self._origin._dense(self, times)
        values = y if name is None else self._select(name, times, y)
        return values if np.ndim(t) else values[..., 0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.y, dtype) if copy else np.asarray(self.y, dtype)

    def __repr__(self) -> str:
        batch = "" if self._binding.sets is None else f", {self._binding.sets} sets"
        return f"<Solution of {', '.join(self.states)} at {len(self.t)} times{batch}>"

    def to_pandas(self, *named: str) -> Any:
        """A DataFrame of the states and these named expressions, indexed by t (and by set)."""
        try:
            import pandas as pd
        except ImportError:
            raise ComputationError("this needs pandas: pip install pandas") from None
        index = pd.Index(self.t, name="t")
        if self._binding.sets is not None:
            index = pd.MultiIndex.from_product([range(len(self.y)), self.t], names=["set", "t"])
        return pd.DataFrame({name: self[name].ravel() for name in (*self.states, *named)}, index)

    def _select(self, name: str, t: Array, y: Array) -> Array:
        signature, plain = self._origin._signature, canonical(str(name))
        if plain in signature.states:
            return y[..., signature.states.index(plain), :]
        if plain not in signature.outputs:
            raise unknown("state or named expression", name, signature.states + signature.outputs)
        if self._details is None:
            raise InputError(f"{plain} is a named expression: only values have it, not residuals.")
        named = signature.named(self._origin._library, self._binding, t, y)
        return named[..., signature.outputs.index(plain), :]


def rounded_down(reach: float) -> str:
    """Three digits, so that the time named is one that holds."""
    if not 0 < reach < math.inf:
        return f"{reach:g}"
    unit = 10.0 ** (math.floor(math.log10(reach)) - 2)
    return f"{math.floor(reach / unit) * unit:.3g}"
