import itertools
import math

import numpy as np
import pytest

from erm_agents.dispatch import hypercube, larson, solve
from erm_env.dispatch import DispatchProblem


def instance(units, nodes=30, load=0.5, seed=0):
    problem = DispatchProblem.random(units, nodes, load, seed)
    return problem.call_rates, problem.service_rates, problem.response_s


def uneven(units, nodes, load, seed):
    """Service rates differ up to tenfold, so the policy has a strong effect on lost calls."""
    rng = np.random.default_rng(seed)
    service = 10 ** rng.random(units)
    calls = rng.dirichlet(np.ones(nodes)) * load * service.sum()
    return calls, service, rng.uniform(60, 900, (units, nodes))


def reference(calls, service, response_s, policy):
    """Mean response, time shares and cost an event, from the dense continuous-time generator."""
    states = 2 ** len(service)
    generator, cost = np.zeros((states, states)), np.zeros(states)
    for busy in range(states):
        for unit, rate in enumerate(service):
            if busy & 2**unit:
                generator[busy, busy - 2**unit] = rate
        for node, rate in enumerate(calls if busy < states - 1 else []):
            unit = int(policy[busy][node])
            generator[busy, busy + 2**unit] += rate
            cost[busy] += rate * response_s[unit, node]
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    shares = np.linalg.solve(generator.T, np.eye(states)[0])
    served = calls.sum() * shares[:-1].sum()
    return shares @ cost / served, shares, shares @ cost / (calls.sum() + served)


def every_policy(units, nodes):
    free = [[u for u in range(units) if not busy & 2**u] for busy in range(2**units - 1)]
    return itertools.product(*(itertools.product(row, repeat=nodes) for row in free))


