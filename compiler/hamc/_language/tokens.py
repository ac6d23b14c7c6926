"""Splits model text into statements of tokens, and words errors with their place."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, NotRequired, TypedDict, cast

from .._base import limits
from .._base.errors import InputError
from .._base.names import PRIMES, canonical

Kind = Literal["number", "name", "sign", "text", "end"]
BoundaryWord = Literal["variable", "unknown", "guess", "operator", "auxiliary"]
Keyword = Literal["index", "origin", "event", "scenario", "control", "cost", "limit"] | BoundaryWord
Rows = Sequence[Sequence[float]]
BOUNDARY_WORDS = ("unknown", "guess", "operator", "auxiliary")


class DatedRows(TypedDict):
    rows: Rows  # whose times are days from the first date
    since: str  # that date
    lead: NotRequired[str]  # a parameter by which the table comes later, while an origin is fitted


# What each "file" or "file", "column" in a model holds, or why it cannot be read.
Inputs = Mapping[str, Rows | DatedRows | str]


class Token(NamedTuple):
    kind: Kind
    text: str  # in its plain spelling
    start: int  # offsets into the source
    end: int
    is_square: bool = False  # a bracket that was typed [ or ]
    alias: str = ""  # the user's own name for t or dt


@dataclass(frozen=True)
class Source:
    name: str
    text: str
    inputs: Inputs = field(default_factory=dict)
    variable: str = "t"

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
        problem = f"nested deeper than the limit of {limits.NESTING} levels"
        return self.error(at, problem, "Give the inner parts names of their own.")


_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN = {
    **dict.fromkeys("−–—‐‑‒﹣－", "-"),
    **dict.fromkeys(["×", "·", "⋅", "∗", "∙", "•"], "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys(["**", "ˆ"], "^"),
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
    "…": "..",
}
_SIGNS = {*"+-*/^=,()[]{}<>%:;\n", "<=", ">=", "==", "!=", ".."}
_CONTINUING = {*"+-*/^=,:<>", "<=", ">="}
RELATIONS = ("<", "<=", ">", ">=", "=", "==")
_GOAL: dict[str, Keyword] = {"control": "control"}
_GOAL |= dict.fromkeys(("minimise", "minimize", "maximise", "maximize"), "cost")
_OPENING, _CLOSING = "([{", ")]}"
_LETTER = rf"[^\W{_SUPERSCRIPTS}ʹʼˆ¼-¾⅐-⅞]"
_TOKEN = re.compile(
    rf"""(?P<blank>[^\S\n]+|[\u200b-\u200f\u2060-\u2063\ufeff\xad]+|\#[^\n]*)
    |(?P<text>["“][^"”\n]*["”])
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)
    |(?P<raised>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<name>(?!\d){_LETTER}(?:{_LETTER}|[\u0300-\u036f])*)
    |(?P<sign>\*\*|[<>=!]=|\.\.|.|\n)""",
    re.VERBOSE,
)
# A derivative as papers set it: ^C D^a, {}^{ABC}_0 D_t^a, _0D_{t}^a. A group has the kernel.
_ZERO = r"(?:_\{?0\}? *)?"
_OPERATOR = re.compile(
    rf"(?:\{{\}})?{_ZERO}(?:\^(?:\{{([A-Za-z]+)\}}|([A-Za-z]+?)) *{_ZERO}|(?<=[0}} ]))"
    r"D(?:_t|_\{t\})?(?=\^)|D_\{t\}(?=\^)"
)


def statements(source: Source) -> Iterator[list[Token]]:
    """Each statement's tokens, closed by an `end` token."""
    for line in _lines(source):
        if source.variable != "t":
            line = [_in_variable(source, token) for token in line]
        parts = split(line, ",")
        is_list = not keyword_of(line) and all(len(split(part, "=")) > 1 for part in parts if part)
        yield from map(ended, filter(None, parts if is_list else [line]))


def _in_variable(source: Source, token: Token) -> Token:
    if token.text == "t":
        problem = f"the variable is {source.variable}, so t has no meaning"
        raise source.error(token, problem, f"Write {source.variable}, or choose another name.")
    plain = {source.variable: "t", f"d{source.variable}": "dt"}.get(token.text)
    return token._replace(text=plain, alias=token.text) if plain else token


def keyword_of(tokens: Sequence[Token]) -> Keyword | None:
    """No word is reserved. But no other statement starts with two names, lacks an `=`, or has a
    colon of its own."""
    if [token.text for token in tokens[:2]] == ["subject", "to"]:
        return "limit"
    if tokens[0].text in _GOAL and len(parts := split(tokens, "=")) == 1 and len(parts[0]) > 1:
        return _GOAL[tokens[0].text]
    if tokens[0].text in ("variable", *BOUNDARY_WORDS) and len(tokens) > 1:
        is_named = tokens[1].kind == "name" and tokens[1].text not in ("and", "or")
        return cast(BoundaryWord, tokens[0].text) if is_named else None
    if tokens[0].text == "index":
        return "index" if len(tokens) > 1 and tokens[1].kind == "name" else None
    if tokens[0].text == "scenario" and len(tokens) > 1:
        is_named = tokens[1].kind == "name" or len(split(tokens, ":")) > 1
        return "scenario" if is_named else None
    if tokens[0].text == "origin":
        parts = split(tokens, "=")
        return "origin" if len(parts) == 1 and len(parts[0]) > 1 else None
    return "event" if tokens[0].text in ("when", "every") and len(split(tokens, ":")) > 1 else None


def split(tokens: Sequence[Token], *signs: str) -> list[list[Token]]:
    """At these signs or words, outside brackets."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        if token.kind == "sign":
            depth += (token.text == "(") - (token.text == ")")
        if depth == 0 and token.text in signs:
            parts.append([])
        elif token.kind != "end":
            parts[-1].append(token)
    return parts


def relations_in(tokens: list[Token]) -> list[str]:
    """The signs of relation that stand outside brackets."""
    inside = {token for part in split(tokens, *RELATIONS) for token in part}
    return [token.text for token in tokens if token not in inside]


def spelled(tokens: Sequence[Token]) -> str:
    """On one line, in plain spelling, without comments."""
    pieces, end = [], tokens[0].start
    for token in tokens:
        text = {"(": "[", ")": "]"}[token.text] if token.is_square else token.text
        pieces.append(" " * (token.start > end) + (token.alias or text))
        end = token.end
    return "".join(pieces)


def _lines(source: Source) -> Iterator[list[Token]]:
    tokens: list[Token] = []
    brackets: list[Token] = []
    listed = 0  # tokens that are entries of an array or a table, which cost little to read
    for token in _tokens(source):
        if token.text == "\n" or (token.text == ";" and not brackets):
            continues = brackets or (
                tokens and tokens[-1].text in _CONTINUING and token.text != ";"
            )
            if tokens and not continues:
                yield tokens
                tokens, listed = [], 0
            continue
        if token.kind == "sign" and token.text in _OPENING:
            brackets.append(token)
            if len(brackets) > limits.NESTING:
                raise source.too_deep(token)
            token = token._replace(text="(", is_square=token.text == "[")
        elif token.kind == "sign" and token.text in _CLOSING:
            if not brackets or _OPENING.index(brackets.pop().text) != _CLOSING.index(token.text):
                raise source.error(
                    token, "this bracket closes nothing", "Remove it, or open one to match."
                )
            token = token._replace(text=")", is_square=token.text == "]")
        elif brackets and token.text in (",", ":") and tokens[-1].kind == "number":
            listed += 2
        tokens.append(token)
        if len(tokens) - listed > limits.STATEMENT_TOKENS:
            raise source.error(
                token,
                f"this statement passes the limit of {limits.STATEMENT_TOKENS:,} names and signs",
                "Check its brackets, or give its parts names of their own.",
            )
    if brackets:
        raise source.error(brackets[-1], "this bracket is never closed", "Add the closing bracket.")
    if tokens:
        yield tokens


def ended(tokens: Sequence[Token]) -> list[Token]:
    return [*tokens, Token("end", "", tokens[-1].end, tokens[-1].end)]


def _tokens(source: Source) -> Iterator[Token]:
    position, follows_value = 0, False
    while position < len(source.text):
        may_be_operator = not follows_value and source.text[position] in "{_^D"
        if may_be_operator and (typeset := _OPERATOR.match(source.text, position)):
            kernel = typeset[1] or typeset[2]
            is_plain = typeset[0].isidentifier()  # it may be a name of the user's
            found = [
                Token("name", typeset[0] if is_plain else f"D_{kernel or 'C'}", *typeset.span())
            ]
            position = typeset.end()
        else:
            match = _TOKEN.match(source.text, position)
            assert match
            found, position = _read(source, match), match.end()
        if found:
            follows_value = found[-1].kind != "sign" or found[-1].text in ")]}'"
        yield from found


def _read(source: Source, match: re.Match[str]) -> list[Token]:
    kind, text, span = match.lastgroup, match.group(), match.span()
    if kind == "blank":
        return []
    if kind == "number":
        return [Token("number", text.replace("−", "-").replace("–", "-"), *span)]
    if kind == "text":
        return [Token("text", f'"{text[1:-1]}"', *span)]
    if kind == "name" and canonical(text).isidentifier():
        return [Token("name", canonical(text), *span)]
    if kind == "raised":
        power = Token("number", unicodedata.normalize("NFKC", text.lstrip("⁻")), *span)
        return [Token("sign", "^", *span), *[Token("sign", "-", *span)] * (text[0] == "⁻"), power]
    if text == "∞":
        return [Token("name", "inf", *span)]
    if text in PRIMES:
        return [Token("sign", "'", *span)] * PRIMES[text]
    token = Token("sign", _PLAIN.get(text) or unicodedata.normalize("NFKC", text), *span)
    if token.text not in _SIGNS:
        raise source.error(token, f"unexpected character {text[:20]!r}", _fix_for(text))
    return [token]


def _fix_for(character: str) -> str:
    if character in "∂∇":
        return "hamc does not solve equations in space. Divide it into patches, with an `index`."
    if character in "&|":
        return "Join conditions with `and` and `or`. Write an absolute value as abs(x)."
    if character == ".":
        return 'A file\'s name stands in double quotes, as in "data.csv". A product takes *.'
    if character == "?":
        return "Write a choice as if(t < 30, a, b)."
    if character == "!":
        return "Write a factorial as Gamma(n + 1), and the opposite of a condition with `not`."
    return "Use names, numbers, brackets and + - * / ^. Comments start with #."
