"""Who can serve, and what takes a responder out of service: failures, shifts and breaks."""

import numpy as np

from erm_env.jit import IN_FULL, kernel
from erm_env.simulator.records import (
    JUST_RELEASED,
    NO_HOME,
    NOBODY,
    RANK_BITS,
    City,
    Record,
    hour_at,
    trip_s,
)

# What agents are told of a responder. Only an order to one that is FREE or ON_BREAK is paid for.
STATUSES = ("free", "just released", "on a job", "on a break", "off duty")
FREE, FREED, ON_JOB, ON_BREAK, OFF_DUTY = range(len(STATUSES))


@kernel(forceinline=True)
def is_spared(city: City, unit: Record, priority: int, now: float) -> bool:
    """Too near the end of its shift for that class. A vehicle without a roster works on.

    At most half of a shift's working time is guarded, or a call could wait for ever.
    """
    guard_s = city.dispatching.shift_guard_s
    if priority == 0 or guard_s == 0 or unit.home == NO_HOME:
        return False
    shift = city.shifts[unit.shift]
    return now >= unit.shift_end_s - min(guard_s, (shift.seconds - shift.break_s) / 2)


@kernel(forceinline=True)
def spared_for_s(city: City, unit: Record, priority: int, now: float) -> float:
    """How long after it is free that class must wait for the vehicle's next crew."""
    free_s = unit.reach_s if unit.busy else now
    if not is_spared(city, unit, priority, free_s):
        return 0.0
    return max(unit.shift_end_s + city.shifts[unit.shift].rest_s - free_s, 0.0)


@kernel(forceinline=True)
def is_among(unit: Record, kinds: int) -> bool:
    return kinds >> unit.kind & 1 == 1


@kernel(forceinline=True)
def preference_rank(unit: Record, rules: Record) -> int:
    """0 for the kind that the job would rather have."""
    return rules.ranks >> RANK_BITS * unit.kind & 2**RANK_BITS - 1


@kernel(forceinline=True)
def can_serve(city: City, unit: Record, rules: Record, now: float, bound_for: int = NOBODY) -> bool:
    """Whether it can take such a job. Dispatch, cover and the planners all ask here.

    It is of a kind that the job lists. It is free, on a break that the most urgent class
    interrupts, or `bound_for` a less urgent one; and it is not spared.
    """
    if not IN_FULL:
        return not unit.busy
    priority = np.int64(rules.priority)
    is_open = (not unit.busy) | (unit.on_break & (priority == 0)) | (bound_for > priority)
    return is_open & is_among(unit, rules.kinds) & (not is_spared(city, unit, priority, now))


@kernel(forceinline=True)
def is_away(unit: Record) -> bool:
    """On a job or off duty, so that its next course is still open."""
    return unit.busy & (not unit.on_break)


@kernel(forceinline=True)
def is_off_duty(unit: Record, now: float) -> bool:
    """Between shifts or broken down, though it may still be finishing a job."""
    return unit.out_until_s > now


@kernel(forceinline=True)
def status_of(unit: Record, now: float) -> int:
    if not unit.busy:
        return FREED if unit.returning_to == JUST_RELEASED else FREE
    return ON_BREAK if unit.on_break else OFF_DUTY if is_off_duty(unit, now) else ON_JOB


@kernel(allocates=True)
def statuses(units: np.ndarray, now: float) -> np.ndarray:
    found = np.empty(len(units), np.int64)
    for responder in range(len(units)):
        found[responder] = status_of(units[responder], now)
    return found


@kernel(forceinline=True)
def take_out(unit: Record, until_s: float) -> None:
    """Put the responder out of service, at the end of its job or in the next cell it reaches."""
    unit.out_until_s = max(unit.out_until_s, until_s)
    unit.reach_s = max(unit.reach_s, until_s)
    unit.from_cell = unit.cell
    unit.busy = True


@kernel(forceinline=True)
def break_window(city: City, unit: Record) -> tuple[float, float]:
    """The times between which the break of this shift must begin."""
    shift = city.shifts[unit.shift]
    return unit.shift_end_s + shift.break_from_s, unit.shift_end_s + shift.break_to_s


@kernel(forceinline=True)
def begin_break(unit: Record, start_s: float) -> None:
    unit.busy = unit.on_break = True
    unit.reach_s, unit.break_left_s = start_s + unit.break_left_s, 0.0


@kernel(forceinline=True)
def interrupt_break(unit: Record, now: float) -> None:
    """The rest of the break stays owed."""
    if unit.on_break:
        unit.break_left_s, unit.reach_s = unit.reach_s - now, now
        unit.busy = unit.on_break = False


@kernel(forceinline=True)
def miss_break(unit: Record) -> None:
    unit.missed_breaks += unit.break_left_s > 0
    unit.break_left_s = 0.0


@kernel(forceinline=True)
def end_shift(city: City, unit: Record) -> None:
    """Hand the vehicle on to its next crew. A crew with a station finishes its job or its hop."""
    now, ended = unit.shift_end_s, city.shifts[unit.shift]
    following = city.shifts[ended.following]
    miss_break(unit)
    unit.shift, unit.break_left_s = ended.following, following.break_s
    unit.shift_end_s = now + ended.rest_s + following.seconds
    if unit.home != NO_HOME:
        if not unit.busy:
            unit.job_end_s = max(unit.reach_s, now)
        unit.homeward = True
        take_out(unit, now + ended.rest_s)


@kernel(forceinline=True)
def go_home(city: City, unit: Record, now: float, until: float) -> None:
    """Count the overtime of a homeward crew, and send it to its station once its job is done."""
    leave_s = max(unit.job_end_s, now)
    unit.overtime_s += min(leave_s, until) - now
    if leave_s <= until:
        drive_s = 0.0
        if unit.cell != unit.home:
            drive_s = trip_s(city, hour_at(city, leave_s), unit.cell, np.int32(unit.home))
        drive_s *= city.driving.ordinary_factor
        unit.overtime_s += drive_s
        unit.cell = unit.from_cell = unit.home
        unit.reach_s = max(leave_s + drive_s, unit.out_until_s)
        unit.homeward, unit.parked = False, True
