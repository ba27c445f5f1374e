"""Kinds, jobs, destinations and local mixes, from logs that a known city wrote."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up_records import CENTRE, draw_calls, draw_responses, write_city

from erm_env.build import build_scenario, recorded_calls, validate
from erm_env.build.fitting.timing import replay_jobs
from erm_env.build.options import ReadOptions
from erm_env.build.reading.roster import read_roster
from erm_env.scenario import Job, Kind, Operations, Priority, Service, Shift
from erm_env.settings import make_settings

SITES = [(36.16 + north, -86.78 + east) for north in (-0.02, 0.02) for east in (-0.03, 0, 0.03)]
DEPOTS = "name,lat,lon,capacity\n" + "".join(f"S{n},{y},{x},3\n" for n, (y, x) in enumerate(SITES))
# Not in order of longitude, in which the builder fits them
HOSPITALS = "name,lat,lon\nGeneral,36.16,-86.75\nCottage,36.18,-86.81\nSaint Ann,36.14,-86.79\n"
WARDS = np.array(["General", "Cottage", "Saint Ann"])
ROSTER = "start,hours,count,Unit Type\n0,24,5,ALS\n0,24,5,bls\n"
KINDS = {"engine": "E*", "als": "A*", "bls": "B*"}
ENGINE = Job(("engine",), share=0.8, turnout_s=90, drive_fixed_s=50)
TRUTH = Operations(
    (
        Priority("1", 0.5, jobs=(Job(("als",)), ENGINE)),
        Priority("2", 0.5, siren=False, jobs=(Job(("bls", "als")),)),
    ),
    call_handling_s=90,
    call_handling_cv=0.3,
    diversion=False,
    kinds=(Kind("als"), Kind("bls"), Kind("engine", transports=False, moves=False)),
    hospital_choice="shares",
    hospital_shares=(0.5, 0.2, 0.3),
    hospital_handover_s=(1500, 600, 900),
    hospital_accepts=(("1", "2"), ("2",), ("1", "2")),
)
SERVICE = Service(50, 0.3, 0.2, 900, "lognormal", 0.4, 0.7, 1000, 0.3, 120, 0.4)


def build(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return build_scenario(**{"rules": "service"} | options)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Its files. Calls are more often urgent in the west, and S5 has no engine."""
    folder, calls = tmp_path_factory.mktemp("mixed"), draw_calls(days=60, scale=1.2)
    files = write_city(folder, calls, DEPOTS)
    for role, text in (("hospitals", HOSPITALS), ("roster", ROSTER)):
        files[role] = folder / f"{role}.csv"
        files[role].write_text(text)
    plain = build(**files)
    roster = [Shift(0, 24, 5, kind=kind) for kind in ("als", "bls")]
    roster += [Shift(0, 24, 1, f"S{n}", kind="engine") for n in range(5)]
    truth = replace(plain, service=SERVICE, operations=replace(TRUTH, roster=roster), responders=15)
    urgent_share = np.where(calls["longitude"] < CENTRE[0], 0.7, 0.3)
    classes = (np.random.default_rng(5).random(len(calls)) > urgent_share).astype(int)
    jobs = replay_jobs(truth, None, *recorded_calls(files["incidents"], plain), classes, chain=7)
    jobs = jobs[jobs["responder"] >= 0]
    kinds = np.array([crews[0].kind for crews in make_settings(truth).vehicles])[jobs["responder"]]
    is_carried = jobs["transported"] & (kinds != "engine")
    arrive_s = jobs["depart_s"] + jobs["drive_s"] * jobs["drive_factor"] + jobs["fixed_s"]
    stages = {
        "dispatch": jobs["dispatch_s"],
        "en_route": jobs["depart_s"],
        "on_scene": arrive_s,
        "transport": np.where(is_carried, jobs["leave_s"], np.nan),
        "at_hospital": np.where(is_carried, jobs["end_cell_s"], np.nan),
        "available": np.maximum(jobs["free_s"], arrive_s + 1),
    }
    log = calls.iloc[jobs["call"]].assign(call_number=jobs["call"], priority=jobs["priority"] + 1)
    log["unit_id"] = [f"{k[0].upper()}{n}" for k, n in zip(kinds, jobs["responder"], strict=True)]
    ward = (jobs["end_cell"][:, None] == truth.hospital_cells).argmax(axis=1)
    log["taken_to"] = np.where(is_carried, WARDS[ward], "")
    for stage, seconds in stages.items():
        log[stage] = pd.Timestamp("2023-01-02") + pd.to_timedelta(seconds.round(), "s")
    log.to_csv(files["incidents"], index=False)
    return files


