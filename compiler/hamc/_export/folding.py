"""Simplifies a C function in which some values have become known.

A known value is a constant with the mark KNOWN before it. Every rule starts from such a mark, so
arithmetic that the core or the model spells out is never rearranged.
"""

from __future__ import annotations

import operator
import re
from collections import Counter

from .reading import ELSE, HEAD, end_of_statement, outline, split, statements

KNOWN = "ǂ"  # a letter, so that a marked constant is still one word. Its minus sign is _.
ZERO, ONE = KNOWN + "0", KNOWN + "1"
CONSTANT = rf"{KNOWN}?(?:[-_]?\d+|[A-Z][A-Z_]+)"
DECLARATION = re.compile(r"(?!(?:return|goto|if|while|switch)\b)(?:const )?\w+ (?=[*\w]|\(\*)")
_VARIABLE = re.compile(r"(?<![.>\w])\w+")
_ASSIGNS = r"\s+(?:[-+*/%|&^]|<<|>>)?=\s+"
_EFFECT = re.compile(rf"\+\+|--|{_ASSIGNS}|\b(?!fabs|splat|any|LANE|WHERE)\w+\(")
# An outline whose value is 0 or 1.
_TRUTH = rf"(?s)^(?!.*\s[|&^]\s)((!\S*|{KNOWN}[01]|\S*\b(is|has)_\w+)$|.*\s(&&|\|\||[<>=!]=|<|>)\s)"
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", ">": "gt", "<=": "le", ">=": "ge"}
_UNARY = {"!" + ZERO: ONE, "!" + ONE: ZERO, "-" + ZERO: ZERO}
# From the loosest to the tightest.
_BINARY = (r"\|\|", "&&", r"\|", r"\^", "&", "[=!]=", "[<>]=?", "<<|>>", "[-+]", "[*/%]")


def is_pure(expression: str) -> bool:
    return not _EFFECT.search(expression)


def known(expression: str) -> str:
    is_constant = re.fullmatch(CONSTANT, expression)
    return KNOWN + expression.lstrip(KNOWN).replace("-", "_") if is_constant else expression


def unmarked(code: str) -> str:
    return code.replace(KNOWN + "_", "-").replace(KNOWN, "")


def fold(text: str, is_test: bool = False) -> str:
    """An expression. Of a test, only the truth matters."""
    if KNOWN not in text:
        return text
    if is_test and text == known("NULL"):
        return ZERO
    if text != text.strip():
        return text.replace(text.strip(), fold(text.strip(), is_test))
    if ";" in (flat := outline(text)):  # the inside of a `do`
        return text
    if "," in flat:
        return ",".join(map(fold, split(text, ",")))
    if found := re.fullmatch(rf"([^?]*?){_ASSIGNS}(.+)", flat, re.DOTALL):
        target, value = map(fold, _groups(text, found))
        is_idle = target == value == known(value)
        return value if is_idle else _with_groups(text, found, target, value)
    if found := re.fullmatch(r"([^?]+?)\s+\?\s+([^?]+?)\s+:\s+(.+)", flat, re.DOTALL):
        test, yes, no = (fold(part, n == 0) for n, part in enumerate(_groups(text, found)))
        if test in (ZERO, ONE) or (known(yes) == known(no) and is_pure(test)):
            return fold(known(yes if test == ONE else no), is_test)
        return _with_groups(text, found, test, yes, no)
    for signs in () if "?" in flat else _BINARY:
        if found := re.fullmatch(rf"(.*\S)\s+({signs})\s+(.+)", flat, re.DOTALL):
            return _fold_binary(text, found, is_test)
    if text[0] in "!-" and (signed := text[0] + fold(text[1:], text[0] == "!")) in _UNARY:
        return _UNARY[signed]
    if text in (f"(size_t){ZERO}", f"(int){ZERO}"):
        return ZERO
    if re.fullmatch(r"\(@+\)", flat):
        inner = fold(text[1:-1], is_test)
        return f"({inner})" if re.search(r"\s", outline(inner)) or inner == text[1:-1] else inner
    return re.sub("@+", lambda inner: fold(text[slice(*inner.span())]), flat)


