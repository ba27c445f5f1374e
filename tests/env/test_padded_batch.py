"""Each copy in a batch of different cities is the single environment of its city."""

import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from env_helpers import CLASSES, NOISE, RANDOM_SERVICE, assert_same, rough_city
from gymnasium.vector import AutoresetMode
from toy import grid_city

from erm_env.scenario.operations import Operations

CITIES = [
    replace(rough_city(), operations=Operations(priorities=CLASSES)),
    grid_city(depots=(0, 5, 8), responders=2),
    grid_city(depots=range(0, 30, 3), responders=4),
]
SHORT = {"episode_days": 0.1}


def batch(copies=4, cities=CITIES, name="ERM-v1", **settings):
    return gymnasium.make_vec(name, copies, scenario=cities, **SHORT | settings)


def assert_padded(padded, own):
    """`padded` is `own` among zeros, with masks; the choice to hold a call back stays last."""
    responders, places = own["arrival_time"].shape
    sizes = {"responder_mask": responders, "place_mask": places}
    sizes |= {"priority_mask": len(own["queue"])} if "queue" in own else {}
    assert padded.keys() == own.keys() | sizes.keys()
    for key, value in (own | {key: np.ones(size, int) for key, size in sizes.items()}).items():
        extra = np.subtract(padded[key].shape, value.shape)
        if key == "can_send":
            assert_same(padded[key], np.insert(value, responders, [0] * extra[0]), key)
        else:
            assert_same(padded[key], np.pad(value, [(0, more) for more in extra]), key)


def own_action(action, seen, fleet):
    """What a padded action means in one city, and how many of its entries named padding."""
    responders, places = seen["arrival_time"].shape
    wishes = action[:responders].tolist()
    meant = [wish if wish < places else seen["depot"][row] for row, wish in enumerate(wishes)]
    masked = sum(wish >= places for wish in wishes)
    if "can_send" in seen:
        is_padding = responders <= action[-1] < fleet
        meant.append(seen["nearest"][0] if is_padding else min(action[-1], responders))
        masked += is_padding
    return np.array(meant), masked


def row(arrays, copy):
    return {key: rows[copy] for key, rows in arrays.items()}


def row_like(info, batched, copy):
    if isinstance(info, dict):
        return {key: row_like(info[key], batched[key], copy) for key in info}
    return batched[copy]


def play_beside_singles(cities, copies, mode, steps, name="ERM-v1", **settings):
    envs = batch(copies, cities, name, autoreset_mode=mode, **settings)
    singles = [
        gymnasium.make(name, scenario=cities[copy % len(cities)], **SHORT | settings)
        for copy in range(copies)
    ]
    envs.action_space.seed(0)
    fleet, ended = envs.single_observation_space["depot"].shape[0], np.zeros(copies, bool)
    seen, _ = envs.reset(seed=5)
    own, ends = [env.reset(seed=5 + copy)[0] for copy, env in enumerate(singles)], 0
    for _ in range(steps):
        assert envs.observation_space.contains(seen)
        for copy in range(copies):
            assert_padded(row(seen, copy), own[copy])
        actions, was_ended = envs.action_space.sample(), ended
        seen, rewards, _, ended, infos = envs.step(actions)
        ends += ended.sum()
        for copy, env in enumerate(singles):
            if was_ended[copy] and mode is AutoresetMode.NEXT_STEP:
                own[copy] = env.reset()[0]
                continue
            action, masked = own_action(actions[copy], own[copy], fleet)
            own[copy], reward, _, truncated, info = env.step(action)
            assert (rewards[copy], ended[copy]) == (reward, truncated)
            assert infos["masked"][copy] == masked
            reported = infos
            if truncated and mode is AutoresetMode.SAME_STEP:
                assert_padded(infos["final_obs"][copy], own[copy])
                reported = infos["final_info"]
            for key, value in info.pop("summary", {}).items():
                assert reported["summary"][key][copy] == pytest.approx(value, nan_ok=True)
            assert row_like(info, reported, copy) == info
            if truncated and mode is not AutoresetMode.NEXT_STEP:
                own[copy] = env.reset()[0]
        if ended.any() and mode is AutoresetMode.DISABLED:
            seen, _ = envs.reset(options={"reset_mask": ended})
    assert_same(envs.call("summary"), tuple(env.unwrapped.summary() for env in singles))
    assert ends >= copies
    return seen


@pytest.mark.parametrize(
    ("mode", "settings"),
    [
        (AutoresetMode.NEXT_STEP, {"name": "ERM-v0", "reward": "gain"}),
        (AutoresetMode.SAME_STEP, {"dispatch": "agent", "summary_in_info": True}),
        (AutoresetMode.DISABLED, RANDOM_SERVICE | NOISE),
    ],
)
def test_each_copy_is_the_single_environment_of_its_city(mode, settings):
    play_beside_singles(CITIES, 4, mode, 25, **settings)


@pytest.mark.slow
def test_generated_cities_from_the_smallest_fleet_to_the_largest():
    cities = [f"generated-{seed}" for seed in (1000, 1001, 1002)]
    cities += [grid_city(12, 12, range(size), responders=size - 8) for size in (16, 108)]
    seen = play_beside_singles(cities, 6, AutoresetMode.SAME_STEP, 150, summary_in_info=True)
    assert seen["responder_mask"].sum(axis=1)[3:5].tolist() == [8, 100]


def test_a_figure_that_a_city_lacks_is_masked():
    summary = batch(summary_in_info=True).reset(seed=0)[1]["summary"]
    assert summary["_calls_routine"].tolist() == [True, False, False, True]


def test_a_pickled_batch_plays_the_chains_that_its_copies_were_given():
    envs = batch(threads=2)
    seen, _ = envs.reset(options={"chain": [3, 4, 5, 6]})
    times = pickle.loads(pickle.dumps(envs)).step(seen["depot"])[4]["time_s"]
    for copy in range(4):
        single = gymnasium.make("ERM-v1", scenario=CITIES[copy % 3], **SHORT)
        own, _ = single.reset(options={"chain": 3 + copy})
        assert single.step(own["depot"])[4]["time_s"] == times[copy]


def test_changing_an_observation_changes_no_later_step():
    envs, twin = batch(), batch()
    seen, _ = envs.reset(seed=0)
    twin.reset(seed=0)
    seen["depot"][:] = 0
    actions = np.full((4, 5), 9)
    assert_same(envs.step(actions), twin.step(actions))


def test_misuse_is_named():
    with pytest.raises(ValueError, match="num_envs=2"):
        batch(2)
    with pytest.raises(ValueError, match="padded batch"):
        batch(vectorization_mode="sync")
    with pytest.raises(ValueError, match="different rules"):
        batch(rules=None)
    envs = batch(autoreset_mode="Disabled", max_episode_steps=1)
    with pytest.raises(ValueError, match="'depots'"):
        envs.reset(options={"depots": [0, 1]})
    actions = envs.reset(seed=0)[0]["depot"]
    with pytest.raises(ValueError, match="from 0 to 9"):
        envs.step(actions + 10)
    envs.step(actions)
    envs.reset(options={"reset_mask": np.array([True, True, False, True])})
    with pytest.raises(RuntimeError, match="copy 2"):
        envs.step(actions)
