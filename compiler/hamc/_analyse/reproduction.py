"""R0 as the spectral radius of F V^-1 (van den Driessche and Watmough, 2002), and its indices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np
import sympy

from .._base.newton import solve_each
from .._ir.nodes import Node
from .._language.functions import Expr, call
from .._runtime.library import Array
from .algebra import expressions, gives, tidy, with_positive_factors
from .balance import Balance
from .budget import TooHard, spend
from .field import Field
from .infection import Infection
from .matrices import Indices, blocks, condition, reach, spectral_radius
from .polynomials import factorise, length

_TIE = 1e-9  # strains whose numbers differ by a smaller share both set R0
_LONGEST = 400  # names in a formula


class NoThreshold(Exception):
    """The next-generation matrix does not apply. The argument says why."""


@dataclass(frozen=True)
class Strain:
    #: The states that its new infections enter.
    states: tuple[str, ...]
    R0: float
    formula: Expr | None


@dataclass(frozen=True)
class Reproduction:
    infection: Infection
    balance: Balance  # of the disease-free state
    point: Array
    others: tuple[
        Array, ...
    ] = ()  # disease-free states that are as stable, and have the same hosts

    def matrices(self) -> tuple[Array, Array]:
        """F and V, if they meet the theorem's conditions."""
        field, infected, u = self.balance.field, self.infection.infected, self.point[np.newaxis]
        new, moves = (stack[0] for stack in self.stacks(self.balance, u))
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

    def number(self, field: Field | None = None) -> float:
        """R0, or its value with another field's parameters."""
        u, balance = self.point[np.newaxis], self.balance
        if field is not None:
            balance = balance.at(field)
            u = balance.newton(u, 8)
            u[~balance.holds(u)] = np.nan
        new, moves = self.stacks(balance, u)
        return float(spectral_radius(solve_each(moves, new))[0])

    def along(self, name: str, values: Array) -> Array:
        """R0 at each value of a parameter."""
        balance = self.balance.at(self.balance.field.at({name: values}))
        u = np.repeat(self.point[np.newaxis], len(values), axis=0)
        u = balance.newton(np.where(np.isin(range(u.shape[1]), balance.free), u, balance.anchor))
        new, moves = self.stacks(balance, u)
        return np.where(balance.holds(u), spectral_radius(solve_each(moves, new)), np.nan)

    def strains(self, formulas: Mapping[int, Expr]) -> list[Strain]:
        """The blocks of F V^-1 that each renew themselves, if there are several."""
        new, moves = self.matrices()
        names = np.array(self.balance.field.states)[self.infection.infected]
        generation = new @ np.linalg.inv(moves)
        found = [
            Strain(tuple(names[block].tolist()), float(radius), formulas.get(block[0]))
            for block in blocks((new != 0) @ reach(moves != 0))
            if (radius := spectral_radius(generation[np.ix_(block, block)]))
        ]
        field = self.balance.field
        checked = [
            one if one.formula and gives(field, one.formula, one.R0) else replace(one, formula=None)
            for one in found
        ]
        return checked if len(found) > 1 else []

    def indices(self) -> dict[str, float]:
        """d log R0 / d log p. NaN where R0 has a corner, as where two strains are equally fit."""
        field, r0, (new, moves) = self.balance.field, self.number(), self.matrices()
        names, generation = list(field.params), new @ np.linalg.inv(moves)
        movement = self.balance.movement(self.point, names)
        slopes = np.array(
            [
                self._slopes_of_block(block, generation, moves, movement)
                for block in blocks((new != 0) @ reach(moves != 0))
                if spectral_radius(generation[np.ix_(block, block)]) >= (1 - _TIE) * r0
            ]
        )
        values = np.array([field.params[name] for name in names])
        found = np.where(values == 0, 0, slopes * values / r0)
        found = np.where(np.ptp(found, axis=0) < 1e3 * _TIE, found[0], np.nan)
        lines = field.program.system.parameters
        pairs = ((name, round(x, 10) + 0.0) for name, x in zip(names, found.tolist(), strict=True))
        return {name: x for name, x in pairs if x or lines[name].kind != "initial"}

    def _slopes_of_block(
        self, block: Indices, generation: Array, moves: Array, movement: Array
    ) -> Array:
        """An irreducible block of K = F V^-1 has a simple root, whose change is w dK v / w v."""
        field, infected = self.balance.field, self.infection.infected
        left, right, along = *np.zeros((2, len(infected))), np.zeros(len(field))
        for vector, matrix in ((left, generation.T), (right, generation)):
            roots, vectors = np.linalg.eig(matrix[np.ix_(block, block)])
            vector[block] = np.abs(vectors[:, roots.real.argmax()])
        along[infected] = np.linalg.solve(moves, right)
        nodes = [*self.infection.gains, *(field.rates[i] for i in infected)]
        *rows, corner = field.responses(nodes, self.point, list(field.params), movement, along)
        new, whole = np.split(np.array(rows), 2)
        corner += field.responses(field.initial_nodes, self.point, list(field.params), movement)[-1]
        return np.asarray(
            (left @ new - left @ generation @ (new - whole)) / (left @ right) + corner
        )

    def stacks(self, balance: Balance, u: Array) -> tuple[Array, Array]:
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

    def radii(self, new: Any, moves: Any) -> dict[int, Expr]:
        """The spectral radius of each block of the matrix, by the block's first row."""
        numbers = self.matrices()
        entered = [i for i in range(new.rows) if any(new[i, :])]
        lasting = _times_spent(moves, entered)
        symbolic = (new[entered, :] * lasting).applyfunc(tidy)
        numeric = (numbers[0] @ np.linalg.inv(numbers[1]))[np.ix_(entered, entered)]
        links = np.array([entry != 0 for entry in symbolic], bool).reshape(numeric.shape)
        return {
            entered[b[0]]: _radius(symbolic[b.tolist(), b.tolist()], numeric[np.ix_(b, b)])
            for b in blocks(links)
        }

    def formula(self, of_blocks: Mapping[int, Expr]) -> Expr:
        """The largest of the radii, as for several strains."""
        radii = list(dict.fromkeys(x for x in of_blocks.values() if x != 0)) or [sympy.S.Zero]
        found = radii[0]
        for radius in radii[1:]:
            found = call("max", found, radius)
        if length(found) > _LONGEST or not gives(self.balance.field, found, self.number()):
            raise TooHard
        return with_positive_factors(self.balance.field, found)


