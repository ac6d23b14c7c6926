"""What the user asks of an analysis, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._base.errors import InputError
from .._runtime.arguments import by_plain_name
from .._runtime.parameters import Params, Signature
from .._runtime.ranges import Ranges, checked_ranges


class AnalysisRequest(NamedTuple):
    params: dict[str, float]
    infected: list[int] | None
    new_infections: dict[int, str] | None
    along: tuple[str, tuple[float, float]] | None
    full: bool = False
    wants_indices: bool = True  # of a periodic R0, which cost more than the value

    @classmethod
    def checked(
        cls,
        signature: Signature,
        params: Params | None,
        infected: Sequence[str] | None,
        new_infections: Mapping[str, str] | None,
        along: Ranges | None,
    ) -> AnalysisRequest:
        states = None if infected is None else list(map(signature.state, infected))
        if states is not None and not 0 < len(states) == len(set(states)):
            raise InputError("name each infected state once, or leave them to be inferred.")
        if not isinstance(new_infections or {}, Mapping):
            raise InputError("new_infections must map states to text, such as {'E': 'beta*S*I'}.")
        given = by_plain_name(new_infections or {})
        terms = {signature.state(name): str(text) for name, text in given.items()}
        ranges = {} if along is None else checked_ranges(signature, along, "along")
        if along is not None and len(ranges) != 1:
            raise InputError("along takes one parameter, such as {'beta': (0.1, 2)}.")
        return cls(
            signature.numbers(params), states, terms or None, next(iter(ranges.items()), None)
        )
