"""From a user's choices to the terms of a series."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from .._base import limits
from .._base.errors import InputError, warn, warn_unused
from .._base.names import latex_name
from .._ir.nodes import Call, Delayed, is_stepped, reachable, varies
from .._ir.program import Program
from .._language.functions import FUNCTIONS, Expr, activate
from .._language.system import TIME
from .boundary import boundary_terms
from .coefficients import Definitions
from .derivation import Derivation, Table
from .pade import Resummation
from .polynomials import TooLong, exact, too_long
from .sheet import AdomianPolynomials, Approximants, Terms, Transforms, round_numbers

__all__ = ["Numbers", "Terms", "TermsRequest", "derive_adomian", "derive_terms"]


class TermsRequest(NamedTuple):
    order: int
    method: str
    hbar: str | Sequence[float]  # "one", "each" or numbers by equation
    operator: Sequence[float]
    degree: float | None
    transform: bool
    pade: bool
    named: bool | None  # None: if the expanded terms would pass a page


@dataclass(frozen=True)
class Numbers:
    """Which parameters are replaced by their values."""

    given: Mapping[str, float]
    defaults_too: bool
    keep: Collection[str]
    digits: int | None = None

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

    def derivation(self, program: Program, order: int, **form: Any) -> Derivation:
        program.check(self.given)
        values = {**program.defaults, **self.given}
        return Derivation(program, order, self.exact(program), values, **form)

    def rounded(self, terms: Terms) -> Terms:
        if self.digits:
            round_numbers(terms, self.digits)
        return terms


def derive_terms(program: Program, numbers: Numbers, request: TermsRequest) -> Terms:
    if request.transform and request.method != "ladm":
        raise InputError("only the method ladm has Laplace transforms. Choose that method.")
    if request.transform and request.pade:
        raise InputError("pade resums the terms in t, not their transforms. Leave out one.")

    if program.system.boundary:
        return _in_real_time(program, numbers.rounded(_of_boundary(program, numbers, request)))

    def derived(**form: Any) -> Terms:
        derivation = numbers.derivation(program, request.order, degree=request.degree, **form)
        with _within_depth():
            terms = (_resummed if request.pade else _plain)(program, derivation, request)
        terms.definitions.keep_for([term for listed in terms.values() for term in listed])
        if breaks := _breaks(program, numbers.given):
            warn(f"the terms hold only until {breaks}. `reach` finds how far the series holds.")
        return _in_real_time(program, numbers.rounded(terms))

    if request.named is None and not request.pade:
        with suppress(TooLong):
            return derived(summands=limits.PAGE_SUMMANDS)
    return derived(is_named=request.named is not False or request.pade)


def _of_boundary(program: Program, numbers: Numbers, request: TermsRequest) -> Terms:
    given = {"degree": request.degree is not None, "transform": request.transform}
    for name in filter((given := given | {"named": bool(request.named)}).get, given):
        warn_unused(name, "for a boundary-value problem")
    hbars, parameters = _freedoms(program, request)[0], numbers.exact(program)
    terms = Terms(boundary_terms(program, parameters, numbers.given, request.order, hbars))
    if not request.pade:
        return terms
    return _approximants(sympy.S.One, _named(terms, terms.definitions), terms.definitions)


def derive_adomian(program: Program, numbers: Numbers, order: int) -> Terms:
    derivation = numbers.derivation(program, order)
    with _within_depth():
        found = derivation.adomian(lambda state, m: _fresh(f"{state}_{m}", program))
    return _in_real_time(program, numbers.rounded(AdomianPolynomials(found)))


def _breaks(program: Program, params: Mapping[str, float]) -> str:
    """What ends the equations as they stand at the start."""
    nodes = list(filter(varies, reachable(program.rates)))
    delays = [node.args[0] for node in nodes if isinstance(node, Delayed)]
    kinks = [node for node in nodes if isinstance(node, Call) and FUNCTIONS[node.function].branches]
    found = {
        "the shortest delay has passed": delays and any(map(program.constants(params).get, delays)),
        "an event fires": program.events,
        "a right-hand side jumps or has a kink": kinks or any(map(is_stepped, nodes)),
    }
    return " or ".join(text for text, is_there in found.items() if is_there)


def _in_real_time(program: Program, terms: Terms) -> Terms:
    """They are derived in the time since the start, which sympy must not multiply out."""
    if (start := program.system.start) and not program.system.boundary:
        elapsed = {TIME: TIME - exact(start)}
        with sympy.evaluate(False):
            for listed in terms.values():
                listed[:] = [term.xreplace(elapsed) for term in listed]
            terms.definitions.update({c: x.xreplace(elapsed) for c, x in terms.definitions.items()})
    if (name := program.system.source.variable) != "t":
        terms.variable, own = name, {TIME: sympy.Symbol(name)}
        terms.update({state: [x.xreplace(own) for x in listed] for state, listed in terms.items()})
        terms.definitions.update({c: x.xreplace(own) for c, x in terms.definitions.items()})
    return terms


def _freedoms(program: Program, request: TermsRequest) -> tuple[list[Expr], list[Expr]]:
    """HAM's hbar and operator, by equation."""
    hbar, count = request.hbar, len(program.system.states)
    if request.method != "ham":
        hbars = [-sympy.S.One] * count
    elif isinstance(hbar, str):
        hbars = [
            _fresh(f"hbar{i + 1}" if hbar == "each" else "hbar", program) for i in range(count)
        ]
    else:
        hbars = list(map(exact, hbar))
    return hbars, list(map(exact, request.operator))


def _table(program: Program, derivation: Derivation, request: TermsRequest) -> Table:
    if request.method in ("dtm", "vim"):
        return derivation.dtm() if request.method == "dtm" else derivation.vim()
    return derivation.ham(*_freedoms(program, request))


def _plain(program: Program, derivation: Derivation, request: TermsRequest) -> Terms:
    table, definitions = _table(program, derivation, request), derivation.definitions
    if request.transform:
        return Transforms(derivation.in_frequency(table, _fresh("s", program)), definitions)
    return Terms(derivation.in_time(table), definitions)


def _resummed(program: Program, derivation: Derivation, request: TermsRequest) -> Terms:
    """In t^a where there is one order, and otherwise in q, at q = 1."""
    is_standard = derivation.is_standard(*_freedoms(program, request))
    definitions = derivation.definitions
    table = derivation.adm() if is_standard else _table(program, derivation, request)
    if not (found := is_standard and derivation.as_power_series(table)):
        found = sympy.S.One, _named(derivation.in_time(table), definitions)
    return _approximants(*found, definitions)


def _named(levels: dict[str, list[Expr]], definitions: Definitions) -> dict[str, list[Expr]]:
    for state, terms in levels.items():
        for m, term in enumerate(terms):
            if term.free_symbols and not term.is_Symbol:
                terms[m] = definitions.add(f"{state}_{m}", f"{{{latex_name(state)}}}_{{{m}}}", term)
    return levels


def _approximants(x: Expr, series: dict[str, list[Expr]], definitions: Definitions) -> Terms:
    resummation = Resummation(definitions)
    approximants = {state: [resummation.approximant(state, c, x)] for state, c in series.items()}
    return Approximants(approximants, definitions)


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