def _times_spent(moves: Any, entered: list[int]) -> Any:
    """These columns of V^-1. Each rate of leaving stays whole, as papers write it."""
    names = {entry: sympy.Dummy() for entry in moves.diagonal() if entry.is_Add}
    rows = sympy.Matrix.hstack(moves, sympy.eye(moves.rows)[:, entered])
    for i in range(moves.rows):
        rows[i, i] = names.get(rows[i, i], rows[i, i])
    has_returns = any(moves[i, j] != 0 for i, j in combinations(range(moves.rows), 2))

    def simplify(entry: Expr) -> Expr:
        entry = factorise(entry) if has_returns and entry.args else entry
        if length(entry) > _LONGEST:
            raise TooHard
        return entry

    for i, j in product(range(moves.rows), repeat=2):  # V is an M-matrix, so no pivot is 0
        if i != j and rows[j, i] != 0:
            rows[j, :] = (rows[j, :] - rows[j, i] / rows[i, i] * rows[i, :]).applyfunc(simplify)
            rows[j, i] = 0
    solved = sympy.diag(*(1 / pivot for pivot in rows.diagonal())) * rows[:, moves.rows :]
    solved = solved.applyfunc(simplify)
    return solved.xreplace({dummy: entry for entry, dummy in names.items()})


def _radius(matrix: Any, numbers: Array) -> Expr:
    """Of an irreducible matrix that is one cycle, or has no more than two eigenvalues beside 0."""
    size, entries = matrix.rows, [entry for entry in matrix if entry != 0]
    if size == 1:
        return matrix[0, 0]
    if len(entries) == size:
        whole = tidy(sympy.Mul(*entries))
        return call("sqrt", whole) if size == 2 else call("pow", whole, sympy.Rational(1, size))
    values = np.abs(np.linalg.eigvals(numbers))
    rank, trace = (values > 1e-7 * values.max()).sum(), tidy(matrix.trace())
    if rank > 2:
        raise TooHard
    spend(size**3 * sum(map(length, entries)))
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
    value = formula.xreplace(dict(zip(names, map(sympy.Integer, draws), strict=True)))
    return bool(value == 0) if value.is_Number else factorise(value) == 0
