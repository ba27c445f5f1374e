"""The builder under the service rules, on logs simulated from known settings."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up_records import draw_calls, write_city

import erm_env
from erm_env.build import build_scenario, recorded_calls
from erm_env.build.__main__ import main
from erm_env.build.fitting.duty import estimate_duty, plain_shifts_for, shifts_for
from erm_env.build.fitting.priorities import assumed_classes, order_of_urgency, with_shares
from erm_env.build.fitting.service import _diverted_share
from erm_env.build.fitting.timing import replay
from erm_env.build.reading.roster import read_roster
from erm_env.scenario import Operations, Priority, Service, Shift
from erm_env.scenario.roster import on_duty

SITES = [(36.16 + north, -86.78 + east) for north in (-0.02, 0.02) for east in (-0.03, 0, 0.03)]
DEPOTS = "name,lat,lon,capacity\n" + "".join(f"S{n},{y},{x},3\n" for n, (y, x) in enumerate(SITES))
ROSTER = (Shift(6, 12, 7), Shift(10, 10, 3), Shift(18, 12, 5))
ROSTER_FILE = "start,end,count\n6am,6pm,7\n10:00,20:00,3\n18:00,06:00,5\n"
SERVICE = Service(80, 0.4, 0.3, 1200, "lognormal", 0.5, 0.7, 900, 0.4)
CLASSES = (
    Priority("3", 0.4, call_handling_s=90, scene_s=1500, transport_share=0.85, handover_s=1200),
    Priority("2", 0.6, siren=False, call_handling_s=200, scene_s=900, transport_share=0.5),
)
TRUTH = Operations(CLASSES, ordinary_factor=1.6, call_handling_cv=0.4, roster=ROSTER)


def build(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return build_scenario(rules="service", **options)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """The files, the true scenario, and a log with every column."""
    folder, calls = tmp_path_factory.mktemp("town"), draw_calls(days=56, scale=1.8)
    files = write_city(folder, calls, DEPOTS) | {"hospitals": folder / "hospital.csv"}
    files["hospitals"].write_text("lat,lon\n36.16,-86.78\n")
    (folder / "roster.csv").write_text(ROSTER_FILE)
    plain = build(**files, roster=folder / "roster.csv")
    hours = {"travel_factor": np.full(168, 1.5), "table_of_hour": np.zeros(168, int)}
    truth = replace(plain, service=SERVICE, operations=TRUTH, **hours)
    time_s, cells = recorded_calls(files["incidents"], plain)
    urgent_share = np.where(time_s % 86400 < 6 * 3600, 0.7, 0.37)
    classes = (np.random.default_rng(5).random(len(calls)) > urgent_share).astype(int)
    log = replay(truth, None, time_s, cells, classes, chain=7)  # the fit itself draws chain 0
    turned_out = np.isclose(log["depart_s"] - log["dispatch_s"], log["turnout_s"])
    stages = {
        "dispatch": log["dispatch_s"],
        "en_route": log["dispatch_s"] + log["turnout_s"] * turned_out,
        "on_scene": log["arrive_s"],
        "transport": np.where(log["transported"], log["arrive_s"] + log["scene_s"], np.nan),
        "available": log["free_s"],
    }
    calls["priority"] = np.array(["3", "2"])[classes]
    calls["unit_id"] = [f"M{responder}" for responder in log["responder"]]
    for stage, seconds in stages.items():
        calls[stage] = pd.Timestamp("2023-01-02") + pd.to_timedelta(seconds.round(), "s")
    return files | {"roster": folder / "roster.csv"}, truth, calls


def rebuilt(town, tmp_path, without=(), **options):
    files, _, calls = town
    calls.drop(columns=list(without)).to_csv(tmp_path / "log.csv", index=False)
    return build(**files | {"incidents": tmp_path / "log.csv"} | options)


def slowness(city, truth):
    return np.mean([city.travel(hour * 3600) / truth.travel(0) for hour in range(8, 20)])


def test_a_full_log_gives_back_each_classs_times(town, tmp_path):
    city = rebuilt(town, tmp_path)
    operations = city.operations
    assert operations.roster == ROSTER
    found = [(each.name, each.siren, each.weight) for each in operations.priorities]
    assert found == [("3", True, 4), ("2", False, 1)]
    for fitted, true in zip(operations.priorities, CLASSES, strict=True):
        for name in ("call_handling_s", "turnout_s", "scene_s", "transport_share", "handover_s"):
            expected = getattr(true, name) or getattr(SERVICE, name)
            assert getattr(fitted, name) == pytest.approx(expected, rel=0.12), name
    assert operations.hourly_shares()[[2, 14], 0] == pytest.approx([0.7, 0.37], abs=0.07)
    assert operations.ordinary_factor == pytest.approx(1.6, rel=0.08)
    assert operations.call_handling_cv == pytest.approx(0.4, abs=0.08)
    # The true drives have no fixed part. So few calls leave some doubt of that, but not of the sum.
    usual_s, slower = 200, slowness(city, town[1])
    assert city.service.drive_fixed_s < 0.15 * usual_s
    assert slower + city.service.drive_fixed_s / usual_s == pytest.approx(1, abs=0.04)
    measured, assumed = (" ".join(city.card[part]) for part in ("measured", "assumed"))
    assert all(text in measured for text in ("roster", "no siren", "Turnout", "Priorities, the"))
    assert "Weights and targets" in assumed


@pytest.mark.parametrize("without", [["dispatch"], ["dispatch", "en_route"]])
def test_a_thinner_log_gives_the_same_responses(town, tmp_path, without):
    city, calls = rebuilt(town, tmp_path, without), town[2]
    classes = (calls["priority"] == "2").to_numpy(int)
    log = replay(city, None, *recorded_calls(town[0]["incidents"], city), classes, chain=3)
    simulated = pd.Series(log["arrive_s"] - log["time_s"]).groupby(classes).median()
    measured = (calls["on_scene"] - calls["time"]).dt.total_seconds().groupby(classes).median()
    assert simulated.tolist() == pytest.approx(measured.tolist(), rel=0.08)
    assert any("Turnout" in line for line in city.card["assumed"])


def test_a_clock_of_whole_minutes_gives_the_same_times(town, tmp_path):
    files, truth, calls = town
    rounded = calls.apply(lambda each: each.dt.floor("min") if each.dtype.kind == "M" else each)
    city = rebuilt((files, truth, rounded), tmp_path)
    handling_s = [each.call_handling_s for each in city.operations.priorities]
    assert handling_s == pytest.approx([90, 200], rel=0.12)
    assert city.service.turnout_s == pytest.approx(80, rel=0.12)
    assert city.service.turnout_cv == pytest.approx(0.4, abs=0.12)
    assert city.operations.ordinary_factor == pytest.approx(1.6, rel=0.1)
    assert slowness(city, truth) == pytest.approx(1, abs=0.1)


def test_a_job_with_only_an_end_keeps_its_length_under_assumed_parts(town, tmp_path):
    city, calls = rebuilt(town, tmp_path, ["transport"], transport_share=0.7), town[2]
    log = replay(city, None, *recorded_calls(town[0]["incidents"], city), chain=3)
    measured_s = (calls["available"] - calls["on_scene"]).dt.total_seconds().mean()
    assert (log["free_s"] - log["arrive_s"]).mean() == pytest.approx(measured_s, rel=0.04)
    assert log["transported"].mean() == pytest.approx(0.7, abs=0.03)
    assert any("on scene" in line for line in city.card["assumed"])


@pytest.mark.slow
def test_units_that_were_diverted_set_how_readily_one_is(town, tmp_path):
    files, truth, calls = town
    gains_s = []
    for count in (60, 200):  # a fifth are hidden from the fit, which needs 30
        # Just before each of these urgent calls, its unit was on the way to a less urgent one.
        urgent = calls[calls["priority"] == "3"].sample(count, random_state=0)
        left = calls[calls["priority"] == "2"].sample(count, random_state=0)
        left = left.assign(
            unit_id=urgent["unit_id"].to_numpy(), available=urgent["dispatch"].to_numpy()
        )
        left["time"] = left["dispatch"] = left["en_route"] = left["available"] - pd.Timedelta("40s")
        left[["on_scene", "transport"]] = pd.NaT
        log = pd.concat([calls, left]).sort_values("time")
        gains_s.append(rebuilt((files, truth, log), tmp_path).operations.diversion_gain_s)
    assert gains_s[0] > gains_s[1] + 60


def test_calls_whose_units_are_hidden_do_not_thin_the_share_of_diversions():
    # Every other call loses its unit to the next, which is urgent. The last fifth have no rows.
    call = np.arange(80)
    times = {"time_s": 100.0 * call, "dispatch_s": 0.0, "available_s": 90.0}
    times["on_scene_s"] = np.where(call % 2, 50, np.nan)
    responses = pd.DataFrame({"call": call, "call_sign": "M1"} | times)
    assert _diverted_share(responses, 1 - np.arange(100) % 2) == 0.5


def test_call_signs_give_an_estimate_of_the_roster(town, tmp_path):
    city = rebuilt(town, tmp_path, roster=None)
    roster = city.operations.roster
    assert on_duty(roster)[8:16] == pytest.approx(on_duty(ROSTER)[8:16], abs=1)
    assert 2 <= on_duty(roster)[2] <= 5  # crews that are mostly idle are undercounted
    assert all(8 <= shift.hours <= 12 for shift in roster)
    assert any("roster, an estimate" in line for line in city.card["assumed"])
    assert any("roster is an estimate" in line for line in city.card["warnings"])


def test_the_estimate_is_written_as_a_roster_and_a_corrected_one_is_kept(town, tmp_path):
    files, _, calls = town
    calls[:1500].to_csv(tmp_path / "log.csv", index=False)
    flags = [f"--incidents={tmp_path}/log.csv", f"--depots={files['depots']}", "--rules=service"]
    city, roster = tmp_path / "city.npz", tmp_path / "city.roster.csv"

    assert main([*flags, f"--out={city}"]) == 0
    assert read_roster(roster, (), []) == erm_env.load_scenario(city).operations.roster
    roster.write_text(ROSTER_FILE)
    assert main([*flags, f"--out={city}"]) == 0
    assert roster.read_text() == ROSTER_FILE


def test_the_estimate_counts_the_waiting_that_jobs_do_not_show():
    """A plain queue, busy like a large city's, in which any free crew may be sent."""
    rng, true = np.random.default_rng(0), (Shift(7, 12, 8), Shift(11, 8, 4), Shift(19, 12, 6))
    rate = np.tile(0.55 * on_duty(true)[:24], 60)
    hours = np.repeat(np.arange(len(rate)), rng.poisson(rate))
    crews = [shift for shift in true for _ in range(shift.count)]
    starts, lengths = np.array([(crew.start, crew.hours) for crew in crews]).T
    free_at, jobs = np.zeros(len(crews)), []
    for hour in np.sort(hours + rng.random(len(hours))):
        if len(free := np.flatnonzero(((hour - starts) % 24 < lengths) & (free_at <= hour))):
            crew = rng.choice(free)
            free_at[crew] = hour + rng.gamma(4, 0.25)
            jobs.append((crew, 3600 * hour, 3600 * free_at[crew]))

    duty = estimate_duty(pd.DataFrame(jobs, columns=["unit", "start_s", "end_s"]), np.arange(1440))

    mean = on_duty(true).mean()
    assert duty.seen.mean() < 0.9 * mean < duty.on_duty.mean() < mean
    assert np.abs(on_duty(shifts_for(duty, 20)) - on_duty(true)).mean() < 1
    assert on_duty(shifts_for(duty, 9)).max() == 9
    assert [shift.count for shift in plain_shifts_for(duty, 9)] == [9, pytest.approx(6, abs=1)]


