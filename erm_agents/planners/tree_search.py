"""What both tree searches share: their settings, the sampling of futures, and the threads."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from erm_agents.planners.uct import (
    CALL_EVENT,
    DECISION_EVENT,
    END_EVENT,
    EVENT,
    SCORE_EVENT,
    STAY,
    Choices,
    Futures,
    search,
)
from erm_env.checks import check_choice, check_number, check_whole
from erm_env.jit import kernel
from erm_env.scenario.model import DAY_S, HOUR_S, Scenario
from erm_env.simulator import Snapshot, typical_call
from erm_env.simulator.places import exchange
from erm_env.simulator.state import CALL, City

PROBE_SETS = 16
PROBES = 32
SCORES = 6  # moments in each future at which the expected response is taken
MAX_CALLS = 200  # expected in one future; a busier city gets a shorter horizon
MAX_DECISIONS = 48


@dataclass(frozen=True)
class Search:
    """The settings of a search; docs/planners.md describes each."""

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
        if self.threads == 1:
            return search(city, units, now, futures, choices, *budget).mean(axis=0)

        def grow(trees: np.ndarray) -> np.ndarray:
            own = futures._replace(events=futures.events[trees], calls=futures.calls[trees])
            return search(city, units, now, own, choices, *budget)

        with ThreadPoolExecutor(self.threads) as pool:
            parts = pool.map(grow, np.array_split(np.arange(len(futures.events)), self.threads))
        return np.concatenate(list(parts)).mean(axis=0)


class Forecast:
    """Samples futures of the calls in some `cells`, at the present rates."""

    def __init__(self, scenario: Scenario, city: City, cells: np.ndarray, settings: Search) -> None:
        self._city, self._cells, self._settings = city, cells, settings
        self._usual = scenario.mean_rates
        # Probes are spread evenly through the demand, each set shifted a little from the last.
        spots = (np.arange(PROBES * PROBE_SETS) + 0.5).reshape(PROBES, PROBE_SETS).T
        demand = np.cumsum(self._usual[cells])
        self._probes = cells[np.searchsorted(demand, spots / spots.size * demand[-1])]
        self._travel = np.ascontiguousarray(city.travel[:, :, self._probes].transpose(0, 2, 1, 3))

    def sample(self, rng: np.random.Generator, snapshot: Snapshot, period_s: float) -> Futures:
        """Futures with a decision every `period_s`, or if that is 0 after every call."""
        settings, demand = self._settings, np.cumsum(snapshot.rates[self._cells], dtype=float)
        per_s = max(demand[-1], 1e-9) / HOUR_S
        horizon_s = min(settings.horizon_s, MAX_CALLS / per_s)
        expected = per_s * horizon_s
        shape = (2, settings.samples, int(expected + 4 * expected**0.5) + 2)
        # A Latin hypercube: the nth gap, and the nth cell, each cover their range evenly.
        strata = rng.random(shape).argsort(axis=1)
        gaps, spots = (strata + rng.random(shape)) / settings.samples
        times = snapshot.time_s - np.log1p(-gaps).cumsum(axis=1) / per_s
        cells = self._cells[np.searchsorted(demand, spots * demand[-1])]
        calls = _typical_calls(self._city, times, np.ascontiguousarray(cells))
        return self.futures(calls, snapshot, horizon_s, period_s)

    def futures(
        self, calls: np.ndarray, snapshot: Snapshot, horizon_s: float, period_s: float
    ) -> Futures:
        """The futures in which `calls` (trees, calls) come."""
        settings = self._settings
        shares = snapshot.rates[self._probes] / np.maximum(self._usual[self._probes], 1e-30)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)
        events = _events(
            calls,
            snapshot.time_s,
            float(horizon_s),
            float(period_s),
            float(settings.discount),
            SCORES if settings.scoring == "expected" else 0,
            float(snapshot.rates[self._cells].sum()) / HOUR_S,
        )
        return Futures(events, calls, self._travel, np.ascontiguousarray(shares, np.float32))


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


@kernel(allocates=True)
def _typical_calls(city: City, times: np.ndarray, cells: np.ndarray) -> np.ndarray:
    calls = np.zeros(times.shape, CALL)
    for tree in range(len(times)):
        for index in range(times.shape[1]):
            typical_call(city, calls[tree, index], times[tree, index], cells[tree, index])
    return calls


@kernel(allocates=True)
def _events(
    calls: np.ndarray,
    now: float,
    horizon_s: float,
    period_s: float,
    discount: float,
    scores: int,
    calls_per_s: float,
) -> np.ndarray:
    """With no `scores` each call charges its response; otherwise calls only take responders."""
    trees, count = calls.shape
    events = np.zeros((trees, count + scores + MAX_DECISIONS + 1), EVENT)
    end_s, span_s = now + horizon_s, horizon_s / max(scores, 1)
    for tree in range(trees):
        called = scored = decided = 0
        decision_s = now + period_s if period_s else np.inf
        for index in range(events.shape[1]):
            event = events[tree, index]
            call_s = calls[tree, called].time_s if called < count else np.inf
            score_s = now + (scored + (tree + 0.5) / trees) * span_s if scored < scores else np.inf
            event.time_s = min(call_s, score_s, decision_s, end_s)
            fading = discount ** (event.time_s - now)
            if event.time_s == end_s:
                event.kind = END_EVENT
                break
            if event.time_s == decision_s:
                event.kind, decided = DECISION_EVENT, decided + 1
                is_periodic = period_s > 0 and decided < MAX_DECISIONS
                decision_s = decision_s + period_s if is_periodic else np.inf
            elif event.time_s == call_s:
                event.kind, event.index, called = CALL_EVENT, called, called + 1
                event.weight = 0.0 if scores else fading
                if period_s == 0 and decided < MAX_DECISIONS:
                    decision_s = call_s
            else:
                event.kind, event.index = SCORE_EVENT, (7 * tree + 3 * scored) % PROBE_SETS
                event.weight, scored = fading * calls_per_s * span_s, scored + 1
    return events
