"""Fills the templates: the one way from a `Program` to C."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jinja2

from .._ir.boundary import lower_to_boundary_form
from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import reachable
from .._ir.program import Program
from .._version import __version__
from . import spelling
from .boundary import write_boundary
from .changes import write_changes
from .core import Amalgam, templates_folder
from .layout import Layout
from .loops import in_loops
from .pointwise import write_pointwise
from .recurrences import series_constants, write_series
from .tables import model_tables, name_tables
from .taylor import write_taylor

_SIGNATURE = re.compile(r"(?m)^(\w+_API [^(\n]*\()([^)]*)")  # its lines are aligned anew


class Defaults(NamedTuple):
    """What the C's own default options say."""

    order: int = 10
    method: str = "HAM"
    operator: tuple[float, ...] = ()


@dataclass(frozen=True)
class Sources:
    header: str
    code: str


def render_part(program: Program, part: str, shelf: Any = None) -> str:
    """The model's own part, which the core is given at run time. `shelf` keeps bytecode.

    It has no defaults of parameters, so texts that differ only in them share a library.
    """
    if part == "boundary":
        context = write_boundary(lower_to_boundary_form(program), "model")
        return render("boundary.c.j2", shelf, core=Amalgam(), is_export=False, **context)
    with_series = part == "series"
    constants = series_constants(program) if with_series else ()
    layout = Layout(lower_to_integral_form(program, is_for_c=True), "model", *constants)
    context = _context(layout, "model", part == "derivatives", not with_series)
    series = write_series(layout) if with_series else None
    return render("part.c.j2", shelf, core=Amalgam(), series=series, is_export=False, **context)


def render_open_part(
    program: Program, mark: float = math.inf
) -> tuple[str, dict[str, tuple[float, ...]]]:
    """A part for the general solver alone, and by C's name its open columns.

    A column of a table is open if a number in it reaches the mark. The caller must fill it.
    """
    layout = Layout(lower_to_integral_form(program, is_for_c=True), "model")
    context = _context(layout, "model", False, False)
    columns = {layout.indices[node]: x for node, x in layout.columns.items() if max(x) >= mark}
    context["tables"]["open_columns"] = columns
    return render("part.c.j2", core=Amalgam(), series=None, is_export=False, **context), columns


def render_sources(
    program: Program, name: str, defaults: Defaults, halves: Sequence[str]
) -> Sources:
    """The model and the core in one file. `name`, a C identifier, prefixes every public name.

    `halves` has "series", "solve" or both.
    """
    shared = {
        "core": lambda file, core=Amalgam(): _out_of_the_way(name, core(file)),  # noqa: B008
        "own": partial(in_own_name, name),
        "is_export": True,
        "statements": [line.text for line in program.system.lines],
    }
    if program.system.boundary:
        context = write_boundary(lower_to_boundary_form(program), name) | shared
        context |= {"halves": (), "stack_kb": 64 + len(program.nodes) // 8}
        return Sources(render("model.h.j2", **context), render("export/boundary.c.j2", **context))
    with_series, with_solver = "series" in halves, "solve" in halves
    constants = series_constants(program) if with_series else ()
    layout = Layout(lower_to_integral_form(program, is_for_c=True), name, *constants)
    vectors = len(reachable([*layout.form.rates, *layout.changes, *layout.bounds]))
    vectors += len(layout.slots) + 8 * len(program.named) + 2 * len(layout.timed)
    context = _context(layout, name, with_solver, with_solver) | shared
    context |= {
        "defaults": defaults,
        "halves": halves,
        "series": write_series(layout) if with_series else None,
        "stack_kb": 64 + 8 * (vectors // 128),  # a vector is at most 64 bytes
    }
    return Sources(render("model.h.j2", **context), render("model.c.j2", **context))


def render(template: str, shelf: Any = None, /, **context: Any) -> str:
    return _environment(shelf).get_template(template).render(version=__version__, **context)


def _context(
    layout: Layout, name: str, with_changes: bool, with_taylor: bool = True
) -> dict[str, Any]:
    changes = write_changes(layout) if with_changes else None
    return {
        "changes": changes,
        "enumerators": layout.enumerators,
        "name": name,
        "names": name_tables(layout),
        "tables": model_tables(layout),
        "code": write_pointwise(layout),
        "taylor": write_taylor(layout, changes is not None) if with_taylor else {},
    }


def in_own_name(name: str, file: str) -> str:
    """A template of plain C, whose public names start with model_ or MODEL_."""
    prefixes = {"model": name, "MODEL": name.upper()}
    plain = _out_of_the_way(name, (templates_folder() / file).read_text("utf-8").rstrip())
    named = re.sub(r"\b(model|MODEL)_", lambda found: f"{prefixes[found[1]]}_", plain)
    return _SIGNATURE.sub(lambda f: f[1] + re.sub(r"\n +", "\n" + " " * len(f[1]), f[2]), named)


def _out_of_the_way(name: str, text: str) -> str:
    """An export may be called hamc, as the core is."""
    return re.sub(r"\b(hamc|HAMC)_", r"\1__", text) if name.lower() == "hamc" else text


@cache
def _environment(shelf: Any) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(templates_folder()),
        bytecode_cache=shelf and jinja2.MemcachedBytecodeCache(shelf),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=spelling.comment,
        in_loops=in_loops,
        string_literal=spelling.string_literal,
        wrap=spelling.wrap,
    )
    return environment
