"""Stations, hospitals, boundaries and roads, in the formats in which cities publish them."""

import bz2
import json
import shutil
import warnings

import numpy as np
import osmium
import pyogrio.raw
import pyproj
import pytest
import shapely
from made_up_records import CENTRE, DEPOTS, draw_calls, write_city

import erm_env
from erm_env.build import build_scenario
from erm_env.build.fitting.travel import HIGHWAY, MAIN
from erm_env.build.geography.roads import read_roads
from erm_env.build.geography.shapes import read_boundary
from erm_env.build.geography.sites import read_sites

CALLS = draw_calls(days=7)
KM = 1000 / 111_195 / np.array([np.cos(np.radians(CENTRE[1])), 1])  # degrees east and north
FORMATS = {"a.zip": "EPSG:2274", "a.shp": "EPSG:32616", "a.gpkg": "EPSG:3857", "a.kml": "EPSG:4326"}


def at(*kilometres):
    return (CENTRE + np.array(kilometres) * KM).tolist()


AREA = shapely.box(*at(-6, -6), *at(6, 6))
LINE = shapely.LineString([at(-5, 0), at(5, 0)])


def write_layer(path, shapes, crs, layer=None, **fields):
    if path.suffix == ".zip":
        (path.parent / "parts").mkdir()
        write_layer(path.parent / "parts" / "a.shp", shapes, crs, **fields)
        return path.with_name(
            shutil.make_archive(path.with_suffix(""), "zip", path.parent / "parts")[-5:]
        )
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    shapes = shapely.transform(shapes, project, interleaved=False)
    values = [np.array(each, object) for each in fields.values()]
    options = {"layer": layer, "crs": crs, "geometry_type": shapes[0].geom_type}
    options["driver"] = "KML" if path.suffix == ".kml" else None
    pyogrio.raw.write(path, shapely.to_wkb(shapes), values, list(fields), **options)
    return path


