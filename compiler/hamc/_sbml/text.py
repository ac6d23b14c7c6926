"""Writes a finished `Network` as a `.ham` file."""

from __future__ import annotations

import re
from collections.abc import Iterator

from .._language.functions import RESERVED
from .formulas import CONDITIONS, RELATIONS, Formula, Operation, apply, is_a, walk
from .network import Network, Quantity

_WIDTH = 100
_INDENT = "    "
_COMMENT_LETTERS = 200
# How tightly each operation binds. A call, a name and a number bind most.
_OR, _AND, _NOT, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(8)
_BINDING = {"or": _OR, "and": _AND, "not": _NOT, "+": _SUM, "neg": _SUM, "^": _POWER}
_BINDING |= dict.fromkeys(RELATIONS, _RELATION) | dict.fromkeys("*/", _PRODUCT)


def write_text(network: Network, order: str | None) -> str:
    writer = _NetworkWriter(network)
    heading = [*network.heading, *(f"{old} is called {new} here." for old, new in writer.renamed)]
    sections = [[f"# {_plain(line)}" for line in heading], *writer.sections(order)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def built_in_names(network: Network) -> set[str]:
    """Those that the model cannot define: the reserved ones, and the others that it uses."""
    used = {part.name for part in walk(*network.formulas()) if isinstance(part, Operation)}
    return {"t", *RESERVED, *used} - {"at", "neg"}


class _NetworkWriter:
    def __init__(self, network: Network) -> None:
        self._network = network
        taken = built_in_names(network)
        if taken & {"sin", "cos", "tan"}:
            taken.add("pi")  # the language does not let a model's own pi into these
        self.renamed = [(n, network.unused_name(f"{n}_")) for n in network.quantities if n in taken]
        self._names = dict(self.renamed)

    def sections(self, order: str | None) -> Iterator[list[str]]:
        groups: dict[str, list[str]] = {title: [] for title in _TITLES}
        for name, one in self._network.quantities.items():
            spelled = self._spell(name)
            if one.rate is not None:
                left = f"D^{order} {spelled}" if order else f"{spelled}'"
                groups["Equations"].append(self._line(left, one.rate))
                groups["Initial values"].append(self._line(f"{spelled}(0)", one.initial, one))
                if one.history is not None:
                    groups["Initial values"].append(self._line(f"{spelled}(t < 0)", one.history))
            else:
                value = one.initial if one.rule is None else one.rule
                groups[_title(one)].append(self._line(spelled, value, one))
        groups["Events"] += self._events()
        for title, lines in groups.items():
            yield [f"# {title}", *lines] if lines else []

    def _events(self) -> Iterator[str]:
        if flag := self._network.start_flag:
            yield f"every 1 from 0 until 0: {flag} = 1"
        for event in self._network.events:
            trigger = self._spell(event.trigger)
            sets = (f"{self._spell(x)} = {self._spell(f)}" for x, f in event.assignments.items())
            yield f"{_wrapped(f'when {trigger}: ' + ', '.join(sets))}  # {_plain(event.name)}"

    def _line(self, left: str, value: Formula | None, one: Quantity | None = None) -> str:
        if value is None:
            return f"# {left} has no value, and nothing uses it."
        comment = f"  # {_plain(one.comment)}" if one and one.comment.strip() else ""
        return _wrapped(f"{left} = {self._spell(value)}") + comment

    def _spell(self, formula: Formula, least: int = _OR) -> str:
        """In brackets, if it binds less tightly than `least`."""
        if isinstance(formula, str):
            return self._names.get(formula, formula)
        if isinstance(formula, float):
            text = re.sub(r"e\+?(-?)0*", r"e\1", repr(formula).removesuffix(".0"))
            binding = _SUM if text.startswith("-") else _ATOM
        else:
            text, binding = self._operation(formula), _BINDING.get(formula.name, _ATOM)
        return f"({text})" if binding < least else text

    def _operation(self, operation: Operation) -> str:
        name, parts, spell = operation.name, operation.parts, self._spell
        if name == "+":
            return spell(parts[0], _SUM) + "".join(map(self._term, parts[1:]))
        if name == "neg":
            return "-" + spell(parts[0], _PRODUCT)
        if name == "*":
            return "*".join([spell(part, _PRODUCT) for part in parts])
        if name == "/":
            return f"{spell(parts[0], _PRODUCT)}/{spell(parts[1], _POWER)}"
        if name == "^":
            return f"{spell(parts[0], _ATOM)}^{spell(parts[1], _ATOM)}"
        if name == "not":
            return f"not {spell(parts[0], _ATOM)}"
        if name in CONDITIONS:
            return f" {name} ".join([spell(part, _BINDING[name] + 1) for part in parts])
        if name == "at":
            return f"{spell(parts[0])}({spell(parts[1])})"
        return f"{name}({', '.join(map(spell, parts))})" if parts else name

    def _term(self, term: Formula) -> str:
        is_negative = term < 0 if isinstance(term, float) else is_a(term, "neg")
        if is_negative:
            return " - " + self._spell(apply("neg", term), _PRODUCT)
        return " + " + self._spell(term, _PRODUCT)


_TITLES = (
    "Equations",
    "Reactions",
    "Rules",
    "Events",
    "Initial values",
    "Fixed species",
    "Parameters",
    "Compartments",
)


def _title(one: Quantity) -> str:
    """Of the section for what is not a state."""
    if one.kind == "reaction":
        return "Reactions"
    if one.rule is not None:
        return "Rules"
    return {"species": "Fixed species", "compartment": "Compartments"}.get(one.kind, "Parameters")


def _wrapped(statement: str) -> str:
    """A line continues after a sign or a comma: the last that is in the fewest brackets."""
    lines, line, depth = [], "", 0
    breaks: list[tuple[int, int]] = []  # how good each is, and its place in the line
    for piece in re.split(r"(?<= [-+] )|(?<=, )", statement):
        while breaks and len(line) + len(piece) > _WIDTH:
            _, place = max([one for one in breaks if one[1] > _WIDTH // 3] or breaks[-1:])
            lines.append(line[:place].rstrip())
            line = _INDENT + line[place:]
            breaks = [(rank, at - place + len(_INDENT)) for rank, at in breaks if at > place]
        line += piece
        depth += piece.count("(") - piece.count(")")
        breaks.append((-2 * depth + piece.endswith(", "), len(line)))
    return "\n".join([*lines, line])


def _plain(text: str) -> str:
    """On one line, so that it stays a comment."""
    words = "".join(letter if letter.isprintable() else " " for letter in text).split()
    line = " ".join(words)
    return line if len(line) <= _COMMENT_LETTERS else line[:_COMMENT_LETTERS] + "..."
