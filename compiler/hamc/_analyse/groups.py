"""Tells from the equations which states are infected."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._ir.nodes import Delayed
from .balance import scatter, usual_sizes
from .field import Field
from .infection import (
    Infection,
    healthy_point,
    infer_gains,
    is_taken_from,
    lost_outside,
    sick_point,
    sources,
)
from .matrices import Indices, Mask
from .terms import all_terms, terms_of, totals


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
    n, point, guarded = len(field), scatter(field, 1, 1), field.guarded()
    others = np.ones(n, bool) if without is None else ~without

    def spread(present: Mask) -> Mask:
        while True:
            grown = present | (guarded.values(field.rates, present * point) != 0)
            if (grown == present).all():
                return present
            present = grown

    # Row j takes in every state that it can without giving rise to state j. The order matters:
    # mostly the susceptible are the largest states, but they may be the smallest, and
    # on their own they give rise to the fewest others.
    rows, order = [], np.argsort(-field.initial[0], kind="stable")
    offspring = spread(np.eye(n, dtype=bool)).sum(axis=1)
    for states in (order, order[::-1], order[np.argsort(offspring[order], kind="stable")]):
        present = spread(np.zeros((n, n), bool))
        for state in states:
            trial = spread(present | (others & (np.arange(n) == state)))
            present = np.where(trial.diagonal()[:, np.newaxis], present, trial)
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
            ill, passed, shared = map(np.flatnonzero, (infected, predators & ~infected, rivals))
            return Guess(ill, passed, shared, contagions, best < Growth.CONTACT)
        contagions = contagions or list(map(np.flatnonzero, chosen))
        infected = infected | np.any(chosen, axis=0)
        groups = [g for g in siphons(field, infected) if not _is_host(field, g, infected)]


def imported(field: Field, infected: Indices) -> Indices:
    """The other states that would be infected, but for a steady inflow."""
    terms = all_terms(field)
    inflows = {i for i, term in terms if not term.moving}
    hosts = sources(field, Infection(infected, infer_gains(field, infected))).any(axis=0)
    if inflows <= set(np.flatnonzero(hosts)):
        return infected[:0]
    kept = [(i, term) for i, term in terms if term.moving]
    closed = field.with_rates(totals(field, np.arange(len(field)), kept))
    guess = infer_infected(closed, siphons(closed))
    return infected[:0] if guess.is_doubtful else np.setdiff1d(guess.infected, infected)


def _growth(field: Field, group: Mask, infected: Mask) -> Growth:
    members, own = np.flatnonzero(group | infected), np.flatnonzero(group)
    gains = [g for i, g in zip(members, infer_gains(field, members), strict=True) if group[i]]
    healthy = healthy_point(field, members)
    new = field.slopes(gains, healthy)[0][:, own]
    if not new.any() or _is_mirrored(field, group):
        return Growth.NONE
    if (field.slopes(gains, sick_point(field, members))[0][:, ~(group | infected)] > 0).any():
        if len(own) == 1:
            is_contact = _takes_what_is_lost(field, own[0], members)
        else:
            lost = lost_outside(field, members)
            terms = (term for gain in gains for term in terms_of(field, gain))
            is_contact = any(is_taken_from(field, term, lost) for term in terms)
        return Growth.CONTACT if is_contact else Growth.PREDATION
    net = field.slopes(field.rates, healthy)[0][own, own]
    return Growth.ALONE if (new.diagonal() > net).all() else Growth.NONE


def _is_rival(field: Field, group: Mask, infected: Mask) -> bool:
    """Whether it lives only on the susceptible, and they, unlike prey, do not breed."""

    def food(states: Mask) -> Mask:
        members = np.flatnonzero(states)
        slopes = field.slopes(infer_gains(field, members), sick_point(field, members))[0]
        return np.asarray((slopes > 0).any(axis=0) & ~states)

    eaten, hosts = food(group), food(infected)
    healthy = healthy_point(field, np.flatnonzero(group | infected))
    few = healthy * np.where(eaten, 1e-9, 1)
    breeds = field.slopes(field.rates, few)[0].diagonal()[eaten] > 0
    return not ((eaten & ~hosts).any() or (group & hosts).any() or breeds.any())


def _is_mirrored(field: Field, group: Mask) -> bool:
    """Whether its negative values obey the same equations, as Lorenz's do. It is no population."""
    point, signs = scatter(field, 1, 1), np.where(group, -1, 1)
    rates = field.values(field.rates, np.concatenate([point, signs * point]))
    return np.array_equal(rates[0], signs * rates[1])


def _takes_what_is_lost(field: Field, state: int, infected: Indices) -> bool:
    """Whether a gain, or all of them, or one with its shares elsewhere, is another state's loss."""
    terms = all_terms(field)
    point = healthy_point(field, infected) * scatter(field, 1, 1) / usual_sizes(field)
    slopes = field.slopes([term.node for _, term in terms], point)[0]
    slopes = slopes[:, state] * [term.sign for _, term in terms]
    is_own = np.array([i == state for i, _ in terms])
    shapes = [set(term.moving) for _, term in terms]
    places = np.flatnonzero(is_own & (slopes > 0))
    if any(isinstance(factor, Delayed) for place in places for factor in shapes[place]):
        return True  # less those who die meanwhile
    shared = [slopes[(slopes > 0) & [s == shapes[place] for s in shapes]].sum() for place in places]
    gains, losses = slopes[places], -slopes[~is_own & (slopes < 0)]
    pairs = np.meshgrid([*gains, gains.sum(), *shared], [*losses, losses.sum()])
    return bool(np.isclose(pairs[0], pairs[1], rtol=1e-9, atol=0).any())


def _is_host(field: Field, group: Mask, infected: Mask) -> bool:
    """Whether some new infections need it."""
    members = np.flatnonzero(infected)
    healthy = healthy_point(field, members)
    slopes = field.slopes(infer_gains(field, members), np.concatenate([healthy, healthy * ~group]))
    with_it, without = ((new[:, members] > 0).any(axis=1) for new in slopes)
    return bool((with_it & ~without).any())
