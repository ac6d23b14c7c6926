"""`Model`, the object that users hold."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ._base.errors import printable
from ._base.limits import IN_FLIGHT
from ._base.names import listed_names
from ._compiled import Compiled
from ._files.reading import StrPath
from ._output.latex import as_latex, displayed
from ._quantities.showing import refuse_quantities, solver_showing, start_alone
from ._runtime.arguments import as_times
from ._runtime.library import Array
from ._runtime.parameters import Params
from ._runtime.series_form import ByEquation, choose
from ._runtime.solution import Solution
from ._runtime.solver import ATOL, RTOL, Solver
from ._series.convergence import Series

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from datetime import date

    from distributed import Client
    from matplotlib.figure import Figure

    from ._analyse.result import Analysis
    from ._control.result import OptimalControl
    from ._fit.result import Fit
    from ._fit.space import Bounds
    from ._sensitivity.result import Sensitivity
    from ._terms.terms import Terms

Guesses = Mapping[str, str | float]


class Model:
    """A system of equations with its initial values and parameters. It never changes."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._signature = compiled.signature
        self._solver = Solver(compiled.signature, compiled)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._compiled,)

    def __repr__(self) -> str:
        return f"<Model {printable(self._compiled.label)} of {', '.join(self.states)}>"

    def _repr_latex_(self) -> str:
        return displayed(self.latex())

    @property
    def text(self) -> str:
        """The model as a `.ham` file."""
        return self._compiled.text

    @property
    def states(self) -> tuple[str, ...]:
        return self._signature.states

    @property
    def params(self) -> dict[str, float]:
        """The defaults of all that can be set. An initial value typed as a number is `S(0)`."""
        return dict(self._signature.params)

    @property
    def scenarios(self) -> dict[str, dict[str, float]]:
        """The values that each scenario sets, for use as `params`. The first is `baseline`."""
        named = self._compiled.description["scenarios"]
        return {"baseline": {}} | {name: dict(values) for name, values in named.items()}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The named expressions."""
        return self._signature.outputs

    @property
    def components(self) -> tuple[str, ...]:
        """The states, then those of their derivatives that the equations carry, such as x'."""
        return self._signature.components

    @property
    def start(self) -> float:
        """The time of the initial values."""
        return self._signature.start

    def latex(self) -> str:
        from ._language.typesetting import blocks_of

        return as_latex(blocks_of(self._compiled.program.system))

    def with_params(self, params: Params) -> Model:
        """The same model with other defaults, written into its text."""
        text = self._compiled.program.system.text_with(self._signature.numbers(params))
        return type(self)(Compiled(text, self._compiled.label, inputs=self._compiled.inputs))

    def check(self, params: Params | None = None) -> str:
        """A summary, with a warning for each invariant that the equations do not keep."""
        from ._check.summary import summarise

        numbers = self._signature.numbers(params)
        return summarise(self._compiled.program, numbers) + self._solver.describe_leap(numbers)

    def diagram(self, path: StrPath | None = None, params: Params | None = None) -> Figure:
        """The compartments, with an arrow for each flow."""
        from ._analyse.diagram import diagram_figure

        return diagram_figure(self._compiled.program, self._signature.numbers(params), path)

    def tikz(self, params: Params | None = None) -> str:
        """The same diagram for LaTeX."""
        from ._analyse.diagram import diagram_tikz

        return diagram_tikz(self._compiled.program, self._signature.numbers(params))

    def solve(
        self,
        t: ArrayLike | None = None,
        params: Params | None = None,
        *,
        show: str | Sequence[str] | None = None,
        rtol: float = RTOL,
        atol: float = ATOL,
        max_step: float | None = None,
        check: bool | None = None,
        error: bool = False,
        threads: int | None = None,
    ) -> Solution:
        """The solution at the times t, which may come in any order.

        Each value is within 100 (atol + rtol * its state's largest size), or a warning names the
        time from which it is not. To know that, a second solve is made where there is a doubt;
        always if `check` is true, and never if it is false. `max_step` bounds the steps' length.

        Arrays in `params` make a batch. A single solve that fails raises; in a batch the set gets
        NaN from that time on, with a warning. With `error`, the true error is estimated too.
        `show` adds expressions and quantities, such as "R0, peak(I)", to the solution's names.
        """
        return (self._solver if show is None else solver_of(self, show)).solve(
            times_for(self, show) if t is None else t,
            params,
            rtol=rtol,
            atol=atol,
            max_step=max_step,
            check=check,
            error=error,
            threads=threads,
        )

    def rates(self, t: ArrayLike, u: ArrayLike, params: Params | None = None) -> Array:
        """f in D^a u = f(t, u), by component. u is (components,), or (components, times)."""
        return self._solver.rates(t, u, params)

    def jacobian(self, t: float, u: ArrayLike, params: Params | None = None) -> Array:
        """The derivative of each rate (rows) by each component (columns), at one time."""
        return self._solver.jacobian(t, u, params)

    def series(
        self,
        order: int,
        method: str = "ham",
        *,
        operator: ByEquation | None = None,
        auxiliary: str | float | None = None,
        guess: Guesses | None = None,
        pade: bool = False,
    ) -> Series:
        """The sum of terms 0 to `order`, compiled on first use.

        The methods are ham, adm, hpm, ladm, dtm and vim. HAM may also be given the order v of its
        operator D^v, its function H(t), and guesses by state; the last two as text in the model's
        language, such as "1 + k*t". `pade` resums the series, which then reaches further.
        """
        choice = choose(self._signature, order, method, operator, pade)
        compiled = self._compiled.with_freedoms(choice, auxiliary, guess)
        return Series(self._signature, compiled, self._solver, choice)

    def terms(
        self,
        order: int,
        method: str = "ham",
        *,
        hbar: ByEquation | str | None = None,
        params: Params | None = None,
        numbers: bool = False,
        keep: Collection[str] = (),
        operator: ByEquation | None = None,
        auxiliary: str | float | None = None,
        guess: Guesses | None = None,
        transform: bool = False,
        degree: float | None = None,
        named: bool | None = False,
        digits: int | None = None,
        pade: bool = False,
    ) -> Terms:
        """Terms 0 to `order` of each state, as sympy expressions in plain symbols.

        `hbar` is the symbol hbar, unless it is numbers or "each" (hbar1, hbar2, ...). Parameters
        are symbols unless they are in `params`, or `numbers` is set and they are not in `keep`.
        `transform` gives ladm's terms in s. `degree` is the highest power of t kept.

        With `named`, each coefficient is a symbol, defined from the earlier ones; if it is None,
        only where the expanded terms would pass a page. `digits` evaluates and rounds the numbers.
        With `pade`, each state's one term is the rational function that resums its series.
        """
        from ._series.symbolic import chosen_numbers, symbolic_order, terms_request
        from ._terms.terms import derive_terms

        choice = choose(self._signature, symbolic_order(order), method, operator, pade)
        program = self._compiled.with_freedoms(choice, auxiliary, guess).program
        request = terms_request(self._signature, choice, hbar, degree, transform, named)
        values = chosen_numbers(self._signature, params, numbers, keep, digits)
        return derive_terms(program, values, request)

    def adomian(
        self,
        order: int,
        *,
        params: Params | None = None,
        numbers: bool = False,
        keep: Collection[str] = (),
        digits: int | None = None,
    ) -> Terms:
        """The Adomian polynomials 0 to `order` of each right-hand side, in symbols S_0, S_1, ..."""
        from ._series.symbolic import chosen_numbers, symbolic_order
        from ._terms.terms import derive_adomian

        values = chosen_numbers(self._signature, params, numbers, keep, digits)
        return derive_adomian(self._compiled.program, values, symbolic_order(order))

    def sweep(
        self,
        t: ArrayLike | None = None,
        grid: Params | None = None,
        sets: Params | None = None,
        params: Params | None = None,
        *,
        show: str | Sequence[str] | None = None,
        order: int | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_step: float | None = None,
        threads: int | None = None,
        executor: Executor | Client | None = None,
        in_flight: int = IN_FLIGHT,
    ) -> Iterator[Solution]:
        """Solves for each row of `sets` with every combination of `grid`, in bounded memory.

        Yields batches in order; `solution.params` says which. With `order`, the series is used,
        and warns past `rtol`. An `executor` or Dask client gets `in_flight` batches at a time.
        """
        from ._sweep.sweep import Workers, accuracy_of, sweep

        times = times_for(self, show) if t is None else as_times(t)
        accuracy = accuracy_of(order, rtol, atol, max_step)
        method = (
            solver_of(self, show).for_sweep().solve
            if order is None
            else showing(self, show).series(order)
        )
        workers = Workers(threads, executor, in_flight)
        return sweep(self._signature, method, times, grid, sets, params, accuracy, workers)

    def analyse(
        self,
        params: Params | None = None,
        *,
        infected: str | Sequence[str] | None = None,
        new_infections: Mapping[str, str] | None = None,
        along: Mapping[str, tuple[float, float]] | None = None,
        full: bool = False,
    ) -> Analysis:
        """R0 with its indices, and the equilibria with their stability.

        The `infected` states and the `new_infections`, such as {"E": "beta*S*I"}, are inferred
        unless given. `along`, such as {"beta": (0.1, 2)}, adds the branches and bifurcations.
        `full` adds the Jacobian, and the sensitivity indices of each equilibrium.
        """
        from ._analyse.analyse import analyse
        from ._analyse.request import AnalysisRequest

        names = None if infected is None else listed_names(infected)
        request = AnalysisRequest.checked(self._signature, params, names, new_infections, along)
        return analyse(self._compiled.program, request._replace(full=full))

    analyze = analyse

    def sensitivity(
        self,
        t: ArrayLike | None = None,
        by: str | Sequence[str] | None = None,
        params: Params | None = None,
        *,
        show: str | Sequence[str] | None = None,
        method: str | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        samples: int | None = None,
        seed: int = 0,
        rtol: float | None = None,
        atol: float | None = None,
        max_step: float | None = None,
        threads: int | None = None,
        executor: Executor | Client | None = None,
        in_flight: int = IN_FLIGHT,
        progress: bool = True,
    ) -> Sensitivity:
        """How the states, or the expressions in `show`, depend on parameters.

        With `by`, the derivatives by those parameters, good to 1e-8 or with a warning. With the
        `method` "prcc" or "sobol", the indices over `ranges`, such as {"beta": (0.1, 0.5)}. Their
        `samples` run as a sweep does, and its options apply.
        """
        from ._sensitivity.choice import find_sensitivity
        from ._sensitivity.study import Experiment
        from ._sweep.sweep import Workers

        shown = self.states if show is None else listed_names(show)
        solver = solver_of(self, shown)
        if t is None:
            times_for(self, shown)
        study = Experiment.checked(solver, t, shown, params, rtol, atol, max_step, by is not None)
        workers = Workers(threads, executor, in_flight)
        return find_sensitivity(study, by, method, ranges, samples, seed, workers, progress)

    def fit(
        self,
        data: Any,
        fit: str | Sequence[str],
        observe: str | Sequence[str] | Mapping[str, str | None],
        *,
        show: str | Sequence[str] = (),
        params: Params | None = None,
        bounds: Bounds | None = None,
        loss: str | Mapping[Any, str] = "squares",
        weights: str | float | Mapping[Any, str | float] | None = None,
        variance: str | float | Mapping[Any, str | float] | None = None,
        starts: int | None = None,
        seed: int = 0,
        samples: int | None = None,
        progress: bool = True,
        rtol: float | None = None,
        atol: float = 0.0,
        max_step: float | None = None,
        where: Mapping[str, Any] | None = None,
        since: str | float | date | None = None,
        until: str | float | date | None = None,
        time: str | None = None,
        origin: str | float | date | None = None,
        time_unit: str | None = None,
        period: str | float | None = None,
        repeats: str | None = None,
        negative: str | None = None,
        missing: str | None = None,
        sheet: str | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Fit[Model]:
        """Estimates the parameters named in `fit`, and the derived values in `show`.

        `data` is a file's path, a DataFrame, {column: array} or (times, values, ...). `observe`
        maps an expression or "increase(EXPRESSION)" to its column, or to "increase(COLUMN)".
        `params` has fixed values and starting values. `loss` is squares, lognormal, poisson or
        negbin. `weights` and a known `variance` are numbers or columns. Each of these three may
        be given by column. A variance may also be "shared" or "separate". `rtol` (1e-11), `atol`
        and `max_step` are the solver's. `seed` chooses the `starts`, and a bootstrap's `samples`.

        The other keywords say how to read the data, as the command's options do: `where`
        ({column: value or values}), `since` (for --from), `until`, `time`, `origin` (or "fit"),
        `time_unit`, `period`, `repeats`, `negative`, `missing`, `sheet`, `date_order`, `decimal`
        and `encoding`.
        """
        keywords = dict(locals())
        del keywords["self"], keywords["data"]
        from ._fit.fit import run_fit

        return run_fit(self._compiled, Model, data, keywords)

    def control(
        self, t: ArrayLike | None = None, params: Params | None = None, *, starts: int | None = None
    ) -> OptimalControl[Model]:
        """The best controls for the model's cost, from so many `starts`, tabulated at the times t.

        >>> text = "x' = u - x; x(0) = 1; control u; minimise integral(x^2 + u^2, 0, 1)"
        >>> round(hamc.parse(text).control().cost, 7)
        0.3858186
        """
        from ._control.result import optimise

        return optimise(self._compiled, Model, t, params, starts)

    def export(
        self,
        out: StrPath,
        order: int = 10,
        method: str = "ham",
        *,
        only: str | None = None,
        python: bool = False,
        web: bool = False,
        matlab: bool = False,
        name: str | None = None,
        operator: ByEquation | None = None,
        auxiliary: str | float | None = None,
        guess: Guesses | None = None,
        pade: bool = False,
    ) -> str:
        """Writes the model's C to the folder `out`, and returns the name that prefixes it.

        That is `name` or the model file's stem, made an identifier. With `python`, the folder is
        also a pip-installable package. `order`, `method`, `operator` and `pade` are its defaults.
        `only` is "series" or "solve", and leaves out the other half. `web` adds index.html, a page
        with sliders, and `matlab` adds functions for MATLAB and Octave.
        """
        from ._export.export import write_export

        choice = choose(self._signature, order, method, operator, pade)
        parts = {"python": python, "web": web, "matlab": matlab}
        return write_export(self._compiled, out, name, choice, auxiliary, guess, only=only, **parts)


def compiled_of(model: Model) -> Compiled:
    return model._compiled


def solver_of(model: Model, show: str | Iterable[str] | None = None) -> Solver:
    return solver_showing(model._compiled, tuple(listed_names(show))) if show else model._solver


def times_for(model: Model, show: str | Iterable[str] | None) -> Array:
    return start_alone(model._compiled, listed_names(show or model.states))


def showing(model: Model, show: str | Iterable[str] | None) -> Model:
    """For a series: the model, with any expression among these as one of its outputs."""
    refuse_quantities(model._compiled, expressions := listed_names(show or ()))
    compiled = model._compiled.showing(expressions)
    return model if compiled is model._compiled else type(model)(compiled)
