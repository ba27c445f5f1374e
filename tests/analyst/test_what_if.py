"""`erm what-if` as it is typed: its changes, its files and its errors."""

import html
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analyst_helpers import AWKWARD, ask, papers_town, town, where
from toy import grid_city

from erm_agents.analyst.changing.variants import read_variants
from erm_agents.analyst.flags import Changes
from erm_agents.analyst.simulating.outcome import PARTS
from erm_agents.analyst.wording import duration
from erm_agents.cli import main
from erm_env.scenario import Service, save_scenario


def test_the_files_agree_with_each_other_and_keep_names_as_text(tmp_path, capsys):
    read = ask(tmp_path, "what-if", town(), "--demand", "+30%", "--close-station", "harbour")
    figures, late = read("what_if.csv").set_index(["variant", "priority"]), read("late_calls.csv")

    assert list(figures.index) == [
        (v, p) for v in ("today", "changed") for p in ("urgent", "routine")
    ]
    assert late[PARTS].sum(axis=1).tolist() == pytest.approx(late["response_s"].tolist(), abs=1e-6)
    missed = (figures["calls"] * (1 - figures["on_target_share"])).round()
    assert dict(late.value_counts(["variant", "priority"])) == dict(missed)
    for name in ("by_hour.csv", "by_area.csv"):
        assert read(name)["calls"].sum() == figures["calls"].sum()
    assert f"'{AWKWARD}" in set(read("by_station.csv")["station"]) & set(late["crew_of"])
    page = (tmp_path / "out/report.html").read_text()
    assert "<img" not in page and "<script" not in page and "&lt;img src=x" in page
    before, after = (
        duration(figures["mean_response_s"][v, "urgent"]) for v in ("today", "changed")
    )
    headline = re.search("<h1>(.*)</h1>", page)[1]
    assert headline.startswith(
        "With 30% more calls and Harbour closed, the mean response to urgent"
    )
    assert f"rises from {before} to {after}" in headline
    assert capsys.readouterr().out.startswith(headline)


def test_the_page_s_tables_show_the_figures_of_its_files(tmp_path):
    flags = "--close-station", "harbour", "--responders", "+1", "--cost-unit-hour", 150
    read = ask(tmp_path, "what-if", town(), *flags)
    page = (tmp_path / "out/report.html").read_text()

    def shown(section):
        """Each row's name and its figures in bold."""
        text = page.split(section)[1].split("</section>")[0]
        rows = re.findall(r"<tr><th>([^<]+)(.*?)</tr>", re.sub(r"<tr>\s+", "<tr>", text), re.S)
        return [(html.unescape(name), *re.findall("<b>(.*?)</b>", rest)) for name, rest in rows]

    def responses(rows, name):
        columns = rows[[name, "mean_response_s", "p90_response_s", "on_target_share"]].to_numpy()
        return [(n.lstrip("'"), duration(a), duration(b), f"{c:.1%}") for n, a, b, c in columns]

    figures, costs = read("what_if.csv"), read("costs.csv")
    assert sorted(shown('id="targets"')) == sorted(responses(figures, "variant"))
    districts = read("by_district.csv").query("variant == 'changed' and priority == 'all'")
    districts = districts.sort_values("mean_response_s_change", ascending=False)
    assert shown('class="where"') == responses(
        districts.dropna(subset="p90_response_s"), "district"
    )
    assert [row[1:3] for row in shown('id="costs"')] == [
        (f"{row.cost_a_year:,.0f}", f"{row.late_calls_a_year:,.0f}") for row in costs.itertuples()
    ]
    assert [row[1:4] for row in shown('id="utilisation"')[:2]] == [
        (
            f"{x.utilisation:.1%}",
            f"{x.overtime_hours_a_day:.1f} h",
            f"{x.minutes_with_none_free_a_day:.1f} min",
        )
        for x in figures.drop_duplicates("variant").itertuples()
    ]


def street():
    """Seven cells. All calls come from cell 2, so seldom that no two jobs overlap."""
    weights, service = np.eye(7)[2], Service(scene_s=1)
    city = grid_city(7, 1, (1, 6), (3, 5), 1, 0.002, weights=weights, service=service)
    return replace(city, depot_names=("Near", "Far 07"), card={"map": {"hospitals": ["A", "B"]}})


