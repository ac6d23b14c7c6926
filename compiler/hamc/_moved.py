"""Lets a released pickle find the classes that have moved since.

A pickle names each class by its module. Those modules that no longer exist are made on demand.
"""

from __future__ import annotations

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MODULES = {"_data.clock": "_clock"}


class MovedModules:
    """A finder and loader, for the end of `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in _MODULES:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(f".{_MODULES[module.__name__.partition('.')[2]]}", __package__)
        vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})
