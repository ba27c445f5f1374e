"""The street graph under a scenario's cells, and the driving times that follow from it.

A trip runs straight to the nearest node with access, takes the quickest route, and leaves the
streets in the same way. On loading, one search from each cell gives the time to every node, to a
quarter of a second. So the drive from a cell to a call's door is exact, and so is the trip to
hospital.

Planners still see cells, of three kinds:
    squares: The first `scenario.squares`, which hold all the demand. Each stands at a busy fork
        near the centre of its calls, and `travel_tables` holds the mean drive to those calls.
    waypoints: Up to 400 forks that best split the long hops of a sample of routes.
    sites: Stations and hospitals, at their own positions.

A unit hops to the nearest cell whose detour is at most 0.3 of the drive to it; with a router's
table under the service rules, 0.5. A hop takes the time by which it brings the goal nearer, so a
whole trip is exact. Two things are approximate. A unit that is sent in mid-hop goes on or turns
back, even on a one-way street, and one that is freed at a scene starts from its square's node.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from erm_env.checks import as_indices, as_reals, check_number, check_whole, lock
from erm_env.scenario.routing import Graph, make_graph, nearest, quickest

METRES_PER_DEGREE = 111_195.0
TICK_S = 0.25  # the table of drives holds these, in 16 bits
MAX_TICKS = 2**16 - 1
MAX_DRIVE_S = MAX_TICKS * TICK_S
MAX_NODES = 2_000_000
MAX_DRIVES = 500_000_000  # cells times nodes, at two bytes each
MAX_OFF_ROAD_M = 5_000  # a position further from every street is off the map

STREET_ARRAYS = (
    "node_lonlat",
    "node_access",
    "arc_nodes",
    "arc_s",
    "arc_m",
    "point_lonlat",
    "point_cell",
    "point_weight",
    "cell_node",
    "cell_off_road_m",
)


@dataclass(frozen=True, eq=False, repr=False)
class Streets:
    """A directed graph in which every node can reach every other. Times are at siren speed.

    Each cell stands at one node. The first `squares` cells are the map's squares. The rest have no
    demand: stations and hospitals, each at the end of a straight leg off the road, and waypoints.
    """

    node_lonlat: np.ndarray  # (nodes, 2) float64
    node_access: np.ndarray  # (nodes,) bool, a trip may join or leave the streets here
    arc_nodes: np.ndarray  # (arcs, 2) int64, from and to
    arc_s: np.ndarray  # (arcs,) float32
    arc_m: np.ndarray  # (arcs,) float32
    point_lonlat: np.ndarray  # (points, 2) float64, where calls come from
    point_cell: np.ndarray  # (points,) int64, ascending
    point_weight: np.ndarray  # (points,) float32, against the other points of its cell
    cell_node: np.ndarray  # (cells,) int64
    cell_off_road_m: np.ndarray  # (cells,) float32
    off_road_kmh: float
    squares: int

    def __post_init__(self) -> None:
        nodes, arcs, points, cells = map(
            len, (self.node_lonlat, self.arc_s, self.point_lonlat, self.cell_node)
        )
        check_whole("the number of street nodes", nodes, 2, MAX_NODES)
        check_whole("the number of arcs", arcs, 2)
        check_whole("the number of demand points", points, 1)
        check_whole("cells times street nodes", cells * nodes, 1, MAX_DRIVES)
        check_whole("squares", self.squares, 1, cells)
        check_number("off_road_kmh", self.off_road_kmh, 2, 200)
        object.__setattr__(self, "squares", int(self.squares))
        indices = {
            "arc_nodes": (nodes, (arcs, 2)),
            "point_cell": (self.squares, (points,)),
            "cell_node": (nodes, (cells,)),
        }
        reals = {
            "node_lonlat": (np.float64, (nodes, 2), -360, 360),
            "arc_s": (np.float32, (arcs,), 0, MAX_DRIVE_S),
            "arc_m": (np.float32, (arcs,), 0, 1e6),
            "point_lonlat": (np.float64, (points, 2), -180, 180),
            "point_weight": (np.float32, (points,), 1e-30, 1e30),
            "cell_off_road_m": (np.float32, (cells,), 0, 1e6),
        }
        arrays = {name: as_indices(name, getattr(self, name), *to) for name, to in indices.items()}
        arrays |= {name: as_reals(name, getattr(self, name), *to) for name, to in reals.items()}
        arrays["node_access"] = access = np.array(self.node_access, bool)
        if access.shape != (nodes,) or not access.any():
            raise ValueError("node_access must have a value for each node, and some must be true.")
        if (np.diff(arrays["point_cell"]) < 0).any():
            raise ValueError("point_cell must be in ascending order.")
        for name, array in arrays.items():
            array.setflags(write=False)
            object.__setattr__(self, name, array)

    @cached_property
    def _metres_per_degree(self) -> np.ndarray:
        return metres_per_degree(self.node_lonlat)

    @cached_property
    def _entrances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes with access from west to east, and their metres east and north."""
        nodes = np.flatnonzero(self.node_access)
        nodes = nodes[np.argsort(self.node_lonlat[nodes, 0], kind="stable")]
        east, north = (self.node_lonlat[nodes] * self._metres_per_degree).T
        return nodes, east.copy(), north.copy()

    def snap(self, lonlat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each position, the nearest node with access, and the straight metres to it."""
        nodes, east, north = self._entrances
        points = np.ascontiguousarray(lonlat * self._metres_per_degree)
        found = nearest(east, north, points)
        return nodes[found], np.hypot(east[found] - points[:, 0], north[found] - points[:, 1])

    @cached_property
    def snapped_points(self) -> tuple[np.ndarray, np.ndarray]:
        snapped = self.snap(self.point_lonlat)
        lock(*snapped)
        return snapped

    def off_road_s(self, metres: np.ndarray) -> np.ndarray:
        return np.asarray(metres, float) * 3.6 / self.off_road_kmh

    def with_sites(self, lonlat: np.ndarray) -> "Streets":
        """These streets, with one more cell at each position."""
        nodes, metres = self.snap(lonlat)
        return replace(
            self,
            cell_node=np.concatenate([self.cell_node, nodes]),
            cell_off_road_m=np.concatenate([self.cell_off_road_m, metres.round(1)]),
        )

    @cached_property
    def _reversed(self) -> Graph:
        return make_graph(len(self.node_lonlat), self.arc_nodes[:, ::-1], self.arc_s, self.arc_m)

    def to_cell(self, cell: int) -> tuple[np.ndarray, np.ndarray]:
        """(nodes,) the seconds and metres from each node to where `cell` stands."""
        seconds, metres = quickest(self._reversed, self.cell_node[cell])
        leg_m = self.cell_off_road_m[cell]
        return seconds + self.off_road_s(leg_m), metres + leg_m


def metres_per_degree(lonlat: np.ndarray) -> np.ndarray:
    """(2,) east and north, at the middle latitude of these positions."""
    latitude = (lonlat[:, 1].min() + lonlat[:, 1].max()) / 2
    return METRES_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1])


def as_ticks(seconds: np.ndarray) -> np.ndarray:
    if (longest_s := seconds.max(initial=0)) == np.inf:
        raise ValueError("streets: some nodes cannot be reached from others.")
    if longest_s > MAX_DRIVE_S:
        raise ValueError(
            f"A drive across these streets takes {longest_s / 3600:,.1f} hours, and the limit is "
            f"{MAX_DRIVE_S / 3600:.1f}. Check the unit of their times, or take a smaller area."
        )
    return (seconds * (1 / TICK_S) + 0.5).astype(np.uint16)


@lru_cache(maxsize=3)
def door_ticks(streets: Streets) -> np.ndarray:
    """(cells, 1 + nodes) uint16, the drive from each cell to each door.

    Door n + 1 is node n, so that a call with door 0 has none.
    """
    nodes = len(streets.node_lonlat)
    graph = make_graph(nodes, streets.arc_nodes, streets.arc_s, streets.arc_m)
    ticks = np.zeros((len(streets.cell_node), 1 + nodes), np.uint16)
    legs_s = streets.off_road_s(streets.cell_off_road_m)
    for row, node, leg_s in zip(ticks, streets.cell_node, legs_s, strict=True):
        row[1:] = as_ticks(quickest(graph, node)[0] + leg_s)
    ticks.setflags(write=False)
    return ticks


def between_cells_s(streets: Streets, origins: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(origins, cells) float32 seconds from where one cell stands to where another does."""
    legs = as_ticks(streets.off_road_s(streets.cell_off_road_m)).astype(np.float32)
    ticks = np.maximum(door_ticks(streets)[:, 1 + streets.cell_node] + legs, 1)
    np.fill_diagonal(ticks, 0)
    return np.ascontiguousarray(ticks[origins] * np.float32(TICK_S))


def mean_travel_s(streets: Streets, origins: np.ndarray | slice = slice(None)) -> np.ndarray:
    """As `between_cells_s`, but to a cell with demand points it is the mean drive to its calls."""
    table, ticks = between_cells_s(streets, origins), door_ticks(streets)
    (nodes, metres), weight = streets.snapped_points, streets.point_weight.astype(float)
    cells, first = np.unique(streets.point_cell, return_index=True)
    total, doors = np.add.reduceat(weight, first), 1 + nodes
    legs_s = np.add.reduceat(weight * streets.off_road_s(metres), first)
    for row, origin in zip(table, np.arange(len(ticks))[origins], strict=True):
        drives_s = TICK_S * np.add.reduceat(weight * ticks[origin][doors], first)
        row[cells] = np.rint((drives_s + legs_s) / total)
    return table
