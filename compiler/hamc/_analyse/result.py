"""What `Model.analyse` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._base.errors import warn_unused
from .._base.names import split_names
from .._files.reading import StrPath
from .._output.latex import as_latex, displayed
from .._output.records import plain
from .._output.text import as_text
from . import plots
from .findings import Equilibrium, Findings
from .report import record_of, sections_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


__all__ = ["Analysis", "Equilibrium"]  # released pickles look for both here


class Analysis(Findings):
    """R0, the equilibria and their stability.

    A field that does not apply to the model is None or empty, and `notes` says why.
    """

    def __repr__(self) -> str:
        return as_text(*sections_of(self))

    def _repr_latex_(self) -> str:
        return displayed(self.latex())

    def latex(self) -> str:
        """Returns the whole analysis as LaTeX.

        >>> source = analysis.latex()
        """
        return as_latex(*sections_of(self))

    def to_dict(self) -> dict[str, Any]:
        """Returns the plain data that `--json` prints. Formulas are text in the model's language.

        >>> analysis.to_dict()["R0_formula"]
        'beta/gamma'
        """
        return dict(plain(record_of(self)))

    def plot(
        self, path: StrPath | None = None, show: str | None = None, axis: str | None = None
    ) -> Figure:
        """Draws the indices and the eigenvalues, or with `along` the bifurcation diagram.

        `show` names the states of the diagram, which are by default the infected states. With
        `axis="R0"`, they are drawn against R0 in place of the parameter.

        >>> figure = analysis.plot("analysis.png")
        """
        if self.along is None:
            if show is not None:
                warn_unused("show", "without `along`, since it picks the states of the diagram")
            if axis is not None:
                warn_unused("axis", "without `along`, since it is that of the diagram")
            return plots.overview(self, path)
        return plots.diagram([self], path, None if show is None else split_names(show), axis)
