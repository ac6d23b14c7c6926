"""Leaves out of an exported C file all that its model does not need.

The core asks the model's tables what the model has, as in `if (model->events)`. Here each answer
that is 0 takes the place of its question. The functions are simplified until none changes, and
then whatever the public functions no longer reach is dropped.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from . import folding
from . import items as file
from .folding import ZERO, declared_name, is_pure, known
from .items import FUNCTION, Item, body_of
from .reading import hide_words, rewrite_calls, split, statements

_TABLES = {"model": "description", "expansion": "expansion_table"}  # the core's name, and the type
# No initialiser counts on the order of these types' members, so those that are idle can go.
_THINNED = (*_TABLES.values(), "series", "stepper")
# Members of other structs that keep one value, if these entries of the tables are all 0.
_IMPLIED = {
    "has_leap": ("0", "has_leaps"),
    "delays->is_overlapping": ("0", "delayed_values"),
    "m->has_timed": ("0", "switches", "watches"),
    "m->has_untimed": ("0", "switches", "watches"),
    "stop.pending": ("NO_SWITCH", "switches"),
    "next->pending": ("NO_SWITCH", "switches"),
    "progress.thrown": ("NO_SWITCH", "switches"),
}
_STRUCT = re.compile(rf"(?s)(typedef.*?\{{)(.*)(\n\}} ({'|'.join(_THINNED)});)")
_ROW = re.compile(r"\n +\.(\w+) = [^=\n]*(?=\n)")
_MOST_ROUNDS = 30  # each goes one call further up, and the core needs about ten
_PATH = r"(?<![\w.>])(?:\w+(?:\[[^][]*\])*(?:->|\.))*"  # such as `s->` or `w->linear[i].`


class Fact(NamedTuple):
    """A member with a known value, wherever the pattern `before` follows it."""

    member: str
    value: str
    before: str = ""


def trim(code: str, public: str, switches: Mapping[str, bool]) -> str:
    """`public` is a pattern for the macros that start the functions to be kept, and `switches` has
    the values of the core's WITH_ macros."""
    text, reveal = hide_words(code)
    items = file.read_items(text, reveal)
    facts = [Fact(name, str(int(is_on))) for name, is_on in switches.items()]
    facts += _facts(items)
    for item in (item for item in items if body_of(item.code)):
        item.code = re.sub(r"\n *\(void\)\w+(, \(void\)\w+)*;", "", item.code)
        for fact in (fact for fact in facts if fact.member in item.code):
            pattern = rf"{_PATH}{re.escape(fact.member)}\b{fact.before}"
            item.code = re.sub(pattern, known(fact.value), item.code)
    kept = items
    for _ in range(_MOST_ROUNDS):
        before = [item.code for item in kept]
        for item in kept:
            item.code = _folded(item.code, item.macros)
        for item in kept:
            _spread(item, kept, public)
        kept = file.reached(kept, [item for item in kept if re.match(public, item.code)])
        _drop_idle_members(kept)
        if before == [item.code for item in kept]:
            break
    for item in kept:
        item.code = folding.unmarked(_with_idle_names_marked(item.code, item.macros))
    return file.write_items(file.equations_first(file.without_repeats(kept)), items, reveal)


def _facts(items: list[Item]) -> list[Fact]:
    """The tables' flags, their counts that are 0, and their pointers that are NULL."""
    facts, zeros = [], set()
    for receiver, kind in _TABLES.items():
        if len(tables := _tables(items, kind)) != 1:
            continue
        members = next(item.code for item in items if item.code.endswith(f"}} {kind};"))
        given = dict(re.findall(r"\.(\w+) = ([^,\n]*)", tables[0].code))
        for name in re.findall(r"\w+", " ".join(re.findall(r"\n +int ([\w, ]+);", members))):
            value = given.get(name, "0")
            if value == "0" or (value == "1" and name.startswith(("is_", "has_"))):
                facts.append(Fact(f"{receiver}->{name}", value))
                zeros |= {name} if value == "0" else set()
        for name in sorted(set(re.findall(r"\*(\w+)[,;]", members)) - set(given)):
            facts.append(Fact(f"{receiver}->{name}", "NULL", "(?=[;),]| [?:&|])"))
    for name, (value, *reasons) in _IMPLIED.items():
        if zeros.issuperset(reasons):
            facts.append(Fact(name, value))
    return facts


