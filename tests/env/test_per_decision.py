"""PerDecision, against the bare environment's rewards and its record of jobs."""

import pickle
from copy import deepcopy

import gymnasium
import numpy as np
import pytest
from env_helpers import (
    ALL_RULES,
    HIGH,
    MIXED,
    assert_same,
    hierarchy,
    random_actions,
    rough_city,
)
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation
from pettingzoo.test import parallel_api_test

import erm_env
from erm_env.views.parallel import stay
from erm_env.wrappers import PadObservations, PerDecision

DISPATCHER = "dispatcher_0"
SERVICE = ALL_RULES | {"rules": "service", "dispatch": "agent", "episode_days": 0.5}
QUIET = rough_city(calls_per_hour=2.0)


def seat(name=DISPATCHER, **settings):
    return gymnasium.make("ERM-v1", scenario=QUIET, seat=name, regions=3, **SERVICE | settings)


def nearest(seen):
    return seen["nearest"][0]


def holding(seen):
    return len(seen["busy"]) if seen["can_send"][-1] else nearest(seen)


def furthest(seen):
    return seen["to_call_time"].argmax()


def rewards_of(env, rule, **reset):
    (seen, _), rewards, over = env.reset(**reset), [], False
    while not over:
        seen, reward, _, over, _ = env.step(rule(seen))
        rewards.append(reward)
    return np.array(rewards)


def play_on(env, steps):
    rng = np.random.default_rng(0)
    return [env.step(random_actions(env, rng)) for _ in range(steps) if env.agents]


def first_credit(**settings):
    """For a call of weight 1, in a first episode: what the wrapper adds to the bare rewards."""
    env = seat(**settings)
    paid = [rewards_of(each, nearest, seed=77).sum() for each in (PerDecision(env), env)]
    return (paid[0] - paid[1]) / env.unwrapped.jobs()["weight"].sum()


def mean_value(rewards):
    """What a learner sees from a step taken at random: the rest, discounted by 0.99 a step."""
    discounts = 0.99 ** np.arange(len(rewards))
    return np.mean([rewards[n:] @ discounts[: len(rewards) - n] for n in range(len(rewards))])


@pytest.mark.parametrize("reward", ["response", "expected", "late"])
def test_a_discount_for_each_step_prefers_holding_calls_only_without_the_wrapper(reward):
    def played(wrap):
        envs = [wrap(seat(episode_days=7, reward=reward)) for _ in range(2)]
        both = zip(envs, (nearest, holding), strict=True)
        values = [mean_value(rewards_of(env, rule, seed=0)) for env, rule in both]
        return values, [env.unwrapped.summary()["weighted_response_s"] for env in envs]

    (sending, held), (sending_s, held_s) = played(lambda env: env)
    assert held_s > 1.3 * sending_s and held > sending
    (sending, held), _ = played(PerDecision)
    assert held < sending


@pytest.mark.parametrize("reward", ["response", "expected"])
def test_a_step_more_is_worth_nothing_to_a_poor_policy_once_its_cost_is_known(reward):
    """A step that pays nothing gains 1 - discount times the value, so that must be about 0."""
    env = PerDecision(seat(episode_days=14, reward=reward))
    first = mean_value(rewards_of(env, furthest, seed=0))
    later = [mean_value(rewards_of(env, furthest)) for _ in range(7)][1:]
    assert first < -200 and abs(np.mean(later)) < 0.15 * -first


def test_every_policy_gets_the_same_credit_so_sums_rank_them_as_before():
    trained = PerDecision(seat())
    rewards_of(trained, furthest, seed=0)
    credits = []
    for rule in (nearest, holding, furthest):
        total = rewards_of(env := deepcopy(trained), rule).sum()
        summary = env.unwrapped.summary()
        credits.append(total + summary["calls"] * summary["weighted_response_s"] / 60)
    assert credits == pytest.approx([credits[0]] * 3)
    learned = credits[0] / env.unwrapped.jobs()["weight"].sum()
    assert learned != pytest.approx(first_credit(), rel=0.01)


