"""What libraries do to an environment: copy it, keep its arrays, and rescale by its bounds."""

import copy
import pickle
from itertools import combinations

import numpy as np
import pytest
from env_helpers import ALL_RULES, HIGH, NOISE, central, hierarchy, steps

from erm_env.wrappers import PadObservations

DISPATCHING = ALL_RULES | {"rules": "service", "dispatch": "agent"}


@pytest.mark.parametrize("make", [hierarchy, central, lambda: central(seat=HIGH)])
def test_copies_of_a_new_environment_draw_their_own_calls(make):
    env = make()
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for twin in twins:
        twin.reset()
    episodes = [getattr(twin, "hierarchy", twin)._episode for twin in twins]
    assert len({episode.calls["time_s"][0] for episode in episodes}) == 3


@pytest.mark.parametrize("wrap", [lambda env: env, PadObservations])
@pytest.mark.parametrize("settings", [NOISE, DISPATCHING])
def test_every_observed_array_is_contiguous_and_its_own(wrap, settings):
    played = steps(wrap(hierarchy(**settings)), seed=0)
    seen = [own for _ in range(2) for own in next(played)[0].values()]
    arrays = [value for own in seen for value in own.values() if np.ndim(value)]
    assert all(array.flags.c_contiguous and array.flags.writeable for array in arrays)
    assert not any(np.shares_memory(*two) for two in combinations(arrays, 2))


def infos_of(env):
    """The infos of one episode, from the reset on."""
    if hasattr(env, "possible_agents"):
        return [env.reset(seed=0)[1][HIGH], *(infos[HIGH] for *_, infos in steps(env, seed=0))]
    infos, truncated = [env.reset(seed=0)[1]], False
    while not truncated:
        *_, truncated, info = env.step(env.action_space.sample())
        infos.append(info)
    return infos


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (hierarchy, {}),
        (central, {}),
        (central, DISPATCHING),
        (central, {"seat": "region_1"}),
        (central, DISPATCHING | {"seat": "dispatcher_0"}),
    ],
)
def test_the_last_info_can_hold_the_summary_and_every_info_has_its_keys(make, settings):
    env = make(episode_days=0.2, summary_in_info=True, **settings)
    *earlier, last = infos_of(env)
    assert last["summary"] == pytest.approx(env.summary(), nan_ok=True)
    assert last["summary"]["mean_response_s"] > 0
    for info in earlier:
        assert info.keys() == last.keys() and info["summary"].keys() == last["summary"].keys()
        assert np.isnan(list(info["summary"].values())).all()
