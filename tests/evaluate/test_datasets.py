"""Datasets, read back by Minari itself."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from toy import grid_city

import erm_agents
from erm_agents.datasets import record_dataset
from erm_env.scenario import save_scenario

pytestmark = pytest.mark.slow
SERVICE = {"rules": "service", "priorities": [{"name": "all", "share": 1, "target_s": 300}]}


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "out/datasets"))
    return pytest.importorskip("minari")


def at(steps, index):
    return {k: at(v, index) for k, v in steps.items()} if isinstance(steps, dict) else steps[index]


def check(dataset, mean_response_s):
    """Replays each episode in the environment that the dataset names."""
    env = dataset.recover_environment()
    starts = dataset.storage.get_episode_metadata(dataset.episode_indices)
    for episode, start, mean_s in zip(dataset, starts, mean_response_s, strict=True):
        steps, options = len(episode), {"chain": int(start["options"]["chain"])}
        seen, _ = env.reset(seed=start["seed"], options=options)
        for step in range(steps):
            assert data_equivalence(seen, at(episode.observations, step), exact=True)
            action = at(episode.actions, step)
            assert dataset.action_space.contains(action)
            seen, reward, _, truncated, _ = env.step(action)
            assert (reward, truncated) == (episode.rewards[step], episode.truncations[step])
        assert truncated and not episode.terminations.any()
        assert data_equivalence(seen, at(episode.observations, steps), exact=True)
        assert dataset.observation_space.contains(seen)
        with pytest.raises(IndexError):
            at(episode.observations, steps + 1)
        calls = env.unwrapped.summary()["calls"]
        assert -60 * episode.rewards.sum() / calls == pytest.approx(mean_s)


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("ERM-v0", {"regions": 1, "decide_on_release": True, "high_level_on_call": True}),
        ("ERM-v1", {"regions": 1, "idle_s": 600, "failures": 1, **SERVICE}),
        ("ERM-AllAgents-v0", {"regions": 3}),
        ("ERM-AllAgents-v0", {"regions": 1, "rate_noise": 0.3}),
        ("ERM-AllAgents-v0", {"regions": 2, "dispatch": "agent", **SERVICE}),
    ],
)
def test_a_recorded_dataset_loads_adds_up_and_replays(minari, city, env_id, settings):
    name = "outside:Slow" if "dispatch" in settings else "random"
    record_dataset("toy/mine-v0", name, city, [3, 7], **settings)

    dataset, env = minari.load_dataset("toy/mine-v0"), erm_agents.env_for(name, city, **settings)
    policy = erm_agents.load(name, env)
    played = [erm_agents.play(env, policy, seed=n, options={"chain": n}) for n in (3, 7)]
    assert dataset.spec.env_spec.id == env_id and played[0]["relocation_km"] > 0
    check(dataset, [summary["mean_response_s"] for summary in played])


def test_evaluate_records_what_took_effect_and_resumes(minari, evaluate):
    evaluate(policies=["random"], chains=1)
    for chains, played in ((1, 1), (2, 1)):  # the first episode was saved without its actions
        results = evaluate(policies=["random"], chains=chains, dataset=True)
        assert len(evaluate.played) == played
        (name,) = minari.list_local_datasets()
        check(minari.load_dataset(name), results["mean_response_s"])

    late = evaluate(policies=["outside:Slow"], dataset=True, time_limit_ms=0, hang_s=0)
    (other,) = minari.list_local_datasets().keys() - {name}
    check(minari.load_dataset(other), late["mean_response_s"])
    assert not late["relocation_km"].any()


def test_a_dataset_that_was_added_to_is_not_replaced(minari, evaluate, tmp_path):
    evaluate(policies=["static"], chains=1, dataset=True)
    (folder,) = tmp_path.glob("out/datasets/*/static-v0")
    (folder / "notes.log").write_text("mine")

    evaluate(policies=["static"], chains=2, dataset=True)

    assert (folder / "notes.log").read_text() == "mine"
    assert "did not write" in (tmp_path / "out/failures.log").read_text()


def test_a_class_can_be_recorded_and_mistakes_leave_nothing(minari, city, tmp_path):
    class Meddles(erm_agents.LevelPolicy):
        def reset(self):
            self.env.reset(options={"chain": 9})

    assert record_dataset("mine-v0", erm_agents.LevelPolicy, city, np.arange(2)).total_episodes == 2
    for arguments, message in [
        (("mine-v0", "static", city), "exists"),
        (("no version", "static", city), "city/name-v0"),
        (("new-v0", "static", city, 3), "range"),
    ]:
        with pytest.raises(ValueError, match=message):
            record_dataset(*arguments)
    with pytest.raises(RuntimeError, match="cannot reset"):
        record_dataset("new-v0", Meddles, city)
    assert [path.name for path in (tmp_path / "out/datasets").iterdir()] == ["mine-v0"]


def test_a_datasets_returns_are_scored_from_best_static_to_lookahead(minari, city):
    for name, score in (("best_static", 0), ("lookahead", 1)):
        dataset = record_dataset(f"toy/{name}-v0", name, city, [3, 7], regions=1)
        returns = np.array([episode.rewards.sum() for episode in dataset])
        assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(score)


def test_a_dataset_carries_its_citys_credit(minari, tmp_path):
    city = grid_city(episode_days=0.25, card={"credits": ["Streets: a licence."]})
    save_scenario(city, tmp_path / "city.npz")

    dataset = record_dataset("toy/credited-v0", "static", tmp_path / "city.npz", [0])

    assert "Streets: a licence." in dataset.storage.metadata["description"]


def test_a_dataset_can_be_written_to_a_relative_folder(minari, city, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "near")

    assert len(record_dataset("toy/near-v0", "static", city, [0])) == 1
