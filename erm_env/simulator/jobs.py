"""The control room: taking calls, dispatch, and the passing of time.

An episode and a planner's rollout both run on `next_event_s`, `pass_time`, `take_calls`,
`next_offer` and `dispatch`. `play` is that loop with nobody deciding.
"""

from typing import Any

import numpy as np

from erm_env.compiler.primitives import as_passed_whole
from erm_env.jit import IN_FULL, blank_record, kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.budget import credit, refund
from erm_env.simulator.choice import choose, hold_limit_s, keeps_reserve
from erm_env.simulator.coverage import first_release
from erm_env.simulator.crews import interrupt_break, is_away, is_off_duty, take_out
from erm_env.simulator.driving import advance_unit
from erm_env.simulator.queues import HELD, first_in_line, move, queue_for
from erm_env.simulator.reach import Spot, spot_of, spot_on_way
from erm_env.simulator.records import (
    CLOCK,
    LEFT_OR_JOINED,
    NEW,
    NO_HOME,
    NOBODY,
    OUTAGE,
    QUEUE,
    RELEASED,
    SENT,
    SPIKE,
    Budget,
    Chain,
    City,
    Dispatching,
    Record,
    State,
    hour_at,
    rules_of,
    type_count,
    type_of,
)
from erm_env.simulator.stages import DISPATCH, start_job
from erm_env.simulator.stages import typical_call as typical_call  # its released path
from erm_env.simulator.waits import attend_until, await_after, next_awaited

RECALL_S = 120.0  # a held job is offered again this much later, or when someone becomes free
NO_OUTAGES, NO_SPIKES = np.zeros(0, OUTAGE), np.zeros(0, SPIKE)
NO_RATES = np.zeros(0, np.float32)


def first_state(city: City, units: np.ndarray, chain: Chain) -> State:
    """Time 0, with nobody waiting and an empty balance. Playing writes to `units` and `chain`."""
    clock, queues = np.zeros(1, CLOCK), np.zeros(2 * (len(city.rules) + len(city.extras)), QUEUE)
    clock["calls"], clock["outages"] = len(chain.calls), len(chain.outages)
    clock["horizon_s"], clock["recall_s"], clock["offered"] = chain.horizon_s, np.inf, NOBODY
    clock["balance_km"] = 0.0 if city.budget.max_balance_km < np.inf else np.inf
    return State(clock, units, queues, chain.calls, chain.jobs, chain.outages, chain.spikes)


@kernel(forceinline=True)
def _tracks_duty(budget: Budget, clock: Record) -> bool:
    return clock.outages > 0 or budget.counts_duty


@kernel(forceinline=True)
def next_release_s(city: City, state: State, units: np.ndarray) -> float:
    """When the first of these busy `units` is free, or before that when its end may change."""
    first = first_release(units)
    next_s = np.inf if first == NOBODY else units[first].reach_s
    return min(next_s, next_awaited(state)[1]) if IN_FULL and city.fleet.has_waits else next_s


@kernel(forceinline=True)
def next_event_s(city: City, state: State) -> float:
    """When a job could next be sent, or a responder leaves or rejoins service."""
    clock, units = state.clock[0], state.units
    next_s = clock.recall_s
    # Other releases need no stop: they happen, on time, as the responders advance.
    if clock.queued:
        next_s = min(next_s, next_release_s(city, state, units))
    for index in range(clock.handled, clock.calls):
        call = state.calls[index]
        if call.time_s >= next_s:
            break
        if index >= clock.arrived or call.in_handling:
            next_s = min(next_s, call.time_s + call.handling_s)
    if clock.outages_begun < clock.outages:
        next_s = min(next_s, state.outages[clock.outages_begun].start_s)
    if _tracks_duty(city.budget, clock):
        for responder in range(len(units)):
            unit = units[responder]
            if is_off_duty(unit, clock.now):
                next_s = min(next_s, unit.out_until_s)
            if unit.home != NO_HOME:
                next_s = min(next_s, unit.shift_end_s)
    return max(next_s, clock.now)


@kernel
def _count_overtime(state: State, responder: int, until: float) -> None:
    """Of one that `shifts` has taken off duty with a job in hand. A roster's is in `go_home`."""
    clock, unit = state.clock[0], state.units[responder]
    for index in range(clock.outages_begun - 1, -1, -1):
        outage = state.outages[index]
        if outage.responder == responder and outage.start_s % HOUR_S == 0:  # or else a failure
            unit.overtime_s += max(min(unit.job_end_s, outage.end_s, until) - clock.now, 0.0)
            return


