import itertools
from dataclasses import fields

import numpy as np
import pytest
import torch
import yaml
from toy import grid_city

import erm_env
from erm_agents.decoders import apportion, rebalance
from erm_agents.learners.hddpg import networks
from erm_agents.learners.hddpg.critics import CoverageCritic, MlpCritic
from erm_agents.learners.hddpg.descent import TORCH, Network, sinkhorn, to_torch
from erm_agents.learners.hddpg.design import Architecture
from erm_agents.learners.hddpg.experience import STATE
from erm_agents.learners.hddpg.features import RegionInputs, region_inputs, transfer_times
from erm_agents.learners.hddpg.fleets import binomial_fleets
from erm_agents.learners.hddpg.foresight import LEFT_OUT, draw_moments, foresee, nearest_cells, vary
from erm_agents.learners.hddpg.high_level_learner import one_transfer
from erm_agents.learners.hddpg.policy import follow_shares
from erm_agents.learners.hddpg.replay import Replay
from erm_agents.loading import CONF, load

DEFAULTS = yaml.safe_load((CONF / "agent" / "hddpg.yaml").read_text())["settings"]


def architecture(**changes):
    return Architecture(**{f.name: DEFAULTS[f.name] for f in fields(Architecture)} | changes)


def moments_of_play(steps, regions):
    """States with busy and driving responders, left by random orders."""
    env = erm_env.parallel_env(grid_city(calls_per_hour=4), regions=regions)
    policy, (observations, _) = load("random", env), env.reset(seed=1)
    for _ in range(steps):
        observations = env.step(policy.act(observations))[0]
        yield env, observations


def actor_and_inputs(design):
    *_, (_, observations) = moments_of_play(12, regions=1)
    inputs = region_inputs(observations["region_0"], design.inputs)
    return networks.new_region_actor(np.random.default_rng(0), design, inputs), inputs


@pytest.mark.parametrize("actor", ["trxl", "gtrxl", "lstm"])
@pytest.mark.parametrize("changes", [{}, {"inputs": "paper", "width": None}, {"heads": 5}])
def test_numpy_acts_as_torch_learns_and_every_weight_gets_a_gradient(actor, changes):
    design = architecture(actor=actor, **changes)
    weights, inputs = actor_and_inputs(design)
    batch = RegionInputs(*(torch.tensor(np.stack([each, each / 2])) for each in inputs))
    network = Network(weights, "cpu")

    learning = networks.region_scores(TORCH, network.weights, design, batch)
    acting = networks.region_scores(networks.NUMPY, weights, design, inputs)

    np.testing.assert_allclose(acting, learning[0].detach(), atol=1e-4)
    learning.square().sum().backward()
    assert all(weight.grad.abs().max() > 0 for weight in network.weights.values())


def test_trxl_layer_equals_torchs_own_encoder_layer():
    weights, _ = actor_and_inputs(architecture(heads=1))
    own = {name.removeprefix("layer0."): torch.tensor(array) for name, array in weights.items()}
    reference = torch.nn.TransformerEncoderLayer(48, 1, 96, dropout=0, batch_first=True)
    names = {"self_attn.in_proj_": "split", "self_attn.out_proj.": "join"}
    for theirs, ours in (names | {"linear1.": "mlp.0", "linear2.": "mlp.1"}).items():
        reference.get_parameter(theirs + "weight").data = own[ours + ".weight"].T
        reference.get_parameter(theirs + "bias").data = own[ours + ".bias"]
    x = np.random.default_rng(0).normal(size=(5, 48)).astype("f4")

    ours = networks._trxl(networks.NUMPY, weights, "layer0", x, 1)

    np.testing.assert_allclose(ours, reference(torch.tensor(x)).detach(), atol=1e-5)


@pytest.mark.parametrize(("actor", "follows"), [("trxl", True), ("gtrxl", True), ("lstm", False)])
def test_only_the_transformers_ignore_the_order_of_members(actor, follows):
    design = architecture(actor=actor)
    weights, inputs = actor_and_inputs(design)
    scores = networks.region_scores(networks.NUMPY, weights, design, inputs)
    backwards = RegionInputs(*(each[::-1] for each in inputs))

    again = networks.region_scores(networks.NUMPY, weights, design, backwards)[::-1]

    assert np.allclose(scores, again, atol=1e-5) == follows


def test_sinkhorn_shares_out_a_place_that_everyone_wants():
    soft = sinkhorn(torch.tensor([[1.5, 0.0, 0.0, 0.0]] * 3))
    np.testing.assert_allclose(soft, [[1 / 3, 2 / 9, 2 / 9, 2 / 9]] * 3, atol=0.01)
    assert sinkhorn(torch.tensor([[1e4, -1e4], [1e4, -1e4]])).isfinite().all()


