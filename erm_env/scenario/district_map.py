"""Named parts of a map, and which of them holds a position."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from erm_env.checks import as_indices, as_reals, check_whole
from erm_env.scenario.routing import nearest
from erm_env.scenario.streets import metres_per_degree

MAX_DISTRICTS = 1_000
MAX_DISTRICT_POINTS = 2_000_000
OUTSIDE = "Outside the districts"
# Outlines leave slivers and stop at the shore, and a scenario keeps demand to about 100 m.
LEEWAY_M = 75.0
DISTRICT_ARRAYS = ("mark_lonlat", "mark_district", "ring_starts")


@dataclass(frozen=True, eq=False, repr=False)
class Districts:
    """Marks on the map, each of one district.

    With `ring_starts` the marks are the corners of outlines: a position lies in the district an
    odd number of whose rings go round it. Without them it lies in that of the nearest mark.
    """

    names: tuple[str, ...]
    mark_lonlat: np.ndarray  # (marks, 2) float64
    mark_district: np.ndarray  # (marks,) int64
    ring_starts: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # (rings,) marks

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(map(str, self.names)))
        marks = len(self.mark_lonlat)
        check_whole("the number of districts", len(self.names), 1, MAX_DISTRICTS)
        check_whole("the number of points that mark the districts", marks, 1, MAX_DISTRICT_POINTS)
        arrays = (
            as_reals("mark_lonlat", self.mark_lonlat, np.float64, (marks, 2), -360, 360),
            as_indices("mark_district", self.mark_district, len(self.names), (marks,)),
            as_indices("ring_starts", self.ring_starts, marks, None),
        )
        for name, array in zip(DISTRICT_ARRAYS, arrays, strict=True):
            array.setflags(write=False)
            object.__setattr__(self, name, array)
        if self.has_outlines and (self.ring_starts[0] or (np.diff(self.ring_starts) < 3).any()):
            raise ValueError("ring_starts must begin at 0, and leave each ring three corners.")
        if len(set(self.labels)) < len(self.labels):
            raise ValueError(f"No two districts may share a name, and none be {OUTSIDE!r}.")

    @property
    def has_outlines(self) -> bool:
        return len(self.ring_starts) > 0

    @property
    def labels(self) -> tuple[str, ...]:
        """What `locate` indexes: the names and, after outlines, one for all that they leave out."""
        return self.names + (OUTSIDE,) * self.has_outlines

    def locate(self, lonlat: np.ndarray, leeway_m: float = LEEWAY_M) -> np.ndarray:
        """(n,) each position's index in `labels`, or -1 where it is NaN.

        One that is outside every outline belongs to any that is within `leeway_m`.
        """
        lonlat = np.asarray(lonlat, float).reshape(-1, 2)
        known = np.isfinite(lonlat).all(axis=1)
        spots, index = np.unique(self._metres(lonlat[known]) @ (1, 1j), return_inverse=True)
        districts = np.full(len(lonlat), -1)
        found = self._inside(spots, leeway_m) if self.has_outlines else self._nearest(spots)
        districts[known] = found[index]
        return districts

    def _metres(self, lonlat: np.ndarray) -> np.ndarray:
        """East and north of the first mark, the short way round the globe."""
        apart = (lonlat - self.mark_lonlat[0] + 180) % 360 - 180
        return apart * metres_per_degree(self.mark_lonlat)

    def _nearest(self, spots: np.ndarray) -> np.ndarray:
        east, north = self._metres(self.mark_lonlat).T
        order = np.argsort(east, kind="stable")
        points = np.column_stack([spots.real, spots.imag])
        return self.mark_district[order[nearest(east[order], north[order], points)]]

    def _inside(self, spots: np.ndarray, leeway_m: float) -> np.ndarray:
        outside = len(self.names)
        found = np.full(len(spots), outside)
        around = leeway_m * np.exp(2j * np.pi * np.arange(8) / 8)
        for step in (0, *around / 3, *around):
            left = np.flatnonzero(found == outside)
            left = left[np.argsort(spots.imag[left], kind="stable")]
            east, north = (spots[left] + step).real.copy(), (spots[left] + step).imag.copy()
            for district, (tails, heads) in enumerate(self._edges if len(left) else ()):
                found[left[_enclosed(tails, heads, east, north)]] = district
        return found

    @cached_property
    def _edges(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each district, the two ends of its edges, in metres."""
        corners = self._metres(self.mark_lonlat)
        following = np.arange(1, len(corners) + 1)
        following[self.ring_starts - 1] = np.roll(self.ring_starts, 1)
        owned = (self.mark_district == district for district in range(len(self.names)))
        return [(corners[own], corners[following[own]]) for own in owned]


def _enclosed(
    tails: np.ndarray, heads: np.ndarray, east: np.ndarray, north: np.ndarray
) -> np.ndarray:
    """The points with an odd number of edges due east of them. They are sorted by `north`."""
    low, high = np.sort(np.searchsorted(north, [tails[:, 1], heads[:, 1]]), axis=0)
    edge = np.repeat(np.arange(len(tails)), high - low)
    point = np.arange(len(edge)) + (high - np.cumsum(high - low))[edge]
    (x0, y0), (x1, y1) = tails[edge].T, heads[edge].T
    crossed = point[east[point] < x0 + (north[point] - y0) * (x1 - x0) / (y1 - y0)]
    return np.flatnonzero(np.bincount(crossed) % 2)
