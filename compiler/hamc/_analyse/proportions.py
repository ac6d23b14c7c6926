"""A population that grows or shrinks for ever, as the equations for its proportions."""

from __future__ import annotations

import numpy as np

from .._ir.nodes import State
from .balance import counters
from .field import Field
from .flows import flows_of
from .infection import Infection, sources
from .matrices import Mask
from .reproduction import NoThreshold, Reproduction
from .survey import disease_free


def in_proportions(field: Field, infection: Infection, absent: list[Mask]) -> Reproduction | None:
    """R0 for u/N, if the rates are in proportion to the population: u' = f - u*sum(f)/sum(u)."""
    graph, kept = field.graph, np.flatnonzero(~counters(field))
    if not _scales(field):
        return None
    states = [field.program.named[name] for name in field.states]
    growth = graph.over(
        *(graph.sum([(1, nodes[i]) for i in kept]) for nodes in (field.rates, states))
    )
    rates = list(field.rates)
    for i in kept:
        rates[i] = graph.sum([(1, rates[i]), (-1, graph.times(growth, states[i]))])
    try:
        found = disease_free(field.with_rates(rates), infection, absent)
        found.matrices()
    except NoThreshold:
        return None
    # Of two species that grow at different rates, one is lost in the proportions.
    feeds = sources(field, infection)
    is_left = found.point > 1e-9 * found.point.max()
    is_host = ~np.isin(range(len(field)), infection.infected)
    is_lost = (feeds & is_host).any(axis=1) & ~(feeds & is_left).any(axis=1)
    return None if is_lost.any() else found


def _scales(field: Field) -> bool:
    """Twice the people have twice the rates, with no delays and one order, of 1 at most."""
    orders = field.constants(field.program.orders)[0]
    is_plain = all(isinstance(node, State) and node.name in field.states for node in field.unknowns)
    is_even = flows_of(field).is_homogeneous()
    return bool(is_plain and is_even and not np.ptp(orders) and orders[0] <= 1)
