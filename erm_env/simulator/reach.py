"""How soon a responder can reach a call or a depot from where it is.

Indices are cast to unsigned in the hot paths, which spares Numba's test for negative ones. Other
casts, here and in its callers, spare compiling a kernel once more for another width of integer.
"""

from typing import Any, NamedTuple

import numpy as np

from erm_env.compiler.primitives import LANES, lesser_lanes
from erm_env.jit import FAST_MATH, IN_FULL, kernel
from erm_env.simulator.records import (
    City,
    Driving,
    Record,
    hour_at,
    rules_of,
    to_door_s,
    trip_s,
    way_to_door_km,
)


class Spot(NamedTuple):
    """Where a responder would set off from: a cell, or a point of the leg towards `cell`."""

    cell: Any  # int64
    from_cell: Any
    wait_s: float  # until it can move: the rest of its job, or its turnout
    ahead_s: float  # to either end of the leg, at siren speed
    back_s: float


@kernel(forceinline=True)
def leads(unit: Record, now: float) -> tuple[float, float]:
    """Seconds until the responder can set off from `cell`, and from `from_cell` by turning back."""
    ahead_s = max(unit.reach_s - now, 0.0)
    return ahead_s, (ahead_s if unit.from_cell == unit.cell else now - unit.left_s)


@kernel(forceinline=True)
def spot_of(driving: Driving, rules: Record, unit: Record, now: float) -> Spot:
    """For a call under `rules`. A busy responder first finishes its job, but not its break."""
    ahead_s, back_s = leads(unit, now)
    cell, from_cell = np.int64(unit.cell), np.int64(unit.from_cell)
    if cell != from_cell:
        factor = driving.siren_factor
        return Spot(cell, from_cell, 0.0, ahead_s * factor, back_s * factor)
    wait_s = (0.0 if unit.on_break else ahead_s) + (rules.depot_turnout_s if unit.parked else 0.0)
    return Spot(cell, cell, wait_s, 0.0, 0.0)


@kernel
def spot_on_way(city: City, call: Record, job: Record, now: float) -> Spot:
    """Where the job's responder has got to, by the table's times.

    Its scatter is left out, so that its position cannot give away its arrival.
    """
    rules, hour = rules_of(city, call, job), hour_at(city, job.dispatch_s)
    cell: Any = np.int64(job.origin_cell)
    from_cell: Any = np.int64(job.passed_cell)
    ahead_s, back_s = job.ahead_s, job.back_s
    if now < job.depart_s:
        turnout_s = max(job.dispatch_s + rules.turnout_s - now, 0.0) if cell == from_cell else 0.0
        return Spot(cell, from_cell, turnout_s, ahead_s, back_s)
    if job.turned:
        cell, from_cell, ahead_s, back_s = from_cell, cell, back_s, ahead_s
    driven_s = (now - job.depart_s) / rules.pace
    while driven_s >= ahead_s:
        driven_s -= ahead_s
        if cell == call.cell or driven_s == 0:
            return Spot(cell, cell, 0.0, 0.0, 0.0)
        step = city.toward[hour.table, cell, call.cell]
        from_cell, cell = cell, np.int64(step.cell)
        ahead_s, back_s = step.seconds * hour.factor, 0.0
    return Spot(cell, from_cell, 0.0, ahead_s - driven_s, back_s + driven_s)


@kernel(forceinline=True)
def _via(way: Driving, lead_s: float, other_s: float, onward_s: float, rolls_in: bool) -> float:
    if rolls_in:  # to the call's own cell, so `onward_s` is the inner trip
        if way.covers_both_ends:
            return max(lead_s, onward_s)
        return lead_s + onward_s * other_s / max(lead_s + other_s, 1e-9)
    return lead_s + onward_s


@kernel(forceinline=True)
def _share_done(spot: Spot) -> float:
    return spot.back_s / max(spot.ahead_s + spot.back_s, 1e-9)


@kernel
def _across(city: City, hour: Record, spot: Spot, cell: int, door: int) -> tuple[float, bool]:
    """`best_way` at siren speed, straight from a point of a leg. It turns for what lies behind."""
    done = _share_done(spot)
    if not door:
        onward_s = trip_s(city, hour, spot.cell, cell)
        behind_s = trip_s(city, hour, spot.from_cell, cell)
        return behind_s + done * (onward_s - behind_s), behind_s < onward_s
    end, start = city.cell_km[spot.cell], city.cell_km[spot.from_cell]
    leg_east, leg_north = end[0] - start[0], end[1] - start[1]
    east, north = way_to_door_km(city, spot.from_cell, cell, door)
    east, north = east - done * leg_east, north - done * leg_north
    pace = done * city.paces[spot.cell, cell] + (1 - done) * city.paces[spot.from_cell, cell]
    drive_s = pace * hour.factor * np.sqrt(east * east + north * north)
    return drive_s, east * leg_east + north * leg_north < 0


@kernel(forceinline=True)
def best_way(
    city: City, hour: Record, rules: Record, spot: Spot, cell: int, door: int
) -> tuple[float, bool]:
    """The drive to a call in `cell`, or as far as its door, and whether it first turns back."""
    way, onward_s = city.driving, to_door_s(city, hour, spot.cell, cell, door)
    if spot.from_cell == spot.cell:
        return rules.pace * onward_s, False
    if IN_FULL and way.cuts_across:
        onward_s, turns = _across(city, hour, spot, cell, door)
        return rules.pace * onward_s, turns
    turned_s, inside = to_door_s(city, hour, spot.from_cell, cell, door), -1 if door else cell
    onward_s = rules.pace * _via(way, spot.ahead_s, spot.back_s, onward_s, spot.cell == inside)
    turned_s = _via(way, spot.back_s, spot.ahead_s, turned_s, spot.from_cell == inside)
    turned_s *= rules.pace
    turns = turned_s + way.turn_s < onward_s
    return (turned_s if turns else onward_s), turns


