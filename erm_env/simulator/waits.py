"""The events at which one job's course depends on others, attended to in order of time.

Transport that arrives stands first responders down. A crew that leaves a scene chooses its
hospital, and one that reaches it takes its turn for a bay. Until then a job holds the end that it
would have alone.
"""

import numpy as np

from erm_env.jit import kernel
from erm_env.simulator.crews import is_among
from erm_env.simulator.hospitals import choose_hospital, first_bay_s
from erm_env.simulator.queues import move
from erm_env.simulator.reach import spot_on_way
from erm_env.simulator.records import FIRST_RESPONSE, NEW, NOBODY, STOOD_DOWN, City, Record, State
from erm_env.simulator.stages import ARRIVE, CLEAR, LEAVE, REACH_HOSPITAL, schedule, takes_patient


@kernel(forceinline=True)
def await_after(city: City, unit: Record, call: Record, job: Record, event: int) -> None:
    """Note the first event after that one which will need attending to."""
    unit.awaits = 0
    if event < ARRIVE and call.jobs > 1 and is_among(unit, city.fleet.transporting):
        unit.awaits = ARRIVE
    elif event < REACH_HOSPITAL and len(city.hospitals) and takes_patient(city, unit, job):
        unit.awaits = max(event + 1, LEAVE)


@kernel
def next_awaited(state: State) -> tuple[int, float]:
    """The responder whose awaited event comes first, and when; or NOBODY and infinity."""
    first, first_s = NOBODY, np.inf
    for responder in range(len(state.units)):
        unit = state.units[responder]
        if unit.awaits:
            job = state.jobs[unit.job]
            at_s = job.leave_s if unit.awaits == LEAVE else job.end_cell_s
            at_s = job.arrive_s if unit.awaits == ARRIVE else at_s
            if at_s < first_s:
                first, first_s = responder, at_s
    return first, first_s


@kernel(forceinline=True)
def _stand_down(city: City, state: State, index: int, at_s: float) -> bool:
    """End a first response. Returns whether nobody had come, so that `at_s` is its arrival."""
    clock, job = state.clock[0], state.jobs[index]
    if job.responder == NOBODY:
        move(state.queues, state.jobs, index, np.int64(NOBODY))
        clock.queued, clock.served = clock.queued - 1, clock.served + 1
        job.charged_s = 0.0 if job.progress == NEW else job.charged_s
        job.dispatch_s = job.depart_s = job.leave_s = job.end_cell_s = job.free_s = at_s
    else:
        unit, call = state.units[job.responder], state.calls[job.call]
        if job.arrive_s <= at_s:
            if job.leave_s > at_s:
                schedule(city, unit, call, job, np.int64(LEAVE), at_s)
            return False
        spot = spot_on_way(city, call, job, at_s)
        job.end_cell = spot.cell if spot.ahead_s <= spot.back_s else spot.from_cell
        job.depart_s, job.leave_s, job.end_cell_s = min(job.depart_s, at_s), at_s, at_s
        schedule(city, unit, call, job, np.int64(CLEAR), at_s)
        unit.awaits = 0
    job.arrive_s, job.progress = at_s, STOOD_DOWN
    return True


@kernel
def attend(city: City, state: State, responder: int) -> int:
    """Its awaited event happens. Returns a bit for each job of its call that is stood down."""
    unit = state.units[responder]
    call, job, event, bits = state.calls[unit.call], state.jobs[unit.job], np.int64(unit.awaits), 0
    if event == ARRIVE:
        for index in range(call.first_job, call.first_job + call.jobs):
            other = state.jobs[index]
            if index != unit.job and other.role == FIRST_RESPONSE and other.progress != STOOD_DOWN:
                bits |= (
                    _stand_down(city, state, np.int64(index), job.arrive_s)
                    << index - call.first_job
                )
    elif event == LEAVE:
        hospital, drive_s = choose_hospital(city, state.units, call, job)
        job.destination = unit.hospital = hospital
        job.end_cell, job.bay_wait_s = city.hospitals[0, hospital].cell, 0.0
        schedule(city, unit, call, job, np.int64(REACH_HOSPITAL), job.leave_s + drive_s)
    else:
        start_s = first_bay_s(city, state.units, np.int64(unit.hospital), job.end_cell_s)
        job.bay_wait_s = start_s - job.end_cell_s
        hand_over(city, unit, call, job)
    await_after(city, unit, call, job, event)
    return bits


@kernel(forceinline=True)
def hand_over(city: City, unit: Record, call: Record, job: Record) -> None:
    """Set the end of a job whose turn for a bay is known."""
    handover_s = job.handover_s * city.hospitals[0, unit.hospital].handover_factor
    schedule(city, unit, call, job, np.int64(CLEAR), job.end_cell_s + job.bay_wait_s + handover_s)


@kernel(forceinline=True)
def attend_until(city: City, state: State, until: float) -> None:
    while city.fleet.has_waits:
        responder, at_s = next_awaited(state)
        if responder == NOBODY or at_s > until:
            return
        attend(city, state, responder)
