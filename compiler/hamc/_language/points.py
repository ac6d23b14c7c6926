"""Tells from the tokens alone what the variable is, and if values are given at several points."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from .functions import PUBLIC, RESERVED
from .tokens import BOUNDARY_WORDS, Source, Token, keyword_of, spelled, split, statements


def with_variable(source: Source) -> Source:
    """After `variable eta`, the name eta is read as t."""
    lines = list(statements(source)) if "variable" in source.text else []
    declared = [tokens for tokens in lines if keyword_of(tokens) == "variable"]
    for tokens in declared:
        if len(tokens) != 3 or tokens[1].text in RESERVED or tokens is not declared[0]:
            fix = "A model has one line such as `variable eta`, with a name of your own."
            raise source.error(tokens[0], "cannot read this variable", fix)
    return replace(source, variable=declared[0][1].text) if declared else source


def states_at_points(source: Source) -> set[str] | None:
    """The names that have values at points. None if the text is no boundary-value problem."""
    lines = list(statements(source))
    kinds = {keyword_of(tokens) for tokens in lines}
    sides = [split(tokens, "=") for tokens in lines if not keyword_of(tokens)]
    defined = {side[0].text for parts in sides for side in parts[:-1] if len(side) == 1}
    varying: set[str] = set()
    values: list[tuple[str, str]] = []
    for parts in filter(all, sides):
        found = [pair for side in parts for pair in _applied(side)]
        bare = {name for name, point in found if point is None}
        own = [(name, point) for name, point in found if point is not None]
        if re.fullmatch(r"\w+\([\d.]+\)", spelled(parts[0])) and parts[0][0].text in bare:
            return None  # a jump, such as S(2) = S + 1
        varying |= bare
        values += own
    primed = {a.text for tokens in lines for a, b in pairwise(tokens) if b.text == "'"}
    primed |= {name[1:] for name in varying - defined if name[0] == "d"}
    states = (varying - defined - {*PUBLIC}) | primed
    values = [pair for pair in values if pair[0] in states]
    is_posed = len({point for _, point in values}) > 1 or not kinds.isdisjoint(BOUNDARY_WORDS)
    return (
        {name for name, _ in values} if is_posed and kinds.isdisjoint(("event", "cost")) else None
    )


def _applied(tokens: Sequence[Token]) -> Iterator[tuple[str, str | None]]:
    """Each name, with the text of its point if it has one."""
    for k, token in enumerate(tokens):
        if token.kind != "name" or (k and tokens[k - 1].text == "^"):
            continue
        depth, inner = 0, list[Token]()
        for after in tokens[k + 1 :]:
            depth += (after.text == "(") - (after.text == ")")
            if not depth and after.text not in ("'", ")"):
                break
            inner = [] if after.text == "(" and depth == 1 else [*inner, after]
            if not depth and after.text == ")" and not after.is_square:
                break
        is_point = len(inner) > 1 and inner[-1].text == ")" and not inner[-1].is_square
        if not is_point or any(one.text == "t" for one in inner):
            yield token.text, None
        else:
            is_number = len(inner) == 2 and inner[0].kind == "number"
            yield token.text, repr(float(inner[0].text)) if is_number else spelled(inner[:-1])