def test_coverage_slope_is_the_cost_of_each_single_move():
    rng = np.random.default_rng(0)
    for env, observations in itertools.islice(moments_of_play(30, regions=2), 10, None, 5):
        seen, places = observations["region_0"], env.regions.places[0]
        critic = CoverageCritic(rng, env.scenario, places, "cpu")
        state = {name: seen[name] for name in STATE} | {
            "cell": nearest_cells(env.snapshot())[seen["responder"]],
            "moments": np.float32([100, 400, 2000]),
        }
        states = to_torch({name: np.array([array]) for name, array in state.items()}, "cpu")
        plan = torch.eye(len(places))[seen["depot"]]

        gradient = critic.gradient(states, plan[None])[0]

        for member, place in np.ndindex(plan.shape):
            moved = plan.clone()
            moved[member] = torch.eye(len(places))[place]
            cost = critic.cost(states, moved[None, None]).item()
            assert gradient[member, place].item() == pytest.approx(cost, rel=1e-4)


def test_published_critic_sees_clipped_occupancy_likely_arrival_and_rate():
    critic = MlpCritic(np.random.default_rng(0), 2, "cpu")
    states = {
        "arrival_time": torch.tensor([[[0.0, 600], [300, 900]]]),
        "nearby_rate": torch.tensor([[2.0, 5]]),
    }
    plan = torch.tensor([[[[0.75, 0.25], [0.5, 0.5]]]])
    # Occupancy 1.25 -> 1 and 0.75; arrival 150 s and 600 s, in units of 300 s.
    inputs = np.float32([1, 0.75, 0.5, 2, 2, 5])
    expected = networks.mlp(networks.NUMPY, critic.network.arrays(), "critic", inputs)
    with torch.no_grad():
        assert critic.cost(states, plan).item() == pytest.approx(expected[0], abs=1e-6)


def test_foresight_on_a_street_worked_by_hand():
    # Five cells, 100 s apart; every call is in the last; responders stand in cells 0 and 1.
    street = grid_city(5, 1, (0, 1, 4), (0,), 2, hop_s=100, weights=[0, 0, 0, 0, 1])
    env = erm_env.parallel_env(street, regions=1)
    env.reset(seed=0, options={"depots": [0, 1]})
    now, units, rates, _ = env.snapshot()
    plans, moments = np.array([[0, 1], [0, 2], [0, LEFT_OUT]]), np.float32([50, 150, 1000])

    seconds = foresee(env.city, units, now, rates, np.arange(2), np.arange(3), plans, moments)

    np.testing.assert_allclose(seconds, [300, (250 + 150 + 40) / 3, 400], rtol=1e-5)


def test_varied_plans_are_matchings_and_moments_are_exponential():
    rng = np.random.default_rng(0)
    for _ in range(50):
        chosen, held = rng.permutation(6)[:4], rng.permutation(6)[:4]
        plans = vary(chosen, held, 6, rng.random((8, 2)))
        assert plans[:2].tolist() == [chosen.tolist(), held.tolist()]
        assert all(len(set(plan)) == 4 for plan in plans)
        assert (plans == LEFT_OUT).sum() == 1
    assert draw_moments(rng, np.full(20_000, 6.0), 2).mean() == pytest.approx(1200, rel=0.02)
    fleets = binomial_fleets(rng, np.full(20_000, 16), 0.7)
    assert (fleets.mean(), fleets.var()) == pytest.approx((11.2, 3.36), rel=0.04)


def test_single_transfers_and_shares_agree_with_the_decoders():
    rng, checked = np.random.default_rng(0), 0
    for _, observations in moments_of_play(40, regions=3):
        city = observations["high_level_0"]
        times, empty = transfer_times(city), np.setdiff1d(np.arange(8), city["depot"])
        for source, goal in itertools.permutations(range(3), 2):
            counts = city["responders"] + np.eye(3, dtype=int)[goal] - np.eye(3, dtype=int)[source]
            possible = counts.min() >= 0 and (counts <= city["places"]).all()
            assert np.isfinite(times[source, goal]) == possible
            if possible:
                reach = city["arrival_time"][:, empty[city["depot_region"][empty] == goal]].min(1)
                for regions in (rebalance(city, counts), one_transfer(city, source, goal)):
                    assert np.bincount(regions, minlength=3).tolist() == counts.tolist()
                    assert reach[regions != city["region"]].tolist() == [times[source, goal]]
                checked += 1
        shares = city["responders"] + rng.random(3) * rng.choice([0.2, 2])
        counts = np.bincount(follow_shares(city, shares), minlength=3)
        assert counts.tolist() == apportion(shares, 5, city["places"]).tolist()
    assert checked > 50


def test_replay_forgets_the_oldest_and_never_mixes_sizes():
    replay, rng = Replay(capacity=3), np.random.default_rng(0)
    for number in range(10):
        replay.add({"row": np.full(1 + number % 2, number)}, 1 + number % 2)
    seen = {frozenset(replay.sample(rng, 64)["row"].ravel().tolist()) for _ in range(30)}
    assert seen == {frozenset({4, 6, 8}), frozenset({5, 7, 9})}
    assert len(replay) == 6


def test_a_restored_network_takes_the_same_next_step():
    def step(network):
        network.optimiser_step((network.weights["w"] ** 4).sum(), 0.1)

    first, second = (Network({"w": np.float32(w)}, "cpu") for w in ([0.3, -0.5], [9, 9]))
    step(first)
    step(first)
    second.restore(first.state())
    step(first)
    step(second)
    np.testing.assert_array_equal(first.arrays()["w"], second.arrays()["w"])
