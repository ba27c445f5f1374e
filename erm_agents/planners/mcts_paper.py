"""The low-level planner of Pettet et al. (2022), their Algorithm 3. See docs/tree-search.md."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from erm_agents.planners.paper_actions import (
    Actions,
    count_allocations,
    make_actions,
    nth_allocation,
)
from erm_agents.planners.paper_tree import Problem, search
from erm_agents.policy import LevelPolicy
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.jit import kernel
from erm_env.parallel import Observation
from erm_env.scenario.model import DAY_S, HOUR_S
from erm_env.simulator import Snapshot, typical_call
from erm_env.simulator.state import CALL, City

TIE_S = 1e-6  # an allocation must beat the present one by this much


class PaperMcts(LevelPolicy):
    """Grows a tree on each of `samples` chains of a region's calls, and merges them at the root.

    `scoring`, `nearest`, `moves` and `km_price_s` depart from the papers, and are off by default.
    """

    def __init__(
        self,
        env: Any,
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
        super().__init__(env)
        check_whole("samples", samples, 1, 10_000)
        check_whole("iterations", iterations, 1, 1_000_000)
        check_number("exploration", exploration)
        check_number("discount", discount, 0.9, 1)
        check_number("horizon_s", horizon_s, 1, DAY_S)
        check_choice("scoring", scoring, ("expected", "sampled"))
        for name, limit in (("nearest", nearest), ("moves", moves)):
            if limit is not None:
                check_whole(name, limit, 1)
        check_number("km_price_s", km_price_s)
        check_whole("threads", threads, 1, 256)
        check_whole("seed", seed)
        self._samples, self._threads, self._seed = samples, threads, seed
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
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng(self._seed)

    def choose_depots(self, region: int, observation: Observation) -> np.ndarray:
        depots = self.plan_region(self.env.observed_snapshot(), region)
        return np.searchsorted(self.env.regions.places[region], depots)

    def plan_region(self, snapshot: Snapshot, region: int) -> np.ndarray:
        """(members,) places, numbered as in the whole city."""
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
        chain = np.repeat(np.arange(self._samples), self._rng.poisson(expected[-1], self._samples))
        drawn = np.searchsorted(expected, expected[-1] * self._rng.random(len(chain)), "right")
        hour, cell = np.divmod(drawn, len(cells))
        times = self._rng.uniform(edges_s[hour], edges_s[hour + 1])
        order = np.lexsort((times, chain))
        operations, classes = self.env.settings.operations, np.zeros(len(times), np.int64)
        if operations is not None:
            classes = operations.draw_priorities(times, self._rng)
        calls = _typical_calls(self.env.city, times[order], cells[cell[order]], classes[order])
        chains = np.split(calls, np.searchsorted(chain, np.arange(1, self._samples)))
        waiting = snapshot.waiting[inside[snapshot.waiting["cell"]]]
        if len(waiting):
            waiting = waiting[np.argsort(waiting["priority"], kind="stable")]
            return [np.concatenate([waiting, own], dtype=CALL) for own in chains]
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
        first = _first_allocations(city, units, now, actions, self._settings["iterations"])
        rates = snapshot.rates * (regions.of_cell == region)
        problem = Problem(now, units, first, rates, **self._settings)

        def grow(trees: np.ndarray) -> list[np.ndarray]:
            own = make_actions(city, len(units), places, *self._limits)
            return [search(city, problem, own, chains[tree]) for tree in trees]

        shares = np.array_split(np.arange(len(chains)), self._threads)
        if self._threads == 1:
            costs = grow(shares[0])
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                costs = [row for part in pool.map(grow, shares) for row in part]
        return first[:, np.argsort(order)], np.array(costs)


@kernel(allocates=True)
def _first_allocations(
    city: City, units: np.ndarray, now: float, actions: Actions, most: int
) -> np.ndarray:
    first = np.empty((min(count_allocations(units, actions), most), len(units)), np.int64)
    for number in range(len(first)):
        nth_allocation(city, units, now, actions, number, first[number])
    return first


@kernel(allocates=True)
def _typical_calls(
    city: City, times: np.ndarray, cells: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    calls = np.zeros(len(times), CALL)
    for index in range(len(calls)):
        typical_call(city, calls[index], times[index], cells[index], classes[index])
    return calls
