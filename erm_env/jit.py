"""The decorator for every Numba kernel in the project."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# Numba renews a cache only when the kernel's own file changes, yet it compiles the simulator's
# code into its callers. This stamp makes a change to the simulator renew them all.
_SIMULATOR_STAMP = zlib.crc32(
    b"".join(p.read_bytes() for p in sorted((Path(__file__).parent / "simulator").glob("*.py")))
)
# Lets sums and minima vectorise. Infinities keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "nnan"}


def kernel(function: Any = None, /, *, allocates: bool = False, **options: Any) -> Any:
    """Compile with a disk cache and without the GIL.

    A kernel that creates arrays, returns them or assigns one to a slice needs `allocates=True`.
    The rest skip reference counting, which would otherwise take most of their time.
    """

    def compile_lazily(plain: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", "_nrt": allocates} | options
        try:
            compiled = numba.njit(cache=True, **settings)(plain)
        except RuntimeError:  # no writable cache folder
            return numba.njit(**settings)(plain)
        with suppress(AttributeError):  # not public in Numba, so it may move
            index = compiled._cache._cache_file
            index._source_stamp = (index._source_stamp, _SIMULATOR_STAMP)
        return compiled

    return compile_lazily if function is None else compile_lazily(function)
