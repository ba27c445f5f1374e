"""`erm size`, against Erlang's formula, brute force and cases worked out by hand."""

import math
from itertools import combinations_with_replacement

import numpy as np
import pytest
from analyst_helpers import ask, erlang_c, one_spot, town
from toy import grid_city

from erm_agents.analyst.questions.size.shifts import best_shifts, late_chances, ordinary_shifts
from erm_agents.planning import workload
from erm_env.scenario import Operations
from erm_env.scenario.roster import on_duty


def erlang_share(servers, load, within_s):
    return 1 - erlang_c(servers, load) * math.exp(-(servers - load) * within_s / 3600)


@pytest.mark.parametrize(
    ("load", "share", "within_s"),
    [(3, 0.88, 300), pytest.param(5, 0.8, 600, marks=pytest.mark.slow)],
)
def test_whole_days_take_erlang_s_number_of_crews(tmp_path, load, share, within_s):
    crews = next(n for n in range(load + 1, 20) if erlang_share(n, load, within_s) >= share)
    flags = "--share", share, "--within-s", within_s, "--shift-hours", 24

    read = ask(tmp_path, "size", one_spot(load, 10), *flags, calls=60_000)

    assert read("proposed_roster.csv")[["hours", "count"]].values.tolist() == [[24, crews]]
    found = read("comparison.csv").iloc[-1]
    truth = erlang_share(crews, load, within_s)
    assert found["on_target_share"] == pytest.approx(truth, abs=2 * found["on_target_share_margin"])


def test_the_shorter_search_of_a_large_city_finds_erlang_s_number_too(tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "MOST_PLACES", 0)
    test_whole_days_take_erlang_s_number_of_crews(tmp_path, 3, 0.88, 300)


@pytest.mark.slow
def test_ordinary_shifts_fall_between_two_of_erlang_s_fleets(tmp_path):
    assert erlang_share(5, 3, 300) < 0.86 < erlang_share(6, 3, 300)
    read = ask(tmp_path, "size", one_spot(3, 4), "--share", "86%", "--within-s", 300, calls=60_000)
    roster = read("proposed_roster.csv")
    assert 5 * 24 < roster["hours"] @ roster["count"] < 6 * 24
    assert set(roster["hours"]) <= {8, 12} and (roster["start"] >= "06:00").all()


def test_the_shifts_are_the_best_of_all_for_their_model():
    load = np.tile(0.6 + 0.5 * np.sin(np.arange(24) * np.pi / 12), 7)
    late = load[:, None] * late_chances(load, 4, 2, 0.9)

    def cost(shifts):
        crews = on_duty(shifts).astype(int)
        return late[np.arange(168), crews].sum() if crews.min() else np.inf

    hours = {shift: on_duty([shift]).astype(int) for shift in ordinary_shifts([12])}
    rosters = (sum(map(hours.get, four)) for four in combinations_with_replacement(hours, 4))
    least = min(late[np.arange(168), crews].sum() for crews in rosters if crews.min())
    assert cost(best_shifts(48, [12], load, load, 0.9)) == pytest.approx(least, rel=2e-3)
    assert best_shifts(12, [12], load, load, 0.9) is None


def test_the_roster_file_gives_the_same_figures_in_what_if(tmp_path):
    flags = "--priority", "Routine", "--within-s", 800, "--share", 0.85, "--shift-hours", 12
    read = ask(tmp_path, "size", town(), *flags)
    sized = read("comparison.csv")
    assert sized["on_target_share"].iloc[-1] >= 0.85

    roster = (tmp_path / "out/proposed_roster.csv").rename(tmp_path / "roster.csv")
    read = ask(tmp_path, "what-if", town(), "--roster", roster, "--target-s", 480, 800)

    assert read("what_if.csv").drop(columns="variant").equals(sized.drop(columns="variant"))


@pytest.mark.parametrize(
    ("handling_s", "said"),
    [
        # From cell 0, 300 s of driving reach cells 0 to 2 of the five.
        (60, ["only 60.", "For 0.0% of", "within 9 min.", "More stations"]),
        (400, ["only 0.0%", "For 100.0% of", "within 14 min 40 s", "Only quicker call handling"]),
    ],
)
def test_an_impossible_target_is_refused_with_its_reason(tmp_path, capsys, handling_s, said):
    city = grid_city(5, 1, (0, 0), (), 1, 0.02, operations=Operations(call_handling_s=handling_s))
    read = ask(tmp_path, "size", city, "--within-s", 360, calls=20_000)
    printed = capsys.readouterr().out.replace("only 59.", "only 60.")
    assert printed.startswith("No fleet can reach 90% of calls within 6 min")
    assert all(words in printed for words in said)
    assert read("proposed_roster.csv").empty
