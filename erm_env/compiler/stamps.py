"""Checksums of all that is compiled into a kernel, which name the files of its cache.

Numba renews a cache only when the kernel's own file changes. But it names the cache's files after
the function, so with a stamp in that name, an outdated one is never even opened.
"""

import dis
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


@cache
def text_stamp(path: Path) -> int:
    """Of a file, or of a folder's Python files."""
    files = sorted(path.glob("*.py")) if path.is_dir() else [path]
    return zlib.crc32(b"".join(file.read_bytes() for file in files if file.is_file()))


def value_stamp(value: Any) -> int:
    return zlib.crc32(_described(value).encode())


def compiled_in(function: Any) -> list[Any]:
    """The constants, classes and kernels that a function names."""
    names = dict.fromkeys(_names(function.__code__))
    values = [*_named_values(function.__globals__, names), *function.__annotations__.values()]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    return [*values, function.__defaults__]


def stamped(function: Any, stamp: int, form: str) -> Any:
    """A copy of `function` with the stamp in its name."""
    twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    twin.__defaults__, twin.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
    twin.__qualname__ = f"{function.__qualname__}.{stamp:08x}.for_{form}"
    return twin


def with_names_changed(function: Any, change: Callable[[str, Any], Any]) -> Any:
    """A copy in which each global is `change(name, value)`; or itself, if none changes."""

    def changed(space: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
        values = {name: change(name, space[name]) for name in names if name in space}
        return {name: value for name, value in values.items() if value is not space[name]}

    used = {each.argval for each in dis.get_instructions(function) if each.opname == "LOAD_GLOBAL"}
    new = changed(function.__globals__, used)
    for name in used:
        module = function.__globals__.get(name)
        if isinstance(module, ModuleType) and (
            own := changed(vars(module), _names(function.__code__))
        ):
            new[name] = ModuleType(module.__name__)
            vars(new[name]).update(vars(module) | own)
    if not new:
        return function
    twin = FunctionType(function.__code__, function.__globals__ | new, closure=function.__closure__)
    twin.__defaults__, twin.__qualname__ = function.__defaults__, f"{function.__qualname__}_lean"
    return twin


def remove_outdated(twin: Any, folder: Path) -> None:
    """Delete what this Python has cached for a `stamped` function under other stamps."""
    name, stamp, _ = twin.__qualname__.rsplit(".", 2)
    prefix = f"{Path(twin.__code__.co_filename).stem}.{name}"
    python = "py{}{}".format(*sys.version_info)
    for path in folder.glob(f"{prefix}.*.for_*.{python}*.nb[ic]"):
        if not path.name.startswith(f"{prefix}.{stamp}."):
            path.unlink(missing_ok=True)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _named_values(space: dict[str, Any], names: dict[str, None]) -> Iterator[Any]:
    """The values that `names` may stand for, in `space` or in a module that it holds."""
    spaces = [space]
    for each in spaces:
        for value in (each[name] for name in names if name in each):
            if not isinstance(value, ModuleType):
                yield value
            elif value is not np and all(vars(value) is not known for known in spaces):
                spaces.append(vars(value))


def _described(value: Any) -> str:
    """Text that changes with a constant's value, and is the same in every process."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{zlib.crc32(value.tobytes())}"
    if isinstance(value, set):
        return repr(sorted(value))
    if isinstance(value, tuple | list):
        return f"{getattr(value, '_fields', '')}({','.join(map(_described, value))})"
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        return repr(value)
    names = (getattr(value, name, "") for name in ("__module__", "__qualname__", "_fields"))
    return "".join(map(str, names))
