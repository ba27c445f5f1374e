"""How responders move, and how soon they can reach a cell.

Indices are cast to unsigned in the hot paths, which spares Numba's test for negative ones.
"""

import numpy as np

from erm_env.jit import FAST_MATH, kernel
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.simulator.state import JUST_RELEASED, NOT_RETURNING, City, Record


@kernel(forceinline=True)
def hour_at(city: City, time_s: float) -> Record:
    """The travel table, its factor and the demand period in force at `time_s`."""
    return city.hours[np.uint64(time_s / HOUR_S) % np.uint64(WEEK_HOURS)]


@kernel(forceinline=True)
def leads(unit: Record, now: float) -> tuple[float, float]:
    """Seconds until the responder can set off from `cell`, and from `from_cell` by turning back."""
    ahead_s = max(unit.reach_s - now, 0.0)
    return ahead_s, (ahead_s if unit.from_cell == unit.cell else now - unit.left_s)


@kernel(forceinline=True)
def _via(city: City, hour: Record, lead_s: float, via: int, cell: int, busy: bool) -> float:
    drive_s = city.travel[np.uint32(hour.table), np.uint32(via), np.uint32(cell)] * hour.factor
    # A responder rolling into the call's own cell covers the inner trip as it comes.
    return max(lead_s, drive_s) if via == cell and not busy else lead_s + drive_s


@kernel(forceinline=True)
def reach_s(city: City, hour: Record, unit: Record, now: float, cell: int) -> float:
    """Seconds to a call in `cell`; a busy responder first finishes its job."""
    ahead_s, back_s = leads(unit, now)
    onward_s = _via(city, hour, ahead_s, unit.cell, cell, unit.busy)
    if unit.from_cell == unit.cell:
        return onward_s
    return min(onward_s, _via(city, hour, back_s, unit.from_cell, cell, unit.busy))


@kernel(fastmath=FAST_MATH)
def reach_row(city: City, hour: Record, unit: Record, now: float, out: np.ndarray) -> None:
    """`reach_s` for every cell at once, into `out` (cells,) float32."""
    better_way(city.travel[hour.table], hour.factor, unit, now, out)
    for cell in (unit.cell, unit.from_cell):
        out[cell] = reach_s(city, hour, unit, now, cell)


@kernel(forceinline=True)
def depot_reach_row(city: City, hour: Record, unit: Record, now: float, out: np.ndarray) -> None:
    """Seconds until the responder could stand at each place, into `out` (places,) float32."""
    better_way(city.to_depot[np.uint32(hour.table)], hour.factor, unit, now, out)


@kernel(forceinline=True, fastmath=FAST_MATH)
def better_way(table: np.ndarray, factor: float, unit: Record, now: float, out: np.ndarray) -> None:
    """Seconds to each column of `table` (cells, goals), by going on or turning back."""
    ahead_s, back_s = leads(unit, now)
    ahead, back, scale = np.float32(ahead_s), np.float32(back_s), np.float32(factor)
    onward, turned = table[np.uint32(unit.cell)], table[np.uint32(unit.from_cell)]
    for goal in range(len(out)):
        going_on, turning = ahead + scale * onward[goal], back + scale * turned[goal]
        out[goal] = going_on if going_on < turning else turning


@kernel(forceinline=True)
def assign(city: City, unit: Record, depot: int, now: float) -> None:
    """Give the responder a depot. Keeping places distinct is the caller's duty."""
    assign_in_hour(city, hour_at(city, now), unit, depot, now)


