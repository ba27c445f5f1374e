"""Local search for the placement whose coming cover costs least."""

from typing import NamedTuple

import numpy as np

from erm_agents.planners.forecast import DEPTH, Demand, ordered, project, rank_arrivals
from erm_env.jit import FAST_MATH, kernel
from erm_env.simulator.driving import depot_reach_row, hour_at
from erm_env.simulator.state import City

NOBODY = -1
MIN_GAIN = 1e-2  # above float32 rounding, so the search cannot cycle
FOLLOWERS = 3  # tried for each relay
# A move is (mover, place, follower). The mover takes the place, the follower (if any) takes the
# mover's, and whoever held the place takes the one left over: at most three orders.
MAX_ORDERS = 3


class Objective(NamedTuple):
    """Cost = weighted soonest and second-soonest arrivals at a few moments + a cost per order."""

    ahead_s: np.ndarray  # (moments,) float64, ascending
    weights: np.ndarray  # (2, moments * points) float32
    order_cost: np.ndarray  # (responders, places) float32; infinite where forbidden


class _Search(NamedTuple):
    units: np.ndarray  # (responders,) UNIT
    now: float
    arrival: np.ndarray  # (responders, places) seconds
    depots: np.ndarray  # (responders,) the placement so far
    holder: np.ndarray  # (places,) who has each, or NOBODY
    drives: np.ndarray  # (responders + 1, moments * points) under `depots`; row NOBODY is far
    ranked: np.ndarray  # (DEPTH, moments * points)
    # Working space for one move.
    orders: np.ndarray  # (MAX_ORDERS, 2) responder and place
    trial: np.ndarray  # (MAX_ORDERS, moments * points)
    unit: np.ndarray  # (1,) UNIT


@kernel(allocates=True)
def search(
    city: City,
    demand: Demand,
    objective: Objective,
    units: np.ndarray,
    now: float,
    breadth: int,
    relays: int,
) -> np.ndarray:
    """Improve the depots of `units` by the best move, until none helps, and return them.

    Each responder tries its `breadth` nearest places at which nobody stands. The `relays` of
    those moves that fill the worst gaps are also tried with a follower.
    """
    responders, places = objective.order_cost.shape
    columns = objective.weights.shape[1]
    state = _Search(
        units,
        now,
        np.empty((responders, places), np.float32),
        np.empty(responders, np.int64),
        np.full(places, NOBODY, np.int64),
        np.empty((responders + 1, columns), np.float32),
        np.empty((DEPTH, columns), np.float32),
        np.empty((MAX_ORDERS, 2), np.int64),
        np.empty((MAX_ORDERS, columns), np.float32),
        np.empty(1, units.dtype),
    )
    state.drives[NOBODY].fill(demand.far_s)
    for responder in range(responders):
        depot_reach_row(city, hour_at(city, now), units[responder], now, state.arrival[responder])
        _place(city, demand, objective, state, responder, units[responder].depot)
    # Each move's change in cost. One that hurt is not scored again until its ends change.
    changes = np.full((responders, places), -np.inf)
    moves = np.empty((responders * breadth + relays * FOLLOWERS, 3), np.int64)
    gap_filled = np.empty(responders * breadth)
    for _ in range(2 * responders):
        rank_arrivals(state.drives[:responders], demand.far_s, state.ranked)
        plain = _list_moves(city, objective, state, breadth, moves)
        best, best_change, worth = NOBODY, -MIN_GAIN, 0.0
        for index in range(plain):
            mover, place = moves[index, 0], moves[index, 1]
            if changes[mover, place] <= 0:
                changes[mover, place] = _score(city, demand, objective, state, moves[index])
                if changes[mover, place] < best_change:
                    best, best_change = index, changes[mover, place]
            if relays and (index == 0 or mover != moves[index - 1, 0]):
                worth = _worth(objective, state, mover)
            gap_filled[index] = -np.inf if units[mover].busy else worth - changes[mover, place]
        for index in range(
            plain, _list_relays(objective, state, gap_filled[:plain], relays, moves)
        ):
            change = _score(city, demand, objective, state, moves[index])
            if change < best_change:
                best, best_change = index, change
        if best == NOBODY:
            break
        count = _spell_out(state, moves[best])
        for index in range(count):
            responder = state.orders[index, 0]
            state.holder[state.depots[responder]] = NOBODY
            changes[responder].fill(-np.inf)
            changes[:, state.depots[responder]].fill(-np.inf)
        for index in range(count):
            _place(city, demand, objective, state, state.orders[index, 0], state.orders[index, 1])
    return state.depots


@kernel
def _place(
    city: City, demand: Demand, objective: Objective, state: _Search, responder: int, place: int
) -> None:
    state.depots[responder], state.holder[place] = place, responder
    state.unit[0] = state.units[responder]
    row = state.drives[responder]
    project(city, demand, state.unit[0], place, state.now, objective.ahead_s, row)


