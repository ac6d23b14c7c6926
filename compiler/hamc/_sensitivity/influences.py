"""What a sensitivity analysis finds, as data."""

from __future__ import annotations

from dataclasses import dataclass

from .._runtime.library import Array


@dataclass(frozen=True, repr=False)
class Influences:
    #: "derivative", "prcc" or "sobol".
    method: str
    t: Array
    outputs: tuple[str, ...]
    parameters: tuple[str, ...]
    #: The derivative, the PRCC or the first-order index. NaN for an output that does not vary.
    index: Array
    #: `low` and `high` are the ends of the 95 % interval of `index`.
    low: Array | None = None
    high: Array | None = None
    #: Sobol's total index, and its interval.
    total: Array | None = None
    total_low: Array | None = None
    total_high: Array | None = None
    #: The estimated error of a derivative.
    error: Array | None = None
    #: How many sets of parameters were drawn, and how many of them failed.
    sets: int = 0
    failed: int = 0
    #: The two-sided p-value of each PRCC, for the hypothesis that it is 0.
    p_value: Array | None = None
    #: The sets that were drawn, by parameter; and their outputs, each as (sets, times).
    samples: dict[str, Array] | None = None
    values: dict[str, Array] | None = None
    #: Whether no times were given, since no output depends on time.
    timeless: bool = False
    variable: str = "t"
