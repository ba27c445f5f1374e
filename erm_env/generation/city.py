"""Puts a generated city together. Every number is rounded, so that machines agree on it."""

import numpy as np

from erm_env.checks import check_whole
from erm_env.generation.demand import PERIOD_OF_HOUR, draw_demand, draw_traffic
from erm_env.generation.draws import Draws
from erm_env.generation.land import Land, draw_land, quickest_times
from erm_env.generation.service import draw_depots, draw_operations, draw_sites, draw_times
from erm_env.scenario.model import Scenario, Service
from erm_env.scenario.operations import HOUR_S, WEEK_HOURS, Operations
from erm_env.scenario.roster import on_duty
from erm_env.scenario.storage import GENERATED_PREFIX
from erm_env.scenario.streets import metres_per_degree
from erm_env.simulator.rules import busy_s

FEWEST, MOST = 8, 100  # responders
LOADS = 0.22, 0.6  # the busy share of crews' hours
PEAK_LOAD = 0.8  # in any hour; beyond it the queue, and not the policy, sets the response
INNER_TRIP = 0.6  # a drive within a cell, over the hop to its nearest neighbour
METRES_PER_DEGREE = metres_per_degree(np.zeros((1, 2)))  # the cities lie at 0 north, 0 east


def fleet_of(seed: int) -> int:
    """The responders of a seed's city, without the work of making it."""
    return _draw_fleet(Draws(seed, "size"))


def _draw_fleet(size: Draws) -> int:
    return round(FEWEST * (MOST / FEWEST) ** size.between(0, 1) ** 1.3)  # most are small


def generate_city(seed: int) -> Scenario:
    """A plausible city under the service rules. A seed gives the same city in every release.

    Nothing in it is measured. Its ranges are chosen to span the six shipped -v1 cities. It has no
    street graph: calls come at the centres of cells, and every link runs both ways. Under the
    heaviest loads drives lengthen, and a city can tip into long queues, as test city 3 does.

    What is drawn:
        fleet: 8 to 100 vehicles, with 1.15 to 2.25 places for each, and a move budget of 25 km. A
            depot has one place or two.
        land: About 200 to 600 cells, round or long, a third of them on a coast, with one to five
            centres. 60% have a river, with two to four bridges besides those of the fast roads.
        driving: Slower in dense cities, in centres and in busy hours. Up to three straight roads
            and a ring are 1.4 to 2.2 times as fast.
        demand: Homes thin out from the centres. On working days 2 to 35% of calls move to the
            centres. 15% of cities have steady demand.
        load: Crews are busy for 22 to 60% of their hours, and at most 80% in the busiest hour, by
            an estimate that assumes the nearest depot answers.
        sites: Depots and hospitals are spread out and drawn towards demand, but not optimised.
        calls: Two or three priorities with weights 4, 2 and 1, and each city's own times and
            scatter.
        crews: All day without breaks in 20%; otherwise 12-hour shifts with a break, in half of them
            with fewer crews at night.
    """
    check_whole("seed", seed, 0, 2**63 - 1)
    seed = int(seed)
    size, crews, sites = (Draws(seed, part) for part in ("size", "crews", "sites"))
    responders = _draw_fleet(size)
    cells = round(size.between(170, 300) + 3 * responders)
    km2_each = size.scale(2.5, 70)
    cell_m = 10 * round(100 * np.sqrt(km2_each * responders / cells))
    land = draw_land(Draws(seed, "land"), cells)
    demand = draw_demand(Draws(seed, "demand"), land)
    calls = demand[PERIOD_OF_HOUR].mean(axis=0)
    street_kmh = 18 * km2_each**0.3 * size.scale(0.65, 1.6)  # dense cities are slow
    travel_s = _travel_s(land, cell_m * 3.6 / street_kmh)
    depots = draw_depots(sites, responders, calls, travel_s)
    hospital_count = max(1, round(sites.between(0.7, 2.2) * np.sqrt(responders)))
    hospitals = draw_sites(sites, hospital_count, calls**2, travel_s)

    traffic = draw_traffic(Draws(seed, "traffic"), demand)
    times = draw_times(Draws(seed, "times"))
    operations = draw_operations(crews, responders, is_steady=bool((traffic == 1).all()))
    drives_s = travel_s[depots].min(axis=0), travel_s[:, hospitals].min(axis=1)
    job_s = _job_s(times, operations, *(np.average(each, weights=calls) for each in drives_s))
    working = on_duty(operations.roster) if operations.roster else np.full(WEEK_HOURS, responders)
    busy = demand.sum(axis=1)[PERIOD_OF_HOUR] * job_s / HOUR_S
    level = min(
        size.between(*LOADS) * working.mean() / busy.mean(), PEAK_LOAD / max(busy / working)
    )

    grid = np.stack([land.spots.real, land.spots.imag], axis=1).astype(np.int64)
    return Scenario(
        name=f"{GENERATED_PREFIX}{seed}",
        cell_size_m=float(cell_m),
        cell_lonlat=_lonlat(land.spots, cell_m),
        cell_grid=grid - grid.min(axis=0),
        depot_cells=depots,
        hospital_cells=hospitals,
        rate_tables=(level * demand).round(6),
        period_of_hour=PERIOD_OF_HOUR,
        travel_tables=travel_s[None],
        table_of_hour=np.zeros(WEEK_HOURS, np.int64),
        travel_factor=traffic,
        responders=responders,
        episode_days=7,
        service=times,
        operations=operations,
        card={
            "measured": [],
            "assumed": [f"Everything: this is generated city {seed}, and no real place"],
            "map": {
                "roads": _lines(land, land.roads, cell_m),
                "rivers": _lines(land, [land.river], cell_m),
            },
        },
    )


def _travel_s(land: Land, street_hop_s: float) -> np.ndarray:
    """In whole seconds, which add up exactly, so that routes pass through the cells on them."""
    hops_s = np.maximum(np.rint(land.hops * street_hop_s), 1)
    np.fill_diagonal(hops_s, np.inf)
    travel_s = quickest_times(hops_s)
    np.fill_diagonal(travel_s, np.rint(INNER_TRIP * hops_s.min(axis=1)))
    return travel_s


def _job_s(times: Service, operations: Operations, drive_s: float, hospital_s: float) -> float:
    factor = operations.ordinary_factor
    pace = sum(each.share * (1 if each.siren else factor) for each in operations.priorities)
    return busy_s(vars(times) | {"pace": pace}, drive_s, hospital_s, factor)


def _lonlat(spots: np.ndarray, cell_m: float) -> np.ndarray:
    return (np.stack([spots.real, spots.imag], axis=1) * cell_m / METRES_PER_DEGREE).round(6)


def _lines(land: Land, lines: list[np.ndarray], cell_m: float) -> list[list[list[float]]]:
    """For maps: the stretches of each line that lie over the land."""
    stretches = []
    for line in lines:
        over = np.flatnonzero(np.abs(line[:, None] - land.spots).min(axis=1) < 0.75)
        stretches += np.split(line[over], np.flatnonzero(np.diff(over) > 1) + 1)
    return [_lonlat(stretch, cell_m).tolist() for stretch in stretches if len(stretch) > 1]
