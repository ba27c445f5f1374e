"""Columns are told by their values, whatever they are called."""

import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
from made_up_records import draw_responses

from erm_env.build import read_incidents
from erm_env.build.cleaning.history import seconds

pytestmark = pytest.mark.filterwarnings("error")
ROWS = draw_responses()
CALLS = ROWS[ROWS["first"]].reset_index(drop=True)
TIME, PLACE = CALLS["time"], CALLS[["latitude", "longitude"]]
LONLAT = CALLS[["longitude", "latitude"]].to_numpy()
X, Y = pyproj.Transformer.from_crs(4326, 2274, always_xy=True).transform(*LONLAT.T)
RESPONSE_S = (CALLS["on_scene"] - TIME) / pd.Timedelta("1s")


def said(records):
    return " ".join(records.notes + records.remarks)


def assert_calls(records, times=TIME):
    assert list(records.history.time_s) == list(seconds(times))


def assert_stages(records, *stages, start=TIME):
    assert set(records.unit_times) == {f"{stage}_s" for stage in stages}
    for stage in stages:
        true_s = (CALLS[stage] - start) / pd.Timedelta("1s")
        np.testing.assert_array_equal(records.unit_times[f"{stage}_s"], true_s)


# Which rows are one call

UNITS = ROWS[["time", "latitude", "longitude", "unit", "district"]].copy()
UNITS.loc[~ROWS["first"], "time"] += pd.Timedelta("40s")
UNITS.loc[~ROWS["first"], "latitude"] += 2e-4


def test_a_call_number_is_found_though_its_repeats_come_after_the_sample(read, monkeypatch):
    monkeypatch.setattr("erm_env.build.opening.tables.SAMPLE_ROWS", 100)
    table = UNITS.assign(ref=ROWS["number"], run=np.arange(len(ROWS)))
    log, records = read(table.iloc[np.argsort(~ROWS["first"], kind="stable")])
    assert_calls(records)
    assert log.columns["call id"] == "ref" and not records.notes


def test_a_named_number_that_is_each_units_own_gives_way(read):
    log, records = read(UNITS.assign(run_number=np.arange(len(ROWS)), ref=ROWS["number"]))
    assert_calls(records)
    assert log.columns["call id"] == "ref"


def test_without_a_number_echoes_are_merged_with_a_warning(read):
    _, records = read(UNITS)
    assert set(records.history.time_s) <= set(seconds(TIME))
    assert len(records.history.time_s) >= 0.99 * len(CALLS)  # two calls may meet by chance
    assert "--id-column" in records.notes[0]
    assert len(read(UNITS, id_column="")[1].history.time_s) == len(ROWS)


def test_units_districts_and_addresses_are_not_call_numbers(read):
    home = np.random.default_rng(0).integers(150, size=len(CALLS))  # some call again and again
    table = PLACE.iloc[home].reset_index(drop=True).assign(time=TIME, unit=CALLS["unit"])
    log, records = read(table.assign(premises=home + 7000, district=CALLS["district"]))
    assert_calls(records)
    assert "call id" not in log.columns


# The call's time

PARTS = {part: getattr(TIME.dt, part) for part in "year month day hour minute second".split()}  # noqa: SIM905
FRENCH = "lundi " + TIME.dt.day.astype(str) + TIME.dt.strftime(" janv. %Y à %Hh%M:%S")
BORN = TIME - pd.to_timedelta(CALLS["call"] * 7919 % 30_000, "D")
TIMES = {
    "an hour beside the clock": {
        "DateOfCall": TIME.dt.date,
        "HourOfCall": TIME.dt.hour,
        "TimeOfCall": TIME.dt.time,
    },
    "a stamp cut to the hour": {"a": TIME.dt.floor("h"), "b": TIME},
    "a comma before the clock": {"Date": TIME.dt.strftime("%d.%m.%Y,%H:%M:%S")},
    "French words": {"quand": FRENCH},
    "Japanese marks": {"覚知": TIME.dt.strftime("%Y年%m月%d日 %H:%M:%S")},
    "parts in German": {"Tag": PARTS["day"], "Monat": "Jänner", "Jahr": 2023, "U": TIME.dt.time},
    "parts without names": dict(zip("abcdef", PARTS.values(), strict=True)),
    "digits without names": {"a": TIME.dt.strftime("%Y%m%d"), "b": TIME.dt.strftime("%H%M%S")},
    "local beside UTC": {"time_utc": TIME + pd.Timedelta("6h"), "time_local": TIME},
    "the time of the export": {"a": "2024-05-06 07:08:09", "b": TIME},
    "a date of birth": {"a": BORN.dt.date, "b": TIME.dt.date, "c": TIME.dt.time, "d": "2024-05-06"},
    "a later time named as the call's": {"Call Done": CALLS["available"], "Begun": TIME},
}


