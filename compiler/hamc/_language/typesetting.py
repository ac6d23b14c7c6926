"""A model as LaTeX, line for line as it was written."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby, pairwise

import sympy

from .._base.names import latex_name, latex_text, split_element
from .._output.breaking import width
from .._output.latex import PAGE
from .._output.report import Block, Identity, TextLine, symbol
from .constructs import is_built_in, read_call
from .controls import GoalParser
from .cursor import Lookup, Scope
from .events import Schedule, read_events
from .expressions import Parser
from .functions import CONDITIONS, Expr, call, calls_in, is_call
from .printing import Typeset, has_word, to_latex, unbracketed, with_decimals
from .statements import read_as_written
from .survey import Line
from .system import System
from .tokens import RELATIONS, Token, ended, relations_in, spelled, split

_LARGEST_SHOWN = 10  # rows or columns of an array or a table
_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "="}


def blocks_of(system: System, lines: Iterable[Line] | None = None) -> list[Block]:
    scope = replace(system.scope, memo={}, tables=[], notes={})
    chosen = system.lines if lines is None else lines
    rows = [_row(system, scope, one) for one in chosen if one.form not in ("scenario", "variable")]
    if (variable := system.source.variable) != "t":  # outside words, and commands such as \text
        rename = partial(re.compile(r"(?<![\w\\])t(?!\w)").sub, lambda _: latex_name(variable))
        rows = [(rename(left), rename(right)) for left, right in rows]
    return [
        Identity(symbol(left, left), symbol(right, right))
        if left
        else TextLine([symbol(right, right)])
        for left, right in rows
    ]


class _Verbatim(Parser):
    """Gives each sum, product and number as its LaTeX, so that sympy cannot rearrange them."""

    is_goal = False

    def _sum(self) -> Expr:
        terms = [self._product()]
        while self.peek().text in ("+", "-"):
            terms += [Typeset(self.take().text), self._product(is_later=True)]
        return terms[0] if len(terms) == 1 else Typeset(" ".join(map(to_latex, terms)))

    def _product(self, is_later: bool = False) -> Expr:
        sign = ""
        while not is_later and self.peek().text in ("+", "-"):
            sign += self.take().text
        factors = [self.factor()]
        while self.peek().text in ("*", "/", "%"):
            mark, factor = self.take().text, self.factor()
            if mark == "*":
                factors.append(factor)
            elif mark == "%":
                factors = [call("mod", _joined(factors), factor)]
            else:
                above, below = (_bare(to_latex(part)) for part in (_joined(factors), factor))
                factors = [Typeset(rf"\frac{{{above}}}{{{below}}}")]
        return Typeset(f"{sign} {to_latex(_joined(factors))}") if sign else _joined(factors)

    def factor(self) -> Expr:
        if self.peek().text in ("+", "-"):
            return Typeset(rf"\left({self.take().text}{to_latex(self.factor())}\right)")
        base = self.atom()
        if not self.accept("^"):
            return base
        form = r"\left({}\right)" if re.search(r"['^]", written := to_latex(base)) else "{}"
        written = written if _bare(written) != written else form.format(written)
        return Typeset(f"{written}^{{{_bare(to_latex(self.factor()))}}}")

    def atom(self) -> Expr:
        token = self.peek()
        if token.kind == "number":
            digits, _, power = self.take().text.lower().partition("e")
            return Typeset(rf"{digits} \times 10^{{{int(power)}}}" if power else digits)
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            is_closed = is_call(inner, *CONDITIONS) or _bare(to_latex(inner)) != to_latex(inner)
            return inner if is_closed else Typeset(rf"\left({to_latex(inner)}\right)")
        if is_built_in(self, token) and token.text not in ("linear", "steps"):
            return read_call(self, self.take())
        if self.is_goal and self.accept("integral", "("):
            inside = split(self.tokens[self.position : (end := self.closing(self.position))], ",")
            parsers = (_Verbatim(self.source, ended(part), self.scope, None) for part in inside)
            value, low, high = (_bare(to_latex(parser.rest())) for parser in parsers)
            self.position = end + 1
            return Typeset(rf"\int_{{{low}}}^{{{high}}} \left({value}\right) dt")
        kind = GoalParser if self.is_goal else Parser
        plain = kind(self.source, self.tokens, self.scope, None)  # a name, with all that it has
        plain.position, plain.is_left_side = self.position, self.is_left_side
        value, self.position = plain.atom(), plain.position
        return Typeset(with_tables(self.scope, value))

    def condition(self, at: Token, value: Expr) -> Expr:
        """The model's own parser has checked it."""
        return value if is_call(value, *CONDITIONS) else call("!=", value, sympy.S.Zero)


