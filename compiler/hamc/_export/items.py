"""A C file as a list of its functions, types, tables and directives, and what each needs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

from .reading import GAP, outline

FUNCTION = re.compile(r"(?s)(?!typedef)([^#{=(]*?)(\w+)\(([^{]*)\)(?: \{(.*)\}|;)")
_ITEM = re.compile(
    rf"({GAP})(#if.*\n(?:.+\n)*#endif|#(?:.*\\\n)*.*|[^;{{=]*\) \{{@*\}}|[^;]*;)( +«\d+»|)"
)
_EQUATIONS = "/* ---- The model: its equations ---- */"


@dataclass(eq=False)
class Item:
    heading: str  # of its part of the file
    above: str  # white space and comments
    code: str  # with its words hidden
    beside: str
    macros: str = ""  # the definitions of those that it calls, which may use its variables


def read_items(text: str, reveal: Callable[[str], str]) -> list[Item]:
    items, heading = [], ""
    for found in _ITEM.finditer(outline(text)):
        above, code, beside = (text[start:end] for start, end in found.regs[1:])
        *headings, above = re.split(r"(?s)(/\* ---- .*?\*/)", reveal(above))
        heading = headings[-1] if headings else heading
        above = re.sub(r"/\* \w+\.c \*/\n|(?<=/\* )\w+\.c\. ", "", above)  # the files are one now
        items.append(Item(heading, above, code, reveal(beside)))
    macros = [item for item in items if re.match(r"#define \w+\(", item.code)]
    for item in items:
        item.macros = " ".join(m.code for m in macros if defined(m.code) & mentions(item.code))
    return items


def body_of(code: str) -> str | None:
    function = FUNCTION.fullmatch(code)
    return function[4] if function else None


@lru_cache(maxsize=4096)
def defined(code: str) -> frozenset[str]:
    if code.startswith("#"):
        return frozenset(re.findall(r"(?m)^(?:#define|typedef \w+) (\w+)", code))
    names = re.findall(r"^typedef struct (\w+)", code)
    for constants in re.findall(r"\benum \{([^}]*)\}", code) if body_of(code) is None else ():
        names += re.findall(rf"(?:^|,){GAP}([A-Za-z]\w*)", constants)
    return frozenset(names + re.findall(r"(\w+)(?:\(@*\)|\[@*\]|;| =)", outline(code))[:1])


@lru_cache(maxsize=4096)
def mentions(code: str, with_calls: bool = True) -> frozenset[str]:
    """The names that it takes from outside. Its own variables and members may hide some."""
    own = re.findall(r"\b(?!return|else)\w+ \(?\**(?:const )?(\w+)(?= =|[,;)\[])", code)
    own += re.findall(r", \**(\w+)(?= =|;)", code)
    words = set(re.findall(r"(?<![.>\w])ǂ?(\w+)\b(?!\()", code)) - set(own)
    types = re.findall(r"(?<![.>\w])\w+(?= \**\w)", code)
    return frozenset(words.union(types, re.findall(r"(?<![.>\w])\w+(?=\()", code) * with_calls))


def reached(items: list[Item], roots: Iterable[Item]) -> list[Item]:
    """The roots, the directives that define nothing, and all that these need."""
    definers: dict[str, list[Item]] = {}
    for item in items:
        for name in defined(item.code):
            definers.setdefault(name, []).append(item)
    waiting, found = [*roots, *(item for item in items if not defined(item.code))], set()
    while waiting:
        found.add(item := waiting.pop())
        waiting += [one for name in mentions(item.code) for one in definers.pop(name, ())]
    return [item for item in items if item in found]


def without_repeats(items: list[Item]) -> list[Item]:
    """Less the directives given before, and the prototypes that only carry a comment."""
    kept: list[Item] = []
    given: set[str] = set()
    for place, item in enumerate(items):
        names = defined(item.code)
        is_repeat = item.code.startswith("#include") and item.code in given
        is_repeat |= item.code.startswith("#ifndef") and bool(names) and names <= given
        if FUNCTION.fullmatch(item.code) and body_of(item.code) is None:
            first = next((one for one in items[place + 1 :] if names <= mentions(one.code)), None)
            is_repeat = first is not None and names == defined(first.code)
            if first and is_repeat and not first.above.strip():
                first.above += item.above.lstrip()
        if not is_repeat:
            kept.append(item)
            given |= names | {item.code}
    return kept


def equations_first(items: list[Item]) -> list[Item]:
    """Only what the equations are written in stays above them."""
    equations = [item for item in items if item.heading == _EQUATIONS]
    first = reached(items[: items.index(equations[-1]) + 1], equations)
    return first + [item for item in items if item not in first]


def write_items(kept: list[Item], every: list[Item], reveal: Callable[[str], str]) -> str:
    """A blank line stays between items that had one anywhere between them."""
    paragraph, count = {}, 0
    for item in every:
        paragraph[item] = count = count + item.above.startswith("\n\n")
    text, last = "", kept[0]
    for item in kept:
        gap = "\n" if paragraph[item] == paragraph[last] else "\n\n"
        if item.heading != last.heading:
            title = item.heading.partition(" ----\n")[0].removesuffix(" ---- */")
            again = f"{title}, continued ---- */"
            gap = f"\n\n{again if item.heading in text else item.heading}\n\n"
        text += gap + item.above.lstrip() + reveal(item.code) + item.beside
        last = item
    return text.lstrip() + "\n"
