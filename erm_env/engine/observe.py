"""Writes what the agents see into fresh arrays."""

from itertools import starmap
from typing import Any

import numpy as np

from erm_env.engine.keys import FLEET, UNLIMITED_KM, CityView, OfferView, ServiceView, axis_lengths
from erm_env.engine.state import Episode, as_seen, state_of
from erm_env.jit import kernel
from erm_env.scenario.operations import DAY_S, WEEK_S
from erm_env.settings import Settings
from erm_env.simulator.choice import can_hold, candidate, choose
from erm_env.simulator.crews import OFF_DUTY, break_window, status_of
from erm_env.simulator.queues import type_length
from erm_env.simulator.reach import arrival_s, depot_reach_row
from erm_env.simulator.records import (
    NO_HOME,
    NOBODY,
    City,
    hour_at,
    off_road_s,
    rules_at,
    rules_of,
    to_door_s,
    type_count,
)

Views = tuple[CityView, ServiceView | None, OfferView | None]
_new: Any = tuple.__new__  # skips the Python code of a named tuple's constructor


class ViewMaker:
    """Makes the fresh views of one environment, with `copies` as a first axis if given."""

    def __init__(self, city: City, settings: Settings, *copies: int) -> None:
        lengths = axis_lengths(city, settings)
        self._whole, self._service, self._offer = (  # the arguments of `np.empty` for each field
            [((*copies, *key.shape(lengths)), key.dtype) for key in view._field_defaults.values()]
            for view in (CityView, ServiceView, OfferView)
        )
        self._has_service, self._has_offer = bool(settings.operations), settings.dispatch == "agent"
        self._fleet = []
        if settings.operations and (kinds := settings.operations.kinds):
            columns = np.array([(kinds.index(each), each.moves) for each in settings.kinds]).T
            tiled = (np.tile(column, (*copies, 1)) for column in columns)
            self._fleet = list(zip(FLEET, tiled, strict=True))

    def __call__(self) -> Views:
        return (
            _new(CityView, starmap(np.empty, self._whole)),
            _new(ServiceView, starmap(np.empty, self._service)) if self._has_service else None,
            self.offer() if self._has_offer else None,
        )

    def offer(self) -> OfferView:
        return _new(OfferView, starmap(np.zeros, self._offer))

    def observation(
        self, whole: CityView, service: ServiceView | None, offer: OfferView | None
    ) -> dict[str, Any]:
        # Written out, since `zip` would add a few per cent to a step.
        arrival_time, busy, busy_time, depot, nearby_rate, time_of_week = whole
        seen = {
            "arrival_time": arrival_time,
            "busy": busy,
            "busy_time": busy_time,
            "depot": depot,
            "nearby_rate": nearby_rate,
            "time_of_week": time_of_week,
        }
        if service is not None:
            seen["balance_km"], seen["break_time"], seen["queue"] = service[:3]
            seen["shift_time"], seen["status"] = service[3:]
            for name, values in self._fleet:
                seen[name] = values.copy()
            if offer is not None:
                seen.update(zip(offer._fields, offer, strict=False))
        return seen


@kernel(forceinline=True)
def observe_city(city: City, episode: Episode, view: CityView) -> None:
    now = episode.clock[0].now
    hour = hour_at(city, now)
    view.time_of_week[0] = now % WEEK_S
    units = as_seen(episode)
    for responder in range(len(units)):
        unit = units[responder]
        depot_reach_row(city, hour, unit, now, view.arrival_time[responder])
        view.busy_time[responder] = unit.reach_s - now if unit.busy else 0.0
        view.busy[responder], view.depot[responder] = unit.busy, unit.depot
    for place in range(len(episode.nearby_rate)):
        view.nearby_rate[place] = episode.nearby_rate[place]


@kernel(forceinline=True)
def observe_service(city: City, episode: Episode, view: ServiceView) -> None:
    clock = episode.clock[0]
    view.balance_km[0] = min(clock.balance_km, UNLIMITED_KM)
    for priority in range(len(view.queue)):
        view.queue[priority] = 0
    for job_type in range(type_count(city) if clock.queued else 0):
        priority = rules_at(city, job_type).priority
        length = view.queue[priority] + type_length(episode.queues, job_type)
        view.queue[priority] = min(length, clock.most_queued)
    units = as_seen(episode)
    for responder in range(len(units)):
        unit = units[responder]
        view.status[responder] = status = status_of(unit, clock.now)
        shift_s = DAY_S if unit.home == NO_HOME else min(unit.shift_end_s - clock.now, DAY_S)
        shift_s = 0.0 if status == OFF_DUTY else shift_s
        break_s = 0.0 if unit.on_break else shift_s
        if unit.break_left_s > 0:
            break_s = min(max(break_window(city, unit)[0] - clock.now, 0.0), break_s)
        view.shift_time[responder], view.break_time[responder] = shift_s, break_s


@kernel
def observe_offer(city: City, episode: Episode, view: OfferView) -> None:
    """Into a view of zeros."""
    clock, units, state = episode.clock[0], episode.units, state_of(episode)
    if clock.offered == NOBODY:
        return
    job, hour = state.jobs[clock.offered], hour_at(city, clock.now)
    call = state.calls[job.call]
    rules = rules_of(city, call, job)
    view.call_priority[0] = call.priority
    view.call_wait_time[0] = min(clock.now - call.time_s, clock.longest_wait_s)
    last_s = rules.pace * off_road_s(hour, call) + rules.drive_fixed_s
    view.can_send[len(units)] = can_hold(city.dispatching, call, clock.now)
    for responder in range(len(units)):
        can_go, spot = candidate(city, state, units[responder], rules)
        if can_go:
            seconds = arrival_s(city, hour, rules, spot, call.cell, call.door) + last_s
            view.can_send[responder], view.to_call_time[responder] = 1, seconds
    view.nearest[0] = choose(city, state, call, rules, episode.rates)
    for place, cell in enumerate(city.depot_cell):
        seconds = to_door_s(city, hour, cell, call.cell, call.door)
        view.depot_to_call_time[place] = rules.pace * seconds + last_s


@kernel(forceinline=True)
def observe(
    city: City,
    episode: Episode,
    whole: CityView,
    service: ServiceView | None,
    offer: OfferView | None,
) -> None:
    observe_city(city, episode, whole)
    if service is not None:
        observe_service(city, episode, service)
    if offer is not None:
        observe_offer(city, episode, offer)
