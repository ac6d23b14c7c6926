"""Other names that an option or a keyword answers to. No help text shows them.

An option has the same name in every command and in Python. An alias is either a name that was
released before that held, or Python's name where the two cannot agree.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Any, TypeVar, cast

from .errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

ALIASES = {
    "--orders": "--compare",
    "--ranges": "--range",
    "--weights": "--weight",
    "--from": "--since",  # `from` is a keyword of Python
    "--set": "--params",  # and `set` is one of its types
    "scenario": "scenarios",
    "show": "names",
}


def with_alias(name: str) -> Callable[[F], F]:
    """Lets a function take the keyword `name` by its alias too."""
    alias = ALIASES[name]

    def decorate(function: F) -> F:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if alias in keywords:
                if name in keywords:
                    raise InputError(f"`{alias}` is another name for `{name}`. Give only one.")
                keywords[name] = keywords.pop(alias)
            return function(*arguments, **keywords)

        own = signature(function)
        listed = [*own.parameters.values(), Parameter(alias, Parameter.KEYWORD_ONLY, default=None)]
        vars(call)["__signature__"] = own.replace(parameters=sorted(listed, key=lambda p: p.kind))
        return cast(F, call)

    return decorate
