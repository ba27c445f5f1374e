"""The rows of validation.csv: each figure of each group of calls, and whether it is near enough."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from erm_env.build.validating.figures import FIGURES_OF, HELPER_FIRST
from erm_env.build.validating.pairs import Pairs
from erm_env.scenario import Scenario
from erm_env.scenario.districts import distinct, district_names

ALL = "all"
GROUPINGS = (ALL, "hour", "distance", "district")
BAND_EDGES_KM = (0, 0.5, 1, 1.5, 2, 3, 5, 8)
BANDS = (*(f"{a:g} to {b:g} km" for a, b in pairwise(BAND_EDGES_KM)), "over 8 km")
CITY_TOLERANCE, GROUP_TOLERANCE = 0.05, 0.15
FEWEST_CALLS = 20  # for a figure to be called near or off
VERDICT_CALLS = 200  # for a band or a district to count in the verdict


def compare(
    scenario: Scenario, pairs: Pairs, groupings: Sequence[str] = GROUPINGS, brief: bool = False
) -> pd.DataFrame:
    """All of `pairs` have a recorded response. `brief` parts only the whole city by priority."""
    calls, priorities = pairs.calls, scenario.operations.priorities if scenario.operations else ()
    km = calls["station_km"]
    groups: dict[str, tuple[Sequence[str], Any]] = {
        ALL: ([ALL], np.zeros(len(calls), int)),
        "hour": ([str(hour) for hour in range(24)], calls["hour"]),
        "distance": (BANDS, np.where(km.isna(), -1, np.digitize(km, BAND_EDGES_KM) - 1)),
        "district": (district_names(scenario), calls["district"]),
    }
    names = distinct([ALL, *(each.name for each in priorities)])[1:] if priorities[1:] else []
    rows = []
    for by in groupings:
        for group, own in _split(pairs, *groups[by]):
            parts = () if brief and by != ALL else _split(own, names, own.calls["priority"])
            for priority, chosen in ((ALL, own), *parts):
                key = {"by": by, "group": group, "priority": priority}
                rows += [key | row for row in _figures(chosen)]
    return _judged(pd.DataFrame(rows))


def _split(pairs: Pairs, names: Sequence[str], numbers: Any) -> Iterator[tuple[str, Pairs]]:
    for number, name in enumerate(names):
        if len(chosen := np.flatnonzero(np.asarray(numbers) == number)):
            yield name, pairs[chosen]


def _figures(pairs: Pairs) -> Iterator[dict[str, Any]]:
    simulated_s = np.where(pairs.is_credible, pairs.simulated_s, np.nan)
    if np.isnan(simulated_s).all():  # then there is nothing to show but how far off they are
        simulated_s = pairs.simulated_s
    for measure, both in ({"response": (pairs.recorded_s, simulated_s)} | pairs.others).items():
        is_known, tick_s = np.isfinite(both[0]), pairs.tick_s
        recorded, simulated = (each[is_known][np.isfinite(each[is_known])] for each in both)
        days = pairs.calls["day"].to_numpy()[is_known]
        for name, figure in FIGURES_OF[measure].items() if len(simulated) else ():
            low, high = figure.interval(recorded, days, tick_s)
            yield {
                "figure": name,
                "recorded": figure.value(recorded, tick_s),
                "simulated": figure.value(simulated, tick_s),
                "calls": len(recorded),
                "recorded_low": low,
                "recorded_high": high,
            }


def _judged(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.round(1)
    whole = rows["recorded"].mask(rows["figure"] == HELPER_FIRST, 100)  # a share errs by points
    error = ((rows["simulated"] - rows["recorded"]) / whole).round(4)
    is_city, is_mean = rows["by"] == ALL, rows["figure"].str.startswith("mean")
    has_tolerance = (is_city | is_mean) & (rows["calls"] >= FEWEST_CALLS)
    tolerance = is_city.map({True: CITY_TOLERANCE, False: GROUP_TOLERANCE}).where(has_tolerance)
    is_inside = rows["simulated"].between(rows["recorded_low"], rows["recorded_high"])
    is_near = (error.abs() <= tolerance) | is_inside
    is_large_place = rows["by"].isin(["distance", "district"]) & (rows["calls"] >= VERDICT_CALLS)
    return rows.assign(
        error=error,
        tolerance=tolerance,
        within_tolerance=is_near.astype("boolean").where(has_tolerance),
        in_verdict=has_tolerance & (is_city | (is_large_place & (rows["priority"] == ALL))),
    )
