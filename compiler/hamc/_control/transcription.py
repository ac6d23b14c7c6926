"""A problem on one mesh: the states forwards, the adjoints backwards, and the exact gradient."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._runtime.library import Array
from .mesh import LOCAL, ORDINARY, Mesh
from .problem import ControlProblem

_NUDGE = 1e-4  # of a control's range, for the difference that gives d2H/du2


class Transcription:
    """Its arrays are by row and node, and each sweep overwrites them."""

    def __init__(self, problem: ControlProblem, mesh: Mesh) -> None:
        self.problem, self.mesh, rows = problem, mesh, problem.hamiltonian
        self._library = rows.library
        self.y, self.f = np.zeros((2, len(rows.nodes), len(mesh.t)))
        self.u, self.slopes = self.y[rows.controls], self.f[rows.controls]
        self.multipliers, self.terms = self.y[rows.multipliers], self.f[rows.multipliers]
        self.multipliers[0, -1] = rows.goal.sense / mesh.weights[-1]
        self.offsets: Array | float = 0.0  # which the descent adds to the limits' values
        self._kept: list[Any] = [self._library.ffi.new("double[]", problem.values)]
        self._forward, self._backward = self._task(False), self._task(True)
        size = self._library.collocation_size(self._forward)
        self._scratch = self._library.ffi.from_buffer(np.empty(size, np.uint8))

    @property
    def cost(self) -> float:
        """With the sign that makes it one to minimise."""
        return self.problem.hamiltonian.goal.sense * float(self.terms[0, -1])

    def forward(self) -> bool:
        """The states and the terms, for the controls in `u`. False if there are none."""
        return bool(self._library.collocate(self._forward, self._scratch))

    def backward(self) -> bool:
        """The adjoints and the slopes dH/du, for those states and the `multipliers`."""
        return bool(self._library.collocate(self._backward, self._scratch))

    def sweep(self, u: Array, masses: Array | float = 0.0) -> bool:
        """Both. `masses` are the limits' multipliers times the weights of their nodes."""
        self.u[:], self.multipliers[1:] = u, masses / self.mesh.weights
        is_solved = self.forward() and self.backward()
        return is_solved and bool(np.isfinite(self.slopes.sum() + self.cost))

    def rates(self, y: Array) -> Array:
        library, f = self._library, np.empty_like(y)
        t, arrays = library.pointer(self.mesh.t), map(library.pointer, (y, f))
        library.at_point(library.rates, self._kept[0], t, y.shape[1], *arrays)
        return f

    def ranges(self) -> Array:
        """Of each control: that of its bounds, or else its present size."""
        sizes = np.abs(self.u).max(axis=1, keepdims=True)
        ranges = self.problem.high - self.problem.low
        ranges = np.where(np.isfinite(ranges), ranges, sizes)
        return np.where(ranges > 0, ranges, 1.0)

    def curvatures(self, stiffness: Array | None = None) -> Array:
        """|d2H/du2| by control and node, with the penalties of this stiffness on the limits."""
        rows, found = self.problem.hamiltonian, np.empty_like(self.u)
        steps = _NUDGE * self.ranges()
        steps = np.where(self.u + steps > self.problem.high, -steps, steps)
        for k, step in enumerate(steps):
            y = self.y.copy()
            y[rows.controls.start + k] += step
            slopes = (self.rates(y) - self.f) / step
            found[k] = np.abs(slopes[rows.controls.start + k])
            if stiffness is not None:
                found[k] += (stiffness * slopes[rows.multipliers][1:] ** 2).sum(axis=0)
        return np.where(np.isfinite(found), found, 0.0)

    def _task(self, is_backward: bool) -> Any:
        library, problem, mesh = self._library, self.problem, self.mesh
        first, pointer = problem.hamiltonian.adjoints.start * is_backward, library.pointer
        unknowns = [
            (
                first + k,
                problem.hamiltonian.is_implicit[k],
                0.0 if is_backward else problem.initial[k],
                library.NULL if memory == ORDINARY else pointer(mesh.kernel(memory)),
            )
            for k, memory in enumerate(problem.memories)
        ]
        self._kept.append(table := library.ffi.new("hamc_unknown[]", unknowns))
        arrays = map(pointer, (mesh.t, mesh.weights, LOCAL, self.y, self.f))
        fields = library.model, self._kept[0], len(mesh.t), *arrays, table, len(unknowns)
        return library.ffi.new("hamc_collocation *", (*fields, is_backward))
