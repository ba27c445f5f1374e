"""Steps and observations of the hierarchy: the whole city's view, regrouped by region."""

from typing import NamedTuple

import numpy as np

from erm_env.engine.events import ACCEPTED, step
from erm_env.engine.keys import REAL, UNCOVERED_S, WHOLE, CityView, OfferView, ServiceView
from erm_env.engine.observe import observe
from erm_env.engine.state import Episode, Layout
from erm_env.jit import kernel
from erm_env.simulator.records import City

# Rows of `Regrouped`. A region's columns there are the ranks of its places, and it uses as many of
# them for its members as it has; the rest are 0.
RATE, MEMBER_BUSY_TIME, OWN_NEARBY_RATE, OUTSIDE_TIME, TIME = range(5)  # reals
REGION, MEMBER, MEMBER_BUSY, MEMBER_DEPOT, IS_MEMBER, RESPONDERS, FREE, PLACES = range(8)


class Regrouped(NamedTuple):
    arrival: np.ndarray  # each region's (most members, places), one after another
    reals: np.ndarray  # (5, places)
    wholes: np.ndarray  # (8, places or responders)


class RegionBlocks:
    """Where each region's part of `Regrouped` lies."""

    def __init__(self, starts: np.ndarray, responders: int, *copies: int) -> None:
        self.firsts, self.places = starts[:-1].tolist(), np.diff(starts).tolist()
        self.rows = [min(responders, places) for places in self.places]
        *self.offsets, entries = np.cumsum([0, *np.multiply(self.rows, self.places)]).tolist()
        self._arrival, self._reals = (*copies, entries), (*copies, 1 + TIME, starts[-1].item())
        self._wholes = (*copies, 1 + PLACES, max(starts[-1].item(), responders))

    def new(self) -> Regrouped:
        arrays = (
            np.zeros(self._arrival, REAL),
            np.zeros(self._reals, REAL),
            np.zeros(self._wholes, WHOLE),
        )
        return tuple.__new__(Regrouped, arrays)


@kernel
def step_hierarchy(
    city: City,
    layout: Layout,
    episode: Episode,
    actions: np.ndarray,
    whole: CityView,
    service: ServiceView | None,
    offer: OfferView | None,
    regrouped: Regrouped,
) -> int:
    """`step`, unless `actions` is empty, and then observe."""
    outcome = step(city, layout, episode, actions) if len(actions) else ACCEPTED
    observe(city, episode, whole, service, offer)
    regroup(layout, episode.region_rate, whole, regrouped, len(episode.units) - city.fleet.fixed)
    return outcome


@kernel
def regroup(
    layout: Layout, region_rate: np.ndarray, view: CityView, regrouped: Regrouped, movers: int
) -> None:
    """Into zeros. Only the first `movers` responders are members of a region."""
    (arrival, reals, wholes), responders, offset = regrouped, len(view.depot), 0
    for responder in range(responders):
        wholes[REGION, responder] = layout.region_of_place[np.uint64(view.depot[responder])]
    for rank in range(len(layout.places)):
        reals[OWN_NEARBY_RATE, rank] = view.nearby_rate[np.uint64(layout.places[rank])]
        reals[OUTSIDE_TIME, rank] = UNCOVERED_S
    for region in range(len(layout.starts) - 1):
        low, high = layout.starts[region], layout.starts[region + 1]
        places, outside = layout.places[low:high], reals[OUTSIDE_TIME, low:high]
        members, free = 0, 0
        for responder in range(movers):
            times, busy = view.arrival_time[responder], view.busy[responder]
            if wholes[REGION, responder] == region:
                row, column = arrival[offset + members * len(places) :], np.uint64(low + members)
                for place in range(len(places)):
                    row[place] = times[np.uint64(places[place])]
                reals[MEMBER_BUSY_TIME, column] = view.busy_time[responder]
                wholes[MEMBER, column], wholes[MEMBER_BUSY, column] = responder, busy
                wholes[MEMBER_DEPOT, column] = layout.rank[np.uint64(view.depot[responder])] - low
                wholes[IS_MEMBER, column], members, free = 1, members + 1, free + 1 - busy
            elif not busy:
                for place in range(len(places)):
                    outside[place] = min(outside[place], times[np.uint64(places[place])])
        wholes[RESPONDERS, region], wholes[FREE, region] = members, free
        wholes[PLACES, region] = len(places)
        reals[RATE, region], reals[TIME, region] = region_rate[region], view.time_of_week[0]
        offset += min(responders, len(places)) * len(places)
