"""The batched environment is the single one, many times."""

import gymnasium
import numpy as np
import pytest
from env_helpers import EVERYTHING, NOISE, central, rough_city
from gymnasium.utils.env_checker import data_equivalence


def batch(copies=5, **settings):
    return gymnasium.make_vec("ERM-v0", copies, scenario=rough_city(), **settings)


@pytest.mark.parametrize(
    ("threads", "settings"),
    [
        (1, {}),
        (2, EVERYTHING | NOISE),
        (3, {"reward": "expected", "dispatch": "coverage"}),
        (8, {"reward": "gain"}),
        (2, {"seat": "region_0", "alone": True, "regions": 2}),
    ],
)
def test_it_equals_single_environments_across_restarts(threads, settings):
    settings = settings | {"episode_days": 0.2}
    ours, theirs = batch(threads=threads, **settings), batch(vectorization_mode="sync", **settings)
    assert type(ours) is not type(theirs)
    assert data_equivalence(ours.reset(seed=3), theirs.reset(seed=3), exact=True)
    ours.action_space.seed(0)
    restarts = 0
    for _ in range(150):
        actions = ours.action_space.sample()
        outcome = ours.step(actions)
        assert data_equivalence(outcome, theirs.step(actions), exact=True)
        assert ours.observation_space.contains(outcome[0])
        restarts += outcome[3].sum()
    assert restarts >= 10
    assert data_equivalence(ours.reset(), theirs.reset(), exact=True)
    ours.close()


@pytest.mark.parametrize("chain", [7, [7, 8, 9]])
def test_copies_can_be_given_their_chains(chain):
    ours, single = batch(3), central()
    seen, _ = ours.reset(options={"chain": chain})
    times = ours.step(seen["depot"])[4]["time_s"]
    for copy, number in enumerate(np.broadcast_to(chain, 3)):
        own, _ = single.reset(options={"chain": number})
        assert single.step(own["depot"])[4]["time_s"] == times[copy]


def test_refused_calls_change_no_copy():
    ours, twin = batch(3), batch(3)
    actions = ours.reset(seed=0)[0]["depot"]
    twin.reset(seed=0)
    for wrong in (actions[:2], actions + np.array([[0], [0], [8]]), actions * 1.0):
        with pytest.raises(ValueError, match="The actions"):
            ours.step(wrong)
    for options in ({"chain": [1, 2, -1]}, {"chain": [1, 2]}, {"chains": 1}):
        with pytest.raises(ValueError, match="chain"):
            ours.reset(seed=5, options=options)
    with pytest.raises(ValueError, match="seed"):
        ours.reset(seed=1.5)
    assert data_equivalence(ours.step(actions), twin.step(actions), exact=True)
    assert data_equivalence(ours.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize("settings", [{"threads": 0}, {"seat": "region_0"}, {"regions": 2}])
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))}="):
        batch(**settings)
