"""The inputs that a scenario does not know for sure, each at the two ends of its range."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.wording import counted, duration
from erm_env.build.fitting.slope import s_per_km
from erm_env.scenario import Scenario
from erm_env.scenario.roster import Vehicle
from erm_env.simulator.rules import rule_table

SLOPES = (45.0, 130.0)  # s a straight km, for a card that gives no range of its own
FLEET_SHARE, TIME_SHARE = 0.1, 0.25  # each way
MOST_FIXED_CV = 2.0
# How the card's statements on each input begin
FLEET, SPEED = r"A fleet of|The roster", r"Driving speed"
JOB_TIMES = {
    "handover_s": ("handover", r"Handover:"),
    "scene_s": ("time on scene", r"Time on scene:"),
}


@dataclass(frozen=True)
class End:
    """One end of an input's range. It changes every plan of an answer alike."""

    value: float
    words: str
    applied: Callable[[Plan], Plan]


@dataclass(frozen=True)
class Doubt:
    name: str
    unit: str
    value: float  # the scenario's own
    words: str  # for that
    source: str  # "assumed" or "measured"
    ends: tuple[End, ...]


def doubts(plans: Sequence[Plan], draw: Callable[[Plan], np.ndarray]) -> list[Doubt]:
    """Today's plan comes first. `draw` plays a plan on calls that no answer is reported on."""
    found = (_slope(plans[0], draw), _fleet(plans), _job_time(plans[0]))
    return [doubt for doubt in found if doubt is not None and doubt.ends]


def _says(scenario: Scenario, statement: str, *headings: str) -> bool:
    texts = (text for heading in headings for text in scenario.card.get(heading, []))
    return any(re.match(statement, str(text)) for text in texts)


def _slope(today: Plan, draw: Callable[[Plan], np.ndarray]) -> Doubt | None:
    """A speed that was fitted to the mean response says nothing of a further kilometre."""
    scenario = today.scenario
    slope = scenario.card.get("slope")
    if slope is None and _says(scenario, SPEED, "assumed", "measured"):
        own = s_per_km(scenario)
        slope = {"s_per_km": own, "low": SLOPES[0], "high": SLOPES[1], "source": "assumed"}
    if slope is None or not slope["s_per_km"] >= 1:
        return None
    own, recorded = slope["s_per_km"], draw(today)
    ends = tuple(
        End(end, f"{end:.0f} s a km", _same_mean(today, end / own, recorded, draw))
        for end in (slope["low"], slope["high"])
        if end != own
    )
    return Doubt("slope", "s a km", own, f"{own:.0f} s a km", slope["source"], ends)


def _same_mean(
    today: Plan, scale: float, before: np.ndarray, draw: Callable[[Plan], np.ndarray]
) -> Callable[[Plan], Plan]:
    """Scales drives, and keeps what the records fix: today's responses and the length of jobs.

    The fixed part of a drive takes up the mean and the scatter that its length gives up, and
    the handover what the trip to hospital does.
    """
    classes = len(today.operations.priorities)

    def means(calls: np.ndarray, start: str, end: str) -> np.ndarray:
        spans_s = np.bincount(calls["priority"], calls[end] - calls[start], classes)
        return spans_s / np.maximum(np.bincount(calls["priority"], minlength=classes), 1)

    first = before[before["priority"] == before["priority"].min()]
    by_length_s = first["drive_s"] * first["drive_factor"]
    variance = max(first["fixed_s"].var() + (1 - scale**2) * by_length_s.var(), 0)

    def varied(fixed_s: np.ndarray, handover_s: np.ndarray, plan: Plan) -> Plan:
        plan = plan.with_longer("drive_fixed_s", fixed_s).with_longer("handover_s", handover_s)
        cv = math.sqrt(variance) / max(plan.rules["drive_fixed_s"][first["priority"][0]], 1)
        service = replace(plan.settings.service, drive_fixed_cv=min(cv, MOST_FIXED_CV))
        return replace(plan, settings=replace(plan.settings, service=service), drive_scale=scale)

    fixed_s, handover_s = np.zeros(classes), np.zeros(classes)
    # The drive's mean is put right first, since a response also holds the queue.
    for start in ("depart_s", "depart_s", "time_s"):
        after = draw(varied(fixed_s, handover_s, today))
        fixed_s = fixed_s + means(before, start, "arrive_s") - means(after, start, "arrive_s")
        was_s, is_s = (means(x[x["transported"]], "leave_s", "free_s") for x in (before, after))
        handover_s = handover_s + was_s - is_s
    return partial(varied, fixed_s, handover_s)