@pytest.mark.parametrize("name", TIMES)
def test_the_calls_time(read, name):
    assert_calls(read(PLACE.assign(**TIMES[name]), with_unit_times=False)[1])


def test_a_date_and_an_hour_without_names(read):
    table = PLACE.assign(a=TIME.dt.date, zone=CALLS["call"] % 24, b=TIME.dt.hour)
    _, records = read(table)
    assert_calls(records, TIME.dt.floor("h"))
    assert "'b' runs from 0 to 23" in records.notes[0]


def test_flags_join_parts(read):
    table = PLACE.assign(**dict(zip("dbafec", PARTS.values(), strict=True)))
    assert_calls(read(table[sorted(table)], date_column="d+b+a", time_column="f+e+c")[1])


def test_dispatch_stands_for_the_call_where_nothing_is_earlier(read):
    calls = CALLS.sort_values("dispatch")
    table = calls[["available", "on_scene", "dispatch", *PLACE]]
    _, records = read(table.set_axis(["cleared", "arrived", "dispatched", *PLACE], axis=1))
    assert_calls(records, calls["dispatch"])
    assert "'dispatched', the earliest, stands for the call" in said(records)
    response_s = (calls["on_scene"] - calls["dispatch"]) / pd.Timedelta("1s")
    assert list(records.unit_times["on_scene_s"]) == list(response_s)


# The stages of a job


@pytest.mark.parametrize("name", ["closed_date_time", "Time Completed", "Einsatzende", "zz"])
def test_the_end_of_a_job_under_any_name(read, name):
    ends = {"arrived": CALLS["on_scene"], name: CALLS["available"].dt.time}
    _, records = read(PLACE.assign(time=TIME, **ends))
    assert_stages(records, "on_scene", "available")
    assert bool(records.notes) == (name == "zz")  # a guess is always told


def test_the_end_of_the_telephone_call_is_not_the_end_of_the_job(read):
    times = {"Call Ended": CALLS["dispatch"], "arrived": CALLS["on_scene"]}
    _, records = read(PLACE.assign(time=TIME, **times))
    assert "available_s" not in records.unit_times and "'Call Ended'" in said(records)


def test_a_name_that_the_values_belie_is_not_used_but_told(read):
    times = {"arrived": CALLS["on_scene"], "cleared": CALLS["available"] + pd.Timedelta("3D")}
    _, records = read(PLACE.assign(time=TIME, **times))
    assert_stages(records, "on_scene")
    assert "'cleared'" in records.notes[0] and "--available-column" in records.notes[0]


def test_an_end_without_an_arrival_is_told(read):
    [note] = read(PLACE.assign(time=TIME, cleared=CALLS["available"]))[1].notes
    assert "'cleared' cannot be fitted" in note


def test_a_dummy_date_for_never(read):
    never = CALLS["call"] % 3 > 0
    table = PLACE.assign(time=TIME, arrived=CALLS["on_scene"].mask(never, pd.Timestamp("1900")))
    np.testing.assert_array_equal(read(table)[1].unit_times["on_scene_s"], RESPONSE_S.mask(never))


def test_two_times_that_could_be_the_arrival_need_a_flag(read):
    other = CALLS["on_scene"] + (CALLS["on_scene"] - TIME).sample(frac=1, random_state=0).to_numpy()
    table = PLACE.assign(time=TIME, a=CALLS["on_scene"], b=other, c=other + pd.Timedelta("2001s"))
    with pytest.raises(ValueError, match=r"'a' or 'b'.*--on-scene-column"):
        read(table)
    _, records = read(table, on_scene_column="a", available_column="", transport_column="")
    assert_stages(records, "on_scene")
    assert "'b' (usually" in said(records) and "'c' (usually" in said(records)


def test_times_that_are_recorded_only_after_the_sample(read, monkeypatch):
    monkeypatch.setattr("erm_env.build.opening.tables.SAMPLE_ROWS", 50)
    table = PLACE.assign(time=TIME, arrived=CALLS["on_scene"][60:], cleared="")
    _, records = read(table)
    assert list(records.unit_times) == ["on_scene_s"]
    assert list(records.unit_times["on_scene_s"][60:]) == list(RESPONSE_S[60:])


