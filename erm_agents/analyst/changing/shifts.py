"""Changes to the roster that leave every other crew on its vehicle and at its station."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from erm_agents.analyst.changing.fleet import MAX_VEHICLES, with_roster
from erm_agents.analyst.service.locations import find, split_names
from erm_agents.analyst.service.plan import NOWHERE, Plan
from erm_agents.analyst.wording import clock, listed
from erm_env.build.reading.roster import read_days, read_shift
from erm_env.scenario import Shift
from erm_env.scenario.districts import plain_name
from erm_env.scenario.operations import WEEKDAYS
from erm_env.scenario.roster import Vehicle, vehicles_for

# A station's name may hold commas, and so may the days.
TYPED = re.compile(r"(.*?),\s*(\d[^,]*)(?:,\s*(\d[^,]*))?(?:,(.*))?")


def rerostered(today: Plan, roster: Sequence[Shift]) -> Plan:
    """Crews that today has too stay as they are. A roster that keeps under half starts afresh."""
    singles = (
        replace(shift, count=1, kind=today.kind) for shift in roster for _ in range(shift.count)
    )
    wanted = Counter(singles)
    kept: list[list[Shift]] = [[] for _ in today.homes]
    left = [(n, crew) for n, vehicle in enumerate(today.vehicles) for crew in vehicle]
    crews = len(left)
    for is_stated in (True, False):
        for vehicle, crew in list(left):
            station = today.stations[today.homes[vehicle]].name if is_stated else None
            if wanted[row := replace(crew, station=station)]:
                wanted[row] -= 1
                kept[vehicle].append(crew)
                left.remove((vehicle, crew))
    if 2 * len(left) > crews:
        return with_roster(today, roster, len(today.homes))
    # In their old order, on which the turns for breaks depend
    vehicles = [
        tuple(sorted(own, key=old.index)) for own, old in zip(kept, today.vehicles, strict=True)
    ]
    return with_crews(_without_idle(today, vehicles), list(wanted.elements()))


def with_crews(plan: Plan, crews: Sequence[Shift]) -> Plan:
    """Each takes a vehicle of its station that is idle then, or else a new one.

    Crews without a station share new vehicles, which are homeless.
    """
    numbers: dict[object, int] = {station.name: n for n, station in enumerate(plan.stations)}
    vehicles, homes = list(plan.vehicles), list(plan.homes)
    for crew in crews:
        home, crew = numbers.get(crew.station, NOWHERE), replace(crew, station=None)
        there = (n for n, own in enumerate(homes) if own == home)
        # With two vehicles allowed, crews share one only if that leaves them their changeover.
        fits = (
            n for n in there if len(vehicles_for((*vehicles[n], crew), 2 * len(vehicles[n]))) == 1
        )
        if (idle := next(fits, None)) is not None:
            vehicles[idle] += (crew,)
        elif len(vehicles) == MAX_VEHICLES:
            raise ValueError(f"The roster needs more vehicles than the limit of {MAX_VEHICLES}.")
        else:
            vehicles.append((crew,))
            homes.append(home)
    return plan.with_fleet(vehicles, homes)


def without_crew(plan: Plan, wanted: Shift, has_hours: bool) -> tuple[Plan, Shift]:
    """The plan without one crew that fits, and that crew."""
    there = [
        replace(crew, station=wanted.station)
        for vehicle, home in zip(plan.vehicles, plan.homes, strict=True)
        for crew in vehicle
        if home != NOWHERE and plan.stations[home].name == wanted.station
    ]
    alike = {
        crew
        for crew in there
        if crew.start == wanted.start and (crew.hours == wanted.hours or not has_hours)
    }
    alike = {crew for crew in alike if crew.days == wanted.days} or (
        alike if len(wanted.days) == len(WEEKDAYS) else set()
    )
    if len(alike) != 1:
        shifts = listed([shift_words(crew) for crew in dict.fromkeys(there)] or ["none"])
        problem = "Several shifts fit; add the hours and days" if alike else "No shift fits"
        whose = f"The {plan.named('shifts')} of {wanted.station or 'no station'}"
        raise ValueError(f"{problem}. {whose} are: {shifts}.")
    (dropped,) = alike
    crew, vehicles = replace(dropped, station=None), list(plan.vehicles)
    names = [plan.stations[home].name if home != NOWHERE else None for home in plan.homes]
    vehicle = max(
        n for n, own in enumerate(vehicles) if crew in own and names[n] == dropped.station
    )
    vehicles[vehicle] = tuple(other for other in vehicles[vehicle] if other != crew)
    if not any(vehicles):
        raise ValueError("No crew would be left.")
    return _without_idle(plan, vehicles), dropped


def typed_shift(plan: Plan, text: str, needs_hours: bool = True) -> tuple[Shift, bool]:
    """'STATION,START,HOURS[,DAYS][,KIND]' as a shift, and whether it gave the hours."""
    found = TYPED.fullmatch(text.strip())
    if not found or (needs_hours and not found[3]):
        raise ValueError("Give the station, the start and the hours, as 'Station 5,07:00,12'.")
    row = {"start": found[2].strip(), "hours": (found[3] or "24").strip()}
    days, kind = _days_and_kind(plan, found[4] or "")
    shift = replace(read_shift(row | {"days": days}, (), None), kind=plan.kind and kind)
    if found[1].strip().casefold() in ("", "any"):
        return shift, bool(found[3])
    names = [station.name for station in plan.stations]
    return replace(shift, station=names[find(found[1], names, "station")]), bool(found[3])


def kind_in(plan: Plan, text: str) -> str | None:
    """Of a typed shift. What cannot be read is left for `typed_shift` to refuse."""
    with suppress(ValueError):
        return typed_shift(plan, text, needs_hours=False)[0].kind
    return plan.kind


def _days_and_kind(plan: Plan, text: str) -> tuple[str, str | None]:
    days, kind, names = list[str](), plan.kind, plan.kind_names
    for part in split_names(text, names):
        if plain_name(part) not in map(plain_name, names):
            with suppress(ValueError):
                days += [WEEKDAYS[day] for day in read_days(part, None)]
                continue
        try:
            kind = names[find(part, names, "kind")]
        except ValueError as error:
            raise ValueError(f"{error} Nor is it days, such as Mon-Fri.") from None
    return ",".join(days), kind


def shift_words(crew: Shift) -> str:
    days = f" on {day_names(crew)}" * (len(crew.days) < len(WEEKDAYS))
    return f"{clock(crew.start)} to {clock(crew.start + crew.hours)}{days}"


def day_names(crew: Shift) -> str:
    return " ".join(WEEKDAYS[day].title() for day in crew.days)


def _without_idle(plan: Plan, vehicles: Sequence[Vehicle]) -> Plan:
    crewed = [n for n, vehicle in enumerate(vehicles) if vehicle]
    return plan.with_fleet([vehicles[n] for n in crewed], [plan.homes[n] for n in crewed])
