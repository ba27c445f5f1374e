"""Decentralised multi-agent tree search (Pettet et al. 2020, section 3.3)."""

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planners.best_static import BestStatic
from erm_agents.planners.queue import QueueRebalancer
from erm_agents.planning.assignment import grant
from erm_agents.planning.forecast import Forecast
from erm_agents.planning.metronome import Metronome
from erm_agents.planning.tree_search import Search, exchanged, later_moves
from erm_agents.planning.uct import Choices, Futures
from erm_env.checks import check_choice, check_whole
from erm_env.simulator import Snapshot
from erm_env.simulator.places import exchange
from erm_env.simulator.records import joined
from erm_env.simulator.rules import as_one_class


class Mmcts(BestStatic):
    """Every `period_s`, each free responder searches its own moves, and a filter settles them.

    It weighs the `nearest` few places that no other free responder holds, or with None all places.
    It takes the `others` to stay ("static") or to follow the queue-based policy ("queue"). The
    fleet starts at the best static placement.
    """

    def __init__(
        self,
        env: ParallelEnv,
        samples: int = 48,
        iterations: int = 1,
        exploration: float = 1.44,
        discount: float = 0.99995,
        horizon_s: float = 3600.0,
        scoring: str = "expected",
        nearest: int | None = 2,
        others: str = "static",
        period_s: float = 1800.0,
        km_price_s: float = 1.0,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        self._search = Search(
            samples, iterations, exploration, discount, horizon_s, scoring, km_price_s, threads
        )
        if nearest is not None:
            check_whole("nearest", nearest, 1)
        check_choice("others", others, ("static", "queue"))
        check_whole("seed", seed)
        self._nearest, self._seed, self._metronome = nearest, seed, Metronome(period_s)
        super().__init__(env)
        self._others = QueueRebalancer(env, period_s=0) if others == "queue" else None
        self._city = as_one_class(self.env.city)
        cells = np.arange(len(self._city.cell_km))
        self._forecast = Forecast(self.env.scenario, self._city, cells, self._search)
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng(self._seed)
        self._metronome.reset()

    def _futures(self, snapshot: Snapshot) -> Futures:
        return self._forecast.sample(self._rng, snapshot, self._metronome.period_s)

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        units, now, city = snapshot.units, snapshot.time_s, self._city
        if now == 0:
            return super().plan(snapshot, allowed)
        held, free = snapshot.depots, snapshot.free
        if not (self._metronome.is_due(now) and free.any()):
            return held
        futures, seconds = self._futures(snapshot), snapshot.depot_times()
        expected = held if self._others is None else self._others.plan(snapshot, allowed)
        options = allowed.copy()
        if self._nearest is not None:
            options[:, held[free]] = False
        options[np.arange(len(held)), held] = False
        ranked = np.where(options, seconds, np.inf).argsort(axis=1, kind="stable")
        savings = np.full(allowed.shape, -np.inf)
        for mover in np.flatnonzero(free):
            places = ranked[mover, : options[mover].sum()][: self._nearest]
            places = np.concatenate([held[mover : mover + 1], places])
            savings[mover, held[mover]] = 0
            if len(places) > 1:
                # Capacity is left to the filter, except that a busy holder takes the mover's place.
                moves = np.stack([np.full(len(places), mover), places], axis=1)
                first = np.where(free, expected, exchanged(expected, moves)[1:])
                first[:, mover], later = places, later_moves(moves)
                costs = self._search.costs(city, units, now, futures, Choices(first, later))
                savings[mover, places[1:]] = costs[0] - costs[1:] - 1e-3
        return grant(filter_actions(savings, held), seconds, held, allowed)


class MmctsOracle(Mmcts):
    """Searches the calls that will really come. No real service could run it."""

    def _futures(self, snapshot: Snapshot) -> Futures:
        episode = self.env._drawn(horizon_s := self._search.horizon_s)
        last = np.searchsorted(episode.calls["time_s"], snapshot.time_s + horizon_s)
        jobs = episode.jobs[episode.calls["first_job"][episode.clock[0]["arrived"] : last]]
        coming, period_s = joined(episode.calls, jobs)[None], self._metronome.period_s
        coming["priority"] = 0  # the search's city has one class
        return self._forecast.futures(coming, snapshot, horizon_s, period_s)


def filter_actions(savings: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The paper's Algorithm 5: again and again, grant the best action whose place is vacant.

    `savings` is (responders, places). A row of -inf is a busy responder: its place counts as
    vacant, and it is given the place of whoever takes that.
    """
    depots, undecided = held.copy(), np.isfinite(savings).any(axis=1)
    vacant = np.ones(savings.shape[1], bool)
    vacant[held[undecided]] = False
    while undecided.any():
        valid = np.where(undecided[:, None] & vacant, savings, -np.inf)
        mover, place = np.unravel_index(valid.argmax(), valid.shape)
        if valid[mover, place] <= 0:
            break
        vacant[held[mover]], vacant[place] = True, False
        exchange(depots, mover, place)
        undecided[mover] = False
    return depots
