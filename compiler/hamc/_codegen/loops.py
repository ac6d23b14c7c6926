"""Gathers assignments of one shape into loops, so that the C compiler reads each shape once.

The elements of an array, or a thousand events, give lines that differ only in their indices and
numbers. Those go into tables, with a row for each line. Each place is assigned once, so any order
will do that puts a line after those that it reads.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from .writer import CLine

_LONG_BODY = 200  # lines: a shorter body compiles at once, and runs faster as it is written
_LEAST_TURNS = 8  # of a loop that is worth its tables

_WORD = re.compile(r"(\d+(?:\.\d+)?e[-+]\d+|\d+\.\d+|\w+)")
_PLACE = re.compile(r"\w+(?:\[[^]]*\])?")
_INTEGER = re.compile(r"\d+|(?!COLUMN_\d)[A-Z][A-Z0-9]*_\w+")  # a literal or an enumerator
_INPUT = re.compile(r"(?:d?u|now->delayed)\[\w+\]\.v\[b\]")


class Loop(NamedTuple):
    statement: str  # of turn i, which reads at[i] and number[i]
    indices: list[tuple[str, ...]]  # by turn
    numbers: list[tuple[str, ...]]
    turns: int
    note: str


class Body(NamedTuple):
    steps: Sequence[CLine | Loop]
    indexed: Sequence[str] = ()  # the variables that loops share, which are entries of the array x
    arrays: Sequence[str] = ()  # declarations


def in_loops(lines: Sequence[CLine]) -> Body:
    if len(lines) < _LONG_BODY:
        return Body(lines)
    groups = _by_shape(list(_by_element(_without_copies(lines))))
    if all(len(group) < _LEAST_TURNS for group in groups):
        return Body(lines)
    variables = {line.target for line in lines if line.is_local}
    indexed = {
        word: None
        for group in groups
        if len(group) >= _LEAST_TURNS
        for column in zip(*map(_words, group), strict=True)
        if column[0] in variables and len(set(column)) > 1
        for word in column
    }
    steps: list[CLine | Loop] = []
    for group in groups:
        is_long = len(group) >= _LEAST_TURNS
        steps += [_loop(group, indexed)] if is_long else [_single(x, indexed) for x in group]
    arrays = [f"{line.target[:-1]}{len(line.elements)}]" for line in lines if line.elements]
    return Body(steps, list(indexed), arrays)


def _words(line: CLine) -> list[str]:
    """The words are at the odd places, and the signs between them at the even ones."""
    return _WORD.split(f"{line.target} = {line.value}")


def _without_copies(lines: Sequence[CLine]) -> Iterator[CLine]:
    """A state is read where it lies, in place of its variable."""
    inputs = {x.target: x.value for x in lines if x.is_local and _INPUT.fullmatch(x.value)}

    def direct(code: str) -> str:
        return "".join([inputs.get(word, word) for word in _WORD.split(code)])

    for line in lines:
        if line.target not in inputs:
            yield line._replace(
                value=direct(line.value), elements=tuple(map(direct, line.elements))
            )


def _by_element(lines: Iterator[CLine]) -> Iterator[CLine]:
    for line in lines:
        for k, element in enumerate(line.elements):
            yield CLine(f"{line.target[:-1]}{k}]", element, False)
        if not line.elements:
            yield line


def _by_shape(lines: Sequence[CLine]) -> list[list[CLine]]:
    """The groups, each after those that it reads. No line reads another of its own group."""
    variables = {line.target for line in lines if line.is_local}

    def kind(word: str) -> str:
        if word in variables:
            return "<variable>"
        return "<integer>" if _INTEGER.fullmatch(word) else "<real>" if word[:1].isdigit() else word

    depths: dict[str, int] = {}
    groups: dict[tuple[int, str], list[CLine]] = defaultdict(list)
    for line in lines:
        depth = 1 + max((depths.get(place, 0) for place in _PLACE.findall(line.value)), default=0)
        place = _PLACE.findall(line.target.removeprefix("now->"))[0]
        array = place.partition("[")[0]
        depths[place] = depth
        if array not in ("c", "dc"):  # a Dot reads its array whole, but of these only parameters
            depths[array] = max(depth, depths.get(array, 0))
        groups[depth, "".join(map(kind, _words(line)))].append(line)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _single(line: CLine, indexed: Container[str]) -> CLine:
    code = "".join(f"x[{word}]" if word in indexed else word for word in _words(line))
    target, _, value = code.partition(" = ")
    return CLine(target, value, line.is_local and line.target not in indexed, line.note)


def _loop(lines: Sequence[CLine], indexed: Container[str]) -> Loop:
    indices: dict[tuple[str, ...], int] = {}
    numbers: dict[tuple[str, ...], int] = {}
    pieces = []
    for column in zip(*map(_words, lines), strict=True):
        piece = first = column[0]
        if len(set(column)) > 1:
            is_index = first in indexed or _INTEGER.fullmatch(first)
            name, table = ("at", indices) if is_index else ("number", numbers)
            piece = f"{name}[i][{table.setdefault(column, len(table))}]"
        pieces.append(f"x[{piece}]" if first in indexed else piece)
    rows = (list(zip(*table, strict=True)) for table in (indices, numbers))
    notes = {line.note for line in lines}
    note = lines[0].note + ", and others like it" * (len(notes) > 1 and bool(lines[0].note))
    return Loop("".join(pieces), next(rows), next(rows), len(lines), note)
