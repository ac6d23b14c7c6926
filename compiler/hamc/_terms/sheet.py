"""`Terms`: derived terms as users get them, in text and in LaTeX."""

from __future__ import annotations

import decimal
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import sympy

from .._base.names import latex_name
from .._language.functions import Expr
from .._language.printing import Typeset
from .._language.system import TIME
from .._output import latex, text
from .._output.report import Formula, Identity, symbol
from .coefficients import Definitions
from .writing import as_latex, as_quick_text, as_text

_GUARD_DIGITS = 60  # numbers are combined at this precision before they are rounded


class Terms(dict[str, list[Expr]]):
    """A dict that maps each state to the list of its terms, as sympy expressions from order 0 on.

    `definitions` maps each named coefficient to its value, in terms of the earlier coefficients.
    """

    _left_sides = "{state}_{m}", "{{{state}}}_{{{m}}}(t)"  # as text, and as LaTeX
    definitions = Definitions()  # for a pickle of version 0.1
    variable = "t"

    def __init__(self, terms: Any = (), definitions: Definitions | None = None) -> None:
        super().__init__(terms)
        self.definitions = Definitions() if definitions is None else definitions

    def __str__(self) -> str:
        return text.as_text(identities_of(self))

    def latex(self) -> str:
        r"""Returns the terms as LaTeX.

        >>> print(terms.latex())
        \begin{aligned} ...
        """
        return latex.as_latex(identities_of(self))

    def partial_sums(self) -> dict[str, Expr]:
        """Returns the sum of each state's terms, with the named coefficients substituted.

        >>> terms.partial_sums()["R"]
        I0*gamma*t**alpha/gamma(alpha + 1)
        """
        values: dict[Expr, Expr] = {}
        for name, value in self.definitions.items():
            values[name] = value.xreplace(values)
        return {state: sympy.Add(*terms).xreplace(values) for state, terms in self.items()}

    def _repr_latex_(self) -> str:
        return latex.displayed(self.latex())


def identities_of(terms: Terms) -> list[Identity]:
    typeset, (plain, typed) = terms.definitions.typeset, terms._left_sides
    typed = typed.replace(
        "(t)", f"({latex_name(terms.variable)})".replace("{", "{{").replace("}", "}}")
    )
    symbols = {name: Typeset(f"{{{spelling}}}") for name, spelling in typeset.items()}
    rows = [(symbol(str(name), typeset[name]), x) for name, x in terms.definitions.items()]
    rows += [
        (symbol(plain.format(state=state, m=m), typed.format(state=latex_name(state), m=m)), term)
        for state, listed in terms.items()
        for m, term in enumerate(listed)
    ]
    write = as_quick_text if terms.definitions else as_text
    plain_form = partial(_in_variable, write, terms.variable, terms.variable)
    latex_form = partial(
        _in_variable,
        lambda x: as_latex(x.xreplace(symbols)),
        terms.variable,
        latex_name(terms.variable),
    )
    return [Identity(left, Formula(x, plain_form, latex_form)) for left, x in rows]


def _in_variable(write: Callable[[Expr], str], name: str, spelling: str, x: Expr) -> str:
    """The writers sort by the powers of t."""
    if name == "t":
        return write(x)
    return re.sub(
        r"(?<![\w\\])t(?!\w)", lambda _: spelling, write(x.xreplace({sympy.Symbol(name): TIME}))
    )


class Transforms(Terms):
    _left_sides = "L{{{state}_{m}}}", r"\mathcal{{L}}\{{{{{state}}}_{{{m}}}\}}"


class AdomianPolynomials(Terms):
    _left_sides = "A_{m}[{state}]", "A_{{{m}}}^{{({state})}}"


class Approximants(Terms):
    _left_sides = "{state}", "{state}(t)"


def round_numbers(terms: Terms, digits: int) -> None:
    """Evaluates all that is a number, a named coefficient too, and rounds it.

    Exponents and whole numbers stay as they are.
    """
    rounding = decimal.Context(prec=digits)

    def precise(number: Expr) -> Expr:
        return number if number.is_Rational else number.evalf(_GUARD_DIGITS)

    def short(number: Expr) -> Expr:
        value = (
            number
            if number.is_Integer
            else rounding.create_decimal(str(number.evalf(_GUARD_DIGITS)))
        )
        if value == int(value) and abs(value) < 10**sys.float_info.dig:
            return sympy.Integer(int(value))
        return sympy.Float(str(rounding.create_decimal(str(value))), sys.float_info.dig)

    known: dict[Expr, Expr] = {}
    for name, value in list(terms.definitions.items()):
        value = _map_numbers(value.xreplace(known), precise)
        if value.is_number:
            known[name] = value
            del terms.definitions[name]
        else:
            terms.definitions[name] = _map_numbers(value, short)
    for listed in terms.values():
        listed[:] = [_map_numbers(_map_numbers(x.xreplace(known), precise), short) for x in listed]


def _map_numbers(x: Expr, change: Callable[[Expr], Expr]) -> Expr:
    if x.is_number:
        return change(x)
    if x.is_Pow:
        return _map_numbers(x.base, change) ** x.exp
    return x.func(*(_map_numbers(arg, change) for arg in x.args)) if x.is_Add or x.is_Mul else x
