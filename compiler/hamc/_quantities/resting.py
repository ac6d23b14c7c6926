"""The stable equilibrium, for many sets of parameters.

A few sets get the whole search of `analyse`. Their equilibria, and some scattered points, then
start Newton's method for all the sets at once. A set that is left in doubt gets the whole search.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._analyse.balance import counters, distinct, is_same, scatter, usual_sizes, with_counters
from .._analyse.field import Field
from .._analyse.stability import MARGIN, judge
from .._analyse.survey import Survey
from .._runtime.library import Array

Columns = Mapping[str, Array]  # every parameter, with a value for each set

_PROBES = 10  # sets
_SCATTERED = 12  # starts
_TOGETHER = 1 << 20  # entries of Jacobians


def one_set(params: Columns, index: int) -> dict[str, float]:
    return {name: float(values[index]) for name, values in params.items()}


def stable_points(survey: Survey, params: Columns, sets: int) -> Array:
    """(sets, states). NaN unless just one equilibrium is stable, and for a counter that grows."""
    field = survey.balance.field
    found, is_open = np.full((sets, len(field)), np.nan), np.ones(sets, bool)
    ends = [int(find(x)) for x in params.values() if np.ptp(x) for find in (np.argmin, np.argmax)]
    probes = list(dict.fromkeys([*ends, *np.linspace(0, sets - 1, 4).astype(int)]))[:_PROBES]
    probed = [_search(survey, one_set(params, index)) for index in probes]
    answers, seen, are_plain = zip(*probed, strict=True)
    if sets > len(probes) and all(are_plain) and not field.form.switches:
        starts = np.concatenate([distinct(np.concatenate(seen)), scatter(field, _SCATTERED, 3)])
        parts = -(-sets * len(starts) * len(field) ** 2 // _TOGETHER)
        for some in np.array_split(np.arange(sets), min(parts, sets)):
            found[some] = _from_starts(survey, {n: x[some] for n, x in params.items()}, starts)
        is_open = np.isnan(found).all(axis=1)
        pairs = (found[probes][:, survey.balance.free], np.array(answers)[:, survey.balance.free])
        is_open |= not (is_same(*pairs) | is_open[probes]).all()
    found[probes], is_open[probes] = answers, False
    for index in np.flatnonzero(is_open).tolist():
        found[index] = _search(survey, one_set(params, index))[0]
    field = field.at(params)
    rates, sizes = (field.values(field.rates, found, as_sizes) for as_sizes in (False, True))
    return np.where(np.abs(rates) > 1e-9 * sizes, np.nan, found)


def _search(survey: Survey, params: dict[str, float]) -> tuple[Array, Array, bool]:
    """The stable equilibrium, all of them, and whether their eigenvalues alone decide."""
    field = survey.balance.field.at(params)
    rests = survey.equilibria(field, wants_proof=False)[0]
    points = np.reshape([with_counters(x.balance, x.point) for x in rests], (-1, len(field)))
    verdicts = [judge(survey.balance.at(field), point) for point in points]
    are_alone = [x.is_isolated and one.keeps_totals for x, one in zip(rests, verdicts, strict=True)]
    is_plain = all(are_alone) and all(one.operator and not one.operator[1] for one in verdicts)
    stable = [k for k, verdict in enumerate(verdicts) if verdict.stable is not False]
    is_found = len(stable) == 1 and are_alone[stable[0]] and verdicts[stable[0]].stable
    return points[stable[0]] if is_found else np.full(len(field), np.nan), points, is_plain


def _from_starts(survey: Survey, params: Columns, starts: Array) -> Array:
    """NaN for a set that is left in doubt."""
    sets, free = len(next(iter(params.values()))), survey.balance.free
    field = survey.balance.field.at({n: np.repeat(x, len(starts)) for n, x in params.items()})
    balance = survey.balance.at(field)
    u = np.array(np.broadcast_to(balance.anchor, (sets * len(starts), len(field))))
    u[:, free] = np.tile(starts[:, free], (sets, 1))
    u = balance.newton(u, 24)
    u = balance.newton(np.where(np.abs(u) <= 1e-13 * usual_sizes(field), 0, u), 2)
    is_rest = balance.holds(u) & ((u >= 0) | balance.signed).all(axis=1)
    margins = _margins(survey, field, np.where(is_rest[:, np.newaxis], u, np.nan))
    is_stable, is_unstable = ((side * margins > 1e-6).reshape(sets, -1) for side in (1, -1))
    points = u.reshape(sets, len(starts), -1)
    first = points[np.arange(sets), is_stable.argmax(axis=1)]
    is_first = is_stable & is_same(points[..., free], first[:, np.newaxis, free])
    is_settled = is_first | is_unstable | ~is_rest.reshape(sets, -1)
    is_sure = np.asarray(is_settled.all(axis=1) & is_first.any(axis=1))
    for k in np.flatnonzero(is_sure).tolist() if counters(survey.balance.field).any() else ():
        own = survey.balance.at(survey.balance.field.at(one_set(params, k)))
        first[k] = with_counters(own, first[k])
    return np.where(is_sure[:, np.newaxis], first, np.nan)


def _margins(survey: Survey, field: Field, u: Array) -> Array:
    """The least of |arg lambda| - a pi/2 (Matignon, 1996); NaN where that does not decide."""
    free, found = survey.balance.free, np.full(len(u), np.nan)
    slopes = field.slopes(field.rates, u)[:, free[:, np.newaxis], free]
    orders = np.broadcast_to(field.constants(field.program.orders), u.shape)[:, free]
    is_known = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(u).all(axis=1)
    is_known &= np.ptp(orders, axis=1) == 0
    unsorted = np.linalg.eigvals(slopes[is_known])
    values = np.take_along_axis(unsorted, np.abs(unsorted).argsort(axis=1), axis=1)
    values = values[:, len(survey.balance.laws) :]  # each conserved total has an eigenvalue 0
    is_regular = np.abs(values[:, 0]) > MARGIN * np.abs(values[:, -1])
    least = np.abs(np.angle(values)).min(axis=1) - orders[is_known, 0] * np.pi / 2
    found[is_known] = np.where(is_regular, least, np.nan)
    return found
