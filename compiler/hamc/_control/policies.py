"""What is read off the best controls: their arcs, the adjoints, and tables for a model's text."""

from __future__ import annotations

from itertools import groupby, pairwise
from textwrap import fill
from typing import NamedTuple

import numpy as np

from .._runtime.library import Array
from .checking import Policy
from .mesh import ORDINARY
from .transcription import Transcription

_BRIEF = 2e-3  # of the whole time: a shorter stay between the bounds is a switch
_ON_BOUND = 1e-4  # of a control's range
_TABLE_ERROR = 2e-6  # of a saved control, as a share of its size
_TABLE_ROUNDS = 10  # of halving the gaps of its table


class Arc(NamedTuple):
    start: float
    end: float
    value: float | None  # the bound that the control is on, or None between the bounds


def arcs_of(policy: Policy, row: int) -> list[Arc]:
    """A switch is placed so that the control keeps its integral."""
    mesh, u, low, high = policy.mesh, policy.u[row], policy.low[row, 0], policy.high[row, 0]
    near = _ON_BOUND * np.abs(u).max()
    bounds = [low if x <= low + near else high if x >= high - near else None for x in u]
    cells = mesh.edges[0] + np.append(0, mesh.weights.cumsum())
    areas, arcs = np.append(0, (mesh.weights * u).cumsum()), list[Arc]()
    for bound, group in groupby(range(len(u)), bounds.__getitem__):
        first, *_, last = [*group] * 2
        # A node or two on a bound, amid a singular arc, are the mesh's doing.
        share = (cells[last + 1] - cells[first]) / mesh.span
        is_sure = np.isinf(high - low) if bound is None else last - first > 3 and share > _BRIEF**2
        if share > _BRIEF or is_sure:
            arcs.append(Arc(cells[first], cells[last + 1], bound))
    runs = (list(run) for _, run in groupby(arcs, lambda arc: arc.value))
    arcs = [run[0]._replace(end=run[-1].end) for run in runs] or [Arc(0, 0, None)]
    times = [mesh.edges[0]]
    for (_, end, before), (start, _, after) in pairwise(arcs):
        times.append((end + start) / 2)
        if before is not None and after is not None:
            area = np.diff(np.interp([end, start], cells, areas))[0]
            times[-1] = end + (area - after * (start - end)) / (before - after)
    spans = pairwise(map(float, [*times, mesh.edges[-1]]))
    return [
        Arc(*span, None if arc.value is None else float(arc.value))
        for span, arc in zip(spans, arcs, strict=True)
    ]


def adjoints_of(at: Transcription, t: Array) -> Array:
    """Those of the model's own states. At the final time they are their limits from the left."""
    problem, rows, mesh = at.problem, at.problem.hamiltonian, at.mesh
    instant = 2 * mesh.instant * problem.has_leaps  # which may hold an impulse
    found = mesh.at(at.y[rows.adjoints], t.clip(problem.start + instant, problem.end - instant))
    running = at.y.copy()
    running[rows.multipliers][rows.is_final] = 0
    slopes = at.rates(running)[rows.adjoints, -1]
    finals = (at.f[rows.adjoints, -1] - slopes) * mesh.weights[-1]
    count = len(rows.system.states)
    for row, memory, slope, final in zip(found, problem.memories, slopes, finals, strict=True):
        if memory == ORDINARY:
            row[t == problem.end] = final
        elif final and memory.order < 1:
            row[t == problem.end] = np.copysign(np.inf, final)
        elif not (memory.leap and finals[:count].any()):
            row[t == problem.end] = memory.leap * slope
    return rows.goal.sense * found[:count] + 0.0


def table_of(policy: Policy, row: int) -> str:
    """The control in the model language, as a broken line."""
    mesh = policy.mesh
    size = max(np.abs(policy.u[row]).max(), 1e-300)
    before = mesh.edges[1:-1] - np.minimum(mesh.lengths[:-1] / 100, 1e-8 * mesh.span)
    jumps = np.abs(policy(before)[row] - policy(mesh.edges[1:-1])[row]) > _TABLE_ERROR * size
    t = np.unique(np.concatenate([mesh.edges, before[jumps], mesh.edges[:-1] + mesh.lengths / 2]))
    for _ in range(_TABLE_ROUNDS):
        middles, u = (t[1:] + t[:-1]) / 2, policy(t)[row]
        errors = np.abs(policy(middles)[row] - (u[1:] + u[:-1]) / 2)
        t = np.union1d(t, middles[errors > _TABLE_ERROR * size])
    t = np.unique([float(f"{x:.15g}") for x in t])
    u = np.array([float(f"{x:.9g}") for x in policy(t)[row]]).clip(
        policy.low[row], policy.high[row]
    )
    is_needed = np.concatenate([[True], (u[1:-1] != u[2:]) | (u[1:-1] != u[:-2]), [True]])
    rows = (f"{x:.15g}:{y:.15g}" for x, y in zip(t[is_needed], u[is_needed] + 0.0, strict=True))
    text = fill(", ".join(rows), 90, subsequent_indent="    ", break_on_hyphens=False)
    return f"linear(t,\n    {text.replace(':', ': ')})"