@kernel(forceinline=True)
def arrival_s(
    city: City, hour: Record, rules: Record, spot: Spot, cell: int, door: int = 0
) -> float:
    """Seconds until `cell` or `door` is reached, as the dispatcher reckons them.

    What every responder would pay alike is left out: see `same_for_all_s`.
    """
    drive_s, turns = best_way(city, hour, rules, spot, np.int64(cell), np.int64(door))
    return spot.wait_s + drive_s + (city.driving.turn_s if turns else 0.0)


@kernel(forceinline=True)
def same_for_all_s(rules: Record) -> float:
    """The mean time from dispatch to arrival that does not depend on who is sent."""
    return rules.turnout_s - rules.depot_turnout_s + rules.drive_fixed_s


@kernel(forceinline=True)
def reach_s(city: City, hour: Record, unit: Record, now: float, cell: int) -> float:
    """`arrival_s` for a responder and a call of the most urgent class."""
    rules = city.rules[0]
    return arrival_s(city, hour, rules, spot_of(city.driving, rules, unit, now), cell)


@kernel(forceinline=True, fastmath=FAST_MATH)
def _better_way(
    table: np.ndarray,
    factor: float,
    cell: int,
    from_cell: int,
    ahead_s: float,
    back_s: float,
    out: np.ndarray,
) -> None:
    """Seconds to each column of `table` (cells, goals), by going on or turning back."""
    ahead, back, scale = np.float32(ahead_s), np.float32(back_s), np.float32(factor)
    onward, turned = table[np.uint32(cell)], table[np.uint32(from_cell)]
    for goal in range(len(out)):
        going_on, turning = ahead + scale * onward[goal], back + scale * turned[goal]
        out[goal] = going_on if going_on < turning else turning


@kernel(forceinline=True, fastmath=FAST_MATH)
def cover_row(
    table: np.ndarray, hour: Record, driving: Driving, rules: Record, spot: Spot, out: np.ndarray
) -> None:
    """`arrival_s` for each column of `table` (cells, goals), but for the two ends of the leg."""
    if driving.cuts_across and spot.cell != spot.from_cell:
        onward, behind = table[np.uint32(spot.cell)], table[np.uint32(spot.from_cell)]
        scale, done = np.float32(hour.factor * rules.pace), np.float32(_share_done(spot))
        turn, zero = np.float32(driving.turn_s), np.float32(0)
        for goal in range(len(out)):
            further = onward[goal] - behind[goal]
            out[goal] = scale * (behind[goal] + done * further) + (turn if further > 0 else zero)
        return
    ahead_s = spot.wait_s + rules.pace * spot.ahead_s
    back_s = spot.wait_s + rules.pace * spot.back_s + driving.turn_s
    _better_way(table, hour.factor * rules.pace, spot.cell, spot.from_cell, ahead_s, back_s, out)


@kernel(fastmath=FAST_MATH)
def arrival_row(city: City, hour: Record, rules: Record, spot: Spot, out: np.ndarray) -> None:
    """`arrival_s` for every cell at once, into `out` (cells,) float32."""
    cover_row(city.travel[hour.table], hour, city.driving, rules, spot, out)
    for cell in (spot.cell, spot.from_cell):
        out[cell] = arrival_s(city, hour, rules, spot, cell)


@kernel(forceinline=True)
def _depot_leads(
    driving: Driving, hour: Record, unit: Record, now: float
) -> tuple[float, float, float]:
    """`leads` on the way to a depot, and the factor for the rest of that way."""
    ahead_s, back_s = leads(unit, now)
    return ahead_s, back_s + driving.order_turn_s, hour.factor * driving.ordinary_factor


@kernel(forceinline=True)
def depot_reach_row(city: City, hour: Record, unit: Record, now: float, out: np.ndarray) -> None:
    """Seconds until the responder could stand at each place, into `out` (places,) float32."""
    ahead_s, back_s, factor = _depot_leads(city.driving, hour, unit, now)
    table = city.to_depot[np.uint32(hour.table)]
    if len(out) < LANES:
        _better_way(
            table, factor, np.int64(unit.cell), np.int64(unit.from_cell), ahead_s, back_s, out
        )
        return
    onward, turned = table[np.uint32(unit.cell)], table[np.uint32(unit.from_cell)]
    terms, start = (np.float32(ahead_s), np.float32(back_s), np.float32(factor)), 0
    while start < len(out) - LANES:
        lesser_lanes(out, onward, turned, start, terms)
        start += LANES
    lesser_lanes(out, onward, turned, len(out) - LANES, terms)  # these may overlap the last


@kernel(forceinline=True)
def turns_for_depot(city: City, hour: Record, unit: Record, place: int, now: float) -> bool:
    ahead_s, back_s, factor = _depot_leads(city.driving, hour, unit, now)
    table, column = city.to_depot[np.uint32(hour.table)], np.uint32(place)
    onward_s = ahead_s + table[np.uint32(unit.cell), column] * factor
    return back_s + table[np.uint32(unit.from_cell), column] * factor < onward_s


@kernel(allocates=True)
def depot_times(city: City, units: np.ndarray, now: float) -> np.ndarray:
    """(responders, places) float32 seconds until each could stand at each."""
    seconds = np.empty((len(units), len(city.depot_cell)), np.float32)
    for responder in range(len(units)):
        depot_reach_row(city, hour_at(city, now), units[responder], now, seconds[responder])
    return seconds
