"""What can be known of a running job's end, without its luck."""

import math

import numpy as np

from erm_env.jit import IN_FULL, kernel
from erm_env.simulator.crews import is_among
from erm_env.simulator.hospitals import backlog_s
from erm_env.simulator.records import (
    CARRIES,
    FIRST_RESPONSE,
    NOBODY,
    City,
    Record,
    Scatter,
    State,
    rules_of,
)
from erm_env.simulator.stages import (
    ARRIVE,
    LEAVE,
    REACH_HOSPITAL,
    end_job_at,
    hospital_trip,
    last_event,
)


@kernel(forceinline=True)
def _remaining_s(mean_s: float, sigma: float, elapsed_s: float) -> float:
    """The expected rest of a fixed or log-normal span that is still running."""
    if sigma == 0 or elapsed_s <= 0 or mean_s <= 0:
        return max(mean_s - elapsed_s, 0.0)
    score = (math.log(elapsed_s / mean_s) / sigma + sigma / 2) / math.sqrt(2)
    longer = max(math.erfc(score), 1e-300)
    return max(mean_s * math.erfc(score - sigma / math.sqrt(2)) / longer - elapsed_s, 0.0)


@kernel(forceinline=True)
def _drive_sigma(scatter: Scatter, table_s: float, fixed_s: float) -> float:
    """That of the one log-normal with the mean and variance of a drive's two parts together."""
    if fixed_s == 0:
        return scatter.drive
    variance = math.expm1(scatter.drive**2) * table_s**2
    variance += math.expm1(scatter.drive_fixed**2) * fixed_s**2
    return math.sqrt(math.log1p(variance / (table_s + fixed_s) ** 2))


@kernel(forceinline=True)
def _expected_arrival_s(city: City, rules: Record, job: Record, now: float) -> float:
    """Of a responder that has yet to arrive."""
    whole_s = job.drive_s + rules.drive_fixed_s
    if now >= job.depart_s:
        sigma = _drive_sigma(city.scatter, job.drive_s, rules.drive_fixed_s)
        return now + _remaining_s(whole_s, sigma, now - job.depart_s)
    if job.turned and not city.driving.turnout_on_road:
        return job.depart_s + whole_s
    return now + _remaining_s(rules.turnout_s, city.scatter.turnout, now - job.dispatch_s) + whole_s


@kernel(forceinline=True)
def expected_end(city: City, call: Record, job: Record, now: float) -> tuple[int, float]:
    """The likelier cell and expected time of a running job's end, if it waits for no other."""
    rules, scatter, (event, at_s, _) = rules_of(city, call, job), city.scatter, last_event(job, now)
    if event == REACH_HOSPITAL:
        return job.end_cell, now + _remaining_s(rules.handover_s, scatter.handover, now - at_s)
    if event == LEAVE:
        return job.end_cell, job.end_cell_s + rules.handover_s
    if event == ARRIVE:
        spent_s = 0.0 if scatter.exponential_scene else now - at_s
        leave_s = now + _remaining_s(rules.scene_s, scatter.scene, spent_s)
    else:
        leave_s = _expected_arrival_s(city, rules, job, now) + rules.scene_s
    hospital, drive_s = hospital_trip(city, call, leave_s)
    if hospital < 0 or job.role != CARRIES:
        return call.cell, leave_s
    end_s = leave_s + rules.transport_share * (drive_s + rules.handover_s)
    return (hospital if rules.transport_share >= 0.5 else call.cell), end_s


@kernel
def _end_with_waits_s(city: City, state: State, unit: Record, alone_s: float) -> float:
    """`alone_s`, put off by the crews ahead at its hospital, or cut short by coming transport."""
    now, call, job = state.clock[0].now, state.calls[unit.call], state.jobs[unit.job]
    if unit.hospital != NOBODY:
        hospital, bay_s = np.int64(unit.hospital), job.end_cell_s + job.bay_wait_s
        mean_s = rules_of(city, call, job).handover_s * city.hospitals[0, hospital].handover_factor
        if now >= bay_s:
            return now + _remaining_s(mean_s, city.scatter.handover, now - bay_s)
        ahead = 0
        for other in range(len(state.units)):
            rival = state.units[other]
            if rival.hospital == hospital and rival.job_end_s > now and rival.job >= 0:
                ahead += state.jobs[rival.job].end_cell_s < job.end_cell_s
        wait_s = backlog_s(city.hospitals[0, hospital], ahead, mean_s)
        return max(job.end_cell_s, now + wait_s) + mean_s
    for index in range(call.first_job, call.first_job + call.jobs * (job.role == FIRST_RESPONSE)):
        sibling = state.jobs[index]
        is_coming = index != unit.job and sibling.responder != NOBODY and sibling.arrive_s > now
        if is_coming and is_among(state.units[sibling.responder], city.fleet.transporting):
            rules = rules_of(city, call, sibling)
            alone_s = min(alone_s, _expected_arrival_s(city, rules, sibling, now))
    return alone_s


@kernel(forceinline=True)
def hide_future(city: City, state: State, units: np.ndarray) -> None:
    """In a copy of the responders, replace each running job's true end with its expected one."""
    now = state.clock[0].now
    for responder in range(0 if city.scatter.certain else len(units)):
        unit = units[responder]
        if unit.busy and unit.job >= 0 and state.jobs[unit.job].free_s > now:
            cell, end_s = expected_end(city, state.calls[unit.call], state.jobs[unit.job], now)
            if IN_FULL and city.fleet.has_waits:
                # What it awaits would tell whether its patient will go to hospital.
                end_s, unit.awaits = _end_with_waits_s(city, state, unit, end_s), 0
            end_job_at(unit, cell, end_s)
