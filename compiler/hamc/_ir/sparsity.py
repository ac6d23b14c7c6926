"""From the Jacobian's pattern: how to evaluate it in few passes, and to factor it with little fill.

A set of rows or columns is an integer with one bit for each.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple


class Sparsity(NamedTuple):
    rows: list[list[int]]  # of the Jacobian
    colours: list[int]  # by column: those of one colour share no row
    pivots: list[int]  # the order of elimination
    factor_rows: list[list[int]]  # of L and U, in that order, as are the columns within each


def find_sparsity(pattern: Sequence[int]) -> Sparsity:
    rows = list(map(_members, pattern))
    pivots, filled = _eliminate([mask | 1 << i for i, mask in enumerate(pattern)])
    rank = {pivot: k for k, pivot in enumerate(pivots)}
    factor_rows = [sorted(_members(filled[i]), key=rank.__getitem__) for i in pivots]
    return Sparsity(rows, _colour(rows), pivots, factor_rows)


def _members(mask: int) -> list[int]:
    if mask.bit_count() > 16:
        return [j for j, digit in enumerate(f"{mask:b}"[::-1]) if digit == "1"]
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found


def _columns(rows: Sequence[Sequence[int]]) -> list[int]:
    columns = [0] * len(rows)
    for i, row in enumerate(rows):
        for j in row:
            columns[j] |= 1 << i
    return columns


def _colour(rows: Sequence[Sequence[int]]) -> list[int]:
    covered: list[int] = []  # by colour, the rows that its columns have
    colours = []
    for column in _columns(rows):
        colour = next((c for c, taken in enumerate(covered) if not taken & column), len(covered))
        covered[colour : colour + 1] = [column | sum(covered[colour : colour + 1])]
        colours.append(colour)
    return colours


def _eliminate(rows: list[int]) -> tuple[list[int], list[int]]:
    """Markowitz's rule on the diagonal: next, the pivot that can fill the fewest places."""
    columns, left = _columns(list(map(_members, rows))), (1 << len(rows)) - 1

    def cost(i: int) -> int:
        return ((rows[i] & left).bit_count() - 1) * ((columns[i] & left).bit_count() - 1)

    queue, pivots = sorted((cost(i), i) for i in range(len(rows))), []
    while left:
        listed, pivot = heapq.heappop(queue)
        if not left >> pivot & 1 or listed != cost(pivot):
            continue
        left ^= 1 << pivot
        pivots.append(pivot)
        if listed == left.bit_count() ** 2:  # the rest is dense, so any order does
            rest = _members(left)
            return pivots + rest, [r | left * (left >> i & 1) for i, r in enumerate(rows)]
        below, beside = columns[pivot] & left, rows[pivot] & left
        for i in _members(below):
            rows[i] |= beside
        for j in _members(beside):
            columns[j] |= below
        for i in _members(below | beside):
            heapq.heappush(queue, (cost(i), i))
    return pivots, rows
