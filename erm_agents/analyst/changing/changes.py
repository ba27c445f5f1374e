"""Turns the changes of `erm what-if` into a plan."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from erm_agents.analyst.changing import fleet, shifts
from erm_agents.analyst.changing.cover import Judge
from erm_agents.analyst.changing.surges import read_surge
from erm_agents.analyst.flags import SWITCH, Changes, flag
from erm_agents.analyst.service import locations
from erm_agents.analyst.service.demand import Surge
from erm_agents.analyst.service.plan import NOWHERE, Plan, with_service_rules, with_shifts
from erm_agents.analyst.simulating.calls import MAX_DEMAND
from erm_agents.analyst.wording import counted, duration, listed
from erm_env.build.reading.roster import read_roster
from erm_env.scenario.model import DAY_S
from erm_env.simulator.rules import mean_rules

AMOUNT = re.compile(r"([-+]?)(\d{1,9}(?:\.\d*)?|\.\d+)\s*(%?)")
LEAST_DEMAND = 0.01
NAMED = 3  # closed stations in a headline
TIMES = {"handover_s": "handover", "scene_s": "time on scene"}


class Variant:
    """Making one checks the changes, quickly. `plan` then settles where the crews wait."""

    def __init__(self, today: Plan, changes: Changes, seed: int) -> None:
        self._today = self._plan = today
        self._seed, self._phrases, self._new = seed, list[str](), list[str]()
        self._last: list[str] = []  # phrases that follow that on closures
        self._count: int | None = None
        self._closed: list[str] = []
        self._surged: set[tuple] = set()
        steps: dict[str, Callable[[str], None]] = {
            "demand": self._set_demand,
            "handover_s": lambda text: self._set_time("handover_s", text),
            "scene_s": lambda text: self._set_time("scene_s", text),
            "close_hospital": self._close_hospital,
            "move_station": self._move_station,
            "add_station": self._add_station,
            "roster": self._set_roster,
            "drop_shift": self._drop_shift,
            "add_shift": self._add_shift,
            "close_station": self._close_stations,
            "withdraw": self._withdraw,
            "responders": self._set_responders,
        }
        for name, step in steps.items():
            for text in getattr(changes, name):
                with _blamed(flag(name) + f" {text}" * (text != SWITCH)):
                    step(text)

    @property
    def description(self) -> str:
        closed = self._closed if len(self._closed) <= NAMED else [f"{len(self._closed)} stations"]
        closures = [f"{listed(closed)} closed"] if closed else []
        phrases = [text + f" ({n} times)" * (n > 1) for text, n in Counter(self._phrases).items()]
        return listed([*phrases, *closures, *self._last] or ["nothing changed"])

    @property
    def demand(self) -> float:
        return float(self._plan.levels.mean())

    @property
    def unsettled(self) -> Plan:
        """In which new and displaced vehicles have no station yet."""
        return self._plan

    def plan(self) -> Plan:
        plan, judge = self._plan, Judge(self._plan, self._seed)
        if self._count is not None:
            plan = fleet.with_responders(plan, self._count, judge)
        new = [n for n, station in enumerate(plan.stations) if station.name in self._new]
        plan = fleet.housed(fleet.staffed(plan, new, judge), judge)
        return plan.noting(*fleet.moves(self._today, plan))

    def _set_demand(self, text: str) -> None:
        which, is_partial, amount = text.rpartition("=")
        factor, plan = amount_of(amount)(1.0), self._plan
        if not (0 if is_partial else LEAST_DEMAND) <= factor <= MAX_DEMAND:
            raise ValueError(
                f"Demand must be from {LEAST_DEMAND} to {MAX_DEMAND} times today's. For a tenth "
                "more, give 1.1 or +10%."
            )
        surge, calls = read_surge(plan, which, factor) if is_partial else (Surge(factor), "calls")
        if surge[1:] in self._surged:
            raise ValueError(f"The number of {calls} is changed twice. Give it once.")
        self._surged.add(surge[1:])
        self._plan = (
            replace(plan, surges=(*plan.surges, surge))
            if is_partial
            else replace(plan, demand=factor)
        )
        if (most := self._plan.levels.max()) > MAX_DEMAND:
            raise ValueError(
                f"Together these make {most:.3g} times today's; the limit is {MAX_DEMAND}."
            )
        if factor != 1:
            self._phrases.append(
                f"{100 * abs(factor - 1):.3g}% {'more' if factor > 1 else 'fewer'} {calls}"
            )

    def _set_time(self, name: str, text: str) -> None:
        plan, changed = self._plan, amount_of(text)
        before = mean_rules(plan.rules, weighted=False)[0]
        if name == "handover_s":
            _check_transport(plan)

        def with_change(part: Any) -> Any:
            if (seconds := getattr(part, name)) is None:
                return part
            if not 0 <= changed(seconds) <= DAY_S:
                raise ValueError(f"The mean is {seconds:,.0f} s, and must stay from 0 to a day.")
            return replace(part, **{name: changed(seconds)})

        settings = replace(plan.settings, service=with_change(plan.settings.service))
        if operations := settings.operations:
            priorities = tuple(map(with_change, operations.priorities))
            settings = replace(settings, operations=replace(operations, priorities=priorities))
        self._plan = replace(plan, settings=settings)
        self._phrases.append(
            f"a mean {TIMES[name]} of {duration(changed(before[name]))} instead of "
            f"{duration(before[name])}"
        )

    def _set_responders(self, text: str) -> None:
        before = len(self._plan.homes)
        count = amount_of(text)(before)
        if not 1 <= round(count) <= fleet.MAX_VEHICLES or (count % 1 and "%" not in text):
            raise ValueError(f"The fleet must be a whole number from 1 to {fleet.MAX_VEHICLES}.")
        if round(count) != before:
            self._count = round(count)
            self._last.append(f"{counted(count, 'vehicle')} instead of {before}")

    def _set_roster(self, path: str) -> None:
        notes: list[str] = []
        roster = read_roster(Path(path), [each.name for each in self._plan.stations], notes)
        plan = self._plan.noting(*notes)
        if Counter(roster) != Counter(plan.operations.roster):
            plan = shifts.rerostered(plan, roster)
        self._plan = fleet.spread(plan, len(self._today.stations)) if plan.is_fleet_stated else plan
        self._phrases.append(
            f"a roster of {plan.unit_hours:,.0f} unit hours a day instead of "
            f"{self._today.unit_hours:,.0f}"
        )

    def _drop_shift(self, text: str) -> None:
        self._plan, crew = shifts.without_crew(self._plan, text)
        self._phrases.append(f"one crew fewer at {crew.station} from {shifts.shift_words(crew)}")

    def _add_shift(self, text: str) -> None:
        crew = shifts.typed_shift(self._plan, text)[0]
        self._plan, where = (
            shifts.with_crews(self._plan, [crew]),
            f" at {crew.station}" * bool(crew.station),
        )
        self._phrases.append(f"one more crew{where} from {shifts.shift_words(crew)}")

    def _add_station(self, text: str) -> None:
        name, _, where = text.rpartition("=")
        position = locations.read_position(where)
        self._plan = fleet.opened(self._plan, position, name.strip() or "New station")
        *others, new = self._plan.stations
        self._new.append(new.name)
        self._phrases.append(
            f"{new.name if name.strip() else 'a new station'} at {locations.written(position)}"
        )
        for other in [other for other in others if other.cell == new.cell][:1]:
            self._plan = self._plan.noting(
                f"{new.name} is in the same square of the map as {other.name}, so the model takes "
                "them for one site."
            )

    def _move_station(self, text: str) -> None:
        name, equals, where = text.rpartition("=")
        if not equals:
            raise ValueError('Give the name and the new position, as "Station 5=36.85,-76.10".')
        number, position = self._station(name), locations.read_position(where)
        before = self._plan.stations[number]
        self._plan = fleet.moved(self._plan, number, position)
        self._phrases.append(f"{before.name} moved to {locations.written(position)}")
        if self._plan.stations[number].cell == before.cell:
            self._plan = self._plan.noting(
                f"{before.name} stays in its square of the map, so the model sees no move. Build "
                "the scenario with a smaller --cell-size."
            )
        self._note_if_empty(number)

    def _close_stations(self, text: str) -> None:
        stations = [station.name for station in self._today.stations]
        for name in locations.split_names(text, stations):
            number = locations.find(name, stations, "station")
            names = [station.name for station in self._plan.stations]
            if stations[number] in names:
                self._note_if_empty(names.index(stations[number]))
                self._plan = fleet.closed(self._plan, names.index(stations[number]))
                self._closed.append(stations[number])

    def _withdraw(self, text: str) -> None:
        if text.casefold() in ("no", "false"):
            return
        if text.casefold() not in (SWITCH, "true"):
            raise ValueError("Give yes or no. The stations are named by --close-station.")
        if not self._closed:
            raise ValueError("It takes away a closed station's vehicles, so give --close-station.")
        kept = [vehicle for vehicle, home in enumerate(self._plan.homes) if home != NOWHERE]
        if not kept:
            raise ValueError("No vehicle would be left.")
        self._last.append(f"{counted(len(self._plan.homes) - len(kept), 'vehicle')} withdrawn")
        self._plan = self._plan.with_only(kept)

    def _close_hospital(self, text: str) -> None:
        _check_transport(self._plan)
        today, scenario = self._today.scenario, self._plan.scenario
        number = locations.find_hospital(today, text)
        name, names = locations.hospital_names(today)[number], locations.hospital_names(scenario)
        if names == [name]:
            raise ValueError(f"{name!r} is the last hospital, so it cannot close.")
        if name in names:
            scenario = locations.without_hospital(scenario, names.index(name))
            note = f"Patients of {name} go to the next nearest, whose handover is no slower for it."
            if today.hospital_cells[number] in scenario.hospital_cells:
                note = f"Another hospital shares the square of {name}, so no trip gets longer."
            self._plan = replace(self._plan, scenario=scenario).noting(note)
            self._phrases.append(f"{name} closed")

    def _station(self, name: str) -> int:
        return locations.find(name, [station.name for station in self._today.stations], "station")

    def _note_if_empty(self, station: int) -> None:
        if not self._plan.housed[station]:
            name = self._plan.stations[station].name
            self._plan = self._plan.noting(f"No crew is based at {name} in this scenario.")


def ready_for(plan: Plan, asked: Collection[Changes]) -> Plan:
    """Today under the rules that these changes need, so that only the changes differ."""
    if any(changes.add_shift or changes.drop_shift for changes in asked):
        return with_shifts(plan)
    return with_service_rules(plan) if any(changes.roster for changes in asked) else plan


def _check_transport(plan: Plan) -> None:
    if not len(plan.scenario.hospital_cells):
        raise ValueError("This scenario has no hospitals. Build it with --hospitals.")
    if not plan.rules["transport_share"].any():
        raise ValueError(
            "This scenario takes nobody to hospital, as when its records do not say who went. Its "
            "time on scene is the whole job, which --scene-s changes. Or build it with "
            "--rules service --transport-share 0.75."
        )


def amount_of(text: str) -> Callable[[float], float]:
    """From today's value to the new one. A sign makes a number a change to it."""
    found = AMOUNT.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not found or (found[3] and not found[1]):
        raise ValueError("Give a plain number, or a change with its sign, such as +2 or -10%.")
    number = float(found[1] + found[2])
    if found[3]:
        return lambda today: today * (100 + number) / 100
    return lambda today: today + number if found[1] else number


@contextmanager
def _blamed(source: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error
