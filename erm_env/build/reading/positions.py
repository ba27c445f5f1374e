"""The positions of a table's rows, as longitude and latitude."""

import re

import numpy as np
import pandas as pd

from erm_env.build.opening.tables import Table
from erm_env.build.options import ReadOptions
from erm_env.build.reading import columns
from erm_env.build.reading.numbers import parse_numbers, parse_points, to_degrees


def read_positions(
    table: Table, chunk: pd.DataFrame, used: tuple[int, ...], options: ReadOptions
) -> np.ndarray:
    if len(used) == 1:
        return parse_points(chunk[used[0]])
    projected = bool(options.crs or table.crs) and not re.search(
        columns.LONGITUDE, columns.words(table.names[used[0]])
    )
    # A value with two marks, as 1,234,567.8, is never in degrees.
    projected |= chunk[used[0]].str.fullmatch(r"-?\d+[., ]\d{3}[., ]\d+([.,]\d+)?").mean() > 0.5
    return np.column_stack([parse_numbers(chunk[i], options.decimal, projected) for i in used])


def in_degrees(table: Table, xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Longitude and latitude; NaN for blanks and the stand-ins for them, such as 0,0."""
    unknown = np.isnan(xy).any(axis=1) | (xy == 0).all(axis=1) | (xy == -1).all(axis=1)
    lonlat = to_degrees(table.path, np.where(unknown[:, None], np.nan, xy), table.crs or crs)
    if unknown.all():
        return lonlat
    longitude, latitude = np.median(lonlat[~unknown], axis=0)
    if not -60 < latitude < 80:  # no city lies beyond
        raise ValueError(
            f"{table.path} has latitudes near {latitude:.1f} and longitudes near {longitude:.1f}, "
            "which look swapped or wrongly projected. Check the header, --latitude-column, "
            "--longitude-column and --crs."
        )
    unknown |= ~(np.abs(lonlat) <= (180, 90)).all(axis=1)
    unknown |= ((lonlat == 0) & (np.abs([longitude, latitude]) > 2)).any(axis=1)
    lonlat[unknown] = np.nan
    return lonlat