@pytest.fixture(scope="module")
def city(town):
    return build(**town, kinds=KINDS, destination_column="taken_to")


def test_kinds_jobs_and_their_times_come_back(city):
    assert city.operations.kinds == TRUTH.kinds
    (ambulance, engine), (routine,) = (each.jobs for each in city.operations.priorities)
    assert (ambulance.kinds, engine.kinds, routine.kinds[0]) == (("als",), ("engine",), "bls")
    assert engine.share == pytest.approx(0.8, abs=0.04)
    assert engine.turnout_s == pytest.approx(90, rel=0.1)
    assert engine.drive_fixed_s == pytest.approx(50, abs=25)
    assert city.operations.priorities[0].drive_fixed_s == pytest.approx(120, abs=30)
    crews = [(shift.kind, shift.station or shift.count) for shift in city.operations.roster]
    assert crews == [("als", 5), ("bls", 5), *(("engine", f"S{n}") for n in range(5))]
    assert any("asks for" in line for line in city.card["measured"])


def test_each_hospitals_share_time_and_classes_come_back(city):
    operations = city.operations
    assert operations.hospital_accepts == TRUTH.hospital_accepts
    assert operations.hospital_handover_s == pytest.approx(TRUTH.hospital_handover_s, rel=0.06)
    shares = np.average(operations.hospital_shares, axis=0, weights=city.mean_rates[: city.squares])
    assert shares == pytest.approx(TRUTH.hospital_shares[0], abs=0.04)
    assert city.service.handover_cv == pytest.approx(0.3, abs=0.05)
    assert any("any number of crews" in line for line in city.card["assumed"])


def test_the_mix_varies_by_place_only_where_it_does(city, town, tmp_path):
    factors = np.array(city.operations.priorities[0].share_by_cell)
    east = city.cell_lonlat[: city.squares, 0] - CENTRE[0]
    for side, factor in ((east < -0.015, 1.4), (east > 0.015, 0.6)):
        found = np.average(factors[side], weights=city.mean_rates[: city.squares][side])
        assert found == pytest.approx(factor, abs=0.12)
    calls = draw_calls(days=60)
    calls["priority"] = np.random.default_rng(0).choice(["high", "low"], len(calls))
    assert not build(**write_city(tmp_path, calls)).operations.priorities[0].share_by_cell


def test_the_check_tells_the_first_arrival_from_the_ambulances(city, town):
    log = pd.read_csv(town["incidents"], parse_dates=["time", "on_scene"])
    seconds = (log["on_scene"] - log["time"]).dt.total_seconds()
    first_s = seconds.groupby(log["call_number"]).min()
    ambulance_s = seconds[~log["unit_id"].str.startswith("E")].groupby(log["call_number"]).min()
    truth = {
        "mean_response_s": first_s.mean(),
        "mean_ambulance_s": ambulance_s.mean(),
        "first_responder_first_percent": 100 * (first_s < ambulance_s).mean(),
    }

    def figures(scenario, **flags):
        rows = validate(scenario, town["incidents"], **flags).rows
        return rows.query("by == 'all' and priority == 'all'").set_index("figure")

    rows = figures(city)
    assert rows["recorded"][list(truth)].to_dict() == pytest.approx(truth, rel=0.01)
    assert rows["within_tolerance"].all()
    only = figures(city, units=["A*", "B*"]).loc["mean_response_s"]
    assert only["simulated"] == pytest.approx(rows["simulated"]["mean_ambulance_s"], abs=1)

    urgent, routine = city.operations.priorities
    slow = replace(urgent, jobs=(urgent.jobs[0], replace(urgent.jobs[1], drive_fixed_s=400)))
    rows = figures(replace(city, operations=replace(city.operations, priorities=(slow, routine))))
    assert rows["within_tolerance"][list(truth)].tolist() == [False, True, False]


