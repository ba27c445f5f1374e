"""The search behind lookahead and erm, against the simulator's own expected response."""

import itertools

import numpy as np
import pytest
from toy import grid_city

import erm_agents
import erm_env
from erm_agents.planning.local_search import Objective, search
from erm_agents.planning.projection import merge_cells
from erm_agents.policy import play
from erm_env.simulator.coverage import soonest_arrivals
from erm_env.simulator.driving import advance, assign

CITY = grid_city(varying=True, weights=np.arange(30) % 7 + 0.5, calls_per_hour=2.0)
AHEAD_S = np.array([100.0, 400.0, 1500.0])


def lively_state(seed):
    """A state with responders parked, driving and busy."""
    env = erm_env.parallel_env(CITY, regions=1, responders=6)
    policy = erm_agents.load("random", env, seed=seed)
    observations, _ = env.reset(seed=seed)
    for _ in range(6 + seed):
        observations = env.step(policy.act(observations))[0]
    return env, env.snapshot()


def true_cost(env, snapshot, depots, backup, order_cost, far_s):
    units, now, cost = snapshot.units.copy(), snapshot.time_s, 0.0
    for unit, depot in zip(units, depots, strict=True):
        assign(env.city, unit, depot, now)
    for until in snapshot.time_s + AHEAD_S:
        advance(env.city, units, now, until)
        now = until
        first, second, _ = soonest_arrivals(env.city, units, now)
        cost += snapshot.rates @ (first + backup * np.minimum(second, far_s))
    return cost + order_cost[np.arange(len(depots)), depots].sum()


@pytest.mark.parametrize("seed", range(8))
def test_the_search_improves_until_no_move_to_a_vacant_place_helps(seed):
    env, snapshot = lively_state(seed)
    demand, backup = merge_cells(CITY, 64), 0.2 * (seed % 2)
    order_cost = np.random.default_rng(seed).normal(0, 10, (6, 8)).astype(np.float32)
    row = np.tile(snapshot.rates[demand.centre], len(AHEAD_S))
    objective = Objective(AHEAD_S, np.array([row, backup * row], np.float32), order_cost)

    def cost(depots):
        return true_cost(env, snapshot, depots, backup, order_cost, demand.far_s)

    units, costs = snapshot.units.copy(), [cost(snapshot.units["depot"])]
    # One search skips moves that did not help at first, so it may take another to settle.
    for _ in range(4):
        units["depot"] = search(env.city, demand, objective, units, snapshot.time_s, 40)
        held = units["depot"].copy()
        units = snapshot.units.copy()
        for unit, depot in zip(units, held, strict=True):
            assign(env.city, unit, depot, snapshot.time_s)
        costs.append(cost(held))

    assert len(set(held)) == 6
    assert costs[1] < costs[0]
    assert (np.diff(costs) < 0.05).all()
    for mover, place in itertools.product(range(6), set(range(8)) - set(held)):
        assert cost(np.where(np.arange(6) == mover, place, held)) > costs[-1] - 0.05


def test_merged_points_keep_the_mean_drive_from_every_cell():
    city = grid_city(columns=15, rows=10, weights=np.arange(150) % 11 + 0.1)
    demand = merge_cells(city, 50)
    point_rates = np.bincount(demand.point_of_cell, city.mean_rates)

    assert len(point_rates) == 64
    np.testing.assert_allclose(
        demand.travel[0] @ point_rates, city.travel_tables[0] @ city.mean_rates, rtol=1e-5
    )


def test_lookahead_fills_the_gap_that_a_call_leaves_in_the_hot_spot():
    weights = np.where(np.arange(30) == 0, 1000, 1)
    city = grid_city(depots=(0, 5, 29), weights=weights, responders=2, calls_per_hour=2)
    env = erm_env.parallel_env(city, regions=1)
    policy = erm_agents.loading.make_policy("lookahead", env)
    observations, _ = env.reset(options={"calls": ([1.0], [0]), "depots": [0, 1]})
    observations = env.step({"high_level_0": [0, 0], "region_0": [0, 1]})[0]

    assert policy.act(observations)["region_0"][1] == 0


def test_a_price_on_distance_trades_kilometres_for_seconds():
    env = erm_env.parallel_env(CITY, regions=1, episode_days=10, decide_on_release=True)
    free, priced, dear = (
        play(env, erm_agents.load("lookahead", env, km_price_s=price), options={"chain": 0})
        for price in (0, 5, 1e6)
    )

    assert free["relocation_km"] > priced["relocation_km"] > dear["relocation_km"] == 0
    assert free["mean_response_s"] < dear["mean_response_s"]


@pytest.mark.parametrize("setting", [{"quantiles": 0}, {"stretch": -1}, {"km_price_s": "x"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        erm_agents.load("lookahead", erm_env.parallel_env(CITY), **setting)