def geojson(folder, *features):
    listed = [
        {
            "type": "Feature",
            "geometry": getattr(shape, "__geo_interface__", shape),
            "properties": held,
        }
        for shape, held in features
    ]
    (folder / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return folder / "a.json"


def quietly(**files):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return build_scenario(**files)


def sites(folder, *kilometres):
    rows = [f"Site {n},{at(*each)[1]},{at(*each)[0]}\n" for n, each in enumerate(kilometres, 1)]
    (folder / "sites.csv").write_text("name,lat,lon\n" + "".join(rows))
    return folder / "sites.csv"


@pytest.mark.parametrize("name", FORMATS)
def test_stations_in_a_spatial_format(tmp_path, name):
    points = [at(1, 2), at(-3, 0)]
    path = write_layer(tmp_path / name, shapely.points(points), FORMATS[name], Name=["Süd", "Two"])
    found = read_sites(path)
    assert found.names == ["Süd", "Two"]
    assert found.lonlat == pytest.approx(np.array(points), abs=1e-6)


@pytest.mark.parametrize("name", FORMATS)
def test_a_boundary_in_a_spatial_format(tmp_path, name):
    found = read_boundary(write_layer(tmp_path / name, [AREA], FORMATS[name]), None)
    assert shapely.hausdorff_distance(found, AREA) < 1e-6


@pytest.mark.parametrize("name", FORMATS)
def test_roads_in_a_spatial_format(tmp_path, name):
    classes = ["motorway", "residential", "primary"]
    roads = read_roads(
        write_layer(tmp_path / name, [LINE] * 3, FORMATS[name], fclass=classes), None
    )
    assert roads.kind.tolist() == [HIGHWAY, MAIN]
    assert shapely.hausdorff_distance(roads.lines[0], LINE) < 1e-6


def test_arcgis_json_for_a_boundary_and_roads(tmp_path):
    project = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:3857", always_xy=True).transform
    for shape, kind, key in ((AREA.reverse(), "Polygon", "rings"), (LINE, "Polyline", "paths")):
        xy = shapely.get_coordinates(shapely.transform(shape, project, interleaved=False))
        answer = {
            "geometryType": f"esriGeometry{kind}",
            "spatialReference": {"wkid": 102100, "latestWkid": 3857},
            "fields": [{"name": "CLASS", "type": "esriFieldTypeString"}],
            "features": [{"attributes": {"CLASS": "Freeway"}, "geometry": {key: [xy.tolist()]}}],
        }
        (tmp_path / key).write_text(json.dumps(answer))
    assert shapely.hausdorff_distance(read_boundary(tmp_path / "rings", None), AREA) < 1e-6
    assert read_roads(tmp_path / "paths", None).kind.tolist() == [HIGHWAY]


def test_one_geopackage_may_hold_the_whole_city(tmp_path):
    path = tmp_path / "city.gpkg"
    write_layer(path, shapely.points([at(4, 4)]), "EPSG:2274", "hospitals")
    write_layer(path, shapely.points([at(0, 0), at(2, 2)]), "EPSG:2274", "stations")
    write_layer(path, [AREA], "EPSG:2274", "county")
    write_layer(path, [LINE, shapely.LineString([at(0, -6), at(0, 6)])], "EPSG:2274", "lines")
    files = dict.fromkeys(("depots", "hospitals", "boundary", "roads"), path)
    city = quietly(**write_city(tmp_path, CALLS) | files)
    assert (len(city.depot_cells), len(city.hospital_cells), len(city.cell_grid)) == (2, 1, 64)


def test_the_overlap_of_a_boundarys_parts_is_inside_it(tmp_path):
    parts = shapely.MultiPolygon([shapely.box(0, 0, 2, 2), shapely.box(1, 1, 3, 3)])
    lake = shapely.box(5, 5, 8, 8) - shapely.box(6, 6, 7, 7)
    assert read_boundary(geojson(tmp_path, (parts, {}), (lake, {})), None).area == 7 + 8


def test_a_boundary_drawn_as_lines(tmp_path):
    halves = [[(0, 0), (2, 0), (2, 2)], [(2, 2), (0, 2), (0, 0)]]
    lines = [(shapely.LineString(half), {}) for half in halves]
    assert read_boundary(geojson(tmp_path, *lines), None).area == 4
    with pytest.raises(ValueError, match="no polygon or closed line"):
        read_boundary(geojson(tmp_path, lines[0]), None)


def test_nested_lines_and_positions_of_four_numbers(tmp_path):
    lines = {"type": "MultiLineString", "coordinates": [[[1, 2, 90, 5], [3, 4, 95, 6]]] * 2}
    inner = {"type": "GeometryCollection", "geometries": [lines]}
    outer = {"type": "GeometryCollection", "geometries": [inner]}
    notes = []
    roads = read_roads(geojson(tmp_path, (None, {}), (outer, {})), None, notes)
    assert shapely.get_coordinates(roads.lines).tolist() == [[1, 2], [3, 4]] * 2
    assert "1 of 2 features have no shape" in notes[0]


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"highway": "trunk_link"}, HIGHWAY),
        ({"MTFCC": "S1200"}, MAIN),
        ({"class": "Minor Arterial"}, MAIN),
        ({"class": "Unmaintained"}, None),
        ({"class": "Highway service road"}, None),
        ({"class": "canal"}, None),
        ({"class": "administrative"}, None),
        ({"mtfcc": "R1011"}, None),
        ({"highway": "platform"}, None),
        ({"railway": "rail", "usage": "main"}, None),
        ({"waterway": "river"}, None),
        ({"route": "ferry"}, None),
        ({"route": "SR 99", "railway": "N"}, MAIN),
        ({"highway": "primary", "access": "no"}, None),
        ({"highway": "primary", "access": "no", "emergency": "yes"}, MAIN),
        ({"highway": "primary", "maxspeed": "55 mph"}, HIGHWAY),
        ({"highway": "trunk", "maxspeed": "55"}, MAIN),
        ({"highway": "primary", "maxspeed": "30"}, None),
        ({"fclass": "motorway", "maxspeed": 0}, HIGHWAY),
    ],
)
def test_what_a_line_counts_as(tmp_path, fields, kind):
    path = geojson(tmp_path, (LINE, {"road_class": "primary"}), (LINE, fields))
    assert read_roads(path, None).kind.tolist() == [MAIN] + [kind] * (kind is not None)


def test_a_field_of_classes_is_found_by_its_values(tmp_path):
    lines = [
        (LINE, {"name": "Main St", "NIVEAU": each}) for each in ("Local", "Collector", "Freeway")
    ]
    assert read_roads(geojson(tmp_path, *lines), None).kind.tolist() == [MAIN, HIGHWAY]


