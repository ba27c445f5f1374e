"""The best placement that never changes: the exact p-median, improved by simulated swaps."""

from dataclasses import fields, replace
from functools import lru_cache
from itertools import cycle, islice
from typing import Any

import numpy as np

from erm_agents.planners.medians import demand_of, descend, drop_worst, exact_median, swap_costs
from erm_agents.planners.shared import (
    FIRST_S,
    busy_share,
    cheapest_places,
    depot_times,
    planning_chain,
)
from erm_agents.policy import CityPolicy
from erm_env.checks import check_whole
from erm_env.jit import kernel
from erm_env.scenario.model import Scenario
from erm_env.settings import Settings
from erm_env.simulator.city import make_city, parked_units
from erm_env.simulator.coverage import first_release
from erm_env.simulator.driving import advance, hour_at, take_out
from erm_env.simulator.jobs import answer, nearest_free
from erm_env.simulator.state import Chain, City, Snapshot

CALLS = 64_000
MAX_CALLS = 2_000_000
HEATS = ((32, 16), (8, 4), (3, 1))  # so many swaps run on one part in so many of the calls
MORE_ABSENT = (0.0, 0.3, 0.6)  # shares of the way from the fleet's busy share up to 1
MAX_ROUNDS = 24
SURVEY_PART = 8
SLOW_DISPATCH = 16  # the coverage rule costs about this many times more for each call
# The settings that change what happens to a fleet that stands still.
PHYSICAL = (
    *("responders", "service", "dispatch", "coverage_weight"),
    *("shifts", "failures", "failure_hours", "spikes"),
)


class BestStatic(CityPolicy):
    """Drives to `best_placement` at the start and stays. `calls` is the simulation's length."""

    def __init__(self, env: Any, calls: int = CALLS) -> None:
        super().__init__(env)
        self.depots = best_placement(self.env.scenario, self.env.settings, calls)
        self._wanted = np.zeros_like(self._anywhere)
        self._wanted[np.arange(len(self.depots)), self.depots] = True
        # Shifts take responders off by number, so only then does it matter who stands where.
        if self.env.settings.shifts is None:
            self._wanted[:, self.depots] = True

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        held = snapshot.units["depot"]
        if self._wanted[np.arange(len(held)), held].all():
            return held.astype(np.int64)
        seconds = depot_times(self.env.city, snapshot.units, snapshot.time_s)
        return cheapest_places(seconds - FIRST_S * self._wanted, held, allowed)


def best_placement(scenario: Scenario, settings: Settings, calls: int = CALLS) -> np.ndarray:
    """(responders,) places, the most missed first. Computed once in a process."""
    check_whole("calls", calls, 0, MAX_CALLS)
    defaults = {
        field.name: field.default for field in fields(Settings) if field.name not in PHYSICAL
    }
    unused: dict[str, Any] = defaults | {"regions": 1, "episode_days": 1}
    return _search(scenario, replace(settings, **unused), calls).copy()


def city_for(scenario: Scenario, settings: Settings) -> City:
    weight = settings.coverage_weight if settings.dispatch == "coverage" else 0.0
    return make_city(scenario, settings.service, weight)


def static_responses(city: City, depots: np.ndarray, chain: Chain, part: int = 1) -> np.ndarray:
    """The responses to the first 1/`part` of the chain's calls by a fleet kept at `depots`."""
    calls = chain.calls[: len(chain.calls) // part]
    _serve(city, parked_units(city, depots), calls, chain.outages)
    return calls["arrive_s"] - calls["time_s"]


@lru_cache(maxsize=256)
def _search(scenario: Scenario, settings: Settings, calls: int) -> np.ndarray:
    demand, share = demand_of(scenario), busy_share(scenario, settings)

    def ranked(held: np.ndarray) -> np.ndarray:
        dropped = []
        while held.any():
            rest = drop_worst(demand, held, share)
            dropped.append((held & ~rest).argmax())
            held = rest
        return np.array(dropped[::-1])

    median = exact_median(demand, settings.responders)
    depots = ranked(median)
    if calls == 0 or median.all():
        return depots
    city = city_for(scenario, settings)
    if settings.dispatch == "coverage":
        calls //= SLOW_DISPATCH
    chain = planning_chain(scenario, city, settings, calls)
    totals: dict[tuple[bytes, int], float] = {}

    def total_s(placement: np.ndarray, part: int = 1) -> float:
        key = placement.tobytes(), part
        if key not in totals:
            totals[key] = static_responses(city, placement, chain, part).sum()
        return totals[key]

    # A model that takes each place to be empty with one chance proposes, and simulation decides.
    # Busy districts are empty far more often than the mean, so several chances are tried.
    chances = [share + (1 - share) * step for step in MORE_ABSENT]
    starts = [ranked(descend(demand, median, absent)) for absent in chances]
    depots = min(depots, *starts, key=total_s)
    failures = 0
    sources = [*chances, None] if len(depots) > 1 else chances
    for absent in islice(cycle(sources), MAX_ROUNDS):
        if absent is None:
            costs = _simulated_swap_costs(city, depots, chain)
        else:
            costs = swap_costs(demand, np.isin(np.arange(len(median)), depots), absent)
        runners = _promising_swaps(costs, depots, city.depot_cell)
        for count, part in HEATS:
            runners = sorted(runners[:count], key=lambda runner: total_s(runner, part))
        if runners and total_s(runners[0]) < total_s(depots):
            depots, failures = runners[0], 0
        elif (failures := failures + 1) == len(sources):
            break
    return depots


def _simulated_swap_costs(city: City, depots: np.ndarray, chain: Chain) -> np.ndarray:
    """Like `swap_costs`, from simulating the loss of each place and the gain of each apart."""
    steady = chain._replace(outages=chain.outages[:0])
    without, with_also = np.full((2, len(city.depot_cell)), np.inf)
    for place in range(len(city.depot_cell)):
        costs = without if place in depots else with_also
        costs[place] = static_responses(
            city, np.setxor1d(depots, [place]), steady, SURVEY_PART
        ).sum()
    return without[:, None] + with_also


def _promising_swaps(costs: np.ndarray, depots: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
    """The placements one swap away with the least `costs`, one for each pair of cells."""
    swaps: dict[tuple[int, int], np.ndarray] = {}
    order = np.argsort(costs, axis=None, kind="stable")[: np.isfinite(costs).sum()]
    for old, new in zip(*np.unravel_index(order, costs.shape), strict=True):
        if cells[old] != cells[new]:
            swaps.setdefault((cells[old], cells[new]), np.where(depots == old, new, depots))
        if len(swaps) == HEATS[0][0]:
            break
    return list(swaps.values())


@kernel
def _serve(city: City, units: np.ndarray, calls: np.ndarray, outages: np.ndarray) -> None:
    now, begun = 0.0, 0
    for index in range(len(calls)):
        call = calls[index]
        # Outages that begin before the call is answered, its wait included, come first.
        until = max(now, call.time_s)
        while begun < len(outages):
            outage = outages[begun]
            stop_s = max(now, min(outage.start_s, until))
            advance(city, units, now, stop_s)
            now = stop_s
            if outage.start_s <= until:
                take_out(units[outage.responder], outage.end_s)
                begun += 1
            elif nearest_free(city, units, now, call.cell) >= 0:
                break
            else:
                until = units[first_release(units)].reach_s
        now = answer(city, units, now, call, city.rates[hour_at(city, call.time_s).period])
