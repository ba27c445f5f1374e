"""Lays a Scenario and its settings out for the kernels."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from erm_env.jit import kernel
from erm_env.scenario.model import WEEK_HOURS, Scenario, Service
from erm_env.settings import Settings, make_settings
from erm_env.simulator.fleet import parked_units, shift_table
from erm_env.simulator.rules import rule_table
from erm_env.simulator.state import HOP, HOUR, RULES, SHIFT, City

__all__ = ["city_for", "make_city", "parked_units"]

ROUTE_TOLERANCE_S = 0.01  # float32 rounding in the tables


def city_for(scenario: Scenario, settings: Settings) -> City:
    rules = rule_table(scenario, settings)
    city = _geography(scenario)._replace(rules=rules, shifts=shift_table(scenario, settings))
    if settings.operations is not None:
        city = city._replace(route_km=_route_lengths(scenario))
    return city._replace(toward=_next_cells(scenario)) if rules[0]["diversion"] else city


def make_city(
    scenario: Scenario, service: Service | None = None, coverage_weight: float = 0.0
) -> City:
    """The city under the papers' rules."""
    settings = make_settings(
        scenario, rules="papers", dispatch="coverage", coverage_weight=coverage_weight
    )
    return city_for(scenario, replace(settings, service=service or scenario.service))


@lru_cache(maxsize=8)
def _geography(scenario: Scenario) -> City:
    travel, depots = scenario.travel_tables, scenario.depot_cells
    tables, cells = travel.shape[:2]
    to_depot = np.ascontiguousarray(travel[:, :, depots])
    to_depot[:, depots, np.arange(len(depots))] = 0
    hops = np.zeros((tables, len(depots), cells), HOP)
    for table, steps in enumerate(_routes(travel, depots).transpose(0, 2, 1)):
        hops["cell"][table] = steps
        hops["seconds"][table] = travel[table, np.arange(cells), steps]
        hops["km"][table] = np.hypot(
            *(scenario.cell_km[steps] - scenario.cell_km).transpose(2, 0, 1)
        )
    hours = np.zeros(WEEK_HOURS, HOUR)
    hours["factor"] = scenario.travel_factor
    hours["table"] = scenario.table_of_hour
    hours["period"] = scenario.period_of_hour
    return City(
        travel=travel,
        to_depot=to_depot,
        hops=hops,
        hospital=scenario.nearest_hospital,
        nearest_depot=travel[:, depots].argmin(axis=1).astype(np.int32),
        depot_cell=depots.astype(np.int32),
        cell_km=scenario.cell_km,
        rates=scenario.rate_tables.astype(np.float32),
        hours=hours,
        rules=np.zeros(0, RULES),
        shifts=np.zeros(0, SHIFT),
        route_km=np.zeros((0, 0, 0)),
        toward=np.zeros((0, 0, 0), np.int16),
    )


@lru_cache(maxsize=8)
def _route_lengths(scenario: Scenario) -> np.ndarray:
    """Summed by doubling: each round, every cell takes over the stretch of the one it points to."""
    hops, goals = _geography(scenario).hops, scenario.depot_cells[:, None]
    steps, km = hops["cell"], hops["km"].astype(float)
    while (steps != goals).any():
        km += np.take_along_axis(km, steps, axis=2)
        steps = np.take_along_axis(steps, steps, axis=2)
    return np.ascontiguousarray(km.transpose(0, 2, 1))


@lru_cache(maxsize=8)
def _next_cells(scenario: Scenario) -> np.ndarray:
    return _routes(scenario.travel_tables, np.arange(len(scenario.cell_km)))


def _routes(travel: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """(tables, cells, goals) the next cell on the way."""
    steps = np.empty((*travel.shape[:2], len(goals)), np.int16)
    for table, cell in np.ndindex(travel.shape[:2]):
        by_distance = _stable_order(travel[table, cell])
        _route(travel[table], goals.astype(np.int64), cell, by_distance, steps[table, cell])
    return steps


def _stable_order(seconds: np.ndarray) -> np.ndarray:
    """A stable argsort of float32 times, ten times quicker: they sort as their bits do."""
    keys = np.abs(seconds).view(np.int32).astype(np.int64) << 32 | np.arange(len(seconds))
    return np.sort(keys) & 0xFFFFFFFF


@kernel
def _route(
    travel: np.ndarray, goals: np.ndarray, cell: int, by_distance: np.ndarray, steps: np.ndarray
) -> None:
    """The next hop from `cell` to each goal: the nearest cell that lies on a quickest route."""
    for index, goal in enumerate(goals):
        direct_s, steps[index] = travel[cell, goal], goal
        for via in by_distance:
            if via == goal or cell == goal:
                break
            # Each hop must get strictly closer, or a route could go round in circles.
            onward_s = travel[via, goal]
            detour_s = travel[cell, via] + onward_s - direct_s
            if via != cell and onward_s < direct_s and abs(detour_s) <= ROUTE_TOLERANCE_S:
                steps[index] = via
                break
