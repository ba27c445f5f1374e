"""The batch keeps Gymnasium's vector contract. `SyncVectorEnv` is the truth."""

import copy
import multiprocessing
import pickle

import gymnasium
import numpy as np
import pytest
from env_helpers import ALL_RULES, NOISE, assert_same, rough_city
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics

DISPATCHING = ALL_RULES | {"rules": "service", "dispatch": "agent"}


def batch(**settings):
    return gymnasium.make_vec("ERM-v0", 3, scenario=rough_city(), episode_days=0.1, **settings)


def pair(mode=AutoresetMode.NEXT_STEP, **settings):
    ours = batch(threads=2, autoreset_mode=mode, **settings)
    ours.action_space.seed(0)
    keywords = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    return ours, batch(**keywords, **settings)


def play_alike(ours, theirs, steps):
    """Returns the number of episodes that ended."""
    ends = 0
    for _ in range(steps):
        actions = ours.action_space.sample()
        outcome = ours.step(actions)
        assert_same(outcome, theirs.step(actions))
        ends += outcome[3].sum()
        if outcome[3].any() and ours.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            assert_same(*(e.reset(options={"reset_mask": outcome[3]}) for e in (ours, theirs)))
    return ends


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        NOISE | {"summary_in_info": True},
        {"reward": "gain", "max_episode_steps": 7, "scene_distribution": "lognormal"},
        DISPATCHING | {"max_episode_steps": 9},
    ],
)
def test_every_autoreset_mode(mode, settings):
    ours, theirs = pair(mode, disable_env_checker=True, **settings)
    assert ours.metadata["autoreset_mode"] is mode
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    assert play_alike(ours, theirs, 30) >= 4


@pytest.mark.parametrize("settings", [NOISE | {"reward": "gain"}, DISPATCHING])
def test_some_copies_can_be_reset_or_seeded_while_the_rest_go_on(settings):
    ours, theirs = pair(max_episode_steps=6, **settings)
    assert_same(ours.reset(seed=np.array([4, 2, 9])), theirs.reset(seed=[4, 2, 9]))
    for seed, mask in [(None, [1, 0, 0]), ([7, None, 8], [0, 1, 1]), (3, [0, 0, 1])]:
        play_alike(ours, theirs, 3)
        mask = np.array(mask, bool)
        assert_same(*(e.reset(seed=seed, options={"reset_mask": mask}) for e in (ours, theirs)))
    assert_same(ours.reset(seed=[None, 5, None]), theirs.reset(seed=[None, 5, None]))
    assert play_alike(ours, theirs, 8)


def test_each_copy_can_be_read():
    ours, theirs = pair(**DISPATCHING)
    for envs in (ours, theirs):
        envs.reset(seed=2)
    play_alike(ours, theirs, 8)
    for name in ("summary", "calls", "np_random_seed"):
        assert_same(ours.call(name), theirs.call(name))
    for own, other in zip(ours.call("snapshot"), theirs.call("snapshot"), strict=True):
        assert own.units.tolist() == other.units.tolist() and own.time_s == other.time_s
    assert ours.get_attr("action_space") == theirs.get_attr("action_space")
    for envs in (ours, theirs):
        envs.set_attr("np_random", [np.random.default_rng(seed) for seed in range(3)])
    assert play_alike(ours, theirs, 25)


def test_each_copy_is_drawn():
    ours, theirs = pair(render_mode="rgb_array")
    for envs in (ours, theirs):
        envs.reset(seed=2)
    play_alike(ours, theirs, 3)
    assert_same(ours.render(), theirs.render())


def test_the_seed_also_seeds_the_batchs_own_generator():
    envs = batch()
    envs.reset(seed=11)
    assert envs.np_random_seed == 11
    assert envs.np_random.random() == np.random.default_rng(11).random()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_gymnasiums_wrappers_see_an_episodes_return_and_its_summary(mode):
    envs = DictInfoToList(RecordEpisodeStatistics(batch(autoreset_mode=mode, summary_in_info=True)))
    seen, truncated = envs.reset(seed=0)[0], [False]
    while not truncated[0]:
        seen, _, _, truncated, infos = envs.step(seen["depot"])
    summary = infos[0].get("final_info", infos[0])["summary"]
    total_s = summary["mean_response_s"] * summary["calls"]
    assert total_s > 0 and infos[0]["episode"]["r"] == pytest.approx(-total_s / 60)


def test_a_step_limit_gives_the_summary_so_far():
    envs = batch(max_episode_steps=4, summary_in_info=True)
    seen, _ = envs.reset(seed=0)
    calls = [envs.step(seen["depot"])[4]["summary"]["calls"] for _ in range(4)]
    assert np.isnan(calls[:3]).all()
    assert calls[3].tolist() == [len(record["cell"]) for record in envs.call("calls")]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_of_a_batch_with_threads_goes_on_alike(clone):
    envs = batch(threads=2, **NOISE)
    first, second = (clone(envs) for _ in range(2))
    first.reset(), second.reset()
    assert len({*first.get_attr("np_random_seed"), *second.get_attr("np_random_seed")}) == 6
    envs.reset(seed=0)
    assert play_alike(envs, clone(envs), 25)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_batch_with_threads_steps_in_a_forked_process():
    envs = batch(threads=2)
    actions = envs.reset(seed=0)[0]["depot"]
    child = multiprocessing.get_context("fork").Process(target=envs.step, args=(actions,))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_misuse_is_named():
    for name, value in {"autoreset_mode": "same", "max_episode_steps": 0}.items():
        with pytest.raises(ValueError, match=f"{name}="):
            batch(**{name: value})
    envs = batch(autoreset_mode="Disabled", max_episode_steps=1)
    with pytest.raises(ValueError, match="no episode"):
        envs.reset(options={"reset_mask": np.array([True, False, True])})
    actions = envs.reset(seed=0)[0]["depot"]
    for mask in ([0, 1, 2], [True], [False] * 3):
        with pytest.raises(ValueError, match="reset_mask"):
            envs.reset(options={"reset_mask": np.array(mask)})
    envs.step(actions)
    with pytest.raises(RuntimeError, match="reset_mask"):
        envs.step(actions)
    with pytest.raises(ValueError, match="batch's reset"):
        envs.call("reset")
    with pytest.raises(ValueError, match="settings cannot be set"):
        envs.set_attr("settings", None)
