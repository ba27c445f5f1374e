"""What the stations that units came from show of the fleet: where it is, and how often away."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from erm_env.build.cleaning.records import Records
from erm_env.build.fitting.timing import MIN_MEASURED, waiting_places
from erm_env.scenario import Scenario

STAFFED_SHARE = 0.05  # of the usual station's calls; one with fewer has no crew of its own
CLEARLY_NEAREST = 2.0  # the next station is at least so many times as far
MOST_FITTED_AWAY = 0.4  # beyond it, the fleet or the column must be the wrong one


def first_stations(scenario: Scenario, records: Records) -> np.ndarray:
    """(calls,) the cell of the station whose unit came first, or -1."""
    cells = np.full(len(records.history.time_s), -1)
    if (drives := records.drives()) is not None:
        first = drives[drives["fitted"]].sort_values("on_scene_s").drop_duplicates("call")
        cell_of = dict(zip(scenario.depot_names, scenario.depot_cells, strict=True))
        cells[first["call"]] = first["station"].map(cell_of).fillna(-1)
    return cells


def at_recorded_stations(scenario: Scenario, stations: np.ndarray) -> Scenario:
    """With a unit at each station that sent its own, if there are enough calls to tell."""
    counts = pd.Series(stations[stations >= 0]).value_counts()
    if counts.sum() < max(MIN_MEASURED, len(stations) / 2):
        return scenario
    staffed = counts.index[counts >= STAFFED_SHARE * counts.median()]
    homes = sorted(scenario.depot_cells.tolist().index(cell) for cell in staffed)
    return replace(scenario, responders=len(homes), home_places=tuple(homes))


def away_share(
    scenario: Scenario, calls: np.ndarray, lonlat: np.ndarray, stations: np.ndarray
) -> float:
    """A step towards the share with which a call's own station is away as often as it was.

    It stands for the work that a log leaves out, such as drills and standing by elsewhere.
    """
    assert scenario.operations is not None
    share = scenario.operations.away_share
    homes = scenario.depot_cells[waiting_places(scenario)]
    if len(staffed := np.unique(homes)) < 2 or stations.max() < 0:
        return share
    km, order = KDTree(scenario.cell_km[staffed]).query(scenario.km_of(lonlat), 2)
    nearest, clear = (
        staffed[order[:, 0]],
        (stations >= 0) & (km[:, 1] >= CLEARLY_NEAREST * km[:, 0]),
    )
    if clear.sum() < MIN_MEASURED:
        return share
    recorded, simulated = (
        (sent != nearest)[clear].mean() for sent in (stations, homes[calls["responder"]])
    )
    return round(float(np.clip(share + recorded - simulated, 0, MOST_FITTED_AWAY)), 3)
