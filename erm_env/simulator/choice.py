"""Who could be sent to a call and from where, and whom the city's dispatch rule sends."""

import numpy as np

from erm_env.jit import IN_FULL, kernel
from erm_env.simulator.coverage import FAR_S, soonest_arrivals
from erm_env.simulator.crews import can_serve, is_away, is_off_duty, preference_rank
from erm_env.simulator.reach import Spot, arrival_s, reach_s, spot_of, spot_on_way
from erm_env.simulator.records import (
    NOBODY,
    City,
    Dispatching,
    Record,
    State,
    hour_at,
    rules_at,
    rules_of,
    type_count,
)

SAME_KIND_S = 43_200.0  # a second arrival that is later than this is of a less preferred kind


@kernel(forceinline=True)
def candidate(city: City, state: State, unit: Record, rules: Record) -> tuple[bool, Spot]:
    """Whether the responder can be sent to such a job, and from where."""
    now, away, bound_for = state.clock[0].now, is_away(unit), NOBODY
    if IN_FULL and away and rules.diversion and unit.job >= 0 and unit.job_end_s > now:
        is_on_duty = not (unit.homeward or is_off_duty(unit, now))
        if is_on_duty and state.jobs[unit.job].arrive_s > now:
            bound_for = state.calls[unit.call].priority
    if not can_serve(city, unit, rules, now, bound_for):
        return False, Spot(0, 0, 0.0, 0.0, 0.0)
    if IN_FULL and away:
        return True, spot_on_way(city, state.calls[unit.call], state.jobs[unit.job], now)
    return True, spot_of(city.driving, rules, unit, now)


@kernel(forceinline=True)
def _soonest(
    city: City, state: State, cell: int, door: int, rules: Record, handicaps_s: np.ndarray
) -> int:
    """The candidate with the least arrival plus handicap; the lowest number on a tie."""
    hour, units = hour_at(city, state.clock[0].now), state.units
    best, best_s = NOBODY, np.inf
    for responder in range(len(units)):
        can_go, spot = candidate(city, state, units[responder], rules)
        if can_go:
            seconds = arrival_s(city, hour, rules, spot, cell, door)
            if IN_FULL and is_away(units[responder]):
                seconds += city.dispatching.diversion_gain_s
            if IN_FULL and rules.ranks:
                seconds += city.dispatching.preference_s * preference_rank(units[responder], rules)
            if IN_FULL and len(handicaps_s):
                seconds += handicaps_s[responder]
            if seconds < best_s:
                best, best_s = responder, seconds
    return best


@kernel(allocates=True)
def _handicaps_s(city: City, units: np.ndarray, now: float, rates: np.ndarray) -> np.ndarray:
    """For each responder, the weighted delay that its absence brings to an hour's other calls."""
    delay_s = np.zeros(len(units))
    for job_type in range(type_count(city)):
        urgent = rules_at(city, job_type)
        if urgent.priority == 0:
            first, second, sent = soonest_arrivals(city, units, now, job_type)
            for other in range(len(rates)):
                if second[other] < (SAME_KIND_S if urgent.ranks else FAR_S):
                    lost_s = rates[other] * (second[other] - first[other])
                    delay_s[sent[other]] += urgent.asked * lost_s
    for responder in range(len(units)):
        delay_s[responder] *= city.dispatching.coverage_weight
    return delay_s


@kernel(allocates=True)
def _least_missed(city: City, state: State, call: Record, rules: Record, rates: np.ndarray) -> int:
    handicaps_s = _handicaps_s(city, state.units, state.clock[0].now, rates)
    handicaps_s /= max(rules.weight, 1e-9)
    return _soonest(city, state, call.cell, call.door, rules, handicaps_s)


@kernel(forceinline=True)
def choose(city: City, state: State, call: Record, rules: Record, rates: np.ndarray) -> int:
    """Whom the city's dispatch rule sends to such a job of `call`, or NOBODY if none can go."""
    if IN_FULL and city.dispatching.coverage_weight > 0:
        return _least_missed(city, state, call, rules, rates)
    return _soonest(city, state, call.cell, call.door, rules, rates[:0])


@kernel(allocates=True)
def choose_everywhere(
    city: City, state: State, job_type: int, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a call in each cell: the arrival time, and who would be sent if nobody is diverted."""
    units, now = state.units, state.clock[0].now
    seconds, _, sent = soonest_arrivals(city, units, now, job_type)
    # With one type of job, this is exactly what `choose` does under the coverage rule.
    if city.dispatching.coverage_weight > 0 and type_count(city) == 1:
        hour, handicaps_s = hour_at(city, now), _handicaps_s(city, units, now, rates)
        for cell in range(len(sent)):
            sent[cell] = _soonest(
                city, state, np.int32(cell), np.int32(0), city.rules[0], handicaps_s
            )
            seconds[cell] = reach_s(city, hour, units[sent[cell]], now, cell)
    return seconds, sent


@kernel(forceinline=True)
def can_hold(rule: Dispatching, call: Record, now: float) -> bool:
    """Only a less urgent call may be held back, and only for so long."""
    return call.priority > 0 and now < hold_limit_s(rule, call)


@kernel(forceinline=True)
def is_open(city: City, state: State, index: int, wish: int) -> bool:
    """Whether that responder may be sent to the job or, given their number, it may be held."""
    job = state.jobs[index]
    call = state.calls[job.call]
    if wish == len(state.units):
        return can_hold(city.dispatching, call, state.clock[0].now)
    return candidate(city, state, state.units[wish], rules_of(city, call, job))[0]


@kernel(forceinline=True)
def hold_limit_s(rule: Dispatching, call: Record) -> float:
    return call.time_s + call.handling_s + rule.max_hold_s


@kernel(forceinline=True)
def keeps_reserve(city: City, units: np.ndarray, call: Record, kinds: int, now: float) -> bool:
    """Whether the reserve rule holds `call` back from units of these `kinds`.

    It does if they are among the last that are free for some job of the most urgent class.
    """
    rule = city.dispatching
    if rule.reserve == 0 or not can_hold(rule, call, now):
        return False
    for job_type in range(type_count(city)):
        urgent, free = rules_at(city, job_type), 0
        if urgent.priority == 0 and urgent.kinds & kinds:
            for responder in range(len(units)):
                free += can_serve(city, units[responder], urgent, now)
            if free <= rule.reserve:
                return True
    return False
