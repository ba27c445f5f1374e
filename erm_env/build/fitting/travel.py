"""Travel tables: the quickest routes over a graph of neighbouring cells."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from erm_env.build.geography.grid import INNER_TRIP, Grid
from erm_env.scenario.model import WEEK_HOURS

LOCAL, MAIN, HIGHWAY, UNMAPPED = range(4)  # kinds of link; UNMAPPED where no roads are given
# Assumed progress from centre to centre, by kind of link: off-peak, then at the weekday peaks.
SPEED_KMH = np.array([[40.0, 56.0, 72.0, 48.0], [38.0, 48.0, 54.0, 42.0]])
PEAK_HOURS = (7, 8, 16, 17)
NIGHT_HOURS = (22, 23, 0, 1, 2, 3, 4, 5)
NIGHT_FACTOR = 0.9
MAX_CELLS_WITH_PEAK_TABLE = 4_000


@dataclass(frozen=True, eq=False)
class Roads:
    lines: np.ndarray  # (roads,) shapely LineStrings, degrees
    kind: np.ndarray  # (roads,) MAIN or HIGHWAY
    minor: np.ndarray = field(default_factory=lambda: np.empty(0, object))  # the other streets
    unmapped: np.ndarray | None = None  # (cells,) bool, where the file leaves out part of the city
    is_from_osm: bool = False


@dataclass(frozen=True, eq=False)
class Travel:
    tables: np.ndarray  # (tables, cells, cells) float32 whole seconds
    table_of_hour: np.ndarray  # (168,)
    factor: np.ndarray  # (168,)


def modelled_travel(
    grid: Grid,
    boundary: shapely.Geometry | None,
    roads: Roads | None,
    peak_table: bool = True,
    outposts: int = 0,
) -> Travel:
    """Assumed speeds along the roads, and across country where the boundary leaves land.

    The last `outposts` cells lie outside the city.
    """
    city = grid.first(len(grid) - outposts)
    off_road = np.full(len(grid), UNMAPPED)
    if roads is not None:
        off_road[: len(city)] = LOCAL
        if roads.unmapped is not None:
            off_road[: len(city)][roads.unmapped] = UNMAPPED

    def across_country(pairs: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
        return {(a, b): max(off_road[a], off_road[b]) for a, b in pairs}

    links = across_country(_land_links(city, boundary))
    if roads is not None:
        links |= _road_links(city, roads)
    links |= across_country(_bridges(city, list(links)))
    links |= across_country(_ways_out(grid, len(city)))
    ends = np.array(list(links), np.int64).reshape(-1, 2).T
    kind = np.array(list(links.values()), np.int64)
    metres = grid.size_m * np.hypot(*(grid.squares[ends[0]] - grid.squares[ends[1]]).T)

    peak_table = peak_table and len(grid) <= MAX_CELLS_WITH_PEAK_TABLE
    tables = np.empty((1 + peak_table, len(grid), len(grid)), np.float32)
    for table, speed in zip(tables, SPEED_KMH / 3.6, strict=False):
        seconds = np.maximum(np.rint(metres / speed[kind]), 1)
        graph = sparse.csr_array((seconds, tuple(ends)), shape=table.shape)
        _fill_with_quickest_routes(table, graph)
        _set_inner_trips(table, INNER_TRIP * grid.size_m / speed[off_road])

    peak = _weekday_peaks()
    if peak_table:
        return Travel(tables, peak.astype(np.int64), _night_factor())
    return Travel(tables, np.zeros(WEEK_HOURS, np.int64), _hourly_factor())


def routed_travel(seconds: np.ndarray) -> Travel:
    """A router's (cells, cells) table, mended so that no detour beats the direct trip."""
    table = np.maximum(np.rint(seconds), 1).astype(np.float64)
    table[np.isnan(table)] = np.inf
    table = csgraph.floyd_warshall(table).astype(np.float32)
    if np.isinf(table).any():
        start, end = np.argwhere(np.isinf(table))[0]
        raise ValueError(
            f"--travel-times has no route from cell {start} to cell {end}, even by way of other "
            "cells. Fill in that pair, or leave the cell out with --boundary."
        )
    np.fill_diagonal(table, np.inf)
    to_neighbours = np.sort(table, axis=1)[:, : min(4, len(table) - 1)]
    _set_inner_trips(table, INNER_TRIP * to_neighbours.mean(axis=1))
    return Travel(table[None], np.zeros(WEEK_HOURS, np.int64), _hourly_factor())


def _weekday_peaks() -> np.ndarray:
    hour = np.arange(WEEK_HOURS)
    return (hour < 5 * 24) & np.isin(hour % 24, PEAK_HOURS)


