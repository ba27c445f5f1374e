"""The action wrappers carry out the best matching and the apportioned counts."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from toy import grid_city

import erm_env
from erm_agents.decoders import DecodeActions, DecodeParallelActions
from erm_env.wrappers import PadObservations

CITY = grid_city(responders=4, varying=True, episode_days=0.5)
SEATS = [
    {},
    {"regions": 2, "seat": "region_0"},
    {"regions": 2, "seat": "region_0", "alone": True},
    {"regions": 2, "seat": "high_level_0"},
]


def make(**settings):
    return gymnasium.make("ERM-v0", scenario=CITY, **settings)


def best_placement(scores):
    rows = np.arange(len(scores))
    placements = map(list, itertools.permutations(range(scores.shape[1]), len(scores)))
    return max(placements, key=lambda columns: scores[rows, columns].sum())


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("settings", SEATS)
def test_wrapped_environments_pass_gymnasiums_checker(settings):
    env = DecodeActions(make(**settings))
    check_env(env, skip_render_check=True)
    assert env.action_space == gymnasium.spaces.Box(-1, 1, env.action_space.shape)


@pytest.mark.parametrize("solver", ["ortools", "scipy"])
@pytest.mark.parametrize("settings", SEATS[:3])
def test_scores_become_the_best_placement(settings, solver):
    env = DecodeActions(make(**settings), solver)
    env.action_space.seed(0)
    seen, _ = env.reset(seed=0)
    for _ in range(5):
        action = env.action_space.sample()
        members = seen["member"].sum() if "member" in seen else len(seen["depot"])
        best = best_placement(action.reshape(seen["arrival_time"].shape)[:members])
        seen, _, _, _, info = env.step(action)
        assert seen["depot"][:members].tolist() == best
        assert info["clashes"] == 0


def test_shares_become_counts():
    env = DecodeActions(make(**SEATS[3]))
    seen, _ = env.reset(seed=0)
    assert seen["places"].min() >= 3
    assert env.step([0.5, -0.5])[0]["responders"].tolist() == [3, 1]
    assert env.step([-0.5, 0.5])[0]["responders"].tolist() == [1, 3]


def test_padding_does_not_change_what_the_parallel_wrapper_does():
    bare = DecodeParallelActions(erm_env.parallel_env(CITY, regions=3))
    padded = DecodeParallelActions(PadObservations(erm_env.parallel_env(CITY, regions=3)))
    rng, counts = np.random.default_rng(0), set()
    bare.reset(seed=0), padded.reset(seed=0)
    while bare.agents:
        actions = {a: rng.uniform(-1, 1, bare.action_space(a).shape) for a in bare.agents}
        seen, rewards, _, _, infos = bare.step(actions)
        assert padded.step(actions)[1] == rewards
        assert not any(info["clashes"] for info in infos.values())
        counts.add(tuple(seen["high_level_0"]["responders"]))
    assert len(counts) > 1
    assert bare.unwrapped.summary() == padded.unwrapped.summary()


def test_the_parallel_wrapper_passes_pettingzoos_test():
    parallel_api_test(DecodeParallelActions(PadObservations(erm_env.parallel_env(CITY))), 100)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(31), "shape"),
        (np.full(32, 1.5), "1.5"),
        (np.full(32, np.nan), "nan"),
        ("a", "not"),
    ],
)
def test_an_action_outside_the_box_is_refused(action, message):
    env = DecodeActions(make())
    env.reset(seed=0)
    with pytest.raises(ValueError, match=f"The action .*{message}"):
        env.step(action)


def test_wrapping_in_the_wrong_order_or_twice_is_refused():
    with pytest.raises(ValueError, match="before any wrapper"):
        DecodeActions(gymnasium.wrappers.FlattenObservation(make()))
    with pytest.raises(ValueError, match="once"):
        DecodeActions(DecodeActions(make()))
