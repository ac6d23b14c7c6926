"""An analysis as text, as LaTeX and as plain data."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from .._base.names import latex_name
from .._language.functions import Expr
from .._language.printing import to_latex, to_text, with_decimals

if TYPE_CHECKING:
    from .continuation import Bifurcation
    from .result import Analysis, Equilibrium

VERDICTS = {True: "stable", False: "unstable", None: "undecided"}
_MOST_SHOWN = 12  # rows of a matrix
_WIDEST = 100  # characters in a row of one
_LONGEST_TOTAL = 20  # characters in a sum that needs no name
_LATEX_LINE = 72  # characters of a note
_MARKS = {"^": r"\hat{\ }", "%": r"\%", "{": r"\{", "}": r"\}"}


def as_text(found: Analysis) -> str:
    found, totals = _with_named_totals(found)
    sections = [
        _threshold(found, totals),
        _indices(found),
        _equilibria(found),
        _bifurcations(found),
    ]
    sections.append(f"Note: {note}" for note in found.notes)
    return "\n\n".join(filter(None, map("\n".join, sections)))


def _with_named_totals(found: Analysis) -> tuple[Analysis, dict[str, Expr]]:
    """A long sum in the disease-free state is called S_dfe, for its state, if R0, F or V has it."""
    if found.F_formula is None:
        return found, {}
    written = {key: getattr(found, key) for key in ("R0_formula", "F_formula", "V_formula")}
    taken = {*found.states, *map(str, found.F_formula.free_symbols | found.V_formula.free_symbols)}
    state, totals = dict(found.disease_free_state), {}
    for own, total in found.disease_free_state.items():
        name = re.sub(r"^\w+", r"\g<0>_dfe", own)
        if total.is_Add and len(_text(total)) > _LONGEST_TOTAL and name not in taken:
            symbol = sympy.Symbol(name)
            short = {key: x if x is None else x.subs(total, symbol) for key, x in written.items()}
            if short != written:
                written, state[own], totals[name] = short, symbol, total
    names = [(total, sympy.Symbol(name)) for name, total in totals.items()]
    equilibria = [
        replace(one, formulas={own: x.subs(names) for own, x in one.formulas.items()})
        for one in found.equilibria
    ]
    return replace(found, disease_free_state=state, equilibria=equilibria, **written), totals


def _text(formula: Expr) -> str:
    return to_text(_shown(formula))


class _GainsFirst(sympy.Add):  # type: ignore[misc]
    """A sum that prints as r - d, where sympy's alphabet has -d + r."""

    def as_ordered_terms(self, order: str | None = None) -> list[Expr]:
        terms = super().as_ordered_terms(order)
        return sorted(terms, key=lambda term: term.could_extract_minus_sign())


def _shown(formula: Expr) -> Expr:
    """The halves of a quadratic's root stay fractions."""
    has_decimals = any(x.q > 2 for x in formula.atoms(sympy.Rational))
    return _gains_first(with_decimals(formula) if has_decimals else formula)


def _gains_first(formula: Expr) -> Expr:
    if not formula.has(sympy.Add):
        return formula
    kind = _GainsFirst if formula.is_Add else formula.func
    return kind(*map(_gains_first, formula.args), evaluate=False)


def _valued(name: str, formula: Expr | None, value: float) -> str:
    if math.isnan(value):
        return f"{name} keeps changing"
    middle = "" if formula is None or formula.is_Number else f"{_text(formula)} = "
    return f"{name} = {middle}{value:.10g}"


def _threshold(found: Analysis, totals: dict[str, Expr]) -> Iterator[str]:
    if not found.infected:
        return
    mark = {
        name: " (inferred)" * (name in found.inferred) for name in ("infected", "new_infections")
    }
    if found.R0 is not None:
        yield _valued("R0", found.R0_formula, found.R0)
    yield from (f"  {name} = {_text(total)}" for name, total in totals.items())
    yield f"  Infected{mark['infected']}: {', '.join(found.infected)}"
    yield f"  New infections{mark['new_infections']}:" + " none" * (not found.new_infections)
    yield from (f"    {name}: {_text(gain)}" for name, gain in found.new_infections.items())
    if found.F is None or found.V is None:
        return
    state = [
        f"{name} = {_text(x)}" for name, x in found.disease_free_state.items() if not x.is_zero
    ]
    yield f"  At the disease-free state: {', '.join([*state, 'the rest 0']) if state else 'all 0'}"
    for name, formula, numbers in (
        ("F", found.F_formula, found.F),
        ("V", found.V_formula, found.V),
    ):
        if len(numbers) <= _MOST_SHOWN:
            cells = [[f"{x + 0:.7g}" for x in row] for row in numbers]
            if formula is not None:
                cells = [list(map(_text, row)) for row in formula.tolist()]
            yield from _matrix(name, cells, found.infected)


