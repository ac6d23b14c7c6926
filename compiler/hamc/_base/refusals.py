"""The words for faults that both the symbolic and the compiled series can meet."""

from __future__ import annotations

from . import limits
from .errors import ComputationError
from .names import initial_name

USE_SOLVE = "`solve` gives the solution at any time."
BAD_CONSTANT = "Look for a division by zero, an overflow, or a root or log of a negative number."
BAD_GUESS = (
    "the initial guess breaks the initial values. It must start from them, "
    "and its other powers of t must vanish at 0 with every derivative that has an initial value."
)
BAD_OPERATOR = (
    "with this operator and H(t), the terms up to this order break the initial values. "
    "Raise the operator's order to the equation's, or lower the series' order."
)
UNMET_CONDITIONS = "the guess does not meet the conditions, so the later terms make up for that."
VIM_LIMIT = (
    f"this iterate of vim passes the limit of degree {limits.SERIES_LEVELS} or "
    f"{limits.SERIES_TERMS:,} terms. Each iterate multiplies the degree, so a quadratic model "
    "stops at order 10, and sooner with unequal orders."
)


def only_hbar(state: str) -> str:
    return (
        f"the equation of {state} has D_AB or D_CF, for which HAM's only freedom is hbar. "
        "Leave out H(t), and this state's operator and guess."
    )


def cannot_expand(obstacle: str) -> ComputationError:
    return ComputationError(
        f"cannot expand {obstacle} as a series at the start. `solve` needs no series."
    )


def order_problem(state: str, order: float, given: int, start: float = 0) -> tuple[str, str] | None:
    """What is wrong with an equation's order, which has `given` initial values, and the fix."""
    if order <= 0:
        return f"the order of {state} is {order:g}", "An order must be above 0."
    if order > given:
        missing = initial_name(state, given, start)
        return (
            f"the order of {state} is {order:.12g}, so the initial value {missing} is missing",
            f"Add `{missing} = ...` to the model, or keep the order at {given} or below.",
        )
    return None