@pytest.mark.parametrize(
    ("flags", "response_s", "job_s"),
    [
        ([], 120, 241),
        (["--close-station", "NEAR"], 480, 601),
        (["--close-station", "7"], 120, 241),
        (["--move-station", f"Near={where(street(), 0)}"], 240, 361),
        (["--add-station", where(street(), 2)], 40, 161),
        (["--close-station", "Near", "--add-station", f"Mill={where(street(), 5)}"], 360, 481),
        (["--close-hospital", "a"], 120, 481),
        (["--close-hospital", where(street(), 3), "--handover-s", "60"], 120, 541),
        (["--close-hospital", "B", "--scene-s", "-100%"], 120, 240),
    ],
)
def test_each_change_has_its_effect_on_a_street(tmp_path, flags, response_s, job_s):
    figures = ask(tmp_path, "what-if", street(), *flags, calls=1_000)("what_if.csv")
    assert figures["p90_response_s"].tolist() == [120, response_s]
    assert figures["utilisation"][1] / figures["calls"][1] == pytest.approx(
        job_s / (10 * 298 * 7 * 86_400), rel=0.05
    )


def test_other_crews_keep_their_stations_when_the_fleet_changes(tmp_path):
    (tmp_path / "v.yaml").write_text("few: {responders: -2}\nmany: {responders: 11}\n")
    read = ask(tmp_path, "what-if", town(), "--variants", tmp_path / "v.yaml")
    vehicles = read("by_station.csv").pivot(index="station", columns="variant", values="vehicles")
    assert dict(vehicles.sum()) == {"few": 5, "many": 11, "today": 7}
    assert (vehicles["few"] <= vehicles["today"]).all()
    assert (vehicles["today"] <= vehicles["many"]).all()
    assert "more room" in (tmp_path / "out/report.html").read_text()


def test_a_smaller_fleet_loses_the_closed_station_s_vehicle_first(tmp_path):
    read = ask(tmp_path, "what-if", town(), "--close-station", "Harbour", "--responders", -1)
    vehicles = read("by_station.csv").pivot(index="station", columns="variant", values="vehicles")
    assert vehicles["changed"].dropna().tolist() == vehicles["today"].drop("Harbour").tolist()


def test_today_s_roster_from_a_file_changes_nothing(tmp_path):
    roster = "start,hours,count,station\n07:00,12,4,\n19:00,12,2,\n08:00,24,1,Harbour\n"
    (tmp_path / "roster.csv").write_text(roster)
    read = ask(tmp_path, "what-if", town(), "--roster", tmp_path / "roster.csv")
    assert (read("what_if.csv").filter(regex="_change(_margin)?$") == 0).all(axis=None)


