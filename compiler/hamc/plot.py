"""Figures, drawn with matplotlib (the extra `plot`).

Each function returns a matplotlib Figure, and saves it if it is given a .png, .svg or .pdf path.
"""

from ._series.plots import hbar_curves, squared_residuals
from ._solve.phase import phase
from ._solve.plots import residuals, solutions
from ._sweep.plots import sweep

__all__ = ["hbar_curves", "phase", "residuals", "solutions", "squared_residuals", "sweep"]
