import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from made_up_records import draw_calls

from erm_env.build import read_incidents
from erm_env.build.opening import tables

pytestmark = pytest.mark.filterwarnings("error")
CALLS = draw_calls(days=40, scale=0.03)
PLACE = CALLS[["latitude", "longitude"]]
TIME = CALLS["time"]
CSV = CALLS.to_csv(index=False)
CHICAGO = TIME.dt.tz_localize("America/Chicago")


def assert_reads(path, degrees=1e-9, **options):
    read = read_incidents(path, **options)
    assert list(read) == ["time", "latitude", "longitude"]
    assert (read["time"] == TIME).all()
    np.testing.assert_allclose(read[list(PLACE)], PLACE, rtol=0, atol=degrees)


def saved(tmp_path, content, name="calls.csv"):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


TEXTS = {
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-le"),
    "gzip": gzip.compress(CSV.encode()),
    "tabs": CSV.replace(",", "\t"),
    "decimal commas": CALLS.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CALLS.to_csv(index=False, decimal=","),
    "carriage returns": CSV.replace("\n", "\r"),
    "titles": "Calls by time\nExport date:,2024-01-01,\n,,\n" + CSV,
    "empty rows and a footer": CSV.replace("\n", "\n\n,,\n") + "End of report\n",
    "two exports joined": CSV.replace("\n2023-01-20", "\ntime,latitude,longitude\n2023-01-20"),
    "notes over lines": CALLS.assign(note='a, "b"\nc, d').to_csv(index=False),
}


@pytest.mark.parametrize("name", TEXTS)
def test_ways_of_saving_text(tmp_path, name):
    assert_reads(saved(tmp_path, TEXTS[name]))


def test_a_legacy_code_page_is_read_with_a_warning_or_named(tmp_path):
    path = saved(tmp_path, CALLS.assign(type="Détresse").to_csv(index=False).encode("cp1252"))
    with pytest.warns(UserWarning, match="cp1252"):
        assert_reads(path, types=["détresse"])
    assert_reads(path, types="Détresse", encoding="cp1252")


def test_binary_and_json_formats(tmp_path):
    CALLS.to_excel(tmp_path / "a.xlsx", index=False, startrow=3, startcol=1)
    apart = PLACE.assign(Date=TIME.dt.normalize(), Time=TIME.dt.time)
    apart.to_excel(tmp_path / "apart.xlsx", index=False)
    CALLS.to_parquet(tmp_path / "a.parquet")
    CALLS.assign(time=CHICAGO).to_parquet(tmp_path / "zoned.parquet")
    points = shapely.points(CALLS["longitude"], CALLS["latitude"])
    CALLS[["time"]].assign(geometry=shapely.to_wkb(points)).to_parquet(tmp_path / "geo.parquet")
    features = [
        {"type": "Feature", "properties": {"time": str(time)}, "geometry": point.__geo_interface__}
        for time, point in zip(TIME, points, strict=True)
    ]
    saved(tmp_path, json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("calls.csv", CSV)
    for path in tmp_path.iterdir():
        assert_reads(path)


@pytest.mark.parametrize(
    "style",
    [
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%y %H.%M.%S",
        "%d-%b-%Y %H:%M:%S",
        "%A, %B %d, %Y %I:%M:%S%p",
        "%Y %b %d %I:%M:%S %p",
        "%Y/%m/%d %H:%M:%S.000",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%a %b %d %H:%M:%S %Y",
        "%Y-%m-%dT%H:%M:%S-06:00",
        "%Y-%m-%d %H:%M:%S CST",
    ],
)
def test_spellings_of_time(tmp_path, style):
    assert_reads(saved(tmp_path, PLACE.assign(CallDateTime=TIME.dt.strftime(style))))


@pytest.mark.parametrize(
    ("date", "clock"),
    [
        ("%m/%d/%Y", "%I:%M:%S %p"),
        ("%Y-%m-%dT00:00:00.000", "%H:%M:%S"),
        ("%m/%d/%Y 12:00:00 AM", "%H%M%S"),
        ("%Y%m%d", "1899-12-30 %H:%M:%S"),
    ],
)
def test_date_and_time_apart(tmp_path, date, clock):
    table = PLACE.assign(CRASH_DATE=TIME.dt.strftime(date), CRASH_TIME=TIME.dt.strftime(clock))
    assert_reads(saved(tmp_path, table.assign(last_updated="2024-05-06 07:08:09")))


def test_clock_times_that_lost_their_leading_zeros(tmp_path):
    text = "date,time,lat,lon\n" + "".join(f"2023-01-02,{t},36.1,-86.7\n" for t in (5, 930, 2359))
    times = read_incidents(saved(tmp_path, text))["time"]
    assert list(times.dt.strftime("%H:%M")) == ["00:05", "09:30", "23:59"]


def test_zones(tmp_path):
    utc, zone = CHICAGO.dt.tz_convert("UTC"), "America/Chicago"
    unix_ms = (utc - pd.Timestamp(0, tz="UTC")) // pd.Timedelta("1ms")
    for times in (utc.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), utc, unix_ms):
        path = saved(tmp_path, CALLS.assign(time=times))
        assert_reads(path, timezone=zone)
        with pytest.raises(ValueError, match="--timezone"):
            read_incidents(path)
    unlabelled = saved(tmp_path, CALLS.assign(time=utc.dt.tz_localize(None)))
    assert_reads(unlabelled, timezone=zone, source_timezone="UTC")
    assert_reads(saved(tmp_path, CSV), timezone=zone)
    assert_reads(saved(tmp_path, CALLS.assign(time=TIME.dt.tz_localize("UTC"))), timezone="UTC")


