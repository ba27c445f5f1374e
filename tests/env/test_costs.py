"""`info["costs"]`, in every view."""

import pickle
from collections import Counter

import gymnasium
import numpy as np
import pytest
from env_helpers import HIGH, MIXED, OUTAGES, RANDOM_SERVICE, central, hierarchy, rough_city, steps

import erm_env

COSTS = ["relocation_km", "overtime_s", "missed_breaks", "refused"]
BUSY = MIXED | {"move_budget_km": 8, "episode_days": 1.5}


def of_summary(summary):
    assert all(summary[name] > 0 for name in COSTS)
    return pytest.approx({name: summary[name] for name in COSTS})


def test_every_agent_is_told_the_fleets_costs_as_they_arise():
    env = hierarchy(**BUSY)
    totals = {agent: Counter() for agent in env.possible_agents}
    for count, (_, _, infos) in enumerate(steps(env, seed=0)):
        for agent, info in infos.items():
            assert list(info["costs"]) == COSTS and min(info["costs"].values()) >= 0
            totals[agent].update(info["costs"])
        assert infos[HIGH]["costs"]["refused"] == sum(each["refused"] for each in infos.values())
        if count % 20 == 0:
            assert totals[HIGH] == pytest.approx({name: env.summary()[name] for name in COSTS})
    assert list(totals.values()) == [of_summary(env.summary())] * 4


def test_overtime_under_shifts_is_the_rest_of_the_jobs_in_hand():
    env = hierarchy(rules="service", episode_days=3, **RANDOM_SERVICE | OUTAGES)
    told_s = sum(infos[HIGH]["costs"]["overtime_s"] for _, _, infos in steps(env, seed=0))
    calls, worked_s = env.calls(), 0.0
    for start_s, end_s, responder in env.get_state()["outages"].tolist():
        sent_before = (calls["responder"] == responder) & (
            calls["time_s"] + calls["wait_s"] < start_s
        )
        if start_s % 3600 == 0 and sent_before.any():  # no failure
            worked_s += max(min(calls["free_s"][sent_before].max(), end_s) - start_s, 0)
    assert told_s == pytest.approx(worked_s) and worked_s > 1000


@pytest.mark.parametrize("seat", [None, HIGH, "region_1", "dispatcher_0"])
def test_a_gymnasium_episodes_costs_add_up_to_its_summary(seat):
    class Restless:
        def __init__(self, env):
            self.spaces = env.action_spaces
            for space in self.spaces.values():
                space.seed(0)

        def act(self, seen):
            return {agent: space.sample() for agent, space in self.spaces.items()}

    seats = {"seat": seat, "regions": 2, "others": Restless} if seat else {}
    env = gymnasium.make("ERM-v1", scenario=rough_city(), dispatch="agent", **seats | BUSY)
    env.action_space.seed(0)
    assert env.reset(seed=0)[1]["costs"] == dict.fromkeys(COSTS, 0)
    if seat == "dispatcher_0":  # what came before its first decision must outlast a state
        assert env.unwrapped.summary()["refused"]
        env.reset(options={"state": env.unwrapped.get_state()})
    totals, ended = Counter(), False
    while not ended:
        *_, ended, info = env.step(env.action_space.sample())
        totals.update(info["costs"])
    assert totals == of_summary(env.unwrapped.summary())


@pytest.mark.parametrize("is_hierarchy", [False, True])
@pytest.mark.parametrize("is_padded", [False, True])
def test_a_batchs_costs_add_up_to_each_copys_summary(is_hierarchy, is_padded):
    settings = BUSY | {"summary_in_info": True, "autoreset_mode": "SameStep"}
    settings["scenario"] = [rough_city(), rough_city(1)] if is_padded else rough_city()
    if is_hierarchy:
        envs = erm_env.parallel_vec(num_envs=2, regions=2, **settings)
    else:
        envs = gymnasium.make_vec("ERM-v1", 2, **settings)
    envs.reset(seed=0), envs.action_space.seed(0)
    totals, episodes = [Counter(), Counter()], 0
    while episodes < 3:
        infos = envs.step(envs.action_space.sample())[4]
        infos = infos["region_0"] if is_hierarchy else infos
        for row in np.flatnonzero(infos.get("_final_info", [])):
            last = infos["final_info"]
            totals[row].update({name: last["costs"][name][row] for name in COSTS})
            assert totals[row] == of_summary({x: last["summary"][x][row] for x in COSTS})
            totals[row], episodes = Counter(), episodes + 1
        for row in range(2):
            totals[row].update({name: infos["costs"][name][row] for name in COSTS})


def test_the_costs_after_a_state_are_only_those_still_to_come():
    env, totals = central(**BUSY), Counter()
    env.reset(seed=0), env.action_space.seed(0)
    for _ in range(100):
        env.step(env.action_space.sample())
    before, ended = env.summary(), False
    assert env.set_state(env.get_state(), seed=1)[1]["costs"] == dict.fromkeys(COSTS, 0)
    while not ended:
        *_, ended, info = env.step(env.action_space.sample())
        totals.update(info["costs"])
    assert before["relocation_km"] and before["refused"]
    assert totals == pytest.approx({name: env.summary()[name] - before[name] for name in COSTS})


def test_the_papers_rules_keep_their_info():
    assert list(central().reset(seed=0)[1]) == ["elapsed_s", "time_s", "clashes"]


def test_torch_takes_the_costs_for_a_vector_as_torchrl_needs():
    torch = pytest.importorskip("torch")
    _, _, infos = next(steps(hierarchy(**BUSY), seed=0))
    costs = infos[HIGH]["costs"]
    for each in (costs, costs | {}, pickle.loads(pickle.dumps(costs))):
        assert torch.as_tensor(each).tolist() == list(costs.values())
