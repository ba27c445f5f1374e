"""Gives calls, stations and hospitals their own positions in a city without streets."""

from dataclasses import replace

import numpy as np

from erm_env.build.geography.grid import INNER_TRIP, Grid
from erm_env.build.geography.survey import Survey
from erm_env.scenario.model import MAX_CELLS, Scenario
from erm_env.scenario.positions import Positions

PRIOR_CALLS = 1  # in each square, since its few recorded calls do not show where the next may be
QUARTERS = np.array([[0.25, 0.25], [0.25, 0.75], [0.75, 0.25], [0.75, 0.75]])


def with_positions(
    scenario: Scenario, city: Survey, lonlat: np.ndarray, weight: np.ndarray | None, routed: bool
) -> Scenario:
    """`scenario`, whose cells are `city.grid`, with its table's paces over true distances.

    `lonlat` are the demand points or, if there is no `weight`, the recorded calls' positions.
    A table that is not `routed` was made by steps between neighbouring squares.
    """
    grid = city.grid
    stations, of_place = np.unique(city.depot_lonlat, axis=0, return_inverse=True)
    sites = np.vstack([stations, city.hospital_lonlat])
    if (cells := len(grid) + len(sites)) > MAX_CELLS:
        raise ValueError(
            f"With its stations and hospitals the city has {cells:,} cells, and the limit is "
            f"{MAX_CELLS:,}. Raise --cell-size."
        )
    square = np.r_[np.arange(len(grid)), grid.tree.query(grid.position(sites))[1]]
    paces = scenario.travel_tables[0] / _centres_km(grid, routed)
    scenario = replace(
        scenario,
        positions=_points(grid, lonlat, weight),
        cell_lonlat=np.vstack([grid.lonlat, sites]),
        cell_grid=grid.squares[square],
        depot_cells=len(grid) + of_place.ravel(),
        hospital_cells=np.arange(len(grid) + len(stations), cells),
        rate_tables=np.pad(scenario.rate_tables, ((0, 0), (0, len(sites)))),
        travel_tables=paces[np.ix_(square, square)][None],
    )
    table = np.rint(scenario.travel_tables[0] * scenario.mean_km(scenario.cell_km)).clip(1)
    return replace(scenario, travel_tables=table[None])


def _centres_km(grid: Grid, routed: bool) -> np.ndarray:
    """(squares, squares) the distances that the table times where nothing is in the way."""
    east, north = (np.abs(np.subtract.outer(axis, axis)) for axis in grid.squares.T.astype("f4"))
    if routed:
        steps = np.hypot(east, north)
    else:
        steps = np.maximum(east, north) + np.float32(2**0.5 - 1) * np.minimum(east, north)
    np.fill_diagonal(steps, INNER_TRIP)
    return steps * np.float32(grid.size_m / 1000)


def _points(grid: Grid, lonlat: np.ndarray, weight: np.ndarray | None) -> Positions:
    bare, are_calls = np.arange(len(grid)), weight is None
    lonlat, weight = grid.demand(lonlat, weight)
    if not are_calls:
        bare = np.setdiff1d(bare, grid.cells(lonlat))
    spread = grid.corner + (grid.squares[bare, None] + QUARTERS).reshape(-1, 2) * grid.step
    lonlat = np.vstack([lonlat, spread.round(6)])
    weight = np.r_[weight, np.full(len(spread), PRIOR_CALLS / len(QUARTERS))]
    order = np.argsort(cell := grid.cells(lonlat), kind="stable")
    return Positions(lonlat[order], cell[order], np.maximum(weight[order] / weight.max(), 1e-30))
