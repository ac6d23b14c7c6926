"""Lets a released pickle find the classes that have moved since.

A pickle names each class by its module. Those modules that no longer exist are made on demand.
"""

from __future__ import annotations

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# By a module or package that is gone: where it went.
_HOMES = {
    "_analysis": "_series",
    "_data.clock": "_base.clock",
    "_data.series": "_data.measurements",
    "_dynamics": "_analyse",
    "_errors": "_base.errors",
    "_runtime.series_options": "_runtime.series_form",
    "_symbolic": "_terms",
}
_RENAMED = {
    "_data.series": {"Series": "Measurements"},
    "_runtime.series_options": {"Choice": "SeriesForm"},
}


class MovedModules:
    """A finder and loader, for the end of `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in _HOMES.items():
            if f"{name}.".startswith(f"hamc.{old}."):
                home = name.replace(old, new, 1)
                return ModuleSpec(name, self, origin=home, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module, home = ModuleType(spec.name), vars(import_module(str(spec.origin)))
        renamed = _RENAMED.get(spec.name.removeprefix("hamc."), {})
        vars(module).update({name: x for name, x in home.items() if isinstance(x, type)})
        vars(module).update({old: home[new] for old, new in renamed.items()})
        return module

    def exec_module(self, module: ModuleType) -> None:
        pass
