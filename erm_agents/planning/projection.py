"""Plays the fleet forward without calls, and measures how it would cover the demand."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from erm_env.jit import FAST_MATH, kernel
from erm_env.scenario import Scenario
from erm_env.simulator.crews import can_serve
from erm_env.simulator.driving import advance_unit, assign
from erm_env.simulator.reach import arrival_s, cover_row, spot_of
from erm_env.simulator.records import City, Record, hour_at

LANES = 64  # whole blocks of this many points vectorise without a remainder loop
CACHE_LINE = 64  # bytes
DEPTH = 4  # arrivals kept for each point: the best two stay exact after two responders leave


class MergedDemand(NamedTuple):
    """The city's cells, with the quiet ones merged, since a search's cost is linear in them."""

    travel: np.ndarray  # (tables, cells, points) float32, demand-weighted mean seconds
    point_of_cell: np.ndarray  # (cells,) int64
    alone: np.ndarray  # (cells,) bool, the cell is a point by itself
    centre: np.ndarray  # (points,) int64, the cell that each point grew from
    far_s: float  # the arrival time of a responder that is not available


@kernel(allocates=True)
def aligned_rows(rows: int, columns: int) -> np.ndarray:
    """Empty float32 rows that start on a cache line, so that no vector load straddles two."""
    spare = np.empty(rows * columns + CACHE_LINE // 4, np.float32)
    start = (CACHE_LINE - np.int64(spare.ctypes.data) % CACHE_LINE) // 4
    return spare[start : start + rows * columns].reshape(rows, columns)


@lru_cache(maxsize=8)
def merge_cells(scenario: Scenario, points: int) -> MergedDemand:
    """Add a point, again and again, at the cell whose demand is furthest from the points so far."""
    rates, travel = scenario.mean_rates + 1e-12, scenario.travel_tables
    centres = np.zeros(min(len(rates), -(-points // LANES) * LANES), np.int64)
    distance, point_of_cell = np.full(len(rates), 1e9), np.zeros(len(rates), np.int64)
    for point in range(len(centres)):
        centres[point] = centre = np.argmax(rates * distance**2 - (distance < 0) * 1e30)
        closer = travel[0, centre] < distance
        closer[centre] = True
        point_of_cell[closer], distance[closer] = point, travel[0, centre, closer]
        distance[centre] = -1
    merged = aligned_rows(len(travel) * len(rates), len(centres)).reshape(*travel.shape[:2], -1)
    for point in range(len(centres)):
        members = np.flatnonzero(point_of_cell == point)
        merged[:, :, point] = travel[:, :, members] @ (rates[members] / rates[members].sum())
    alone = np.bincount(point_of_cell)[point_of_cell] == 1
    far_s = float(merged.max() * scenario.travel_factor.max())
    return MergedDemand(merged, point_of_cell, alone, centres, far_s)


def demand_for(scenario: Scenario, city: City, points_per_place: float) -> MergedDemand:
    """`merge_cells` for a city of one class, whose arrivals may be slower than the tables'."""
    demand, rules = (
        merge_cells(scenario, int(points_per_place * len(city.depot_cell))),
        city.rules[0],
    )
    return demand._replace(far_s=float(demand.far_s * rules["pace"] + rules["depot_turnout_s"]))


@kernel(allocates=True)
def point_rates(demand: MergedDemand, rates: np.ndarray) -> np.ndarray:
    """(points,) float32 calls an hour."""
    summed = np.zeros(len(demand.centre), np.float32)
    for cell in range(len(rates)):
        summed[demand.point_of_cell[cell]] += rates[cell]
    return summed


@kernel(forceinline=True, fastmath=FAST_MATH)
def project(
    city: City,
    demand: MergedDemand,
    unit: Record,
    depot: int,
    now: float,
    ahead_s: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (moments * points,) with the drives of `unit`, a copy that is sent to `depot`."""
    assign(city, unit, depot, now)
    time_s, points = now, len(demand.centre)
    for moment in range(len(ahead_s)):
        until, row = now + ahead_s[moment], out[moment * points : (moment + 1) * points]
        advance_unit(city, unit, time_s, until)
        time_s = until
        if not can_serve(city, unit, city.rules[0], until):
            for point in range(len(row)):
                row[point] = demand.far_s
            continue
        hour, rules = hour_at(city, time_s), city.rules[0]
        spot = spot_of(city.driving, rules, unit, time_s)
        cover_row(demand.travel[hour.table], hour, city.driving, rules, spot, row)
        if spot.cell != spot.from_cell:
            for cell in (spot.cell, spot.from_cell):
                if demand.alone[cell]:
                    row[demand.point_of_cell[cell]] = arrival_s(city, hour, rules, spot, cell)


@kernel(fastmath=FAST_MATH)
def rank_arrivals(drives: np.ndarray, far_s: float, ranked: np.ndarray) -> None:
    """From `drives` (responders, n), the DEPTH soonest in each column, into `ranked` (DEPTH, n)."""
    first, second, third, fourth = ranked[0], ranked[1], ranked[2], ranked[3]
    for rank in range(DEPTH):
        for column in range(len(first)):
            ranked[rank, column] = far_s
    for responder in range(len(drives)):
        row = drives[responder]
        for column in range(len(first)):
            new, one, two, three = row[column], first[column], second[column], third[column]
            fourth[column] = lowered(fourth[column], max(three, new))
            third[column] = lowered(three, max(two, new))
            second[column] = lowered(two, max(one, new))
            first[column] = lowered(one, new)


@kernel(forceinline=True, fastmath=FAST_MATH)
def lowered(stored_s: float, new_s: float) -> float:
    """The lesser, for storing over the first.

    Without `abs` the compiler makes that a masked store, which is very slow on some processors.
    """
    return abs(min(stored_s, new_s))


@kernel(forceinline=True, fastmath=FAST_MATH)
def ordered(one: float, other: float) -> tuple[float, float]:
    return (one if one < other else other), (other if one < other else one)
