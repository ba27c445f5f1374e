"""`erm stations --add`: the best new sites, and how much of their gain is the crews'."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from erm_agents.analyst.changing import fleet
from erm_agents.analyst.changing.cover import Judge
from erm_agents.analyst.questions.stations.siting import best_sites, open_squares
from erm_agents.analyst.reporting.answer import (
    Answer,
    Listing,
    effect,
    in_brief,
    in_full,
    on_floor,
    slower,
)
from erm_agents.analyst.service import locations
from erm_agents.analyst.service.plan import NOWHERE, Plan
from erm_agents.analyst.simulating.floor import Floor
from erm_agents.analyst.simulating.outcome import Outcome
from erm_agents.analyst.simulating.study import TODAY, Study
from erm_agents.analyst.wording import counted, listed
from erm_env.scenario.places import with_sites

BOTH = "new sites with new crews"
CREWS_ONLY, SITES_ONLY = "new crews at today's stations", "new sites with today's crews"
SITES_FILE = "new_stations.csv"

Site = tuple[str, locations.Position]


def add_stations(study: Study, count: int, aim: int | None, candidates: Path | None) -> Answer:
    """Each new site gets a new crew at all hours. `aim` is the priority of a Judge."""
    plan = study.today
    mapped, offered = _offered(plan, candidates)
    if len(offered) < count:
        raise ValueError(
            f"--add is {count}, but only {counted(len(offered), 'site')} can take one."
        )
    today = study.report(TODAY, plan)
    judge = Judge(plan, study.seed, aim, Floor.of(today, study.floor, 0))
    chosen = [offered[cell] for cell in best_sites(mapped, np.array(list(offered)), count, judge)]
    built = plan
    for number, (name, position) in enumerate(chosen):
        built = fleet.opened(built, position, name or f"New {number + 1}")
    new = range(len(plan.stations), len(built.stations))
    plans = {
        BOTH: fleet.with_new_crews(built, new),
        CREWS_ONLY: _with_crews_added(plan, count, judge),
    }
    if len(plan.homes) >= count:
        plans[SITES_ONLY] = fleet.staffed(built, new, judge)
    changed, crews_only, *sites_only = outcomes = [
        study.report(name, each.noting(*fleet.moves(plan, each))) for name, each in plans.items()
    ]
    table = pd.DataFrame(
        _described(plan, built.stations[n].name, at) for n, (_, at) in zip(new, chosen, strict=True)
    )
    where = listed(
        f"{f'{name} at ' if name else ''}{locations.written(position)} "
        f"({row.km_to_nearest:.1f} km from {row.nearest_station})"
        for (name, position), row in zip(chosen, table.itertuples(), strict=True)
    )
    subject = "new site is" if count == 1 else f"{count} new sites are"
    crews = f"a new {plan.named('crew')} {'there' if count == 1 else 'at each'}"
    headline = (
        f"The best {subject} {where}: with {crews} day and night, {in_brief(today, changed)}."
    )
    details = in_full(today, changed) + on_floor(judge.floor, changed)
    details.append(_worth_of_building(today, changed, crews_only))
    details += [f"With today's crews moved there instead, {effect(today, o)}." for o in sites_only]
    shown = pd.DataFrame(
        {
            "Site": table["name"],
            "Position": [locations.written(position) for _, position in chosen],
            "Nearest station today": [
                f"{row.nearest_station}, {row.km_to_nearest:.1f} km" for row in table.itertuples()
            ],
        }
    )
    note = f"The search chose among {len(offered):,} sites for {judge.aim}."
    if candidates is None:
        note += (
            f" Each stands for a square {plan.scenario.cell_size_m:,.0f} m wide. Nothing is known "
            "here of the land; --sites takes a list of plots."
        )
    elif plan.scenario.ground is None:
        note += " This scenario knows stations only by their square, so plots in one count as one."
    listings, files = [Listing("The new sites", note, shown)], {SITES_FILE: table}
    question = "Where should the next stations go?"
    return Answer(question, headline, details, [today, *outcomes], 1, 0, listings, files)


def _with_crews_added(plan: Plan, count: int, judge: Judge) -> Plan:
    """At any of today's stations, even a full one: a new bay costs less than a new building."""
    roomy = plan.with_stations([each._replace(room=each.room + count) for each in plan.stations])
    roomy = fleet.housed(fleet.with_new_crews(roomy, [NOWHERE] * count), judge)
    return replace(roomy, scenario=plan.scenario)


def _offered(plan: Plan, candidates: Path | None) -> tuple[Plan, dict[int, Site]]:
    """The plan on a map that has a cell for each site, and the sites by their cells."""
    if candidates is None:
        squares = open_squares(plan).tolist()
        return plan, {n: ("", locations.position_of(plan.scenario, n)) for n in squares}
    from erm_env.build.geography.sites import read_sites  # the builder is slow to import

    plots, offered = read_sites(candidates), dict[int, Site]()
    sites = [
        (name, (x, y)) for name, (x, y) in zip(plots.names, plots.lonlat.tolist(), strict=True)
    ]
    for name, position in sites:
        try:
            locations.square_at(plan.scenario, position)
        except ValueError as error:
            raise ValueError(f"{candidates}, {name!r}: {error}") from error
    scenario, cells = with_sites(plan.scenario, plots.lonlat)
    for cell, site in zip(cells.tolist(), sites, strict=True):
        offered.setdefault(cell, site)
    return replace(plan, scenario=scenario), offered


def _described(today: Plan, name: str, position: locations.Position) -> dict[str, object]:
    km = locations.km_from(today.scenario, position, [station.cell for station in today.stations])
    nearest = {
        "nearest_station": today.stations[km.argmin()].name,
        "km_to_nearest": km.min().round(1),
    }
    return {"name": name, "latitude": position[1], "longitude": position[0]} | nearest


def _worth_of_building(today: Outcome, changed: Outcome, crews_only: Outcome) -> str:
    gain = changed.less(crews_only, "mean_response_s")
    verdict = "So the gain comes from the crews, and building adds nothing clear."
    if gain.is_clear and gain.value < 0:
        verdict = f"The building itself therefore makes it {slower(gain)}."
    return f"With the same new crews at today's stations, {effect(today, crews_only)}. {verdict}"
