"""What an analysis finds, as data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._language.functions import Expr
from .._runtime.library import Array
from .bounds import Bound
from .characteristic import Complex
from .continuation import Bifurcation, Branch
from .reproduction import Strain

VERDICTS = {True: "stable", False: "unstable", None: "undecided"}


@dataclass(frozen=True)
class Equilibrium:
    #: The value of each state. A counter that goes on growing is NaN.
    state: dict[str, float]
    #: Sympy expressions, for the states that have a short one.
    formulas: dict[str, Expr]
    disease_free: bool
    #: False if this point stands for a whole family of equilibria.
    isolated: bool
    #: Whether it is asymptotically stable under the model's own operators; None if undecided.
    stable: bool | None
    reason: str
    #: The Jacobian's eigenvalues, without delays and counters, and within the conserved totals.
    eigenvalues: Complex
    #: Under one Caputo order for all states, it is stable below this order.
    critical_order: float | None
    #: (a, b, c) in u = u(0) + b f + c J^a f, if all states share them and there is no delay.
    operator: tuple[float, float, float] | None
    #: Formulas that are shorter with the name R0.
    in_R0: dict[str, Expr] | None = None
    #: With `full`: the Jacobian of all the states, and (p/x) dx/dp by state and parameter.
    jacobian: Array | None = None
    indices: dict[str, dict[str, float]] | None = None


@dataclass(frozen=True, repr=False)
class Findings:
    states: tuple[str, ...]
    infected: tuple[str, ...] = ()
    #: The rate of new infections in each state that has any, as a sympy expression.
    new_infections: dict[str, Expr] = field(default_factory=dict)
    #: Those of "infected" and "new_infections" that were not given.
    inferred: tuple[str, ...] = ()
    #: Where F and V are taken: each state's formula, or else its number.
    disease_free_state: dict[str, Expr] = field(default_factory=dict)
    R0: float | None = None
    #: A sympy expression in the model's names.
    R0_formula: Expr | None = None
    F: Array | None = None
    V: Array | None = None
    F_formula: Any = None
    V_formula: Any = None
    #: (p/R0) dR0/dp for each parameter; NaN where R0 has a corner.
    indices: dict[str, float] = field(default_factory=dict)
    equilibria: list[Equilibrium] = field(default_factory=list)
    #: Whether equilibria were looked for. They are not if the model depends on t.
    sought: bool = False
    #: Whether it is proven that there are no other equilibria.
    complete: bool = False
    along: str | None = None
    branches: list[Branch] = field(default_factory=list)
    bifurcations: list[Bifurcation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: Each strain's own R0, if there are several.
    strains: Sequence[Strain] = ()
    #: The period, if R0 is that of a periodic model.
    period: float | None = None
    #: Whether it is proved that no state turns negative; and if so, the bounds on the populations.
    positive: bool = False
    bounds: Sequence[Bound] = ()
    #: With `full`, a sympy matrix in the states.
    jacobian_formula: Any = None
    #: The states that may be negative in an equilibrium.
    signed: tuple[str, ...] = ()
