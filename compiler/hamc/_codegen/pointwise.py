"""The bodies of the C functions that evaluate a model at a point."""

from __future__ import annotations

from dataclasses import dataclass

from .._ir.nodes import Call, Node, Parameter, Product, Quotient, Stage, State, Sum, reachable
from .layout import Layout
from .writer import Assignment, Text, Writer, product, signed_sum


@dataclass(frozen=True)
class PointwiseCode:
    constants: list[Assignment]
    time: list[Assignment]
    rates: list[Assignment]
    outputs: list[Assignment]
    jacobian: list[Assignment]


def write_pointwise(layout: Layout) -> PointwiseCode:
    of_time = {node: f"now->w[{index}]" for index, node in enumerate(layout.time_slots)}
    return PointwiseCode(
        _constants(layout),
        _time(layout, of_time),
        _rates(layout, of_time),
        _outputs(layout),
        _jacobian(layout),
    )


def output_words(layout: Layout) -> list[str]:
    system = layout.program.system
    named = [f"OUTPUT_{layout.words[name]}" for name in system.outputs]
    return named + [f"INVARIANT_{number + 1}" for number in range(len(system.invariants))]


def _stored(layout: Layout, places: dict[Node, str]) -> dict[Node, Assignment]:
    return {node: Assignment(place, "", False, layout.note(node)) for node, place in places.items()}


def _constants(layout: Layout) -> list[Assignment]:
    given: dict[Node, str] = {
        node: code for node, code in layout.constants.items() if isinstance(node, Parameter)
    }
    derived = {node: layout.constant(node) for node in layout.slots if node not in given}
    writer = Writer(given, _stored(layout, derived))
    writer.compute(derived)
    return writer.lines


def _time(layout: Layout, of_time: dict[Node, str]) -> list[Assignment]:
    targets = layout.locals(list(of_time)) | _stored(layout, of_time)
    writer = Writer(layout.constants, targets, switches=layout.switches)
    writer.compute(of_time)
    return writer.lines


def _rates(layout: Layout, of_time: dict[Node, str]) -> list[Assignment]:
    program = layout.program
    targets = layout.locals(list(program.rates))
    writer = Writer(layout.constants | of_time, targets, switches=layout.switches)
    writer.compute(node for node in targets if node.stage == Stage.STATE)
    for equation, rate in zip(program.system.equations, program.rates, strict=True):
        target = f"f[{layout.state_index(equation.state)} * stride]"
        writer.assign(target, rate, equation.statement.text)
    return writer.lines


def _outputs(layout: Layout) -> list[Assignment]:
    program = layout.program
    named = [program.named[name] for name in program.system.outputs]
    terms = [term for invariant in program.invariants for term in invariant]
    writer = Writer(layout.constants, layout.locals(named + terms * 2, stride=""), time="t")
    targets = iter(f"named[{layout.prefix}_{word}]" for word in output_words(layout))
    for node in named:
        writer.assign(next(targets), node, "")
    for line, invariant in zip(program.system.invariants, program.invariants, strict=True):
        writer.compute(invariant)
        parts, signs = [writer.texts[term] for term in invariant], [1] * len(invariant)
        sizes = [Text(f"vec_abs({part.vector})") for part in parts] + [Text("DBL_MIN")]
        share = product(signed_sum(signs, parts), signed_sum([*signs, 1], sizes), "/")
        writer.lines.append(Assignment(next(targets), share.code, False, line.text))
    return writer.lines


def _jacobian(layout: Layout) -> list[Assignment]:
    """Forward-mode differentiation, with the functions' slopes as sympy lowered them."""
    program = layout.program
    rules: dict[Node, list[tuple[int, Node | None, Node]]] = {}
    for node in layout.dynamics:
        terms = [term for term in _change_terms(layout, node) if term[2] in rules]
        if terms or isinstance(node, State):
            rules[node] = terms
    needed = {rate for rate in program.rates if rate in rules}
    for node in reversed(rules):
        if node in needed:
            needed.update(changing for _, _, changing in rules[node])
    rules = {node: terms for node, terms in rules.items() if node in needed}

    values = [factor for terms in rules.values() for _, factor, _ in terms if factor]
    values += [node.args[1] for node in rules if isinstance(node, Quotient)]
    writer = Writer(layout.constants, layout.locals(values), switches=layout.switches)
    writer.compute(reachable(values, known=writer.texts))
    changes = {node: Text(f"d{layout.variable(node)}") for node in rules}
    for node, terms in rules.items():
        parts = [
            product(writer.texts[factor], changes[changing]) if factor else changes[changing]
            for _, factor, changing in terms
        ]
        if isinstance(node, State):
            change = Text(f"d{layout.local(node).value}")
        else:
            change = signed_sum([sign for sign, _, _ in terms], parts)
        if isinstance(node, Quotient):
            change = product(change, writer.texts[node.args[1]], "/")
        writer.lines.append(Assignment(changes[node].code, change.code, True))
    for state, rate in zip(program.system.states, program.rates, strict=True):
        change = changes.get(rate, Text("splat(0)"))
        target = f"df[{layout.state_index(state)} * stride]"
        writer.lines.append(Assignment(target, change.code, False))
    return writer.lines


def _change_terms(layout: Layout, node: Node) -> list[tuple[int, Node | None, Node]]:
    """A node's change as a sum of sign * factor * (an argument's change).

    A quotient's is still to be divided by its denominator.
    """
    match node:
        case Sum():
            return [(sign, None, arg) for sign, arg in zip(node.signs, node.args, strict=True)]
        case Product():
            return [(1, node.args[1], node.args[0]), (1, node.args[0], node.args[1])]
        case Quotient():
            return [(1, None, node.args[0]), (-1, node, node.args[1])]
        case Call():
            return [(1, slope, arg) for arg, slope in layout.program.slopes[node]]
    return []
