"""R0, Rt and the stable equilibrium, for many sets of parameters at once.

`analyse` reads the structure from one set, and that structure then serves every set that it suits.
A parameter of 0 may change the structure, so sets are grouped by which parameters are 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._analyse.analyse import _field, _threshold, _why_never_at_rest
from .._analyse.balance import Balance, with_counters
from .._analyse.field import Field
from .._analyse.flows import conserved
from .._analyse.groups import siphons
from .._analyse.matrices import Indices, spectral_radius
from .._analyse.reproduction import Reproduction
from .._analyse.request import AnalysisRequest
from .._analyse.stability import judge
from .._analyse.survey import Survey
from .._base.errors import InputError, warn
from .._base.newton import solve_each
from .._ir import nodes as ir
from .._ir.arrays import Arrays
from .._ir.program import Program
from .._ir.walk import Named
from .._runtime.library import Array

Columns = Mapping[str, Array]  # every parameter, with a value for each set

_MOST_ANALYSES = 12  # for one group of sets
_SCALES = (1, 1e6)  # of Newton's start. It finds a carrying capacity only from above.


class Epidemic:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._structures: dict[bytes, list[Reproduction | None]] = defaultdict(list)
        self._surveys: dict[bytes, Survey] = {}
        self._rests: dict[bytes, Array] = {}
        self._notes: dict[str, None] = {}

    def r0(self, params: Columns, sets: int) -> Array:
        found = np.full(sets, np.nan)
        for members, reproduction, values in self._thresholds("R0", params, sets):
            found[members] = values
            if cause := _why_never_at_rest(field := reproduction.balance.field):
                self._note(f"R0 is for the rates at t = {field.start:g}, although {cause}.")
        return found

    def rt(self, params: Columns, current: Columns, t: Array, y: Array) -> Array:
        """`current` has the parameters that events set, as (sets, times)."""
        found = np.full((len(y), len(t)), np.nan)
        for members, reproduction, _ in self._thresholds("Rt", params, len(y)):
            now = {name: x[members, np.newaxis] for name, x in params.items()}
            now |= {name: x[members] for name, x in current.items()}
            found[members] = _current_radius(reproduction, now, t, y[members])
        return found

    def equilibrium(self, params: Columns, sets: int) -> Array:
        """(sets, states), with NaN unless just one equilibrium is stable."""
        found = np.full((sets, len(self._program.system.states)), np.nan)
        for pattern, members in _groups(params, sets):
            if pattern not in self._surveys:
                field, _, reproduction = self._analysed(_one(params, members[len(members) // 2]))
                if cause := _why_never_at_rest(field):
                    raise InputError(f"there is no equilibrium to show, since {cause}.")
                self._surveys[pattern] = Survey.of(field, siphons(field), reproduction)
            for index in members.tolist():
                found[index] = _stable_point(self._surveys[pattern], _one(params, index))
        if missing := int(np.isnan(found).all(axis=1).sum()):
            warn(
                f"equilibrium() is NaN{_share(missing, sets)}, because no equilibrium is stable "
                "and isolated, or several are. `analyse` lists them."
            )
        return found

    def _thresholds(
        self, name: str, params: Columns, sets: int
    ) -> Iterator[tuple[Indices, Reproduction, Array]]:
        """Some sets, the structure that suits them, and their R0."""
        missing, why = 0, "The search for one gave up."
        for pattern, members in _groups(params, sets):
            known, place = self._structures[pattern], 0
            while len(members) and place < _MOST_ANALYSES:
                if place == len(known):
                    _, notes, fresh = self._analysed(_one(params, members[len(members) // 2]))
                    if fresh is None:
                        why = " ".join(notes)
                        if sets == 1:
                            raise InputError(f"{name} cannot be shown. {why}")
                        members, missing = np.delete(members, len(members) // 2), missing + 1
                    for note in notes if fresh else ():
                        self._note(f"{name} is that of `analyse`, which notes: {note}")
                    known.append(fresh)
                for scale in _SCALES:
                    if not (reproduction := known[place]) or not len(members):
                        break
                    values = _radius(
                        reproduction, {n: x[members] for n, x in params.items()}, scale
                    )
                    if (is_suited := np.isfinite(values)).any():
                        yield members[is_suited], reproduction, values[is_suited]
                    members = members[~is_suited]
                place += 1
            missing += len(members)
        if missing:
            warn(f"{name} is NaN{_share(missing, sets)}. {why}")

    def _analysed(self, params: dict[str, float]) -> tuple[Field, list[str], Reproduction | None]:
        request = AnalysisRequest(params, None, None, None)
        field = _field(self._program, request)
        found, reproduction = _threshold(field, siphons(field), request)
        notes = [note for note in found.notes if "no short formula" not in note]
        return field, notes, None if found.R0 is None else reproduction

    def _note(self, message: str) -> None:
        if message not in self._notes:
            self._notes[message] = None
            warn(message)


def _groups(params: Columns, sets: int) -> Iterator[tuple[bytes, Indices]]:
    is_zero = np.array([*params.values(), np.ones(sets)]).T == 0
    rest = np.arange(sets)
    while len(rest):
        is_alike = (is_zero[rest] == is_zero[rest[0]]).all(axis=1)
        yield is_zero[rest[0]].tobytes(), rest[is_alike]
        rest = rest[~is_alike]


def _one(params: Columns, index: int) -> dict[str, float]:
    return {name: float(values[index]) for name, values in params.items()}


def _share(count: int, sets: int) -> str:
    return f" for {count} of {sets} sets" * (sets > 1)


def _radius(reproduction: Reproduction, params: Columns, scale: float) -> Array:
    """R0. It is NaN where the disease-free state is of another kind, or the theorem fails."""
    field = reproduction.balance.field.at(params)
    balance, infected = reproduction.balance.at(field), reproduction.infection.infected
    sets, free = max(map(len, params.values()), default=1), balance.free
    u = np.array(np.broadcast_to(balance.anchor, (sets, len(field))))
    u[:, free] = scale * reproduction.point[free]
    u = balance.newton(u)
    is_alike = np.sign(u[:, free]) == np.sign(reproduction.point[free])
    is_suited = balance.holds(u) & is_alike.all(axis=1) & _keeps_laws(reproduction.balance, params)
    slopes = np.nan_to_num(field.slopes(field.rates, u), nan=1.0, posinf=1.0, neginf=-1.0)
    new = field.slopes(reproduction.infection.gains, u)[:, :, infected]
    moves = new - slopes[:, infected[:, np.newaxis], infected]
    healthy = slopes[:, free[:, np.newaxis], free]
    is_suited &= _growth(healthy) <= 1e-9 * np.abs(healthy).max(axis=(1, 2), initial=0)
    is_suited &= (new >= 0).all(axis=(1, 2)) & (_growth(np.nan_to_num(-moves)) < 0)
    return np.where(is_suited, spectral_radius(solve_each(moves, new)), np.nan)


def _keeps_laws(balance: Balance, params: Columns) -> Any:
    """If a parameter changes the weights of a conserved total, each set needs its own analysis."""
    is_same = np.all([x == balance.field.params[name] for name, x in params.items()], axis=0)
    if not balance.replaced or is_same.all():
        return True
    other = balance.field.at(_one(params, int(is_same.argmin())))
    laws = conserved(other, balance.free)[0]
    return is_same | (laws.shape == balance.laws.shape and np.allclose(laws, balance.laws, 1e-9, 0))


def _growth(matrices: Array) -> Array:
    return np.asarray(np.linalg.eigvals(matrices).real.max(axis=1, initial=-np.inf))


def _current_radius(reproduction: Reproduction, params: Columns, t: Array, y: Array) -> Array:
    """Of F V^-1, in which each factor that is not 0 without the disease has its current value.

    So beta*S*I/N gives beta*S/N, though N contains I. The plain derivative would not, and it would
    not make Rt pass 1 at the peak.
    """
    field, infected = reproduction.balance.field, reproduction.infection.infected
    names = [field.states[i] for i in infected]
    nodes = [*reproduction.infection.gains, *(field.rates[i] for i in infected)]
    units = dict(zip(names, np.eye(len(names))[:, :, np.newaxis, np.newaxis], strict=True))

    def walk(roots: list[ir.Node], absent: list[str], known: dict[ir.Node, Any]) -> Any:
        def value_of(node: Named) -> Any:
            if isinstance(node, ir.Parameter):
                return params[node.name]
            if isinstance(node, ir.Change):
                return units.get(field.moved[node], 0.0)
            is_present = node.name in field.states and node.name not in absent
            return y[:, field.states.index(node.name)] if is_present else 0.0

        return Arrays(value_of, t).walk(ir.reachable(roots), known)

    now, healthy = walk(nodes, [], {}), walk(nodes, names, {})
    held = {node: np.where(healthy[node] == 0, 0, value) for node, value in now.items()}
    slopes = walk(changes := field.changes(nodes), names, held)
    rows = np.array([np.broadcast_to(slopes[one], (len(names), *y[:, 0].shape)) for one in changes])
    new, whole = np.split(rows.transpose(2, 3, 0, 1), 2, axis=2)
    radius = spectral_radius(solve_each(new - whole, new))
    return np.where(np.isfinite(radius), radius, np.nan)


def _stable_point(survey: Survey, params: dict[str, float]) -> Array:
    """A counter that goes on growing is NaN."""
    field = survey.balance.field.at(params)
    rests = survey.equilibria(field, wants_proof=False)[0]
    points = [with_counters(rest.balance, rest.point) for rest in rests]
    verdicts = [judge(survey.balance.at(field), point) for point in points]
    stable = [k for k, verdict in enumerate(verdicts) if verdict.stable is not False]
    if len(stable) != 1 or not (rests[k := stable[0]].is_isolated and verdicts[k].stable):
        return np.full(len(field), np.nan)
    rates, sizes = (field.values(field.rates, points[k][np.newaxis], x)[0] for x in (False, True))
    return np.where(
        (np.abs(rates) > 1e-9 * sizes) | (not verdicts[k].keeps_totals), np.nan, points[k]
    )
