"""Rewrites what looks at another time: `rateOf`, `delay`, and initial assignments.

The language delays names, not formulas, and its initial values may use only constants.
"""

from __future__ import annotations

from .formulas import TIME, Formula, Operation, Refusal, apply, is_a, parts_of, rewritten
from .network import Network, Quantity, uses


def resolve_rates(network: Network, amounts: dict[str, tuple[str, str]]) -> None:
    """Puts each state's right-hand side in the place of its `rateOf`."""

    has_past = network.has("delay")
    if has_past and network.has("rateOf") and _with_history(network):
        raise Refusal(
            "the model has rateOf, a delay, and an initial assignment that uses the time. "
            "hamc has no rates from before the start; write the rate out."
        )

    def rate_of(name: Formula) -> Formula:
        if not isinstance(name, str):
            raise Refusal("rateOf is applied to a formula. Apply it to an id.")
        if name in amounts:  # (n/V)' = (n' - (n/V) V')/V
            amount, volume = amounts[name]
            dilution = apply("neg", apply("*", name, rate_of(volume)))
            return apply("/", apply("+", rate_of(amount), dilution), volume)
        if network.quantities[name].rule is not None:
            raise Refusal(f"rateOf needs the rate of {name!r}, which an assignment rule sets.")
        return resolved(network.quantities[name].rate or 0.0)

    def rule(part: Formula) -> Formula | None:
        if not is_a(part, "rateOf"):
            return None
        rate = rate_of(parts_of(part, "rateOf")[0])
        return apply("if", apply("<", TIME, 0.0), 0.0, rate) if has_past else rate

    def resolved(formula: Formula, _: str = "") -> Formula:
        return rewritten(formula, rule)

    network.rewrite(resolved)
    for one in network.quantities.values():
        one.initial = None if one.initial is None else resolved(one.initial)


def resolve_times(network: Network) -> None:
    _Timing(network).resolve()


def _with_history(network: Network) -> list[str]:
    """An initial assignment holds at all times up to 0. If it uses the time, that is a history."""
    timed = network.following([TIME], initially=True)
    return [name for name, one in network.quantities.items() if name in timed and one.rule is None]


class _Timing:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._initial = {name: one.initial for name, one in network.quantities.items()}
        self._rules = {name: one.rule for name, one in network.quantities.items()}
        self._at_start: dict[str, Formula] = {}
        self._with_history = _with_history(network) if network.has("delay") else []
        for name in self._with_history:
            network.quantities[name].rate = network.quantities[name].rate or 0.0
        self._varying = network.varying()

    def resolve(self) -> None:
        self._network.rewrite(lambda formula, owner: self._delayed(formula, 0.0, owner))
        for name, initial in self._initial.items():
            if initial is not None:
                one = self._network.quantities[name]
                one.initial = self._before(initial, 0.0)
                if name in self._with_history:
                    one.history = self._before(initial, TIME)

    def _delayed(self, formula: Formula, delay: Formula, owner: str) -> Formula:
        """The formula at t - delay."""
        time = apply("+", TIME, apply("neg", delay))

        def rule(part: Formula) -> Formula | None:
            if isinstance(part, str):
                return apply("at", part, time) if delay != 0.0 and part in self._varying else part
            if isinstance(part, Operation) and part.name == "delay":
                value, further = part.parts
                if uses(further, self._varying):
                    raise Refusal(
                        f"{owner!r} has a delay that varies, and hamc's delays are constant."
                    )
                further = self._delayed(further, 0.0, owner)
                return self._delayed(value, apply("+", delay, further), owner)
            return time if is_a(part, "t") else None

        return rewritten(formula, rule)

    def _before(self, formula: Formula, time: Formula) -> Formula:
        """The formula at a time of 0 or less."""

        def rule(part: Formula) -> Formula | None:
            if isinstance(part, str):
                return self._value_before(part, time) if part in self._varying else part
            if isinstance(part, Operation) and part.name == "delay":
                delay = self._before(part.parts[1], time)
                return self._before(part.parts[0], apply("+", time, apply("neg", delay)))
            return time if is_a(part, "t") else None

        return rewritten(formula, rule)

    def _value_before(self, name: str, time: Formula) -> Formula:
        rule, initial = self._rules[name], self._initial[name]
        if rule is None:
            if time != 0.0 and name in self._with_history and initial is not None:
                return self._before(initial, time)
            return apply("at", name, 0.0)
        if time != 0.0:
            return self._before(rule, time)
        if name not in self._at_start:
            value = self._before(rule, 0.0)
            if isinstance(value, Operation) and value.name != "at":
                named = Quantity("parameter", f"{name} at the start", initial=value)
                value = self._network.add(f"{name}_start", named)
            self._at_start[name] = value
        return self._at_start[name]