@pytest.mark.slow
def test_a_roster_and_a_policy_work_under_the_papers_rules(tmp_path, capsys):
    (tmp_path / "roster.csv").write_text("start,hours,count\n07:00,12,9\n19:00,12,3\n")
    flags = "--roster", tmp_path / "roster.csv", "--close-station", "3", "--policy", "greedy"
    figures = ask(tmp_path, "what-if", papers_town(), *flags, calls=1_000)("what_if.csv")
    assert figures["unit_hours_a_day"].tolist() == [120, 144]
    assert figures["relocation_km_a_unit_day"].min() > 0
    assert "built without --rules service" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "é:\n\tHandover-s: +600\n\tclose_station: [007, No]\n\tadd station: [36.1, -86.8]\n",
        "variants:\n- {name: é, handover_s: +600, close_station: [007, No],\n"
        "   add_station: ['36.1,-86.8']}",
    ],
)
def test_variants_are_read_as_typed(tmp_path, encoding, text):
    (tmp_path / "v.yaml").write_text(text, encoding)
    wanted = Changes(handover_s=("+600",), close_station=("007", "No"), add_station=("36.1,-86.8",))
    assert read_variants(tmp_path / "v.yaml") == {"é": wanted}


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--close-station Harbor", "The nearest names are 'Harbour'"),
        ("--close-station Zoo,Harbor", "No station is named 'Harbor'"),
        ("--demand Harbor=2", "The nearest names are 'Harbour'"),
        ("--demand urgent=3 --demand Zoo=2", "6 times today's"),
        ("--demand 7:30-9=2", "whole hours"),
        ("--add-shift Zoo,07:00", "the start and the hours"),
        ("--add-shift Zoo,27:00,8", "not a time of day"),
        ("--drop-shift Harbour,09:00", "08:00 to 08:00"),
        ("--start 2024-01-01", "--replay, which is not given"),
        ("--withdraw", "give --close-station"),
        ("--district-field ward", "--districts, which is not given"),
        ("a: {close_station: Zoo, withdraw: Zoo}", "Give yes or no"),
        ("--close-hospital Mercy", "Hospital 2 at 36.1435,-86.7284"),
        ("--close-hospital 1 --close-hospital 2", "last hospital"),
        ("--close-hospital 40,-86.8", "No hospital is at"),
        ("--add-station -86.8,36.1", "Latitude comes first"),
        ("--add-station 36.1,86.8", "wrong sign"),
        ("--add-station here", "not a latitude and a longitude"),
        ("--move-station 36.1,-86.8", "the name and the new position"),
        ("--demand 10", "1.1 or +10%"),
        ("--demand 10%", "with its sign"),
        ("--demand nan", "plain number"),
        ("--demand 1.1 --demand 1.2", "Give it once"),
        ("--responders 2.5", "whole number"),
        ("--responders -7", "whole number"),
        ("--responders 5 --roster r.csv", "Give only one"),
        ("--handover-s -1000", "must stay from 0"),
        ("--target-s 480", "['urgent', 'routine']"),
        ("--policy best", "Unknown policy"),
        ("--out city.npz", "a file is in the way"),
        ("--variants missing.yaml", "missing.yaml"),
        ("--variants out/what_if.csv --out out", "one of the inputs"),
        ("a: {demmand: 2}", "the nearest is demand"),
        ("a: {demand: 2}\na: {demand: 3}", "Line 2 repeats 'a'"),
        ("Today: {demand: 2}", "none can be named so"),
        ("a: {demand: }", "must have a value"),
        ("a: [", "cannot be read as YAML"),
        ("a: {demand: 2}\nb: 3", "'b' is not a variant"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, monkeypatch, capsys, flags, said):
    monkeypatch.chdir(tmp_path)
    save_scenario(town(), "city.npz")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/what_if.csv").write_text("demand: 2")
    (tmp_path / "v.yaml").write_text(flags)
    before = set(tmp_path.rglob("*"))

    words = flags.split() if flags.startswith("--") else ["--variants", "v.yaml"]
    assert main(["what-if", "city.npz", *words]) == 1

    error = capsys.readouterr().err
    assert said in error and error.count("\n") == 1
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0, "0 s"),
        (0.02, "0.1 s"),
        (-2, "2 s"),
        (59.6, "1 min"),
        (525, "8 min 45 s"),
        (3725, "1 h 2 min"),
        (7195, "2 h"),
    ],
)
def test_durations_are_in_minutes_and_seconds(seconds, words):
    assert duration(seconds) == words


WITHOUT_AGENTS = """
import sys
class Missing:
    def find_spec(name, *_):
        if name in ("torch", "hydra", "omegaconf", "stable_baselines3", "filelock"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Missing)
from erm_agents.cli import main
for words in ["what-if"], ["size", "--shift-hours", "24"], ["stations"], ["table"]:
    assert main([*words, "--target-s", "900", "--calls", "1000", "city.npz"]) == 0
assert main(["train"]) == 1
"""


@pytest.mark.slow
def test_the_commands_need_neither_torch_nor_hydra(tmp_path):
    save_scenario(grid_city(3, 1, (0, 2), (1,), 2, 0.5), tmp_path / "city.npz")
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_AGENTS], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr == "error: erm train needs hydra. Install erm-gym[agents].\n"
    assert len(pd.read_csv(tmp_path / "table/comparison.csv")) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "module"),
    [
        ("build", "erm_env.build"),
        ("train", "erm_agents.train"),
        ("evaluate", "erm_agents.evaluate"),
    ],
)
def test_the_older_commands_are_passed_through(tmp_path, command, module):
    for words in (["--help"], ["no_such=1"]):
        old, new = (
            subprocess.run(
                [sys.executable, "-m", *start, *words], capture_output=True, cwd=tmp_path
            )
            for start in ([module], ["erm_agents.cli", command])
        )
        assert (new.returncode, new.stdout, new.stderr) == (old.returncode, old.stdout, old.stderr)
        assert (new.returncode == 0) == (words == ["--help"])
