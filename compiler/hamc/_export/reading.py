"""Reads C that is laid out as `.clang-format` asks, with spaces around every binary operator."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

GAP = r"(?:\s|«\d+»)*"  # white space and hidden comments
HEAD = re.compile(r"(if|for|while|switch|[A-Z_]+) \((@*)\)")
ELSE = re.compile(GAP + r"else\b")
_WORDS = re.compile(r"""/\*.*?\*/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
_PLAIN_STATEMENT = re.compile(r"\{@*\}|[^;]*;")
_GAP, _REMARK = re.compile(GAP), re.compile(r"(?: +«\d+»)?")


def hide_words(code: str) -> tuple[str, Callable[[str], str]]:
    """The code with «n» for each comment and "n" for each string, and the way to put them back."""
    hidden: list[str] = []

    def hide(found: re.Match[str]) -> str:
        hidden.append(found[0])
        return ("«{}»" if found[0][0] == "/" else '"{}"').format(len(hidden) - 1)

    def reveal(text: str) -> str:
        return re.sub(r'[«"](\d+)[»"]', lambda found: hidden[int(found[1])], text)

    return _WORDS.sub(hide, code), reveal


def outline(text: str) -> str:
    """The text with @ for every character within brackets, so that patterns see one level."""
    parts, depth = [], 0
    for piece in re.split(r"([][(){}])", text):
        depth -= piece in (")", "]", "}")
        parts.append("@" * len(piece) if depth > 0 else piece)
        depth += piece in ("(", "[", "{")
    return "".join(parts)


def split(text: str, separator: str) -> list[str]:
    """At the separators outside all brackets. The parts keep their white space."""
    cuts = [found.start() for found in re.finditer(separator, outline(text))]
    return [text[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, None], strict=True)]


def end_of_statement(flat: str, start: int) -> int:
    """In an outline."""
    start = _end_of(_GAP, flat, start)
    if not (head := HEAD.match(flat, start)):
        return _end_of(_PLAIN_STATEMENT, flat, start)
    end = end_of_statement(flat, head.end())
    otherwise = head[1] == "if" and ELSE.match(flat, end)
    return end_of_statement(flat, otherwise.end()) if otherwise else end


def statements(block: str) -> Iterator[tuple[str, str, str]]:
    """Each statement or member, between the comments above it and the comment beside it."""
    flat, done = outline(block), 0
    while (start := _end_of(_GAP, flat, done)) < len(flat):
        end = end_of_statement(flat, start)
        above, done = block[done:start], _end_of(_REMARK, flat, end)
        yield above, block[start:end], block[end:done]


def rewrite_calls(text: str, callee: str, rewrite: Callable[[str, str], str]) -> str:
    """`rewrite` gets the function, which the pattern `callee` matches, and its arguments."""
    for call in reversed(list(re.finditer(rf"(?<![\w.>]){callee}(?=\()", text))):
        end = call.end() + outline(text[call.end() :]).index(")")
        text = text[: call.start()] + rewrite(call[0], text[call.end() + 1 : end]) + text[end + 1 :]
    return text


def _end_of(pattern: re.Pattern[str], flat: str, start: int) -> int:
    found = pattern.match(flat, start)
    return found.end() if found else len(flat)
