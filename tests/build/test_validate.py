"""A city against records whose truth is known."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from env_helpers import central, run_static
from made_up_records import CENTRE, draw_calls, draw_responses, write_city

from erm_agents.validate import main
from erm_env.build import build_scenario, recorded_calls, validate
from erm_env.build.validating.figures import FIGURES, MEAN
from erm_env.build.validating.verdict import misses
from erm_env.scenario import Operations, Priority, Service, Shift, save_scenario

DEPOTS = "name,lat,lon,capacity\nWest,36.16,-86.81,4\nEast,36.16,-86.75,4\n=North,36.19,-86.78,4\n"
CLASSES = (
    Priority("urgent", 0.5, call_handling_s=60),
    Priority("routine", 0.5, siren=False, call_handling_s=240),
)
P90 = "p90_response_s"


def build(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return build_scenario(**options)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A city, and the log that its environment writes in eight weeks that it was not built from."""
    folder = tmp_path_factory.mktemp("town")
    files = write_city(folder, draw_calls(28, start="2022-01-03"), DEPOTS)
    city = build(**files, rules="service")
    city = replace(
        city,
        responders=9,
        service=Service(60, 0.3, 0.3, 1800, "lognormal"),
        operations=Operations(CLASSES, call_handling_cv=0.4, roster=(Shift(6, 24, 9),)),
        card=city.card | {"priority_labels": ["A", "B"]},
    )
    calls = draw_calls(56, seed=1).drop_duplicates("time")
    calls = calls[(np.abs(calls[["longitude", "latitude"]] - CENTRE) < 0.035).all(axis=1)]
    calls.to_csv(folder / "later.csv", index=False)
    classes = np.random.default_rng(0).integers(2, size=len(calls))
    env = central(city, rules="service", episode_days=57)
    run_static(
        env, options={"calls": (*recorded_calls(folder / "later.csv", city), classes), "chain": 0}
    )
    response_s = env.calls()["response_s"].round()
    return city, calls.assign(priority=np.array(["A", "B"])[classes], response_s=response_s)


def check(city, log, tmp_path, **options):
    log.to_csv(tmp_path / "log.csv", index=False)
    return validate(city, tmp_path / "log.csv", **options)


def row(found, by="all", group="all", priority="all", figure=MEAN):
    return found.rows.set_index(["by", "group", "priority", "figure"]).loc[
        by, group, priority, figure
    ]


def km_to_stations(city, log):
    places = [city.depot_names.index(name) for name in ("West", "East", "=North")]
    stations = city.cell_lonlat[city.depot_cells[places]]
    apart = log[["longitude", "latitude"]].to_numpy()[:, None] - stations
    return np.linalg.norm(apart * (111.195 * np.cos(np.radians(36.17)), 111.195), axis=2)


def test_a_city_agrees_with_its_own_log(town, tmp_path):
    city, log = town
    found = check(city, log, tmp_path)

    assert (found.agrees, found.used_for_fitting) == (True, "not")
    assert found.rows.loc[found.rows["by"] == "all", "error"].abs().max() < 0.04
    routine_s = log["response_s"][log["priority"] == "B"]
    assert row(found, priority="routine")["recorded"] == pytest.approx(routine_s.mean(), abs=0.1)
    p90 = row(found, priority="routine", figure=P90)
    assert (p90["recorded"], p90["calls"]) == pytest.approx(
        (routine_s.quantile(0.9), len(routine_s))
    )
    assert row(found, "hour", "7")["calls"] == (log["time"].dt.hour == 7).sum()
    km = km_to_stations(city, log).min(axis=1)
    assert row(found, "distance", "2 to 3 km")["calls"] == pytest.approx(
        ((km >= 2) & (km < 3)).sum(), rel=0.02
    )


def test_a_slow_district_fails_there_and_only_there(town, tmp_path):
    city, log = town
    is_north = km_to_stations(city, log).argmin(axis=1) == 2
    found = check(city, log.assign(response_s=log["response_s"] * (1 + 0.4 * is_north)), tmp_path)

    assert not found.agrees
    assert misses(found.rows).query("by == 'district'")["group"].tolist() == ["=North"]
    assert row(found, "district", "=North")["error"] == pytest.approx(1 / 1.4 - 1, abs=0.03)