def test_daylight_saving(tmp_path):
    text = "time,lat,lon\n2023-03-12T07:59:00Z,36.1,-86.7\n2023-03-12T08:01:00Z,36.1,-86.7\n"
    times = read_incidents(saved(tmp_path, text), "America/Chicago")["time"]
    assert list(times.dt.strftime("%H:%M")) == ["01:59", "03:01"]


def test_the_order_of_day_and_month_is_never_guessed(tmp_path, monkeypatch):
    table = CALLS.assign(time=TIME.dt.strftime("%d/%m/%Y %H:%M:%S"))
    early = saved(tmp_path, table[TIME.dt.day <= 12], "early.csv")
    with pytest.raises(ValueError, match="--date-order"):
        read_incidents(early)
    assert list(read_incidents(early, date_order="day-first")["time"]) == list(
        TIME[TIME.dt.day <= 12]
    )
    with pytest.raises(ValueError, match="--date-order"):
        read_incidents(saved(tmp_path, table), date_order="month-first")
    monkeypatch.setattr(tables.Table.chunks, "__defaults__", (10,))  # the telling date comes late
    assert_reads(saved(tmp_path, table))


@pytest.mark.parametrize(
    "style", ["POINT ({x} {y})", "({y}, {x})", "{y},{x}", "1 Main St\nNashville\n({y}, {x})"]
)
def test_points_in_one_column(tmp_path, style):
    points = [style.format(x=x, y=y) for y, x in PLACE.to_numpy()]
    assert_reads(saved(tmp_path, CALLS[["time"]].assign(where=points)))


def test_x_and_y_and_compass_letters(tmp_path):
    assert_reads(saved(tmp_path, CALLS.rename(columns={"latitude": "Y", "longitude": "X"})))
    west = [f"{-x}° W" for x in CALLS["longitude"]]
    assert_reads(saved(tmp_path, CALLS.assign(longitude=west)))


@pytest.mark.parametrize("style", ["{:.2f}", "{:,.2f}", "{:,.0f}", "{:_.2f}"])
def test_projected_coordinates(tmp_path, style):
    project = pyproj.Transformer.from_crs(4326, 2274, always_xy=True).transform
    x, y = project(CALLS["longitude"], CALLS["latitude"])
    x, y = ([style.format(feet).replace("_", " ") for feet in axis] for axis in (x, y))
    table = CALLS[["time"]].assign(x=x, y=y)
    path = saved(tmp_path, table)
    assert_reads(path, degrees=1e-5, crs="EPSG:2274", decimal="." if "0f" in style else None)
    with pytest.raises(ValueError, match=r"--crs|--decimal"):
        read_incidents(path)


