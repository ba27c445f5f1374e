"""The attention agent: its sums against brute force and the simulator, its play, its training."""

import shutil
import sys
from itertools import combinations, product

import gymnasium
import numpy as np
import pytest
import torch
from env_helpers import HOSPITALS, MIXED, rough_city
from toy import grid_city
from train_helpers import configure

import erm_agents
import erm_env
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.attention import agent
from erm_agents.learners.attention.board import BANDS, Board, beyond
from erm_agents.learners.attention.choosing import Prices, decide, give_orders, total_s
from erm_agents.learners.attention.features import SOON_S, inputs_of
from erm_agents.learners.attention.reading import cost_rate, state_of
from erm_agents.learners.attention.valuing import value_s
from erm_agents.loading import find_recipe
from erm_agents.train import train
from erm_env.simulator import expected_response
from erm_env.simulator.crews import FREED

GRAPH = {"observation": "graph", "decide_on_release": True}
TINY = "steps=2 .copies=2 .hours=3 .updates=3 .batch=4 compare=[]"


def shaken():
    """A network in which every output depends on its inputs."""
    torch.manual_seed(0)
    network = agent.Network().requires_grad_(False)
    for values in network.parameters():
        values += 0.1 * torch.randn_like(values)
    return network


def moments(network, steps=40, copies=3, **settings):
    envs = gymnasium.make_vec("ERM-v2", copies, scenario=rough_city(), **GRAPH | settings)
    board, seen = Board(envs.layout, 64), envs.reset(seed=0)[0]
    for _ in range(steps):
        yield envs, board, seen
        seen = envs.step(decide(network, board, seen, Prices()))[0]


def test_no_single_order_that_is_left_would_lower_the_value():
    network, free_km, checked = shaken(), Prices(km_s=0, scarce_km_s=0, overtime=0), 0
    for _, board, seen in moments(network, steps=12, copies=1, **MIXED | {"move_budget_km": None}):
        places = decide(network, board, seen, free_km)
        least_s = value_s(network, board, state_of(board, seen | {"depot": places}))
        heeds = np.flatnonzero(seen["status"][0, : board.units] <= FREED)
        for unit, place in product(heeds, set(range(board.room.sum())) - {*places[0]}):
            other = places.copy()
            other[0, unit] = place
            found_s = value_s(network, board, state_of(board, seen | {"depot": other}))
            assert found_s > least_s - 0.1
            checked += found_s > least_s + 1
    assert checked > 30


def test_a_copys_value_depends_neither_on_the_batch_nor_on_the_units_numbers():
    network = shaken()
    for _, board, seen in moments(network, **MIXED):
        state = state_of(board, seen)
        alone = [value_s(network, board, state.rows([copy])).item() for copy in range(3)]
        turned = state.units(np.s_[:, ::-1]).in_order()
        np.testing.assert_allclose(value_s(network, board, turned), alone, atol=0.05)


def test_no_exchange_that_shortens_two_drives_would_lower_the_value():
    network, free_km, checked = shaken(), Prices(km_s=0, scarce_km_s=0, overtime=0), 0
    for _, board, seen in moments(network, steps=60, copies=1, **MIXED | {"move_budget_km": None}):
        places = decide(network, board, seen, free_km)
        before = state_of(board, seen | {"depot": places})
        for pair in combinations(np.flatnonzero(seen["status"][0, : board.units] <= FREED), 2):
            other = places.copy()
            other[0, pair] = places[0, pair[::-1]]
            after = state_of(board, seen | {"depot": other})
            if (after.drive_s**2).sum() < (before.drive_s**2).sum() - 1:
                assert value_s(network, board, after) > value_s(network, board, before) - 0.1
                checked += 1
    assert checked > 0


def test_the_compiled_sums_are_those_of_torch_and_orders_report_the_state_that_they_leave():
    network, moved = shaken(), 0
    for _, board, seen in moments(network, **MIXED):
        places, state, _ = give_orders(network, board, seen, Prices())
        true_s = value_s(network, board, state_of(board, seen | {"depot": places}))
        np.testing.assert_allclose(total_s(network, board, state), true_s, rtol=1e-4, atol=0.05)
        moved += (places != seen["depot"]).any()
    assert moved > 5


def test_the_cost_at_sampled_cells_adds_up_to_the_simulators_expected_response_times_the_rate():
    city = grid_city(weights=np.arange(30) + 1.0, varying=False)
    envs = gymnasium.make_vec("ERM-v1", 1, scenario=city, turnout_s=50, **GRAPH)
    seen, rng = envs.reset(seed=0)[0], np.random.default_rng(0)
    now, board = envs.call("snapshot")[0], Board(envs.layout, 4)
    rates = [cost_rate(board.sampled(16, rng), seen, np.zeros(1)).sum() for _ in range(100)]
    true_s = expected_response(envs.city, now.units, now.time_s, now.rates)
    assert np.mean(rates) == pytest.approx(true_s * now.rates.sum() / 3600, rel=0.01)


