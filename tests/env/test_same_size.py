"""PadObservations(env, same_size=True), against the environment without it."""

import numpy as np
import pytest
from env_helpers import HIGH, MIXED, assert_same, hierarchy
from pettingzoo.test import parallel_api_test

from erm_agents.decoders import DecodeParallelActions
from erm_env.wrappers import PadObservations


@pytest.mark.parametrize("settings", [{}, MIXED | {"dispatch": "agent", "observation": "graph"}])
def test_regions_look_alike_and_play_as_before(settings):
    bare, env = hierarchy(**settings), PadObservations(hierarchy(**settings), same_size=True)
    sizes = {agent: bare.action_space(agent).nvec for agent in bare.region_agents}
    assert len({nvec[0] for nvec in sizes.values()}) > 1
    for agent in env.possible_agents:
        env.action_space(agent).seed(0)
    for agent in sizes:
        assert env.observation_space(agent) == env.observation_space("region_0")
        assert env.action_space(agent) == env.action_space("region_0")
    (own, _), (seen, _), to_padding = bare.reset(seed=0), env.reset(seed=0), 0
    for _ in range(100):
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        meant = dict(actions)
        assert_same(seen[HIGH], own[HIGH])
        for agent, nvec in sizes.items():
            assert seen[agent] in env.observation_space(agent)
            assert seen[agent]["place_mask"].nonzero()[0].tolist() == list(range(nvec[0]))
            for key, value in own[agent].items():
                corner = tuple(map(slice, np.shape(value)))
                assert_same(seen[agent][key][corner], value)
                assert np.count_nonzero(seen[agent][key]) == np.count_nonzero(value)
            meant[agent] = np.zeros_like(nvec)
            for row, depot in enumerate(own[agent]["depot"]):
                is_real = actions[agent][row] < nvec[0]
                meant[agent][row] = actions[agent][row] if is_real else depot
                to_padding += not is_real
        (own, *expected), (seen, *found) = bare.step(meant), env.step(actions)
        assert_same(found[0], expected[0])
    assert to_padding > 20


def test_the_masks_open_the_same_orders_and_no_padding():
    env = PadObservations(hierarchy(**MIXED), same_size=True)
    env.reset(seed=0)
    for _ in range(30):
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})
        masks, own = env.action_masks(), env.unwrapped.action_masks()
        for agent in env.possible_agents:
            rows, own_rows = (len(each.action_space(agent)) for each in (env, env.unwrapped))
            table = masks[agent].reshape(rows, env.action_space(agent).nvec[0])
            assert_same(np.nonzero(table[:own_rows]), np.nonzero(own[agent].reshape(own_rows, -1)))
            assert (table[own_rows:].sum(axis=1) == 1).all()


def test_it_passes_pettingzoos_test():
    parallel_api_test(PadObservations(hierarchy(), same_size=True), 100)


def test_bad_input_is_refused():
    env = PadObservations(hierarchy(), same_size=True)
    with pytest.raises(RuntimeError, match="reset"):
        env.step({})
    env.reset(seed=0)
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    with pytest.raises(ValueError, match="The action of region_1 holds 99"):
        env.step(actions | {"region_1": np.full_like(actions["region_1"], 99)})
    with pytest.raises(ValueError, match="must be a dict by agent"):
        env.step([])
    with pytest.raises(ValueError, match="same_size='yes'"):
        PadObservations(hierarchy(), "yes")
    with pytest.raises(ValueError, match="before any wrapper that changes them"):
        PadObservations(DecodeParallelActions(hierarchy()), same_size=True)
