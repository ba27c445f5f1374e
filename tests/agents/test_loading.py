"""Finding policies by name, and reading checkpoints."""

import json
import warnings

import gymnasium
import numpy as np
import pytest
from safetensors.numpy import save_file
from toy import grid_city

import erm_agents
import erm_env
from erm_agents.checkpoints import CARD, PRETRAINED, WEIGHTS, describe, read_checkpoint
from erm_agents.loading import TriggerWarning, find_recipe, policy_names
from erm_agents.policy import play
from erm_env.wrappers import PadObservations

CITY = grid_city(varying=True)


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("gredy", {}, "Unknown policy 'gredy'.*greedy"),
        ("no_such_module:Policy", {}, "Cannot import"),
        ("builtins:repr", {}, "no method act"),
        ("random", {"sead": 1}, "sead.*Its settings are: seed"),
    ],
)
def test_a_wrong_policy_is_named(policy, settings, message):
    with pytest.raises(ValueError, match=message):
        erm_agents.load(policy, erm_env.parallel_env(CITY), **settings)


def test_a_gymnasium_environment_is_turned_away():
    with pytest.raises(ValueError, match="parallel_env"):
        erm_agents.load("static", gymnasium.make("ERM-v0", scenario=CITY))


def test_each_half_of_a_combination_plays_its_own_level():
    def regions_after(name):
        env = erm_env.parallel_env(CITY, regions=2, responders=4)
        start = env.reset(seed=0)[0]["high_level_0"]["region"]
        moved_km = play(env, erm_agents.load(name, env), seed=0)["relocation_km"]
        end = env.regions.of_place[env.snapshot().units["depot"]]
        return (start == end).all(), moved_km > 0

    assert regions_after("static") == (True, False)
    assert regions_after("random+static") == (True, True)
    assert regions_after("static+random") == (False, True)


def test_a_damaged_or_newer_checkpoint_gets_a_message(tmp_path):
    env = erm_env.parallel_env(CITY)
    with pytest.raises(ValueError, match="holds no trained agent"):
        erm_agents.load(tmp_path, env)
    (tmp_path / WEIGHTS).write_bytes(b"half a file")
    with pytest.raises(ValueError, match="damaged"):
        erm_agents.load(tmp_path, env)
    card = {"format_version": 2, "policy": "erm", "scenario": describe(env), "env": {}}
    save_file({"x": np.zeros(1)}, tmp_path / WEIGHTS, metadata={"card": json.dumps(card)})
    with pytest.raises(ValueError, match="format version 2"):
        erm_agents.load(tmp_path, env)


def test_shipped_agents_are_small_documented_and_fit_their_cities():
    folders = [path for path in PRETRAINED.iterdir() if path.is_dir()]

    assert folders
    assert sum(path.stat().st_size for path in PRETRAINED.rglob("*")) < 10_000_000
    for folder in folders:
        card = read_checkpoint(folder).card
        assert json.loads((folder / CARD).read_text()) == card
        assert card["command"].startswith("python -m erm_agents.train")
        assert card["scenario"] == describe(erm_env.parallel_env(card["scenario"]["name"]))


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        (
            "compliance",
            {"regions": 1},
            "for decide_on_release=True, but .* decide_on_release=False",
        ),
        ("queue", {"regions": 1}, "for idle_s=1800, but .* idle_s=3600"),
        ("queue", {"regions": 2, "idle_s": 1800}, "for regions=1, but .* regions=2"),
        ("static+mmc", {"high_level_on_call": True}, "for high_level_on_call=False, but"),
    ],
)
def test_other_triggers_get_one_warning_that_names_them(policy, settings, message):
    with pytest.warns(TriggerWarning, match=message) as caught:
        erm_agents.load(policy, erm_env.parallel_env(CITY, **settings))

    assert [each.filename for each in caught] == [__file__]


def test_no_warning_where_the_triggers_fit_or_cannot_matter():
    with warnings.catch_warnings(action="error", category=TriggerWarning):
        erm_agents.load("static", erm_env.parallel_env(CITY, decide_on_release=True))
        erm_agents.load("queue", erm_agents.env_for("queue", CITY, high_level_on_call=True))
        erm_agents.load("mcts+mmc", erm_agents.env_for("mcts+mmc", CITY))  # mmc is only a part
    for name in policy_names():
        assert find_recipe(name).unmet(erm_agents.env_for(name, CITY).settings) == {}


def test_shipped_agents_were_trained_under_the_triggers_of_their_recipes():
    for path in PRETRAINED.glob(f"*/{CARD}"):
        card = json.loads(path.read_text())
        trained = erm_agents.env_for(path.parent, card["scenario"]["name"]).settings
        assert find_recipe(card["policy"]).unmet(trained) == {}, path.parent.name


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("hddpg", {}),
        ("drlsn", {}),
        pytest.param("hddpg", {"rules": "service", "dispatch": "agent"}, marks=pytest.mark.slow),
        *(pytest.param(name, {}, marks=pytest.mark.slow) for name in ("hddpg_paper", "erm", "ppo")),
    ],
)
def test_a_trained_agent_plays_the_same_with_padding(name, settings):
    env = erm_agents.env_for(name, "nashville", episode_days=0.2, **settings)
    padded = PadObservations(env)
    plain = play(env, erm_agents.load(name, env), seed=0)

    np.testing.assert_equal(play(padded, erm_agents.load(name, padded), seed=0), plain)
    assert plain["relocation_km"] > 0
