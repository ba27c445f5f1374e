"""`action_masks()`, against what happens when each choice is really made."""

import copy
from collections import Counter

import gymnasium
import numpy as np
import pytest
from env_helpers import CLASSES, HIGH, MIXED, assert_same, central, hierarchy, rough_city
from gymnasium import spaces
from toy import grid_city

import erm_env
from erm_env.views.blind import Blind
from erm_env.views.parallel import stay
from erm_env.views.sealed import Sealed
from erm_env.wrappers import PadObservations

DISPATCHER = "dispatcher_0"
ROSTER = [shift | {"count": 1} for shift in MIXED["roster"]]  # so that places are vacant
TIGHT = MIXED | {"roster": ROSTER, "move_budget_km": 6, "dispatch": "agent", "episode_days": 1}


def by_entry(mask, space):
    sizes = np.atleast_1d(space.nvec if space.shape else space.n)
    assert mask.dtype == bool and mask.shape == (sizes.sum(),)
    return np.split(mask, sizes.cumsum()[:-1])


def sampled(mask, space, rng):
    """An open choice in each entry. It fails on an entry that has none."""
    if isinstance(mask, dict):
        return {agent: sampled(mask[agent], space[agent], rng) for agent in mask}
    if mask.ndim == 2:
        return np.array([sampled(row, space, rng) for row in mask])
    action = np.array([rng.choice(np.flatnonzero(row)) for row in by_entry(mask, space)])
    return action if space.shape else action[0]


def check_orders(rows, standing, counts, outcome_of, found):
    """`counts` is true for the entries that are heeded, and `outcome_of` gives an action's info."""
    for entry, row in enumerate(rows):
        if not counts[entry]:
            assert np.flatnonzero(row).tolist() == [standing[entry]]
            found["ignored"] += 1
            continue
        for choice, is_open in enumerate(row):
            action = standing.copy()
            action[entry] = choice
            if not (info := outcome_of(action))["clashes"]:
                assert info["refused"] == (not is_open)
                found[bool(is_open)] += choice != standing[entry]


def test_each_agent_masks_just_what_would_be_refused_or_ignored():
    env = PadObservations(hierarchy(regions=2, **TIGHT))
    (seen, _), rng = env.reset(seed=0), np.random.default_rng(0)
    found = {agent: Counter() for agent in env.possible_agents}
    for _ in range(100):
        masks, staying = env.action_masks(), stay(env, seen)
        for agent, own in seen.items():

            def outcome_of(action, agent=agent, staying=staying):
                return copy.deepcopy(env.unwrapped).step(staying | {agent: action})[4][agent]

            if agent != DISPATCHER:
                rows, heeded = by_entry(masks[agent], env.action_space(agent)), own["moves"]
                standing = own["region" if agent == HIGH else "depot"]
                check_orders(rows, standing, heeded * own["due"], outcome_of, found[agent])
            elif own["due"]:
                for choice, is_open in enumerate(masks[agent]):
                    assert outcome_of(choice)["clashes"] == (not is_open)
                    found[agent][bool(is_open)] += 1
            else:
                assert np.flatnonzero(masks[agent]).tolist() == [0]
                found[agent]["ignored"] += 1
        seen = env.step(sampled(masks, env.action_spaces, rng))[0]
    for agent in (HIGH, "region_1", DISPATCHER):
        assert min(found[agent][each] for each in (True, False, "ignored")) >= 3


@pytest.mark.parametrize("dispatch", ["nearest", "agent"])
def test_the_whole_city_masks_just_what_would_be_refused_or_ignored(dispatch):
    env, rng = central(**TIGHT | {"dispatch": dispatch}), np.random.default_rng(0)
    (seen, _), found, fleet = env.reset(seed=0), Counter(), env.settings.responders
    for _ in range(25):
        rows = by_entry(mask := env.action_masks(), env.action_space)
        standing = np.append(seen["depot"], seen.get("nearest", [])).astype(int)
        step = lambda action: copy.deepcopy(env).step(action)[4]  # noqa: E731
        check_orders(rows[:fleet], standing, seen["moves"], step, found)
        if dispatch == "agent":
            offered = seen["can_send"].any()
            assert rows[-1].tolist() == (
                seen["can_send"].tolist() if offered else [1] + [0] * fleet
            )
            found["offers"] += offered
        seen = env.step(sampled(mask, env.action_space, rng))[0]
    assert min(found[each] for each in (True, False, "ignored", *found)) >= 3


