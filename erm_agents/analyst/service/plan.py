"""One way to run the service: its stations, its crews and the demand that they face."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from erm_agents.analyst.service.demand import Surge, levels
from erm_agents.analyst.service.kinds import aimed, alone, kind_named
from erm_agents.analyst.service.locations import Station, find, routed, stations_of, with_stations
from erm_agents.analyst.service.times import with_means
from erm_env.checks import lock
from erm_env.scenario import Operations, Scenario, Shift
from erm_env.scenario.district_map import Districts
from erm_env.scenario.districts import districts_of
from erm_env.scenario.model import DAY_S
from erm_env.scenario.roster import Vehicle, station_place
from erm_env.settings import Settings, make_settings
from erm_env.simulator.city import city_for
from erm_env.simulator.fleet import ALL_DAY, first_places, spread_fleet
from erm_env.simulator.records import City
from erm_env.simulator.rules import operations_of, rule_table

NOWHERE = -1


@dataclass(frozen=True, eq=False)
class Plan:
    """Its vehicles are those of one `kind`. Searches leave the `others` be, and all are played."""

    scenario: Scenario  # at today's demand
    settings: Settings  # `with_fleet` clears its vehicles' stations, since `homes` has them
    homes: tuple[int, ...]  # each vehicle's station, or NOWHERE while a change is being made
    districts: Districts  # those of today's city, whatever becomes of its stations
    kind: str | None = None  # None if the scenario names no kinds
    others: tuple[tuple[Vehicle, int], ...] = ()  # each with its station
    demand: float = 1.0  # over today's
    surges: tuple[Surge, ...] = ()  # on top of that
    drive_scale: float = 1.0  # of the travel table, for crews that return to their stations
    is_fleet_stated: bool = False  # it is a roster of its own, and not today's with changes
    premise: str = ""  # the changes that were made before a question was asked
    notes: tuple[str, ...] = ()  # what had to be decided, in sentences

    @property
    def stations(self) -> tuple[Station, ...]:
        return stations_of(self.scenario)[0]

    @property
    def station_of_place(self) -> np.ndarray:
        """For the places of `scenario`."""
        return stations_of(self.scenario)[1]

    @property
    def operations(self) -> Operations:
        return operations_of(self.settings)

    @cached_property
    def rules(self) -> np.ndarray:
        """(priorities,) of the job that the kind is for."""
        return rule_table(self.scenario, self.alone.settings)

    @property
    def kind_names(self) -> list[str]:
        return [kind.name for kind in self.operations.fleet_kinds]

    @property
    def is_mixed(self) -> bool:
        return len(self.kind_names) > 1

    def named(self, noun: str) -> str:
        """Such as "engine vehicle", if there are other kinds."""
        return f"{self.kind} {noun}" if self.is_mixed else noun

    def of_kinds(self, names: Collection[str | None]) -> "Plan":
        """With these kinds' vehicles as its own, in the order that the simulator needs."""
        if not self.is_mixed or not (self.others or self.settings.vehicles):
            return self
        kinds = sorted(self.operations.kinds, key=lambda kind: not kind.moves)
        fleet = [*zip(self.settings.vehicles, self.homes, strict=True), *self.others]
        fleet = [each for kind in kinds for each in fleet if each[0][0].kind == kind.name]
        own = [each for each in fleet if each[0][0].kind in names]
        vehicles, homes = tuple(each[0] for each in own), tuple(each[1] for each in own)
        settings = replace(self.settings, vehicles=vehicles, responders=len(own))
        others = tuple(each for each in fleet if each[0][0].kind not in names)
        return replace(self, settings=settings, homes=homes, others=others)

    def of_kind(self, name: str | None) -> "Plan":
        if name == self.kind or self.kind is None:
            return self
        return replace(self.of_kinds([name]), kind=name)

    @cached_property
    def whole(self) -> "Plan":
        return self.of_kinds(self.kind_names) if self.others else self

    @cached_property
    def alone(self) -> "Plan":
        """Its own vehicles in a service of one kind, whose calls have one job each."""
        operations = self.operations
        if not (operations.kinds or any(each.jobs for each in operations.priorities)):
            return self
        vehicles = [[replace(crew, kind=None) for crew in own] for own in self.settings.vehicles]
        settings = replace(self.settings, operations=alone(operations, self.kind))
        plan = replace(self, settings=settings, kind=None, others=())
        return plan.with_fleet(list(map(tuple, vehicles)), self.homes)

    @cached_property
    def city(self) -> City:
        """For crews that go home. It keeps known routes, and so the places of closed stations."""
        city = city_for(routed(self.scenario), self.whole.settings)
        hours = city.hours.copy()
        hours["factor"] *= self.drive_scale
        lock(hours)
        return city._replace(hours=hours)

    @property
    def levels(self) -> np.ndarray:
        """(districts, priorities, 168) the demand, over today's."""
        return self.demand * levels(self.surges, len(self.districts.labels), len(self.rules))

    @property
    def vehicles(self) -> tuple[Vehicle, ...]:
        return self.settings.vehicles or ((ALL_DAY,),) * len(self.homes)

    @property
    def unit_hours(self) -> float:
        """In an average day."""
        return sum(map(hours_a_day, self.vehicles))

    @property
    def on_duty(self) -> np.ndarray:
        """(168,) the mean number of its own crews."""
        return self.alone.settings.on_duty

    @cached_property
    def housed(self) -> np.ndarray:
        """(stations,) the vehicles of each."""
        homes = np.array(self.homes, int)
        return np.bincount(homes[homes != NOWHERE], minlength=len(self.stations))

    @cached_property
    def room(self) -> np.ndarray:
        """(stations,) the vehicles that each may hold. A fleet that does not fit makes all grow."""
        room = np.array([station.room for station in self.stations])
        return np.maximum(room * math.ceil(len(self.homes) / room.sum()), self.housed)

    @cached_property
    def world(self) -> Scenario:
        """The scenario as a planner must see it: at this demand, with a place for each vehicle."""
        rooms = zip(self.stations, self.room.tolist(), strict=True)
        stations = tuple(station._replace(room=room) for station, room in rooms)
        demand = tuple(self.cell_levels()) if self.surges else self.demand
        return _busier(with_stations(self.scenario, stations), demand)

    def cell_levels(self, hours: slice = slice(None)) -> np.ndarray:
        """(cells,) the mean demand in these hours of the week, over today's."""
        of_cell = self.districts.locate(self.scenario.cell_lonlat)
        return (self.levels[..., hours].mean(axis=2) @ self.rules["share"])[of_cell].clip(1e-9)

    @property
    def places(self) -> np.ndarray:
        """(vehicles,) each one's own place in `world`, or NOWHERE."""
        of_place = stations_of(self.world)[1]
        places, homes = np.full(len(self.homes), NOWHERE), np.array(self.homes)
        for station in np.flatnonzero(self.housed):
            places[homes == station] = np.flatnonzero(of_place == station)[: self.housed[station]]
        return places

    def at_places(self, places: np.ndarray) -> "Plan":
        homes = np.where(places == NOWHERE, NOWHERE, stations_of(self.world)[1][places])
        return replace(self, homes=tuple(homes.tolist()))

    def with_home(self, vehicle: int, station: int) -> "Plan":
        return replace(self, homes=(*self.homes[:vehicle], station, *self.homes[vehicle + 1 :]))

    def with_fleet(self, vehicles: Sequence[Vehicle], homes: Sequence[int]) -> "Plan":
        """No `vehicles` means no roster: everyone works all day."""
        crews = tuple(
            tuple(replace(crew, station=None, kind=crew.kind or self.kind) for crew in own)
            for own in vehicles
        )
        settings = replace(self.settings, vehicles=crews, responders=len(homes))
        return replace(self, settings=settings, homes=tuple(map(int, homes)))

    def with_only(self, kept: Sequence[int]) -> "Plan":
        """Just these vehicles, each with its crews and its station. One may be listed twice."""
        vehicles = self.settings.vehicles and [self.vehicles[n] for n in kept]
        return self.with_fleet(vehicles, [self.homes[n] for n in kept])

    def with_longer(self, name: str, more_s: float | np.ndarray) -> "Plan":
        """A part of a job with its mean changed, alike or for each priority. None goes below 0."""
        each_s = np.broadcast_to(more_s, len(self.rules)).tolist()
        settings = with_means(self.settings, name, lambda s, n: min(max(s + each_s[n], 0), DAY_S))
        return replace(self, settings=settings)

    def district_words(self, name: str) -> str:
        return name if self.scenario.districts else f"the ground of {name}"

    def with_stations(self, stations: Sequence[Station]) -> "Plan":
        return replace(self, scenario=with_stations(self.scenario, tuple(stations)))

    def with_targets(self, targets_s: Sequence[float]) -> "Plan":
        if self.settings.operations is None:
            return replace(self, settings=replace(self.settings, late_s=targets_s[0]))
        operations = aimed(self.operations, self.kind, targets_s)
        return replace(self, settings=replace(self.settings, operations=operations))

    def noting(self, *notes: str) -> "Plan":
        return replace(self, notes=(*self.notes, *notes))

    def roster(self) -> tuple[Shift, ...]:
        """A shift for each crew, with its station's name."""
        return tuple(
            replace(crew, station=self.stations[home].name)
            for vehicle, home in zip(self.vehicles, self.homes, strict=True)
            for crew in vehicle
        )

    def merged_roster(self) -> tuple[Shift, ...]:
        """With a row for each shift and station, in order of both."""
        crews, order = Counter(self.roster()), [station.name for station in self.stations]
        rows = sorted(crews, key=lambda s: (s.start, s.hours, order.index(str(s.station))))
        return tuple(replace(row, count=crews[row]) for row in rows)


