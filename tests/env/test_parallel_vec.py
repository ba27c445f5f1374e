"""The batch of hierarchies equals the ParallelEnv step by step, and keeps the batch's contract."""

import numpy as np
import pytest
from env_helpers import (
    EVERYTHING,
    HIGH,
    HOSPITALS,
    MIXED,
    NOISE,
    assert_same,
    hierarchy,
    rough_city,
)
from gymnasium.vector import AutoresetMode
from toy import grid_city

import erm_env
from erm_env.engine.world import LEAN, PAPERS
from erm_env.wrappers import PadObservations

SHORT = {"regions": 3, "episode_days": 0.2}
CASES = {
    "papers": {"failures": 1, "decide_on_release": True},
    "noise": EVERYTHING | NOISE | {"reward": "expected"},
    "mixed": MIXED | HOSPITALS | {"dispatch": "agent"},
}


def batch_of(copies=3, city=None, **settings):
    batch = erm_env.parallel_vec(city or rough_city(), num_envs=copies, **SHORT | settings)
    batch.action_space.seed(0)
    return batch


def row(values, copy, like):
    """One copy's part, cut to the sizes of `like`."""
    if isinstance(like, dict):
        return {key: row(values[key], copy, each) for key, each in like.items()}
    return values[copy][tuple(map(slice, np.shape(like)))]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_parallel_env(case, mode):
    batch = batch_of(autoreset_mode=mode, threads=2, **CASES[case])
    singles = [PadObservations(hierarchy(**SHORT | CASES[case])) for _ in range(3)]
    seen, infos = batch.reset(seed=5)
    for copy, single in enumerate(singles):
        theirs = single.reset(seed=5 + copy)
        assert_same((row(seen, copy, theirs[0]), row(infos, copy, theirs[1])), theirs)
        assert seen["region_1"].keys() == theirs[0]["region_1"].keys()
    ends = 0
    for _ in range(120):
        ours = batch.step(actions := batch.action_space.sample())
        for copy, single in enumerate(singles):
            if not single.agents:
                assert_same(row(ours[0], copy, first := single.reset()[0]), first)
                continue
            theirs = single.step({agent: rows[copy] for agent, rows in actions.items()})
            own, ends = list(ours), ends + (not single.agents)
            if not single.agents and mode is AutoresetMode.SAME_STEP:
                assert_same({a: x["final_obs"][copy] for a, x in ours[4].items()}, theirs[0])
                own[4] = {agent: info["final_info"] for agent, info in ours[4].items()}
                theirs = (single.reset()[0], *theirs[1:])
            assert_same(tuple(row(a, copy, b) for a, b in zip(own, theirs, strict=True)), theirs)
    assert ends and batch.observation_space.contains(ours[0])


def test_a_state_goes_on_as_it_would_have_and_a_seed_gives_another_future():
    batch, single = batch_of(**NOISE), PadObservations(hierarchy(**SHORT | NOISE))
    batch.reset(options={"chain": [3, 4, 5]})
    for _ in range(6):
        seen = batch.step(actions := batch.action_space.sample())[0]
    states, expected = batch.get_state(), [batch.step(actions)[:2] for _ in range(4)]

    assert_same(batch.set_state(states)[0], seen)
    assert_same(tuple(batch.step(actions)[:2] for _ in range(4)), tuple(expected))
    assert_same(theirs := single.set_state(states[1])[0], row(seen, 1, theirs))
    batch.set_state(states[0], seed=1)
    times_s = [batch.step(actions)[4][HIGH]["time_s"] for _ in range(4)][-1]
    assert len(set(times_s)) == 3


def test_a_copy_that_is_not_reset_keeps_its_observation_and_its_noise():
    batch = batch_of(**NOISE)
    batch.reset(seed=0)
    before = batch.step(batch.action_space.sample())[0]

    after = batch.reset(options={"reset_mask": np.array([True, False, True])})[0]

    assert_same(
        *({a: {k: v[1] for k, v in own.items()} for a, own in x.items()} for x in (after, before))
    )


def test_only_an_agent_that_is_due_needs_a_legal_action():
    batch = batch_of()
    batch.reset(seed=0)
    for _ in range(5):
        seen = batch.step(actions := batch.action_space.sample())[0]
    assert not seen[HIGH]["due"].any()
    agent = next(name for name in batch.region_agents if 0 < seen[name]["due"].sum() < 3)
    for wrong, message in (
        ({a: x for a, x in actions.items() if a != agent}, f"{agent} is due in copy"),
        (actions | {agent: actions[agent] - 9}, f"The actions of {agent} holds -"),
        (actions | {agent: actions[agent][0]}, "must have shape"),
        (actions | {"region_9": 0}, "Unknown agent 'region_9'"),
    ):
        with pytest.raises(ValueError, match=message):
            batch.step(wrong)
    actions[agent][seen[agent]["due"] == 0] = -1
    del actions[HIGH]
    assert (batch.step(actions)[4][HIGH]["time_s"] > seen[HIGH]["time_of_week"][:, 0]).any()


@pytest.mark.parametrize("settings", [{}, {"rules": "service", "dispatch": "agent"}])
def test_several_cities_are_padded_agent_by_agent(settings):
    cities = [rough_city(), grid_city(4, 3, (0, 3, 5, 8, 11), (6,), 3)]
    batch = batch_of(2, cities, episode_days=1, **settings)
    singles = [PadObservations(hierarchy(city, episode_days=1, **settings)) for city in cities]
    seen, masked = batch.reset(seed=0)[0], 0
    last = [single.reset(seed=copy)[0] for copy, single in enumerate(singles)]
    assert seen[HIGH]["responder_mask"].sum(axis=1).tolist() == [5, 3]
    for _ in range(40):
        seen, rewards, _, _, infos = batch.step(actions := batch.action_space.sample())
        masked += infos[HIGH]["masked"].sum()
        for copy, single in enumerate(singles):
            own = {}
            for agent, rows in actions.items():
                space, fleet = single.action_space(agent), cities[copy].responders
                if not space.shape:
                    usual = rows[copy] if rows[copy] < fleet else last[copy][agent]["nearest"][0]
                    own[agent] = fleet if rows[copy] == 5 else usual
                    continue
                orders = rows[copy, : len(space.nvec)]
                standing = last[copy][agent]["region" if agent == HIGH else "depot"]
                own[agent] = np.where(orders < space.nvec, orders, standing)
            last[copy], paid = single.step(own)[:2]
            assert row(rewards, copy, paid) == paid
            like = {
                a: {k: v for k, v in x.items() if k != "can_send"} for a, x in last[copy].items()
            }
            assert_same(row(seen, copy, like), like)
    assert masked and batch.observation_space.contains(seen)


def test_the_lean_kernels_play_as_the_full_ones_do():
    lean, full = (batch_of(**EVERYTHING, decide_on_release=True) for _ in range(2))
    assert lean._world.build == LEAN
    full._world.build = PAPERS
    assert_same(lean.reset(seed=0), full.reset(seed=0))
    for _ in range(300):
        assert_same(lean.step(actions := lean.action_space.sample()), full.step(actions))