def test_calls_that_took_no_ambulance_or_little_of_one(town, tmp_path):
    files, _, calls = town
    calls, turn = calls.assign(unit_type="Medic"), np.arange(len(calls)) % 10
    calls.loc[turn == 0, "unit_type"] = "Engine"
    calls.loc[turn == 1, ["on_scene", "transport"]] = pd.NaT
    calls.loc[turn == 1, "available"] = calls["en_route"] + pd.Timedelta(minutes=2)
    city = rebuilt((files, None, calls), tmp_path, units=["Medic"], unit_column="unit_type")
    assert city.card["records"]["calls"] == (turn != 0).sum()
    transported = calls["transport"][turn != 0].notna().mean()
    assert city.service.transport_share == pytest.approx(transported, abs=0.01)


def test_the_command_takes_priorities_and_a_roster(town, tmp_path):
    calls = town[2][["time", "latitude", "longitude", "priority"]][:900]
    calls.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "crews.csv").write_text("start,hours,count,station\n7,12,2,S1\n19,12,1,s4\n")
    files = [f"--incidents={tmp_path / 'log.csv'}", f"--depots={town[0]['depots']}"]
    files += [
        "--rules=service",
        f"--roster={tmp_path / 'crews.csv'}",
        f"--out={tmp_path / 'a.npz'}",
    ]
    assert main(files) == 1  # no times say which priority comes first
    assert main([*files, "--priorities", "3", "2"]) == 0
    city = erm_env.load_scenario(tmp_path / "a.npz")
    assert city.operations.roster == (Shift(7, 12, 2, "S1"), Shift(19, 12, 1, "S4"))
    assert city.operations.priorities[0].share == pytest.approx(
        (calls["priority"] == "3").mean(), abs=0.01
    )
    assert city.rules == "service"


