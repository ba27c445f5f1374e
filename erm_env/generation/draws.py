"""The generator's chance. A seed must give the same city for ever, so all of it is made from
Python's `random()`, whose stream is promised not to change; NumPy's distributions may."""

import random
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Option = TypeVar("Option")


class Draws:
    def __init__(self, seed: int, part: str) -> None:
        self._next = random.Random(f"{part} {seed}").random

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self._next()

    def scale(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return low * (high / low) ** self._next()

    def whole(self, low: int, high: int) -> int:
        return int(self.between(low, high + 1))

    def happens(self, chance: float) -> bool:
        return self._next() < chance

    def one_of(self, options: Sequence[Option]) -> Option:
        return options[self.whole(0, len(options) - 1)]

    def weighted(self, weights: np.ndarray) -> int:
        totals = np.cumsum(weights)
        return int(np.searchsorted(totals, self._next() * totals[-1], side="right"))

    def direction(self) -> complex:
        return complex(np.exp(2j * np.pi * self._next()))

    def bell(self, count: int) -> np.ndarray:
        """Roughly normal, with a deviation of 1, and never beyond 3."""
        return np.array([2 * sum(self._next() for _ in range(3)) - 3 for _ in range(count)])
