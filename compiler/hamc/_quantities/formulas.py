"""An expression with quantities in it, such as `100*peak(I)/N`, evaluated on arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .._base.errors import InputError
from .._compiled import Compiled
from .._ir import nodes as ir
from .._ir.arrays import Arrays
from .._language.resolve import parse_expression
from .._language.tokens import Source
from .._runtime.library import Array
from .spelling import Mention


class Combination:
    """Each quantity stands as a new parameter of the model, so that its parser reads the rest."""

    def __init__(self, compiled: Compiled, text: str, found: Sequence[Mention]) -> None:
        stem = compiled.free_name("quantity")
        self._texts = {f"{stem}{k}": text[one.start : one.end] for k, one in enumerate(found)}
        plain = text
        for name, one in reversed(list(zip(self._texts, found, strict=True))):
            plain = f"{plain[: one.start]}({name}){plain[one.end :]}"
        longer = "\n".join([compiled.text, *(f"{name} = 0" for name in self._texts)])
        program = compiled.with_text(longer).program
        formula = parse_expression(program.system, Source(f"the expression {text}", plain))
        self._root = program.graph.fork().lower(formula)
        names = sorted(symbol.name for symbol in formula.free_symbols)
        own = [name for name in names if name in program.system.outputs]
        self._outputs = {program.named[name]: name for name in own}
        hidden = set(ir.reachable([self._root])) - set(ir.reachable(list(self._outputs)))
        for node in hidden:
            is_derivative = isinstance(node, ir.State) and node.name not in program.system.states
            if is_derivative or isinstance(node, ir.Delayed):
                raise InputError(
                    f"{text!r} has a delay or a derivative beside a quantity. Give it a name in "
                    "the model, and use that name."
                )
        #: The model's own names in it.
        self.names = [name for name in names if name not in self._texts]

    def __call__(self, value_of: Callable[[str], Array], t: Array) -> Any:
        known = {node: value_of(name) for node, name in self._outputs.items()}

        def named(node: Any) -> Any:
            is_used = node.name in self._texts or node.name in self.names
            is_needed = is_used or isinstance(node, ir.Parameter)
            return value_of(self._texts.get(node.name, node.name)) if is_needed else 0.0

        return Arrays(named, t).walk(ir.reachable([self._root]), known)[self._root]
