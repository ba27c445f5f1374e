"""The decorator for every Numba kernel in the project."""

import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any

import numba
from numba.extending import typeof_impl

from erm_env.compiler import events, shortcuts, stamps
from erm_env.compiler.primitives import IS_COMPILED, blank_record, row_of

__all__ = ["FAST_MATH", "blank_record", "kernel", "row_of", "with_fixed_types"]

NOTICE = "erm is compiling its kernels. This takes a while, and later runs reuse them."
# Lets sums and minima vectorise. Infinities keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "nnan"}
# Numba would take an option that is left unset from whichever caller is compiled first.
_DEFAULTS = {"nogil": True, "error_model": "numpy", "fastmath": False, "forceinline": False}
_SHARED = [Path(__file__).parent / name for name in ("jit.py", "compiler", "simulator", "engine")]
_RARE_COLLECTIONS = 200_000  # new objects between two; the compiler makes millions
_numba: Any = numba
# False in a kernel's `lean` form, from which Numba then prunes whatever this guards.
IN_FULL = True


def kernel(function: Any = None, /, *, allocates: bool = False, **options: Any) -> Any:
    """Compile a function with Numba on first use, with a disk cache and without the GIL.

    Kernels do not check indices, so validate settings before them. One that creates arrays, returns
    them or assigns one to a slice needs `allocates=True`. The rest skip reference counting, which
    would otherwise take most of their time.
    """

    def decorate(plain: Any) -> Any:
        chosen = _DEFAULTS | shortcuts.counting(allocates) | options
        return Kernel(plain, chosen) if IS_COMPILED else plain

    return decorate if function is None else decorate(function)


class Kernel:
    """A function in two forms: one that Python calls, and a barer one that other kernels call."""

    def __init__(self, plain: Any, options: dict[str, Any]) -> None:
        update_wrapper(self, plain)
        self.py_func, self.targetoptions = plain, options  # Numba reads these two to inline
        # Read now, since the files may change before the first call.
        self._texts = [*map(stamps.text_stamp, (Path(plain.__code__.co_filename).parent, *_SHARED))]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.for_python(*arguments, **named)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    @cached_property
    def lean(self) -> "Kernel":
        """For the papers' plain problem, without the code that `IN_FULL` guards, here or below."""
        twin = stamps.with_names_changed(self.py_func, _leaner)
        return self if twin is self.py_func else Kernel(twin, self.targetoptions)

    @cached_property
    def for_python(self) -> Any:
        return self._dispatcher("python")

    @cached_property
    def for_kernels(self) -> Any:
        bare = shortcuts.without_machine_code()
        return self._dispatcher("kernels", no_cpython_wrapper=True, **bare)

    def _dispatcher(self, form: str, **own: Any) -> Any:
        twin = stamps.stamped(self.py_func, self._stamp(), form)
        options = {"cache": True, "no_cfunc_wrapper": True} | own | self.targetoptions
        try:
            compiled = _numba.njit(**options)(twin)
        except RuntimeError:  # no writable cache folder
            compiled = _numba.njit(**options | {"cache": False})(twin)
        shortcuts.keep_signatures_apart(compiled)
        _watched().add(compiled)
        return compiled

    def _stamp(self) -> int:
        """Covers this kernel and all that it calls: their text, options and constants."""
        reached, known = [self], {self}
        for each in reached:
            fresh = [callee for callee in each._contents[1] if callee not in known]
            reached += fresh
            known.update(fresh)
        return stamps.value_stamp([shortcuts.IS_TESTED, *(each._contents[0] for each in reached)])

    @cached_property
    def _contents(self) -> tuple[int, list["Kernel"]]:
        """The stamp of this kernel alone, and the kernels that it calls."""
        values = stamps.compiled_in(self.py_func)
        stamp = stamps.value_stamp((self._texts, sorted(self.targetoptions.items()), values))
        return stamp, [value for value in values if isinstance(value, Kernel)]


def _leaner(name: str, value: Any) -> Any:
    return value.lean if isinstance(value, Kernel) else False if name == "IN_FULL" else value


@typeof_impl.register(Kernel)
def _type_in_kernels(value: Kernel, context: Any) -> Any:
    return numba.typeof(value.for_kernels)


@cache
def _watched() -> set[Any]:
    """The dispatchers whose compiling is announced. A load from the cache is no such event."""
    watched: set[Any] = set()
    thresholds: list[tuple[int, int, int]] = []

    def on_start(started: Any) -> None:
        thresholds.append(gc.get_threshold())
        with suppress(LookupError, AttributeError, OSError):
            if (compiled := started.data["dispatcher"]) in watched:
                gc.set_threshold(_RARE_COLLECTIONS)
                _announce()
                if compiled.stats.cache_path is not None:
                    stamps.remove_outdated(compiled.py_func, Path(compiled.stats.cache_path))

    def on_end(ended: Any) -> None:
        if thresholds:  # it may have begun to listen in the midst of a compilation
            gc.set_threshold(*thresholds.pop())

    events.listen("numba:compile", on_start, on_end)
    return watched


@cache
def _announce() -> None:
    if sys.stderr is not None:
        print(NOTICE, file=sys.stderr, flush=True)


def with_fixed_types(compiled: Any, lean: bool = False) -> Callable[..., Any]:
    """Call a kernel without Numba's look at the arguments' types, which costs microseconds.

    Every call must pass the types of the first, so pass only arrays that an environment made.
    """

    def first_call(*arguments: Any) -> Any:
        entry_point = (compiled.lean if lean else compiled).for_python.compile(
            tuple(map(numba.typeof, arguments))
        )
        call.__setstate__((entry_point, (), None, None))  # so that later calls run no Python
        return entry_point(*arguments)

    call: Any = partial(first_call)
    return call if IS_COMPILED else compiled