@pytest.mark.parametrize("per_unit_s", [1, 60])
def test_the_first_units_duration_in_the_only_credible_unit(read, per_unit_s):
    first = RESPONSE_S / per_unit_s
    spans = {"SecondPumpArriving_Time": (first * 1.4)[::3], "FirstPumpArriving_Time": first}
    _, records = read(PLACE.assign(time=TIME, **spans))
    np.testing.assert_allclose(records.unit_times["on_scene_s"], RESPONSE_S, rtol=1e-6)
    assert "'SecondPumpArriving_Time'" in said(records)


@pytest.mark.parametrize(
    "style", ["{s} s", "{m}m {rest}s", "PT{m}M{rest}S", "0 days 00:{m:02}:{rest:02}"]
)
def test_durations_that_show_their_unit(read, style):
    spans = [style.format(s=s, m=s // 60, rest=s % 60) for s in RESPONSE_S.astype(int)]
    _, records = read(PLACE.assign(time=TIME, response=spans))
    assert list(records.unit_times["on_scene_s"]) == list(RESPONSE_S)


def test_a_duration_without_a_telling_name_is_named(read):
    ages = np.random.default_rng(0).integers(1, 95, len(CALLS))
    _, records = read(PLACE.assign(time=TIME, viive=RESPONSE_S, ikä=ages, n=range(len(CALLS))))
    [note] = records.notes
    assert "not used: 'viive'. " in note and "--response-column" in note


def test_booked_transfers_count_as_calls_but_set_no_times(read):
    booked = (CALLS["type"] == "Long lie").to_numpy()
    arrival = CALLS["on_scene"] + pd.to_timedelta(booked * 2400, "s")
    table = PLACE.assign(time=TIME, arrived=arrival, q=CALLS["district"], k=CALLS["type"])
    _, records = read(table)
    assert_calls(records)
    np.testing.assert_array_equal(records.unit_times["on_scene_s"], RESPONSE_S.mask(booked))
    assert "'Long lie'" in records.notes[0] and "--exclude-types" in records.notes[0]

    _, records = read(table, exclude_types=["long*"])
    assert_calls(records, TIME[~booked])
    assert not records.notes and records.set_aside == {"another type of call": booked.sum()}


# Priorities and units


def test_priorities_and_the_units_other_work(read):
    table = ROWS.drop(columns=["call", "first"]).astype({"priority": float})
    _, records = read(table, priorities=[2, 1], exclude_types="Crash")
    kept = CALLS[(CALLS["priority"] != "3") & (CALLS["type"] != "Crash")]
    assert list(records.priority) == list(kept["priority"])
    sent = records.responses()
    assert len(sent) == len(ROWS)
    assert (sent["call"] >= 0).sum() == ROWS["call"].isin(kept["call"]).sum()
    assert sorted(sent["time_s"] + sent["available_s"]) == sorted(seconds(ROWS["available"]))
    with pytest.raises(ValueError, match=r"'4' \(--priorities\).*'5'"):
        read(table, priorities=[1, 4, 5])


def test_a_column_that_is_on_two_jobs_at_once_is_no_call_sign(read):
    table = ROWS[["number", "time", *PLACE, "dispatch", "on_scene", "available"]]
    table = table.assign(unit=ROWS["district"])
    _, records = read(table)
    assert records.responses() is None and "--call-sign-column" in said(records)
    assert set(read(table, call_sign_column="unit")[1].responses()["call_sign"]) == {"East", "West"}


def test_unit_times_in_a_second_file(read, tmp_path):
    units = ROWS[ROWS["call"] != 5].assign(key=ROWS["call"] + 1.0)[["key", "unit", "on_scene"]]
    pd.concat([units, units[:2].assign(key=9e5)]).to_csv(tmp_path / "units.csv", index=False)
    table = PLACE.assign(time=TIME, ref=[f"{each + 1:05}" for each in CALLS["call"]])
    _, records = read(table, unit_times=tmp_path / "units.csv")
    assert_calls(records)
    np.testing.assert_array_equal(
        records.unit_times["on_scene_s"], RESPONSE_S.mask(TIME[5] == TIME)
    )
    assert records.notes == ["units.csv: 2 rows name no call of the other file, and are left out."]
    with pytest.raises(ValueError, match="--join-column"):  # the same numbers, but a year later
        read(table.assign(time=TIME + pd.Timedelta("364D")), unit_times=tmp_path / "units.csv")


# Positions

STATION = np.arange(len(CALLS)) % 5
POSITIONS = {
    "degrees beside a grid": {"X": X, "Y": Y, "POINT_X": LONLAT[:, 0], "POINT_Y": LONLAT[:, 1]},
    "stations beside the scene": {
        "unit_lat": LONLAT[STATION, 1],
        "unit_lon": LONLAT[STATION, 0],
        "scene_lat": LONLAT[:, 1],
        "scene_lon": LONLAT[:, 0],
    },
    "an empty pair beside a full one": {"lat": "", "lon": "", "X": LONLAT[:, 0], "Y": LONLAT[:, 1]},
    "one place beside many": {
        "lat": 36.1612,
        "lon": -86.7812,
        "X": LONLAT[:, 0],
        "Y": LONLAT[:, 1],
    },
    "no names": {"a": LONLAT[:, 0], "km": RESPONSE_S / 97, "b": LONLAT[:, 1]},
    "longitude first": {"a": [f"[{x}, {y}]" for x, y in LONLAT]},
}


@pytest.mark.parametrize("name", POSITIONS)
def test_the_position(read, name):
    log, _ = read(CALLS[["time"]].assign(**POSITIONS[name]), with_unit_times=False)
    np.testing.assert_allclose(log.rows[["longitude", "latitude"]], LONLAT, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("east", "north"), [("Easting_rounded", "Northing_rounded"), ("itä", "pohj")]
)
def test_withheld_degrees_are_filled_from_a_grid(read, east, north):
    withheld = (CALLS["district"] == "West").to_numpy()
    table = PLACE[~withheld].reindex(PLACE.index).assign(time=TIME)
    table = table.assign(**{north: Y.round(-2), east: X.round(-2)})
    log, records = read(table, crs="EPSG:2274")
    np.testing.assert_allclose(log.rows[["longitude", "latitude"]], LONLAT, rtol=0, atol=3e-4)
    assert not records.notes
    for options in ({}, {"crs": "EPSG:2276"}):  # no projection, and the wrong one
        log, records = read(table, **options)
        assert list(log.rows["latitude"].isna()) == list(withheld)
        assert f"{withheld.mean():.0%}" in records.notes[0]
        assert repr(east) in records.notes[0] and "--crs" in records.notes[0]


def test_degrees_on_an_old_datum(tmp_path):
    # pyproj first tries to read one row as a number, which older NumPy allows with a warning.
    warnings.filterwarnings("ignore", "Conversion of an array with ndim > 0", DeprecationWarning)
    y, x = pyproj.Transformer.from_crs(4326, 4301).transform(35.68, 139.76)  # Tokyo's own
    assert abs(x - 139.76) > 0.003
    (tmp_path / "calls.csv").write_text(f"time,lat,lon\n2023-01-02 10:05,{y},{x}\n")
    calls = read_incidents(tmp_path / "calls.csv", crs="EPSG:4301")
    assert calls["longitude"][0] == pytest.approx(139.76, abs=1e-5)


REFUSED = {
    "addresses": (
        CALLS[["time"]].assign(Missä=[f"Mannerheimintie {each}" for each in CALLS["call"]]),
        "'Missä' holds addresses.*does not geocode",
    ),
    "either may be the latitude": (
        CALLS[["time"]].assign(a=LONLAT[:, 0] + 100, b=LONLAT[:, 1]),
        "either may be the latitude",
    ),
    "two different places": (
        CALLS[["time"]].assign(
            **PLACE.add_prefix("a "), **PLACE[::-1].add_prefix("b ").set_axis(PLACE.index)
        ),
        "'a longitude' and 'a latitude' or 'b longitude'",
    ),
    "neither time nor position": (CALLS[["type", "call"]], "--time-column.*--latitude-column"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_the_values_cannot_settle_is_refused(tmp_path, name):
    table, cause = REFUSED[name]
    table.to_csv(tmp_path / "calls.csv", index=False)
    with pytest.raises(ValueError, match=cause):
        read_incidents(tmp_path / "calls.csv")


def test_one_run_lists_the_bad_rows_of_every_kind(read):
    table = PLACE.assign(time=TIME, arrived=CALLS["on_scene"]).astype(str)
    table.loc[[3, 4, 5, 40], "time"] = "2023-02-30 10:00"
    table.loc[[7, 90], "arrived"] = "2023-01-03 25:61"
    table.loc[9, "latitude"] = "36.1.5"
    told = said(read(table)[1])
    assert "rows 5-7, 42." in told and "rows 9, 92." in told and "row 11." in told
    table.loc[100:139, "latitude"] = "36.1.5"
    with pytest.raises(ValueError, match=r"rows 5-7, 42\..*rows 11, 102-141\..*rows 9, 92\."):
        read(table)
