"""The derived terms as users get them, and the choices that lead to them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import sympy

from .._errors import InputError
from .._ir.program import Program
from .._language.functions import Expr, activate
from .._language.printing import aligned, to_latex, to_text, with_decimals
from .._language.system import TIME
from .._names import latex_name
from .derivation import Derivation
from .polynomials import too_long


class Terms(dict[str, list[Expr]]):
    """By state, the list of terms from order 0 on, as sympy expressions."""

    _left_sides = "{state}_{m}", "{{{state}}}_{{{m}}}(t)"  # as text, and as LaTeX

    def __str__(self) -> str:
        rows = self._rows(self._left_sides[0], str, to_text)
        return "\n".join(f"{left} = {right}" for left, right in rows)

    def latex(self) -> str:
        return aligned(self._rows(self._left_sides[1], latex_name, to_latex))

    def partial_sums(self) -> dict[str, Expr]:
        return {state: sympy.Add(*terms) for state, terms in self.items()}

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def _rows(
        self, left: str, name: Callable[[str], str], write: Callable[[Expr], str]
    ) -> list[tuple[str, str]]:
        return [
            (left.format(state=name(state), m=m), by_rising_power(term, write))
            for state, terms in self.items()
            for m, term in enumerate(terms)
        ]


class _Transforms(Terms):
    _left_sides = "L{{{state}_{m}}}", r"\mathcal{{L}}\{{{{{state}}}_{{{m}}}\}}"


class _Polynomials(Terms):
    _left_sides = "A_{m}[{state}]", "A_{{{m}}}^{{({state})}}"


def by_rising_power(term: Expr, write: Callable[[Expr], str]) -> str:
    def power(part: Expr) -> float:
        powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(part))
        exponent = sympy.Add(*(p for base, p in powers if base == TIME))
        return float(exponent.xreplace(dict.fromkeys(exponent.free_symbols, sympy.Float(0.9))))

    parts = sorted(sympy.Add.make_args(term), key=sympy.default_sort_key)
    written = (write(with_decimals(part)).strip() for part in sorted(parts, key=power))
    return " + ".join(written).replace("+ - ", "- ").replace("+ -", "- ")


@dataclass(frozen=True)
class Numbers:
    """Which parameters are replaced by their values."""

    given: Mapping[str, float]
    defaults_too: bool
    keep: Collection[str]

    def exact(self, program: Program) -> dict[str, Expr]:
        found = {}
        for name, line in program.system.parameters.items():
            # An initial value that was typed as a number has no name to show.
            is_number = (self.defaults_too or line.kind == "initial") and name not in self.keep
            if name in self.given:
                found[name] = exact(self.given[name])
            else:
                found[name] = activate(line.value) if is_number else sympy.Symbol(name)
        return found

    def derivation(self, program: Program, order: int, degree: float | None = None) -> Derivation:
        program.check(self.given)
        values = {**program.defaults, **self.given}
        return Derivation(program, order, self.exact(program), values, degree)


def exact(value: float) -> Expr:
    """The decimal that was typed, or the small fraction that rounds to the value."""
    decimal = sympy.Rational(repr(float(value)))
    simple = decimal.limit_denominator(1000)
    return simple if simple.p / simple.q == value else decimal


def derive_terms(
    program: Program,
    derivation: Derivation,
    method: str,
    hbar: str | Sequence[float],
    operator: Sequence[float],
    transform: bool,
) -> Terms:
    """`hbar` is "one", "each" or numbers by equation."""
    if transform and method != "ladm":
        raise InputError("only the method ladm has terms in the transform domain.")
    count = len(program.rates)
    with _within_depth():
        if method == "ham":
            if isinstance(hbar, str):
                names = [f"hbar{i + 1}" if hbar == "each" else "hbar" for i in range(count)]
                hbars = [_fresh(name, program) for name in names]
            else:
                hbars = list(map(exact, hbar))
            table = derivation.ham(hbars, list(map(exact, operator)))
        elif method == "ladm":
            table, transforms = derivation.ladm()
            if transform:
                return _Transforms(derivation.in_frequency(transforms, _fresh("s", program)))
        else:
            table = {"dtm": derivation.dtm, "vim": derivation.vim}.get(method, derivation.adm)()
        return Terms(derivation.in_time(table))


def derive_adomian(program: Program, derivation: Derivation) -> Terms:
    with _within_depth():
        return _Polynomials(derivation.adomian(lambda state, m: _fresh(f"{state}_{m}", program)))


def _fresh(name: str, program: Program) -> Expr:
    """A symbol that is none of the model's parameters."""
    while name in program.defaults:
        name += "_"
    return sympy.Symbol(name)


@contextmanager
def _within_depth() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise too_long("nesting that sympy can follow") from None