def test_a_stations_crews_share_its_one_place(tmp_path):
    files, roster = write_city(tmp_path, draw_calls(days=7, scale=0.2)), tmp_path / "roster.csv"
    roster.write_text("start,hours,station\n7,12,West\n19,12,West\n")
    city = build(**files, roster=roster)
    assert (city.responders, city.card["warnings"]) == (1, [])
    roster.write_text("start,hours,station\n7,12,West\n8,24,West\n")
    assert "'West' more vehicles than places" in build(**files, roster=roster).card["warnings"][0]


def test_a_roster_that_the_fleet_cannot_hold(town):
    with pytest.raises(ValueError, match=r"roster\.csv: .*--responders"):
        build(**town[0], responders=6)
    with pytest.raises(ValueError, match="--roster needs --rules service"):
        build_scenario(**town[0], rules="papers")


@pytest.mark.parametrize(
    ("medians", "order"),
    [
        ({"1": 300, "2": 500, "3": 900}, ["1", "2", "3"]),
        ({"P2": 800, "P9": 400, "P10": 405}, ["P10", "P9", "P2"]),
        ({"Grün": 900, "Rot": 300, "Gelb": 500}, ["Rot", "Gelb", "Grün"]),
        ({"Non-urgent": np.nan, "Emergency": np.nan}, ["Emergency", "Non-urgent"]),
        ({"A": 500, "B": 500}, None),
    ],
)
def test_the_order_of_urgency_comes_from_the_values(medians, order):
    labels = np.repeat(list(medians), 300).astype(object)
    scatter = np.random.default_rng(0).lognormal(0, 0.4, len(labels))
    response_s = np.repeat(list(medians.values()), 300) * scatter
    if order is None:
        with pytest.raises(ValueError, match="--priorities"):
            order_of_urgency(labels, response_s, (), [])
    else:
        assert order_of_urgency(labels, response_s, (), []) == order
    assert order_of_urgency(labels, response_s, list(medians)[::-1], []) == list(medians)[::-1]


