"""Local search on the expected response over the time until the next few calls."""

from typing import Any

import numpy as np

from erm_agents.planners.forecast import Demand, merge_cells, point_rates
from erm_agents.planners.local_search import Objective, search
from erm_agents.policy import CityPolicy
from erm_env.checks import check_number, check_whole
from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.coverage import call_gap_quantile
from erm_env.simulator.state import JUST_RELEASED, City, Snapshot


class Lookahead(CityPolicy):
    """Minimises the mean of the expected response at a few coming moments.

    Driving and coming releases are played forward; calls are not. The moments are `quantiles`
    quantiles of the time to the next call, times `stretch`; in quiet hours the mean gap between
    calls counts as at most `longest_gap_s`. `backup` is the weight of each cell's second-soonest
    arrival. `points_per_place` and `breadth` size the search.
    `km_price_s` is the seconds of one call's response that a kilometre of relocation must save.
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
    ) -> None:
        super().__init__(env)
        check_whole("quantiles", quantiles, 1, 64)
        check_number("stretch", stretch, 0.01, 1000)
        check_number("longest_gap_s", longest_gap_s, 1)
        check_number("backup", backup, 0, 1)
        check_number("points_per_place", points_per_place, 0.01)
        check_whole("breadth", breadth, 1, 1000)
        check_number("km_price_s", km_price_s)
        city = self.env.city
        self._demand = merge_cells(self.env.scenario, int(points_per_place * len(city.depot_cell)))
        self._horizon = (quantiles, float(stretch), float(longest_gap_s), float(backup))
        self._breadth, self._km_price_s = breadth, float(km_price_s)

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        city, units = self.env.city, snapshot.units
        ahead_s, weights = _weigh(self._demand, snapshot.rates, *self._horizon)
        objective = Objective(ahead_s, weights, order_costs(city, units, allowed, self._km_price_s))
        return search(city, self._demand, objective, units, snapshot.time_s, self._breadth)


@kernel(allocates=True)
def _weigh(
    demand: Demand,
    rates: np.ndarray,
    quantiles: int,
    stretch: float,
    longest_gap_s: float,
    backup: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The moments and weights. The weights add up to the number of calls looked ahead to."""
    summed = point_rates(demand, rates)
    pace = max(summed.sum(), HOUR_S / longest_gap_s)
    ahead_s, weights = np.empty(quantiles), np.empty((2, quantiles * len(summed)), np.float32)
    for moment in range(quantiles):
        ahead_s[moment] = stretch * call_gap_quantile(pace, moment, quantiles)
        for point in range(len(summed)):
            calls = stretch / quantiles * summed[point] / pace
            weights[0, moment * len(summed) + point] = calls * (1 - backup)
            weights[1, moment * len(summed) + point] = calls * backup
    return ahead_s, weights


@kernel(allocates=True)
def order_costs(
    city: City, units: np.ndarray, allowed: np.ndarray, km_price_s: float
) -> np.ndarray:
    """(responders, places) the price of the straight way there, for a free responder redirected."""
    costs = np.zeros(allowed.shape, np.float32)
    km = city.cell_km
    for responder in range(len(units)):
        unit = units[responder]
        # Only distance that the simulator counts as relocation has a price.
        is_priced = km_price_s > 0 and not unit.busy and unit.returning_to != JUST_RELEASED
        for place in range(allowed.shape[1]):
            goal = city.depot_cell[place]
            if not allowed[responder, place]:
                costs[responder, place] = np.inf
            elif is_priced and goal != unit.returning_to:
                east, north = km[goal, 0] - km[unit.cell, 0], km[goal, 1] - km[unit.cell, 1]
                costs[responder, place] = km_price_s * np.hypot(east, north)
    return costs
