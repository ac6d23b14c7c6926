"""What `Model.control` returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import ComputationError, InputError, collected_warnings
from .._base.names import listed_names
from .._compiled import Compiled
from .._files.reading import StrPath
from .._output.latex import as_latex, displayed
from .._output.records import plain
from .._output.report import Block, Part, ResultTable, joined, line, number, rows_of, symbol
from .._output.text import as_text
from .._quantities.showing import solver_showing
from .._runtime.arguments import as_count, as_times
from .._runtime.library import Array
from .._runtime.parameters import Params
from . import plots
from .checking import Policy, checked_solve, idle_policy
from .formulas import optimality_of
from .policies import Arc, adjoints_of, arcs_of, table_of
from .problem import ControlProblem
from .search import find_best
from .strategies import Strategies, compare_strategies
from .systems import hamiltonian_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

M = TypeVar("M")

_ROWS = 20  # steps in the table, if no times are given
_MOST_STARTS = 1000

_ROUGH_ENDS = "With memory, the controls may be off by a few per cent at the start and the end."


@dataclass(frozen=True, repr=False)
class OptimalControl(Generic[M]):
    """The best controls that were found. `controls`, `states` and `adjoints` are at the times t."""

    #: The cost of these controls, from a solve whose error was checked.
    cost: float
    #: An estimate of how far `cost` is from the best cost.
    error: float
    converged: bool
    #: The cost with each control at its own value, or else nearest 0. NaN if that solve fails.
    cost_without: float
    #: The costs of the other local optima that were found.
    other_optima: list[float]
    t: Array
    controls: dict[str, Array]
    states: dict[str, Array]
    adjoints: dict[str, Array]
    #: For each control in which the cost is linear: (start, end, its bound or None).
    arcs: dict[str, list[Arc]]
    _policy: Policy
    _compiled: Compiled
    _params: dict[str, float]
    _idle: dict[str, float]
    _starts: int | None
    _has_memory: bool
    _make: Callable[[Compiled], M] = field(repr=False)

    def __repr__(self) -> str:
        return as_text(summary_of(self), [table_with(self, None)])

    def _repr_latex_(self) -> str:
        return displayed(as_latex(summary_of(self), [table_with(self, None)]))

    def __call__(self, t: ArrayLike) -> dict[str, Array]:
        """Returns the controls at any times from the start to the final time.

        >>> optimum([0, 10])["u"].round(3)
        array([0.9  , 0.245])
        """
        values = self._policy(_within(as_times(t), *self._policy.mesh.edges[[0, -1]]))
        return dict(zip(self.controls, values if np.ndim(t) else values[:, 0], strict=True))

    @property
    def switches(self) -> dict[str, list[float]]:
        """The switching times of each control in which the cost is linear."""
        return {name: [arc.start for arc in arcs[1:]] for name, arcs in self.arcs.items()}

    @property
    def model(self) -> M:
        """The model with these controls as tables, for `solve` and `export`."""
        return self._make(self._with_tables)

    def save(self, path: StrPath) -> None:
        """Writes the model with these controls as a `.ham` file.

        >>> optimum.save("controlled.ham")
        """
        self._compiled.save_text(path, self._with_tables.text)

    def latex(self) -> str:
        """Returns the Hamiltonian, the adjoint system and the formulas of the controls as LaTeX.

        >>> source = optimum.latex()
        """
        return as_latex(*optimality_of(self._problem()))

    def to_dict(self) -> dict[str, Any]:
        """Returns the plain data that `--json` prints.

        >>> optimum.to_dict()["cost_without"]
        46.472
        """
        names = [name for name in self.__dataclass_fields__ if not name.startswith("_")]
        return dict(plain({name: getattr(self, name) for name in (*names, "switches")}))

    def plot(self, path: StrPath | None = None, show: str | Sequence[str] | None = None) -> Figure:
        """Draws the controls, and the states or the names in `show` with and without control.

        >>> figure = optimum.plot("control.png", show="I")
        """
        return figure_of({"with control": self}, path, show)

    def strategies(
        self,
        *,
        infected: str | Sequence[str] | None = None,
        new_infections: Mapping[str, str] | None = None,
    ) -> Strategies[OptimalControl[M]]:
        """Finds the optimum for each subset of the controls, and compares their cost-effectiveness.

        The `infected` states and the `new_infections` are as in `Model.analyse`.

        >>> [row["strategy"] for row in optimum.strategies().rows]
        ['none', 'u']
        """
        problem = self._problem()

        def solved(names: list[str]) -> tuple[OptimalControl[M], Policy]:
            is_whole = len(names) == len(self.controls)
            one = (
                self
                if is_whole
                else _solved(problem.holding(names), self.t, self._starts, self._make)
            )
            return one, one._policy

        return compare_strategies(problem, solved, figure_of, infected, new_infections)

    def _problem(self) -> ControlProblem:
        with collected_warnings():  # they were given before
            return problem_of(self._compiled, self._params)

    @cached_property
    def _with_tables(self) -> Compiled:
        return self._with({name: table_of(self._policy, k) for k, name in enumerate(self.controls)})

    def _with(self, controls: Mapping[str, float | str]) -> Compiled:
        text = self._compiled.program.system.text_with({**self._params, **controls})
        return self._compiled.with_text(text)


def optimise(
    compiled: Compiled,
    make: Callable[[Compiled], M],
    t: ArrayLike | None,
    params: Params | None,
    starts: int | None,
) -> OptimalControl[M]:
    problem = problem_of(compiled, params)
    starts = None if starts is None else as_count(starts, "starts", 1, _MOST_STARTS)
    times = np.linspace(problem.start, problem.end, _ROWS + 1) if t is None else as_times(t)
    times = (
        np.array([float(f"{x:.15g}") for x in times[:-1]] + [problem.end]) if t is None else times
    )
    return _solved(problem, _within(times, problem.start, problem.end), starts, make)


def problem_of(compiled: Compiled, params: Params | None) -> ControlProblem:
    return ControlProblem(hamiltonian_of(compiled), compiled.signature.numbers(params))


def _solved(
    problem: ControlProblem, t: Array, starts: int | None, make: Callable[[Compiled], M]
) -> OptimalControl[M]:
    best, rows = find_best(problem, t, starts), problem.hamiltonian
    with np.errstate(all="ignore"):
        adjoints = adjoints_of(best.finer, t)
    return OptimalControl(
        best.cost,
        float(best.error),
        best.converged,
        best.cost_without,
        best.others,
        t,
        dict(zip(rows.names, best.policy(t) + 0.0, strict=True)),
        dict(zip(rows.system.states, best.states, strict=False)),
        dict(zip(rows.system.states, adjoints, strict=True)),
        {rows.names[k]: arcs_of(best.policy, k) for k in problem.switching},
        best.policy,
        rows.compiled,
        problem.given,
        dict(zip(rows.names, problem.idle.ravel().tolist(), strict=True)),
        starts,
        problem.has_memory,
        make,
    )


def _within(t: Array, start: float, end: float) -> Array:
    for time in t[~((start <= t) & (t <= end))]:
        raise InputError(f"the controls run from t = {start:g} to {end:g}, so not at {time:.15g}.")
    return t


def summary_of(one: OptimalControl[Any]) -> list[Block]:
    idle: list[list[Part]] = [[symbol(name), " = ", number(x)] for name, x in one._idle.items()]
    values = joined(idle, ", ") if len(idle) <= 6 else ["each at its own value, or nearest 0"]
    without = number(one.cost_without) if np.isfinite(one.cost_without) else "not finite"
    doubt = "" if one.converged else " The search did not converge."
    error = number(float(f"{one.error:.0e}"))
    lines: list[Block] = [
        line("The cost is ", number(one.cost), ", with an error of about ", error, f".{doubt}"),
        line("Without control (", *values, ") it is ", without, "."),
    ]
    if one._has_memory:
        lines.append(line(_ROUGH_ENDS))
    for name, arcs in one.arcs.items():
        parts: list[list[Part]] = [
            [
                "between its bounds" if arc.value is None else number(arc.value),
                " until ",
                symbol(one._compiled.signature.variable),
                " = ",
                number(float(f"{arc.end:.{3 if None in (x.value for x in arcs) else 5}g}")),
            ]
            for arc in arcs
        ]
        parts[-1][1:] = [" to the end"]
        lines.append(line(symbol(name), " is ", *joined(parts, ", then "), "."))
    return lines


def table_with(one: OptimalControl[Any], show: Sequence[str] | None) -> ResultTable:
    """The controls, and the states or the expressions in `show`."""
    shown = _values(one, one._policy, one.t, show) if show else one.states
    columns = {one._compiled.signature.variable: one.t, **one.controls, **shown}
    return ResultTable(list(columns), rows_of(list(columns.values())), digits=4)


def figure_of(
    runs: Mapping[str, OptimalControl[Any]], path: StrPath | None, show: str | Sequence[str] | None
) -> Figure:
    curves = []
    for label, one in runs.items():
        t, names = plots.times_of(one._policy.mesh), listed_names(show or list(one.states))
        with collected_warnings():
            controlled = _values(one, one._policy, t, names)
            try:
                free = _values(one, None, t, names)
            except ComputationError:  # the summary has said so
                free = {}
        curves.append(plots.Curves(label, t, controlled, free, one(t)))
    return plots.draw(curves, path, one._compiled.signature.variable, is_chosen=bool(show))


def _values(
    one: OptimalControl[Any], policy: Policy | None, t: Array, show: Sequence[str]
) -> dict[str, Array]:
    """With no policy, they are without control."""
    names = [name for name in one._compiled.signature.elements(show) if name not in one.controls]
    if one.states.keys() >= set(names):
        problem = one._problem()
        states = checked_solve(problem, policy or idle_policy(problem), t).states
        return {name: states[list(one.states).index(name)] for name in names}
    compiled = one._with_tables if policy else one._with(one._idle)
    solution = solver_showing(compiled, tuple(names)).solve(t, check=True)
    return {name: solution[name] for name in names}
