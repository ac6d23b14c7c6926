"""Reads `scenario masks: beta = 0.2, S(0) = 990`, a named set of values for parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from .._base.errors import nearest
from .._base.names import split_element
from .expressions import Parser
from .functions import activate
from .system import System
from .tokens import Token, ended, spelled, split

_FORM = "Write `scenario masks: beta = 0.2, alpha = 0.9`."
_TAKEN = {"baseline": "the file's own values", "all": "every scenario"}


def read_scenarios(system: System) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    error = system.source.error
    for tokens in (line.left for line in system.lines if line.form == "scenario"):
        head, *bodies = split(tokens[1:], ":")
        if len(bodies) != 1 or not bodies[0] or not head or " " in (name := spelled(head)):
            raise error(tokens[0], "cannot read this scenario", f"{_FORM} Its name is one word.")
        if name in _TAKEN or name in found:
            meaning = _TAKEN.get(name, "an earlier scenario")
            raise error(head[0], f"{name} already stands for {meaning}", "Choose another name.")
        values = found[name] = {}
        for part in filter(None, split(bodies[0], ",")):
            for parameter, value in _assignments(system, part):
                if parameter in values:
                    raise error(part[0], f"this scenario sets {parameter} twice", "Remove one.")
                values[parameter] = value
    return found


def _assignments(system: System, part: list[Token]) -> Iterator[tuple[str, float]]:
    """An array takes one number, or a list of all its elements."""
    *targets, right = split(part, "=")
    if not targets or not all(targets) or not right:
        raise system.source.error(part[0], "a scenario sets parameters, with '='", _FORM)
    values = list(_numbers(system, right))
    for target in targets:
        names = _parameters(system, target)
        if len(values) not in (1, len(names)):
            problem = f"{spelled(target)} takes {len(names)} of these values, not {len(values)}"
            raise system.source.error(right[0], problem, "Give one value for each element.")
        yield from zip(names, values * (len(names) // len(values)), strict=True)


def _parameters(system: System, target: list[Token]) -> list[str]:
    name = spelled(target).replace(" ", "")
    elements = sorted((split_element(one), one) for one in system.parameters)
    if names := [one for (array, _), one in elements if name in (one, array)]:
        return names
    if name in system.definitions:
        fix = f"It follows from `{system.definitions[name].text}`. Set the parameters that it uses."
    elif name in system.states:
        fix = (
            f"For its initial value, set {system.equations[system.states.index(name)].initial[0]}."
        )
    else:
        likely = nearest(name, system.parameters)
        fix = f"Did you mean {likely}?" if likely else f"Add a line `{name} = ...` to the model."
    raise system.source.error(target[0], f"a scenario sets parameters, and {name} is none", fix)


def _numbers(system: System, tokens: list[Token]) -> Iterator[float]:
    if tokens[0].is_square and len(split(tokens, *"+-*/^")) == 1 and tokens[-1].is_square:
        for entry in filter(None, split(tokens[1:-1], ",")):
            yield from _numbers(system, entry)
        return
    scope = replace(system.scope, memo={}, requirements=[], tables=[])
    formula, value = Parser(system.source, ended(tokens), scope, {}).rest(), math.nan
    with suppress(TypeError, OverflowError):
        value = float(activate(formula))
    if not math.isfinite(value):
        raise system.source.error(
            tokens[0],
            "a scenario's value must be a finite number, such as 0.2 or 1/7",
            "To scale a parameter, multiply it by a factor in the model, and set that factor.",
        )
    yield value
