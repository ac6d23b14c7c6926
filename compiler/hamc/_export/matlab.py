"""The files that let MATLAB and Octave call an export."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .._codegen.render import render
from .._codegen.spelling import identifiers
from .._ir.program import Program

_LONGEST = 55  # of a field's name. MATLAB allows 63, and equal names get longer.
_NUMBER, _COUNT = "'scalar', 'nonnegative'", "'scalar', 'nonnegative', 'integer', '<=', 1e9"


def matlab_files(program: Program, context: Mapping[str, Any]) -> dict[str, str]:
    name, system, choice = context["name"], program.system, context["choice"]
    fields = _fields([*system.states, *system.outputs, *system.parameters])
    options = {  # the name, the default, the meaning, and what validateattributes checks
        "solve": [
            ("rtol", "1e-10", "the relative tolerance", _NUMBER),
            ("atol", "0", "the absolute tolerance", _NUMBER),
            ("max_step", "0", "the longest step, or 0 for any", _NUMBER),
            ("max_steps", "1e6", "the most steps, or 0 for any number", _COUNT),
        ],
        "series": [
            ("order", choice.order, "the last term", _COUNT),
            ("rtol", "1e-4", "the error that draws a warning, or 0 for no check", _NUMBER),
            *[("hbar", "-1", "one value, or one for each state", "'vector'")]
            * (choice.method == "ham"),
        ],
    }
    shared = {
        **context,
        "states": [fields[state] for state in system.states],
        "outputs": [fields[output] for output in system.outputs],
        "params": {fields[one]: repr(program.defaults[one]) for one in system.parameters},
    }
    found = {f"{name}_mex.c": render("export/matlab/gateway.c.j2", **shared)}
    for part in ("params", "build"):
        found[f"{name}_{part}.m"] = render(f"export/matlab/{part}.m.j2", **shared)
    for half in context["halves"]:
        own = {"half": half, "options": options[half]}
        found[f"{name}_{half}.m"] = render("export/matlab/function.m.j2", **shared, **own)
    return found


def _fields(names: Iterable[str]) -> dict[str, str]:
    """The C's words, as far as MATLAB takes them: `S(0)` is `S_0`."""
    fields: dict[str, str] = {}
    taken: set[str] = set()
    for name, word in identifiers(names).items():
        field = (word if word[:1].isalpha() else f"x{word}")[:_LONGEST]
        while field in taken:
            field += "_"
        fields[name] = field
        taken.add(field)
    return fields