def test_with_a_long_trace_a_target_is_the_discounted_cost_and_with_none_the_next_value():
    # Two mirrored copies, so that every mean is 0. The last step is only looked back from.
    signs, elapsed_s = np.array([1.0, -1.0]), np.array([[100.0] * 2, [200.0] * 2, [50.0] * 2])
    values_s, rate = np.outer([7, 11, 13], signs), np.outer([2, 3, 5], signs)
    played = agent.Played(None, 0 * rate, rate, elapsed_s.cumsum(0), elapsed_s, None)
    first, second = np.exp(-0.1), np.exp(-0.2)
    long_s, short_s = (agent.targets_s(played, values_s, 1000, x)[0] for x in (1e12, 1e-3))
    assert long_s == pytest.approx(signs * (200 + first * (600 + second * 13)))
    assert short_s == pytest.approx(signs * (200 + first * 11))


def test_the_compiled_inputs_hide_the_free_units_and_show_when_and_where_the_others_return():
    away = 0
    for _, board, seen in moments(shaken(), **MIXED):
        inputs = inputs_of(board, state := state_of(board, seen))
        units = inputs.units.shape[1]
        assert (state.busy_s[:, units:] > SOON_S).all()
        state = state.units(np.s_[:, :units])
        is_away = (state.busy_s > 0) & (state.busy_s <= SOON_S)
        back = (beyond(state.busy_s) - state.ended()).clip(0) * is_away[..., None]
        np.testing.assert_allclose(inputs.freed, back, atol=1e-5)
        drives = board.travel_s[state.cell][..., board.station_cell] / board.drive_s
        found = inputs.drives[:, :units, -board.stations :].numpy()
        np.testing.assert_allclose(found[is_away], drives[is_away], rtol=1e-5)
        assert len(np.unique(found[state.busy_s == 0])) <= 1
        away += is_away.sum()
    assert away > 20


def test_points_differ_in_weight_by_their_demand_alone():
    network = shaken()
    _, board, seen = next(moments(network, copies=1, **MIXED))
    inputs = inputs_of(board, state_of(board, seen))
    inputs = inputs._replace(demand=torch.ones_like(inputs.demand), freed=0 * inputs.freed)
    weights_s = network(board, inputs, 1).weights_s.unflatten(2, (-1, len(board.centres), BANDS))
    assert weights_s.std(3).max() < 1e-3
    assert weights_s.std(4).min() > 1


def test_the_price_paid_is_for_the_kilometres_of_the_orders():
    network, prices, total_km = shaken(), Prices(km_s=0.1, scarce_km_s=0), 0
    for _, board, seen in moments(network, **MIXED | {"move_budget_km": None}):
        places, _, paid_s = give_orders(network, board, seen, prices)
        new_km, old_km = (
            np.take_along_axis(seen["move_km"], x[..., None], 2)[..., 0] * (seen["busy"] == 0)
            for x in (places, seen["depot"])
        )
        np.testing.assert_allclose(paid_s, 0.1 * (new_km - old_km).sum(axis=1), atol=1e-3)
        total_km += 10 * paid_s.sum()
    assert total_km > 1


@pytest.mark.parametrize(
    "settings",
    [{}, MIXED | HOSPITALS, MIXED | HOSPITALS | {"dispatch": "agent", "move_budget_km": 15}],
    ids=["papers", "mixed", "dispatching"],
)
def test_it_plays_without_clashes_or_refusals(settings):
    env = erm_agents.env_for("attention", rough_city(), episode_days=0.5, **settings)
    policy, seen = erm_agents.load("attention", env), env.reset(seed=0)[0]
    while env.agents:
        seen, _, _, _, infos = env.step(policy.act(seen))
        assert not any(info["clashes"] or info.get("refused") for info in infos.values())
    assert env.summary()["relocation_km"] > 0
    assert find_recipe("attention").sees == "observations"


def test_the_policy_plays_as_the_batch_in_which_it_trained():
    env = erm_agents.env_for("attention", rough_city(), episode_days=0.4, **MIXED)
    policy = erm_agents.load("attention", env, points=64)
    alone = erm_agents.play(env, policy, options={"chain": 0})
    envs = gymnasium.make_vec("ERM-v2", 1, scenario=env.scenario, episode_days=0.4, **GRAPH | MIXED)
    board, seen, ended = Board(envs.layout, 64), envs.reset(options={"chain": 0})[0], [False]
    while not ended[0]:
        seen, _, _, ended, _ = envs.step(decide(policy.network, board, seen, Prices()))
    assert envs.call("summary")[0]["relocation_km"] == pytest.approx(alone["relocation_km"])


