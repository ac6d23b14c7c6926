"""The one exported C, which the page and the MEX gateway use as well."""

from __future__ import annotations

import re

from .._codegen.render import Defaults, Sources, in_own_name, render_sources
from .._ir.program import Program
from .._runtime.series_form import SeriesForm
from .trimming import trim

_PROTOTYPE = re.compile(
    r"(?m)(?:^/\*(?:[^*]|\*(?!/))*\*/\n)?^(?:HAMC_+API|INTERNAL) [^(;]*?(\w+)\([^;{]*;\n"
)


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
    if program.system.boundary:  # its core is small, but shares headers with the others

        def if_used(found: re.Match[str]) -> str:
            return found[0] * (len(re.findall(rf"\b{found[1]}\(", whole.code)) > 1)

        return Sources(whole.header, _PROTOTYPE.sub(if_used, whole.code))
    code = whole.code + (f"\n{in_own_name(name, appendix)}\n" if appendix else "")
    # The series alone is meant to be small, so it has these methods only if they are its default.
    methods = {f"WITH_{m}": "solve" in halves or m == defaults.method for m in ("PADE", "VIM")}
    public = "|".join(filter(None, [f"{name.upper()}_API ", also_public]))
    return Sources(whole.header, trim(code, public, methods))
