"""R0 as the spectral radius of F V^-1 (van den Driessche and Watmough, 2002), and its indices."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import sympy

from .._ir.nodes import Node, Parameter, reachable
from .._language.functions import Expr, call
from .._runtime.library import Array
from .algebra import TooHard, expressions, gives, length, tidy, with_positive_factors
from .balance import Balance
from .field import Field
from .infection import Infection
from .matrices import blocks, condition, solve_each, spectral_radius

_STEP = 5e-4  # of a parameter's logarithm
_OFFSETS = np.array([-2, -1, 1, 2])
_MOST_ENTRIES = 2_000_000  # of the Jacobians in one batch
_LONGEST = 400  # names in a formula


class NoThreshold(Exception):
    """The next-generation matrix does not apply. The argument says why."""


@dataclass(frozen=True)
class Reproduction:
    infection: Infection
    balance: Balance  # of the disease-free state
    point: Array

    def matrices(self) -> tuple[Array, Array]:
        """F and V, if they meet the theorem's conditions."""
        field, infected, u = self.balance.field, self.infection.infected, self.point[np.newaxis]
        new, moves = (stack[0] for stack in self._stacks(self.balance, u))
        if not np.isfinite(new + moves).all():
            raise NoThreshold("the rates have no finite derivative at the disease-free state")
        sizes = field.slopes(field.rates, u, as_sizes=True)[0][np.ix_(infected, infected)]
        moves = np.where(np.abs(moves) > 1e-14 * sizes, moves, 0)
        if condition(moves, np.abs(moves)) > 1e13 or (np.linalg.eigvals(moves).real <= 0).any():
            raise NoThreshold("without new infections, the infected states would not empty")
        lasting = np.linalg.inv(moves)[new.any(axis=0)]
        if (new < 0).any() or (lasting < -1e-12 * np.abs(lasting).max(initial=0)).any():
            raise NoThreshold("F or the inverse of V has a negative entry")
        return new, moves

    def number(self, field: Field | None = None, sets: int = 1) -> Array:
        """R0, or its value for each of another field's sets of parameters."""
        u, balance = np.repeat(self.point[np.newaxis], sets, axis=0), self.balance
        if field is not None:
            balance = balance.at(field)
            u = balance.newton(u, 8)
            u[~balance.holds(u)] = np.nan
        new, moves = self._stacks(balance, u)
        return spectral_radius(solve_each(moves, new))

    def indices(self) -> dict[str, float]:
        """d log R0 / d log p, by differences of fourth order. NaN where R0 has a corner."""
        field = self.balance.field
        roots = [*field.rates, *self.infection.gains, *field.initial_nodes]
        used = {node.name for node in reachable(roots) if isinstance(node, Parameter)}
        names = [name for name in field.params if name in used]
        size = max(1, _MOST_ENTRIES // (4 * len(field) ** 2))
        found = dict.fromkeys(field.params, 0.0)
        for first in range(0, len(names), size):
            found |= self._indices(names[first : first + size])
        lines = field.program.system.parameters
        return {n: x for n, x in found.items() if x or lines[n].kind != "initial"}

    def _indices(self, names: list[str]) -> dict[str, float]:
        field, centre = self.balance.field, self.number()[0]
        factors = np.exp(np.kron(np.eye(len(names)), _STEP * _OFFSETS))
        moved = field.at({n: field.params[n] * row for n, row in zip(names, factors, strict=True)})
        with np.errstate(all="ignore"):
            logs = np.log(self.number(moved, factors.shape[1]) / centre)
            logs = logs.reshape(-1, 4)
            slopes = logs @ [1, -8, 8, -1] / (12 * _STEP)
            roughness = np.abs(logs @ [1, -4, -4, 1]) / _STEP
            slopes[~(roughness < 1e-5 * np.maximum(1, np.abs(slopes)))] = np.nan
        return {n: round(float(x), 10) + 0.0 for n, x in zip(names, slopes, strict=True)}

    def _stacks(self, balance: Balance, u: Array) -> tuple[Array, Array]:
        field, infected = balance.field, self.infection.infected
        new = field.slopes(self.infection.gains, u)[:, :, infected]
        return new, new - field.slopes(field.rates, u)[:, infected[:, np.newaxis], infected]

    def symbolic_matrices(self, state: dict[str, Expr]) -> tuple[Any, ...]:
        """F and V, from the formulas of the disease-free state."""
        field, infected = self.balance.field, self.infection.infected
        rates = [field.rates[i] for i in infected]
        roots = field.changes([*self.infection.gains, *rates])
        given: dict[Node, Expr] = {n: state[n.name] for n in field.unknowns if n.name in state}
        columns = []
        for name in (field.states[i] for i in infected):
            seeds = {c: sympy.S.One for c, moved in field.moved.items() if moved == name}
            columns.append(expressions(field, roots, given | seeds, self.point))
        both = sympy.Matrix(columns).T
        if both.free_symbols & set(map(sympy.Symbol, field.states)):
            raise TooHard
        new = both[: len(infected), :]
        return tuple(
            matrix.applyfunc(lambda entry: with_positive_factors(field, tidy(entry)))
            for matrix in (new, new - both[len(infected) :, :])
        )

    def formula(self, new: Any, moves: Any) -> Expr:
        """The largest of the spectral radii of the matrix's blocks, as for several strains."""
        numbers = self.matrices()
        entered = [i for i in range(new.rows) if any(new[i, :])]
        lasting = _times_spent(moves, entered)
        symbolic = (new[entered, :] * lasting).applyfunc(tidy)
        numeric = (numbers[0] @ np.linalg.inv(numbers[1]))[np.ix_(entered, entered)]
        links = np.array([entry != 0 for entry in symbolic], bool).reshape(numeric.shape)
        radii = [
            _radius(symbolic[b.tolist(), b.tolist()], numeric[np.ix_(b, b)]) for b in blocks(links)
        ]
        radii = list(dict.fromkeys(radius for radius in radii if radius != 0)) or [sympy.S.Zero]
        found = radii[0]
        for radius in radii[1:]:
            found = call("max", found, radius)
        if length(found) > _LONGEST or not gives(self.balance.field, found, self.number()[0]):
            raise TooHard
        return with_positive_factors(self.balance.field, found)


def _times_spent(moves: Any, entered: list[int]) -> Any:
    """These columns of V^-1. Each rate of leaving stays whole, as papers write it."""
    names = {entry: sympy.Dummy() for entry in moves.diagonal() if entry.is_Add}
    rows = sympy.Matrix.hstack(moves, sympy.eye(moves.rows)[:, entered])
    for i in range(moves.rows):
        rows[i, i] = names.get(rows[i, i], rows[i, i])
    solved = rows[:, : moves.rows].LUsolve(rows[:, moves.rows :], iszerofunc=lambda x: x == 0)
    if any(moves[i, j] != 0 for i, j in combinations(range(moves.rows), 2)):
        solved = solved.applyfunc(sympy.factor)
    return solved.xreplace({dummy: entry for entry, dummy in names.items()})


def _radius(matrix: Any, numbers: Array) -> Expr:
    """Of an irreducible matrix that is one cycle, or has no more than two eigenvalues beside 0."""
    size, entries = matrix.rows, [entry for entry in matrix if entry != 0]
    if size == 1:
        return matrix[0, 0]
    if len(entries) == size:
        product = tidy(sympy.Mul(*entries))
        return call("sqrt", product) if size == 2 else call("pow", product, sympy.Rational(1, size))
    values = np.abs(np.linalg.eigvals(numbers))
    rank, trace = (values > 1e-7 * values.max()).sum(), tidy(matrix.trace())
    if rank > 2:
        raise TooHard
    minors = [
        matrix[i, i] * matrix[j, j] - matrix[i, j] * matrix[j, i]
        for i, j in combinations(range(size), 2)
    ]
    if rank == 1 and all(_is_identically_zero(minor) for minor in minors):
        return trace
    if trace == 0:
        return call("sqrt", tidy(-sympy.Add(*minors)))
    if size == 2 and matrix[0, 0] == matrix[1, 1]:
        return matrix[0, 0] + call("sqrt", tidy(matrix[0, 1] * matrix[1, 0]))
    if size == 2:
        spread = tidy(matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * tidy(matrix[0, 1] * matrix[1, 0])
        return (trace + call("sqrt", spread)) / 2
    if not all(
        _is_identically_zero(matrix[list(three), list(three)].det(method="berkowitz"))
        for three in combinations(range(size), 3)
    ):
        raise TooHard  # the rank is low only for these values
    return (trace + call("sqrt", trace**2 - 4 * tidy(sympy.Add(*minors)))) / 2


def _is_identically_zero(formula: Expr) -> bool:
    """Tried exactly, at one point that nothing singles out."""
    names = sorted(formula.free_symbols, key=str)
    draws = np.random.default_rng(0).integers(10**6, 10**7, len(names)).tolist()
    return bool(
        sympy.expand(formula.xreplace(dict(zip(names, map(sympy.Integer, draws), strict=True))))
        == 0
    )
