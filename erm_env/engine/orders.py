"""Applies the agents' actions, and settles clashes between them by one rule.

Each responder asks for a set of places: one depot, or any depot of a region.
1. A responder whose own place is in its set keeps it.
2. The others, lowest number first, take the unclaimed place of their set that they reach soonest.
3. A responder left without one is a clash. It keeps its own place if that is still unclaimed,
4. or else takes the unclaimed place, of those its agent controls, that it reaches soonest.

The move budget then refuses what it cannot pay for. Units that do not move take no part.
"""

import numpy as np

from erm_env.engine.prefetch import fetch_routes
from erm_env.engine.state import HIGH_LEVEL, Episode, Layout, as_seen, movers
from erm_env.jit import IN_FULL, kernel
from erm_env.simulator.budget import has_budget, pay_for_orders
from erm_env.simulator.driving import assign_in_hour
from erm_env.simulator.reach import depot_reach_row
from erm_env.simulator.records import City, hour_at

# Rows of `Episode.claims`.
LOW, HIGH, GRANTED, CLAIMED = range(4)
UNSETTLED = -1
RANK_BITS = 16  # room for MAX_DEPOTS
NO_KEY = 2**62
MANY_MOVES = 8


@kernel(forceinline=True)
def claim_soonest(
    city: City, layout: Layout, episode: Episode, responder: int, low: int, high: int
) -> None:
    claims, now = episode.claims, episode.clock[0].now
    unit = as_seen(episode)[responder]
    depot_reach_row(city, hour_at(city, now), unit, now, episode.reach)
    # Times sort as their bits do, so one minimum of whole numbers, which vectorises, finds the
    # least time and among equals the lowest rank.
    bits, claimed, best = episode.reach.view(np.int32), claims[CLAIMED], NO_KEY
    for place in range(len(bits)):
        rank = layout.rank[place]
        key = np.int64(bits[place]) << RANK_BITS | rank
        is_shut = claimed[place] | (rank < low) | (rank >= high)
        best = min(best, key | is_shut * NO_KEY)
    if best < NO_KEY:
        place = layout.places[best & (1 << RANK_BITS) - 1]
        claims[GRANTED, responder], claimed[place] = place, True


@kernel(forceinline=True)
def _claim(claims: np.ndarray, responder: int, place: int) -> None:
    """Grant an unsettled responder `place` if that is unclaimed. Written without branches."""
    column = np.uint64(place)
    granted, claimed = claims[GRANTED, responder], claims[CLAIMED, column]
    wins = np.int64(granted == UNSETTLED) & (1 - claimed)
    claims[GRANTED, responder] = granted + wins * (place - UNSETTLED)
    claims[CLAIMED, column] = claimed | wins


@kernel(forceinline=True)
def _settle(city: City, layout: Layout, episode: Episode, low: int, high: int) -> tuple[int, int]:
    """Settle the wishes, in `claims`, of those who hold places[low:high]."""
    units, claims, now = movers(city, episode.units), episode.claims, episode.clock[0].now
    for place in range(claims.shape[1]):
        claims[CLAIMED, place] = False
    unsettled = 0
    for responder in range(len(units)):
        own = np.uint32(units[responder].depot)
        rank = layout.rank[own]
        moves = low <= rank < high and not claims[LOW, responder] <= rank < claims[HIGH, responder]
        claims[GRANTED, responder], claims[CLAIMED, own] = UNSETTLED if moves else own, not moves
        unsettled += moves
    if unsettled == 0:
        return 0, 0
    clashes = 0
    for responder in range(len(units)):
        if claims[GRANTED, responder] == UNSETTLED:
            first, last = claims[LOW, responder], claims[HIGH, responder]
            if last - first == 1:
                _claim(claims, responder, layout.places[np.uint64(first)])
            else:
                claim_soonest(city, layout, episode, responder, first, last)
            clashes += claims[GRANTED, responder] == UNSETTLED
    for responder in range(len(units)):
        _claim(claims, responder, np.int64(units[responder].depot))
    for responder in range(len(units)):
        if claims[GRANTED, responder] == UNSETTLED:
            claim_soonest(city, layout, episode, responder, low, high)
    hour, refused = hour_at(city, now), 0
    if IN_FULL and has_budget(city):
        holder, km = claims[LOW], claims[HIGH].view(np.float64)  # no longer needed for wishes
        refused = pay_for_orders(city, episode.clock[0], units, claims[GRANTED], holder, km)
    for responder in range(len(units)):
        before, after = np.uint32(units[responder].depot), np.uint32(claims[GRANTED, responder])
        if layout.region_of_place[before] != layout.region_of_place[after]:
            episode.agents[1 + layout.region_of_place[before]].due = True
            episode.agents[1 + layout.region_of_place[after]].due = True
        assign_in_hour(city, hour, units[responder], after, now)
    if unsettled >= MANY_MOVES:
        fetch_routes(city, hour, episode, claims[LOW])
    return clashes, refused


@kernel(forceinline=True)
def give_orders(
    city: City, layout: Layout, episode: Episode, agent: int, action: np.ndarray
) -> tuple[int, int]:
    """Apply one agent's action, which must lie in its space. Returns clashes and refusals."""
    units, claims, starts = movers(city, episode.units), episode.claims, layout.starts
    if agent == HIGH_LEVEL:
        low, high = 0, starts[-1]
        for responder in range(len(units)):
            region = action[responder]
            claims[LOW, responder], claims[HIGH, responder] = starts[region], starts[region + 1]
    else:
        low, high, row, moves = starts[agent - 1], starts[agent], 0, False
        for responder in range(len(units)):
            rank = layout.rank[np.uint32(units[responder].depot)]
            if low <= rank < high:
                wish = low + action[row]
                claims[LOW, responder], claims[HIGH, responder] = wish, wish + 1
                row, moves = row + 1, moves | (wish != rank)
        if not moves:
            return 0, 0
    return _settle(city, layout, episode, low, high)


@kernel(forceinline=True)
def within(action: np.ndarray, choices: int) -> bool:
    inside = True
    for entry in range(len(action)):
        inside &= (action[entry] >= 0) & (action[entry] < choices)
    return inside
