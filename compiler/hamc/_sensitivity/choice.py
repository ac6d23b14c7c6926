"""Chooses between derivatives and indices, by the arguments of `Model.sensitivity`."""

from __future__ import annotations

from collections.abc import Sequence

from .._base import limits
from .._base.errors import InputError, warn_unused
from .._base.names import listed_names
from .._runtime.ranges import Ranges
from .._sweep.sweep import Workers
from .derivatives import derivatives
from .result import Sensitivity
from .study import Experiment


def find_sensitivity(
    study: Experiment,
    by: str | Sequence[str] | None,
    method: str | None,
    ranges: Ranges | None,
    samples: int | None,
    seed: int,
    workers: Workers,
    progress: bool,
) -> Sensitivity:
    threads, executor, in_flight = workers
    if by is not None and (method, ranges, samples, executor) == (None,) * 4:
        given = {"seed": seed, "threads": threads, "in_flight": in_flight != limits.IN_FLIGHT}
        for name in filter(given.get, given):
            warn_unused(name, "for derivatives, which draw no samples")
        return derivatives(study, listed_names(by))
    if by is not None or method is None:
        raise InputError(
            "ask either for derivatives, with --by, or for indices, with --method (prcc or "
            "sobol) and --ranges. Derivatives take no ranges, samples or cluster."
        )
    from .sampling import Sampler

    return Sampler(study, *workers.checked(), progress).indices(method, ranges or {}, samples, seed)
