"""Local search for the placement whose coming cover costs least."""

from typing import NamedTuple

import numpy as np

from erm_agents.planning.projection import (
    DEPTH,
    MergedDemand,
    aligned_rows,
    ordered,
    project,
    rank_arrivals,
)
from erm_env.jit import FAST_MATH, kernel
from erm_env.simulator.places import exchange
from erm_env.simulator.reach import depot_reach_row
from erm_env.simulator.records import NOBODY, City, hour_at

MIN_GAIN = 1e-2  # above float32 rounding, so the search cannot cycle
SWAP_SLACK_S = 240.0  # a responder takes over a place only if it is at most this much later there
NO_ROWS = np.zeros((0, 0), np.float32)


class Objective(NamedTuple):
    """Cost = weighted soonest and second-soonest arrivals at a few moments + a cost per order."""

    ahead_s: np.ndarray  # (moments,) float64, ascending
    weights: np.ndarray  # (2, moments * points) float32
    order_cost: np.ndarray  # (responders, places) float32; infinite where forbidden
    order_km: np.ndarray = NO_ROWS  # likewise; read only under a balance
    balance_km: float = np.inf  # the most that the orders may add up to
    others: np.ndarray = NO_ROWS  # rows of arrivals that no move changes


class _Search(NamedTuple):
    units: np.ndarray  # (responders,) UNIT
    now: float
    arrival: np.ndarray  # (responders, places) seconds
    depots: np.ndarray  # (responders,) the placement so far
    holder: np.ndarray  # (places,) who has each, or NOBODY
    drives: np.ndarray  # (responders + others, moments * points) under `depots`
    ranked: np.ndarray  # (DEPTH, moments * points)
    trial: np.ndarray  # (2, moments * points), working space
    unit: np.ndarray  # (1,) UNIT, working space


@kernel(allocates=True)
def search(
    city: City,
    demand: MergedDemand,
    objective: Objective,
    units: np.ndarray,
    now: float,
    breadth: int,
) -> np.ndarray:
    """Improve the depots of `units` by the best move, until none helps, and return them.

    A move sends a responder to one of its `breadth` nearest places at which nobody stands. The
    place's holder, if it has one, takes the mover's. The balance goes to the best moves first.
    """
    responders, places = objective.order_cost.shape
    columns = objective.weights.shape[1]
    weights = aligned_rows(2, columns)
    for row in range(2):
        for column in range(columns):
            weights[row, column] = objective.weights[row, column]
    ahead_s, _, order_cost, order_km, balance_km, others = objective
    objective = Objective(ahead_s, weights, order_cost, order_km, balance_km, others)
    state = _Search(
        units,
        now,
        np.empty((responders, places), np.float32),
        np.empty(responders, np.int64),
        np.full(places, NOBODY, np.int64),
        aligned_rows(responders + len(others), columns),
        aligned_rows(DEPTH, columns),
        aligned_rows(2, columns),
        np.empty(1, units.dtype),
    )
    for row in range(len(others)):
        for column in range(columns):
            state.drives[responders + row, column] = others[row, column]
    for responder in range(responders):
        depot_reach_row(city, hour_at(city, now), units[responder], now, state.arrival[responder])
        _place(city, demand, objective, state, responder, units[responder].depot)
    limit_s = np.full(responders, np.inf)
    for responder in range(responders if breadth < places else 0):
        latest_s = max(units[responder].reach_s - now, 0.0) + demand.far_s
        limit_s[responder] = _nth_least(state.arrival[responder], breadth, latest_s)
    # Moves that helped are scored again after each change. Those that did not wait until no help
    # is left, and even then are scored only if one of their ends has changed.
    pending = np.ones((responders, places), np.bool_)
    renewed = np.zeros((responders, places), np.bool_)
    for _ in range(4 * responders):
        rank_arrivals(state.drives, demand.far_s, state.ranked)
        best_mover, best_place, best_change = NOBODY, NOBODY, -MIN_GAIN
        for mover in range(responders):
            for place in range(places):
                if not pending[mover, place]:
                    continue
                change, is_near = 0.0, state.arrival[mover, place] <= limit_s[mover]
                if is_near and balance_km < np.inf:
                    is_near = _order_change(order_km, state, mover, place) <= balance_km
                if is_near and _is_move(city, objective, state, mover, place):
                    change = _score(city, demand, objective, state, mover, place)
                pending[mover, place], renewed[mover, place] = change < -MIN_GAIN, False
                if change < best_change:
                    best_mover, best_place, best_change = mover, place, change
        if best_mover == NOBODY:
            if not renewed.any():
                break
            pending, renewed = renewed, pending
            continue
        if balance_km < np.inf:
            balance_km -= _order_change(order_km, state, best_mover, best_place)
        left = state.depots[best_mover]
        displaced, state.holder[left] = exchange(state.depots, best_mover, best_place), NOBODY
        for responder, goal in ((best_mover, best_place), (displaced, left)):
            renewed[:, goal].fill(True)
            if responder != NOBODY:
                renewed[responder].fill(True)
                _place(city, demand, objective, state, responder, goal)
    return state.depots


