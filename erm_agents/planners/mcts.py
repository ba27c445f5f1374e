"""A quick search of single moves in each region. `mcts_paper` is the published tree search."""

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.assignment import fill
from erm_agents.planning.forecast import Forecast
from erm_agents.planning.region_search import RegionSearch
from erm_agents.planning.tree_search import Search, exchanged, later_moves
from erm_agents.planning.uct import Choices
from erm_env.checks import check_whole
from erm_env.simulator import Snapshot
from erm_env.simulator.reach import depot_times
from erm_env.simulator.rules import as_one_class


class Mcts(RegionSearch):
    """Grows a tree on each of `samples` futures of a region, and takes the best action on average.

    An action sends one member to a place that no free member holds, offered to the `nearest` few.
    The search is repeated from its own choice, up to `moves` times, until staying is best.
    """

    def __init__(
        self,
        env: ParallelEnv,
        samples: int = 16,
        iterations: int = 1,
        exploration: float = 1.44,
        discount: float = 0.99995,
        horizon_s: float = 1200.0,
        scoring: str = "expected",
        nearest: int | None = 3,
        moves: int = 3,
        km_price_s: float = 0.0,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        super().__init__(env, seed)
        self._search = Search(
            samples, iterations, exploration, discount, horizon_s, scoring, km_price_s, threads
        )
        if nearest is not None:
            check_whole("nearest", nearest, 1)
        check_whole("moves", moves, 1)
        self._nearest, self._moves = nearest, moves
        self._city = as_one_class(self.env.city)
        scenario, regions = self.env.scenario, self.env.regions
        self._forecasts = [
            Forecast(scenario, self._city, np.flatnonzero(regions.of_cell == region), self._search)
            for region in range(len(regions))
        ]

    def plan_region(self, snapshot: Snapshot, region: int) -> np.ndarray:
        city, regions, now = self._city, self.env.regions, snapshot.time_s
        units = snapshot.units[regions.of_place[snapshot.units["depot"]] == region]
        depots, free = units["depot"].astype(np.int64), ~units["busy"]
        if len(regions.places[region]) == 1 or len(snapshot.waiting):
            return depots
        futures = self._forecasts[region].sample(self._rng, snapshot, period_s=0)
        seconds = depot_times(city, units, now)
        for _ in range(self._moves):
            is_open = regions.of_place == region
            is_open[depots[free]] = False
            places = np.flatnonzero(is_open)
            movers = np.argsort(seconds[:, places], axis=0, kind="stable")[: self._nearest]
            moves = np.stack([movers.ravel(), np.tile(places, len(movers))], axis=1)
            moves = moves[depots[moves[:, 0]] != moves[:, 1]]
            first = exchanged(depots, moves)
            # The same places with less driving is an action too; it alone reorders the free.
            uncrossed = depots.copy()
            if free.any():
                uncrossed[free] = fill(depots[free], seconds[free], depots[free])
            if (uncrossed != depots).any():
                first = np.concatenate([first, uncrossed[None]])
            if len(first) == 1:
                break
            costs = self._search.costs(
                city, units, now, futures, Choices(first, later_moves(moves))
            )
            if costs.min() >= costs[0] - 1e-3:
                break
            depots = first[costs.argmin()]
        return depots
