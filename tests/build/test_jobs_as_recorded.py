"""The time at the hospital, the ends of shifts, and time that a log does not cover."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from made_up_records import HOURLY, draw_calls, read_records, write_city

from erm_env.build import build_scenario, recorded_calls
from erm_env.build.fitting.duty import estimate_duty, unit_jobs
from erm_env.build.fitting.timing import replay
from erm_env.scenario import Operations, Priority, Service, Shift
from erm_env.settings import make_settings

ROSTER = (Shift(6, 12, 5), Shift(10, 10, 3), Shift(18, 12, 4))
MONDAY = pd.Timestamp("2023-01-02")
SITES = ("W,36.16,-86.81", "E,36.16,-86.75", "N,36.18,-86.78", "S,36.14,-86.78")
DEPOTS = "name,lat,lon,capacity\n" + "".join(f"{site},4\n" for site in SITES)
SERVICE = Service(80, 0.4, 0.3, 1200, "lognormal", 0.5, 0.7, 900, 0.4)
CLASSES = (Priority("3", 0.4, handover_s=1200), Priority("2", 0.6, siren=False))
TRUTH = Operations(CLASSES, call_handling_s=100, call_handling_cv=0.4)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
build = partial(build_scenario, rules="service")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    files = write_city(folder, draw_calls(days=35, scale=1.6), DEPOTS)
    (folder / "hospital.csv").write_text("lat,lon\n36.16,-86.78\n")
    files["hospitals"] = folder / "hospital.csv"
    return files, build(**files, operations=replace(TRUTH, roster=ROSTER))


def logged(town, folder, guard_s=0):
    """The files of a log that was simulated with this guard, and its minutes a day of overrun."""
    files, city = town
    operations = replace(TRUTH, roster=ROSTER, shift_guard_s=guard_s, diversion=False)
    city = replace(city, service=replace(SERVICE, hospital_extra_s=600), operations=operations)
    time_s, cells = recorded_calls(files["incidents"], city)
    jobs = replay(city, None, time_s, cells, chain=7)
    shifts = [crews[0] for crews in make_settings(city).vehicles]
    assert len(shifts) == 12
    calls = pd.read_csv(files["incidents"])
    calls["priority"] = [CLASSES[rank].name for rank in jobs["priority"]]
    calls["unit_id"] = [f"M{unit}" for unit in jobs["responder"]]
    stages = {"dispatch": "dispatch_s", "on_scene": "arrive_s", "transport": "leave_s"}
    for name, field in (stages | {"At Hospital": "end_cell_s", "available": "free_s"}).items():
        calls[name] = MONDAY + pd.to_timedelta(jobs[field].round(), "s")
    calls.loc[~jobs["transported"], ["transport", "At Hospital"]] = pd.NaT
    calls.to_csv(folder / "log.csv", index=False)
    rows = (f"{each.start},{each.hours},m {unit:02}\n" for unit, each in enumerate(shifts))
    (folder / "roster.csv").write_text("start,hours,Call Sign\n" + "".join(rows))
    ends_h = np.array([each.start + each.hours for each in shifts])[jobs["responder"]]
    left_s = (3600 * ends_h - jobs["dispatch_s"]) % 86400
    overrun = (jobs["free_s"] - jobs["dispatch_s"] - left_s).clip(0).sum() / 60 / 35
    return files | {"incidents": folder / "log.csv", "priorities": ["3", "2"]}, overrun


def test_handover_is_the_time_at_the_hospital_and_jobs_keep_their_length(town, tmp_path):
    files, _ = logged(town, tmp_path)
    city, lumped = (build(**files, hospital_column=name) for name in (None, ""))
    for own, whole, true_s in zip(
        city.operations.priorities, lumped.operations.priorities, (1200, 900), strict=True
    ):
        assert own.handover_s == pytest.approx(true_s, rel=0.04)
        assert own.hospital_extra_s == pytest.approx(600, rel=0.15)
        assert own.hospital_extra_s + own.handover_s == whole.handover_s
    assert city.service.handover_cv == pytest.approx(0.42, abs=0.05)
    assert "hospital" not in build(**files, format_version=2).card["columns"]


@pytest.mark.parametrize("guard_s", [0, 3600])
def test_a_roster_with_call_signs_shows_the_guard_and_the_overtime(town, tmp_path, guard_s):
    files, overrun = logged(town, tmp_path, guard_s)
    city = build(**files, roster=tmp_path / "roster.csv")
    assert city.operations.shift_guard_s == guard_s
    assert any("shift" in line for line in city.card["measured"])
    (found,) = city.card["overtime"]
    assert found["recorded_minutes_a_day"] == pytest.approx(overrun, abs=1)
    assert found["simulated_minutes_a_day"] == pytest.approx(overrun, rel=0.3)


def test_without_the_shifts_true_ends_a_guard_is_assumed(town, tmp_path):
    files, _ = logged(town, tmp_path, 3600)
    city = build(**files)
    assert city.operations.shift_guard_s == 1800
    assert any("last 30 minutes" in line for line in city.card["assumed"])
    assert city.card["overtime"][0]["recorded_minutes_a_day"] is None
    assert build(**files, shift_guard_s=0).operations.shift_guard_s == 0


def covered(folder, calls):
    calls.to_csv(folder / "calls.csv", index=False)
    return read_records(folder / "calls.csv")[1]


def hours_of(times):
    return (pd.to_datetime(times) - MONDAY) // pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("scale", "days", "cut"),
    [
        (1, 56, [(24 * day, 24) for day in (3, 11, 12, 26, 40)]),
        (3, 56, [(24 * day + 7, 9) for day in range(2, 56, 5)]),
        (0.1, 364, [(24 * day, 24) for day in range(3, 364, 9)]),
    ],
)
def test_missing_time_does_not_lower_the_rate(tmp_path, scale, days, cut):
    calls = draw_calls(days, scale)
    assert covered(tmp_path, calls).history.days == pytest.approx(days, abs=1)
    missing = np.concatenate([start + np.arange(hours) for start, hours in cut])
    history = covered(tmp_path, calls[~hours_of(calls["time"]).isin(missing)]).history
    expected = scale * HOURLY[history.hours % 24].sum()
    assert len(history.time_s) / expected == pytest.approx(
        len(calls) / (scale * 66 * days), abs=0.02
    )


def test_quiet_nights_and_bare_dates_are_not_outages(tmp_path):
    calls = draw_calls(28, 5)
    assert covered(tmp_path, calls[calls["time"].dt.hour >= 8]).history.days > 27.6
    is_bare = calls["time"].dt.day % 3 == 0
    calls["time"] = calls["time"].mask(is_bare, calls["time"].dt.floor("D"))
    assert covered(tmp_path, calls).history.days == 28


def test_missing_days_do_not_shrink_the_estimated_roster(town, tmp_path):
    def on_duty(calls):
        records = covered(tmp_path, calls)
        return estimate_duty(unit_jobs(records.responses()), records.history.hours).on_duty.mean()

    calls = pd.read_csv(logged(town, tmp_path)[0]["incidents"])
    kept = calls[hours_of(calls["time"]) // 24 % 6 != 3]
    assert on_duty(kept) == pytest.approx(on_duty(calls), rel=0.04)
