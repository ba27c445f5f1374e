"""A router's table of travel times, checked against the map that it is meant for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from erm_env.build.geography.grid import Grid
from erm_env.build.geography.matrix import read_matrix
from erm_env.build.opening import files

MAX_ROUTED_CELLS = 2_500  # mending a router's table takes time cubic in the cells
UNIT_S = {"seconds": 1, "minutes": 60, "hours": 3600}
PLAUSIBLE_KMH = (5, 160)  # in a straight line; narrower than the step from one unit to the next
MOVED_FAR_M = 1_000
# Times the table's usual speed. Over the streets of Auckland, Edmonton and Manhattan, under 15% of
# cells had a trip this quick; with the cells out of order, over 30% had.
TOO_QUICK = 2.5
REROUTE = "Route between the points that --write-cells gives for the same files and settings."


@dataclass(frozen=True, eq=False)
class _Waypoints:
    lonlat: np.ndarray  # (points, 2) where the router put each point, on a road
    moved_m: np.ndarray  # (points,) how far it says that it moved it; NaN if it does not say


def read_travel_times(path: Path, cells: int, decimal: str | None = None) -> np.ndarray:
    """(cells, cells) seconds in the file's own order, NaN where there is no route."""
    seconds, _ = _read(path, cells, decimal)
    if not np.nanmedian(seconds[~np.eye(cells, dtype=bool)]) >= 30:
        raise ValueError(f"{path} has tiny times, which are not seconds.")
    return seconds


def seconds_between_cells(
    path: Path, grid: Grid, unit: str | None, decimal: str | None, notes: list[str]
) -> np.ndarray:
    """(cells, cells) seconds in the grid's order, NaN where there is no route."""
    times, ends = _read(path, len(grid), decimal)
    moved_m = np.zeros((2, len(grid)))
    for axis, waypoints in enumerate(ends):
        if waypoints is not None:
            order, moved_m[axis] = _match(path, grid, waypoints)
            times = times.take(order, axis)
    apart_m = grid.metres_between(grid.lonlat, grid.lonlat)
    far = moved_m > max(MOVED_FAR_M, 0.6 * grid.size_m)
    if far.any(axis=0).mean() > 0.75:
        raise ValueError(f"{path}: {_moved(moved_m, far)}")

    with np.errstate(divide="ignore", invalid="ignore"):
        speeds = np.where(apart_m > 0, apart_m / times, np.nan)
    speeds[far[0]] = speeds[:, far[1]] = np.nan
    if np.isnan(speeds).all():
        return times * UNIT_S[unit or "seconds"]
    usual = float(np.nanmedian(speeds))
    unit_s = _unit_s(path, usual, unit, notes)
    _check_geometry(path, speeds / usual, apart_m / grid.size_m, notes)
    if far.any():
        notes.append(f"{path.name}: {_moved(moved_m, far)} Meanwhile the gaps count as driving.")
        gap = np.where(far, moved_m, 0) / usual
        times = times + np.minimum(gap[0, :, None] + gap[1], apart_m / usual)
    return times * unit_s


def _read(
    path: Path, cells: int, decimal: str | None
) -> tuple[np.ndarray, list[_Waypoints | None]]:
    if cells > MAX_ROUTED_CELLS:
        raise ValueError(
            f"The map has {cells:,} cells, and --travel-times takes at most {MAX_ROUTED_CELLS:,}. "
            "Raise --cell-size, or use --roads."
        )
    encoding, _ = files.find_encoding(path)
    ends: list[_Waypoints | None] = [None, None]
    if files.looks_like_json(path, encoding):
        times, ends = _read_answer(path, files.read_json(path, encoding), cells)
    else:
        times = read_matrix(path, encoding, cells, decimal)
    if times.shape != (cells, cells):
        raise ValueError(
            f"{path} has shape {times.shape}, but the map has {cells} cells. {REROUTE}"
        )
    if (times < 0).any():
        start, end = np.argwhere(times < 0)[0]
        raise ValueError(
            f"{path} has {(times < 0).sum():,} negative times, first from cell {start} to cell "
            f"{end}. Leave a trip blank if there is no route."
        )
    return np.where(np.isfinite(times), times, np.nan), ends


def _read_answer(path: Path, answer: Any, cells: int) -> tuple[np.ndarray, list[_Waypoints | None]]:
    """The JSON of OSRM, openrouteservice, Valhalla or GraphHopper, or bare rows of numbers."""
    answer = answer if isinstance(answer, dict) else {"durations": answer}
    rows = answer.get("durations") or answer.get("times") or answer.get("sources_to_targets")
    if not rows:
        raise ValueError(_no_table(path, answer, cells))
    try:
        rows = rows["durations"] if isinstance(rows, dict) else rows
        if isinstance(rows[0][0], dict):
            rows = [[trip["time"] for trip in row] for row in rows]
        times = np.array(rows, np.float64)
        ends = answer.get("sources"), answer.get("destinations") or answer.get("targets")
        return times, [_waypoints(end, size) for end, size in zip(ends, times.shape, strict=True)]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a router's table of times ({error!r}). Save its answer again."
        ) from error