@kernel
def _nth_least(values: np.ndarray, rank: int, high: float) -> float:
    """Found by bisection below `high`, because np.partition is slow to compile."""
    low = 0.0
    for _ in range(16):
        middle, below = (low + high) / 2, 0
        for value in values:
            below += value <= middle
        low, high = (middle, high) if below <= rank else (low, middle)
    return high


@kernel
def _place(
    city: City,
    demand: MergedDemand,
    objective: Objective,
    state: _Search,
    responder: int,
    place: int,
) -> None:
    state.depots[responder], state.holder[place] = place, responder
    state.unit[0] = state.units[responder]
    row = state.drives[responder]
    project(city, demand, state.unit[0], place, state.now, objective.ahead_s, row)


@kernel(forceinline=True)
def _is_move(city: City, objective: Objective, state: _Search, mover: int, place: int) -> bool:
    holder, left, arrival = state.holder[place], state.depots[mover], state.arrival
    if city.depot_cell[place] == city.depot_cell[left]:
        return False
    if _order_change(objective.order_cost, state, mover, place) == np.inf:
        return False
    if holder == NOBODY:
        return True
    if arrival[holder, place] == 0 or arrival[mover, place] > arrival[holder, place] + SWAP_SLACK_S:
        return False
    # A swap that is a move from both ends is scored from one.
    is_mirrored = (
        arrival[mover, left] > 0 and arrival[holder, left] <= arrival[mover, left] + SWAP_SLACK_S
    )
    return mover < holder or not is_mirrored


@kernel(forceinline=True)
def _is_away(state: _Search, responder: int, until: float) -> bool:
    unit = state.units[responder]
    return responder == NOBODY or (unit.busy and unit.reach_s > until)


@kernel(forceinline=True)
def _order_change(cost: np.ndarray, state: _Search, mover: int, place: int) -> float:
    holder, left = state.holder[place], state.depots[mover]
    change = cost[mover, place] - cost[mover, left]
    return change if holder == NOBODY else change + cost[holder, left] - cost[holder, place]


@kernel(forceinline=True, fastmath=FAST_MATH)
def _score(
    city: City, demand: MergedDemand, objective: Objective, state: _Search, mover: int, place: int
) -> float:
    """The exact change in cost that the move would make."""
    holder, drives, trial = state.holder[place], state.drives, state.trial
    end_s = state.now + objective.ahead_s[-1]
    if _is_away(state, mover, end_s) and _is_away(state, holder, end_s):
        return _order_change(objective.order_cost, state, mover, place)
    for row, responder, goal in ((0, mover, place), (1, holder, state.depots[mover])):
        if responder != NOBODY:
            state.unit[0] = state.units[responder]
            project(city, demand, state.unit[0], goal, state.now, objective.ahead_s, trial[row])
    if holder == NOBODY:
        change = _exchange(objective.weights, state.ranked, (drives[mover],), (trial[0],))
    else:
        leaving, joining = (drives[mover], drives[holder]), (trial[0], trial[1])
        change = _exchange(objective.weights, state.ranked, leaving, joining)
    return change + _order_change(objective.order_cost, state, mover, place)


@kernel(forceinline=True, fastmath=FAST_MATH)
def _exchange(
    weights: np.ndarray,
    ranked: np.ndarray,
    leaving: tuple[np.ndarray, ...],
    joining: tuple[np.ndarray, ...],
) -> float:
    """The change in weighted arrivals when one or two rows of drives are replaced by others."""
    change = np.float32(0)
    for column in range(weights.shape[1]):
        old_first, old_second = ranked[0, column], ranked[1, column]
        first, second, third, fourth = old_first, old_second, ranked[2, column], ranked[3, column]
        for row in range(len(leaving)):
            gone = leaving[row][column]
            first = second if gone <= first else first
            second = third if gone <= second else second
            third = fourth if gone <= third else third
        for row in range(len(joining)):
            first, beaten = ordered(first, joining[row][column])
            second = ordered(second, beaten)[0]
        change += weights[0, column] * (first - old_first)
        change += weights[1, column] * (second - old_second)
    return float(change)