def test_unknown_positions_stay_as_calls(tmp_path):
    rows = ["36.1,-86.7"] * 3 + [",", "NULL,NULL", "0,0", "36.1,0", "999,999"]
    text = "time,lat,lon\n" + "".join(f"2023-01-02 10:00,{row}\n" for row in rows)
    assert list(read_incidents(saved(tmp_path, text))["latitude"].isna()) == [0] * 3 + [1] * 5


def test_the_time_of_the_call_is_preferred_to_later_ones(tmp_path):
    later = TIME + pd.Timedelta("5min")
    columns = {"Call Date": TIME.dt.date, "Dispatch DtTm": later, "Received DtTm": TIME}
    assert_reads(saved(tmp_path, PLACE.assign(**columns, **{"Entry DtTm": later})))


def test_flags_name_unusual_columns(tmp_path):
    path = saved(tmp_path, CALLS.set_axis(["a", "b", "c"], axis=1).assign(d=TIME.min()))
    assert_reads(path, time_column="a", latitude_column="b", longitude_column="c")


def test_a_few_unreadable_rows_are_reported(tmp_path):
    path = saved(tmp_path, CSV + "2023-02-30 10:00,36.1,-86.7\n")
    with pytest.warns(UserWarning, match=f"row {len(CALLS) + 2}"):
        assert_reads(path)


REFUSED = {
    "empty": ("", "no row of column names"),
    "header only": ("time,lat,lon\n", "no rows"),
    "no header": (CALLS.to_csv(index=False, header=False), "no header row"),
    "no position": (CALLS[["time"]], "--latitude-column"),
    "no time": (PLACE, "--time-column"),
    "two times": (PLACE.assign(a=TIME, b=TIME + pd.Timedelta("1h")), "--time-column"),
    "two places": (CALLS[["time"]].assign(a_lat=1.5, b_lat=2.5, lon=3.5), "--latitude-column"),
    "swapped": (CALLS.set_axis(["time", "lon", "lat"], axis=1), "swapped"),
    "open quote": (CSV.replace("\n2023-01-20", '\n"2023-01-20', 1), "quotation mark"),
    "unquoted commas": (CSV.replace(".", ","), "longer than its header"),
    "cut short": (gzip.compress(CSV.encode())[:-200], "cut short"),
    "mixed orders": ("time,lat,lon\n13/01/2023 1:00,1,2\n01/13/2023 1:00,1,2\n", "change places"),
    "year first": (CALLS.assign(time=TIME.dt.strftime("%y-%m-%d %H:%M")), "two-digit"),
    "not excel": (b"PK\x03\x04 and then nothing", "cannot be read"),
    "not parquet": (b"PAR1 and then nothing", "Parquet"),
    "not geojson": ('{"a": 1}', "GeoJSON"),
    "noise": (np.random.default_rng(0).bytes(3000), "calls.csv"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_cause(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(ValueError, match=cause):
        read_incidents(saved(tmp_path, content))


def test_type_filter(tmp_path):
    kinds = np.resize(["Aid Response", "AID RESPONSE YELLOW", "Fire"], len(CALLS))
    path = saved(tmp_path, CALLS.assign(unit_type="Engine", call_type=kinds))
    assert list(read_incidents(path, types=["aid*"])["time"]) == list(TIME[kinds != "Fire"])
    with pytest.raises(ValueError, match=r"'Fyre'.*Aid Response"):
        read_incidents(path, types=["aid*", "Fyre"])


def test_two_sheets_of_calls_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CALLS[:3].to_excel(book, sheet_name="old", index=False)
        CALLS.to_excel(book, sheet_name="new", index=False)
    with pytest.raises(ValueError, match="--sheet"):
        read_incidents(tmp_path / "a.xlsx")
    assert_reads(tmp_path / "a.xlsx", sheet="new")


def test_row_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="over 10 rows"):
        read_incidents(saved(tmp_path, CSV))