@kernel
def _list_moves(
    city: City, objective: Objective, state: _Search, breadth: int, moves: np.ndarray
) -> int:
    count = 0
    for mover in range(len(state.depots)):
        first, arrival, own_cell = count, state.arrival[mover], city.depot_cell[state.depots[mover]]
        for place in range(len(arrival)):
            holder, cell = state.holder[place], city.depot_cell[place]
            if cell == own_cell or objective.order_cost[mover, place] == np.inf:
                continue
            if holder != NOBODY and state.arrival[holder, place] == 0:
                continue
            # An insertion sort that keeps the nearest `breadth`.
            slot = count
            while slot > first and arrival[moves[slot - 1, 1]] > arrival[place]:
                slot -= 1
            twin = moves[slot - 1, 1] if slot > first else NOBODY
            is_twin = twin != NOBODY and city.depot_cell[twin] == cell
            if slot == first + breadth or (is_twin and state.holder[twin] == holder):
                continue
            count = min(count + 1, first + breadth)
            for later in range(count - 1, slot, -1):
                moves[later, 1] = moves[later - 1, 1]
            moves[slot, 1] = place
        for index in range(first, count):
            moves[index, 0], moves[index, 2] = mover, NOBODY
    return count


@kernel
def _list_relays(
    objective: Objective, state: _Search, gap_filled: np.ndarray, relays: int, moves: np.ndarray
) -> int:
    count = len(gap_filled)
    for _ in range(min(relays, count)):
        leg = np.argmax(gap_filled)
        if gap_filled[leg] <= 0:
            break
        gap_filled[leg] = -np.inf
        mover, place, first = moves[leg, 0], moves[leg, 1], count
        left = state.depots[mover]
        for _ in range(FOLLOWERS):
            nearest, nearest_s = NOBODY, np.inf
            for other in range(len(state.depots)):
                usable = other != mover and other != state.holder[place]
                usable &= objective.order_cost[other, left] < np.inf
                for listed in range(first, count):
                    usable &= moves[listed, 2] != other
                if usable and state.arrival[other, left] < nearest_s:
                    nearest, nearest_s = other, state.arrival[other, left]
            if nearest != NOBODY:
                moves[count, 0], moves[count, 1], moves[count, 2] = mover, place, nearest
                count += 1
    return count


@kernel(forceinline=True)
def _spell_out(state: _Search, move: np.ndarray) -> int:
    """Write the move's orders into `state.orders`, and return how many there are."""
    count, open_place = 0, move[1]
    for responder in (move[0], move[2], state.holder[move[1]]):
        if responder != NOBODY:
            state.orders[count, 0], state.orders[count, 1] = responder, open_place
            count, open_place = count + 1, state.depots[responder]
    for unused in range(count, MAX_ORDERS):
        state.orders[unused, 0] = NOBODY
    return count


@kernel
def _score(
    city: City, demand: Demand, objective: Objective, state: _Search, move: np.ndarray
) -> float:
    """The change in cost that the move would make."""
    count, change = _spell_out(state, move), 0.0
    orders, drives, trial, cost = state.orders, state.drives, state.trial, objective.order_cost
    for index in range(count):
        responder, place = orders[index, 0], orders[index, 1]
        change += cost[responder, place] - cost[responder, state.depots[responder]]
        state.unit[0] = state.units[responder]
        project(city, demand, state.unit[0], place, state.now, objective.ahead_s, trial[index])
    far = drives[NOBODY]
    leaving = (drives[orders[0, 0]], drives[orders[1, 0]], drives[orders[2, 0]])
    joining = (trial[0], trial[1] if count > 1 else far, trial[2] if count > 2 else far)
    return change + _exchange(objective.weights, state.ranked, leaving, joining)


@kernel
def _worth(objective: Objective, state: _Search, responder: int) -> float:
    """The rise in cost if the responder were gone."""
    far = state.drives[NOBODY]
    leaving = (state.drives[responder], far, far)
    return _exchange(objective.weights, state.ranked, leaving, (far, far, far))


@kernel(fastmath=FAST_MATH)
def _exchange(
    weights: np.ndarray,
    ranked: np.ndarray,
    leaving: tuple[np.ndarray, ...],
    joining: tuple[np.ndarray, ...],
) -> float:
    """The change in weighted arrivals when three rows of drives are replaced by three others."""
    change = np.float32(0)
    for column in range(weights.shape[1]):
        old_first, old_second = ranked[0, column], ranked[1, column]
        first, second = old_first, old_second
        third, fourth, fifth = ranked[2, column], ranked[3, column], ranked[4, column]
        for row in range(MAX_ORDERS):
            gone = leaving[row][column]
            first = second if gone <= first else first
            second = third if gone <= second else second
            third = fourth if gone <= third else third
            fourth = fifth if gone <= fourth else fourth
        for row in range(MAX_ORDERS):
            first, beaten = ordered(first, joining[row][column])
            second = ordered(second, beaten)[0]
        change += weights[0, column] * (first - old_first)
        change += weights[1, column] * (second - old_second)
    return change