@kernel(forceinline=True)
def assign_in_hour(city: City, hour: Record, unit: Record, depot: int, now: float) -> None:
    """`assign`, for a caller that has looked up the hour. It turns back if that is quicker."""
    place, ahead, behind = np.uint32(depot), np.uint32(unit.cell), np.uint32(unit.from_cell)
    same_cell = city.depot_cell[place] == city.depot_cell[np.uint32(unit.depot)]
    unit.depot = depot
    if same_cell or unit.busy:
        return
    to_depot, (ahead_s, back_s) = city.to_depot[np.uint32(hour.table)], leads(unit, now)
    onward_s = ahead_s + to_depot[ahead, place] * hour.factor
    turns = np.int64(back_s + to_depot[behind, place] * hour.factor < onward_s)
    # Arithmetic in place of a branch, which the processor would guess wrong half of the time.
    swap = turns * (unit.from_cell - unit.cell)
    unit.cell, unit.from_cell = unit.cell + swap, unit.from_cell - swap
    unit.left_s = turns * (now - ahead_s) + (1 - turns) * unit.left_s
    unit.reach_s = turns * (now + back_s) + (1 - turns) * unit.reach_s


@kernel(forceinline=True)
def _hour_end_s(time_s: float) -> float:
    return (np.floor(time_s / HOUR_S) + 1) * HOUR_S


@kernel(forceinline=True)
def _drive(city: City, unit: Record, goal: int, since: float, now: float, until: float) -> float:
    """Finish the leg under way and follow the route to `goal`. Returns the kilometres driven.

    `since` is any time up to `now`. The same for a whole fleet, it lets the compiler find the
    hour once.
    """
    hour, hour_end_s = hour_at(city, since), _hour_end_s(since)
    leg_end_s = max(unit.reach_s, now)
    km = unit.km_per_s * (min(leg_end_s, until) - now)
    if leg_end_s > until:
        return km
    now, unit.from_cell = leg_end_s, unit.cell
    cell, depot = np.uint32(unit.cell), np.uint32(unit.depot)
    while now < until and cell != goal:
        if now >= hour_end_s:
            hour, hour_end_s = hour_at(city, now), _hour_end_s(now)
        route, factor = city.hops[np.uint32(hour.table), depot], hour.factor
        stop_s = min(until, hour_end_s)
        while True:  # the hottest loop of all, so `unit` is written only after it
            hop, from_cell, left_s = route[cell], cell, now
            cell, now, km = np.uint32(hop.cell), now + hop.seconds * factor, km + hop.km
            if (now >= stop_s) | (cell == goal):
                break
        unit.cell, unit.from_cell = cell, from_cell if now > until else cell
        unit.left_s, unit.reach_s = left_s, now
        unit.km_per_s = km_per_s = hop.km / max(hop.seconds * factor, 1e-9)
        km -= km_per_s * max(now - until, 0.0)
    return km


@kernel(forceinline=True)
def advance_unit(city: City, unit: Record, now: float, until: float) -> None:
    """Let time pass: a job that ends frees the responder, and a free one drives to its depot."""
    free_s = now
    if unit.busy:
        if unit.reach_s > until:
            return
        unit.busy = False
        unit.returning_to = JUST_RELEASED
        free_s = max(now, unit.reach_s)
    if until <= free_s:
        return
    goal = city.depot_cell[np.uint32(unit.depot)]
    returning = (unit.returning_to == goal) | (unit.returning_to == JUST_RELEASED)
    unit.returning_to = goal if returning else NOT_RETURNING
    if (unit.from_cell == goal) & (unit.cell == goal):
        return
    km = _drive(city, unit, goal, now, free_s, until)
    unit.empty_km += km
    unit.relocation_km += km * (1 - returning)


@kernel(forceinline=True)
def advance(city: City, units: np.ndarray, now: float, until: float) -> None:
    for responder in range(len(units)):
        advance_unit(city, units[responder], now, until)


@kernel(forceinline=True)
def take_out(unit: Record, until_s: float) -> None:
    """Put the responder out of service, at the end of its job or in the next cell it reaches."""
    unit.out_until_s = max(unit.out_until_s, until_s)
    unit.reach_s = max(unit.reach_s, until_s)
    unit.from_cell = unit.cell
    unit.busy = True


@kernel(forceinline=True)
def copy_units(source: np.ndarray, target: np.ndarray) -> None:
    for responder in range(len(source)):
        target[responder] = source[responder]
