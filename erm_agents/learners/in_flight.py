"""What a stopped run needs, beside its networks, to go on exactly as if it had not stopped."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr


class Journal:
    """An environment whose running episode can be restored, by playing its actions again."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self._seed: int | None = None
        self._actions: list[Any] = []
        self._options: Any = None

    def reset(self, rng: np.random.Generator, options: Any = None) -> Any:
        """The first observation of an episode that `rng` draws."""
        return self.begin(int(rng.integers(2**62)), options)

    def begin(self, seed: int, options: Any = None) -> Any:
        return self.restore([seed, [], options])

    def step(self, action: Any) -> Any:
        self._actions.append(action)
        return self.env.step(action)

    def state(self) -> list[Any]:
        return [self._seed, self._actions] + ([self._options] if self._options else [])

    def restore(self, state: list[Any]) -> Any:
        """The latest observation, or None if no episode had begun."""
        (self._seed, actions, self._options, *_), self._actions = (*state, None), []
        if self._seed is None:
            return None
        seen = self.env.reset(seed=self._seed, options=self._options)[0]
        for action in actions:
            seen = self.step(action)[0]
        return seen


def pack(tree: Any) -> dict[str, np.ndarray]:
    """Nested dicts, lists, numbers and arrays as two arrays of bytes, so that none is pickled.

    Tuples come back as lists, and keys as text.
    """
    data = bytearray()

    def describe(value: Any) -> dict[str, Any]:
        array, start = np.asarray(value), len(data)
        data.extend(array.tobytes())
        is_scalar = isinstance(value, np.generic)
        return {"__array__": [dtype_to_descr(array.dtype), array.shape, start, is_scalar]}

    layout = json.dumps(tree, default=describe).encode()
    return {"layout": np.frombuffer(layout, np.uint8), "data": np.frombuffer(data, np.uint8)}


def unpack(packed: Mapping[str, np.ndarray]) -> Any:
    def revive(entry: dict[str, Any]) -> Any:
        if "__array__" not in entry:
            return entry
        kind, shape, start, is_scalar = entry["__array__"]
        flat = np.frombuffer(packed["data"], descr_to_dtype(kind), np.prod(shape, dtype=int), start)
        return flat[0] if is_scalar else flat.reshape(shape).copy()

    return json.loads(packed["layout"].tobytes(), object_hook=revive)
