"""One HTML file that runs the exported C as WebAssembly."""

from __future__ import annotations

import math
import re
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .._analyse.analyse import r0_as_text
from .._analyse.doubts import off_special_values
from .._analyse.request import AnalysisRequest
from .._base.errors import HamcError, collected_warnings, warn
from .._base.names import latex_name
from .._build.toolchain import build_webassembly
from .._check.statement import equations_of, meaning_of
from .._codegen.core import templates_folder
from .._codegen.render import render
from .._compiled import Compiled
from .._ir.program import Program
from .._language.typesetting import blocks_of
from .._output.html import math_html, section_html
from .._output.report import Identity
from .._runtime.series_form import SeriesForm
from .source import source_of

_LARGEST_PAGE = 1_000_000  # bytes: what a mail or a phone takes with ease
_MOST_TRIALS = 24  # parameters that are moved one by one, to see if the formula for R0 changes
_POSITIONS = 100  # of a slider, at least


class Slider(NamedTuple):
    """A slider with its number box."""

    name: str
    label: str  # HTML
    value: float
    low: float
    high: float
    step: float
    meaning: str = ""


def page(compiled: Compiled, name: str, choice: SeriesForm, with_series: bool) -> str:
    system = compiled.program.system
    named = compiled.description["scenarios"]
    scenarios = [("baseline", {}), *((title, dict(values)) for title, values in named.items())]
    program, r0, notes = _with_r0(compiled)
    halves = ("series", "solve") if with_series else ("solve",)
    source = source_of(program, name, choice, halves, "PAGE_API ", "export/web/page.c")
    entries = ["malloc", "free", f"{name}_status_text", "page_cause"]
    entries += [f"page_{half}" for half in halves]
    wasm = build_webassembly(source.code.replace(f'#include "{name}.h"\n', source.header), entries)
    names = [*system.states, *system.outputs]
    model = {
        "name": name,
        "names": names,
        "variable": system.source.variable,
        "states": len(system.states),
        "rows": len(system.states + program.system.outputs) + len(system.invariants),
        "params": list(system.parameters),
        "scenarios": scenarios,
        "start": system.start,
        "hasSeries": with_series,
        "order": choice.order,
        "r0": r0 and {"row": r0["row"], "fixed": r0["fixed"]},
    }
    highest = max(choice.order, 6 if choice.method == "vim" else 30)  # VIM's terms double
    text = render(
        "export/web/index.html.j2",
        title=Path(compiled.label).stem.strip("<>"),
        model=model,
        earliest=math.nextafter(system.start, math.inf),
        variable=math_html(latex_name(system.source.variable)),
        labels=[math_html(latex_name(one)) for one in names],
        settings=[_slider(compiled.program, one, scenarios) for one in system.parameters],
        order=Slider("view.order", "order", choice.order, 0, highest, 1),
        hbar=Slider("view.hbar", "ħ", -1, -2, 0, 0.01),
        has_hbar=choice.method == "ham",
        method="Padé" if choice.pade else choice.method.upper(),
        equations="".join(part for one in equations_of(system) for part in section_html(one)),
        threshold=r0 and r0["html"],
        notes=notes,
        wasm=b64encode(wasm).decode(),
        asset=lambda file: (templates_folder() / "export/web" / file).read_text("utf-8"),
    )
    if (size := len(text.encode())) > _LARGEST_PAGE:
        warn(f"this model is large, so its page takes {size / 1e6:.1f} MB.")
    return text


def _with_r0(compiled: Compiled) -> tuple[Program, dict[str, Any] | None, list[str]]:
    """The model with R0 among its named expressions, what the page needs of it, and any doubts."""
    program, nearby = compiled.program, {}
    with collected_warnings() as doubts:
        formula = None if "R0" in program.named else _r0_at(program, {})
    if formula and re.search(r"[^\W\d]", formula):
        nearby = off_special_values(program, program.defaults)
        with collected_warnings():
            if nearby and _r0_at(program, nearby) == formula:
                nearby = {}
            if len(nearby) <= _MOST_TRIALS:
                nearby = {n: x for n, x in nearby.items() if _r0_at(program, {n: x}) != formula}
        program = compiled.showing(
            [f"{formula} + 0" if formula in program.named else formula]
        ).program
        own = program.system.outputs[-1]
    elif (own := "R0") not in program.system.outputs:
        return program, None, []
    line = blocks_of(program.system, [program.system.definitions[own].line])[0]
    assert isinstance(line, Identity)
    row = len(program.system.states) + program.system.outputs.index(own)
    html = math_html(rf"\mathcal{{R}}_0 = {line.right.latex}")
    fixed = [(name, program.defaults[name]) for name in nearby]
    return program, {"row": row, "fixed": fixed, "html": html}, [note for note, _ in doubts]


def _r0_at(program: Program, params: dict[str, float]) -> str | None:
    with suppress(HamcError):
        return r0_as_text(program, AnalysisRequest(params, None, None, None, wants_indices=False))
    return None


def _slider(program: Program, name: str, scenarios: list[tuple[str, dict[str, float]]]) -> Slider:
    """An order ranges over all that it may be, and a share up to 1. Others reach 3 times as far."""
    system, value = program.system, program.defaults[name]
    values = [own.get(name, value) for _, own in scenarios]
    low, high = (float(f"{3 * end(0, *values):.1g}") for end in (min, max))
    is_share = re.search(rf"(?<![\w.])1 *- *{re.escape(name)}(?![\w*/^])", system.source.text)
    if low == 0 and (high == 0 or (is_share and max(values) <= 1)):
        high = 1
    for equation, order in zip(system.equations, program.orders, strict=True):
        if order is program.named[name]:
            low, high = 0.05, len(equation.initial)
    if any(str(lower.order) == name for lower in system.lower_derivatives):
        low, high = 0.05, math.ceil(value)
    step = 10.0 ** math.floor(math.log10(max(high - low, 1e-300) / _POSITIONS))
    label = math_html(latex_name(name))
    return Slider(name, label, value, low, high, step, meaning_of(system, name))
