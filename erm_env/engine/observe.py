"""Writes what the agents see into a few fresh buffers, of which observations are slices."""

import numpy as np

from erm_env.engine.state import Episode, Layout
from erm_env.jit import kernel
from erm_env.scenario.model import HOUR_S, WEEK_HOURS
from erm_env.simulator.driving import depot_reach_row, hour_at
from erm_env.simulator.state import City

WEEK_S = WEEK_HOURS * HOUR_S
UNCOVERED_S = 3600.0  # `outside_time` where no other region's responder is within an hour

# Rows of the `reals` (.., places) float32 buffer and of the `wholes` (.., responders) int64 one.
# The whole city's view has the first CITY_ROWS of each; the regions' view has all of them.
TIME, BUSY_TIME, NEARBY_RATE, RATE, MEMBER_BUSY_TIME, OWN_NEARBY_RATE, OUTSIDE_TIME = range(7)
BUSY, DEPOT, REGION, MEMBER, MEMBER_BUSY, MEMBER_DEPOT = range(6)
CITY_ROWS = (3, 2)
ALL_ROWS = (7, 6)
# Rows of the `counts` (.., regions) int64 buffer.
RESPONDERS, FREE, PLACES, END_ROW = range(4)


@kernel(forceinline=True)
def observe_city(
    city: City, episode: Episode, arrival: np.ndarray, reals: np.ndarray, wholes: np.ndarray
) -> None:
    """Fill `arrival` (responders, places) and the whole city's rows."""
    now = episode.clock[0].now
    hour = hour_at(city, now)
    reals[TIME, 0] = now % WEEK_S
    for responder in range(len(episode.seen)):
        unit = episode.seen[responder]
        depot_reach_row(city, hour, unit, now, arrival[responder])
        reals[BUSY_TIME, responder] = unit.reach_s - now if unit.busy else 0.0
        wholes[BUSY, responder], wholes[DEPOT, responder] = unit.busy, unit.depot
    for place in range(len(episode.nearby_rate)):
        reals[NEARBY_RATE, place] = episode.nearby_rate[place]


@kernel
def observe_regions(
    layout: Layout,
    episode: Episode,
    arrival: np.ndarray,
    reals: np.ndarray,
    wholes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Regroup the whole city's view, in `arrival[0]` and the first rows, by region.

    In `arrival[1]` and the members' rows, each region's responders and places are adjacent.
    """
    responders, row = arrival.shape[1], 0
    for responder in range(responders):
        wholes[REGION, responder] = layout.region_of_place[wholes[DEPOT, responder]]
    for region in range(len(layout.starts) - 1):
        low, high = layout.starts[region], layout.starts[region + 1]
        first_row, free = row, 0
        for rank in range(low, high):
            reals[OWN_NEARBY_RATE, rank] = reals[NEARBY_RATE, layout.places[rank]]
            reals[OUTSIDE_TIME, rank] = UNCOVERED_S
        for responder in range(responders):
            times, busy = arrival[0, responder], wholes[BUSY, responder]
            if wholes[REGION, responder] == region:
                for rank in range(low, high):
                    arrival[1, row, rank] = times[layout.places[rank]]
                reals[MEMBER_BUSY_TIME, row] = reals[BUSY_TIME, responder]
                wholes[MEMBER, row], wholes[MEMBER_BUSY, row] = responder, busy
                wholes[MEMBER_DEPOT, row] = layout.rank[wholes[DEPOT, responder]] - low
                row, free = row + 1, free + 1 - busy
            elif not busy:
                for rank in range(low, high):
                    seconds = times[layout.places[rank]]
                    reals[OUTSIDE_TIME, rank] = min(reals[OUTSIDE_TIME, rank], seconds)
        counts[RESPONDERS, region], counts[FREE, region] = row - first_row, free
        counts[PLACES, region], counts[END_ROW, region] = high - low, row
        reals[RATE, region] = episode.region_rate[region]