@kernel(forceinline=True)
def pass_time(city: City, state: State, until: float) -> int:
    """Run on to `until`, which is not past the next event. Returns all the responders' `news`.

    Awaited events up to then must have been attended to.
    """
    clock, units, queues = state.clock[0], state.units, state.queues
    now, tracks_duty = clock.now, _tracks_duty(city.budget, clock)
    on_duty, earning, news, any_freed = 0, 0, 0, False
    for responder in range(len(units)):
        unit = units[responder]
        was_busy, was_resting, out_until_s = unit.busy, unit.on_break, 0.0
        if tracks_duty:
            out_until_s = unit.out_until_s
            on_duty += not is_off_duty(unit, now)
            earning = on_duty if responder < len(units) - city.fleet.fixed else earning
            works_on = IN_FULL and out_until_s > now and unit.job_end_s > now
            if IN_FULL and works_on and unit.home == NO_HOME and city.budget.counts_duty:
                _count_overtime(state, responder, until)
        advance_unit(city, unit, now, until)
        released = was_busy & (not unit.busy)
        any_freed |= released
        unit.news = RELEASED * (released & (not was_resting))
        if tracks_duty and (now < out_until_s <= until or unit.out_until_s != out_until_s):
            unit.news |= LEFT_OR_JOINED
            if IN_FULL:
                refund(city.budget, clock, unit)
        news |= unit.news
    clock.now = until
    if tracks_duty:
        clock.duty_s += on_duty * (until - now)
        if IN_FULL:
            credit(city.budget, clock, earning * (until - now) * city.budget.earned_km_per_s)
    if clock.recall_s < np.inf and (any_freed or clock.recall_s <= until):
        clock.recall_s = np.inf
        for row in range(HELD, len(queues), 2):
            while queues[row].length:
                move(queues, state.jobs, np.int64(queues[row].first), row - HELD)
    return news


@kernel(forceinline=True)
def _set_aside(budget: Budget, clock: Record, unit: Record) -> None:
    """Whatever it was doing while free ends."""
    if IN_FULL:
        refund(budget, clock, unit)
        interrupt_break(unit, clock.now)


@kernel(forceinline=True)
def begin_outages(city: City, state: State) -> int:
    """Returns the news, as `pass_time` does."""
    clock, news = state.clock[0], 0
    while clock.outages_begun < clock.outages:
        outage = state.outages[clock.outages_begun]
        if outage.start_s > clock.now:
            break
        clock.outages_begun += 1
        unit = state.units[outage.responder]
        _set_aside(city.budget, clock, unit)
        take_out(unit, outage.end_s)
        unit.news |= LEFT_OR_JOINED
        news = LEFT_OR_JOINED
    return news


@kernel(forceinline=True)
def enqueue(city: City, state: State, index: int) -> None:
    job = state.jobs[index]
    row = queue_for(state.queues, type_of(city, state.calls[job.call], job))
    move(state.queues, state.jobs, index, row)
    state.clock[0].queued += 1


@kernel(forceinline=True)
def take_calls(city: City, state: State) -> bool:
    """Queue the jobs of the calls whose handling is done. Returns whether there were any."""
    clock, calls, before = state.clock[0], state.calls, state.clock[0].queued
    while clock.arrived < clock.calls and calls[clock.arrived].time_s <= clock.now:
        call = calls[clock.arrived]
        call.in_handling, clock.arrived = True, clock.arrived + 1
        for own in range(call.first_job, call.first_job + call.jobs):
            job = state.jobs[own]  # it may have been played before
            job.progress, job.queue, job.responder = NEW, NOBODY, NOBODY
    for index in range(clock.handled, clock.arrived):
        call = calls[index]
        if call.in_handling and call.time_s + call.handling_s <= clock.now:
            call.in_handling = False
            for own in range(call.first_job, call.first_job + call.jobs):
                enqueue(city, state, np.int64(own))
        if index == clock.handled and not call.in_handling:
            clock.handled += 1
    return clock.queued > before


@kernel(forceinline=True)
def is_done(clock: Record) -> bool:
    """Every job of the chain has a responder."""
    return clock.handled == clock.calls and clock.queued == 0


@kernel(forceinline=True)
def recall_s(rule: Dispatching, call: Record, now: float) -> float:
    """The latest time at which a job that is held now is offered again."""
    return min(now + RECALL_S, hold_limit_s(rule, call))


@kernel(forceinline=True)
def hold(rule: Dispatching, state: State, index: int) -> None:
    clock, job = state.clock[0], state.jobs[index]
    move(state.queues, state.jobs, index, job.queue + HELD)
    clock.recall_s = min(clock.recall_s, recall_s(rule, state.calls[job.call], clock.now))


