"""Lateness, survival, a user's own reward, and the low-noise rewards under a dispatcher."""

import copy
import math
from collections import Counter

import gymnasium
import numpy as np
import pytest
from env_helpers import (
    ALL_RULES,
    CLASSES,
    HIGH,
    HOSPITALS,
    MIXED,
    central,
    hierarchy,
    rough_city,
    run_static,
    steps,
)
from toy import grid_city

import erm_env
from erm_env.views.parallel import stay

DISPATCHER = "dispatcher_0"
RULES = {
    "papers": {"responders": 3, "late_s": 400, "episode_days": 1},
    "mixed": MIXED | {"episode_days": 1.5, "dispatch": "agent"},
    # An engine and an ambulance of one station then arrive together.
    "ties": MIXED
    | {"episode_days": 1.5, "turnout_cv": 0, "drive_cv": 0, "turnout_s": 40, "move_budget_km": 0},
}


def squares(jobs):
    return -jobs["weight"] * (jobs["response_s"] / 60) ** 2


def by_hand(reward, env):
    """Each call's reward."""
    calls, jobs = env.calls(), env.jobs()
    if reward == "survival":
        chances = 1 / (1 + np.exp(0.679 + 0.262 * calls["response_s"] / 60))
        return chances * (calls.get("priority", 0) == 0)
    return np.bincount(
        jobs["call"], -jobs["weight"] * jobs["late"] if reward == "late" else squares(jobs)
    )


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("reward", ["late", "survival", squares])
def test_each_agent_is_paid_for_its_own_calls(reward, rules):
    env, totals = hierarchy(reward=reward, **RULES[rules]), Counter()
    for _, rewards, _ in steps(env, seed=0):
        totals.update(rewards)
    earned, summary = by_hand(reward, env), env.summary()
    regions = np.bincount(env.regions.of_cell[env.calls()["cell"]], earned)
    wanted = dict.fromkeys(env.possible_agents, earned.sum())
    assert regions.all()
    assert totals == pytest.approx(wanted | dict(zip(env.region_agents, regions, strict=True)))
    if reward == "late":
        share = summary.get("weighted_late_share", summary["late_share"])
        assert share * summary["calls"] == pytest.approx(-earned.sum())
    if reward == "survival":
        assert summary["survival"] == pytest.approx(earned[earned > 0].mean())


@pytest.mark.parametrize(("minutes", "chance"), [(5, 0.120), (8, 0.059)])
def test_survival_is_as_published(minutes, chance):
    drive_s = grid_city().travel_tables[0, 0, 0]
    env = central(
        grid_city(), reward="survival", turnout_s=60 * minutes - drive_s, episode_days=0.1
    )
    rewards = run_static(
        env, options={"calls": ([100], [0]), "depots": range(env.settings.responders)}
    )
    assert rewards.sum() == pytest.approx(chance, abs=5e-4)


@pytest.mark.parametrize("rules", RULES)
def test_a_function_is_given_the_rows_of_jobs_that_the_step_has_answered(rules):
    given = []
    hospitals = {} if rules == "papers" else HOSPITALS
    env = central(reward=lambda jobs: given.append(jobs) or 7, **RULES[rules] | hospitals)
    env.reset(seed=0), env.action_space.seed(0)
    # A reseeded episode draws its calls as it goes.
    env.set_state(env.get_state(), seed=1)
    known, ended, counts = set(), False, Counter()
    while not ended:
        _, reward, _, ended, _ = env.step(env.action_space.sample())
        jobs = env.jobs()
        new = sorted(set(np.flatnonzero(~np.isnan(jobs["response_s"]))) - known)
        assert (reward, len(given)) == ((7, 1) if new else (0, 0))
        for rows in given:
            order = np.lexsort((rows["job"], rows["call"]))
            assert rows.keys() == jobs.keys()
            for key, values in rows.items():
                np.testing.assert_array_equal(values[order], jobs[key][new], key, strict=True)
        known.update(new), given.clear(), counts.update([min(len(new), 2)])
    assert counts[1] and (rules == "papers" or (counts[0] and counts[2]))


@pytest.mark.parametrize("reward", ["late", "survival", squares])
@pytest.mark.parametrize("view", ["seat", "batch", "hierarchies", "cities"])
def test_the_other_views_pay_the_same(view, reward):
    settings = RULES["mixed"] | {"reward": reward, "episode_days": 0.6, "scenario": rough_city()}
    if view == "seat":
        env = gymnasium.make("ERM-v1", seat=DISPATCHER, **settings)
    elif view == "hierarchies":
        env = erm_env.parallel_vec(num_envs=2, regions=2, **settings)
    else:
        settings["scenario"] = [rough_city(1), rough_city()] if view == "cities" else rough_city()
        env = gymnasium.make_vec("ERM-v1", 2, **settings)
    env.reset(seed=0), env.action_space.seed(0)
    total, ended = 0.0, False
    while not ended:
        _, paid, _, ended, _ = env.step(env.action_space.sample())
        paid, ended = (np.ravel(x[HIGH] if isinstance(x, dict) else x)[-1] for x in (paid, ended))
        total += paid
    last = env.unwrapped if view == "seat" else env.call("unwrapped")[-1]
    assert total == pytest.approx(by_hand(reward, last).sum()) and total


