"""Local search on the expected response over the time until the next few calls."""

from typing import Any

import numpy as np

from erm_agents.planners.forecast import Demand, demand_for, point_rates
from erm_agents.planners.local_search import Objective, search
from erm_agents.planners.prices import KmPrice, order_costs
from erm_agents.policy import CityPolicy
from erm_env.checks import check_number, check_whole
from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import Snapshot
from erm_env.simulator.coverage import call_gap_quantile
from erm_env.simulator.rules import as_one_class

MOST_BACKUP = 0.8


class Lookahead(CityPolicy):
    """Minimises the mean of the expected response at a few coming moments.

    Driving and coming releases are played forward; calls are not. The moments are `quantiles`
    quantiles of the time to the next call, times `stretch`; in quiet hours the mean gap between
    calls counts as at most `longest_gap_s`. `backup` is the weight of each cell's second-soonest
    arrival, and grows by `backup_growth` with each call expected before a moment.
    `points_per_place` and `breadth` size the search. `KmPrice` describes the rest.
    """

    def __init__(
        self,
        env: Any,
        quantiles: int,
        stretch: float,
        longest_gap_s: float,
        backup: float,
        points_per_place: float,
        breadth: int,
        km_price_s: float,
        backup_growth: float = 0.0,
        scarce_price_s: float = 0.0,
        foresight: float = 0.0,
    ) -> None:
        super().__init__(env)
        check_whole("quantiles", quantiles, 1, 64)
        check_number("stretch", stretch, 0.01, 1000)
        check_number("longest_gap_s", longest_gap_s, 1)
        check_number("backup", backup, 0, 1)
        check_number("points_per_place", points_per_place, 0.01)
        check_whole("breadth", breadth, 1, 1000)
        check_number("backup_growth", backup_growth, 0, 1)
        self._price = KmPrice(km_price_s, scarce_price_s, foresight)
        self._city, self._breadth = as_one_class(self.env.city), breadth
        self._demand = demand_for(self.env.scenario, self._city, points_per_place)
        self._horizon = (quantiles, *map(float, (stretch, longest_gap_s, backup, backup_growth)))

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        ahead_s, weights = _weigh(self._demand, snapshot.rates, *self._horizon)
        costs, km = order_costs(snapshot, allowed, self._price.at(snapshot))
        objective = Objective(ahead_s, weights, costs, km, snapshot.balance_km)
        units, now = snapshot.units, snapshot.time_s
        return search(self._city, self._demand, objective, units, now, self._breadth)


@kernel(allocates=True)
def _weigh(
    demand: Demand,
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