@pytest.mark.parametrize(("since_s", "holds"), [(-1150, True), (0, False)])
def test_a_routine_call_waits_only_for_a_unit_that_is_soon_free_beside_it(since_s, holds):
    classes = [{"name": "urgent", "share": 0.5, "weight": 4}, {"name": "routine", "share": 0.5}]
    city = grid_city(8, 1, (0, 7), (), 2, 0.05, hop_s=60)
    env = erm_agents.env_for(
        "attention", city, rules="service", dispatch="agent", priorities=classes
    )
    units = {1: {"status": "on scene", "cell": 7, "since_s": 7200 + since_s}}
    state = env.make_state(7200, units, [{"cell": 7, "priority": "routine"}])
    policy, seen = erm_agents.load("attention", env), env.set_state(state)[0]
    while not seen["dispatcher_0"]["due"]:
        seen = env.step(policy.act(seen))[0]
    assert policy.act(seen)["dispatcher_0"] == (2 if holds else 0)


@pytest.mark.parametrize(
    ("prices", "sent"),
    [({"preference": 0}, 0), ({"preference": 50}, 1), ({"preference": 50, "habit": 100}, 0)],
)
def test_the_price_of_a_second_choice_is_set_against_that_of_a_later_unit(prices, sent):
    kinds = ["medic", "basic"]
    env = erm_agents.env_for(
        "attention",
        grid_city(8, 1, (0, 7), (), 2, 0.05, hop_s=60),
        rules="service",
        dispatch="agent",
        kinds=[{"name": name} for name in kinds],
        roster=[{"start": 0, "hours": 24, "count": 1, "kind": name} for name in kinds],
        priorities=[{"name": "routine", "share": 1, "jobs": [{"kinds": kinds[::-1]}]}],
    )
    seen = env.set_state(env.make_state(7200, {}, [{"cell": 1, "priority": "routine"}]))[0]
    policy = erm_agents.load("attention", env, prices=prices)
    while not seen["dispatcher_0"]["due"]:
        seen = env.step(policy.act(seen))[0]
    assert policy.act(seen)["dispatcher_0"] == sent


@pytest.mark.parametrize(
    ("env", "own", "message"),
    [
        ({"observation": "basic"}, {}, "needs observation='graph'"),
        ({}, {"prices": {"fuel": 1}}, "fuel"),
        ({}, {"prices": {"km_s": -1}}, "km_s"),
    ],
)
def test_bad_settings_are_named(env, own, message):
    with pytest.raises(ValueError, match=message):
        erm_agents.load("attention", erm_agents.env_for("attention", grid_city(), **env), **own)


def test_a_stopped_run_goes_on_to_the_same_weights(tmp_path, monkeypatch):
    train(configure("attention", TINY), "attention", tmp_path / "whole")
    with monkeypatch.context() as patch:
        patch.setattr(agent.Run, "checkpoint_due", lambda run: setattr(run, "interrupted", True))
        train(configure("attention", TINY), "attention", tmp_path / "parts")
    halfway = read_checkpoint(tmp_path / "parts").weights
    train(configure("attention", TINY), "attention", tmp_path / "parts")
    whole, parts = (read_checkpoint(tmp_path / name).weights for name in ("whole", "parts"))
    assert all((whole[name] == parts[name]).all() for name in whole)
    assert any((whole[name] != halfway[name]).any() for name in whole)


def test_a_changed_copy_of_the_file_trains_and_plays(tmp_path, monkeypatch):
    copy = shutil.copy(agent.__file__, tmp_path / "narrower.py")
    copy.write_text(copy.read_text().replace("WIDTH, HEADS = 32,", "WIDTH, HEADS = 8,"))
    monkeypatch.syspath_prepend(tmp_path)
    config = configure("attention", f"{TINY} agent.target=narrower:train")
    train(config, "attention", tmp_path / "run")
    assert read_checkpoint(tmp_path / "run").weights["unit.bias"].shape == (8,)
    env = erm_agents.env_for(tmp_path / "run", grid_city(), episode_days=0.2)
    assert erm_agents.play(env, erm_agents.load(tmp_path / "run", env), seed=0)["calls"] > 0
    del sys.modules["narrower"]


def test_generated_cities_are_training_cities():
    rng = np.random.default_rng(0)
    seeds = [int(agent.drawn("generated-v2", rng).rsplit("-", 1)[1]) for _ in range(50)]
    assert len(set(seeds)) == 50
    assert all(seed in erm_env.generation.TRAINING_CITIES for seed in seeds)
    assert agent.drawn("generated-v2-100", rng) == "generated-v2-100"
