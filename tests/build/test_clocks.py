"""Zones, daylight saving, and clock times that only stand for "unknown"."""

import numpy as np
import pandas as pd
import pytest
from made_up_records import draw_calls, read_records

from erm_env.build import read_incidents
from erm_env.build.cleaning.history import seconds
from erm_env.build.cleaning.placeholders import placeholder_clocks

pytestmark = pytest.mark.filterwarnings("error")
CALLS = draw_calls(days=28, scale=0.4, start="2023-02-27")  # over a change of daylight saving
TIME, DAY = CALLS["time"], CALLS["time"].dt.floor("D")
THIRD = np.arange(len(CALLS)) % 3 == 0
CHICAGO = "America/Chicago"


def saved(tmp_path, **columns):
    table = pd.DataFrame(columns, index=None if len(columns["time"]) > 1 else [0])
    table.assign(lat=CALLS["latitude"], lon=CALLS["longitude"]).to_csv(
        tmp_path / "calls.csv", index=False
    )
    return tmp_path / "calls.csv"


def in_utc(times):
    return times.dt.tz_localize(CHICAGO, nonexistent="shift_forward").dt.tz_convert("UTC")


@pytest.mark.parametrize(
    ("date", "zone"),
    [
        ("2024-06-30T22:00:00Z", "Europe/Berlin"),
        ("1719784800000", "Europe/Berlin"),
        ("2024-06-30T12:00:00Z", "Pacific/Auckland"),
        ("2024-07-01T00:00:00Z", CHICAGO),  # a bare date, whatever its label
        ("2024-07-01T05:00:00Z", None),
        ("2024-07-01T00:00:00+02:00", None),
    ],
)
def test_a_dates_own_zone_counts_when_the_clock_stands_apart(tmp_path, date, zone):
    path = saved(tmp_path, date=[date], time=["13:00"])
    assert list(read_incidents(path, zone)["time"]) == [pd.Timestamp("2024-07-01 13:00")]


def test_such_a_date_needs_the_citys_zone_where_the_day_depends_on_it(tmp_path):
    with pytest.raises(ValueError, match="--timezone"):
        read_incidents(saved(tmp_path, date=["2024-06-30T22:00:00Z"], time=["13:00"]))


@pytest.mark.parametrize(
    ("call", "arrival", "zone"),
    [
        ("2023-03-12T07:57:00Z", "2023-03-12T08:03:00Z", CHICAGO),
        ("2023-11-05T06:57:00Z", "2023-11-05T07:03:00Z", CHICAGO),
        ("2023-03-12T01:57:00-06:00", "2023-03-12T03:03:00-05:00", None),
        ("2023-11-05 01:57 CDT", "2023-11-05 01:03 CST", None),
        ("2023-03-12 01:57", "2023-03-12 03:03", CHICAGO),
        ("2023-11-05 01:57", "2023-11-05 01:03", CHICAGO),
        ("2023-11-05 01:57", "2023-11-05 02:03", CHICAGO),
        ("2023-11-05 00:57", "2023-11-05 01:03", CHICAGO),
        ("2023-03-12 01:57", "03:03", CHICAGO),
        ("2023-11-05 01:57", "01:03", CHICAGO),
        ("2023-07-01T15:57:00Z", "11:03", CHICAGO),  # a local clock beside UTC
        ("2023-07-01T15:57:00Z", "16:03", CHICAGO),  # and one in UTC too
    ],
)
def test_six_minutes_stay_six_minutes(tmp_path, call, arrival, zone):
    log, _ = read_records(saved(tmp_path, time=[call], arrived=[arrival]), timezone=zone)
    assert list(log.rows["on_scene_s"]) == [360]


def test_a_source_zone_moves_only_the_times_that_name_none(tmp_path):
    path = saved(tmp_path, time=[f"2023-07-01 15:10 {zone}" for zone in ("", "CDT", "EDT")])
    times = read_incidents(path, CHICAGO, source_timezone="UTC")["time"]
    assert list(times.dt.hour) == [10, 15, 14]


END = DAY + pd.Timedelta("23:59:59")
PLACEHOLDERS = {
    "the end of the day": (END, None, "23:59:59"),
    "midnight labelled UTC": (DAY.dt.tz_localize("UTC"), CHICAGO, "00:00:00"),
    "local midnight in UTC": (in_utc(DAY), CHICAGO, "without times"),
    "two of them": (END.mask(THIRD, DAY), None, "00:00:00 or 23:59:59"),
    "any time, in some rows": (TIME.mask(THIRD, DAY + pd.Timedelta("08:15:00")), None, "08:15:00"),
    "some rows, before conversion": (
        in_utc(TIME).mask(THIRD, DAY.dt.tz_localize("UTC")),
        CHICAGO,
        "00:00:00",
    ),
}


@pytest.mark.parametrize("name", PLACEHOLDERS)
def test_a_placeholder_keeps_its_day_and_loses_its_hour(tmp_path, name):
    times, zone, told = PLACEHOLDERS[name]
    path = saved(tmp_path, time=times, call_id=range(len(CALLS)))
    _, records = read_records(path, timezone=zone)
    history, unknown = records.history, THIRD | ("some rows" not in name)
    assert history.days == 28
    assert list(history.time_s[~history.timed]) == list(seconds(DAY[unknown]))
    assert history.timed.sum() == (~unknown).sum()
    assert any(told in note for note in records.notes)


@pytest.mark.parametrize("step_s", [1, 60, 900, 3600, 3 * 3600])
def test_rounded_times_are_not_placeholders(step_s):
    for seed, scale in enumerate((0.02, 0.2, 2, 20)):
        time_s = seconds(draw_calls(scale=scale, seed=seed)["time"])
        assert not len(placeholder_clocks(time_s // step_s * step_s))


def test_a_conversion_is_stated_and_checked_against_a_column_of_hours(tmp_path):
    labelled = TIME.dt.tz_localize("UTC")
    path = saved(tmp_path, time=labelled, h=TIME.dt.hour)
    _, records = read_records(path, timezone="Africa/Cairo")
    assert "'h' agrees" in records.notes[0] and "--timezone UTC" in records.notes[0]
    busiest = (TIME.dt.hour.mode()[0] + 2) % 24
    assert "+2 hours" in records.remarks[0] and f"from {busiest:02}:00" in records.remarks[0]
    assert not read_records(path, timezone="UTC")[1].notes
    path = saved(tmp_path, time=in_utc(TIME), h=TIME.dt.hour)
    assert not read_records(path, timezone=CHICAGO)[1].notes


def test_a_clock_written_with_a_full_stop_is_known_by_its_minutes(tmp_path):
    minutes = np.random.default_rng(0).integers(0, 1440, 300)
    rows = [
        f"2023-03-{1 + row // 15:02};{minute // 60:02}.{minute % 60:02};61.{4000 + row};23.7"
        for row, minute in enumerate(minutes)
    ]
    (path := tmp_path / "calls.csv").write_text("\n".join(["pvm;kello;latitude;longitude", *rows]))
    times = read_incidents(path)["time"]
    assert sorted(60 * times.dt.hour + times.dt.minute) == sorted(minutes)
