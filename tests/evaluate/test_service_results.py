"""Evaluation under the service rules, against plain loops over the environment."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import erm_agents
import erm_env
from erm_agents.evaluation.cases import make_cases
from erm_agents.evaluation.recorded import WEEK_S, History
from erm_agents.policy import play
from erm_env.scenario.operations import Operations

PRIORITIES = [
    {"name": "urgent", "share": 0.4, "weight": 4, "target_s": 300},
    {"name": "routine", "share": 0.6, "weight": 1, "target_s": 900, "siren": False},
]
SERVICE = {
    "rules": "service",
    "priorities": PRIORITIES,
    "roster": [{"start": 0, "hours": 8, "count": 3}, {"start": 6, "hours": 18, "count": 2}],
    "breaks": {"minutes": 30, "from_hour": 3, "to_hour": 3.2},
    "move_budget_km": 20,
}
TOTALS = ["diversions", "missed_breaks", "overtime_s", "refused", "relocation_km"]


def test_every_table_holds_each_priority_as_a_plain_loop_finds_it(evaluate, city, tmp_path, capsys):
    results = evaluate(policies=["static", "random"], env=SERVICE)

    env = erm_env.parallel_env(city, **SERVICE)
    for row in results.to_dict("records"):
        figures = play(env, erm_agents.load(row["policy"], env), options={"chain": row["chain"]})
        calls = pd.DataFrame(env.calls())
        weights = np.array([4, 1])[calls["priority"]] / (0.4 * 4 + 0.6)
        assert row["weighted_response_s"] == pytest.approx((weights * calls["response_s"]).mean())
        for rank, priority in enumerate(PRIORITIES):
            name, own = priority["name"], calls["response_s"][calls["priority"] == rank]
            assert row[f"mean_response_s_{name}"] == pytest.approx(own.mean())
            assert row[f"p90_response_s_{name}"] == pytest.approx(own.quantile(0.9))
            assert row[f"on_target_share_{name}"] == pytest.approx(
                (own <= priority["target_s"]).mean()
            )
        for name in ("utilisation", *TOTALS):
            assert row[name] == pytest.approx(figures[name])
    assert (results[TOTALS].drop(columns="refused").sum() > 0).all()

    means = results.groupby("policy").mean(numeric_only=True)
    summary = pd.read_csv(tmp_path / "out/summary.csv").set_index("policy")
    for name in TOTALS:
        assert summary.loc["random", f"{name}_per_day"] == pytest.approx(2 * means[name]["random"])
    printed, lines = capsys.readouterr().out, pd.read_csv(tmp_path / "out/priorities.csv")
    assert list(lines["priority"]) == ["urgent", "urgent", "routine", "routine"]
    for line in lines.itertuples():
        own = means[f"mean_response_s_{line.priority}"]
        assert line.mean_response_s == pytest.approx(own[line.policy])
        assert np.nan_to_num(line.vs_static_s) == pytest.approx(own[line.policy] - own["static"])
        assert f"{line.mean_response_s:.1f} |" in printed
    assert f"Priority urgent: {lines['calls'][0]} calls, weight 4, target 300 s." in printed
    assert f"{means['overtime_s']['random'] / 30:.0f} |" in printed


def test_policies_are_ranked_compared_and_grouped_on_weighted_response(evaluate, tmp_path):
    # Holding routine calls back helps the urgent ones, which alone count here, and hurts the mean.
    only_urgent = [PRIORITIES[0], PRIORITIES[1] | {"weight": 0}]
    holding = {"policy": "static", "label": "holding", "env": {"dispatch": "reserve", "reserve": 3}}
    results = evaluate(
        policies=[{"policy": "static", "group": "both"}, holding | {"group": "both"}],
        env={"rules": "service", "priorities": only_urgent, "episode_days": 2},
    )

    weighted_s = results.groupby("policy")["weighted_response_s"].mean()
    best, worst = pd.read_csv(tmp_path / "out/summary.csv").itertuples()
    assert best.policy == "holding" and best.mean_response_s > worst.mean_response_s
    assert best.vs_static_s == pytest.approx(weighted_s["holding"] - weighted_s["static"])
    (seeds,) = pd.read_csv(tmp_path / "out/seeds.csv").itertuples()
    assert (seeds.best_s, seeds.worst_s) == pytest.approx(sorted(weighted_s))


def test_every_service_setting_is_part_of_an_episodes_identity(evaluate):
    changes = [
        {},
        {"move_budget_km": None},
        {"move_budget_km": 0},
        {"breaks": None},
        {"roster": None},
        {"roster": [SERVICE["roster"][0] | {"hours": 24}]},
        {"priorities": [PRIORITIES[0] | {"target_s": 301}, PRIORITIES[1]]},
        {"diversion": False},
        {"ordinary_factor": 1.2},
        {"call_handling_s": 30},
        {"dispatch": "reserve"},
        {"dispatch": "reserve", "reserve": 2},
        {"dispatch": "agent"},
    ]
    cases = set()
    for change in changes:
        cases.add(evaluate(policies=["static"], chains=1, env=SERVICE | change)["case"][0])
        assert (len(evaluate.played), evaluate.failures) == (1, [])
    assert len(cases) == len(changes)

    evaluate(policies=["static"], chains=1, env=SERVICE | {"move_budget_km": 20.0})
    assert evaluate.played == []


def test_a_suite_can_mix_the_rules_and_lift_the_budget(evaluate, options, city, tmp_path):
    unlimited = {"policy": "outside:Reckless", "label": "free", "env": {"move_budget_km": None}}
    case = {"scenario": city, "chains": 2}
    suite = [
        case | {"name": "service", "env": SERVICE, "policies": ["outside:Reckless", unlimited]},
        case | {"name": "papers", "policies": ["random"]},
        case
        | {
            "name": "both",
            "policies": ["random", {"policy": "random", "label": "new", "env": SERVICE}],
        },
    ]
    (tmp_path / "suite.yaml").write_text(json.dumps(suite))
    given = {"suite": str(tmp_path / "suite.yaml"), "scenario": None}

    refused = evaluate(**given).groupby(["case", "policy"])["refused"].max()

    assert refused["service", "outside:Reckless"] > 0 == refused["service", "free"]
    assert np.isnan(refused["papers", "random"])
    lifted = given | {"cases": ["papers"], "env": {"rules": "service", "move_budget_km": None}}
    assert make_cases(options | lifted)[0].name == "papers rules=service move_budget_km=None"


@pytest.mark.slow
def test_the_command_takes_service_settings(command, city, tmp_path):
    process = command(
        f"scenario={city}",
        *("policies=[random]", "chains=1", "jobs=0", "out=out", "env.rules=service"),
        "env.priorities=[{name:'1',share:0.3,weight:2},{name:'not urgent',share:0.7,siren:false}]",
        "env.roster=[{start:0,hours:24,count:4}]",
        *("env.breaks={minutes:30,from_hour:4,to_hour:6}", "env.move_budget_km=null"),
    )
    printed = process.communicate(timeout=600)[0]

    assert process.returncode == 0, printed
    assert "Priority 1:" in printed and "Priority not urgent:" in printed
    (case,) = json.loads((tmp_path / "out/run.json").read_text())["cases"].values()
    assert case["random"]["env"]["operations"]["move_budget_km"] is None
    assert case["random"]["env"]["responders"] == 4


def test_the_default_policies_follow_the_rules(options):
    def defaults(**env):
        return [entry.policy for entry in make_cases(options | {"env": env})[0].policies]

    assert defaults() == ["static", "greedy", "best_static", "lookahead"]
    assert "compliance" in defaults(rules="service")


def write_calls(path, city, labels):
    times_s = np.arange(len(labels)) * (WEEK_S // len(labels))
    longitude, latitude = erm_env.load_scenario(city).cell_lonlat[np.arange(len(labels)) % 30].T
    time = pd.Timestamp("2024-01-01 00:00:07") + pd.to_timedelta(times_s, "s")  # a Monday
    table = {"time": time, "latitude": latitude, "longitude": longitude, "priority": labels}
    pd.DataFrame(table).to_csv(path, index=False)
    return str(path)


def test_recorded_calls_keep_their_priorities(evaluate, city, tmp_path):
    file = write_calls(tmp_path / "calls.csv", city, ["URGENT", "E", "2", "urgent"] * 10)
    given = {"policies": ["static"], "replay": file, "chains": None, "env": SERVICE}

    one = evaluate(**given, reader={"classes": {"urgent": "e", "routine": [2]}})
    other = evaluate(**given, reader={"classes": {"routine": ["E", 2]}})

    assert (one["calls_urgent"][0], one["calls_routine"][0]) == (30, 10)
    assert (other["calls_urgent"][0], other["calls_routine"][0]) == (20, 20)


def test_a_built_scenario_knows_the_labels_of_its_records(city, tmp_path):
    file, operations = (
        write_calls(tmp_path / "calls.csv", city, [3, 2, 2] * 9),
        Operations(PRIORITIES),
    )
    card = {"priority_labels": ["3", "2"]}
    built = replace(erm_env.load_scenario(city), operations=operations, card=card)

    assert list(History(file, built, {}).weeks(operations)[0][2]) == [0, 1, 1] * 9


def test_unknown_priorities_are_drawn_and_counted_aloud(city, tmp_path, capsys):
    file = write_calls(tmp_path / "calls.csv", city, ["routine", "", "?x", ""] * 250)

    ((_, _, classes),) = History(file, erm_env.load_scenario(city), {}).weeks(
        Operations(PRIORITIES)
    )

    assert (classes[::4] == 1).all()
    assert np.delete(classes, np.s_[::4]).mean() == pytest.approx(0.6, abs=0.05)
    assert "750 of 1,000 calls have no known priority" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        (None, r"reader.classes.urgent=\[1\]"),
        ({"soon": 1}, "has 'soon'"),
        ({"urgent": 1, "routine": [1, 2]}, "two priorities"),
        ([1, 2], "takes keys"),
    ],
)
def test_labels_that_fit_no_priority_are_refused(evaluate, city, tmp_path, classes, message):
    file = write_calls(tmp_path / "calls.csv", city, ["1", "2"] * 10)

    with pytest.raises(ValueError, match=message):
        evaluate(
            policies=["static"], replay=file, chains=1, env=SERVICE, reader={"classes": classes}
        )
