import numpy as np
import pytest
from toy import grid_city

import erm_env
from erm_agents.learners.drlsn.policy import FACTORS, ScorePolicy, depot_factors, place
from erm_agents.loading import find_recipe, make_policy
from erm_agents.policy import Combined

# A network of one layer whose score is the first factor, which rises with the depot's rate.
BY_RATE = {"0.weight": np.eye(1, FACTORS), "0.bias": np.zeros(1)}
SEEN = {
    "arrival_time": np.array(
        [[[0, 450, 900, 90], [1800, 900, 1350, 1350], [900, 450, 450, 450.0]]]
    ),
    "busy_time": np.array([[0, 900, 450.0]]),
    "depot": np.array([[0, 1, 2]]),
    "nearby_rate": np.array([[9, 1, 2, 4.0]]),
}


def test_the_soonest_free_chooses_first_among_depots_that_no_free_responder_holds():
    def busiest(copies, factors, vacant):
        return np.where(vacant, factors[..., 0], -np.inf).argmax(axis=1)

    assert place(SEEN, np.array([[False, True, True]]), busiest).tolist() == [[0, 2, 3]]


def test_factors_worked_by_hand():
    factors = depot_factors(SEEN, np.array([0]), np.array([1]))[0, 3] + 1
    # Rate 4 against a mean of 4; a 450 s drive after 900 s; the others at 90 s, 450 s and never.
    assert factors == pytest.approx([2, 1, 0.5, 1, 0.1, 0.5, 4], abs=1e-5)


def test_a_free_responder_is_moved_only_on_entering_a_region():
    city = grid_city(varying=True, weights=np.arange(1, 31))
    env = erm_env.parallel_env(city, regions=2, **find_recipe("drlsn").env)
    regions = ScorePolicy(env, BY_RATE)
    policy = Combined(env, regions, make_policy("mmc", env))
    observations, _ = env.reset(seed=0)
    homes, busy_moves = {}, 0
    while env.agents:
        actions = policy.act(observations)
        stays = np.array_equal(
            actions.get("high_level_0", []), observations["high_level_0"]["region"]
        )
        for agent in ("region_0", "region_1"):
            seen = observations[agent]
            if not seen["due"] or ("high_level_0" in actions and not stays):
                continue
            for row, member in enumerate(seen["responder"]):
                moved = actions[agent][row] != seen["depot"][row]
                assert not moved or seen["busy"][row] or homes.get(member) != agent
                busy_moves += moved and seen["busy"][row]
                homes[member] = agent
        observations, _, _, _, infos = env.step(actions)
        assert not any(info["clashes"] for info in infos.values())
    assert busy_moves > 0
