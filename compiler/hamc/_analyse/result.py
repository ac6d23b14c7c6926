"""What `Model.analyse` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._base.errors import warn_unused
from .._base.names import split_names
from .._files.reading import StrPath
from .._language.functions import Expr
from .._runtime.library import Array
from .characteristic import Complex
from .continuation import Bifurcation, Branch

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Equilibrium:
    #: By name. A counter that goes on growing is NaN.
    state: dict[str, float]
    #: Sympy expressions, for the states that have a short one.
    formulas: dict[str, Expr]
    disease_free: bool
    #: If not, it stands for a family of equilibria.
    isolated: bool
    #: Whether it is asymptotically stable under the model's own operators; None if undecided.
    stable: bool | None
    reason: str
    #: Of the Jacobian, with no delays, without the counters and within the conserved totals.
    eigenvalues: Complex
    #: Under one Caputo order for all states, it is stable below this order.
    critical_order: float | None
    #: (a, b, c) in u = u(0) + b f + c J^a f, if all states share them and there is no delay.
    operator: tuple[float, float, float] | None


@dataclass(frozen=True, repr=False)
class Analysis:
    """R0, the equilibria and their stability. What does not apply is None or empty, with a note."""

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

    def __repr__(self) -> str:
        from .wording import as_text

        return as_text(self)

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def latex(self) -> str:
        from .wording import as_latex

        return as_latex(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it. Formulas are text in the model language."""
        from .wording import as_record

        return as_record(self)

    def plot(self, path: StrPath | None = None, show: str | None = None) -> Figure:
        """The indices and each equilibrium's eigenvalues; or with `along`, the bifurcation diagram.

        `show` names the diagram's states, with commas. By default it has the infected ones.
        """
        from . import plots

        if self.along is None:
            if show is not None:
                warn_unused("show", "without `along`, since it picks the states of the diagram")
            return plots.overview(self, path)
        return plots.diagram([self], path, None if show is None else split_names(show))
