"""The best of today's stations for a fleet that is placed afresh, and what one more buys."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from erm_agents.analyst.service.locations import stations_of
from erm_agents.analyst.service.plan import Plan
from erm_agents.analyst.simulating.playing import HOME
from erm_agents.planners.best_static import CALLS, MAX_CALLS, best_placement
from erm_agents.planning.workload import planning_chain
from erm_agents.report.statistics import margin
from erm_env.checks import check_whole
from erm_env.scenario.districts import districts_of
from erm_env.scenario.model import Scenario
from erm_env.settings import make_settings
from erm_env.simulator.city import city_for

BATCHES = 20  # neighbouring calls are not independent, so intervals come from batch means
FEWEST_SCORED = 16_000  # with fewer calls the batch means are skewed, and the margin too narrow


def compare_fleets(
    scenario: Scenario, fleets: Sequence[int], calls: int = CALLS, **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each fleet, and one for each of its responders.

    Every fleet is scored on the same calls, which are not those that chose its places.
    """
    check_whole("calls", calls, 1_000, MAX_CALLS)
    if "responders" in options:
        raise ValueError("Give the fleet with --responders, not as a setting.")
    settings = {
        fleet: make_settings(scenario, responders=fleet, **{"rules": "papers"} | options)
        for fleet in fleets
    }
    for fleet in fleets:
        # Shifts or a roster fix the number on duty, so under them one more would never be out.
        own = settings[fleet]
        if fleet < len(scenario.depot_cells) and own.on_duty.min() == fleet and not own.vehicles:
            settings[fleet + 1] = replace(own, responders=fleet + 1)
    depots, response_s, late = {}, {}, {}
    for fleet, own in settings.items():
        depots[fleet] = best_placement(scenario, own, calls)
        homes = tuple(stations_of(scenario)[1][depots[fleet]].tolist())
        plan = Plan(scenario, own, homes, districts_of(scenario))
        city = city_for(scenario, own)
        chain = planning_chain(scenario, city, own, max(calls, FEWEST_SCORED), number=1)
        if len(chain.calls) < BATCHES:
            raise ValueError(f"{scenario.name} has too few calls to compare fleets on.")
        played = HOME.player(plan)(chain).calls
        response_s[fleet] = played["arrive_s"] - played["time_s"]
        late[fleet] = response_s[fleet] > city.rules["target_s"][played["priority"]]
    summary, stations = [], []
    for fleet in sorted(set(fleets)):
        seconds = response_s[fleet]
        saved_s = seconds - response_s.get(fleet + 1, np.nan)
        batches_s = [batch.mean() for batch in np.array_split(saved_s, BATCHES)]
        summary.append(
            {
                "responders": fleet,
                "mean_response_s": seconds.mean(),
                "p90_response_s": np.quantile(seconds, 0.9),
                "late_share": late[fleet].mean(),
                "one_more_saves_s": saved_s.mean(),
                "plus_or_minus_s": margin(batches_s),
            }
        )
        for place in depots[fleet]:
            longitude, latitude = scenario.cell_lonlat[scenario.depot_cells[place]]
            name = scenario.depot_names[place] if scenario.depot_names else f"place {place}"
            stations.append((fleet, place, name, latitude, longitude))
    columns = ["responders", "place", "station", "cell_latitude", "cell_longitude"]
    return pd.DataFrame(summary), pd.DataFrame(stations, columns=columns)
