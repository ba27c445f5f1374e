"""Expected response: how well the free responders cover the demand."""

import numpy as np

from erm_env.jit import FAST_MATH, kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.crews import can_serve, is_among, preference_rank, spared_for_s
from erm_env.simulator.driving import advance
from erm_env.simulator.reach import arrival_row, cover_row, spot_of
from erm_env.simulator.records import NOBODY, City, Record, hour_at, rules_at, type_count

FAR_S = np.float32(1e7)
OUTLOOK_QUANTILES = 4
OUTLOOK_STRETCH = 2.0  # a call elsewhere in the city leaves most of a placement's worth intact


@kernel(forceinline=True)
def first_release(units: np.ndarray) -> int:
    """The busy responder that becomes free first, or NOBODY."""
    first, first_s = NOBODY, np.inf
    for responder in range(len(units)):
        if units[responder].busy and units[responder].reach_s < first_s:
            first, first_s = responder, units[responder].reach_s
    return first


@kernel(forceinline=True)
def stand_in(city: City, units: np.ndarray, rules: Record, now: float) -> int:
    """With nobody available, the first that will be covers the city. Otherwise NOBODY."""
    first, first_s = NOBODY, np.inf
    for responder in range(len(units)):
        unit = units[responder]
        if can_serve(city, unit, rules, now):
            return NOBODY
        ready_s = unit.reach_s if unit.busy else now
        ready_s += spared_for_s(city, unit, np.int64(rules.priority), now)
        if ready_s < first_s and is_among(unit, rules.kinds):
            first, first_s = responder, ready_s
    return first


@kernel(allocates=True, fastmath=FAST_MATH)
def soonest_arrivals(
    city: City, units: np.ndarray, now: float, job_type: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each cell: the soonest free arrival, the second soonest, and the soonest responder.

    A kind that the job prefers less counts as later, by `preference_s` for each step down.
    """
    cells = len(city.cell_km)
    first, second = np.full(cells, FAR_S, np.float32), np.full(cells, FAR_S, np.float32)
    sent, row = np.zeros(cells, np.int32), np.empty(cells, np.float32)
    hour, rules, step_s = (
        hour_at(city, now),
        rules_at(city, job_type),
        city.dispatching.preference_s,
    )
    fallback = stand_in(city, units, rules, now)
    for responder in range(len(units)):
        unit = units[responder]
        if not can_serve(city, unit, rules, now) and responder != fallback:
            continue
        arrival_row(city, hour, rules, spot_of(city.driving, rules, unit, now), row)
        wait_s = spared_for_s(city, unit, np.int64(rules.priority), now)
        wait_s += step_s * preference_rank(unit, rules)
        for cell in range(cells if wait_s > 0 else 0):
            row[cell] += wait_s
        label = np.int32(responder)
        for cell in range(cells):
            mine, best, runner_up, holder = row[cell], first[cell], second[cell], sent[cell]
            beaten = best if mine < best else mine
            second[cell] = beaten if beaten < runner_up else runner_up
            sent[cell] = label if mine < best else holder
            first[cell] = mine if mine < best else best
    for cell in range(cells if rules.ranks else 0):
        handicap_s = step_s * preference_rank(units[sent[cell]], rules)
        first[cell], second[cell] = first[cell] - handicap_s, second[cell] - handicap_s
    return first, second, sent


@kernel(fastmath=FAST_MATH)
def mean_soonest_s(
    city: City,
    units: np.ndarray,
    now: float,
    travel: np.ndarray,
    shares: np.ndarray,
    rows: np.ndarray,
) -> float:
    """The soonest arrival, averaged over a few points that stand for the demand.

    `travel` is the hour's table (cells, points), and `rows` (2, points) is working space.
    """
    hour, rules = hour_at(city, now), city.rules[0]
    soonest, row, fallback = rows[0], rows[1], stand_in(city, units, rules, now)
    for point in range(len(shares)):
        soonest[point] = FAR_S
    for responder in range(len(units)):
        if can_serve(city, units[responder], rules, now) or responder == fallback:
            spot = spot_of(city.driving, rules, units[responder], now)
            cover_row(travel, hour, city.driving, rules, spot, row)
            for point in range(len(shares)):
                soonest[point] = row[point] if row[point] < soonest[point] else soonest[point]
    total = np.float32(0)
    for point in range(len(shares)):
        total += shares[point] * soonest[point]
    return float(total)


@kernel(forceinline=True, fastmath={"contract"})
def _with_class(total_s: float, rules: Record, arrival_s: float) -> float:
    """Add a class's response. The order of the sums sets the last bit of the gain reward."""
    response_s = arrival_s + rules.call_handling_s + rules.turnout_s - rules.depot_turnout_s
    return total_s + (response_s + rules.drive_fixed_s) * rules.share * rules.weight


@kernel(allocates=True)
def class_rates(city: City, now: float, priority: int, rates: np.ndarray) -> np.ndarray:
    """(cells,) in proportion to each cell's calls of that class. It may be `rates` itself."""
    if not len(city.mix):
        return rates
    own, shares = rates.copy(), city.mix[int(now / HOUR_S) % len(city.mix), priority]
    for cell in range(len(own)):
        own[cell] *= shares[cell]
    return own


@kernel(allocates=True, fastmath=FAST_MATH)
def expected_response(city: City, units: np.ndarray, now: float, rates: np.ndarray) -> float:
    """Mean weighted response in seconds to a call made now, in a cell drawn by `rates`."""
    response_s = 0.0
    for job_type in range(type_count(city)):
        rules, first = rules_at(city, job_type), soonest_arrivals(city, units, now, job_type)[0]
        weighted, total, own = 0.0, 0.0, class_rates(city, now, np.int64(rules.priority), rates)
        for cell in range(len(own)):
            weighted += own[cell] * first[cell]
            total += own[cell]
        response_s = _with_class(response_s, rules, weighted / total if total > 0 else 0.0)
    return response_s


@kernel(forceinline=True)
def call_gap_quantile(calls_per_hour: float, index: int, count: int) -> float:
    """The middle of the `index`th of `count` equally likely spans of time to the next call."""
    return -np.log(1 - (index + 0.5) / count) * HOUR_S / max(calls_per_hour, 0.01)


@kernel(allocates=True)
def outlook(city: City, units: np.ndarray, now: float, rates: np.ndarray) -> float:
    """Expected response averaged over the near future, if no call comes and no order is given."""
    future, time_s, total, calls_per_hour = units.copy(), now, 0.0, rates.sum()
    for index in range(OUTLOOK_QUANTILES):
        until = now + OUTLOOK_STRETCH * call_gap_quantile(calls_per_hour, index, OUTLOOK_QUANTILES)
        advance(city, future, time_s, until)
        time_s = until
        total += expected_response(city, future, time_s, rates)
    return total / OUTLOOK_QUANTILES
