"""Changes to the fleet and the stations, and where the crews then wait.

Crews keep their stations unless a change makes them move, so that a difference is the change's.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from erm_agents.analyst.changing.cover import SHORTLIST, Cover, Judge, homeless
from erm_agents.analyst.service.locations import Position, Station, stations_of, with_site
from erm_agents.analyst.service.plan import NOWHERE, Plan, hours_a_day
from erm_agents.analyst.wording import listed
from erm_agents.planning.workload import is_large
from erm_env.scenario import Shift
from erm_env.scenario.districts import distinct
from erm_env.scenario.model import MAX_DEPOTS
from erm_env.scenario.roster import Vehicle, resized, vehicles_for
from erm_env.simulator.fleet import ALL_DAY, spread_fleet

MAX_VEHICLES = MAX_DEPOTS // 2  # which leaves places for the stations to grow by


def with_roster(plan: Plan, roster: Sequence[Shift], owned: int) -> Plan:
    """On the `owned` vehicles, or as few more as will do. Those with no station are homeless."""
    numbers: dict[object, int] = {station.name: n for n, station in enumerate(plan.stations)}
    for most in range(max(owned, 1), MAX_VEHICLES + 1):
        with suppress(ValueError):
            vehicles = vehicles_for(tuple(roster), most)
            homes = [numbers.get(vehicle[0].station, NOWHERE) for vehicle in vehicles]
            return replace(plan.with_fleet(vehicles, homes), is_fleet_stated=True)
    raise ValueError(f"The roster needs more vehicles than the limit of {MAX_VEHICLES}.")


def spread(plan: Plan, stations: int) -> Plan:
    """Today's rule for homeless vehicles, over the first so many stations while they have room."""
    scenario = plan.with_stations(plan.stations[:stations]).scenario
    of_place = stations_of(scenario)[1]
    taken = [
        int(place)
        for station in range(stations)
        for place in np.flatnonzero(of_place == station)[: plan.housed[station]]
    ]
    waiting = homeless(plan)
    places = spread_fleet(scenario, min(len(taken) + len(waiting), len(of_place)), taken)
    for vehicle, place in zip(waiting, places[len(taken) :], strict=False):
        plan = plan.with_home(vehicle, int(of_place[place]))
    return plan


def with_responders(plan: Plan, count: int, judge: Judge) -> Plan:
    """A fleet with today's pattern of shifts. New vehicles are homeless."""
    if (more := count - len(plan.homes)) <= 0:
        return plan.with_only(_most_missed(plan, count, judge))
    vehicles = plan.settings.vehicles and plan.vehicles + resized(plan.vehicles, more)
    return plan.with_fleet(vehicles, plan.homes + (NOWHERE,) * more)


def _most_missed(plan: Plan, count: int, judge: Judge) -> list[int]:
    """Those of a closed station go first, and then the least missed of each pattern of shifts."""
    displaced = homeless(plan)[::-1][: len(plan.homes) - count]
    kept = [vehicle for vehicle in range(len(plan.homes)) if vehicle not in displaced]
    cover, places = Cover(plan, judge), plan.places
    for pattern in resized(tuple(plan.vehicles[n] for n in kept), len(kept) - count):
        alike = [vehicle for vehicle in kept if plan.vehicles[vehicle] == pattern]
        least = max(alike, key=lambda vehicle: cover.costs(places, vehicle)[places[vehicle]])
        places[least] = NOWHERE
        kept.remove(least)
    return kept


def with_new_crews(plan: Plan, homes: Sequence[int]) -> Plan:
    """One more vehicle for each of these stations, crewed at all hours."""
    vehicles = plan.settings.vehicles and plan.vehicles + (_all_hours(plan),) * len(homes)
    return plan.with_fleet(vehicles, [*plan.homes, *homes])


def opened(plan: Plan, position: Position, name: str) -> Plan:
    """With one more station, which comes last and has no crew yet."""
    scenario, cell = with_site(plan.scenario, position)
    name = distinct([*(station.name for station in plan.stations), name])[-1]
    return replace(plan, scenario=scenario).with_stations([*plan.stations, Station(name, cell, 1)])


def moved(plan: Plan, station: int, position: Position) -> Plan:
    scenario, cell = with_site(plan.scenario, position)
    stations = list(plan.stations)
    stations[station] = stations[station]._replace(cell=cell)
    return replace(plan, scenario=scenario).with_stations(stations)


def closed(plan: Plan, station: int) -> Plan:
    """Without this station. Its vehicles are left homeless."""
    if len(plan.stations) == 1:
        raise ValueError(f"{plan.stations[0].name!r} is the last station, so it cannot close.")

    def after(home: int) -> int:
        return NOWHERE if home == station else home - (home > station)

    others = tuple((vehicle, after(home)) for vehicle, home in plan.others)
    rest = plan.stations[:station] + plan.stations[station + 1 :]
    return replace(plan, homes=tuple(map(after, plan.homes)), others=others).with_stations(rest)