@pytest.mark.parametrize("named", [{"seed": 3}, {"options": {"chain": 3}}])
def test_an_episode_that_is_asked_for_by_name_pays_the_same_whatever_came_before(named):
    env = PerDecision(seat())
    fresh = rewards_of(env, nearest, **named)
    rewards_of(env, furthest)
    assert_same(rewards_of(env, nearest, **named), fresh)


def test_calls_still_to_come_change_no_reward():
    def until_noon(later):
        times_s = [*range(600, 43_200, 1500), *later]
        calls = {"time_s": times_s, "cell": [7] * len(times_s), "priority": [2] * len(times_s)}
        certain = dict.fromkeys(["call_handling_cv", "turnout_cv", "drive_cv", "scene_cv"], 0)
        env = PerDecision(seat(episode_days=1, handover_cv=0, transport_share=1, **certain))
        (seen, _), rewards = env.reset(seed=0, options={"calls": calls}), []
        while True:
            seen, reward, *_, info = env.step(nearest(seen))
            if info["time_s"] >= 43_200:
                return rewards
            rewards.append(reward)

    assert len(quiet := until_noon([80_000])) > 20
    assert until_noon(range(43_201, 50_000, 100)) == quiet


@pytest.mark.parametrize("settings", [{}, SERVICE, MIXED | {"dispatch": "agent"}])
def test_an_agent_is_paid_when_it_is_due_for_all_since_its_last_decision(settings):
    bare = hierarchy(**settings | {"episode_days": 1})
    env, rng = PerDecision(deepcopy(bare)), np.random.default_rng(0)
    bare.reset(seed=1), play_on(bare, 10_000)
    calls, jobs = bare.calls(), bare.jobs()
    handled_s = calls["time_s"] + calls.get("handling_s", 0)
    bare.reset(seed=1), env.reset(seed=1)
    usual = first_credit(**settings) if settings else 480 / 60  # the default target
    since = {agent: (0.0, 0.0, 0) for agent in bare.possible_agents}
    waited = 0
    while bare.agents:
        actions = random_actions(bare, rng)
        _, own_rewards, *_, own_infos = bare.step(actions)
        seen, rewards, *_, infos = env.step(actions)
        for agent, (from_s, earned, clashes) in since.items():
            earned, clashes = earned + own_rewards[agent], clashes + own_infos[agent]["clashes"]
            found = rewards[agent], infos[agent]["elapsed_s"], infos[agent]["clashes"]
            now = own_infos[agent]["time_s"]
            if bare.agents and not seen[agent]["due"]:
                assert found == (0, 0, 0)
                since[agent], waited = (from_s, earned, clashes), waited + (earned != 0)
                continue
            came = (from_s < handled_s) & (handled_s <= now)
            if agent in bare.region_agents:
                came &= bare.regions.of_cell[calls["cell"]] == bare.region_agents.index(agent)
            credit = usual * jobs["weight"][came[jobs["call"]]].sum()
            assert found == pytest.approx((earned + credit, now - from_s, clashes), abs=1e-6)
            since[agent] = now, 0.0, 0
    assert waited > 50


def test_each_agent_is_told_all_the_costs_once_and_only_when_it_is_due():
    env = PerDecision(hierarchy(**SERVICE | {"episode_days": 2}))
    env.reset(seed=0)
    outcomes, summary = play_on(env, 10_000), env.unwrapped.summary()
    assert summary["relocation_km"] > 0 and summary["refused"] > 0
    for agent in env.possible_agents:
        told = [x[4][agent]["costs"] for x in outcomes if x[0][agent]["due"] or x[3][agent]]
        for name in ("relocation_km", "refused"):
            assert sum(costs[name] for costs in told) == pytest.approx(summary[name])


