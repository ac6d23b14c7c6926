"""Linearises a model at an equilibrium, and gives the verdict on its stability."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._ir.nodes import Delayed, Node, Stage, State
from .._runtime.library import Array
from .balance import Balance
from .characteristic import Characteristic, Complex, Uncountable
from .field import Field
from .matrices import blocks

# A double root is known to only half the digits, and so is the Jacobian there.
MARGIN = 1e-7


@dataclass(frozen=True)
class Verdict:
    stable: bool | None
    reason: str
    eigenvalues: Complex
    critical_order: float | None
    operator: tuple[float, float, float] | None  # a, b and c, if the eigenvalues alone decide
    keeps_totals: bool = True  # the motion conserves each total whose rate is 0


def judge(balance: Balance, point: Array) -> Verdict:
    try:
        modes = linearise(balance, point)
    except Uncountable as why:
        return Verdict(None, str(why), np.zeros(0, complex), None, None)
    stable, reason = verdict_on(modes)
    jacobian, zeros = modes.jacobian, modes.zero_modes(MARGIN)
    parts = [np.linalg.eigvals(jacobian[np.ix_(b, b)]) for b in blocks(jacobian != 0)]
    values = np.sort_complex(np.concatenate([np.zeros(0), *parts]))[::-1]
    is_plain = len(values) > 0 and modes.is_plain
    critical, operator = None, None
    if is_plain and not modes.leap.any() and (stable is False or not zeros):
        moving = values[np.argsort(np.abs(values))[zeros:]]
        critical = float(2 / np.pi * np.abs(np.angle(moving)).min(initial=np.pi))
    if is_plain and modes.has_one_operator:
        operator = float(modes.order[0]), float(modes.leap[0]), float(modes.scale[0])
    keeps_totals = len(values) == len(balance.free) - len(balance.laws)
    return Verdict(stable, reason, values, critical, operator, keeps_totals)


def linearise(balance: Balance, point: Array) -> Characteristic:
    """Without the counters, and within the totals that are conserved."""
    field, u = balance.field, point[np.newaxis]
    levels = [s.level for s in field.form.switches if s.level.stage == Stage.STATE]
    if (np.abs(field.values(levels, u)) <= MARGIN * field.values(levels, u, True)).any():
        raise Uncountable("it lies on a switch, where the rates have no derivative")
    kinds = {node: _delay_and_power(field, node) for node in field.unknowns}
    terms = sorted({(0.0, 0.0), *kinds.values()})
    groups = [{node for node in kinds if kinds[node] == term} for term in terms]
    slopes = np.concatenate([field.slopes(field.rates, u, group) for group in groups])
    sizes = field.slopes(field.rates, u, as_sizes=True)[0]
    (a, b, c, fractal), (delays, powers) = _operators(field), np.transpose(terms)
    modes = Characteristic(a, b, c, fractal, delays, powers, slopes, sizes).part(balance.free)
    if not np.isfinite(modes.slopes).all():
        raise Uncountable("the rates have no finite derivative there")
    return _within_totals(balance, modes)


def verdict_on(modes: Characteristic) -> tuple[bool | None, str]:
    try:
        if count := modes.growing(MARGIN, -MARGIN):
            return False, f"{count} growing mode" + "s" * (count > 1)
        if modes.zero_modes(MARGIN):
            return None, "no mode grows, but an eigenvalue is 0"
        if modes.growing(MARGIN, MARGIN):
            return None, "a mode is on the boundary between growth and decay"
    except Uncountable as why:
        return None, str(why)
    leaps = np.linalg.eigvals(modes.leap[:, np.newaxis] * modes.slopes[0])
    if (leaps.real > 1).any():
        return True, "every mode decays, but only since the operator's leap overshoots one"
    return True, "every mode decays"


def _operators(field: Field) -> Array:
    """a, b, c and the fractal order. A chain of components is one operator, of the whole order."""
    zero, one, program = field.graph.number(0), field.graph.number(1), field.program
    nodes: list[Node] = []
    for equation, order, first in zip(
        program.system.equations, program.orders, field.form.components, strict=False
    ):
        fractal = one if equation.fractal is None else field.graph.lower(equation.fractal)
        nodes += [
            first.order if first.leap else order,
            first.leap or zero,
            first.scale or one,
            fractal,
        ]
    return field.constants(nodes).reshape(-1, 4).T


def _delay_and_power(field: Field, node: State | Delayed) -> tuple[float, float]:
    program = field.program
    names = (lower.name for lower in program.system.lower_derivatives)
    orders = dict(zip(names, program.lower_orders, strict=True))
    power = orders.get(node.name) or field.graph.number(node.name.count("'"))
    values = field.constants([power, *node.args])[0].tolist()
    return sum(values[1:], 0.0), values[0]


def _within_totals(balance: Balance, modes: Characteristic) -> Characteristic:
    """Each total that the motion conserves takes the place of one of its states."""
    laws = balance.laws
    is_true = [_is_conserved(modes, law) for law in laws]
    laws, gone = laws[is_true], np.array(balance.replaced, np.intp)[is_true]
    reduced = replace(
        modes,
        slopes=modes.slopes - modes.slopes[:, :, gone] @ laws,
        sizes=modes.sizes + modes.sizes[:, gone] @ np.abs(laws),
    )
    return reduced.part(np.setdiff1d(np.arange(len(balance.free)), gone))


def _is_conserved(modes: Characteristic, law: Array) -> bool:
    """Rates that sum to 0 at rest conserve nothing if their operators or their delays differ."""
    is_balanced = np.abs(law @ modes.slopes) <= MARGIN * (np.abs(law) @ modes.sizes)
    return modes.part(np.flatnonzero(law)).has_one_operator and bool(is_balanced.all())
