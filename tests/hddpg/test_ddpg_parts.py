"""The parts of ddpg.py, against sums worked out by hand and against the player without torch."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from toy import grid_city

import erm_env
from erm_agents.learners.hddpg import ddpg, repaired
from erm_agents.learners.hddpg.course import Course
from erm_agents.learners.hddpg.descent import named_arrays
from erm_agents.learners.hddpg.design import Recipe
from erm_agents.learners.hddpg.fleets import by_itself
from erm_agents.learners.hddpg.ledger import Ledger, region_state
from erm_agents.learners.hddpg.policy import Actors
from erm_agents.policy import LevelPolicy

NEVER = {"batch": 4096}  # so that nothing is learned
PLUS = {"by_depot": True, "monotone": True, "timed": True, "neighbours": True, "sinkhorn": True}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)
    with ddpg.one_thread():
        yield


def scramble(net, scale=0.3):
    with torch.no_grad():
        for weight in net.parameters():
            weight += scale * torch.randn_like(weight)


def state_of(arrival_s, rate, outside_s=600):
    seen = {"arrival_time": np.array(arrival_s), "nearby_rate": np.float32(rate)}
    return region_state(seen | {"outside_time": np.full(len(rate), outside_s, "f4")})


def batch_of(agent, arrival_s, rate, wait=0.0, **more):
    state = state_of(arrival_s, rate, **more)
    return agent.tensors({key: np.array([x]) for key, x in (state | {"wait": wait}).items()})


def transitions(agent):
    return agent.replay.state()[0][2]


@pytest.mark.parametrize("actor", ["trxl", "gtrxl", "lstm"])
@pytest.mark.parametrize("changes", [{}, {"base_region": -1}])
def test_the_player_without_torch_has_the_same_actors(actor, changes):
    env = erm_env.parallel_env(grid_city(), regions=2)
    recipe = Recipe(actor=actor, heads=2, mlp_layers=2, **changes)
    team = ddpg.new_team(env, recipe)
    weights = {}
    for name, agent in Course.agents_of(team).items():
        scramble(agent.actor, 0.3 if name.startswith("region") else 0.01)
        weights |= {f"{name}/{key}": x for key, x in named_arrays(agent.actor).items()}
    player, (seen, _) = Actors(env, recipe.architecture(), weights), env.reset(seed=0)

    for region, agent in enumerate(team.regions):
        own = seen[f"region_{region}"]
        scores = agent.actor(batch_of(agent, own["arrival_time"], own["nearby_rate"])).detach()
        members = len(own["depot"])
        assert player.scores(region, own) == pytest.approx(scores[0, :members].numpy(), abs=0.01)
    assert any(len(seen[f"region_{g}"]["depot"]) < team.regions[g].places for g in (0, 1))
    city = seen["high_level_0"]
    ratios = team.high_level.actor({"regions": torch.tensor(ddpg.share_inputs(city)[None])})
    assert player.shares(city) == pytest.approx(ratios[0].detach().numpy(), abs=1e-5)


def test_the_published_critic_reads_occupancy_likely_time_and_rate():
    agent, read = ddpg.RegionAgent(2, Recipe(), "cpu"), []
    agent.critic.critic.register_forward_pre_hook(lambda _, inputs: read.extend(inputs))
    state = batch_of(agent, [[0, 600], [300, 900]], [5, 7])
    agent.q(agent.critic, state, torch.tensor([[[0.75, 0.25], [0.5, 0.5]]]))
    assert read[0].tolist() == [[1, 0.75, 0.5, 0.25 * 2 + 0.5 * 3, 5, 7]]


@pytest.mark.parametrize("seed", range(5))
def test_by_the_monotone_critic_no_responder_hurts_and_sooner_is_better(seed):
    rng, agent = np.random.default_rng(seed), ddpg.RegionAgent(4, Recipe(**PLUS), "cpu")
    scramble(agent.critic, 2.0)
    arrival_s, rate, action = 900 * rng.random((3, 4)), rng.random(4), torch.eye(4)[None]
    action[0, 3] = 0

    def value(arrival_s=arrival_s, action=action, **more):
        return agent.q(agent.critic, batch_of(agent, arrival_s, rate, **more), action).item()

    assert value(arrival_s=2 * arrival_s) < value() < value(wait=0.5)
    assert value() < value(outside_s=60)
    assert value(wait=3.0) == value(arrival_s=0 * arrival_s)
    for member in range(3):
        assert value(action=action * (torch.arange(4) != member)[:, None]) < value()


def test_sinkhorns_likelihoods_lie_among_the_matchings_and_peak_at_the_best():
    agent, member = ddpg.RegionAgent(4, Recipe(**PLUS), "cpu"), torch.arange(4)[None] < 3
    scores = torch.tensor([[[6.0, 5, 0, 0], [6, 0, 0, 0], [0, 0, 1, 5], [0, 0, 0, 0]]])
    best = max(itertools.permutations(range(4), 3), key=lambda d: scores[0, range(3), d].sum())
    action = agent.likelihoods(scores, member)[0]
    assert action.sum(1).tolist() == pytest.approx([1, 1, 1, 0], abs=1e-5)
    assert action.sum(0).max() < 1.05 < scores[0, :3].softmax(-1).sum(0).max()
    assert tuple(action[:3].argmax(1).tolist()) == best


def teach(agent, rewards_by_depot, rounds):
    state = state_of([[0, 0]], [3, 1])
    same = state | {ddpg.NEXT + key: x for key, x in state.items()}
    same |= {"action": np.float16([[1, 0], [0, 0]]), "wait": np.float32(0)}
    for _, (depot, reward) in itertools.product(range(rounds), enumerate(rewards_by_depot)):
        agent.remember(same | {"depot": depot, "reward": np.float32(reward)})
    batch = agent.tensors(agent.replay.sample(agent.rng, 1))
    return agent.q(agent.critic, batch, batch["action"]).item()


def test_the_critic_settles_at_the_discounted_sum():
    recipe = Recipe(layers=1, learning_rate=0.01, target_rate=0.1, **PLUS | {"monotone": False})
    agent = ddpg.RegionAgent(2, recipe, "cpu")
    agent.likelihoods = lambda scores, member: 0 * scores + torch.tensor([[1.0, 0], [0, 0]])
    assert teach(agent, [-1, -1], 120) == pytest.approx(-1 / (1 - 0.5), abs=0.15)


@pytest.mark.parametrize("monotone", [False, True])
def test_a_critic_by_depot_learns_each_response_and_weights_them_by_rate(monotone):
    recipe = Recipe(discount=0, critic_rate=0.02, by_depot=True, monotone=monotone)
    agent = ddpg.RegionAgent(2, recipe, "cpu")
    agent.actor_delay = 10**6
    # As many calls at each depot, though the rates say otherwise.
    assert teach(agent, [-1, -3], 150) == pytest.approx(-(3 * 1 + 1 * 3) / 4, abs=0.1)


@pytest.mark.parametrize("rules", ["papers", "service"])
def test_every_call_is_paid_once_to_the_matching_that_stood_in_its_region(rules):
    city = grid_city(calls_per_hour=8)
    env = erm_env.parallel_env(city, regions=2, episode_days=1, rules=rules)
    ledger, policy, paid, decided = Ledger(env, {"chain": 0}), LevelPolicy(env), [], [[], []]
    while env.agents:
        for region, times in enumerate(decided):
            times += [ledger.now] * ledger.observations[f"region_{region}"]["due"]
        ledger.step(policy.act(ledger.observations))
        for region, each in ledger.new_transitions():
            paid.append((env.regions.places[region][each["depot"]], each["reward"], each["wait"]))

    calls, expected = env.calls(), []
    nearest = city.travel_tables[0, city.depot_cells].argmin(axis=0)[calls["cell"]]
    weights = 1
    if rules == "service":  # scaled to a mean of 1
        share, weight = np.array(
            [(x.share, x.weight) for x in env.settings.operations.priorities]
        ).T
        weights = (weight / (share @ weight))[calls["priority"]]
    ready_s = calls["time_s"] + calls.get("handling_s", 0)
    for place, time_s, cost_s in zip(nearest, ready_s, weights * calls["response_s"], strict=True):
        times = np.array(decided[env.regions.of_place[place]])
        if times[-1] >= time_s - 1e-3:  # the region decided again, so the transition ended
            expected.append((place, cost_s, time_s - times[times < time_s - 1e-3][-1]))
    found, expected = (np.array(sorted(x, key=lambda row: row[2])) for x in (paid, expected))
    assert len(found) > 0.8 * len(nearest) and (calls["wait_s"] > 0).any()
    assert found[:, 0].tolist() == expected[:, 0].tolist()
    assert 300 * found[:, 2] == pytest.approx(expected[:, 2], rel=1e-4)
    assert -300 * found[:, 1] == pytest.approx(expected[:, 1], rel=1e-4)


def test_alone_every_action_earns_the_next_call_and_is_followed_by_an_update():
    street = grid_city(4, 1, (0,), (), 1, weights=[0, 0, 0, 1], calls_per_hour=0.3, episode_days=3)
    env = erm_env.parallel_env(street, regions=1)
    team = ddpg.new_team(env, Recipe(layers=1, batch=8))
    team.teach_regions(chain=0)

    earned, responses = transitions(team.regions[0])["reward"], env.calls()["response_s"]
    assert len(earned) > 2 * len(responses)  # idle hours are paid too
    assert np.unique((-300 * earned).round()).tolist() == np.unique(responses.round()).tolist()
    assert team.regions[0].updates == len(earned) - 8 + 1


def test_a_region_alone_sees_the_rates_that_it_meets_in_play():
    city = erm_env.parallel_env("nashville", episode_days=0.1)
    seen = city.reset(seed=0)[0]
    for region in range(len(city.regions)):
        alone = erm_env.parallel_env(by_itself(city, region), regions=1, episode_days=0.1)
        rates = alone.reset(seed=0)[0]["region_0"]["nearby_rate"]
        assert rates == pytest.approx(seen[f"region_{region}"]["nearby_rate"], rel=0.02, abs=1e-3)


@pytest.mark.parametrize("lasting", [False, True])
def test_the_high_level_earns_the_critics_values_weighted_by_rate(lasting):
    env = erm_env.parallel_env(grid_city(varying=True), regions=2, episode_days=1)
    team = ddpg.new_team(env, Recipe(layers=1, lasting=lasting, **NEVER))
    for agent, value in zip(team.regions, (-1.0, -5.0), strict=True):
        agent.q = lambda critic, state, action, value=value: torch.full((len(action),), value)
    team.teach_high_level(chain=0)

    rows = transitions(team.high_level)
    rates = rows["regions"][:, :2]
    assert rows["reward"].sum(1) == pytest.approx(rates @ [-1, -5] / rates.sum(1), abs=0.01)
    # Its action is the allocation that it then found.
    counts = rows["next_regions"][:, 2:] * team.high_level.places.numpy()
    assert len(np.unique(counts, axis=0)) > 1
    assert rows["action"] == pytest.approx(np.maximum(counts, 0.5))


def test_the_high_level_starts_in_proportion_to_the_rates_and_recovers_a_ratio_below_zero():
    agent = ddpg.HighLevelAgent(np.array([3, 0.5, 1]), np.array([9, 9, 9]), Recipe(), "cpu")
    state = {"regions": torch.tensor([[3, 0.5, 1, 1 / 3, 1 / 3, 1 / 3]])}
    assert agent.quotas(agent.actor(state), state)[0].tolist() == pytest.approx([6, 1, 2], abs=0.1)

    last = agent.actor.actor[-1]
    last.bias.data[0] = -1
    agent.actor_loss(state).backward()
    assert last.bias.grad[0] == -1


def test_by_the_staffing_critic_each_responder_helps_less_until_the_region_is_full():
    critic = ddpg.StaffingCritic(torch.ones(2), torch.tensor([5.0, 3.0]))
    scramble(critic)
    quotas = torch.arange(7.0)[:, None].expand(7, 2)
    gains = critic({"regions": torch.rand(1, 4).expand(7, 4)}, quotas).diff(dim=0)
    for own, places in zip(gains.T, (5, 3), strict=True):
        assert (own[: places + 1].diff() < 0).all()
        assert own[places:].abs().max() < 1e-6  # equal rows of a batch can round differently


def test_the_repaired_critics_gain_nothing_from_overfilling_and_see_only_matchings():
    critic = repaired.QuotaCritic(torch.ones(2), torch.tensor([4.0, 2.0]))
    values = critic.eval()({"regions": torch.ones(3, 4)}, torch.tensor([[1, 1], [1, 2], [1, 9.0]]))
    assert values[0] != values[1] == values[2]

    agent = repaired.MatchedAgent(3, Recipe(), "cpu")
    scores, member = torch.tensor([[[2.0, 1.9, 0], [5, 0, 0], [9, 9, 9]]]), torch.arange(3) < 2
    assert agent.likelihoods(scores, member[None]).tolist() == [[[0, 1, 0], [1, 0, 0], [0, 0, 0]]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"monotone": "yes"}, "monotone='yes'"),
        ({"discount": 2}, "discount=2"),
        ({"critic_rate": -1}, "critic_rate=-1"),
        ({"update_every": 0}, "update_every=0"),
        ({"base_region": 3}, "base_region=3"),
        ({"actor": "gru"}, "actor='gru'"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(Recipe(), **changes)