def test_a_citys_own_classes_are_asked_for(tmp_path):
    path = geojson(tmp_path, *((LINE, {"class": code}) for code in (1, 2, 3, 7)))
    with pytest.raises(ValueError, match=r"'7' \(1\).*--highways"):
        read_roads(path, None)
    roads = read_roads(path, None, highways=["1"], main_roads=["2", "3"])
    assert roads.kind.tolist() == [HIGHWAY, MAIN, MAIN]


def node(number, tag="node", key="id"):
    return f'<{tag} {key}="{number}" lat="36.{abs(number)}" lon="-86.{abs(number)}"/>'


def way(nodes, extra="", tags=""):
    refs = "".join(each if isinstance(each, str) else f'<nd ref="{each}"/>' for each in nodes)
    return f'<way id="9" {extra}>{refs}<tag k="highway" v="primary"/>{tags}</way>'


NODES = "".join(map(node, (1, 2, 4, 5, -1, -2)))
OVERPASS = '<note>Data</note><meta osm_base="2024-01-01T00:00:00Z"/>'
PLACES = [{"lat": 36.1, "lon": -86.1}, {"lat": 36.2, "lon": -86.2}]
ROAD = {"type": "way", "id": 9, "tags": {"highway": "primary"}}
EXTRACTS = {
    "nodes last": (OVERPASS + way([1, 2]) + NODES, [[1, 2]]),
    "out geom": (OVERPASS + way([node(n, "nd", "ref") for n in (1, 2)]), [[1, 2]]),
    "negative ids": (NODES + way([-1, -2]), [[1, 2]]),
    "a missing node": (NODES + way([1, 2, 3, 4, 5]), [[1, 2], [4, 5]]),
    "deleted": (NODES + way([1, 2]) + way([4, 5], 'action="delete"'), [[1, 2]]),
    "closed": (NODES + way([1, 2]) + way([4, 5], tags='<tag k="access" v="no"/>'), [[1, 2]]),
    "json, out geom": ([ROAD | {"geometry": [*PLACES, None, PLACES[0]]}], [[1, 2]]),
    "json, nodes last": (
        [ROAD | {"nodes": [0, 1]}, *({"type": "node", "id": i} | PLACES[i] for i in (0, 1))],
        [[1, 2]],
    ),
}


def write_extract(path, content):
    is_xml = isinstance(content, str)
    text = f'<osm version="0.6">{content}</osm>' if is_xml else json.dumps({"elements": content})
    path.write_text(text)
    return path


def node_numbers(path):
    lines = read_roads(path, None).lines
    return [[round(10 * (latitude - 36)) for _, latitude in line.coords] for line in lines]


@pytest.mark.parametrize("name", EXTRACTS)
def test_openstreetmap_and_overpass(tmp_path, name):
    content, lines = EXTRACTS[name]
    assert node_numbers(write_extract(tmp_path / "interpreter", content)) == lines