def test_whole_minutes_give_the_same_figures(town, tmp_path):
    city, log = town
    arrival = log["time"] + pd.to_timedelta(log["response_s"], "s")
    rounded = log.assign(time=log["time"].dt.floor("min"), on_scene=arrival.dt.floor("min"))
    found = check(city, rounded.drop(columns="response_s"), tmp_path)

    urgent_s = log["response_s"][log["priority"] == "A"]
    p90 = row(found, priority="urgent", figure=P90)
    assert found.agrees
    assert p90[["recorded", "simulated"]].tolist() == pytest.approx(
        [urgent_s.quantile(0.9)] * 2, 0.04
    )
    assert p90["recorded"] % 60 and p90["simulated"] % 60


def test_only_the_calls_with_a_credible_response_are_compared(town, tmp_path):
    city, log = town
    is_near = km_to_stations(city, log).min(axis=1) < 1.5
    thinned = log.assign(response_s=log["response_s"].where(is_near))
    thinned.loc[thinned.index[is_near][:7], "response_s"] = 9000
    found = check(city, thinned, tmp_path)

    assert list(found.calls.values()) == [is_near.sum() - 7, (~is_near).sum(), 7]
    assert log["response_s"].mean() > 1.12 * row(found)["recorded"]
    assert abs(row(found)["error"]) < 0.04


def test_a_log_with_gaps_keeps_its_weekdays_and_hours(town, tmp_path):
    city, log = town
    factor = city.travel_factor.copy()
    factor[2 * 24 + 12 : 3 * 24] *= 3  # on Wednesday afternoons
    wednesdays = log[log["time"].dt.day_of_week == 2]
    years_later = pd.to_timedelta(7 * 150 * (wednesdays["time"].dt.month - 1), "D")
    wednesdays = wednesdays.assign(time=wednesdays["time"] - years_later)
    found = check(replace(city, travel_factor=factor), wednesdays, tmp_path)

    hours = found.rows.query("by == 'hour' and priority == 'all' and figure == @MEAN")
    error = hours.set_index(hours["group"].astype(int))["error"]
    assert found.days == 8
    assert abs(error.loc[6:10].mean()) < 0.1
    assert error.loc[13:17].min() > 0.4


def test_queues_of_hours_are_not_hidden_by_the_window(town, tmp_path):
    city, log = town
    (tmp_path / "roster.csv").write_text("start,hours,count\n06:00,18,9\n")
    found = check(city, log, tmp_path, roster=tmp_path / "roster.csv")

    assert not found.agrees
    assert "of simulated responses take under 30 s or over 60 minutes" in found.verdict


