"""A control problem at given values of its parameters: its times, bounds and kernels."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._base.errors import InputError, warn_unused
from .._ir.arrays import Arrays
from .._ir.graph import is_number
from .._ir.nodes import Node, Stage, reachable, varies
from .._language.functions import Expr, is_call
from .._runtime.library import Array
from .mesh import ORDINARY, Memory, Mesh
from .systems import Hamiltonian

MOST_INTERVALS = 1024  # with memory, a kernel then takes 200 MB, and four times that to be checked
_SCANNED = 4096  # times at which each switch in t is looked at


class ControlProblem:
    """Rows are by control, and `low`, `high` and `idle` are columns."""

    def __init__(self, hamiltonian: Hamiltonian, params: Mapping[str, float]) -> None:
        self.hamiltonian, compiled = hamiltonian, hamiltonian.compiled
        self.given, self.params = dict(params), {**compiled.signature.params, **params}
        if params:
            compiled.program.check(params)
        self.values = [self.params[name] for name in hamiltonian.program.system.parameters]
        self._graph, self._constants = hamiltonian.program.graph, dict[Node, float]()
        self.start = compiled.signature.start
        self.end = self._final_time()
        self.low, self.high = self._bounds()
        self.idle = self._idle_values()
        for k, slope in enumerate(hamiltonian.program.rates[hamiltonian.controls]):
            if is_number(slope, 0):
                warn_unused(f"the control {hamiltonian.names[k]}", "by the equations or the cost")
                self.low[k] = self.high[k] = self.idle[k]
        parts = hamiltonian.form.components[hamiltonian.states]
        self.initial = self._evaluate(part.initial for part in parts)
        self.memories = []
        for part in parts:
            nodes = (
                part.order,
                part.leap or self._graph.number(0),
                part.scale or self._graph.number(1),
            )
            order, leap, scale = self._evaluate(nodes)
            self.memories.append(Memory(order, leap, scale, part.is_continuous and leap != 0))
        self.has_memory = any(memory.order < 1 for memory in self.memories)
        self.has_leaps = any(memory.leap for memory in self.memories)
        self.is_ordinary = set(self.memories) == {ORDINARY}
        self.breaks = self._find_breaks()

    @property
    def switching(self) -> list[int]:
        """The controls that are free, and in which the cost is linear."""
        is_free = (self.low < self.high).ravel()
        return [int(k) for k in np.flatnonzero(is_free & self.hamiltonian.is_linear)]

    def constant(self, value: Expr | None, otherwise: float = np.nan) -> float:
        """`otherwise` is for a value that is missing, or that varies."""
        node = None if value is None else self._graph.lower(self.hamiltonian.plain(value))
        return otherwise if node is None or varies(node) else self._evaluate([node])[0]

    def first_mesh(self, count: int) -> Mesh:
        """With memory, the states are singular at the start, and the adjoints at the end."""
        mesh = Mesh(np.array([self.start, self.end]))
        gaps = [mesh.span / count * 0.2**k for k in (1, 2)] * self.has_memory
        # An instant has an interval of its own if a control acts at once, as the leaps let it.
        gaps += [mesh.instant] * self.has_leaps
        last = mesh.instant if self.has_memory else mesh.span / count / 30  # for u(T)
        ends = np.concatenate([self.start + np.array(gaps), self.end - np.array([*gaps, last])])
        if len(self.breaks):
            mesh = mesh.cut(self.breaks)
        return mesh.cut(np.append(ends, self.start + mesh.span / count * np.arange(count)))

    def _evaluate(self, nodes: Iterable[Node]) -> list[float]:
        roots, known = list(nodes), self._constants
        Arrays(lambda node: self.params[node.name], 0).walk(reachable(roots, known=known), known)
        return [float(known[root]) for root in roots]

    def _final_time(self) -> float:
        """The latest time in the cost, at which all else must end too."""
        hamiltonian = self.hamiltonian
        end = max(self.constant(whole.args[-1]) for whole in hamiltonian.wholes)
        for whole in hamiltonian.wholes:
            first = self.constant(whole.args[1]) if is_call(whole, "integral") else self.start
            last = self.constant(whole.args[-1])
            if not self.start < last < np.inf:
                problem = f"the final time {last:g} is not after the start, t = {self.start:g}"
                fix = "Change it."
            elif first != self.start or last != end:
                problem = f"all integrals must run from {self.start:g} to one final time, {end:g}"
                problem += ", and all final values must be at that time"
                fix = "For a part of the time, multiply an integrand by step(t - 10)*step(20 - t)."
            else:
                continue
            line = next(line for line in hamiltonian.lines if line.value.has(whole))
            raise hamiltonian.system.source.error(line.subject, problem, fix)
        return end

    def _bounds(self) -> tuple[Array, Array]:
        controls = self.hamiltonian.goal.controls
        lows = [self.constant(control.low, -np.inf) for control in controls]
        highs = [self.constant(control.high, np.inf) for control in controls]
        for control, low, high in zip(controls, lows, highs, strict=True):
            if not (low <= high and low < np.inf and high > -np.inf):
                problem = f"no value of {control.name} lies from {low:g} up to {high:g}"
                source = self.hamiltonian.system.source
                raise source.error(control.statement.subject, problem, "Change its bounds.")
        return np.array(lows)[:, np.newaxis], np.array(highs)[:, np.newaxis]

    def _idle_values(self) -> Array:
        """Each control's own value, or else the allowed one that is nearest 0."""
        idle, program = np.clip(0.0, self.low, self.high), self.hamiltonian.compiled.program
        for row, control in zip(idle, self.hamiltonian.goal.controls, strict=True):
            if varies(node := program.named[control.name]):
                cause = f"since it varies. The cost without control is for the value {row[0]:g}"
                warn_unused(f"the file's own {control.name}", f"here, {cause}")
            elif control.has_value or control.name in self.given:
                row[0] = self._evaluate([node])[0]
        return np.asarray(idle)

    def _find_breaks(self) -> Array:
        """The times at which a table, a step or a kink in t changes its branch."""
        switches = self.hamiltonian.form.switches
        steps = list({one.step: None for one in switches if one.level.stage == Stage.TIME})
        if not steps:
            return np.empty(0)
        order = reachable(steps)

        def branches(t: Array) -> Array:
            values = Arrays(lambda node: self.params[node.name], t).walk(order, {})
            return np.asarray(np.nan_to_num([values[step] for step in steps], nan=0.5))

        times = np.linspace(self.start, self.end, _SCANNED)
        low, high = times[:-1], times[1:]
        for _ in range(64):  # bisection, to the last bit
            differs = (branches(low) != branches(high)).any(axis=0)
            low, high = low[differs], high[differs]
            if len(low) > 0.8 * MOST_INTERVALS:
                raise InputError(
                    f"the tables and steps change more than {int(0.8 * MOST_INTERVALS)} times, "
                    "which is the limit for optimal control. Thin out the tables."
                )
            middle = (low + high) / 2
            low, high = np.append(low, middle), np.append(middle, high)
        return np.unique(high)

    def holding(self, names: Sequence[str]) -> ControlProblem:
        """The same problem with only these controls free. The others keep their idle values."""
        other, is_free = copy.copy(self), np.isin(self.hamiltonian.names, names)[:, np.newaxis]
        other.low, other.high = (np.where(is_free, x, self.idle) for x in (self.low, self.high))
        return other
