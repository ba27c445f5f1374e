"""The graph observation and the layout, against the simulator's own answers."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

import erm_env
from erm_env.engine.keys import GRAPH, MOST_WAITING
from erm_env.simulator import expected_response
from erm_env.simulator.records import job_types
from erm_env.views.blind import Blind
from erm_env.views.parallel import stay
from erm_env.wrappers import PadObservations

MIXED = "generated-v2-102"


def moments(scenario=MIXED, steps=250, **settings):
    """The environment and its observation at each step, with a random order now and then."""
    env = gymnasium.make("ERM-v1", scenario=scenario, observation="graph", **settings).unwrapped
    seen, rng = env.reset(seed=0)[0], np.random.default_rng(0)
    for _ in range(steps):
        yield env, seen
        action = seen["depot"].copy()
        action[rng.integers(env.settings.movers)] = rng.integers(len(seen["nearby_rate"]))
        seen = env.step(np.r_[action, seen.get("nearest", action[:0])])[0]


def test_the_expected_response_can_be_worked_out_from_what_is_seen():
    compared = 0
    for env, seen in moments("san-francisco-v2"):
        city, hour = env.layout, int(seen["time_of_week"][0] // 3600)
        travel = city.travel_s[city.table_of_hour[hour]] * city.travel_factor[hour]
        ahead, behind, left = travel[seen["cell"]], travel[seen["from_cell"]], seen["hop_left"]
        turns = env.settings.operations.turn_s * (ahead > behind)
        drives, total = ahead + left[:, None] * (behind - ahead), 0.0
        for job, priority in enumerate(city.job_priority):
            suits = np.isfinite(city.job_handicap_s[job, city.responder_kind])
            free = suits & ((seen["busy"] == 0) | (seen["status"] == 3) & (priority == 0))
            arrivals = city.job_pace[job] * drives + turns
            arrivals += city.job_turnout_s[job] * seen["parked"][:, None]
            mean_s = np.average(arrivals[free].min(axis=0), weights=seen["cell_rate"])
            calls = city.rates[city.period_of_hour]
            share = np.einsum("hc,hc", calls, city.priority_share[:, priority]) / calls.sum()
            weight = share * city.job_share[job] * city.job_weight[job]
            total += weight * (mean_s + city.job_fixed_s[job])
        now = env.snapshot()
        assert total == pytest.approx(
            expected_response(env.city, now.units, now.time_s, now.rates), rel=1e-4
        )
        compared += left.any()
    assert compared > 100


def test_an_order_costs_its_entry_less_that_of_the_place_held():
    paid = 0
    for env, seen in moments("nashville-service"):
        held = seen["move_km"][np.arange(len(seen["depot"])), seen["depot"], None]
        np.testing.assert_allclose(seen["move_km"] - held, env.snapshot().order_km(), atol=1e-3)
        paid += held.any()
    assert paid > 50


def test_waiting_jobs_come_by_class_and_then_age():
    longest = 0
    for env, seen in moments("san-francisco-service", responders=5, steps=120):
        now = env.snapshot()
        rows = now.waiting[np.argsort(now.waiting["priority"], kind="stable")][:MOST_WAITING]
        count, longest = len(rows), max(longest, len(now.waiting))
        types = job_types(env.city, rows["priority"], rows)
        assert seen["waiting_job"].tolist() == [*(1 + types), *[0] * (MOST_WAITING - count)]
        assert (seen["waiting_cell"][:count] == rows["cell"]).all()
        np.testing.assert_allclose(seen["waiting_time"][:count], now.time_s - rows["time_s"], 1e-5)
    assert longest > MOST_WAITING


def test_the_job_on_offer_is_next_seen_as_its_responders():
    offer, checked = None, 0
    for env, seen in moments(dispatch="agent"):
        assert seen in env.observation_space
        if offer:
            responder, *job = offer
            assert [seen["job"][responder], seen["job_cell"][responder]] == job
            checked += 1
        offer = seen["call_job"][0] and (seen["nearest"][0], *seen["call_job"], *seen["call_cell"])
    assert checked > 50


def test_coming_rates_are_those_then_observed_and_noise_falls_on_the_cells():
    rates, foretold = {}, {}
    for _, seen in moments():
        hour = int(seen["time_of_week"][0] // 3600)
        rates[hour], foretold[hour] = seen["cell_rate"].sum(), seen["coming_rate"]
    np.testing.assert_allclose(foretold[0], [rates[hour] for hour in range(1, 7)], 1e-4)
    for env, seen in moments(rate_noise=0.5, steps=3):
        assert seen["cell_rate"].sum() == pytest.approx(seen["nearby_rate"].sum(), rel=1e-4)
        assert not np.allclose(seen["cell_rate"], env.snapshot().rates)


def test_nothing_of_the_future_is_seen():
    for step, (env, seen) in enumerate(moments(dispatch="agent")):
        if step % 10 == 0:
            other = copy.deepcopy(env).set_state(env.get_state(), seed=step)[0]
            for name in GRAPH:
                np.testing.assert_allclose(other[name], seen[name], 1e-5, err_msg=name)


@pytest.mark.parametrize("scenario", ["nashville", MIXED])
def test_the_hierarchy_and_its_batch_see_the_same(scenario):
    settings = {"observation": "graph", "regions": 3}
    plain = erm_env.parallel_env(scenario, **settings)
    env, envs = PadObservations(plain), erm_env.parallel_vec(scenario, 1, **settings)
    seen, batch = env.reset(seed=3)[0], envs.reset(seed=3)[0]
    for _ in range(60):
        for agent, own in seen.items():
            assert own in env.observation_space(agent)
            assert all((own[name] == batch[agent][name][0]).all() for name in GRAPH)
        own = seen["region_1"]
        members = own["responder"][own["member"] == 1]
        wanted = seen["high_level_0"]["move_km"][members][:, plain.regions.places[1]]
        assert (own["move_km"][: len(members)] == wanted).all()
        actions = stay(plain, seen)
        seen, batch = env.step(actions)[0], envs.step({a: x[None] for a, x in actions.items()})[0]


def test_a_batch_of_cities_pads_the_cells_and_gives_each_layout():
    cities = [MIXED, "generated-v2-100"]
    envs = gymnasium.make_vec("ERM-v2", 2, scenario=cities, observation="graph")
    seen = envs.reset(seed=0)[0]
    assert seen in envs.observation_space
    assert seen["cell_mask"].sum(axis=1).tolist() == [len(x.cell_km) for x in envs.call("layout")]


def test_the_layout_is_read_only_and_reaches_a_policy_that_sees_no_model():
    layout = Blind(erm_env.parallel_env(MIXED)).layout
    for each in (layout, pickle.loads(pickle.dumps(layout))):
        arrays = [value for value in vars(each).values() if isinstance(value, np.ndarray)]
        assert len(arrays) > 20
        assert not any(array.flags.writeable for array in arrays)


def test_an_unknown_observation_is_refused():
    with pytest.raises(ValueError, match="observation='full'"):
        erm_env.parallel_env("nashville", observation="full")
