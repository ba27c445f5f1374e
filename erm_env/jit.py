"""The decorator for every Numba kernel in the project."""

import operator
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import cgutils
from numba.core.typing import signature as signature_of
from numba.extending import intrinsic

_in_kernels: Any = intrinsic
_SHARED_KERNELS = [Path(__file__).parent / folder for folder in ("simulator", "engine")]
# Lets sums and minima vectorise. Infinities keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "nnan"}


@cache
def _source_stamp(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def kernel(function: Any = None, /, *, allocates: bool = False, **options: Any) -> Any:
    """Compile with a disk cache and without the GIL.

    A kernel that creates arrays, returns them or assigns one to a slice needs `allocates=True`.
    The rest skip reference counting, which would otherwise take most of their time.
    """

    def compile_lazily(plain: Callable[..., Any]) -> Any:
        settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
        settings |= options
        try:
            compiled = numba.njit(cache=True, **settings)(plain)
        except RuntimeError:  # no writable cache folder
            return numba.njit(**settings)(plain)
        # Numba renews a cache only when the kernel's own file changes, yet it compiles in the
        # code of the kernels that it calls: those beside it, the simulator's and the engine's.
        # The stamp is of their text and not their dates, so a checkout renews nothing.
        folders = [Path(plain.__code__.co_filename).parent, *_SHARED_KERNELS]
        with suppress(AttributeError):  # not public in Numba, so it may move
            index = compiled._cache._cache_file
            index._source_stamp = tuple(map(_source_stamp, folders))
        return compiled

    return compile_lazily if function is None else compile_lazily(function)


def with_fixed_types(compiled: Any) -> Callable[..., Any]:
    """Call a kernel without Numba's look at the arguments' types, which costs microseconds.

    Every call must pass the types of the first, so pass only arrays that an environment made.
    """
    entry_point = None

    def call(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry_point(*arguments)

    return call


@_in_kernels
def blank_record(typing_context: Any, dtype: Any) -> Any:
    """In a kernel, a record of zeros on the stack. It lasts until that kernel returns."""
    record = dtype.dtype

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = context.get_data_type(numba.types.UniTuple(numba.int64, -(-record.size // 8)))
        memory = cgutils.alloca_once(builder, words, zfill=True)
        return builder.bitcast(memory, context.get_value_type(record))

    return record(dtype), generate


@_in_kernels
def row_of(typing_context: Any, arrays: Any, index: Any) -> Any:
    """In a kernel, the named tuple that holds row `index` of each array of another."""
    rows = [array.copy(ndim=array.ndim - 1) for array in arrays]
    result = numba.types.BaseTuple.from_types(rows, arrays.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.get_function(operator.getitem, signature_of(row, array, numba.uint64))(
                builder, (builder.extract_value(arguments[0], position), arguments[1])
            )
            for position, (array, row) in enumerate(zip(arrays, rows, strict=True))
        ]
        return context.make_tuple(builder, result, values)

    return result(arrays, numba.uint64), generate
