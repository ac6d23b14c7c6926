"""Runs many sets of parameters a part at a time, here or on any executor."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import (
    Collected,
    ComputationError,
    InputError,
    collected_warnings,
    warn,
    warn_unused,
)
from .._runtime.arguments import as_finite, as_vector, by_plain_name
from .._runtime.library import Array
from .._runtime.parameters import Params, Signature
from .._runtime.solution import Solution
from .cluster import Cluster

if TYPE_CHECKING:
    from distributed import Client

Evaluate = Callable[..., Solution]  # takes params=
Part = tuple[Solution, Collected]

_PART_VALUES = 1 << 18


@dataclass(frozen=True)
class Design:
    """Every combination of the axes, the last one fastest. An axis is columns of one length."""

    axes: list[dict[str, Array]]

    @classmethod
    def of(
        cls, signature: Signature, grid: Params | None, sets: Params | None, fixed: Params | None
    ) -> Design:
        def columns(given: Params) -> dict[str, Array]:
            if not hasattr(given, "items"):
                raise InputError("a sweep's grid and sets map names to arrays of values.")
            labelled = zip(
                signature.distinct(given, "the sweep"), (v for _, v in given.items()), strict=True
            )
            return {name: as_vector(as_finite(values, name), name) for name, values in labelled}

        axes = [] if sets is None else [columns(sets)]
        axes += [{name: values} for name, values in columns({} if grid is None else grid).items()]
        names = [name for axis in axes for name in axis]
        if not names:
            raise InputError(
                "a sweep needs a grid or sets. Give --grid NAME=VALUES or --sets FILE."
            )
        if len(set(names)) < len(names):
            raise InputError("a sweep takes each parameter in only one place: a grid or the sets.")
        if any(len({len(column) for column in axis.values()}) != 1 for axis in axes):
            raise InputError("the columns of a sweep's sets must all have the same length.")
        for name in by_plain_name({} if fixed is None else fixed):
            if name in names:
                warn_unused(f"the fixed value of {name}", f"in a sweep that varies {name}")
        design = cls(axes)
        if math.prod(design.shape) >= 2**62:
            raise InputError("the grid passes the limit of 2^62 sets. Make it coarser.")
        return design

    @property
    def shape(self) -> list[int]:
        return [len(next(iter(axis.values()))) for axis in self.axes]

    def parts(self, size: int) -> Iterator[dict[str, Array]]:
        total = math.prod(self.shape)
        for first in range(0, total, size):
            places = np.unravel_index(np.arange(first, min(first + size, total)), self.shape)
            chosen = zip(self.axes, places, strict=True)
            yield {name: column[at] for axis, at in chosen for name, column in axis.items()}


def part_size(times: int, states: int) -> int:
    """How many sets make one batch."""
    return max(1, min(2048, _PART_VALUES // max(1, times * states)))


def run_sweep(
    evaluate: Evaluate,
    parts: Iterable[Mapping[str, Array | float]],
    executor: Executor | Client | None,
    in_flight: int,
) -> Iterator[Solution]:
    """Each part's solution, in order, with no more than `in_flight` of them held at once."""
    if executor is None:
        finished: Iterable[Part] = (_run_part(evaluate, params) for params in parts)
    else:
        pool = Cluster.behind(executor) or _Pool(executor)
        finished = _in_order(pool, (pool.submit(_run_part, evaluate, p) for p in parts), in_flight)
    done = 0
    for solution, messages in finished:
        for message, category in messages:
            warn(f"counting sets from {done}: {message}" if done else message, category)
        done += len(solution.y)
        yield solution


def _run_part(evaluate: Evaluate, params: Mapping[str, Array | float]) -> Part:
    with collected_warnings() as messages:  # a worker's own would reach nobody
        return evaluate(params=params), messages


class _Pool:
    """Any other executor, with the calls of a `Cluster`."""

    def __init__(self, executor: Executor) -> None:
        self.submit = executor.submit

    def result(self, future: Future[Part]) -> Part:
        return future.result()

    def abandon(self, future: Future[Part]) -> None:
        future.cancel()


def _in_order(pool: Cluster | _Pool, submitted: Iterator[Any], in_flight: int) -> Iterator[Part]:
    waiting: deque[Any] = deque()
    try:
        waiting.extend(islice(submitted, in_flight))
        while waiting:
            yield pool.result(waiting.popleft())
            waiting.extend(islice(submitted, 1))
    except (BrokenExecutor, CancelledError) as error:
        raise ComputationError(f"the executor lost a part of the sweep: {error!r}.") from error
    finally:
        for future in waiting:
            pool.abandon(future)