def withdrawn(plan: Plan) -> Plan:
    """Without its homeless vehicles."""
    kept = [vehicle for vehicle, home in enumerate(plan.homes) if home != NOWHERE]
    others = tuple(each for each in plan.others if each[1] != NOWHERE)
    if not kept:
        raise ValueError(f"No {plan.named('vehicle')} would be left.")
    for kind in {own[0].kind for own, _ in plan.others} - {own[0].kind for own, _ in others}:
        raise ValueError(f"No {kind} vehicle would be left.")
    return replace(plan, others=others).with_only(kept)


def with_others_housed(plan: Plan, judge: Judge) -> Plan:
    """By the model alone, since nothing can be played while any kind is homeless."""
    for kind in dict.fromkeys(own[0].kind for own, home in plan.others if home == NOWHERE):
        other = plan.of_kind(kind)
        plan = other.at_places(Cover(other, judge).filled(other)).of_kind(plan.kind)
    return plan


def housed(plan: Plan, judge: Judge) -> Plan:
    """Each homeless vehicle goes to the station with room where it helps most."""
    if not (waiting := homeless(plan := with_others_housed(plan, judge))):
        return plan
    cover = Cover(plan, judge)
    plan = plan.at_places(cover.filled(plan))
    for vehicle in waiting if len(waiting) <= SHORTLIST else ():
        stations = cover.best_stations(
            plan.places, vehicle, 1 if is_large(plan.scenario) else SHORTLIST
        )
        stations += judge.rescuers(plan, range(len(plan.stations)), 1)
        trials = [plan.with_home(vehicle, station) for station in stations]
        plan = min(trials, key=judge.cost) if len(trials) > 1 else trials[0]
    return plan


def staffed(plan: Plan, stations: Sequence[int], judge: Judge) -> Plan:
    """Each of these stations gets a homeless vehicle, or else the one that is best moved."""
    for station in [station for station in stations if not plan.housed[station]]:
        if waiting := homeless(plan):
            plan = plan.with_home(waiting[0], station)
            continue
        cover, places = Cover(plan, judge), plan.places
        place = np.flatnonzero(stations_of(plan.world)[1] == station)[0]
        losses = {
            vehicle: np.diff(cover.costs(places, vehicle)[[places[vehicle], place]])[0]
            for vehicle, home in enumerate(plan.homes)
            if home not in stations
        }
        if not losses:
            raise ValueError("There are more new stations than vehicles. Raise --responders.")
        movers = sorted(losses, key=losses.__getitem__)[:SHORTLIST]
        plan = min((plan.with_home(vehicle, station) for vehicle in movers), key=judge.cost)
    return plan


def moves(before: Plan, after: Plan) -> list[str]:
    """Sentences on the stations that gain or lose vehicles."""
    pairs = ((before.of_kind(kind), after.of_kind(kind)) for kind in after.kind_names)
    return [sentence for pair in pairs for sentence in _moves(*pair)] + crowding(after)


def _moves(before: Plan, after: Plan) -> list[str]:
    vehicle = after.named("vehicle")
    had, has = (
        {station.name: int(count) for station, count in zip(p.stations, p.housed, strict=True)}
        for p in (before, after)
    )
    gained = {name: has.get(name, 0) - had.get(name, 0) for name in had | has}
    sentences = []
    for words, way in (("fewer", -1), ("more", 1)):
        names = [
            name if abs(count) == 1 else f"{name} ({abs(count)})"
            for name, count in gained.items()
            if count * way > 0
        ]
        if names:
            is_plain = max(count * way for count in gained.values()) == 1
            start = f"is one {vehicle} {words}" if is_plain else f"are {words} {vehicle}s"
            sentences.append(f"There {start} at {listed(names)}.")
    return sentences


def crowding(plan: Plan) -> list[str]:
    """A sentence on the stations that hold more vehicles than the scenario gives them room for."""
    plan = plan.of_kinds([kind.name for kind in plan.operations.fleet_kinds if kind.moves])
    full = [s.name for s, count in zip(plan.stations, plan.housed, strict=True) if count > s.room]
    where = listed(full) if 0 < len(full) <= 3 else f"{len(full)} stations"
    return [f"This takes more room at {where} than the scenario states."] * bool(full)


def _all_hours(plan: Plan) -> Vehicle:
    """The crews of a vehicle that is never off duty today, or else two of twelve hours."""
    for vehicle in plan.vehicles:
        if hours_a_day(vehicle) == ALL_DAY.hours:
            return vehicle
    return Shift(7, 12), Shift(19, 12)
