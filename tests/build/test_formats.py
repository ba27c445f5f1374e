"""The formats that cities publish, each written here and read back."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
import xlwt
from made_up_records import draw_calls

from erm_env.build import read_incidents
from erm_env.build.opening.layers import read_layer

pytestmark = pytest.mark.filterwarnings("error")
CALLS = draw_calls(days=20, scale=0.05)
LONLAT = CALLS[["longitude", "latitude"]].to_numpy()
SQUARE = shapely.box(-86.9, 36.1, -86.7, 36.3)


def projected(crs):
    return np.column_stack(
        pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*LONLAT.T)
    )


def write_layer(path, shapes, crs="EPSG:4326", layer=None, **fields):
    values = [np.asarray(column, object) for column in fields.values()]
    options = {"layer": layer, "crs": crs, "geometry_type": shapes[0].geom_type}
    options["driver"] = {".kml": "LIBKML", ".gdb": "OpenFileGDB"}.get(path.suffix)
    pyogrio.raw.write(path, shapely.to_wkb(shapes), values, list(fields), **options)
    return path


def write_calls(path, crs="EPSG:4326", layer=None):
    points = shapely.points(projected(crs))
    return write_layer(path, points, crs, layer, alarm=CALLS["time"].astype(str))


def zipped(path, *members):
    with zipfile.ZipFile(path, "w") as archive:
        for member in members:
            archive.write(member, f"export/{member.name}")
    return path


def assert_reads(path, **options):
    read = read_incidents(path, **options)
    assert list(read["time"]) == list(CALLS["time"])
    np.testing.assert_allclose(read[["longitude", "latitude"]], LONLAT, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("a.shp", "EPSG:2274"),
        ("a.gpkg", "EPSG:3857"),
        ("a.gpkg", "EPSG:4326"),
        ("a.kml", "EPSG:4326"),
    ],
)
def test_spatial_files_plain_and_packed(tmp_path, name, crs):
    path = write_calls(tmp_path / name, crs)
    assert_reads(path)
    assert_reads(zipped(tmp_path / "packed.zip", *tmp_path.glob("a.*")))
    if name != "a.shp":
        (tmp_path / "packed.gz").write_bytes(gzip.compress(path.read_bytes()))
        assert_reads(tmp_path / "packed.gz")


def test_other_containers(tmp_path):
    assert_reads(zipped(tmp_path / "a.kmz", write_calls(tmp_path / "doc.kml")))
    write_calls(tmp_path / "a.gdb", "EPSG:2274")
    with zipfile.ZipFile(tmp_path / "gdb.zip", "w") as archive:
        for member in (tmp_path / "a.gdb").iterdir():
            archive.write(member, f"a.gdb/{member.name}")
    assert_reads(tmp_path / "gdb.zip")
    calls = read_incidents(write_calls(tmp_path / "a.fgb"))  # which sorts its features by place
    assert sorted(calls["time"]) == list(CALLS["time"])


def test_a_shapefile_that_does_not_name_its_code_page(tmp_path):
    write_layer(tmp_path / "a.shp", shapely.points(LONLAT[:1]), name=["Pe?a"])
    (tmp_path / "a.cpg").unlink()
    table = tmp_path / "a.dbf"
    table.write_bytes(table.read_bytes().replace(b"Pe?a", "Peña".encode("cp1252")))
    assert list(read_layer(tmp_path / "a.shp", "points").fields["name"]) == ["Peña"]


def test_a_shapefile_without_its_other_parts(tmp_path):
    write_calls(tmp_path / "a.shp", "EPSG:2274")
    (tmp_path / "a.prj").unlink()
    with pytest.raises(ValueError, match="--crs"):
        read_incidents(tmp_path / "a.shp")
    assert_reads(tmp_path / "a.shp", crs="EPSG:2274")
    (tmp_path / "a.shx").unlink()
    with pytest.raises(ValueError, match=r"\.shx"):
        read_incidents(tmp_path / "a.shp")


def test_layers_are_chosen_by_kind_then_by_name(tmp_path):
    path = write_calls(tmp_path / "city.gpkg", layer="runs")
    write_layer(path, [SQUARE], layer="limits", name=["Ville"])
    assert_reads(path)
    limits = read_layer(path, "polygons")
    assert limits.shapes[0].equals(SQUARE) and list(limits.fields["name"]) == ["Ville"]
    with pytest.raises(ValueError, match="holds no lines"):
        read_layer(path, "lines")

    write_layer(path, shapely.points(LONLAT[:3]), layer="Fire Stations", name=list("abc"))
    with pytest.raises(ValueError, match=r"city\.gpkg#runs"):
        read_incidents(path)
    assert_reads(f"{path}#runs")
    assert_reads(path, sheet="runs")
    assert len(read_layer(path, "points", hint="station").shapes) == 3


def test_geojson_as_a_layer(tmp_path):
    line = {"type": "LineString", "coordinates": [[1, 2, 0, 7], [3, 4, 0, 8]]}
    feature = {"type": "Feature", "geometry": line, "properties": {"day": "01/02/03", "n": 3}}
    crs = {"type": "name", "properties": {"name": "EPSG:2274"}}
    path = tmp_path / "a.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": [feature]}))
    layer = read_layer(path, "lines")
    assert layer.shapes[0].wkt == "LINESTRING (1 2, 3 4)" and layer.crs == "EPSG:2274"
    assert layer.fields.to_dict("records") == [{"day": "01/02/03", "n": "3"}]


def test_arcgis_json(tmp_path):
    utc = CALLS["time"].dt.tz_localize("America/Chicago")
    unix_ms = (utc - pd.Timestamp(0, tz="UTC")) // pd.Timedelta("1ms")
    answer = {
        "geometryType": "esriGeometryPoint",
        "spatialReference": {"wkid": 102100, "latestWkid": 3857},
        "fields": [{"name": "F7", "type": "esriFieldTypeDate"}],
        "features": [
            {"attributes": {"F7": time}, "geometry": {"x": x, "y": y}}
            for time, (x, y) in zip(unix_ms, projected(3857), strict=True)
        ],
    }
    path = tmp_path / "query.json"
    path.write_text(json.dumps(answer))
    assert_reads(path, timezone="America/Chicago")
    with pytest.raises(ValueError, match="--timezone"):
        read_incidents(path)
    path.write_text(json.dumps(answer | {"exceededTransferLimit": True}))
    with pytest.warns(UserWarning, match="cut short"):
        assert_reads(path, timezone="America/Chicago")
    path.write_text(json.dumps({"error": {"code": 499, "message": "Token Required"}}))
    with pytest.raises(ValueError, match="Token Required"):
        read_incidents(path)


@pytest.mark.parametrize("from_1904", [False, True])
def test_old_excel(tmp_path, from_1904):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    book.add_sheet("About").write(0, 0, "Calls for service")
    sheet, style = book.add_sheet("Calls"), xlwt.easyxf(num_format_str="m/d/yy h:mm")
    for column, name in enumerate(CALLS):
        sheet.write(2, column, name)
        for row, value in enumerate(CALLS[name], 3):
            sheet.write(row, column, value, *([style] if name == "time" else []))
    book.save(tmp_path / "a.xls")
    assert_reads(tmp_path / "a.xls")


@pytest.mark.parametrize(
    "start", [b"\xd0\xcf\x11\xe0", b"SQLite format 3\0", b"<kml><Document><Placemark>"]
)
def test_a_damaged_file_is_named(tmp_path, start):
    (tmp_path / "broken.dat").write_bytes(start + bytes(range(256)))
    with pytest.raises(ValueError, match=r"broken\.dat.* again"):
        read_incidents(tmp_path / "broken.dat")
