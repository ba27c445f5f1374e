"""How responders move, and how soon they can reach a cell."""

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
    drive_s = city.travel[hour.table, via, cell] * hour.factor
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
    _better_way(city.travel[hour.table], hour.factor, unit, now, out)
    for cell in (unit.cell, unit.from_cell):
        out[cell] = reach_s(city, hour, unit, now, cell)


@kernel(forceinline=True)
def depot_reach_row(city: City, hour: Record, unit: Record, now: float, out: np.ndarray) -> None:
    """Seconds until the responder could stand at each place, into `out` (places,) float32."""
    _better_way(city.to_depot[hour.table], hour.factor, unit, now, out)


@kernel(forceinline=True, fastmath=FAST_MATH)
def _better_way(
    table: np.ndarray, factor: float, unit: Record, now: float, out: np.ndarray
) -> None:
    ahead_s, back_s = leads(unit, now)
    ahead, back, scale = np.float32(ahead_s), np.float32(back_s), np.float32(factor)
    onward, turned = table[unit.cell], table[unit.from_cell]
    for goal in range(len(out)):
        going_on, turning = ahead + scale * onward[goal], back + scale * turned[goal]
        out[goal] = going_on if going_on < turning else turning


@kernel(forceinline=True)
def assign(city: City, unit: Record, depot: int, now: float) -> None:
    """Give the responder a depot. Keeping places distinct is the caller's duty."""
    same_cell = city.depot_cell[depot] == city.depot_cell[unit.depot]
    unit.depot = depot
    if same_cell or unit.from_cell == unit.cell:
        return
    hour = hour_at(city, now)
    ahead_s, back_s = leads(unit, now)
    onward_s = ahead_s + city.to_depot[hour.table, unit.cell, depot] * hour.factor
    if back_s + city.to_depot[hour.table, unit.from_cell, depot] * hour.factor < onward_s:
        unit.cell, unit.from_cell = unit.from_cell, unit.cell
        unit.left_s, unit.reach_s = now - ahead_s, now + back_s


@kernel(forceinline=True)
def advance_unit(city: City, unit: Record, now: float, until: float) -> None:
    """Let time pass: a job that ends frees the responder, and a free one drives to its depot."""
    if unit.busy:
        if unit.reach_s > until:
            return
        unit.busy = False
        unit.returning_to = JUST_RELEASED
        now = max(now, unit.reach_s)
    if until <= now:
        return
    goal = city.depot_cell[unit.depot]
    if unit.returning_to != goal:
        unit.returning_to = goal if unit.returning_to == JUST_RELEASED else NOT_RETURNING
    km = 0.0
    while now < until:
        if unit.from_cell == unit.cell:
            if unit.cell == goal:
                break
            hour = hour_at(city, now)
            hop = city.hops[hour.table, unit.depot, unit.cell]
            seconds = hop.seconds * hour.factor
            unit.cell, unit.left_s, unit.reach_s = hop.cell, now, now + seconds
            unit.km_per_s = hop.km / max(seconds, 1e-9)
        stop_s = min(unit.reach_s, until)
        km += unit.km_per_s * (stop_s - now)
        now = stop_s
        if unit.reach_s <= until:
            unit.from_cell = unit.cell
    unit.empty_km += km
    if unit.returning_to == NOT_RETURNING:
        unit.relocation_km += km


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
