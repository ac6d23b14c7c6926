"""Follows equilibria along a parameter, by pseudo-arclength, and locates their bifurcations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from .._base.newton import newton, solve_each
from .._runtime.library import Array
from .balance import Balance
from .characteristic import Characteristic, Uncountable
from .field import Field
from .matrices import Indices, Mask, relations
from .stability import MARGIN, linearise, verdict_on
from .survey import Rest, Survey

# Lengths are in units of the range, and of each state's size.
_LONGEST, _SHORTEST = 0.02, 1e-9
_BORDER = 1e-7  # a branch ends this near to where a state would turn negative
_BEND = 0.995  # the least cosine between one tangent and the next
_MOST_STEPS = 2000
_SEEDS = 7
_BESIDE = 1e-3  # how far from a crossing the other branch is looked for
_SHARP = 1e-12  # the margin of the counts that locate a bifurcation
_LOCATED = 1e-11  # the error of a bifurcation's place
_MOST_HALVINGS = 70


@dataclass(frozen=True)
class Branch:
    values: Array  # of the parameter
    y: Array  # (states, values); NaN for a counter
    stable: list[bool | None]
    R0: Array | None = None  # at each value


@dataclass(frozen=True)
class Bifurcation:
    kind: Literal["transcritical", "fold", "hopf"]
    value: float
    state: dict[str, float]
    backward: bool | None = None  # where an endemic branch meets the disease-free one
    R0: float | None = None


class Diagram(NamedTuple):
    parameter: str
    branches: list[Branch]
    bifurcations: list[Bifurcation]
    notes: list[str]


class Station(NamedTuple):
    x: Array  # the states that are not 0, then the parameter, all scaled
    tangent: Array


class Curve:
    """The equilibria that have the same states at 0 as a seed."""

    def __init__(self, seed: Rest, name: str, span: tuple[float, float], units: Array) -> None:
        self.seed, self._name, self._span = seed, name, span
        self._places = np.flatnonzero(_support(seed)[seed.balance.free])
        self._states = seed.balance.free[self._places]
        self._units = np.where(units, units, units.max() or 1.0)[self._states]
        self._is_bounded = ~seed.balance.signed[self._states]
        self._rows = _independent_rows(seed, self._places)
        self.stations: list[Station] = []
        self.is_whole = True

    def value(self, x: Array) -> float:
        return float(self._span[0] * (1 - x[-1]) + self._span[1] * x[-1])

    def scaled(self, point: Array, value: float) -> Array:
        share = (value - self._span[0]) / (self._span[1] - self._span[0])
        return np.append(point[self._states] / self._units, share)

    def field(self, x: Array) -> Field:
        return self.seed.balance.field.at({self._name: self.value(x)})

    def point(self, x: Array) -> Array:
        return self._point_of(self.seed.balance.at(self.field(x)), x)

    def _point_of(self, balance: Balance, x: Array) -> Array:
        point = balance.anchor[0]
        point[balance.free] = 0
        point[self._states] = x[:-1] * self._units
        return np.asarray(point)

    def trace(self, value: float) -> None:
        x = self.scaled(self.seed.point, value)
        matrix = self._system(x)[1]
        rows = np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
        tangent = np.linalg.svd(np.nan_to_num(matrix / rows))[2][-1] if len(matrix) else np.ones(1)
        start = Station(x, tangent if tangent[-1] >= 0 else -tangent)
        onward = list(self._march(start))
        is_loop = bool(onward) and onward[-1] is start
        back = [] if is_loop else list(self._march(Station(x, -start.tangent)))
        self.stations = [*(Station(s.x, -s.tangent) for s in reversed(back)), start, *onward]

    def between(self, a: Station, b: Station, share: float) -> Station | None:
        chord = b.x - a.x
        return self._correct(a.x + share * chord, chord / np.linalg.norm(chord))

    def is_close(self, a: Array, b: Array) -> bool:
        """Also as a share of the parameter's value, which may be tiny beside its range."""
        is_sharp = abs(self.value(a) - self.value(b)) <= _LOCATED * abs(self.value(a))
        is_rounded = abs(a[-1] - b[-1]) <= 1e-15 * a[-1]
        return bool(np.abs(a - b).max() <= _LOCATED and (is_sharp or is_rounded))

    def passes(self, rest: Rest, value: float) -> bool:
        if not np.array_equal(_support(rest), _support(self.seed)):
            return False
        x = self.scaled(rest.point, value)
        for a, b in pairwise(self.stations):
            chord = b.x - a.x
            share = float((x - a.x) @ chord / (chord @ chord))
            if np.linalg.norm(a.x + np.clip(share, 0, 1) * chord - x) < np.linalg.norm(chord) / 4:
                near = self.between(a, b, share)
                if near and np.abs(near.x - x).max() < 1e-6 * max(1, np.abs(x).max()):
                    return True
        return any(np.abs(s.x - x).max() < 10 * _BORDER for s in self.stations)

    def _march(self, start: Station) -> Iterator[Station]:
        here, step = start, _LONGEST / 4
        for count in range(_MOST_STEPS):
            x, tangent = here
            falling = (tangent[:-1] < 0) & self._is_bounded
            room = (x[:-1][falling] / -tangent[:-1][falling]).min(initial=np.inf)
            to_end = ((tangent[-1] > 0) - x[-1]) / tangent[-1] if tangent[-1] else np.inf
            if room < _BORDER or to_end < _SHORTEST or np.abs(x).max() > 1e6:
                return
            step = min(step, 0.7 * room)
            is_last = step >= to_end
            across = np.eye(len(x))[-1] * np.sign(tangent[-1]) if is_last else tangent
            found = self._correct(x + min(step, to_end) * tangent, across)
            is_inside = (
                found
                and found.x[:-1][self._is_bounded].min(initial=1) > 0
                and abs(found.x[-1] - 0.5) < 0.5 + _SHORTEST
            )
            if not (found and is_inside and found.tangent @ tangent > _BEND):
                step = min(step, to_end) / 2
                if step < _SHORTEST:
                    break
                continue
            if count > 8 and _is_passed(start, x, found.x):
                yield start
                return
            yield (here := found)
            step = min(1.5 * step, _LONGEST * max(1, 5 * np.abs(x).max() - 5))
        self.is_whole = False

    def _correct(self, guess: Array, normal: Array) -> Station | None:
        """Newton's method within the plane that has this normal."""
        matrices = []

        def linearise(points: Array) -> tuple[Array, Array]:
            residuals, matrix = self._system(points[0])
            matrices.append(np.vstack([matrix, normal])[np.newaxis])
            return np.append(residuals, 0)[np.newaxis], matrices[-1]

        (x,), (has_converged,) = newton(guess[np.newaxis], linearise, 8, 1e-8, 1e-10)
        tangent = solve_each(matrices[-1][0], np.eye(len(x)))[:, -1]
        if not (has_converged and np.isfinite(tangent).all()):
            return None
        return Station(x, tangent / np.linalg.norm(tangent))

    def _system(self, x: Array) -> tuple[Array, Array]:
        """The residuals, and their derivatives by x."""
        balance = self.seed.balance.at(self.field(x))
        u = self._point_of(balance, x)[np.newaxis]
        by_state = balance.jacobian(u)[0][np.ix_(self._rows, self._places)] * self._units
        by_share = balance.by_parameters(u[0], [self._name])[0][self._rows] * np.ptp(self._span)
        return balance.residuals(u)[0, self._rows], np.column_stack([by_state, by_share])


