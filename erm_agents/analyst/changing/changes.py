"""Turns the changes of `erm what-if` into a plan."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from erm_agents.analyst.changing import fleet, hospitals, shifts
from erm_agents.analyst.changing.cover import Judge
from erm_agents.analyst.changing.surges import read_surge
from erm_agents.analyst.flags import SWITCH, Changes, flag
from erm_agents.analyst.service import locations
from erm_agents.analyst.service.demand import Surge
from erm_agents.analyst.service.plan import NOWHERE, Plan, with_service_rules, with_shifts
from erm_agents.analyst.service.times import handovers_s, with_means
from erm_agents.analyst.simulating.calls import MAX_DEMAND
from erm_agents.analyst.wording import counted, duration, listed
from erm_env.build.reading.roster import read_roster
from erm_env.scenario.model import DAY_S
from erm_env.simulator.rules import mean_rules, rule_table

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
        self._slowed: set[str] = set()
        steps: dict[str, Callable[[str], None]] = {
            "demand": self._set_demand,
            "handover_s": self._set_handover,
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
            # A hospital's own handover comes after that of all.
            texts = getattr(changes, name)
            for text in sorted(texts, key=lambda text: name == "handover_s" and "=" in text):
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
        plan = fleet.with_others_housed(plan, judge)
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
        before = mean_rules(rule_table(plan.scenario, plan.settings), weighted=False)[0][name]
        settings = with_means(plan.settings, name, lambda mean_s, _: _checked(changed, mean_s))
        self._plan = replace(plan, settings=settings)
        self._phrases.append(
            f"a mean {TIMES[name]} of {duration(changed(before))} instead of {duration(before)}"
        )

    def _set_handover(self, text: str) -> None:
        hospitals.check_transport(plan := self._plan)
        which, is_partial, amount = text.rpartition("=")
        number = locations.find_hospital(plan.scenario, which) if is_partial else None
        name = "" if number is None else locations.hospital_names(plan.scenario)[number]
        if name in self._slowed:
            raise ValueError(f"The handover at {name or 'every hospital'} is changed twice.")
        self._slowed.add(name)
        if number is None:
            return self._set_time("handover_s", text)
        before_s = handovers_s(plan.scenario, plan.settings)[number]
        after_s = _checked(amount_of(amount), before_s)
        self._plan = hospitals.with_handovers(plan, {number: after_s})
        self._phrases.append(
            f"a mean handover at {name} of {duration(after_s)} instead of {duration(before_s)}"
        )

    def _set_responders(self, text: str) -> None:
        before = len(self._plan.homes)
        count = amount_of(text)(before)
        if not 1 <= round(count) <= fleet.MAX_VEHICLES or (count % 1 and "%" not in text):
            raise ValueError(f"The fleet must be a whole number from 1 to {fleet.MAX_VEHICLES}.")
        if round(count) != before:
            self._count = round(count)
            self._last.append(f"{counted(count, self._plan.named('vehicle'))} instead of {before}")

    def _set_roster(self, path: str) -> None:
        """A kind that it does not list keeps today's crews."""
        plan, notes = self._plan, list[str]()
        names = [each.name for each in plan.stations]
        kinds = sorted(plan.kind_names, key=lambda kind: kind != plan.kind)
        roster = read_roster(Path(path), names, notes, kinds)
        # The plan's own kind comes last, so that `is_fleet_stated` speaks of it.
        for kind in reversed(kinds):
            plan = replace(plan.of_kind(kind), is_fleet_stated=False)
            own = [shift for shift in roster if (shift.kind or kinds[0]) == kind]
            if own and Counter(own) != Counter(plan.operations.roster):
                plan = shifts.rerostered(plan, own)
            plan = fleet.spread(plan, len(self._today.stations)) if plan.is_fleet_stated else plan
        self._plan = plan.noting(*notes)
        self._phrases.append(
            f"a roster of {plan.whole.unit_hours:,.0f} unit hours a day instead of "
            f"{self._today.whole.unit_hours:,.0f}"
        )

    def _drop_shift(self, text: str) -> None:
        wanted, has_hours = shifts.typed_shift(self._plan, text, needs_hours=False)
        plan, crew = shifts.without_crew(self._plan.of_kind(wanted.kind), wanted, has_hours)
        self._plan = plan.of_kind(self._plan.kind)
        self._phrases.append(
            f"one {plan.named('crew')} fewer at {crew.station} from {shifts.shift_words(crew)}"
        )

    def _add_shift(self, text: str) -> None:
        crew = shifts.typed_shift(self._plan, text)[0]
        plan = shifts.with_crews(self._plan.of_kind(crew.kind), [crew])
        self._plan, where = (
            plan.of_kind(self._plan.kind),
            f" at {crew.station}" * bool(crew.station),
        )
        self._phrases.append(
            f"one more {plan.named('crew')}{where} from {shifts.shift_words(crew)}"
        )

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
        self._last.append(f"{counted(self._plan.whole.homes.count(NOWHERE), 'vehicle')} withdrawn")
        self._plan = fleet.withdrawn(self._plan)

    def _close_hospital(self, text: str) -> None:
        hospitals.check_transport(self._plan)
        today, scenario = self._today.scenario, self._plan.scenario
        number = locations.find_hospital(today, text)
        name, names = locations.hospital_names(today)[number], locations.hospital_names(scenario)
        if names == [name]:
            raise ValueError(f"{name!r} is the last hospital, so it cannot close.")
        if name in names:
            self._plan = hospitals.closed(self._plan, names.index(name))
            self._phrases.append(f"{name} closed")

    def _station(self, name: str) -> int:
        return locations.find(name, [station.name for station in self._today.stations], "station")

    def _note_if_empty(self, station: int) -> None:
        if not self._plan.whole.housed[station]:
            name = self._plan.stations[station].name
            self._plan = self._plan.noting(f"No crew is based at {name} in this scenario.")


def kind_changed(plan: Plan, asked: Collection[Changes]) -> str | None:
    """The kind that changes are about: that of their shifts, if they are nothing else."""
    texts = [text for changes in asked for text in changes.add_shift + changes.drop_shift]
    kinds = {shifts.kind_in(plan, text) for text in texts}
    is_all = all(replace(each, add_shift=(), drop_shift=()) == Changes() for each in asked)
    kind = kinds.pop() if is_all and len(kinds) == 1 else plan.kind
    return kind if plan.of_kind(kind).homes else plan.kind


def ready_for(plan: Plan, asked: Collection[Changes]) -> Plan:
    """Today under the rules that these changes need, so that only the changes differ."""
    if any("=" in text for changes in asked for text in changes.handover_s):
        plan = hospitals.with_handovers(plan)
    if any(changes.add_shift or changes.drop_shift for changes in asked):
        return with_shifts(plan)
    return with_service_rules(plan) if any(changes.roster for changes in asked) else plan


def _checked(changed: Callable[[float], float], mean_s: float) -> float:
    if not 0 <= changed(mean_s) <= DAY_S:
        raise ValueError(f"The mean is {mean_s:,.0f} s, and must stay from 0 to a day.")
    return changed(mean_s)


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
