"""Lays the map over a city, and puts its depots and hospitals on it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from erm_env.build.cleaning.records import LONLAT
from erm_env.build.geography.grid import Grid, grid_over_boundary, grid_over_calls
from erm_env.build.geography.numbered_stations import place_stations, stations_of_calls
from erm_env.build.geography.origins import place_origins
from erm_env.build.geography.shapes import read_boundary
from erm_env.build.geography.sites import Sites, read_all_sites
from erm_env.build.opening.files import FilePath
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.build.reading.addresses import place_by_address
from erm_env.build.reading.calls import Log, first_positions, read_log
from erm_env.build.reading.position_columns import NoPosition
from erm_env.scenario.model import MAX_DEPOTS

# How far off the map a depot or hospital may lie and still count as part of the city.
MARGIN_M = 3_000
MARGIN_WITHOUT_BOUNDARY_M = 8_000  # a quiet edge of the city may have had no calls
# A hospital beyond the first distance is kept only if some cell has none nearer.
HOSPITAL_REACH_M, NEAREST_HOSPITAL_REACH_M = 25_000, 150_000
CHOSEN_SIZE_M = (250, 5_000)


@dataclass(frozen=True, eq=False)
class Survey:
    """The files as read, and the map drawn from them."""

    log: Log | None  # None in a town without call records
    boundary: shapely.Geometry | None
    grid: Grid  # the city's cells, and after them those of hospitals outside it
    depot_cells: np.ndarray
    depot_names: tuple[str, ...]
    hospital_cells: np.ndarray
    outposts: int = 0  # how many cells are of hospitals outside the city; they have no demand
    depot_lonlat: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # of each place
    hospital_lonlat: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    hospital_names: tuple[str, ...] = ()
    home_places: tuple[int, ...] = ()  # of the ambulances that the depots' file lists
    notes: tuple[str, ...] = ()  # those that are not in the log's
    hospitals_as_listed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def served(self) -> Grid:
        return self.grid.first(len(self.grid) - self.outposts)


def survey(
    incidents: FilePath | np.ndarray,
    depots: FilePath | None,
    hospitals: FilePath | None,
    boundary: FilePath | None,
    reading: ReadOptions,
    model: ModelOptions,
    squares: int | None = None,
) -> Survey:
    """`incidents` is the file of calls, or demand points. `squares` overrides the cells' size."""
    # The small files come first, so that a wrong one is found before a long read.
    notes: list[str] = []
    if depots:
        stations = _read_sites(depots, "depots", incidents, reading)
    else:
        assert not isinstance(incidents, np.ndarray)
        stations = stations_of_calls(incidents, reading)
    located = stations.lonlat[stations.located]
    wards = _read_sites(hospitals, "hospitals", located, reading) if hospitals else None
    lists = [stations] if wards is None else [stations, wards]
    notes += [note for sites in lists for note in sites.notes]
    has_homes = model.rules == "service" or isinstance(incidents, np.ndarray)
    if has_homes and stations.vehicles_column:
        stations = _with_fleet(stations, model, notes)
    if not stations.faults:
        based = _ambulances(stations, model) if has_homes else np.zeros(len(stations.names))
        station_of_place = _places(stations, based, model)

    if boundary:
        area, margin_m = read_boundary(Path(boundary), reading.crs, notes), MARGIN_M
        grid = _sized(partial(grid_over_boundary, area), model.cell_size, squares)
        _check_rows(lists, grid, margin_m)
    log = None
    if not isinstance(incidents, np.ndarray):
        log = read_log(incidents, reading, not model.assume_times, located, bool(hospitals))
        place_origins(log, stations.names, stations.lonlat)
        if not model.keep_order:
            log.sort()
    if not boundary:
        area, margin_m = None, MARGIN_WITHOUT_BOUNDARY_M
        points = np.asarray(incidents if log is None else log.rows[LONLAT].dropna())
        if not len(points):
            raise ValueError(f"{incidents} has no row with a position. Check its columns.")
        grid = _sized(partial(grid_over_calls, points, located), model.cell_size, squares)
        _check_rows(lists, grid, margin_m)

    kept: np.ndarray = np.empty((0, 2))
    hospital_names: tuple[str, ...] = ()
    rows: np.ndarray = np.empty(0, np.int64)
    if wards is not None:
        rows = np.flatnonzero(_hospitals(wards, grid, model, notes))
        if not model.keep_order:  # of two that are equally near, the first is chosen
            rows = rows[np.lexsort(wards.lonlat[rows].T)]
        kept, hospital_names = wards.lonlat[rows], tuple(wards.names[row] for row in rows)
    city = grid.including(np.vstack([stations.lonlat, kept[grid.metres_away(kept) <= margin_m]]))
    grid = city.followed_by(kept)
    if log is not None:
        log.notes += notes
    names = tuple(stations.names[station] for station in station_of_place)
    depot_cells = grid.cells(stations.lonlat)[station_of_place]
    rank = np.arange(len(names)) - np.searchsorted(station_of_place, station_of_place)
    return Survey(
        log,
        area,
        grid,
        depot_cells,
        names,
        grid.cells(kept),
        len(grid) - len(city),
        stations.lonlat[station_of_place],
        kept,
        hospital_names,
        tuple(np.flatnonzero(rank < based[station_of_place]).tolist()),
        tuple(notes if log is None else ()),
        np.argsort(rows),
    )


