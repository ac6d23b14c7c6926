"""Which of the model's names stand in formulas."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import sympy

from .._ir.nodes import Node, varies
from .._ir.program import Program, build_program
from .._language.functions import Expr
from .field import Field

_REACTIONS = re.compile(r"^# Reactions\n(?:.+\n)*", re.MULTILINE)  # as `hamc import` writes them


def shown_names(program: Program) -> dict[Node, str]:
    """The named expressions, but for an imported model's reactions, whose ids say nothing."""
    system = program.system
    block = _REACTIONS.search(system.source.text)
    hidden = range(*block.span()) if block else ()
    return {
        program.named[name]: name
        for name in reversed(system.outputs)
        if program.named[name].args and system.definitions[name].subject.start not in hidden
    }


def names_in(field: Field) -> dict[Node, Expr]:
    """The same by the field's operations, whose branches are plain."""
    names = shown_names(field.program).items()
    return {field.form.branched[node]: sympy.Symbol(name) for node, name in names}


def with_own_names(program: Program) -> Program:
    """Equal operations are one node. Here each named rate that equals another has 0 added to it."""
    system, seen = program.system, Counter[Node]()
    definitions = dict(system.definitions)
    for name, line in system.definitions.items():
        node = program.named[name]
        if line.kind == "definition" and node.args and not varies(node):
            if zeros := [0] * seen[node]:
                value = sympy.Add(line.value, *zeros, evaluate=False)
                definitions[name] = replace(line, value=value)
            seen[node] += 1
    if max(seen.values(), default=1) == 1:
        return program
    return build_program(replace(system, definitions=definitions), program.freedoms)
