"""Solves for sets drawn from the parameters' ranges, as a sweep, and estimates the indices."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._base import limits
from .._base.errors import InputError, unknown, warn
from .._base.progress import progress_bar
from .._runtime.arguments import as_count
from .._runtime.library import Array
from .._runtime.ranges import Ranges, checked_ranges
from .._runtime.solution import Solution
from .._sweep.sweep import Design, part_size, run_sweep
from .estimators import METHODS, is_heavy_tailed, least_samples, p_values
from .result import Sensitivity
from .study import Experiment

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Sampler:
    study: Experiment
    threads: int | None
    executor: Executor | Client | None
    in_flight: int
    progress: bool

    def indices(self, name: str, given: Ranges, samples: int | None, seed: int) -> Sensitivity:
        study = self.study
        if name not in METHODS:
            raise unknown("method", name, METHODS)
        method, ranges = METHODS[name], checked_ranges(study.solver.signature, given, "ranges")
        if not ranges:
            raise InputError(
                f"{name} needs the range of at least one parameter, such as --ranges beta=1:2."
            )
        for both in set(ranges) & set(study.fixed):
            raise InputError(f"{both} has both a value and a range. Remove one.")
        samples = method.samples if samples is None else samples
        samples = as_count(samples, "samples", least_samples(len(ranges)), limits.TABLE_ROWS)
        shape = len(study.outputs), len(study.times)
        sets = samples * (len(ranges) + 2 if name == "sobol" else 1)
        if sets * (shape[0] * shape[1] + len(ranges)) > limits.SAMPLED_VALUES:
            raise InputError(
                f"that passes the limit of {limits.SAMPLED_VALUES:,} sampled values. "
                "Ask for fewer samples, times or outputs."
            )
        design = method.design(samples, len(ranges), as_count(seed, "the seed", 0, 2**32 - 1))
        low, high = np.array(list(ranges.values())).T
        drawn = dict(zip(ranges, (low + design * (high - low)).T, strict=True))
        y = self._solve(drawn)
        estimates = method.estimate(design, y)
        # What varies by no more than the solver's error has no index.
        error = 100 * (study.accuracy.atol + study.accuracy.rtol * np.nanmax(np.abs(y), axis=0))
        is_flat = (np.nanmax(y, axis=0) - np.nanmin(y, axis=0) <= error)[:, np.newaxis]
        if name == "sobol":
            self._warn_of_tails(is_heavy_tailed(y, len(ranges)) & ~is_flat[:, 0])
        arrays = [
            np.where(is_flat, np.nan, array).reshape(*shape, len(ranges)).transpose(0, 2, 1)
            for estimate in estimates
            for array in estimate
        ]
        named = dict(
            zip(("low", "high", "total", "total_low", "total_high"), arrays[1:], strict=False)
        )
        failed = int(np.isnan(y[:, 0]).sum())
        return Sensitivity(
            name,
            study.times,
            study.outputs,
            tuple(ranges),
            arrays[0],
            **named,
            sets=len(y),
            failed=failed,
            p_value=p_values(arrays[0], len(y) - failed, len(ranges)) if name == "prcc" else None,
            variable=study.solver.signature.variable,
            samples=drawn,
            values=dict(zip(study.outputs, y.reshape(-1, *shape).swapaxes(0, 1), strict=True)),
            timeless=study.is_timeless,
        )

    def _warn_of_tails(self, is_heavy: NDArray[np.bool_]) -> None:
        if is_heavy.any():
            output, time = divmod(int(is_heavy.argmax()), len(self.study.times))
            place = f"{self.study.outputs[output]} at t = {self.study.times[time]:g}"
            place += " and elsewhere" * bool(is_heavy.sum() > 1)
            warn(
                f"a few sets carry nearly all the variance of {place}, so the indices and their "
                "intervals cannot be trusted there. Take more samples, narrow the ranges, or show "
                "a logarithm."
            )

    def _solve(self, sets: dict[str, Array]) -> Array:
        """A row of all outputs at all times for each set; NaN if it fails or is not trusted."""
        study = self.study
        evaluate = partial(study.solve_quietly, threads=self.threads)
        design = Design([sets])
        size = part_size(len(study.times), len(study.solver.signature.states))
        y = np.empty((design.shape[0], len(study.outputs) * len(study.times)))
        done, first_failure = 0, ""
        with progress_bar(len(y), "sets", self.progress) as bar:
            for solution in run_sweep(evaluate, design.parts(size), self.executor, self.in_flight):
                rows = y[done : done + len(solution.y)]
                rows[:] = study.select(solution).reshape(rows.shape)
                is_bad = ~np.isfinite(rows).all(axis=1)
                if solution.reach < np.inf:
                    is_bad |= ~solution.success
                rows[is_bad] = np.nan
                if is_bad.any() and not first_failure:
                    first_failure = _failure(solution, int(is_bad.argmax()), list(sets))
                done += len(rows)
                bar.update(len(rows))
        if first_failure:
            warn(
                f"{np.isnan(y[:, 0]).sum()} of {len(y)} sets failed and are left out, which may "
                f"bias the indices. The first, {first_failure}."
            )
        return y


def _failure(solution: Solution, index: int, varied: list[str]) -> str:
    values = ", ".join(f"{name} = {solution.params[name][index]:g}" for name in varied)
    status = solution.status[index]
    return f"with {values}: {'an output is not finite' if status == 'ok' else status}"
