"""Stands a scenario's cells on a street graph."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from erm_env.build.geography.grid import Grid
from erm_env.build.geography.survey import Survey
from erm_env.build.streets.network import Network, Wanted, mended
from erm_env.scenario.model import MAX_CELLS, Scenario
from erm_env.scenario.streets import MAX_DRIVES, Streets, mean_travel_s

SQUARES = 450  # aimed at, unless --cell-size is given
WAYPOINTS = 400
SHORT_HOP_S = 30  # no waypoint is spent on a shorter hop
GOALS, ROUTES_TO_EACH = 60, 60
CENTRAL = 8  # how strongly a square's node is drawn from its busiest fork to its centre
PRIOR_CALLS = 5  # in each cell, spread evenly along its streets


def on_streets(
    scenario: Scenario,
    network: Network,
    city: Survey,
    lonlat: np.ndarray,
    weight: np.ndarray | None,
    off_road_kmh: float | None,
    notes: list[str],
) -> Scenario:
    """`scenario`, whose cells are `city.grid`, with its drives on `network`.

    `lonlat` are the demand points or, if there is no `weight`, the recorded calls' positions.
    """
    grid, kmh = city.grid, off_road_kmh or network.slow_kmh
    stations, first, of_place = np.unique(
        city.depot_lonlat, axis=0, return_index=True, return_inverse=True
    )
    sites = np.vstack([stations, city.hospital_lonlat])
    names = [*(city.depot_names[place] for place in first), *city.hospital_names]
    are_calls = weight is None
    lonlat, weight = grid.demand(lonlat, weight)
    shares = np.pad(weight / weight.sum(), (0, len(sites)))
    network = mended(network, Wanted(np.vstack([lonlat, sites]), shares, names), kmh, notes)
    network = network.renumbered()
    if are_calls:
        lonlat, weight = _with_prior(scenario, network, grid, lonlat, weight)

    origins = network.nearest(lonlat, network.access)[1], weight / weight.sum()
    site_nodes = network.nearest(sites, network.access)[1]
    routes = _usual_routes(
        network, *origins, site_nodes[: len(stations)], site_nodes[len(stations) :]
    )
    hubs = _hubs(network, grid, routes[0], lonlat, weight)
    room = MAX_CELLS - len(grid) - len(sites)
    waypoints = _waypoints(network, *routes, np.r_[hubs, site_nodes], min(WAYPOINTS, room))
    cells = len(grid) + len(waypoints) + len(sites)
    if room < 0 or cells * len(network.lonlat) > MAX_DRIVES:
        raise ValueError(
            f"{cells:,} cells on {len(network.lonlat):,} street nodes are too many: the limits are "
            f"{MAX_CELLS:,} cells and {MAX_DRIVES:,} for their product. Raise --cell-size, or "
            "leave out the smallest streets."
        )
    cell = grid.cells(lonlat)
    order = np.argsort(cell, kind="stable")
    streets = Streets(
        node_lonlat=network.lonlat,
        node_access=network.access,
        arc_nodes=network.ends,
        arc_s=network.seconds.round(3),
        arc_m=network.metres.round(1),
        point_lonlat=lonlat[order],
        point_cell=cell[order],
        point_weight=np.maximum(weight[order] / weight.max(), 1e-30),
        cell_node=np.r_[hubs, waypoints],
        cell_off_road_m=np.zeros(len(hubs) + len(waypoints)),
        off_road_kmh=kmh,
        squares=len(grid),
    ).with_sites(sites)
    added = np.vstack([network.lonlat[waypoints], sites])
    return replace(
        scenario,
        streets=streets,
        cell_lonlat=np.vstack([grid.lonlat, added]),
        cell_grid=np.vstack([grid.squares, grid.squares[grid.tree.query(grid.position(added))[1]]]),
        depot_cells=cells - len(sites) + of_place.ravel(),
        hospital_cells=np.arange(cells - len(city.hospital_lonlat), cells),
        rate_tables=np.pad(scenario.rate_tables, ((0, 0), (0, len(added)))),
        travel_tables=mean_travel_s(streets)[None],
    )


def _with_prior(
    scenario: Scenario, network: Network, grid: Grid, lonlat: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A cell's few recorded calls do not show everywhere that its next may come from."""
    doors = network.lonlat[network.access]
    doors = doors[np.append(scenario.mean_rates, 0)[grid.cells(doors)] > 0]
    bare = scenario.mean_rates > 0
    bare[grid.cells(doors)] = bare[grid.cells(lonlat)] = False
    doors = np.vstack([doors, grid.lonlat[bare]])
    cell = grid.cells(doors)
    prior = PRIOR_CALLS / np.bincount(cell)[cell]
    return grid.pooled(np.vstack([lonlat, doors]), np.concatenate([weight, prior]))


