"""The erm agent: training, resuming, and the weights that ship."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from toy import grid_city

import erm_agents
import erm_env
from erm_agents.checkpoints import read_checkpoint, save_checkpoint
from erm_agents.learners.erm.training import train
from erm_agents.learners.run import Run
from erm_agents.loading import CONF, env_for, make_policy
from erm_agents.policy import play
from erm_env.scenario import shipped_scenarios

CITY = grid_city(varying=True, weights=np.arange(30) % 7 + 0.5, calls_per_hour=2.5)
SETTINGS = yaml.safe_load((CONF / "agent" / "erm.yaml").read_text())["settings"]


def trained(folder, trials, env_settings=None, **settings):
    with Run(CITY, folder, steps=trials, env_settings=env_settings) as run:
        train(run, **SETTINGS | {"curve_points": 0, "trial_calls": 60} | settings)
    return read_checkpoint(folder)


@pytest.mark.slow
def test_training_undoes_a_bad_start(tmp_path):
    def score():
        env = env_for(tmp_path, CITY, episode_days=20)
        return play(env, erm_agents.load(tmp_path, env), options={"chain": 0})["mean_response_s"]

    start = trained(tmp_path, 1, step=0)
    # Valuing the second-soonest arrival above the soonest herds the fleet together.
    start.weights["situation"][2, 0] = 22
    with Run(CITY, tmp_path, minutes=1) as run:
        run.save("erm", start.card["env"], start.weights, {"state": start.card["state"]})
    before = score()

    after = trained(tmp_path, 61, step=0.6, threads=1)

    assert after.card["state"][0] == 61
    assert score() < before - 10


def test_threads_do_not_change_the_weights(tmp_path):
    one, two = (trained(tmp_path / str(n), 3, threads=n).weights for n in (1, 2))

    assert np.abs(one["moment"]).sum() > 0
    assert all((one[name] == two[name]).all() for name in one)


def test_an_agent_from_another_city_says_how_to_train_one(tmp_path):
    trained(tmp_path, 1)
    other = erm_env.parallel_env(grid_city(depots=(0, 5, 8, 14, 15, 21)))

    with pytest.raises(ValueError, match=r"8 places.*6 places.*erm_agents.train agent=erm"):
        erm_agents.load(tmp_path, other)
    with pytest.raises(ValueError, match=r"No pretrained erm fits scenario 'toy'.*nashville"):
        erm_agents.load("erm", other)


def test_weights_of_the_wrong_shape_are_refused(tmp_path):
    stored = trained(tmp_path, 1)
    save_checkpoint(tmp_path, stored.card, stored.weights | {"moment": np.zeros(2)})

    with pytest.raises(ValueError, match="damaged: 'moment'"):
        erm_agents.load(tmp_path, erm_env.parallel_env(CITY))


@pytest.mark.parametrize("regions", [1, 5])
@pytest.mark.parametrize(
    "scenario",
    [name for name in shipped_scenarios() if erm_env.load_scenario(name).rules == "papers"],
)
def test_the_shipped_agent_beats_standing_still(scenario, regions):
    days = 400 / (24 * erm_env.load_scenario(scenario).mean_rates.sum())
    env = erm_env.parallel_env(scenario, regions=regions, episode_days=days)
    erm, static = (
        play(env, make_policy(name, env), options={"chain": 0}) for name in ("erm", "static")
    )

    assert erm["mean_response_s"] < static["mean_response_s"]


def test_decisions_do_not_depend_on_future_calls():
    env = env_for("erm", "nashville", episode_days=0.5, scene_distribution="exponential")
    policy, rng = erm_agents.load("erm", env), np.random.default_rng(0)
    times, cells = np.arange(1, 41) * 400.0, rng.integers(595, size=40)
    histories = []
    for later in (cells[20:], rng.integers(595, size=20)):
        calls = (times, np.concatenate([cells[:20], later]))
        observations, now, made = env.reset(seed=0, options={"calls": calls})[0], 0.0, []
        while now < times[20]:
            actions = policy.act(observations)
            made.append({agent: action.tolist() for agent, action in actions.items()})
            observations, _, _, _, infos = env.step(actions)
            now = infos["region_0"]["time_s"]
        histories.append(made)

    assert len(histories[0]) > 20
    assert histories[0] == histories[1]


def test_a_changed_copy_of_a_shipped_city_is_not_given_its_agent():
    city = erm_env.load_scenario("seattle")
    env = erm_env.parallel_env(replace(city, rate_tables=2 * city.rate_tables))

    with pytest.raises(ValueError, match="does not fit"):
        erm_agents.load("erm", env)
