"""What an analysis says."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy

from .._base.names import latex_name
from .._language.functions import Expr
from .._language.printing import to_latex, to_text, with_decimals
from .._output.report import (
    Block,
    Formula,
    Matrix,
    Note,
    Part,
    Section,
    TextLine,
    joined,
    line,
    number,
    symbol,
)
from .bounds import Bound
from .continuation import Bifurcation
from .findings import VERDICTS, Equilibrium, Findings
from .reproduction import Strain

_MOST_SHOWN = 12  # rows of a matrix
_LONGEST_TOTAL = 20  # characters in a sum that needs no name
_SPACE = symbol(", ", r",\quad ")


def sections_of(found: Findings) -> list[Section]:
    found, totals = _with_named_totals(found)
    parts = _threshold(found, totals), _indices(found), _region(found), _jacobian(found)
    return [
        *map(list, (*parts, _equilibria(found), _bifurcations(found))),
        list(map(Note, found.notes)),
    ]


def _with_named_totals(found: Findings) -> tuple[Findings, dict[str, Expr]]:
    """A long sum in the disease-free state is called S_dfe, for its state, if R0, F or V has it."""
    if found.F_formula is None:
        return found, {}
    written = {key: getattr(found, key) for key in ("R0_formula", "F_formula", "V_formula")}
    taken = {*found.states, *map(str, found.F_formula.free_symbols | found.V_formula.free_symbols)}
    state, totals = dict(found.disease_free_state), {}
    for own, total in found.disease_free_state.items():
        name = re.sub(r"^\w+", r"\g<0>_dfe", own)
        if total.is_Add and len(_formula(total).text) > _LONGEST_TOTAL and name not in taken:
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


def _formula(value: Expr) -> Formula:
    return Formula(readable(value), to_text, to_latex)


class _GainsFirst(sympy.Add):  # type: ignore[misc]
    """A sum that prints as r - d, where sympy's alphabet has -d + r."""

    def as_ordered_terms(self, order: str | None = None) -> list[Expr]:
        terms = super().as_ordered_terms(order)
        return sorted(terms, key=lambda term: term.could_extract_minus_sign())


def readable(formula: Expr) -> Expr:
    """The halves of a quadratic's root stay fractions."""
    has_decimals = any(x.q > 2 for x in formula.atoms(sympy.Rational))
    return _gains_first(with_decimals(formula) if has_decimals else formula)


def _gains_first(formula: Expr) -> Expr:
    if not formula.has(sympy.Add):
        return formula
    kind = _GainsFirst if formula.is_Add else formula.func
    return kind(*map(_gains_first, formula.args), evaluate=False)


def _valued(name: Formula, formula: Expr | None, value: float) -> list[Part]:
    if math.isnan(value):
        return [name, " keeps changing"]
    middle: list[Part] = [] if formula is None or formula.is_Number else [_formula(formula), " = "]
    return [name, " = ", *middle, number(value)]


def _threshold(found: Findings, totals: dict[str, Expr]) -> Iterator[Block]:
    if not found.infected:
        return
    mark = {
        name: " (inferred)" * (name in found.inferred) for name in ("infected", "new_infections")
    }
    if found.R0 is not None:
        yield TextLine(_valued(symbol("R0", r"\mathcal{R}_0"), found.R0_formula, found.R0))
    if found.period:
        yield line("This is the periodic R0, over a period of ", number(found.period), indent=2)
    for strain in found.strains[:_MOST_SHOWN]:
        states = ", ".join(strain.states), ", ".join(map(latex_name, strain.states))
        label = symbol(f"R0 of {states[0]}", rf"\mathcal{{R}}_0^{{({states[1]})}}")
        yield TextLine(_valued(label, strain.formula, strain.R0), 2)
    yield from (line(symbol(name), " = ", _formula(x), indent=2) for name, x in totals.items())
    infected = joined(([symbol(name)] for name in found.infected), ", ")
    yield line(f"Infected{mark['infected']}: ", *infected, indent=2)
    yield line(
        f"New infections{mark['new_infections']}:" + " none" * (not found.new_infections), indent=2
    )
    for name, gain in found.new_infections.items():
        yield line(symbol(name), ": ", _formula(gain), indent=4)
    if found.F is None or found.V is None:
        return
    state: list[list[Part]] = [
        [symbol(name), " = ", _formula(x)]
        for name, x in found.disease_free_state.items()
        if not x.is_zero
    ]
    values = joined([*state, ["the rest 0" if state else "all 0"]], _SPACE)
    yield line("At the disease-free state: ", *values, indent=2)
    for name, formula, numbers in (
        ("F", found.F_formula, found.F),
        ("V", found.V_formula, found.V),
    ):
        if len(numbers) <= _MOST_SHOWN:
            cells = _cells(formula) or [[number(x, ".7g") for x in row] for row in numbers]
            yield Matrix(name, cells, found.infected)


def _cells(matrix: Any) -> list[list[Formula]] | None:
    return None if matrix is None else [list(map(_formula, row)) for row in matrix.tolist()]


def _indices(found: Findings) -> Iterator[Block]:
    """Those that are not 0, the largest first."""
    pairs = [(name, index) for name, index in found.indices.items() if index]
    if pairs:
        yield line("Sensitivity indices of R0, (p/R0) dR0/dp:")
    width = max((len(name) for name, _ in pairs), default=0)
    for name, index in sorted(pairs, key=lambda pair: 0 if math.isnan(pair[1]) else -abs(pair[1])):
        label = symbol(f"{name:{width}}  ", rf"\Upsilon_{{{latex_name(name)}}} = ")
        value = "none: R0 has a corner here" if math.isnan(index) else number(index, "+.10g")
        yield line(label, value, indent=2)


