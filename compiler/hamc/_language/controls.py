"""Reads a problem of optimal control: `control`, `minimise` and `subject to`.

In a cost or a limit, an integral is the inert call `integral(value, from, to)`, and a value at a
fixed time is `at(value, 0, time)`, as in a boundary condition.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import sympy

from .constructs import is_built_in
from .cursor import Scope, Use
from .equations import sizer
from .expressions import Parser
from .functions import RESERVED, Expr, call, calls_in
from .references import read_symbol, read_target
from .statements import Statement, bindings
from .survey import Line
from .tokens import RELATIONS, Source, Token, ended, relations_in, spelled, split

_CONTROL = "Write `control 0 <= u <= 0.9`, `control u >= 0` or `control u`, on a line of its own."
_COST = "Write `minimise integral(I + u^2, 0, T) + 4*I(T)`."
_LIMIT = "Write `subject to I <= 0.1`, `subject to I(T) <= 0.01` or `subject to x(T) = 0`."
_DIRECTIONS = (set[str](), {"<"}, {">"})  # that the signs of a control's line may have


class Control(NamedTuple):
    name: str
    low: Expr | None
    high: Expr | None
    statement: Statement
    has_value: bool  # the file gives it one, for the other commands


class Limit(NamedTuple):
    """smaller <= larger, or their equality."""

    smaller: Expr
    larger: Expr
    is_equality: bool
    statement: Statement


@dataclass(frozen=True)
class Goal:
    controls: tuple[Control, ...] = ()
    cost: Statement | None = None
    limits: tuple[Limit, ...] = ()

    @property
    def sense(self) -> int:
        """1 if the cost is to be least, and -1 if greatest."""
        return -1 if self.cost and self.cost.subject.text.startswith("max") else 1

    @property
    def statements(self) -> list[Statement]:
        lines = [one.statement for one in self.controls] + [one.statement for one in self.limits]
        lines += [self.cost] if self.cost else []
        return sorted(lines, key=lambda line: line.subject.start)


class GoalParser(Parser):
    def atom(self) -> Expr:
        token, position = self.peek(), self.position
        if token.text == "integral" and self.accept("integral", "("):
            return self._integral(token)
        if token.text in self.scope.defined and not is_built_in(self, token):
            name, primes = read_target(self, self.take())
            if not primes and self.accept("(") and (time := self._fixed_time()) is not None:
                return call("at", read_symbol(self, name, timed=True), sympy.S.Zero, time)
            self.position = position
        return super().atom()

    def _integral(self, token: Token) -> Expr:
        if len(split(self.tokens[self.position : self.closing(self.position)], ",")) != 3:
            raise self.source.error(token, "an integral takes three arguments here", _COST)
        parts = [self.expression()]
        with self.constant("the end of an integral"):
            while self.accept(","):
                parts.append(self.expression())
        self.expect(")")
        return call("integral", *parts)

    def _fixed_time(self) -> Expr | None:
        """None for x(t), a delay and an initial value, which are read as they are elsewhere."""
        inside = self.tokens[self.position : self.closing(self.position)]
        if any(token.text == "t" for token in inside):
            return None
        with self.constant("the final time"):
            time = self.expression()
        self.expect(")")
        return None if time == sympy.Rational(self.scope.start) else time


def read_goal(source: Source, scope: Scope, lines: Sequence[Line]) -> Goal:
    """The controls, whose names this adds to the scope. Call it before any expression is read."""
    declared = [(x, _sides(source, scope, x)) for x in lines if x.form == "control"]
    for _, (_, (name, *index), _) in declared:
        scope.defined.add(name.text)
        scope.arrays.update([name.text] if index else [])
    found: dict[str, Control] = {}
    for line, (low, target, high) in declared:
        for bound in bindings(source, scope, target):
            parser = Parser(source, ended(target), scope, bound)
            name, primes = read_target(parser, parser.take())
            if primes or parser.peek().kind != "end":
                raise source.error(target[0], "cannot read this control", _CONTROL)
            if name.text in found:
                raise source.error(name, f"{name.text} is a control already", "Remove one line.")
            ends: list[Expr | None] = []
            for side in (low, high):
                parser.tokens, parser.position = ended(side or target), 0
                with parser.constant("a control's bound"):
                    ends.append(parser.rest() if side else None)
            uses = (*parser.uses, Use(name.text, name))
            statement = Statement("goal", name, name.text, sympy.S.Zero, uses, line, None)
            found[name.text] = Control(name.text, ends[0], ends[1], statement, True)
    costs = [line for line in lines if line.form == "cost"]
    for line in costs[1:]:
        raise source.error(
            line.left[0], "the model has a cost already", "Add the two, on one line."
        )
    limits = (x for line in lines if line.form == "limit" for x in _limits(source, scope, line))
    cost = _read_cost(source, scope, costs[0]) if costs else None
    return Goal(tuple(found.values()), cost, tuple(limits))


def with_values(goal: Goal, scope: Scope, lines: list[Statement]) -> tuple[Goal, list[Statement]]:
    """A control that has no value is a parameter, with the allowed value that is nearest 0."""
    values = {line.name: line for line in lines if line.kind in ("definition", "initial")}
    size, controls, added = sizer(scope, values), [], list[Statement]()
    for one in goal.controls:
        controls.append(one._replace(has_value=one.name in values))
        if one.name not in values:
            low, high = (0.0 if end is None else size(end) for end in (one.low, one.high))
            nearest = low if low > 0 else high if high < 0 else 0.0
            text = repr(nearest if math.isfinite(nearest) else 0.0).removesuffix(".0")
            name = one.statement.subject
            right = [name._replace(kind="number", text=text)]
            line = Line("definition", [name], right, f"{one.name} = {text}")
            scope.compared.add(one.name)
            value, place = sympy.Rational(text), len(lines) + len(added)
            added.append(
                Statement("definition", name, one.name, value, (), line, None, place=place)
            )
    return replace(goal, controls=tuple(controls)), lines + added


def check_goal(source: Source, goal: Goal, varying: Container[str]) -> None:
    """A cost is one number. A limit is on one number, or holds at all times."""
    for line in goal.statements:
        wholes = calls_in(line.value, "integral", "at")
        if any(x.args[0].has(other) for x in wholes for other in wholes):
            problem = "an integrand cannot hold an integral, or a value at the final time"
            raise source.error(line.subject, problem, "Move that part out of the integral.")
        outside = line.value.xreplace({whole: sympy.Dummy() for whole in wholes}).free_symbols
        for use in line.uses if wholes or line is goal.cost else ():
            if use.name in varying and sympy.Symbol(use.name) in outside:
                problem = f"{use.name} changes with time, so it needs an integral or a final time"
                raise source.error(use.at, problem, _COST if line is goal.cost else _LIMIT)


def _sides(source: Source, scope: Scope, line: Line) -> tuple[list[Token], ...]:
    """The lower bound, the control and the upper bound. A bound that is missing is empty."""
    tokens = line.left[1:]
    parts, signs = split(tokens, *RELATIONS), {sign[0] for sign in relations_in(tokens)}
    if signs == {">"}:
        parts.reverse()
    if len(parts) == 2:  # the control is a bare name, and the one with no value if there is one
        names = [part for part in parts if _is_name(part)]
        names.sort(key=lambda part: (part[0].text in scope.defined, part[0].start))
        parts = [[], *parts] if names[:1] == parts[:1] else [*parts, []]
        if len(names) == 2 and names[0][0].text in scope.defined:
            message = f"the control is taken to be {spelled(parts[1])}, since it stands first."
            scope.note(source, tokens[0], message)
    parts = [[], *parts, []] if len(parts) == 1 else parts
    is_whole = all(split(tokens, *RELATIONS)) and len(split(tokens, ",")) == 1
    if len(parts) != 3 or not (is_whole and _is_name(parts[1])) or signs not in _DIRECTIONS:
        raise source.error(line.left[0], "cannot read this control", _CONTROL)
    name = parts[1][0]
    if name.text in ("t", *RESERVED, *scope.states, *scope.indices):
        raise source.error(name, f"{name.text} is already in use", "Give the control another name.")
    return tuple(parts)


def _is_name(tokens: list[Token]) -> bool:
    is_element = len(tokens) > 3 and tokens[1].is_square and tokens[-1].is_square
    return bool(tokens) and tokens[0].kind == "name" and (len(tokens) == 1 or is_element)


def _read_cost(source: Source, scope: Scope, line: Line) -> Statement:
    parser = GoalParser(source, ended(line.left[1:]), scope, {})
    return Statement("goal", line.left[0], "", parser.rest(), tuple(parser.uses), line, None)


def _limits(source: Source, scope: Scope, line: Line) -> Iterator[Limit]:
    """One for each relation of a chain, and for each value of the indices."""
    tokens = line.left[2:]
    parts, signs = split(tokens, *RELATIONS), relations_in(tokens)
    if not signs or not all(parts) or len(split(tokens, ",", "and", "or", "!=")) > 1:
        raise source.error(line.left[0], "cannot read this limit", f"{_LIMIT} Use a line for each.")
    for bound in bindings(source, scope, tokens):
        where = ", ".join(f"{name} = {value}" for name, value in bound.items())
        for sign, pair in zip(signs, pairwise(parts), strict=True):
            parsers = [GoalParser(source, ended(part), scope, bound) for part in pair]
            a, b = [parser.rest() for parser in parsers][:: -1 if sign[0] == ">" else 1]
            uses = tuple(use for parser in parsers for use in parser.uses)
            name = f" {sign} ".join(map(spelled, pair)) + f" ({where})" * bool(where)
            statement = Statement("goal", line.left[0], name, a - b, uses, line, None)
            yield Limit(a, b, sign[0] == "=", statement)