def _no_table(path: Path, answer: dict[str, Any], cells: int) -> str:
    failure = answer["error"] if isinstance(answer.get("error"), dict) else answer
    code = failure.get("code") or failure.get("error_code")
    message = failure.get("message") or failure.get("error")
    if not message and code in (None, "Ok"):
        return (
            f"{path} has no 'durations', only {list(answer)[:8]}. Ask the router's table service "
            "for durations."
        )
    advice = {
        "TooBig": f"Start the server with --max-table-size {cells} or more, for the {cells} "
        "cells, or raise --cell-size.",
        "NoSegment": "Give the router a map that covers the city, and longitude before latitude.",
    }.get(str(code), f"Mend the request for the {cells} cells, and save the answer again.")
    return f"{path} is the router's error, not a table: {code}, {str(message)[:200]!r}. {advice}"


def _waypoints(listed: Any, count: int) -> _Waypoints | None:
    if not listed:
        return None
    points = [point or {} for point in (listed[0] if isinstance(listed[0], list) else listed)]
    lonlat = [point.get("location") or [point.get("lon"), point.get("lat")] for point in points]
    moved_m = [point.get("distance", point.get("snapped_distance")) for point in points]
    return _Waypoints(np.array(lonlat, np.float64).reshape(count, 2), np.array(moved_m, np.float64))


def _match(path: Path, grid: Grid, waypoints: _Waypoints) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's waypoint, and the metres between the two."""
    apart_m = grid.metres_between(grid.lonlat, waypoints.lonlat)
    stated = np.isfinite(waypoints.moved_m)
    # A point that was moved 300 m came from a cell 300 m away, whichever cell it ended up in.
    error_m = np.nan_to_num(np.abs(apart_m - np.where(stated, waypoints.moved_m, 0)))
    slack_m = 0.25 * grid.size_m + 0.05 * np.nan_to_num(waypoints.moved_m)
    cells = order = np.arange(len(grid))
    if (error_m.diagonal() > slack_m).any():
        cost = error_m**2
        cost[cells, cells] -= (0.1 * grid.size_m) ** 2  # in doubt, the file's order stands
        order = linear_sum_assignment(cost)[1]
        # Points that were moved far can swap places by chance; a wrong order gains much more.
        if (error_m[cells, order] ** 2).sum() > 0.5 * (error_m.diagonal() ** 2).sum():
            order = cells
    strangers = (error_m[cells, order] > slack_m[order]) & stated[order]
    if strangers.mean() > 0.2:
        longitude, latitude = np.nanmedian(waypoints.lonlat, axis=0)
        raise ValueError(
            f"{path} is a table between other points than the map's cells: {strangers.sum()} of "
            f"{len(grid)} do not match, and they lie around latitude {latitude:.2f}, longitude "
            f"{longitude:.2f}. {REROUTE}"
        )
    return order, np.fmax(np.nan_to_num(apart_m[cells, order]), waypoints.moved_m[order])


def _moved(moved_m: np.ndarray, far: np.ndarray) -> str:
    furthest = moved_m.max(axis=0)
    return (
        f"the router moved {far.any(axis=0).sum()} of the {len(furthest)} points by over 1 km, at "
        f"most {furthest.max() / 1000:.1f} km (cell {furthest.argmax()}). Unless those cells have "
        "no roads, the router's map does not cover the city: give it a larger extract, and "
        "longitude before latitude."
    )


def _unit_s(path: Path, metres_per_unit: float, unit: str | None, notes: list[str]) -> int:
    kmh = {name: 3.6 * metres_per_unit / seconds for name, seconds in UNIT_S.items()}
    plausible = [name for name in kmh if PLAUSIBLE_KMH[0] <= kmh[name] <= PLAUSIBLE_KMH[1]]
    if unit is None and not plausible:
        raise ValueError(
            f"{path} gives a usual speed of {kmh['seconds']:,.1f} km/h if it holds seconds, and "
            f"{kmh['minutes']:,.1f} if minutes. Check that it holds driving times and not "
            "distances, or give --travel-time-unit."
        )
    chosen = unit or plausible[0]
    speed = f"a usual speed of {kmh[chosen]:,.0f} km/h in a straight line (see --travel-time-unit)"
    if chosen not in plausible:
        notes.append(f"{path.name}, read as {chosen}, gives {speed}. That is not plausible.")
    elif unit is None and chosen != "seconds":
        notes.append(f"{path.name} was read as {chosen}, which gives {speed}.")
    return UNIT_S[chosen]


def _check_geometry(path: Path, pace: np.ndarray, apart: np.ndarray, notes: list[str]) -> None:
    """Water and hills make trips slow, but nothing makes them quick but a mix-up of cells.

    `pace` is each trip's speed over the usual one, and `apart` its length in cells.
    """
    # A point may have been moved to a road anywhere in its cell, so one cell comes off the length.
    with np.errstate(invalid="ignore"):
        pace = np.nan_to_num(pace * (1 - 1 / np.maximum(apart, 1)), posinf=1e9)
    impossible = pace > TOO_QUICK
    cells = (impossible | impossible.T).any(axis=1)
    if cells.mean() < 0.15 and pace.max() < 2 * TOO_QUICK:
        return
    start, end = np.unravel_index(pace.argmax(), pace.shape)
    problem = (
        f"{cells.sum()} of the {len(cells)} cells have a trip that is far too quick for its "
        f"length, as from cell {start} to cell {end}."
    )
    if cells.mean() > 0.3:
        raise ValueError(
            f"{path} does not fit the map: {problem} Its points may be in another order than the "
            "cells, or the router's map may not cover the city. Label the rows and columns with "
            f"the cells' numbers, or give the router's own JSON. {REROUTE}"
        )
    notes.append(f"{path.name}: {problem} The router may have moved them far to reach a road.")
