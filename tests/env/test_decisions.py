"""When agents are due, and how clashing wishes are settled."""

import numpy as np
import pytest
from env_helpers import HIGH, central, hierarchy, random_actions, rough_city, steps
from toy import grid_city

from erm_env.views.parallel import stay

# Two towns, in cells 0-2 and 9-11 of a street; the western one is the busier, so it is region 0.
TOWNS = grid_city(
    12, 1, (0, 1, 10, 11), (), 2, weights=[2] * 3 + [0] * 6 + [1] * 3, episode_days=1 / 8
)
WEST, EAST = "region_0", "region_1"


def decisions(city=TOWNS, calls=([1000], [2]), **settings):
    env = hierarchy(city, regions=2, **settings)
    played = steps(env, moving=False, options={"calls": calls, "depots": [0, 3]})
    return [
        (infos[HIGH]["time_s"], {agent for agent in seen if seen[agent]["due"]})
        for seen, _, infos in played
    ]


def test_a_region_is_due_after_its_dispatch_and_after_an_idle_hour():
    assert decisions() == [
        (1000, {WEST}),
        (3600, {EAST}),
        (4600, {WEST}),
        (7200, {EAST}),
        (8200, {WEST}),
        (10800, set()),
    ]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (
            {"high_level_on_call": True},
            [(1000, {HIGH, WEST}), (3600, {EAST}), (4600, {HIGH, WEST})],
        ),
        ({"regions_on_any_call": True}, [(1000, {WEST, EAST}), (4600, {WEST, EAST})]),
        ({"decide_on_release": True}, [(1000, {WEST}), (1000 + 240 + 1200, {WEST})]),
        ({"idle_s": 700}, [(700, {WEST, EAST}), (1000, {WEST}), (1400, {EAST})]),
        (
            {"shifts": [2, 1] + [2] * 22},
            [(1000, {WEST}), (3600, {HIGH, EAST}), (4600, {WEST}), (7200, {HIGH, EAST})],
        ),
    ],
)
def test_optional_triggers(settings, expected):
    assert decisions(**settings)[: len(expected)] == expected


def test_the_region_that_sends_is_due_not_the_region_of_the_call():
    assert decisions(calls=([1000, 1100], [2, 2]))[:2] == [(1000, {WEST}), (1100, {EAST})]


def test_the_high_level_is_due_exactly_when_rates_change():
    env = hierarchy()
    times = [i[HIGH]["time_s"] for s, _, i in steps(env, moving=False, seed=0) if s[HIGH]["due"]]
    assert times == list(range(4 * 3600, 48 * 3600, 4 * 3600))


def test_regions_decide_at_once_after_a_transfer_and_may_be_left_empty():
    env = hierarchy(TOWNS, regions=2)
    seen, _ = env.reset(options={"calls": ([1000], [2]), "depots": [0, 3]})
    assert all(each["due"] for each in seen.values())
    seen, _, _, _, infos = env.step(stay(env, seen) | {HIGH: [1, 1]})
    assert infos[HIGH]["elapsed_s"] == 0
    assert [seen[agent]["due"] for agent in env.agents] == [0, 1, 1]
    assert seen[WEST]["arrival_time"].shape == (0, 2)
    assert env.step({EAST: seen[EAST]["depot"]})[4][HIGH]["elapsed_s"] == 1000


def test_actions_of_agents_that_are_not_due_are_ignored():
    ours, theirs, rng = hierarchy(), hierarchy(), np.random.default_rng(0)
    seen, _ = ours.reset(seed=0)
    theirs.reset(seed=0)
    for _ in range(100):
        actions = random_actions(ours, rng)
        theirs.step({agent: actions[agent] for agent in seen if seen[agent]["due"]})
        seen = ours.step(actions)[0]
        assert ours.state().tolist() == theirs.state().tolist()


def test_elapsed_times_add_up_and_the_episode_is_truncated():
    env, elapsed_s, finished = central(), 0.0, False
    seen, _ = env.reset(seed=0)
    while not finished:
        seen, _, terminated, finished, info = env.step(seen["depot"])
        elapsed_s += info["elapsed_s"]
        assert not terminated and seen["time_of_week"] == pytest.approx(info["time_s"])
    assert elapsed_s == pytest.approx(info["time_s"]) and elapsed_s >= 48 * 3600


def settle(held, wishes, seconds, controlled):
    """The clash rule, as `CityEnv`'s docstring words it."""
    granted = {r: place for r, place in held.items() if place in wishes[r]}

    def take_soonest(responder, places):
        unclaimed = [place for place in places if place not in granted.values()]
        if unclaimed and responder not in granted:
            granted[responder] = min(unclaimed, key=lambda place: seconds[responder, place])

    for responder in held:
        take_soonest(responder, wishes[responder])
    clashes = len(held) - len(granted)
    for responder in held:
        take_soonest(responder, [held[responder]])
    for responder in held:
        take_soonest(responder, controlled)
    return [granted[responder] for responder in held], clashes


@pytest.mark.parametrize("responders", [3, 6, 8])
@pytest.mark.parametrize("agent", [HIGH, "region_0", "region_1"])
def test_clashes_are_settled_by_the_documented_rule(agent, responders):
    env = hierarchy(rough_city(1), regions=2, responders=responders, high_level_on_call=True)
    seen, _ = env.reset(seed=0)
    rng, places, total = np.random.default_rng(0), env.regions.places, 0
    while env.agents:
        city, action = seen[HIGH], random_actions(env, rng)[agent]
        if agent == HIGH:
            members, controlled = list(range(responders)), np.concatenate(places)
            wishes = [places[region] for region in action]
        else:
            members, controlled = seen[agent]["responder"].tolist(), places[int(agent[-1])]
            wishes = dict(zip(members, controlled[action, None], strict=False))
        held = {responder: city["depot"][responder] for responder in members}
        expected = (list(held.values()), 0)
        if seen[agent]["due"]:
            expected = settle(held, wishes, city["arrival_time"], controlled)
        seen, _, _, _, infos = env.step(stay(env, seen) | {agent: action})
        assert (seen[HIGH]["depot"][members].tolist(), infos[agent]["clashes"]) == expected
        total += expected[1]
    assert total > 0 or responders == 3


def test_the_holder_then_the_lowest_number_wins_a_place():
    env = central(grid_city(responders=3))
    env.reset(options={"depots": [0, 1, 2]})
    seen, _, _, _, info = env.step([2, 2, 2])
    assert (seen["depot"].tolist(), info["clashes"]) == ([0, 1, 2], 2)
    seen, _, _, _, info = env.step([1, 5, 5])
    assert (seen["depot"].tolist(), info["clashes"]) == ([1, 5, 2], 1)
