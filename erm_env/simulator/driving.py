"""How responders move as time passes.

Indices are cast to unsigned in the hot paths, which spares Numba's test for negative ones.
"""

import numpy as np

from erm_env.jit import IN_FULL, kernel
from erm_env.simulator.crews import (
    begin_break,
    break_window,
    end_shift,
    go_home,
    is_away,
    miss_break,
    take_out,
)
from erm_env.simulator.reach import depot_reach_row, leads, reach_s, turns_for_depot
from erm_env.simulator.records import (
    JUST_RELEASED,
    NOBODY,
    NOT_RETURNING,
    City,
    Record,
    hour_at,
    hour_end_s,
)

# The last five are here for their released paths.
__all__ = ["advance", "advance_unit", "assign", "assign_in_hour", "copy_units", "is_relocation"]
__all__ += ["depot_reach_row", "hour_at", "leads", "reach_s", "take_out"]


@kernel(forceinline=True)
def assign(city: City, unit: Record, depot: int, now: float) -> None:
    """Give the responder a depot. Distinct places and the move budget are the caller's duty."""
    assign_in_hour(city, hour_at(city, now), unit, depot, now)


@kernel(forceinline=True)
def assign_in_hour(city: City, hour: Record, unit: Record, depot: int, now: float) -> None:
    """`assign`, for a caller that has looked up the hour. It turns back if that is quicker."""
    same_cell = city.depot_cell[np.uint32(depot)] == city.depot_cell[np.uint32(unit.depot)]
    unit.depot = depot
    if same_cell or unit.busy:
        return
    turns, (ahead_s, back_s) = (
        np.int64(turns_for_depot(city, hour, unit, depot, now)),
        leads(unit, now),
    )
    # Arithmetic in place of a branch, which the processor would guess wrong half of the time.
    swap = turns * (unit.from_cell - unit.cell)
    unit.cell, unit.from_cell = unit.cell + swap, unit.from_cell - swap
    unit.left_s = turns * (now - ahead_s) + (1 - turns) * unit.left_s
    unit.reach_s = turns * (now + back_s) + (1 - turns) * unit.reach_s


@kernel(forceinline=True)
def is_relocation(unit: Record, goal: int) -> bool:
    """Whether driving to cell `goal` counts. The first course after a job or time off is free."""
    must_drive = is_away(unit) | (unit.returning_to == JUST_RELEASED)
    return not (must_drive | (unit.returning_to == goal))


@kernel(forceinline=True)
def _drive(city: City, unit: Record, goal: int, since: float, now: float, until: float) -> float:
    """Finish the leg under way and follow the route to `goal`. Returns the kilometres driven.

    `since` is any time up to `now`. The same for a whole fleet, it lets the compiler find the
    hour once.
    """
    hour, change_s = hour_at(city, since), hour_end_s(since)
    leg_end_s = max(unit.reach_s, now)
    km = unit.km_per_s * (min(leg_end_s, until) - now)
    if leg_end_s > until:
        return km
    now, unit.from_cell = leg_end_s, unit.cell
    cell, depot = np.uint32(unit.cell), np.uint32(unit.depot)
    while now < until and cell != goal:
        if now >= change_s:
            hour, change_s = hour_at(city, now), hour_end_s(now)
        route = city.hops[np.uint32(hour.table), depot]
        factor, stop_s = hour.factor * city.driving.ordinary_factor, min(until, change_s)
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
def _move(city: City, unit: Record, now: float, until: float) -> None:
    free_s = now
    if unit.busy:
        if unit.reach_s > until:
            return
        if not unit.on_break:
            unit.returning_to, unit.hospital = JUST_RELEASED, NOBODY
        unit.busy = unit.on_break = False
        free_s = max(now, unit.reach_s)
    if until <= free_s:
        return
    goal = city.depot_cell[np.uint32(unit.depot)]
    relocating = is_relocation(unit, goal)
    unit.returning_to = NOT_RETURNING if relocating else goal
    if (unit.from_cell == goal) & (unit.cell == goal):
        unit.parked = True
        return
    km = _drive(city, unit, goal, now, free_s, until)
    unit.empty_km += km
    unit.relocation_km += km * relocating
    unit.parked = (unit.from_cell == goal) & (unit.cell == goal)


@kernel
def _move_with_crew(city: City, unit: Record, now: float, until: float) -> None:
    """`_move`, in spans that end where a shift or a break's window does."""
    while True:
        from_s, to_s = break_window(city, unit)
        owed = unit.break_left_s > 0
        stop_s = max(now, min(until, to_s if owed else unit.shift_end_s))
        if unit.homeward:
            go_home(city, unit, now, stop_s)
        _move(city, unit, now, stop_s)
        at_depot = unit.parked and not unit.busy and unit.cell == city.depot_cell[unit.depot]
        start_s = max(now, unit.reach_s, from_s)
        if owed and at_depot and start_s <= min(stop_s, to_s):
            # Nothing has happened to it since it parked, so the break can be dated back.
            begin_break(unit, start_s)
            now = start_s
            continue
        now = stop_s
        if now >= unit.shift_end_s:
            end_shift(city, unit)
        elif owed and now >= to_s:
            miss_break(unit)
        else:
            return


@kernel(forceinline=True)
def advance_unit(city: City, unit: Record, now: float, until: float) -> None:
    """Let time pass: a job that ends frees the responder, and a free one drives to its depot."""
    if IN_FULL and len(city.shifts) and unit.shift >= 0:
        is_due = unit.break_left_s > 0 and break_window(city, unit)[0] <= until
        if is_due or unit.homeward or unit.shift_end_s <= until:
            _move_with_crew(city, unit, now, until)
            return
    _move(city, unit, now, until)


@kernel(forceinline=True)
def advance(city: City, units: np.ndarray, now: float, until: float) -> None:
    """Move `units` on from `now` to `until`, in place, as if no call came."""
    for responder in range(len(units)):
        advance_unit(city, units[responder], now, until)


@kernel(forceinline=True)
def copy_units(source: np.ndarray, target: np.ndarray) -> None:
    for responder in range(len(source)):
        target[responder] = source[responder]
