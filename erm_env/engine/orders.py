"""Applies the agents' actions, and settles clashes between them by one rule.

Each responder asks for a set of places: one depot, or any depot of a region.
1. A responder whose own place is in its set keeps it.
2. The others, lowest number first, take the unclaimed place of their set that they reach soonest.
3. A responder left without one is a clash. It keeps its own place if that is still unclaimed,
4. or else takes the unclaimed place, of those its agent controls, that it reaches soonest.
"""

import numpy as np

from erm_env.engine.state import HIGH_LEVEL, Episode, Layout
from erm_env.jit import kernel
from erm_env.simulator.driving import assign, depot_reach_row, hour_at
from erm_env.simulator.state import City

# Rows of `Episode.claims`.
LOW, HIGH, GRANTED, CLAIMED = range(4)
UNSETTLED = -1


@kernel(forceinline=True)
def _claim_soonest(
    city: City, layout: Layout, episode: Episode, responder: int, low: int, high: int
) -> None:
    claims, now, best = episode.claims, episode.clock[0].now, UNSETTLED
    if high - low == 1:
        best = UNSETTLED if claims[CLAIMED, layout.places[low]] else layout.places[low]
    else:
        depot_reach_row(city, hour_at(city, now), episode.seen[responder], now, episode.reach)
        best_s = np.float32(np.inf)
        for rank in range(low, high):
            place = layout.places[rank]
            seconds = np.float32(np.inf) if claims[CLAIMED, place] else episode.reach[place]
            if seconds < best_s:
                best, best_s = place, seconds
    if best != UNSETTLED:
        claims[GRANTED, responder], claims[CLAIMED, best] = best, True


@kernel
def _settle(city: City, layout: Layout, episode: Episode, low: int, high: int) -> int:
    """Settle the wishes, in `claims`, of those who hold places[low:high]. Returns the clashes."""
    units, claims = episode.units, episode.claims
    for place in range(claims.shape[1]):
        claims[CLAIMED, place] = False
    unsettled = 0
    for responder in range(len(units)):
        own = units[responder].depot
        rank = layout.rank[own]
        moves = low <= rank < high and not claims[LOW, responder] <= rank < claims[HIGH, responder]
        claims[GRANTED, responder], claims[CLAIMED, own] = UNSETTLED if moves else own, not moves
        unsettled += moves
    if unsettled == 0:
        return 0
    for responder in range(len(units)):
        if claims[GRANTED, responder] == UNSETTLED:
            wish = claims[LOW, responder], claims[HIGH, responder]
            _claim_soonest(city, layout, episode, responder, wish[0], wish[1])
    clashes = 0
    for responder in range(len(units)):
        if claims[GRANTED, responder] == UNSETTLED:
            clashes += 1
            own = units[responder].depot
            if not claims[CLAIMED, own]:
                claims[GRANTED, responder], claims[CLAIMED, own] = own, True
    for responder in range(len(units)):
        if claims[GRANTED, responder] == UNSETTLED:
            _claim_soonest(city, layout, episode, responder, low, high)
        before, after = units[responder].depot, claims[GRANTED, responder]
        if layout.region_of_place[before] != layout.region_of_place[after]:
            episode.agents[1 + layout.region_of_place[before]].due = True
            episode.agents[1 + layout.region_of_place[after]].due = True
        assign(city, units[responder], after, episode.clock[0].now)
    return clashes


@kernel(forceinline=True)
def give_orders(
    city: City, layout: Layout, episode: Episode, agent: int, action: np.ndarray
) -> int:
    """Apply one agent's action, which must lie in its space. Returns the clashes."""
    units, claims, starts = episode.units, episode.claims, layout.starts
    if agent == HIGH_LEVEL:
        low, high = 0, starts[-1]
        for responder in range(len(units)):
            region = action[responder]
            claims[LOW, responder], claims[HIGH, responder] = starts[region], starts[region + 1]
    else:
        low, high, row = starts[agent - 1], starts[agent], 0
        for responder in range(len(units)):
            if low <= layout.rank[units[responder].depot] < high:
                wish = low + action[row]
                claims[LOW, responder], claims[HIGH, responder] = wish, wish + 1
                row += 1
    return _settle(city, layout, episode, low, high)


@kernel(forceinline=True)
def within(action: np.ndarray, choices: int) -> bool:
    inside = True
    for entry in range(len(action)):
        inside &= (action[entry] >= 0) & (action[entry] < choices)
    return inside
