"""Scoring against stored references: on toy cities, and the references that ship."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from toy import grid_city

import erm_env
from erm_agents.evaluation import references
from erm_agents.evaluation.cases import Case, Entry, read_suite
from erm_agents.evaluation.plan import make_plan
from erm_agents.evaluation.references import conditions, read_references, write_references
from erm_agents.loading import env_for, load
from erm_agents.policy import play
from erm_agents.results import CityReferences
from erm_env.generation import TEST_CITIES, VALIDATION_CITIES
from erm_env.scenario.storage import save_scenario, shipped_scenarios
from erm_env.settings import make_settings


@pytest.fixture
def benchmark(city, tmp_path, monkeypatch):
    """One city, whose references lie 10 s above and 30 s below static: so that scores 0.25."""
    monkeypatch.setattr(references, "FOLDER", tmp_path / "references")
    env = erm_env.parallel_env(city, rules="service")
    played = [play(env, load("static", env), seed=n, options={"chain": n}) for n in (50, 51)]
    static_s = np.array([each["weighted_response_s"] for each in played])
    stored = CityReferences(
        *("toy", "real", env.scenario.fingerprint, conditions(env.settings.as_dict()), [50, 51]),
        *([each["calls"] for each in played], list(static_s + 10), list(static_s - 30)),
    )
    write_references("toy", [stored])
    case = {"name": "toy", "scenario": city, "chains": 2, "env": {"rules": "service"}}
    case |= {"scored_as": "toy", "policies": ["static"]}
    (tmp_path / "suite.yaml").write_text(yaml.safe_dump([case]))
    return {"suite": str(tmp_path / "suite.yaml"), "scenario": None, "chains": None}


def scores(tmp_path):
    return pd.read_csv(tmp_path / "out/scores.csv").set_index("method")


def test_a_suite_is_scored_and_a_failed_seed_counts(evaluate, benchmark, tmp_path, capsys):
    seeds = [
        {"policy": "static", "label": "good", "group": "mine"},
        {"policy": "outside:Illegal", "group": "mine"},
    ]
    evaluate(**benchmark | {"policies": ["static", *seeds], "chains": 3})

    lines = scores(tmp_path)
    assert lines["iqm"]["static"] == pytest.approx(0.25)
    assert list(lines.loc["mine", ["runs", "missing"]]) == [2, 1]
    assert np.isnan(lines["iqm"]["mine"])
    printed = capsys.readouterr()
    assert "0.25 (0.25, 0.25)" in printed.out and "on other chains" in printed.err
    assert '"thresholds"' in (tmp_path / "out/report.html").read_text()
    assert (tmp_path / "out/profile.csv").exists()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"env": {"move_budget_km": None}}, "other settings"),
        pytest.param({"responders": 6}, "other settings", marks=pytest.mark.slow),
        pytest.param({"first_chain": 51}, "other chains", marks=pytest.mark.slow),
        ("city", "fingerprint"),
        pytest.param("calls", "other calls", marks=pytest.mark.slow),
    ],
)
def test_other_conditions_get_no_score(evaluate, benchmark, city, tmp_path, capsys, change, reason):
    if change == "city":
        save_scenario(grid_city(episode_days=0.5, calls_per_hour=4, hop_s=60), city)
    if change == "calls":
        write_references("toy", [replace(read_references("toy")[0], calls=[1, 1])])

    evaluate(**benchmark | (change if isinstance(change, dict) else {}))

    assert scores(tmp_path)["iqm"].isna().all()
    printed = capsys.readouterr()
    assert reason in printed.err and "Weighted, s" in printed.out


def test_a_policys_own_choices_and_a_time_limit_keep_the_score(evaluate, benchmark, tmp_path):
    evaluate(**benchmark, env={"decide_on_release": True}, time_limit_ms=0, hang_s=0)

    line = scores(tmp_path).loc["static decide_on_release=True time_limit_ms=0"]
    assert (line["iqm"], line["late_decision_share"]) == (pytest.approx(0.25), 1)


def test_each_score_says_who_chose_the_responder_and_what_was_seen(evaluate, benchmark, tmp_path):
    covers = {"policy": "static", "label": "covers", "env": {"dispatch": "coverage"}}
    evaluate(**benchmark | {"policies": ["static", covers, "mistaken:Blind"]})

    assert scores(tmp_path)[["dispatch", "sees"]].to_numpy().tolist() == [
        ["nearest", "model"],
        ["nearest", "observations"],
        ["coverage", "model"],
    ]
    assert scores(tmp_path)["lead"].isna().all()


def test_overtime_is_shown_as_a_share_of_best_statics(evaluate, benchmark, city, tmp_path, capsys):
    shifts = {
        "rules": "service",
        "roster": [{"start": h, "hours": 4, "count": 2} for h in range(0, 24, 4)],
    }
    env = erm_env.parallel_env(city, **shifts)
    played = [play(env, load("static", env), seed=n, options={"chain": n}) for n in (50, 51)]
    changes = {"conditions": conditions(env.settings.as_dict())}
    changes["overtime_s"] = [4 * each["overtime_s"] for each in played]
    write_references("toy", [replace(read_references("toy")[0], **changes)])

    evaluate(**benchmark, env=shifts)

    assert scores(tmp_path)["overtime"].tolist() == [pytest.approx(0.25)]
    assert "Overtime, of best_static's" in capsys.readouterr().out


def test_a_shipped_suite_without_references_plays_unscored(benchmark, city, capsys):
    case = Case("toy", city, (Entry("static"),), scored_as="validation")

    assert {row.scored_as for row in make_plan([case]).rows} == {""}
    assert "benchmarks.references validation" in capsys.readouterr().err
    with pytest.raises(ValueError, match="stored for: toy"):
        make_plan([replace(case, scored_as="tyo")])


def test_the_suites_hold_the_cities_that_they_promise():
    real = [n for n in shipped_scenarios() if erm_env.load_scenario(n).rules == "service"]
    mixed = [name for name in real if name.endswith("-v2")]
    real = [name for name in real if name not in mixed]
    promised = {
        "benchmark": [*real, *(f"generated-{seed}" for seed in TEST_CITIES)],
        "validation": [f"generated-{seed}" for seed in VALIDATION_CITIES],
        "benchmark-v2": [*mixed, *(f"generated-v2-{seed}" for seed in TEST_CITIES)],
        "validation-v2": [f"generated-v2-{seed}" for seed in VALIDATION_CITIES],
    }
    for suite, names in promised.items():
        assert sorted(case.scenario for case in read_suite(suite)) == sorted(names)


@pytest.mark.parametrize(
    ("suite", "cases"),
    [
        ("benchmark", slice(7)),
        pytest.param("benchmark", slice(None), marks=pytest.mark.slow),
        ("benchmark-v2", slice(5)),
        pytest.param("benchmark-v2", slice(None), marks=pytest.mark.slow),
        ("validation-v2", slice(1)),
        pytest.param("validation-v2", slice(None), marks=pytest.mark.slow),
        ("validation", slice(1)),
        pytest.param("validation", slice(None), marks=pytest.mark.slow),
    ],
)
def test_the_shipped_references_fit_their_suite(suite, cases):
    for case, stored in zip(read_suite(suite)[cases], read_references(suite)[cases], strict=True):
        scenario = erm_env.load_scenario(case.scenario)
        assert (stored.name, stored.fingerprint) == (case.name, scenario.fingerprint)
        assert stored.conditions == conditions(make_settings(scenario, **case.options).as_dict())
        assert stored.chains == list(range(50, 50 + case.chains))
        assert len(stored.tuned_dispatch_s) == case.chains


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["virginia-beach", "generated-4", "nashville-v2", "generated-v2-4"]
)
@pytest.mark.parametrize("policy", ["best_static", "lookahead", "tuned_dispatch"])
def test_the_shipped_references_are_what_the_planners_play_today(name, policy):
    suite = "benchmark-v2" if "-v2" in name else "benchmark"
    (case,) = (case for case in read_suite(suite) if case.name == name)
    (stored,) = (each for each in read_references(suite) if each.name == name)
    entry = Entry(**stored.tuned_dispatch) if policy == "tuned_dispatch" else Entry(policy)
    env = env_for(entry.policy, name, **case.options | entry.env)

    summary = play(env, load(entry.policy, env, **entry.settings), seed=51, options={"chain": 51})

    assert summary["weighted_response_s"] == pytest.approx(getattr(stored, f"{policy}_s")[1])
