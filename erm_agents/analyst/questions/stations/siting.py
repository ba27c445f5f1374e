"""The search for new sites. OR-Tools and a model propose, and the simulator decides."""

from collections.abc import Sequence

import numpy as np

from erm_agents.analyst.changing.cover import Cover, Judge
from erm_agents.analyst.changing.fleet import with_new_crews
from erm_agents.analyst.service.locations import Station, stations_of
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.progress import progress
from erm_agents.planning.medians import Demand, demand_of, exact_median
from erm_env.scenario.districts import distinct
from erm_env.scenario.model import MAX_DEPOTS

MAX_CANDIDATES = 300
MORE_ABSENT = (-0.9, 0.0, 0.4)  # the model is tried with crews seldom, usually and often away
ALTERNATIVES = 6  # simulated for each site and model
PASSES = 3


def open_squares(plan: Plan) -> np.ndarray:
    """The squares that have calls, less any in which a new station would be an old one."""
    scenario = plan.scenario
    taken = [station.cell for station in plan.stations]
    return np.setdiff1d(np.flatnonzero(scenario.mean_rates), taken)


def best_sites(plan: Plan, cells: np.ndarray, count: int, judge: Judge) -> list[int]:
    """The `count` of these cells where one more crew each, at all hours, does most."""
    cells, first = _promising(plan, cells, count), len(plan.stations)
    names = distinct([station.name for station in plan.stations] + list(map(str, cells)))[first:]
    wide = plan.with_stations(
        [*plan.stations, *map(Station, names, cells.tolist(), [1] * len(cells))]
    )
    costs: dict[frozenset[int], float] = {}

    def crewed(sites: Sequence[int]) -> Plan:
        return with_new_crews(wide, [first + site for site in sites])

    def cost(sites: Sequence[int]) -> float:
        if frozenset(sites) not in costs:
            costs[frozenset(sites)] = judge.cost(crewed(sites))
        return costs[frozenset(sites)]

    kept = [np.arange(first), np.flatnonzero(plan.housed)]
    starts = [medians(wide, stations, first, count, judge) for stations in kept]
    covers = [Cover(crewed(starts[0]), judge, absent) for absent in MORE_ABSENT]
    best = min(starts, key=cost)
    for _ in progress(range(PASSES), "Trying sites"):
        before = best
        for index in range(count):
            places, vehicle, trials = crewed(best).places, len(plan.homes) + index, [best]
            for cover in covers:
                ranked = cover.best_stations(places, vehicle, len(wide.stations))
                sites = [n - first for n in ranked if n >= first and n - first not in best]
                trials += [[*best[:index], n, *best[index + 1 :]] for n in sites[:ALTERNATIVES]]
            near = judge.rescuers(crewed(best), range(first, len(wide.stations)), ALTERNATIVES)
            sites = [n - first for n in near if n - first not in best]
            trials += [[*best[:index], n, *best[index + 1 :]] for n in sites]
            best = min(trials, key=cost)
        if best == before:
            break
    return cells[best].tolist()


def medians(wide: Plan, kept: np.ndarray, first: int, count: int, judge: Judge) -> list[int]:
    """The exact p-median among the stations from `first` on, with those `kept` always open."""
    demand = judge.weighed(demand_of(wide.world))
    stations = stations_of(wide.world)[1][demand.places]
    today = np.where(np.isin(stations, kept), demand.seconds, np.inf).min(axis=1, keepdims=True)
    is_new, shape = stations >= first, (len(stations), -1)
    # A call goes to a new site only if that is nearer than the stations that are kept.
    seconds = np.minimum(demand.seconds[is_new].reshape(shape), today)
    sites = (stations[is_new].reshape(shape) - first).astype(np.int32)
    return np.flatnonzero(exact_median(Demand(sites, seconds, demand.share), count)).tolist()


def _promising(plan: Plan, cells: np.ndarray, count: int) -> np.ndarray:
    """As many as can be weighed: those that save most as a first site, a second and so on."""
    scenario = plan.scenario
    most = min(MAX_CANDIDATES, MAX_DEPOTS - int(plan.room.sum()))
    if len(cells) <= most:
        return cells
    drives_s, staffed = scenario.travel_tables[0], plan.places
    nearest_s, chosen = drives_s[plan.world.depot_cells[staffed]].min(axis=0), cells[:0]
    for _ in range(count):
        saved = np.maximum(nearest_s - drives_s[cells], 0) @ plan.world.mean_rates
        order = cells[np.argsort(-saved, kind="stable")]
        chosen = np.append(chosen, order[~np.isin(order, chosen)][: max(most // count, 1)])
        nearest_s = np.minimum(nearest_s, drives_s[order[0]])
    return np.sort(chosen)
