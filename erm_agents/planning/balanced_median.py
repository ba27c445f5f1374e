"""The p-median with a term that balances load, by greedy adding and swaps."""

import numpy as np

from erm_env.jit import kernel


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
