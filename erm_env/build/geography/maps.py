"""Readers for boundaries, roads and routers' travel-time tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from erm_env.build.fitting.travel import HIGHWAY, LOCAL, MAIN, Roads
from erm_env.build.opening import files
from erm_env.build.opening.tables import BLANKS
from erm_env.build.reading.numbers import parse_numbers, to_degrees

CLASS_PROPERTIES = ("mtfcc", "highway", "fclass", "class", "road_class")
HIGHWAYS = r"s1100|motorway|trunk|interstate|freeway|expressway|highway"
MAIN_ROADS = r"s1200|primary|secondary|tertiary|arterial|main"
MINOR_WAYS = (
    r"s1[4-8]\d\d|residential|unclassified|local|service|living|track|path|foot|cycle|steps"
    r"|pedestrian|bridle|construction|proposed"
)
MAX_ROUTED_CELLS = 2_500  # mending a router's table takes time cubic in the cells
OSM_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary")


def read_boundary(path: Path, crs: str | None) -> shapely.Geometry:
    shapes, _ = _read_shapes(path, crs)
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    areas = parts[shapely.area(parts) > 0]
    if not len(areas):
        raise ValueError(f"{path} holds no polygon. Give --boundary the city's area as GeoJSON.")
    return shapely.union_all(areas)


def read_roads(path: Path, crs: str | None) -> Roads:
    """Highways and main roads. A line that states no known class is a main road."""
    if re.search(r"\.(pbf|osm|osm\.gz|osm\.bz2)$", path.name.lower()):
        shapes, properties = _read_openstreetmap(path)
    else:
        shapes, properties = _read_shapes(path, crs)
    lines, feature = shapely.get_parts(shapes, return_index=True)
    kind = np.array([_road_kind(each) for each in properties], np.int64)[feature]
    keep = (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING) & (kind != LOCAL)
    if not keep.any():
        raise ValueError(f"{path} holds no highway or main road. Check the file, or omit --roads.")
    return Roads(lines[keep], kind[keep])


def _road_kind(properties: dict[str, Any]) -> int:
    stated = {str(key).lower(): str(value).lower() for key, value in properties.items()}
    for value in (stated[key] for key in CLASS_PROPERTIES if key in stated):
        for kind, pattern in ((HIGHWAY, HIGHWAYS), (MAIN, MAIN_ROADS), (LOCAL, MINOR_WAYS)):
            if re.search(pattern, value):
                return kind
    return MAIN


def _read_shapes(path: Path, crs: str | None) -> tuple[np.ndarray, list[dict[str, Any]]]:
    document = files.read_json(path)
    shapes, properties = [], []
    for number, feature in enumerate(files.geojson_features(path, document), 1):
        if feature["geometry"] is None:
            continue
        try:
            shapes.append(shapely.geometry.shape(feature["geometry"]))
        except (
            shapely.errors.ShapelyError,
            AttributeError,
            LookupError,
            TypeError,
            ValueError,
        ) as e:
            raise ValueError(f"{path}, feature {number}: the geometry is damaged ({e}).") from e
        properties.append(feature["properties"])
    crs = files.declared_crs(document) or crs
    degrees = shapely.transform(np.array(shapes, object), lambda xy: to_degrees(path, xy, crs))
    if not (np.abs(shapely.get_coordinates(degrees)) <= (180, 90)).all():
        raise ValueError(f"{path} has points off the globe. GeoJSON puts longitude first.")
    return degrees, properties


def _read_openstreetmap(path: Path) -> tuple[np.ndarray, list[dict[str, Any]]]:
    import osmium

    tags = [("highway", name + link) for name in OSM_CLASSES for link in ("", "_link")]
    lines, properties = [], []
    try:
        ways = osmium.FileProcessor(path).with_locations()
        ways = ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
        way: Any
        for way in ways.with_filter(osmium.filter.TagFilter(*tags)):
            points = [(node.lon, node.lat) for node in way.nodes if node.location.valid()]
            if len(points) > 1:
                lines.append(shapely.LineString(points))
                properties.append({"highway": way.tags["highway"]})
    except RuntimeError as error:
        raise ValueError(f"{path} is not a readable OpenStreetMap extract: {error}") from error
    return np.array(lines, object), properties


def read_travel_times(path: Path, cells: int, decimal: str | None = None) -> np.ndarray:
    """(cells, cells) seconds, NaN where there is no route: OSRM's JSON, or a bare CSV matrix."""
    if cells > MAX_ROUTED_CELLS:
        raise ValueError(
            f"The map has {cells:,} cells, and --travel-times takes at most {MAX_ROUTED_CELLS:,}. "
            "Raise --cell-size, or use --roads."
        )
    encoding, _ = files.find_encoding(path)
    try:
        if files.looks_like_json(path, encoding):
            document = files.read_json(path, encoding)
            seconds = np.array(
                document["durations"] if isinstance(document, dict) else document, np.float64
            )
        else:
            seconds = _read_matrix(path, encoding, cells, decimal)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a table of seconds ({error}). Give --travel-times OSRM's JSON with "
            "'durations', or a CSV of numbers without labels."
        ) from error
    if seconds.shape != (cells, cells):
        raise ValueError(
            f"{path} has shape {seconds.shape}, but the map has {cells} cells. Route between "
            "the points that --write-cells gives for the same files and settings."
        )
    if (seconds < 0).any() or not np.nanmedian(seconds[~np.eye(cells, dtype=bool)]) >= 30:
        raise ValueError(f"{path} has negative or tiny times. --travel-times takes seconds.")
    return seconds


def _read_matrix(path: Path, encoding: str, cells: int, decimal: str | None) -> np.ndarray:
    rows: list[np.ndarray] = []
    with files.open_text(path, encoding) as file:
        for number, line in enumerate(file, 1):
            separator = next((mark for mark in ";\t," if mark in line), None)
            text = pd.Series(line.split(separator), dtype="str").str.strip('" \t\r\n\x1a')
            text.index = pd.Index([number] * len(text))
            values = parse_numbers(text, "." if separator == "," else decimal, True)
            unread = text[np.isnan(values) & ~text.str.lower().isin([*BLANKS, "inf"])]
            if len(unread):
                raise ValueError(f"row {number} has {unread.iloc[0][:40]!r}")
            if (text == "").all():
                continue
            if len(text) < cells or (text.iloc[cells:] != "").any() or len(rows) == cells:
                raise ValueError(f"row {number} does not fit a map of {cells} cells")
            rows.append(values[:cells])
    return np.array(rows)
