"""A word for each operation, made from the user's own names: beta*S*I is beta_S_I."""

from __future__ import annotations

from collections.abc import Mapping

from .._ir.nodes import (
    Call,
    Change,
    Choice,
    Count,
    Delayed,
    Dot,
    Entry,
    Gathered,
    Given,
    Guarded,
    Node,
    Number,
    Parameter,
    Pi,
    Product,
    Quotient,
    Root,
    Row,
    State,
    Sum,
    TimePower,
    reachable,
)

_LONGEST = 32


class Naming:
    """Each word is an ASCII identifier's tail. A prefix keeps it clear of C's keywords."""

    def __init__(self, words: Mapping[str, str], named: Mapping[Node, str]) -> None:
        self._words = words
        self._described: dict[Node, str] = {node: words[name] for node, name in named.items()}
        self._roles: dict[Node, tuple[str, Node]] = {}
        self._given: dict[tuple[str, Node], str] = {}
        self._counts: dict[str, int] = {}

    def cast(self, role: str, parts: Mapping[Node, Node]) -> None:
        """Name each value of `parts` after its key: the d of beta*S*I."""
        for node, part in parts.items():
            if part.index > node.index and part.args:
                self._roles.setdefault(part, (role, node))

    def unique(self, prefix: str, node: Node) -> str:
        if (prefix, node) not in self._given:
            role, subject = self._roles.get(node, ("", node))
            stem = word = f"{role if role and prefix == 'x' else prefix}_{self._describe(subject)}"
            while word in self._counts:
                self._counts[stem] += 1
                word = f"{stem}_{self._counts[stem]}"
            self._counts[word] = 1
            self._given[prefix, node] = word
        return self._given[prefix, node]

    def _describe(self, root: Node) -> str:
        for node in reachable([root], known=self._described):
            word = self._spell(node, [self._described[arg] for arg in node.args])
            is_long = len(word) > _LONGEST and node.args
            self._described[node] = (
                word[: _LONGEST - 4].rpartition("_")[0] + "_etc" if is_long else word
            )
        return self._described[root].lstrip("_")

    def _spell(self, node: Node, parts: list[str]) -> str:
        match node:
            case Number():
                return f"{float(node.value):g}".replace(".", "p").replace("-", "m").replace("+", "")
            case Pi():
                return "pi"
            case Parameter() | State():
                return self._words[node.name]
            case Change():
                return "d" + self._words[node.name]
            case TimePower():
                return "t" if parts[0] == "1" else f"t_to_{parts[0]}"
            case Sum():
                signs = ("plus" if sign > 0 else "minus" for sign in node.signs[:8])
                return "_".join(map("_".join, zip(signs, parts, strict=False))).removeprefix(
                    "plus_"
                )
            case Product() if node.args[0] is node.args[1]:
                return f"{parts[0]}_squared"
            case Product() | Guarded():
                return "_".join(parts)
            case Quotient():
                return "_over_".join(parts)
            case Choice():
                return "_or_".join(parts[1:])
            case Root() | Count():
                return parts[0]
            case Delayed():
                return f"{self._words.get(node.name, 'start')}_before_{parts[0]}"
            case Row():
                return f"row_at_{parts[0]}"
            case Entry():
                return f"entry_in_{parts[0]}"
            case Given():
                return f"given_{node.place}"
            case Gathered():
                return f"from_{parts[0]}"
            case Dot():
                return f"{self._words[node.first.name]}_dot"
            case Call():
                return "_".join([node.function, *parts])
        raise TypeError(node)
