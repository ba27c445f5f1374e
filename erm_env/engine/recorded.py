"""Reads the calls that a user gives to `reset` as a dict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from erm_env.scenario.model import Scenario
from erm_env.settings import Settings
from erm_env.simulator.rules import operations_of

KEYS = ("time_s", "cell", "lonlat", "priority")
KM_PER_DEGREE = 111.2
BLOCK = 1024  # positions measured against all cells at a time


def as_recorded(scenario: Scenario, settings: Settings, calls: Any) -> Any:
    """(times_s, cells, priorities) from a dict. Anything else is passed on as it is."""
    if not isinstance(calls, Mapping):
        return calls
    for key in calls:
        if key not in KEYS:
            raise ValueError(f"calls has the unknown key {key!r}. They are: {', '.join(KEYS)}.")
    if "time_s" not in calls or ("cell" in calls) == ("lonlat" in calls):
        raise ValueError("calls needs time_s, and either cell or lonlat.")
    cells = calls["cell"] if "cell" in calls else cells_at(scenario, calls["lonlat"])
    classes = calls.get("priority")
    if classes is not None and np.ndim(classes) == 1 and np.asarray(classes).dtype.kind in "UO":
        numbers = {each.name: n for n, each in enumerate(operations_of(settings).priorities)}
        for name in {name for name in classes if isinstance(name, str)} - numbers.keys():
            raise ValueError(f"calls: priority holds {name!r}, but they are {list(numbers)}.")
        classes = [numbers.get(name, name) for name in classes]
    return calls["time_s"], cells, classes


def cells_at(scenario: Scenario, lonlat: Any) -> np.ndarray:
    """The cell whose centre is nearest to each (longitude, latitude)."""
    try:
        points = np.array(lonlat, float).reshape(len(lonlat), 2)
    except (TypeError, ValueError) as error:
        raise ValueError("calls: lonlat must hold a longitude and a latitude for each.") from error
    scale = KM_PER_DEGREE * np.array([np.cos(np.radians(scenario.cell_lonlat[:, 1].mean())), 1])
    centres, spots = ((each * scale) @ (1, 1j) for each in (scenario.cell_lonlat, points))
    cells = np.zeros(len(points), np.int64)
    for first in range(0, len(points), BLOCK):
        block = slice(first, first + BLOCK)
        cells[block] = np.abs(spots[block, None] - centres).argmin(axis=1)
    outside = np.flatnonzero(~(np.abs(spots - centres[cells]) <= scenario.cell_size_m / 1000))
    if len(outside):
        middle = scenario.cell_lonlat.mean(axis=0).round(2).tolist()
        raise ValueError(
            f"calls: lonlat has {len(outside)} off the map, which lies around {middle}. The first "
            f"is number {outside[0]}, at {points[outside[0]].tolist()}."
        )
    return cells