def test_without_a_budget_every_order_is_open():
    env = central()
    with pytest.raises(RuntimeError, match="reset"):
        env.action_masks()
    env.reset(seed=0)
    assert env.action_masks().tolist() == [True] * 40


@pytest.mark.parametrize("seat", [HIGH, "region_1", DISPATCHER])
def test_a_seat_has_its_agents_masks_through_any_wrapper(seat):
    env = gymnasium.make("ERM-v1", scenario=rough_city(), regions=2, seat=seat, **TIGHT)
    rng, shut = np.random.default_rng(0), 0
    env.reset(seed=0)
    for _ in range(10):
        mask = env.get_wrapper_attr("action_masks")()
        assert_same(mask, env.unwrapped.hierarchy.action_masks()[seat])
        info, shut = env.step(sampled(mask, env.action_space, rng))[4], shut + (~mask).sum()
        assert seat != DISPATCHER or info["clashes"] == 0
    assert shut


def test_a_policy_that_is_scored_has_the_masks_of_that_episode():
    scored, rng = Sealed(hierarchy(**TIGHT)), np.random.default_rng(0)
    blind = Blind(scored.for_policy)
    scored.reset(seed=0)
    for _ in range(20):
        masks = scored.unwrapped.action_masks()
        assert_same(scored.for_policy.action_masks(), masks)
        assert_same(blind.unwrapped.action_masks(), masks)
        scored.step(sampled(masks, scored.action_spaces, rng))


def make_batch(is_hierarchy, scenario, copies, **settings):
    if is_hierarchy:
        return erm_env.parallel_vec(scenario, copies, regions=2, **settings)
    return gymnasium.make_vec("ERM-v1", copies, scenario=scenario, **settings)


@pytest.mark.parametrize("is_hierarchy", [False, True])
def test_a_batch_has_the_masks_of_its_copies(is_hierarchy):
    envs, rng = make_batch(is_hierarchy, rough_city(), 3, **TIGHT), np.random.default_rng(0)
    single = hierarchy(regions=2, **TIGHT) if is_hierarchy else central(**TIGHT)
    with pytest.raises(RuntimeError, match="reset"):
        envs.action_masks()
    envs.reset(seed=0)
    for _ in range(20):
        masks = envs.action_masks()
        for row, state in enumerate(envs.get_state()):
            single.set_state(state)
            own = {a: rows[row] for a, rows in masks.items()} if is_hierarchy else masks[row]
            assert_same(own, single.action_masks())
        envs.step(sampled(masks, envs.single_action_space, rng))


@pytest.mark.parametrize("is_hierarchy", [False, True])
@pytest.mark.parametrize("dispatch", ["nearest", "agent"])
def test_a_padded_batch_opens_each_citys_own_choices_and_no_padding(is_hierarchy, dispatch):
    small = grid_city(depots=(0, 4, 21, 29), responders=2)
    settings = {"rules": "service", "priorities": CLASSES, "dispatch": dispatch}
    envs = make_batch(is_hierarchy, [small, rough_city()], 2, move_budget_km=8, **settings)
    envs.reset(seed=0)
    rng, by_agent = np.random.default_rng(0), lambda x: x if is_hierarchy else {"city": x}
    for _ in range(30):
        masks = envs.action_masks()
        for row, (own, part) in enumerate(zip(envs.call("action_masks"), envs._parts, strict=True)):
            for agent, mask in by_agent(own).items():
                space = by_agent(envs.single_action_space)[agent]
                found = [*map(np.flatnonzero, by_entry(by_agent(masks)[agent][row], space))]
                own_space = by_agent(part.single_action_space)[agent]
                wanted = [*map(np.flatnonzero, by_entry(mask, own_space))]
                if isinstance(space, spaces.Discrete) or (dispatch, agent) == ("agent", "city"):
                    choices = wanted.pop()  # holding is the last choice in every city
                    choices[choices == part.settings.responders] = 5
                    assert found.pop().tolist() == choices.tolist()
                wanted += [np.array([0])] * (len(found) - len(wanted))
                assert_same(tuple(found), tuple(wanted))
        infos = envs.step(sampled(masks, envs.single_action_space, rng))[4]
        assert not (infos[HIGH] if is_hierarchy else infos)["masked"].any()
