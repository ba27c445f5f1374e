"""Kinds and jobs: cases worked out by hand, what holds in every episode, and bad settings."""

import copy
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from env_helpers import (
    HIGH,
    HOSPITALS,
    KINDS,
    MIXED,
    ROSTER,
    assert_same,
    central,
    hierarchy,
    rough_city,
    run_static,
    steps,
)
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from toy import grid_city

import erm_env
from erm_env.engine.positions import AT_HOSPITAL, Trail
from erm_env.scenario import close_station, load_scenario, save_scenario
from erm_env.simulator import expected_response
from erm_env.simulator.records import joined, split

EVERYTHING = MIXED | HOSPITALS
ENGINE_AND_MEDIC = {
    "rules": "service",
    "ordinary_factor": 1,
    "kinds": [{"name": "medic"}, {"name": "engine", "transports": False, "moves": False}],
    "priorities": [
        {
            "name": "all",
            "share": 1,
            "jobs": [{"kinds": ["medic"], "weight": 3}, {"kinds": ["engine"], "scene_s": 300}],
        }
    ],
    "roster": [
        {"start": 0, "hours": 24, "station": 0, "kind": "engine"},
        {"start": 0, "hours": 24, "station": 1},
    ],
}


def street(depots=(0, 5), **fields):
    """Six cells in a row, two minutes apart, with no hospital."""
    return grid_city(6, 1, depots=depots, hospitals=(), responders=2, episode_days=0.2, **fields)


@pytest.mark.parametrize(
    ("cell", "responses_s", "engine_free_s"),
    [
        (0, [600, 40], 340),  # its own time on scene ends first
        (2, [360, 240], 360),  # the medic relieves it
        (4, [120, 120], 120),  # it is stood down on its way, and takes the medic's arrival
    ],
)
def test_a_first_responder_stays_until_transport_comes(cell, responses_s, engine_free_s):
    env = central(street(), **ENGINE_AND_MEDIC)
    rewards = run_static(env, options={"calls": ([100], [cell])})

    assert env.responder_kinds == ["medic", "engine"]
    assert env.jobs()["response_s"].tolist() == responses_s
    assert env.calls()["response_s"].tolist() == [min(responses_s)]
    assert env.calls()["responder"].tolist() == [int(responses_s[1] < responses_s[0])]
    assert env._episode.jobs["free_s"][1] == 100 + engine_free_s
    assert -60 * rewards.sum() == pytest.approx(np.dot(responses_s, [0.75, 0.25]))


def test_a_job_that_nobody_can_take_blocks_none_behind_it():
    env = central(street(), **ENGINE_AND_MEDIC)
    run_static(env, options={"calls": ([0, 200, 700], [5, 0, 1])})

    # The medic is busy until 1,240 s, so its second job waits at the head of the line.
    assert env.jobs()["response_s"][[2, 3, 5]].tolist() == [1240 - 200 + 600, 40, 120]


def test_a_unit_that_does_not_move_ignores_orders_and_bars_no_place():
    env = central(street(), **ENGINE_AND_MEDIC, move_budget_km=None)
    env.reset(options={"calls": ([], [])})

    seen, _, _, _, info = env.step([0, 1])

    assert seen["depot"].tolist() == [0, 0] and info["clashes"] == 0


@pytest.mark.parametrize(("preference_s", "sent"), [(None, 1), (361, 1), (359, 0)])
def test_a_later_kind_must_be_nearer_by_the_preference(preference_s, sent):
    env = central(
        street(),
        rules="service",
        kinds=[{"name": "advanced"}, {"name": "basic"}],
        priorities=[{"name": "all", "share": 1, "jobs": [{"kinds": ["basic", "advanced"]}]}],
        roster=[
            {"start": 0, "hours": 24, "station": n, "kind": k}
            for n, k in enumerate(["advanced", "basic"])
        ],
        preference_s=preference_s,
    )
    env.reset()
    cell_1 = np.eye(6, dtype=np.float32)[1]
    expected_s = expected_response(env.city, env.snapshot().units, 0.0, cell_1)
    run_static(env, options={"calls": ([0], [1])})

    assert env.calls()["responder"].tolist() == [sent]
    assert expected_s == pytest.approx([120, 480][sent], abs=0.02)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("changes", [{}, {"dispatch": "agent"}, {"dispatch": "coverage"}])
