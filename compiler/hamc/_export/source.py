"""The one exported C, which the page and the MEX gateway use as well."""

from __future__ import annotations

from .._codegen.render import Defaults, Sources, in_own_name, render_sources
from .._ir.program import Program
from .._runtime.series_form import SeriesForm
from .trimming import trim


def source_of(
    program: Program,
    name: str,
    choice: SeriesForm,
    halves: tuple[str, ...],
    also_public: str = "",
    appendix: str = "",
) -> Sources:
    """Functions that start with the pattern `also_public` are kept too, as are those of the
    template `appendix` that start so."""
    operator = choice.operator if any(choice.operator) else ()
    defaults = Defaults(choice.order, choice.core_method, operator)
    whole = render_sources(program, name, defaults, halves)
    code = whole.code + (f"\n{in_own_name(name, appendix)}\n" if appendix else "")
    # The series alone is meant to be small, so it has these methods only if they are its default.
    methods = {f"WITH_{m}": "solve" in halves or m == defaults.method for m in ("PADE", "VIM")}
    public = "|".join(filter(None, [f"{name.upper()}_API ", also_public]))
    return Sources(whole.header, trim(code, public, methods))
