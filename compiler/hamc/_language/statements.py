"""Reads each line as statements: one, or one for each value of its indices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Literal, cast

import sympy

from .._base import limits
from .._base.names import element_name, initial_name, split_element
from .constructs import read_entry, read_input
from .cursor import Scope, Use
from .expressions import Parser
from .functions import Expr
from .references import STATE_AFTER_ORDER, read_target
from .survey import Equality, Line, is_array_value, too_many_states
from .tokens import Source, Token, ended, spelled

# "zero" is an equation or an invariant. "rate" is a state's highest derivative, used as a value.
Kind = Equality | Literal["invariant", "rate", "goal"]


@dataclass(frozen=True)
class Statement:
    kind: Kind
    subject: Token  # the state or name on the left
    name: str  # what it defines
    value: Expr
    uses: tuple[Use, ...]
    line: Line
    span: tuple[int, int] | None  # of the value in the source, if the value is its alone
    left: Expr = sympy.S.Zero  # of an equation
    place: int = 0  # among the statements

    @property
    def text(self) -> str:
        return self.line.text


def free_indices(scope: Scope, tokens: Sequence[Token]) -> list[str]:
    """Those that no sum binds."""
    found: dict[str, None] = {}
    binding: list[str] = []  # for each open bracket, the index that it sums over
    for position, token in enumerate(tokens if scope.indices else ()):
        if token.text == "(":
            is_sum = position > 0 and tokens[position - 1].text == "sum"
            binding.append(tokens[position + 1].text if is_sum else "")
        elif token.text == ")":
            binding.pop()
        elif token.text in scope.indices and token.text not in binding:
            found[token.text] = None
    return list(found)


def bindings(
    source: Source, scope: Scope, tokens: Sequence[Token], outer: Mapping[str, int] | None = None
) -> Iterator[dict[str, int]]:
    names = [name for name in free_indices(scope, tokens) if name not in (outer or {})]
    ranges = [scope.indices[name] for name in names]
    scope.spend(source, tokens[0], prod(map(len, ranges)) * bool(names))
    return (
        {**(outer or {}), **dict(zip(names, values, strict=True))} for values in product(*ranges)
    )


def read_statements(source: Source, scope: Scope, lines: Sequence[Line]) -> list[Statement]:
    """A line for one element overrides a general one, which is not even read for that element."""
    found: list[tuple[int, Statement]] = []
    taken: dict[tuple[str, str], int] = {}
    equations = 0
    for generality, line in sorted(
        ((_generality(scope, line), line) for line in lines), key=lambda pair: pair[0]
    ):
        if line.form == "equation":
            equations += prod(len(scope.indices[name]) for name in free_indices(scope, line.left))
            if equations > 2 * limits.STATES:
                raise too_many_states(source, line.left[0])

        def is_free(kind: str, name: str, generality: int = generality) -> bool:
            return taken.setdefault((kind, name), generality) == generality

        if len(line.left) == 1 and line.left[0].text in scope.arrays:
            made = (
                one for one in _read_array(source, scope, line) if is_free("definition", one.name)
            )
        else:
            each = bindings(
                source, scope, line.left + line.right * (line.form in ("zero", "equation"))
            )
            made = (
                _read(source, scope, line, bound)
                for bound in each
                if is_free(line.form, _element(source, scope, line, bound))
            )
        count = len(found)
        found += ((line.left[0].start, one) for one in made)
        name = line.left[0]
        if len(found) == count and any(
            level
            for (_, other), level in taken.items()
            if other.startswith(f"{name.text}[")
            if level < generality
        ):
            scope.note(
                source, name, "this line is not used, because a line with an index overrides it."
            )

    # The elements of an array stand together, in order.
    places: dict[tuple[str, str], int] = {}
    keys = []
    for start, one in found:
        array, index = split_element(one.name or one.subject.text)
        group = one.kind, array if index else str(start)
        places[group] = min(places.get(group, start), start)
        keys.append((group, index))
    order = sorted(range(len(found)), key=lambda n: (places[keys[n][0]], keys[n][1]))
    return [replace(found[n][1], place=place) for place, n in enumerate(order)]


def _generality(scope: Scope, line: Line) -> int:
    is_whole = len(line.left) == 1 and line.left[0].text in scope.arrays
    return len(scope.indices) + 1 if is_whole else len(free_indices(scope, line.left))


def _subject(parser: Parser, line: Line) -> tuple[Token, int]:
    """The element that a left side is about: the first whose name is followed by its index."""
    scope = parser.scope
    states = scope.arrays & scope.states if line.form == "equation" else scope.arrays
    for position, token in enumerate(parser.tokens, 1):
        parser.position = position
        name = (
            token._replace(text=token.text.removeprefix("d")) if token.text not in states else token
        )
        if name.text in states or line.form != "equation":
            return read_target(parser, name if name.text in states else token)
    return parser.tokens[0], 0


def _element(source: Source, scope: Scope, line: Line, bound: Mapping[str, int]) -> str:
    if not scope.arrays or line.form == "zero":
        return str(line.left[0].start)
    token, primes = _subject(parser := Parser(source, ended(line.left), scope, bound), line)
    if line.form == "condition" and "[" in token.text:
        return token.text + "'" * primes + spelled(parser.tokens[parser.position :])
    return (
        token.text + "'" * primes * (line.form != "equation")
        if "[" in token.text
        else str(token.start)
    )


def _read(source: Source, scope: Scope, line: Line, bound: Mapping[str, int] | None) -> Statement:
    parser, left = Parser(source, ended(line.left), scope, bound), sympy.S.Zero
    subject, primes = _subject(parser, line)
    name, kind = subject.text + "'" * primes, cast(Equality, line.form)
    parser.position, parser.uses = 0, []
    if kind == "initial":
        name = initial_name(subject.text, primes, float(scope.start))
    elif kind in ("equation", "zero", "condition"):
        _check_order_is_bracketed(source, line.left)
        parser.is_left_side = True
        name, left = "", parser.rest()
    right = Parser(source, ended(line.right), scope, bound)
    value = right.rest()
    span = None if bound or line.chain else (line.right[0].start, line.right[-1].end)
    return Statement(kind, subject, name, value, (*parser.uses, *right.uses), line, span, left)


def read_as_written(source: Source, scope: Scope, line: Line) -> Statement:
    """With its indices as symbols, for display."""
    return _read(source, scope, line, None)


def _check_order_is_bracketed(source: Source, left: list[Token]) -> None:
    texts = [token.text for token in left]
    if texts[:2] == ["D", "^"] and texts[3:4] in (["/"], []) and len(left) in (3, 6):
        raise source.error(left[min(3, len(left) - 1)], *STATE_AFTER_ORDER)


def _read_array(source: Source, scope: Scope, line: Line) -> Iterator[Statement]:
    array, parser = line.left[0], Parser(source, ended(line.right), scope, {})
    if not is_array_value(line.right, is_indexed=True):
        raise source.error(
            array,
            f"{array.text} is an array",
            f"Write {array.text}[i] = ... for all its elements, or {array.text} = [0.2, 0.1, ...].",
        )

    def element(index: Sequence[int], value: Expr, span: tuple[int, int] | None) -> Statement:
        name, uses, parser.uses = element_name(array.text, index), tuple(parser.uses), []
        return Statement("definition", array, name, value, uses, line, None if line.chain else span)

    def read_list(index: tuple[int, ...]) -> Iterator[Statement]:
        opening, count = parser.take(), 0
        while count == 0 or (parser.accept(",") and parser.peek().text != ")"):
            count, start = count + 1, parser.peek()
            if start.is_square and is_nested(len(index) + 1):
                yield from read_list((*index, count))
            else:
                scope.spend(source, start, 1)
                yield element(
                    (*index, count), read_entry(parser), (start.start, parser.peek(-1).end)
                )
        parser.expect(")")
        if lengths.setdefault(len(index), count) != count:
            raise source.error(
                opening,
                f"this row has {count} entries, and the first {lengths[len(index)]}",
                "Give every row the same number.",
            )

    def is_nested(depth: int) -> bool:
        return all(token.is_square for token in line.right[: depth + 1])

    lengths: dict[int, int] = {}
    if parser.accept("matrix", "("):
        rows = read_input(parser, with_column=False)[0]
        assert not isinstance(rows, dict)
        scope.spend(source, array, len(rows) * len(rows[0]))
        for i, row in enumerate(rows, 1):
            for j, number in enumerate(row, 1):
                index = (i, j) if min(len(rows), len(row)) > 1 else (max(i, j),)
                yield element(index, parser.number(array._replace(text=repr(number))), None)
        parser.expect(")")
    else:
        yield from read_list(())
    if parser.peek().kind != "end":
        raise parser.stray()
