"""The passes from an SBML file's text to a model's, in order."""

from __future__ import annotations

from pathlib import Path

from .._base import limits
from .._base.errors import InputError
from .._base.names import canonical
from .balances import balance
from .events import resolve_events
from .formulas import Refusal, walk
from .network import Network, Quantity
from .text import built_in_names, write_text
from .timing import resolve_rates, resolve_times


def model_text(sbml: str, path: Path, order: str | None) -> str:
    """With `order`, every equation has the parameter of that name as its order."""
    try:
        from .elements import read_network
        from .hierarchy import flat_document
    except ImportError:
        raise InputError(
            f"{path} is SBML, and reading that needs python-libsbml: pip install 'hamc[sbml]'"
        ) from None
    try:
        document = flat_document(sbml, path)  # it owns the model, so it must outlive the reading
        text = _translate(read_network(document.getModel(), path.name), order)
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except RecursionError:
        raise InputError(
            f"{path}: a formula depends on itself, or is nested past the limit. "
            "Give its inner parts assignment rules of their own."
        ) from None
    if len(text.encode()) > limits.MODEL_BYTES:
        raise InputError(f"{path}: its equations pass the limit of {limits.MODEL_BYTES:,} bytes.")
    return text


def _translate(network: Network, order: str | None) -> str:
    if order is not None and network.has("rateOf"):
        raise Refusal(
            "the model uses rateOf, which has no one meaning at a fractional order. "
            "Import it without an order, and edit the equations."
        )
    amounts = balance(network)
    _check_values(network)
    if len(network.states()) > limits.STATES or len(network.events) > limits.EVENTS:
        raise Refusal(
            f"the model passes the limit of {limits.STATES:,} states or {limits.EVENTS:,} events."
        )
    resolve_rates(network, amounts)
    resolve_events(network, amounts)
    resolve_times(network)
    if not network.states():
        comment = "this model has no state of its own, and a solve needs one"
        network.add("idle", Quantity("parameter", comment, initial=0.0, rate=0.0))
    if order is not None:
        order = _add_order(network, order)
    return write_text(network, order)


def _check_values(network: Network) -> None:
    needed = [*network.states(), *(p for p in walk(*network.formulas()) if isinstance(p, str))]
    for name in needed:
        if (one := network.quantities.get(name)) is None:
            raise Refusal(f"a formula uses {name!r}, which the model does not declare.")
        if one.rule is None and one.initial is None:
            what = {"compartment": "size", "species": "initial value"}.get(one.kind, "value")
            raise Refusal(f"the {one.kind} {name!r} has no {what}. Give it one.")


def _add_order(network: Network, given: str) -> str:
    name, taken = canonical(str(given)), {*network.quantities, *built_in_names(network), "pi"}
    free = next((n for n in ("alpha", "q", "nu") if n not in taken), network.unused_name("order"))
    if not name.isidentifier():
        raise Refusal(
            f"the order must be a name, not {given!r}. Name it {free}, and then set {free}."
        )
    if name in taken:
        raise Refusal(f"{name} is a name in this model already. Call the order {free}.")
    order = Quantity("parameter", "the order of every equation; 1 gives the original", initial=1.0)
    network.quantities = {name: order} | network.quantities
    return name