@pytest.mark.parametrize("name", [HIGH, "region_1"])
def test_a_seat_gets_what_its_agent_gets_in_the_parallel_environment(name):
    env, paid = PerDecision(hierarchy(QUIET, **SERVICE)), []
    seen, _ = env.reset(seed=2)
    while env.agents:
        seen, rewards, *_ = env.step(stay(env, seen))
        paid += [rewards[name]] * bool(seen[name]["due"] or not env.agents)
    key = "region" if name == HIGH else "depot"
    assert rewards_of(PerDecision(seat(name)), lambda x: x[key], seed=2) == pytest.approx(paid)


def one_by_one(env, actions, seed, mode):
    """What a batch should give for one copy: (rewards, infos, the infos of an episode's end)."""
    is_parallel, over = hasattr(env, "possible_agents"), False
    env.reset(seed=seed)
    for action in actions:
        if over and mode == "NextStep":
            over, infos = False, env.reset()[1]
            yield dict.fromkeys(infos, 0) if is_parallel else 0, infos, None
            continue
        _, rewards, _, over, infos = env.step(action)
        over = over[HIGH] if is_parallel else over
        yield (
            (rewards, env.reset()[1], infos)
            if over and mode != "NextStep"
            else (rewards, infos, None)
        )


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("kind", ["batch", "cities", "sync"])
def test_a_batch_pays_each_copy_as_its_own_environment_does(kind, mode):
    settings = {"scenario": QUIET, "episode_days": 0.3}
    own = {"autoreset_mode": mode} | ({"scenario": [QUIET] * 2} if kind == "cities" else {})
    if kind == "sync":
        own = {"vectorization_mode": "sync", "vector_kwargs": own}
    envs = PerDecision(gymnasium.make_vec("ERM-v0", 3, **settings | own))
    envs.reset(seed=5), envs.action_space.seed(0)
    actions, paid, ends = [envs.action_space.sample() for _ in range(80)], [], 0
    for action in actions:
        _, rewards, _, ended, _ = envs.step(action)
        paid.append(rewards)
        ends += ended
        if mode == "Disabled" and ended.any():
            envs.reset(options={"reset_mask": ended})
    assert ends.min() >= 2
    for copy in range(3):
        env = PerDecision(gymnasium.make("ERM-v0", **settings))
        alone = one_by_one(env, [action[copy] for action in actions], 5 + copy, mode)
        assert np.array(paid)[:, copy] == pytest.approx([reward for reward, *_ in alone])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_batched_hierarchy_pays_each_copy_as_the_parallel_environment_does(mode):
    settings = SERVICE | {"episode_days": 0.2, "regions": 3}
    envs = PerDecision(erm_env.parallel_vec(QUIET, 2, autoreset_mode=mode, **settings))
    envs.reset(seed=5), envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(200)]
    outcomes = [envs.step(action) for action in actions]
    assert sum(outcome[3][HIGH] for outcome in outcomes).min() >= 2
    for copy in range(2):
        own = [{agent: each[copy] for agent, each in action.items()} for action in actions]
        alone = one_by_one(PerDecision(hierarchy(QUIET, **settings)), own, 5 + copy, mode)
        for (_, paid, *_, told), (rewards, infos, last) in zip(outcomes, alone, strict=True):
            for agent, info in infos.items():
                assert paid[agent][copy] == pytest.approx(rewards[agent])
                for name, cost in info["costs"].items():
                    assert told[agent]["costs"][name][copy] == pytest.approx(cost)
                for key in ("elapsed_s", "clashes", "refused"):
                    assert told[agent][key][copy] == pytest.approx(info[key])
                    if last:
                        assert told[agent]["final_info"][key][copy] == last[agent][key]


