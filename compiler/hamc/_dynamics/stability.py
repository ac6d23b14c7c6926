"""Linearises a model at an equilibrium, and gives the verdict on its stability."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._ir.nodes import Delayed, Node, Stage, State
from .._runtime.library import Array
from .balance import Balance
from .characteristic import Characteristic, Complex, Uncountable
from .field import Field
from .matrices import Indices, blocks

# A double root is known to only half the digits, and so is the Jacobian there.
MARGIN = 1e-7


@dataclass(frozen=True)
class Verdict:
    stable: bool | None
    reason: str
    eigenvalues: Complex
    critical_order: float | None
    operator: tuple[float, float, float] | None  # a, b and c, if the eigenvalues alone decide


def judge(balance: Balance, point: Array) -> Verdict:
    try:
        modes = linearise(balance, point)
    except Uncountable as why:
        return Verdict(None, str(why), np.zeros(0, complex), None, None)
    stable, reason = verdict_on(modes)
    plain = _by_state(balance, point) or modes
    jacobian = plain.jacobian
    parts = [np.linalg.eigvals(jacobian[np.ix_(b, b)]) for b in blocks(jacobian != 0)]
    values = np.sort_complex(np.concatenate([np.zeros(0), *parts]))[::-1]
    is_plain = len(values) > 0 and not plain.has_delays and not _has_lower_terms(balance.field)
    critical, operator = None, None
    if is_plain and not plain.leap.any() and (stable is False or not plain.zero_modes(MARGIN)):
        moving = values[np.argsort(np.abs(values))[plain.zero_modes(MARGIN) :]]
        critical = float(2 / np.pi * np.abs(np.angle(moving)).min(initial=np.pi))
    if is_plain and plain.has_one_operator:
        operator = float(plain.order[0]), float(plain.leap[0]), float(plain.scale[0])
    return Verdict(stable, reason, values, critical, operator)


def linearise(balance: Balance, point: Array) -> Characteristic:
    """Without the counters, and within the totals that are conserved."""
    field, u = balance.field, point[np.newaxis]
    levels = [s.level for s in field.form.switches if s.level.stage == Stage.STATE]
    if (np.abs(field.values(levels, u)) <= MARGIN * field.values(levels, u, True)).any():
        raise Uncountable("it lies on a switch, where the rates have no derivative")
    kept = {field.states[i] for i in balance.free}
    rates = field.form.rates
    whole = _linear_form(field, rates, [c.order for c in field.form.components], u)
    # A link of a chain that the order leaves idle has no rate, and nothing uses it.
    is_linked = whole.sizes.any(axis=0) | (np.arange(len(rates)) < len(field))
    is_kept = np.array([c.state in kept for c in field.form.components])
    return _within_totals(balance, whole, np.flatnonzero(is_kept & is_linked))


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


def _linear_form(field: Field, rates: list[Node], orders: list[Node], u: Array) -> Characteristic:
    count, graph = len(rates), field.graph
    components = field.form.components[:count]
    leaps = [c.leap or graph.number(0) for c in components]
    scales = [c.scale or graph.number(1) for c in components]
    lags = {
        node: float(field.constants(node.args)[0, 0]) if isinstance(node, Delayed) else 0.0
        for node in field.unknowns
    }
    delays = sorted({0.0, *lags.values()})
    slopes = np.concatenate(
        [field.slopes(rates, u, {n for n in lags if lags[n] == delay}) for delay in delays]
    )
    sizes = field.slopes(rates, u, as_sizes=True)[0]
    a, b, c = field.constants([*orders, *leaps, *scales]).reshape(3, count)
    return Characteristic(a, b, c, np.array(delays), slopes[..., :count], sizes[:, :count])


def _by_state(balance: Balance, point: Array) -> Characteristic | None:
    """With an order above 1 as one equation, which is how papers give the eigenvalues."""
    field = balance.field
    if len(field.position) == len(field) or _has_lower_terms(field):
        return None
    whole = _linear_form(field, field.rates, list(field.program.orders), point[np.newaxis])
    return _within_totals(balance, whole, balance.free)


def _has_lower_terms(field: Field) -> bool:
    used = set().union(*field.needs(field.rates))
    return any(isinstance(node, State) and node.name not in field.states for node in used)


def _within_totals(balance: Balance, whole: Characteristic, kept: Indices) -> Characteristic:
    """Each total that the motion conserves takes the place of one of its states."""
    modes = whole.part(kept)
    if not np.isfinite(modes.slopes).all():
        raise Uncountable("the rates have no finite derivative there")
    laws = np.zeros((len(balance.laws), len(kept)))
    laws[:, : len(balance.free)] = balance.laws
    is_true = [_is_conserved(modes, law) for law in laws]
    laws, gone = laws[is_true], np.array(balance.replaced, np.intp)[is_true]
    reduced = replace(
        modes,
        slopes=modes.slopes - modes.slopes[:, :, gone] @ laws,
        sizes=modes.sizes + modes.sizes[:, gone] @ np.abs(laws),
    )
    return reduced.part(np.setdiff1d(np.arange(len(kept)), gone))


def _is_conserved(modes: Characteristic, law: Array) -> bool:
    """Rates that sum to 0 at rest conserve nothing if their operators or their delays differ."""
    is_balanced = np.abs(law @ modes.slopes) <= MARGIN * (np.abs(law) @ modes.sizes)
    return modes.part(np.flatnonzero(law)).has_one_operator and bool(is_balanced.all())
