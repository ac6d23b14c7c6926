"""Tells from the equations which states are infected."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._ir.nodes import Delayed
from .field import Field
from .flows import Flow, flows_of
from .infection import Infection, infer_gains, is_taken_from, lost_outside, new_terms, sources
from .matrices import Indices, Mask
from .terms import Placed, totals


class Growth(IntEnum):
    """How a group multiplies. The later, the more like an infection."""

    NONE = 0
    ALONE = 1  # as in y*(1 - x), with no state for the susceptible
    PREDATION = 2  # by contact, but it gains something other than its prey loses
    CONTACT = 3


class Guess(NamedTuple):
    infected: Indices
    predators: Indices  # passed over for a likelier group
    rivals: Indices  # infected, though they gain only a share of what the susceptible lose
    contagions: list[Indices]  # the groups that each spread without the others
    is_doubtful: bool  # no susceptibles are seen to fall ill


def siphons(field: Field, without: Mask | None = None) -> list[Mask]:
    """The least groups of states that stay at 0 if they all start there, as do those `without`."""
    n, spread = len(field), flows_of(field).spread
    others = np.ones(n, bool) if without is None else ~without

    # Row j takes in every state that it can without giving rise to state j. The order matters:
    # mostly the susceptible are the largest states, but they may be the smallest, and
    # on their own they give rise to the fewest others.
    rows, order = [], np.argsort(-field.initial[0], kind="stable")
    offspring = spread(np.eye(n, dtype=bool)).sum(axis=1)
    for states in (order, order[::-1], order[np.argsort(offspring[order], kind="stable")]):
        present = spread(np.zeros((n, n), bool))
        for state in states[others[states]]:
            lacking = np.flatnonzero(~present[:, state] & ~present.diagonal() & others)
            trial = spread(present[lacking] | (np.arange(n) == state))
            is_spared = ~trial[np.arange(len(lacking)), lacking]
            present[lacking[is_spared]] = trial[is_spared]
        rows.append(others & ~present[others & ~present.diagonal()])
    groups = np.unique(np.concatenate(rows), axis=0)[::-1]
    return [group for group in groups if (groups <= group).all(axis=1).sum() == 1]


def infer_infected(field: Field, groups: list[Mask]) -> Guess:
    """The groups that are most like an infection, and then those like them that they give rise to.

    A mutant strain, or a second species that the first infects, stays at 0 only once those do.
    """
    infected, predators, rivals = np.zeros((3, len(field)), bool)
    best, contagions = Growth.ALONE, list[Indices]()
    while True:
        kinds = [(group, _growth(field, group, infected)) for group in groups]
        best = max([best, *(kind for _, kind in kinds)])
        chosen = [group for group, kind in kinds if kind == best]
        known = infected | np.any(chosen, axis=0)
        for group in (group for group, kind in kinds if kind == Growth.PREDATION):
            if best == Growth.CONTACT and _is_rival(field, group, known):
                chosen.append(group)
                rivals |= group
            predators |= group
        if not chosen:
            predators |= np.any([group for group, kind in kinds if kind == Growth.ALONE], axis=0)
            ill = np.flatnonzero(infected)
            predators &= ~sources(field, Infection(ill, infer_gains(field, ill))).any(axis=0)
            passed, shared = map(np.flatnonzero, (predators & ~infected, rivals))
            return Guess(ill, passed, shared, contagions, best < Growth.CONTACT)
        contagions = contagions or list(map(np.flatnonzero, chosen))
        infected = infected | np.any(chosen, axis=0)
        new = new_terms(field, np.flatnonzero(infected))
        groups = [g for g in siphons(field, infected) if not _is_host(field, g, infected, new)]


def imported(field: Field, infected: Indices) -> Indices:
    """The other states that would be infected, but for a steady inflow."""
    terms = flows_of(field).terms
    inflows = {i for i, term in terms if not term.moving}
    hosts = sources(field, Infection(infected, infer_gains(field, infected))).any(axis=0)
    if inflows <= set(np.flatnonzero(hosts)):
        return infected[:0]
    kept = [(i, term) for i, term in terms if term.moving]
    closed = field.with_rates(totals(field, np.arange(len(field)), kept))
    guess = infer_infected(closed, siphons(closed))
    return infected[:0] if guess.is_doubtful else np.setdiff1d(guess.infected, infected)


def _growth(field: Field, group: Mask, infected: Mask) -> Growth:
    flows, members, own = flows_of(field), np.flatnonzero(group | infected), _as_set(group)
    inside = _as_set(group | infected)
    gains = [(i, term) for i, term in new_terms(field, members) if i in own]
    new = [flow for _, term in gains for flow in flows.of(term) if flow.size > 0]
    if not any(f.degree(inside) == 1 and f.carriers & own for f in new) or flows.is_mirrored(own):
        return Growth.NONE
    if any(flow.carriers - inside for flow in new):
        if len(own) == 1:
            is_contact = _takes_what_is_lost(field, min(own), inside)
        else:
            lost = lost_outside(field, members)
            is_contact = any(is_taken_from(field, term, lost) for _, term in gains)
        return Growth.CONTACT if is_contact else Growth.PREDATION

    def is_left(state: int) -> bool:
        others = (term for term in flows.written[state] if (state, term) not in gains)
        first = (f for term in others for f in flows.of(term) if f.degree(inside) == 1)
        return sum(flow.size for flow in first if state in flow.carriers) < 0

    return Growth.ALONE if all(map(is_left, own)) else Growth.NONE


def _is_rival(field: Field, group: Mask, infected: Mask) -> bool:
    """Whether it lives only on the susceptible, and they, unlike prey, do not breed."""

    def food(states: Mask) -> frozenset[int]:
        members = np.flatnonzero(states)
        feeds = sources(field, Infection(members, infer_gains(field, members)))
        return _as_set(feeds.any(axis=0) & ~states)

    eaten, hosts, gone = food(group), food(infected), _as_set(group | infected)
    breeds = any(
        flow.size > 0 and flow.carriers & eaten == {i} and not flow.degree(gone)
        for i in eaten
        for flow in flows_of(field).net[i]
    )
    return eaten <= hosts and not (_as_set(group) & hosts or breeds)


def _takes_what_is_lost(field: Field, state: int, infected: frozenset[int]) -> bool:
    """Whether a gain, or all of its kind, or those with shares elsewhere, is another's loss."""
    flows = flows_of(field)
    kinds: dict[frozenset[int], list[tuple[int, Flow]]] = {}
    for i, term in flows.terms:
        for flow in flows.of(term):
            if state in flow.carriers and flow.degree(infected) == 1:
                kinds.setdefault(flow.carriers, []).append((i, flow))
    for alike in kinds.values():
        own = [flow for i, flow in alike if i == state and flow.size > 0]
        if any(isinstance(atom, Delayed) for flow in own for atom, _ in flow.monomial):
            return True  # less those who die meanwhile
        gains = [flow.size for flow in own]
        shared = sum(flow.size for _, flow in alike if flow.size > 0)
        losses = [-flow.size for i, flow in alike if i != state and flow.size < 0]
        if gains and any(
            math.isclose(gain, loss)
            for gain in (*gains, sum(gains), shared)
            for loss in (*losses, sum(losses))
        ):
            return True
    return False


def _is_host(field: Field, group: Mask, infected: Mask, new: Placed) -> bool:
    """Whether all the new infections of some state need it."""
    flows, inside, own = flows_of(field), _as_set(infected), _as_set(group)
    needs: dict[int, list[bool]] = {}
    for i, term in new:
        for flow in flows.of(term):
            if flow.size > 0 and flow.degree(inside) == 1:
                needs.setdefault(i, []).append(flow.degree(own) > 0)
    return any(map(all, needs.values()))


def _as_set(states: Mask) -> frozenset[int]:
    return frozenset(np.flatnonzero(states).tolist())