def _groups(text: str, found: re.Match[str]) -> list[str]:
    """The text's own words for each group of a match in its outline."""
    return [text[start:end] for start, end in found.regs[1:]]


def _with_groups(text: str, found: re.Match[str], *groups: str) -> str:
    for (start, end), group in reversed(list(zip(found.regs[1:], groups, strict=True))):
        text = text[:start] + group + text[end:]
    return text


def _fold_binary(text: str, found: re.Match[str], is_test: bool) -> str:
    sign = found[2]
    is_logical = sign in ("&&", "||")
    a, b = fold(text[: found.end(1)], is_logical), fold(text[found.start(3) :], is_logical)
    if is_logical:
        deciding, idle = (ZERO, ONE) if sign == "&&" else (ONE, ZERO)
        if a == deciding or (b == deciding and is_pure(a)):
            return deciding
        if idle in (a, b):
            other = b if a == idle else a
            is_truth = re.search(_TRUTH, outline(other))
            return other if is_test or is_truth else f"!!({other})"
    if sign in _COMPARISONS and KNOWN in a + b and known(a)[0] == known(b)[0] == KNOWN:
        x, y = unmarked(a), unmarked(b)
        if x == y or (x + y).replace("-", "").isdigit():
            numbers = (0, 0) if x == y else (int(x), int(y))
            return ONE if getattr(operator, _COMPARISONS[sign])(*numbers) else ZERO
    if (b == ZERO and sign in ("+", "-", "|")) or (b == ONE and sign == "*"):
        return a
    if a == ZERO and sign in ("+", "|"):
        return known(b)
    if a == ZERO and sign == "-" and b.isdigit():
        return known("-" + b)
    if sign == "*" and b == ZERO and a.isdigit():
        return ZERO
    return _with_groups(text, found, a, sign, b)


def fold_block(block: str, macros: str) -> str:
    """The statements between two braces, less the variables that they and `macros` do not need."""
    kept, blank, end = "", "", 0
    uses = Counter(_VARIABLE.findall(block + macros))  # from the statement in hand on
    constants: dict[str, str] = {}
    for above, old, beside in statements(block):
        end += len(above + old + beside)
        new = _with_values(old, constants)
        if (declared := DECLARATION.match(new)) and declared[0] != "static ":
            new = _fold_declaration(new, declared[0], uses, constants, block[end:] + macros)
        else:
            new = _unwrapped(_fold_statement(new, macros))
        uses.subtract(_VARIABLE.findall(old))
        if not new:
            blank = blank or "\n" * above.startswith("\n\n")
            continue
        kept += (blank * (not above.startswith("\n\n"))) + above + _refilled(old, new) + beside
        blank = ""
        if re.match(r"return\b", new) and "goto" not in block:
            break
    return kept and re.sub(r"^\n+", "\n", kept) + block[len(block.rstrip()) :]


def _fold_declaration(
    text: str, kind: str, uses: Counter[str], constants: dict[str, str], later: str
) -> str:
    """Adds to `constants` the variables that never change, and those that are never read."""
    kept, marks = [], ""
    for part in split(text[len(kind) : -1], ","):
        part = fold(_with_values(part, constants))
        left, _, value = part.partition(" =")
        name, value = declared_name(left), value.strip()
        kept += [part] if uses[name] > 1 or not is_pure(value) else []
        marks += f" (void){name};" if uses[name] == 1 and not is_pure(value) else ""
        if "const" in kind and KNOWN not in value:  # it was meant as it stands
            continue
        # A store through a pointer counts as a use. A struct with no first value holds none.
        target = name + ("" if "*" in left else r"(?:\.\w+)*" if value else r"\b[\w.\[\]]*")
        if len(re.findall(rf"(?:\n +|\) ){target} \S?= ", later)) == uses[name] - 1 > 0:
            constants[name] = ZERO
        elif left.strip() == name and can_stand_for(value, kind):
            change = rf"(&|\+\+|--){name}\b|(?<![.>\w]){name}(\+\+|--|{_ASSIGNS})"
            constants |= {} if re.search(change, later) else {name: known(value)}
    return f"{kind}{','.join(kept).lstrip()};{marks}" if kept else ""


