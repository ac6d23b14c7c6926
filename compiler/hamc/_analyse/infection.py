"""Tells from the equations which terms are new infections, and whom they befall."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._ir import nodes as ir
from .._ir.nodes import Node
from .field import Field
from .flows import Shape, flows_of
from .matrices import Indices, Mask
from .terms import Placed, Term, terms_of, totals


@dataclass(frozen=True)
class Infection:
    infected: Indices
    gains: list[Node]  # the rate of new infections in each


def infer_gains(field: Field, infected: Indices) -> list[Node]:
    return totals(field, infected, new_terms(field, infected))


def new_terms(field: Field, infected: Indices) -> Placed:
    return _sorted_terms(field, infected)[0]


def other_readings(field: Field, infected: Indices) -> list[tuple[Mask, Infection]]:
    """Where papers differ on what is new: the states concerned, and the other choice.

    The first leaves out what no susceptible loses. The second takes in infected births, and what an
    infected state gains in proportion to another that does not lose it, as by mitosis or shedding.
    """
    new, rest = _sorted_terms(field, infected)
    flows, lost = flows_of(field), lost_outside(field, infected)
    unmatched = [(i, term) for i, term in new if not is_taken_from(field, term, lost)]
    born = [
        (i, term)
        for i, term in rest
        if _is_linear(field, term)
        and (
            term.moving[0] is field.program.named[field.states[i]]
            or flows.shapes(term) <= lost
            or _is_produced(field, i, term)
        )
    ]
    choices = (unmatched, [pair for pair in new if pair not in unmatched]), (born, new + born)
    return [
        (
            np.isin(range(len(field)), [i for i, _ in moved]),
            Infection(infected, totals(field, infected, kept)),
        )
        for moved, kept in choices
    ]


def _is_produced(field: Field, state: int, term: Term) -> bool:
    """The term's state does not lose it, and it exceeds that state's losses or goes backwards."""
    flows = flows_of(field)
    for gain in flows.of(term):
        source = min(gain.carriers)
        if not flows.is_drawn(term, source):
            linear = [flow for flow in flows.net[source] if len(flow.carriers) == 1]
            lost = -sum(flow.size for flow in linear if source in flow.carriers)
            return gain.size > lost or any(state in flow.carriers for flow in linear)
    return False


def lost_outside(field: Field, infected: Indices) -> set[Shape]:
    """The shapes that a gain has if an uninfected state loses it."""
    flows, inside = flows_of(field), set(infected.tolist())
    terms = (term for i, term in flows.terms if i not in inside)
    return {shape for term in terms for shape in flows.shapes(term, -1) if shape[0]}


def is_taken_from(field: Field, term: Term, lost: set[Shape]) -> bool:
    """A delayed term is given the benefit of the doubt: it was lost earlier."""
    is_delayed = any(isinstance(node, ir.Delayed) for node in ir.reachable([term.node]))
    return is_delayed or not lost.isdisjoint(flows_of(field).shapes(term))


def _is_linear(field: Field, term: Term) -> bool:
    return len(term.moving) == 1 and term.moving[0] in field.unknowns


def _sorted_terms(field: Field, infected: Indices) -> tuple[Placed, Placed]:
    """The new infections, which are neither linear nor a mere transfer; and the other gains.

    Those who leave a fixed time after their infection are taken off, since V has no place for them.
    """
    flows, inside = flows_of(field), frozenset(infected.tolist())
    terms = [(i, term) for i in infected for term in flows.written[i] if term.moving]
    signs = [flows.direction(term, inside) for _, term in terms]
    losses = [(i, t) for (i, t), sign in zip(terms, signs, strict=True) if sign < 0]
    outside = lost_outside(field, infected)
    departed: Placed = []
    given_up = [
        (pair, flows.shapes(pair[1], -1))
        for pair, sign in zip(terms, signs, strict=True)
        if sign <= 0
    ]

    def is_new(state: int, term: Term) -> bool:
        if _is_linear(field, term):
            return False
        own = flows.shapes(term)
        # A virion is used up as it infects, but the cell is lost too.
        if {shape for shape in own if shape[0]} <= outside and any(
            field.position[factor.name] not in infected
            for factor in term.moving
            if isinstance(factor, ir.State | ir.Delayed)
        ):
            return True
        moved = (lost for pair, lost in given_up if pair[0] != state and pair not in departed)
        return not own <= set().union(*moved)

    rising = [pair for pair, sign in zip(terms, signs, strict=True) if sign > 0]
    for state, lost in losses if field.program.has_delays else ():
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
    flows = flows_of(field)
    found = np.zeros((len(infection.gains), len(field)), bool)
    for row, gain in zip(found, infection.gains, strict=True):
        for flow in (flow for term in terms_of(field, gain) for flow in flows.of(term)):
            row[list(flow.carriers)] |= flow.size > 0
    return found