@pytest.mark.parametrize("value", [None, "1", math.nan, [1, 2, 3, 4, 5, 6], {"reward": 1}])
def test_a_function_must_return_finite_numbers(value):
    with pytest.raises(ValueError, match="The reward function returned"):
        run_static(central(reward=lambda jobs: value), seed=0)


def dispatched(env, choose, seed=0):
    """Each step's rewards, with nobody moved."""
    seen, paid = env.reset(seed=seed)[0], []
    while env.agents:
        actions = stay(env, seen)
        if DISPATCHER in actions:
            actions[DISPATCHER] = choose(seen[DISPATCHER])
        seen, rewards, *_ = env.step(actions)
        paid.append(rewards[DISPATCHER])
    return np.array(paid)


def nearest(seen):
    return seen["nearest"][0]


def furthest(seen):
    return seen["to_call_time"].argmax()


def holding(seen):
    return len(seen["depot"]) if seen["can_send"][-1] else nearest(seen)


@pytest.mark.parametrize("settings", [MIXED, ALL_RULES | {"roster": None, "responders": 2}])
def test_the_dispatcher_gains_nothing_by_the_usual_rule_and_loses_by_holding_all(settings):
    settings = settings | {"rules": "service", "episode_days": 2, "reward": "gain"}
    env = hierarchy(rough_city(0, 2.0), dispatch="agent", **settings)
    assert not dispatched(env, nearest).any()
    assert dispatched(env, furthest).sum() < 0
    total, calls = dispatched(env, holding).sum(), env.calls()
    assert total < -5 * (calls["priority"] > 0).sum()  # each waits half an hour, at a weight of 0.4


def one_call(priority, **settings):
    """A certain city, with a call on offer and a responder at each end of a street."""
    street = grid_city(rows=1, depots=(0, 5), responders=2, hospitals=())
    env = central(street, rules="service", priorities=CLASSES, dispatch="agent", **settings)
    env.reset(options={"calls": {"time_s": [60], "cell": [1], "priority": [priority]}})
    seen = env.step([0, 1, 0])[0]
    assert seen["can_send"][:2].all()
    return env, seen


def test_a_hold_after_which_nothing_has_changed_costs_the_weighted_wait():
    env, _ = one_call(2, reward="gain")
    _, reward, _, _, info = env.step([0, 1, 2])
    assert info["elapsed_s"] == 120
    assert reward == pytest.approx(-2 / (0.3 * 4 + 0.3 * 2 + 0.4), rel=1e-5)
    assert env.step([0, 1, 0])[1] == 0


def test_sending_another_gains_the_difference_in_response_and_in_cover():
    def outlook_minutes(sent):
        """With the other one left alone at its end of the street, by the rules of the model."""
        drives_s = env.scenario.travel_tables[0, (5, 0)[sent]]
        mean_s = np.average(drives_s, weights=env.scenario.rates(60))
        return mean_s * (0.3 * 4 + 0.3 * 2 + 0.4 * 1.4) / 2.2 / 60

    env, seen = one_call(0, reward="gain", scene_s=80_000)
    later_s = seen["to_call_time"][1] - seen["to_call_time"][0]
    wanted = -4 / 2.2 * later_s / 60 + 2 * (outlook_minutes(0) - outlook_minutes(1))
    assert copy.deepcopy(env).step([0, 1, 1])[1] == pytest.approx(wanted, rel=1e-4)


def test_the_dispatchers_gain_is_its_own():
    env = hierarchy(reward="gain", **RULES["mixed"])
    was_due, paid = False, 0
    for seen, rewards, _ in steps(env, seed=0):
        # It may also be paid as a job that it held is offered again.
        assert was_due or seen[DISPATCHER]["due"] or not rewards[DISPATCHER]
        was_due, paid = seen[DISPATCHER]["due"], paid + bool(rewards[DISPATCHER])
    assert paid > 20


@pytest.mark.parametrize("choose", [nearest, furthest, holding])
def test_the_expected_reward_has_the_true_mean_whoever_is_sent(choose):
    settings = ALL_RULES | {"rules": "service", "dispatch": "agent", "max_hold_s": 300}
    true, expected = (
        dispatched(hierarchy(rough_city(0, 2.0), reward=x, episode_days=30, **settings), choose)
        for x in ("response", "expected")
    )
    # By blocks, since a call is charged when it is offered and the rest when someone arrives.
    gaps = np.array([block.sum() for block in np.array_split(true - expected, 30)])
    assert abs(gaps.sum()) < 4 * gaps.std() * math.sqrt(30) < 0.15 * -true.sum()
    assert gaps.std() > 0
