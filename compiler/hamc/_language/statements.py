"""Tells the kinds of statement apart by their left-hand sides."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import sympy

from .. import _limits
from .._names import initial_name
from .expressions import SEVERAL_TERMS, SEVERAL_TERMS_FIX, Parser, Use
from .functions import PUBLIC, Expr
from .tokens import Source, Token, statements

Kind = Literal["equation", "initial", "definition", "invariant"]

_FORMS = "A statement is `D^alpha S = ...`, `S' = ...`, `S(0) = ...`, `name = ...` or `0 = ...`."
_OTHER_DERIVATIVE = re.compile(
    r"(?i)_?(ABC?|ABR|CF|RL|GL|FF[EMP]?|Hilfer|Hadamard|conformable)_?D?|D_?(ABC?|CF|RL|GL)|T"
)


@dataclass(frozen=True)
class Statement:
    kind: Kind
    subject: Token  # the state or name on the left
    order: Expr  # of the derivative on the left
    order_uses: tuple[Use, ...]
    value: Expr
    uses: tuple[Use, ...]
    text: str  # on one line, in plain spelling, without comments
    span: tuple[int, int]  # of the right-hand side in the source

    @property
    def name(self) -> str:
        """What the statement defines."""
        if self.kind == "initial":
            return initial_name(self.subject.text, int(self.order))
        return self.subject.text


def parse_statements(source: Source) -> Iterator[Statement]:
    """All left sides are read first: they are cheap, and tell whether the model is too large."""
    for parser, kind, subject, order in list(_left_sides(source)):
        order_uses, parser.uses = tuple(parser.uses), []
        span, text = (parser.peek().start, parser.tokens[-1].end), _text(parser.tokens)
        value = parser.rest()
        yield Statement(kind, subject, order, order_uses, value, tuple(parser.uses), text, span)


def _left_sides(source: Source) -> Iterator[tuple[Parser, Kind, Token, Expr]]:
    states = 0
    for tokens in statements(source):
        parser = Parser(source, tokens)
        kind, subject, order = _left_side(parser)
        if subject.text in ("t", "pi", *PUBLIC):
            raise source.error(
                subject,
                f"{subject.text!r} is built in and cannot be defined",
                f"Choose another name, such as {subject.text}_0.",
            )
        states += kind == "equation"
        if states > _limits.STATES:
            raise source.error(
                subject,
                f"more than the limit of {_limits.STATES} states",
                "Merge compartments, or split the model.",
            )
        yield parser, kind, subject, order


def _text(tokens: list[Token]) -> str:
    pieces, end = [], tokens[0].start
    for token in tokens[:-1]:
        pieces.append(" " * (token.start > end) + token.text)
        end = token.end
    return "".join(pieces)


def _left_side(parser: Parser) -> tuple[Kind, Token, Expr]:
    first = parser.peek()
    if parser.accept("0", "="):
        return "invariant", first, sympy.S.Zero
    kind: Kind = "equation"
    found = _caputo(parser) or _leibniz(parser)
    if found:
        subject, order = found
    else:
        subject, order = parser.take(), sympy.Integer(parser.primes())
        if parser.peek().text == "(" and parser.peek(1).text != "t":
            kind = "initial"
            _time_zero(parser)
        elif order == 0:
            kind = "definition"
    parser.accept("(", "t", ")")
    if subject.kind != "name" or not parser.accept("="):
        raise _unknown_form(parser, first, is_derivative=kind == "equation")
    return kind, subject, order


def _caputo(parser: Parser) -> tuple[Token, Expr] | None:
    """`D^alpha S`, `D^(alpha + 1) S` or `D^alpha(S)`."""
    if not parser.accept("D", "^"):
        return None
    sign = -1 if parser.accept("-") else 1
    order = parser.symbol(parser.take()) if parser.peek().kind == "name" else parser.atom()
    bracketed = parser.accept("(")
    subject = parser.take()
    if subject.kind != "name":
        raise parser.source.error(
            subject,
            "the state's name must follow the order",
            "Write `D^alpha S = ...`, and an order that is an expression in brackets: D^(1/2) S.",
        )
    if bracketed:
        parser.accept("(", "t", ")")
        parser.accept(")")
    return subject, sign * order


def _leibniz(parser: Parser) -> tuple[Token, Expr] | None:
    """`dS/dt` or `d^2x/dt^2`."""
    start, power = parser.position, []
    if parser.peek().text[:1] != "d":
        return None
    if parser.peek(2).kind == "number" and parser.accept("d", "^"):
        power = ["^", parser.peek().text]
        order, subject = parser.atom(), parser.take()
    else:
        order, subject = sympy.S.One, parser.take()
        subject = parser.take() if subject.text == "d" else subject._replace(text=subject.text[1:])
    parser.accept("(", "t", ")")
    if subject.text.isidentifier() and parser.accept("/", "dt", *power):
        return subject, order
    parser.position = start
    return None


def _time_zero(parser: Parser) -> None:
    parser.take()
    time = parser.take()
    if time.kind != "number" or float(time.text) != 0 or not parser.accept(")"):
        raise parser.source.error(
            time,
            "hamc does not solve problems with boundary values, only with values at t = 0",
            "Shift time so that the model starts at 0. A named expression takes no arguments.",
        )


def _unknown_form(parser: Parser, first: Token, is_derivative: bool) -> Exception:
    texts = [token.text for token in parser.tokens]
    error = parser.source.error
    if "=" not in texts:
        return error(
            first, "this line has no '='", f"{_FORMS} To continue a line, end it with an operator."
        )
    left = texts[: texts.index("=")]
    if "^" in left and any(map(_OTHER_DERIVATIVE.fullmatch, left[: left.index("^") + 3])):
        return error(
            first,
            "hamc does not support derivatives other than Caputo's",
            "Write `D^alpha S = ...` for the Caputo derivative from 0.",
        )
    derivatives = left.count("D") + left.count("dt") + "".join(left).replace("''", "'").count("'")
    if derivatives > 1:
        return error(parser.peek(), SEVERAL_TERMS, SEVERAL_TERMS_FIX)
    if is_derivative or derivatives:
        return error(
            parser.peek(),
            "the derivative must stand alone on the left",
            "Move everything else to the right of '='.",
        )
    return error(first, "cannot read this left-hand side", _FORMS)
