"""The three ways to make a `Model`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ._base import limits
from ._base.errors import InputError
from ._compiled import Compiled
from ._files.reading import StrPath, plain_lines
from ._model import Model
from ._runtime.arguments import as_number
from ._sbml.source import read_model


def _model_of(text: str, label: str, folder: Path) -> Model:
    inputs = "{}"
    if '"' in text or "“" in text:
        from ._data.inputs import read_inputs

        inputs = json.dumps(read_inputs(text, folder))
    compiled = Compiled(text, label, inputs=inputs)
    compiled.warn_of_notes()
    if compiled.signature.end is None:
        return Model(compiled)
    from ._boundary.model import BoundaryModel

    return BoundaryModel(compiled)


def load(path: StrPath, *, order: str | None = None) -> Model:
    """Reads the model in a `.ham` or SBML file.

    For SBML, `order` is the name of a new parameter, which becomes the order of every equation.

    >>> hamc.load("examples/school.ham").states
    ('S', 'I', 'R')
    """
    return _model_of(*read_model(path, order), Path(path).parent)


def parse(text: str) -> Model:
    """Reads a model from its text. Any files that it names are found from the working folder.

    >>> hamc.parse("D^a x = -x; x(0) = 1; a = 0.5").params
    {'a': 0.5, 'x(0)': 1.0}
    """
    if not isinstance(text, str):
        raise InputError("parse takes a model's text. For a file, use hamc.load.")
    if len(text) > limits.MODEL_BYTES:
        raise InputError(f"the model is larger than the limit of {limits.MODEL_BYTES:,} bytes.")
    return _model_of(plain_lines(text), "<model>", Path())


def from_sympy(
    equations: Mapping[Any, Any] | Iterable[Any],
    initial: Mapping[Any, Any],
    params: Mapping[Any, Any] | None = None,
    orders: Any = None,
    t: Any = "t",
    start: float = 0,
) -> Model:
    """Makes a model from sympy expressions.

    `equations` is {state: right-hand side}, or a list of `Eq(x(t).diff(t), ...)`. `initial` gives
    each state's initial value, or the list [x(0), x'(0), ...]. `params` gives numbers, or
    expressions that get a name. `orders` is one order or {state: order}; by default the orders are
    those of the derivatives, or 1. `t` is the symbol of time, and `start` is the time of the
    initial values.

    >>> from sympy.abc import k, x
    >>> hamc.from_sympy({x: -k * x}, {x: 1}, {k: 2}, orders=0.5).states
    ('x',)
    """
    from ._language.from_sympy import model_text

    return parse(model_text(equations, initial, params or {}, orders, t, as_number(start, "start")))
