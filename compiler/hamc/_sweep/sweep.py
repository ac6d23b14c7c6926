"""Runs many sets of parameters a part at a time, here or on any executor."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base import limits
from .._base.errors import (
    Collected,
    ComputationError,
    InputError,
    collected_warnings,
    warn_again,
    warn_unused,
)
from .._runtime.arguments import as_count, as_finite, as_vector, by_plain_name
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


class Workers(NamedTuple):
    """Where the batches run."""

    threads: int | None
    executor: Executor | Client | None
    in_flight: int

    def checked(self) -> Workers:
        in_flight = as_count(self.in_flight, "in_flight", 1, 10**6)
        if self.executor is None and in_flight != limits.IN_FLIGHT:
            warn_unused("in_flight", "without an executor")
        threads = 1 if self.executor and self.threads is None else self.threads
        return Workers(threads, self.executor, in_flight)


def accuracy_of(
    order: int | None, rtol: float | None, atol: float | None, max_step: float | None
) -> dict[str, float]:
    """Those settings that were given, for the solver or for a series of this order."""
    if order is not None and (atol, max_step) != (None, None):
        raise InputError(
            "a series has no atol or max_step. Give rtol alone, or leave out the order."
        )
    given = {"rtol": rtol, "atol": atol, "max_step": max_step}
    return {name: value for name, value in given.items() if value is not None}


def sweep(
    signature: Signature,
    method: Evaluate,
    times: Array,
    grid: Params | None,
    sets: Params | None,
    params: Params | None,
    accuracy: Mapping[str, float],
    workers: Workers,
) -> Iterator[Solution]:
    fixed, design = signature.numbers(params), Design.of(signature, grid, sets, params)
    threads, executor, in_flight = workers.checked()
    parts = (fixed | part for part in design.parts(part_size(len(times), len(signature.states))))
    evaluate = partial(method, times, threads=threads, **accuracy)
    return run_sweep(evaluate, parts, executor, in_flight)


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
        warn_again(messages, f"counting sets from {done}: " if done else "")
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
