"""`erm table`: a nested compliance table, with what it gains and the driving that it costs."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from erm_agents.analyst.reporting.answer import Answer, Listing, effect, in_brief, in_full
from erm_agents.analyst.service.locations import stations_of
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.simulating.playing import Policy
from erm_agents.analyst.simulating.study import TODAY, Study

TABLE_FILE = "compliance_table.csv"
FOLLOWED, SPARING = "table always followed", "only moves that pay"
# One table for all hours, in which each row adds a station to the row before.
NESTED = {"nested": True, "by_period": False}
ALWAYS = Policy("compliance", NESTED | {"km_price_s": 0.0, "scarce_price_s": 0.0})
RULE = (
    "Count the free crews, those on a break included. Keep one at each station from line 1 down to "
    "that number. Fill a gap with a crew that has just finished a job, or else by the shortest "
    "moves."
)


def table(study: Study) -> Answer:
    """It is compared with the study's policy."""
    plan, strict = study.today, without_budget(study.today)
    stations = ranked_stations(strict)
    today, changed = outcomes = [study.report(TODAY, plan), study.report(FOLLOWED, strict, ALWAYS)]
    headline = f"If this table is always followed, {in_brief(today, changed)}."
    details = [*in_full(today, changed), f"The cost is that {_driving(today, changed)}."]
    if (change := changed.less(today, "mean_response_s")).value >= 0 or not change.is_clear:
        details.insert(
            0, "The table brings no clear gain over today, so it is not worth its driving."
        )
    if (budget_km := plan.operations.move_budget_km) is not None:
        outcomes.append(sparing := study.report(SPARING, plan, Policy("compliance", NESTED)))
        details.append(
            f"If only the moves that pay are made, within {budget_km:g} km a vehicle "
            f"a day, {effect(today, sparing)}; {_driving(today, sparing)}. That takes software to "
            "weigh each move."
        )
    counts = range(1, len(stations) + 1)
    covered = ["; ".join(stations[:count]) for count in counts]
    rows = pd.DataFrame({"free_crews": counts, "add_station": stations, "stations": covered})
    lines = [
        f"{name} (crew {stations[:count].count(name)})" if name in stations[: count - 1] else name
        for count, name in zip(counts, stations, strict=True)
    ]
    shown = pd.DataFrame({"Free crews": list(map(str, counts)), "Also cover": lines})
    listing = Listing("Where free crews wait", RULE, shown, is_for_the_wall=True)
    question = "Where should free crews wait?"
    return Answer(question, headline, details, outcomes, 1, 0, [listing], {TABLE_FILE: rows})


def without_budget(plan: Plan) -> Plan:
    operations = plan.settings.operations and replace(plan.operations, move_budget_km=None)
    return replace(plan, settings=replace(plan.settings, operations=operations))


def ranked_stations(plan: Plan) -> list[str]:
    """With k crews free, the first k are covered. It ends at the most that are ever on duty."""
    rows = ALWAYS.staged(plan)[1].table(0.0)  # type: ignore[attr-defined]
    added = np.diff(rows.astype(int), axis=0).argmax(axis=1)[: _most_on_duty(plan)]
    return [plan.stations[station].name for station in stations_of(plan.world)[1][added]]


def _most_on_duty(plan: Plan) -> int:
    # Shifts that meet within an hour overlap by more than that hour's mean shows.
    crews = [crew for vehicle in plan.vehicles for crew in vehicle]
    is_hourly = not any(crew.start % 1 or crew.hours % 1 for crew in crews)
    return math.ceil(plan.on_duty.max()) if is_hourly else len(plan.homes)


def _driving(today: Outcome, changed: Outcome) -> str:
    more = changed.less(today, "empty_km_a_unit_day").value
    moves = changed.figure("relocation_km_a_unit_day").value
    way = "more" if more >= 0 else "less"
    return (
        f"in 24 hours on duty a vehicle drives {abs(more):,.0f} km {way} "
        f"than today, with {moves:,.0f} km of moves between stations"
    )
