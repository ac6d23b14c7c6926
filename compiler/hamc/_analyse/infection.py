"""Tells from the equations which terms are new infections, and whom they befall."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._ir import nodes as ir
from .._ir.nodes import Node
from .._runtime.library import Array
from .balance import usual_sizes
from .field import Field
from .matrices import Indices, Mask
from .terms import Placed, Shape, Term, all_terms, shapes, terms_of, totals


@dataclass(frozen=True)
class Infection:
    infected: Indices
    gains: list[Node]  # the rate of new infections in each


def infer_gains(field: Field, infected: Indices) -> list[Node]:
    return totals(field, infected, _sorted_terms(field, infected)[0])


def other_readings(field: Field, infected: Indices) -> list[tuple[Mask, Infection]]:
    """Where papers differ on what is new: the states concerned, and the other choice.

    The first leaves out what no susceptible loses, and the second takes in infected births.
    """
    new, rest = _sorted_terms(field, infected)
    lost = lost_outside(field, infected)
    unmatched = [(i, term) for i, term in new if not is_taken_from(field, term, lost)]
    born = [
        (i, term)
        for i, term in rest
        if _is_linear(field, term)
        and (term.moving[0] is field.program.named[field.states[i]] or shapes(field, term) <= lost)
    ]
    choices = (unmatched, [pair for pair in new if pair not in unmatched]), (born, new + born)
    return [
        (
            np.isin(range(len(field)), [i for i, _ in moved]),
            Infection(infected, totals(field, infected, kept)),
        )
        for moved, kept in choices
    ]


def lost_outside(field: Field, infected: Indices) -> set[Shape]:
    """The shapes that a gain has if an uninfected state loses it."""
    terms = (term for i, term in all_terms(field) if i not in infected)
    return {shape for term in terms for shape in shapes(field, term, -1) if shape[0] > 0}


def is_taken_from(field: Field, term: Term, lost: set[Shape]) -> bool:
    """A delayed term is given the benefit of the doubt: it was lost earlier."""
    is_delayed = any(isinstance(node, ir.Delayed) for node in ir.reachable([term.node]))
    return is_delayed or not lost.isdisjoint(shapes(field, term))


def _is_linear(field: Field, term: Term) -> bool:
    return len(term.moving) == 1 and term.moving[0] in field.unknowns


def _sorted_terms(field: Field, infected: Indices) -> tuple[Placed, Placed]:
    """The new infections, which are neither linear nor a mere transfer; and the other gains.

    Those who leave a fixed time after their infection are taken off, since V has no place for them.
    """
    terms = [(i, term) for i in infected for term in terms_of(field, field.rates[i]) if term.moving]
    nodes = [term.node for _, term in terms]
    slopes = field.slopes(nodes, healthy_point(field, infected))[0][:, infected].sum(axis=1)
    signs = [term.sign * slope for (_, term), slope in zip(terms, slopes, strict=True)]
    losses = [(i, t) for (i, t), sign in zip(terms, signs, strict=True) if sign < 0]
    outside = lost_outside(field, infected)
    departed: Placed = []
    given_up = [
        (pair, shapes(field, pair[1], -1))
        for pair, sign in zip(terms, signs, strict=True)
        if sign <= 0
    ]

    def is_new(state: int, term: Term) -> bool:
        if _is_linear(field, term):
            return False
        own = shapes(field, term)
        # A virion is used up as it infects, but the cell is lost too.
        if own <= outside and any(
            field.position[factor.name] not in infected
            for factor in term.moving
            if isinstance(factor, ir.State | ir.Delayed)
        ):
            return True
        moved = (lost for pair, lost in given_up if pair[0] != state and pair not in departed)
        return not own <= set().union(*moved)

    rising = [pair for pair, sign in zip(terms, signs, strict=True) if sign > 0]
    for state, lost in losses:
        if any(i == state and _is_later(lost, t) and is_new(i, t) for i, t in rising):
            departed.append((state, lost))
    new = [pair for pair in rising if is_new(*pair)]
    return new + departed, [pair for pair in rising if pair not in new]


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
    found = field.slopes(infection.gains, sick_point(field, infection.infected))[0] > 0
    # In (S + 3*R)/N, more S may make for fewer.
    for row, gain in zip(found, infection.gains, strict=True):
        for sign, factors in shapes(field, Term(1, gain, ())):
            for node, power in factors:
                if sign > 0 and power > 0 and isinstance(node, ir.State | ir.Delayed):
                    row[field.position[node.name]] = True
    return np.asarray(found)


def healthy_point(field: Field, infected: Indices) -> Array:
    """The initial values without the infected, and with a little of everything else."""
    point = np.maximum(field.initial, 1e-6 * usual_sizes(field))
    point[:, infected] = 0
    return point


def sick_point(field: Field, infected: Indices) -> Array:
    point = healthy_point(field, infected)
    point[:, infected] = 1e-6 * usual_sizes(field)[infected]
    return point