@pytest.mark.parametrize("outer", [lambda env: env, PadObservations])
def test_a_state_holds_what_is_owed_and_what_was_learned(outer):
    env, other = (outer(PerDecision(hierarchy(QUIET, **SERVICE))) for _ in range(2))
    env.reset(seed=0), play_on(env, 1000), env.reset(), play_on(env, 25)
    state = pickle.loads(pickle.dumps(env.get_state()))
    expected = tuple(play_on(env, 1000))
    other.set_state(state)
    assert_same(tuple(play_on(other, 1000)), expected)
    bare = hierarchy(QUIET, **SERVICE)
    bare.set_state(state)
    other.set_state(bare.get_state())
    assert play_on(other, 30)[-1][4][HIGH]["time_s"] == expected[29][4][HIGH]["time_s"]


def test_a_batch_restores_each_copys_own_state():
    envs, others = (PerDecision(erm_env.parallel_vec(QUIET, 2, **SERVICE)) for _ in range(2))
    envs.reset(seed=0), envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(60)]
    for action in actions[:20]:
        envs.step(action)
    others.set_state(envs.get_state())
    for action in actions[20:]:
        assert_same(others.step(action), envs.step(action))


def test_a_copy_that_is_restored_at_its_end_restarts_with_its_credit():
    env = gymnasium.make("ERM-v0", scenario=QUIET, episode_days=0.3)
    rewards_of(env, lambda seen: seen["depot"], seed=0)
    envs = PerDecision(gymnasium.make_vec("ERM-v0", 1, scenario=QUIET, episode_days=0.3))
    (seen, _), total, over = envs.set_state(env.unwrapped.get_state()), 0, False
    while not over:
        seen, rewards, _, (over,), _ = envs.step(seen["depot"])
        total += rewards[0]
    (summary,) = envs.call("summary")
    assert total == pytest.approx(summary["calls"] * (480 - summary["mean_response_s"]) / 60)


def test_a_reseeded_state_credits_the_calls_that_it_goes_on_to_draw():
    bare, env = seat(episode_days=3), PerDecision(seat(episode_days=3))
    seen, _ = bare.reset(seed=0)
    for _ in range(10):
        seen, *_ = bare.step(nearest(seen))
    reset = {"seed": 9, "options": {"state": bare.unwrapped.get_state()}}
    now = bare.unwrapped.snapshot().time_s
    credit = rewards_of(env, nearest, **reset).sum() - rewards_of(bare, nearest, **reset).sum()
    calls, jobs = bare.unwrapped.calls(), bare.unwrapped.jobs()
    came = jobs["weight"][calls["time_s"] + calls["handling_s"] > now].sum()
    assert credit == pytest.approx(first_credit() * came)


@pytest.mark.parametrize("damage", [np.array([np.nan]), np.zeros(2), "1", None])
def test_a_damaged_state_is_refused_and_changes_nothing(damage):
    env = PerDecision(seat())
    env.reset(seed=0)
    state = env.get_state() | {"per_decision.per_call": damage}
    seen, _ = env.reset(seed=1)
    twin = deepcopy(env)
    with pytest.raises(ValueError, match="finite number for each agent"):
        env.set_state(state)
    assert_same(env.step(nearest(seen)), twin.step(nearest(seen)))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_is_an_environment_of_the_kind_that_it_wraps():
    env = PerDecision(FlattenObservation(seat()))
    check_env(env, skip_render_check=True)
    assert isinstance(gymnasium.make(env.spec), PerDecision)
    parallel_api_test(PerDecision(PadObservations(hierarchy())), 100)
    assert isinstance(pickle.loads(pickle.dumps(PerDecision(seat()))), PerDecision)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "ERM-Nashville-v0", "cannot wrap ERM-Nashville-v0"),
        (lambda: gymnasium.make("ERM-Dispatch-v0"), "cannot wrap"),
        (lambda: gymnasium.make_vec("CartPole-v1", 2), "cannot wrap"),
        (lambda: erm_env.aec_env(QUIET), "cannot wrap"),
        (lambda: PadObservations(PerDecision(hierarchy())), "already"),
        (
            lambda: gymnasium.make_vec("ERM-v0", 1, "sync", wrappers=[PerDecision], scenario=QUIET),
            "already",
        ),
    ],
)
def test_what_it_cannot_wrap_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        PerDecision(make())
