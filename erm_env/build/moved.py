"""Keeps the module paths of release 0.1 importable, as `erm_env.build.readers`."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = "erm_env.build"
# Each old module, and the modules that now hold its names
MOVED = {
    "card": ["reporting.card"],
    "columns": [
        "reading.columns",
        "reading.names",
        "reading.position_columns",
        "reading.call_time",
        "reading.call_numbers",
        "reading.labels",
        "reading.stages",
        "reading.kinds",
        "reading.durations",
    ],
    "demand": ["fitting.demand"],
    "files": ["opening.files"],
    "grid": ["geography.grid"],
    "history": ["cleaning.history", "cleaning.placeholders"],
    "maps": ["geography.shapes", "geography.roads", "geography.router"],
    "numbers": ["reading.numbers"],
    "readers": ["reading.calls", "reading.faults", "geography.sites"],
    "records": ["cleaning.records"],
    "summary": ["reporting.summary"],
    "survival": ["fitting.survival"],
    "tables": ["opening.tables"],
    "times": ["reading.times"],
    "timing": ["fitting.timing"],
    "travel": ["fitting.travel"],
}


class _Importer:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, module = name.rpartition(".")
        return ModuleSpec(name, self) if package == PACKAGE and module in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = MOVED[module.__name__.rpartition(".")[2]]
        homes = [import_module(f"{PACKAGE}.{name}") for name in names]
        if len(homes) == 1:  # the very module, so that setting one of its limits still has effect
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({key: held for key, held in vars(home).items() if key[:2] != "__"})


def old_module(name: str) -> ModuleType:
    """The package's `__getattr__`, since importing it used to import these modules too."""
    if name not in MOVED:
        raise AttributeError(f"module {PACKAGE!r} has no attribute {name!r}")
    return import_module(f"{PACKAGE}.{name}")


sys.meta_path.append(_Importer())