def _usual_routes(
    network: Network,
    demand: np.ndarray,
    shares: np.ndarray,
    stations: np.ndarray,
    hospitals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sample of the routes that units drive, end to end: nodes, seconds left, and first nodes.

    Most run to a station from a hospital, a scene or another station. Some end at a scene.
    """
    rng, backwards = np.random.default_rng(0), network.graph.T.tocsr()
    goals = np.resize(rng.permutation(stations), GOALS * 3 // 4)
    goals = np.r_[goals, rng.choice(demand, GOALS - len(goals), p=shares)]
    nodes, left_s, is_first = [], [], []
    for goal, repeats in zip(*np.unique(goals, return_counts=True), strict=True):
        seconds, onward = csgraph.dijkstra(backwards, indices=goal, return_predecessors=True)
        count = repeats * ROUTES_TO_EACH // 4
        starts = [rng.choice(stations, count), rng.choice(demand, 3 * count, p=shares)]
        if len(hospitals):
            starts[1][count:] = rng.choice(hospitals, 2 * count)
        steps, onward[goal] = [np.concatenate(starts)], goal
        while (steps[-1] != goal).any():
            steps.append(onward[steps[-1]])
        paths = np.column_stack(steps)
        moves = np.diff(paths, axis=1, prepend=-1) != 0
        nodes.append(paths[moves])
        left_s.append(seconds[paths[moves]])
        is_first.append(np.nonzero(moves)[1] == 0)
    return np.concatenate(nodes), np.concatenate(left_s), np.concatenate(is_first)


def _forks(network: Network) -> np.ndarray:
    """(nodes,) whether a driver has a choice of ways there."""
    linked = network.graph + network.graph.T
    return (np.diff(linked.indptr) > 2) & (np.diff(network.graph.indptr) > 1)


def _hubs(
    network: Network, grid: Grid, passed: np.ndarray, lonlat: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """(squares,) the node that each stands at: a fork on many routes, near its calls' centre."""
    cell = grid.cells(lonlat)
    total = np.bincount(cell, weight, len(grid))[:, None]
    summed = np.column_stack([np.bincount(cell, weight * axis, len(grid)) for axis in lonlat.T])
    centres = np.where(total > 0, summed / np.where(total > 0, total, 1), grid.lonlat)
    hubs = network.nearest(centres, network.access)[1]
    own = grid.cells(network.lonlat)
    nodes = np.flatnonzero((own >= 0) & network.access)
    apart = np.hypot(*(grid.position(network.lonlat[nodes]) - grid.position(centres)[own[nodes]]).T)
    routes = np.bincount(passed, minlength=len(own))[nodes]
    merit = (1 + routes) * np.where(_forks(network)[nodes], 5, 1) * np.exp(-CENTRAL * apart**2)
    ranked = nodes[np.argsort(-merit.round(6), kind="stable")]
    squares, best = np.unique(own[ranked], return_index=True)
    hubs[squares] = ranked[best]
    return hubs


def _waypoints(
    network: Network,
    nodes: np.ndarray,
    left_s: np.ndarray,
    is_first: np.ndarray,
    taken: np.ndarray,
    most: int,
) -> np.ndarray:
    """Forks that split the routes' longest hops, chosen one by one.

    A unit that is sent in mid-hop can only go on or turn back, so its error grows with the hop.
    The gain from a fork is by how much it lowers the sum of the hops' squared times.
    """
    is_stop = is_first | np.roll(is_first, -1) | np.isin(nodes, taken)
    kept = is_stop | _forks(network)[nodes]
    is_stop, left_s = is_stop[kept], left_s[kept]
    forks, nodes = np.unique(nodes[kept], return_inverse=True)
    chosen: list[int] = []
    while len(chosen) < most:
        stops_s, hop = left_s[is_stop], np.cumsum(is_stop) - 1
        behind_s, ahead_s = stops_s[hop] - left_s, left_s - np.append(stops_s, 0)[hop + 1]
        gain = np.bincount(nodes, behind_s * ahead_s * (behind_s + ahead_s > SHORT_HOP_S)).round()
        if gain.max() <= 0:
            break
        chosen.append(int(gain.argmax()))
        is_stop |= nodes == chosen[-1]
    return np.sort(forks[chosen])
