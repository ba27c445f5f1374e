"""The low-level planner of Pettet et al. (2022), their Algorithm 3."""

from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.paper_actions import (
    first_allocations,
    make_actions,
)
from erm_agents.planning.paper_tree import Problem, search, typical_calls
from erm_agents.planning.region_search import RegionSearch
from erm_agents.planning.tree_search import Search
from erm_env.checks import check_whole
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import Snapshot
from erm_env.simulator.records import CALL_AND_JOB

TIE_S = 1e-6  # an allocation must beat the present one by this much


class PaperMcts(RegionSearch):
    """Grows a tree on each of `samples` chains of a region's calls, and merges them at the root.

    `scoring`, `nearest`, `moves` and `km_price_s` depart from the papers, and are off by default.

    The paper leaves some choices open. Sampled calls follow the hours' rates and have mean service
    times, and a running spike is taken to last. An action is one set of places for the free members
    and one for the busy, where the authors' code has a single set. Untried actions come nearest
    first, where theirs come at random. UCT's constant is not scaled, as in equation 4, where their
    code scales it by the node's mean score.

    The papers have no service rules. Under them, sampled calls count by their priorities' weights,
    and the search takes the best allocation that the balance can pay for. A tree answers calls in
    the order that they come, so it foresees no overtaking and no diversion.
    """

    def __init__(
        self,
        env: ParallelEnv,
        samples: int = 50,
        iterations: int = 1000,
        exploration: float = 1.44,
        discount: float = 0.99995,
        horizon_s: float = 5400.0,
        scoring: str = "sampled",
        nearest: int | None = None,
        moves: int | None = None,
        km_price_s: float = 0.0,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        super().__init__(env, seed)
        self._search = Search(
            samples, iterations, exploration, discount, horizon_s, scoring, km_price_s, threads
        )
        for name, limit in (("nearest", nearest), ("moves", moves)):
            if limit is not None:
                check_whole(name, limit, 1)
        self._limits = moves, nearest
        self._settings: dict[str, Any] = {
            "idle_s": float(self.env.settings.idle_s),
            "horizon_s": float(horizon_s),
            "iterations": int(iterations),
            "exploration": float(exploration),
            "discount": float(discount),
            "km_price_s": float(km_price_s),
            "expected": scoring == "expected",
        }

    def plan_region(self, snapshot: Snapshot, region: int) -> np.ndarray:
        allocations, costs = self.score(snapshot, region, self.sample(snapshot, region))
        means = costs.mean(axis=0)  # lines 9 to 12
        if snapshot.balance_km < np.inf:  # the papers have no move budget
            members = np.flatnonzero(self.env.regions.of_place[snapshot.depots] == region)
            km = snapshot.order_km()[members, allocations].sum(axis=1)
            if (km > snapshot.balance_km).all():
                return snapshot.depots[members]
            means[km > snapshot.balance_km] = np.inf
        return allocations[np.argmax(means <= means.min() + TIE_S)]  # line 13

    def sample(self, snapshot: Snapshot, region: int) -> list[np.ndarray]:
        """Line 4: chains of the region's calls, each led by those of them that are waiting."""
        scenario, now = self.env.scenario, snapshot.time_s
        inside = self.env.regions.of_cell == region
        cells, end_s = np.flatnonzero(inside), now + self._settings["horizon_s"]
        edges_s = np.arange(now // HOUR_S, end_s // HOUR_S + 2) * HOUR_S
        rates = np.array([scenario.rates(start_s)[cells] for start_s in edges_s[:-1]], float)
        # Rates follow the week, and a spike that is running is taken to last.
        rates *= np.divide(snapshot.rates[cells], rates[0], np.ones(len(cells)), where=rates[0] > 0)
        edges_s = edges_s.clip(now, end_s)
        expected = np.cumsum(rates * np.diff(edges_s)[:, None] / HOUR_S)
        chain = np.repeat(
            np.arange(self._search.samples), self._rng.poisson(expected[-1], self._search.samples)
        )
        drawn = np.searchsorted(expected, expected[-1] * self._rng.random(len(chain)), "right")
        hour, cell = np.divmod(drawn, len(cells))
        times = self._rng.uniform(edges_s[hour], edges_s[hour + 1])
        order = np.lexsort((times, chain))
        operations, classes = self.env.settings.operations, np.zeros(len(times), np.int64)
        if operations is not None:
            classes = operations.draw_priorities(times, self._rng)
        calls = typical_calls(self.env.city, times[order], cells[cell[order]], classes[order])
        chains = np.split(calls, np.searchsorted(chain, np.arange(1, self._search.samples)))
        waiting = snapshot.waiting[inside[snapshot.waiting["cell"]]]
        if len(waiting):
            waiting = waiting[np.argsort(waiting["priority"], kind="stable")]
            return [np.concatenate([waiting, own], dtype=CALL_AND_JOB) for own in chains]
        return chains

    def score(
        self, snapshot: Snapshot, region: int, chains: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lines 2 and 5: (allocations, members) places, and their (chains, allocations) costs."""
        city, regions, now = self.env.city, self.env.regions, snapshot.time_s
        members = np.flatnonzero(regions.of_place[snapshot.units["depot"]] == region)
        # Shuffled, so that a budget too small for all the allocations favours nobody. Every tree
        # tries them in the same order, so each has a score from all.
        order = self._rng.permutation(len(members))
        units, places = (
            snapshot.units[members[order]],
            self._rng.permutation(regions.places[region]),
        )
        actions = make_actions(city, len(units), places, *self._limits)
        first = first_allocations(city, units, now, actions, self._settings["iterations"])
        rates = snapshot.rates * (regions.of_cell == region)
        problem = Problem(now, units, first, rates, **self._settings)

        def grow(trees: slice) -> list[np.ndarray]:
            own = make_actions(city, len(units), places, *self._limits)
            return [search(city, problem, own, chain) for chain in chains[trees]]

        return first[:, np.argsort(order)], self._search.over_threads(grow, len(chains))