@pytest.mark.parametrize("name", ["nodes last", "negative ids", "a missing node", "closed"])
def test_packed_extracts(tmp_path, name):
    content, lines = EXTRACTS[name]
    plain = write_extract(tmp_path / "a.osm", content)
    with osmium.SimpleWriter(tmp_path / "a.pbf") as writer:
        for element in osmium.FileProcessor(plain):
            writer.add(element)
    (tmp_path / "a.bz2").write_bytes(bz2.compress(plain.read_bytes()))
    assert node_numbers(tmp_path / "a.pbf") == node_numbers(tmp_path / "a.bz2") == lines


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (way([1, 2]), "out geom"),
        (NODES + way([1, 2]) + "<remark>runtime error: timed out</remark>", "cut it short"),
        (NODES + "<way", "not a readable"),
    ],
)
def test_an_incomplete_extract(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_roads(write_extract(tmp_path / "a.osm", content), None)


def test_roads_must_cover_the_demand(tmp_path):
    def lattice(low, high):
        ends = [[(x, low), (x, high)] for x in np.linspace(low, high, 4)]
        lines = [[at(*a[::way]), at(*b[::way])] for a, b in ends for way in (1, -1)]
        return geojson(tmp_path, *((shapely.LineString(line), {}) for line in lines))

    files = write_city(tmp_path, CALLS)
    assert build_scenario(**files, roads=lattice(-6, 6)).card["warnings"] == []
    with pytest.warns(UserWarning, match=r"a\.json cover only .* and \d% of the demand"):
        corner = build_scenario(**files, roads=lattice(-6, -3))
    assert corner.travel_tables[0, -1, -4] == build_scenario(**files).travel_tables[0, -1, -4]


def test_every_bad_row_is_reported_at_once(tmp_path):
    depots = "name,lat,lon,capacity\nA,36.16,-86.78,1\nB,36.9,-86.78,1\nC,,,1\n"
    depots += "D,36.16,86.78,1\nE,36.17,-86.78,two\nF,0,0,1\n"
    (tmp_path / "wards.csv").write_text(DEPOTS + "Ward,,\n")
    with pytest.raises(ValueError) as error:
        build_scenario(**write_city(tmp_path, CALLS, depots), hospitals=tmp_path / "wards.csv")
    for row, name in ((3, "B"), (4, "C"), (5, "D"), (6, "E"), (7, "F"), (5, "Ward")):
        error.match(f"row {row}: [^;]*'{name}")
    assert "2 of 6 rows lie off the map" in str(error.value) and "'A'" not in str(error.value)


def test_hospitals_outside_the_city_keep_their_drive_and_add_no_demand(tmp_path):
    stray = CALLS[:5].assign(longitude=at(14, 0)[0], latitude=at(14, 0)[1])
    calls = CALLS.copy()
    calls[:5] = stray
    files = write_city(tmp_path, calls) | {"boundary": geojson(tmp_path, (AREA, {}))}
    plain = quietly(**files)
    city = quietly(**files, hospitals=sites(tmp_path, (14, 0), (-20, -12), (0, 60), (900, 0)))

    count = len(plain.cell_grid)
    assert (city.rate_tables[:, :count] == plain.rate_tables).all()
    assert not city.rate_tables[:, count:].any()
    assert (city.travel_tables[:, :count, :count] == plain.travel_tables).all()
    wards = city.hospital_cells
    assert (city.cell_lonlat[wards] - [at(14, 0), at(-20, -12)]) / KM == pytest.approx(0, abs=0.81)
    straight_km = np.linalg.norm(city.cell_km[:count, None] - city.cell_km[wards], axis=2)
    assert city.travel_tables[0][:count, wards] / straight_km == pytest.approx(78, abs=4)  # 48 km/h
    assert "'Site 3'" in city.card["warnings"][-1] and "'Site 4'" in city.card["warnings"][-1]
    erm_env.parallel_env(city).reset(seed=0)


def test_the_only_hospital_may_be_far_but_not_absurdly_so(tmp_path):
    files = write_city(tmp_path, CALLS)
    assert len(build_scenario(**files, hospitals=sites(tmp_path, (0, 60))).hospital_cells) == 1
    with pytest.raises(ValueError, match="--hospital-reach-km"):
        build_scenario(**files, hospitals=sites(tmp_path, (0, 900)))


def test_depots_under_unknown_headers_are_placed_by_the_calls(tmp_path):
    rng, sites = np.random.default_rng(0), np.array([[23.77, 61.49], [23.81, 61.51]])
    times = np.datetime64("2023-03-01T00:00:00") + np.sort(rng.integers(0, 14 * 86400, 400))
    spots = zip(times, rng.normal(sites[0], 0.02, (400, 2)), strict=True)
    rows = "".join(f"{time},{y:.5f},{x:.5f}\n" for time, (x, y) in spots)
    (calls := tmp_path / "calls.csv").write_text("time,latitude,longitude\n" + rows)
    listed = "".join(
        f"{x},{y},{name}\n" for (x, y), name in zip(sites, ("Itä", "Länsi"), strict=True)
    )
    (depots := tmp_path / "asemat.csv").write_text("pituus,leveys,asema\n" + listed, "utf-8")
    with warnings.catch_warnings(action="ignore"):
        city = build_scenario(calls, depots, cell_size=500)
    assert city.depot_names == ("Itä", "Länsi")
    assert np.abs(city.cell_lonlat[city.depot_cells] - sites).max() < 0.006
