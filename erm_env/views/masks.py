"""Which choices of each discrete action are open, as sb3-contrib expects them.

An order is open unless the move budget would refuse it, were it the only one. An entry that is
ignored has a single open choice: the one that the observation gives for changing nothing.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium import spaces

from erm_env.engine.orders import CLAIMED, GRANTED, UNSETTLED, _claim_soonest
from erm_env.engine.state import HIGH_LEVEL, Episode, Layout, movers, state_of
from erm_env.engine.world import World
from erm_env.jit import kernel, with_fixed_types
from erm_env.simulator.budget import ROUNDING_KM, has_budget, order_km
from erm_env.simulator.choice import can_hold, candidate
from erm_env.simulator.records import NOBODY, City, rules_of


@kernel(forceinline=True)
def _is_affordable(city: City, episode: Episode, responder: int, place: int) -> bool:
    clock, unit = episode.clock[0], episode.units[responder]
    if not has_budget(city):
        return True
    return order_km(city, unit, place, clock.now) <= clock.balance_km + ROUNDING_KM


@kernel
def _open_regions(city: City, layout: Layout, episode: Episode, out: np.ndarray) -> None:
    """A mover would take the vacant place that it reaches soonest or, in a full region, any."""
    units, claims, starts = episode.units, episode.claims, layout.starts
    regions, moving = len(starts) - 1, movers(city, units)
    for responder in range(len(units)):
        out[responder * regions + layout.region_of_place[units[responder].depot]] = True
    for region in range(regions if episode.agents[HIGH_LEVEL].due else 0):
        low, high, members = starts[region], starts[region + 1], 0
        claims[CLAIMED][:] = False
        for unit in moving:
            members += layout.region_of_place[unit.depot] == region
        for unit in moving:
            claims[CLAIMED, unit.depot] = members < high - low
        for responder in range(len(moving)):
            claims[GRANTED, responder] = UNSETTLED
            _claim_soonest(city, layout, episode, responder, low, high)
            place = claims[GRANTED, responder]
            claims[CLAIMED, place] = False
            out[responder * regions + region] |= _is_affordable(city, episode, responder, place)


@kernel
def _open_places(city: City, layout: Layout, episode: Episode, agent: int, out: np.ndarray) -> None:
    units, row, low = episode.units, 0, layout.starts[agent - 1]
    places, moving = layout.places[low : layout.starts[agent]], len(movers(city, units))
    # Only the whole city's agent has entries for the units that do not move.
    for responder in range(moving if layout.protocol[0].high_level_decides else len(units)):
        own = layout.rank[units[responder].depot] - low
        if 0 <= own < len(places):
            for choice in range(len(places) * (episode.agents[agent].due and responder < moving)):
                out[row + choice] = _is_affordable(city, episode, responder, places[choice])
            out[row + own], row = True, row + len(places)
    for padding in range(row, len(out), len(places)):
        out[padding] = True


@kernel
def _open_responders(city: City, episode: Episode, out: np.ndarray) -> None:
    clock, state = episode.clock[0], state_of(episode)
    if clock.offered == NOBODY:
        out[0] = True
        return
    job = state.jobs[clock.offered]
    call = state.calls[job.call]
    for responder in range(len(state.units)):
        out[responder] = candidate(city, state, state.units[responder], rules_of(city, call, job))[
            0
        ]
    out[len(state.units)] = can_hold(city.dispatching, call, clock.now)


@kernel
def _fill(city: City, layout: Layout, episode: Episode, ends: np.ndarray, out: np.ndarray) -> None:
    """Into `out`, which is all False. Agent a's part of it is from ends[a] to ends[a + 1]."""
    if layout.protocol[0].high_level_decides:
        _open_regions(city, layout, episode, out[: ends[1]])
    for agent in range(1, len(layout.starts)):
        _open_places(city, layout, episode, agent, out[ends[agent] : ends[agent + 1]])
    if layout.protocol[0].has_dispatcher:
        _open_responders(city, episode, out[ends[-2] :])


_fill_one = with_fixed_types(_fill)


def choices_of(space: Any) -> np.ndarray:
    """The number of choices in each entry of a discrete action."""
    return np.atleast_1d(space.nvec if isinstance(space, spaces.MultiDiscrete) else space.n)


def masks_by_agent(world: World, episode: Episode, actions: Iterable[Any]) -> list[np.ndarray]:
    """For the hierarchy's agents, given their action spaces."""
    ends = np.cumsum([0, *(choices_of(space).sum() for space in actions)])
    masks = np.zeros(ends[-1], bool)
    _fill_one(world.city, world.layout, episode, ends, masks)
    return [masks[start:end] for start, end in pairwise(ends.tolist())]
