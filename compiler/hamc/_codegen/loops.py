"""Gathers assignments of one shape into loops, so that the C compiler reads each shape once.

The elements of an array, or a thousand events, give lines that differ only in their indices and
numbers. An index that rises evenly follows the loop's counter, and the rest go into tables. Each
place is assigned once, so any order will do that puts a line after those that it reads.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from .writer import CLine

Column = tuple[str, ...]  # the word at one place of each line

_LONG_BODY = 200  # lines: a shorter body compiles at once, and runs faster as it is written
_LEAST_TURNS = 8  # of a loop that is worth its tables
# Long sums of products that are no Dot run a sixth slower in a loop. A body that consists mostly of
# them is left as it is, until it would take the compiler more than a few seconds.
_WIDE, _MOST_PRODUCTS = 24, 4000
_FEW_READS = (
    8  # a state that is read more often is copied beside its like, where the cache keeps it
)

_WORD = re.compile(r"(\d+(?:\.\d+)?e[-+]\d+|\d+\.\d+|\w+)")
_PLACE = re.compile(r"\w+(?:\[[^]]*\])?")
_INTEGER = re.compile(r"\d+|(?!COLUMN_\d)[A-Z][A-Z0-9]*_\w+")  # a literal or an enumerator
_INPUT = re.compile(r"(?:d?u|now->delayed)\[\w+\]\.v\[b\]")


class Loop(NamedTuple):
    statement: str  # of turn i, which reads place[i] and number[i]
    indices: list[tuple[str, ...]]  # by turn
    numbers: list[tuple[str, ...]]
    turns: int
    note: str


class Body(NamedTuple):
    steps: Sequence[CLine | Loop]
    indexed: Sequence[str] = ()  # the variables that loops share, which are entries of the array x
    arrays: Sequence[str] = ()  # declarations


def in_loops(lines: Sequence[CLine], enumerators: Mapping[str, int]) -> Body:
    """`enumerators` has the values of C's names for indices. Any other goes into a table."""
    wide = sum(
        count for line in lines if (count := line.value.count("*")) >= _WIDE and not line.elements
    )
    if not is_long(lines) or len(lines) < wide <= _MOST_PRODUCTS:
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
    values = {**enumerators, **{word: index for index, word in enumerate(indexed)}}
    entries = {word: f"x[{word}]" for word in indexed}
    steps: list[CLine | Loop] = []
    for group in groups:
        if len(group) >= _LEAST_TURNS:
            steps.append(_loop(group, indexed, values))
        else:
            steps += [
                renamed(line, entries)._replace(
                    is_local=line.is_local and line.target not in entries
                )
                for line in group
            ]
    arrays = [f"{line.target[:-1]}{len(line.elements)}]" for line in lines if line.elements]
    return Body(steps, list(indexed), arrays)


def is_long(lines: Sequence[CLine]) -> bool:
    return len(lines) >= _LONG_BODY


def renamed(line: CLine, names: Mapping[str, str]) -> CLine:
    def spelled(code: str) -> str:
        return "".join([names.get(word, word) for word in _WORD.split(code)])

    elements = tuple(map(spelled, line.elements))
    return line._replace(target=spelled(line.target), value=spelled(line.value), elements=elements)


def _words(line: CLine) -> list[str]:
    """The words are at the odd places, and the signs between them at the even ones."""
    return _WORD.split(f"{line.target} = {line.value}")


def _without_copies(lines: Sequence[CLine]) -> Iterator[CLine]:
    """A state is read where it lies, in place of its variable."""
    reads = Counter(word for line in lines for word in _WORD.findall(line.value))
    inputs = {
        line.target: line.value
        for line in lines
        if line.is_local and _INPUT.fullmatch(line.value) and reads[line.target] <= _FEW_READS
    }
    return (renamed(line, inputs) for line in lines if line.target not in inputs)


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
        place = next(x for x in _PLACE.findall(line.target) if x not in ("now", "rows"))
        array = place.partition("[")[0]
        depths[place] = depth
        if array not in ("c", "dc"):  # a Dot reads its array whole, but of these only parameters
            depths[array] = max(depth, depths.get(array, 0))
        groups[depth, "".join(map(kind, _words(line)))].append(line)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]


def _loop(lines: Sequence[CLine], indexed: Container[str], values: Mapping[str, int]) -> Loop:
    indices: dict[object, tuple[int, Column]] = {}
    numbers: dict[Column, int] = {}

    def index(column: Column) -> str:
        """Without a table if it rises evenly. Those that move together share a column."""
        known = [int(word) if word.isdigit() else values.get(word) for word in column]
        steps = tuple(b - a for a, b in pairwise(known) if a is not None and b is not None)
        is_known = None not in known
        if is_known and len(set(steps)) == 1:
            times = "i" if abs(steps[0]) == 1 else f"{abs(steps[0])} * i"
            return f"{column[0]} {'-+'[steps[0] > 0]} {times}"
        k, leader = indices.setdefault(steps if is_known else column, (len(indices), column))
        offset = f" - {leader[0]} + {column[0]}" * (leader != column)
        return f"place[i][{k}]{offset}"

    columns = list(zip(*map(_words, lines), strict=True))
    pieces = []
    for before, column in pairwise([("",), *columns]):
        piece = first = column[0]
        if len(set(column)) > 1 and (first in indexed or _INTEGER.fullmatch(first)):
            piece = index(column)
            piece = piece if first in indexed or before[0] == "[" else f"({piece})"
        elif len(set(column)) > 1:
            piece = f"number[i][{numbers.setdefault(column, len(numbers))}]"
        pieces.append(f"x[{piece}]" if first in indexed else piece)
    tables = [column for _, column in indices.values()], numbers
    by_turn = [list(zip(*table, strict=True)) for table in tables]
    notes = {line.note for line in lines}
    note = lines[0].note + ", and others like it" * (len(notes) > 1 and bool(lines[0].note))
    return Loop("".join(pieces), by_turn[0], by_turn[1], len(lines), note)
