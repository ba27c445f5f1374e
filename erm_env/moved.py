"""Keeps the paths of moved modules importable. Each package lists its own."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name
from types import ModuleType


def keep_old_paths(
    package: str,
    moved: Mapping[str, Sequence[str]],
    renamed: Mapping[str, Mapping[str, str]] | None = None,
) -> Callable[[str], ModuleType]:
    """Make each old module of `package` import, and return a `__getattr__` for the package.

    `moved` gives the modules that now hold an old module's names, as in a relative import.
    `renamed` gives, for an old module, the new name of each old one.
    """
    sys.meta_path.append(_Importer(package, moved, renamed or {}))

    def old_module(name: str) -> ModuleType:
        if name not in moved:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return old_module


@dataclass(eq=False)
class _Importer(Loader):
    package: str
    moved: Mapping[str, Sequence[str]]
    renamed: Mapping[str, Mapping[str, str]]

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.rpartition(".")
        return ModuleSpec(name, self) if package == self.package and old in self.moved else None

    def exec_module(self, module: ModuleType) -> None:
        path, old = module.__name__, module.__name__.rpartition(".")[2]
        homes = [import_module(resolve_name(name, self.package)) for name in self.moved[old]]
        if len(homes) == 1:  # the very module, so that setting one of its limits still has effect
            module = sys.modules[path] = homes[0]
        else:
            for home in reversed(homes):
                vars(module).update(
                    {key: each for key, each in vars(home).items() if key[:2] != "__"}
                )
        for before, now in self.renamed.get(old, {}).items():
            setattr(module, before, getattr(module, now))
