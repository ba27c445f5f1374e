"""Policies with kinds of units: each kind is planned for its own jobs, or the policy says no."""

import numpy as np
import pytest
from env_helpers import HOSPITALS, MIXED, central, hierarchy, rough_city
from toy import grid_city

from erm_agents import env_for, load, play
from erm_agents.bounds.episode import lower_bound_s
from erm_agents.decoders import Compact, DecodeActions, DecodeParallelActions
from erm_agents.loading import find_recipe, make_policy, policy_names
from erm_agents.planners.best_static import best_placement

PLANNERS = ["best_static", "dmexclp", "compliance", "lookahead"]
QUICK = {"best_static": {"calls": 2000}}
ABLE = [name for name in policy_names() if "kinds" in find_recipe(name).supports]
ALL_DAY = {"start": 0, "hours": 24}


def played(name, city, seed=0, own=None, **settings):
    env = env_for(name, city, **settings)
    policy, seen = (
        make_policy(name, env, **QUICK.get(name, {}) | (own or {})),
        env.reset(seed=seed)[0],
    )
    while env.agents:
        seen, _, _, _, infos = env.step(policy.act(seen))
        assert not any(info["clashes"] for info in infos.values())
    return env


@pytest.mark.parametrize("settings", [{}, {"regions": 2, "dispatch": "agent"}])
@pytest.mark.parametrize(
    "name", [name for name in ABLE if "learners" not in find_recipe(name).target]
)
def test_a_mixed_fleet_is_played_without_clashes_and_within_the_budget(name, settings):
    env = played(name, rough_city(), **MIXED | HOSPITALS | {"episode_days": 0.7} | settings)

    assert env.summary()["refused"] == 0
    assert env.summary()["mean_response_s"] >= lower_bound_s(env) > 0


def test_a_policy_that_knows_no_kinds_says_so():
    with pytest.raises(ValueError, match=r"'mcts' does not support these rules: .*kinds"):
        make_policy("mcts", hierarchy(**MIXED))


def two_ends():
    """Urgent calls come in the west and routine ones in the east. Each kind starts far off."""
    city = grid_city(8, 1, (0, 2, 5, 7), (), 2, 0.3, weights=[1, 0, 0, 0, 0, 0, 0, 1])
    west = [1, 1, 1, 1, 0, 0, 0, 0]
    classes = [("urgent", "advanced", west), ("routine", "basic", west[::-1])]
    return city, {
        "rules": "service",
        "move_budget_km": None,
        "kinds": [{"name": "advanced"}, {"name": "basic"}],
        "roster": [ALL_DAY | {"station": 2}, ALL_DAY | {"station": 1, "kind": "basic"}],
        "priorities": [
            {"name": name, "share": 0.5, "share_by_cell": cells, "jobs": [{"kinds": [kind]}]}
            for name, kind, cells in classes
        ],
    }


@pytest.mark.parametrize("name", PLANNERS)
def test_each_kind_goes_where_its_own_jobs_are(name):
    city, settings = two_ends()
    env = played(name, city, **settings, episode_days=0.9)

    assert env.snapshot().depots.tolist() == [0, 3]
    assert best_placement(city, env.settings, 500).tolist() == [0, 3]


@pytest.mark.parametrize("name", PLANNERS)
def test_naming_the_one_kind_changes_no_decision(name):
    settings = {"rules": "service", "episode_days": 0.5}
    plain, named = (
        played(name, rough_city(), **settings | more) for more in ({}, {"kinds": [{"name": "a"}]})
    )
    assert named.calls()["response_s"].tolist() == plain.calls()["response_s"].tolist()


@pytest.mark.parametrize("name", PLANNERS)
def test_a_price_on_overtime_lowers_it(name):
    roster = [{"start": hour, "hours": 4, "count": 2, "station": 0} for hour in range(0, 24, 4)]
    city = grid_city(depots=(0, 0, 0, 0, 14, 21, 23, 29), calls_per_hour=1, episode_days=4)
    free, priced = (
        played(name, city, own={"overtime_price": price}, rules="service", roster=roster).summary()
        for price in (0, 10)
    )
    assert priced["overtime_s"] < 0.9 * free["overtime_s"]


@pytest.mark.parametrize(
    ("name", "rule"),
    [("reserve", {"dispatch": "reserve"}), ("nearest_sufficient", {"preference_s": 0})],
)
def test_a_hand_made_dispatcher_does_what_the_setting_does(name, rule):
    settings = MIXED | {"episode_days": 1.5}
    ours = played(name, rough_city(), **settings, dispatch="agent").jobs()
    theirs = played("static", rough_city(), **settings | rule).jobs()

    # After the last hour nobody decides, and the usual rule sends.
    assert ours["responder"][:-15].tolist() == theirs["responder"][:-15].tolist()


@pytest.mark.parametrize(("name", "sent"), [("nearest_sufficient", 0), ("keep_advanced", 1)])
def test_the_last_advanced_unit_is_kept(name, sent):
    city, settings = two_ends()
    settings["priorities"][1]["jobs"] = [{"kinds": ["basic", "advanced"]}]
    env = env_for(name, city, **settings, dispatch="agent")

    play(env, load(name, env), options={"calls": ([60], [7], [1])})

    assert env.calls()["responder"].tolist() == [sent]


@pytest.mark.parametrize("wrapper", [Compact, DecodeActions])
@pytest.mark.parametrize("seat", [{}, {"seat": "high_level_0"}, {"seat": "region_0"}])
def test_the_decoders_give_only_those_that_move_a_place(wrapper, seat):
    env = wrapper(central(**MIXED | seat | ({"regions": 2} if seat else {})))
    env.reset(seed=0)
    env.action_space.seed(0)
    assert len(env.unwrapped.responder_kinds) > len(env.unwrapped.city.depot_cell)
    for _ in range(15):
        assert env.step(env.action_space.sample())[-1]["clashes"] == 0


def test_every_agent_of_the_hierarchy_can_be_decoded():
    env, rng = DecodeParallelActions(hierarchy(**MIXED, dispatch="agent")), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(30):
        actions = {a: rng.uniform(-1, 1, env.action_space(a).shape) for a in env.agents}
        assert not any(info["clashes"] for info in env.step(actions)[-1].values())