@pytest.mark.parametrize("load", [0.05, 0.5, 2, 20])
@pytest.mark.parametrize(("units", "nodes"), [(1, 3), (2, 5), (3, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_policy_iteration_finds_the_best_of_all_policies(units, nodes, load, seed):
    problem = uneven(units, nodes, load, seed)
    best = min(reference(*problem, policy)[0] for policy in every_policy(units, nodes))
    for method in ("policy_iteration", "full_state"):
        solution = solve(*problem, method=method)
        assert solution.mean_response_s == pytest.approx(best, abs=1e-6)
        assert reference(*problem, solution.policy)[0] == pytest.approx(best, abs=1e-6)


def test_the_optimum_is_of_the_mean_response_and_not_of_the_cost_of_a_transition():
    gains = []
    for seed in range(20):
        problem = uneven(2, 5, 2, seed)
        scores = [reference(*problem, policy) for policy in every_policy(2, 5)]
        gains.append(min(scores, key=lambda s: s[2])[0] - solve(*problem).mean_response_s)
    assert min(gains) > -1e-6
    assert max(gains) > 1


@pytest.mark.parametrize("load", [0.1, 0.6, 3])
def test_full_and_post_decision_states_give_one_policy(load):
    problem = instance(5, 12, load)
    np.testing.assert_array_equal(solve(*problem, "full_state").policy, solve(*problem).policy)


def test_closest_sends_the_closest_free_unit_and_the_first_of_equals():
    policy = solve([1, 1], [1, 1, 1], [[5, 9], [5, 2], [1, 4]], "closest").policy
    assert policy.tolist() == [[2, 1], [2, 1], [2, 2], [2, 2], [0, 1], [1, 1], [0, 0], [-1, -1]]


@pytest.mark.parametrize("response", [0, 300])
def test_policy_iteration_settles_when_every_choice_is_a_tie(response):
    solution = solve([1, 0, 2], np.ones(6), np.full((6, 3), response))
    assert solution.mean_response_s == pytest.approx(response)


@pytest.mark.parametrize("units", [5, 10])
def test_td_closes_nine_tenths_of_the_gap(units):
    problem = instance(units)
    closest, td, best = (
        solve(*problem, method).mean_response_s for method in ("closest", "td", "policy_iteration")
    )
    assert closest - best > 1
    assert 0.9 <= (closest - td) / (closest - best) <= 1 + 1e-6


def test_td_finds_the_optimum_under_heavy_load():
    problem = uneven(5, 8, 2, 1)
    best = solve(*problem).mean_response_s
    gap = hypercube(*problem).mean_response_s - best
    assert gap > 1
    assert solve(*problem, "td", rounds=5).mean_response_s - best < 0.1 * gap


def test_td_is_fixed_by_its_seed():
    a, b, c = (solve(*instance(6), "td", seed=s, transitions=200).policy for s in (1, 1, 2))
    assert (a == b).all() and (a != c).any()


@pytest.mark.parametrize("load", [1e-4, 0.3, 1, 100])
def test_hypercube_matches_dense_algebra_for_an_arbitrary_policy(load):
    problem, rng = uneven(7, 4, load, 0), np.random.default_rng(0)
    bits = np.arange(128)[:, None] >> np.arange(7) & 1
    policy = (rng.random((128, 4, 7)) + bits[:, None]).argmin(axis=2)
    mean_s, shares, _ = reference(*problem, policy)
    result = hypercube(*problem, policy)
    assert result.mean_response_s == pytest.approx(mean_s, abs=1e-6)
    assert result.lost_share == pytest.approx(shares[-1], abs=1e-10)
    assert result.busy_share == pytest.approx(shares @ bits, abs=1e-9)


@pytest.mark.parametrize("offered", [1, 6, 40])
@pytest.mark.parametrize(("model", "units"), [(hypercube, 1), (solve, 12), (larson, 60)])
def test_equal_service_rates_give_erlangs_loss_formula(model, units, offered):
    calls, _, response_s = instance(units)
    terms = [offered**k / math.factorial(k) for k in range(units + 1)]
    lost = terms[-1] / sum(terms)
    result = model(calls / calls.sum() * offered * 2, np.full(units, 2), response_s)
    assert result.lost_share == pytest.approx(lost, abs=1e-9)
    assert result.busy_share.sum() == pytest.approx(offered * (1 - lost))


@pytest.mark.parametrize("load", [0.01, 0.2, 0.5, 0.9, 50])
def test_larson_is_near_the_hypercube(load):
    problem = instance(10, load=load)
    exact, rough = hypercube(*problem), larson(*problem)
    assert rough.mean_response_s == pytest.approx(exact.mean_response_s, rel=0.025)
    assert rough.busy_share == pytest.approx(exact.busy_share, abs=0.03)
    assert rough.lost_share == pytest.approx(exact.lost_share, abs=0.005)


def test_larson_is_exact_when_every_order_of_units_is_as_likely():
    # The correction factor assumes just this symmetry; independent units would be far off.
    response_s = np.array(list(itertools.permutations([100, 200, 400, 800]))).T
    problem = np.full(24, 0.1), np.ones(4), response_s
    assert larson(*problem).mean_response_s == pytest.approx(hypercube(*problem).mean_response_s)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"call_rates": [1, -1]}, "call_rates holds -1"),
        ({"call_rates": [0, 0]}, "call_rates add up to 0"),
        ({"call_rates": [1e9, 1]}, "rates an hour"),
        ({"call_rates": []}, "one or more numbers"),
        ({"call_rates": ["1", "2"]}, "one or more numbers"),
        ({"service_rates": [1, 1, 0]}, "must be above 0"),
        ({"service_rates": [1, 1, np.inf]}, "service_rates holds inf"),
        ({"response_s": np.ones((2, 3))}, r"\(units, nodes\) = \(3, 2\)"),
        ({"response_s": np.full((3, 2), np.nan)}, "response_s holds nan"),
        ({"response_s": [[1], [1, 2]]}, "not a regular array"),
        ({"method": "best"}, "method='best'"),
        ({"rounds": 0}, "rounds=0"),
        ({"seed": -1}, "seed=-1"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"call_rates": [1, 2], "service_rates": [1, 1, 1], "response_s": np.ones((3, 2))}
    with pytest.raises(ValueError, match=message):
        solve(**good | change)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ([[0], [0], [0], [-1]], r"policy\[1, 0\] sends unit 0"),
        ([[256], [1], [0], [-1]], "policy holds 256"),
        ([[-1], [1], [0], [-1]], "policy holds -1"),
        ([[0.0], [1], [0], [-1]], "whole numbers"),
        ([[0], [1], [0]], r"\(4, 1\)"),
    ],
)
def test_hypercube_refuses_an_impossible_policy(policy, message):
    with pytest.raises(ValueError, match=message):
        hypercube([1], [1, 1], [[1], [2]], policy)


def test_sizes_past_the_limits_are_refused():
    for method in ("closest", "policy_iteration", "full_state", "td"):
        with pytest.raises(ValueError, match="21 units, but the limit is 20"):
            solve(*instance(21), method)
    with pytest.raises(ValueError, match="70 units, but the limit is 20"):
        hypercube(*instance(70))
    with pytest.raises(ValueError, match="at most 1024"):
        solve(*instance(20, 1025))
    with pytest.raises(ValueError, match="limit is 4096"):
        solve(*instance(8), "full_state")
    with pytest.raises(ValueError, match="at most 200"):
        larson(*instance(201))