def _fleet(plans: Sequence[Plan]) -> Doubt | None:
    """Vehicles that every plan has at one station are doubled or taken away."""
    today = plans[0]
    if not _says(today.scenario, FLEET, "assumed"):
        return None
    shared = Counter(_crews(today))
    for plan in plans:
        shared &= shared if plan.is_fleet_stated else Counter(_crews(plan))
    own, pool = len(today.homes), list(shared.elements())
    step = max(round(FLEET_SHARE * own), 1)
    spare = min(len(plan.homes) for plan in plans if not plan.is_fleet_stated) - 1
    # A station's only vehicle is the last to go, since the station would go with it.
    housed = dict(zip((station.name for station in today.stations), today.housed, strict=True))
    seconds = [crew for n, crew in enumerate(pool) if housed[crew[0]] > _rank(pool, n) + 1]
    fewer = _evenly(seconds if len(seconds) >= step else pool, min(step, spare))
    ends = (
        End(own + sign * len(crews), counted(own + sign * len(crews), "vehicle"), change)
        for sign, crews, change in (
            (-1, fewer, partial(_with_fewer, fewer)),
            (1, _evenly(pool, step), partial(_with_more, _evenly(pool, step))),
        )
        if crews
    )
    return Doubt("fleet", "vehicles", own, counted(own, "vehicle"), "assumed", tuple(ends))


Crew = tuple[str, Vehicle]  # a vehicle's station and its shifts


def _crews(plan: Plan) -> list[Crew]:
    return [(plan.stations[n].name, own) for n, own in zip(plan.homes, plan.vehicles, strict=True)]


def _rank(pool: list[Crew], index: int) -> int:
    return sum(station == pool[index][0] for station, _ in pool[:index])


def _evenly(pool: list[Crew], count: int) -> list[Crew]:
    count = min(count, len(pool))
    return [pool[(2 * index + 1) * len(pool) // (2 * count)] for index in range(count)]


def _with_fewer(crews: list[Crew], plan: Plan) -> Plan:
    if plan.is_fleet_stated:
        return plan
    left: list[Crew | None] = list(_crews(plan))
    for crew in crews:
        left[left.index(crew)] = None
    return plan.with_only([vehicle for vehicle, crew in enumerate(left) if crew])


def _with_more(crews: list[Crew], plan: Plan) -> Plan:
    own = _crews(plan)
    return (
        plan if plan.is_fleet_stated else plan.with_only([*range(len(own)), *map(own.index, crews)])
    )


def _job_time(today: Plan) -> Doubt | None:
    """Both make jobs longer, so the time on scene stands in only for a handover that is known."""
    rules = rule_table(today.scenario, today.settings)
    has_patients = len(today.scenario.hospital_cells) and rules["transport_share"].any()
    for field, (name, statement) in JOB_TIMES.items():
        own_s = float(rules["share"] @ rules[field])
        if (
            own_s
            and _says(today.scenario, statement, "assumed")
            and (has_patients or "scene" in field)
        ):
            return Doubt(name, "s", own_s, duration(own_s), "assumed", tuple(_spans(field, own_s)))
    return None


def _spans(field: str, own_s: float) -> Iterator[End]:
    for more_s in (-TIME_SHARE * own_s, TIME_SHARE * own_s):
        longer = partial(Plan.with_longer, name=field, more_s=more_s)
        yield End(own_s + more_s, duration(own_s + more_s), longer)
