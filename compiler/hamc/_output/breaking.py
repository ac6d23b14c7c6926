"""Breaks a LaTeX formula into lines that fit a page.

A line breaks before a sign of the outermost sum. A bracket, a fraction or a root that is too wide
by itself is opened up, so that the sum within it can break.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

_TOKEN = re.compile(
    r"\\(?:begin|end)\{\w+\}|\\(?:left|right)(?![a-z])(?:\\[a-zA-Z]+|\\?.)|\\text\{[^{}]*\}"
    r"|\\[a-zA-Z]+|\\.|[\d.]+|.",
    re.DOTALL,
)
_OPENS = re.compile(r"\{|\\begin\{|\\left(?![a-z])")
_CLOSES = re.compile(r"\}|\\end\{|\\right(?![a-z])")
_SIGNS = ("+", "-", "=", "<", ">", r"\le", r"\ge", r"\ne", r"\pm", r"\leftarrow")
_GAPS = (",", ";", r"\quad", r"\;")
_ARGUMENTS = {r"\frac": 2, "^": 1, "_": 1} | dict.fromkeys(
    (r"\sqrt", r"\mathrm", r"\textrm", r"\mathcal", r"\operatorname"), 1
)
# In em, a little above those of Computer Modern.
_WIDTHS = {" ": 0, "\n": 0, r"\,": 0.17, r"\;": 0.28, ",": 0.45, "'": 0.3, r"\quad": 1}
_WIDTHS |= dict.fromkeys((*_SIGNS, r"\times", r"\sum", r"\dots", r"\max", r"\min"), 1.4)
_WIDTHS |= dict.fromkeys((r"\log", r"\exp", r"\sin", r"\cos", r"\tan", r"\tanh"), 1.8)
_SCRIPT = 0.8  # the width of a subscript, as a share of that in full size


class Atom(NamedTuple):
    """A token, a group with its two ends, or a command with its arguments."""

    head: str
    parts: Sequence[Atom] = ()
    tail: str = ""

    def __str__(self) -> str:
        return self.head + "".join(map(str, self.parts)) + self.tail


def width(latex: str) -> float:
    """In em, roughly."""
    return _width(_read(iter(_TOKEN.findall(latex)))[0])


def pieces(latex: str, room: float) -> list[str]:
    """The parts between which a line may break."""
    return list(_pieces(_read(iter(_TOKEN.findall(latex)))[0], room))


def broken(latex: str, room: float) -> list[str]:
    """Lines of at most `room` em. The later ones leave room for an indent."""
    if width(latex) <= room:
        return [latex]
    lines, used = [""], 0.0
    for piece in pieces(latex, room - 2):
        if lines[-1] and used + width(piece) > room:
            lines.append("")
            used = 1.5
        is_same_text = piece.startswith(r"\text{") and re.search(r"\\text\{[^{}]*\}$", lines[-1])
        lines[-1] = lines[-1][:-1] + piece[6:] if is_same_text else lines[-1] + piece
        used += width(piece)
    return [line.strip() for line in lines if line.strip()]


def _read(tokens: Iterator[str]) -> tuple[list[Atom], str]:
    """Up to the end of the group, and that end."""
    atoms: list[Atom] = []
    for token in tokens:
        if _CLOSES.match(token):
            return atoms, token
        atom = Atom(token, *_read(tokens)) if _OPENS.match(token) else Atom(token)
        if atoms and len(atoms[-1].parts) < _ARGUMENTS.get(atoms[-1].head, 0):
            atom = Atom(atoms[-1].head, [*atoms.pop().parts, atom])
        atoms.append(atom)
    return atoms, ""


def _width(atoms: Sequence[Atom]) -> float:
    return sum(map(_own_width, atoms))


def _own_width(atom: Atom) -> float:
    head, parts, _ = atom
    if head == r"\frac":
        return max(map(_own_width, parts)) + 0.3
    if head in ("^", "_"):
        return _SCRIPT * _width(parts)
    if head == r"\mathrm":
        return _own_width(Atom(rf"\text{parts[0]}"))
    if head.startswith(r"\begin"):
        rows = [list(map(_width, _split(row, "&"))) for row in _split(parts, "\\\\")]
        return 1 + sum(max(column) + 1 for column in zip_longest(*rows, fillvalue=0))
    if parts or head == "{":
        return _width(parts) + 1.1 * head.startswith((r"\left", r"\sqrt"))
    if head.startswith(r"\text{"):
        return sum(0.75 if x.isupper() else 0.34 if x in " ,.il\\" else 0.52 for x in head[6:-1])
    if head[0].isdigit():
        return 0.5 * len(head)
    return _WIDTHS.get(head, 0.82 if head.isupper() else 0.58)


def _split(atoms: Sequence[Atom], mark: str) -> list[list[Atom]]:
    parts: list[list[Atom]] = [[]]
    for atom in atoms:
        parts += [[]] if atom.head == mark else [[*parts.pop(), atom]]
    return parts


def _pieces(atoms: Sequence[Atom], room: float) -> Iterator[str]:
    terms: list[list[Atom]] = [[]]
    for atom in atoms:
        if atom.head.startswith(r"\text{"):
            terms += (
                [Atom(rf"\text{{{word}}}")] for word in re.findall(r"\S+ *| +", atom.head[6:-1])
            )
            terms.append([])
            continue
        said = [one.head for one in terms[-1] if one.head != " "]
        is_sign = atom.head in _SIGNS and said and said[-1] not in _SIGNS
        if is_sign or (said and said[-1] in _GAPS and atom.head not in (*_GAPS, " ")):
            terms.append([])
        terms[-1].append(atom)
    for term in filter(None, terms):
        yield from ["".join(map(str, term))] if _width(term) <= room else _factors(term, room)


def _factors(term: Sequence[Atom], room: float) -> list[str]:
    """Of a product that is too wide. A sign stays with the first, and a power with its base."""
    found, last = [""], max(k for k, atom in enumerate(term) if atom.head != " ")
    for k, atom in enumerate(term):
        first, *rest = _opened(atom, room - 3, k == last)
        is_factor = atom.head not in ("^", "_", "'", " ", r"\,", *_SIGNS, *_GAPS)
        if is_factor and width(found[-1]) > 2 and width(found[-1] + first) > room - 2:
            found.append("" if first.startswith(r"\times") else r" \times ")
        found[-1] += first
        found += rest
    return found


def _opened(atom: Atom, room: float, is_last: bool) -> list[str]:
    head, parts, tail = atom
    if _own_width(atom) <= room or not parts:
        return [str(atom)]
    if head == r"\frac":
        above, below = (_bracketed(part.parts, room) for part in parts)
        if not any(part.head in _SIGNS for part in parts[0].parts):
            above = list(_pieces(parts[0].parts, room))
        return [*above, *(_around(r" \big/ ", below) if is_last else _around("", below, "^{-1}"))]
    if head == r"\sqrt":
        return _around("", _bracketed(parts[0].parts, room), "^{1/2}")
    if head.startswith(r"\left"):
        ends = head.replace(r"\left", r"\bigl") + " ", tail.replace(r"\right", r"\bigr")
        return _around(ends[0], list(_pieces(parts, room)), ends[1])
    if head == r"\begin{cases}":
        marks = {"&": Atom(r"\quad"), "\\\\": Atom(";")}
        return _bracketed([marks.get(part.head, part) for part in parts], room)
    return list(_pieces(parts, room)) if head == "{" else [str(atom)]


def _bracketed(atoms: Sequence[Atom], room: float) -> list[str]:
    return _around(r"\bigl(", list(_pieces(atoms, room)), r"\bigr)")


def _around(before: str, inner: list[str], after: str = "") -> list[str]:
    return (before + "\0".join(inner) + after).split("\0")
