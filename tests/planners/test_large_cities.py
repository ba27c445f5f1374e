"""What planners do differently in a large city. Here a small one is declared large."""

import numpy as np
import pytest
from toy import grid_city

import erm_agents
import erm_env
from erm_agents.planners import best_static
from erm_agents.planning import medians, workload
from erm_agents.planning.far_apart import far_apart, shared_out
from erm_agents.planning.nearby import Nearby
from erm_env.scenario.storage import shipped_scenarios


def town(**changes):
    weights = np.random.default_rng(0).exponential(size=192) ** 2
    own = {"depots": tuple(range(2, 192, 5)), "responders": 20, "calls_per_hour": 12.0}
    return grid_city(columns=16, rows=12, weights=weights, **own | changes)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(workload, "MOST_PLACES", 0)


def test_no_shipped_city_is_large():
    assert not any(workload.is_large(erm_env.load_scenario(name)) for name in shipped_scenarios())


@pytest.mark.parametrize("absent", [0.0, 0.3, 0.9, 1.0])
@pytest.mark.parametrize("count", [1, 2, 9, 37, 38])
def test_leaving_out_each_place_at_once_equals_leaving_out_each_in_turn(absent, count):
    demand, places = medians.demand_of(town()), np.arange(38)
    held = np.isin(places, np.random.default_rng(count).permutation(38)[:count])
    drives, gains = medians.without_each(demand, held, absent)

    for index, place in enumerate(places[held]):
        own = np.empty(38)
        assert drives[index] == medians.mean_drive(demand, held & (places != place), absent, own)
        np.testing.assert_array_equal(gains[index], own)


def test_merged_cells_keep_the_mean_drive_from_the_nearest_station(large, monkeypatch):
    monkeypatch.setattr(medians, "MOST_CELLS", 0)
    city = town()
    demand, nearest_s = medians.demand_of(city), city.travel_tables[0][city.depot_cells].min(axis=0)

    assert len(demand.share) < 150
    assert demand.share @ demand.seconds[:, 0] == pytest.approx(
        np.average(nearest_s, weights=city.mean_rates), rel=1e-5
    )


def test_a_local_search_equals_the_whole_one_with_the_others_held_still(large):
    env = erm_env.parallel_env(town(), regions=1, decide_on_release=True)
    local, whole = (erm_agents.load("lookahead", env, nearby=count) for count in (4, 20))
    moves, picks, pick = 0, [], local._nearby.pick
    local._nearby.pick = lambda *given: picks.append(pick(*given)) or picks[-1]
    observations, _ = env.reset(seed=0)
    for _ in range(60):
        snapshot = env.snapshot()
        wanted = local.plan(snapshot, np.ones((20, 38), bool))
        picked = picks[-1]
        allowed = np.tile(picked[:, None], 38)
        allowed[np.arange(20), snapshot.depots] = True

        np.testing.assert_array_equal(wanted, whole.plan(snapshot, allowed))
        moves += (wanted != snapshot.depots).any() and not picked.all()
        env.step({"high_level_0": observations["high_level_0"]["region"], "region_0": wanted})
    assert moves > 10


def test_a_dispatch_wakes_the_nearest_and_everybody_has_a_turn():
    env = erm_env.parallel_env(town(), regions=1)
    env.reset(seed=0)
    nearby, snapshot = Nearby(env.city, 3), env.snapshot()
    assert nearby.pick(snapshot, 0).all()

    units = snapshot.units.copy()
    units["busy"][10], units["reach_s"][10] = True, 9e3
    picked = nearby.pick(snapshot._replace(time_s=1.0, units=units), 0)
    drives_s = env.city.travel[0, units["cell"][10], units["cell"]]
    assert picked[drives_s < np.sort(drives_s)[3]].all()
    assert picked.sum() <= 3 + 1
    for time_s in range(2, 40):
        picked |= nearby.pick(snapshot._replace(time_s=float(time_s), units=units), 0)
    assert picked.all()


def test_changes_that_are_tried_together_are_apart_and_get_the_calls_nearest_to_them():
    city = grid_city(columns=20, rows=1, depots=tuple(range(20)), hospitals=())
    changes = [np.array(ends) for ends in ([1, 5], [6, 12], [10, 12], [18, 11])]
    harms = shared_out(
        city, [changes[0], changes[2]], np.array([0, 7, 8, 19]), 10.0 ** np.arange(4)
    )

    assert far_apart(city, changes) == [0, 2]
    assert harms.tolist() == [11, 1100]


def test_swaps_tried_together_improve_on_the_median_on_calls_that_they_never_saw(large):
    env = erm_env.parallel_env(city := town(), regions=1)
    median, best = (best_static.best_placement(city, env.settings, calls) for calls in (0, 20_000))
    chain = workload.planning_chain(city, env.city, env.settings, 20_000, 1)
    median_s, best_s = (best_static.static_responses(env.city, x, chain) for x in (median, best))

    assert len(set(best)) == 20
    assert best_s.mean() < median_s.mean()
