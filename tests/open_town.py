"""A made-up town without streets, in which calls and stations have their own positions."""

import numpy as np

from erm_env.scenario import Operations, Scenario
from erm_env.scenario.positions import Positions

KM_PER_DEGREE = 111.195  # the town lies on the equator, so this holds both ways
SIDE_KM, PACE = 6.0, 80.0
STATIONS_KM = np.array([[0.7, 1.1], [4.9, 1.6], [2.8, 4.7], [5.2, 5.3]])
HOSPITALS_KM = np.array([[1.9, 2.2], [4.4, 3.9]])


def lonlat_of(km):
    return (np.asarray(km, float) - SIDE_KM / 2) / KM_PER_DEGREE


def apart_km(first, second):
    return np.linalg.norm(first[:, None] - second, axis=2)


def open_town(cell_km=1.5, responders=3, calls_per_hour=2.0, **fields):
    """Its calls come from the same lattice of points, whatever the size of its cells."""
    across = round(SIDE_KM / cell_km)
    grid = np.argwhere(np.ones((across, across)))
    points = (np.argwhere(np.ones((24, 24))) + 0.5) * SIDE_KM / 24
    weight = 1 + 9 * np.exp(-(apart_km(points, np.array([[1.0, 1.0]]))[:, 0] ** 2))
    cell = (points // cell_km).astype(int) @ (across, 1)
    order, sites = np.argsort(cell, kind="stable"), np.vstack([STATIONS_KM, HOSPITALS_KM])
    cells_km = np.vstack([(grid + 0.5) * cell_km, sites])
    table = np.maximum(apart_km(cells_km, cells_km), 0.1)
    for square in range(len(grid)):
        own = cell == square
        table[:, square] = np.average(apart_km(cells_km, points[own]), 1, weight[own])
    shares = np.bincount(cell, weight, len(cells_km)) / weight.sum()
    return Scenario(
        name="open",
        cell_size_m=1000 * cell_km,
        cell_lonlat=lonlat_of(cells_km),
        cell_grid=np.vstack([grid, (sites // cell_km).astype(int)]),
        depot_cells=len(grid) + np.arange(len(STATIONS_KM)),
        hospital_cells=len(grid) + len(STATIONS_KM) + np.arange(len(HOSPITALS_KM)),
        rate_tables=calls_per_hour * shares[None],
        period_of_hour=np.zeros(168, int),
        travel_tables=PACE * table[None],
        table_of_hour=np.zeros(168, int),
        travel_factor=np.ones(168),
        responders=responders,
        episode_days=7,
        positions=Positions(lonlat_of(points[order]), cell[order], weight[order]),
        **{"operations": Operations(ordinary_factor=1.0), "home_places": range(responders)}
        | fields,
    )