def test_kinds_patients_bays_and_rewards(changes, seed):
    env, total = hierarchy(rough_city(seed), **EVERYTHING | changes), 0
    for seen, rewards, _ in steps(env, seed=seed):
        total += rewards[HIGH]
        assert sum(rewards[agent] for agent in env.region_agents) == pytest.approx(rewards[HIGH])
        assert sum(len(seen[agent]["depot"]) for agent in env.region_agents) == 6
        assert env.observation_space(HIGH).contains(seen[HIGH])
    jobs, calls, summary, played = env.jobs(), env.calls(), env.summary(), env._episode.jobs
    assert np.isfinite(jobs["response_s"]).all()
    assert -60 * total == pytest.approx(summary["calls"] * summary["weighted_response_s"])
    kinds = np.array(env.responder_kinds)
    for call, number, responder in zip(jobs["call"], jobs["job"], jobs["responder"], strict=True):
        listed = MIXED["priorities"][calls["priority"][call]]["jobs"][number]["kinds"]
        assert kinds[responder] in listed if responder >= 0 else "engine" in listed
    carried = played[played["transported"] & (kinds[played["responder"]] != "car")]
    assert np.flatnonzero(calls["hospital"] >= 0).tolist() == carried["call"].tolist()
    assert not (calls["hospital"][calls["priority"] == 0] == 1).any()
    for hospital, bays in enumerate(HOSPITALS["hospital_bays"]):
        own = carried[carried["destination"] == hospital]
        start_s = own["end_cell_s"] + own["bay_wait_s"] + 1e-6
        inside = (start_s <= start_s[:, None]) & (start_s[:, None] < own["free_s"])
        assert inside.sum(axis=1).max() == bays


def test_jobs_are_asked_for_by_their_shares_and_weigh_one_together():
    env = central(**MIXED, episode_days=60)
    run_static(env, seed=0)
    jobs, classes = env.jobs(), env.calls()["priority"]

    for index, priority in enumerate(MIXED["priorities"]):
        asked = np.bincount(jobs["job"][classes[jobs["call"]] == index]) / (classes == index).sum()
        assert asked == pytest.approx([job.get("share", 1) for job in priority["jobs"]], abs=0.04)
    assert jobs["weight"].sum() / len(classes) == pytest.approx(1, abs=0.03)


def western_classes(city):
    factors = np.where(city.cell_grid[:, 0] < 2, 9.0, 0.2)
    return [MIXED["priorities"][0] | {"share_by_cell": factors}, *MIXED["priorities"][1:]]


def test_a_share_may_vary_by_place():
    city = rough_city()
    env = central(city, **MIXED | {"priorities": western_classes(city), "episode_days": 60})
    calls = env._world.chains.draw(0).calls
    is_western, is_urgent = city.cell_grid[calls["cell"], 0] < 2, calls["priority"] == 0

    assert is_urgent[is_western].mean() == pytest.approx(2.7 / 3.4, abs=0.03)
    assert is_urgent[~is_western].mean() == pytest.approx(0.06 / 0.76, abs=0.02)
    assert is_urgent.mean() == pytest.approx(env.city.rules["share"][0], abs=0.02)


def test_the_expected_reward_has_the_true_mean_under_a_local_mix():
    city = rough_city(calls_per_hour=2)
    settings = EVERYTHING | {"priorities": western_classes(city), "episode_days": 30}
    true, expected = (central(city, **settings, reward=each) for each in ("response", "expected"))

    gaps = [run_static(true, seed=n).sum() - run_static(expected, seed=n).sum() for n in range(12)]

    assert 0 < abs(np.mean(gaps)) < 3 * np.std(gaps, ddof=1) / 12**0.5


def test_the_libraries_accept_every_view():
    settings = EVERYTHING | {"dispatch": "agent", "episode_days": 0.5}
    parallel_api_test(hierarchy(**settings), 200)
    check_env(central(**settings), skip_render_check=True)
    check_env(central(**settings, seat="region_0", regions=2), skip_render_check=True)


def test_a_batch_equals_single_copies():
    settings = {"scenario": rough_city(), **EVERYTHING, "episode_days": 0.5}
    ours, theirs = (gymnasium.make_vec("ERM-v2", 3, mode, **settings) for mode in (None, "sync"))
    assert_same(ours.reset(seed=1)[0], theirs.reset(seed=1)[0])
    ours.action_space.seed(0)
    for _ in range(150):
        actions = ours.action_space.sample()
        assert_same(ours.step(actions)[:4], theirs.step(actions)[:4])


def test_a_reseeded_state_looks_the_same_and_keeps_no_future():
    env, twin = (central(**EVERYTHING | {"hospital_bays": 1}) for _ in range(2))
    seen, waited = env.reset(seed=0)[0], 0
    for step in range(120):
        seen = env.step(seen["depot"])[0]
        assert_same(twin.set_state(env.get_state(), seed=step)[0], seen)
        assert_same((twin.calls(), twin.jobs()), (env.calls(), env.jobs()))
        assert twin.snapshot().units.tolist() == env.snapshot().units.tolist()
        jobs, now = twin._episode.jobs[: len(twin.jobs()["job"])], env.snapshot().time_s
        there = jobs[
            (jobs["responder"] >= 0) & (jobs["end_cell_s"] <= now) & (now < jobs["free_s"])
        ]
        for hospital in (0, 1):
            line = np.sort(there[there["destination"] == hospital], order="end_cell_s")
            starts_s = (line["end_cell_s"] + line["bay_wait_s"])[1:]
            assert starts_s == pytest.approx(line["free_s"][:-1])
            waited += len(starts_s)
    assert waited


