"""Takes the initial values back to a population that has never been infected."""

from __future__ import annotations

from itertools import compress

import numpy as np

from .._runtime.library import Array
from .balance import conserved, counters, scatter
from .field import Field
from .infection import Infection, healthy_point, sick_point, sources
from .matrices import Mask, reach
from .terms import Placed, all_terms

_DRAWS = 24


def undo_infection(field: Field, infection: Infection) -> Array:
    """The matrix that does so.

    The infected, and all who can only have been, go back to the susceptible state they came from.
    """
    n, infected = len(field), infection.infected
    is_infected, is_counter = np.isin(np.arange(n), infected), counters(field)
    healthy = healthy_point(field, infected)
    feeds = sources(field, infection)
    terms, sick = all_terms(field), sick_point(field, infected)
    rises, falls = (part[0] > 0 for part in _flows(field, terms, healthy))
    is_susceptible = feeds.any(axis=0) & ~is_infected & falls[:, infected].any(axis=1)
    # The recovered count as susceptible only where nobody else does, as in SIS.
    recovers = rises[:, infected].any(axis=1)
    has_others = feeds[:, is_susceptible & ~recovers].any(axis=1)
    is_susceptible &= ~(recovers & feeds[has_others].any(axis=0))
    after = np.asarray(reach(rises & ~is_susceptible[:, np.newaxis])[:, infected].any(axis=1))
    # Traced contacts leave the susceptible as the infected do.
    caught = (_flows(field, terms, sick)[0][0] > 0) & ~rises
    caught[is_counter | ~after] = False
    caught[infected] |= feeds
    later = _without_contacts(field, terms, sick, is_susceptible)
    laws, (moves, leaving) = _lasting_laws(field), _transfers(field, later, healthy)
    order = np.lexsort((is_counter, ~is_infected))
    origin, is_placed = np.diag(1.0 * ~is_infected), is_susceptible.copy()
    for source in sorted(np.flatnonzero(is_susceptible), key=lambda i: -healthy[0, i]):
        members = _followed(caught[:, source], order[after[order]].tolist(), moves, leaving)
        members[source] = True
        total = np.linalg.lstsq(laws[:, members].T, np.ones(members.sum()), rcond=None)[0] @ laws
        if np.allclose(total[members], 1):
            members = np.isclose(total, 1)
        members &= after & ~is_placed
        origin[:, members], is_placed = 0, is_placed | members
        origin[source, members] = 1
    return np.asarray(origin, float)


def _followed(first: Mask, others: list[int], moves: Array, leaving: Array) -> Mask:
    """These states, and those that their people go on to.

    Such a state gains no more than the others lose, unlike a tally or the germs in the water.
    """
    members = first.copy()
    while True:
        spare = (1 + 1e-9) * leaving - moves[:, members].sum(axis=1)
        is_fed = (moves > 0).any(axis=0) & members
        fits = ((moves <= spare[:, np.newaxis]).all(axis=0) | ~is_fed).all(axis=1)
        found = [i for i in others if fits[i] and is_fed[i].any() and not members[i]]
        if not found:
            return members
        members[found[0]] = True


def _without_contacts(field: Field, terms: Placed, sick: Array, is_susceptible: Mask) -> Placed:
    """Less the gains that rise with the susceptible."""
    nodes, signs = [term.node for _, term in terms], np.array([term.sign for _, term in terms])
    slopes = signs * field.slopes(nodes, sick)[0][:, is_susceptible].T
    is_contact = (slopes > 0).any(axis=0) & (signs * field.values(nodes, sick)[0] > 0)
    return list(compress(terms, ~is_contact))


def _transfers(field: Field, terms: Placed, point: Array) -> tuple[Array, Array]:
    """The rates from state j to state i, and out of each, for widely different parameters."""
    moves, losses = _flows(_shaken(field, _DRAWS, 1e-3), terms, np.repeat(point, _DRAWS, axis=0))
    return moves * (1 - np.eye(len(field))), losses.diagonal(axis1=1, axis2=2)


def _flows(field: Field, terms: Placed, points: Array) -> tuple[Array, Array]:
    """How fast the terms of rate i rise with state j, and how fast they fall. A sum hides it."""
    rises, falls = np.zeros((2, len(points), len(field), len(field)))
    slopes = np.nan_to_num(field.slopes([term.node for _, term in terms], points))
    for (i, term), row in zip(terms, slopes.swapaxes(0, 1), strict=True):
        rises[:, i] += np.maximum(term.sign * row, 0)
        falls[:, i] += np.maximum(-term.sign * row, 0)
    return rises, falls


def _shaken(field: Field, count: int, least: float) -> Field:
    """With smaller parameters, so that a share stays one."""
    random = np.random.default_rng(0)
    return field.at({name: x * least ** random.random(count) for name, x in field.params.items()})


def _lasting_laws(field: Field) -> Array:
    """The totals that are conserved whatever the parameters."""
    count = 2 * len(field) + 8
    return conserved(_shaken(field, count, 0.9), np.arange(len(field)), scatter(field, count, 1))[0]
