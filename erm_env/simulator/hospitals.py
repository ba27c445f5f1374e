"""Which hospital a patient is taken to, and when a bay there is free."""

import numpy as np

from erm_env.jit import kernel
from erm_env.simulator.records import BY_SHARES, NOBODY, SOONEST, City, Record, hour_at, trip_s
from erm_env.simulator.stages import hospital_trip


@kernel(forceinline=True)
def backlog_s(hospital: Record, ahead: int, handover_s: float) -> float:
    """The wait for a bay that a crew reckons with, behind so many others."""
    return max(ahead - hospital.bays + 1, 0) * handover_s / hospital.bays if hospital.bays else 0.0


@kernel(forceinline=True)
def _by_shares(hospitals: np.ndarray, priority: int, draw: float) -> int:
    """Among those that accept the class; NOBODY if none of them has a share."""
    total, chosen = 0.0, NOBODY
    for index in range(len(hospitals)):
        total += hospitals[index].share * (hospitals[index].accepts >> priority & 1)
    left = draw * total
    for index in range(len(hospitals)):
        share = hospitals[index].share * (hospitals[index].accepts >> priority & 1)
        if share > 0 and left >= 0:
            chosen, left = index, left - share
    return chosen


@kernel(forceinline=True)
def choose_hospital(city: City, units: np.ndarray, call: Record, job: Record) -> tuple[int, float]:
    """As the crew leaves the scene: the hospital's number, and the trip there."""
    hospitals, now = city.hospitals[min(call.cell, len(city.hospitals) - 1)], job.leave_s
    rule, priority, drawn = city.dispatching.hospital_choice, np.int64(call.priority), NOBODY
    if rule == BY_SHARES:
        drawn = _by_shares(hospitals, priority, job.hospital_draw)
    hour, (nearest, nearest_s) = hour_at(city, now), hospital_trip(city, call, now)
    best, best_s, best_drive_s = NOBODY, np.inf, 0.0
    for index in range(len(hospitals)):
        hospital = hospitals[index]
        if not hospital.accepts >> priority & 1 or (drawn != NOBODY and index != drawn):
            continue
        # Only the trip to the nearest is known from the call's own door.
        further_s = trip_s(city, hour, call.cell, np.int32(hospital.cell))
        further_s -= trip_s(city, hour, call.cell, np.int32(nearest))
        further_s = max(further_s, 0.0 if hospital.cell == nearest else 1e-6)
        seconds = drive_s = nearest_s + further_s * city.driving.ordinary_factor
        if rule == SOONEST:
            ahead = 0
            for other in range(len(units)):
                ahead += units[other].hospital == index and units[other].job_end_s > now
            mean_s = city.rules[priority].handover_s * hospital.handover_factor
            seconds = max(drive_s, backlog_s(hospital, ahead, mean_s))
        if seconds < best_s:
            best, best_s, best_drive_s = index, seconds, drive_s
    return best, best_drive_s


@kernel(forceinline=True)
def first_bay_s(city: City, units: np.ndarray, hospital: int, arrive_s: float) -> float:
    """When a crew that arrives then gets a bay. Those before it already have their turns."""
    bays, start_s = city.hospitals[0, hospital].bays, arrive_s
    while bays:
        staying, next_s = 0, np.inf
        for other in range(len(units)):
            unit = units[other]
            if unit.hospital == hospital and not unit.awaits and unit.job_end_s > start_s:
                staying, next_s = staying + 1, min(next_s, unit.job_end_s)
        if staying < bays:
            break
        start_s = next_s
    return start_s
