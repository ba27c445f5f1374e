"""The builder: files in, Scenario out."""

import warnings
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from erm_env.build.cleaning.records import LONLAT, Records, make_records
from erm_env.build.fitting.demand import PERIOD_OF_HOUR, smoothed_rates
from erm_env.build.fitting.travel import modelled_travel, routed_travel
from erm_env.build.geography.grid import Grid, grid_over_boundary, grid_over_calls
from erm_env.build.geography.maps import read_boundary, read_roads, read_travel_times
from erm_env.build.geography.sites import Sites, read_sites
from erm_env.build.opening.files import FilePath
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.build.reading.calls import Log, read_log
from erm_env.build.reporting.card import measured_and_assumed
from erm_env.scenario.model import MAX_DEPOTS, Scenario

# How far off the map a depot or hospital may lie and still be given a cell.
MARGIN_M = 3_000
MARGIN_WITHOUT_BOUNDARY_M = 8_000  # a quiet edge of the city may have had no calls


@dataclass(frozen=True, eq=False)
class Survey:
    """The files as read, and the map drawn from them."""

    log: Log
    boundary: shapely.Geometry | None
    grid: Grid
    depot_cells: np.ndarray
    depot_names: tuple[str, ...]
    hospital_cells: np.ndarray


def build_scenario(
    incidents: FilePath,
    depots: FilePath,
    hospitals: FilePath | None = None,
    boundary: FilePath | None = None,
    roads: FilePath | None = None,
    travel_times: FilePath | None = None,
    **options: Any,
) -> Scenario:
    """Build a city from its records. `options` are the command's flags, as keywords.

    The scenario's `card` accounts for every row and says what was measured and what assumed.
    Anything doubtful is also given as a warning; anything ambiguous is a ValueError.
    """
    reading, model = split_options(options)
    if roads and travel_times:
        raise ValueError("--roads and --travel-times each set the travel table. Give only one.")
    road_lines = read_roads(Path(roads), reading.crs) if roads else None
    city = survey(incidents, depots, hospitals, boundary, reading, model)
    grid, places = city.grid, len(city.depot_cells)
    records = make_records(city.log, grid, model.start, model.end)
    has_responses = "on_scene_s" in records.unit_times

    if travel_times:
        travel = routed_travel(read_travel_times(Path(travel_times), len(grid), reading.decimal))
    else:
        if road_lines and (grid.cells(shapely.get_coordinates(road_lines.lines)) < 0).all():
            raise ValueError(f"{roads} has no road on the map. Check --roads and --crs.")
        travel = modelled_travel(grid, city.boundary, road_lines, peak_table=not has_responses)
    rates, demand = _demand(records, grid, model)
    scenario = Scenario(
        name=model.name or Path(incidents).name.split(".")[0],
        cell_size_m=grid.size_m,
        cell_lonlat=grid.lonlat,
        cell_grid=grid.squares,
        depot_cells=city.depot_cells,
        hospital_cells=city.hospital_cells,
        rate_tables=rates,
        period_of_hour=PERIOD_OF_HOUR,
        travel_tables=travel.tables,
        table_of_hour=travel.table_of_hour,
        travel_factor=travel.factor,
        responders=model.responders or max(1, round(places * 2 / 3)),
        episode_days=model.episode_days,
        depot_names=city.depot_names,
    )
    fitted, notes = [], list(records.notes)
    if has_responses:
        from erm_env.build.fitting.timing import (
            fit_timing,  # compiles the simulator, so only if needed
        )

        timing = fit_timing(scenario, records)
        scenario, fitted, notes = timing.scenario, timing.fitted, notes + timing.notes
    if (load := _busy_units(scenario)) > 0.85 * scenario.responders:
        notes.append(
            f"The calls keep at least {load:.1f} units busy on average and the fleet is "
            f"{scenario.responders}, so long queues will form. Raise --responders and "
            "--depot-capacity, or keep fewer --types."
        )

    given = {"incidents": incidents, "depots": depots, "hospitals": hospitals}
    given |= {"boundary": boundary, "roads": roads, "travel_times": travel_times}
    known = {*fitted, *(["routes"] if travel_times else [])}
    known |= set() if model.calls_per_day else {"rate"}
    card = {
        "sources": {role: Path(path).name for role, path in given.items() if path},
        "columns": city.log.columns,
        "records": records.account(),
        "demand": demand,
        **measured_and_assumed(scenario, known, bool(roads)),
        "warnings": notes,
    }
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return replace(scenario, card=card)