def test_a_second_units_column_gives_a_second_job(tmp_path):
    calls, rng = draw_calls(days=60), np.random.default_rng(0)
    calls["first_s"] = rng.normal(330, 40, len(calls)).round()
    calls["second_s"] = (calls["first_s"] + 200).where(rng.random(len(calls)) < 0.4)
    columns = {"response_column": "first_s", "second_response_column": "second_s"}
    city = build(**write_city(tmp_path, calls, DEPOTS), **columns, responders=12)
    assert [job.share for job in city.operations.priorities[0].jobs] == pytest.approx(
        [1, 0.4], abs=0.03
    )
    simulated = {row["figure"]: row["simulated"] for row in city.card["validation"]["rows"][:4]}
    assert simulated["mean_response_s"] == pytest.approx(330, rel=0.03)
    assert simulated["mean_second_s"] == pytest.approx(530, rel=0.03)


@pytest.mark.parametrize("told_by", ["type", "transport"])
def test_an_engine_never_counts_as_an_ambulance_in_silence(tmp_path, told_by):
    rows = draw_responses(days=28).drop(columns=["call", "district"])
    is_engine = ~rows.pop("first")
    rows.loc[is_engine, "unit"] = "X" + rows["unit"][is_engine]
    if told_by == "type":
        rows["unit_type"] = np.where(is_engine, "Fire Engine", "Medic")
    else:
        rows.loc[is_engine, "transport"] = pd.NaT
    files = write_city(tmp_path, rows) | {"rules": "papers"}
    assert any("count as ambulances" in note for note in build(**files).card["warnings"])
    quiet = build(**files, units=["M*"], unit_column="unit").card["warnings"]
    assert not any("count as ambulances" in note for note in quiet)


def test_a_rosters_kinds_are_the_citys(tmp_path):
    (path := tmp_path / "roster.csv").write_text("start,hours,kind\n7,12,Medic\n7,12,truck\n")
    with pytest.raises(ValueError, match=r"row 3: the kind 'truck' is not one of .* medic, engine"):
        read_roster(path, [], [], ["medic", "engine"])
    assert len(read_roster(path, [], notes := [])) == 2
    assert "count as ambulances" in notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": ["medic"]}, "medic=MEDIC,PRIVATE"),
        ({"kinds": KINDS, "units": ["A*"]}, "Give only one"),
        ({"kinds": KINDS, "rules": "papers", "roster": None}, "--kinds needs --rules service"),
        ({"kinds": KINDS | {"car": "C*"}}, r"no row has 'C\*' \(--kinds\)"),
        ({"destination_column": "unit_id"}, "name none of --hospitals"),
        ({"destination_column": "taken_to", "hospitals": None}, "needs --hospitals"),
    ],
)
def test_wrong_flags_are_named(town, options, message):
    with pytest.raises(ValueError, match=message):
        build(**town | options)


def test_kinds_are_spelt_alike_in_python_and_as_flags():
    as_flags = ReadOptions(kinds=["medic=MEDIC, PRIVATE", "engine=ENGINE"])
    as_dict = ReadOptions(kinds={"medic": ["MEDIC", "PRIVATE"], "engine": "ENGINE"})
    assert as_flags.patterns_of_kind == as_dict.patterns_of_kind
