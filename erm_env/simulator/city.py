"""Lays a Scenario out for the kernels: routes, nearest hospitals and the rules of a job."""

from functools import lru_cache

import numpy as np

from erm_env.jit import kernel
from erm_env.scenario.model import WEEK_HOURS, Scenario, Service
from erm_env.simulator.state import EXPONENTIAL, HOP, HOUR, NOT_RETURNING, RULES, UNIT, City

ROUTE_TOLERANCE_S = 0.01  # float32 rounding in the tables


def make_city(
    scenario: Scenario, service: Service | None = None, coverage_weight: float = 0.0
) -> City:
    rules = _rules(service or scenario.service, coverage_weight)
    return _geography(scenario)._replace(rules=rules)


def parked_units(city: City, depots: np.ndarray) -> np.ndarray:
    """(responders,) UNIT, each free at its depot."""
    units = np.zeros(len(depots), UNIT)
    units["depot"] = depots
    units["cell"] = units["from_cell"] = city.depot_cell[depots]
    units["returning_to"] = NOT_RETURNING
    units["call"] = -1
    return units


def _rules(service: Service, coverage_weight: float) -> np.ndarray:
    scene_cv = {"fixed": 0.0, "exponential": EXPONENTIAL, "lognormal": service.scene_cv}[
        service.scene_distribution
    ]
    scatter = (service.turnout_cv, service.drive_cv, scene_cv, service.handover_cv)
    values = vars(service) | {
        "scene_cv": scene_cv,
        "coverage_weight": coverage_weight,
        "certain": not any(scatter) and service.transport_share in (0, 1),
    }
    return np.array([tuple(values[name] for name in RULES.names or ())], RULES)


@lru_cache(maxsize=8)
def _geography(scenario: Scenario) -> City:
    travel, depots = scenario.travel_tables, scenario.depot_cells
    tables, cells = travel.shape[:2]
    to_depot = np.ascontiguousarray(travel[:, :, depots])
    to_depot[:, depots, np.arange(len(depots))] = 0
    hops = np.zeros((tables, len(depots), cells), HOP)
    for table in range(tables):
        for cell in range(cells):
            by_distance = _stable_order(travel[table, cell])
            _route(travel[table], scenario.cell_km, depots, cell, by_distance, hops[table])
    hospital = np.full((tables, cells), -1, np.int32)
    if len(scenario.hospital_cells):
        hospital[:] = scenario.hospital_cells[travel[:, :, scenario.hospital_cells].argmin(axis=2)]
    hours = np.zeros(WEEK_HOURS, HOUR)
    hours["factor"] = scenario.travel_factor
    hours["table"] = scenario.table_of_hour
    hours["period"] = scenario.period_of_hour
    return City(
        travel=travel,
        to_depot=to_depot,
        hops=hops,
        hospital=hospital,
        nearest_depot=travel[:, depots].argmin(axis=1).astype(np.int32),
        depot_cell=depots.astype(np.int32),
        cell_km=scenario.cell_km,
        rates=scenario.rate_tables.astype(np.float32),
        hours=hours,
        rules=_rules(scenario.service, 0.0),
    )


def _stable_order(seconds: np.ndarray) -> np.ndarray:
    """A stable argsort of float32 times, ten times quicker: they sort as their bits do."""
    keys = np.abs(seconds).view(np.int32).astype(np.int64) << 32 | np.arange(len(seconds))
    return np.sort(keys) & 0xFFFFFFFF


@kernel
def _route(
    travel: np.ndarray,
    cell_km: np.ndarray,
    depot_cells: np.ndarray,
    cell: int,
    by_distance: np.ndarray,
    hops: np.ndarray,
) -> None:
    """The next hop from `cell` to each place: the nearest cell that lies on a quickest route."""
    for place, goal in enumerate(depot_cells):
        direct_s = travel[cell, goal]
        step = goal
        for via in by_distance:
            if via == cell:
                continue
            if via == goal:
                break
            # Each hop must get strictly closer, or a route could go round in circles.
            onward_s = travel[via, goal]
            detour_s = travel[cell, via] + onward_s - direct_s
            if onward_s < direct_s and abs(detour_s) <= ROUTE_TOLERANCE_S:
                step = via
                break
        hop = hops[place, cell]
        hop.cell = step
        hop.seconds = travel[cell, step]
        hop.km = np.hypot(cell_km[step, 0] - cell_km[cell, 0], cell_km[step, 1] - cell_km[cell, 1])
