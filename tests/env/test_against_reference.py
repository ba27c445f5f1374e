"""The kernels and the reference simulator agree call by call."""

import math
from dataclasses import replace

import numpy as np
import pytest
from env_helpers import (
    EVERYTHING,
    HIGH,
    OUTAGES,
    RANDOM_SERVICE,
    central,
    hierarchy,
    random_actions,
    reference_for,
    rough_city,
    rows_of,
)
from numpy.testing import assert_allclose

import erm_env
from erm_env.simulator.jobs import rollout

OPTIONS = {
    "papers": {},
    "random service": RANDOM_SERVICE,
    "exponential": {"scene_distribution": "exponential", "transport_share": 0},
    "longer trips": RANDOM_SERVICE | {"hospital_extra_s": 400},
    "queues": {"responders": 2},
    "outages": OUTAGES,
    "on release": {"decide_on_release": True},
    "often": {"idle_s": 97, "episode_days": 0.5},
    "coverage": {"dispatch": "coverage", "episode_days": 1},
    "past the week": {"episode_days": 8},
    "everything": EVERYTHING | {"decide_on_release": True},
}


def assert_same_calls(calls, reference):
    assert calls["responder"].tolist() == [call.responder for call in reference.calls]
    for name in ("response_s", "wait_s", "free_s"):
        assert_allclose(calls[name], [getattr(call, name) for call in reference.calls], atol=1e-5)


def assert_same_episode(env, reference):
    reference.run_until(math.inf)
    assert_same_calls(env.calls(), reference)
    for name in ("relocation_km", "empty_km"):
        driven = sum(getattr(responder, name) for responder in reference.fleet)
        assert env.summary()[name] == pytest.approx(driven)


def relocate_at_random(env, seed):
    rng, places = np.random.default_rng(seed), len(env.scenario.depot_cells)
    seen, _ = env.reset(seed=seed)
    reference, finished = reference_for(env), False
    while not finished:
        depots = rng.permutation(places)[: len(seen["depot"])]
        depots = depots if rng.random() < 0.7 else seen["depot"]
        reference.orders(depots.tolist())
        seen, _, _, finished, info = env.step(depots)
        reference.run_until(info["time_s"])
        yield seen, reference


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OPTIONS)
def test_random_relocations(name, seed):
    env = central(rough_city(seed), **OPTIONS[name])
    for seen, reference in relocate_at_random(env, seed):
        assert seen["busy"].tolist() == [r.busy_until is not None for r in reference.fleet]
    assert_same_episode(env, reference)
    assert env.summary()["relocation_km"] > 0 or name == "queues"
    assert env.calls()["wait_s"].max() > 0 or name not in ("queues", "outages")


@pytest.mark.parametrize("city", ["nashville", "no hospitals"])
def test_other_cities(city):
    city = city if city == "nashville" else replace(rough_city(), hospital_cells=np.zeros(0, int))
    env = central(city, episode_days=0.75)
    *_, (_, reference) = relocate_at_random(env, 0)
    assert_same_episode(env, reference)


@pytest.mark.parametrize("settings", [{}, OUTAGES])
def test_observed_times(settings):
    for seen, reference in relocate_at_random(central(episode_days=1, **settings), 0):
        fleet, now = reference.fleet, reference.now
        arrival = [[min(reference.to_depot_s(r, place)) for place in range(8)] for r in fleet]
        assert_allclose(seen["arrival_time"], arrival, rtol=1e-5, atol=1e-3)
        assert_allclose(seen["busy_time"], [(r.busy_until or now) - now for r in fleet], rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_hierarchy_under_clashing_actions(seed):
    env, rng = hierarchy(rough_city(seed), **EVERYTHING), np.random.default_rng(seed)
    env.reset(seed=seed)
    reference = reference_for(env)
    while env.agents:
        seen, _, _, _, infos = env.step(random_actions(env, rng))
        reference.orders(seen[HIGH]["depot"].tolist())
        reference.run_until(infos[HIGH]["time_s"])
    assert_same_episode(env, reference)


@pytest.mark.parametrize("settings", [{}, RANDOM_SERVICE, {"responders": 2}])
def test_the_planners_rollout(settings):
    env = erm_env.parallel_env(rough_city(), **settings)
    env.reset(seed=0)
    reference, calls = reference_for(env), rows_of(env)
    total_s = rollout(env.city, env.snapshot().units, 0.0, calls)
    reference.run_until(math.inf)
    assert calls["responder"].tolist() == [call.responder for call in reference.calls]
    assert total_s == pytest.approx(sum(call.response_s for call in reference.calls))


def test_the_coverage_rule_differs_from_sending_the_nearest():
    sent = []
    for dispatch in ("nearest", "coverage"):
        env = central(dispatch=dispatch, episode_days=1)
        list(relocate_at_random(env, 0))
        sent.append(env.calls()["responder"].tolist())
    assert sent[0] != sent[1]
