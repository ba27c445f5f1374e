"""Lateness, survival and a user's own reward in the results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from env_helpers import CLASSES

from erm_agents.evaluation.store import Store

SERVICE = {"rules": "service", "priorities": CLASSES, "responders": 3}


def test_the_objectives_are_in_every_table(evaluate, tmp_path):
    env = SERVICE | {"reward": "objectives:seconds"}
    results = evaluate(policies=["static"], env=env, chains=2)
    store, summary = Store(tmp_path / "out/episodes"), pd.read_csv(tmp_path / "out/summary.csv")
    for line in results.to_dict("records"):
        result = store.load(line["key"])
        urgent_s = result.arrays["response_s"][result.arrays["priority"] == 0]
        chances = 1 / (1 + np.exp(0.679 + 0.262 * urgent_s / 60))
        assert line["survival"] == pytest.approx(chances.mean(), rel=1e-5)
        assert line["own_reward"] == pytest.approx(-line["weighted_response_s"] * line["calls"])
        # An earlier release saved neither figure, so they are worked out from its calls.
        new = ("survival", "weighted_late_share")
        older = replace(result, figures={k: v for k, v in result.figures.items() if k not in new})
        assert older.all_figures == pytest.approx(result.figures, rel=1e-5, nan_ok=True)
    names = ["survival", "weighted_late_share", "own_reward"]
    assert list(results.columns[-len(names) :]) == names and results[names].all(axis=None)
    assert summary[names].iloc[0].tolist() == pytest.approx(results[names].mean().tolist())
    assert f"{summary['survival'][0]:.2%}" in (tmp_path / "out/summary.md").read_text()


def test_the_papers_rules_report_survival_if_it_is_the_reward(evaluate):
    assert "survival" not in evaluate(policies=["static"], chains=1)
    assert evaluate(policies=["static"], chains=1, env={"reward": "survival"})["survival"][0] > 0


def test_a_policys_own_function_reaches_the_workers_and_its_episodes_are_kept(evaluate):
    results = evaluate(policies=["objectives:Asks", "static"], chains=1, jobs=1).set_index("policy")
    own = results.loc["objectives:Asks"]
    assert own["own_reward"] == pytest.approx(-own["mean_response_s"] * own["calls"])
    assert np.isnan(results["own_reward"]["static"])
    evaluate(policies=["objectives:Asks"], chains=1)
    assert evaluate.played == []


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"policies": ["objectives:AsksForALambda"]}, "cannot be imported by that name"),
        ({"env": {"reward": "objectives:missing"}}, "Cannot import 'objectives:missing'"),
        ({"env": {"reward": "objectives:seconds"}, "dataset": True}, "dataset cannot store"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused_before_any_play(evaluate, given, message):
    with pytest.raises(ValueError, match=message):
        evaluate(**{"policies": ["static"]} | given)
    assert evaluate.played == []
