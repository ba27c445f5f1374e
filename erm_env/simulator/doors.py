"""Gives each call of a chain its position and, where drives go by positions, its door."""

from functools import lru_cache

import numpy as np

from erm_env.scenario.model import Scenario
from erm_env.scenario.positions import Positions
from erm_env.scenario.streets import MAX_DRIVE_S, TICK_S, Streets, as_ticks
from erm_env.simulator.records import (
    DOOR_BITS,
    DOOR_MIDDLE,
    DOOR_STEP_KM,
    NOBODY,
    UNITS_PER_DEGREE,
    City,
)


def place_calls(
    scenario: Scenario, calls: np.ndarray, lonlat: np.ndarray | None, rng: np.random.Generator
) -> None:
    """Without `lonlat`, a call is at a demand point of its cell, or else at the cell's centre."""
    points = None
    if lonlat is None:
        lonlat = scenario.cell_lonlat[calls["cell"]]
        if scenario.ground is not None:
            points = _drawn(scenario.ground, calls["cell"], rng)
            lonlat = np.where(points[:, None] < 0, lonlat, scenario.ground.point_lonlat[points])
    if scenario.streets is not None:
        _on_streets(scenario, scenario.streets, calls, lonlat, points)
    elif scenario.positions is not None:
        _in_the_open(scenario, calls, scenario.km_of(lonlat))
    wrapped = np.where(np.abs(lonlat) > 180, (lonlat + 180) % 360 - 180, lonlat)
    calls["longitude"], calls["latitude"] = np.rint(wrapped * UNITS_PER_DEGREE).T


def drives_to_calls_s(city: City, origins: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """(origins, calls) from these cells to each scene by the first table, with no factor."""
    cells, doors = calls["cell"], calls["door"]
    if len(city.doors):
        own_s = TICK_S * (city.doors[origins][:, doors] + calls["off_road_ticks"].astype(float))
    elif len(city.paces):
        steps = np.column_stack(np.divmod(doors, 2**DOOR_BITS)) - DOOR_MIDDLE
        scenes, starts = city.cell_km[cells] + steps * DOOR_STEP_KM, city.cell_km[origins]
        apart_km = np.abs(scenes @ (1, 1j) - (starts @ (1, 1j))[:, None])
        own_s = city.paces[origins][:, cells] * apart_km
    else:
        own_s = np.zeros(1)
    return np.where(doors > 0, own_s, city.travel[0, origins][:, cells])


def _on_streets(
    scenario: Scenario,
    streets: Streets,
    calls: np.ndarray,
    lonlat: np.ndarray,
    points: np.ndarray | None,
) -> None:
    if points is None:
        nodes, metres = streets.snap(lonlat)
    else:
        nodes, metres = (each[points] for each in streets.snapped_points)
        if (bare := points < 0).any():
            nodes[bare], metres[bare] = streets.snap(lonlat[bare])
    hospitals, trips_s = _hospital_trips(streets, tuple(scenario.hospital_cells.tolist()))
    legs_s = streets.off_road_s(metres)
    calls["door"], calls["off_road_ticks"] = 1 + nodes, as_ticks(legs_s)
    calls["hospital"] = hospitals[nodes]
    calls["hospital_ticks"] = as_ticks(np.minimum(legs_s + trips_s[nodes], MAX_DRIVE_S))


def _in_the_open(scenario: Scenario, calls: np.ndarray, km: np.ndarray) -> None:
    cells, hospitals = calls["cell"], scenario.hospital_cells
    steps = np.rint((km - scenario.cell_km[cells]) / DOOR_STEP_KM) + DOOR_MIDDLE
    east, north = steps.clip(1, 2**DOOR_BITS - 1).astype(np.int32).T
    calls["door"], calls["hospital"] = east << DOOR_BITS | north, NOBODY
    if len(hospitals):
        (x, y), (own_x, own_y) = km.T[:, :, None], scenario.cell_km[hospitals].T
        trips_s = np.sqrt((x - own_x) ** 2 + (y - own_y) ** 2) * scenario.paces[:, hospitals][cells]
        calls["hospital"] = hospitals[trips_s.argmin(axis=1)]
        calls["hospital_ticks"] = as_ticks(np.minimum(trips_s.min(axis=1), MAX_DRIVE_S))


def _drawn(ground: Streets | Positions, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A point of each cell, by their weights; -1 for a cell that has none."""
    edges, first = _point_edges(ground)
    low, high = (first[np.minimum(each, ground.squares)] for each in (cells, cells + 1))
    points = np.searchsorted(edges, cells + rng.random(len(cells)), "right")
    return np.where(low < high, np.minimum(np.maximum(points, low), high - 1), -1)


@lru_cache(maxsize=8)
def _point_edges(ground: Streets | Positions) -> tuple[np.ndarray, np.ndarray]:
    """Upper edges that split [c, c + 1) among cell c's points, and each cell's first point."""
    cell, weight = ground.point_cell, ground.point_weight.astype(float)
    first = np.searchsorted(cell, np.arange(ground.squares + 1))
    summed = np.r_[0, np.cumsum(weight / np.bincount(cell, weight)[cell])]
    return cell + summed[1:] - summed[first[cell]], first


@lru_cache(maxsize=8)
def _hospital_trips(streets: Streets, cells: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """(nodes,) the cell of the hospital that is nearest in time, or NOBODY, and the drive."""
    nodes = len(streets.node_lonlat)
    hospitals, best_s = np.full(nodes, NOBODY), np.full(nodes, np.inf if cells else 0.0)
    for cell in cells:
        seconds = streets.to_cell(cell)[0]
        hospitals[seconds < best_s], best_s = cell, np.minimum(seconds, best_s)
    return hospitals, best_s
