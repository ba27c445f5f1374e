"""Positions on a scenario's map, and the scenario with a station added, moved or closed."""

import difflib
from dataclasses import replace
from typing import Any

import numpy as np

from erm_env.checks import check_whole
from erm_env.scenario.model import MAX_DEPOTS, Scenario
from erm_env.scenario.positions import between_km
from erm_env.scenario.roster import station_place
from erm_env.scenario.streets import MAX_OFF_ROAD_M, mean_travel_s, metres_per_degree

BLOCK = 1024  # positions measured against all cells at a time


def as_positions(name: str, lonlat: Any) -> np.ndarray:
    try:
        return np.array(lonlat, float).reshape(len(lonlat), 2)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold a longitude and a latitude for each.") from error


def cells_at(scenario: Scenario, lonlat: Any, name: str = "lonlat") -> np.ndarray:
    """The square whose centre is nearest to each (longitude, latitude)."""
    points, squares = as_positions(name, lonlat), scenario.cell_lonlat[: scenario.squares]
    points = np.where(np.isinf(points), np.nan, points)
    centres, spots = ((each * metres_per_degree(squares)) @ (1, 1j) for each in (squares, points))
    cells = np.zeros(len(points), np.int64)
    for first in range(0, len(points), BLOCK):
        block = slice(first, first + BLOCK)
        cells[block] = np.abs(spots[block, None] - centres).argmin(axis=1)
    inside = np.abs(spots - centres[cells]) <= scenario.cell_size_m
    if scenario.streets is not None:
        unsure = ~inside & (np.abs(points) <= 180).all(axis=1)
        inside[unsure] = scenario.streets.snap(points[unsure])[1] <= MAX_OFF_ROAD_M
    if len(outside := np.flatnonzero(~inside)):
        middle = squares.mean(axis=0).round(2).tolist()
        raise ValueError(
            f"{name} has {len(outside)} off the map, which lies around {middle}. The first "
            f"is number {outside[0]}, at {points[outside[0]].tolist()}."
        )
    return cells


def add_station(
    scenario: Scenario, lonlat: Any, name: str = "New station", places: int = 1
) -> Scenario:
    """A station at (longitude, latitude). Its places come last, and the fleet stays as it is.

    Like `move_station` and `close_station`, it returns a new scenario with the same chains of
    calls, and works with or without streets.
    """
    check_whole("places", places, 1, MAX_DEPOTS)
    if name in scenario.depot_names:
        raise ValueError(f"name={name!r}, but a station has that name already.")
    scenario, (cell,) = with_sites(scenario, [lonlat])
    return replace(
        scenario,
        depot_cells=np.concatenate([scenario.depot_cells, [cell] * places]),
        depot_names=scenario.depot_names and scenario.depot_names + (name,) * places,
    )


def move_station(scenario: Scenario, station: str | int, lonlat: Any) -> Scenario:
    """Move a station, given by its name or one of its places, with its places and crews."""
    own = places_of(scenario, station)
    scenario, (cell,) = with_sites(scenario, [lonlat])
    return replace(scenario, depot_cells=np.where(own, cell, scenario.depot_cells))


def close_station(scenario: Scenario, station: str | int) -> Scenario:
    """Close a station. Its crews go to the nearest other, which gains places if they are needed."""
    own, cells, names = places_of(scenario, station), scenario.depot_cells, scenario.depot_names
    if own.all():
        raise ValueError(f"station={station!r} is the only one, so it cannot close.")
    kept = np.flatnonzero(~own).tolist()
    seconds = scenario.travel_tables[0, cells[own][0], cells[kept]]
    heir = kept[int(seconds.argmin())]
    staying = [place for place in scenario.home_places if not own[place]]
    vacant = sorted(set(np.flatnonzero(places_of(scenario, heir)).tolist()) - set(staying))
    movers = len(scenario.home_places) - len(staying)
    added = max(movers - len(vacant), scenario.movers - len(kept), 0)
    renumbered = {place: index for index, place in enumerate(kept)}
    room = iter([*(renumbered[place] for place in vacant), *range(len(kept), len(kept) + added)])

    def moved(where: str | int | None) -> str | int | None:
        if where is None:
            return None
        place = station_place(where, names, len(cells))
        if own[place]:
            return renumbered[heir]
        return where if isinstance(where, str) else renumbered[place]

    if (operations := scenario.operations) is not None:
        roster = tuple(replace(shift, station=moved(shift.station)) for shift in operations.roster)
        operations = replace(operations, roster=roster)
    return replace(
        scenario,
        depot_cells=cells[kept + [heir] * added],
        depot_names=names and tuple(names[place] for place in kept + [heir] * added),
        home_places=tuple(
            next(room) if own[place] else renumbered[place] for place in scenario.home_places
        ),
        operations=operations,
    )


def places_of(scenario: Scenario, station: str | int) -> np.ndarray:
    """(places,) bool, those of the station with this name, or with this place."""
    cells = scenario.depot_cells
    names = np.array([" ".join(name.casefold().split()) for name in scenario.depot_names], object)
    if not isinstance(station, str):
        check_whole("station", station, 0, len(cells) - 1)
        return (cells == cells[station]) & (names == names[station] if len(names) else True)
    own = names == " ".join(station.casefold().split())
    if not own.any():
        nearest = difflib.get_close_matches(station, dict.fromkeys(scenario.depot_names), cutoff=0)
        hint = f"The nearest names are {nearest}." if nearest else "They have no names."
        raise ValueError(f"station={station!r} is not one of the stations. {hint}")
    if len(np.unique(cells[own])) > 1:
        raise ValueError(
            f"Several stations are named {station!r}. Give one of the places "
            f"{np.flatnonzero(own).tolist()} instead."
        )
    return own


def with_sites(scenario: Scenario, lonlat: Any) -> tuple[Scenario, np.ndarray]:
    """The map with a cell for each position, and those cells.

    Where stations have their own positions, a site is a cell. Elsewhere it is in its square.
    """
    points = as_positions("lonlat", lonlat)
    squares = cells_at(scenario, points)
    if scenario.ground is None:
        return scenario, squares
    streets = scenario.streets and scenario.streets.with_sites(points)
    table = mean_travel_s(streets) if streets else _table_with(scenario, points, squares)
    extended = replace(
        scenario,
        streets=streets,
        cell_lonlat=np.vstack([scenario.cell_lonlat, points]),
        cell_grid=np.vstack([scenario.cell_grid, scenario.cell_grid[squares]]),
        rate_tables=np.pad(scenario.rate_tables, ((0, 0), (0, len(points)))),
        travel_tables=table[None],
    )
    return extended, len(scenario.cell_lonlat) + np.arange(len(points))


def _table_with(scenario: Scenario, points: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The table with a row and a column for each further site, which has its square's paces."""
    cells, site_km = len(scenario.cell_km), scenario.km_of(points)
    table, like = np.pad(scenario.travel_tables[0], (0, len(points))), np.r_[:cells, squares]
    table[cells:, :cells] = np.rint(scenario.paces[squares] * scenario.mean_km(site_km)).clip(1)
    to_site_km = between_km(np.vstack([scenario.cell_km, site_km]), site_km)
    table[:, cells:] = np.rint(scenario.paces[:, squares][like] * to_site_km).clip(1)
    return table