def _support(rest: Rest) -> Mask:
    """A signed state may pass through 0 along a branch."""
    return (rest.point > 0) | rest.balance.signed


def _independent_rows(seed: Rest, places: Indices) -> Indices:
    """The equations for the states that are not 0. A total may have the row of one that is."""
    balance, u = seed.balance, seed.point[np.newaxis]
    rows = np.array([*balance.replaced, *np.setdiff1d(places, balance.replaced)], np.intp)
    if len(rows) == len(places) or not len(places):
        return places
    slopes, sizes = (balance.jacobian(u, x)[0][np.ix_(rows, places)].T for x in (False, True))
    kept = np.delete(rows, relations(slopes, sizes)[1])
    return kept[: len(places)] if len(kept) >= len(places) else places


def _is_passed(start: Station, a: Array, b: Array) -> bool:
    is_across = (a - start.x) @ start.tangent < 0 <= (b - start.x) @ start.tangent
    return bool(is_across and np.linalg.norm(b - start.x) <= 1.01 * np.linalg.norm(b - a))


class Tracer:
    def __init__(self, survey: Survey, name: str, span: tuple[float, float]) -> None:
        self._survey, self._name, self._span = survey, name, span
        self._field = survey.balance.field
        self._curves: list[Curve] = []
        self._branches: list[Branch] = []
        self._found: list[Bifurcation] = []
        self._notes: list[str] = []

    def diagram(self) -> Diagram:
        # Not at round shares of the range, where bifurcations like to be.
        shares = np.linspace(0.013, 0.991, _SEEDS)
        seeds = self._seeds(self._span[0] + shares * np.ptp(self._span))
        units = np.abs([np.zeros(len(self._field)), *(rest.point for rest, _ in seeds)]).max(axis=0)
        self._follow(seeds, units)
        for crossing in [one for one in self._found if one.kind == "transcritical"]:
            beside = crossing.value + _BESIDE * np.ptp(self._span) * np.array([-1, 1])
            self._follow(self._seeds(np.clip(beside, *self._span)), units)
        if not all(curve.is_whole for curve in self._curves):
            self._notes.append(
                "A branch breaks off where it could not be followed, as at a switch."
            )
        found = sorted(map(self._with_direction, self._found), key=lambda one: one.value)
        if reproduction := self._survey.reproduction:
            along = partial(reproduction.along, self._name)
            self._branches = [replace(one, R0=along(one.values)) for one in self._branches]
            found = [replace(one, R0=along(np.array([one.value])).item()) for one in found]
        return Diagram(self._name, self._branches, found, list(dict.fromkeys(self._notes)))

    def _seeds(self, values: Array) -> list[tuple[Rest, float]]:
        return [
            (rest, value)
            for value in values.tolist()
            for rest in self._survey.equilibria(self._field.at({self._name: value}), False)[0]
        ]

    def _follow(self, seeds: list[tuple[Rest, float]], units: Array) -> None:
        for rest, value in seeds:
            if not rest.is_isolated and rest.balance.free is self._survey.balance.free:
                self._notes.append("Equilibria that are not isolated have no branch.")
            elif not any(curve.passes(rest, value) for curve in self._curves):
                curve = Curve(rest, self._name, self._span, np.maximum(units, abs(rest.point)))
                curve.trace(value)
                self._curves.append(curve)
                self._branches.append(self._examine(curve))

    def _examine(self, curve: Curve) -> Branch:
        verdicts: list[bool | None] = [None] * len(curve.stations)
        counted = []
        for place, station in enumerate(curve.stations):
            try:
                modes = self._linearised(curve, station.x)
                verdicts[place] = verdict_on(modes)[0]
                counted.append((place, modes.growing(_SHARP, -_SHARP), modes.zero_modes(MARGIN)))
            except Uncountable as why:
                self._notes.append(f"Bifurcations may be missed on a branch where {why}.")
        usual = min((zeros for *_, zeros in counted), default=0)
        sure = [(place, count) for place, count, zeros in counted if zeros == usual]
        xs = [station.x for station in curve.stations]
        for (a, before), (b, after) in reversed(list(pairwise(sure))):
            if before == after:
                continue
            changes = self._locate(
                curve, curve.stations[a], before, curve.stations[b], after, usual
            )
            for x in changes:
                if b == a + 1:  # otherwise a station is already there
                    xs.insert(b, x)
                    verdicts.insert(b, None)
        points = np.array([self._shown(curve, x) for x in xs])
        return Branch(np.array([curve.value(x) for x in xs]), points.T, verdicts)

    def _linearised(self, curve: Curve, x: Array) -> Characteristic:
        return linearise(self._survey.balance.at(curve.field(x)), curve.point(x))

    def _locate(
        self, curve: Curve, a: Station, before: int, b: Station, after: int, usual: int
    ) -> Iterator[Array]:
        """Bisects each change in the number of growing modes, and yields the last first."""
        is_turning = a.tangent[-1] * b.tangent[-1] < 0
        pending, sizes = [(a, before, b, after, 0)], self._linearised(curve, a.x).sizes
        while pending:
            a, before, b, after, depth = pending.pop()
            if before == after:
                continue
            is_open = depth < _MOST_HALVINGS and not curve.is_close(a.x, b.x)
            middle = curve.between(a, b, 0.5) if is_open else None
            x = middle.x if middle else (a.x + b.x) / 2
            try:
                modes = self._linearised(curve, x)
            except Uncountable:
                continue
            try:
                count = modes.growing(_SHARP, -_SHARP) if middle else None
            except Uncountable:
                count = None
            if middle and count is not None:
                pending += [(a, before, middle, count, depth + 1)]
                pending += [(middle, count, b, after, depth + 1)]
                continue
            yield x
            if (after - before) % 2:  # the terms may vanish with the eigenvalue, as in r*x at r = 0
                modes = replace(modes, sizes=sizes) if sizes.shape == modes.sizes.shape else modes
            if modes.zero_modes(10 * MARGIN) > usual:
                self._add(curve, x, "fold" if is_turning else "transcritical")
            elif (after - before) % 2 == 0:
                if min(before, after) == 0:  # those of a state that stays unstable are legion
                    self._add(curve, x, "hopf")
            else:
                self._notes.append(
                    f"At {self._name} = {curve.value(x):.7g} the stability changes with no "
                    "bifurcation: a switch in the rates changes its side there, or the equation "
                    "for the operator's leap has no solution."
                )

    def _add(self, curve: Curve, x: Array, kind: Literal["transcritical", "fold", "hopf"]) -> None:
        value, point = curve.value(x), self._shown(curve, x)
        blur = _LOCATED if kind == "hopf" else 2.0**-_MOST_HALVINGS + 1e-15 * x[-1]
        value = value if abs(value) > blur * np.ptp(self._span) else 0.0
        for other in self._found:
            is_near = np.allclose(list(other.state.values()), point, 1e-4, 0, equal_nan=True)
            if is_near and abs(other.value - value) < 1e-6 * np.ptp(self._span):
                return
        state = dict(zip(self._field.states, point.tolist(), strict=True))
        self._found.append(Bifurcation(kind, float(f"{value:.10g}"), state))

    def _shown(self, curve: Curve, x: Array) -> Array:
        point, free = np.full(len(self._field), np.nan), self._survey.balance.free
        point[free] = curve.point(x)[free]
        return point

    def _with_direction(self, one: Bifurcation) -> Bifurcation:
        """Backward, if the endemic branch that ends here comes from the side where R0 < 1."""
        reproduction, point = self._survey.reproduction, np.array(list(one.state.values()))
        if (
            one.kind != "transcritical"
            or not reproduction
            or not self._survey.is_disease_free(point)
        ):
            return one
        reproduction = replace(reproduction, point=np.nan_to_num(point))
        for curve in self._curves:
            for stations in (curve.stations, curve.stations[::-1]):
                target = curve.scaled(point, one.value)
                apart = [np.abs(station.x - target).max() for station in stations]
                if self._survey.is_disease_free(curve.seed.point) or apart[0] > 100 * _BORDER:
                    continue
                near = next((s for s, d in zip(stations, apart, strict=True) if d > 1e-5), None)
                if near and abs(r0 := reproduction.number(curve.field(near.x)) - 1) < 0.1:
                    return replace(one, backward=bool(r0 < 0))
        return one