def today(scenario: Scenario, kind: str | None = None) -> Plan:
    """Crews with no stated station are spread out as they were when the scenario was fitted."""
    settings = make_settings(scenario)
    vehicles = [vehicle for vehicle in settings.vehicles if vehicle]
    if vehicles:
        places = first_places(scenario, settings)[list(map(bool, settings.vehicles))]
    elif scenario.home_places:
        places = first_places(scenario, settings)
    else:
        places = spread_fleet(scenario, settings.responders)
    # A station's vehicles all return to it, even those for which it has no place.
    for index, vehicle in enumerate(vehicles):
        if vehicle[0].station is not None:
            names = scenario.depot_names
            places[index] = station_place(vehicle[0].station, names, len(scenario.depot_cells))
    plan = Plan(scenario, settings, (), districts_of(scenario))
    plan = plan.with_fleet(vehicles, stations_of(scenario)[1][places])
    if kind is not None:
        kind = plan.kind_names[find(kind, plan.kind_names, "kind")]
    if plan.operations.kinds:
        plan = plan.of_kinds([kind := kind_named(plan.operations, kind).name])
        if not plan.homes:
            raise ValueError(f"This scenario has no crew of the kind {kind!r}.")
        plan = replace(plan, kind=kind)
    return plan.with_targets(()) if any(each.jobs for each in plan.operations.priorities) else plan