@pytest.mark.parametrize("tick_s", [0, 60])
@pytest.mark.parametrize("name", [MEAN, P90])
def test_an_interval_covers_the_truth_though_days_differ(name, tick_s):
    rng, days = np.random.default_rng(0), np.repeat(np.arange(26), 60)
    sigma = np.hypot(0.15, 0.4)
    truth = np.exp(6 + (sigma**2 / 2 if name == MEAN else 1.2816 * sigma))
    covered = []
    for _ in range(600):
        seconds = np.exp(rng.normal(6, 0.15, 26)[days] + rng.normal(0, 0.4, len(days)))
        seconds = np.rint(seconds / tick_s) * tick_s if tick_s else seconds
        low, high = FIGURES[name].interval(seconds, days, tick_s)
        covered.append(low < truth < high)

    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_the_command_writes_the_sheet_and_the_page(town, tmp_path, capsys):
    city, log = town
    save_scenario(replace(city, name="<b>town"), tmp_path / "city.npz")
    log.to_csv(tmp_path / "log.csv", index=False)
    log.drop(columns="response_s").to_csv(tmp_path / "untimed.csv", index=False)
    command = [str(tmp_path / "city.npz"), "--out", str(tmp_path / "out"), "--incidents"]

    assert main([*command, str(tmp_path / "log.csv")]) == 0
    verdict = capsys.readouterr().out.splitlines()[0]
    assert main([*command, str(tmp_path / "untimed.csv")]) == 1
    assert "untimed.csv has no response times" in capsys.readouterr().err

    rows = pd.read_csv(tmp_path / "out/validation.csv")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert list(rows)[:7] == ["by", "group", "priority", "figure", "recorded", "simulated", "calls"]
    assert set(rows.query("by == 'district'")["group"]) == {"West", "East", "'=North"}
    assert verdict.startswith("The city agrees") and verdict.partition(",")[0] in page
    assert "<b>town" not in page


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A city of medics, built from the first three weeks of a log that has engines too."""
    folder, log = tmp_path_factory.mktemp("mixed"), draw_responses(days=28, second_units=0)
    log["vehicle"] = np.where(log["call"] % 4, "medic", "engine")
    log = log.drop(columns=["call", "first", "district"]).rename(columns={"on_scene": "t4"})
    flags = {"units": "medic", "unit_column": "vehicle", "exclude_types": "Crash"}
    flags |= {"on_scene_column": "t4", "priorities": ["1", "2", "3"], "end": "2023-01-23"}
    files = write_city(folder, log, DEPOTS)
    return build(**files, rules="service", **flags), log, files["incidents"]


def test_the_file_that_a_city_was_built_from_gives_the_builders_calls(mixed):
    city, log, path = mixed
    wanted = log[(log["vehicle"] == "medic") & (log["type"] != "Crash")]
    early = wanted["time"] < "2023-01-23"
    found, later = validate(city, path), validate(city, path, start="2023-01-23")

    assert sum(found.calls.values()) == city.card["records"]["calls"] == early.sum()
    assert (found.used_for_fitting, later.used_for_fitting) == ("wholly", "not")
    assert any("--end 2023-01-23" in note for note in found.notes)
    assert sum(later.calls.values()) == (~early).sum()
    with warnings.catch_warnings(action="ignore"):
        assert len(recorded_calls(path, city)[0]) == len(wanted)


def test_another_export_keeps_its_period_and_may_lack_columns_and_types(mixed, tmp_path):
    city, log, _ = mixed
    later = log[log["time"] > "2023-01-16"].rename(columns={"t4": "arrived"})
    later = later[(later["vehicle"] == "medic") & (later["type"] != "Crash")].drop(
        columns="vehicle"
    )
    later["side"] = np.where(later["longitude"] < CENTRE[0], "Left", "Right")
    found = check(city, later, tmp_path, district_column="side")

    assert (found.period, found.used_for_fitting) == (("2023-01-16", "2023-01-29"), "partly")
    assert sum(found.calls.values()) == len(later)
    assert set(found.rows.query("by == 'district'")["group"]) == {"Left", "Right"}
    for dropped in ("--on-scene-column t4", "--exclude-types Crash", "--units medic"):
        assert dropped in " ".join(found.notes)
    assert check(city, later, tmp_path, unseen=True).period == ("2023-01-23", "2023-01-29")


@pytest.mark.slow
def test_an_older_city_says_which_flags_it_has_lost(mixed):
    city, _, path = mixed
    older = replace(city, card={key: city.card[key] for key in city.card if key != "reading"})
    flags = {"units": ["medic"], "exclude_types": ["Crash"], "end": "2023-01-23"}

    assert sum("Give them again" in note for note in validate(older, path).notes) == 2
    assert validate(older, path, **flags).rows.equals(validate(city, path).rows)


def test_the_builder_checks_on_days_whose_times_it_never_saw(town, tmp_path):
    files = write_city(tmp_path, log := town[1], DEPOTS)
    city = build(**files, responders=9)
    own = city.card["validation"]
    is_held = log["time"].dt.strftime("%Y-%m-%d").isin(own["held_back"])
    write_city(tmp_path, log.assign(response_s=log["response_s"] * (1 + is_held / 2)), DEPOTS)
    slowed = build(**files, responders=9)

    assert slowed.fingerprint == city.fingerprint
    assert is_held.mean() == pytest.approx(0.2, abs=0.02)
    assert log["time"][is_held].dt.day_of_week.nunique() == 7
    assert own["rows"][0]["recorded"] == pytest.approx(log["response_s"][is_held].mean(), abs=0.1)
    assert (own["used_for_fitting"], slowed.card["validation"]["agrees"]) == ("not", False)
    assert any("Replayed in this city" in note for note in slowed.card["warnings"])
    assert json.loads(json.dumps(own, allow_nan=False)) == own
    again = validate(slowed, files["incidents"], unseen=True)
    assert again.verdict == slowed.card["validation"]["verdict"]