def _with_values(text: str, constants: dict[str, str]) -> str:
    return _VARIABLE.sub(lambda word: constants.get(word[0], word[0]), text) if constants else text


def declared_name(declarator: str) -> str:
    return str(re.findall(r"\w+", re.sub(r"(?s)\[.*|\)\(.*", "", declarator))[-1])


def can_stand_for(value: str, kind: str) -> bool:
    """Whether it is a constant that has this type by itself. The int 0 is no double."""
    fits = unmarked(value) in ("HUGE_VAL", "NULL") or not re.search(r"double|vec|mask|\*", kind)
    return bool(re.fullmatch(CONSTANT, value)) and fits


def _fold_statement(text: str, macros: str) -> str:
    """It is empty if nothing is left to do."""
    if text != text.lstrip():
        new = _fold_statement(text.lstrip(), macros)
        return new and text[: -len(text.lstrip())] + new
    flat = outline(text)
    if text[0] == "{":
        return (inner := fold_block(text[1:-1], macros)) and f"{{{inner}}}"
    if not (head := HEAD.match(flat)):
        start = "return " if text.startswith("return ") else ""
        new = fold(text[len(start) : -1])
        idle = rf"{KNOWN}\w+|\S+ [|+]= {ZERO}|TAKE\(.*,\s+{ZERO}\)"
        if assigned := not start and re.fullmatch(rf"(?s){KNOWN}\S+ \S?=\s+(.*)", new):
            return "" if is_pure(assigned[1]) else assigned[1] + ";"
        return "" if not start and re.fullmatch(idle, new, re.DOTALL) else f"{start}{new};"
    word, inside = head[1], text[slice(*head.span(2))]
    if word == "switch":
        return re.sub(r"(?<=return )[^;]+", lambda value: fold(value[0]), text)
    end = end_of_statement(flat, head.end())
    body = _fold_statement(text[head.end() : end], macros)
    if word in ("if", "while"):
        otherwise = ELSE.match(flat, end)
        other = _fold_statement(text[otherwise.end() :], macros) if otherwise else ""
        test = fold(inside, True)
        if test == ZERO or (test == ONE and word == "if"):
            return _outdented(body if test == ONE else other)
        if not body and not other and word == "if":
            return "" if is_pure(test) else f"(void)({test});"
        if otherwise and other:
            if not body:
                return f"if (!({test})){other}"
            if (
                "if (" in outline(body) and body != text[head.end() : end]
            ):  # the `else` must not pass to an inner `if`
                return f"if ({test}) {{{body} }} else{other}"
            joint = text[end : otherwise.end()]
            return f"if ({test}){body}{joint}{other}"
        return f"{word} ({test}){body or ' {}'}"
    first, test, step = (fold(part, n == 1) for n, part in enumerate(split(inside, ";")))
    counter = re.fullmatch(r"\w+ (\w+) = ([\w>.-]+)", first)
    if not first and test.strip() == ZERO:
        return ""
    if counter and is_pure(test):  # its first test may fail
        at_first = re.sub(rf"(?<![.>\w]){counter[1]}\b", known(counter[2]), test)
        if fold(at_first, True).strip() == ZERO:
            return ""
    if counter and not body and is_pure(test + step.replace(counter[1] + "++", "")):
        return ""
    return f"{word} ({first};{test};{step}){body or ' {}'}"


def _outdented(branch: str) -> str:
    """A branch that is always taken, in the place of its `if`."""
    return (branch.replace("\n    ", "\n") if branch.startswith("\n") else branch).strip()


def _unwrapped(statement: str) -> str:
    """Within a block, another block needs its braces only for its variables."""
    inner = statement[1:-1] if statement.startswith("{") else ""
    if not inner or any(DECLARATION.match(text) for _, text, _ in statements(inner)):
        return statement
    return _outdented(inner)


def _refilled(old: str, new: str) -> str:
    """A statement that has shrunk goes on one line if it can."""
    line = re.sub(r"\s+", " ", new)
    return line if new != old and len(line) <= 88 and not re.search("[{«]|;.", line) else new
