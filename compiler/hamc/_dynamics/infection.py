"""Tells from the equations which states are infected, and which terms are new infections."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._runtime.library import Array
from .balance import conserved, scatter, usual_sizes
from .field import Field
from .matrices import Indices, Mask, reach


class Term(NamedTuple):
    sign: int
    node: Node
    moving: tuple[Node, ...]  # its factors that hold a state


@dataclass(frozen=True)
class Infection:
    infected: Indices
    gains: list[Node]  # the rate of new infections in each


def siphons(field: Field) -> list[Mask]:
    """The least groups of states that stay at 0 if they all start there."""
    n, point = len(field), scatter(field, 1, 1)

    def spread(present: Mask) -> Mask:
        while True:
            rates = field.values(field.rates, present * point)
            if np.isnan(rates).any():  # 0/0, in an empty population
                nearly = field.values(field.rates, np.where(present, 1, 1e-100) * point)
                rates = np.where(np.isnan(rates), nearly > 1e-50 * point, rates)
            grown = present | (rates != 0)
            if (grown == present).all():
                return present
            present = grown

    # Row j takes in every state that it can without giving rise to state j.
    present = spread(np.zeros((n, n), bool))
    for state in np.argsort(-field.initial[0], kind="stable"):
        trial = spread(present | (np.arange(n) == state))
        present = np.where(trial.diagonal()[:, np.newaxis], present, trial)
    groups = np.unique(~present[~present.diagonal()], axis=0)[::-1]
    return [group for group in groups if (groups <= group).all(axis=1).sum() == 1]


def infer_infected(field: Field, groups: list[Mask]) -> Indices:
    """The groups that multiply by contact: with other states, or if none does, by themselves."""
    by_contact, alone = np.zeros((2, len(field)), bool)
    for group in groups:
        members = np.flatnonzero(group)
        gains = infer_gains(field, members)
        healthy = healthy_point(field, members)
        new = field.slopes(gains, healthy)[0][:, members]
        net = field.slopes(field.rates, healthy)[0][members, members]
        if new.any():
            feeds = field.slopes(gains, _sick_point(field, members))[0] > 0
            by_contact |= group & feeds[:, ~group].any()
            alone |= group & (new.diagonal() > net).all()
    return np.flatnonzero(by_contact if by_contact.any() else alone)


def infer_gains(field: Field, infected: Indices) -> list[Node]:
    """The terms that add to an infected state, are not linear, and are no mere transfer."""
    graph = field.graph
    terms = [(i, term) for i in infected for term in _terms(field, field.rates[i]) if term.moving]
    nodes = [term.node for _, term in terms]
    slopes = field.slopes(nodes, healthy_point(field, infected))[0][:, infected].sum(axis=1)
    signs = [term.sign * slope for (_, term), slope in zip(terms, slopes, strict=True)]
    losses = [(i, set(t.moving)) for (i, t), sign in zip(terms, signs, strict=True) if sign < 0]
    others = (rate for i, rate in enumerate(field.rates) if i not in infected)
    outside = {frozenset(term.moving) for rate in others for term in _terms(field, rate)}
    gains: dict[int, list[tuple[int, Node]]] = {i: [] for i in infected}
    for (state, term), node, sign in zip(terms, nodes, signs, strict=True):
        is_linear = len(term.moving) == 1 and term.moving[0] in field.unknowns
        is_transfer = any(i != state and lost == set(term.moving) for i, lost in losses)
        # A virion is used up as it infects, but the cell is lost too.
        is_contact = frozenset(term.moving) in outside and any(
            field.position[factor.name] not in infected
            for factor in term.moving
            if isinstance(factor, ir.State | ir.Delayed)
        )
        if sign > 0 and not is_linear and (is_contact or not is_transfer):
            gains[state].append((term.sign, node))
    return [graph.sum(gains[i]) for i in infected]


def healthy_point(field: Field, infected: Indices) -> Array:
    """The initial values without the infected, and with a little of everything else."""
    point = np.maximum(field.initial, 1e-6 * usual_sizes(field))
    point[:, infected] = 0
    return point


def _sick_point(field: Field, infected: Indices) -> Array:
    point = healthy_point(field, infected)
    point[:, infected] = 1e-6 * usual_sizes(field)[infected]
    return point


def _terms(field: Field, node: Node, is_opened: bool = True) -> Iterator[Term]:
    """A sum within a product stays whole, as in y*(1 - x), unless it is like (beta*S - gamma)."""
    if node.stage < Stage.STATE:
        yield Term(1, node, ())
    elif isinstance(node, ir.Sum) and (is_opened or _is_gain_less_loss(node)):
        for sign, arg in zip(node.signs, node.args, strict=True):
            yield from (t._replace(sign=sign * t.sign) for t in _terms(field, arg, is_opened))
    elif isinstance(node, ir.Product | ir.Guarded):
        is_scaled = is_opened and node.args[0].stage < Stage.STATE
        left, right = (list(_terms(field, arg, is_scaled)) for arg in node.args)
        for a, b in product(left, right):
            whole = field.graph.times(a.node, b.node, isinstance(node, ir.Guarded))
            yield Term(a.sign * b.sign, whole, a.moving + b.moving)
    elif isinstance(node, ir.Quotient):
        share = field.graph.over(field.graph.number(1), node.args[1])
        moving = (share,) if share.stage == Stage.STATE else ()
        for term in _terms(field, node.args[0], is_opened and not moving):
            yield Term(term.sign, field.graph.over(term.node, node.args[1]), term.moving + moving)
    else:
        yield Term(1, node, (node,))


def _is_gain_less_loss(node: ir.Sum) -> bool:
    kinds = {(s, arg.stage == Stage.STATE) for s, arg in zip(node.signs, node.args, strict=True)}
    return {(1, True), (-1, False)} <= kinds


def undo_infection(field: Field, infection: Infection) -> Array:
    """The matrix that takes the initial values to a population that has never been infected.

    The infected, and all who can only have been, go back to the susceptible state they came from.
    """
    n, infected = len(field), infection.infected
    is_infected = np.isin(np.arange(n), infected)
    healthy = healthy_point(field, infected)
    slopes = field.slopes(field.rates, healthy)[0]
    flows = slopes.copy()
    flows[infected] -= field.slopes(infection.gains, healthy)[0]
    paths = reach((flows > 0) & is_infected[:, np.newaxis] & is_infected)
    feeds = field.slopes(infection.gains, _sick_point(field, infected))[0] > 0
    is_susceptible = feeds.any(axis=0) & ~is_infected & (slopes[:, infected] < 0).any(axis=1)
    laws = _lasting_laws(field)
    origin, is_placed = np.diag(1.0 * ~is_infected), is_susceptible.copy()
    after = reach((slopes > 0) & ~is_susceptible[:, np.newaxis])[:, infected].any(axis=1)
    for source in sorted(np.flatnonzero(is_susceptible), key=lambda i: -healthy[0, i]):
        members = paths[:, infected[feeds[:, source]]].any(axis=1) | (np.arange(n) == source)
        total = np.linalg.lstsq(laws[:, members].T, np.ones(members.sum()), rcond=None)[0] @ laws
        if np.allclose(total[members], 1):
            members = np.isclose(total, 1)
        members &= after & ~is_placed
        origin[:, members], is_placed = 0, is_placed | members
        origin[source, members] = 1
    return np.asarray(origin, float)


def _lasting_laws(field: Field) -> Array:
    """The totals that are conserved whatever the parameters."""
    count, random = 2 * len(field) + 8, np.random.default_rng(0)
    shaken: Mapping[str, Array] = {
        name: value * random.uniform(0.9, 1, count) for name, value in field.params.items()
    }
    return conserved(field.at(shaken), np.arange(len(field)), scatter(field, count, 1))[0]