def split_options(options: dict[str, Any]) -> tuple[ReadOptions, ModelOptions]:
    reading, model = ([each.name for each in fields(kind)] for kind in (ReadOptions, ModelOptions))
    for name in options:
        if name not in reading + model:
            raise ValueError(f"Unknown option {name!r}. They are: {', '.join(reading + model)}.")
    return (
        ReadOptions(**{name: options[name] for name in reading if name in options}),
        ModelOptions(**{name: options[name] for name in model if name in options}),
    )


def survey(
    incidents: FilePath,
    depots: FilePath,
    hospitals: FilePath | None,
    boundary: FilePath | None,
    reading: ReadOptions,
    model: ModelOptions,
) -> Survey:
    # The small files come first, so that their faults are found before a long read.
    stations = read_sites(depots, reading.crs, reading.decimal)
    station_of_place = _places(stations, model)
    wards = read_sites(hospitals, reading.crs, reading.decimal) if hospitals else None
    area = read_boundary(Path(boundary), reading.crs) if boundary else None
    grid = None if area is None else grid_over_boundary(area, model.cell_size)
    log = read_log(incidents, reading, with_unit_times=not model.assume_times)
    if grid is None:
        points = log.rows[LONLAT].dropna().to_numpy()
        if not len(points):
            raise ValueError(f"{incidents} has no row with a position. Check its columns.")
        grid = grid_over_calls(points, stations.lonlat, model.cell_size)

    margin_m = MARGIN_WITHOUT_BOUNDARY_M if area is None else MARGIN_M
    for site in np.flatnonzero(grid.metres_away(stations.lonlat) > margin_m)[:1]:
        raise ValueError(_off_map(stations, site, grid))
    ward_lonlat = np.empty((0, 2))
    if wards is not None:
        near = grid.metres_away(wards.lonlat) <= margin_m
        if not near.any():
            raise ValueError(_off_map(wards, 0, grid))
        if left_out := [wards.names[site] for site in np.flatnonzero(~near)]:
            log.notes.append(
                f"Hospitals over {margin_m // 1000} km off the map are left out ({len(left_out)}): "
                f"{', '.join(left_out[:10])}."
            )
        ward_lonlat = wards.lonlat[near]
    grid = grid.including(np.vstack([stations.lonlat, ward_lonlat]))
    names = tuple(stations.names[station] for station in station_of_place)
    depot_cells = grid.cells(stations.lonlat)[station_of_place]
    return Survey(log, area, grid, depot_cells, names, grid.cells(ward_lonlat))


def _places(stations: Sites, model: ModelOptions) -> np.ndarray:
    """(places,) the depot that each place belongs to."""
    capacity = np.where(np.isnan(stations.capacity), model.depot_capacity, stations.capacity)
    for site in np.flatnonzero((capacity < 0) | (capacity % 1 != 0))[:1]:
        raise ValueError(
            f"{stations.path}, row {stations.rows[site]}: the capacity must be a whole number "
            "of at least 0, or blank."
        )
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


def _off_map(sites: Sites, site: int, grid: Grid) -> str:
    (longitude, latitude), centre = sites.lonlat[site], grid.lonlat.mean(axis=0)
    return (
        f"{sites.path}, row {sites.rows[site]}: {sites.names[site]!r} at latitude {latitude:.4f}, "
        f"longitude {longitude:.4f} is off the map, which lies around {centre[1]:.2f}, "
        f"{centre[0]:.2f}. Correct or delete the row, or give a --boundary that holds it."
    )


def _demand(records: Records, grid: Grid, model: ModelOptions) -> tuple[np.ndarray, dict[str, Any]]:
    if model.demand == "survival":
        from erm_env.build.fitting.survival import survival_rates  # scikit-learn is slow to import

        rates, settings = survival_rates(records.history, grid)
    else:
        rates, settings = smoothed_rates(records.history, grid)
    recorded = (len(records.history.time_s) + records.undated) / records.history.days
    rates *= (model.calls_per_day or recorded) / (24 * rates[PERIOD_OF_HOUR].sum(axis=1).mean())
    # Rounding hides the last digits, in which machines differ, from the fingerprint.
    summary = {"model": model.demand, **settings, "recorded_calls_per_day": round(recorded, 1)}
    return rates.astype(np.float32), summary


def _busy_units(scenario: Scenario) -> float:
    """The mean number of busy units, leaving out all driving."""
    service = scenario.service
    job_s = service.turnout_s + service.scene_s + service.transport_share * service.handover_s
    return float(scenario.mean_rates.sum()) * job_s / 3600
