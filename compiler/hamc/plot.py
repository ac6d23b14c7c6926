"""Figures, drawn with matplotlib (the extra `plot`).

Each function returns a matplotlib Figure, and saves it if it is given a .png, .svg or .pdf path.
"""

from ._output.time_plots import residuals, solutions
from ._series.plots import hbar_curves, squared_residuals

__all__ = ["hbar_curves", "residuals", "solutions", "squared_residuals"]
