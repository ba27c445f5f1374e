"""The environments under SuperSuit, TorchRL, Stable-Baselines3 and safetensors themselves."""

import gymnasium
import numpy as np
import pytest
from env_helpers import ALL_RULES, assert_same, central, hierarchy, rough_city
from gymnasium import spaces

from erm_agents.decoders import DecodeParallelActions
from erm_env.wrappers import PadObservations

pytestmark = pytest.mark.slow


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
            means.setdefault(agent // 4, infos[agent]["summary"]["relocation_km"])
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
