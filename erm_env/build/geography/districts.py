"""Districts from a map file's polygons or from a column of the calls, and their shapes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from erm_env.build.geography.grid import Grid
from erm_env.build.geography.shapes import read_shapes, simple_parts
from erm_env.build.options import ModelOptions, ReadOptions
from erm_env.build.reading.calls import LONLAT, Log
from erm_env.build.reading.columns import plain_label
from erm_env.scenario import Scenario
from erm_env.scenario.district_map import MAX_DISTRICTS, OUTSIDE, Districts
from erm_env.scenario.streets import metres_per_degree

DISTRICT_LAYER = r"district|ward|borough|neighbo|zone"
BOOKKEEPING = r"(?i)^(object_?id|fid|ogc_fid|global_?id|guid)|shape|area|length|perimeter"
POOL_M = 100  # recorded calls are kept no more exactly than this
NOTABLE_SHARE = 0.01  # of a district that another covers, or of the calls that none holds
AGREEING = 0.6  # in true districts, more than this share of spots are like their neighbour


def given_districts(
    scenario: Scenario, log: Log | None, reading: ReadOptions, model: ModelOptions, notes: list[str]
) -> Districts | None:
    """Those that the builder's flags ask for."""
    if model.districts and reading.district_column:
        raise ValueError(
            "--districts and --district-column each set the districts. Give only one. The field "
            "that names the polygons is chosen with --district-field."
        )
    if model.districts:
        return read_districts(
            Path(model.districts), scenario, reading.crs, model.district_field, notes
        )
    if model.district_field:
        raise ValueError("--district-field names a field of --districts, which is not given.")
    if not reading.district_column:
        return None
    if log is None:
        raise ValueError("--district-column is a column of --incidents. Give --districts instead.")
    return labelled_districts(log, Grid.of(scenario), notes)


