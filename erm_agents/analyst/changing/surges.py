"""Reads which calls a change of demand is for, as in 'Harbour,routine,Sat 22:00-03:00'."""

import re
from contextlib import suppress

from erm_agents.analyst.service.demand import Surge
from erm_agents.analyst.service.locations import find, split_names
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.wording import calls_of, listed
from erm_env.build.reading.roster import read_days
from erm_env.scenario.districts import plain_name
from erm_env.scenario.model import WEEK_HOURS

HOURS = re.compile(r"(.*?)\s*(\d\d?)(?::(\d\d))?\s*(?:[-\u2013]|to)\s*(\d\d?)(?::(\d\d))?")


def read_surge(plan: Plan, text: str, factor: float) -> tuple[Surge, str]:
    """The surge, and its calls in words."""
    names = {
        "district": list(plan.districts.labels),
        "priority": [each.name for each in plan.operations.priorities],
    }
    found: dict[str, set[int]] = {"district": set(), "priority": set(), "hours": set()}
    times = []
    for part in split_names(text, names["district"] + names["priority"]):
        kind, numbers = _selected(part, names)
        found[kind] |= set(numbers)
        times += [part] * (kind == "hours")
    districts, priorities, hours = (tuple(sorted(each)) for each in found.values())
    words = listed([calls_of(plan.operations, number) for number in priorities] or ["calls"])
    if districts:
        words += f" in {listed(plan.district_words(names['district'][n]) for n in districts)}"
    return Surge(factor, districts, priorities, hours), words + (
        f" during {listed(times)}" if times else ""
    )


def _selected(part: str, names: dict[str, list[str]]) -> tuple[str, list[int]]:
    kinds = [kind for kind, own in names.items() if plain_name(part) in map(plain_name, own)]
    if len(kinds) > 1:
        raise ValueError(
            f"{part!r} names two things. Write 'district {part}' or 'priority {part}'."
        )
    if kinds:
        return kinds[0], [find(part, names[kinds[0]], kinds[0])]
    kind, _, name = part.partition(" ")
    if name and (kind := kind.casefold()) in names:
        return kind, [find(name, names[kind], kind)]
    if hours := _hours(part):
        return "hours", hours
    districts = len(names["district"])
    number = find(part, names["district"] + names["priority"], "district or priority")
    return ("district", [number]) if number < districts else ("priority", [number - districts])


def _hours(text: str) -> list[int]:
    """Of the week; none if the text is no time. Hours past midnight belong to the day before."""
    span = HOURS.fullmatch(text)
    days: tuple[int, ...] = ()
    with suppress(ValueError):
        if span or len(text) >= len("Mon"):
            days = read_days(span[1] if span else text, None)
    start, end = (int(span[2]), int(span[4])) if span else (0, 24)
    if days and span and (max(start, end) > 24 or int(span[3] or 0) or int(span[5] or 0)):
        raise ValueError(f"{text!r} must run between whole hours, as 22:00-03:00 does.")
    length = (end - start) % 24 or 24
    return [(24 * day + start + hour) % WEEK_HOURS for day in days for hour in range(length)]
