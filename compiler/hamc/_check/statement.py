"""The model itself, as a report or a page states it: its equations, and a table of its values."""

from __future__ import annotations

from collections.abc import Mapping

from .._language.system import System
from .._language.typesetting import blocks_of
from .._output.report import Block, Identity, ResultTable, Words, number, symbol


def equations_of(system: System) -> list[list[Block]]:
    """The equations, then all else that is not a single number."""
    tabled = {one.line.left[0].start for one in system.parameters.values() if "[" not in one.name}
    lines = [line for line in system.lines if line.left[0].start not in tabled]
    groups = (
        [x for x in lines if (x.form == "equation") == is_first] for is_first in (True, False)
    )
    return [blocks for group in groups if (blocks := blocks_of(system, group))]


def values_of(system: System, changed: Mapping[str, float]) -> ResultTable:
    """Each value as it was typed, with the comment on its line as its meaning."""
    rows = []
    for name, one in system.parameters.items():
        if name in changed or "[" not in name:
            written = blocks_of(system, [one.line])[0]
            assert isinstance(written, Identity)
            value = number(changed[name]) if name in changed else written.right
            rows.append([symbol(name), value, Words(meaning_of(system, name))])
    width = 3 if any(row[2] for row in rows) else 2
    header = ["name", "value", "meaning"][:width]
    return ResultTable(header, [row[:width] for row in rows], left=(0, 2))  # type: ignore[misc]


def meaning_of(system: System, parameter: str) -> str:
    """The comment on its line."""
    end = system.parameters[parameter].line.right[-1].end
    rest = system.source.text[end:].partition("\n")[0].strip()
    return rest.lstrip("# ") if rest.startswith("#") else ""
