"""Every view of the service rules conforms, agrees with the others, and refuses bad settings."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from env_helpers import ALL_RULES, CLASSES, HIGH, NOISE, ROSTER, hierarchy, rough_city, steps
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

import erm_env
from erm_agents.decoders import DecodeActions, DecodeParallelActions
from erm_env.engine.positions import SERVICE_STATUSES, Trail
from erm_env.scenario import Operations, save_scenario
from erm_env.views.parallel import DISPATCHER_AGENT, stay
from erm_env.wrappers import PadObservations

SERVICE = ALL_RULES | {"rules": "service", "episode_days": 0.5}
DISPATCH = pytest.mark.parametrize("dispatch", ["nearest", "agent"])


def single(**settings):
    return gymnasium.make("ERM-v1", scenario=rough_city(), **SERVICE | settings).unwrapped


@DISPATCH
@pytest.mark.filterwarnings("ignore::UserWarning")  # advice against Dict and unequal spaces
def test_pettingzoos_tests(dispatch):
    for wrap in (lambda env: env, PadObservations, DecodeParallelActions):
        parallel_api_test(wrap(hierarchy(dispatch=dispatch, **SERVICE, **NOISE)), 300)
    parallel_seed_test(lambda: hierarchy(dispatch=dispatch, **SERVICE))
    api_test(erm_env.aec_env(rough_city(), dispatch=dispatch, **SERVICE), 300)


@DISPATCH
@pytest.mark.parametrize("wrap", [lambda env: env, PadObservations])
def test_every_observation_lies_in_its_space(dispatch, wrap):
    env = wrap(hierarchy(dispatch=dispatch, failures=1, **SERVICE))
    for seen, _, _ in steps(env, seed=0):
        assert all(env.observation_space(agent).contains(seen[agent]) for agent in seen)
        assert env.unwrapped.state_space.contains(env.state())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"dispatch": "agent"},
        {"seat": HIGH},
        {"seat": "region_1", "dispatch": "agent"},
        {"seat": DISPATCHER_AGENT, "dispatch": "agent"},
        {"seat": "region_0", "alone": True, "regions": 2, "roster": None},
    ],
)
def test_gymnasiums_checker_and_the_decoders(settings):
    check_env(single(**settings), skip_render_check=True, skip_close_check=True)
    env, finished, total = DecodeActions(single(**settings)), False, 0.0
    env.reset(seed=0)
    env.action_space.seed(0)
    while not finished:
        _, reward, _, finished, info = env.step(env.action_space.sample())
        total += reward
        assert info["clashes"] == 0 or settings.get("seat") == HIGH
    if settings.get("seat") != "region_1":
        summary = env.unwrapped.summary()
        assert -60 * total == pytest.approx(summary["calls"] * summary["weighted_response_s"])


@DISPATCH
def test_the_batch_equals_its_copies(dispatch):
    settings = SERVICE | {"scenario": rough_city(), "dispatch": dispatch, "episode_days": 0.2}
    batch = gymnasium.make_vec("ERM-v1", 3, threads=2, **settings)
    copies = gymnasium.make_vec("ERM-v1", 3, vectorization_mode="sync", **settings)
    assert data_equivalence(batch.reset(seed=0), copies.reset(seed=0), exact=True)
    batch.action_space.seed(0)
    for _ in range(150):
        actions = batch.action_space.sample()
        assert data_equivalence(batch.step(actions), copies.step(actions), exact=True)


def test_a_dispatcher_that_takes_the_nearest_changes_nothing():
    records = []
    for dispatch in ("nearest", "agent"):
        list(steps(env := hierarchy(dispatch=dispatch, **SERVICE), moving=False, seed=0))
        records.append(env.calls())
    np.testing.assert_equal(*records)


def test_no_call_is_held_for_ever():
    env = hierarchy(
        dispatch="agent", max_hold_s=400, rules="service", priorities=CLASSES, scene_s=1
    )
    seen, _ = env.reset(seed=0)
    while env.agents:
        seen = env.step(stay(env, seen) | {DISPATCHER_AGENT: env.settings.responders})[0]
    calls = env.calls()
    assert np.median(calls["queue_s"][calls["priority"] == 0]) == 0
    assert np.median(calls["queue_s"][calls["priority"] > 0]) == pytest.approx(400)


def test_affordable_actions_are_never_refused_and_still_move():
    env, rng = hierarchy(**SERVICE | {"episode_days": 2}), np.random.default_rng(0)
    env.reset(seed=0)
    while env.agents:
        env.step(env.affordable({a: rng.integers(env.action_space(a).nvec) for a in env.agents}))
    assert env.summary()["refused"] == 0
    assert env.summary()["relocation_km"] > 0.5 * 2 * 30 * env.settings.on_duty.mean()


def test_the_picture_and_the_trail_show_crews_and_priorities():
    env = hierarchy(render_mode="rgb_array", failures=1, **SERVICE | {"episode_days": 2})
    seen, _ = env.reset(seed=0)
    first, trail = env.render(), Trail(env, np.arange(0, 2 * 86400, 120))
    while env.agents:
        seen = env.step(stay(env, seen))[0]
        trail.record()
    assert (env.render() != first).any()
    assert len(np.unique([frame.status for frame in trail.frames])) == len(SERVICE_STATUSES)
    assert np.unique([frame.priority for frame in trail.frames]).tolist() == [-1, 0, 1, 2]


def test_a_scenario_carries_its_rules(tmp_path):
    city = replace(rough_city(), responders=7, operations=Operations(CLASSES, roster=ROSTER))
    save_scenario(city, path := tmp_path / "city.npz")
    loaded = erm_env.load_scenario(path)
    assert loaded.operations == city.operations
    assert loaded.fingerprint == city.fingerprint != replace(city, operations=None).fingerprint
    assert erm_env.parallel_env(path).settings.rules == "service"
    assert gymnasium.make("ERM-v0", scenario=path).unwrapped.settings.rules == "papers"
    assert (
        erm_env.parallel_env(path, move_budget_km=None).settings.operations.move_budget_km is None
    )
    assert erm_env.parallel_env(path, scene_s=5).city.rules["scene_s"].tolist() == [5, 5, 5]
    smaller = erm_env.parallel_env(path, responders=4).settings.on_duty
    assert smaller.mean() == pytest.approx(96 / 24 * 4 / 7, rel=0.25)
    check_env(
        gymnasium.make("ERM-v1", scenario=path, seat="region_0", alone=True).unwrapped,
        skip_render_check=True,
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rules": "real"}, "rules='real'"),
        ({"rules": "papers", "move_budget_km": 3}, "move_budget_km is a setting of the service"),
        ({"rules": "papers", "dispatch": "agent"}, "dispatch='agent' needs rules"),
        ({"priorities": CLASSES[:2]}, "priorities: share adds up to 0.6"),
        ({"priorities": []}, "number of priorities"),
        ({"priorities": "urgent"}, "priorities='urgent'"),
        ({"priorities": [{"name": "a", "share": 1, "weigth": 2}]}, r"priorities\[0\].*'weigth'"),
        ({"priorities": [{"name": "a", "share": 1, "weight": -1}]}, r"priorities\[0\]: weight=-1"),
        ({"priorities": [{"name": "a", "share": 0.5}] * 2}, "each must be different"),
        ({"ordinary_factor": 0.5}, "ordinary_factor=0.5"),
        ({"call_handling_s": float("nan")}, "call_handling_s=nan"),
        ({"diversion": "no"}, "diversion='no'"),
        ({"move_budget_km": -1}, "move_budget_km=-1"),
        ({"breaks": {"minutes": 30}}, "breaks lacks from_hour"),
        ({"breaks": {"minutes": 30, "from_hour": 5, "to_hour": 4}}, "breaks: to_hour=4"),
        ({"roster": [{"start": 25, "hours": 8}]}, r"roster\[0\]: start=25"),
        ({"roster": [{"start": 1, "hours": 8, "count": 9}]}, "roster needs 9 vehicles"),
        ({"roster": [{"start": 1, "hours": 8, "count": 0}]}, "roster has no crew"),
        ({"roster": [{"start": 1, "hours": 8, "station": 8}]}, "roster: station=8"),
        ({"roster": ROSTER, "responders": 3}, "roster needs"),
        ({"roster": ROSTER, "shifts": [2] * 24}, "shifts and roster"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        hierarchy(**{"rules": "service"} | settings)


def test_a_bad_choice_of_responder_changes_nothing():
    env = single(dispatch="agent")
    seen, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="last entry"):
        env.step(np.append(seen["depot"], len(seen["depot"]) + 1))
    assert env.snapshot().time_s == 0
