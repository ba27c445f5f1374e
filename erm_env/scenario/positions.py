"""Where calls come from within their cells, in a city without streets.

A drive there is a straight distance times a pace. The travel table holds the paces: from a cell
to a square it is the mean drive to that square's calls, so the size of the squares hardly matters.
"""

from dataclasses import dataclass

import numpy as np

from erm_env.checks import as_indices, as_reals, check_whole, lock

LEAST_KM = 0.1  # a shorter way counts as this in the table, whose whole seconds must hold a pace
MAX_PAIRS = 2_000_000_000  # of a cell and a point


@dataclass(frozen=True, eq=False, repr=False)
class Positions:
    """The first `squares` cells are the map's squares, and each has a point. The rest are the
    stations and hospitals, at their own positions and without demand.
    """

    point_lonlat: np.ndarray  # (points, 2) float64, where calls come from
    point_cell: np.ndarray  # (points,) int64, ascending
    point_weight: np.ndarray  # (points,) float32, against the other points of its square

    def __post_init__(self) -> None:
        points = len(self.point_lonlat)
        check_whole("the number of demand points", points, 1)
        arrays = {
            "point_lonlat": as_reals(
                "point_lonlat", self.point_lonlat, np.float64, (points, 2), -360, 360
            ),
            "point_cell": as_indices("point_cell", self.point_cell, points, (points,)),
            "point_weight": as_reals(
                "point_weight", self.point_weight, np.float32, (points,), 1e-30, 1e30
            ),
        }
        if (
            not np.isin(np.diff(arrays["point_cell"], prepend=0), (0, 1)).all()
            or (arrays["point_cell"][0])
        ):
            raise ValueError("point_cell must count up from 0, and leave out no square.")
        check_whole("squares times points", points * int(arrays["point_cell"][-1]), 0, MAX_PAIRS)
        lock(*arrays.values())
        for name, array in arrays.items():
            object.__setattr__(self, name, array)

    @property
    def squares(self) -> int:
        return int(self.point_cell[-1]) + 1

    def mean_km(
        self, point_km: np.ndarray, cell_km: np.ndarray, origins_km: np.ndarray
    ) -> np.ndarray:
        """(origins, cells) as `between_km`, but to a square it is the mean over its calls."""
        first = np.searchsorted(self.point_cell, np.arange(self.squares))
        shares = self.point_weight / np.add.reduceat(self.point_weight, first)[self.point_cell]
        east, north = np.ascontiguousarray(point_km.T, np.float32)
        table = between_km(origins_km, cell_km)
        for row, (x, y) in zip(table, origins_km.astype(np.float32), strict=True):
            apart = np.sqrt(np.square(east - x) + np.square(north - y))
            row[: self.squares] = np.add.reduceat(shares * apart, first)
        return np.maximum(table, LEAST_KM)


def between_km(origins_km: np.ndarray, goals_km: np.ndarray) -> np.ndarray:
    """(origins, goals) float32 straight distances."""
    east, north = (np.subtract.outer(*each) for each in zip(origins_km.T, goals_km.T, strict=True))
    return np.maximum(np.hypot(east, north), LEAST_KM).astype(np.float32)
