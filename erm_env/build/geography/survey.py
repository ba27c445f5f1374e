"""Lays the map over a city, and puts its depots and hospitals on it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from erm_env.build.cleaning.records import LONLAT
from erm_env.build.geography.grid import Grid, grid_over_boundary, grid_over_calls
from erm_env.build.geography.shapes import read_boundary
from erm_env.build.geography.sites import Sites, read_all_sites
from erm_env.build.opening.files import FilePath
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.build.reading.calls import Log, read_log
from erm_env.scenario.model import MAX_DEPOTS

# How far off the map a depot or hospital may lie and still count as part of the city.
MARGIN_M = 3_000
MARGIN_WITHOUT_BOUNDARY_M = 8_000  # a quiet edge of the city may have had no calls
# A hospital beyond the first distance is kept only if some cell has none nearer.
HOSPITAL_REACH_M, NEAREST_HOSPITAL_REACH_M = 25_000, 150_000


@dataclass(frozen=True, eq=False)
class Survey:
    """The files as read, and the map drawn from them."""

    log: Log
    boundary: shapely.Geometry | None
    grid: Grid  # the city's cells, and after them those of hospitals outside it
    depot_cells: np.ndarray
    depot_names: tuple[str, ...]
    hospital_cells: np.ndarray
    outposts: int = 0  # how many cells are of hospitals outside the city; they have no demand

    @property
    def served(self) -> Grid:
        return self.grid.first(len(self.grid) - self.outposts)


def survey(
    incidents: FilePath,
    depots: FilePath,
    hospitals: FilePath | None,
    boundary: FilePath | None,
    reading: ReadOptions,
    model: ModelOptions,
) -> Survey:
    # The small files come first, so that a wrong one is found before a long read.
    notes: list[str] = []
    stations = read_all_sites(depots, reading.crs, reading.decimal, "depots")
    wards = None
    if hospitals:
        wards = read_all_sites(hospitals, reading.crs, reading.decimal, "hospitals")
    lists = [stations] if wards is None else [stations, wards]
    notes += [note for sites in lists for note in sites.notes]
    if not stations.faults:
        station_of_place = _places(stations, model)

    if boundary:
        area, margin_m = read_boundary(Path(boundary), reading.crs, notes), MARGIN_M
        grid = grid_over_boundary(area, model.cell_size)
        _check_rows(lists, grid, margin_m)
    log = read_log(incidents, reading, not model.assume_times, stations.lonlat[stations.located])
    if not boundary:
        area, margin_m = None, MARGIN_WITHOUT_BOUNDARY_M
        points = log.rows[LONLAT].dropna().to_numpy()
        if not len(points):
            raise ValueError(f"{incidents} has no row with a position. Check its columns.")
        grid = grid_over_calls(points, stations.lonlat[stations.located], model.cell_size)
        _check_rows(lists, grid, margin_m)

    kept = np.empty((0, 2)) if wards is None else _hospitals(wards, grid, model, notes)
    city = grid.including(np.vstack([stations.lonlat, kept[grid.metres_away(kept) <= margin_m]]))
    grid = city.followed_by(kept)
    log.notes += notes
    names = tuple(stations.names[station] for station in station_of_place)
    depot_cells = grid.cells(stations.lonlat)[station_of_place]
    return Survey(log, area, grid, depot_cells, names, grid.cells(kept), len(grid) - len(city))


def _places(stations: Sites, model: ModelOptions) -> np.ndarray:
    """(places,) the depot that each place belongs to."""
    capacity = np.where(np.isnan(stations.capacity), model.depot_capacity, stations.capacity)
    if not 1 <= capacity.sum() <= MAX_DEPOTS:
        raise ValueError(
            f"{stations.path} gives {capacity.sum():,.0f} places, but a scenario has from 1 to "
            f"{MAX_DEPOTS:,}. Change the capacities or --depot-capacity."
        )
    if (model.responders or 0) > capacity.sum():
        raise ValueError(
            f"--responders is {model.responders}, but the depots hold only {capacity.sum():.0f}. "
            "Lower it, or raise --depot-capacity."
        )
    return np.repeat(np.arange(len(capacity)), capacity.astype(np.int64))


def _check_rows(lists: list[Sites], grid: Grid, margin_m: float) -> None:
    """One error for every bad row of the depots, which come first, and of the hospitals."""
    faults = [sites.faults for sites in lists if sites.faults]
    stations = lists[0]
    located = np.flatnonzero(stations.located)
    far = located[grid.metres_away(stations.lonlat[located]) > margin_m]
    if len(far):
        advice = "Correct or delete those rows, or give a --boundary that holds them."
        faults.insert(0, f"{_off_map(stations, far, grid)} {advice}")
    if faults:
        raise ValueError(" ".join(faults))


def _hospitals(wards: Sites, grid: Grid, model: ModelOptions, notes: list[str]) -> np.ndarray:
    """The positions of the hospitals that patients may be taken to."""
    away_m = grid.metres_away(wards.lonlat)
    if model.hospital_reach_km is None:
        kept = away_m <= HOSPITAL_REACH_M
        nearest = grid.metres_between(grid.lonlat, wards.lonlat).argmin(axis=1)
        kept[nearest] |= away_m[nearest] <= NEAREST_HOSPITAL_REACH_M
    else:
        kept = away_m <= 1000 * model.hospital_reach_km
    if not kept.any():
        raise ValueError(
            f"{_off_map(wards, np.flatnonzero(~kept), grid)} Correct the positions, or raise "
            "--hospital-reach-km."
        )
    if not kept.all():
        listing = wards.listing(np.flatnonzero(~kept), [f"({m / 1000:,.0f} km)" for m in away_m])
        notes.append(
            f"Hospitals far off the map are left out ({(~kept).sum()}): {listing}. See "
            "--hospital-reach-km."
        )
    return wards.lonlat[kept]


def _off_map(sites: Sites, far: np.ndarray, grid: Grid) -> str:
    lonlat = np.nan_to_num(sites.lonlat)
    details = [
        f"at {latitude:.4f}, {longitude:.4f} is {metres / 1000:,.0f} km off"
        for (longitude, latitude), metres in zip(lonlat, grid.metres_away(lonlat), strict=True)
    ]
    longitude, latitude = grid.lonlat.mean(axis=0)
    hint = ""
    if (grid.metres_away(lonlat[far, ::-1]) < MARGIN_WITHOUT_BOUNDARY_M).any():
        hint = " Latitude and longitude look swapped."
    elif (grid.metres_away(lonlat[far] * (-1, 1)) < MARGIN_WITHOUT_BOUNDARY_M).any():
        hint = " The longitude seems to have the wrong sign."
    return (
        f"{sites.path}, {sites.listing(far, details)}. So {len(far)} of {len(lonlat)} rows lie off "
        f"the map, which is around latitude {latitude:.2f}, longitude {longitude:.2f}.{hint}"
    )
