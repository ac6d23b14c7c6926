"""Takes the initial values back to a population that has never been infected."""

from __future__ import annotations

import numpy as np

from .._ir.nodes import Stage
from .._runtime.library import Array
from .balance import counters
from .field import Field
from .flows import conserved, flows_of
from .infection import Infection, sources
from .matrices import Mask, reach


def undo_infection(field: Field, infection: Infection) -> Array:
    """The matrix that does so.

    The infected, and all who can only have been, go back to the susceptible state they came from.
    """
    n, infected = len(field), infection.infected
    is_infected, is_counter = np.isin(np.arange(n), infected), counters(field)
    feeds = sources(field, infection)
    rises, falls, with_disease = _links(field, frozenset(infected.tolist()))
    is_susceptible = feeds.any(axis=0) & ~is_infected & falls[:, infected].any(axis=1)
    # The recovered count as susceptible only where nobody else does, as in SIS.
    recovers = rises[:, infected].any(axis=1)
    has_others = feeds[:, is_susceptible & ~recovers].any(axis=1)
    is_susceptible &= ~(recovers & feeds[has_others].any(axis=0))
    after = np.asarray(reach(rises & ~is_susceptible[:, np.newaxis])[:, infected].any(axis=1))
    # Traced contacts leave the susceptible as the infected do.
    caught = with_disease & ~rises
    caught[is_counter | ~after] = False
    caught[infected] |= feeds
    laws = conserved(field, np.arange(n), Stage.CONSTANT)[0]
    moves, leaving = _transfers(field, frozenset(infected.tolist()), is_susceptible)
    order = np.lexsort((is_counter, ~is_infected))
    origin, is_placed = np.diag(1.0 * ~is_infected), is_susceptible.copy()
    for source in sorted(np.flatnonzero(is_susceptible), key=lambda i: -field.initial[0, i]):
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
        spare = (1 + 1e-9) * leaving - moves[members].sum(axis=0, where=moves[members] < np.inf)
        is_fed = (moves > 0) & members
        fits = ((moves <= spare) | ~is_fed).all(axis=1)
        found = [i for i in others if fits[i] and is_fed[i].any() and not members[i]]
        if not found:
            return members
        members[found[0]] = True


def _links(field: Field, infected: frozenset[int]) -> Mask:
    """Whether rate i has a gain, and a loss, that grows with state j while the infected are few.

    Third is whether it has such a gain at all.
    """
    flows, found = flows_of(field), np.zeros((3, len(field), len(field)), bool)
    for i, term in flows.terms:
        for flow in flows.of(term):
            found[int(flow.size < 0), i, flow.first_order(infected)] = True
            found[2, i, list(flow.carriers)] |= flow.size > 0
    return found


def _transfers(field: Field, infected: frozenset[int], is_susceptible: Mask) -> tuple[Array, Array]:
    """The rates from state j to state i, but for contacts, and the rates out of each state.

    A gain that is no share of a loss, whatever the parameters, has an infinite rate.
    """
    flows, n = flows_of(field), len(field)
    moves, leaving = np.zeros((n, n)), np.zeros(n)
    for i, term in flows.terms:
        for flow in flows.of(term):
            for j in flow.first_order(infected):
                if j == i:
                    leaving[j] += max(-flow.size, 0)
                elif flow.size > 0 and not is_susceptible[list(flow.carriers)].any():
                    moves[i, j] += flow.size if flows.is_drawn(term, j) else np.inf
    return moves, leaving