def _matrix(name: str, cells: list[list[str]], states: tuple[str, ...]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for place, (state, row) in enumerate(zip(states, cells, strict=True)):
        if sum(widths) <= _WIDEST:
            lead = f"{name} =" if place == 0 else "   "
            yield f"  {lead} [ {'   '.join(map(str.ljust, row, widths))} ]"
        else:
            entries = zip(states, row, strict=True)
            yield from (f"  {name}[{state}, {by}] = {cell}" for by, cell in entries if cell != "0")


def _ranked_indices(found: Analysis) -> list[tuple[str, float]]:
    """Those that are not 0, the largest first."""
    pairs = [(name, index) for name, index in found.indices.items() if index]
    return sorted(pairs, key=lambda pair: 0 if math.isnan(pair[1]) else -abs(pair[1]))


def _indices(found: Analysis) -> Iterator[str]:
    if pairs := _ranked_indices(found):
        yield "Sensitivity indices of R0, (p/R0) dR0/dp:"
        width = max(len(name) for name, _ in pairs)
        for name, index in pairs:
            words = "none: R0 has a corner here" if math.isnan(index) else f"{index:+.10g}"
            yield f"  {name:{width}}  {words}"


def _heading(found: Analysis) -> str:
    how = "proven complete" if found.complete else "found by a search, so there may be more"
    return f"Equilibria with no negative state ({how}):" + " none" * (not found.equilibria)


def _kind_of(found: Analysis, one: Equilibrium) -> str:
    if not found.infected:
        return "Equilibrium"
    return "Disease-free" if one.disease_free else "Endemic"


def _summary(found: Analysis, one: Equilibrium) -> str:
    family = "" if one.isolated else ", one of a family"
    return f"{_kind_of(found, one)}{family}: {VERDICTS[one.stable]} ({one.reason})"


def _eigenvalues(one: Equilibrium, pair: str) -> str:
    return ", ".join(
        f"{x.real + 0:.7g}" + (f" {pair} {x.imag:.7g}i" if x.imag else "")
        for x in one.eigenvalues
        if x.imag >= 0
    )


def _caveat(one: Equilibrium) -> str:
    return " (these alone do not decide)" * (one.operator is None)


def _equilibria(found: Analysis) -> Iterator[str]:
    if found.sought:
        yield _heading(found)
    for number, one in enumerate(found.equilibria, 1):
        yield f"  {number}. {_summary(found, one)}"
        zeros = [name for name, x in one.state.items() if x == 0]
        for name, value in one.state.items():
            if value != 0:
                yield f"     {_valued(name, one.formulas.get(name), value)}"
        if zeros:
            yield f"     {' = '.join(zeros)} = 0"
        if len(one.eigenvalues):
            yield f"     Eigenvalues: {_eigenvalues(one, '+/-')}{_caveat(one)}"
        if one.critical_order:
            yield f"     Critical order: {one.critical_order:.10g}"


def _label(one: Bifurcation) -> str:
    return one.kind + {True: " (backward)", False: " (forward)", None: ""}[one.backward]


def _bifurcations(found: Analysis) -> Iterator[str]:
    if found.along is not None:
        yield f"Bifurcations along {found.along}:" + " none" * (not found.bifurcations)
    for one in found.bifurcations:
        state = ", ".join(f"{n} = {x:.7g}" for n, x in one.state.items() if not math.isnan(x))
        yield f"  {_label(one)} at {found.along} = {one.value:.10g}, where {state}"


def as_latex(found: Analysis) -> str:
    body = " \\\\\n".join(f"& {row}" for row in _latex_rows(*_with_named_totals(found)))
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def _words(text: str) -> str:
    """Names stand as mathematics, since `_` within \\text differs between LaTeX and MathJax."""
    parts = re.split(r"(\w*_\w*|[%^{}])", text)
    return "".join(
        latex_name(p) if "_" in p else _MARKS.get(p, rf"\text{{{p}}}") for p in parts if p
    )


def _powers_of_ten(text: str) -> str:
    return re.sub(r"(?<=\d)e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)


def _latex_valued(name: str, formula: Expr | None, value: float) -> str:
    if math.isnan(value):
        return name + _words(" keeps changing")
    middle = "" if formula is None or formula.is_Number else f"{to_latex(_shown(formula))} = "
    return f"{name} = {middle}{_powers_of_ten(f'{value:.7g}')}"


def _latex_rows(found: Analysis, totals: dict[str, Expr]) -> Iterator[str]:
    if found.R0 is not None and found.F is not None and found.V is not None:
        yield _latex_valued(r"\mathcal{R}_0", found.R0_formula, found.R0)
        yield from (f"{latex_name(n)} = {to_latex(_shown(x))}" for n, x in totals.items())
        inferred = " (inferred)" * ("infected" in found.inferred)
        yield _words(f"Infected{inferred}: ") + ", ".join(map(latex_name, found.infected))
        state = [(latex_name(n), x) for n, x in found.disease_free_state.items() if not x.is_zero]
        if state:
            values = (f"{name} = {to_latex(_shown(x))}" for name, x in state)
            yield _words("At ") + r",\quad ".join(values)
        for name, formula, x in (("F", found.F_formula, found.F), ("V", found.V_formula, found.V)):
            if len(x) <= _MOST_SHOWN:
                matrix = sympy.Matrix(x).evalf(7) if formula is None else formula
                yield f"{name} = {to_latex(matrix.applyfunc(_shown))}"
    indices = [(name, x) for name, x in _ranked_indices(found) if not math.isnan(x)]
    for first in range(0, len(indices), 4):
        yield r",\quad ".join(
            _latex_valued(rf"\Upsilon_{{{latex_name(name)}}}", None, x)
            for name, x in indices[first : first + 4]
        )
    if found.sought:
        yield _words(_heading(found))
    for one in found.equilibria:
        yield _words(_summary(found, one))
        for name, value in one.state.items():
            yield r"\quad " + _latex_valued(latex_name(name) + "^*", one.formulas.get(name), value)
        if len(one.eigenvalues):
            yield (
                r"\quad \lambda = "
                + _powers_of_ten(_eigenvalues(one, r"\pm"))
                + _words(_caveat(one))
            )
        if one.critical_order:
            yield r"\quad " + _latex_valued(_words("critical order"), None, one.critical_order)
    for point in found.bifurcations:
        place = _latex_valued(latex_name(found.along or ""), None, point.value)
        yield _words(f"Bifurcation: {_label(point)} at ") + place
    for note in found.notes:
        yield from map(_words, textwrap.wrap(note, _LATEX_LINE, break_long_words=False))


def as_record(found: Analysis) -> dict[str, Any]:
    def texts(formulas: dict[str, Expr]) -> dict[str, str]:
        return {name: _text(formula) for name, formula in formulas.items()}

    def cells(matrix: Any) -> list[list[str]] | None:
        return None if matrix is None else [list(map(_text, row)) for row in matrix.tolist()]

    record: dict[str, Any] = {
        "R0": found.R0,
        "R0_formula": None if found.R0_formula is None else _text(found.R0_formula),
        "infected": list(found.infected),
        "new_infections": texts(found.new_infections),
        "inferred": list(found.inferred),
        "disease_free_state": texts(found.disease_free_state),
        "F": None if found.F is None else found.F.tolist(),
        "V": None if found.V is None else found.V.tolist(),
        "F_formula": cells(found.F_formula),
        "V_formula": cells(found.V_formula),
        "indices": dict(found.indices),
        "equilibria": [
            {
                "state": dict(one.state),
                "formulas": texts(one.formulas),
                "disease_free": one.disease_free,
                "isolated": one.isolated,
                "stable": one.stable,
                "reason": one.reason,
                "eigenvalues": [[x.real, x.imag] for x in one.eigenvalues.tolist()],
                "critical_order": one.critical_order,
            }
            for one in found.equilibria
        ],
        "complete": found.complete,
        "notes": list(found.notes),
    }
    if found.along is not None:
        record["along"] = found.along
        record["bifurcations"] = [vars(one).copy() for one in found.bifurcations]
        record["branches"] = [
            {
                "values": branch.values.tolist(),
                "state": dict(zip(found.states, branch.y.tolist(), strict=True)),
                "stable": list(branch.stable),
            }
            for branch in found.branches
        ]
    return record