def test_a_state_from_plain_data_knows_kinds_and_bays():
    env = central(**EVERYTHING | {"hospital_bays": 1})
    there = {"status": "at hospital", "cell": 7}
    units = {0: there | {"since_s": 36000}, 1: there | {"since_s": 36100}}
    state = env.make_state(36200, units, [{"cell": 3, "priority": "urgent", "job": 0}])
    seen = env.set_state(state)[0]
    assert seen["busy_time"][1] > seen["busy_time"][0]

    env.step(seen["depot"])

    assert env.responder_kinds[env.jobs()["responder"][2]] in ("car", "engine")
    with pytest.raises(ValueError, match="does not transport"):
        env.make_state(36200, {len(seen["depot"]) - 1: there})


def test_the_replay_keeps_a_waiting_crew_at_the_hospital():
    env, times_s = central(**EVERYTHING | {"hospital_bays": 1}), np.arange(30, 86400, 300)
    seen, finished = env.reset(seed=0)[0], False
    trail = Trail(env, times_s)
    while not finished:
        seen, _, _, finished, _ = env.step(seen["depot"])
        trail.record()

    jobs = env._episode.jobs
    inside = (jobs["end_cell_s"] <= times_s[:, None]) & (times_s[:, None] < jobs["free_s"])
    assert [(frame.status == AT_HOSPITAL).sum() for frame in trail.frames] == list(inside.sum(1))


def test_rows_of_calls_and_jobs_split_as_they_were_joined():
    chain = central(**MIXED)._world.chains.draw(0)
    for ours, theirs in zip(split(joined(chain.calls, chain.jobs)), chain[:2], strict=True):
        assert ours.tolist() == theirs.tolist()


def test_a_mixed_city_is_saved_whole(tmp_path):
    settings = central(**EVERYTHING | {"priorities": western_classes(rough_city())}).settings
    city = replace(rough_city(), operations=settings.operations, responders=settings.responders)
    save_scenario(city, tmp_path / "city.npz")

    loaded = load_scenario(tmp_path / "city.npz")

    assert loaded.operations == city.operations and loaded.fingerprint == city.fingerprint
    assert erm_env.parallel_env(loaded).settings.vehicles == settings.vehicles
    assert erm_env.parallel_env(loaded, rules="papers").settings.responders == 6


def test_closing_a_station_adds_no_places_for_units_that_hold_none():
    city = erm_env.load_scenario("nashville-v2")
    assert len(close_station(city, 0).depot_cells) < len(city.depot_cells) < city.responders


def test_a_fleet_may_have_nobody_who_moves():
    env = hierarchy(rules="service", kinds=[{"name": "a", "moves": False}], roster=ROSTER)
    *_, (seen, _, _) = steps(env, seed=0)

    assert env.summary()["relocation_km"] == 0 < env.summary()["mean_response_s"]
    assert not seen[HIGH]["responders"].any()


def with_first_job(**changes):
    priorities = copy.deepcopy(MIXED["priorities"])
    priorities[2]["jobs"][0] |= changes
    return {"priorities": priorities}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"roster": MIXED["roster"][4:]},
            r"Job 2 of the class 'serious'.*\['engine'\].*'advanced'",
        ),
        (with_first_job(kinds=["medic"]), "'routine' has the kind='medic'.*'advanced', 'engine'"),
        (with_first_job(kinds="basic"), "kinds='basic', but it must be a list"),
        (with_first_job(share=0.5), "needs one whose share is 1"),
        ({"roster": [{"start": 0, "hours": 24, "kind": "boat"}]}, "kind='boat'"),
        ({"kinds": [*KINDS, KINDS[0]]}, "each must be different"),
        ({"hospital_bays": [1, 2, 3]}, "3 values, but the city has 2 hospitals"),
        ({"hospital_bays": 0}, "hospital_bays=0"),
        ({"hospital_choice": "shares"}, "needs hospital_shares"),
        ({"hospital_accepts": [["urgent"], ["serious"]]}, "no hospital takes the class 'routine'"),
        ({"priorities": [{"name": "all", "share": 1, "share_by_cell": [1]}]}, "30 cells"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        central(**MIXED | changes)
