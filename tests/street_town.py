"""A made-up town: a grid of streets, some one-way, with a river, one bridge and a motorway."""

import json
import tempfile
import warnings
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import floyd_warshall

from erm_env.build import build_scenario

SIDE, BLOCK_M, OFF_ROAD_KMH = 14, 250, 18
CORNER = np.array([10.0, 50.0])
METRES = 111_195 * np.array([np.cos(np.radians(50.0146)), 1])  # a degree, in the town's middle
STATIONS = {"West": (300, 1480), "North": (1190, 3100), "East": (3010, 700), "Far": (2700, 2900)}
HOSPITALS = {"General": (560, 420), "Royal": (2440, 2060)}


def lonlat(xy):
    return (CORNER + np.asarray(xy, float) / METRES).round(7)


def positions(xy, **more):
    return pd.DataFrame(lonlat(xy), columns=["longitude", "latitude"]).assign(**more)


def tables(seed=0):
    rng = np.random.default_rng(seed)
    xy = [(BLOCK_M * x, BLOCK_M * y) for x in range(SIDE) for y in range(SIDE)]
    arcs = []
    for x, y in np.ndindex(SIDE, SIDE):
        node = SIDE * x + y
        if x + 1 < SIDE and (x != 6 or y == 2):  # the river runs between columns 6 and 7
            arcs += [(node, node + SIDE), (node + SIDE, node)][: 1 if y in (5, 9) and x < 6 else 2]
        if y + 1 < SIDE:
            arcs += [(node + 1, node), (node, node + 1)][: 1 if x in (3, 10) else 2]
    seconds = list(rng.uniform(18, 45, len(arcs)).round(2))
    motorway = [SIDE - 2, *range(len(xy), len(xy) + 12), SIDE * SIDE - 2]  # eastwards only
    xy += [(BLOCK_M * x, BLOCK_M * (SIDE - 2) + 30) for x in range(1, 13)]
    arcs, seconds = arcs + list(pairwise(motorway)), seconds + [9.0] * 13
    ends = 1 + np.array(arcs)
    people = rng.uniform(0, BLOCK_M * (SIDE - 1), (400, 2))
    return {
        "nodes": positions(xy, node=1 + np.arange(len(xy)), access=[1] * SIDE**2 + [0] * 12),
        "arcs": pd.DataFrame(
            {"from_node": ends[:, 0], "to_node": ends[:, 1], "siren_s": seconds}
        ).assign(normal_s=lambda arcs: 1.5 * arcs["siren_s"]),
        "demand_points": positions(people, population=rng.integers(1, 200, 400)),
        "depots": positions(
            list(STATIONS.values()), name=list(STATIONS), capacity=2, ambulances=[2, 1, 1, 0]
        ),
        "hospitals": positions(list(HOSPITALS.values()), name=list(HOSPITALS)),
    }


def write(folder, tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {name: folder / f"{name}.csv" for name in tables}


def build(folder, tables, **options):
    usual = {"calls_per_day": 100, "cell_size": 500}
    usual |= {"off_road_kmh": OFF_ROAD_KMH} if "arcs" in tables else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the card keeps them
        return build_scenario(**write(folder, tables), **usual | options)


@cache
def town(seed=0):
    with tempfile.TemporaryDirectory() as folder:
        return build(Path(folder), tables(seed))


@cache
def _all_pairs(seed):
    nodes, arcs = (tables(seed)[name] for name in ("nodes", "arcs"))
    seconds = np.zeros((len(nodes),) * 2)
    seconds[arcs["from_node"] - 1, arcs["to_node"] - 1] = arcs["siren_s"]
    return nodes[["longitude", "latitude"]].to_numpy()[: SIDE**2], floyd_warshall(seconds)


def true_drives_s(origins, goals, seed=0):
    """(origins, goals) from door to door with a siren, by brute force."""
    entrances, seconds = _all_pairs(seed)
    ends = []
    for points in (origins, goals):
        metres = np.linalg.norm((np.asarray(points)[:, None] - entrances) * METRES, axis=2)
        ends.append((metres.argmin(axis=1), metres.min(axis=1) * 3.6 / OFF_ROAD_KMH))
    (start, first_s), (end, last_s) = ends
    return first_s[:, None] + seconds[np.ix_(start, end)] + last_s


def true_km(origin, goal, seed=0):
    """The length of the quickest route."""
    nodes, arcs = (tables(seed)[name] for name in ("nodes", "arcs"))
    xy = nodes[["longitude", "latitude"]].to_numpy() * METRES
    seconds, (tails, heads) = _all_pairs(seed)[1], arcs[["from_node", "to_node"]].to_numpy().T - 1
    legs_m = np.linalg.norm(np.array([origin, goal])[:, None] * METRES - xy[: SIDE**2], axis=2)
    start, end = legs_m.argmin(axis=1)
    is_driven = (
        seconds[start, tails] + arcs["siren_s"] + seconds[heads, end] < seconds[start, end] + 1e-6
    )
    return (
        np.linalg.norm(xy[tails] - xy[heads], axis=1)[is_driven].sum() + legs_m.min(1).sum()
    ) / 1000


def write_as_jemss(folder, priorities, diversions, seed=0):
    """The files that the door-to-door simulator reads."""
    for name, table in tables(seed).items():
        table.to_csv(folder / f"{name.replace('depots', 'stations')}.csv.gz", index=False)
    settings = {
        "priorities": priorities,
        "diversions": diversions,
        "dispatch_delay_s": 0,
        "off_road_kmh": {"siren": OFF_ROAD_KMH, "normal": OFF_ROAD_KMH / 1.5},
        "km_per_degree": dict(zip(("longitude", "latitude"), METRES / 1000, strict=True)),
    }
    (folder / "settings.json").write_text(json.dumps(settings))
