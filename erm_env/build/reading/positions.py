"""The positions of a table's rows, as longitude and latitude."""

import re

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import names
from erm_env.build.reading.numbers import (
    are_degrees,
    is_in_degrees,
    parse_numbers,
    parse_points,
    to_degrees,
)

Columns = tuple[int, ...]  # x and y, or the one column of points
LATITUDES = (-60, 80)  # no city lies beyond


def read_positions(
    table: Table, chunk: pd.DataFrame, used: Columns, options: ReadOptions
) -> np.ndarray:
    """(rows, 2) x and y as the file gives them."""
    if len(used) == 1:
        return parse_points(chunk[used[0]])
    projected = bool(options.crs or table.crs) and not re.search(
        names.LONGITUDE, names.words(table.names[used[0]])
    )
    # A value with two marks, as 1,234,567.8, is never in degrees.
    projected |= chunk[used[0]].str.fullmatch(r"-?\d+[., ]\d{3}[., ]\d+([.,]\d+)?").mean() > 0.5
    return np.column_stack([parse_numbers(chunk[i], options.decimal, projected) for i in used])


def is_blank(xy: np.ndarray) -> np.ndarray:
    """(rows,) no position, or a stand-in for none."""
    return np.isnan(xy).any(axis=1) | (xy == 0).all(axis=1) | (xy == -1).all(axis=1)


def projection_of(table: Table, xy: np.ndarray, flag: str | None) -> str | None:
    """The declared projection, unless it is degrees and these columns are not."""
    if table.crs and not (flag and is_in_degrees(table.crs) and not are_degrees(xy)):
        return table.crs
    return flag


def spare_degrees(
    table: Table, chunk: pd.DataFrame, spare: tuple[Columns, ...], options: ReadOptions
) -> np.ndarray:
    """(rows, 2) from the first of the spare positions that each row has."""
    lonlat = np.full((len(chunk), 2), np.nan)
    for used in spare:
        if len(rows := np.flatnonzero(np.isnan(lonlat[:, 0]))):
            xy = read_positions(table, chunk.iloc[rows], used, options)
            xy[is_blank(xy)] = np.nan
            if (crs := projection_of(table, xy, options.crs)) or are_degrees(xy):
                lonlat[rows] = to_degrees(table.path, xy, crs)
    lonlat[(np.abs(lonlat) > (180, 90)).any(axis=1)] = np.nan
    return lonlat


def in_degrees(table: Table, xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Longitude and latitude; NaN for blanks and the stand-ins for them, such as 0,0."""
    unknown = is_blank(xy)
    xy = np.where(unknown[:, None], np.nan, xy)
    lonlat = to_degrees(table.path, xy, projection_of(table, xy, crs))
    if unknown.all():
        return lonlat
    longitude, latitude = np.median(lonlat[~unknown], axis=0)
    if not LATITUDES[0] < latitude < LATITUDES[1]:
        raise ValueError(
            f"{table.path} has latitudes near {latitude:.1f} and longitudes near {longitude:.1f}, "
            "which look swapped or wrongly projected. Check the header, --latitude-column, "
            "--longitude-column and --crs."
        )
    unknown |= ~(np.abs(lonlat) <= (180, 90)).all(axis=1)
    unknown |= ((lonlat == 0) & (np.abs([longitude, latitude]) > 2)).any(axis=1)
    lonlat[unknown] = np.nan
    return lonlat
