"""Reading a road network, and telling highways and main roads from all other lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from erm_env.build.fitting.travel import HIGHWAY, LOCAL, MAIN, Roads
from erm_env.build.geography.grid import Grid
from erm_env.build.geography.openstreetmap import ACCESS_TAGS, CLASSES, TAGS, osm_format, read_ways
from erm_env.build.geography.shapes import read_shapes, simple_parts
from erm_env.build.reading.columns import matches, words

NOT_A_ROAD, UNKNOWN, UNSTATED = -1, -2, -3
CLASS_FIELDS = ("mtfcc", "highway", "fclass", "class", "road class", "roadclass")
CLASS_HINT = r"class|categor|hierarch|funct|\bfunc|\bkind\b|\btyp|type\b|klass|\bfcc?\b"
# Whole words of a class's name. The first rule that matches decides.
CLASS_WORDS = (
    (
        NOT_A_ROAD,
        r"[chklpr]\d{4}|rail(way|road)?|tram|subway|river|stream|canal|ditch|drain|ferry|boundary"
        r"|platform|proposed|planned|construction|abandoned|disused|razed|raceway|corridor|elevator"
        r"|bus stop|rest area|services",
    ),
    (
        LOCAL,
        r"s1[4-8]\d\d|residential|unclassified|local|service|living|track|path|foot(way|path)?"
        r"|cycle(way)?|steps|pedestrian|bridle(way)?|bus(way)?|alley|trail|private|unmaintained"
        r"|driveway|minor (road|street)|^(minor|road|street|ramp|walkway|stairway|parking lot)$",
    ),
    (HIGHWAY, r"s1100|motorways?|trunk|interstates?|freeways?|expressways?|highways?"),
    (MAIN, r"s1200|primary|secondary|tertiary|arterials?|collectors?|main|major|[ab] road"),
)
ROADS_LAYER = r"road|street|highway|cent(er|re) ?line|^lines$|^edges$"
NENA_FIELD = r"nguid|^discrp ?ag|^from ?addr l$"
OSM_ID = r"osm ?(way ?)?id"
PACKED = r"""\{? ?["'][^"']+["'] ?(?:=>|:) ?["']"""  # as "oneway"=>"yes", or JSON
CLOSED = ("no", "private", "agricultural", "forestry")
OTHER_LINES = ("railway", "waterway", "boundary", "power", "natural", "barrier", "aeroway")
NO = ("", "no", "n", "0", "false")
HIGHWAY_FROM_KMH, MAIN_FROM_KMH = 80, 40  # speed limits
KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344}
REACH_M = 5_000  # a cell further than this from every road is not on the road map
ENOUGH_COVERED = 0.8
FLAGS = "--road-class-column, and its values with --highways and --main-roads"


def read_roads(
    path: Path,
    crs: str | None,
    notes: list[str] | None = None,
    class_column: str | None = None,
    highways: Sequence[str] = (),
    main_roads: Sequence[str] = (),
) -> Roads:
    """Highways and main roads. In a file that states no classes, every line is a main road."""
    notes = [] if notes is None else notes
    lines, fields = lines_and_fields(path, crs, notes)
    kind = kinds_of_lines(path, fields, notes, class_column, highways, main_roads)
    kind = np.where(is_closed(fields), NOT_A_ROAD, _by_speed_limit(kind, fields))
    if not (kind > LOCAL).any():
        raise ValueError(f"{path} holds no highway or main road. Check the file, or omit --roads.")
    major, minor = kind > LOCAL, lines[kind == LOCAL]
    return Roads(lines[major], kind[major], minor, is_from_osm=is_from_osm(path, fields))


def is_from_osm(path: Path, fields: pd.DataFrame) -> bool:
    """By its format, or by OpenStreetMap's ids or classes, which outlast a conversion."""
    has_classes = "highway" in fields and fields["highway"].isin([*CLASSES, "residential"]).any()
    has_ids = any(re.fullmatch(OSM_ID, name) for name in fields)
    return bool(osm_format(path) or has_classes or has_ids)


def lines_and_fields(
    path: Path, crs: str | None, notes: list[str], classes: Sequence[str] = CLASSES
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each line, and its fields as text. Of OpenStreetMap's ways, only `classes` are read."""
    if form := osm_format(path):
        shapes, fields = read_ways(path, form, notes, classes)
    else:
        shapes, fields = read_shapes(path, crs, "lines", ROADS_LAYER, notes)
    lines, feature = simple_parts(shapes)
    is_line = (shapely.get_dimensions(lines) == 1) & ~shapely.is_empty(lines)
    lines, fields = lines[is_line], fields.iloc[feature[is_line]].reset_index(drop=True)
    return lines, _with_known_classes(_unpacked(fields.astype("str").fillna("")))


def _unpacked(fields: pd.DataFrame) -> pd.DataFrame:
    """A field for each tag that GDAL packs into `other_tags`, and one value of OSMnx's lists."""
    plain: dict[str, pd.Series] = {}
    for name, values in fields.items():
        if values.str.match(r"\['").any():  # in no fixed order, so the choice must not hang on it
            listed = values.str.findall(r"'([^']*)'").map(lambda each: min(each, default=""))
            values = values.mask(values.str.match(r"\['"), listed)
        plain.setdefault(words(str(name)), values)
    for packed in [values for values in plain.values() if values.str.match(PACKED).any()]:
        for tag in TAGS:
            values = packed.str.extract(rf"""["']{tag}["'] ?(?:=>|:) ?["']([^"']*)""")[0].fillna("")
            if (values != "").any():
                plain[words(tag)] = values.mask(values == "", plain.get(words(tag), ""))
    return pd.DataFrame(plain, fields.index)


def _with_known_classes(fields: pd.DataFrame) -> pd.DataFrame:
    """NG9-1-1 layers use the census's words, in which a primary road is a freeway."""
    is_nena = any(re.search(NENA_FIELD, name) for name in fields)
    for name in class_fields(fields):
        classes = fields[name].str.strip().str.lower()
        has_freeways = HIGHWAY in _kinds_of(classes)
        if name != "highway" and not has_freeways and (is_nena or (classes == "ramp").any()):
            fields[name] = fields[name].mask(classes.isin(("primary", "primary road")), "freeway")
    return fields


def kinds_of_lines(
    path: Path,
    fields: pd.DataFrame,
    notes: list[str],
    class_column: str | None,
    highways: Sequence[str],
    main_roads: Sequence[str],
) -> np.ndarray:
    """(lines,) HIGHWAY, MAIN, LOCAL or NOT_A_ROAD."""
    if class_column or highways or main_roads:
        wanted = {MAIN: main_roads, HIGHWAY: highways}
        return _named_kinds(path, fields, class_column, wanted, notes)
    return _kinds(path, fields, notes)


def with_coverage(
    roads: Roads, path: Path, grid: Grid, demand: np.ndarray, notes: list[str]
) -> Roads:
    """Mark the cells that the file leaves out, if they hold much of the `demand`."""
    lines = shapely.transform(np.concatenate([roads.lines, roads.minor]), grid.position)
    centres = shapely.points(grid.squares + 0.5)
    outline = shapely.convex_hull(shapely.multilinestrings(lines))
    near, _ = shapely.STRtree(lines).query_nearest(centres, max(REACH_M / grid.size_m, 1))
    if not len(near):
        raise ValueError(f"{path} has no road on the map. Check --roads and --crs.")
    covered = np.isin(np.arange(len(grid)), near) & shapely.dwithin(outline, centres, 0.5)
    share = demand[covered].sum() / demand.sum()
    if share >= ENOUGH_COVERED:
        return roads
    notes.append(
        f"The roads of {path.name} cover only {covered.mean():.0%} of the map and {share:.0%} of "
        "the demand. Elsewhere routes run straight, as with no --roads. Give roads for the whole "
        "city."
    )
    return replace(roads, unmapped=~covered)


def _kind_of(value: str) -> int:
    text = words(re.sub(r"(?<=[a-z])(?=\d$)", " ", value))
    if text in ("", "none", "null", "nan"):
        return UNSTATED
    found = (kind for kind, pattern in CLASS_WORDS if re.search(rf"\b({pattern})\b", text))
    return next(found, UNKNOWN)


def _kinds_of(values: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    return np.array([_kind_of(value) for value in distinct], np.int64)[codes]


def class_fields(fields: pd.DataFrame) -> list[str]:
    """The fields that hold the class: those of a standard name, or else the one that reads so."""
    standard = [name for name in CLASS_FIELDS if name in fields and (fields[name] != "").any()]
    if any((_kinds_of(fields[name]) >= NOT_A_ROAD).any() for name in standard):
        return standard
    others = [name for name in fields if "name" not in name and fields[name].nunique() <= 40]
    known = {name: _kinds_of(fields[name]) for name in others}
    # A field of suffixes, as Road, Street and Highway, has no main roads.
    share = {name: (kinds >= NOT_A_ROAD).mean() for name, kinds in known.items() if MAIN in kinds}
    best = max(share, key=share.__getitem__, default=None)
    return [best] if best is not None and share[best] >= 0.5 else standard


def _kinds(path: Path, fields: pd.DataFrame, notes: list[str]) -> np.ndarray:
    used = class_fields(fields)
    kind, stated = np.full(len(fields), UNSTATED), np.full(len(fields), "", object)
    for name in used:
        found = _kinds_of(fields[name])
        better = (kind < NOT_A_ROAD) & (found > kind)
        kind[better], stated[better] = found[better], fields[name].to_numpy()[better]
    for name in OTHER_LINES:
        if name in fields:
            kind[(kind == UNSTATED) & ~fields[name].str.lower().isin(NO)] = NOT_A_ROAD
    if "route" in fields:
        kind[(kind == UNSTATED) & (_kinds_of(fields["route"]) == NOT_A_ROAD)] = NOT_A_ROAD
    if "highway" in used:  # OpenStreetMap gives every road this tag
        kind[kind == UNSTATED] = NOT_A_ROAD

    if unknown := Counter(stated[kind == UNKNOWN]):
        listing = ", ".join(
            f"{value[:30]!r} ({count:,})" for value, count in unknown.most_common(8)
        )
        problem = f"{unknown.total():,} lines have a class that is not known as a road's: {listing}"
        if not (kind > LOCAL).any():
            raise ValueError(f"{path}: {problem}. Name the field of classes with {FLAGS}.")
        notes.append(f"{path.name}: {problem}. They are left out (see --highways, --main-roads).")
    hinted = [name for name in fields if re.search(CLASS_HINT, name) and fields[name].nunique() > 1]
    if hinted and not used:
        notes.append(
            f"Every line of {path.name} counts as a main road. If {hinted[0]!r} holds their "
            f"class, name it with {FLAGS}."
        )
    elif used and (blank := int((kind == UNSTATED).sum())):
        notes.append(f"{path.name}: {blank:,} lines state no class, and count as main roads.")
    return np.select([kind == UNSTATED, kind == UNKNOWN], [MAIN, LOCAL], kind)


def _named_kinds(
    path: Path,
    fields: pd.DataFrame,
    column: str | None,
    wanted: dict[int, Sequence[str]],
    notes: list[str],
) -> np.ndarray:
    patterns = [pattern for each in wanted.values() for pattern in each]
    fields = fields.apply(lambda values: values.str.replace(r"^(\d+)\.0$", r"\1", regex=True))
    found = [name for name in fields if name == words(column or "")]
    if not column:
        found = [name for name in fields if all(matches(fields[name], p).any() for p in patterns)]
    if len(found) != 1:
        raise ValueError(
            f"{path} has the fields {list(fields)[:40]}. Name the one that holds the roads' class "
            f"with {FLAGS}."
        )
    values = fields[found[0]]
    if not patterns:
        return _kinds(path, pd.DataFrame({"class": values}), notes)
    kind = np.full(len(values), LOCAL)
    for each, listed in wanted.items():
        for pattern in listed:
            if not (chosen := matches(values, pattern)).any():
                common = list(values.value_counts().index[:12])
                raise ValueError(f"{path}: no line has {pattern!r} in {found[0]!r}, only {common}.")
            kind[chosen] = each
    return kind


def _by_speed_limit(kind: np.ndarray, fields: pd.DataFrame) -> np.ndarray:
    """A larger road's `maxspeed`, where it is a number, says more than its class."""
    if "maxspeed" not in fields:
        return kind
    limit = fields["maxspeed"].str.lower().str.extract(r"^(\d+\.?\d*) *(km/h|kmh|kph|mph|)(?:;|$)")
    kmh = (limit[0].astype(float) * limit[1].map(KMH).astype(float)).to_numpy()
    by_limit = np.select([kmh >= HIGHWAY_FROM_KMH, kmh >= MAIN_FROM_KMH], [HIGHWAY, MAIN], LOCAL)
    return np.where((kind > LOCAL) & (kmh > 0), by_limit, kind)


def field(fields: pd.DataFrame, name: str) -> pd.Series:
    """Its values in lower case, or blanks. Names are in `words`' spelling."""
    if name not in fields:
        return pd.Series("", fields.index, dtype="str")
    return fields[name].str.strip().str.lower().str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)


def is_closed(fields: pd.DataFrame) -> np.ndarray:
    """To an ambulance. OpenStreetMap's rule: the most specific tag of access decides."""
    closed = np.zeros(len(fields), bool)
    for tag in ACCESS_TAGS:
        value = field(fields, words(tag))
        closed = np.where(value == "", closed, value.isin(CLOSED))
    closed &= (field(fields, "service") != "emergency_access").to_numpy()
    return closed | (field(fields, "area") == "yes").to_numpy()
