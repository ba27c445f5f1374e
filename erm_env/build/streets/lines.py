"""A street graph from OpenStreetMap, or from the lines of a spatial file."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from erm_env.build.fitting.travel import LOCAL
from erm_env.build.geography import roads
from erm_env.build.geography.openstreetmap import osm_format
from erm_env.build.options import ModelOptions
from erm_env.build.streets import tags
from erm_env.build.streets.network import Network, slow_kmh
from erm_env.scenario.streets import metres_per_degree

LONGEST_ARC_M = 150  # so that a call joins a long street near its own door
TOUCH_M = 2.0  # a line that ends this near to another meets it
SAME_M = 0.05
# Assumed delays on reaching a junction: for the fastest of its streets, and for the others or
# where equals cross. Motorways have none.
THROUGH_S, GIVE_WAY_S = 1.5, 5.0


def read_lines(path: Path, crs: str | None, model: ModelOptions, notes: list[str]) -> Network:
    lines, fields = roads.lines_and_fields(path, crs, notes, tuple(tags.CLASS_KMH), tags.OSM_TAGS)
    if not len(lines):
        raise ValueError(f"{path} holds no street. Check the file, or omit --roads.")
    said: list[str] = []
    named = model.road_class_column, model.highways, model.main_roads
    kind = roads.kinds_of_lines(path, fields, said, *named)
    notes += [note.replace("are left out", "count as small streets") for note in said]
    classes = pd.Series("", fields.index, dtype="str")
    for name in roads.class_fields(fields):
        classes = classes.mask(classes == "", tags.field(fields, name))
    usual_kmh = np.array([tags.KIND_KMH.get(each, 0) for each in kind], float)
    if not any(named):
        usual_kmh = (
            classes.map(tags.CLASS_KMH).astype(float).fillna(pd.Series(usual_kmh)).to_numpy()
        )

    kept = (kind >= LOCAL) & tags.is_open(fields, classes) & (shapely.length(lines) > 0)
    if not kept.any():
        raise ValueError(f"{path} holds no street that is open to an ambulance. Check the file.")
    lines, fields, classes, usual_kmh = lines[kept], fields[kept], classes[kept], usual_kmh[kept]
    is_motorway = tags.is_motorway(fields, classes)
    scale = metres_per_degree(shapely.get_coordinates(lines))
    lines = shapely.transform(lines, lambda lonlat: lonlat * scale)
    # In OpenStreetMap, ways meet only where they share a node.
    at_grade = None if osm_format(path) else ~is_motorway & (tags.level(fields) == 0)
    xy, ends, line, metres = _pieces(lines, at_grade)

    access = np.zeros(len(xy), bool)
    access[ends[~is_motorway[line]]] = True
    if not access.any():
        raise ValueError(f"{path} holds only motorways, on which no trip can begin. Add streets.")
    kmh = tags.speeds_kmh(path, fields, usual_kmh, model.speed_unit, notes)[line]
    delay_s = _delays_s(ends, usual_kmh[line]) * ~is_motorway[line, None]
    seconds = 3.6 * metres[:, None] / kmh + delay_s[:, ::-1]
    allowed = tags.directions(path, fields, notes)[line]
    arcs = np.stack([ends, ends[:, ::-1]], axis=1)[allowed]
    metres = np.repeat(metres[:, None], 2, axis=1)[allowed]
    slow = min(slow_kmh(kmh[allowed], metres), tags.KIND_KMH[LOCAL])  # it may lack small streets
    return Network(path.name, (xy / scale).round(7), access, arcs, seconds[allowed], metres, slow)


def _pieces(lines: np.ndarray, at_grade: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Cut the lines where they meet: the nodes, and each piece's two ends, line and length."""
    xy, line, along = _joints(lines)
    if at_grade is not None:
        crossings = _crossings(lines, at_grade)
        xy, line, along = (
            np.concatenate(each) for each in zip((xy, line, along), crossings, strict=True)
        )
    node = _merged(xy, SAME_M if at_grade is None else TOUCH_M)
    nodes_xy = xy[np.unique(node, return_index=True)[1]]
    order = np.lexsort((along, line))
    node, line, along = node[order], line[order], along[order]
    length = np.diff(along)
    is_piece = (line[1:] == line[:-1]) & ((node[1:] != node[:-1]) | (length > LONGEST_ARC_M))
    first = np.flatnonzero(is_piece)

    parts = np.maximum(np.ceil(length[first] / LONGEST_ARC_M), 1).astype(np.int64)
    whole = np.repeat(first, parts)
    rank = np.arange(len(whole)) - np.repeat(np.cumsum(parts) - parts, parts)
    metres, is_inner = np.repeat(length[first] / parts, parts), rank > 0
    inner = shapely.line_interpolate_point(
        lines[line[whole[is_inner]]], (along[whole] + rank * metres)[is_inner]
    )
    tails = np.where(is_inner, len(nodes_xy) + np.cumsum(is_inner) - 1, node[whole])
    heads = np.where(np.roll(is_inner, -1), np.roll(tails, -1), node[whole + 1])
    nodes_xy = np.vstack([nodes_xy, shapely.get_coordinates(inner)])
    return nodes_xy, np.column_stack([tails, heads]), line[whole], metres


