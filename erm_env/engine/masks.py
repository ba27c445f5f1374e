"""Which choices of each discrete action are open, as sb3-contrib expects them.

An order is open unless the move budget would refuse it, were it the only one. An entry that is
ignored has a single open choice: the one that the observation gives for changing nothing.
"""

from itertools import accumulate, pairwise

import numpy as np

from erm_env.compiler.primitives import as_passed_whole
from erm_env.engine.orders import CLAIMED, GRANTED, UNSETTLED, claim_soonest
from erm_env.engine.state import HIGH_LEVEL, Episode, Layout, movers, state_of
from erm_env.engine.world import World
from erm_env.jit import kernel, row_of, with_fixed_types
from erm_env.simulator.budget import is_affordable
from erm_env.simulator.choice import is_open
from erm_env.simulator.records import NOBODY, City


@kernel
def _open_regions(city: City, layout: Layout, episode: Episode, out: np.ndarray) -> None:
    """A mover would take the vacant place that it reaches soonest or, in a full region, any."""
    clock, units, claims, starts = episode.clock[0], episode.units, episode.claims, layout.starts
    regions, moving = len(starts) - 1, movers(city, units)
    for responder in range(len(units)):
        out[responder * regions + layout.region_of_place[units[responder].depot]] = True
    for region in range(regions if episode.agents[HIGH_LEVEL].due else 0):
        low, high, members = starts[region], starts[region + 1], 0
        claims[CLAIMED].fill(False)
        for unit in moving:
            members += layout.region_of_place[unit.depot] == region
        for unit in moving:
            claims[CLAIMED, unit.depot] = members < high - low
        for responder in range(len(moving)):
            claims[GRANTED, responder] = UNSETTLED
            claim_soonest(city, layout, episode, responder, low, high)
            place = claims[GRANTED, responder]
            claims[CLAIMED, place] = False
            out[responder * regions + region] |= is_affordable(city, clock, units[responder], place)


@kernel
def _open_places(city: City, layout: Layout, episode: Episode, agent: int, out: np.ndarray) -> None:
    clock, units, row, low = episode.clock[0], episode.units, 0, layout.starts[agent - 1]
    places, moving = layout.places[low : layout.starts[agent]], len(movers(city, units))
    # Only the whole city's agent has entries for the units that do not move.
    for responder in range(moving if layout.protocol[0].high_level_decides else len(units)):
        own = layout.rank[units[responder].depot] - low
        if 0 <= own < len(places):
            for choice in range(len(places) * (episode.agents[agent].due and responder < moving)):
                out[row + choice] = is_affordable(city, clock, units[responder], places[choice])
            out[row + own], row = True, row + len(places)
    for padding in range(row, len(out), len(places)):
        out[padding] = True


@kernel
def _open_responders(city: City, episode: Episode, out: np.ndarray) -> None:
    index = np.int64(episode.clock[0].offered)
    for wish in range(len(out)):
        out[wish] = wish == 0 if index == NOBODY else is_open(city, state_of(episode), index, wish)


@kernel
def _fill(city: City, layout: Layout, batch: Episode, ends: np.ndarray, masks: np.ndarray) -> None:
    """Into a row of False for each copy. Agent a's part of it is from ends[a] to ends[a + 1]."""
    for copy in range(len(masks)):
        episode, out = as_passed_whole(Episode(*row_of(batch, copy))), masks[copy]
        if layout.protocol[0].high_level_decides:
            _open_regions(city, layout, episode, out[: ends[1]])
        for agent in range(1, len(layout.starts)):
            _open_places(city, layout, episode, agent, out[ends[agent] : ends[agent + 1]])
        if layout.protocol[0].has_dispatcher:
            _open_responders(city, episode, out[ends[-2] :])


_FILL = with_fixed_types(_fill)


def masks_of(world: World, batch: Episode) -> list[np.ndarray]:
    """A (copies, choices) array for each agent of the hierarchy, or one for the whole city's."""
    responders, places = world.settings.responders, list(map(len, world.regions.places))
    if has_regions := world.layout.protocol["high_level_decides"][0]:
        sizes = [responders * len(places), *(min(responders, each) * each for each in places)]
    else:
        sizes = [0, responders * places[0]]
    ends = [0, *accumulate(sizes + [responders + 1] * world.has_dispatcher)]
    masks = np.zeros((len(batch.clock), ends[-1]), bool)
    _FILL(world.city, world.layout, batch, np.array(ends), masks)
    return [masks[:, start:end].copy() for start, end in pairwise(ends)] if has_regions else [masks]
