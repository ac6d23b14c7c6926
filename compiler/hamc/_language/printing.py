"""Writes sympy expressions in the model language, and as LaTeX."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from .._base.names import latex_name, latex_number
from .functions import CONDITIONS, Expr

_SPELLINGS = {
    "gamma": "Gamma",
    "Abs": "abs",
    "Min": "min",
    "Max": "max",
    "ceiling": "ceil",
    "Mod": "mod",
}
_LATEX_SIGNS = {
    "<=": r"\le",
    ">=": r"\ge",
    "==": "=",
    "!=": r"\ne",
    "and": r"\text{ and }",
    "or": r"\text{ or }",
}
_KERNELS = {
    "D": "",
    "D_AB": r"{}^{\mathrm{ABC}}",
    "D_CF": r"{}^{\mathrm{CF}}",
    "D_CF0": r"{}^{\mathrm{CF0}}",
}


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        if name == "pow":
            return "^".join(self.parenthesize(arg, PRECEDENCE["Pow"]) for arg in call.args)
        if name in CONDITIONS:
            parts = [self._print(argument) for argument in call.args]
            return f"(not {parts[0]})" if name == "not" else f"({parts[0]} {name} {parts[1]})"
        if name == "at":
            point = self._print(with_decimals(call.args[2])).replace("∞", "inf")
            return str(call.args[0]) + "'" * int(call.args[1]) + f"({point})"
        if name == "delayed":
            delay = self.parenthesize(call.args[1], PRECEDENCE["Add"])
            return f"{self._print(call.args[0])}(t - {delay})"
        if name in _KERNELS and len(call.args) > 1:
            state, order = map(self._print, call.args[:2])
            is_whole = name == "D" and call.args[1] in (1, 2, 3) and len(call.args) == 2
            return (
                state + "'" * int(order)
                if is_whole
                else f"({name}^({self.stringify(call.args[1:], ', ')}) {state})"
            )
        name = name if isinstance(call, AppliedUndef) else _SPELLINGS.get(name, name)
        return f"{name}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_MinMaxBase = _print_Function

    def _print_Heaviside(self, call: Expr) -> str:
        return f"step({self._print(call.args[0])})"

    def _print_Piecewise(self, choice: Expr) -> str:
        (value, holds), *rest = choice.args
        other = self._print(sympy.Piecewise(*rest) if rest else sympy.nan)
        return f"if({self._print(holds)}, {self._print(value)}, {other})"

    def _print_Relational(self, relation: Expr) -> str:
        return f"({self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)})"

    def _print_And(self, joined: Expr) -> str:
        return f"({self.stringify(joined.args, f' {type(joined).__name__.lower()} ')})"

    _print_Or = _print_And

    def _print_Not(self, opposite: Expr) -> str:
        return f"(not {self._print(opposite.args[0])})"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Float(self, number: Expr) -> str:
        return repr(float(number)).removesuffix(".0")


class Typeset(sympy.Symbol):  # type: ignore[misc]
    """A symbol whose name is its LaTeX."""


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Expr, **options: Any) -> str:
        return str(symbol.name) if isinstance(symbol, Typeset) else latex_name(symbol.name)

    def _print_Float(self, number: Expr) -> str:
        return latex_number(float(number), 15)

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        """A model's own calls are inert, and stay so: nothing is evaluated for display."""
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        parts = [self._print(argument) for argument in call.args]
        if (construct := self._construct(call, parts)) is not None:
            return rf"\left({construct}\right)^{{{exp}}}" if exp else construct
        name = r"\Gamma" if call.name == "Gamma" else rf"\operatorname{{{call.name}}}"
        written = {
            "pow": f"{{{self.parenthesize(call.args[0], PRECEDENCE['Pow'])}}}^{{{parts[-1]}}}",
            "sqrt": rf"\sqrt{{{parts[0]}}}",
            "abs": rf"\left|{parts[0]}\right|",
        }.get(call.name, rf"{name}\left({', '.join(parts)}\right)")
        return rf"\left({written}\right)^{{{exp}}}" if exp else written

    def _construct(self, call: Expr, parts: list[str]) -> str | None:
        name, args = call.name, call.args
        if name in _KERNELS:
            is_whole = name == "D" and args[1] in (1, 2, 3) and len(args) == 2
            orders = ", ".join(parts[1:])
            return (
                parts[0] + "'" * int(args[1])
                if is_whole
                else f"{_KERNELS[name]}D^{{{orders}}} {parts[0]}"
            )
        if name in CONDITIONS:
            is_plain = [name in ("and", "or") and getattr(arg, "name", "") != "or" for arg in args]
            inner = [
                unbracketed(part) if plain else part
                for part, plain in zip(parts, is_plain, strict=True)
            ]
            joined = (
                rf"\text{{not }} {parts[0]}"
                if name == "not"
                else f" {_LATEX_SIGNS.get(name, name)} ".join(inner)
            )
            return rf"\left[{joined}\right]"
        if name == "if":
            rows = rf"{parts[1]} & {unbracketed(parts[0])} \\ {parts[2]} & \text{{otherwise}}"
            return rf"\begin{{cases}} {rows} \end{{cases}}"
        if name == "at":
            return (
                parts[0]
                + "'" * int(args[1])
                + (r"(\infty)" if str(args[2]) == "∞" else f"({parts[2]})")
            )
        if name == "delayed":
            return rf"{parts[0]}\left(t - {self.parenthesize(args[1], PRECEDENCE['Add'])}\right)"
        if name == "integral":
            inner = self.parenthesize(args[0], PRECEDENCE["Add"])
            return rf"\int_{{{parts[1]}}}^{{{parts[2]}}} {inner} \, dt"
        if name == "sum":
            return (
                rf"\left(\sum_{{{parts[0]}}} {self.parenthesize(args[1], PRECEDENCE['Add'])}\right)"
            )
        if name in ("floor", "ceil"):
            return rf"\left\l{name} {parts[0]} \right\r{name}"
        return None

    def _print_Heaviside(self, call: Expr, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        return rf"\operatorname{{step}}{power}\left({self._print(call.args[0])}\right)"


def unbracketed(condition: str) -> str:
    """A condition's LaTeX, without the brackets that make it a number."""
    return condition.removeprefix(r"\left[").removesuffix(r"\right]")


def to_text(expression: Expr) -> str:
    return str(_Text().doprint(expression)).replace("**", "^")


def to_latex(expression: Expr) -> str:
    """If a name has several letters, a thin space stands between the factors."""
    has_words = any(
        has_word(latex_name(x.name))
        for x in expression.atoms(sympy.Symbol)
        if not isinstance(x, Typeset)
    )
    return str(_Latex({"mul_symbol": r"\, " if has_words else None}).doprint(expression))


def has_word(latex: str) -> bool:
    return latex.startswith((r"\mathrm", r"\text", r"{\mathrm"))


def with_decimals(expression: Expr) -> Expr:
    """For display: a model's 0.01 is 1/100, and comes back as 0.01. A third stays 1/3."""
    fractions = [number for number in expression.atoms(sympy.Rational) if number.q > 1]
    long = {n for n in fractions if n.q > 999 and (abs(n.p) > 999 or n.q > 10**12)}
    decimals = [n for n in fractions if 10 ** n.q.bit_length() % n.q == 0 or n in long]
    with sympy.evaluate(False):
        return expression.xreplace({number: sympy.Float(number, 15) for number in decimals})
