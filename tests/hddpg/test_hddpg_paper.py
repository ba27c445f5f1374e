"""The published recipe: its gradients against torch, and small cities whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import yaml
from toy import grid_city

import erm_env
from erm_agents.checkpoints import PRETRAINED, read_checkpoint
from erm_agents.learners.hddpg import networks, paper_training, repaired, repaired_training
from erm_agents.learners.hddpg.backprop import Parameters, Tape
from erm_agents.learners.hddpg.descent import TORCH, to_torch
from erm_agents.learners.hddpg.design import Architecture, PaperRecipe
from erm_agents.learners.hddpg.features import SMALL_RATE, RegionInputs
from erm_agents.learners.hddpg.paper import HighLevelAgent, RegionAgent, learn_regions
from erm_agents.learners.run import Run
from erm_agents.loading import CONF, env_for, load, make_policy
from erm_agents.policy import cost_per_call_s, play

AGENTS = {"hddpg_paper": paper_training, "hddpg_repaired": repaired_training}
RECIPE = PaperRecipe(0.5, 0.001, 4, 0.01, 0.01, 0.3, 0.3)
DESIGN = Architecture("trxl", 2, None, 2, 2, 8, 0.0, "paper", "softmax", "ratios")


def train(city, out, steps, regions, seed=0, agent="hddpg_paper", **changes):
    settings = yaml.safe_load((CONF / "agent" / f"{agent}.yaml").read_text())["settings"]
    with Run(city, out, steps=steps, seed=seed, env_settings={"regions": regions}) as run:
        AGENTS[agent].train(run, **settings | {"validation_chains": 0} | changes)
    return out


def in_torch(weights):
    return {name: torch.tensor(array, requires_grad=True) for name, array in weights.items()}


def named(network):
    return network.named(network.online)


def scramble(agent, rng):
    for network in (agent.actor, agent.critic):
        network.table[0] += rng.normal(0, 0.3, network.table.shape[1]).astype("f4")


def assert_gradients_match(agent, state, actor, values):
    tape = Tape(agent.actor)
    found = agent.value(tape, agent.actor.online, agent.critic.online, state)
    tape.backward(np.ones_like(found))
    values.sum().backward()
    assert found == pytest.approx(values.detach().numpy(), abs=1e-4)
    assert np.abs(agent.actor.table[2]).max() > 0.01
    for name, gradient in agent.actor.named(agent.actor.gradient).items():
        assert gradient == pytest.approx(actor[name].grad.numpy(), abs=2e-4), name


@pytest.mark.parametrize("kind", ["trxl", "gtrxl", "lstm"])
def test_a_region_has_the_papers_value_and_torchs_gradient(kind):
    rng, design = np.random.default_rng(0), replace(DESIGN, actor=kind)
    agent = RegionAgent(3, design, RECIPE, rng)
    scramble(agent, rng)
    members = np.array([2, 3, 1, 3])
    arrival, rate = rng.random((4, 3, 3), "f4"), rng.random((4, 3), "f4")
    actor = in_torch(named(agent.actor) | networks.published_inlet(3))
    critic, values = in_torch(named(agent.critic)), []
    for count, padded, own_rate in zip(members, arrival, rate, strict=True):
        phi, lam = torch.tensor(padded[:count]), torch.tensor(own_rate)
        scores = networks.region_scores(TORCH, actor, design, RegionInputs(phi, lam[None], 0, 0))
        action = scores.softmax(-1)
        features = torch.cat([action.sum(0).clamp(0, 1), (phi * action).sum(0), lam])
        values.append(networks.mlp(TORCH, critic, "critic", features))
    state = {"arrival": arrival, "rate": rate, "members": members}
    assert_gradients_match(agent, state, actor, torch.stack(values))


def test_the_high_level_has_the_papers_value_and_torchs_gradient():
    rng = np.random.default_rng(1)
    agent = HighLevelAgent(np.array([3.0, 0.5, 1.0]) - SMALL_RATE, RECIPE, rng)
    state = {"regions": rng.normal(size=(6, 6)).astype("f4")}
    first = networks.region_ratios(named(agent.actor), state["regions"][0])
    assert first == pytest.approx([3, 0.5, 1], abs=0.02)
    scramble(agent, rng)
    agent.actor.online["actor.2"][:-1] *= 0.01
    agent.actor.online["actor.2"][-1] = 2
    actor, inputs = in_torch(named(agent.actor)), to_torch(state, "cpu")["regions"]
    ratios = networks.mlp(TORCH, actor, "actor", inputs)
    assert (ratios > 0).all()
    usual = torch.tensor([3.0, 0.5, 1.0])
    features = torch.cat([inputs[:, :3] / usual, inputs[:, 3:] + 0.5, ratios / usual[:2]], 1) - 1
    values = networks.mlp(TORCH, in_torch(named(agent.critic)), "critic", features)
    assert_gradients_match(agent, state, actor, values)


def test_the_quota_critic_has_torchs_gradient_and_nothing_to_gain_from_overfilling():
    rng, places = np.random.default_rng(2), np.array([4, 2, 3])
    agent = repaired.QuotaCriticAgent(np.ones(3) - SMALL_RATE, places, RECIPE, rng)
    scramble(agent, rng)
    agent.actor.online["actor.2"][:-1] *= 0.01
    agent.actor.online["actor.2"][-1] = 2
    counts = np.array([[1, 1, 1], [4, 1, 3], [2, 0, 2], [3, 2, 1]])
    state = {"regions": np.hstack([rng.random((4, 3)), counts / places]).astype("f4")}
    actor, inputs = in_torch(named(agent.actor)), torch.tensor(state["regions"])
    ratios = torch.cat([networks.mlp(TORCH, actor, "actor", inputs), torch.ones(4, 1)], 1)
    wanted = ratios / ratios.sum(1, True) * torch.tensor(counts.sum(1)[:, None] / places).float()
    assert (wanted > 1).any()
    features = torch.cat([inputs[:, :3] - 1, inputs[:, 3:] - 0.5, wanted.clamp(max=1) - 0.5], 1)
    values = networks.mlp(TORCH, in_torch(named(agent.critic)), "critic", features)
    assert_gradients_match(agent, state, actor, values)


def test_the_depot_critic_learns_each_depots_response_and_weights_them_by_rate():
    recipe = replace(RECIPE, discount=0, learning_rate=0.005, critic_decay=0, batch=32)
    agent = repaired.RepairedAgent(2, DESIGN, recipe, np.random.default_rng(0))
    seen = {"arrival_time": np.zeros((1, 2)), "nearby_rate": np.float32([3, 1]), "depot": [0]}
    for call in range(500):  # as many at each depot, though the rates say otherwise
        agent.explore(seen)
        agent.hear_call((300, 900)[call % 2], call % 2)
    assert agent.best_value(seen) == pytest.approx(-(3 * 1 + 1 * 3) / 4, abs=0.1)


def test_every_call_is_heard_once_by_the_region_of_its_nearest_depot(monkeypatch):
    env, heard = erm_env.parallel_env(grid_city(calls_per_hour=8), regions=2, episode_days=1), []
    rng = np.random.default_rng(0)
    agents = [repaired.RepairedAgent(len(own), DESIGN, RECIPE, rng) for own in env.regions.places]
    for agent, own in zip(agents, env.regions.places, strict=True):
        agent.hear_call = lambda seconds, place, own=own: heard.append((seconds, own[place]))
    repaired.learn_from_calls(env, agents, chain=0)
    calls, city = env.calls(), env.scenario
    nearest = city.travel_tables[0, city.depot_cells].argmin(axis=0)[calls["cell"]]
    assert (calls["wait_s"] > 0).any()
    assert heard == list(zip(calls["response_s"], nearest, strict=True))


def test_a_ratio_held_at_zero_can_only_be_raised():
    agent = HighLevelAgent(np.ones(3), RECIPE, np.random.default_rng(0))
    agent.actor.online["actor.2"][-1] = -1
    tape = Tape(agent.actor)
    assert not agent.action(tape, agent.actor.online, np.ones((1, 6), "f4")).any()
    tape.backward(np.float32([[-1, 1]]))
    assert agent.actor.gradient["actor.2"][-1].tolist() == [-1, 0]


def test_the_optimiser_is_torchs_adam_and_the_slow_copy_trails_it():
    rng = np.random.default_rng(0)
    ours = Parameters({"a.weight": rng.normal(size=(2, 3)), "a.bias": rng.normal(size=3)})
    theirs, slow = in_torch(named(ours)), ours.table[0].copy()
    groups = [{"params": theirs["a.weight"], "weight_decay": 0.5}, {"params": theirs["a.bias"]}]
    adam = torch.optim.Adam(groups, lr=0.01)
    for _ in range(20):
        for name, gradient in ours.named(ours.gradient).items():
            gradient[:] = rng.normal(size=gradient.shape)
            theirs[name].grad = torch.tensor(gradient)
        ours.optimiser_step(0.01, 0.1, l2=0.5)
        adam.step()
        slow += 0.1 * (ours.table[0] - slow)
    for name, weight in named(ours).items():
        assert weight == pytest.approx(theirs[name].detach().numpy(), abs=1e-5)
    assert ours.table[1] == pytest.approx(slow, abs=1e-5)


def test_the_critic_settles_at_the_discounted_sum():
    recipe = replace(RECIPE, learning_rate=0.01, target_rate=0.1, critic_decay=0, batch=32)
    agent = RegionAgent(1, DESIGN, recipe, np.random.default_rng(0))
    state = agent.state(
        {"arrival_time": np.ones((1, 1)), "nearby_rate": np.ones(1, "f4"), "depot": [0]}
    )
    for _ in range(400):
        agent.remember(state, np.ones((1, 1), "f4"), -1.0, state)
    value = agent.value(Tape(), agent.actor.online, agent.critic.online, state)
    assert value.item() == pytest.approx(-1 / (1 - 0.5), abs=0.1)


def street(weights, depots, responders, **fields):
    return grid_city(
        len(weights), 1, depots, (), responders, weights=weights, calls_per_hour=1, **fields
    )


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("busy_end", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_one_responder_waits_at_the_depot_by_the_calls(busy_end, agent, tmp_path):
    weights = [[9, 1, 0, 0, 0, 1], [1, 0, 0, 0, 1, 9]][busy_end]
    city = street(weights, (0, 5), 1, episode_days=6)
    city = replace(city, service=replace(city.service, scene_s=60, transport_share=0))
    out = train(
        city, tmp_path, 16, regions=1, agent=agent, noise=0.6
    )  # a short run must explore more

    env = env_for(out, city)
    learned, wrong, right = (
        play(env, policy, options={"chain": 50, "depots": [start]})["mean_response_s"]
        for policy, start in [
            (load(out, env), 1 - busy_end),
            (load("static", env), 1 - busy_end),
            (load("static", env), busy_end),
        ]
    )
    assert learned < 1.2 * right < 0.5 * wrong


def swapping_city():
    """Two towns with two depots each. Every hour, nine tenths of the calls change town."""
    city = street([1, 1, 1, 0, 0, 0, 1, 1, 1], (0, 2, 6, 8), 3, episode_days=3)
    west = np.repeat([0.45, 0, 0.05], 3)
    return replace(
        city,
        rate_tables=np.array([west, west[::-1]]),
        period_of_hour=np.arange(168) % 2,
        service=replace(city.service, transport_share=0),
    )


@pytest.mark.parametrize(
    "agent", ["hddpg_paper", pytest.param("hddpg_repaired", marks=pytest.mark.slow)]
)
def test_the_fleet_follows_demand_that_swaps_between_two_regions(agent, tmp_path):
    city = swapping_city()
    halves = {"regions_until": 0.5, "high_level_from": 0.5}
    out = train(city, tmp_path, 40, 2, agent=agent, fleet_spread=0, **halves)

    env = env_for(out, city)
    policy, (observations, _), staffing = load(out, env), env.reset(seed=0), []
    while len(staffing) < 10:
        actions, seen = policy.act(observations), observations["high_level_0"]
        if seen["due"]:
            staffing.append(int((actions["high_level_0"] == seen["rate"].argmax()).sum()))
        observations = env.step(actions)[0]
    assert staffing == [2] * 10


def test_the_budget_is_split_as_published_with_an_update_for_each_transition(tmp_path, monkeypatch):
    learned = []
    monkeypatch.setattr(
        paper_training, "learn_regions", lambda env, one, chain: learned.append((*one, env, chain))
    )
    monkeypatch.setattr(
        HighLevelAgent, "learn_episode", lambda *arguments: learned.append(arguments[:3])
    )
    card = read_checkpoint(train(grid_city(), tmp_path, 140, regions=2)).card

    assert card["episodes"] == {"regions": 100, "high_level": 40}
    assert [type(agent) for agent, *_ in learned] == [RegionAgent] * 200 + [HighLevelAgent] * 40
    assert {chain for *_, chain in learned} == set(range(50))
    assert {env.settings.responders for _, env, _ in learned[200:]} == set(range(2, 9))

    monkeypatch.undo()
    env = erm_env.parallel_env(grid_city(depots=(0, 8, 29), responders=3), regions=1)
    agent = RegionAgent(3, DESIGN, RECIPE, np.random.default_rng(0))
    learn_regions(env, [agent], chain=0)
    assert agent.actor.steps == len(agent.replay) - RECIPE.batch + 1 > env.summary()["calls"] - 10


@pytest.mark.parametrize("city", ["nashville", "seattle"])
def test_the_shipped_agent_had_the_full_budget_and_plays(city):
    card = read_checkpoint(PRETRAINED / f"hddpg_paper-{city}").card
    assert card["command"].endswith(f"scenario={city} agent=hddpg_paper seed=0 steps=140")
    assert card["episodes"] == {"regions": 100, "high_level": 40}
    env = env_for("hddpg_paper", city, episode_days=1)
    assert play(env, load("hddpg_paper", env), options={"chain": 0})["relocation_km"] > 0


def test_the_shipped_repair_is_quicker_than_the_published_recipe_and_needs_its_high_level():
    env = env_for("hddpg_repaired", "nashville", episode_days=2, reward="expected")
    repaired_s, without_s, published_s = (
        cost_per_call_s(env, make_policy(name, env), options={"chain": 0})
        for name in ("hddpg_repaired", "hddpg_repaired+static", "hddpg_paper")
    )
    assert repaired_s < without_s < published_s


def test_a_switch_of_the_other_agent_still_trains(tmp_path):
    out = train(grid_city(), tmp_path, 1, regions=1, normaliser="sinkhorn")
    assert read_checkpoint(out).card["architecture"]["normaliser"] == "sinkhorn"
