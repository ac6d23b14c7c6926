"""The model of a boundary-value problem. What it does not override works as for any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike

from .._base import limits
from .._base.errors import InputError, ReachWarning, collected_warnings, warn_again
from .._base.names import initial_name, latex_name, listed_names
from .._compiled import Compiled
from .._files.reading import StrPath
from .._model import Guesses, Model, showing, times_for
from .._output.latex import as_latex, displayed
from .._output.report import Cell, ResultTable, symbol
from .._output.text import as_text
from .._runtime.arguments import as_count
from .._runtime.boundary import BoundarySolver
from .._runtime.parameters import Params
from .._runtime.series_form import METHODS, ByEquation, SeriesForm, choose
from .._runtime.solution import Solution
from .series import BoundarySeries

if TYPE_CHECKING:
    from .._terms.terms import Terms

_SQUARED = "squared_residual_"


@dataclass(frozen=True)
class Convergence:
    """Values and squared residuals for each order. The last of the `rows` is the true solution."""

    rows: list[dict[str, Cell]]

    def latex(self) -> str:
        """Returns the table as LaTeX.

        >>> source = fin.convergence([10, 20], hbar=-0.7).latex()
        """
        return as_latex([table_of(self)])

    def __str__(self) -> str:
        return as_text([table_of(self)])

    def _repr_latex_(self) -> str:
        return displayed(self.latex())


def table_of(found: Convergence) -> ResultTable:
    states = {name: name.removeprefix(_SQUARED) for name in found.rows[0]}
    header = [x if s == x else symbol(x, f"E_{{{latex_name(s)}}}") for x, s in states.items()]
    return ResultTable(header, [list(row.values()) for row in found.rows], 10)


class BoundaryModel(Model):
    """A model with conditions at several points. It has no diagram, analysis or Adomian terms.

    In its methods, `operator`, `auxiliary` and `guess` map states to text, as in `{"f": "f''"}`.
    """

    _solver: BoundarySolver

    def __init__(self, compiled: Compiled) -> None:
        super().__init__(compiled)
        self._solver = BoundarySolver(compiled.signature, compiled)

    def solve(
        self,
        t: ArrayLike | None = None,
        params: Params | None = None,
        *,
        guess: Guesses | None = None,
        **options: Any,
    ) -> Solution:
        """Solves the problem, like `Model.solve`. `guess` chooses among several solutions.

        >>> fin.solve([0, 0.5], guess={"theta": "cosh(x)/cosh(1)"})["theta"]
        array([0.71605, 0.78599])
        """
        return Model.solve(self.with_guess(guess) if guess else self, t, params, **options)

    def with_guess(self, guess: Guesses) -> BoundaryModel:
        """Returns the same model with these guesses, for example to sweep along another branch.

        >>> guessed = fin.with_guess({"theta": "cosh(x)/cosh(1)"})
        """
        return BoundaryModel(self._with_freedoms(0, "ham", None, None, guess, False)[1])

    def series(
        self,
        order: int,
        method: str = "ham",
        *,
        operator: Any = None,
        auxiliary: Any = None,
        guess: Guesses | None = None,
        pade: bool = False,
    ) -> BoundarySeries:
        choice, compiled = self._with_freedoms(order, method, operator, auxiliary, guess, pade)
        return BoundarySeries(
            self._signature, compiled, BoundarySolver(self._signature, compiled), choice
        )

    def convergence(
        self,
        orders: Sequence[int],
        show: str | Sequence[str] | None = None,
        hbar: ByEquation | str = -1.0,
        params: Params | None = None,
        **freedoms: Any,
    ) -> Convergence:
        """Tabulates the values in `show`, and the squared residuals, for each of the `orders`.

        By default, the values are the unknowns and those values at the start that no condition
        gives. `hbar` may be "auto". The other keywords are those of `series`.

        >>> fin.convergence([10, 20], hbar=-0.7).rows[-1]["theta(0)"]
        0.71605
        """
        if not (orders := list(orders)):
            raise InputError("give at least one order.")
        names = {text: text for text in listed_names(show or ())} or self._free_values()
        model, params = showing(self, show), self._signature.numbers(params)
        assert isinstance(model, BoundaryModel)
        if show:
            times_for(self, show)  # it refuses what is not a single value
        series, rows = model.series(max(orders), **freedoms), list[dict[str, Cell]]()
        start = series.extent(params).start
        headings = [_SQUARED + s for s in self.states]
        hbar = (
            series.optimal_hbar(None, params).joint
            if isinstance(hbar, str) and hbar == "auto"
            else hbar
        )
        for one in map(series.with_order, orders):
            with collected_warnings() as doubts:
                solution = one(start, hbar, params)
                values = {heading: float(solution[name][0]) for heading, name in names.items()}
                squares = one.squared_residual(None, hbar, params)
            rows.append(
                {"order": one.order, **values, **dict(zip(headings, squares.tolist(), strict=True))}
            )
        warn_again(list(dict.fromkeys(doubts)))  # those of the last order
        if not any(kind is ReachWarning and "not checked" in text for text, kind in doubts):
            true = series.solver.solve(start, params)
            values = {heading: float(true[name][0]) for heading, name in names.items()}
            rows.append({"order": "solve", **values, **dict.fromkeys(headings)})
        return Convergence(rows)

    def choices(
        self, params: Params | None = None, *, operator: Any = None, guess: Guesses | None = None
    ) -> dict[str, bool]:
        """Maps the line of each operator, guess and function H to whether hamc chose it.

        >>> fin.choices()
        {"operator theta = theta''": False, 'guess theta = 1': False}
        """
        from .._ir.choices import choices_as_text

        program = self._with_freedoms(0, "ham", operator, None, guess, False)[1].program
        return choices_as_text(
            program.system, self.params | self._signature.numbers(params), program.freedoms
        )

    def _free_values(self) -> dict[str, str]:
        """By heading, the row that has each."""
        signature = self._signature
        pairs = zip(self.states, signature.initial_counts, strict=True)
        values = {initial_name(s, k, self.start): s + "'" * k for s, n in pairs for k in range(n)}
        free = {
            heading: name for heading, name in values.items() if heading not in signature.params
        }
        return free | {name: name for name in signature.unknowns}

    def _with_freedoms(
        self,
        order: int,
        method: str,
        operator: Any,
        auxiliary: Any,
        guess: Guesses | None,
        pade: bool,
    ) -> tuple[SeriesForm, Compiled]:
        if METHODS.get(str(method).lower(), "HAM") != "HAM":
            raise InputError(f"{method} needs initial values. For boundary values, use ham.")
        choice = choose(self._signature, order, method, None, pade)
        if isinstance(operator, str) and len(self.states) == 1:
            operator = {self.states[0]: operator}
        if operator is not None and not isinstance(operator, Mapping):
            raise InputError(
                "for boundary values, an operator is a formula for a state, as in "
                "--operator \"f=f''' - f'\", or {\"f\": \"f''' - f'\"} in Python."
            )
        own = auxiliary if isinstance(auxiliary, Mapping) else {}
        more = {f"operator {state}": text for state, text in (operator or {}).items()}
        more |= {f"auxiliary {state}": text for state, text in own.items()}
        texts = {**(guess or {}), **more} if isinstance(guess or {}, Mapping) else guess
        plain = choice._replace(method="ham")  # the other methods have an operator and a guess too
        return choice, self._compiled.with_freedoms(plain, None if own else auxiliary, texts)

    def terms(
        self,
        order: int,
        method: str = "ham",
        *,
        operator: Any = None,
        auxiliary: Any = None,
        guess: Guesses | None = None,
        **options: Any,
    ) -> Terms:
        compiled = self._with_freedoms(0, method, operator, auxiliary, guess, False)[1]
        return Model.terms(BoundaryModel(compiled), order, method, **options)

    def export(
        self,
        out: StrPath,
        order: int = 10,
        method: str = "ham",
        *,
        operator: Any = None,
        auxiliary: Any = None,
        guess: Guesses | None = None,
        **options: Any,
    ) -> str:
        as_count(order, "the order of this series", 0, limits.BOUNDARY_ORDER)
        compiled = self._with_freedoms(order, method, operator, auxiliary, guess, False)[1]
        return Model.export(BoundaryModel(compiled), out, order, method, **options)

    def diagram(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("a boundary-value problem has no compartments and flows to draw.")

    def analyse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "equilibria and R0 belong to a model that evolves from initial values, and this is a "
            "boundary-value problem. To follow its solution along a parameter, use `sweep`."
        )

    def adomian(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("a boundary-value problem has no right-hand sides to expand. Use `terms`.")

    tikz, analyze = diagram, analyse