def _joined(factors: list[Expr]) -> Expr:
    written = to_latex(factors[0])
    for before, after in pairwise(map(to_latex, factors)):
        is_apart = has_word(before) or has_word(after) or after.startswith("{}")
        written += (
            r" \cdot " if re.match(r"[\d.]|\\frac\{[\d.]", after) else r"\, " if is_apart else " "
        ) + after
    return factors[0] if len(factors) == 1 else Typeset(written)


def _bare(latex: str) -> str:
    """Without the brackets around the whole."""
    depths = list(
        accumulate(1 if x == "left" else -1 for x in re.findall(r"\\(left|right)[()]", latex))
    )
    is_whole = latex.startswith(r"\left(") and latex.endswith(r"\right)") and 0 not in depths[:-1]
    return latex[len(r"\left(") : -len(r"\right)")] if is_whole else latex


def with_tables(scope: Scope, expression: Expr) -> str:
    tables = calls_in(expression, "linear", "steps")
    rows = {part: part.func(part.args[0], _rows(scope.tables[part.args[1]])) for part in tables}
    return to_latex(with_decimals(expression.xreplace(rows)))


def _row(system: System, scope: Scope, line: Line) -> tuple[str, str]:
    """The two sides of an equation, or nothing and another statement."""
    shown = partial(with_tables, scope)

    def verbatim(tokens: list[Token]) -> str:
        parser = _Verbatim(system.source, ended(tokens), scope, None)
        parser.is_left_side, parser.is_goal = tokens is line.left, line.form in ("cost", "limit")
        return to_latex(parser.rest())

    if line.form == "index":
        names = [name[0].text for name in split(split(line.left[1:], "=")[0], ",")]
        values = scope.indices[names[0]]
        return ", ".join(map(latex_name, names)), rf"{values[0]}, \dots, {values[-1]}"
    if line.form in ("guess", "operator", "auxiliary"):
        state, value = map(verbatim, split(line.left[1:], "="))
        forms = {"guess": "{{{}}}_0", "operator": r"\mathcal{{L}}[{}]", "auxiliary": "H_{{{}}}"}
        return forms[line.form].format(state), value
    if line.form in ("origin", "unknown"):
        return "", rf"\text{{{latex_text(line.text)}}}"
    if line.form in ("control", "cost", "limit"):
        count = 1 + (line.form == "limit")
        words, tokens = spelled(line.left[:count]), line.left[count:]
        signs = (_SIGNS.get(sign, sign) for sign in ["", *relations_in(tokens)])
        sides = zip(signs, map(verbatim, split(tokens, *RELATIONS)), strict=True)
        return "", rf"\text{{{words} }}" + " ".join(map(" ".join, sides))
    if line.form == "event":
        event = next(read_events(system.source, scope, line, as_written=True))
        if isinstance(event.trigger, Schedule):
            times = zip(("every", " from", " until"), event.trigger, strict=True)
            head = "".join(
                rf"\text{{{word} }} {shown(time)}" for word, time in times if time is not None
            )
        else:
            head = rf"\text{{when }} {unbracketed(verbatim(split(line.left[1:], ':')[0]))}"
        parts = filter(None, split(split(line.left[1:], ":")[1], ","))
        written = {part[0].start: split(part, "=")[1] for part in parts}
        sets = (
            rf"{latex_name(one.name)} \leftarrow {verbatim(written[one.at.start])}"
            for one in event.assignments
        )
        return "", head + r": \; " + r", \; ".join(sets)
    if len(line.left) == 1 and line.left[0].text in scope.arrays:
        return latex_name(line.left[0].text), _matrix(system, line)
    if line.form in ("equation", "zero", "condition"):
        return verbatim(line.left), verbatim(line.right)
    left = latex_name(read_as_written(system.source, scope, line).name)
    return left + f"(t < {system.start:g})" * (line.form == "history"), verbatim(line.right)


def _rows(table: Lookup) -> Typeset:
    if table.label:
        return Typeset(rf"\text{{{latex_text(table.label)}}}")
    rows = [rf"{x:g}{{:}}\,{y:g}" for x, y in zip(table.knots, table.values, strict=True)]
    rows = rows if len(rows) <= _LARGEST_SHOWN else [*rows[:3], r"\dots", rows[-1]]
    return Typeset(r", \; ".join(rows))


def _matrix(system: System, line: Line) -> str:
    array = line.left[0].text
    elements = [
        (index, one.value)
        for one in system.statements
        for name, index in [split_element(one.name)]
        if name == array
    ]
    shape = elements[-1][0]
    described = r"\text{an array of } " + r" \times ".join(map(str, shape))
    if max(shape) > _LARGEST_SHOWN or len(shape) > 2:
        return described
    rows = (
        " & ".join(to_latex(with_decimals(value)) for _, value in row)
        for _, row in groupby(elements, lambda pair: pair[0][:-1])
    )
    whole = r"\begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}"
    return whole if width(whole) < PAGE - 8 else described
