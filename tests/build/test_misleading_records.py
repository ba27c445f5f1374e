"""Each flaw of a real export must leave the rates right, and be counted."""

import numpy as np
import pandas as pd
import pytest
from made_up_records import DEPOTS, HOURLY, draw_calls, write_city

from erm_env.build import build_scenario, recorded_calls

pytestmark = pytest.mark.filterwarnings("error")
CALLS = draw_calls()
SOME = np.arange(len(CALLS)) % 10 == 3


def build(tmp_path, calls, **options):
    return build_scenario(**write_city(tmp_path, calls), **options)


def per_day(city):
    return 24 * city.mean_rates.sum()


def counted(city, words):
    records = city.card["records"]
    counts = records["set_aside"] | records["partly_known"]
    return sum(count for reason, count in counts.items() if words in reason)


def assert_true_profile(city):
    by_hour = np.array([city.rates(hour * 3600).sum() for hour in range(168)])
    np.testing.assert_allclose(by_hour.reshape(7, 24).mean(axis=0), HOURLY, rtol=0.15)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return build(tmp_path_factory.mktemp("clean"), CALLS)


def test_clean_records_give_the_true_rates(clean):
    assert per_day(clean) == pytest.approx(len(CALLS) / 84)
    assert_true_profile(clean)
    share = clean.mean_rates / clean.mean_rates.sum()
    mean = share @ clean.cell_lonlat
    assert mean == pytest.approx([-86.78, 36.16], abs=0.002)
    assert np.sqrt(share @ (clean.cell_lonlat - mean) ** 2) == pytest.approx(0.02, rel=0.1)


def test_repeated_rows_in_any_order(tmp_path, clean):
    city = build(tmp_path, pd.concat([CALLS, CALLS[SOME]]).sample(frac=1, random_state=0))
    assert city.fingerprint == clean.fingerprint
    assert counted(city, "repeats") == SOME.sum()


def test_units_share_an_id_which_is_reused_later(tmp_path, clean):
    first = CALLS.assign(incident_number=np.arange(len(CALLS)) % 1000)
    second = first.assign(time=first["time"] + pd.Timedelta("90s"))
    second.loc[SOME, ["latitude", "longitude"]] = np.nan
    city = build(tmp_path, pd.concat([second, first]))
    assert city.fingerprint == clean.fingerprint
    assert counted(city, "another unit") == len(CALLS)


def test_an_id_that_is_not_one_is_refused(tmp_path, clean):
    calls = CALLS.assign(call_no="1.9E+11")
    with pytest.raises(ValueError, match="--id-column"):
        build(tmp_path, calls)
    assert build(tmp_path, calls, id_column="").fingerprint == clean.fingerprint


@pytest.mark.parametrize("blank", ["", "NULL", "0"])
def test_calls_without_a_position_still_count(tmp_path, clean, blank):
    calls = CALLS.astype({"latitude": str, "longitude": str})
    calls.loc[SOME, ["latitude", "longitude"]] = blank
    city = build(tmp_path, calls)
    assert per_day(city) == pytest.approx(per_day(clean))
    assert counted(city, "position unknown") == SOME.sum()


def test_calls_without_a_time_still_count(tmp_path, clean):
    with pytest.warns(UserWarning, match="no time"):
        city = build(tmp_path, CALLS.assign(time=CALLS["time"].mask(SOME)))
    assert per_day(city) == pytest.approx(per_day(clean), rel=0.002)


def test_far_points_do_not_stretch_the_map(tmp_path, clean):
    far = CALLS[:60].assign(latitude=np.resize([39.8, 36.7, -36.16], 60))
    city = build(tmp_path, pd.concat([CALLS, far]))
    assert city.fingerprint == clean.fingerprint
    assert counted(city, "outside") == 60


@pytest.mark.parametrize(("year", "every"), [(1900, 9999), (2032, 200), (2022, 25), (223, 999)])
def test_a_mistyped_year(tmp_path, clean, year, every):
    slips = CALLS[::every].astype({"time": str})
    slips["time"] = f"{year:04}" + slips["time"].str[4:]
    city = build(tmp_path, pd.concat([CALLS.astype({"time": str}), slips]))
    assert city.fingerprint == clean.fingerprint
    assert counted(city, "stray") == len(slips)


