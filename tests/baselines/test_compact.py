import importlib
import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv
from toy import grid_city

import erm_env
from erm_agents.decoders import Compact, decode, features, place_features
from erm_agents.decoders.orders import SOLVERS
from erm_agents.learners.in_flight import pack, unpack
from erm_agents.learners.sb3.batched import BatchedCity, Seats
from erm_agents.learners.sb3.views import WRAPPERS, View
from erm_env.views.vector import CityVectorEnv
from erm_env.wrappers import pad_region

CITY = grid_city(varying=True, episode_days=0.5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(10))
def test_decode_finds_the_best_of_all_placements(seed, solver):
    rng = np.random.default_rng(seed)
    arrival, scores, busy = rng.uniform(0, 900, (3, 5)), rng.uniform(-1, 1, 5), [0, 1, 0]
    seen = {
        "arrival_time": arrival,
        "busy": np.array(busy),
        "depot": np.arange(3),
        "nearby_rate": np.ones(5),
    }

    def worth(depots):
        return sum(
            (0.2 if busy[row] else 1) * (600 * scores[depot] - arrival[row, depot])
            for row, depot in enumerate(depots)
        )

    assert tuple(decode(seen, scores, solver)) == max(
        itertools.permutations(range(5), 3), key=worth
    )


def test_padding_changes_neither_inputs_nor_depots():
    env = erm_env.parallel_env(CITY, regions=2, responders=1)  # so one region is empty
    observations, _ = env.reset(seed=0)
    for agent in ("region_0", "region_1"):
        seen = observations[agent]
        padded, scores = pad_region(seen, 3), np.linspace(-1, 1, len(seen["nearby_rate"]))
        assert np.array_equal(features(padded), features(seen))
        assert np.array_equal(decode(padded, scores)[: len(seen["depot"])], decode(seen, scores))


@pytest.mark.parametrize("seat", [None, "high_level_0", "region_1"])
def test_compact_passes_gymnasiums_checker(seat):
    settings = {"seat": seat, "regions": 2} if seat else {}
    env = Compact(gymnasium.make("ERM-v0", scenario=CITY, **settings).unwrapped)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_only_the_chosen_solver_matches(wrapper, solver, monkeypatch):
    monkeypatch.setitem(SOLVERS, solver, lambda scores: [7, 6, 5, 4, 3])
    env = View(wrapper, solver).wrap(gymnasium.make("ERM-v0", scenario=CITY))
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape))
    assert env.unwrapped.snapshot().depots.tolist() == [7, 6, 5, 4, 3]


def test_an_unknown_solver_is_refused_at_once():
    with pytest.raises(ValueError, match="solver='glpk'"):
        Compact(gymnasium.make("ERM-v0", scenario=CITY), "glpk")


def test_the_released_paths_still_import():
    package = importlib.import_module("erm_agents.learners.sb3")
    for old in (package, importlib.import_module("erm_agents.learners.sb3.compact")):
        assert (old.Compact, old.decode, old.features) == (Compact, decode, features)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_copy_in_the_batch_plays_as_the_single_environment_does(wrapper):
    single = View(wrapper).wrap(gymnasium.make("ERM-v0", scenario=CITY, reward="gain"))
    batch = BatchedCity(CityVectorEnv(3, CITY, reward="gain"), View(wrapper))
    assert batch.action_space == single.action_space
    batch.seed(7)
    rng = np.random.default_rng(0)
    assert np.allclose(batch.reset()[1], single.reset(seed=8)[0])
    for _ in range(200):
        scores = rng.uniform(-1, 1, (3, *single.action_space.shape))
        inputs, rewards, ended, infos = batch.step(scores)
        expected, reward, *_ = single.step(scores[1])
        assert rewards[1] == pytest.approx(reward, abs=1e-5)
        if ended.any():
            break
        assert np.allclose(inputs[1], expected)
    assert ended.all()
    assert infos[1]["TimeLimit.truncated"]
    assert np.allclose(infos[1]["terminal_observation"], expected)
    assert np.allclose(inputs[:, 33:35], [0, 1])  # sine and cosine of midnight: all start again


@pytest.mark.parametrize(
    ("scores", "message"),
    [(np.zeros(7), r"shape \(8,\)"), (np.full(8, np.nan), "holds nan"), (np.full(8, 2), "holds 2")],
)
def test_bad_scores_are_refused(scores, message):
    env = Compact(gymnasium.make("ERM-v0", scenario=CITY))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(scores)


def test_compact_refuses_observations_that_are_already_changed():
    with pytest.raises(ValueError, match="own observations"):
        Compact(Compact(gymnasium.make("ERM-v0", scenario=CITY)))


def seats(count):
    return Seats([gymnasium.make("ERM-v0", scenario=CITY) for _ in range(count)])


@pytest.mark.parametrize("make", [lambda count: BatchedCity(CityVectorEnv(count, CITY)), seats])
def test_options_reach_the_next_reset_alone_and_a_restored_episode(make):
    """Stable-Baselines3's own vector class is the truth."""
    truth = DummyVecEnv([lambda: Compact(gymnasium.make("ERM-v0", scenario=CITY))] * 2)
    ours, scores = make(2), np.random.default_rng(0).uniform(-1, 1, (2, 8))
    for envs in (ours, truth):
        envs.set_options([{"chain": 3}, {"chain": 4, "depots": [7, 6, 5, 4, 3]}])
    assert np.allclose(ours.reset(), truth.reset())
    for _ in range(2):
        for _ in range(4):
            assert np.allclose(ours.step(scores)[0], truth.step(scores)[0])
        state, ours = unpack(pack(ours.state())), make(2)
        ours.restore(state)
    assert ours.env_method("summary", indices=1) == truth.env_method("summary", indices=1)
    assert np.allclose(ours.reset(), truth.reset())


def test_place_features_are_the_same_inputs_with_a_row_for_each_place():
    batch, _ = gymnasium.make_vec("ERM-v0", 2, scenario=CITY).reset(seed=0)
    one = {key: value[1] for key, value in batch.items()}
    rows, joined = place_features(one), features(one)

    assert rows.shape == (8, 7)
    assert np.array_equal(rows[:, :4].T.ravel(), joined[:-3])
    assert (rows[:, 4:] == joined[-3:]).all()
    assert np.array_equal(place_features(batch)[1], rows)
    with pytest.raises(ValueError, match="with places"):
        place_features(erm_env.parallel_env(CITY).reset(seed=0)[0]["high_level_0"])