def _joints(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of lines and the vertices that they share: position, line and metres along it."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    is_first = np.diff(line, prepend=-1) != 0
    run = np.cumsum(np.hypot(*np.diff(xy, axis=0, prepend=xy[:1]).T) * ~is_first)
    along = run - run[is_first][line]
    _, same, count = np.unique(xy @ (1, 1j), return_inverse=True, return_counts=True)
    kept = is_first | np.roll(is_first, -1) | (count[same] > 1)
    return xy[kept], line[kept], along[kept]


def _crossings(lines: np.ndarray, at_grade: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `_joints`, where lines cross on the ground, or one ends on another, with no vertex."""
    tree = shapely.STRtree(lines)
    one, other = tree.query(lines, "crosses")
    one, other = (each[(one < other) & at_grade[one] & at_grade[other]] for each in (one, other))
    xy, pair = shapely.get_coordinates(
        shapely.intersection(lines[one], lines[other]), return_index=True
    )
    points, line = np.tile(shapely.points(xy), 2), np.concatenate([one[pair], other[pair]])

    tips = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    tip, touched = tree.query(tips, "dwithin", TOUCH_M)
    tip_xy = shapely.get_coordinates(tips)
    _, same, count = np.unique(tip_xy @ (1, 1j), return_inverse=True, return_counts=True)
    # Where a line goes on as another, it may be passing over or under the one that it touches.
    is_level = at_grade[touched] & at_grade[tip % len(lines)]
    meets = (touched != tip % len(lines)) & ((count[same[tip]] == 1) | is_level)
    points, line = (
        np.concatenate([points, tips[tip[meets]]]),
        np.concatenate([line, touched[meets]]),
    )
    return shapely.get_coordinates(points), line, shapely.line_locate_point(lines[line], points)


def _merged(xy: np.ndarray, within_m: float) -> np.ndarray:
    """A number for each point, shared by those that lie together."""
    _, first, same = np.unique(xy @ (1, 1j), return_index=True, return_inverse=True)
    pairs = KDTree(xy[first]).query_pairs(within_m, output_type="ndarray")
    near = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(first),) * 2)
    return csgraph.connected_components(near, directed=False)[1][same]


def _delays_s(ends: np.ndarray, usual_kmh: np.ndarray) -> np.ndarray:
    """(pieces, 2) the delay on reaching either end of each piece."""
    fastest = np.zeros(ends.max() + 1)
    np.maximum.at(fastest, ends, usual_kmh[:, None])
    is_fastest = usual_kmh[:, None] == fastest[ends]
    has_priority = is_fastest & (np.bincount(ends[is_fastest], minlength=len(fastest))[ends] <= 2)
    is_junction = np.bincount(ends.ravel())[ends] > 2
    return is_junction * np.where(has_priority, THROUGH_S, GIVE_WAY_S)
