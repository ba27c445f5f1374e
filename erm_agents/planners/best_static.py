"""The best placement that never changes: the exact p-median, improved by simulated swaps."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import lru_cache
from itertools import cycle, islice
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from erm_agents.planning.assignment import FIRST_S, cheapest_places
from erm_agents.planning.far_apart import far_apart, shared_out
from erm_agents.planning.medians import demand_of, descend, drop_worst, exact_median, swap_costs
from erm_agents.planning.one_kind import at_stations, is_mixed, one_kinds
from erm_agents.planning.per_kind import KindPlanner
from erm_agents.planning.roster_model import ROSTER_ABSENT, RosterModel
from erm_agents.planning.workload import busy_share, is_large, planning_chain
from erm_agents.progress import PATIENCE_S, progress
from erm_env.checks import check_number, check_whole
from erm_env.scenario.model import Scenario
from erm_env.settings import Settings
from erm_env.simulator import Snapshot
from erm_env.simulator.city import city_for
from erm_env.simulator.fleet import first_places, parked_units, with_homes
from erm_env.simulator.jobs import NO_RATES, first_state, play
from erm_env.simulator.records import Chain, City, State

CALLS = 64_000
MAX_CALLS = 2_000_000
HEATS = ((32, 16), (8, 4), (3, 1))  # so many swaps run on one part in so many of the calls
MORE_ABSENT = (0.0, 0.3, 0.6)  # shares of the way from the fleet's busy share up to 1
MAX_ROUNDS = 24
LARGE_ROUNDS, LARGE_PROPOSALS = 12, 2_000
SURVEY_PART = 8
TITLE = "Placing the fleet"
SLOW_DISPATCH = 16  # the coverage rule costs about this many times more for each call
# The settings that change what happens to a fleet that stands still.
PHYSICAL = (
    *("responders", "service", "dispatch", "coverage_weight"),
    *("shifts", "failures", "failure_hours", "spikes"),
    *("operations", "vehicles", "reserve", "max_hold_s"),
)

Proposer = Callable[[np.ndarray], Iterator[np.ndarray]]  # placements near one, the likeliest first


class BestStatic(KindPlanner):
    """Drives to `best_placement` at the start and stays. `calls` is the simulation's length.

    `overtime_price` is the seconds of response that a second of overtime is worth.

    Coverage models propose swaps, which race on simulated calls that no episode uses, under all the
    environment's rules. With a roster, each vehicle has one place for all its shifts. The result is
    a good local optimum. In a large city each round tries many swaps that are far apart at once.
    """

    def __init__(self, env: ParallelEnv, calls: int = CALLS, overtime_price: float = 0.0) -> None:
        super().__init__(env)
        self.depots = _placement(self.env.scenario, self.env.settings, calls, overtime_price)
        self._wanted = np.zeros_like(self._anywhere)
        self._wanted[np.arange(len(self.depots)), self.depots] = True
        # Shifts take responders off by number, so only then does it matter who stands where.
        if self.env.settings.shifts is None and not self.env.settings.vehicles:
            self._wanted[:, self.depots] = True

    def plan(self, snapshot: Snapshot, allowed: np.ndarray) -> np.ndarray:
        held = snapshot.depots
        if self._wanted[np.arange(len(held)), held].all():
            return held
        return cheapest_places(snapshot.depot_times() - FIRST_S * self._wanted, held, allowed)


def best_placement(scenario: Scenario, settings: Settings, calls: int = CALLS) -> np.ndarray:
    """(responders,) places, the most missed first. Computed once in a process."""
    if not is_mixed(settings):
        return _placement(scenario, settings, calls, 0.0)
    places = first_places(scenario, settings)
    for kind in one_kinds(scenario, settings):
        wanted, rows = _placement(kind.scenario, kind.settings, calls, 0.0), kind.responders
        barred = np.delete(places[: settings.movers], rows)
        places[rows] = at_stations(scenario.depot_cells, wanted, places[rows], barred)
    return places


def _placement(scenario: Scenario, settings: Settings, calls: int, price: float) -> np.ndarray:
    check_whole("calls", calls, 0, MAX_CALLS)
    check_number("overtime_price", price)
    defaults = {
        field.name: field.default for field in fields(Settings) if field.name not in PHYSICAL
    }
    unused: dict[str, Any] = defaults | {"regions": 1, "episode_days": 1}
    if settings.operations is not None:
        unused["operations"] = replace(settings.operations, move_budget_km=None)
    return _search(scenario, replace(settings, **unused), calls, price).copy()


def play_still(city: City, places: np.ndarray, chain: Chain) -> State:
    """Plays the chain to its end with nobody relocated. Responders may then share a place."""
    state = first_state(city, parked_units(city, places), chain)
    play(city, state, NO_RATES, np.inf)
    return state


def static_responses(city: City, depots: np.ndarray, chain: Chain, part: int = 1) -> np.ndarray:
    """The weighted responses to the first 1/`part` of the calls, by a fleet kept at `depots`."""
    return _played(city, depots, chain, part)[0]


def _played(city: City, depots: np.ndarray, chain: Chain, part: int) -> tuple[np.ndarray, Any]:
    calls = chain.calls[: len(chain.calls) // part]
    units = play_still(city, depots, chain._replace(calls=calls)).units
    arrive_s = chain.jobs["arrive_s"][: len(calls)]
    return city.rules["weight"][calls["priority"]] * (arrive_s - calls["time_s"]), units


@lru_cache(maxsize=256)
def _search(scenario: Scenario, settings: Settings, calls: int, price: float) -> np.ndarray:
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
    if calls == 0 or (median.all() and not settings.vehicles):
        return depots
    first = first_places(scenario, settings)
    city = with_homes(city_for(scenario, settings), first)
    if settings.dispatch == "coverage":
        calls //= SLOW_DISPATCH
    chain = planning_chain(scenario, city, settings, calls)
    totals: dict[tuple[bytes, int], float] = {}

    def total_s(placement: np.ndarray, part: int = 1) -> float:
        key = placement.tobytes(), part
        if key not in totals:
            seconds, units = _played(city, placement, chain, part)
            totals[key] = seconds.sum() + price * units["overtime_s"].sum()
        return totals[key]

    # A model that takes each place to be empty with one chance proposes, and simulation decides.
    # Busy districts are empty far more often than the mean, so several chances are tried.
    chances = [share + (1 - share) * step for step in MORE_ABSENT]

    def modelled(absent: float) -> Proposer:
        return lambda depots: _promising_swaps(
            swap_costs(demand, np.isin(np.arange(len(median)), depots), absent), depots, city
        )

    def rostered(model: RosterModel) -> Proposer:
        count = LARGE_PROPOSALS if is_large(scenario) else HEATS[0][0]
        return lambda depots: (each for _, each in model.neighbours(depots, count))

    def simulated(depots: np.ndarray) -> Iterator[np.ndarray]:
        return _promising_swaps(_simulated_swap_costs(city, depots, chain), depots, city)

    if settings.vehicles:
        models = [RosterModel(scenario, settings, step) for step in ROSTER_ABSENT]
        starts = [first, *(model.descend(first) for model in progress(models, TITLE, PATIENCE_S))]
        sources = list(map(rostered, models))
    else:
        starts = [ranked(descend(demand, median, absent)) for absent in chances]
        sources = list(map(modelled, chances))
    depots, failures = min(depots, *starts, key=total_s), 0
    if is_large(scenario):
        return _swapped_together(scenario, city, chain, price, depots, sources)
    if len(depots) > 1 and not settings.vehicles:
        sources.append(simulated)
    for propose in progress(list(islice(cycle(sources), MAX_ROUNDS)), TITLE, PATIENCE_S):
        runners = list(islice(propose(depots), HEATS[0][0]))
        for count, part in HEATS:
            runners = sorted(runners[:count], key=lambda runner: total_s(runner, part))
        if runners and total_s(runners[0]) < total_s(depots):
            depots, failures = runners[0], 0
        elif (failures := failures + 1) == len(sources):
            break
    return depots


def _swapped_together(
    scenario: Scenario,
    city: City,
    chain: Chain,
    price: float,
    depots: np.ndarray,
    sources: list[Proposer],
) -> np.ndarray:
    """Each round plays many swaps at once, and then those that helped the calls near them."""
    cells, tried = city.depot_cell, set[bytes]()

    def played(swaps: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, float]:
        placement = depots + sum(swap - depots for swap in swaps)
        seconds, units = _played(city, placement, chain, 1)
        return placement, seconds, seconds.sum() + price * units["overtime_s"].sum()

    depots, seconds, total_s = played([])
    for propose in progress(list(islice(cycle(sources), LARGE_ROUNDS)), TITLE, PATIENCE_S):
        proposed = [
            (swap, ends)
            for swap in islice(propose(depots), LARGE_PROPOSALS)
            if (ends := cells[np.append(depots[swap != depots], swap[swap != depots])]).tobytes()
            not in tried
        ]
        if not (chosen := far_apart(scenario, (ends for _, ends in proposed))):
            continue
        swaps, changes = ([proposed[index][part] for index in chosen] for part in (0, 1))
        tried.update(ends.tobytes() for ends in changes)
        harms_s = shared_out(scenario, changes, chain.calls["cell"], played(swaps)[1] - seconds)
        helpful = [swap for swap, harm_s in zip(swaps, harms_s, strict=True) if harm_s < 0]
        if helpful and (trial := played(helpful))[2] < total_s:
            depots, seconds, total_s = trial
    return depots


def _simulated_swap_costs(city: City, depots: np.ndarray, chain: Chain) -> np.ndarray:
    """Like `swap_costs`, from simulating the loss of each place and the gain of each apart."""
    steady, city = chain._replace(outages=chain.outages[:0]), city._replace(shifts=city.shifts[:0])
    without, with_also = np.full((2, len(city.depot_cell)), np.inf)
    for place in range(len(city.depot_cell)):
        costs = without if place in depots else with_also
        costs[place] = static_responses(
            city, np.setxor1d(depots, [place]), steady, SURVEY_PART
        ).sum()
    return without[:, None] + with_also


def _promising_swaps(costs: np.ndarray, depots: np.ndarray, city: City) -> Iterator[np.ndarray]:
    """The placements one swap away, by least `costs`, one for each pair of cells."""
    cells, seen = city.depot_cell.tolist(), set[tuple[int, int]]()
    for index in np.argsort(costs, axis=None, kind="stable")[: np.isfinite(costs).sum()].tolist():
        old, new = divmod(index, len(cells))
        if cells[old] != cells[new] and (cells[old], cells[new]) not in seen:
            seen.add((cells[old], cells[new]))
            yield np.where(depots == old, new, depots)
