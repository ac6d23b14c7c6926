"""Names in expressions: elements of arrays, initial values, delayed values and derivatives.

A derivative is the inert call `OPERATOR(state, order)`, with the fractal order third if it has one.
A delayed value is `delayed(value, delay)`.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterable
from fractions import Fraction

import sympy

from .._base.errors import InputError, nearest
from .._base.names import element_name, initial_name, split_element
from .cursor import NOISE, SPACE, Cursor, Requirement, Use
from .functions import PUBLIC, Expr, call
from .tokens import Source, Token

TIME = sympy.Symbol("t")
INFINITY = sympy.Symbol("∞")  # as a point
OPERATORS = ("D", "D_AB", "D_CF", "D_CF0")

_KERNELS = {
    "": "D",
    "C": "D",
    "t": "D",
    "AB": "D_AB",
    "ABC": "D_AB",
    "CF": "D_CF",
    "CFC": "D_CF",
    "CF0": "D_CF0",
}
_OTHER_KERNELS = {
    "RL": "the Riemann-Liouville derivative",
    "GL": "the Grünwald-Letnikov derivative",
    "ABR": "the Atangana-Baleanu derivative in Riemann's sense",
    "FFE": "fractal-fractional forms of the other kernels",
    "FFM": "fractal-fractional forms of the other kernels",
    "Hilfer": "Hilfer's derivative",
    "Hadamard": "Hadamard's derivative",
    "conformable": "the conformable derivative, which is t^(1 - a)*x',",
}
_OPERATOR_NAME = re.compile(r"(?:_0)?D_?(\w*)|_?(\w+?)_?D")
_OTHER_SPELLINGS = {
    "heaviside": "step",
    "arctan": "atan",
    "arcsin": "asin",
    "arccos": "acos",
    "sgn": "sign",
    "ceiling": "ceil",
    "ifelse": "if",
}
_RANDOM = re.compile(r"d[WB]\w{0,3}|(?i:rand(n|om)?|noise|normal|rnorm|wiener)")


def read_symbol(cursor: Cursor, token: Token, timed: bool = False) -> Expr:
    name = token.text
    if name in cursor.scope.indices and cursor.bound is not None:
        if name not in cursor.bound:
            raise cursor.source.error(
                token,
                f"the index {name} has no value here",
                f"Write sum({name}, ...), or use it on the left too.",
            )
        return sympy.Integer(cursor.bound[name])
    if name == "pi" and name not in cursor.scope.defined:
        return sympy.pi
    cursor.uses.append(Use(name, token, timed))
    return sympy.Symbol(name)


def read_target(cursor: Cursor, token: Token) -> tuple[Token, int]:
    """What follows a name: its index, if it is an array, and its primes."""
    primes = cursor.primes()
    if token.text in cursor.scope.arrays and cursor.peek().is_square and cursor.accept("("):
        index = [_read_index(cursor)]
        while cursor.accept(","):
            index.append(_read_index(cursor))
        cursor.expect(")")
        if (
            cursor.peek().is_square
            and cursor.peek().text == "("
            and cursor.peek(1).text in cursor.scope.indices
        ):
            raise cursor.source.error(
                cursor.peek(), "indices share one bracket", f"Write {token.text}[i,j]."
            )
        token = token._replace(text=element_name(token.text, index), end=cursor.peek(-1).end)
        primes += cursor.primes()
    if primes and token.text + "'" * primes in cursor.scope.primed:
        return token._replace(text=token.text + "'" * primes), 0
    return token, primes


def _read_index(cursor: Cursor) -> object:
    token = cursor.peek()
    if cursor.bound and token.text in cursor.bound and cursor.peek(1).text in (",", ")"):
        return cursor.bound[cursor.take().text]
    value = cursor.expression().xreplace(cursor.scope.sizes)
    if cursor.bound is not None and not value.is_Integer:
        raise cursor.source.error(
            token,
            "an index must be a whole number",
            "Use numbers and the names on an `index` line.",
        )
    return str(value).replace(" ", "")


def read_reference(cursor: Cursor, name: Token) -> Expr:
    token, primes = read_target(cursor, name)
    if not cursor.accept("("):
        return _value(cursor, token, primes, timed=False)
    if token.text.partition("[")[0] not in cursor.scope.defined:
        raise _not_a_function(cursor, name)
    first, at = len(cursor.uses), cursor.peek()
    with cursor.constant("a delay"):
        argument = cursor.expression()
    if cursor.peek().text == ",":
        raise cursor.source.error(at, *SPACE)
    cursor.expect(")")
    if cursor.scope.has_points and not argument.has(TIME):
        return _at_point(cursor, token, primes, argument, first)
    if argument.is_Number:
        del cursor.uses[first:]
        if Fraction(argument.p, argument.q) != cursor.scope.start:
            start = initial_name(token.text, primes, float(cursor.scope.start))
            raise cursor.source.error(
                token,
                "a value at a fixed time is known only at the start",
                f"Write {start}, or for a product {token.text}*(...).",
            )
        initial = initial_name(token.text, primes, float(argument))
        return read_symbol(cursor, token._replace(text=initial))
    if not argument.has(TIME):
        raise _not_a_function(cursor, name)
    delay = sympy.expand_mul(TIME - argument)
    if delay.has(TIME) or (delay.is_Number and delay < 0):
        what = "delays that vary" if delay.has(TIME) else "values from later times"
        raise cursor.source.error(
            at,
            f"hamc does not solve equations with {what}",
            f"Write {token.text}(t - tau) with a constant tau. A product is {token.text}*(...).",
        )
    cursor.uses[first:] = [use for use in cursor.uses[first:] if use.name != "t"]
    value = _value(cursor, token, primes, timed=True)
    if cursor.bound is not None and not delay.is_Number:
        is_past = call(">=", delay, sympy.S.Zero)
        cursor.scope.requirements.append(
            Requirement(is_past, at, f"the delay {delay} must not be negative")
        )
    return value if delay == 0 else call("delayed", value, delay)


def _at_point(cursor: Cursor, token: Token, primes: int, point: Expr, first: int) -> Expr:
    """The uses from `first` on are those of the point."""
    if token.text.partition("[")[0] not in cursor.scope.states:
        fix = f"Write it in terms of states. For a product, write {token.text}*(...)."
        raise cursor.source.error(token, "only a state has a value at a point", fix)
    cursor.uses[first:] = [use._replace(role="a point") for use in cursor.uses[first:]]
    if "inf" not in cursor.scope.defined and point.has(sympy.Symbol("inf")):
        if not point.is_Symbol:
            fix = "For an interval that reaches -inf, change the variable's sign or use a symmetry."
            raise cursor.source.error(token, "only the right end can be infinite", fix)
        del cursor.uses[first:]
        point = INFINITY
    return call("at", read_symbol(cursor, token), sympy.Integer(primes), point)


def _value(cursor: Cursor, token: Token, primes: int, timed: bool) -> Expr:
    value = read_symbol(cursor, token, timed)
    return call("D", value, sympy.Integer(primes)) if primes else value


def read_derivative(cursor: Cursor) -> Expr | None:
    """`D^a S` and its kin, or `dS/dt`. Where there is none, the cursor stays."""
    token, position, uses = cursor.peek(), cursor.position, len(cursor.uses)
    found = _read_operator(cursor) if "D" in token.text or cursor.peek(1).text == "D" else None
    if found is None and token.text[0] == "d":
        cursor.position = position
        found = _read_leibniz(cursor)
    if found is None:
        cursor.position = position
        del cursor.uses[uses:]
    return found


def _read_operator(cursor: Cursor) -> Expr | None:
    token = cursor.take()
    is_apart = token.text in (*_KERNELS, *_OTHER_KERNELS) and cursor.accept("D")
    spelled = _OPERATOR_NAME.fullmatch(token.text + "D" * is_apart)
    kernel = (spelled[1] or spelled[2] or "") if spelled else None
    if kernel not in (*_KERNELS, *_OTHER_KERNELS, "FF", "FFP") or not cursor.accept("^"):
        return None
    sign = -1 if cursor.accept("-") else 1
    past = cursor.closing(cursor.position + 1) if cursor.peek().text == "(" else cursor.position
    after = cursor.peek(past + 1 - cursor.position)
    joins = after.text in ("and", "or") and after.text not in cursor.scope.states
    if joins or not (after.text == "(" or after.kind == "name"):
        return None  # a power
    if after.text == "(" and cursor.peek().kind == "name" and not _holds_a_state(cursor, past + 2):
        return None  # a power whose exponent is a call, or an initial value
    with cursor.constant("an order"):
        orders = _read_orders(cursor)
    if kernel in _OTHER_KERNELS or (len(orders) > 1 and _KERNELS.get(kernel, "D") != "D"):
        raise cursor.source.error(
            token,
            f"hamc does not support {_OTHER_KERNELS.get(kernel, _OTHER_KERNELS['FFE'])}".rstrip(
                ","
            ),
            "It has D^a (Caputo), D_AB^a, D_CF^a, D_CF0^a and D^(a, tau) (fractal, power law).",
        )
    is_bracketed = cursor.accept("(")
    state = _read_state(cursor, cursor.take())
    if is_bracketed:
        cursor.expect(")")
    return _at_its_time(
        cursor, call(_KERNELS.get(kernel or "", "D"), state, sign * orders[0], *orders[1:])
    )


def _holds_a_state(cursor: Cursor, position: int) -> bool:
    order, inner = cursor.peek().text, cursor.tokens[position]
    is_value = order in cursor.scope.defined or order not in (
        *PUBLIC,
        "if",
        "sum",
        "linear",
        "steps",
    )
    return is_value and inner.kind == "name" and inner.text != "t"


def _read_orders(cursor: Cursor) -> list[Expr]:
    token = cursor.peek()
    if cursor.accept("("):
        orders = [cursor.expression()]
        if cursor.accept(","):
            orders.append(cursor.expression())
        cursor.expect(")")
    elif token.kind == "name":
        cursor.take()
        if token.text not in cursor.scope.defined:
            token = token._replace(text=token.text.removesuffix("_t") or token.text)  # D^a_t S
        is_element = token.text in cursor.scope.arrays
        orders = [read_symbol(cursor, read_target(cursor, token)[0] if is_element else token)]
    else:
        orders = [cursor.atom()]
    if "_t" not in cursor.scope.states:
        cursor.accept("_t")
    return orders


def _read_state(cursor: Cursor, name: Token) -> Expr:
    if name.kind != "name":
        raise cursor.source.error(name, *STATE_AFTER_ORDER)
    token, primes = read_target(cursor, name)
    if primes:
        raise cursor.source.error(
            token, "a derivative of a derivative", "Add their orders, as in D^(a + 1) x."
        )
    cursor.accept("(", "t", ")")
    return read_symbol(cursor, token, timed=True)


def _at_its_time(cursor: Cursor, derivative: Expr) -> Expr:
    if cursor.peek().text == "(" and cursor.peek(1).text == "t":
        raise cursor.source.error(
            cursor.peek(),
            "a fractional derivative takes no delay here",
            "Give the derivative a name, and delay that.",
        )
    return derivative


def _read_leibniz(cursor: Cursor) -> Expr | None:
    """`dS/dt`, `d^2x/dt^2` or `d^a S/dt^a`.

    If the user defines both `dS` and `dt`, it is their quotient, unless it makes the equation of S.
    """
    scope, starts_line = cursor.scope, cursor.is_left_side and cursor.position == 0
    token, power, order = cursor.take(), [], sympy.S.One
    if token.text == "d" and cursor.peek(1).kind in ("number", "name") and cursor.accept("^"):
        power = ["^", cursor.peek().text]
        with cursor.constant("an order"):
            order = _read_orders(cursor)[0]
    name = cursor.take() if token.text == "d" else token._replace(text=token.text[1:])
    if not name.text.isidentifier() or cursor.peek().text not in ("/", "("):
        return None
    if (
        cursor.peek().text == "("
        and name.text not in cursor.scope.arrays
        and cursor.peek(1).text != "t"
    ):
        return None
    state = _read_state(cursor, name)
    if cursor.accept("/", "dt", *power):
        is_needed = starts_line or name.text in scope.without_left_side
        if is_needed or token.text == "d" or not {token.text, "dt"} <= scope.defined:
            return call("D", state, order)
        if name.text in scope.states:
            scope.note(
                cursor.source,
                token,
                f"{token.text}/dt is read as your {token.text} divided by your dt. For the "
                f"derivative, write {name.text}'. For the quotient, write ({token.text})/dt.",
            )
        return None
    is_spatial = cursor.peek(1).text in ("dx", "dy", "dz", "da") and cursor.peek().text == "/"
    if is_spatial and cursor.peek(1).text not in cursor.scope.defined:
        raise cursor.source.error(cursor.peek(1), *SPACE)
    return None


STATE_AFTER_ORDER = (
    "the state's name must follow the order",
    "Write `D^alpha S = ...`, and an order that is an expression in brackets: D^(1/2) S.",
)


def _not_a_function(cursor: Cursor, token: Token) -> InputError:
    name = token.text
    if _RANDOM.fullmatch(name):
        return cursor.source.error(token, *NOISE)
    if cursor.peek(-1).is_square and name not in cursor.scope.defined:
        return cursor.source.error(
            token,
            f"the array {name[:40]} is not defined",
            f"Add a line `{name[:40]} = [0.2, 0.1, ...]`.",
        )
    likely = _OTHER_SPELLINGS.get(name.lower()) or (
        nearest(name, PUBLIC) if len(name) > 2 else None
    )
    if not likely and cursor.peek().text == "t" and name not in cursor.scope.defined:
        return undefined(cursor.source, Use(name, token, timed=True), cursor.scope.defined)
    hint = f"Did you mean {likely}? " if likely else ""
    return cursor.source.error(
        token,
        f"{name!r} is not a function",
        f"{hint}For a product, write {name}*(...). The functions are {', '.join(PUBLIC)}.",
    )


def out_of_scope(source: Source, use: Use, known: Container[str]) -> InputError | None:
    """The error for an undefined name that stands for noise, or for a derivative in space."""
    if _RANDOM.fullmatch(use.name):
        return source.error(use.at, *NOISE)
    if re.fullmatch(r"(\w+)_(x|xx|yy)", use.name) and use.name.partition("_")[0] in known:
        return source.error(use.at, *SPACE)
    return None


def undefined(source: Source, use: Use, known: Iterable[str]) -> InputError:
    """The error for a name that nothing defines."""
    names, name = set(known), use.name
    array, index = split_element(name)
    elements = sorted((split_element(n)[1], n) for n in names if split_element(n)[0] == array)
    if elements and elements[0][0]:
        has = f"{array} runs from {elements[0][1]} to {elements[-1][1]}."
        cure = (
            "Give that end a line of its own, or use if(i > 1, ..., 0)."
            if index
            else "Give it an index, or sum over one."
        )
        return source.error(use.at, f"{name[:40]} is not defined", f"{has} {cure}")
    if refusal := out_of_scope(source, use, names):
        return refusal
    longest_first = sorted(names, key=len, reverse=True)[:2000]
    parts = re.findall("|".join(map(re.escape, longest_first)), name[:100])
    if "".join(parts) == name:
        fix = f"For a product, write {'*'.join(parts)}."
    elif name == "e":
        fix = "For Euler's number, write exp(...). Otherwise add a line `e = ...`."
    else:
        likely = nearest(name, sorted(names))
        fix = f"Did you mean {likely}? If not, add" if likely else "Add"
        fix += f" a line `{name[:40]} = ...`"
        fix += f", or for a state its initial value, `{name[:40]}(0) = ...`." if use.timed else "."
    return source.error(use.at, f"{name[:40]!r} is not defined", fix)
