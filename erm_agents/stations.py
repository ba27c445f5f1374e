"""Where should N responders stand, and what does one more buy?

python -m erm_agents.stations nashville --responders 24 25 26 --out stations.csv
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import yaml
from scipy import stats

from erm_agents.planners.best_static import (
    CALLS,
    MAX_CALLS,
    best_placement,
    static_responses,
)
from erm_agents.planning.workload import planning_chain
from erm_agents.report.tables import as_csv
from erm_env import load_scenario
from erm_env.checks import check_whole
from erm_env.files import write_text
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
        # Shifts fix the number on duty, so under them one more would never be out.
        if fleet < len(scenario.depot_cells) and settings[fleet].on_duty.min() == fleet:
            settings[fleet + 1] = replace(settings[fleet], responders=fleet + 1)
    depots, response_s = {}, {}
    for fleet, own in settings.items():
        city = city_for(scenario, own)
        depots[fleet] = best_placement(scenario, own, calls)
        chain = planning_chain(scenario, city, own, max(calls, FEWEST_SCORED), number=1)
        response_s[fleet] = static_responses(city, depots[fleet], chain)
        if len(chain.calls) < BATCHES:
            raise ValueError(f"{scenario.name} has too few calls to compare fleets on.")
    summary, stations = [], []
    for fleet in sorted(set(fleets)):
        seconds = response_s[fleet]
        saved_s = seconds - response_s.get(fleet + 1, np.nan)
        summary.append(
            {
                "responders": fleet,
                "mean_response_s": seconds.mean(),
                "p90_response_s": np.quantile(seconds, 0.9),
                "late_share": (seconds > settings[fleet].late_s).mean(),
                "one_more_saves_s": saved_s.mean(),
                "plus_or_minus_s": _margin(saved_s),
            }
        )
        for place in depots[fleet]:
            longitude, latitude = scenario.cell_lonlat[scenario.depot_cells[place]]
            name = scenario.depot_names[place] if scenario.depot_names else f"place {place}"
            stations.append((fleet, place, name, latitude, longitude))
    columns = ["responders", "place", "station", "cell_latitude", "cell_longitude"]
    return pd.DataFrame(summary), pd.DataFrame(stations, columns=columns)


def _margin(values: np.ndarray) -> float:
    means = [batch.mean() for batch in np.array_split(values, BATCHES)]
    return float(stats.t.ppf(0.975, BATCHES - 1) * np.std(means, ddof=1) / BATCHES**0.5)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    try:
        if equals:
            return name, yaml.safe_load(value)
    except yaml.YAMLError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} must be NAME=VALUE, such as scene_s=900.")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m erm_agents.stations",
        description="Find the best fixed stations for a fleet, and what one more responder saves.",
    )
    add = parser.add_argument
    add("scenario", help="a shipped city's name, or a scenario file")
    add("--responders", type=int, nargs="+", metavar="N", help="default: the scenario's fleet")
    add("--set", type=_setting, nargs="+", default=[], metavar="NAME=VALUE", help="e.g. late_s=540")
    add("--calls", type=int, default=CALLS, help="that place each fleet (default: %(default)s)")
    add("--out", metavar="FILE", help="write a CSV file, one row for each responder of each fleet")
    arguments = parser.parse_args(argv)
    try:
        scenario = load_scenario(arguments.scenario)
        fleets = arguments.responders or [scenario.responders]
        summary, stations = compare_fleets(scenario, fleets, arguments.calls, **dict(arguments.set))
        if arguments.out:
            write_text(arguments.out, as_csv(stations.merge(summary).round(5)))
    except (ValueError, TypeError, OSError) as error:
        parser.exit(2, f"error: {error}\n")
    print("Simulated response with the fleet at fixed stations; the margin is a 95% interval.\n")
    shown = summary.round(1).assign(late_share=summary["late_share"].round(3))
    print(shown.to_string(index=False, na_rep="-"))
    for fleet, rows in stations.groupby("responders"):
        names = "; ".join(rows["station"])
        print(f"\nStations for {fleet}, the most missed first:")
        print("".join(letter if letter.isprintable() else "?" for letter in names))


if __name__ == "__main__":
    main()