def _sized(lay: Callable[[float], Grid], size_m: float, squares: int | None) -> Grid:
    """The grid of this size or, if `squares` is given, of a round size that makes about so many."""
    grid = lay(size_m)
    for _ in range(2 if squares else 0):
        size_m = grid.size_m * np.sqrt(len(grid) / (squares or 1))
        grid = lay(float(np.clip(round(size_m / 50) * 50, *CHOSEN_SIZE_M)))
    return grid


def _with_fleet(stations: Sites, model: ModelOptions, notes: list[str]) -> Sites:
    """A list of fire stations may count engines where the fleet is of ambulances."""
    assert stations.ambulances is not None
    total = int(stations.ambulances.sum())
    if model.roster or model.responders not in (None, total) or model.format_version < 3:
        return replace(stations, ambulances=None)
    notes.append(
        f"The fleet is the {total:,} that {stations.path.name} lists under "
        f"{stations.vehicles_column!r}. If those are not the units that answer these calls, give "
        "--responders or --roster."
    )
    return stations


def _ambulances(stations: Sites, model: ModelOptions) -> np.ndarray:
    """(depots,) how many are based at each; all 0 if the file does not say."""
    based = stations.ambulances
    if based is None:
        return np.zeros(len(stations.names))
    room = np.fmin(stations.capacity, model.max_capacity or np.inf)
    for bad, fault in (
        (~(based >= 0) | (based % 1 > 0), "has a number of ambulances that is not a whole number"),
        (based > room, "has more ambulances than its capacity"),
    ):
        if bad.any():
            listing = stations.listing(np.flatnonzero(bad), [fault] * len(based))
            raise ValueError(f"{stations.path}, {listing}. Correct those rows.")
    return based


def _read_sites(
    path: FilePath, role: str, city: FilePath | np.ndarray, reading: ReadOptions
) -> Sites:
    """`city` is the file of calls or positions in it, for a file that cannot say where it is."""
    read = partial(read_all_sites, path, reading.for_maps(), role)
    try:
        return read(city if isinstance(city, np.ndarray) else None)
    except ValueError as error:
        unsettled = error
    if isinstance(unsettled, NoPosition) and reading.addresses:
        return read(None, partial(place_by_address, options=replace(reading, address_column=None)))
    if isinstance(city, np.ndarray):
        raise unsettled
    with suppress(ValueError, OSError):
        return read(first_positions(city, reading))
    if not isinstance(unsettled, NoPosition):
        raise unsettled
    try:
        return read(None, partial(place_stations, calls=city, options=reading))
    except ValueError as error:
        raise ValueError(f"{unsettled} Nor can the calls place them: {error}") from error


def _places(stations: Sites, based: np.ndarray, model: ModelOptions) -> np.ndarray:
    """(places,) the depot that each place belongs to."""
    capacity = np.where(np.isnan(stations.capacity), model.depot_capacity, stations.capacity)
    capacity = np.maximum(np.minimum(capacity, model.max_capacity or np.inf), based)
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
    """(hospitals,) whether patients may be taken to each."""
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
    return kept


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