def _region(found: Findings) -> Iterator[Block]:
    if found.positive:
        yield line("No state turns negative: at 0, its rate is not negative.")
    for bound in found.bounds[:_MOST_SHOWN]:
        total = joined(([symbol(name)] for name in bound.states), symbol(" + ", " + "))
        value: list[Part] = [number(bound.value), ", its value at the start"]
        if bound.limit is not None and bound.limit.is_Number:
            value = value[:1]
        elif bound.limit is not None:
            value = [value[0], ", the larger of its value at the start and ", _formula(bound.limit)]
        yield line(*total, " = " if bound.constant else symbol(" <= ", r" \le "), *value, indent=2)


def _jacobian(found: Findings) -> Iterator[Block]:
    if cells := _cells(found.jacobian_formula):
        yield line(
            "Jacobian, in the order ", *joined(([symbol(x)] for x in found.states), ", "), ":"
        )
        yield Matrix("J", cells, found.states)


def _equilibria(found: Findings) -> Iterator[Block]:
    if found.sought:
        how = "proven complete" if found.complete else "found by a search, so there may be more"
        which = "with no negative state" + f" other than {', '.join(found.signed)}" * bool(
            found.signed
        )
        which = "of any sign" if found.signed == found.states else which
        yield line(f"Equilibria {which} ({how}):" + " none" * (not found.equilibria))
    for place, one in enumerate(found.equilibria, 1):
        kind = (
            ("Disease-free" if one.disease_free else "Endemic") if found.infected else "Equilibrium"
        )
        family = "" if one.isolated else ", one of a family"
        yield line(f"{place}. {kind}{family}: {VERDICTS[one.stable]} ({one.reason})", indent=2)
        yield from (TextLine(parts, 5) for parts in _description(one))
        if one.jacobian is not None:
            cells = [[number(x, ".7g") for x in row] for row in one.jacobian]
            yield Matrix("J", cells, found.states)
        for name, indices in (one.indices or {}).items():
            pairs: Iterator[list[Part]] = (
                [symbol(p), ": ", number(x, "+.7g")] for p, x in indices.items()
            )
            if indices:
                yield line(
                    "Sensitivity indices of ", symbol(name), ": ", *joined(pairs, _SPACE), indent=5
                )


def _description(one: Equilibrium) -> Iterator[list[Part]]:
    names = {name: symbol(name, latex_name(name) + "^*") for name in one.state}
    for name, x in one.state.items():
        if x != 0:
            parts = _valued(names[name], one.formulas.get(name), x)
            if brief := (one.in_R0 or {}).get(
                name
            ):  # in place of the other, unless all is asked for
                parts[2 if one.jacobian is None else 4 : 4] = [_formula(brief), " = "]
            yield parts
    if zeros := [[names[name]] for name, x in one.state.items() if x == 0]:
        yield joined([*zeros, [number(0)]], " = ")
    if len(one.eigenvalues):
        values = joined((_pair(x) for x in one.eigenvalues if x.imag >= 0), ", ")
        caveat = " (these alone do not decide)" * (one.operator is None)
        yield [symbol("Eigenvalues: ", r"\lambda = "), *values, caveat]
    if one.critical_order:
        yield ["Critical order: ", number(one.critical_order)]


def _pair(x: complex) -> list[Part]:
    imaginary: list[Part] = [symbol(" +/- ", r" \pm "), number(x.imag, ".7g"), symbol("i")]
    return [number(x.real, ".7g"), *imaginary * bool(x.imag)]


def _label(one: Bifurcation) -> str:
    return one.kind + {True: " (backward)", False: " (forward)", None: ""}[one.backward]


def _bifurcations(found: Findings) -> Iterator[Block]:
    if found.along is None:
        return
    along = symbol(found.along)
    yield line("Bifurcations along ", along, ":" + " none" * (not found.bifurcations))
    for one in found.bifurcations:
        known = {name: x for name, x in one.state.items() if not math.isnan(x)}
        state = joined(([symbol(name), " = ", number(x, ".7g")] for name, x in known.items()), ", ")
        yield line(
            f"{_label(one)} at ", *_valued(along, None, one.value), ", where ", *state, indent=2
        )


def record_of(found: Findings) -> dict[str, Any]:
    def chosen(one: object, names: str) -> dict[str, Any]:
        return {name: written(getattr(one, name)) for name in names.split()}

    def written(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: written(x) for name, x in value.items()}
        if isinstance(value, Strain | Bound):
            return written(vars(value))
        if isinstance(value, sympy.MatrixBase):
            return _cells(value)
        return _formula(value) if isinstance(value, sympy.Basic) else value

    own = "state formulas disease_free isolated stable reason eigenvalues critical_order"
    own += " in_R0 jacobian indices"
    record = chosen(found, "R0 R0_formula infected new_infections inferred disease_free_state")
    record |= chosen(found, "F V F_formula V_formula indices")
    record["equilibria"] = [
        chosen(replace(one, eigenvalues=one.eigenvalues.astype(complex)), own)
        for one in found.equilibria
    ]
    record |= chosen(found, "complete notes period positive signed jacobian_formula")
    record |= {key: list(map(written, getattr(found, key))) for key in ("strains", "bounds")}
    if found.along is not None:
        record |= {"along": found.along, "bifurcations": list(map(vars, found.bifurcations))}
        record["branches"] = [
            {
                "values": one.values,
                "state": dict(zip(found.states, one.y, strict=True)),
                "stable": one.stable,
                "R0": one.R0,
            }
            for one in found.branches
        ]
    return record