def with_service_rules(plan: Plan) -> Plan:
    """Only the service rules know a roster. These keep the papers' speeds and delays."""
    if plan.settings.operations is not None:
        return plan
    service = plan.settings.service
    # The papers' turnout includes call handling, and is paid on the road too.
    operations = replace(
        plan.operations, call_handling_s=service.turnout_s, call_handling_cv=service.turnout_cv
    )
    service = replace(service, turnout_s=0.0, turnout_cv=0.0)
    plan = replace(plan, settings=replace(plan.settings, operations=operations, service=service))
    return plan.noting(
        "This scenario was built without --rules service, which a roster needs. It is run under "
        "those rules here, at its own speeds, with its turnout counted as call handling."
    )


def with_shifts(plan: Plan) -> Plan:
    """Without a roster crews never change, which beside one that has would count as a gain."""
    plan = with_service_rules(plan)
    if plan.settings.vehicles:
        return plan
    note = (
        "This scenario has no roster, so each of today's vehicles gets a crew from 00:00 to 24:00."
    )
    return plan.with_fleet(plan.vehicles, plan.homes).noting(note)


def hours_a_day(vehicle: Vehicle) -> float:
    return sum(crew.hours * len(crew.days) for crew in vehicle) / 7


@lru_cache(maxsize=8)
def _busier(scenario: Scenario, demand: float | tuple[float, ...]) -> Scenario:
    return scenario if demand == 1 else replace(scenario, rate_tables=scenario.rate_tables * demand)
