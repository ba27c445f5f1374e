"""Tries many changes to a large city in one simulation, since each matters only near its ends."""

from collections.abc import Iterable

import numpy as np

from erm_env.scenario.model import Scenario

NEIGHBOURS = 3  # stations nearest to a change's end, itself included, that no other may touch


def far_apart(scenario: Scenario, changes: Iterable[np.ndarray]) -> list[int]:
    """Which `changes` to try together, the earlier first. Each lists the cells that it touches."""
    stations = np.unique(scenario.depot_cells)
    near = stations[np.argsort(scenario.travel_tables[0][np.ix_(stations, stations)], axis=1)]
    is_taken, chosen = np.zeros(len(scenario.cell_km), bool), []
    for index, ends in enumerate(changes):
        if not is_taken[ends].any():
            is_taken[ends] = is_taken[near[np.searchsorted(stations, ends), :NEIGHBOURS]] = True
            chosen.append(index)
    return chosen


def shared_out(
    scenario: Scenario, changes: list[np.ndarray], cells: np.ndarray, costs: np.ndarray
) -> np.ndarray:
    """(changes,) the sum of `costs`, of calls in `cells`, that are nearest to each one's ends."""
    owner = np.repeat(np.arange(len(changes)), [len(ends) for ends in changes])
    nearest = scenario.travel_tables[0][np.concatenate(changes)].argmin(axis=0)
    return np.bincount(owner[nearest][cells], costs, len(changes))
