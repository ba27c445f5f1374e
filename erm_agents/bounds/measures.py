"""What a call's wait and its drive by the table cost: seconds, or a chance of being late."""

import math
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from erm_agents.bounds.positions import Hops, corner_drives, piece_drives
from erm_env.simulator.records import City

# Waits, drives and their scatter are each rounded down, to one of so many values.
WAITS, DRIVES, SCATTERS, FIXED_PARTS = 16, 2_500, 500, 40
DRIVE_RATIO = 1.004  # between neighbouring drives, from a second to six hours


class Measure(Protocol):
    steps: int  # of each ascent on the dual

    def drives(self, hops: Hops, travel_s: np.ndarray) -> np.ndarray:
        """(positions, cells): no fleet costs less than the best one at these positions."""

    def split(self, wait_s: float) -> tuple[float, float]:
        """What a wait costs by itself, and the wait to pass to `cost`, which has few values."""

    def cost(self, drives_s: np.ndarray, wait_s: float = 0.0) -> np.ndarray:
        """It never falls as a drive or the wait grows."""

    def total(self, calls: np.ndarray, waiting: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """For each call, from the cost of its wait and of its drive."""


class Response:
    steps = 600

    def drives(self, hops: Hops, travel_s: np.ndarray) -> np.ndarray:
        return corner_drives(hops, travel_s)

    def split(self, wait_s: float) -> tuple[float, float]:
        return wait_s, 0.0

    def cost(self, drives_s: np.ndarray, wait_s: float = 0.0) -> np.ndarray:
        return drives_s

    def total(self, calls: np.ndarray, waiting: np.ndarray, driving: np.ndarray) -> np.ndarray:
        return waiting + calls["turnout_s"] + calls["drive_factor"] * driving + calls["fixed_s"]


def _factors(sigma: float, count: int) -> np.ndarray:
    """The low ends of equally likely spans of a log-normal factor."""
    return np.exp(sigma * ndtri(np.arange(count) / count) - sigma**2 / 2) if sigma else np.ones(1)


class Lateness:
    """The chance that wait, turnout and the scattered drive add up to over `late_s`."""

    steps = 150

    def __init__(self, city: City, late_s: float) -> None:
        self._city, self._late_s = city, late_s
        self._step_s = max(late_s, 1) / WAITS
        self._drives_s = np.append(0, DRIVE_RATIO ** np.arange(DRIVES))
        self._scatters = _factors(city.scatter.drive, SCATTERS)
        fixed_s = city.rules["drive_fixed_s"][0]
        self._fixed_s = np.unique(fixed_s * _factors(city.scatter.drive_fixed, FIXED_PARTS))
        self._chances: dict[float, np.ndarray] = {}

    def drives(self, hops: Hops, travel_s: np.ndarray) -> np.ndarray:
        return piece_drives(hops, travel_s)

    def split(self, wait_s: float) -> tuple[float, float]:
        return 0.0, min(wait_s // self._step_s, WAITS + 1) * self._step_s

    def cost(self, drives_s: np.ndarray, wait_s: float = 0.0) -> np.ndarray:
        if wait_s not in self._chances:
            left_s = self._late_s - wait_s - self._drives_s[:, None] * self._scatters
            chances = [self._turnout_over(left_s - each).mean(axis=1) for each in self._fixed_s]
            self._chances[wait_s] = np.mean(chances, axis=0).astype(np.float32)
        steps = np.log(np.maximum(drives_s, 0.5)) / math.log(DRIVE_RATIO) + 0.99  # 1, less rounding
        return self._chances[wait_s][steps.clip(0, DRIVES).astype(np.int32)]

    def total(self, calls: np.ndarray, waiting: np.ndarray, driving: np.ndarray) -> np.ndarray:
        return driving

    def _turnout_over(self, left_s: np.ndarray) -> np.ndarray:
        mean_s, sigma = self._city.rules["turnout_s"][0], self._city.scatter.turnout
        if mean_s == 0 or sigma == 0:
            return mean_s > left_s
        return ndtr(np.log(mean_s / np.maximum(left_s, 1e-300 * mean_s)) / sigma - sigma / 2)
