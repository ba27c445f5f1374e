"""Lower bounds on the p-median, by subgradient ascent on its Lagrangian dual.

Give each cell j any price u_j. A position i then earns the sum of share_j * max(0, u_j - cost_ij),
and no p positions can have a mean cost below that of the prices, less the p largest earnings. So
an ascent that stops early gives a looser bound, never a wrong one.
"""

import numpy as np

from erm_env.jit import kernel

FIRST_STEP, LAST_STEP = 0.1, 0.0003  # as shares of a usual price
MOMENTUM = 0.7
STRIDE = 7  # p falls by one part in so many between ascents; those between borrow their prices


class MedianDual:
    """For `costs` (positions, cells), of answering a call in each cell from each position."""

    def __init__(self, costs: np.ndarray) -> None:
        self._costs = np.ascontiguousarray(costs, np.float32)
        by_cell = np.ascontiguousarray(self._costs.T)
        self._order = np.argsort(by_cell, axis=1).astype(np.uint32)
        self._sorted = np.take_along_axis(by_cell, self._order, axis=1)

    def bounds(self, shares: np.ndarray, most: int, fewest: int, steps: int) -> np.ndarray:
        """(most + 1, cells): the mean of row p, by `shares`, is at most any p positions' cost.

        A row is the prices less the earnings, so it is also high where calls are dear to reach.
        Those below `fewest` are left loose.
        """
        rows = np.tile(self._sorted[:, 0].astype(float), (most + 1, 1))
        prices, count, above = self._usual_prices(most), most, most + 1
        while above > fewest:
            usual = np.sqrt(shares @ self._usual_prices(count) ** 2)
            lengths = usual * np.geomspace(FIRST_STEP, LAST_STEP, steps)
            earnings = _ascend(
                self._costs, self._order, self._sorted, shares, count, lengths, prices
            )
            earned = np.cumsum(np.sort(earnings)[::-1])
            below = count - max(count // STRIDE, 1)
            for row in range(below + 1, above):
                candidate = prices - earned[min(row, len(earned)) - 1]
                if candidate @ shares > rows[row] @ shares:
                    rows[row] = candidate
            above, count = count, below
        return rows

    def _usual_prices(self, count: int) -> np.ndarray:
        """Those at which each cell pays about one of `count` positions drawn at random."""
        return self._sorted[:, (len(self._costs) - 1) // count].astype(float)


@kernel(allocates=True)
def _ascend(
    costs: np.ndarray,
    order: np.ndarray,
    ascending: np.ndarray,
    shares: np.ndarray,
    count: int,
    lengths: np.ndarray,
    best_prices: np.ndarray,
) -> np.ndarray:
    """Improve `best_prices` in place, and return each position's earnings under them."""
    positions, cells = costs.shape
    prices, direction, best = best_prices.copy(), np.zeros(cells), -np.inf
    earnings, chosen = np.empty(positions), np.empty(min(count, positions), np.int64)
    for length in lengths:
        bound = _earn(order, ascending, shares, prices, earnings) - _largest(earnings, chosen)
        if bound > best:
            best = bound
            for cell in range(cells):
                best_prices[cell] = prices[cell]
        norm = 1e-30
        for cell in range(cells):
            # A cell's price rises if no chosen position earns from it, and falls if several do.
            gradient = 1
            for position in chosen:
                gradient -= costs[position, cell] < prices[cell]
            if prices[cell] >= ascending[cell, -1]:
                gradient = min(gradient, 0)
            direction[cell] = MOMENTUM * direction[cell] + gradient
            norm += shares[cell] * direction[cell] ** 2
        for cell in range(cells):
            price = prices[cell] + length * direction[cell] / np.sqrt(norm)
            prices[cell] = min(max(price, ascending[cell, 0]), ascending[cell, -1])
    _earn(order, ascending, shares, best_prices, earnings)
    return earnings


@kernel
def _earn(
    order: np.ndarray,
    ascending: np.ndarray,
    shares: np.ndarray,
    prices: np.ndarray,
    out: np.ndarray,
) -> float:
    """Write each position's earnings into `out`, and return the mean price."""
    for position in range(len(out)):
        out[position] = 0.0
    mean = 0.0
    for cell in range(len(shares)):
        positions, costs, price, share = order[cell], ascending[cell], prices[cell], shares[cell]
        mean += share * price
        for rank in range(len(positions)):
            if costs[rank] >= price:
                break
            out[positions[rank]] += share * (price - costs[rank])
    return mean


@kernel
def _largest(values: np.ndarray, out: np.ndarray) -> float:
    """Fill `out` with the indices of the largest values, and return their sum."""
    for index in range(len(values)):
        slot = min(index, len(out))
        while slot and values[out[slot - 1]] < values[index]:
            if slot < len(out):
                out[slot] = out[slot - 1]
            slot -= 1
        if slot < len(out):
            out[slot] = index
    total = 0.0
    for index in out:
        total += values[index]
    return total
