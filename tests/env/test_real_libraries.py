"""The environments under SuperSuit, TorchRL, Stable-Baselines3 and safetensors themselves."""

from importlib import import_module

import gymnasium
import numpy as np
import pytest
from env_helpers import ALL_RULES, assert_same, central, hierarchy, rough_city
from gymnasium import spaces
from toy import grid_city

import erm_env
from erm_agents.decoders import DecodeParallelActions
from erm_env.wrappers import PadObservations, PerDecision

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested"),
]
SERVICE = ALL_RULES | {"rules": "service", "dispatch": "agent"}


def test_supersuits_copies_play_their_own_calls_and_report_their_summaries():
    supersuit = pytest.importorskip("supersuit")
    env = DecodeParallelActions(PadObservations(hierarchy(episode_days=0.3, summary_in_info=True)))
    env = supersuit.observation_lambda_v0(
        env, lambda seen, space: spaces.flatten(space, seen), spaces.flatten_space
    )
    env = supersuit.pad_action_space_v0(supersuit.pad_observations_v0(env))
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2)
    envs.reset()
    means = {}
    for _ in range(500):
        *_, truncated, infos = envs.step(np.zeros((envs.num_envs, *envs.action_space.shape)))
        for agent in np.flatnonzero(truncated):
            means.setdefault(agent // 4, infos[agent]["summary"]["mean_response_s"])
        if len(means) == 2:
            break
    assert means[0] > 0 and means[1] > 0 and means[0] != means[1]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ERM-v0", {"scenario": rough_city()}),
        ("ERM-v1", {"scenario": rough_city(), **ALL_RULES}),
        ("ERM-v0", {"scenario": rough_city(), "seat": "high_level_0"}),
        ("ERM-Dispatch-v0", {}),
    ],
)
def test_torchrl_makes_an_id_and_gets_its_rewards(name, settings):
    torchrl = pytest.importorskip("torchrl.envs")
    env = torchrl.GymEnv(name, categorical_action_encoding=True, **settings)
    torchrl.check_env_specs(env)
    env.set_seed(0)
    rollout, plain = env.rollout(10), gymnasium.make(name, **settings)
    plain.reset(seed=0)
    plain.reset()  # TorchRL seeds with a reset of its own
    rewards = [plain.step(action.numpy())[1] for action in rollout["action"]]
    assert any(rewards) and rollout["next", "reward"].ravel().tolist() == pytest.approx(rewards)


def torchrl_batch(cities=None, wrap=lambda envs: envs, **settings):
    pytest.importorskip("torchrl")
    settings = {"regions": 3, "autoreset_mode": "Disabled"} | settings
    envs = wrap(erm_env.parallel_vec(cities or rough_city(), 2, **settings))
    return import_module("erm_agents.learners.torchrl").ParallelVecWrapper(envs, seed=4)


@pytest.mark.parametrize("wrap", [lambda env: env, PerDecision], ids=["bare", "PerDecision"])
@pytest.mark.parametrize("settings", [{}, SERVICE], ids=["papers", "service"])
def test_torchrl_gets_from_the_batch_what_its_own_wrapper_gets_from_each_copy(settings, wrap):
    torchrl, settings = pytest.importorskip("torchrl.envs"), settings | {"episode_days": 0.1}
    batch = torchrl_batch(wrap=wrap, **settings)
    played = batch.rollout(120, break_when_any_done=False)
    assert played["next", "done"].sum(dim=1).min() >= 2
    for copy, steps in enumerate(played):
        own = PadObservations(wrap(hierarchy(**settings)), same_size=True)
        env = torchrl.PettingZooWrapper(own)
        assert env.group_map == batch.group_map and len(env.group_map["region"]) == 3
        now = env.reset(seed=4 + copy)
        for step in steps:
            found = env.step(now.update(step.select(*batch.action_keys)))
            for key, value in step.items(include_nested=True, leaves_only=True):
                np.testing.assert_allclose(value, found[key], 1e-6, 1e-5, err_msg=key, strict=True)
            now = env.reset() if found["next", "done"] else env.step_mdp(found)
    torchrl.check_env_specs(env)
    torchrl.check_env_specs(batch)


