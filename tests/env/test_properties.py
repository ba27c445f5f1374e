"""What must hold in every episode, whatever the agents do."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from env_helpers import (
    EVERYTHING,
    HIGH,
    NOISE,
    RANDOM_SERVICE,
    central,
    hierarchy,
    random_actions,
    rough_city,
    rows_of,
    steps,
)
from gymnasium.utils.env_checker import data_equivalence
from numpy.testing import assert_allclose, assert_array_equal
from toy import grid_city

from erm_env.engine.events import refresh_seen
from erm_env.simulator import rollout
from erm_env.simulator.estimates import expected_end

SEEDS = pytest.mark.parametrize("seed", range(4))


@SEEDS
def test_no_call_is_lost_or_served_twice_and_no_place_is_shared(seed):
    env = hierarchy(rough_city(seed, calls_per_hour=5.0), **EVERYTHING)
    for seen, _, _ in steps(env, seed=seed):
        assert len(set(seen[HIGH]["depot"])) == 5
    calls = env.calls()
    assert_array_equal(calls["time_s"], env._episode.calls["time_s"])
    assert (calls["responder"] >= 0).all() and calls["wait_s"].max() > 0
    sent_s = calls["time_s"] + calls["wait_s"]
    assert (np.diff(sent_s) > -1e-6).all()
    for responder in range(5):
        own = calls["responder"] == responder
        assert (sent_s[own][1:] > calls["free_s"][own][:-1] - 1e-6).all()
        for start_s, end_s, _ in env._episode.outages[
            env._episode.outages["responder"] == responder
        ]:
            assert not ((start_s + 1e-6 < sent_s[own]) & (sent_s[own] < end_s - 1e-6)).any()


@SEEDS
def test_nobody_outruns_the_travel_table(seed):
    """The earliest moment at which a responder could stand at a place never comes forward."""
    env = hierarchy(grid_city(episode_days=0.5), idle_s=50, failures=1)
    earliest = np.zeros((5, 8))
    for seen, _, infos in steps(env, seed=seed):
        later = infos[HIGH]["time_s"] + seen[HIGH]["arrival_time"].astype(float)
        assert (later > earliest - 0.01).all()
        earliest = later


def test_the_same_seed_gives_the_same_episode_and_another_does_not():
    env = hierarchy(**EVERYTHING, **NOISE, episode_days=0.5)
    first, other, again = (list(steps(env, seed=seed)) for seed in (1, 2, 1))
    assert data_equivalence(first, again, exact=True)
    assert not data_equivalence(first, other)


@SEEDS
def test_a_snapshot_holds_no_future(seed):
    """Two episodes with one past and different futures look alike."""
    env, rng = hierarchy(responders=3, **RANDOM_SERVICE), np.random.default_rng(seed)
    jobs = queued = 0
    for _, _, infos in steps(env, seed=seed):
        now, twin = infos[HIGH]["time_s"], copy.copy(env)
        if not env.agents or rng.random() < 0.5:
            continue
        twin._episode = copy.deepcopy(env._episode)
        calls, work, units = twin._episode.calls, twin._episode.jobs, twin._episode.units
        calls["time_s"][calls["time_s"] > now] += 100
        for name in ("scene_s", "turnout_s", "handover_s", "drive_factor"):
            work[name][work["responder"] < 0] *= 2
        for index in units["job"][units["busy"]]:
            job, responder = work[index], work["responder"][index]
            if job["leave_s"] > now:
                for name in ("scene_s", "leave_s", "end_cell_s"):
                    job[name] += 500
                job["end_cell"] = units["cell"][responder] = units["from_cell"][responder] = 3
            if job["arrive_s"] > now:
                job["arrive_s"] += 50
            job["free_s"] += 700
            units["reach_s"][responder] = job["free_s"]
        refresh_seen(twin.city, twin._episode)
        ours, theirs = env.snapshot(), twin.snapshot()
        assert ours.units.tolist() == theirs.units.tolist()
        assert ours.waiting.tolist() == theirs.waiting.tolist()
        assert_array_equal(env.state(), twin.state())
        jobs, queued = jobs + ours.units["busy"].sum(), queued + len(ours.waiting)
    assert jobs > 20 and queued > 0


def test_changing_a_snapshot_or_an_observation_leaves_the_episode_alone():
    env = hierarchy(responders=3, episode_days=0.5)
    expected = list(steps(env, seed=0))
    for outcome, untouched in zip(steps(env, seed=0), expected, strict=True):
        assert data_equivalence(outcome, untouched, exact=True)
        arrays = [value for seen in outcome[0].values() for value in seen.values() if value.ndim]
        for array in (*env.snapshot()[1:], *arrays, *env.calls().values()):
            array[...] = 0


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copied_environment_goes_on_as_the_original(duplicate):
    env, rng = hierarchy(**EVERYTHING, **NOISE), np.random.default_rng(0)
    env.reset(seed=0)
    env.step(random_actions(env, rng))
    twin = duplicate(env)
    for _ in range(30):
        actions = random_actions(env, rng)
        assert data_equivalence(env.step(actions), twin.step(actions), exact=True)


@pytest.mark.parametrize("distribution", ["fixed", "exponential", "lognormal"])
def test_expected_job_ends_match_monte_carlo(distribution):
    settings = RANDOM_SERVICE | {"scene_distribution": distribution}
    env = central(grid_city(calls_per_hour=170), **settings)
    env.reset(seed=0)
    jobs, parked = rows_of(env), env.snapshot().units
    jobs["time_s"], jobs["cell"] = 0, 17
    for alone in jobs[:, None]:
        rollout(env.city, parked[:1].copy(), 0.0, alone)
    checked = 0
    for now in (0.0, 80.0, 900.0, 1900.0, 2600.0):
        stages = [jobs["turnout_s"], jobs["arrive_s"], jobs["arrive_s"] + jobs["scene_s"]]
        stage = sum(now >= end_s for end_s in (*stages, jobs["end_cell_s"]))
        for group in (jobs[(stage == each) & (jobs["free_s"] > now)] for each in range(5)):
            if len(group) >= 200:
                ends_s = [expected_end(env.city, row, row, now)[1] for row in group]
                misses = group["free_s"] - ends_s
                assert abs(misses.mean()) < 4 * misses.std() / np.sqrt(len(group))
                checked += 1
    assert checked >= 8


def test_regions_observe_their_own_part_of_the_city():
    env, sizes = hierarchy(failures=1, spikes=1), set()
    for seen, _, infos in steps(env, seed=0):
        city, rates = seen[HIGH], env.snapshot().rates
        if env.agents:
            nearest = env.scenario.travel(infos[HIGH]["time_s"])[env.scenario.depot_cells].argmin(0)
            assert_allclose(city["nearby_rate"], np.bincount(nearest, rates, 8), rtol=1e-5)
        assert_allclose(city["rate"], np.bincount(env.regions.of_cell, rates), rtol=1e-5)
        assert_array_equal(city["region"], env.regions.of_place[city["depot"]])
        for region, places in enumerate(env.regions.places):
            own, members = seen[f"region_{region}"], np.flatnonzero(city["region"] == region)
            outsiders = (city["region"] != region) & (city["busy"] == 0)
            outside_s = city["arrival_time"][outsiders][:, places].min(axis=0, initial=3600)
            assert own["responder"].tolist() == members.tolist()
            assert places[own["depot"]].tolist() == city["depot"][members].tolist()
            assert own["arrival_time"].tolist() == city["arrival_time"][members][:, places].tolist()
            assert own["outside_time"].tolist() == outside_s.tolist()
            assert own["nearby_rate"].tolist() == city["nearby_rate"][places].tolist()
            for key in ("busy", "busy_time"):
                assert own[key].tolist() == city[key][members].tolist()
            counts = [city[key][region] for key in ("responders", "free", "places")]
            assert counts == [len(members), (own["busy"] == 0).sum(), len(places)]
            sizes.add(len(members))
    assert 0 in sizes and len(sizes) > 2


def test_the_package_imports_no_learning_or_table_library():
    code = (
        "import sys, erm_env.views.render, erm_env.views.single, erm_env.views.padded;"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    heavy = {"torch", "erm_agents", "pandas", "matplotlib", "pygame", "ortools"}
    assert "erm_env" in loaded.decode().split()
    assert not heavy & set(loaded.decode().split())
