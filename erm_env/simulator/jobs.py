"""Who is sent to a call, how the job runs, and what can be known of its end."""

import math

import numpy as np

from erm_env.jit import kernel
from erm_env.simulator.coverage import FAR_S, first_release, soonest_arrivals
from erm_env.simulator.driving import advance, hour_at, reach_s
from erm_env.simulator.state import EXPONENTIAL, City, Record


@kernel(forceinline=True)
def nearest_free(city: City, units: np.ndarray, now: float, cell: int) -> int:
    """The free responder that can arrive soonest (the lowest number on a tie), or -1."""
    hour = hour_at(city, now)
    best, best_s = -1, np.inf
    for responder in range(len(units)):
        if not units[responder].busy:
            seconds = reach_s(city, hour, units[responder], now, cell)
            if seconds < best_s:
                best, best_s = responder, seconds
    return best


@kernel(allocates=True)
def _handicaps_s(city: City, units: np.ndarray, now: float, rates: np.ndarray) -> np.ndarray:
    """For each responder, the weighted delay that its absence brings to an hour's other calls."""
    first, second, sent = soonest_arrivals(city, units, now)
    delay_s = np.zeros(len(units))
    for other in range(len(rates)):
        if second[other] < FAR_S:
            delay_s[sent[other]] += rates[other] * (second[other] - first[other])
    for responder in range(len(units)):
        delay_s[responder] *= city.rules[0].coverage_weight
    return delay_s


@kernel(forceinline=True)
def _least_handicapped(
    city: City, units: np.ndarray, now: float, cell: int, handicaps_s: np.ndarray
) -> int:
    hour = hour_at(city, now)
    best, best_cost = -1, np.inf
    for responder in range(len(units)):
        if not units[responder].busy:
            cost = reach_s(city, hour, units[responder], now, cell) + handicaps_s[responder]
            if cost < best_cost:
                best, best_cost = responder, cost
    return best


@kernel(allocates=True)
def _least_missed(city: City, units: np.ndarray, now: float, cell: int, rates: np.ndarray) -> int:
    """The free responder with the least drive plus handicap."""
    return _least_handicapped(city, units, now, cell, _handicaps_s(city, units, now, rates))


