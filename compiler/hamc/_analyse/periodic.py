"""R0 of a periodic model at order 1 (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008).

It is the r at which w' = (F(t)/r - V(t)) w neither grows nor decays over a period, with F and V
taken along the periodic disease-free solution. The midpoint rule and Richardson's extrapolation
give it, on meshes that have a node at each jump.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._runtime.library import Array
from .field import Field
from .reproduction import NoThreshold, Reproduction

_MOST_CYCLES = 400  # of one forcing in the common period, which allows days within a year
_SAMPLES = 4096  # of a period, in the search for jumps
_STEPS = 64, 128, 256, 512, 1024, 2048, 4096, 8192  # in a period
_AGREEMENT = 1e-7  # of two extrapolations. The later one is some 16 times better.
_NUDGE = 1e-5  # of a parameter, in the central difference for its index
_MOST_INDEXED = 40  # parameters, since each costs two passes over the period


class PeriodicR0(NamedTuple):
    value: float
    error: float  # 0 if the meshes agree
    indices: dict[str, float]


def period_of(field: Field) -> float | None:
    """The common period, if t stands only within sines, cosines and `mod`, and at a steady pace."""
    order = ir.reachable(field.rates)
    fixed = [node for node in order if not ir.varies(node)]
    value = dict(zip(fixed, field.constants(fixed)[0].tolist(), strict=True))
    drift: dict[Node, float] = {}  # node(t + period) = node(t) + drift*period
    periods = []
    for node in order:
        paces, drift[node] = [drift[arg] for arg in node.args], 0.0
        if isinstance(node, ir.TimePower):
            drift[node] = {0: 0.0, 1: 1.0}.get(value[node.args[0]], math.nan)
        elif not any(paces):
            continue
        elif isinstance(node, ir.Sum):
            total = float(np.dot(node.signs, paces))
            drift[node] = 0.0 if abs(total) < 1e-12 * np.abs(paces).sum() else total
        elif isinstance(node, ir.Product | ir.Guarded):
            scale = value.get(node.args[0], math.nan)
            drift[node] = scale and scale * paces[1]
        elif isinstance(node, ir.Quotient):
            drift[node] = paces[0] / (value.get(node.args[1]) or math.nan)
        elif isinstance(node, ir.Count):
            drift[node] = paces[0]
        elif isinstance(node, ir.Call) and node.function in ("sin", "cos", "floor"):
            periods.append((1 if node.function == "floor" else 2 * math.pi) / abs(paces[0]))
            drift[node] = paces[0] * (node.function == "floor")
        else:
            drift[node] = math.nan
    if not periods or any(drift[rate] for rate in field.rates):
        return None
    ratios = [Fraction(x / max(periods)).limit_denominator(_MOST_CYCLES) for x in periods]
    whole = max(periods) * math.lcm(*(ratio.numerator for ratio in ratios))
    cycles = whole / np.array(periods)
    is_common = np.allclose(cycles, cycles.round(), 1e-9, 0) and cycles.max() <= _MOST_CYCLES
    return whole if is_common else None


def is_ordinary(field: Field) -> bool:
    """Whether every equation has order 1, with no delay and no event."""
    program = field.program
    return bool(
        (field.constants(program.orders) == 1).all()
        and not program.events
        and all(isinstance(node, ir.State) and node.name in field.states for node in field.unknowns)
        and all(equation.fractal is None for equation in program.system.equations)
    )


def on_a_typical_day(field: Field, period: float) -> Field:
    """At the time when the rates are nearest their means. At the start, some may be 0."""
    times = field.start + period * (np.arange(101) + 0.382) / 101
    users = (node for node in ir.reachable(field.rates) if node.stage == Stage.STATE)
    parts = [*field.rates, *(arg for node in users for arg in node.args)]
    values = field.at_time(times).constants([x for x in parts if x.stage == Stage.TIME])
    distance = np.abs(values - values.mean(axis=0)) / (np.ptp(values, axis=0) + 1e-300)
    return field.at_time(times[(distance + (values == 0)).sum(axis=1).argmin()])


def periodic_r0(reproduction: Reproduction, wants_indices: bool) -> PeriodicR0:
    field = reproduction.balance.field
    plain: list[float] = []
    better = [math.inf]
    for steps in _STEPS:
        cycle = _Cycle(reproduction, field, steps)
        plain.append(cycle.root(plain[-1] if plain else None))
        better += [(4 * plain[-1] - plain[-2]) / 3] if len(plain) > 1 else []
        error = abs(better[-1] - better[-2]) if len(better) > 1 else math.inf
        if error <= _AGREEMENT * plain[-1]:
            error = 0
            break
    r, steps = plain[-1], min(steps, 512)
    if not (r and wants_indices) or len(field.params) > _MOST_INDEXED:
        return PeriodicR0(better[-1], error, {})
    cycle = _Cycle(reproduction, field, steps)
    r, indices = cycle.root(r), {}
    by_r = cycle.growth(r * (1 + _NUDGE)) - cycle.growth(r * (1 - _NUDGE))
    for name, x in field.params.items():
        moved = [field.at({name: x * (1 + share)}) for share in (_NUDGE, -_NUDGE)]
        if all(map(period_of, moved)):
            up, down = (_Cycle(reproduction, one, steps).growth(r) for one in moved)
            indices[name] = round((down - up) / by_r, 4) + 0.0
    lines = field.program.system.parameters
    indices = {name: x for name, x in indices.items() if x or lines[name].kind != "initial"}
    return PeriodicR0(better[-1], error, indices)


class _Cycle:
    """F and V at the middle of each step of one period."""

    def __init__(self, reproduction: Reproduction, field: Field, steps: int) -> None:
        nodes = _mesh(field, steps)
        self._lengths = np.diff(nodes)[:, np.newaxis, np.newaxis]
        balance = reproduction.balance.at(field.at_time((nodes[1:] + nodes[:-1]) / 2))
        u = np.repeat(reproduction.point[np.newaxis], len(nodes) - 1, axis=0)
        is_held = ~np.isin(range(len(field)), balance.free)
        u[:, is_held] = balance.anchor[:, is_held]
        if not balance.holds(u).all():
            u = balance.cycle(u, np.diff(nodes))
        self._new, self._moves = reproduction.stacks(balance, u)
        is_lost = ~np.isfinite(self._new + self._moves + u[:, :1, np.newaxis]).all()
        is_lost |= ((reproduction.point != 0) & ~u.any(axis=0) & ~is_held).any()  # a host died out
        if is_lost or (u[:, ~balance.signed] < 0).any():
            raise NoThreshold("no periodic solution without the disease was found")
        if (self._new < 0).any() or self.growth(math.inf) >= 0:
            raise NoThreshold("over a period, F is negative or the infected states do not empty")

    def growth(self, r: float) -> float:
        """The logarithm of the largest Floquet multiplier."""
        from scipy.linalg import expm

        exponents = (self._new / r - self._moves) * self._lengths
        shifts = np.linalg.eigvals(exponents).real.max(axis=1)  # taken out, so nothing overflows
        unit = np.eye(exponents.shape[1])
        factors, total = expm(exponents - shifts[:, np.newaxis, np.newaxis] * unit), shifts.sum()
        while len(factors) > 1:
            factors = np.concatenate([factors, [unit]]) if len(factors) % 2 else factors
            factors = factors[1::2] @ factors[::2]
            sizes = np.abs(factors).max(axis=(1, 2), keepdims=True)
            factors, total = factors / sizes, total + np.log(sizes).sum()
        return float(total + np.log(np.abs(np.linalg.eigvals(factors[0])).max()))

    def root(self, guess: float | None) -> float:
        from scipy.optimize import brentq

        low = high = guess or 1.0
        factor = 1.01 if guess else 2.0
        while self.growth(low) < 0:
            low, high, factor = low / factor, low, min(factor**2, 10)
            if low < 1e-12:
                return 0.0
        while self.growth(high) >= 0:
            low, high, factor = high, high * factor, min(factor**2, 10)
        return float(brentq(self.growth, low, high, xtol=1e-300, rtol=1e-12))


def _mesh(field: Field, steps: int) -> Array:
    """Each stretch between jumps has equal steps, and twice as many when `steps` is doubled."""
    period = period_of(field) or math.nan
    stepped = [n for n in ir.reachable(field.rates) if ir.is_stepped(n) and n.stage == Stage.TIME]
    times = field.start + np.linspace(0, period, _SAMPLES + 1)
    ends = times[[0, -1]]
    for node in stepped:
        values = field.at_time(times).constants([node])[:, 0]
        places = np.flatnonzero(np.diff(values))
        before, after = times[places], times[places + 1]
        for _ in range(36 * bool(len(places))):
            middle = (before + after) / 2
            is_early = field.at_time(middle).constants([node])[:, 0] == values[places]
            before, after = np.where(is_early, middle, before), np.where(is_early, after, middle)
        ends = np.union1d(ends, after)
    ends = ends[np.diff(ends, prepend=-np.inf) > 1e-12 * period]
    counts = np.ceil(np.diff(ends) / period * _STEPS[0] - 0.01).clip(1) * (steps // _STEPS[0])
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), ends)
