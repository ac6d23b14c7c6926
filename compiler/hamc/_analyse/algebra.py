"""The operations as sympy expressions in the user's names, and a limit on sympy's time."""

from __future__ import annotations

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import TypeVar

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.polys.rings import PolyElement

from .._ir import nodes as ir
from .._ir.nodes import Node, Stage
from .._language.functions import Expr, call
from .._runtime.library import Array
from .field import Field, Nodes

T = TypeVar("T")

_AGREEMENT = 1e-8
_PATIENCE = 0.02  # seconds between looks at the clock


class TooHard(BaseException):
    """The algebra gives up. Not an Exception, which sympy's own handlers would swallow."""


def attempt(work: Callable[[], T], seconds: float) -> T | None:
    """The result, or None if the work gives up or takes more processor time.

    sympy has no limit of its own, and a signal reaches only the main thread. So a second thread
    watches the clock, and raises the exception in this one.
    """
    worker, is_over, lock = threading.get_ident(), threading.Event(), threading.Lock()

    def watch() -> None:
        deadline = time.process_time() + seconds
        while not is_over.wait(_PATIENCE):
            with lock:
                if time.process_time() > deadline and not is_over.is_set() and _may_stop(worker):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(worker), ctypes.py_object(TooHard)
                    )
                    deadline = time.process_time() + 1  # in case that a finaliser swallows it

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return work()
        finally:
            with lock:  # an exception that was sent before now arrives within this block
                is_over.set()
    except (TooHard, RecursionError):
        return None
    finally:
        is_over.set()


def _may_stop(thread: int) -> bool:
    """Not in the middle of an import, which would leave a module half made."""
    frames = traceback.walk_stack(sys._current_frames()[thread])
    callers = takewhile(lambda frame: frame.f_code is not attempt.__code__, (f for f, _ in frames))
    return not any("importlib" in frame.f_code.co_filename for frame in callers)


def expressions(
    field: Field,
    roots: Nodes,
    given: Mapping[Node, Expr],
    point: Array | None = None,
    keeps_delays: bool = False,
) -> list[Expr]:
    """`given` has the expressions for some operations. Switches are as they are at the point."""
    program = field.program
    named = [name for name in program.system.outputs if not ir.varies(program.named[name])]
    found: dict[Node, Expr] = {
        program.named[name]: sympy.Symbol(name)
        for name in reversed(named)
        if program.named[name].args
    }
    found.update(given)
    u = np.zeros((1, len(field))) if point is None else point[np.newaxis]
    for node in ir.reachable(roots, known=found):
        args = [found[arg] for arg in node.args]
        if isinstance(node, ir.Count):
            found[node] = args[0]
        elif ir.is_stepped(node):
            if point is None and node.stage == Stage.STATE:
                raise TooHard
            found[node] = rational(field.values([node], u)[0, 0])
        elif isinstance(node, ir.Delayed) and keeps_delays:
            found[node] = call("delayed", sympy.Symbol(node.name), *args)
        else:
            found[node] = _expression(field, node, args)
    return [found[root] for root in roots]


def _expression(field: Field, node: Node, args: list[Expr]) -> Expr:
    match node:
        case ir.Number():
            return sympy.Rational(node.value.numerator, node.value.denominator)
        case ir.Pi():
            return sympy.pi
        case ir.Parameter():
            return sympy.Symbol(node.name)
        case ir.State() | ir.Delayed():
            return sympy.Symbol(node.name) if node.name in field.states else sympy.S.Zero
        case ir.Change():
            return sympy.S.Zero
        case ir.Sum():
            return sympy.Add(*(sign * arg for sign, arg in zip(node.signs, args, strict=True)))
        case ir.Product() | ir.Guarded():
            return sympy.S.Zero if 0 in args else args[0] * args[1]
        case ir.Quotient():
            return args[0] / args[1]
        case ir.Choice() | ir.Call(function="if"):
            return args[1] if args[0] else args[2]
        case ir.Root():
            return args[0]
        case ir.Call() if node.function == "pow" and args[1].is_Integer and abs(args[1]) < 10:
            return args[0] ** args[1]
        case ir.Call() if not all(arg.is_Number for arg in args):
            return call(node.function, *args)
    value = field.constants([node])[0, 0] if node.stage < Stage.STATE else np.nan
    if isinstance(node, ir.Call) and not float(value).is_integer():
        whole = call(node.function, *args)
        exact = value_of(field, whole)
        return sympy.Integer(int(exact)) if exact.is_integer() else whole
    return rational(value)


def rational(value: float) -> Expr:
    """The shortest decimal that gives the double, which is what the user typed."""
    if not np.isfinite(value):
        raise TooHard
    return sympy.Rational(repr(float(value)))


def value_of(field: Field, formula: Expr) -> float:
    """By way of the model's own operations, so that this checks the formula as it is printed."""
    if formula.has(sympy.nan, sympy.zoo, sympy.oo, sympy.I):
        return np.nan
    return float(field.constants(field.lower([formula]))[0, 0])


def gives(field: Field, formula: Expr, value: float) -> bool:
    return abs(value_of(field, formula) - value) <= _AGREEMENT * abs(value)


def length(formula: Expr) -> int:
    """The number of names and numbers in it."""
    if isinstance(formula, AppliedUndef) and formula.name == "pow":
        return 1
    return sum(map(length, formula.args)) if formula.args else int(formula != -1)


def tidy(formula: Expr) -> Expr:
    """The shortest of a few forms."""
    if not formula.args or length(formula) > 120:
        return formula
    calls = {part: sympy.Dummy() for part in formula.atoms(AppliedUndef)}
    plain = formula.xreplace(calls)
    forms = [sympy.factor_terms(plain), plain]
    if length(plain) <= 40:
        forms.insert(0, sympy.factor(plain))
    return min(forms, key=length).xreplace({dummy: part for part, dummy in calls.items()})


def factored(poly: PolyElement) -> Expr:
    """A factor with terms of both signs stands as gains less losses, which shows the threshold."""
    sign, factors = poly.factor_list()
    parts = [sympy.QQ.to_sympy(sign)]
    for factor, power in factors:
        gains = factor.ring({powers: c for powers, c in factor.items() if c > 0})
        is_mixed = gains and gains != factor
        whole = factored(gains) - factored(gains - factor) if is_mixed else factor.as_expr()
        parts.append(min(whole, factor.as_expr(), key=length) ** power)
    return sympy.Mul(*parts)


def with_positive_factors(field: Field, formula: Expr) -> Expr:
    """Each sum in a product is written so that its value is positive: -a*(p - 1) as a*(1 - p)."""

    def turned(product: Expr) -> Expr:
        sign, factors = 1, []
        for base, power in (factor.as_base_exp() for factor in product.args):
            is_negative = base.is_Add and power.is_Integer and value_of(field, base) < 0
            sign *= -1 if is_negative and power.is_odd else 1
            factors.append((-base if is_negative else base) ** power)
        return sympy.Mul(sign, *factors)

    return formula.replace(lambda part: part.is_Mul, turned)
