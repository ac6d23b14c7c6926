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
    """A system of equations, with its initial values and parameters. A model never changes."""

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
        """The text of the model, as in a `.ham` file."""
        return self._compiled.text

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of the equations."""
        return self._signature.states

    @property
    def params(self) -> dict[str, float]:
        """The default of each value that can be set, including initial values such as `S(0)`."""
        return dict(self._signature.params)

    @property
    def scenarios(self) -> dict[str, dict[str, float]]:
        """The values that each scenario sets, for use as `params`. The first is `baseline`."""
        named = self._compiled.description["scenarios"]
        return {"baseline": {}} | {name: dict(values) for name, values in named.items()}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the model's named expressions."""
        return self._signature.outputs

    @property
    def components(self) -> tuple[str, ...]:
        """The states, followed by any lower derivatives of a higher-order equation, such as x'."""
        return self._signature.components

    @property
    def start(self) -> float:
        """The time of the initial values."""
        return self._signature.start

    def latex(self) -> str:
        r"""Returns the equations, initial values and parameters as LaTeX.

        >>> print(model.latex())
        \begin{aligned} ...
        """
        from ._language.typesetting import blocks_of

        return as_latex(blocks_of(self._compiled.program.system))

    def with_params(self, params: Params) -> Model:
        """Returns a copy of the model, with the values in `params` written into its text.

        >>> model.with_params({"beta": 2}).params["beta"]
        2.0
        """
        text = self._compiled.program.system.text_with(self._signature.numbers(params))
        return type(self)(self._compiled.with_text(text))

    def check(self, params: Params | None = None) -> str:
        """Returns a summary of the model, and warns of each invariant that the equations break.

        >>> print(model.check())
        States (S, I, R): ...
        """
        from ._check.summary import summarise

        numbers = self._signature.numbers(params)
        return summarise(self._compiled.program, numbers) + self._solver.describe_leap(numbers)

    def diagram(self, path: StrPath | None = None, params: Params | None = None) -> Figure:
        """Draws the compartments, with an arrow for each flow between them.

        >>> figure = model.diagram("flows.png")
        """
        from ._analyse.diagram import diagram_figure

        return diagram_figure(self._compiled.program, self._signature.numbers(params), path)

    def tikz(self, params: Params | None = None) -> str:
        """Returns the same diagram as a TikZ picture, for LaTeX.

        >>> picture = model.tikz()
        """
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
        """Solves the model, and returns a `Solution` with the values at the times `t`.

        `show` adds expressions and quantities, such as "R0, peak(I)", to the names that the
        solution knows. With `error`, the solution also has an estimate of its true error.

        Each value is within 100 (atol + rtol * the largest size of its state) of the truth, or a
        warning says from which time it is not. To find this out, hamc solves a second time when it
        has a doubt. It always does so if `check` is true, and never if `check` is false.

        A single solve that fails raises an error. In a batch, the set that fails has NaN from that
        time on, and there is a warning.

        >>> model.solve([2, 4], {"alpha": 0.9})["I"]
        array([ 8.0053, 50.554])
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
        """Returns the right-hand side f of D^a u = f(t, u), with a row for each component.

        `u` has the shape (components,), or (components, times) for several times `t`.

        >>> model.rates(0, [762, 1, 0])
        array([-1.498,  0.99803,  0.5       ])
        """
        return self._solver.rates(t, u, params)

    def jacobian(self, t: float, u: ArrayLike, params: Params | None = None) -> Array:
        """Returns the derivative of each rate (rows) by each component of `u` (columns).

        >>> model.jacobian(0, [763, 0, 0])[1]
        array([0., 1., 0.])
        """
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
        """Returns the sum of the terms 0 to `order` as a `Series`, which is compiled on first use.

        `method` is "ham", "adm", "hpm", "ladm", "dtm" or "vim". For HAM, `operator` is the order v
        of the auxiliary operator D^v, `auxiliary` is the function H(t), and `guess` maps states to
        initial guesses. H and the guesses are text in the model's language, such as "1 + k*t". With
        `pade`, the series is resummed as a Padé approximant, which usually holds for longer.

        >>> model.series(10, "adm")(1)["I"]
        array([2.7072])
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
        """Returns the terms 0 to `order` of each state as sympy expressions.

        `method`, `operator`, `auxiliary` and `guess` are as in `series`. ħ stays the symbol hbar,
        unless `hbar` gives numbers, or is "each" for the symbols hbar1, hbar2 and so on. A
        parameter stays a symbol unless it is in `params`. With `numbers`, every parameter that is
        not in `keep` is replaced by its value. `digits` evaluates and rounds the numbers.

        `degree` is the highest power of t that is kept. `transform` gives the Laplace transforms of
        the terms of "ladm". With `named`, each coefficient is a symbol that is defined from earlier
        ones; `named=None` does this only if the terms would fill more than a page. With `pade`,
        each state has one term, which is the Padé approximant of its series.

        >>> model.terms(1)["R"]
        [0, -I0*gamma*hbar*t**alpha/gamma(alpha + 1)]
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
        """Returns the Adomian polynomials 0 to `order` of each right-hand side.

        The terms of a state S are the symbols S_0, S_1 and so on. The keywords are as in `terms`.

        >>> model.adomian(1)["S"][1]
        -I_0*S_1*beta/N - I_1*S_0*beta/N
        """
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
        """Solves the model for many sets of parameters, and yields the solutions in batches.

        `grid` and `sets` map names to arrays. Each row of `sets` is run with every combination of
        the values in `grid`. The batches come in order, and their `params` say which sets they
        hold. With `order`, the series of that order is used, and it warns if its error passes
        `rtol`. An `executor` or a Dask client runs the batches, `in_flight` of them at a time.

        >>> next(model.sweep(4, grid={"beta": [1, 2]}))["I"].ravel()
        array([  7.1854, 203.53])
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
        """Finds R0 with its sensitivity indices, and the equilibria with their stability.

        hamc infers the `infected` states and the `new_infections`, such as `{"E": "beta*S*I"}`,
        unless you give them. `along`, such as `{"beta": (0.1, 2)}`, follows the equilibria over
        that range and finds the bifurcations. `full` adds the Jacobians, and the sensitivity
        indices of each equilibrium. `analyze` is another spelling of this method.

        >>> model.analyse().R0_formula
        beta/gamma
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
        """Finds how the states, or the expressions in `show`, depend on the parameters.

        With `by`, the result has the derivatives by those parameters. They are accurate to 1e-8, or
        there is a warning. With the `method` "prcc" or "sobol", the result has those indices over
        `ranges`, such as `{"beta": (1, 2)}`. `samples` sets the size of the random sample, and
        `seed` chooses it. `executor` and `in_flight` are as in `sweep`.

        >>> model.sensitivity(4, by="beta")["I", "beta"]
        array([166.36])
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
        """Estimates the parameters that are named in `fit` from data, and returns a `Fit`.

        `data` is the path of a file, a DataFrame, {column: array} or (times, values, ...).
        `observe` maps an expression, or "increase(EXPRESSION)", to its column, or to
        "increase(COLUMN)". `show` names derived values, such as "R0", that also get intervals.
        `params` gives fixed values and starting values, and `bounds` maps names to (low, high).

        `loss` is "squares", "lognormal", "poisson" or "negbin". `weights` and a known `variance`
        are numbers or names of columns; `variance` may also be "shared" or "separate". Each of
        these three may be a dict by column. `starts` is the number of starting points, `samples` is
        the size of a bootstrap, and `seed` chooses both. By default, `rtol` is 1e-11.

        The keywords from `where` on say how to read the data, like the options of `hamc fit`.
        `where` is {column: value or values}, `since` is `--from`, and `origin` may be "fit".

        >>> model.fit("examples/school.csv", fit="beta,gamma", observe={"I": "in_bed"}).params
        {'beta': 1.6692, 'gamma': 0.44345}
        """
        keywords = dict(locals())
        del keywords["self"], keywords["data"]
        from ._fit.fit import run_fit

        return run_fit(self._compiled, Model, data, keywords)

    def control(
        self, t: ArrayLike | None = None, params: Params | None = None, *, starts: int | None = None
    ) -> OptimalControl[Model]:
        """Finds the controls that give the best cost, and tabulates them at the times `t`.

        `starts` is the number of first guesses that the search tries.

        >>> hamc.load("examples/control/vaccination.ham").control().cost
        24.186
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
        """Writes the model as C to the folder `out`, and returns the prefix of its C names.

        The prefix is made from `name`, or else from the name of the model's file. The settings of
        the series are as in `series`. `only` is "series" or "solve", and leaves out the other part.
        `python` makes the folder a package that pip can install, `web` adds a page with sliders,
        and `matlab` adds functions for MATLAB and Octave.

        >>> model.export("school_c", only="solve")
        'school'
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
