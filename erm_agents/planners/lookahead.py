"""Local search on the expected response over the time until the next few calls."""

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.local_search import NO_ROWS, Objective, search
from erm_agents.planning.moments import MOST_BACKUP as MOST_BACKUP
from erm_agents.planning.moments import weigh_moments
from erm_agents.planning.nearby import Nearby, cover_by
from erm_agents.planning.per_kind import KindPlanner
from erm_agents.planning.prices import KmPrice, order_costs
from erm_agents.planning.projection import demand_for
from erm_agents.planning.workload import is_large
from erm_env.checks import check_number, check_whole
from erm_env.simulator import Snapshot
from erm_env.simulator.rules import as_one_class


class Lookahead(KindPlanner):
    """Minimises the mean of the expected response at a few coming moments.

    Driving and coming releases are played forward; calls are not. The moments are `quantiles`
    quantiles of the time to the next call, times `stretch`; in quiet hours the mean gap between
    calls counts as at most `longest_gap_s`. `backup` is the weight of each cell's second-soonest
    arrival, and grows by `backup_growth` with each call expected before a moment.
    `points_per_place` and `breadth` size the search. In a large city it moves only the `nearby`
    responders nearest to each change. `overtime_price` is the seconds of response that a second
    of overtime is worth. conf/policy/lookahead.yaml explains the prices of a
    kilometre. Under the service rules it plans for one class, the weighted mean of all.
    """

    def __init__(
        self,
        env: ParallelEnv,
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
        overtime_price: float = 0.0,
        nearby: int = 24,
    ) -> None:
        super().__init__(env)
        check_whole("quantiles", quantiles, 1, 64)
        check_number("stretch", stretch, 0.01, 1000)
        check_number("longest_gap_s", longest_gap_s, 1)
        check_number("backup", backup, 0, 1)
        check_number("points_per_place", points_per_place, 0.01)
        check_whole("breadth", breadth, 1, 1000)
        check_number("backup_growth", backup_growth, 0, 1)
        check_number("overtime_price", overtime_price)
        check_whole("nearby", nearby, 1, 1_000_000)
        self._overtime_price = overtime_price
        self._price = KmPrice(km_price_s, scarce_price_s, foresight)
        self._city, self._breadth = as_one_class(self.env.city), breadth
        self._demand = demand_for(self.env.scenario, self._city, points_per_place)
        self._horizon = (quantiles, *map(float, (stretch, longest_gap_s, backup, backup_growth)))
        self._nearby = Nearby(self._city, nearby)
        self._is_local = is_large(self.env.scenario) and nearby < len(self._anywhere)

    def reset(self) -> None:
        self._nearby.reset()

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        ahead_s, weights = weigh_moments(self._demand, snapshot.rates, *self._horizon)
        if not self._is_local:
            return self._search(snapshot, allowed, ahead_s, weights, NO_ROWS)
        movers, depots = self._nearby.pick(snapshot, ahead_s[-1]), snapshot.depots
        others = cover_by(
            self._city, self._demand, snapshot.units[~movers], snapshot.time_s, ahead_s
        )
        allowed = allowed[movers]
        allowed[:, depots[~movers]] = False
        depots[movers] = self._search(snapshot.of(movers), allowed, ahead_s, weights, others)
        return depots

    def _search(
        self,
        snapshot: Snapshot,
        allowed: np.ndarray,
        ahead_s: np.ndarray,
        weights: np.ndarray,
        others: np.ndarray,
    ) -> np.ndarray:
        costs, km = order_costs(snapshot, allowed, self._price.at(snapshot), self._overtime_price)
        objective = Objective(ahead_s, weights, costs, km, snapshot.balance_km, others)
        units, now = snapshot.units, snapshot.time_s
        return search(self._city, self._demand, objective, units, now, self._breadth)
