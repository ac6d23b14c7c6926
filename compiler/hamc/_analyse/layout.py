"""Places the boxes, arrows and labels of a diagram of compartments. Lengths are in centimetres.

Boxes stand in columns, in the order that people pass through them. Each arrow then takes, from a
few bends and places for its label, the one that runs into the least of what is already there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._runtime.library import Array
from .matrices import blocks

_ROW = 2.7  # between rows, which leaves room for a death's arrow and its label
_STUB = 1.0  # the length of an arrow of births or deaths
_CLEARANCE = 0.07
_BENDS = 0, 0.12, -0.12, 0.25, -0.25, 0.4, -0.4, 0.6, -0.6  # as shares of the arrow's length
_PLACES = 20, 15, 25, 11, 29, 7, 33  # for a label, among the 41 points of an arrow
_ALONG = np.linspace(0, 1, 41)[:, np.newaxis]


class Link(NamedTuple):
    source: int | None
    target: int | None
    label: Array  # half its width and half its height
    is_transfer: bool


class Route(NamedTuple):
    curve: Array  # the start, control point and end of a quadratic Bézier curve
    label: Array  # its centre


def lay_out(boxes: Array, links: Sequence[Link], first: Sequence[int]) -> tuple[Array, list[Route]]:
    """The boxes' centres, and each link's route. `first` are the boxes that start a row."""
    centres = _centres(boxes, links, first)
    areas = [np.array(pair) for pair in zip(centres, boxes, strict=True)]
    chosen: dict[int, tuple[Route, Array, Array]] = {}

    def span(place: int) -> float:
        source, target = links[place][:2]
        if source is None or target is None:
            return np.inf
        return float(np.linalg.norm(centres[source] - centres[target]))

    for place in sorted(range(len(links)), key=span) * 2:  # the second time, each sees all others
        chosen.pop(place, None)
        taken = np.array([*areas, *(area for _, _, area in chosen.values())])
        drawn = np.concatenate([np.zeros((0, 2)), *(points for _, points, _ in chosen.values())])
        options = _options(links[place], centres, boxes, taken, drawn)
        chosen[place] = min(options, key=lambda option: option[0])[1]
    return centres, [chosen[place][0] for place in range(len(links))]


def _centres(boxes: Array, links: Sequence[Link], first: Sequence[int]) -> Array:
    n = len(boxes)
    inner = [
        (a, b, link) for link in links for a, b in [link[:2]] if a is not None and b is not None
    ]
    onward: list[list[int]] = [[] for _ in range(n)]
    finished: list[int] = []
    joined, seen = np.zeros((n, n), bool), set()

    def visit(box: int) -> None:
        """Depth first. An arrow to a box that is still open goes backwards, as waning does."""
        seen.add(box)
        for target in sorted(b for a, b, _ in inner if a == box):
            joined[box, target] = joined[target, box] = True
            if target not in seen:
                visit(target)
            if target in finished:
                onward[box].append(target)
        finished.append(box)

    for box in (*first, *range(n)):
        if box not in seen:
            visit(box)
    column, length, row = np.zeros(n, int), np.zeros(n), np.full(n, np.nan)
    for box in finished:
        length[box] = 1 + length[onward[box]].max(initial=0)
    for box in reversed(finished):
        column[onward[box]] = np.maximum(column[onward[box]], column[box] + 1)
    top = 0.0
    for group in blocks(joined):
        for box in sorted(group, key=lambda box: (column[box], -length[box])):
            before = [row[other] for other in group if box in onward[other]]
            wanted = min(before, key=abs, default=0)
            # A row is taken by a box in this column, or by an arrow that passes through the column.
            used = {row[other] for other in group if column[other] == column[box]}
            passing = {
                row[other]
                for other in group
                if column[other] < column[box] < column[onward[other]].max(initial=0)
                and box not in onward[other]
            }
            free = [r for r in range(-n, n + 1) if r not in used]
            row[box] = min(free, key=lambda r: (abs(r - wanted) + 0.9 * (r in passing), abs(r), -r))
        row[group] += top - row[group].min()
        top = row[group].max() + 1.4
    gaps = np.full(column.max() + 1, 1.6)
    for a, b, link in inner:
        if abs(column[a] - column[b]) == 1:
            left = min(column[a], column[b])
            gaps[left] = max(gaps[left], 2 * link.label[0] + 0.7)
    x = np.append(0, np.cumsum(gaps + 2 * boxes[:, 0].max()))
    return np.column_stack([x[column], -_ROW * row])


def _curves(link: Link, centres: Array, boxes: Array) -> Iterator[tuple[float, Array]]:
    """Each way to draw the arrow, with its cost. Births come from the left, and deaths go down."""

    def edge(box: int, towards: Array) -> Array:
        way = towards - centres[box]
        return np.asarray(centres[box] + way / np.abs(way / (boxes[box] + 0.03)).max())

    if link.source is not None and link.target is not None:
        a, b = centres[link.source], centres[link.target]
        for bend in _BENDS:
            control = (a + b) / 2 + bend * np.array([a[1] - b[1], b[0] - a[0]])
            ends = edge(link.source, control), edge(link.target, control)
            yield 4 * abs(bend), np.array([ends[0], control, ends[1]])
        return
    box = link.source or link.target or 0
    angles = (
        [180, 90, 135, 45, 225, 270] if link.source is None else [270, 90, 305, 235, 55, 125, 0]
    )
    for cost, angle in enumerate(np.radians(angles)):
        way = np.array([np.cos(angle), np.sin(angle)])
        curve = edge(box, centres[box] + way) + np.outer([0, 0.5, 1], _STUB * way)
        yield 0.4 * cost, curve[::-1] if link.source is None else curve


def _options(
    link: Link, centres: Array, boxes: Array, taken: Array, drawn: Array
) -> Iterator[tuple[float, tuple[Route, Array, Array]]]:
    """The costs only rank the faults: covering a box or a label is worst, then touching a line."""
    for cost, curve in _curves(link, centres, boxes):
        points = np.hstack([(1 - _ALONG) ** 2, 2 * _ALONG * (1 - _ALONG), _ALONG**2]) @ curve
        hits = (np.abs(points[:, np.newaxis] - taken[:, 0]) < taken[:, 1] + 0.02).all(axis=2)
        is_near = (
            np.abs(points[:, np.newaxis] - drawn).max(axis=2).min(axis=1, initial=1)
            < 2 * _CLEARANCE
        )
        base = cost + 30 * hits.any(axis=0).sum() + 0.5 * is_near.sum()
        lines = np.concatenate([drawn, points])
        for extra, centre in _label_places(link, points):
            covers = (np.abs(taken[:, 0] - centre) < taken[:, 1] + link.label + _CLEARANCE).all(
                axis=1
            )
            apart = (np.abs(lines - centre) - link.label).max(axis=1)
            crowding = 15 * (apart < 0.02).any() + 1.5 * (apart[: len(drawn)] < 0.25).any()
            route = Route(curve, centre), points, np.array([centre, link.label])
            yield base + extra + 40 * covers.sum() + crowding, route


def _label_places(link: Link, points: Array) -> Iterator[tuple[float, Array]]:
    if link.source is None or link.target is None:  # beyond the free end
        end, other = points[[0, -1]] if link.source is None else points[[-1, 0]]
        yield 0, end + (end - other) / np.abs((end - other) / (link.label + _CLEARANCE)).max()
    for place, side in product(_PLACES, (1, -1)):
        way = points[place + 1] - points[place - 1]
        normal = side * np.array([-way[1], way[0]]) / np.linalg.norm(way)
        centre = points[place] + normal * (np.abs(normal) @ link.label + _CLEARANCE)
        yield 0.5 + abs(place - 20) / 15 + 0.1 * (normal[1] < 0), centre