@kernel(forceinline=True)
def next_offer(city: City, state: State, rates: np.ndarray) -> tuple[int, int]:
    """The first job by class and age that can be taken, and whom the rule sends; or NOBODY twice.

    The jobs of one queue ask for the same, so if nobody can take the first, all are skipped.
    """
    clock, skipped = state.clock[0], 0
    while clock.queued:
        row = first_in_line(state, skipped) if IN_FULL else NOBODY * skipped
        if row == NOBODY:
            break
        index: Any = np.int64(state.queues[row].first)
        call = state.calls[state.jobs[index].call]
        rules = rules_of(city, call, state.jobs[index])
        responder = choose(city, state, call, rules, rates)
        kinds = np.int64(rules.kinds) if responder == NOBODY else 1 << state.units[responder].kind
        # Behind a job that waits, one that nobody can take needs no holding back.
        is_open = responder != NOBODY or not skipped
        if IN_FULL and is_open and keeps_reserve(city, state.units, call, kinds, clock.now):
            hold(city.dispatching, state, index)
        elif responder != NOBODY:
            return index, responder
        else:
            skipped |= 1 << row // 2
    return NOBODY, NOBODY


@kernel
def _divert(city: City, state: State, unit: Record) -> tuple[Spot, float]:
    """Its job rejoins the queue with its age. Returns from where and when it can set off."""
    clock, call, job = state.clock[0], state.calls[unit.call], state.jobs[unit.job]
    spot, job.responder = spot_on_way(city, call, job, clock.now), NOBODY
    enqueue(city, state, np.int64(unit.job))
    clock.served -= 1
    clock.diversions += 1
    clock.diverted_s += clock.now - job.dispatch_s
    # A turnout under way goes on.
    return spot, max(job.depart_s, clock.now) if spot.cell == spot.from_cell else clock.now


@kernel(forceinline=True)
def dispatch(city: City, state: State, index: int, responder: int) -> None:
    """Give a queued job to a responder that can serve it."""
    clock, unit, job = state.clock[0], state.units[responder], state.jobs[index]
    call, now = state.calls[job.call], clock.now
    move(state.queues, state.jobs, index, np.int64(NOBODY))
    if IN_FULL and is_away(unit):
        spot, depart_s = _divert(city, state, unit)
    else:
        _set_aside(city.budget, clock, unit)
        spot = spot_of(city.driving, rules_of(city, call, job), unit, now)
        depart_s = now + (job.turnout_s if unit.parked or city.driving.turnout_on_road else 0.0)
    start_job(city, unit, call, job, spot, now, depart_s)
    job.responder, job.progress, unit.job, unit.call = responder, SENT, index, job.call
    clock.queued, clock.served = clock.queued - 1, clock.served + 1
    if IN_FULL and city.fleet.has_waits:
        await_after(city, unit, call, job, np.int64(DISPATCH))


@kernel(forceinline=True)
def play(city: City, state: State, rates: np.ndarray, until: float) -> None:
    """Run with no orders until every job has a responder, or at the latest to `until`.

    `rates` are for the coverage rule; given NO_RATES, it takes each hour's usual ones.
    """
    clock = state.clock[0]
    while not is_done(clock):
        next_s = next_event_s(city, state)
        attend_until(city, state, min(next_s, until))
        pass_time(city, state, min(next_s, until))
        if next_s > until:
            return
        begin_outages(city, state)
        take_calls(city, state)
        demand = rates if len(rates) else city.rates[hour_at(city, clock.now).period]
        while True:
            index, responder = next_offer(city, state, demand)
            if responder == NOBODY:
                break
            dispatch(city, state, index, responder)
    attend_until(city, state, np.inf)


@kernel
def _serve(
    city: City, units: np.ndarray, now: float, rows: Any, queues: Any, rates: np.ndarray
) -> float:
    """`play` an array or a tuple of CALL_AND_JOB, and return the time of the last dispatch.

    Jobs that are already running are not among these, so they cannot be diverted or put off.
    """
    clock: Any = blank_record(CLOCK)
    clock.now, clock.calls, clock.recall_s = now, len(rows), np.inf
    for index in range(len(rows)):
        rows[index].call, rows[index].first_job, rows[index].jobs = index, index, 1
    for responder in range(len(units) if city.rules[0].diversion or city.fleet.has_waits else 0):
        units[responder].job = units[responder].call = NOBODY
        units[responder].awaits = 0
    clocks: Any = (clock,)
    state = State(clocks, units, queues, rows, rows, NO_OUTAGES, NO_SPIKES)
    play(city, as_passed_whole(state), rates, np.inf)
    return clock.now


@kernel
def answer(city: City, units: np.ndarray, now: float, call: Record, rates: np.ndarray) -> float:
    """Run on to a CALL_AND_JOB, wait if nobody is free, and send someone. Returns when that was."""
    return _serve(city, units, now, (call,), (blank_record(QUEUE), blank_record(QUEUE)), rates)


@kernel(allocates=True)
def rollout(city: City, units: np.ndarray, now: float, calls: np.ndarray) -> float:
    """Serve rows of CALL_AND_JOB with nobody relocated. Returns their weighted response seconds."""
    _serve(city, units, now, calls, np.zeros(2 * type_count(city), QUEUE), city.rates[0, :0])
    total_s = 0.0
    for index in range(len(calls)):
        call = calls[index]
        total_s += rules_of(city, call, call).weight * (call.arrive_s - call.time_s)
    return total_s
