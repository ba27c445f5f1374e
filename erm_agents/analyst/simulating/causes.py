"""Why a call was late, judged against a crew that waits at the nearest station."""

from dataclasses import replace

import numpy as np

from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.playing import first_places_of, studied
from erm_agents.planners.best_static import play_still
from erm_agents.planning.workload import mean_job_s
from erm_env.engine.world import copied
from erm_env.scenario.operations import HOUR_S, WEEK_S
from erm_env.simulator.jobs import NO_OUTAGES, NO_SPIKES
from erm_env.simulator.records import CARRIES, Chain, City, split

CAUSES = NOBODY_FREE, STATION_EMPTY, TOO_FAR = (
    "nobody free",
    "nearest station empty",
    "too far from any station",
)
ROUNDING_S = 1e-3
SPARE_DEVIATIONS = 5  # of the number of a station's crews that are busy


def from_nearest_station(plan: Plan, calls: np.ndarray) -> np.ndarray:
    """The record that each call would have if every station always had a free crew."""
    alone = _singly(calls)
    # A week apart, each call keeps its hour and finds everyone back at their station.
    alone["time_s"] = calls["time_s"] % WEEK_S + WEEK_S * np.arange(len(calls))
    chain = Chain(*split(alone), NO_OUTAGES, NO_SPIKES, WEEK_S * len(calls))
    play_still(_always_staffed(plan), first_places_of(plan), chain)
    return chain.rows()


def with_crews_to_spare(plan: Plan, chain: Chain) -> np.ndarray:
    """The calls' records if every station has more crews than it needs.

    It can do a little better than `from_nearest_station`, since crews on their way back help.
    """
    scenario, places = plan.scenario, first_places_of(plan)
    nearest = scenario.travel_tables[0][plan.city.depot_cell[places]].argmin(axis=0)
    busiest = np.bincount(nearest, scenario.rate_tables.max(axis=0), len(places))
    load = plan.levels.max() * busiest * mean_job_s(scenario, plan.alone.settings) / HOUR_S
    crews = np.ceil(load + SPARE_DEVIATIONS * np.sqrt(load) + 1).astype(int)
    calls, jobs = split(_singly(studied(plan, chain.rows())))
    chain = chain._replace(calls=calls, jobs=jobs, outages=NO_OUTAGES)
    play_still(_always_staffed(plan), np.repeat(places, crews), chain)
    return chain.rows()


def explain(plan: Plan, calls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For late calls that have been played: each one's cause, and whether it is usually in reach.

    A call is usually in reach if its nearest station meets the target with mean handling, turnout
    and driving.
    """
    rules, best = plan.rules[calls["priority"]], from_nearest_station(plan, calls)
    late_anyway = best["arrive_s"] - best["time_s"] > rules["target_s"]
    waited = calls["dispatch_s"] - (calls["time_s"] + calls["handling_s"]) > ROUNDING_S
    # The dispatcher reckons with the mean turnout. Whoever looked no slower than a crew at the
    # nearest station would have been sent all the same.
    setting_off_s = calls["depart_s"] - calls["dispatch_s"]
    turned_out = np.abs(setting_off_s - calls["turnout_s"]) < ROUNDING_S
    reckoned_s = calls["drive_s"] + np.where(turned_out, rules["turnout_s"], setting_off_s)
    usual_s = rules["turnout_s"] + best["drive_s"]
    was_further = reckoned_s > usual_s + ROUNDING_S
    causes = np.select(
        [late_anyway, waited, was_further], [TOO_FAR, NOBODY_FREE, STATION_EMPTY], TOO_FAR
    )
    return causes, rules["call_handling_s"] + usual_s + rules["drive_fixed_s"] <= rules["target_s"]


def _singly(rows: np.ndarray) -> np.ndarray:
    """Each as its call's only job."""
    rows = copied(rows)
    rows["jobs"], rows["extra"], rows["role"] = 1, 0, CARRIES
    return rows


def _always_staffed(plan: Plan) -> City:
    city = replace(plan.alone, settings=replace(plan.alone.settings, vehicles=())).city
    return city._replace(shifts=city.shifts[:0])
