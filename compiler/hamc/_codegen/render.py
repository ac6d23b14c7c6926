"""Fills the templates: the one way from a `Program` to C."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, partial
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from .. import _limits
from .._ir.program import Program
from .._version import __version__
from . import spelling
from .layout import Layout
from .pointwise import output_words, write_pointwise
from .recurrences import write_series


class Defaults(NamedTuple):
    """What the C's own default options say."""

    order: int = 10
    method: str = "HAM"
    operator: tuple[float, ...] = ()


@dataclass(frozen=True)
class Sources:
    header: str
    code: str
    declarations: str  # the header's own, without the preprocessor, for cffi


def render_sources(program: Program, name: str, defaults: Defaults | None = None) -> Sources:
    """`name` is a C identifier: it prefixes every public name."""
    layout = Layout(program, name)
    context = _context(layout, name) | {"defaults": defaults or Defaults()}
    declarations = render("declarations.h.j2", **context).replace(f"{name.upper()}_API ", "")
    code = render(
        "model.c.j2", code=write_pointwise(layout), series=write_series(layout), **context
    )
    return Sources(render("model.h.j2", **context), code, declarations)


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **context)


def _context(layout: Layout, name: str) -> dict[str, Any]:
    program, system = layout.program, layout.program.system
    parameters = [
        {
            "name": parameter,
            "identifier": layout.words[parameter],
            "text": line.text,
            "default": repr(program.defaults[parameter]),
        }
        for parameter, line in system.parameters.items()
    ]
    outputs = [*map(system.definitions.__getitem__, system.outputs), *system.invariants]
    components = [
        (layout.state_index(equation.state), depth, layout.slots[program.named[initial]])
        for equation in system.equations
        for depth, initial in enumerate(equation.initial)
    ]
    vectors = len(layout.slots) + len(program.named) + 2 * len(layout.dynamics)
    generators = 1 + (2 * len(program.rates) * len(program.expansion.auxiliary) + 1) * (
        len(program.expansion.powers) + 1
    )
    return {
        "name": name,
        "core": partial(_core, name),
        "statements": [line.text for line in system.statements],
        "states": [layout.words[state] for state in system.states],
        "parameters": parameters,
        "outputs": [
            {"identifier": word, "text": line.text}
            for word, line in zip(output_words(layout), outputs, strict=True)
        ],
        "stack_kb": 32 + 8 * (vectors // 128),  # a vector is at most 64 bytes
        "limits": {
            "levels": _limits.SERIES_LEVELS,
            "terms": _limits.SERIES_TERMS,
            "generators": min(generators, _limits.TIME_POWERS),
        },
        "layout": {
            "constants": len(layout.slots),
            "essential_constants": layout.essential_constants,
            "time_slots": len(layout.time_slots),
            "switches": len(layout.switches),
            "has_time": layout.has_time,
            "has_kinks": layout.has_kinks,
            "components": sorted(components, key=lambda component: component[1] > 0),
            "equations": [
                (equation.state, layout.slots[order], len(equation.initial))
                for equation, order in zip(system.equations, program.orders, strict=True)
            ],
        },
    }


def _core(name: str, file: str) -> str:
    """A file of the C core. It is plain C whose public names start with model_ or MODEL_."""
    text = files("hamc.templates").joinpath("core", file).read_text(encoding="utf-8").rstrip()
    return re.sub(
        r"\b(model|MODEL)_", lambda m: f"{name if m[1] == 'model' else name.upper()}_", text
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hamc.templates", ""),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=spelling.comment, string_literal=spelling.string_literal, wrap=spelling.wrap
    )
    return environment
