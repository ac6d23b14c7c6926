"""The checked solve: the model under given controls, by the solver that `solve` uses.

Each control is a polynomial on each interval of a mesh, cut off at its bounds. The polynomials
stand in tables whose numbers are written at run time, so one compiled model serves all controls.
"""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from .._base.errors import Collected, collected_warnings
from .._build.library import bindings, build_library, open_library
from .._compiled import describe, open_core
from .._ir.program import build_program
from .._language.cursor import Lookup
from .._language.functions import Expr, call
from .._language.system import TIME
from .._runtime.library import Array
from .._runtime.parameters import Signature
from .._runtime.solution import source_of
from .._runtime.solver import RTOL, Solver
from .mesh import STAGES, Mesh
from .problem import MOST_INTERVALS, ControlProblem
from .systems import Hamiltonian

# The tables are compiled with multiples of this number, each of which stands for a place in the
# array of the true numbers. No other number of a model is so large.
_MARK = 2.0**900
_NEVER = 1e200  # the edge of an interval that is not in use
_writing = threading.Lock()  # two models with the same C share their tables


class Policy(NamedTuple):
    """Controls, by their values at the nodes of a mesh."""

    mesh: Mesh
    u: Array
    low: Array
    high: Array

    def __call__(self, t: Array | Mesh) -> Array:
        return self.mesh.at(self.u, t).clip(self.low, self.high)


class Outcome(NamedTuple):
    states: Array  # and the integrals
    terms: Array
    warnings: Collected


def checked_solve(
    problem: ControlProblem, policy: Policy, t: Array, rtol: float = RTOL, check: bool | None = True
) -> Outcome:
    """It raises an error if the solver fails."""
    model, mesh = _controlled(problem.hamiltonian), policy.mesh
    numbers = np.full((2 + STAGES * len(policy.u), MOST_INTERVALS), _NEVER)
    powers = mesh.coefficients(policy.u).transpose(0, 2, 1).reshape(-1, mesh.count)
    # The solver starts anew on each interval, so those with the same constants are joined.
    is_new = (powers != np.roll(powers, 1, axis=1)).any(axis=0) | powers[1::STAGES].any(axis=0)
    is_new[0] = True
    numbers[:, : is_new.sum()] = np.vstack([mesh.edges[:-1], 1 / mesh.lengths, powers])[:, is_new]
    params = {name: problem.params[name] for name in problem.given if name in model.names}
    for name, low, high in zip(problem.hamiltonian.names, policy.low, policy.high, strict=True):
        bounds = {f"low.{name}": float(low[0]), f"high.{name}": float(high[0])}
        params |= {bound: x for bound, x in bounds.items() if bound in model.names}
    with _writing, collected_warnings() as warnings:
        for column, row, first in model.columns:
            column[first : first + MOST_INTERVALS] = numbers[row]
        solution = model.solver.solve(t, params, rtol=rtol, check=check)
        terms = source_of(solution).named(solution.t, solution.y)[model.terms]
    return Outcome(solution.y, terms, warnings)


def idle_policy(problem: ControlProblem, values: Array | None = None) -> Policy:
    """Constant controls, by default those of the model without control."""
    values = problem.idle if values is None else values
    mesh = Mesh(np.array([problem.start, problem.end]))
    return Policy(
        mesh, values.repeat(STAGES, axis=1), values - 1 - abs(values), values + 1 + abs(values)
    )


class _Controlled:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        from .._codegen.render import render_open_part

        system = hamiltonian.extended({})
        tables = list(system.scope.tables)
        marks = _MARK * np.arange(1, 1 + (2 + STAGES * len(hamiltonian.names)) * MOST_INTERVALS)
        knots, *_ = rows = [tuple(row) for row in marks.reshape(-1, MOST_INTERVALS).tolist()]
        entries = [call("steps", TIME, sympy.Integer(len(tables) + k)) for k in range(len(rows))]
        tables += [Lookup(knots, row, "") for row in rows]
        place, controls, bounds = (TIME - entries[0]) * entries[1], {}, dict[str, Expr]()
        for k, control in enumerate(hamiltonian.goal.controls):
            value = sympy.S.Zero
            for coefficient in reversed(entries[2 + k * STAGES :][:STAGES]):
                value = value * place + coefficient
            for side, function in (("low", "max"), ("high", "min")):
                if getattr(control, side) is not None:
                    bounds[name := f"{side}.{control.name}"] = sympy.S.Zero
                    value = call(function, value, sympy.Symbol(name))
            controls[control.name] = value
        first, last, parameters = (
            {name: hamiltonian.defining(name, value) for name, value in part.items()}
            for part in (controls, hamiltonian.terms, bounds)
        )
        system = replace(
            system,
            parameters={**system.parameters, **parameters},
            definitions={**first, **system.definitions, **last},
            scope=replace(system.scope, tables=tables),
            lines=(),
        )
        program = build_program(system)
        signature = Signature(describe(program))
        code, columns = render_open_part(program, _MARK)
        library = open_core("solver/all.c", code, signature.defaults.values)
        self.solver, self.names = Solver(signature, lambda _: library), signature.params
        self.terms = [signature.outputs.index(name) for name in hamiltonian.terms]
        ffi = bindings("".join(f"extern double {name}[{len(x)}];" for name, x in columns.items()))
        self._part, self.columns = open_library(ffi, build_library(code)), []
        for name, written in columns.items():
            column = np.frombuffer(ffi.buffer(getattr(self._part, name)))
            column[:] = written
            # A column has a row of the numbers, and may have one more entry at either end.
            skipped = int(written[0] < _MARK or written[0] == written[1])
            self.columns.append((column, int(written[skipped] / _MARK) // MOST_INTERVALS, skipped))


_controlled = lru_cache(maxsize=8)(_Controlled)
