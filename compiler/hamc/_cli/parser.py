"""The parser of the command line, which drops no option in silence.

An option's `action` says what a repeat of the option does:

    "extend"   The lists are joined, as for `--show S --show I`.
    "append"   Each value is kept, as for `--where`.
    "assign"   Each NAME=VALUE is kept. Of two with one name the last wins, with a warning.
    otherwise  The last value wins, with a warning.
"""

from __future__ import annotations

import io
import re
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr, suppress
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._base.aliases import ALIASES
from .._base.errors import InputError, printable, warn_repeated, warn_unused
from .._base.names import canonical
from .._runtime.library import Array


class OptionParser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.set_defaults(given={})  # the actions of the options that were typed, by flag
        self.register("action", None, _Option)
        self.register("action", "store", _Option)
        self.register("action", "store_true", partial(_Switch, nargs=0, const=True, default=False))
        self.register("action", "store_false", partial(_Switch, nargs=0, const=False, default=True))
        self.register("action", "append", _Values)
        self.register("action", "assign", _Assignments)
        self.register("action", "extend", _List)

    def accept_aliases(self) -> None:
        for flag in ALIASES.keys() & self._option_string_actions.keys():
            self._option_string_actions[ALIASES[flag]] = self._option_string_actions[flag]

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def set_aside(args: Namespace, flags: str, circumstance: str) -> None:
    """Each of these options that was typed gets a warning, and goes back to its default."""
    for flag in flags.split():
        if action := args.given.pop(flag, None):
            warn_unused(flag, circumstance)
            setattr(args, action.dest, action.default)


def parsed_quietly(parser: ArgumentParser, words: Sequence[str]) -> Namespace:
    """For a command that hamc runs itself. It raises, where the command line would exit."""
    with redirect_stderr(io.StringIO()) as complaint, suppress(SystemExit):
        return parser.parse_args(with_negatives_joined(words))
    raise InputError(complaint.getvalue().rpartition("error: ")[2].strip())


def is_repeatable(action: Action) -> bool:
    return isinstance(action, _List | _Values)


def joined_by_name(pairs: Iterable[tuple[str, ArrayLike]]) -> dict[str, Array]:
    """`--grid k=1,2 --grid k=3` as `--grid k=1,2,3`."""
    joined: dict[str, Array] = {}
    for name, values in pairs:
        joined[canonical(name)] = np.append(joined.get(canonical(name), ()), values)
    return joined


def with_negatives_joined(words: Sequence[str]) -> list[str]:
    """`--hbar -1,-0.9` as `--hbar=-1,-0.9`, which argparse does not take for an option."""
    joined: list[str] = []
    for word in words:
        word = word.replace("−", "-") if word.startswith("−") else word
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(?!-|h$).", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


class _Option(Action):
    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: Any, flag: str | None = None
    ) -> None:
        flag, value = self.option_strings[0] if flag else None, self.read(value)  # never an alias
        if self in args.given.values():
            value = self.combined(getattr(args, self.dest), value, flag)
        setattr(args, self.dest, value)
        args.given = args.given | {flag: self}

    def read(self, value: Any) -> Any:
        return value

    def combined(self, earlier: Any, later: Any, flag: str | None) -> Any:
        if isinstance(earlier, dict) and isinstance(later, dict):  # formulas by state
            for state in earlier.keys() & later.keys():
                warn_repeated(f"{flag} {state}")
            return earlier | later
        warn_repeated(str(flag))
        return later


class _Switch(_Option):
    def read(self, value: Any) -> Any:
        return self.const

    def combined(self, earlier: Any, later: Any, flag: str | None) -> Any:
        return later


class _List(_Option):
    def combined(self, earlier: Any, later: Any, flag: str | None) -> Any:
        known = set(map(_plain, earlier))
        return [*earlier, *(item for item in later if _plain(item) not in known)]


class _Values(_Option):
    def read(self, value: Any) -> Any:
        return [value]

    def combined(self, earlier: Any, later: Any, flag: str | None) -> Any:
        return [*earlier, *later]


class _Assignments(_Values):
    def combined(self, earlier: Any, later: Any, flag: str | None) -> Any:
        name = _plain(later[0][0])
        kept = [pair for pair in earlier if _plain(pair[0]) != name]
        if len(kept) < len(earlier):
            warn_repeated(f"{flag} {name or ''}".strip())
        return [*kept, *later]


def _plain(item: Any) -> Any:
    return canonical(item) if isinstance(item, str) else item
