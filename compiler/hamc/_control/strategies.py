"""The optimum for each subset of the controls, and what each pays for an infection averted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import sympy

from .._analyse.analyse import field_of, infection_of
from .._analyse.request import AnalysisRequest
from .._base.errors import InputError, collected_warnings, warn, warn_again
from .._base.names import listed_names, split_element
from .._files.reading import StrPath
from .._ir.adjoint import gradient
from .._ir.arrays import Arrays
from .._ir.nodes import Node, reachable
from .._output.latex import as_latex, displayed
from .._output.report import Note, ResultTable, Section, Words
from .._output.text import as_text
from .._runtime.library import Array
from .checking import Policy, checked_solve, idle_policy
from .problem import ControlProblem
from .search import Infeasible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

R = TypeVar("R")
Row = dict[str, Any]

_MOST_CONTROLS = 6  # which make 63 strategies
_NO_COUNT = (
    " With memory, the states do not add up their rates in this way. So the integral compares "
    "the strategies, but it is no count of people, and may exceed the population."
)
_INTERVALS = 128  # of the mesh that integrates the new infections
_TIE = 1e-4  # the share by which two strategies must differ. The controls are known no better.
_COLUMNS = ("strategy", "cost", "control_cost", "averted", "ACER", "ICER", "status")
_DEFINITIONS = (
    "The cost is the whole of the model's cost. The control cost is the part of it that the "
    "controls raise: each term of its integrals that is higher with them than without, at the "
    "same states, counts by that difference.",
    "ACER is the control cost divided by the infections averted. ICER is the extra control cost "
    "for each further infection averted, from the nearest row above that is not dominated.",
    "A strategy is dominated if another averts as many for no more control cost, and weakly "
    "dominated if its ICER would be above that of a strategy that averts more.",
)


@dataclass(frozen=True, repr=False)
class Strategies(Generic[R]):
    """The cost-effectiveness of each strategy. `definitions` explains the columns in words."""

    #: The rows of the printed table, in the order of the infections averted.
    rows: list[Row]
    #: The `OptimalControl` of each strategy that can meet the limits.
    optima: dict[str, R]
    definitions: list[str]
    _draw: Callable[..., Figure]

    def __repr__(self) -> str:
        return as_text(*sections_of(self))

    def _repr_latex_(self) -> str:
        return displayed(self.latex())

    def latex(self) -> str:
        """Returns the table and its definitions as LaTeX.

        >>> source = optimum.strategies().latex()
        """
        return as_latex(*sections_of(self))

    def plot(self, path: StrPath | None = None, show: str | Sequence[str] | None = None) -> Figure:
        """Draws the controls, and the states or the names in `show`, under each strategy.

        >>> figure = optimum.strategies().plot("strategies.png", show="I")
        """
        return self._draw(self.optima, path, show)


def sections_of(found: Strategies[Any]) -> list[Section]:
    cells = ([row[name] for name in _COLUMNS] for row in found.rows)
    rows = [
        [Words(x) if isinstance(x, str) else _shown(x, k) for k, x in enumerate(row)]
        for row in cells
    ]
    table = ResultTable([name.replace("_", " ") for name in _COLUMNS], rows, 7, left=(0, 6))
    return [[table], list(map(Note, found.definitions))]


def _shown(value: float | None, column: int) -> float | None:
    """Only the cost is stationary at the optimum, so the other columns have fewer digits."""
    return value and float(f"{value:.{7 if column == 1 else 4}g}")


def groups_of(names: Sequence[str]) -> dict[str, list[str]]:
    """An array of controls is switched as one, unless it is the only control."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(split_element(name)[0], []).append(name)
    is_split = len(groups) == 1 and len(names) <= _MOST_CONTROLS
    return {name: [name] for name in names} if is_split else groups


def compare_strategies(
    problem: ControlProblem,
    solved: Callable[[list[str]], tuple[Any, Policy]],
    draw: Callable[..., Figure],
    infected: str | Sequence[str] | None,
    new_infections: Mapping[str, str] | None,
) -> Strategies[Any]:
    groups, tally = groups_of(problem.hamiltonian.names), _Tally(problem, infected, new_infections)
    if len(groups) > _MOST_CONTROLS:
        raise InputError(f"strategies are compared for at most {_MOST_CONTROLS} controls.")
    cost, _, infections = tally.of(idle_policy(problem))
    empty: Row = dict.fromkeys(_COLUMNS) | {"status": ""}
    rows = [empty | {"strategy": "none", "cost": cost, "control_cost": 0.0, "averted": 0.0}]
    optima = {}
    unmet = []
    for chosen in (x for n in range(len(groups)) for x in combinations(groups, n + 1)):
        row = empty | {"strategy": (label := " + ".join(chosen))}
        try:
            with collected_warnings() as warnings:
                optima[label], policy = solved([name for x in chosen for name in groups[x]])
        except Infeasible:
            unmet.append(row | {"status": "cannot meet the limits"})
            continue
        warn_again(warnings, f"with {label}: ")
        _, paid, remaining = tally.of(policy)
        averted = infections - remaining if abs(infections - remaining) > 1e-9 * infections else 0.0
        row |= {"cost": optima[label].cost, "control_cost": paid, "averted": averted}
        row |= {"ACER": paid / averted if averted > 0 else None}
        rows.append(row | {"status": "" if optima[label].converged else "not converged"})
    if math.isnan(infections):
        for row in rows:
            row["averted"] = None
    else:
        rank(rows)
    return Strategies(rows + unmet, optima, [tally.words(infections), *_DEFINITIONS], draw)