def test_a_rare_class_of_stand_by_duty_upsets_neither_order_nor_speed(town, tmp_path):
    files, truth, calls = town
    calls, rare = calls.copy(), np.arange(len(calls)) % 35 == 0
    calls.loc[rare, "priority"] = "1"
    calls.loc[rare, "dispatch"] = calls.loc[rare, "en_route"] = calls["time"] + pd.Timedelta("60s")
    calls.loc[rare, "on_scene"] = calls["time"] + pd.Timedelta("61s")
    city = rebuilt((files, truth, calls), tmp_path)
    assert [each.name for each in city.operations.priorities] == ["3", "2", "1"]
    assert slowness(city, truth) == pytest.approx(1, abs=0.08)


def test_a_steady_share_is_not_made_to_vary_by_chance():
    rng = np.random.default_rng(0)
    classes, hours = rng.choice(3, 600, p=(0.2, 0.3, 0.5)), rng.integers(168, size=600)
    fitted = with_shares(assumed_classes(["a", "b", "c"]), classes, hours)
    assert [each.weight for each in fitted] == [4, 2, 1]
    assert np.ptp(fitted[2].share_by_hour) < 0.08  # the periods' raw shares span about 0.3
    assert fitted[2].share == pytest.approx((classes == 2).mean(), abs=1e-4)
