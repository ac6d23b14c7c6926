"""The model's calendar: its `origin` statement, and the place of each dated table on it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import sympy

from .._base.clock import UNITS, Clock, moved, read_origin
from .cursor import Cursor, Scope
from .functions import Expr
from .tokens import DatedRows, Rows, Source, Token, keyword_of, spelled, statements

_FORM = "Write `origin 2021-03-01`, or `origin 2021-03-01 in weeks` if t is not in days."
# Earlier versions saved the origin as a first line. That of an imported model is its SBML name.
_REMARK = re.compile(
    rf"^# t = \S+ is ([-+.:\deT]+)(?:, and t is in ({'|'.join(UNITS)}))?$"
    r"(?!\n# Imported from .*\(SBML Level)",
    re.MULTILINE,
)


def find_clock(source: Source, scope: Scope, lines: Sequence[list[Token]]) -> Clock:
    """From these `origin` statements, or else from the dated tables, whose first date is t = 0."""
    start, remark = float(scope.start), _REMARK.search(source.text)
    firsts = {_first_date(rows) for rows in source.inputs.values() if isinstance(rows, dict)}
    clock, at = Clock(start, None, None), Token("end", "", 0, 0)
    for tokens in lines[1:]:
        raise source.error(tokens[0], "the origin is given twice", "Remove one of the two lines.")
    if lines:
        clock, at = _stated(source, start, lines[0]), lines[0][0]
    elif remark and remark.start():
        message = f"this comment sets the origin only as the first line of the file. {_FORM}"
        scope.note(source, at._replace(start=remark.start()), message)
    elif remark:
        clock = Clock(start, read_origin(remark[1]), remark[2])
        if clock.is_dated and firsts - {clock.origin}:
            message = (
                "the dated tables now count from this origin. When this model was saved, each "
                f"counted from its own first date. Fit the model again. To confirm: {clock.line}"
            )
            scope.note(source, at, message)
    if clock.is_dated or not firsts:
        return clock
    if start or clock.origin is not None:
        message = f"the start has no date, so {min(firsts):%Y-%m-%d} in the tables is t = 0."
        scope.note(source, at, f"{message} {_FORM}")
    return (
        clock if clock.origin is not None else Clock(start, moved(min(firsts), start), None, True)
    )


def _stated(source: Source, start: float, tokens: list[Token]) -> Clock:
    text, _, unit = spelled(tokens[1:]).partition(" in ")
    if (origin := read_origin(text)) is None:
        raise source.error(tokens[1], "the origin must be a date, with the year first", _FORM)
    if unit and (unit := unit.removesuffix("s") + "s") not in UNITS:
        raise source.error(tokens[-1], "this is no unit of time", f"Use {', '.join(UNITS)}.")
    return Clock(start, origin, unit or None)


def _first_date(table: DatedRows) -> datetime:
    return datetime.fromisoformat(table["since"])


def place_table(cursor: Cursor, at: Token, x: Expr, table: DatedRows) -> Rows:
    """The rows at the model's times. `x` is the table's argument."""
    scope, clock = cursor.scope, cursor.scope.clock
    if not clock.is_dated:
        tables = (rows for rows in cursor.source.inputs.values() if isinstance(rows, dict))
        clock = Clock(0.0, min(map(_first_date, tables)), None)
    first = clock.time(_first_date(table))
    rows = [[first + clock.day * days, value] for days, value in table["rows"]]
    if x.coeff(sympy.Symbol("t")) != 1:
        if first or clock.day != 1:
            message = (
                f"this table's first date is at {first:g}, and its dates count in "
                f"{clock.unit or 'days'}, as t does. Check that its argument counts so too."
            )
            scope.note(cursor.source, at, message)
        if clock.is_implied:  # t may have any unit
            scope.clock = replace(clock, origin=None)
    if rows[-1][0] < clock.start and "lead" not in table:
        message = f"this table ends before the origin, {clock.origin_text}, so it is constant."
        scope.note(cursor.source, at, f"{message} Check its dates.")
    return rows


def with_origin(text: str, clock: Clock) -> str:
    """A model's text, with a statement of this clock in place of any other."""
    lines = (line for line in statements(Source("", text)) if keyword_of(line) == "origin")
    spans = [(line[0].start, line[-1].end) for line in lines]
    spans += [remark.span() for remark in [_REMARK.match(text)] if remark]
    for start, end in spans[:1]:
        return text[:start] + clock.line + text[end:]
    return text.removesuffix("\n") + f"\n{clock.line}\n"
