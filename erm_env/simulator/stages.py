"""A job's course as a series of named events.

Each event makes the next one due. The later ones are kept up to date, so that a responder always
holds the end of its job. To make a job wait, or to cut it short, `schedule` its next event anew.
"""

import numpy as np

from erm_env.jit import IN_FULL, kernel
from erm_env.scenario.streets import TICK_S
from erm_env.simulator.crews import is_among
from erm_env.simulator.reach import Spot, best_way
from erm_env.simulator.records import (
    CARRIES,
    NOBODY,
    City,
    Record,
    hour_at,
    off_road_s,
    rules_of,
    trip_s,
)

# A responder departs after turning out or turning round. With no patient, it clears as it leaves.
DISPATCH, DEPART, ARRIVE, LEAVE, REACH_HOSPITAL, CLEAR = range(6)


@kernel(forceinline=True)
def hospital_trip(city: City, call: Record, leave_s: float) -> tuple[int, float]:
    """The nearest hospital's cell and the trip there; -1 in a city without hospitals."""
    hour = hour_at(city, leave_s)
    hospital = city.hospital[hour.table, call.cell]
    if hospital < 0:
        return hospital, 0.0
    if IN_FULL and call.door:
        hospital, drive_s = np.int32(call.hospital), call.hospital_ticks * TICK_S * hour.factor
    else:
        drive_s = trip_s(city, hour, call.cell, hospital)
    extra_s = city.rules[call.priority].hospital_extra_s
    return hospital, drive_s * city.driving.ordinary_factor + extra_s


@kernel(forceinline=True)
def takes_patient(city: City, unit: Record, job: Record) -> bool:
    return job.transported and (not IN_FULL or is_among(unit, city.fleet.transporting))


@kernel(forceinline=True)
def schedule(city: City, unit: Record, call: Record, job: Record, event: int, at_s: float) -> None:
    """Let `event` happen at `at_s`, and each later one as soon as the stage before it is over."""
    if event == DEPART:
        job.depart_s, event = at_s, ARRIVE
        at_s = at_s + job.drive_s * job.drive_factor + job.fixed_s
    if event == ARRIVE:
        job.arrive_s, event, at_s = at_s, LEAVE, at_s + job.scene_s
    if event == LEAVE:
        job.leave_s, job.end_cell_s, job.end_cell = at_s, at_s, call.cell
        hospital, drive_s = hospital_trip(city, call, at_s)
        if hospital >= 0 and takes_patient(city, unit, job):
            job.end_cell, event, at_s = hospital, REACH_HOSPITAL, at_s + drive_s
    if event == REACH_HOSPITAL:
        job.end_cell_s, at_s = at_s, at_s + job.handover_s
    job.free_s = at_s
    end_job_at(unit, np.int32(job.end_cell), at_s)


@kernel(forceinline=True)
def end_job_at(unit: Record, cell: int, end_s: float) -> None:
    unit.cell = unit.from_cell = cell
    unit.job_end_s, unit.reach_s = end_s, max(end_s, unit.out_until_s)


@kernel(forceinline=True)
def start_job(
    city: City, unit: Record, call: Record, job: Record, spot: Spot, now: float, depart_s: float
) -> None:
    """DISPATCH a responder that can leave `spot` at `depart_s`."""
    rules, hour = rules_of(city, call, job), hour_at(city, now)
    cell, door = np.int64(call.cell), np.int64(call.door)
    job.drive_s, job.turned = best_way(city, hour, rules, spot, cell, door)
    if IN_FULL and call.door:
        job.drive_s += rules.pace * off_road_s(hour, call)
    job.origin_cell, job.passed_cell = spot.cell, spot.from_cell
    job.dispatch_s, job.ahead_s, job.back_s = now, spot.ahead_s, spot.back_s
    unit.busy, unit.parked, unit.left_s = True, False, now
    schedule(city, unit, call, job, DEPART, depart_s + (city.driving.turn_s if job.turned else 0.0))


@kernel(forceinline=True)
def last_event(job: Record, now: float) -> tuple[int, float, float]:
    """Of a running job; then when that was, and when the next is due."""
    if now >= job.end_cell_s:
        return REACH_HOSPITAL, job.end_cell_s, job.free_s
    if now >= job.leave_s:
        return LEAVE, job.leave_s, job.end_cell_s
    if now >= job.arrive_s:
        return ARRIVE, job.arrive_s, job.leave_s
    if now >= job.depart_s:
        return DEPART, job.depart_s, job.arrive_s
    return DISPATCH, job.dispatch_s, job.depart_s


@kernel(forceinline=True)
def typical_call(city: City, call: Record, time_s: float, cell: int, priority: int = 0) -> None:
    """Give `call`, a CALL_AND_JOB, mean service times and the likelier outcome."""
    typical_job(call, city.rules[priority], time_s, cell)


@kernel(forceinline=True)
def typical_job(call: Record, rules: Record, time_s: float, cell: int) -> None:
    call.time_s, call.cell, call.priority, call.responder = time_s, cell, rules.priority, NOBODY
    call.handling_s, call.turnout_s = rules.call_handling_s, rules.turnout_s
    call.drive_factor, call.fixed_s = 1.0, rules.drive_fixed_s
    call.scene_s, call.door, call.extra, call.role = rules.scene_s, 0, 0, CARRIES
    call.transported, call.handover_s = rules.transport_share >= 0.5, rules.handover_s
