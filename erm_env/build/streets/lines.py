"""A street graph from OpenStreetMap, GraphML, or the lines of a spatial file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from erm_env.build.fitting.travel import LOCAL
from erm_env.build.geography import roads
from erm_env.build.geography.graphml import is_graphml
from erm_env.build.geography.openstreetmap import TAGS, osm_format
from erm_env.build.geography.roads import field
from erm_env.build.options import ModelOptions
from erm_env.build.reading.names import words
from erm_env.build.streets import tags
from erm_env.build.streets.directions import ALLOWED, FORWARD, UNSTATED, stated_directions
from erm_env.build.streets.network import Network, slow_kmh
from erm_env.build.streets.pieces import cut
from erm_env.scenario.streets import metres_per_degree

# Assumed delays on reaching a junction: for the fastest of its streets, and for the others or
# where equals cross. Motorways have none.
THROUGH_S, GIVE_WAY_S = 1.5, 5.0
JUNCTION_M = 30  # a shorter link between two junctions lies within one, as across a median
NOT_A_DIRECTION = rf"^oneway (?!dir|code|ind|flag)|name|lanes|surface|{tags.LEVEL}|{tags.SPEED}"


def read_lines(path: Path, crs: str | None, model: ModelOptions, notes: list[str]) -> Network:
    lines, fields = roads.lines_and_fields(path, crs, notes, tuple(tags.CLASS_KMH))
    if not len(lines):
        raise ValueError(f"{path} holds no street. Check the file, or omit --roads.")
    classes, usual_kmh = _classes(path, fields, model, notes)
    kept = (usual_kmh > 0) & tags.is_open(fields, classes) & (shapely.length(lines) > 0)
    if not kept.any():
        raise ValueError(f"{path} holds no street that is open to an ambulance. Check the file.")
    lines, fields, classes, usual_kmh = lines[kept], fields[kept], classes[kept], usual_kmh[kept]
    is_freeway, is_ramp = tags.freeways_and_ramps(fields, classes)
    is_street = ~is_freeway & ~is_ramp
    if not is_street.any():
        raise ValueError(f"{path} holds only motorways, on which no trip can begin. Add streets.")
    kmh = tags.speeds_kmh(path, fields, usual_kmh, model.speed_unit, notes)
    kmh = kmh * _allowed(path, lines, fields, model, notes)

    scale = metres_per_degree(shapely.get_coordinates(lines))
    lines = shapely.transform(lines, lambda lonlat: lonlat * scale)
    is_graph = osm_format(path) or is_graphml(path)  # whose ways meet only at shared nodes
    at_grade = None if is_graph else is_street & tags.is_on_the_ground(fields)
    pieces = cut(lines, kmh, tags.end_levels(fields), at_grade)
    if not is_graph:
        # A layer without ramps leaves its interchanges out. They are likeliest on the main roads.
        passes_over = is_street & (is_ramp.any() | (usual_kmh <= tags.KIND_KMH[LOCAL]))
        pieces = pieces.with_overpasses(is_freeway, passes_over)
        if is_freeway.any() and not is_ramp.any():
            notes.append(
                f"{path.name} has freeways but no ramps. They are taken to meet every main road "
                "with which they share a point, and no smaller street. Give a layer with its ramps."
            )
    delay_s = _delays_s(pieces.ends, usual_kmh[pieces.line], pieces.metres)
    xy, ends, piece = pieces.short_arcs()
    line, is_whole_end = pieces.line[piece], ends < len(pieces.xy)
    metres = np.repeat((pieces.metres / np.bincount(piece))[piece, None], 2, axis=1)
    delay_s = (delay_s[piece] * is_whole_end * is_street[line, None])[:, ::-1]

    access = np.zeros(len(xy), bool)
    access[ends[is_street[line]]] = True
    allowed = pieces.kmh[piece] > 0
    arcs = np.stack([ends, ends[:, ::-1]], axis=1)[allowed]
    kmh, metres = pieces.kmh[piece][allowed], metres[allowed]
    seconds = 3.6 * metres / kmh + delay_s[allowed]
    slow = min(slow_kmh(kmh, metres), tags.KIND_KMH[LOCAL])  # it may lack small streets
    lonlat, from_osm = (xy / scale).round(7), roads.is_from_osm(path, fields)
    return Network(path.name, lonlat, access, arcs, seconds, metres, slow, is_from_osm=from_osm)


def _classes(
    path: Path, fields: pd.DataFrame, model: ModelOptions, notes: list[str]
) -> tuple[pd.Series, np.ndarray]:
    """Each line's class as text, and the speed of that class; 0 if it is no road."""
    said: list[str] = []
    named = model.road_class_column, model.highways, model.main_roads
    kind = roads.kinds_of_lines(path, fields, said, *named)
    notes += [note.replace("are left out", "count as small streets") for note in said]
    classes = pd.Series("", fields.index, dtype="str")
    for name in roads.class_fields(fields):
        classes = classes.mask(classes == "", field(fields, name))
    kmh = pd.Series([tags.KIND_KMH.get(each, 0) for each in kind], dtype=float)
    if not any(named):
        kmh = kmh.mask(tags.freeways_and_ramps(fields, classes)[1], tags.CLASS_KMH["motorway_link"])
        kmh = classes.map(tags.CLASS_KMH).astype(float).fillna(kmh)
    kmh = kmh.mask(tags.is_path(fields, classes), tags.PATH_KMH)
    return classes, kmh.to_numpy() * (kind >= LOCAL)


def _allowed(
    path: Path, lines: np.ndarray, fields: pd.DataFrame, model: ModelOptions, notes: list[str]
) -> np.ndarray:
    """(lines, 2) whether each may be driven as it is drawn, and against that."""
    used = {*map(words, TAGS), *roads.class_fields(fields), words(model.road_class_column or "")}
    used = {name for name in fields if name in used or re.search(NOT_A_DIRECTION, name)}
    said: list[str] = []
    stated = stated_directions(path, fields, used - {"oneway"}, model, said)
    if stated is None:
        stated = np.full(len(lines), UNSTATED)
        has_twin = pd.Series(shapely.to_wkb(lines)).isin(shapely.to_wkb(shapely.reverse(lines)))
        if model.oneway_column is None and has_twin.mean() > 0.5:
            stated[:] = FORWARD
            said = [
                f"Most lines of {path.name} are drawn once in each direction, so the other "
                f"{(~has_twin).sum():,} count as one-way. If they are not, give --oneway-column ''."
            ] * (not has_twin.all())
    notes += said
    is_implied = field(fields, "junction").isin(("roundabout", "circular"))
    is_implied |= field(fields, "highway") == "motorway"
    allowed = ALLOWED[np.where((stated == UNSTATED) & is_implied, FORWARD, stated)]
    return allowed | (field(fields, "oneway emergency") == "no").to_numpy()[:, None]


def _delays_s(ends: np.ndarray, usual_kmh: np.ndarray, metres: np.ndarray) -> np.ndarray:
    """(pieces, 2) the delay on reaching either end of each piece."""
    fastest = np.zeros(ends.max() + 1)
    np.maximum.at(fastest, ends, usual_kmh[:, None])
    is_fastest = usual_kmh[:, None] == fastest[ends]
    has_priority = is_fastest & (np.bincount(ends[is_fastest], minlength=len(fastest))[ends] <= 2)
    is_junction = np.bincount(ends.ravel())[ends] > 2
    is_junction &= ~(is_junction.all(axis=1) & (metres < JUNCTION_M))[:, None]
    return is_junction * np.where(has_priority, THROUGH_S, GIVE_WAY_S)
