"""Expected response: how well the free responders cover the demand."""

import numpy as np

from erm_env.jit import FAST_MATH, kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator.driving import advance, hour_at, reach_row
from erm_env.simulator.state import City

FAR_S = np.float32(1e7)
OUTLOOK_QUANTILES = 4
OUTLOOK_STRETCH = 2.0  # a call elsewhere in the city leaves most of a placement's worth intact


@kernel(forceinline=True)
def first_release(units: np.ndarray) -> int:
    """The busy responder that becomes free first, or -1."""
    first, first_s = -1, np.inf
    for responder in range(len(units)):
        if units[responder].busy and units[responder].reach_s < first_s:
            first, first_s = responder, units[responder].reach_s
    return first


@kernel(allocates=True, fastmath=FAST_MATH)
def soonest_arrivals(
    city: City, units: np.ndarray, now: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each cell: the soonest free arrival, the second soonest, and the soonest responder.

    With nobody free, the first responder to be released answers, and its wait counts.
    """
    cells = len(city.cell_km)
    first, second = np.full(cells, FAR_S, np.float32), np.full(cells, FAR_S, np.float32)
    sent, row = np.zeros(cells, np.int32), np.empty(cells, np.float32)
    hour = hour_at(city, now)
    fallback = first_release(units)
    for responder in range(len(units)):
        if not units[responder].busy:
            fallback = -1
    for responder in range(len(units)):
        if units[responder].busy and responder != fallback:
            continue
        reach_row(city, hour, units[responder], now, row)
        label = np.int32(responder)
        for cell in range(cells):
            mine, best, runner_up, holder = row[cell], first[cell], second[cell], sent[cell]
            beaten = best if mine < best else mine
            second[cell] = beaten if beaten < runner_up else runner_up
            sent[cell] = label if mine < best else holder
            first[cell] = mine if mine < best else best
    return first, second, sent


@kernel(allocates=True, fastmath=FAST_MATH)
def expected_response(city: City, units: np.ndarray, now: float, rates: np.ndarray) -> float:
    """Mean response in seconds to a call made now, in a cell drawn in proportion to `rates`."""
    first = soonest_arrivals(city, units, now)[0]
    weighted, total = 0.0, 0.0
    for cell in range(len(rates)):
        weighted += rates[cell] * first[cell]
        total += rates[cell]
    return city.rules[0].turnout_s + (weighted / total if total > 0 else 0.0)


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
