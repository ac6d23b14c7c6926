"""`compare`, and the table and the figure that it gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._base.aliases import with_alias
from .._base.errors import InputError, warn, warn_unused
from .._base.names import listed_names
from .._files.reading import StrPath
from .._fit.scores import HEADINGS
from .._model import Model, solver_of
from .._output.latex import as_latex, displayed
from .._output.report import ResultTable
from .._output.text import as_text
from .._runtime.solution import Solution
from .._solve.plots import solutions
from .entries import Contender, Models, by_name, entries_of, for_each, heading, share_out

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._fit.result import Fit

_FOR_SOLVES = "rtol", "atol", "max_step"
_FOR_FITS = "bounds", "loss", "weights", "variance", "starts", "seed"


@dataclass(frozen=True)
class ModelComparison:
    """A table that puts several models, scenarios or values side by side."""

    #: The table's rows, by heading. A value that a model does not have is None.
    rows: list[dict[str, Any]] = field(repr=False)
    #: The fit of each model and case, if any was asked for.
    fits: dict[str, Fit[Model]]
    _draw: Callable[[StrPath | None], Figure] = field(repr=False)

    def plot(self, path: StrPath | None = None) -> Figure:
        """Draws the curves of all runs in one figure, with the data if there are any.

        >>> figure = comparison.plot("comparison.png")
        """
        return self._draw(path)

    def latex(self) -> str:
        """Returns the table as LaTeX.

        >>> source = comparison.latex()
        """
        return as_latex([table_of(self)])

    def __str__(self) -> str:
        return as_text([table_of(self)])

    def _repr_latex_(self) -> str:
        return displayed(self.latex())


def table_of(comparison: ModelComparison) -> ResultTable:
    rows = comparison.rows
    names = list(rows[0]) if rows else []
    left = [k for k, name in enumerate(names) if isinstance(rows[0][name], str)]
    header = [HEADINGS.get(name, name) if "output" in names else name for name in names]
    return ResultTable(header, [list(row.values()) for row in rows], 7, left)


@with_alias("scenario")
def compare(
    models: Models,
    t: ArrayLike | None = None,
    *,
    data: Any = None,
    observe: str | Sequence[str] | Mapping[str, str | None] = (),
    fit: str | Sequence[str] = (),
    show: str | Sequence[str] = (),
    scenario: str | Sequence[str] = (),
    vary: Mapping[str, ArrayLike] | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    progress: bool = True,
    **options: Any,
) -> ModelComparison:
    """Runs each model, or model file, in each `scenario` and with each value in `vary`.

    Without `data`, the result has the values at the times `t`. With `data`, each run is scored
    against the columns in `observe`, after fitting those parameters in `fit` that its model has.
    The rows from the time `test_from` on are kept out of the fit, and scored separately. The other
    options are those of `Model.fit`.

    >>> hamc.compare(model, 6, show="I", vary={"alpha": [0.9, 1]}).rows[0]
    {'model': 'school', 'alpha': 0.9, 't': 6.0, 'I': 171.21}
    """
    named = by_name(models)
    entries = list(entries_of(named, listed_names(scenario), params or {}, vary or {}))
    if data is None:
        if observe or fit:
            raise InputError("--observe and --fit need data. Give --data FILE.")
        for name in [name for name in options if name not in _FOR_SOLVES]:
            warn_unused(name, "without data")
            del options[name]
        return _solved(entries, t, listed_names(show), bool(scenario), options)
    if not observe:
        raise InputError(
            "to compare with data, match a state with a column: --observe NAME=COLUMN."
        )
    if t is not None:
        warn_unused("t", "with data, whose rows give the times")
    for name in _FOR_FITS if not fit and options.get("origin") != "fit" else ():
        if options.pop(name, None):
            warn_unused(name, "where nothing is fitted")
    options |= {"observe": observe, "show": show, "progress": False}
    return _scored(named, entries, data, listed_names(fit), options, progress)


def _solved(
    entries: list[Contender], t: Any, show: list[str], has_scenarios: bool, options: dict[str, Any]
) -> ModelComparison:
    models = [entry.model for entry in entries]
    show = show or [name for name in models[0].states if all(name in m.states for m in models)]
    if not show:
        raise InputError("the models have no state in common. Say what to compare, with --show.")

    def solve(entry: Contender) -> tuple[Solution, list[dict[str, Any]]]:
        solution = entry.model.solve(t, entry.params, show=show, check=True, **options)
        if solution.y.ndim != 2:
            raise InputError("params takes one value for each parameter. For several, use vary.")
        keys = {key: x for key, x in entry.keys.items() if has_scenarios or key != "scenario"}
        columns = {} if t is None else {solver_of(models[0]).signature.variable: solution.t}
        columns |= {heading(name, keys): solution[name] for name in names}
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        return solution, [keys | dict(zip(columns, row, strict=True)) for row in values]

    names = solver_of(models[0]).signature.elements(show)
    found = for_each(entries, solve, False)
    drawn = {entry.legend: solution for entry, (solution, _) in zip(entries, found, strict=True)}
    rows = _aligned(entries, [row for _, rows in found for row in rows])
    return ModelComparison(rows, {}, partial(solutions, drawn, show=names))


def _scored(
    models: dict[str, Model],
    entries: list[Contender],
    data: Any,
    names: list[str],
    options: dict[str, Any],
    progress: bool,
) -> ModelComparison:
    from .scoring import Scored, draw, score

    fitted, bounds = share_out(models, names, "fitting"), options.pop("bounds", None) or {}
    for name in (name for name in names if any(name in entry.keys for entry in entries)):
        warn(f"{name} is fitted, so its values in --vary are only starting values.")

    def work(entry: Contender) -> tuple[Scored, list[dict[str, Any]]]:
        own = fitted[str(entry.keys["model"])]
        limits = {name: ends for name, ends in bounds.items() if name in own or name not in names}
        scored = score(entry, data, own, options | {"bounds": limits})
        return scored, [entry.keys | row for row in scored.rows()]

    found = for_each(entries, work, progress and bool(names))
    pairs = [(entry, scored) for entry, (scored, _) in zip(entries, found, strict=True)]
    fits = {entry.title or next(iter(models)): one.fit for entry, one in pairs if one.fit}
    rows = _aligned(entries, [row for _, rows in found for row in rows])
    return ModelComparison(rows, fits, partial(draw, {entry.legend: one for entry, one in pairs}))


def _aligned(entries: list[Contender], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Every row has every heading, and None where its model has no such name."""
    names = dict.fromkeys(name for row in rows for name in row)
    keys = dict.fromkeys(key for entry in entries for key in entry.keys if key in names)
    return [keys | names | row for row in rows]
