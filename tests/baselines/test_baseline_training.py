import csv
import shutil

import gymnasium
import numpy as np
import pytest
import yaml
from env_helpers import MIXED
from safetensors.numpy import load_file
from toy import grid_city
from train_helpers import SECOND_RELEASE, configure

import erm_env
from erm_agents import train as command
from erm_agents.checkpoints import read_checkpoint, save_checkpoint
from erm_agents.decoders import features
from erm_agents.learners.mlp import load_torch_state, torch_state
from erm_agents.learners.run import Run
from erm_agents.learners.sb3.batched import BatchedCity
from erm_agents.learners.sb3.models import actor_weights, make_model, trainable_parts
from erm_agents.learners.sb3.policy import ActorPolicy
from erm_agents.learners.sb3.training import CentredRewards
from erm_agents.learners.sb3.views import WRAPPERS, View
from erm_agents.loading import CONF, env_for, import_target, load
from erm_agents.policy import play
from erm_env.views.vector import CityVectorEnv

SB3 = ("ppo", "sac", "td3")
AGENTS = (*SB3, "drlsn")
# Calls crowd into the last cells, and the fleet starts in the first.
CITY = grid_city(weights=np.arange(1, 31) ** 4, responders=3, calls_per_hour=1.5, hospitals=(0,))


def train(agent, out, turns, env_settings=None, **changes):
    recipe = yaml.safe_load((CONF / "agent" / f"{agent}.yaml").read_text())
    env_settings = env_settings or {"regions": 1}
    with Run(CITY, out, steps=turns, env_settings=env_settings) as run:
        import_target(recipe["target"])(run, **recipe["settings"] | changes)
    return read_checkpoint(out)


def response_s(policy, scenario=CITY, chains=3):
    env = env_for(policy, scenario)
    made = load(policy, env)
    return np.mean(
        [play(env, made, options={"chain": k})["mean_response_s"] for k in range(chains)]
    )


def curve_s(run):
    with (run / "log.csv").open() as log:
        return [float(row["mean_response_s"]) for row in csv.DictReader(log)]


def small_model(algorithm, seed):
    options = {"n_steps": 16} if algorithm == "ppo" else {"learning_starts": 16}
    copies = BatchedCity(CityVectorEnv(4, CITY, reward="gain"))
    return make_model(
        algorithm, copies, [16, 8], 0.3, lambda _: 0.01, gamma=0.5, seed=seed, **options
    )


@pytest.mark.parametrize(
    ("agent", "turns"), [("ppo", 10), ("sac", 300), ("td3", 400), ("drlsn", 100)]
)
@pytest.mark.slow
def test_training_beats_the_untrained_network_and_random(agent, turns, tmp_path):
    train(agent, tmp_path, turns)
    curve = curve_s(tmp_path)
    assert curve[-1] < 0.85 * curve[0]
    assert response_s(tmp_path) == pytest.approx(curve[-1])
    assert curve[-1] < 0.85 * response_s("random")
    assert {path.suffix for path in tmp_path.glob("*.*")} == {".safetensors", ".json", ".csv", ""}


@pytest.mark.parametrize("agent", AGENTS)
def test_a_resumed_run_starts_from_the_saved_weights(agent, tmp_path):
    steps = 1 if agent == "ppo" else 40
    first = train(agent, tmp_path, steps)
    second = train(agent, tmp_path, steps + 1, learning_rate=0.0)
    assert second.card["steps"] > first.card["steps"]
    for name, array in first.weights.items():
        assert np.array_equal(second.weights[name], array)


@pytest.mark.parametrize("algorithm", SB3)
def test_the_saved_actor_and_state_are_those_of_stable_baselines(algorithm):
    model = small_model(algorithm, seed=0).learn(64)
    env = erm_env.parallel_env(CITY, regions=1)
    seen = env.reset(seed=0)[0]["region_0"]
    policy = ActorPolicy(env, algorithm, actor_weights(algorithm, model), "region_0", "static")
    expected = model.predict(features(seen), deterministic=True)[0]
    assert policy.scores(seen) == pytest.approx(expected, abs=1e-5)

    other, saved = small_model(algorithm, seed=1), torch_state(trainable_parts(algorithm, model))
    load_torch_state(trainable_parts(algorithm, other), saved)
    np.testing.assert_equal(torch_state(trainable_parts(algorithm, other)), saved)
    assert any(name.endswith("exp_avg_sq") for name in saved)
    if algorithm == "sac":
        assert other.log_ent_coef.item() == model.log_ent_coef.item() != 0


@pytest.mark.parametrize(
    ("wrapper", "reward", "turns"), [("decode_actions", "gain", 10), ("compact", "response", 20)]
)
@pytest.mark.slow
def test_ppo_also_learns_from_pairs_and_from_responses(wrapper, reward, turns, tmp_path):
    train("ppo", tmp_path, turns, {"reward": reward}, wrapper=wrapper)
    curve = curve_s(tmp_path)
    assert curve[-1] < 0.93 * curve[0]


def test_centred_rewards_have_no_mean_and_returns_of_unit_spread():
    copies = CentredRewards(BatchedCity(CityVectorEnv(32, CITY)), norm_obs=False, gamma=0.8)
    copies.seed(0)
    copies.reset()
    rewards = np.array([copies.step(np.zeros((32, 8)))[1] for _ in range(300)])[100:]
    returns = sum(0.8**lag * np.roll(rewards, lag, axis=0) for lag in range(30))
    assert abs(rewards.mean()) < 0.05 and returns.std() == pytest.approx(1, abs=0.25)


