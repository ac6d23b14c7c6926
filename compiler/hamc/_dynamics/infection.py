"""Tells from the equations which terms are new infections, and whom they befall."""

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


def infer_gains(field: Field, infected: Indices) -> list[Node]:
    """The terms that add to an infected state, are not linear, and are no mere transfer.

    Those who leave a fixed time after their infection are taken off, since V has no place for them.
    """
    terms = [(i, term) for i in infected for term in terms_of(field, field.rates[i]) if term.moving]
    nodes = [term.node for _, term in terms]
    slopes = field.slopes(nodes, healthy_point(field, infected))[0][:, infected].sum(axis=1)
    signs = [term.sign * slope for (_, term), slope in zip(terms, slopes, strict=True)]
    losses = [(i, t) for (i, t), sign in zip(terms, signs, strict=True) if sign < 0]
    others = (rate for i, rate in enumerate(field.rates) if i not in infected)
    outside = {frozenset(term.moving) for rate in others for term in terms_of(field, rate)}
    gains: dict[int, list[Term]] = {i: [] for i in infected}
    departed: list[tuple[int, Term]] = []

    def is_new(state: int, term: Term) -> bool:
        is_linear = len(term.moving) == 1 and term.moving[0] in field.unknowns
        is_transfer = any(
            i != state and set(lost.moving) == set(term.moving) and (i, lost) not in departed
            for i, lost in losses
        )
        # A virion is used up as it infects, but the cell is lost too.
        is_contact = frozenset(term.moving) in outside and any(
            field.position[factor.name] not in infected
            for factor in term.moving
            if isinstance(factor, ir.State | ir.Delayed)
        )
        return not is_linear and (is_contact or not is_transfer)

    rising = [pair for pair, sign in zip(terms, signs, strict=True) if sign > 0]
    for state, lost in losses:
        if any(i == state and _is_later(lost, t) and is_new(i, t) for i, t in rising):
            departed.append((state, lost))
    for state, term in [*(pair for pair in rising if is_new(*pair)), *departed]:
        gains[state].append(term)
    return [field.graph.sum([(term.sign, term.node) for term in gains[i]]) for i in infected]


def _is_later(loss: Term, gain: Term) -> bool:
    """Whether the loss has the gain's states, and all of them delayed."""
    lost, gained = (
        [node for node in ir.reachable([term.node]) if isinstance(node, ir.State | ir.Delayed)]
        for term in (loss, gain)
    )
    is_alike = {node.name for node in lost} == {node.name for node in gained}
    return is_alike and all(isinstance(node, ir.Delayed) for node in lost)


def sources(field: Field, infection: Infection) -> Mask:
    """For each infected state, the states that make for more new infections in it."""
    slopes = field.slopes(infection.gains, sick_point(field, infection.infected))
    return np.asarray(slopes[0] > 0)


def healthy_point(field: Field, infected: Indices) -> Array:
    """The initial values without the infected, and with a little of everything else."""
    point = np.maximum(field.initial, 1e-6 * usual_sizes(field))
    point[:, infected] = 0
    return point


def sick_point(field: Field, infected: Indices) -> Array:
    point = healthy_point(field, infected)
    point[:, infected] = 1e-6 * usual_sizes(field)[infected]
    return point


def terms_of(field: Field, node: Node, is_opened: bool = True) -> Iterator[Term]:
    """A sum within a product stays whole, as in y*(1 - x), unless it is like (beta*S - gamma)."""
    if node.stage < Stage.STATE:
        yield Term(1, node, ())
    elif isinstance(node, ir.Sum) and (is_opened or _is_gain_less_loss(node)):
        for sign, arg in zip(node.signs, node.args, strict=True):
            yield from (t._replace(sign=sign * t.sign) for t in terms_of(field, arg, is_opened))
    elif isinstance(node, ir.Product | ir.Guarded):
        is_scaled = is_opened and node.args[0].stage < Stage.STATE
        left, right = (list(terms_of(field, arg, is_scaled)) for arg in node.args)
        for a, b in product(left, right):
            whole = field.graph.times(a.node, b.node, isinstance(node, ir.Guarded))
            yield Term(a.sign * b.sign, whole, a.moving + b.moving)
    elif isinstance(node, ir.Quotient):
        share = field.graph.over(field.graph.number(1), node.args[1])
        moving = (share,) if share.stage == Stage.STATE else ()
        for term in terms_of(field, node.args[0], is_opened and not moving):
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
    flows = field.slopes(field.rates, healthy)[0]
    flows[infected] -= field.slopes(infection.gains, healthy)[0]
    paths = reach((flows > 0) & is_infected[:, np.newaxis] & is_infected)
    feeds = sources(field, infection)
    rises, falls = _links(field, healthy)
    is_susceptible = feeds.any(axis=0) & ~is_infected & falls[:, infected].any(axis=1)
    # The recovered count as susceptible only where nobody else does, as in SIS.
    recovers = rises[:, infected].any(axis=1)
    has_others = feeds[:, is_susceptible & ~recovers].any(axis=1)
    is_susceptible &= ~(recovers & feeds[has_others].any(axis=0))
    laws = _lasting_laws(field)
    origin, is_placed = np.diag(1.0 * ~is_infected), is_susceptible.copy()
    after = reach(rises & ~is_susceptible[:, np.newaxis])[:, infected].any(axis=1)
    for source in sorted(np.flatnonzero(is_susceptible), key=lambda i: -healthy[0, i]):
        members = paths[:, infected[feeds[:, source]]].any(axis=1) | (np.arange(n) == source)
        total = np.linalg.lstsq(laws[:, members].T, np.ones(members.sum()), rcond=None)[0] @ laws
        if np.allclose(total[members], 1):
            members = np.isclose(total, 1)
        members &= after & ~is_placed
        origin[:, members], is_placed = 0, is_placed | members
        origin[source, members] = 1
    return np.asarray(origin, float)


def _links(field: Field, point: Array) -> tuple[Mask, Mask]:
    """Whether a term of rate i rises with state j, and whether one falls. Their sum may hide it."""
    terms = [(i, term) for i, rate in enumerate(field.rates) for term in terms_of(field, rate)]
    rises, falls = np.zeros((2, len(field), len(field)), bool)
    slopes = field.slopes([term.node for _, term in terms], point)[0]
    for (i, term), row in zip(terms, slopes, strict=True):
        rises[i] |= term.sign * row > 0
        falls[i] |= term.sign * row < 0
    return rises, falls


def _lasting_laws(field: Field) -> Array:
    """The totals that are conserved whatever the parameters."""
    count, random = 2 * len(field) + 8, np.random.default_rng(0)
    shaken: Mapping[str, Array] = {
        name: value * random.uniform(0.9, 1, count) for name, value in field.params.items()
    }
    return conserved(field.at(shaken), np.arange(len(field)), scatter(field, count, 1))[0]
