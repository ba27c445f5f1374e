import json
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
from toy import grid_city

import erm_agents
import erm_env
from erm_agents import checkpoints, loading
from erm_agents.evaluation import plan, timing
from erm_agents.evaluation.recorded import WEEK_S, cut_into_weeks
from erm_env.scenario.storage import save_scenario

TIMINGS = ["decision_ms", "decision_cpu_ms", "episode_cpu_s"]


def by_hand(city, name, chain, calls=None, **settings):
    env = erm_env.parallel_env(city, **settings)
    policy = erm_agents.load(name, env)
    observations, _ = env.reset(options={"chain": chain, "calls": calls})
    while env.agents:
        observations = env.step(policy.act(observations))[0]
    return env.calls()["response_s"]


def test_rows_equal_a_plain_loop_over_the_test_chains(evaluate, city, tmp_path):
    results = evaluate(policies=["static", "random"], responders=4, env={"late_s": 200})

    assert list(results["chain"]) == [50, 51, 52] * 2
    for row in results.itertuples():
        response_s = by_hand(city, row.policy, row.chain, responders=4)
        assert row.calls == len(response_s)
        assert row.mean_response_s == pytest.approx(response_s.mean())
        assert row.p90_response_s == pytest.approx(np.quantile(response_s, 0.9))
        assert row.late_share == pytest.approx(np.mean(response_s > 200))
        assert 0 < row.lower_bound_s <= row.mean_response_s
    run = json.loads((tmp_path / "out/run.json").read_text())
    (case,) = run["cases"].values()
    assert case["random"]["scenario_hash"] == erm_env.load_scenario(city).fingerprint
    assert case["random"]["env"]["responders"] == 4
    assert case["random"]["versions"]["numpy"] == np.__version__


def test_a_rerun_plays_only_what_is_new_or_damaged(evaluate, tmp_path):
    first = evaluate(policies=["static"])
    pd.testing.assert_frame_equal(
        evaluate(policies=["static"], responders=5),
        first.assign(case=first["case"] + " responders=5"),
    )
    assert evaluate.played == []

    damaged = tmp_path / f"out/episodes/{first['key'][1]}.safetensors"
    damaged.write_bytes(damaged.read_bytes()[:-9])
    evaluate(policies=["random", "static"], chains=2)
    assert evaluate.played == [("random", 50), ("random", 51), ("static", 51)]

    evaluate(policies=["random", "static"], chains=1, redo=["static"])
    assert evaluate.played == [("static", 50)]


def test_any_change_that_matters_is_played_anew(evaluate, city):
    changes = [{}, {"regions": 2}, {"env": {"scene_s": 5}}, {"settings": {"random": {"seed": 1}}}]
    for change in changes:
        evaluate(policies=["random"], chains=1, **change)
        assert len(evaluate.played) == 1
    save_scenario(grid_city(episode_days=0.5, calls_per_hour=4, hop_s=100), city)
    evaluate(policies=["random"], chains=1)
    assert len(evaluate.played) == 1


