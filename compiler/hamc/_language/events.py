"""Reads `when CONDITION: ...` and `every PERIOD from FIRST until LAST: ...`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from .cursor import Requirement, Scope, Use
from .expressions import Parser
from .functions import Expr, call
from .references import read_target
from .statements import bindings, free_indices
from .survey import Line
from .tokens import Source, Token, ended, split

_FORMS = "Write `when I > 100: beta = 0.1, S = S - 5` or `every 365 from 30 until 3650: S = 0.7*S`."


class Assignment(NamedTuple):
    name: str  # a state, a lower derivative such as x', or a parameter
    value: Expr
    at: Token


class Schedule(NamedTuple):
    period: Expr
    first: Expr
    last: Expr | None


@dataclass(frozen=True)
class EventStatement:
    trigger: Expr | Schedule
    assignments: tuple[Assignment, ...]
    uses: tuple[Use, ...]
    text: str


def read_events(
    source: Source, scope: Scope, line: Line, as_written: bool = False
) -> Iterator[EventStatement]:
    """One for each value of the indices before the colon. Those after it run within each."""
    head, *bodies = split(line.left[1:], ":")
    if not head or len(bodies) != 1 or not bodies[0]:
        raise source.error(line.left[0], "cannot read this event", _FORMS)
    parts = sorted(
        filter(None, split(bodies[0], ",")), key=lambda part: len(free_indices(scope, part))
    )
    for bound in [None] if as_written else bindings(source, scope, head):
        parser = Parser(source, ended(head), scope, bound)
        if line.left[0].text == "when":
            trigger: Expr | Schedule = parser.condition(head[0], parser.rest())
        else:
            with parser.constant("a schedule"):
                trigger = _read_schedule(parser)
        assignments: dict[str, tuple[int, Assignment]] = {}
        for part in parts:
            for inner in (
                [None]
                if bound is None
                else bindings(source, scope, split(part, "=")[0] or part, bound)
            ):
                _assign(Parser(source, ended(part), scope, inner), assignments, parser.uses)
        where = ", ".join(f"{name} = {value}" for name, value in (bound or {}).items())
        text = line.text + f" ({where})" * bool(where)
        yield EventStatement(
            trigger, tuple(made for _, made in assignments.values()), tuple(parser.uses), text
        )


def _read_schedule(parser: Parser) -> Schedule:
    at, period = parser.peek(), parser.expression()
    start = sympy.Rational(parser.scope.start.numerator, parser.scope.start.denominator)
    first = parser.expression() if parser.accept("from") else start + period
    last = parser.expression() if parser.accept("until") else None
    if parser.peek().kind != "end":
        raise parser.source.error(parser.peek(), "cannot read this event", _FORMS)
    if parser.bound is not None:
        is_positive = call(">", period, sympy.S.Zero)
        parser.scope.requirements.append(
            Requirement(is_positive, at, "an event's period must be above 0")
        )
    return Schedule(period, first, last)


def _assign(parser: Parser, made: dict[str, tuple[int, Assignment]], uses: list[Use]) -> None:
    """One element's assignment overrides a general one, as a line does."""
    if parser.peek().kind != "name":
        raise parser.source.error(parser.peek(), "a name belongs here", _FORMS)
    token, primes = read_target(parser, parser.take())
    parser.accept("(", "t", ")")
    if not parser.accept("="):
        raise parser.source.error(
            parser.peek(), "an event sets states and parameters, with '='", _FORMS
        )
    name, generality = token.text + "'" * primes, _count(parser.bound)
    if name in made and made[name][0] == generality:
        raise parser.source.error(token, f"this event sets {name} twice", "Remove one.")
    if name not in made:
        made[name] = generality, Assignment(name, parser.rest(), token)
        uses += [Use(token.text, token), *parser.uses]


def _count(bound: Mapping[str, int] | None) -> int:
    return len(bound or ())
