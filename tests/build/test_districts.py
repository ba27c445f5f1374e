"""Districts from polygons, from a column and from the stations, against Shapely and by hand."""

import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely
from made_up_records import CENTRE, draw_calls, write_city
from toy import grid_city

from erm_env import load_scenario
from erm_env.build import build_scenario
from erm_env.build.geography.districts import district_shapes, read_districts
from erm_env.scenario import save_scenario
from erm_env.scenario.district_map import OUTSIDE
from erm_env.scenario.districts import district_names, district_of, districts_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def disc(east, north, radius):
    return shapely.Point(np.add(CENTRE, (east, north))).buffer(radius, quad_segs=3)


SHAPES = {
    "Centre": disc(0, 0, 0.01),
    "Isles": disc(0.05, 0, 0.01) | disc(-0.05, 0.02, 0.015),
    "Ring": disc(0, 0, 0.03) - disc(0, 0, 0.02),
}
NAMED = [{"name": name} for name in SHAPES]
POINTS = CENTRE + np.random.default_rng(0).uniform(-0.07, 0.07, (4000, 2))


def write_shapes(path, shapes, properties, **more):
    features = [
        {"type": "Feature", "properties": own, "geometry": shape.__geo_interface__}
        for shape, own in zip(shapes, properties, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}))
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    calls = draw_calls(days=28)
    calls["side"] = np.where(calls["longitude"] < CENTRE[0] + 0.004, "West", "East")
    calls.loc[::7, "side"] = calls["side"].str.upper()
    calls.loc[::11, "side"] = ""
    calls["dice"] = np.random.default_rng(0).integers(1, 7, len(calls))
    return write_city(tmp_path_factory.mktemp("city"), calls)


@pytest.fixture(scope="module")
def city(files):
    return build_scenario(**files)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:2274"])
def test_a_position_lies_where_shapely_says(files, city, tmp_path, crs):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    shapes = shapely.transform(list(SHAPES.values()), project, interleaved=False)
    declared = {"crs": {"type": "name", "properties": {"name": crs}}}
    path = write_shapes(tmp_path / "d.geojson", shapes, NAMED, **declared)
    with pytest.warns(UserWarning, match="of the calls lie in no district"):
        save_scenario(build_scenario(**files, districts=path), tmp_path / "city.npz")
    built, points = load_scenario(tmp_path / "city.npz"), shapely.points(POINTS)
    found = np.array(district_names(built))[district_of(built, POINTS)]

    assert built.fingerprint == city.fingerprint
    for name, shape in SHAPES.items():
        assert set(found[shapely.contains(shape, points)]) == {name}
    apart = shapely.distance(shapely.union_all(list(SHAPES.values())), points)
    assert set(found[apart > 0.001]) == {OUTSIDE}  # 90 m or more
    assert OUTSIDE not in found[apart < 0.0005]
    drawn = district_shapes(built.districts, built)
    assert (shapely.area(drawn[:3] ^ np.array([*SHAPES.values()])) < 1e-6).all()


@pytest.mark.parametrize(
    ("properties", "field", "wanted"),
    [
        ([{"NAME": n, "code": f"E{i}"} for i, n in enumerate("bab")], None, ("a", "b")),
        ([{"id": i, "ward": n, "town": "T"} for i, n in enumerate("xyz")], None, ("x", "y", "z")),
        ([{"OBJECTID": i, "zone": 9 + i} for i in range(3)], None, ("9", "10", "11")),
        ([{"ward": n, "code": f"E{n}"} for n in "xyz"], "Code", ("Ex", "Ey", "Ez")),
        ([{"ward": n, "code": f"E{n}"} for n in "xyz"], None, "'ward' or 'code'.*--district-field"),
        ([{"town": "T"}] * 3, None, "no field tells the districts apart"),
        ([{"name": n} for n in ("a", None, "c")], None, "feature 2 has no 'name'"),
        (NAMED, "ward", "no field 'ward'"),
    ],
)
def test_the_field_that_names_them(city, tmp_path, properties, field, wanted):
    path = write_shapes(tmp_path / "d.geojson", SHAPES.values(), properties)
    if isinstance(wanted, str):
        with pytest.raises(ValueError, match=wanted):
            read_districts(path, city, None, field, [])
    else:
        assert read_districts(path, city, None, field, []).names == wanted


def test_an_overlap_goes_to_the_smaller_and_a_far_file_is_refused(city, tmp_path):
    names, notes = [{"name": "Inner"}, {"name": "Whole"}], []
    path = write_shapes(tmp_path / "d.geojson", [disc(0, 0, 0.01), disc(0, 0, 0.2)], names)
    districts = read_districts(path, city, None, None, notes)

    assert districts.locate([CENTRE, CENTRE + 0.05, [np.nan] * 2]).tolist() == [0, 1, -1]
    assert "'Inner' with 'Whole'" in notes[0]
    with pytest.raises(ValueError, match="right file"):
        read_districts(write_shapes(path, [disc(5, 0, 0.1)], names[:1]), city, None, None, [])


def test_a_column_draws_the_border_through_cells_and_keeps_no_row(files, city):
    built = build_scenario(**files, district_column="side")
    east_of = POINTS[:, 0] - CENTRE[0] - 0.004
    clear = (np.abs(east_of) > 0.003) & (np.abs(POINTS - CENTRE) < 0.02).all(axis=1)

    assert district_names(built) == ("East", "West")
    assert built.fingerprint == city.fingerprint
    assert (district_of(built, POINTS[clear]) == (east_of[clear] < 0)).all()
    recorded = draw_calls(days=28)[["longitude", "latitude"]].to_numpy() @ (1, 1j)
    assert not np.isin(built.districts.mark_lonlat @ (1, 1j), recorded).any()
    west = district_shapes(built.districts, built)[1]
    assert (shapely.contains_xy(west, POINTS[clear]) == (east_of[clear] < 0)).all()
    with pytest.warns(UserWarning, match="do not look like areas"):
        build_scenario(**files, district_column="dice")


def test_without_districts_each_station_has_its_ground():
    city = grid_city(5, 1, (4, 0, 0, 0, 3), (), 1, depot_names=("A", "B", "B", "C", "A"))
    names = np.array(district_names(city))

    assert names[district_of(city, city.cell_lonlat)].tolist() == [
        *("B / C", "B / C", "A (2)", "A (2)", "A")
    ]
    alone = replace(city, depot_cells=[2], depot_names=())
    assert district_names(alone) == ("Station 1",)
    assert district_shapes(districts_of(alone), alone)[0].contains(
        shapely.multipoints(city.cell_lonlat)
    )