def read_districts(
    path: Path, scenario: Scenario, crs: str | None, field: str | None, notes: list[str]
) -> Districts:
    """Features of one name are one district. Where two overlap, the smaller has the overlap."""
    shapes, fields = read_shapes(path, crs, "polygons", DISTRICT_LAYER, notes)
    is_area = shapely.get_dimensions(shapes) == 2
    of_feature, names = _grouped(_feature_names(path, fields[is_area], field))
    _check_count(path, names)
    valid = shapely.make_valid(shapes[is_area], method="structure", keep_collapsed=False)
    areas = np.array([shapely.union_all(valid[of_feature == n]) for n in range(len(names))])
    parts, owner = simple_parts(_without_overlaps(path, areas, names, notes))
    rings, part = shapely.get_rings(parts, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    if not len(corners):
        raise ValueError(f"{path} holds no polygon with an area. Is it the right file?")
    starts = np.flatnonzero(np.diff(ring, prepend=-1))
    districts = Districts(tuple(names), corners, owner[part[ring]], starts)
    _check_cover(path, districts, scenario, notes)
    return districts


def labelled_districts(log: Log, grid: Grid, notes: list[str]) -> Districts:
    """Each small square is marked with its calls' commonest label, so no row is kept."""
    column, lonlat = f"{log.columns['district']!r}", log.rows[LONLAT].to_numpy()
    labels = log.rows["district"].astype(str)
    used = (grid.cells(lonlat) >= 0) & (labels != "").to_numpy()
    if not used.any():
        raise ValueError(f"{log.path}: no call on the map has a value in {column}.")
    district, names = _grouped(labels[used])
    _check_count(log.path, names)
    across = np.ceil(grid.size_m / POOL_M)
    east, north = np.floor(grid.position(lonlat[used]) * across).T
    votes = pd.DataFrame({"east": east, "north": north, "district": district})
    counts = votes.groupby(list(votes)).size().sort_values(ascending=False, kind="stable")
    spots = counts.index.to_frame(index=False).drop_duplicates(["east", "north"])
    squares, marked = spots[["east", "north"]].to_numpy(), spots["district"].to_numpy()
    if len(marked) > 1:
        alike = np.mean(marked[KDTree(squares).query(squares, 2)[1][:, 1]] == marked)
        if alike < AGREEING:
            notes.append(
                f"The values of {column} do not look like areas: only {alike:.0%} of the places "
                "with calls have the same one as their nearest neighbour (see --district-column)."
            )
    centres = grid.corner + (squares + 0.5) / across * grid.step
    return Districts(tuple(names), centres.round(6), marked)


def district_shapes(districts: Districts, scenario: Scenario) -> np.ndarray:
    """A shape in degrees for each of `districts.labels`. Without outlines they end with the map."""
    grid = Grid.of(scenario)
    south_west, north_east = (grid.corner + (grid.squares + n) * grid.step for n in (0, 1))
    on_map = shapely.union_all(shapely.box(*south_west.T, *north_east.T))
    shapes = np.full(len(districts.labels), shapely.Polygon())
    if districts.has_outlines:
        rings = np.split(districts.mark_lonlat, districts.ring_starts[1:])
        for ring, own in zip(rings, districts.mark_district[districts.ring_starts], strict=True):
            shapes[own] = shapes[own] ^ shapely.make_valid(shapely.Polygon(ring))
        shapes[-1] = on_map - shapely.union_all(shapes)
    else:
        scale = metres_per_degree(districts.mark_lonlat)
        marks = shapely.multipoints(districts.mark_lonlat * scale)
        extent = shapely.transform(on_map.envelope, lambda xy: xy * scale)
        cells = shapely.get_parts(shapely.voronoi_polygons(marks, extend_to=extent, ordered=True))
        cells = shapely.make_valid(cells if len(cells) else np.array([extent]))
        for own in np.unique(districts.mark_district):
            whole = shapely.union_all(cells[districts.mark_district == own], grid_size=0.01)
            shapes[own] = shapely.transform(whole, lambda xy: xy / scale)
        shapes = shapely.intersection(shapely.make_valid(shapes), on_map)
    parts, owner = simple_parts(shapely.set_precision(shapes, 1e-6))
    is_area = shapely.area(parts) > 0
    areas = [shapely.MultiPolygon(list(parts[is_area & (owner == n)])) for n in range(len(shapes))]
    return shapely.orient_polygons(np.array(areas))


def _feature_names(path: Path, fields: pd.DataFrame, field: str | None) -> pd.Series:
    fields = fields.map(plain_label)
    found = [name for name in fields if name == field]
    found = found or [name for name in fields if name.casefold() == (field or "name").casefold()]
    if field and not found:
        raise ValueError(f"{path} has no field {field!r}. Its fields are {list(fields)}.")
    if not field and not (found and (fields[found[0]] != "").any()):
        found = _telling_fields(path, fields)
    if len(blank := fields.index[fields[found[0]] == ""]):
        raise ValueError(
            f"{path}: feature {blank[0] + 1} has no {found[0]!r}. Name every district, or choose "
            "another field with --district-field."
        )
    return fields[found[0]]


def _telling_fields(path: Path, fields: pd.DataFrame) -> list[str]:
    """The one that tells the features apart: of text, or else of whole numbers."""
    telling = [name for name in fields if fields[name].is_unique and (fields[name] != "").all()]
    text = [
        name
        for name in telling
        if fields[name].str.contains(r"[^\d\s.,:/+-]").any()
        and not fields[name].str.match(r"\d{4}-\d\d-\d\dT|\{?\w{8}-\w{4}-\w{4}-").all()
    ]
    found = text or [
        name
        for name in telling
        if fields[name].str.isdecimal().all() and not re.search(BOOKKEEPING, name)
    ]
    if len(found) == 1:
        return found
    if not len(fields.columns):
        raise ValueError(f"{path} has no fields. Give each district a field called name.")
    problem = f"{' or '.join(map(repr, found))} may name the districts"
    raise ValueError(
        f"{path}: {problem if found else 'no field tells the districts apart'}. Choose with "
        f"--district-field. Its fields are {list(fields)}."
    )


def _grouped(labels: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each label's number, and the names in order. Each is in its commonest spelling."""
    spellings: dict[str, str] = {}
    for label in labels.value_counts().sort_index().sort_values(kind="stable").index:
        spellings[label.casefold()] = label
    names = sorted(spellings.values(), key=lambda name: re.sub(r"\d+", _padded, name.casefold()))
    numbers = {name.casefold(): number for number, name in enumerate(names)}
    return labels.map({each: numbers[each.casefold()] for each in set(labels)}).to_numpy(), names


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(12)


def _check_count(path: Path, names: list[str]) -> None:
    if len(names) > MAX_DISTRICTS:
        raise ValueError(
            f"{path} gives {len(names):,} districts, such as {names[0][:40]!r}, and the limit is "
            f"{MAX_DISTRICTS:,}. Take larger ones."
        )


def _without_overlaps(
    path: Path, areas: np.ndarray, names: list[str], notes: list[str]
) -> np.ndarray:
    sizes, apart = shapely.area(areas), areas.copy()
    rank, overlaps = np.argsort(np.argsort(sizes, kind="stable")), []
    for large, small in shapely.STRtree(areas).query(areas, "intersects").T:
        if rank[small] < rank[large] and (shared := (areas[large] & areas[small]).area):
            apart[large] -= areas[small]
            if shared > NOTABLE_SHARE * sizes[small]:
                overlaps.append(f"{names[small]!r} with {names[large]!r}")
    if overlaps:
        notes.append(
            f"{path.name}: districts overlap, such as {overlaps[0]}. A call in two belongs to the "
            "smaller."
        )
    return apart


def _check_cover(path: Path, districts: Districts, scenario: Scenario, notes: list[str]) -> None:
    lonlat, rates = scenario.cell_lonlat, scenario.mean_rates
    is_left_out = districts.locate(lonlat, scenario.cell_size_m / 2) == len(districts.names)
    marks = Grid.of(scenario).cells(districts.mark_lonlat)
    if is_left_out.all() and (marks < 0).all():
        where, city = (each.mean(axis=0).round(2)[::-1] for each in (districts.mark_lonlat, lonlat))
        raise ValueError(
            f"{path} lies around {where.tolist()}, and the city around {city.tolist()}. Check that "
            "it is the right file, and its projection (--crs)."
        )
    if (share := rates[is_left_out].sum() / rates.sum()) > NOTABLE_SHARE:
        notes.append(
            f"{path.name}: at least {share:.0%} of the calls lie in no district. They are reported "
            f"as {OUTSIDE!r}."
        )
