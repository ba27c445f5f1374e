"""A tree search's settings, its moves, and the threads that grow its trees."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from erm_agents.planning.uct import (
    STAY,
    Choices,
    Futures,
    search,
)
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.jit import kernel
from erm_env.scenario.model import DAY_S
from erm_env.simulator.places import exchange
from erm_env.simulator.records import City


@dataclass(frozen=True)
class Search:
    """The settings of a search; conf/policy/mcts.yaml describes each."""

    samples: int
    iterations: int
    exploration: float
    discount: float
    horizon_s: float
    scoring: str
    km_price_s: float
    threads: int

    def __post_init__(self) -> None:
        check_whole("samples", self.samples, 1, 10_000)
        check_whole("iterations", self.iterations, 1, 1_000_000)
        check_number("exploration", self.exploration)
        check_number("discount", self.discount, 0.9, 1)
        check_number("horizon_s", self.horizon_s, 1, DAY_S)
        check_choice("scoring", self.scoring, ("expected", "sampled"))
        check_number("km_price_s", self.km_price_s)
        check_whole("threads", self.threads, 1, 256)

    def costs(
        self, city: City, units: np.ndarray, now: float, futures: Futures, choices: Choices
    ) -> np.ndarray:
        """(actions,) each first action's cost in response seconds, averaged over the trees."""
        budget = self.iterations, float(self.exploration), float(self.km_price_s)

        def grow(trees: slice) -> np.ndarray:
            own = futures._replace(events=futures.events[trees], calls=futures.calls[trees])
            return search(city, units, now, own, choices, *budget)

        return self.over_threads(grow, len(futures.events)).mean(axis=0)

    def over_threads(self, grow: Callable[[slice], Any], trees: int) -> np.ndarray:
        """(trees, actions) costs, from `grow`, which gives the rows of some of the trees."""
        if self.threads == 1:
            return np.asarray(grow(slice(None)))
        edges = np.unique(np.linspace(0, trees, self.threads + 1).astype(int))
        with ThreadPoolExecutor(self.threads) as pool:
            return np.concatenate([*pool.map(grow, map(slice, edges[:-1], edges[1:]))])


def later_moves(moves: np.ndarray) -> np.ndarray:
    """`Choices.later`: staying, then these (responder, place) pairs."""
    return np.concatenate([[[STAY, 0]], moves])


def exchanged(depots: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """(1 + moves, responders): `depots`, then each move, whose place's holder takes the mover's."""
    rows = np.tile(depots, (1 + len(moves), 1))
    _exchange_each(rows[1:], np.ascontiguousarray(moves))
    return rows


@kernel
def _exchange_each(rows: np.ndarray, moves: np.ndarray) -> None:
    for index in range(len(moves)):
        exchange(rows[index], moves[index, 0], moves[index, 1])
