"""hamc: series solutions of fractional and ordinary differential equations, compiled to C.

The names here, and those in `hamc.plot`, are the whole public interface. They load on first use,
so that a start costs no more than it needs.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._base.errors import ComputationError, HamcError, HamcWarning, InputError, ReachWarning
from ._moved import MovedModules
from ._version import __version__

if TYPE_CHECKING:
    from ._analyse.result import Analysis
    from ._cli import report
    from ._compare.comparison import ModelComparison, compare
    from ._control.result import OptimalControl
    from ._fit.result import Fit
    from ._loading import from_sympy, load, parse
    from ._model import Model
    from ._runtime.solution import Solution
    from ._sensitivity.result import Sensitivity
    from ._series.convergence import OptimalHbar, Series
    from ._terms.terms import Terms

__all__ = [
    "Analysis",
    "ComputationError",
    "Fit",
    "HamcError",
    "HamcWarning",
    "InputError",
    "Model",
    "ModelComparison",
    "OptimalControl",
    "OptimalHbar",
    "ReachWarning",
    "Sensitivity",
    "Series",
    "Solution",
    "Terms",
    "__version__",
    "compare",
    "from_sympy",
    "load",
    "parse",
    "report",
]

_HOMES = {
    "Analysis": "_analyse.result",
    "Fit": "_fit.result",
    "Model": "_model",
    "ModelComparison": "_compare.comparison",
    "OptimalControl": "_control.result",
    "OptimalHbar": "_series.convergence",
    "Sensitivity": "_sensitivity.result",
    "Series": "_series.convergence",
    "Solution": "_runtime.solution",
    "Terms": "_terms.terms",
    "compare": "_compare.comparison",
    "from_sympy": "_loading",
    "load": "_loading",
    "parse": "_loading",
    "report": "_cli",
}

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "plot"]