def test_an_actor_that_scores_pairs_keeps_its_solver_and_needs_its_fleet(tmp_path):
    card = train("td3", tmp_path, 1, wrapper="decode_actions", solver="ortools", envs=2).card
    assert (card["wrapper"], card["solver"]) == ("decode_actions", "ortools")
    assert load(tmp_path, env_for(tmp_path, CITY))._view == View("decode_actions", "ortools")
    with pytest.raises(ValueError, match="responders=3, not 4"):
        load(tmp_path, env_for(tmp_path, CITY, responders=4))


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("seat", ["region_1", "high_level_0"])
def test_a_seat_is_trained_and_played_among_the_others(seat, wrapper, tmp_path):
    changes = {"seat": seat, "wrapper": wrapper, "envs": 2, "options": {"n_steps": 32}}
    card = train("ppo", tmp_path, 1, {"regions": 2}, **changes).card
    assert (card["seat"], card["env"]["regions"]) == (seat, 2)
    env = env_for(tmp_path, CITY)
    policy = load(tmp_path, env)
    played = play(env, policy, options={"chain": 0})

    alone = View(wrapper).wrap(gymnasium.make("ERM-v0", scenario=CITY, regions=2, seat=seat))
    alone.reset(options={"chain": 0})
    over = False
    while not over:
        over = alone.step(policy.scores((alone.env if wrapper != "compact" else alone)._seen))[3]
    assert alone.unwrapped.summary() == pytest.approx(played)
    with pytest.raises(ValueError, match="regions=2, not 3"):
        load(tmp_path, erm_env.parallel_env(CITY, regions=3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"env_settings": {"regions": 2}}, "agent.settings.seat=region_0"),
        ({"seat": "region_9"}, "seat='region_9'"),
        ({"seat": "region_0", "others": "nobody"}, "others='nobody'"),
        ({"wrapper": "flat"}, "wrapper='flat'"),
        ({"solver": "glpk"}, "solver='glpk'"),
        ({"centre_rewards": "no"}, "centre_rewards='no'"),
        ({"hidden": 64}, "hidden=64"),
        ({"options": {"n_step": 8}}, "n_step"),
    ],
)
def test_bad_settings_are_named(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        train("ppo", tmp_path, 2, **changes)


@pytest.mark.parametrize("wrapper", ["compact", "decode_actions"])
def test_a_mixed_fleet_is_trained_and_played(wrapper, tmp_path):
    train("ppo", tmp_path, 1, MIXED, wrapper=wrapper)
    env = env_for(tmp_path, CITY, **MIXED)

    assert env.settings.responders > len(CITY.depot_cells)
    assert play(env, load(tmp_path, env), seed=0)["relocation_km"] > 0


def test_a_card_cannot_name_a_module_to_import(tmp_path):
    found = train("td3", tmp_path, 2)
    save_checkpoint(tmp_path, found.card | {"others": "toy:grid_city"}, found.weights)
    with pytest.raises(ValueError, match="others='toy:grid_city'"):
        load(tmp_path, env_for(tmp_path, CITY))


def two_days_s(name):
    env = env_for(name, "nashville", episode_days=2)
    return play(env, load(name, env), options={"chain": 5})["mean_response_s"]


@pytest.mark.parametrize("agent", AGENTS)
def test_the_shipped_agent_beats_static(agent):
    assert two_days_s(agent) < 0.95 * two_days_s("static")


@pytest.mark.parametrize(
    ("agent", "released_s"), [("ppo", 171.691699), ("sac", 163.684372), ("td3", 172.208407)]
)
def test_the_shipped_agent_plays_as_it_was_released(agent, released_s):
    assert two_days_s(agent) == pytest.approx(released_s)


def test_a_run_stopped_under_the_second_release_ends_as_it_did_there(tmp_path):
    """It predates `wrapper` and `centre_rewards`, and its other options were not null."""
    out = shutil.copytree(SECOND_RELEASE / "runs" / "sac", tmp_path / "run")
    words = "env.reward=response .gamma=0.5 .hidden=[4] .envs=2 env.episode_days=0.2"
    command.train(configure("sac", f"steps=24 {words} .options.batch_size=4"), "sac", out)
    for name, array in load_file(out / "finished.safetensors").items():
        assert read_checkpoint(out).weights[name] == pytest.approx(array, abs=1e-5)


def test_the_ppo_that_scores_each_place_alone_learns_in_one_city_and_gains_in_another(tmp_path):
    train("ppo_any_city", tmp_path, 20, envs=32, learning_rate=0.005)
    assert curve_s(tmp_path)[-1] < 0.9 * curve_s(tmp_path)[0]
    other = grid_city(7, 5, range(0, 35, 3), (0,), 3, 1.5, weights=np.arange(1, 36) ** 4)
    assert response_s(tmp_path, other) < 0.9 * response_s("static", other)


def test_each_place_is_scored_in_play_as_in_training():
    copies, view = BatchedCity(CityVectorEnv(4, CITY, reward="gain")), View(by_place=True)
    model = make_model("ppo", copies, [16], 0.3, lambda _: 0.01, True, n_steps=16, seed=0).learn(64)
    env = erm_env.parallel_env(CITY, regions=1)
    policy = ActorPolicy(env, "ppo", actor_weights("ppo", model), "region_0", "static", view)
    seen = env.reset(seed=0)[0]["region_0"]
    scores = model.predict(features(seen), deterministic=True)[0]
    assert scores.std() > 1e-3
    np.testing.assert_allclose(policy.scores(seen), scores, atol=1e-5)