def _night_factor() -> np.ndarray:
    return np.where(np.isin(np.arange(WEEK_HOURS) % 24, NIGHT_HOURS), NIGHT_FACTOR, 1.0)


def _hourly_factor() -> np.ndarray:
    """The whole assumed profile, for a city with only one table."""
    slowdown = round(SPEED_KMH[0, UNMAPPED] / SPEED_KMH[1, UNMAPPED], 2)
    return np.where(_weekday_peaks(), slowdown, _night_factor())


def _fill_with_quickest_routes(table: np.ndarray, graph: sparse.csr_array) -> None:
    for start in range(0, len(table), 500):  # in slices, because SciPy answers in float64
        rows = np.arange(start, min(start + 500, len(table)))
        table[rows] = csgraph.dijkstra(graph, directed=False, indices=rows)


def _set_inner_trips(table: np.ndarray, seconds: float | np.ndarray) -> None:
    """Fill the diagonal; a unit in the cell is never slower than one next door."""
    np.fill_diagonal(table, np.inf)
    np.fill_diagonal(table, np.minimum(np.maximum(np.rint(seconds), 1), table.min(axis=0)))


def _land_links(grid: Grid, boundary: shapely.Geometry | None) -> list[tuple[int, int]]:
    """Pairs of cells whose shared side or corner lies at least partly within the boundary."""
    pairs = grid.tree.query_pairs(1.5, output_type="ndarray")
    if boundary is not None:
        first, second = grid.squares[pairs[:, 0]], grid.squares[pairs[:, 1]]
        low, high = np.maximum(first, second), np.minimum(first, second) + 1
        shared = grid.corner + np.stack([low, high + 1e-6], axis=1) * grid.step
        pairs = pairs[shapely.intersects(boundary, shapely.linestrings(shared))]
    return [(a, b) for a, b in pairs.tolist()]


def _road_links(grid: Grid, roads: Roads) -> dict[tuple[int, int], int]:
    """The best kind of road that leads from each cell into each of its neighbours."""
    links: dict[tuple[int, int], int] = {}
    for kind in (MAIN, HIGHWAY):
        merged = shapely.line_merge(shapely.multilinestrings(roads.lines[roads.kind == kind]))
        area = shapely.box(*(grid.lonlat.min(0) - grid.step), *(grid.lonlat.max(0) + grid.step))
        lines = shapely.get_parts(shapely.clip_by_rect(merged, *area.bounds))
        lines = shapely.segmentize(lines, grid.step.min() / 8)
        points, line = shapely.get_coordinates(lines, return_index=True)
        cell = grid.cells(points)
        entered = (np.diff(cell, prepend=-2) != 0) | (np.diff(line, prepend=-1) != 0)
        cell, line = cell[entered], line[entered]
        for ahead in (1, 2):  # two ahead, because a diagonal road clips the cell in between
            a, b = cell[:-ahead], cell[ahead:]
            touching = np.abs(grid.squares[a] - grid.squares[b]).max(axis=1) == 1
            keep = touching & (line[:-ahead] == line[ahead:]) & (a >= 0) & (b >= 0)
            pairs = np.sort(np.column_stack([a[keep], b[keep]]), axis=1)
            links |= {(first, second): kind for first, second in pairs.tolist()}
    return links


def _ways_out(grid: Grid, city_cells: int) -> list[tuple[int, int]]:
    """Straight links to each outpost from the part of the city that faces it."""
    links = []
    for outpost in range(city_cells, len(grid)):
        apart = np.hypot(*(grid.squares[:city_cells] - grid.squares[outpost]).T)
        links += [(cell, outpost) for cell in np.flatnonzero(apart <= 1.4 * apart.min()).tolist()]
    return links


def _bridges(grid: Grid, links: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The shortest straight links that join islands and outlying cells to the rest."""
    ends = np.array(links, np.int64).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(links)), tuple(ends)), shape=(len(grid),) * 2)
    count, island = csgraph.connected_components(graph, directed=False)
    joined = island == np.bincount(island).argmax()
    gap, nearest = np.full(len(grid), np.inf), np.zeros(len(grid), np.int64)
    newest, bridges = np.flatnonzero(joined), []
    for _ in range(count - 1):
        distance, index = KDTree(grid.squares[newest]).query(grid.squares)
        closer = distance < gap
        gap[closer], nearest[closer] = distance[closer], newest[index[closer]]
        cell = int(np.where(joined, np.inf, gap).argmin())
        bridges.append((min(cell, int(nearest[cell])), max(cell, int(nearest[cell]))))
        newest = np.flatnonzero(island == island[cell])
        joined[newest] = True
    return bridges