def _tables(items: Iterable[Item], kind: str) -> list[Item]:
    return [item for item in items if item.code.startswith(f"static const {kind} ")]


@lru_cache(maxsize=4096)
def _folded(code: str, macros: str) -> str:
    body = body_of(code)
    if body is None or "\n#" in body:
        return code
    folded = re.sub(r"\n    return;(?=\n$)", "", folding.fold_block(body, macros))
    return code[: -len(body) - 1] + folded + "}"


def _spread(item: Item, items: list[Item], public: str) -> None:
    """Tells a function's callers if it has come to do nothing, or to need fewer arguments."""
    function = FUNCTION.fullmatch(item.code)
    if not function or function[4] is None:
        return
    kind, name, parameters, body = function.groups()
    result = re.fullmatch(r"\s*return (\S+);\s*", body)
    idle = _idle_parameters(parameters, body + item.macros)
    if not idle and body.strip() and not result:
        return
    users = [user for user in items if name in user.code]
    if not body.strip() or (result and folding.can_stand_for(result[1], kind)):
        replace = partial(_result, known(result[1]) if result else ZERO)
        for user in (user for user in users if user is not item and body_of(user.code)):
            user.code = rewrite_calls(user.code, rf"(?:{_PATH}model->)?{name}", replace)
    is_only_called = not any(name in file.mentions(user.code, False) for user in users)
    if idle and "," in parameters and is_only_called and not re.match(public, kind):
        codes = [rewrite_calls(user.code, name, partial(_without, max(idle))) for user in users]
        if not any("\0" in code for code in codes):
            for user, code in zip(users, codes, strict=True):
                user.code = code


def _idle_parameters(parameters: str, body: str) -> dict[int, str]:
    names = [] if parameters == "void" else map(declared_name, split(parameters, ","))
    return {n: name for n, name in enumerate(names) if not re.search(rf"(?<![.>\w]){name}\b", body)}


def _result(value: str, function: str, arguments: str) -> str:
    return value if is_pure(arguments) else f"{function}({arguments})"


def _without(place: int, function: str, arguments: str) -> str:
    """A call or a declaration, less one argument. It is a NUL if the argument has an effect."""
    parts = split(arguments, ",")
    return f"{function}({','.join(parts).lstrip()})" if is_pure(parts.pop(place)) else "\0"


def _drop_idle_members(items: list[Item]) -> None:
    tables = [table for kind in _TABLES.values() for table in _tables(items, kind)]
    used = set(re.findall(r"(?:\.|->)(\w+)", " ".join(i.code for i in items if i not in tables)))
    for table in tables:
        table.code = _ROW.sub(lambda row: row[0] * (row[1] in used), table.code)
    for item in items:
        if struct := _STRUCT.fullmatch(item.code):
            members = ""
            for above, text, beside in statements(struct[2]):
                kind = declared[0] if (declared := folding.DECLARATION.match(text)) else ""
                parts = split(text[len(kind) : -1], ",")
                if parts := [part for part in parts if declared_name(part) in used]:
                    members += f"{above}{kind}{','.join(parts).lstrip()};{beside}"
            item.code = struct[1] + members + struct[3]


def _with_idle_names_marked(code: str, macros: str) -> str:
    """A parameter that had to stay, though nothing uses it, would draw a compiler's warning."""
    function = FUNCTION.fullmatch(code)
    if not function or function[4] is None:
        return code
    idle = _idle_parameters(function[3], function[4] + macros).values()
    marks = f"\n    {', '.join(f'(void){name}' for name in idle)};" if idle else ""
    body = function[4] if "\n" in function[4] or not idle else f"\n   {function[4].rstrip()}\n"
    return code[: function.start(4)] + marks + body + "}"
