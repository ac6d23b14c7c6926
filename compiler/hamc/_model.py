"""`Model`: the object that users hold."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _limits
from ._compiled import Compiled
from ._errors import InputError
from ._files import StrPath, plain_lines, read_text
from ._runtime.parameters import Params
from ._runtime.series_options import ByEquation, choose
from ._runtime.solution import Solution
from ._runtime.solver import ATOL, RTOL, Solver
from ._runtime.series import Evaluator as Series


class Model:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._solver = Solver(compiled.signature, compiled)
        self.solve = self._solver.solve

    def series(self, order, method="ham", *, operator=None, auxiliary=None, guess=None):
        c = self._compiled
        choice = choose(c.signature, order, method, operator)
        if auxiliary or guess:
            c = Compiled(c.text, c.label, auxiliary, tuple((guess or {}).items()))
        return Series(c.signature, c, self._solver, choice)


def load(path):
    return Model(Compiled(read_text(path, _limits.MODEL_BYTES), str(path)))

def parse(text):
    return Model(Compiled(text, "<model>"))
