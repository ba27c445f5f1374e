"""The p-median baseline of Sivagnanam et al. (2024), appendix D.1, with its balancing term."""

from functools import lru_cache
from typing import Any

import numpy as np

from erm_agents.planners.shared import fill, travel_table
from erm_agents.policy import LevelPolicy
from erm_env.checks import check_number
from erm_env.jit import kernel
from erm_env.parallel import Observation


class PMedian(LevelPolicy):
    """Keeps each region at its p-median for the present rates.

    The drives from a place count (its share of the region's calls) ** `alpha` times.
    """

    def __init__(self, env: Any, alpha: float = 0.0) -> None:
        super().__init__(env)
        check_number("alpha", alpha, 0, 10)
        self._alpha = float(alpha)
        self._median = lru_cache(maxsize=1024)(self._solve)

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        snapshot, held = self.env.observed_snapshot(), observation["depot"]
        rates = snapshot.rates[self.env.regions.of_cell == region]
        table = travel_table(self.env.scenario, snapshot.time_s)
        wanted = self._median(region, len(held), table, rates.tobytes())
        return fill(wanted, observation["arrival_time"], held)

    def _solve(self, region: int, count: int, table: int, rates: bytes) -> np.ndarray:
        city, regions = self.env.city, self.env.regions
        pairs = np.ix_(city.depot_cell[regions.places[region]], regions.of_cell == region)
        weights = np.frombuffer(rates, np.float32).copy()
        return balanced_median(city.travel[table][pairs], weights, count, self._alpha, True)


@kernel
def balanced_cost(
    seconds: np.ndarray, rates: np.ndarray, chosen: np.ndarray, alpha: float, sums: np.ndarray
) -> float:
    """The objective for the `chosen` rows of `seconds`. `sums` is (2, places) working space."""
    for slot in range(len(chosen)):
        sums[0, slot] = sums[1, slot] = 0.0
    total_rate, cost = 1e-30, 0.0
    for cell in range(len(rates)):
        nearest = 0
        for slot in range(1, len(chosen)):
            if seconds[chosen[slot], cell] < seconds[chosen[nearest], cell]:
                nearest = slot
        sums[0, nearest] += rates[cell]
        sums[1, nearest] += rates[cell] * seconds[chosen[nearest], cell]
        total_rate += rates[cell]
    for slot in range(len(chosen)):
        cost += sums[1, slot] * (sums[0, slot] / total_rate) ** alpha
    return cost


@kernel(allocates=True)
def balanced_median(
    seconds: np.ndarray, rates: np.ndarray, count: int, alpha: float, swaps: bool
) -> np.ndarray:
    """`count` rows of `seconds` (places, cells), added greedily, then improved by `swaps`."""
    order, sums = np.arange(len(seconds)), np.empty((2, len(seconds)))
    size, improved = 0, True
    while size < count or (swaps and improved):
        adding = size < count
        size += adding
        best_cost = balanced_cost(seconds, rates, order[:size], alpha, sums) * (1 - 1e-9)
        improved = adding
        for slot in range(size - 1 if adding else 0, size):
            for other in range(size, len(order)):
                order[slot], order[other] = order[other], order[slot]
                cost = balanced_cost(seconds, rates, order[:size], alpha, sums)
                if cost < best_cost:
                    best_cost, improved = cost * (1 - 1e-9), True
                else:
                    order[slot], order[other] = order[other], order[slot]
    return order[:count]
