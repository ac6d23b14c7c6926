"""R0, Rt and the stable equilibrium, for many sets of parameters at once.

`analyse` reads the structure from one set, and that structure then serves every set that it suits.
A parameter of 0 may change the structure, so sets are grouped by which parameters are 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._analyse.analyse import analyse, field_of, threshold_of, why_never_at_rest
from .._analyse.balance import Balance
from .._analyse.field import Field
from .._analyse.groups import siphons
from .._analyse.matrices import Indices, spectral_radius
from .._analyse.periodic import period_of
from .._analyse.reproduction import Reproduction
from .._analyse.request import AnalysisRequest
from .._analyse.survey import Survey
from .._base.errors import InputError, warn
from .._base.newton import solve_each
from .._ir import nodes as ir
from .._ir.arrays import Arrays
from .._ir.program import Program
from .._ir.walk import Named
from .._runtime.library import Array
from .resting import Columns, one_set, stable_points

_MOST_ANALYSES = 12  # for one group of sets
_SCALES = (1, 1e6)  # of Newton's start. It finds a carrying capacity only from above.


class Epidemic:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._structures: dict[bytes, list[Reproduction]] = defaultdict(list)
        self._surveys: dict[bytes, Survey] = {}
        self._has_infected = False  # in any set so far
        self._notes: dict[str, None] = {}

    def r0(self, params: Columns, sets: int) -> Array:
        found = np.full(sets, np.nan)
        if self._may_be_periodic(params, sets):
            return np.array([self._r0_by_analysis(one_set(params, k)) for k in range(sets)])
        for members, reproduction, values in self._thresholds("R0", params, sets):
            found[members] = values
            if cause := why_never_at_rest(field := reproduction.balance.field):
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
                field, _, reproduction = self._analysed(one_set(params, members[len(members) // 2]))
                if cause := why_never_at_rest(field):
                    raise InputError(f"there is no equilibrium to show, since {cause}.")
                is_own = reproduction and reproduction.balance.field.rates == field.rates
                reproduction = reproduction if is_own else None  # not that of the proportions
                self._surveys[pattern] = Survey.of(field, siphons(field), reproduction)
            own = {name: x[members] for name, x in params.items()}
            if _keeps_laws(self._surveys[pattern].balance, own) is True:
                found[members] = stable_points(self._surveys[pattern], own, len(members))
                continue
            for index in members.tolist():
                field = self._surveys[pattern].balance.field.at(one_set(params, index))
                single = {name: x[[index]] for name, x in params.items()}
                found[index] = stable_points(Survey.of(field, siphons(field), None), single, 1)
        if missing := int(np.isnan(found).all(axis=1).sum()):
            warn(
                f"equilibrium() is NaN{_share(missing, sets)}, because no equilibrium is stable "
                "and isolated, or several are. `analyse` lists them."
            )
        return found

    @cached_property
    def _field(self) -> Field:
        return field_of(self._program, AnalysisRequest({}, None, None, None))

    def _may_be_periodic(self, params: Columns, sets: int) -> bool:
        """The R0 of a periodic model is no spectral radius, so each set is analysed by itself."""
        if self._program.events or not any(x.stage == ir.Stage.TIME for x in self._program.nodes):
            return False
        fields = (self._field.at(one_set(params, some[0])) for _, some in _groups(params, sets))
        return any(why_never_at_rest(field) and period_of(field) for field in fields)

    def _r0_by_analysis(self, params: dict[str, float]) -> float:
        request = AnalysisRequest(params, None, None, None, wants_indices=False)
        found = analyse(self._program, request)
        for note in found.notes if found.period is None else ():
            if "R0" in note:
                self._note(f"R0 is that of `analyse`, which notes: {note}")
        return np.nan if found.R0 is None else found.R0

    def _thresholds(
        self, name: str, params: Columns, sets: int
    ) -> Iterator[tuple[Indices, Reproduction, Array]]:
        """Some sets, the structure that suits them, and their R0."""
        missing, why = 0, "The search for one gave up."
        for pattern, members in _groups(params, sets):
            known, tried = self._structures[pattern], 0
            for _attempt in range(len(known) + _MOST_ANALYSES):
                if not len(members):
                    break
                if tried == len(known):
                    middle = len(members) // 2
                    _, notes, fresh = self._analysed(one_set(params, members[middle]))
                    if fresh is None:
                        members = np.delete(members, middle)
                        missing = missing + 1
                        why = " ".join(notes)
                        continue
                    for note in notes:
                        self._note(f"{name} is that of `analyse`, which notes: {note}")
                    known.append(fresh)
                for scale in _SCALES:
                    own = {key: x[members] for key, x in params.items()}
                    values = _radius(known[tried], own, scale)
                    if (is_suited := np.isfinite(values)).any():
                        yield members[is_suited], known[tried], values[is_suited]
                    if not len(members := members[~is_suited]):
                        break
                tried += 1
            missing += len(members)
        if sets and not self._has_infected:
            raise InputError(f"{name} cannot be shown. {why}")
        if missing:
            warn(f"{name} is NaN{_share(missing, sets)}. {why}")

    def _analysed(self, params: dict[str, float]) -> tuple[Field, list[str], Reproduction | None]:
        request = AnalysisRequest(params, None, None, None)
        field = field_of(self._program, request)
        found, reproduction = threshold_of(field, request)
        self._has_infected |= bool(found.infected)
        notes = [note for note in found.notes if "no short formula" not in note]
        return field, notes, reproduction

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


def _share(count: int, sets: int) -> str:
    return f" for {count} of {sets} sets" * (sets > 1)


def _radius(reproduction: Reproduction, params: Columns, scale: float) -> Array:
    """R0. It is NaN where the disease-free state is of another kind, or the theorem fails."""
    field = reproduction.balance.field.at(params)
    balance = reproduction.balance.at(field)
    sets, free = max(map(len, params.values()), default=1), balance.free
    u = np.array(np.broadcast_to(balance.anchor, (sets, len(field))))
    u[:, free] = scale * reproduction.point[free]
    u = balance.newton(u)
    is_alike = np.sign(u[:, free]) == np.sign(reproduction.point[free])
    is_suited = balance.holds(u) & is_alike.all(axis=1) & _keeps_laws(reproduction.balance, params)
    slopes = np.nan_to_num(field.slopes(field.rates, u), nan=1.0, posinf=1.0, neginf=-1.0)
    new, moves = reproduction.stacks(balance, u)
    healthy = slopes[:, free[:, np.newaxis], free]
    is_suited &= _growth(healthy) <= 1e-9 * np.abs(healthy).max(axis=(1, 2), initial=0)
    is_suited &= (new >= 0).all(axis=(1, 2)) & (_growth(np.nan_to_num(-moves)) < 0)
    return np.where(is_suited, spectral_radius(solve_each(moves, new)), np.nan)


def _keeps_laws(balance: Balance, params: Columns) -> Any:
    """If a parameter changes the weights of a conserved total, each set needs its own analysis."""
    is_same = np.all([x == balance.field.params[name] for name, x in params.items()], axis=0)
    if not balance.replaced or is_same.all():
        return True
    other = balance.field.at(one_set(params, int(is_same.argmin())))
    return True if balance.has_laws_of(other) else is_same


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
