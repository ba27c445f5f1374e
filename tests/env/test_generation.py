import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import erm_env
from erm_env.generation import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES
from erm_env.generation.demand import PERIOD_OF_HOUR, draw_demand
from erm_env.generation.draws import Draws
from erm_env.generation.land import _river, draw_land, quickest_times
from erm_env.scenario import save_scenario
from erm_env.scenario.roster import on_duty
from erm_env.views.parallel import stay

CITIES = [erm_env.generate_city(seed) for seed in TRAINING_CITIES[:8]]


def test_a_seed_keeps_its_city_for_ever():
    # Stored references and users' checkpoints are tied to these.
    kept = {
        0: "726578a440bc1b07",
        7: "d9b385953e0358d9",
        100: "9d3a33bf35d50838",
        1000: "6c7a01b3ab64935c",
    }
    assert {seed: erm_env.generate_city(seed).fingerprint for seed in kept} == kept


def test_a_seed_keeps_its_mixed_city_too():
    kept = {
        0: "1e27488fe272c07d",
        7: "2ccb7905859a6c54",
        100: "c1a84194bac4c501",
        1000: "aef3e70a5721b608",
    }
    assert {n: erm_env.load_scenario(f"generated-v2-{n}").fingerprint for n in kept} == kept


def test_mixed_cities_have_every_feature_and_no_runaway_queue():
    cities = [erm_env.load_scenario(f"generated-v2-{seed}") for seed in (1001, 1002, 1003, 1012)]
    for city in cities:
        env = erm_env.parallel_env(city, regions=1, episode_days=2)
        observations, _ = env.reset(seed=0)
        while env.agents:
            observations = env.step(stay(env, observations))[0]
        assert env.settings.service.drive_fixed_s < env.summary()["weighted_response_s"] < 900
        assert env.summary()["bay_wait_s"] > 0
    kinds = {kind.name for city in cities for kind in city.operations.kinds}
    assert kinds == {"advanced", "basic", "car", "engine"}
    assert any(city.operations.priorities[0].share_by_cell for city in cities)


def test_the_splits_share_no_city():
    assert not set(TEST_CITIES) & set(VALIDATION_CITIES)
    assert not any(seed in TRAINING_CITIES for seed in (*TEST_CITIES, *VALIDATION_CITIES))
    assert len({city.fingerprint for city in CITIES}) == len(CITIES)


def test_a_city_loads_by_name_and_from_a_file(tmp_path):
    city = CITIES[1]
    save_scenario(city, tmp_path / "city.npz")
    for source in (city.name, tmp_path / "city.npz"):
        assert erm_env.load_scenario(source).fingerprint == city.fingerprint
    with pytest.raises(ValueError, match="generated-SEED"):
        erm_env.load_scenario("generated-one")


@pytest.mark.parametrize("seed", [-1, 1.5, "3", None, 2**63])
def test_a_bad_seed_is_named(seed):
    with pytest.raises(ValueError, match="seed"):
        erm_env.generate_city(seed)


def test_travel_is_by_the_quickest_route():
    hops = np.rint(100 * draw_land(Draws(3, "land"), 150).hops)
    expected, found = shortest_path(hops), quickest_times(hops)
    assert np.isfinite(expected).all()
    assert (found == expected).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_river_is_crossed_only_by_its_bridges(seed):
    spots = (np.arange(-8, 9) + 1j * np.arange(-8, 9)[:, None]).ravel()
    neighbours = np.abs(spots[:, None] - spots) < 1.5
    _, cut = _river(Draws(seed, "land"), spots, 8, neighbours)
    # Neighbours on opposite banks are still joined, and some only by a long way round.
    detours = shortest_path(neighbours & ~cut)[cut]
    assert np.isfinite(detours).all() and detours.min() == 2 and detours.max() >= 4


def test_demand_moves_to_the_centres_on_working_days():
    land, shifts = draw_land(Draws(3, "land"), 200), []
    to_centre = np.abs(land.spots[:, None] - land.centres).min(axis=1)
    for seed in range(10):
        demand = draw_demand(Draws(seed, "demand"), land)[PERIOD_OF_HOUR]
        shifts.append((demand @ to_centre / demand.sum(axis=1))[[11, 5 * 24 + 11, 2]])
    weekday, saturday, night = np.mean(shifts, axis=0)
    assert weekday < saturday < night


@pytest.mark.parametrize("city", CITIES[1:4], ids=lambda city: city.name)
def test_the_simulated_load_is_in_the_stated_range(city):
    assert 8 <= city.responders <= 100 < 100 * len(city.depot_cells) / city.responders
    if city.operations.roster:
        assert on_duty(city.operations.roster).max() == city.responders
    env = erm_env.parallel_env(city, regions=1, episode_days=2)
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations = env.step(stay(env, observations))[0]
    assert 0.2 < env.summary()["utilisation"] < 0.75
