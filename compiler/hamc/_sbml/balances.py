"""Gives each species its equation: reactions change amounts, and most ids are concentrations."""

from __future__ import annotations

from .formulas import Formula, Refusal, apply, parts_of, walk, without_factor
from .network import Network, Quantity, Species


def balance(network: Network) -> dict[str, tuple[str, str]]:
    """Returns, for each concentration whose amount has become the state, that and its volume."""
    quantities, free = network.quantities, {}
    targets = {target for event in network.events for target in event.assignments}
    resized = network.following(targets) - targets
    for name, species in network.species.items():
        if quantities[name].rate is not None and species.compartment in resized:
            raise Refusal(  # `events` rescales it only where an event sets the size itself
                f"the species {name!r} has a rate rule for its concentration, and events change "
                f"its compartment {species.compartment!r} through a rule. Let them set the size."
            )
        if quantities[name].rule is None and quantities[name].rate is None:
            free[name] = species
    for name in targets:  # as a state it has a column in the solution, a past and a start
        quantities[name].rate = quantities[name].rate or 0.0

    cancelled = _cancel_unit_volumes(network)
    for name, species in free.items():
        if (change := _change(species)) != 0.0:
            volume = 1.0 if species.compartment in cancelled else species.compartment or 1.0
            quantities[name].rate = apply("/", change, volume)

    amounts = {}
    while diluted := _diluted(network, free):  # one may move another's compartment, by a rule
        for name, volume in diluted.items():
            amounts[name] = _follow_amount(network, name, free.pop(name), volume), volume
    return amounts


def _change(species: Species) -> Formula:
    """Of its amount."""
    shares = species.stoichiometry.items()
    total = apply("+", *(apply("*", share, rate) for rate, share in shares if share != 0.0))
    return total if total == 0.0 else apply("*", species.conversion, total)


def _diluted(network: Network, free: dict[str, Species]) -> dict[str, str]:
    varying = network.varying()
    return {name: str(one.compartment) for name, one in free.items() if one.compartment in varying}


def _follow_amount(network: Network, name: str, species: Species, volume: str) -> str:
    """The amount has an equation that needs no derivative of the volume, and that never jumps."""
    one, change = network.quantities[name], _change(species)
    amount = Quantity("species", rate=None if one.rate is None else change)
    if one.initial is not None:
        above, *below = parts_of(one.initial, "/")
        amount.initial = above if below == [volume] else apply("*", one.initial, volume)
    amount_name = network.add(f"{name}_amount", amount)
    one.initial, one.rate, one.rule = None, None, apply("/", amount_name, volume)
    return amount_name


def _cancel_unit_volumes(network: Network) -> set[str]:
    """Where a fixed volume of 1 multiplies every rate and divides it again, it does neither."""
    quantities, cancelled = network.quantities, set()
    in_formulas = {part for part in walk(*network.formulas()) if isinstance(part, str)}
    homes: dict[str, set[str | None]] = {}  # of the species that each reaction changes
    for species in network.species.values():
        for reaction in species.stoichiometry:
            homes.setdefault(reaction, set()).add(species.compartment)
    for name, volume in quantities.items():
        if volume.kind != "compartment" or (volume.initial, volume.rate) != (1.0, None):
            continue
        rates = {
            reaction: without_factor(quantities[reaction].rule or 0.0, name)
            if found == {name} and reaction not in in_formulas
            else None
            for reaction, found in homes.items()
            if name in found
        }
        if rates and None not in rates.values():
            for reaction, rate in rates.items():
                quantities[reaction].rule = rate
            cancelled.add(name)
            volume.comment = "cancels from the equations; the rates in it are per unit of its size"
    return cancelled
