"""Calls in expressions: functions, choices, sums over an index, and tables.

A table of numbers is the inert call `linear(x, n)` or `steps(x, n)`, for the model's table n.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import sympy

from .._base import limits
from .cursor import Cursor, Lookup, Requirement, Use
from .functions import FUNCTIONS, PUBLIC, RESERVED, Expr, call
from .origin import place_table
from .tokens import DatedRows, Rows, Token, split

_CONSTRUCTS = ("if", "sum", "linear", "steps", "ln", "matrix")
_LONG_SUM = 12  # terms, from which a sum of products is kept as one operation


def is_built_in(cursor: Cursor, token: Token) -> bool:
    name = token.text
    if name in RESERVED or name in cursor.scope.defined or name in cursor.scope.indices:
        return name in RESERVED
    return name in (*PUBLIC, *_CONSTRUCTS) and cursor.peek().text == "("


def read_call(cursor: Cursor, token: Token) -> Expr:
    name = {"ln": "log"}.get(token.text, token.text)
    if not cursor.accept("("):
        raise cursor.source.error(token, f"{name} is a function", f"Write {name}(...).")
    if name == "matrix":
        raise cursor.source.error(
            token, "a matrix has a line of its own", 'Write C = matrix("contacts.csv").'
        )
    read = {"if": _read_choice, "sum": _read_sum, "linear": _read_table, "steps": _read_table}
    value = read.get(name, _read_function)(cursor, token._replace(text=name))
    cursor.expect(")")
    return value


def _read_function(cursor: Cursor, token: Token) -> Expr:
    name, first = token.text, len(cursor.uses)
    arguments = [cursor.expression()]
    while cursor.accept(","):
        arguments.append(cursor.expression())
    for use in cursor.uses[first:] if name in ("sin", "cos", "tan") else ():
        if use.name == "pi":
            raise cursor.source.error(
                use.at,
                "pi is defined in this model, so here it is not 3.14159...",
                "Give your own pi another name, such as Pi or pi_0.",
            )
    arity, takes_many = FUNCTIONS[name].arity, name in ("min", "max")
    if len(arguments) == arity or (takes_many and 2 <= len(arguments) <= limits.NESTING):
        return (
            reduce(lambda a, b: call(name, a, b), arguments)
            if takes_many
            else call(name, *arguments)
        )
    takes = (
        f"from 2 to {limits.NESTING} arguments"
        if takes_many
        else ("one argument", "two arguments")[arity - 1]
    )
    raise cursor.source.error(
        token, f"{name} takes {takes}", "Commas part arguments; a decimal takes a point."
    )


def _read_choice(cursor: Cursor, token: Token) -> Expr:
    end = cursor.closing(cursor.position)
    parts = split(cursor.tokens[cursor.position : end], ",")
    if len(parts) != 3:
        raise cursor.source.error(token, "if takes three arguments", "Write if(t < 30, a, b).")
    holds = cursor.condition(cursor.peek(), cursor.expression())
    values = []
    for part, is_taken in zip(parts[1:], (holds != 0, holds != 1), strict=True):
        cursor.expect(",")
        if is_taken:
            values.append(cursor.expression())
        else:  # as at the end of an array, where it may name an element that is not there
            cursor.position += len(part)
    return call("if", holds, *values) if len(values) == 2 else values[0]


def _read_sum(cursor: Cursor, token: Token) -> Expr:
    index, outer = cursor.take(), cursor.bound
    if index.text not in cursor.scope.indices or not cursor.accept(","):
        raise cursor.source.error(
            index,
            "a sum starts with its index",
            "Write sum(j, C[i,j]*I[j]), with a line `index i, j = 1..16`.",
        )
    if outer is None:
        return call("sum", sympy.Symbol(index.text), cursor.expression())
    start, values = cursor.position, cursor.scope.indices[index.text]
    body = cursor.tokens[start : cursor.closing(start)]
    cursor.scope.spend(cursor.source, token, len(values))
    is_product = (
        len(split(body, "+", "-", "%", "and", "or", "not", "<", "<=", ">", ">=", "==", "!=", ","))
        == 1
    )
    factors = split(body, "*", "/") if is_product and len(values) >= _LONG_SUM else []
    if len(factors) > 1 and all(factors) and not any(token.text == "dt" for token in body):
        total = _long_sum(cursor, index.text, start, factors)
    else:
        terms = []
        for value in values:
            cursor.position, cursor.bound = start, {**outer, index.text: value}
            terms.append(cursor.expression())
            if cursor.peek().text != ")":
                raise cursor.stray()
        total = cursor.combined(sympy.Add, terms, token)
    cursor.position, cursor.bound = start + len(body), outer
    return total


def _long_sum(cursor: Cursor, index: str, start: int, factors: Sequence[Sequence[Token]]) -> Expr:
    """Of C[i,j] times what has j alone. Each of those is read once for all i."""
    outer = dict(cursor.bound or {})
    outside: list[tuple[int, int]] = []
    own: list[tuple[int, int]] = []
    shared: list[tuple[int, int]] = []
    for tokens in factors:
        names = {token.text for token in tokens} & {*outer, index}
        (outside if index not in names else shared if names == {index} else own).append(
            (start, start + len(tokens))
        )
        start += len(tokens) + 1

    def product(spans: list[tuple[int, int]]) -> Expr:
        parts = []
        for cursor.position, end in spans:
            sign, part = cursor.peek(-1), cursor.factor()
            if cursor.position != end:
                raise cursor.stray()
            parts.append(cursor.raised(part, -sympy.S.One, sign) if sign.text == "/" else part)
        return cursor.combined(sympy.Mul, parts, cursor.peek())

    pairs = []
    for value in cursor.scope.indices[index]:
        cursor.bound, key = {**outer, index: value}, (factors[0][0].start, value)
        if key not in cursor.scope.memo:
            first = len(cursor.uses)
            cursor.scope.memo[key] = product(shared), cursor.uses[first:]
        else:
            cursor.uses += cursor.scope.memo[key][1]
        pairs += [product(own), cursor.scope.memo[key][0]]
    return product(outside) * call("dot", *pairs)


def _read_table(cursor: Cursor, token: Token) -> Expr:
    x = cursor.expression()
    if not cursor.accept(","):
        raise cursor.source.error(
            token,
            "this table has no rows",
            f'Write {token.text}(t, 0: 1, 30: 0.4) or {token.text}(t, "file.csv", "column").',
        )
    key, label = ("table", token.start), ""
    first, rows = cursor.position, None
    if cursor.peek().kind == "text":
        rows, label = read_input(cursor, with_column=True)
        if isinstance(rows, dict) and "lead" in rows:
            cursor.uses.append(Use(rows["lead"], token))
            x -= sympy.Symbol(rows["lead"])
    if key in cursor.scope.memo:
        cursor.position = cursor.closing(first)
        return call(token.text, x, cursor.scope.memo[key])
    if rows is not None:
        rows = place_table(cursor, token, x, rows) if isinstance(rows, dict) else rows
        knots, values = [row[0] for row in rows], [row[1] for row in rows]
    else:
        pairs = _read_rows(cursor)
        if not all(part.is_Number for pair in pairs for part in pair):
            return _as_choices(cursor, token, x, pairs)
        knots, values = ([float(pair[side]) for pair in pairs] for side in (0, 1))
    for before, after in pairwise(knots):
        if after <= before:
            raise cursor.source.error(
                token,
                f"in this table, {after:g} follows {before:g}",
                "Put the rows in ascending order, each once.",
            )
    if len(knots) > limits.TABLE_KNOTS or max(map(abs, knots)) > 1e200:
        raise cursor.source.error(
            token,
            f"this table passes the limit of {limits.TABLE_KNOTS:,} rows, or of 1e200",
            "Thin it out, or rescale it.",
        )
    cursor.scope.tables.append(Lookup(tuple(knots), tuple(values), label))
    number = sympy.Integer(len(cursor.scope.tables) - 1)
    if not any(
        part.text in cursor.scope.indices for part in cursor.tokens[first : cursor.position]
    ):
        cursor.scope.memo[key] = number
    return call(token.text, x, number)


def read_input(cursor: Cursor, with_column: bool) -> tuple[Rows | DatedRows, str]:
    """The rows of the file named next, and a label for them."""
    names = [cursor.take()]
    if cursor.peek(1).kind == "text" and cursor.accept(","):
        names.append(cursor.take())
    if len(names) != 1 + with_column:
        raise cursor.source.error(
            names[0],
            "a table takes a file and a column, and a matrix a file",
            'Write linear(t, "mobility.csv", "retail") or matrix("contacts.csv").',
        )
    rows = cursor.source.inputs.get(
        "\n".join(name.text[1:-1] for name in names), "It was not read."
    )
    if isinstance(rows, str):
        raise cursor.source.error(names[0], "this file cannot be used", rows)
    return rows, names[-1].text[1:-1]


def read_entry(cursor: Cursor) -> Expr:
    """Of an array or a table. Most are plain numbers, and there may be many."""
    if cursor.peek().kind == "number" and cursor.peek(1).text in (",", ":", ")"):
        return cursor.number(cursor.take())
    return cursor.expression()


def _read_rows(cursor: Cursor) -> list[tuple[Expr, Expr]]:
    pairs: list[tuple[Expr, Expr]] = []
    while not pairs or cursor.accept(","):
        with cursor.constant("a table's first column"):
            knot = read_entry(cursor)
        if not cursor.accept(":"):
            raise cursor.source.error(
                cursor.peek(), "a colon belongs here", "Write each row as `30: 0.4`."
            )
        pairs.append((knot, read_entry(cursor)))
    return pairs


def _as_choices(cursor: Cursor, token: Token, x: Expr, pairs: list[tuple[Expr, Expr]]) -> Expr:
    """A table with parameters in it."""
    if len(pairs) > limits.SYMBOLIC_KNOTS:
        raise cursor.source.error(
            token,
            f"a table with names in it passes the limit of {limits.SYMBOLIC_KNOTS} rows",
            "Use numbers, and scale the whole table by a parameter.",
        )
    value = pairs[-1][1]
    for (left, low), (right, high) in reversed(list(pairwise(pairs))):
        if cursor.bound is not None:
            ascending = Requirement(call("<", left, right), token, "a table's rows must ascend")
            cursor.scope.requirements.append(ascending)
        between = low
        if token.text == "linear":
            between += (high - low) * (x - left) * cursor.raised(right - left, -sympy.S.One, token)
        value = call("if", call("<", x, right), between, value)
    return (
        call("if", call("<", x, pairs[0][0]), pairs[0][1], value)
        if token.text == "linear"
        else value
    )
