"""Puts a roster's crews on vehicles. A responder is a vehicle; its crews change."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from erm_env.scenario.kinds import Kind
from erm_env.scenario.operations import WEEK_HOURS, Operations, Shift

CHANGEOVER_HOURS = 1  # between two crews of one vehicle, so that a late crew delays nobody
WEEK_MINUTES = 60 * WEEK_HOURS

Vehicle = tuple[Shift, ...]  # its crews, each with a count of 1, all of one station and kind


def vehicles_for(roster: tuple[Shift, ...], most: int) -> tuple[Vehicle, ...]:
    """The vehicles that the roster takes, those that work longest first.

    Crews follow each other with a changeover if `most` vehicles allow it, and otherwise without.
    """
    for changeover_hours in (CHANGEOVER_HOURS, 0):
        vehicles = _pack(roster, changeover_hours)
        if len(vehicles) <= most:
            return vehicles
    raise ValueError(
        f"roster needs {len(vehicles)} vehicles, but responders or the depots' places allow only "
        f"{most}. Put fewer crews on duty at once, or raise that limit."
    )


def fleet_for(operations: Operations, places: int, count: int | None = None) -> tuple[Vehicle, ...]:
    """The roster on `count` vehicles, or on as many as it takes. Only those that move need places.

    They are numbered kind by kind, and those that do not move come last.
    """
    roster, first = operations.roster, operations.fleet_kinds[0].name
    if operations.kinds:
        roster = tuple(replace(shift, kind=shift.kind or first) for shift in roster)
    moving, fixed = (
        tuple(shift for shift in roster if kind_of(operations, (shift,)).moves == moves)
        for moves in (True, False)
    )
    fleet = _pack(fixed, 0)
    fleet = vehicles_for(moving, places if count is None else count - len(fleet)) + fleet
    kinds = sorted(operations.fleet_kinds, key=lambda kind: not kind.moves)
    fleet = crewed(fleet, count or 0)
    return tuple(sorted(fleet, key=lambda vehicle: kinds.index(kind_of(operations, vehicle))))


def kind_of(operations: Operations, vehicle: Vehicle) -> Kind:
    kinds, name = operations.fleet_kinds, vehicle[0].kind if vehicle else None
    return next((kind for kind in kinds if kind.name == name), kinds[0])


def crewed(vehicles: tuple[Vehicle, ...], count: int) -> tuple[Vehicle, ...]:
    """The same crews on `count` vehicles, which is no fewer. Any that are left over stay idle."""
    fleet = list(vehicles)
    while len(fleet) < count:
        shared = max(range(len(fleet)), key=lambda index: (len(fleet[index]), index))
        fleet.append(fleet[shared][1:][-1:])
        fleet[shared] = fleet[shared][: len(fleet[shared]) - len(fleet[-1])]
    return tuple(fleet)


def resized(vehicles: tuple[Vehicle, ...], count: int) -> tuple[Vehicle, ...]:
    """A fleet of another size with the same pattern of shifts, by taking vehicles evenly."""
    return tuple(vehicles[(2 * index + 1) * len(vehicles) // (2 * count)] for index in range(count))


def on_duty(roster: Sequence[Shift]) -> np.ndarray:
    """(168,) the mean number of crews on duty in each hour of the week."""
    minutes = np.zeros(WEEK_MINUTES)
    for shift in roster:
        minutes += shift.count * _minutes(shift, 0)
    return minutes.reshape(WEEK_HOURS, 60).mean(axis=1)


def station_place(station: str | int, names: Sequence[str], places: int) -> int:
    """The place with this number, or the first with this name."""
    if isinstance(station, int):
        if not 0 <= station < places:
            raise ValueError(f"roster: station={station}, but places run from 0 to {places - 1}.")
        return station
    for spelt in (str, lambda name: " ".join(name.casefold().split())):
        for place, name in enumerate(names):
            if spelt(name) == spelt(station):
                return place
    nearest = difflib.get_close_matches(station, dict.fromkeys(names), cutoff=0)
    hint = f"The nearest names are {nearest}." if names else "They have no names; give a number."
    raise ValueError(f"roster: station={station!r} is not one of the depots. {hint}")


@lru_cache(maxsize=64)
def _pack(roster: tuple[Shift, ...], changeover_hours: float) -> tuple[Vehicle, ...]:
    vehicles: list[Vehicle] = []
    for group in dict.fromkeys((shift.station, shift.kind) for shift in roster):
        own = [shift for shift in roster if (shift.station, shift.kind) == group]
        own.sort(key=lambda shift: (shift.start, -shift.hours))
        # The day is a circle, so first fit is tried from each starting time.
        cuts = {shift.start: index for index, shift in reversed(list(enumerate(own)))}.values()
        packings = [_first_fit(own[cut:] + own[:cut], changeover_hours) for cut in cuts]
        vehicles += sorted(packings, key=len)[0]
    return tuple(sorted(vehicles, key=lambda crews: -sum(s.hours * len(s.days) for s in crews)))


def _first_fit(shifts: list[Shift], changeover_hours: float) -> list[Vehicle]:
    vehicles: list[Vehicle] = []
    taken: list[int] = []  # a bit for each minute of the week
    for shift in shifts:
        needed = int.from_bytes(np.packbits(_minutes(shift, changeover_hours)).tobytes())
        spare = [index for index, minutes in enumerate(taken) if not minutes & needed]
        spare += range(len(taken), len(taken) + shift.count)
        for index in spare[: shift.count]:
            if index == len(taken):
                vehicles.append(())
                taken.append(0)
            vehicles[index] += (replace(shift, count=1),)
            taken[index] |= needed
    return vehicles


def _minutes(shift: Shift, extra_hours: float) -> np.ndarray:
    """(minutes of the week,) whether the shift, run on for `extra_hours`, covers each."""
    first, last = round(60 * shift.start), round(60 * (shift.start + shift.hours + extra_hours))
    covered = np.zeros(WEEK_MINUTES, bool)
    for day in shift.days:
        covered[(24 * 60 * day + np.arange(first, last)) % WEEK_MINUTES] = True
    return covered
