"""A street graph as it was read, and mending it so that every call and site can be reached."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay, KDTree

from erm_env.scenario.streets import metres_per_degree

MARGIN_M = 10_000  # streets this far beyond all calls and sites are kept
FAR_M = 1_500  # from every street
FAR_SITE_M = 500
ENOUGH_COVERED = 0.8
FILL_M, FILL_KMH = 500, 35.0  # the made-up links where the streets cover only part of the map
ISLAND_M = 200  # an island is kept if it brings some call or site this much nearer to a street
MAX_ISLANDS = 500
LISTED = 5
SLOW_SHARE = 0.05  # of the streets' length


@dataclass(frozen=True, eq=False)
class Network:
    name: str  # of its file
    lonlat: np.ndarray  # (nodes, 2)
    access: np.ndarray  # (nodes,) bool
    ends: np.ndarray  # (arcs, 2) from and to
    seconds: np.ndarray  # (arcs,) at siren speed
    metres: np.ndarray
    slow_kmh: float  # the speed of its slowest streets, which serves off the road too
    ordinary_factor: float | None = None  # if the file has times without a siren too
    is_from_osm: bool = False

    @cached_property
    def scale(self) -> np.ndarray:
        return metres_per_degree(self.lonlat)

    @cached_property
    def graph(self) -> sparse.csr_array:
        """Of two arcs between the same nodes, the quicker. A time of 0 would read as no arc."""
        order = np.argsort(self.seconds, kind="stable")
        keys = self.ends[order] @ (len(self.lonlat), 1)
        kept = order[np.unique(keys, return_index=True)[1]]
        shape = (len(self.lonlat),) * 2
        return sparse.csr_array((self.seconds[kept] + 1e-6, tuple(self.ends[kept].T)), shape=shape)

    def nearest(self, lonlat: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each position, the metres to the nearest of the nodes `among`, and that node."""
        nodes = np.flatnonzero(among)
        metres, found = KDTree(self.lonlat[nodes] * self.scale).query(lonlat * self.scale)
        return metres, nodes[found]

    def only(self, kept: np.ndarray) -> "Network":
        return self._with(np.flatnonzero(kept), np.flatnonzero(kept[self.ends].all(axis=1)))

    def sorted(self) -> "Network":
        """In an order that does not depend on the file's."""
        nodes = np.lexsort(self.lonlat.T)
        tails, heads = np.argsort(nodes)[self.ends].T
        return self._with(nodes, np.lexsort((self.metres, self.seconds, heads, tails)))

    def renumbered(self) -> "Network":
        """Neighbours get near numbers, which makes searches quicker and the file smaller."""
        nodes = csgraph.depth_first_order(self.graph, 0, False, return_predecessors=False)
        return self._with(nodes, np.argsort(np.argsort(nodes)[self.ends[:, 0]], kind="stable"))

    def _with(self, nodes: np.ndarray, arcs: np.ndarray) -> "Network":
        """These nodes and arcs, in this order."""
        number = np.zeros(len(self.lonlat), np.int64)
        number[nodes] = np.arange(len(nodes))
        return replace(
            self,
            lonlat=self.lonlat[nodes],
            access=self.access[nodes],
            ends=number[self.ends[arcs]],
            seconds=self.seconds[arcs],
            metres=self.metres[arcs],
        )

    def linked(self, pairs: np.ndarray, kmh: float) -> "Network":
        """With a straight two-way link between each pair of nodes."""
        ends = np.vstack([pairs, pairs[:, ::-1]])
        metres = np.hypot(*((self.lonlat[ends[:, 0]] - self.lonlat[ends[:, 1]]) * self.scale).T)
        return replace(
            self,
            ends=np.vstack([self.ends, ends]),
            seconds=np.concatenate([self.seconds, metres * 3.6 / kmh]),
            metres=np.concatenate([self.metres, metres]),
        )