@pytest.mark.parametrize("scale", [0.1, 1, 1.5])
def test_weeks_without_records(tmp_path, scale):
    calls = draw_calls(scale=scale)
    calls = calls[~calls["time"].between("2023-01-23", "2023-02-20")]
    city = build(tmp_path, calls)
    assert per_day(city) == pytest.approx(len(calls) / 56, rel=0.02)
    assert city.card["records"]["days_without_records"] == pytest.approx(28, abs=1)


def test_a_quiet_town_has_no_false_gaps(tmp_path):
    calls = draw_calls(days=700, scale=0.005)
    city = build(tmp_path, calls)
    assert city.card["records"]["days_without_records"] == 0
    assert per_day(city) == pytest.approx(len(calls) / 700, rel=0.03)


def test_midnight_for_an_unknown_time(tmp_path, clean):
    city = build(tmp_path, CALLS.assign(time=CALLS["time"].mask(SOME, CALLS["time"].dt.floor("D"))))
    assert per_day(city) == pytest.approx(per_day(clean))
    assert_true_profile(city)
    assert counted(city, "midnight") == SOME.sum()


def test_dates_alone_give_a_flat_day_and_a_warning(tmp_path, clean):
    with pytest.warns(UserWarning, match="without times|whole hours"):
        city = build(tmp_path, CALLS.assign(time=CALLS["time"].dt.date))
    assert per_day(city) == pytest.approx(per_day(clean))
    assert city.rates(3 * 3600).sum() == pytest.approx(city.rates(12 * 3600).sum(), rel=0.02)


def test_local_times_labelled_utc(tmp_path, clean):
    calls = CALLS.assign(time=CALLS["time"].dt.tz_localize("UTC"))
    with pytest.warns(UserWarning, match="not at night"):
        build(tmp_path, calls, timezone="America/Chicago")
    assert build(tmp_path, calls, timezone="UTC").fingerprint == clean.fingerprint


def test_a_depot_off_the_map_names_its_file_and_row(tmp_path):
    with pytest.raises(ValueError, match=r"depots\.csv, row 6: 'Far'"):
        build_scenario(**write_city(tmp_path, CALLS, DEPOTS + "\nFar,37.16,-86.78\n"))


def test_places(tmp_path):
    depots = "Station,lat,lon,Capacity\nA,36.16,-86.78,\nB,36.16,-86.78,1\nC,36.19,-86.75,3\n"
    city = build_scenario(**write_city(tmp_path, CALLS, depots), depot_capacity=2)
    assert city.depot_names == ("A", "A", "B", "C", "C", "C")
    assert np.unique(city.depot_cells, return_counts=True)[1].tolist() == [3, 3]
    with pytest.raises(ValueError, match="row 4: the capacity"):
        build_scenario(**write_city(tmp_path, CALLS, depots.replace(",3\n", ",2.5\n")))


def test_recorded_calls_land_in_the_nearest_cell_at_their_own_time(tmp_path, clean):
    calls = CALLS[CALLS["time"] >= "2023-01-04"].drop_duplicates("time")  # a Wednesday
    write_city(tmp_path, calls[::-1])
    times_s, cells = recorded_calls(tmp_path / "calls.csv", clean)
    assert (times_s == (calls["time"] - pd.Timestamp("2023-01-02")).dt.total_seconds()).all()
    apart = calls[["longitude", "latitude"]].to_numpy()[:, None] - clean.cell_lonlat
    squared = (apart**2).sum(axis=2)
    np.testing.assert_allclose(squared[np.arange(len(cells)), cells], squared.min(axis=1), 1e-5)


def test_recorded_calls_draw_what_is_unknown(tmp_path, clean):
    calls = CALLS.assign(time=CALLS["time"].mask(SOME, CALLS["time"].dt.floor("D")))
    calls.loc[np.roll(SOME, 1), "latitude"] = np.nan
    write_city(tmp_path, pd.concat([calls, calls[:5]]))
    with pytest.warns(UserWarning, match="repeats a call.*: 5"):
        times_s, cells = recorded_calls(tmp_path / "calls.csv", clean)
    assert len(cells) == len(CALLS) and cells.min() >= 0 and (np.diff(times_s) >= 0).all()
    assert np.mean(times_s % 86400 < 3600) == pytest.approx(1 / 66, rel=0.3)
