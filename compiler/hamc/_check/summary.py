"""What `hamc check` says of a model."""

from __future__ import annotations

from collections.abc import Mapping

from .._base.errors import warn
from .._ir.choices import choices_as_text
from .._ir.nodes import varies
from .._ir.program import Program
from .invariants import broken_invariants


def summarise(program: Program, params: Mapping[str, float]) -> str:
    """A description of the model with these parameters. Warns of invariants that it breaks."""
    program.check(params)
    system, constants = program.system, program.constants(params)

    def value(name: str) -> str:
        return f"{name} = {float(constants.get(program.named[name], found.get(name, 0))):.10g}"

    boundary, found = system.boundary, {**program.defaults, **params}
    used = {use.name for owner in system.owners for use in owner.uses}
    named = [name for name, line in system.parameters.items() if line.kind != "initial"]
    equations, last = [], ""
    for equation, order in zip(system.equations, program.orders, strict=True):
        text = equation.statement.text
        initial = f"of {equation.state}" if boundary else ", ".join(map(value, equation.initial))
        shown = " " * len(text) if text == last else text  # once for all of an array's elements
        equations.append(f"{shown}    [order {float(constants[order]):.10g}, {initial}]")
        last = text
    expressions = [
        system.definitions[name].text
        + ("" if varies(program.named[name]) else f"    [{value(name)}]")
        for name in system.outputs
    ]
    sections = {
        f"States ({', '.join(system.states)})": equations,
        "Parameters": [value(name) + "    [not used]" * (name not in used) for name in named],
        "Named expressions": expressions,
        "Histories": [line.text for line in system.histories.values()],
        "Events": [event.text for event in system.events],
        "Scenarios": [line.text for line in system.lines if line.form == "scenario"],
        "Optimal control": [line.line.text for line in system.goal.statements],
        "Invariants": [line.text for line in system.invariants],
    }
    if boundary:
        own = {line.place: name for name, line in system.parameters.items() if name in params}
        choices = choices_as_text(system, found, program.freedoms)
        sections |= {
            "Conditions": [
                value(own[x.place]) if x.place in own else x.text for x in boundary.conditions
            ],
            "Unknown parameters": list(boundary.unknowns),
            "For the series": [
                text + "    [chosen by hamc]" * ours for text, ours in choices.items()
            ],
        }
    for problem in () if boundary else broken_invariants(program, params):
        warn(problem)
    return "\n".join(
        "\n  ".join([f"{title}:", *dict.fromkeys(lines)])
        for title, lines in sections.items()
        if lines
    )
