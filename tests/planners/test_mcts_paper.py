"""The papers' tree search, against enumeration and the environment itself."""

import itertools
import math

import numpy as np
import pytest
from erm_env.simulator.state import CALL  # as released programs do
from toy import grid_city

import erm_env
from erm_agents.loading import env_for, load
from erm_agents.planners.mcts_paper import PaperMcts
from erm_agents.planning.paper_actions import count_allocations, make_actions, nth_allocation
from erm_agents.policy import cost_per_call_s
from erm_env.simulator.driving import assign
from erm_env.simulator.jobs import answer, typical_call


def started(city, depots=None, **settings):
    env = erm_env.parallel_env(city, regions=1, **settings)
    env.reset(options={"chain": 0, "depots": depots})
    return env


def chain_of(env, times, cells):
    calls = np.zeros(len(times), CALL)
    for call, time_s, cell in zip(calls, times, cells, strict=True):
        typical_call(env.city, call, float(time_s), int(cell))
    return calls


def allocations(env, busy, moves=None, nearest=None, most=math.inf):
    units = env.snapshot().units
    units["busy"][list(busy)] = True
    actions = make_actions(env.city, len(units), env.regions.places[0].copy(), moves, nearest)
    listed = np.empty((min(count_allocations(units, actions), most), len(units)), np.int64)
    for number, depots in enumerate(listed):
        nth_allocation(env.city, units, 0.0, actions, number, depots)
    return listed


@pytest.mark.parametrize("busy", [(), (1,), (0, 3), (0, 1, 2, 3)])
def test_the_actions_are_every_allocation_once_from_the_present_one_outwards(busy):
    env = started(grid_city(responders=4), [6, 1, 3, 4])
    is_busy = np.isin(np.arange(4), busy)

    def sets(depots):
        return frozenset(np.array(depots)[~is_busy]), frozenset(np.array(depots)[is_busy])

    listed = allocations(env, busy)

    assert listed[0].tolist() == [6, 1, 3, 4]
    assert set(map(sets, listed)) == set(map(sets, itertools.permutations(range(8), 4)))
    assert len(set(map(sets, listed))) == len(listed)
    changes = [len(sets(each)[0] - sets(listed[0])[0]) for each in listed]
    assert (np.diff(changes[: math.comb(8, 4 - len(busy))]) >= 0).all()


def test_a_whole_citys_countless_allocations_are_made_as_needed():
    env = started(grid_city(10, 10, range(100), responders=50))

    listed = allocations(env, (), most=3000)

    assert len({frozenset(each) for each in listed}) == 3000
    assert all(len(set(each)) == 50 for each in listed)


def test_a_gap_is_closed_by_short_moves_unless_the_limits_forbid():
    env = started(grid_city(6, 1, (0, 1, 2, 3), (), 2), [0, 1])

    assert [1, 2] in allocations(env, ()).tolist()  # rather than [2, 1]
    assert [2, 3] in allocations(env, ()).tolist()
    assert len(allocations(env, (), moves=1)) == 1 + 2 * 2
    assert {tuple(each) for each in allocations(env, (), nearest=1)} == {
        *((0, 1), (0, 2), (0, 3), (1, 2), (1, 3))
    }


def cost_of_plan(env, chain, plan, discount):
    """Give the nth allocation of `plan` just before the nth call; later calls get none."""
    units, now, cost = env.snapshot().units, 0.0, 0.0
    for call, depots in itertools.zip_longest(chain.copy(), plan[: len(chain)], fillvalue=()):
        for unit, depot in zip(units, depots, strict=False):
            assign(env.city, unit, depot, now)
        now = answer(env.city, units, now, call, env.snapshot().rates)
        cost += discount ** call["time_s"] * (call["arrive_s"] - call["time_s"])
    return cost


def test_one_visit_to_each_action_costs_its_discounted_rollout_queues_included():
    env = started(grid_city(responders=2, varying=True))
    policy = PaperMcts(env, samples=6, iterations=28, discount=0.9995, horizon_s=7200)
    chains = policy.sample(env.snapshot(), 0)

    listed, costs = policy.score(env.snapshot(), 0, chains)

    truth = [[cost_of_plan(env, chain, [each], 0.9995) for each in listed] for chain in chains]
    assert costs == pytest.approx(np.array(truth))
    assert any((chain["dispatch_s"] > chain["time_s"]).any() for chain in chains)


@pytest.mark.parametrize("seed", range(2))
def test_deep_trees_merge_to_what_brute_force_finds(seed):
    # Jobs are short, so all of the 6 ** 3 plans of two ambulances and three calls are in the tree.
    env = started(grid_city(8, 1, (0, 2, 5, 7), (), 2, hop_s=60), scene_s=60)
    rng = np.random.default_rng(seed)
    chains = [chain_of(env, [900, 1800, 2700], rng.permutation([0, 2, 4, 7])[:3]) for _ in range(3)]
    plans = list(itertools.product(itertools.permutations(range(4), 2), repeat=3))
    best = {}
    for number, chain in enumerate(chains):
        for plan in plans:
            key = frozenset(plan[0]), number
            best[key] = min(best.get(key, math.inf), cost_of_plan(env, chain, plan, 0.9999))

    errors = []
    for iterations in (6, 400_000):
        policy = PaperMcts(env, iterations=iterations, exploration=300, discount=0.9999)
        policy.sample = lambda *_: chains
        listed, costs = policy.score(env.snapshot(), 0, chains)
        truth = np.array([[best[frozenset(each), n] for each in listed] for n in range(3)])
        errors.append(np.abs(costs.min(axis=1) / truth.min(axis=1) - 1).max())
    chosen = frozenset(policy.plan_region(env.snapshot(), 0))

    assert errors[1] < 0.015 and errors[0] > 0.1
    assert sum(best[chosen, n] for n in range(3)) == pytest.approx(truth.sum(axis=0).min())


