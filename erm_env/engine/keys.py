"""Every key of an observation, declared once. Spaces, buffers and padding all follow from these.

The kernels write into the four views, whose fields are keys. The hierarchy regroups those, and
adds the keys below them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from erm_env.scenario.kinds import MAX_KINDS
from erm_env.scenario.operations import DAY_S, MAX_PRIORITIES, WEEK_S
from erm_env.settings import Settings
from erm_env.simulator.crews import STATUSES
from erm_env.simulator.records import City

UNCOVERED_S = 3600.0  # `outside_time` where no other region's responder is within an hour
UNLIMITED_KM = 10_000.0  # the most that `balance_km` shows, and what it shows without a budget
REAL, WHOLE = np.dtype(np.float32), np.dtype(np.int64)
# The axes. For a region, the first two are its own members and places.
RESPONDERS, PLACES, REGIONS, PRIORITIES = "responders", "places", "regions", "priorities"
CHOICES, ONE = "responders + 1", "1"
CELLS, JOB_CODES, WAITING, COMING = "cells", "job types + 1", "waiting jobs", "coming hours"
MOST_WAITING, COMING_HOURS = 16, 6


class Key(NamedTuple):
    dtype: np.dtype
    axes: tuple[str, ...]
    # No value is below 0, or above this: a number, the length of an axis, or the name of one of
    # `views.bounds.upper_bounds`.
    high: float | str
    meaning: str
    is_action: bool  # passed back, it is the action that changes nothing

    @property
    def by_responder(self) -> bool:
        return self.axes[:1] == (RESPONDERS,)

    def shape(self, lengths: Mapping[str, int]) -> tuple[int, ...]:
        return tuple(lengths[axis] for axis in self.axes)


def _real(meaning: str, *axes: str, high: float | str) -> Any:
    return Key(REAL, axes, high, meaning, False)


def _whole(meaning: str, *axes: str, high: int | str, is_action: bool = False) -> Any:
    return Key(WHOLE, axes, high, meaning, is_action)


class CityView(NamedTuple):
    arrival_time: np.ndarray = _real(
        "Seconds until the responder could stand at the place, the rest of its job included",
        RESPONDERS,
        PLACES,
        high="arrival_s",
    )
    busy: np.ndarray = _whole("1 if on a job or out of service", RESPONDERS, high=1)
    busy_time: np.ndarray = _real("Expected seconds until free", RESPONDERS, high="busy_s")
    depot: np.ndarray = _whole("The place that it holds", RESPONDERS, high=PLACES, is_action=True)
    nearby_rate: np.ndarray = _real(
        "Rate of the cells that this place reaches soonest; of two in one cell, the first has all",
        PLACES,
        high="place_rate",
    )
    time_of_week: np.ndarray = _real("Seconds from Monday 00:00", ONE, high=WEEK_S)


class ServiceView(NamedTuple):
    """What the service rules add."""

    balance_km: np.ndarray = _real(
        "The move balance, at most 10,000, which it also shows without a budget",
        ONE,
        high="balance_km",
    )
    break_time: np.ndarray = _real(
        "Seconds until its break falls due: 0 if it is due, and `shift_time` if none is owed",
        RESPONDERS,
        high=DAY_S,
    )
    queue: np.ndarray = _whole("Jobs that wait for a responder", PRIORITIES, high="queued")
    shift_time: np.ndarray = _real(
        "Seconds until its shift ends: 0 off duty, and a day without a roster",
        RESPONDERS,
        high=DAY_S,
    )
    status: np.ndarray = _whole(
        "0 free, 1 just released, 2 on a job, 3 on a break, 4 off duty or broken down",
        RESPONDERS,
        high=len(STATUSES) - 1,
    )


class OfferView(NamedTuple):
    """The call that awaits the dispatcher; all zeros if there is none."""

    call_priority: np.ndarray = _whole("The call's class", ONE, high=MAX_PRIORITIES)
    call_wait_time: np.ndarray = _real("The call's age", ONE, high="wait_s")
    can_send: np.ndarray = _whole(
        "1 for each responder that may be sent; and last, 1 if the call may be held back",
        CHOICES,
        high=1,
    )
    depot_to_call_time: np.ndarray = _real(
        "The drive from each place to the call", PLACES, high="trip_s"
    )
    nearest: np.ndarray = _whole("Whom the usual rule would send", ONE, high=RESPONDERS)
    to_call_time: np.ndarray = _real(
        "Seconds until each that can be sent would arrive, by the mean turnout",
        RESPONDERS,
        high="response_s",
    )


class GraphView(NamedTuple):
    """`observation="graph"` adds these for every agent, in every view.

    A job is given as 1 plus its type, and 0 is none. A type is a row of the layout's `job_` arrays.
    """

    call_cell: np.ndarray = _whole("Where the job on offer is", ONE, high=CELLS)
    call_job: np.ndarray = _whole("The job on offer", ONE, high=JOB_CODES)
    cell: np.ndarray = _whole(
        "The cell where it stands, which it reaches next, or where it will be free",
        RESPONDERS,
        high=CELLS,
    )
    cell_rate: np.ndarray = _real(
        "Each cell's rate now, with any spike, and the noise of its nearest place's `nearby_rate`",
        CELLS,
        high="place_rate",
    )
    coming_rate: np.ndarray = _real(
        "The city's usual rate in each of the next six hours", COMING, high="city_rate"
    )
    from_cell: np.ndarray = _whole("Where its hop to `cell` began", RESPONDERS, high=CELLS)
    home_cell: np.ndarray = _whole("Where its shift ends", RESPONDERS, high=CELLS)
    hop_left: np.ndarray = _real("The share of that hop still ahead", RESPONDERS, high=1)
    job: np.ndarray = _whole("The job that it is on", RESPONDERS, high=JOB_CODES)
    job_cell: np.ndarray = _whole("Where that job's call is", RESPONDERS, high=CELLS)
    move_km: np.ndarray = _real(
        "The relocation ahead of it if it held the place; an order costs this less its own place's",
        RESPONDERS,
        PLACES,
        high="route_km",
    )
    parked: np.ndarray = _whole(
        "1 if it stands at a depot, and so must turn out", RESPONDERS, high=1
    )
    waiting_cell: np.ndarray = _whole(
        "Where each of the first 16 waiting jobs is", WAITING, high=CELLS
    )
    waiting_job: np.ndarray = _whole("Those jobs, by class and then age", WAITING, high=JOB_CODES)
    waiting_time: np.ndarray = _real("The age of each one's call", WAITING, high="wait_s")


CITY, SERVICE, OFFER, GRAPH = (
    view._field_defaults for view in (CityView, ServiceView, OfferView, GraphView)
)
# With kinds. These never change, so no kernel writes them.
FLEET = {
    "kind": _whole("Its place in the list of kinds", RESPONDERS, high=MAX_KINDS - 1),
    "moves": _whole("1 if it heeds orders; the others come last", RESPONDERS, high=1),
}
DUE = {"due": _whole("1 if the agent's action will count", high=1)}
HIGH_LEVEL = {
    "depot_region": _whole("Each place's region", PLACES, high=REGIONS),
    "free": _whole("Each region's free responders", REGIONS, high=RESPONDERS),
    "places": _whole("Each region's number of places", REGIONS, high=PLACES),
    "rate": _real("Each region's rate", REGIONS, high="region_rate"),
    "region": _whole("Each one's region", RESPONDERS, high=REGIONS, is_action=True),
    "responders": _whole("Each region's number of members", REGIONS, high=RESPONDERS),
}
REGION = {
    "outside_time": _real(
        "Soonest arrival of a free responder of another region, at most 3,600",
        PLACES,
        high=UNCOVERED_S,
    ),
    "responder": _whole("Each row's city-wide number, ascending", RESPONDERS, high=RESPONDERS),
}
PADDED_REGION = {
    "member": _whole("1 for the real rows; only where rows are padded", RESPONDERS, high=1)
}


def common_keys(settings: Settings) -> dict[str, Key]:
    """Those that every agent observes."""
    keys = CITY | (GRAPH if settings.observation == "graph" else {})
    if settings.operations is None:
        return keys
    return keys | SERVICE | (FLEET if settings.operations.kinds else {})


def axis_lengths(city: City, settings: Settings) -> dict[str, int]:
    return {
        RESPONDERS: settings.responders,
        PLACES: len(city.depot_cell),
        REGIONS: settings.regions,
        PRIORITIES: len(city.rules),
        CHOICES: settings.responders + 1,
        ONE: 1,
        CELLS: len(city.cell_km),
        JOB_CODES: len(city.rules) + len(city.extras) + 1,
        WAITING: MOST_WAITING,
        COMING: COMING_HOURS,
    }
