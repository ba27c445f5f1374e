"""Ambulances beside engines, and hospitals that differ, on a street of cells two minutes apart."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from analyst_helpers import ask, erlang_c, where
from toy import grid_city

from erm_agents.analyst.changing.changes import Variant
from erm_agents.analyst.flags import Changes
from erm_agents.analyst.service.plan import today
from erm_agents.cli import main
from erm_env.scenario import Operations, Service, Shift, save_scenario

KINDS = [{"name": "engine", "transports": False, "moves": False}, {"name": "medic"}]
JOBS = [{"kinds": ["engine"], "target_s": 200}, {"kinds": ["medic"]}]


def street(*crews, calls_per_hour=0.01, **rules):
    """Stations West, Mid and East in cells 0, 3 and 6. All calls come from cell 5."""
    roster = [Shift(0, 24, 1, station, kind=kind) for kind, station in crews]
    classes = [{"name": "all", "share": 1, "jobs": JOBS}]
    operations = Operations(classes, 1.0, roster=roster, kinds=KINDS, **rules)
    return grid_city(
        7, 1, (0, 3, *[6] * len(crews)), (1, 4), len(crews), calls_per_hour, weights=np.eye(7)[5],
        depot_names=("West", "Mid", *["East"] * len(crews)), operations=operations,
        service=Service(scene_s=1, transport_share=1, handover_s=100),
    )  # fmt: skip


CITY = street(("medic", "West"), ("engine", "Mid"))


@pytest.mark.parametrize(
    ("flags", "kind", "first_s", "ambulance_s"),
    [
        (["--add-shift", "East,0,24,Engine"], "engine", 120, 600),
        (["--add-shift", "East,0,24"], "medic", 120, 120),
        (["--close-station", "Mid"], "medic", 120, 600),
        (["--demand", "West=2", "--policy", "erm_agents:LevelPolicy"], "medic", 240, 600),
    ],
)
def test_the_first_arrival_and_the_ambulance_are_apart(tmp_path, flags, kind, first_s, ambulance_s):
    read = ask(tmp_path, "what-if", CITY, *flags, "--cost-unit-hour", 1, calls=1_000)

    figures = read("what_if.csv")
    assert figures["mean_first_arrival_s"].tolist() == pytest.approx([240, first_s], rel=0.02)
    assert figures["mean_ambulance_arrival_s"].tolist() == pytest.approx(
        [600, ambulance_s], rel=0.02
    )
    own = {"engine": "mean_first_arrival_s", "medic": "mean_ambulance_arrival_s"}[kind]
    assert figures["mean_response_s"].tolist() == figures[own].tolist()
    assert figures["target_s"][0] == {"engine": 200, "medic": 480}[kind]
    assert read("costs.csv")["cost_a_year_change"][1] == 24 * 365 * ("--add-shift" in flags)


def test_a_shift_of_one_kind_moves_no_crew_of_any(tmp_path):
    plan = today(street(("medic", "West"), ("engine", "West"), ("engine", "Mid")))
    changes = Changes(drop_shift=("West,0,engine",), add_shift=("East,7,12,Sat,engine,Sun",))
    was, now = (Counter(x.whole.roster()) for x in (plan, Variant(plan, changes, 0).plan()))

    assert was - now == {Shift(0, 24, 1, "West", kind="engine"): 1}
    assert now - was == {Shift(7, 12, 1, "East", ("sat", "sun"), "engine"): 1}
    with pytest.raises(ValueError, match="nearest names are 'engine'"):
        Variant(plan, Changes(add_shift=("East,7,12,enigne",)), 0)
    with pytest.raises(ValueError, match="No engine vehicle would be left"):
        Variant(today(CITY), Changes(close_station=("Mid",), withdraw=("yes",)), 0)


@pytest.mark.parametrize(("kind", "other"), [("medic", "Mid"), ("engine", "West")])
def test_size_sizes_one_kind_and_its_roster_reads_back(tmp_path, kind, other):
    flags = "--kind", kind, "--within-s", 130, "--shift-hours", 24
    read = ask(tmp_path, "size", CITY, *flags, calls=1_000)
    sized, roster = read("comparison.csv"), read("proposed_roster.csv")
    assert sorted(roster["station"]) == ["East", other]
    assert roster["station"][roster["kind"] == kind].tolist() == ["East"]

    flags = "--kind", kind, "--roster", tmp_path / "out/proposed_roster.csv"
    again = ask(tmp_path, "what-if", CITY, *flags, calls=1_000)("what_if.csv")
    assert again["mean_response_s"].tolist() == sized["mean_response_s"].tolist()


def test_only_the_hospital_that_is_used_matters(tmp_path):
    def job_s(*flags):
        stations = ask(tmp_path, "what-if", CITY, *flags, calls=1_000)("by_station.csv")
        sums = stations.groupby("variant")[["job_hours_a_day", "jobs_a_day"]].sum()
        return 3600 * sums.loc["changed", "job_hours_a_day"] / sums.loc["changed", "jobs_a_day"]

    # The drive, the trip of one cell or of four, and the handover
    assert job_s("--handover-s", "Hospital 1=+900") == pytest.approx(600 + 120 + 100, rel=0.02)
    assert job_s("--handover-s", "Hospital 2=+900") == pytest.approx(600 + 120 + 1000, rel=0.02)
    flags = "--handover-s", "Hospital 1=300", "--close-hospital", 2
    assert job_s(*flags) == pytest.approx(600 + 480 + 300, rel=0.02)


def test_a_closed_hospital_s_patients_queue_for_the_other_s_bay(tmp_path):
    """With one bay left, and crews to spare, the hospital is an M/D/1 queue at a load of a half."""
    city = street(*[("medic", "East")] * 12, ("engine", "Mid"), calls_per_hour=1)
    rules = {"hospital_bays": (1, None), "hospital_accepts": [[], ["all"]]}
    city = replace(
        city,
        service=replace(city.service, handover_s=1800),
        operations=replace(city.operations, **rules),
    )
    stations = ask(tmp_path, "what-if", city, "--close-hospital", 2, calls=8_000)("by_station.csv")

    east = stations[stations["station"] == "East"]
    before_s, after_s = 3600 * east["job_hours_a_day"] / east["jobs_a_day"]
    assert after_s - before_s == pytest.approx(360 + 1800 * erlang_c(1, 0.5), rel=0.1)


def test_advice_moves_no_engine(tmp_path, capsys):
    save_scenario(
        street(("medic", "West"), ("engine", "West"), calls_per_hour=0.5), tmp_path / "city.npz"
    )

    def advice(rows, *flags):
        (tmp_path / "now.csv").write_text("unit,type,status,station,lat,lon\n" + rows)
        main(["advise", f"{tmp_path}/city.npz", "--state", f"{tmp_path}/now.csv", *flags])
        return "".join(capsys.readouterr())

    said = advice(f"E1,Engine,free,West\nE2,engine,on scene,,{where(CITY, 1)}\nM1,,free,West\n")
    assert "M1: go to East" in said and "E1" not in said and "E2" not in said
    said = advice("M1,medic,free,West\n", "--close-station", "East")
    assert "M1: go to Mid" in said and "expected medic response" in said
    assert "nearest names are 'medic'" in advice("M1,medik,free,West\n")


def test_the_first_arrival_is_over_all_calls_though_only_some_ask_for_an_engine(tmp_path):
    classes = [{"name": "all", "share": 1, "jobs": [JOBS[0] | {"share": 0.25}, JOBS[1]]}]
    city = replace(CITY, operations=replace(CITY.operations, priorities=classes))
    figures = ask(tmp_path, "what-if", city, "--kind", "engine")("what_if.csv").iloc[0]

    assert figures["mean_response_s"] == pytest.approx(240, rel=0.02)
    assert figures["mean_first_arrival_s"] == pytest.approx(0.25 * 240 + 0.75 * 600, rel=0.03)
