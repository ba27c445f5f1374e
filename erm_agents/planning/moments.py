"""The coming moments at which cover is scored, and the weight of each."""

import numpy as np

from erm_agents.planning.projection import MergedDemand, point_rates
from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.coverage import call_gap_quantile

MOST_BACKUP = 0.8


@kernel(allocates=True)
def weigh_moments(
    demand: MergedDemand,
    rates: np.ndarray,
    quantiles: int,
    stretch: float,
    longest_gap_s: float,
    backup: float,
    backup_growth: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The moments and weights. The weights add up to the number of calls looked ahead to."""
    summed = point_rates(demand, rates)
    pace = max(summed.sum(), HOUR_S / longest_gap_s)
    ahead_s, weights = np.empty(quantiles), np.empty((2, quantiles * len(summed)), np.float32)
    for moment in range(quantiles):
        ahead_s[moment] = stretch * call_gap_quantile(pace, moment, quantiles)
        grown = backup + backup_growth * ahead_s[moment] * summed.sum() / HOUR_S
        second = max(backup, min(grown, MOST_BACKUP))
        for point in range(len(summed)):
            calls = stretch / quantiles * summed[point] / pace
            weights[0, moment * len(summed) + point] = calls * (1 - second)
            weights[1, moment * len(summed) + point] = calls * second
    return ahead_s, weights