@kernel(allocates=True)
def choose_everywhere(
    city: City, units: np.ndarray, now: float, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a call in each cell: the drive, and who `choose` would send. Someone must be free."""
    drive_s, _, sent = soonest_arrivals(city, units, now)
    if city.rules[0].coverage_weight > 0:
        hour, handicaps_s = hour_at(city, now), _handicaps_s(city, units, now, rates)
        for cell in range(len(sent)):
            sent[cell] = _least_handicapped(city, units, now, cell, handicaps_s)
            drive_s[cell] = reach_s(city, hour, units[sent[cell]], now, cell)
    return drive_s, sent


@kernel(forceinline=True)
def choose(city: City, units: np.ndarray, now: float, cell: int, rates: np.ndarray) -> int:
    """The responder that the city's dispatch rule sends, or -1 if none is free."""
    if city.rules[0].coverage_weight > 0:
        return _least_missed(city, units, now, cell, rates)
    return nearest_free(city, units, now, cell)


@kernel(forceinline=True)
def _hospital_trip(city: City, cell: int, leave_s: float) -> tuple[int, float]:
    """The nearest hospital's cell and the drive there; -1 in a city without hospitals."""
    hour = hour_at(city, leave_s)
    hospital = city.hospital[hour.table, cell]
    return hospital, (city.travel[hour.table, cell, hospital] * hour.factor if hospital >= 0 else 0)


@kernel(forceinline=True)
def send(city: City, units: np.ndarray, responder: int, now: float, call: Record) -> float:
    """Start a free responder's job, write its course into `call`, and return the response."""
    unit = units[responder]
    call.responder, call.origin_cell, call.dispatch_s = responder, unit.cell, now
    call.drive_s = reach_s(city, hour_at(city, now), unit, now, call.cell)
    call.arrive_s = now + call.turnout_s + call.drive_s * call.drive_factor
    leave_s = call.arrive_s + call.scene_s
    hospital, trip_s = _hospital_trip(city, call.cell, leave_s)
    if call.transported and hospital >= 0:
        call.end_cell, call.end_cell_s = hospital, leave_s + trip_s
        call.free_s = call.end_cell_s + call.handover_s
    else:
        call.end_cell, call.end_cell_s, call.free_s = call.cell, leave_s, leave_s
    unit.busy, unit.left_s, unit.reach_s = True, now, call.free_s
    unit.cell = unit.from_cell = call.end_cell
    return call.arrive_s - call.time_s


@kernel
def answer(city: City, units: np.ndarray, now: float, call: Record, rates: np.ndarray) -> float:
    """Run on to the call, wait if nobody is free, and send someone. Returns the time of that."""
    while True:
        until = max(now, call.time_s)
        advance(city, units, now, until)
        responder = choose(city, units, until, call.cell, rates)
        if responder >= 0:
            send(city, units, responder, until, call)
            return until
        now = units[first_release(units)].reach_s


@kernel
def rollout(city: City, units: np.ndarray, now: float, calls: np.ndarray) -> float:
    """Serve `calls` in order with nobody relocated, and return their total response seconds."""
    total_s = 0.0
    for index in range(len(calls)):
        call = calls[index]
        now = answer(city, units, now, call, city.rates[hour_at(city, call.time_s).period])
        total_s += call.arrive_s - call.time_s
    return total_s


@kernel(forceinline=True)
def typical_call(city: City, call: Record, time_s: float, cell: int) -> None:
    """Make `call` a call with mean service times and the likelier outcome."""
    rules = city.rules[0]
    call.time_s, call.cell, call.responder = time_s, cell, -1
    call.turnout_s, call.drive_factor, call.scene_s = rules.turnout_s, 1.0, rules.scene_s
    call.transported, call.handover_s = rules.transport_share >= 0.5, rules.handover_s


@kernel
def remaining_s(mean_s: float, cv: float, elapsed_s: float) -> float:
    """The expected rest of a fixed, exponential or log-normal span that is still running."""
    if cv == EXPONENTIAL:
        return mean_s
    if cv == 0 or elapsed_s <= 0 or mean_s <= 0:
        return max(mean_s - elapsed_s, 0.0)
    sigma = math.sqrt(math.log1p(cv * cv))
    score = (math.log(elapsed_s / mean_s) / sigma + sigma / 2) / math.sqrt(2)
    longer = max(math.erfc(score), 1e-300)
    return max(mean_s * math.erfc(score - sigma / math.sqrt(2)) / longer - elapsed_s, 0.0)


@kernel
def expected_end(city: City, call: Record, now: float) -> tuple[int, float]:
    """The likelier cell and expected time of a running job's end, given its stage so far."""
    rules = city.rules[0]
    depart_s = call.dispatch_s + call.turnout_s
    if now >= call.end_cell_s:
        rest_s = remaining_s(rules.handover_s, rules.handover_cv, now - call.end_cell_s)
        return call.end_cell, now + rest_s
    if now >= call.arrive_s + call.scene_s:
        return call.end_cell, call.end_cell_s + rules.handover_s
    if now >= call.arrive_s:
        leave_s = now + remaining_s(rules.scene_s, rules.scene_cv, now - call.arrive_s)
    elif now >= depart_s:
        leave_s = now + remaining_s(call.drive_s, rules.drive_cv, now - depart_s) + rules.scene_s
    else:
        rest_s = remaining_s(rules.turnout_s, rules.turnout_cv, now - call.dispatch_s)
        leave_s = now + rest_s + call.drive_s + rules.scene_s
    hospital, trip_s = _hospital_trip(city, call.cell, leave_s)
    if hospital < 0:
        return call.cell, leave_s
    end_s = leave_s + rules.transport_share * (trip_s + rules.handover_s)
    return (hospital if rules.transport_share >= 0.5 else call.cell), end_s


@kernel(forceinline=True)
def hide_future(city: City, units: np.ndarray, calls: np.ndarray, now: float) -> None:
    """In a copy of the responders, replace each running job's true end with its expected one."""
    if city.rules[0].certain:
        return
    for responder in range(len(units)):
        unit = units[responder]
        if unit.busy and unit.call >= 0 and calls[unit.call].free_s > now:
            cell, end_s = expected_end(city, calls[unit.call], now)
            unit.cell = unit.from_cell = cell
            unit.reach_s = max(end_s, unit.out_until_s)
