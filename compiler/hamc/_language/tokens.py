"""Splits model text into statements of tokens, and words errors with their place."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .. import _limits
from .._errors import InputError
from .._names import PRIMES, canonical

Kind = Literal["number", "name", "sign", "end"]


class Token(NamedTuple):
    kind: Kind
    text: str  # in its plain spelling
    start: int  # offsets into the source
    end: int


@dataclass(frozen=True)
class Source:
    name: str
    text: str

    def line(self, at: Token) -> int:
        return self.text.count("\n", 0, at.start) + 1

    def error(self, at: Token, problem: str, fix: str) -> InputError:
        """`file:line:column: problem`, the line with a marker under the place, and the fix."""
        begin = self.text.rfind("\n", 0, at.start) + 1
        column = at.start - begin
        skipped = max(0, column - 80)
        shown = self.text[begin + skipped : at.start + 80].partition("\n")[0]
        shown = "".join(letter if letter.isprintable() else " " for letter in shown)
        width = max(1, min(at.end - at.start, len(shown) - column + skipped))
        marker = " " * (column - skipped) + "^" * width
        place = f"{self.name}:{self.line(at)}:{column + 1}"
        return InputError(f"{place}: {problem}\n    {shown}\n    {marker}\n{fix}")

    def too_deep(self, at: Token) -> InputError:
        problem = f"nested deeper than the limit of {_limits.NESTING} levels"
        return self.error(at, problem, "Give the inner parts names of their own.")


_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN = {
    **dict.fromkeys("−–—‐‑‒﹣－", "-"),
    **dict.fromkeys(["×", "·", "⋅", "∗", "∙", "•"], "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys(["**", "ˆ"], "^"),
}
_OPENING, _CLOSING = "([{", ")]}"
_LETTER = rf"[^\W{_SUPERSCRIPTS}ʹʼˆ¼-¾⅐-⅞]"
_TOKEN = re.compile(
    rf"""(?P<blank>[^\S\n]+|[\u200b-\u200f\u2060-\u2063\ufeff\xad]+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)
    |(?P<raised>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<name>(?!\d){_LETTER}(?:{_LETTER}|[\u0300-\u036f])*)
    |(?P<sign>\*\*|.|\n)""",
    re.VERBOSE,
)


def statements(source: Source) -> Iterator[list[Token]]:
    """Each statement's tokens, closed by an `end` token."""
    tokens: list[Token] = []
    brackets: list[Token] = []
    for token in _tokens(source):
        if token.text == "\n":
            continues = brackets or (tokens and tokens[-1].text in "+-*/^=")
            if tokens and not continues:
                yield _ended(tokens)
                tokens = []
            continue
        if token.text in _OPENING:
            brackets.append(token)
            if len(brackets) > _limits.NESTING:
                raise source.too_deep(token)
            token = token._replace(text="(")
        elif token.text in _CLOSING:
            if not brackets or _OPENING.index(brackets.pop().text) != _CLOSING.index(token.text):
                raise source.error(
                    token, "this bracket closes nothing", "Remove it, or open one to match."
                )
            token = token._replace(text=")")
        tokens.append(token)
        if len(tokens) > _limits.STATEMENT_TOKENS:
            raise source.error(
                token,
                f"this statement passes the limit of {_limits.STATEMENT_TOKENS:,} names and signs",
                "Check its brackets, or give its parts names of their own.",
            )
    if brackets:
        raise source.error(brackets[-1], "this bracket is never closed", "Add the closing one.")
    if tokens:
        yield _ended(tokens)


def _ended(tokens: list[Token]) -> list[Token]:
    return [*tokens, Token("end", "", tokens[-1].end, tokens[-1].end)]


def _tokens(source: Source) -> Iterator[Token]:
    for match in _TOKEN.finditer(source.text):
        kind, text, span = match.lastgroup, match.group(), match.span()
        if kind == "number":
            yield Token("number", re.sub("[−–]", "-", text), *span)
        elif kind == "name" and canonical(text).isidentifier():
            yield Token("name", canonical(text), *span)
        elif kind == "raised":
            yield Token("sign", "^", *span)
            if text.startswith("⁻"):
                yield Token("sign", "-", *span)
            yield Token("number", unicodedata.normalize("NFKC", text.lstrip("⁻")), *span)
        elif text in PRIMES:
            yield from [Token("sign", "'", *span)] * PRIMES[text]
        elif kind != "blank":
            sign = _PLAIN.get(text) or unicodedata.normalize("NFKC", text)
            token = Token("sign", sign, *span)
            if len(sign) != 1 or sign not in "+-*/^=,()[]{}\n":
                raise source.error(token, f"unexpected character {text[:20]!r}", _fix_for(text))
            yield token


def _fix_for(character: str) -> str:
    if character in "<>≤≥":
        return "Write a condition with step: step(t - 20) is 1 from t = 20 on."
    if character == ";":
        return "Put each statement on a line of its own, with no semicolon."
    if character in "%!":
        return "Comments start with #. Write a share as a decimal, a factorial as Gamma(n + 1)."
    return "Use names, numbers, brackets and + - * / ^. Comments start with #."
