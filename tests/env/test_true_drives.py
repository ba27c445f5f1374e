"""The fixed part of a drive, and positions without streets, against plain geometry."""

import json
from dataclasses import replace

import numpy as np
import pytest
from env_helpers import central
from numpy.testing import assert_allclose
from open_town import HOSPITALS_KM, PACE, STATIONS_KM, apart_km, lonlat_of, open_town
from toy import grid_city

from erm_agents.bounds import every_depot_s, lower_bound_s
from erm_env.scenario import add_station, load_scenario, save_scenario

ROUNDING_S = 0.3  # a door is known to two metres, and a trip to hospital to a quarter second


def service(city, **settings):
    return central(city, rules="service", **settings)


def play_still(env, seed=0, **options):
    seen, finished, total = env.reset(seed=seed, options=options)[0], False, 0.0
    while not finished:
        seen, reward, _, finished, _ = env.step(seen["depot"])
        assert seen in env.observation_space
        total += reward
    return env.calls(), total


def at(km, times_s):
    return {"time_s": np.array(times_s, float), "lonlat": lonlat_of(km)}


@pytest.mark.parametrize("rules", ["papers", "service"])
def test_the_fixed_part_is_paid_once_at_any_hour_and_pace(rules):
    city, calls = grid_city(varying=True), (np.arange(9) * 7200.0, np.arange(9) * 3)
    slow = {"priorities": [{"name": "routine", "share": 1, "siren": False}]}
    settings = {"rules": rules} | (slow if rules == "service" else {})
    plain, fixed = (
        play_still(central(city, drive_fixed_s=seconds, **settings), calls=calls)[0]
        for seconds in (0, 100)
    )
    assert_allclose(fixed["response_s"] - plain["response_s"], 100)
    assert_allclose((fixed["free_s"] - plain["free_s"])[:-1], 100)


def test_each_class_has_its_own_fixed_part_with_the_stated_scatter():
    classes = [{"name": "a", "share": 0.5, "drive_fixed_s": 50}, {"name": "b", "share": 0.5}]
    env = service(
        open_town(), priorities=classes, drive_fixed_s=200, drive_fixed_cv=0.5, episode_days=200
    )
    env.reset(seed=0)
    calls, jobs = env._episode.calls, env._episode.jobs
    for rank, mean_s in enumerate((50, 200)):
        spans_s = jobs["fixed_s"][calls["priority"] == rank]
        assert (spans_s.mean(), spans_s.std()) == pytest.approx((mean_s, mean_s / 2), rel=0.06)


@pytest.mark.parametrize("cell_km", [0.5, 1.5, 3.0])
def test_drives_go_from_position_to_position_whatever_the_cells(cell_km):
    scenes = np.random.default_rng(0).uniform(0, 6, (40, 2))
    env = service(open_town(cell_km), scene_s=600)
    calls = play_still(env, calls=at(scenes, np.arange(40) * 7200))[0]
    from_stations = apart_km(STATIONS_KM[:3], scenes)
    assert calls["responder"].tolist() == from_stations.argmin(axis=0).tolist()
    assert_allclose(calls["response_s"], PACE * from_stations.min(axis=0), atol=ROUNDING_S)
    away_s = calls["free_s"] - calls["time_s"] - calls["response_s"] - 600
    assert_allclose(away_s, PACE * apart_km(HOSPITALS_KM, scenes).min(axis=0), atol=ROUNDING_S)
    best_s = PACE * apart_km(STATIONS_KM, scenes).min(axis=0).mean()
    assert every_depot_s(env) == pytest.approx(best_s, abs=ROUNDING_S)
    assert lower_bound_s(env) <= best_s


@pytest.mark.parametrize(("scene_km", "turn_s"), [((0.2, 0.2), 0), ((3.5, 2.5), 30)])
def test_a_responder_on_its_way_heads_straight_for_the_call(scene_km, turn_s):
    """One square, so the way home from the hospital is one straight leg."""
    env = service(open_town(6.0, responders=1), scene_s=600)
    first, hospital, home = np.array([1.9, 1.2]), HOSPITALS_KM[0], STATIONS_KM[0]
    free_s = PACE * (np.linalg.norm(first - home) + 1.0) + 600
    third_s = PACE * np.linalg.norm(home - hospital) / 3
    calls = play_still(env, calls=at([first, scene_km], [0, free_s + third_s]))[0]
    straight_s = PACE * np.linalg.norm(hospital + (home - hospital) / 3 - scene_km)
    assert calls["response_s"][1] == pytest.approx(straight_s + turn_s, abs=2 * ROUNDING_S)


def test_a_busy_town_and_a_new_station_give_the_same_answers_in_any_cells():
    rng, figures = np.random.default_rng(1), []
    calls = at(rng.uniform(0, 6, (3000, 2)), np.sort(rng.uniform(0, 3000 * 1200, 3000)))
    for cell_km in (0.75, 1.5):
        town = open_town(cell_km)
        more = replace(
            add_station(town, lonlat_of([1.3, 4.4])), responders=4, home_places=(0, 1, 2, 4)
        )
        before, after = (
            play_still(service(each, scene_s=500), calls=calls)[0]["response_s"].mean()
            for each in (town, more)
        )
        figures.append((before, before - after))
    assert figures[0] == pytest.approx(figures[1], rel=0.03)


def test_the_expected_reward_has_the_true_mean_and_less_noise():
    settings = {"drive_fixed_s": 120, "drive_fixed_cv": 0.8, "episode_days": 2, "scene_s": 300}
    true, expected = (
        np.array(
            [total / len(calls["cell"]) for calls, total in (play_still(env, k) for k in range(40))]
        )
        for env in (
            service(open_town(), reward=name, **settings) for name in ("response", "expected")
        )
    )
    assert abs((true - expected).mean()) < 3 * (true - expected).std() / 40**0.5
    assert expected.std() < 0.7 * true.std()


def test_a_file_has_the_earliest_version_that_holds_it(tmp_path):
    plain = grid_city()
    fixed = replace(plain, service=replace(plain.service, drive_fixed_s=90))
    for city, version in ((plain, 1), (fixed, 3), (open_town(), 3)):
        save_scenario(city, path := tmp_path / "city.npz")
        assert json.loads(np.load(path)["header"].tobytes())["format_version"] == version
        assert load_scenario(path).fingerprint == city.fingerprint
    moved = replace(city.positions, point_lonlat=city.positions.point_lonlat + 1e-4)
    assert (
        len({each.fingerprint for each in (plain, fixed, city, replace(city, positions=moved))})
        == 4
    )


def test_units_are_away_for_the_stated_share_of_the_time_in_any_future():
    env = service(open_town(calls_per_hour=0.1), away_share=0.25, episode_days=300, failures=1)
    env.reset(seed=0)
    first = env._episode.outages.copy()
    env.set_state(env.get_state(), seed=1)
    moments_s = np.arange(0, 300 * 86400, 7000.0)[:, None]
    for outages in (first, env._episode.outages):
        is_failure = np.isclose(outages["end_s"] - outages["start_s"], 8 * 3600)
        assert is_failure.sum() == 300
        spells = outages[~is_failure]
        is_out = (spells["start_s"] <= moments_s) & (moments_s < spells["end_s"])
        shares = [is_out[:, spells["responder"] == unit].any(axis=1).mean() for unit in range(3)]
        assert shares == pytest.approx([0.25] * 3, abs=0.03)
    assert first["start_s"][0] != env._episode.outages["start_s"][0]
