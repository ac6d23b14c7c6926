"""Writes operations as C assignments on vectors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

from .._ir.nodes import (
    Call,
    Choice,
    Count,
    Dot,
    Entry,
    Gathered,
    Given,
    Guarded,
    Node,
    Number,
    Pi,
    Product,
    Quotient,
    Root,
    Row,
    Sum,
    TimePower,
    reachable,
    varies,
)
from .._language.functions import FUNCTIONS

_TIME = "now->t.v[b]"
_RUN = 8  # terms of a long sum in one bracket, so that not every addition waits for the one before


class CLine(NamedTuple):
    target: str
    value: str
    is_local: bool
    note: str = ""
    elements: tuple[str, ...] = ()  # of a value that is an array


class Precedence(IntEnum):
    """How tightly a piece of C holds together."""

    SUM = 0
    PRODUCT = 1
    ATOM = 2
    LITERAL = 3  # an atom that is a double, not a vector


class Text(NamedTuple):
    code: str
    binding: Precedence = Precedence.ATOM

    def at_least(self, binding: Precedence) -> str:
        return self.code if self.binding >= binding else f"({self.code})"

    @property
    def vector(self) -> str:
        return (
            f"splat({self.code.strip('()')})" if self.binding == Precedence.LITERAL else self.code
        )


def signed_sum(signs: Iterable[int], parts: list[Text]) -> Text:
    if len(parts) >= 2 * _RUN:
        signs, starts = list(signs), range(0, len(parts), _RUN)
        runs = [signed_sum(signs[k : k + _RUN], parts[k : k + _RUN]) for k in starts]
        return signed_sum([1] * len(runs), runs)
    terms = zip(signs, _with_a_vector(parts), strict=True)
    code = " ".join(f"{'-+'[sign > 0]} {part.at_least(Precedence.PRODUCT)}" for sign, part in terms)
    return Text(code[2:] if code[0] == "+" else "-" + code[2:], Precedence.SUM)


def product(a: Text, b: Text, operator: str = "*") -> Text:
    a, b = _with_a_vector([a, b])
    code = f"{a.at_least(Precedence.PRODUCT)} {operator} {b.at_least(Precedence.ATOM)}"
    return Text(code, Precedence.PRODUCT)


def function_call(function: str, arguments: list[Text], is_quick: bool = False) -> Text:
    name, quick = FUNCTIONS[function].c, FUNCTIONS[function].quick * is_quick
    if quick or name.startswith("vec_"):
        return _called(quick or name, arguments)
    return _called(f"each{'2' * (len(arguments) == 2)}", [Text(name), *arguments])


def _called(name: str, arguments: list[Text]) -> Text:
    return Text(f"{name}({', '.join(argument.vector for argument in arguments)})")


def _with_a_vector(parts: list[Text]) -> list[Text]:
    if all(part.binding == Precedence.LITERAL for part in parts):
        return [Text(parts[0].vector), *parts[1:]]
    return parts


def shared(nodes: Iterable[Node], roots: Iterable[Node] = ()) -> set[Node]:
    """The operations that are used more than once."""
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    return {node for node, count in uses.items() if count > 1 and not is_literal(node)}


def is_literal(node: Node) -> bool:
    return isinstance(node, Number | Pi)


class Writer:
    """One function's body. An operation is written in line unless it has a target."""

    def __init__(
        self,
        known: Mapping[Node, str],
        targets: Mapping[Node, CLine],
        indices: Mapping[Node, str] | None = None,
    ) -> None:
        """`indices` has C's names for held steps, watched powers, tables and rows of weights."""
        self.lines: list[CLine] = []
        self.texts = {node: Text(code) for node, code in known.items()}
        self._targets = targets
        self._indices = indices or {}

    def compute(self, roots: Iterable[Node]) -> None:
        for node in self._needs(roots):
            target = self._targets.get(node)
            if target is None:
                self.texts[node] = self._spell(node)
                continue
            value = target.value or self._spell(node).vector
            line = target._replace(value=value)
            if isinstance(node, Gathered):
                elements = tuple(self.texts[arg].vector for arg in node.args)
                line = line._replace(target=f"{line.target}[]", elements=elements)
            self.lines.append(line)
            self.texts[node] = self._spell(node) if is_literal(node) else Text(target.target)

    def assign(self, target: str, root: Node, note: str) -> None:
        self.compute([root])
        self.lines.append(CLine(target, self._result(root).vector, False, note))

    def _needs(self, roots: Iterable[Node]) -> list[Node]:
        return reachable(roots, known=self.texts)

    def _result(self, root: Node) -> Text:
        return self.texts[root]

    def _spell(self, node: Node) -> Text:
        args = [self.texts[arg] for arg in node.args]
        match node:
            case Number():
                code = repr(float(node.value))
                return Text(f"({code})" if node.value < 0 else code, Precedence.LITERAL)
            case Pi():
                return Text("PI", Precedence.LITERAL)
            case TimePower() if args[0].code in ("1.0", "2.0"):
                t = Text(_TIME)
                return t if args[0].code == "1.0" else product(t, t)
            case TimePower():
                return function_call("pow", [Text(_TIME), *args], is_quick=True)
            case Given():
                return Text(f"c[now->given[{node.place}]]")
            case Sum():
                return signed_sum(node.signs, args)
            case Product():
                return product(args[0], args[1])
            case Quotient():
                return product(args[0], args[1], "/")
            case Choice():
                return _called("vec_choose", args)
            case Guarded():
                return _called("vec_guarded", args)
            case Root() if node.args[0] in self._indices:
                return _called("real_root", [Text(f"now, {self._indices[node.args[0]]}"), *args])
            case Root():
                return args[0]
            case Count() if node in self._indices:
                return _called("held_count", [Text(f"now, {self._indices[node]}"), *args])
            case Count():
                return args[0]
            case Row():
                return _called(
                    "table_row", [Text(f"{self._indices[node]}, {len(node.knots)}"), *args]
                )
            case Entry():
                return _called(
                    "table_entry", [Text(f"{self._indices[node]}, {len(node.values)}"), *args]
                )
            case Gathered():
                return Text(f"{{{', '.join(arg.vector for arg in args)}}}")
            case Dot():
                is_changed = node.function == "changed_dot"
                array, name = ("now->dc", "dot") if is_changed else ("c", node.function)
                weights = (
                    f"{array} + {self._indices[node]}, {node.stride}, {len(node.args[0].args)}"
                )
                return _called(name, [Text(weights), *args])
            case Call(function="step") if node in self._indices:
                return _called("held_step", [Text(f"now, {self._indices[node]}"), *args])
            case Call():
                return function_call(node.function, args, is_quick=varies(node))
        raise TypeError(node)
