"""Points that stand for the demand of a town without call records: people, homes or shares."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from erm_env.build.opening.files import FilePath
from erm_env.build.options import ReadOptions
from erm_env.build.reading import columns
from erm_env.build.reading.names import EASTING, LATITUDE, LONGITUDE, NORTHING
from erm_env.build.reading.numbers import parse_numbers
from erm_env.build.reading.whole_table import WholeTable

PEOPLE = r"pop|population|people|persons|residents|inhabitants|einwohner|poblacion|habitants"
WEIGHTS = (  # the likeliest first
    r"share|weight|demand|calls|rate",
    rf"(total |tot )?({PEOPLE}) ?(total|count|\d+)?",
    r"households|homes|dwellings|count",
)
NOT_A_WEIGHT = rf"{LATITUDE}|{LONGITUDE}|{EASTING}|{NORTHING}|id\b|\b(no|number|code|name)\b"


@dataclass(frozen=True, eq=False)
class DemandPoints:
    path: Path
    lonlat: np.ndarray  # (points, 2)
    weight: np.ndarray  # (points,) above 0
    rows: np.ndarray  # (points,) row numbers in the file
    column: str | None  # that holds the weights
    set_aside: dict[str, int]

    def account(self) -> dict[str, Any]:
        """The column read and the rows used, for the scenario's card."""
        set_aside = {reason: count for reason, count in self.set_aside.items() if count}
        rows = len(self.rows) + sum(set_aside.values())
        return {
            "columns": {"weight": self.column or "none, so every point counts the same"},
            "points": {"rows": rows, "used": len(self.rows), "set_aside": set_aside},
        }


def read_demand_points(
    path: FilePath, reading: ReadOptions, weight_column: str | None, notes: list[str]
) -> DemandPoints:
    points = WholeTable.read(path, f"^({'|'.join(WEIGHTS)})$", reading, notes)
    table, lonlat = points.table, points.positions()
    if weight_column:
        column: int | None = columns.given(table, weight_column, "--weight-column")
    else:
        column = _weight_column(points, weight_column == "")
    weight = np.ones(len(lonlat))
    if column is not None:
        are_counts = column in columns.named(table, "|".join(WEIGHTS[1:]))
        weight = points.amounts(column, 0, are_counts)
    elif weight_column is None:
        notes.append(
            f"{table.path.name} has no population or share, so all its points count the same."
        )
    if column is not None and (blank := points.text.index[points.text[column] == ""]).size:
        notes.append(
            f"{table.path.name}: {len(blank):,} rows have no {table.names[column]!r} and are left "
            f"out; the first is row {blank[0]}."
        )
    used = weight > 0
    points.refuse(points.text.index[used & ~np.isfinite(lonlat).all(axis=1)], "no usable position")
    if not used.any():
        raise ValueError(f"{path}: every weight is 0, so there would be no calls.")
    return DemandPoints(
        table.path,
        lonlat[used],
        weight[used],
        points.text.index[used].to_numpy(),
        None if column is None else table.names[column],
        {"a weight of 0, or none": int((~used).sum())},
    )


def _weight_column(points: WholeTable, has_none: bool) -> int | None:
    """None if every point counts the same."""
    table = points.table
    if has_none:
        return None
    for pattern in WEIGHTS:
        if found := columns.named(table, f"^(?:{pattern})$"):
            return columns.only(table, found, "the points' weight", "--weight-column")
    numeric = [
        column
        for column in set(range(len(table.names))) - set(columns.named(table, NOT_A_WEIGHT))
        if np.isfinite(parse_numbers(table.sample[column], None, False)).mean() > 0.5
    ]
    if numeric:
        raise ValueError(
            f"{table.path}: the points' weight may be {columns.quoted(table, numeric, ' or ')}. "
            "Choose with --weight-column, or give it '' if every point counts the same."
        )
    return None
