"""The low-noise signal: what several plans for one state would do to the expected response."""

import numpy as np

from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S
from erm_env.simulator import Snapshot
from erm_env.simulator.coverage import expected_response
from erm_env.simulator.driving import advance, assign, take_out
from erm_env.simulator.places import exchange
from erm_env.simulator.records import City

MOMENTS = 3
PLANS = 8
LEFT_OUT = -1


def waits_s(levels: np.ndarray, calls_per_hour: np.ndarray, horizon: float = 1.0) -> np.ndarray:
    """These quantiles of the wait for the next call, times `horizon`."""
    return -np.log1p(-levels) * horizon * HOUR_S / calls_per_hour


def draw_moments(
    rng: np.random.Generator, calls_per_hour: np.ndarray, horizon: float
) -> np.ndarray:
    """(..., MOMENTS) seconds ahead: stratified draws of the next call's wait, times `horizon`."""
    rates = np.maximum(calls_per_hour, 0.01)[..., None]
    levels = (np.arange(MOMENTS) + rng.random((*rates.shape[:-1], MOMENTS))) / MOMENTS
    return waits_s(levels, rates, horizon).astype(np.float32)


def nearest_cells(snapshot: Snapshot) -> np.ndarray:
    """(responders,) the nearer end of each one's leg; for a busy one, where it becomes free."""
    units = snapshot.units
    past_half = 2 * snapshot.time_s >= units["left_s"] + units["reach_s"]
    return np.where(past_half, units["cell"], units["from_cell"]).astype(np.int64)


@kernel(allocates=True)
def vary(chosen: np.ndarray, held: np.ndarray, places: int, draws: np.ndarray) -> np.ndarray:
    """(PLANS, members): `chosen`, `held`, then `chosen` with one member left out, moved or swapped.

    `draws` is (PLANS, 2), uniform from 0 to 1.
    """
    plans = np.empty((len(draws), len(chosen)), np.int64)
    for index in range(len(plans)):
        plan, mover = plans[index], int(draws[index, 0] * len(chosen))
        goal = LEFT_OUT if index == 2 else int(draws[index, 1] * places)
        for member in range(len(chosen)):
            plan[member] = held[member] if index == 1 else chosen[member]
        if index >= 2:
            exchange(plan, mover, goal)
    return plans


@kernel(allocates=True)
def foresee(
    city: City,
    units: np.ndarray,
    now: float,
    rates: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    plans: np.ndarray,
    moments: np.ndarray,
) -> np.ndarray:
    """(plans,) the whole city's expected response, averaged over the moments, if no call comes."""
    seconds = np.zeros(len(plans))
    for index in range(len(plans)):
        future, time_s = units.copy(), now
        for row in range(len(members)):
            if plans[index, row] == LEFT_OUT:
                take_out(future[members[row]], now + moments[-1] + HOUR_S)
            else:
                assign(city, future[members[row]], places[plans[index, row]], now)
        for ahead_s in moments:
            advance(city, future, time_s, now + ahead_s)
            time_s = now + ahead_s
            seconds[index] += expected_response(city, future, time_s, rates) / len(moments)
    return seconds
