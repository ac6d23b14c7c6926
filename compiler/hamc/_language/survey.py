"""A first look at the statements: their kinds, and the names that they define.

No word is reserved, so this must be known before any expression is read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import sympy

from .._base import limits
from .cursor import Scope
from .functions import PUBLIC, RESERVED
from .origin import find_clock
from .tokens import Keyword, Source, Token, keyword_of, spelled, split, statements

Equality = Literal["definition", "initial", "history", "equation", "zero", "condition"]
Form = Equality | Keyword

_FORMS = "A statement is `D^alpha S = ...`, `S' = ...`, `S(0) = ...`, `name = ...` or `0 = ...`."
_EVENTS = "An event is `when t >= 30: beta = 0.1` or `every 365 from 30: S = 0.7*S`."
# On the shape of a left side: n is a name, 9 a number, and all within an index is one dot.
_SHAPES: dict[Form, re.Pattern[str]] = {
    "definition": re.compile(r"n\.?(\(t\))?"),
    "initial": re.compile(r"n'*\.?'*\(-?9\)"),
    "history": re.compile(r"n'*\.?'*\(t<=?-?9\)"),
}


class Line(NamedTuple):
    form: Form
    left: list[Token]
    right: list[Token]
    text: str
    chain: tuple[int, int] | None = None  # the span of `a = b = 0.9`


def survey(source: Source, at_points: set[str] | None = None) -> tuple[list[Line], Scope]:
    """A boundary-value problem comes with the names that have values at points."""
    scope, whole = Scope(), list(statements(source))
    sides = [pair for tokens in whole if not keyword_of(tokens) for pair in _sides(source, tokens)]
    for tokens in whole:
        if keyword_of(tokens) == "index":
            _declare_indices(source, scope, tokens, sides)
    indexed = {
        name.text
        for tokens in whole
        for name, bracket, inner in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if bracket.is_square and bracket.text == "(" and inner.text in scope.indices
    }
    for left, right, _ in sides:
        if len(left) == 1 and is_array_value(right, left[0].text in indexed):
            scope.arrays.add(left[0].text)
        scope.arrays.update(_arrays_in(left, scope))
    lines = [
        Line(
            _form(left, scope),
            left,
            right,
            f"{spelled(left)} = {spelled(right)}" if right else "",
            chain,
        )
        for left, right, chain in sides
    ]
    lines += [
        Line(form, tokens[:-1], [], spelled(tokens[:-1]))
        for tokens in whole
        if (form := keyword_of(tokens))
    ]
    lines.sort(key=lambda line: line.left[0].start)
    if at_points is not None:
        return _with_conditions(source, scope, lines, at_points), scope
    _collect_names(source, scope, lines)
    scope.clock = find_clock(source, scope, [line.left for line in lines if line.form == "origin"])
    for line in lines:
        _check_argument(source, line)
        if re.fullmatch(r"origin = \d{4}-\d\d-\d\d", line.text):
            message = "this defines a parameter by a subtraction. For a date, leave out the `=`."
            scope.note(source, line.left[0], message)
    return _with_primed_names(scope, lines), scope


def _with_conditions(
    source: Source, scope: Scope, lines: list[Line], states: set[str]
) -> list[Line]:
    for k, line in enumerate(lines):
        texts = [token.text for token in line.left]
        is_value = texts[0] in states and texts[-1] == ")" and not line.left[-1].is_square
        if line.form == "initial" or (line.form == "equation" and is_value and "t" not in texts):
            lines[k] = line._replace(form="condition")
    _collect_names(source, scope, [line for line in lines if line.form != "history"])
    scope.states, scope.has_points = states, True
    scope.defined |= states | {line.left[0].text for line in lines if line.form == "equation"}
    scope.defined -= {*PUBLIC, "t"} - states - {x.left[0].text for x in lines if len(x.left) == 1}
    return lines


def _sides(
    source: Source, tokens: list[Token]
) -> Iterator[tuple[list[Token], list[Token], tuple[int, int] | None]]:
    *lefts, right = split(tokens, "=")
    if not lefts:
        is_event = tokens[0].text in ("when", "every", "at")
        raise source.error(
            tokens[0],
            "this line has no '='",
            _EVENTS if is_event else f"{_FORMS} To continue a line, end it with an operator.",
        )
    *trigger, action = split([token for left in lefts for token in left], ":")
    if trigger and action:
        raise source.error(tokens[0], "an event starts with `when` or `every`", _EVENTS)
    if not all(lefts) or not right:
        at = tokens[-1] if all(lefts) else tokens[0]
        raise source.error(
            at, "a number, a name or a bracket is missing here", "Complete the expression."
        )
    for left in lefts:
        yield left, right, (tokens[0].start, tokens[-1].end) if len(lefts) > 1 else None


def _declare_indices(
    source: Source,
    scope: Scope,
    tokens: list[Token],
    sides: Sequence[tuple[list[Token], list[Token], object]],
) -> None:
    declared = split(tokens[1:], "=")
    ends = split(declared[-1], "..")
    names = split(declared[0], ",")
    if (
        len(declared) != 2
        or len(ends) != 2
        or any([t.kind for t in name] != ["name"] for name in names)
    ):
        raise source.error(tokens[0], "cannot read these indices", "Write `index i, j = 1..16`.")

    def whole(end: list[Token]) -> int:
        text = "".join(token.text for token in end)
        for left, right, _ in sides:
            if [token.text for token in left] == [text] and spelled(right).isdecimal():
                scope.sizes[sympy.Symbol(text)] = sympy.Integer(spelled(right)[:20])
                text = spelled(right)
        if not re.fullmatch(r"-?[0-9]{1,9}", text):
            raise source.error(
                (end or tokens)[0],
                "the end of a range must be a whole number",
                "Write `index i = 1..16`, or `1..n` with a line `n = 16`.",
            )
        return int(text)

    values = range(whole(ends[0]), whole(ends[1]) + 1)
    for (name,) in names:
        if not values or name.text in ("t", *RESERVED, *scope.indices):
            problem = f"{name.text} is already in use" if values else "this range is empty"
            raise source.error(name, problem, "Write `index i, j = 1..16`, with each name once.")
        scope.indices[name.text] = values


def is_array_value(right: Sequence[Token], is_indexed: bool = False) -> bool:
    """Square brackets around one value only group it, unless its name is used with an index."""
    if len(right) > 2 and right[0].text == "matrix" and right[2].kind == "text":
        return True
    inner = right[1:-1]
    is_one_bracket = right[0].is_square and len(split(right, *"+-*/^")) == 1 and right[-1].is_square
    return is_one_bracket and (
        is_indexed or len(split(inner, ",")) > 1 or (len(inner) > 2 and is_array_value(inner))
    )


def _arrays_in(left: list[Token], scope: Scope) -> Iterator[str]:
    """`S[t]`, `S[0] = 1` and `D^a[S]` are no elements."""
    name = None
    for position, token in enumerate(left):
        if token.is_square and token.text == "(" and name and name.text not in RESERVED:
            inner, after = left[position + 1], left[position + 3 : position + 4]
            is_plain = inner.text == "t" or (
                inner.kind == "name" and inner.text not in scope.indices
            )
            is_zero = inner.kind == "number" and not inner.text.strip("0.") and not after
            if not is_plain and not (is_zero and name is left[0]):
                yield name.text
        name = token if token.kind == "name" else name if token.text == "'" else None


def _form(left: list[Token], scope: Scope) -> Form:
    if [token.text for token in left] == ["0"]:
        return "zero"
    shape, depth = "", 0
    for token in left:
        is_index = token.is_square and left[0].text in scope.arrays
        if is_index or depth:
            shape += "." * (depth == 0)
            depth += is_index * ((token.text == "(") - (token.text == ")"))
        else:
            is_time = token.text == "t" and bool(shape)
            shape += {"name": "t" if is_time else "n", "number": "9"}.get(token.kind, token.text)
    return next((form for form, rule in _SHAPES.items() if rule.fullmatch(shape)), "equation")


def _check_argument(source: Source, line: Line) -> None:
    """`x(t0) = 1` and `f(x) = x^2` look alike, and neither is a statement."""
    found = re.fullmatch(r"(\w+)'*\(([^\W\d]\w*)\)", spelled(line.left))
    is_other = len(line.left) > 1 and line.left[-2].text != "t"
    if found and line.form == "equation" and found[1] not in (*PUBLIC, "ln") and is_other:
        raise source.error(
            line.left[-2],
            "only t or a number can stand here",
            f"The start is a number, as in {found[1]}(2020) = ... "
            "A named expression takes no argument, and t is the only variable.",
        )


def time_in(line: Line) -> Fraction:
    """Of an initial value or a history."""
    sign, number = line.left[-3:-1]
    if len(number.text) > 30 or abs(float(number.text)) > 1e15 or "e" in number.text.lower()[:-4]:
        return Fraction(10**15)
    return Fraction(number.text) * (-1 if sign.text == "-" else 1)


def _collect_names(source: Source, scope: Scope, lines: list[Line]) -> None:
    named = [line for line in lines if line.form in ("definition", "initial")]
    for line in named:
        name = line.left[0]
        if name.text in ("t", *RESERVED, *scope.indices):
            what = "an index" if name.text in scope.indices else "built in"
            raise source.error(
                name,
                f"{name.text!r} is {what} and cannot be defined",
                f"Choose another name, such as {name.text}_0.",
            )
        scope.defined.add(name.text)
    initial = [line for line in named if line.form == "initial"]
    scope.states = {line.left[0].text for line in initial}
    left = {token.text for line in lines if line.form == "equation" for token in line.left}
    scope.without_left_side = {name for name in scope.states if not {name, f"d{name}"} & left}
    if len(scope.states) > limits.STATES:
        raise too_many_states(source, initial[limits.STATES].left[0])
    scope.start = min(map(time_in, initial), default=scope.start)
    for line in lines:
        if line.form in ("initial", "history") and (
            time_in(line) != scope.start or abs(scope.start) >= 10**15
        ):
            if line.form == "initial" and any(one.form == "cost" for one in lines):
                problem = f"all states start at t = {float(scope.start):g}"
                raise source.error(line.left[-2], problem, f"Write `subject to {line.text}`.")
            raise _wrong_time(source, scope, line)


def too_many_states(source: Source, at: Token) -> Exception:
    return source.error(
        at,
        f"more than the limit of {limits.STATES} states",
        "Merge compartments, or split the model.",
    )


def _wrong_time(source: Source, scope: Scope, line: Line) -> Exception:
    name, at, start = line.left[0].text, line.left[-2], f"{float(scope.start):g}"
    if line.form == "history":
        return source.error(
            at, f"the model starts at t = {start}", f"Write {name}(t < {start}) = ..."
        )
    if abs(time_in(line)) >= 10**15:
        return source.error(at, "this start is past the limit of 1e15", "Rescale the time.")
    event = f"`when t >= {at.text}: {name} = {spelled(line.right)[:60]}`"
    if any(token.text == name for token in line.right):
        return source.error(at, "a jump at a given time is an event", f"Write {event}.")
    return source.error(
        at,
        f"all states start at t = {start}, and boundary values do not go with events",
        f"To set {name} at this time, write {event}.",
    )


def _with_primed_names(scope: Scope, lines: list[Line]) -> list[Line]:
    """`beta' = 7.65` defines a name of its own, if that is used and beta is no state."""
    candidates = {
        index: spelled(line.left)
        for index, line in enumerate(lines)
        if line.form == "equation"
        and line.left[0].text not in scope.states
        and re.fullmatch(r"\w+'+", spelled(line.left))
    }
    for index, name in candidates.items():
        used = re.compile(rf"(?<!\w){re.escape(name)}(?!')")
        if any(used.search(line.text) for other, line in enumerate(lines) if other != index):
            scope.primed.add(name)
            lines[index] = lines[index]._replace(form="definition")
    return lines
