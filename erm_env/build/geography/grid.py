"""Square cells laid over a city, and the mapping from degrees to cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from erm_env.scenario.model import MAX_CELLS, Scenario

METRES_PER_DEGREE = 111_195.0
MAX_SQUARES = 4_000_000  # in the rectangle round the city
INNER_TRIP = 0.5214  # mean distance between two points of a unit square
POINT_M = 100  # recorded calls are kept no more exactly than this
MAX_POINTS = 200_000
EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False)
class Grid:
    """Some squares of a lattice that is regular in longitude and latitude."""

    size_m: float
    corner: np.ndarray  # (2,) degrees of the south-west corner of square (0, 0)
    step: np.ndarray  # (2,) degrees across a square
    squares: np.ndarray  # (cells, 2) int64, column and row

    @classmethod
    def of(cls, scenario: Scenario) -> "Grid":
        lonlat, squares = (
            scenario.cell_lonlat[: scenario.squares],
            scenario.cell_grid[: scenario.squares],
        )
        extent = np.ptp(squares, axis=0)
        nominal = _step(scenario.cell_size_m, lonlat[:, 1].mean())
        step = np.where(extent > 0, np.ptp(lonlat, axis=0) / np.maximum(extent, 1), nominal)
        return cls(scenario.cell_size_m, lonlat[0] - (squares[0] + 0.5) * step, step, squares)

    def __len__(self) -> int:
        return len(self.squares)

    @property
    def lonlat(self) -> np.ndarray:
        return np.round(self.corner + (self.squares + 0.5) * self.step, 9)

    @cached_property
    def tree(self) -> KDTree:
        """The cells' centres, in the units of `position`."""
        return KDTree(self.squares + 0.5)

    def position(self, lonlat: np.ndarray) -> np.ndarray:
        """(n, 2) cell widths east and north of the corner."""
        return (lonlat - self.corner) / self.step

    def cells(self, lonlat: np.ndarray) -> np.ndarray:
        """(n,) the cell that holds each point, or -1 off the map and where it is NaN."""
        index = np.full(self.squares.max(axis=0) + 1, -1)
        index[tuple(self.squares.T)] = np.arange(len(self))
        position = self.position(lonlat)
        within = ((position >= 0) & (position < index.shape)).all(axis=1)
        cells = np.full(len(lonlat), -1)
        cells[within] = index[tuple(position[within].astype(np.int64).T)]
        return cells

    def pooled(
        self, lonlat: np.ndarray, weight: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the small squares that hold these points, and the weight in each."""
        across = np.ceil(self.size_m / POINT_M)
        small, index = np.unique(
            np.floor(self.position(lonlat) * across) @ (1, 1j), return_inverse=True
        )
        position = (np.column_stack([small.real, small.imag]) + 0.5) / across
        return (self.corner + position * self.step).round(6), np.bincount(index, weight) * 1.0

    def demand(
        self, lonlat: np.ndarray, weight: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points to keep in a scenario, of demand points or, with no `weight`, of calls."""
        if weight is None:
            return self.pooled(lonlat[np.isfinite(lonlat).all(axis=1)], None)
        return self.pooled(lonlat, weight) if len(weight) > MAX_POINTS else (lonlat, weight)

    def metres_away(self, lonlat: np.ndarray) -> np.ndarray:
        """(n,) roughly how far each point lies beyond the edge of the map."""
        return np.maximum(self.tree.query(self.position(lonlat))[0] - 0.5, 0) * self.size_m

    def metres_between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(n, m) straight distances between two lists of points."""
        return cdist(self.position(first), self.position(second)) * self.size_m

    def including(self, lonlat: np.ndarray) -> "Grid":
        """This grid, with cells added for any of the points that lie off it."""
        added = np.floor(self.position(lonlat)).astype(np.int64)
        return self._with(np.unique(np.vstack([self.squares, added]), axis=0))

    def followed_by(self, lonlat: np.ndarray) -> "Grid":
        """As `including`, but the new cells come last, so that the others keep their numbers."""
        added = np.floor(self.position(lonlat[self.cells(lonlat) < 0])).astype(np.int64)
        return self._with(np.vstack([self.squares, np.unique(added, axis=0)]))

    def first(self, count: int) -> "Grid":
        return replace(self, squares=self.squares[:count])

    def _with(self, squares: np.ndarray) -> "Grid":
        _check_count(len(squares), MAX_CELLS, self.size_m)
        shift = squares.min(axis=0)
        return replace(self, corner=self.corner + shift * self.step, squares=squares - shift)


def grid_over_boundary(boundary: shapely.Geometry, size_m: float) -> Grid:
    """Every square that touches the boundary's area."""
    corner, step, shape = _lattice(shapely.bounds(boundary).reshape(2, 2), size_m)
    _check_count(int(boundary.area / step.prod()), MAX_CELLS, size_m)
    squares = np.argwhere(np.ones(shape, bool))
    low = corner + squares * step
    shapely.prepare(boundary)
    touched = shapely.intersects(boundary, shapely.box(*low.T, *(low + step).T))
    _check_count(int(touched.sum()), MAX_CELLS, size_m)
    return Grid(size_m, corner, step, squares[touched])


def grid_over_calls(lonlat: np.ndarray, depots: np.ndarray, size_m: float) -> Grid:
    """The squares that hold the city's calls, with the holes and inlets between them filled."""
    lonlat = lonlat[_in_city(lonlat, depots)]
    corner, step, shape = _lattice(np.array([lonlat.min(axis=0), lonlat.max(axis=0)]), size_m)
    held = np.zeros(shape, bool)
    held[tuple(((lonlat - corner) / step).astype(np.int64).T)] = True
    closed = ndimage.binary_closing(np.pad(held, 1), EIGHT_NEIGHBOURS)[1:-1, 1:-1]
    squares = np.argwhere(ndimage.binary_fill_holes(closed))
    _check_count(len(squares), MAX_CELLS, size_m)
    return Grid(size_m, corner, step, squares)


def _in_city(lonlat: np.ndarray, depots: np.ndarray) -> np.ndarray:
    """Tell the city's calls from far-off ones, when no boundary does.

    Calls form clusters. A cluster belongs if it comes near the centre, or if it holds both a
    depot and a fair number of calls, as an outlying town does.
    """
    centre = np.quantile(lonlat, 0.5, axis=0, method="lower")
    kilometre = _step(1000, centre[1])
    radius_km = np.hypot(*((lonlat - centre) / kilometre).T)
    spread_km = np.quantile(radius_km, 0.75)
    block = kilometre * max(3.0, spread_km / 4)
    reach = 200  # blocks; nothing further off can belong

    def blocks(points: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple((np.clip((points - centre) / block, -reach, reach) + reach).astype(int).T)

    held, block_of_call = np.zeros((2 * reach + 1,) * 2, bool), blocks(lonlat)
    held[block_of_call] = True
    held[[0, -1]] = held[:, [0, -1]] = False
    labels, count = ndimage.label(held, EIGHT_NEIGHBOURS)
    cluster = labels[block_of_call]
    belongs = np.zeros(count + 1, bool)
    belongs[ndimage.maximum_filter(labels, 3)[blocks(depots)]] = True
    belongs &= np.bincount(cluster, minlength=count + 1) >= max(3, 0.005 * len(lonlat))
    belongs[cluster[radius_km <= max(3 * spread_km, 10)]] = True
    belongs[0] = False
    return belongs[cluster]


def _step(size_m: float, latitude: float) -> np.ndarray:
    return size_m / METRES_PER_DEGREE / np.array([np.cos(np.radians(latitude)), 1])


def _lattice(bounds: np.ndarray, size_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corner, step and shape of a lattice centred on the two corners in `bounds`."""
    step = _step(size_m, bounds[:, 1].mean())
    shape = ((bounds[1] - bounds[0]) / step + 1.001).astype(np.int64)
    _check_count(int(shape.prod()), MAX_SQUARES, size_m)
    return bounds.mean(axis=0) - shape * step / 2, step, shape


def _check_count(count: int, limit: int, size_m: float) -> None:
    if count > limit:
        raise ValueError(
            f"The area takes about {count:,} cells of {size_m:g} m, and the limit is "
            f"{MAX_CELLS:,}. Raise --cell-size, or give a smaller --boundary."
        )
