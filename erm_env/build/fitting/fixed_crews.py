"""Where the units that keep to their stations are, such as fire engines."""

import re

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.absence import STAFFED_SHARE, at_recorded_stations, first_stations
from erm_env.scenario import Scenario, Shift

CHANGE_HOUR = 8  # of their 24-hour shifts
FEWEST_JOBS = 5


def fixed_shifts(
    scenario: Scenario, kind: str, records: Records | None
) -> tuple[tuple[Shift, ...], str]:
    """A shift for each station that has such units, and how that is known. `records` are theirs."""
    places, basis = np.unique(scenario.depot_cells, return_index=True)[1], ""
    if records is not None:
        staffed = at_recorded_stations(scenario, first_stations(scenario, records))
        if staffed is not scenario:
            places, basis = np.array(staffed.home_places), "at the stations that sent them"
        elif len(homes := _by_call_signs(scenario, places, records)):
            places, basis = homes, "one for each regular call sign, where most of its calls were"
    names, cells = scenario.depot_names, scenario.depot_cells
    shifts = []
    for place, count in zip(*np.unique(places, return_counts=True), strict=True):
        is_named = cells[names.index(names[place])] == cells[place]
        shifts.append(Shift(CHANGE_HOUR, 24, count, names[place] if is_named else place, kind=kind))
    return tuple(shifts), basis


def _by_call_signs(scenario: Scenario, places: np.ndarray, records: Records) -> np.ndarray:
    """A unit takes most of its own ground's calls, and most of its calls lie there."""
    if (jobs := records.responses()) is None:
        return places[:0]
    jobs = jobs[(jobs["call"] >= 0) & (records.history.cell[jobs["call"]] >= 0)]
    stations = KDTree(scenario.cell_km[scenario.depot_cells[places]])
    ground = stations.query(scenario.km_of(records.lonlat[jobs["call"]]))[1]
    signs, found = pd.factorize(jobs["call_sign"])
    counts = np.zeros((len(found), len(places)))
    np.add.at(counts, (signs, ground), 1)
    totals = counts.sum(axis=1)
    fits = counts / np.sqrt(counts.sum(axis=0).clip(1) * totals[:, None])
    # Of two stations that are close together, E25 is more likely at Station 25.
    sign_numbers, numbers = (
        np.array([" ".join(re.findall(r"[1-9]\d*", name)) for name in names], str)
        for names in (found, [scenario.depot_names[place] for place in places])
    )
    fits *= 1 + 4 * ((sign_numbers[:, None] == numbers) & (numbers != ""))
    fits = fits[totals >= max(FEWEST_JOBS, STAFFED_SHARE * np.median(np.r_[totals, 0]))]
    # A station may house several, but a further one has to fit it much better than an empty one.
    slots = np.hstack([fits / 4**each for each in range(len(fits) // len(places) + 2)])
    return places[linear_sum_assignment(slots, maximize=True)[1] % len(places)]
