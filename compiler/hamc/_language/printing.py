"""Writes sympy expressions in the model language, and models and expressions as LaTeX."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from .._names import latex_name
from .functions import Expr
from .statements import Statement
from .system import System

_SPELLINGS = {"gamma": "Gamma", "Abs": "abs", "Min": "min", "Max": "max"}


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        if name == "pow":
            return "^".join(self.parenthesize(arg, PRECEDENCE["Pow"]) for arg in call.args)
        name = name if isinstance(call, AppliedUndef) else _SPELLINGS.get(name, name)
        return f"{name}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_MinMaxBase = _print_Function

    def _print_Heaviside(self, call: Expr) -> str:
        return f"step({self._print(call.args[0])})"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Float(self, number: Expr) -> str:
        return repr(float(number)).removesuffix(".0")


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Expr, **options: Any) -> str:
        return latex_name(symbol.name)

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        """A model's own calls are inert, and stay so: nothing is evaluated for display."""
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        parts = [self._print(argument) for argument in call.args]
        name = r"\Gamma" if call.name == "Gamma" else rf"\operatorname{{{call.name}}}"
        written = {
            "pow": f"{{{self.parenthesize(call.args[0], PRECEDENCE['Pow'])}}}^{{{parts[-1]}}}",
            "sqrt": rf"\sqrt{{{parts[0]}}}",
            "abs": rf"\left|{parts[0]}\right|",
        }.get(call.name, rf"{name}\left({', '.join(parts)}\right)")
        return rf"\left({written}\right)^{{{exp}}}" if exp else written

    def _print_Heaviside(self, call: Expr, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        return rf"\operatorname{{step}}{power}\left({self._print(call.args[0])}\right)"


def to_text(expression: Expr) -> str:
    return str(_Text().doprint(expression)).replace("**", "^")


def to_latex(expression: Expr) -> str:
    return str(_Latex().doprint(expression))


def with_decimals(expression: Expr) -> Expr:
    """For display: a model's 0.01 is 1/100, and comes back as 0.01. A third stays 1/3."""
    fractions = [number for number in expression.atoms(sympy.Rational) if number.q > 1]
    decimals = [n for n in fractions if 10 ** n.q.bit_length() % n.q == 0 or n.q > 999]
    with sympy.evaluate(False):
        return expression.xreplace({number: sympy.Float(number, 15) for number in decimals})


def aligned(rows: list[tuple[str, str]]) -> str:
    """Equations as one LaTeX block."""
    body = " \\\\\n".join(f"{left} &= {right}" for left, right in rows)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def system_latex(system: System) -> str:
    return aligned([(_left_side(line), _shown(line.value)) for line in system.statements])


def _shown(expression: Expr) -> str:
    return to_latex(with_decimals(expression))


def _left_side(line: Statement) -> str:
    name = latex_name(line.name)
    if line.kind != "equation":
        return name
    if line.order in (1, 2):
        return name + "'" * int(line.order)
    return f"D^{{{_shown(line.order)}}} {name}"
