"""`erm stations --close`: the station whose loss hurts least."""

import numpy as np
import pandas as pd

from erm_agents.analyst.changing import fleet
from erm_agents.analyst.changing.cover import Judge
from erm_agents.analyst.reporting.answer import Answer, Listing, effect, in_brief, in_full, on_floor
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.progress import progress
from erm_agents.analyst.simulating.study import TODAY, Study
from erm_agents.analyst.wording import duration, listed, points, sign

FINALISTS, REPORTED = 4, 3
CLOSURES_FILE = "closures.csv"


def close_station(study: Study, aim: int | None) -> Answer:
    """Its crews are kept, and go where they help most."""
    plan, today = study.today, study.report(TODAY, study.today)
    judge = Judge(plan, study.seed, aim)
    bound = Judge(plan, study.seed, aim, Floor.of(today, study.floor, 0))
    housed = plan.whole.housed
    staffed, empty = (np.flatnonzero(own).tolist() for own in (housed > 0, housed == 0))
    # Under a policy, crews also wait at stations where none is based.
    spare = _least_needed(plan, empty) if study.policy.name else []
    # Crews are moved just as what-if would move them, or the two would rank closures differently.
    plans = {
        station: fleet.housed(fleet.closed(plan, station), bound)
        for station in progress(staffed + spare, "Closing each station")
    }
    cost = judge.cost(plan)
    harms = {station: judge.cost(plans[station]) - cost for station in staffed}
    ranked = sorted(staffed, key=harms.__getitem__)
    allowed = sorted(staffed, key=lambda n: bound.cost(plans[n])) if bound.floor else ranked
    checked = {
        station: bound.cost(plans[station], study.check.chains(plan), study.policy)
        for station in progress(allowed[:FINALISTS] + spare, "Checking the mildest")
    }
    finalists = sorted(checked, key=checked.__getitem__)

    names = [station.name for station in plan.stations]
    outcomes = [
        study.report(f"without {names[n]}", plans[n].noting(*fleet.moves(plan, plans[n])))
        for n in finalists[:REPORTED]
    ]
    said = [effect(today, outcome) for outcome in outcomes]
    among = ", of those with a crew" if empty and not study.policy.name else ""
    headline = f"{names[finalists[0]]} is the station whose loss hurts least{among}: "
    headline += f"without it, {in_brief(today, outcomes[0])}."
    details = in_full(today, outcomes[0]) + on_floor(bound.floor, outcomes[0])
    if outcomes[0].less(today, "mean_response_s").value < 0:
        details.append("Any gain comes from its crews' new station, and needs no closure.")
    if among:
        details.append(
            f"No crew is based at {listed(names[n] for n in empty)} in this scenario, so closing "
            f"{'it' if len(empty) == 1 else 'those'} changes nothing."
        )
    details += [
        f"Without {names[n]}, {text}." for n, text in zip(finalists[1:], said[1:], strict=False)
    ]

    column = "weighted_response_change_s" if aim is None else "late_share_change"
    rows = [(names[n], 0, 0.0) for n in empty]
    rows += [(names[n], int(housed[n]), round(harms[n], 5)) for n in ranked]
    table = pd.DataFrame(rows, columns=["station", "vehicles", column])
    in_words = duration if aim is None else points
    shown = pd.DataFrame(
        [
            (name, str(count), sign(harm) + in_words(harm))
            for name, count, harm in rows[len(empty) :]
        ],
        columns=["Station", "Vehicles", "Change"],
    )
    note = (
        f"This first, rough round shows what each closure does to {judge.aim}, with its crews "
        "moved. The mildest were then tried on more calls, which may change their order."
    )
    listings = [Listing("Every closure", note, shown)]
    question = "Which station could close?"
    return Answer(
        question, headline, details, [today, *outcomes], 1, 0, listings, {CLOSURES_FILE: table}
    )


def _least_needed(plan: Plan, stations: list[int]) -> list[int]:
    """The two whose loss lengthens the drive from the nearest station least."""
    drives_s = plan.scenario.travel_tables[0][[station.cell for station in plan.stations]]

    def mean_s(station: int) -> float:
        return np.delete(drives_s, station, axis=0).min(axis=0) @ plan.scenario.mean_rates

    return sorted(stations, key=mean_s)[:2]
