"""Changes as they really come, on recorded calls, with a floor for districts and with a price."""

from collections import Counter
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from analyst_helpers import AWKWARD, ask, erlang_c, one_spot, town, where
from toy import grid_city

from erm_agents.analyst.changing.changes import Variant
from erm_agents.analyst.flags import Changes
from erm_agents.analyst.service.plan import today
from erm_agents.analyst.simulating.calls import REPORT, Sample
from erm_env.build.reading.roster import read_roster
from erm_env.scenario import Operations, Service, Shift
from erm_env.scenario.roster import on_duty


def changed(plan, **changes):
    return Variant(plan, Changes(**{name: tuple(own) for name, own in changes.items()}), 0).plan()


def test_demand_changes_only_where_when_and_for_whom_it_is_asked():
    city, sample = town(), Sample(REPORT, 1, 200, 0)
    plan = changed(today(city), demand=["harbour, Sat 22:00-03:00=3", "routine=-50%"])
    before, after = (sample.draw(each).chain.calls for each in (today(city), plan))

    km = np.abs((city.cell_km @ (1, 1j))[:, None] - city.cell_km[city.depot_cells] @ (1, 1j))
    nearest = np.sort(km, axis=1)
    is_clear, is_harbour = nearest[:, 1] - nearest[:, 0] > 0.01, km.argmin(axis=1) == 1

    def groups(calls):
        calls = calls[is_clear[calls["cell"]]]
        in_hours = np.isin(calls["time_s"] // 3600 % 168, range(5 * 24 + 22, 6 * 24 + 3))
        return Counter(zip(is_harbour[calls["cell"]] & in_hours, calls["priority"], strict=True))

    was, now = groups(before), groups(after)
    assert now[False, 0] == was[False, 0]
    for key, factor in {(False, 1): 0.5, (True, 0): 3, (True, 1): 1.5}.items():
        assert now[key] == pytest.approx(factor * was[key], abs=10 * was[key] ** 0.5)
    assert now[True, 0] > 2 * was[True, 0] > 100


def test_added_and_dropped_crews_move_no_other(tmp_path):
    plan = today(town())
    rows = "07:00,12,4,\n19:00,12,2,\n08:00,24,1,Harbour\n10:00,8,2,\n"
    (tmp_path / "r.csv").write_text("start,hours,count,station\n" + rows)
    longer = changed(plan, roster=[str(tmp_path / "r.csv")])
    moved = changed(plan, drop_shift=["harbour,08:00"], add_shift=["Zoo,7:30,12,Sat,Sun"])

    assert (longer.vehicles[:7], longer.homes[:7]) == (plan.vehicles, plan.homes)
    assert longer.vehicles[7:] == ((Shift(10, 8),),) * 2
    was, now = Counter(plan.roster()), Counter(moved.roster())
    assert was - now == {Shift(8, 24, 1, "Harbour"): 1}
    assert now - was == {Shift(7.5, 12, 1, "Zoo", ("sat", "sun")): 1}


def test_prices_and_the_time_with_none_free_follow_erlang(tmp_path, capsys):
    flags = "--responders", 4, "--target-s", 1, "--cost-unit-hour", 100, "--cost-km", 2
    read = ask(tmp_path, "what-if", one_spot(2, 3), *flags, calls=40_000)

    waits = [erlang_c(3, 2), erlang_c(4, 2)]
    minutes = read("what_if.csv")["minutes_with_none_free_a_day"]
    assert minutes.tolist() == pytest.approx(1440 * np.array(waits), rel=0.07)
    costs, avoided = read("costs.csv").iloc[1], 2 * 24 * 365 * (waits[0] - waits[1])
    assert costs["cost_a_year_change"] == pytest.approx(24 * 365 * 100, rel=1e-4)
    assert costs["cost_a_late_call_avoided"] == pytest.approx(24 * 365 * 100 / avoided, rel=0.05)
    said = f"{costs['cost_a_late_call_avoided']:,.0f} for each late call avoided"
    assert said in capsys.readouterr().out and said in (tmp_path / "out/report.html").read_text()


def street(depots=(0, 6), crews=2, weights=(1,) * 7, **fields):
    """Seven cells, two minutes apart, in which no two jobs overlap."""
    city = grid_city(7, 1, depots, (), crews, 0.02, weights=weights, service=Service(scene_s=1))
    return replace(city, **fields)


def test_a_replay_answers_on_the_log_s_own_calls(tmp_path, capsys):
    city = street(depot_names=("West", AWKWARD))
    times = pd.date_range("2024-01-03 00:01", periods=120, freq="3607s")
    lines = [
        f"{time},{where(city, cell)},{time + pd.Timedelta(seconds=response_s)}\n"
        for time, (cell, response_s) in zip(times, [(1, 150), (1, 170), (4, 410)] * 40, strict=True)
    ]
    (tmp_path / "log.csv").write_text("time,latitude,longitude,on_scene\n" + "".join(lines))
    flags = "--replay", tmp_path / "log.csv", "--close-station", "West", "--withdraw"
    read = ask(tmp_path, "what-if", city, *flags, "--cost-km", 1)

    figures, districts = read("what_if.csv"), read("by_district.csv")
    assert figures["calls"].tolist() == [1200, 1200]
    assert figures["mean_response_s"].tolist() == pytest.approx([160, 480], rel=0.01)
    assert figures["recorded_mean_response_s"].tolist() == pytest.approx([730 / 3] * 2)
    assert districts["recorded_mean_response_s"].tolist() == [160, 410] * 2
    assert read("by_station.csv")["jobs_a_day"].iloc[-1] == pytest.approx(24, rel=0.01)
    assert "was 4 min 3 s" in capsys.readouterr().out

    sheet = openpyxl.load_workbook(tmp_path / "out/answer.xlsx")["by_district"]
    assert [cell.value for cell in sheet["D"][1:]] == districts["calls"].tolist()
    assert (sheet["B3"].value, sheet["B3"].data_type) == (AWKWARD, "s")


def test_a_floor_keeps_a_crew_in_the_district_that_the_mean_would_abandon(tmp_path, capsys):
    weights = [30, 30, 30, 0, 0, 0, 4]
    city = street(weights=weights, depot_names=("West", "East"), operations=Operations())
    city = replace(city, depot_cells=[1, 6])
    flags = "--within-s", 300, "--shift-hours", 24

    def stations(*more):
        return set(
            ask(tmp_path, "size", city, *flags, *more, calls=4_000)("proposed_roster.csv")[
                "station"
            ]
        )

    assert stations() == {"West"}
    assert "loses most is the ground of East" in capsys.readouterr().out
    assert stations("--district-floor", "80%") == {"West", "East"}
    assert "Every district meets the floor of 80%" in capsys.readouterr().out


def test_a_floor_chooses_the_new_site(tmp_path):
    city = street((0, 3), weights=[30, 30, 0, 4, 0, 0, 4])

    def site(*flags):
        read = ask(tmp_path, "stations", city, "--target-s", 200, *flags, calls=4_000)
        return read("new_stations.csv")["longitude"][0]

    assert site() == pytest.approx(city.cell_lonlat[1, 0], abs=1e-4)
    assert site("--district-floor", 0.9) == pytest.approx(city.cell_lonlat[6, 0], abs=1e-4)


def test_each_written_roster_reads_back_as_its_plan(tmp_path):
    flags = "--add-shift", f"{AWKWARD},7:20,8:15,Sat,Sun", "--drop-shift", "Harbour,8"
    first = ask(tmp_path, "what-if", town(), *flags, "--no-ranges")("what_if.csv")

    for name, rows in (("changed", [2, 3]), ("today", [0, 1])):
        roster = tmp_path / f"out/{name}_roster.csv"
        again = ask(tmp_path, "what-if", town(), "--roster", roster, "--no-ranges")("what_if.csv")
        assert again["mean_response_s"][2:].tolist() == first["mean_response_s"][rows].tolist()
        assert roster.exists()


def test_a_search_is_made_after_the_changes(tmp_path, capsys):
    city = street((0, 4), weights=[0, 9, 0, 0, 0, 0, 2], depot_names=("West", "East"))

    def site(*flags):
        return ask(tmp_path, "stations", city, *flags)("new_stations.csv")["longitude"][0]

    assert site() == pytest.approx(city.cell_lonlat[1, 0], abs=1e-4)
    assert site("--demand", "East=5") == pytest.approx(city.cell_lonlat[6, 0], abs=1e-4)
    assert "That is with 400% more calls in the ground of East." in capsys.readouterr().out


def test_fixed_hours_go_where_the_calls_are(tmp_path):
    """All calls come from 09:00 to 21:00, so the best of 48 hours has three crews then."""
    is_day = np.isin(np.arange(168) % 24, range(9, 21))
    city = replace(one_spot(1, 2), service=Service(scene_s=600, scene_distribution="exponential"))
    city = replace(city, rate_tables=[[0.0], [9.0]], period_of_hour=is_day.astype(int))
    flags = "--unit-hours", "today", "--shift-hours", 12, "--within-s", 1
    read = ask(tmp_path, "size", city, *flags, calls=20_000)

    roster = read_roster(tmp_path / "out/proposed_roster.csv", ["Station 1"], [])
    assert on_duty(roster).tolist() == np.where(is_day, 3, 1).tolist()
    shares = [1 - erlang_c(crews, 1.5) for crews in (2, 3)]
    assert read("comparison.csv")["on_target_share"].tolist() == pytest.approx(shares, abs=0.04)


def test_a_class_that_is_never_reached_counts_as_overwhelmed(tmp_path, capsys):
    """Urgent calls alone outrun the crew, so the first routine call waits as long as the last."""
    classes = [{"name": "urgent", "share": 0.6}, {"name": "routine", "share": 0.4}]
    city = replace(one_spot(0.5, 1), operations=Operations(classes))

    read = ask(tmp_path, "what-if", city, "--demand", 4)

    assert read("what_if.csv")["overwhelmed"].tolist() == [False, False, True, True]
    assert "the crews cannot keep up" in capsys.readouterr().out.splitlines()[0]