@dataclass(frozen=True, eq=False)
class Wanted:
    """What the streets must reach: the demand points, and after them the sites."""

    lonlat: np.ndarray
    share: np.ndarray  # of the demand; 0 for a site
    site_names: list[str]

    def sites_among(self, chosen: np.ndarray) -> np.ndarray:
        return np.flatnonzero(chosen[len(chosen) - len(self.site_names) :])


def slow_kmh(kmh: np.ndarray, metres: np.ndarray) -> float:
    slow = np.quantile(kmh, SLOW_SHARE, weights=metres, method="inverted_cdf")
    return float(np.clip(np.round(slow, 1), 5, 60))


def mended(network: Network, wanted: Wanted, off_road_kmh: float, notes: list[str]) -> Network:
    """One network in which every node reaches every other, with a note on each doubt."""
    low, high = wanted.lonlat.min(axis=0), wanted.lonlat.max(axis=0)
    margin = MARGIN_M / metres_per_degree(wanted.lonlat)
    near = ((network.lonlat >= low - margin) & (network.lonlat <= high + margin)).all(axis=1)
    if not (near & network.access).any() or not near[network.ends].all(axis=1).any():
        raise ValueError(
            f"{network.name} has no street on the map. Its streets are {_around(network.lonlat)}, "
            f"and the map is {_around(wanted.lonlat)}. Check the file and --crs."
        )
    network = _connected(network.only(near), wanted, off_road_kmh, notes)
    away_m, _ = network.nearest(wanted.lonlat, network.access)
    far = away_m > FAR_M
    if (covered := 1 - wanted.share[far].sum()) < ENOUGH_COVERED:
        names = [repr(wanted.site_names[site]) for site in wanted.sites_among(far)]
        notes.append(
            f"The streets of {network.name} cover only part of the map, with {covered:.0%} of the "
            f"demand. The rest, {_around(wanted.lonlat[far])}"
            f"{f' with {_listing(names)}' if names else ''}, is crossed by straight links at "
            f"{FILL_KMH:g} km/h. Give streets for the whole city."
        )
        return _filled(network, wanted.lonlat[away_m > FILL_M])
    _note_far(network, wanted, away_m, notes)
    return network


def _connected(network: Network, wanted: Wanted, kmh: float, notes: list[str]) -> Network:
    """The largest part, and the islands that calls or sites lie on, joined by straight links."""
    count, part = csgraph.connected_components(network.graph, connection="strong")
    within = part[network.ends[:, 0]] == part[network.ends[:, 1]]
    length_m = np.bincount(part[network.ends[within, 0]], network.metres[within], count)
    length_m *= np.bincount(part, network.access, count) > 0
    if length_m.sum() < 0.25 * network.metres.sum():
        raise ValueError(
            f"{network.name}: from most of its streets there is no way back. Check the one-way "
            "streets; in a file of arcs, a two-way street is two rows."
        )
    joined = part == length_m.argmax()
    main_m, _ = network.nearest(wanted.lonlat, joined & network.access)
    own_m, node = network.nearest(wanted.lonlat, (length_m[part] > 0) & network.access)
    islands = np.unique(part[node[own_m + ISLAND_M < main_m]])
    if len(islands) > MAX_ISLANDS:
        raise ValueError(
            f"The streets of {network.name} fall into {len(islands):,} pieces that do not meet. "
            "Export them so that lines end where they join."
        )
    links = _shortest_links(network, part, joined, islands)
    share = np.bincount(part[node], wanted.share, count)
    if len(islands):
        told = []
        for island in islands[np.argsort(-share[islands], kind="stable")]:
            names = [repr(wanted.site_names[i]) for i in wanted.sites_among(part[node] == island)]
            held = ", ".join([f"{share[island]:.1%} of the demand", *names[:LISTED]])
            told.append(f"{_around(network.lonlat[part == island])} ({held})")
        notes.append(
            f"{network.name} has islands of streets that no road joins to the rest both ways "
            f"({len(islands)}): {_listing(told)}. Each is joined by the shortest straight link, at "
            f"{kmh:g} km/h. Add the missing bridge, ferry or street."
        )
    kept = joined | np.isin(part, islands)
    if (
        lost := network.metres[~kept[network.ends].all(axis=1)].sum() / network.metres.sum()
    ) > 0.05:
        notes.append(
            f"{lost:.0%} of the streets of {network.name} are cut off from the rest, and are left "
            f"out. They are {_around(network.lonlat[~kept])}."
        )
    return network.linked(links, kmh).only(kept)


