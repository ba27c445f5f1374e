"""Steps and observations of the hierarchy: the whole city's view, regrouped by region."""

import numpy as np

from erm_env.engine.events import ACCEPTED, step
from erm_env.engine.keys import REAL, UNCOVERED_S, WHOLE, CityView, OfferView, ServiceView
from erm_env.engine.observe import observe
from erm_env.engine.state import Episode, Layout
from erm_env.jit import kernel
from erm_env.simulator.records import City

# Rows of the regrouped buffers, in which each region's responders and places are adjacent.
RATE, MEMBER_BUSY_TIME, OWN_NEARBY_RATE, OUTSIDE_TIME, TIME = range(5)  # reals
REGION, MEMBER, MEMBER_BUSY, MEMBER_DEPOT = range(4)  # wholes
RESPONDERS, FREE, PLACES, END_ROW = range(4)  # counts


def new_regrouped(responders: int, places: int, regions: int) -> tuple[np.ndarray, ...]:
    """(arrival, reals, wholes, counts)."""
    return (
        np.empty((responders, places), REAL),
        np.zeros((1 + TIME, places), REAL),
        np.empty((1 + MEMBER_DEPOT, responders), WHOLE),
        np.empty((1 + END_ROW, regions), WHOLE),
    )


@kernel
def step_hierarchy(
    city: City,
    layout: Layout,
    episode: Episode,
    actions: np.ndarray,
    whole: CityView,
    service: ServiceView | None,
    offer: OfferView | None,
    regrouped: tuple[np.ndarray, ...],
) -> int:
    """`step`, unless `actions` is empty, and then observe."""
    outcome = step(city, layout, episode, actions) if len(actions) else ACCEPTED
    observe(city, episode, whole, service, offer)
    regroup(layout, episode.region_rate, whole, regrouped, len(episode.units) - city.fleet.fixed)
    return outcome


@kernel
def regroup(
    layout: Layout,
    region_rate: np.ndarray,
    view: CityView,
    regrouped: tuple[np.ndarray, ...],
    responders: int,
) -> None:
    """Only the first `responders` move, and so are members of a region."""
    arrival, reals, wholes, counts = regrouped
    row = 0
    for responder in range(len(view.depot)):
        wholes[REGION, responder] = layout.region_of_place[view.depot[responder]]
        wholes[MEMBER, responder] = responder
    for region in range(len(layout.starts) - 1):
        low, high = layout.starts[region], layout.starts[region + 1]
        first_row, free = row, 0
        for rank in range(low, high):
            reals[OWN_NEARBY_RATE, rank] = view.nearby_rate[layout.places[rank]]
            reals[OUTSIDE_TIME, rank] = UNCOVERED_S
        for responder in range(responders):
            times, busy = view.arrival_time[responder], view.busy[responder]
            if wholes[REGION, responder] == region:
                for rank in range(low, high):
                    arrival[row, rank] = times[layout.places[rank]]
                reals[MEMBER_BUSY_TIME, row] = view.busy_time[responder]
                wholes[MEMBER, row], wholes[MEMBER_BUSY, row] = responder, busy
                wholes[MEMBER_DEPOT, row] = layout.rank[view.depot[responder]] - low
                row, free = row + 1, free + 1 - busy
            elif not busy:
                for rank in range(low, high):
                    seconds = times[layout.places[rank]]
                    reals[OUTSIDE_TIME, rank] = min(reals[OUTSIDE_TIME, rank], seconds)
        counts[RESPONDERS, region], counts[FREE, region] = row - first_row, free
        counts[PLACES, region], counts[END_ROW, region] = high - low, row
        reals[RATE, region], reals[TIME, region] = region_rate[region], view.time_of_week[0]
