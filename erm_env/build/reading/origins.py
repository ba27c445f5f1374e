"""The columns that say where a unit started: a station's name, or a position."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.columns import filled, given, named, quoted
from erm_env.build.reading.numbers import metres_between, to_degrees
from erm_env.build.reading.position_columns import SAME_CITY_M, holds_points
from erm_env.build.reading.positions import Columns, is_blank, projection_of

FLAG = "--origin-column"
ORIGIN_LONLAT = ["origin_longitude", "origin_latitude"]


def origin_columns(table: Table, options: ReadOptions, of_call: Columns) -> Columns:
    """One column of names or points, or the longitude's and the latitude's."""
    name = options.origin_column or ""
    parts = [name] if name in table.names else name.split("+")
    if len(parts) > 2:
        raise ValueError(f"{FLAG} is {name!r}, but it takes one column, or two as LAT+LON.")
    found = []
    for part in reversed(parts):
        of_unit = f"{part} ({Path(options.unit_times or '').name})"  # if both files have the name
        found.append(given(table, of_unit if of_unit in table.names else part, FLAG))
    if set(found) & set(table.origins(of_call)):
        raise ValueError(
            f"{table.path}: {quoted(table, found, ' and ')} ({FLAG}) is also read as the call's "
            "position. Name that with --latitude-column and --longitude-column, or --point-column."
        )
    return tuple(found)


def are_positions(table: Table, columns: Columns) -> bool:
    return len(columns) == 2 or holds_points(table, columns[0])


def possible_origins(table: Table, taken: Collection[int]) -> dict[str, pd.Series]:
    """The sample's values in each unread column whose name suggests a unit's station."""
    found = set(named(table, names.ORIGIN)) - {*named(table, names.NOT_AN_ORIGIN), *taken}
    return {table.names[i]: filled(table, i) for i in sorted(found)}


def origins_in_degrees(
    table: Table, xy: np.ndarray, calls: np.ndarray, options: ReadOptions
) -> np.ndarray:
    """(rows, 2), with the axes in the order that puts them in the city; NaN for the others."""
    xy = np.where(is_blank(xy)[:, None], np.nan, xy)
    crs, centre = projection_of(table, xy, options.crs), np.nanmedian(calls, axis=0)
    ways = [to_degrees(table.path, way, crs) for way in (xy, xy[:, ::-1])]
    metres = [np.nan_to_num(metres_between(way, centre), nan=np.inf) for way in ways]
    best = int(np.minimum(metres[1], SAME_CITY_M).sum() < np.minimum(metres[0], SAME_CITY_M).sum())
    is_near = metres[best] < SAME_CITY_M
    far = int((np.isfinite(xy[:, 0]) & ~is_near).sum())
    if is_near.sum() <= far:
        raise ValueError(
            f"{table.path}: {options.origin_column!r} ({FLAG}) gives {is_near.sum():,} positions "
            f"near the calls and {far:,} far from them. Check the columns, and --crs."
        )
    if far:
        table.remarks.append(f"{far:,} rows have an origin far from the city, which is not used.")
    return np.where(is_near[:, None], ways[best], np.nan)