def _shortest_links(
    network: Network, part: np.ndarray, joined: np.ndarray, islands: np.ndarray
) -> np.ndarray:
    """(islands, 2) pairs of nodes. The island nearest to those joined so far comes next."""
    waiting = np.flatnonzero(np.isin(part, islands) & network.access)
    gap_m, shore = np.full(len(waiting), np.inf), np.zeros(len(waiting), np.int64)
    links, newest = [], joined
    while len(waiting):
        metres, node = network.nearest(network.lonlat[waiting], newest & network.access)
        gap_m, shore = np.minimum(metres, gap_m), np.where(metres < gap_m, node, shore)
        best = gap_m.argmin()
        links.append((shore[best], waiting[best]))
        newest = part == part[waiting[best]]
        left = ~newest[waiting]
        waiting, gap_m, shore = waiting[left], gap_m[left], shore[left]
    return np.array(links, np.int64).reshape(-1, 2)


def _filled(network: Network, lonlat: np.ndarray) -> Network:
    """New nodes at some of these positions, each linked to its neighbours in a triangulation."""
    added = lonlat[np.unique(lonlat * network.scale // FILL_M, axis=0, return_index=True)[1]]
    filled = replace(
        network,
        lonlat=np.vstack([network.lonlat, added]),
        access=np.concatenate([network.access, np.ones(len(added), bool)]),
    )
    nodes = np.flatnonzero(filled.access)
    xy = (filled.lonlat[nodes] - added[0]) * filled.scale
    # QJ lets points lie in a line or on each other, and leaves none of them out.
    corners = (
        Delaunay(xy, qhull_options="QJ").simplices if len(xy) > 3 else [np.arange(3) % len(xy)]
    )
    sides = np.sort(nodes[corners][:, [(0, 1), (1, 2), (2, 0)]].reshape(-1, 2), axis=1)
    return filled.linked(np.unique(sides[sides[:, 1] >= len(network.lonlat)], axis=0), FILL_KMH)


def _note_far(network: Network, wanted: Wanted, away_m: np.ndarray, notes: list[str]) -> None:
    legs = "A trip runs straight between them and the nearest street."
    site_m = away_m[len(away_m) - len(wanted.site_names) :]
    sites = wanted.sites_among(away_m > FAR_SITE_M)
    if len(sites):
        told = [f"{wanted.site_names[site]!r} ({site_m[site] / 1000:.1f} km)" for site in sites]
        notes.append(
            f"Stations or hospitals lie far from any road of {network.name}: "
            f"{_listing(told, 50)}. {legs}"
        )
    far = np.flatnonzero((away_m > FAR_M) & (wanted.share > 0))
    if len(far):
        told = [
            f"{wanted.lonlat[point, 1]:.4f}, {wanted.lonlat[point, 0]:.4f} "
            f"({away_m[point] / 1000:.1f} km)"
            for point in far[np.argsort(-away_m[far], kind="stable")][: LISTED + 1]
        ]
        notes.append(
            f"{len(far):,} points with {100 * wanted.share[far].sum():.2g}% of the demand lie far "
            f"from any road of {network.name}, over {FAR_M / 1000:g} km: {_listing(told)}. {legs}"
        )


def _around(lonlat: np.ndarray) -> str:
    longitude, latitude = np.median(lonlat, axis=0)
    return f"around {latitude:.4f}, {longitude:.4f}"


def _listing(items: list[str], most: int = LISTED) -> str:
    return "; ".join(items[:most]) + " and more" * (len(items) > most)