def rank(rows: list[Row]) -> None:
    """Sorts them, marks those that are dominated, and gives the others their ICER."""
    rows.sort(key=lambda row: (row["averted"], row["control_cost"]))
    kept: list[Row] = []

    def mark(row: Row, words: str) -> None:
        row["status"] = ", ".join(filter(None, (row["status"], words)))

    def covers(a: Row, b: Row) -> bool:
        gain, saving = a["averted"] - b["averted"], b["control_cost"] - a["control_cost"]
        return bool(gain >= -_TIE * abs(b["averted"]) and saving >= -_TIE * b["control_cost"])

    def ratio(a: Row, b: Row) -> float:
        return float((b["control_cost"] - a["control_cost"]) / (b["averted"] - a["averted"]))

    for row in rows:
        # Of two that tie, the one with fewer controls stays.
        rivals = (x for x in rows if x is not row and covers(x, row))
        if any(not covers(row, x) or _plainer(x, row) for x in rivals):
            mark(row, "dominated")
            continue
        while len(kept) > 1 and ratio(*kept[-2:]) > ratio(kept[-1], row):
            mark(kept.pop(), "weakly dominated")
        kept.append(row)
    for before, row in pairwise(kept):
        row["ICER"] = ratio(before, row)


def _plainer(a: Row, b: Row) -> bool:
    keys = [(x["strategy"] != "none", x["strategy"].count("+"), x["strategy"]) for x in (a, b)]
    return keys[0] < keys[1]


class _Tally:
    """Integrates along a checked solve."""

    def __init__(
        self,
        problem: ControlProblem,
        infected: str | Sequence[str] | None,
        new_infections: Mapping[str, str] | None,
    ) -> None:
        self._problem, rows = problem, problem.hamiltonian
        compiled, graph = rows.compiled, rows.program.graph
        names = None if infected is None else listed_names(infected)
        request = AnalysisRequest.checked(
            compiled.signature, problem.given, names, new_infections, None
        )
        self._gains, self._formula = infection_of(field_of(compiled.program, request), request)
        if not self._gains:
            warn(
                "no new infections were recognised. Name them with --infected or --new-infections."
            )
        integrals = rows.nodes[rows.states][len(rows.system.states) :]
        cost = rows.program.rates[rows.multipliers][0]
        self._weights = gradient(graph, [(graph.number(rows.goal.sense), cost)], integrals)
        parts = (sympy.Add.make_args(sympy.expand_mul(x)) for x in rows.integrands.values())
        self._terms = [(k, graph.lower(x)) for k, terms in enumerate(parts) for x in terms]

    def words(self, infections: float) -> str:
        if not self._gains:
            return "No new infections were recognised, so the strategies are not ranked."
        return (
            f"The infections are the ordinary integral over time of {self._formula}. Without "
            f"control there are {infections:.6g}. A strategy averts that number less its own."
            + _NO_COUNT
            * (not self._problem.is_ordinary)
        )

    @np.errstate(all="ignore")
    def of(self, policy: Policy) -> tuple[float, float, float]:
        """The cost, the control cost, and the infections."""
        problem, rows = self._problem, self._problem.hamiltonian
        mesh = problem.first_mesh(_INTERVALS).cut(policy.mesh.edges).halved
        with collected_warnings():
            outcome = checked_solve(problem, policy, mesh.t)
        states = dict(zip(rows.program.system.states, outcome.states, strict=False))

        def values(roots: Sequence[Node], u: Array) -> list[Array]:
            named = {**problem.params, **states, **dict(zip(rows.names, u, strict=True))}
            found = Arrays(lambda node: named[node.name], mesh.t).walk(reachable(roots), {})
            return [np.broadcast_to(found[root], mesh.t.shape) for root in roots]

        u, terms = policy(mesh.t), [term for _, term in self._terms]
        weights = values(self._weights, u)
        rises = zip(self._terms, values(terms, u), values(terms, problem.idle), strict=True)
        paid = (weights[k][-1] * mesh.weights @ (a - b) for (k, _), a, b in rises)
        infections = mesh.weights @ sum(values(self._gains, u)) if self._gains else math.nan
        return float(outcome.terms[0, -1]), float(sum(max(x, 0) for x in paid)), float(infections)
