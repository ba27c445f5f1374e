"""The three rewards, and the cost of moving."""

import copy
import math
from collections import Counter

import numpy as np
import pytest
from env_helpers import (
    EVERYTHING,
    HIGH,
    RANDOM_SERVICE,
    central,
    hierarchy,
    reference_for,
    rough_city,
    run_static,
    steps,
)


def returns(env, **playing):
    totals = Counter()
    for _, rewards, _ in steps(env, **playing):
        totals.update(rewards)
    return totals


@pytest.mark.parametrize("region_reward", ["location", "responder"])
@pytest.mark.parametrize("settings", [{}, {"responders": 2}, EVERYTHING])
def test_rewards_add_up_to_the_response_minutes_and_the_kilometres(settings, region_reward):
    env = hierarchy(region_reward=region_reward, **settings)
    totals = returns(env, seed=0)
    moving_s = env.settings.km_cost_s * env.summary()["relocation_km"]
    expected = -(env.calls()["response_s"].sum() + moving_s) / 60
    assert totals.pop(HIGH) == pytest.approx(expected)
    assert sum(totals.values()) == pytest.approx(expected)


@pytest.mark.parametrize("region_reward", ["location", "responder"])
def test_each_region_pays_for_its_own_calls(region_reward):
    env = hierarchy(region_reward=region_reward)
    totals, calls = returns(env, moving=False, seed=0), env.calls()
    payer = env.regions.of_cell[calls["cell"]]
    if region_reward == "responder":
        payer = env.regions.of_place[env.snapshot().units["depot"][calls["responder"]]]
    for region, seconds in enumerate(np.bincount(payer, calls["response_s"], 3)):
        assert totals[f"region_{region}"] == pytest.approx(-seconds / 60)


@pytest.mark.parametrize(
    "settings",
    [{}, RANDOM_SERVICE, {"responders": 3}, {"dispatch": "coverage", "coverage_weight": 3}],
)
def test_the_expected_reward_has_the_mean_of_the_response_and_less_noise(settings):
    true, expected = (
        run_static(central(rough_city(0, 2.0), reward=name, episode_days=100, **settings), seed=0)
        for name in ("response", "expected")
    )
    gaps = true - expected
    assert abs(gaps.mean()) < 4 * gaps.std() / math.sqrt(len(gaps)) < 0.05 * -true.mean()
    assert expected.std() < true.std()


@pytest.mark.parametrize("dispatch", ["nearest", "coverage"])
def test_the_expected_reward_averages_over_where_the_call_could_be(dispatch):
    env = hierarchy(reward="expected", turnout_s=45, dispatch=dispatch, coverage_weight=3)
    paid = Counter()
    for cell, rate in enumerate(rates := env.scenario.rates(100)):
        twin = hierarchy(turnout_s=45, dispatch=dispatch, coverage_weight=3, episode_days=0.01)
        for agent, reward in returns(
            twin, moving=False, options={"calls": ([100], [cell])}
        ).items():
            paid[agent] += reward * rate / rates.sum()
    totals = returns(env, moving=False, options={"calls": ([100], [0])})
    assert totals == pytest.approx(paid, rel=1e-5)


def outlook_s(reference):
    future, rates = copy.deepcopy(reference), reference.city.rates(reference.now)
    future.coming.clear()
    future.queue.clear()
    responses = []
    for quantile in (1 / 8, 3 / 8, 5 / 8, 7 / 8):
        future.run_until(reference.now - 2 * math.log(1 - quantile) * 3600 / rates.sum())
        first_back = min(future.fleet, key=lambda responder: responder.busy_until or 0)
        responses.append(future.demand_s(future.free() or [first_back], rates) / rates.sum())
    return np.mean(responses)


def test_gain_is_the_improvement_in_the_outlook():
    env, rng = central(reward="gain", episode_days=0.5), np.random.default_rng(0)
    env.reset(seed=0)
    reference, gains = reference_for(env), []
    for _ in range(25):
        depots, before_s = rng.permutation(8)[:5], outlook_s(reference)
        reference.orders(depots.tolist())
        _, reward, _, _, info = env.step(depots)
        assert reward == pytest.approx((before_s - outlook_s(reference)) / 60, abs=1e-4)
        reference.run_until(info["time_s"])
        gains.append(reward)
    assert min(gains) < 0 < max(gains)


def test_staying_gains_nothing_and_only_those_who_act_are_paid():
    env = hierarchy(reward="gain", episode_days=0.5)
    assert not any(returns(env, moving=False, seed=0).values())
    due, paid = set(env.possible_agents), set()
    for seen, rewards, _ in steps(env, seed=0):
        gaining = {agent for agent, reward in rewards.items() if reward}
        assert gaining <= due
        due, paid = {agent for agent in seen if seen[agent]["due"]}, paid | gaining
    assert HIGH in paid and len(paid) > 1