@pytest.mark.parametrize(("discount", "place"), [(0.999, 0), (1, 1)])
def test_the_discount_prefers_one_call_soon_to_two_later(discount, place):
    env = started(grid_city(6, 1, (0, 5), (), 1), [1 - place], scene_s=60)
    policy = PaperMcts(env, iterations=2, discount=discount)
    policy.sample = lambda *_: [chain_of(env, [700, 3000, 3400], [0, 5, 5])]

    assert policy.plan_region(env.snapshot(), 0).tolist() == [place]


def test_futures_follow_the_rates_through_the_horizon_in_the_region_alone():
    city = grid_city(varying=True, weights=np.arange(30) % 4)
    env = erm_env.parallel_env(city, regions=2)
    env.reset(seed=0)
    inside, now = env.regions.of_cell == 1, 3.5 * 3600  # the rates change at 04:00
    spike = np.where(np.arange(30) < 12, 3, 1)
    waiting = chain_of(env, [now - 9, now - 5], [np.argmax(inside), np.argmin(inside)])
    rates = (city.rates(now) * spike).astype(np.float32)
    snapshot = env.snapshot()._replace(time_s=now, rates=rates, waiting=waiting)

    chains = PaperMcts(env, samples=10_000).sample(snapshot, 1)

    assert all(chain["time_s"][0] == now - 9 for chain in chains)
    assert all((np.diff(chain["time_s"]) >= 0).all() for chain in chains)
    calls = np.concatenate([chain[1:] for chain in chains])
    assert now <= calls["time_s"].min() and calls["time_s"].max() <= now + 5400
    for is_later, hours in ((False, 0.5), (True, 1.0)):
        counts = np.bincount(calls["cell"][(calls["time_s"] >= 4 * 3600) == is_later], None, 30)
        expected = 10_000 * hours * city.rates(now + 3600 * is_later) * spike * inside
        assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


def test_expected_scoring_has_the_mean_of_sampled_scoring():
    env, means = started(grid_city(weights=np.arange(30))), []
    for scoring in ("sampled", "expected"):
        policy = PaperMcts(env, samples=3000, iterations=1, scoring=scoring)
        means.append(policy.score(env.snapshot(), 0, policy.sample(env.snapshot(), 0))[1])

    assert means[1].mean() == pytest.approx(means[0].mean(), rel=0.02)
    assert means[1].std() < means[0].std()


def test_under_the_service_rules_calls_count_by_weight_and_moves_must_be_paid_for():
    priorities = [{"name": "a", "share": 0.25, "weight": 9}, {"name": "b", "share": 0.75}]
    env = started(
        grid_city(6, 1, (0, 5), (), 1), [1], rules="service", priorities=priorities, scene_s=60
    )
    policy, snapshot = PaperMcts(env, samples=500, iterations=2), env.snapshot()
    sampled = np.concatenate(policy.sample(snapshot, 0))
    assert sampled["priority"].mean() == pytest.approx(0.75, abs=0.03)
    chain = chain_of(env, [1000, 4000, 5000], [0, 5, 5])
    chain["priority"] = [0, 1, 1]
    policy.sample = lambda *_: [chain]

    for balance_km, place in ((8.0, 1), (8.1, 0)):  # the other depot is five miles off
        snapshot.balance_km = balance_km
        assert policy.plan_region(snapshot, 0).tolist() == [place]


def test_threads_do_not_change_the_scores():
    env, scores = started(grid_city()), []
    for threads in (1, 3):
        policy = PaperMcts(env, samples=7, iterations=200, threads=threads)
        scores.append(policy.score(env.snapshot(), 0, policy.sample(env.snapshot(), 0))[1])

    assert scores[0].tolist() == scores[1].tolist()


@pytest.mark.slow
def test_whole_episodes_beat_the_start_and_improve_with_iterations_and_futures():
    city = grid_city(responders=4, calls_per_hour=2, weights=np.arange(30) ** 2, episode_days=3)
    env = env_for("mcts_paper", city, regions=1, reward="expected")

    def cost_s(policy):
        return cost_per_call_s(env, policy, options={"chain": 0})

    full_s = cost_s(PaperMcts(env, samples=50, iterations=60))

    assert full_s < 0.85 * cost_s(load("static", env))
    assert full_s < 0.98 * cost_s(PaperMcts(env, samples=50, iterations=2))
    assert full_s < 0.95 * cost_s(PaperMcts(env, samples=2, iterations=60))


def test_the_released_settings_still_play():
    released = {"samples": 3, "iterations": 20, "exploration": 1.44, "discount": 0.99995}
    released |= {"horizon_s": 7200, "scoring": "expected", "nearest": 2, "moves": 3}
    env = env_for("mcts_paper", grid_city(episode_days=0.2), regions=1)
    policy = load("mcts_paper", env, km_price_s=0.1, threads=2, seed=4, **released)

    assert cost_per_call_s(env, policy, options={"chain": 0}) > 0
    assert env.summary()["relocation_km"] > 0