def test_editing_an_outside_class_is_played_anew(evaluate, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for note, expected in (("one", 1), ("one", 0), ("two", 1)):
        (tmp_path / "edited.py").write_text(f"from outside import Central as Mine  # {note}")
        evaluate(policies=["edited:Mine"], chains=1)
        assert len(evaluate.played) == expected
    del sys.modules["edited"]


@pytest.fixture
def train(city, tmp_path, monkeypatch):
    """Writes runs of a made-up agent, `learned`, that plays at random from its one weight."""
    recipes = tmp_path / "conf/policy"
    recipes.mkdir(parents=True)
    (recipes / "learned.yaml").write_text("target: outside:Learned")
    monkeypatch.setattr(loading, "CONF", recipes.parent)
    monkeypatch.setattr(checkpoints, "PRETRAINED", tmp_path / "pretrained")

    def write(folder, seed, minutes=1, regions=2):
        card = {
            "policy": "learned",
            "scenario": checkpoints.describe(erm_env.parallel_env(city)),
            "env": {"regions": regions},
            "command": f"python -m erm_agents.train agent=learned seed={seed} minutes={minutes}",
            "seed": seed,
        }
        checkpoints.save_checkpoint(tmp_path / folder, card, {"seed": np.array([seed])})

    return write


def test_runs_that_differ_only_in_seed_are_grouped(evaluate, train, tmp_path):
    for seed in range(3):
        train(f"runs/{seed}", seed)
    train("runs/long", 3, minutes=9)

    results = evaluate(policies=[f"{tmp_path}/runs/*"])

    means = results[results["seed"] < 3].groupby("seed")["mean_response_s"].mean()
    (spread,) = pd.read_csv(tmp_path / "out/seeds.csv").itertuples()
    assert (spread.group, spread.runs) == ("learned minutes=1", 3)
    assert spread.sd_s == pytest.approx(np.std(means, ddof=1)) != 0
    train("runs/1", 7)
    evaluate(policies=[f"{tmp_path}/runs/*"])
    assert {policy for policy, _ in evaluate.played} == {f"{tmp_path}/runs/1"}


def test_only_the_pretrained_weights_in_use_count(evaluate, train):
    steps = [("2", 0, 2, 1), ("3", 0, 3, 0), ("2", 1, 2, 1)]
    for name, seed, regions, expected in steps:
        train(f"pretrained/learned-toy-{name}", seed, regions=regions)
        evaluate(policies=["learned"], chains=1, regions=2)
        assert (len(evaluate.played), evaluate.failures) == (expected, [])


def test_a_policy_picks_its_regions_but_not_its_city(evaluate):
    results = evaluate(policies=["static", "outside:Central", "outside:Cheat"], regions=2, chains=1)

    assert list(results["regions"]) == [2, 1, 2]
    assert results["mean_response_s"][2] == results["mean_response_s"][0]
    assert results["decisions"][2] > results["decisions"][0]


def test_a_failing_policy_costs_only_its_own_rows(evaluate, tmp_path):
    unmade = {"policy": "random", "label": "unmade", "settings": {"sed": 1}}
    results = evaluate(
        policies=["outside:FailsOnSecondEpisode", "outside:Illegal", unmade, "random"]
    )

    chains = results.groupby("policy")["chain"].agg(list).to_dict()
    assert chains == {"outside:FailsOnSecondEpisode": [50, 52], "random": [50, 51, 52]}
    assert len(evaluate.failures) == 7
    assert evaluate.played.count(("random", 51)) == 1  # `unmade` was tried once only
    assert "KeyError: 'second'" in (tmp_path / "out/failures.log").read_text()
    assert "(2 of 3 chains)" in (tmp_path / "out/summary.md").read_text()
    assert pd.read_csv(tmp_path / "out/summary.csv")["policy"][0] == "random"

    evaluate(policies=["random"])
    assert not (tmp_path / "out/failures.log").exists()


@pytest.mark.slow
def test_workers_outlive_a_death_and_equal_one_process(evaluate):
    noisy = {"chains": 2, "env": {"rate_noise": 0.2}}
    serial = evaluate("serial", policies=["outside:Dice", "random"], **noisy)
    dies = evaluate("workers", policies=["outside:Dies", "outside:Dice", "random"], jobs=2, **noisy)

    assert [(each.policy, each.chain) for each in evaluate.failures] == [
        ("outside:Dies", 50),
        ("outside:Dies", 51),
    ]
    pd.testing.assert_frame_equal(dies.drop(columns=TIMINGS), serial.drop(columns=TIMINGS))


def test_episodes_without_calls_still_give_a_report(evaluate, tmp_path):
    results = evaluate(policies=["static", "random"], env={"episode_days": 0.001}, chains=1)

    assert list(results["calls"]) == [0, 0]
    assert results["mean_response_s"].isna().all()
    assert "nan" not in (tmp_path / "out/summary.md").read_text().split("\n", 1)[1]


def test_decisions_that_compile_are_not_timed():
    compiled = numba.njit(lambda: 1)
    policy = SimpleNamespace(act=lambda step: step >= 4 and compiled())
    with timing.watch_over() as watch:
        timed = timing.Timed(policy, watch)
        kept = []
        for step in range(7):
            timed.act(step)
            kept.append(len(timed.spans))

    assert kept == [0, 0, 1, 2, 2, 3, 4]


def test_weeks_skip_gaps_and_thin_ends():
    weeks = np.array([0.9, 1.1, 1.2, 1.5, 1.7, 2.5, 4.0, 4.2, 4.3, 4.6, 5.1, 5.2, 5.3])

    cut = cut_into_weeks(weeks[::-1] * WEEK_S, np.arange(13)[::-1])

    assert [list(cells) for _, cells in cut] == [[1, 2, 3, 4], [5], [6, 7, 8, 9], [10, 11, 12]]
    assert cut[2][0] / WEEK_S == pytest.approx([0, 0.2, 0.3, 0.6])


def test_a_recorded_file_is_replayed_week_by_week(evaluate, options, city, tmp_path):
    rng = np.random.default_rng(0)
    times_s, cells = np.sort(rng.integers(0, 3 * WEEK_S, 300)), rng.integers(0, 30, 300)
    longitude, latitude = erm_env.load_scenario(city).cell_lonlat[cells].T
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(times_s, "s")  # a Monday
    file = tmp_path / "calls.csv"
    pd.DataFrame({"time": time, "latitude": latitude, "longitude": longitude}).to_csv(file, index=0)

    results = evaluate(policies=["static"], replay=str(file), chains=None)

    assert list(results["chain"]) == [0, 1, 2]
    for week, row in enumerate(results.itertuples()):
        inside = times_s // WEEK_S == week
        calls = (times_s[inside] % WEEK_S, cells[inside])
        assert row.mean_response_s == pytest.approx(by_hand(city, "static", week, calls).mean())
    later = evaluate(
        policies=["static"], replay=str(file), chains=1, reader={"start": "2024-01-08"}
    )
    assert later["calls"][0] == results["calls"][1]
    with pytest.raises(ValueError, match="has 3 weeks"):
        evaluate(policies=["static"], replay=str(file), chains=4)
    with pytest.raises(ValueError, match=r"Unknown option reader\.typs"):
        evaluate(policies=["static"], replay=str(file), reader={"typs": "a"})


def test_recipes_choose_only_real_settings(city):
    assert set(plan.RECIPE_OPTIONS) <= set(vars(erm_env.parallel_env(city).settings))
    for name in loading.policy_names():
        assert set(loading.find_recipe(name).env) <= set(plan.RECIPE_OPTIONS), name


def test_days_that_a_file_lacks_are_not_idle_days(evaluate, city, tmp_path):
    times_s = np.arange(900, 14 * 86400, 1800)  # two like weeks, of which the second lacks two days
    times_s = times_s[~np.isin(times_s // 86400, (9, 11))]
    longitude, latitude = erm_env.load_scenario(city).cell_lonlat[times_s // 1800 % 24].T
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(times_s, "s")
    file = tmp_path / "calls.csv"
    pd.DataFrame({"time": time, "latitude": latitude, "longitude": longitude}).to_csv(file, index=0)

    results = evaluate(policies=["static"], replay=str(file), chains=None, env={"rules": "service"})

    assert results["recorded_days"][1] == 5
    assert results["utilisation"][1] == pytest.approx(results["utilisation"][0], rel=0.02)
