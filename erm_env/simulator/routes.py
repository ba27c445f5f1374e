"""The cells through which a responder passes on its way, and how long each hop takes."""

from functools import lru_cache

import numpy as np

from erm_env.jit import kernel
from erm_env.scenario.model import Scenario
from erm_env.scenario.positions import between_km
from erm_env.scenario.streets import between_cells_s
from erm_env.simulator.records import HOP, STEP

ROUTE_TOLERANCE_S = 0.01  # float32 rounding in the tables
# Where cells seldom lie exactly on each other's routes, one counts as on the way if the detour
# through it is at most this share of the drive to it.
STREET_SLACK, TABLE_SLACK = 0.3, 0.5
OPEN_SLACK = 0.1  # with positions; it admits the best of a square's eight neighbours
LEAP_SHARE = 0.1  # if more hops than this skip a square, the table was not made over the grid


@lru_cache(maxsize=8)
def slack_for(scenario: Scenario, is_service: bool) -> float:
    """0 if routes pass only through cells that lie exactly on them, as under the papers' rules."""
    if scenario.streets is not None:
        return STREET_SLACK
    if scenario.positions is not None:
        return OPEN_SLACK
    if not is_service:
        return 0.0
    steps, grid = hops_to_places(scenario, 0.0)["cell"], scenario.cell_grid
    leaps = np.abs(grid[steps] - grid).max(axis=3) > 1
    return TABLE_SLACK * (leaps[..., scenario.mean_rates > 0].mean() > LEAP_SHARE)


@lru_cache(maxsize=8)
def hops_to_places(scenario: Scenario, slack: float) -> np.ndarray:
    """(tables, places, cells) HOP."""
    goals, of_place = np.unique(scenario.depot_cells, return_inverse=True)
    steps = _steps(scenario, goals, slack).transpose(0, 2, 1)
    hops = np.zeros(steps.shape, HOP)
    hops["cell"], hops["seconds"] = steps["cell"], steps["seconds"]
    if (streets := scenario.streets) is None:
        apart_km = scenario.cell_km[steps["cell"]] - scenario.cell_km
        hops["km"] = np.hypot(apart_km[..., 0], apart_km[..., 1])
    else:
        for route, goal in zip(hops[0], goals, strict=True):
            left_m = streets.to_cell(goal)[1][streets.cell_node] + streets.cell_off_road_m
            left_m[goal] = 0
            route["km"] = np.maximum(left_m - left_m[route["cell"]], 0) / 1000
    return np.ascontiguousarray(hops[:, of_place])


@lru_cache(maxsize=8)
def route_lengths(scenario: Scenario, slack: float) -> np.ndarray:
    """Summed by doubling: each round, every cell takes over the stretch of the one it points to."""
    hops, goals = hops_to_places(scenario, slack), scenario.depot_cells[:, None]
    steps, km = hops["cell"], hops["km"].astype(float)
    while (steps != goals).any():
        km += np.take_along_axis(km, steps, axis=2)
        steps = np.take_along_axis(steps, steps, axis=2)
    return np.ascontiguousarray(km.transpose(0, 2, 1))


@lru_cache(maxsize=8)
def steps_to_cells(scenario: Scenario, slack: float) -> np.ndarray:
    """(tables, cells, cells) STEP."""
    return _steps(scenario, np.arange(len(scenario.cell_km)), slack)


def _steps(scenario: Scenario, goals: np.ndarray, slack: float) -> np.ndarray:
    """(tables, cells, goals) STEP."""
    travel, goals = scenario.travel_tables, goals.astype(np.int64)
    if scenario.streets is not None:
        travel = between_cells_s(scenario.streets)[None]
    elif scenario.positions is not None:
        travel = (scenario.paces * between_km(scenario.cell_km, scenario.cell_km))[None]
        np.fill_diagonal(travel[0], 0)
    travel.setflags(write=False)
    steps = np.empty((*travel.shape[:2], len(goals)), STEP)
    for table, cell in np.ndindex(travel.shape[:2]):
        by_distance = _stable_order(travel[table, cell])
        _route(travel[table], goals, cell, by_distance, slack, steps[table, cell])
    return steps


def _stable_order(seconds: np.ndarray) -> np.ndarray:
    """A stable argsort of float32 times, ten times quicker: they sort as their bits do."""
    keys = np.abs(seconds).view(np.int32).astype(np.int64) << 32 | np.arange(len(seconds))
    return np.sort(keys) & 0xFFFFFFFF


@kernel
def _route(
    travel: np.ndarray,
    goals: np.ndarray,
    cell: int,
    by_distance: np.ndarray,
    slack: float,
    steps: np.ndarray,
) -> None:
    """The next hop from `cell` to each goal: the nearest cell that lies on a quickest route.

    With slack, a hop takes the time by which it brings the goal nearer, so whole trips stay exact.
    """
    for index, goal in enumerate(goals):
        direct_s, step = travel[cell, goal], steps[index]
        step.cell, step.seconds = goal, direct_s
        for via in by_distance:
            if via == goal or cell == goal:
                break
            # Each hop must get strictly closer, or a route could go round in circles.
            hop_s, onward_s = travel[cell, via], travel[via, goal]
            is_on_way = abs(hop_s + onward_s - direct_s) <= ROUTE_TOLERANCE_S + slack * hop_s
            if via != cell and onward_s < direct_s and is_on_way:
                step.cell, step.seconds = via, direct_s - onward_s if slack else hop_s
                break