def test_torchrl_plays_a_batch_of_different_cities():
    cities = [rough_city(), "nashville"]
    env = torchrl_batch(cities)
    pytest.importorskip("torchrl.envs").check_env_specs(env)
    places = env.rollout(5)["region", "observation", "place_mask"].sum(dim=(2, 3))
    assert places[:, -1].tolist() == [len(hierarchy(city).city.depot_cell) for city in cities]


def test_torchrl_is_refused_a_batch_that_it_cannot_restart():
    with pytest.raises(ValueError, match='autoreset_mode="Disabled"'):
        torchrl_batch(autoreset_mode="NextStep")
    with pytest.raises(ValueError, match=r"must come from erm_env\.parallel_vec"):
        torchrl_batch(wrap=lambda _: hierarchy())


def study(name, library, steps, **settings):
    pytest.importorskip(library)
    module = import_module(f"benchmarks.learners.libraries.{name}")
    return list(module.study(0, steps, [0, 1], **{"scenario": rough_city()} | settings))


def test_ppo_trains_as_the_dispatcher_and_the_wrapper_changes_what_it_learns():
    bare, wrapped = study("holding", "stable_baselines3", 1, episode_days=1, **ALL_RULES)
    assert bare["static_s"] == wrapped["static_s"] and bare["response_s"] != wrapped["response_s"]


def test_maskable_ppo_starts_as_static_and_learns_to_divert_in_san_francisco():
    city = {"scenario": "san-francisco-service", "episode_days": 2}
    (untrained,), (trained,) = (study("masked", "sb3_contrib", n, **city) for n in (0, 8192))
    assert untrained["response_s"] == untrained["static_s"]
    assert trained["diversions_a_call"] > 2 * untrained["diversions_a_call"]


def test_mappo_learns_on_the_batch_and_on_the_parallel_environment():
    city = grid_city(weights=np.arange(1, 31) ** 4, responders=3, calls_per_hour=1.5)
    before, after = (study("mappo", "torchrl", n, scenario=city, regions=2) for n in (1, 1536))
    for first, last in zip(before, after, strict=True):
        assert last["response_s"] < min(0.95 * last["static_s"], first["response_s"])


def test_an_sb3_model_from_the_gymnasium_environment_acts_for_the_one_region():
    model = pytest.importorskip("stable_baselines3").PPO("MultiInputPolicy", central(), seed=0)
    seen = hierarchy(regions=1).reset(seed=0)[0]["region_0"]
    own = {key: seen[key] for key in model.observation_space.spaces}
    actions = (model.predict(each, deterministic=True)[0] for each in (own, central().reset()[0]))
    assert_same(*actions)


def test_sb3s_vector_class_hands_on_the_summary():
    classes = pytest.importorskip("stable_baselines3.common.vec_env")
    envs = classes.DummyVecEnv([lambda: central(episode_days=0.2, summary_in_info=True)])
    envs.seed(0)
    seen, ended, minutes = envs.reset(), [False], 0
    while not ended[0]:
        seen, rewards, ended, infos = envs.step(seen["depot"])
        minutes -= rewards[0]
    summary = infos[0]["summary"]
    assert summary["mean_response_s"] * summary["calls"] == pytest.approx(60 * minutes, rel=1e-5)


def test_observations_survive_safetensors():
    safetensors = pytest.importorskip("safetensors.numpy")
    batches = [
        gymnasium.make_vec("ERM-v0", 2, scenario=cities).reset(seed=0)[0]
        for cities in (rough_city(), [rough_city(), rough_city(1)])
    ]
    for seen in (*batches, *hierarchy().reset(seed=0)[0].values()):
        arrays = {key: value for key, value in seen.items() if np.ndim(value)}
        assert_same(safetensors.load(safetensors.save(arrays)), arrays)
