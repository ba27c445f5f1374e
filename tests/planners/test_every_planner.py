"""What every planner promises, whatever its method."""

import numpy as np
import pytest
from env_helpers import ALL_RULES
from toy import grid_city

from erm_agents.bounds.episode import lower_bound_s
from erm_agents.loading import env_for, find_recipe, load, make_policy, policy_names
from erm_agents.policy import CityPolicy
from erm_env.wrappers import PadObservations

PLANNERS = [name for name in policy_names() if ".planners." in find_recipe(name).target]
HONEST = [name for name in PLANNERS if "oracle" not in name]
CITY = grid_city(varying=True, episode_days=0.4, weights=np.arange(30) % 7)
SMALL = {"mcts_paper": {"samples": 4, "iterations": 30}}
ROUGH = {
    "scene_distribution": "lognormal",
    "turnout_s": 60,
    "turnout_cv": 0.4,
    "drive_cv": 0.3,
    "transport_share": 0.6,
    "handover_s": 300,
    "spikes": 4,
    "failures": 1,
    "failure_hours": 3,
    "shifts": [3, 5, 0, 4, 2, 5] * 4,
    "rate_noise": 0.2,
    "travel_noise": 0.2,
}


def make(name, city=CITY, **settings):
    env = env_for(name, city, **{"regions": find_recipe(name).env.get("regions", 2)} | settings)
    return env, make_policy(name, env, **SMALL.get(name, {}))


def decisions(env, policy, **options):
    """(time, actions) at each step; checks on the way that no action clashes."""
    observations, _ = env.reset(seed=0, options=options or {"chain": 1})
    policy.reset()
    made, now = [], 0.0
    while env.agents:
        actions = policy.act(observations)
        made.append(
            (now, {agent: np.asarray(action).tolist() for agent, action in actions.items()})
        )
        observations, _, _, _, infos = env.step(actions)
        assert not any(info["clashes"] for info in infos.values())
        now = infos["high_level_0"]["time_s"]
    return made


@pytest.mark.parametrize("responders", [1, 2, 7, 8])
@pytest.mark.parametrize("name", PLANNERS)
def test_any_fleet_is_played_without_clashes_and_above_the_bound(name, responders):
    env, policy = make(name, responders=responders)

    decisions(env, policy)

    assert env.summary()["mean_response_s"] >= lower_bound_s(env) > 0


@pytest.mark.parametrize("settings", [{}, {"regions": 2, "dispatch": "agent", "move_budget_km": 6}])
@pytest.mark.parametrize("name", PLANNERS)
def test_the_service_rules_are_played_within_the_budget(name, settings):
    env, policy = make(name, rules="service", episode_days=0.8, **ALL_RULES | settings)

    decisions(env, policy)

    summary, budget_km = env.summary(), env.settings.operations.move_budget_km
    assert summary["refused"] == 0
    assert summary["relocation_km"] <= 0.8 * budget_km * env.settings.on_duty.max()
    assert summary["mean_response_s"] >= lower_bound_s(env) > 0


@pytest.mark.parametrize("name", [*PLANNERS, "static"])
def test_padding_changes_no_decision(name):
    env, policy = make(name, episode_days=0.15, responders=3)

    assert decisions(PadObservations(env), policy) == decisions(env, policy)


@pytest.mark.parametrize("noise", ["rate_noise", "travel_noise"])
@pytest.mark.parametrize("name", ["lookahead", "mcts", "mcts_paper"])
def test_observation_noise_reaches_planners_that_read_snapshots(name, noise):
    assert decisions(*make(name, **{noise: 1.0})) != decisions(*make(name))


def test_a_planner_sees_the_same_errors_as_an_agent():
    env, _ = make("lookahead", rate_noise=0.3, travel_noise=0.3)
    seen = env.reset(seed=0)[0]["high_level_0"]
    snapshot = env.observed_snapshot()
    nearby = np.bincount(env.city.nearest_depot[0], snapshot.rates, 8)
    np.testing.assert_allclose(nearby, seen["nearby_rate"], rtol=1e-5)
    np.testing.assert_allclose(snapshot.depot_times(), seen["arrival_time"], rtol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"regions": 2, "dispatch": "coverage"}])
@pytest.mark.parametrize("name", PLANNERS)
def test_a_rough_episode_is_played_the_same_way_twice(name, settings):
    env, policy = make(name, **ROUGH | settings)

    first = decisions(env, policy)
    decisions(env, policy, chain=2)

    assert decisions(env, policy) == first
    assert env.summary()["mean_response_s"] >= lower_bound_s(env)


@pytest.mark.parametrize("name", PLANNERS)
def test_shared_cells_dead_hours_and_no_hospitals(name):
    base = grid_city(depots=(0, 0, 3, 29, 29), hospitals=(), responders=3, varying=True)
    rates = base.rate_tables * [[1], [0]] * (np.arange(30) < 9)
    fields = {key: getattr(base, key) for key in base.__dataclass_fields__}
    env, policy = make(name, type(base)(**fields | {"rate_tables": rates}), episode_days=0.4)

    decisions(env, policy)

    assert (env.calls()["responder"] >= 0).all() and len(env.calls()["responder"])


def decisions_before_the_futures_part(name):
    rng, split_s = np.random.default_rng(0), 4 * 3600 + 900
    times, cells = np.sort(rng.uniform(0, split_s, 12)), rng.integers(30, size=12)
    env, policy = make(name, scene_distribution="exponential", episode_days=0.25)
    runs = []
    for cell, count in ((0, 3), (29, 9)):
        later = split_s + 100 * np.arange(1, count + 1)
        calls = np.append(times, later), np.append(cells, [cell] * count)
        runs.append([made for made in decisions(env, policy, calls=calls) if made[0] <= split_s])
    assert len(runs[0]) > 10
    return runs


@pytest.mark.parametrize("name", HONEST)
def test_no_decision_changes_when_only_future_calls_change(name):
    first, second = decisions_before_the_futures_part(name)

    assert first == second


def test_the_same_check_catches_the_oracle():
    first, second = decisions_before_the_futures_part("mmcts_oracle")

    assert first != second


@pytest.mark.parametrize("name", PLANNERS)
def test_whole_city_planners_keep_to_the_allowed_places(name):
    env, policy = make(name)
    if not isinstance(policy, CityPolicy):
        pytest.skip("plans within regions")
    rng = np.random.default_rng(0)
    observations, _ = env.reset(options={"chain": 3})
    while env.agents:
        snapshot, allowed = env.snapshot(), rng.random((5, 8)) < 0.4
        allowed[np.arange(5), snapshot.units["depot"]] = True

        places = policy.plan(snapshot, allowed.copy())

        assert len(set(places)) == 5 and allowed[np.arange(5), places].all()
        observations = env.step(policy.act(observations))[0]


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("best_static", "calls", -1),
        ("compliance", "km_price_s", float("nan")),
        ("dmexclp", "busy", 2),
        ("forest", "trees", 0),
        ("mcts", "scoring", "exact"),
        ("mmcts", "others", "greedy"),
        ("p_median", "alpha", -1),
        ("queue", "period_s", "often"),
    ],
)
def test_a_bad_setting_is_named(name, setting, value):
    with pytest.raises(ValueError, match=f"{setting}="):
        load(name, env_for(name, CITY), **{setting: value})


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["nashville", "seattle", "nashville-ems", "san-francisco"])
@pytest.mark.parametrize("name", PLANNERS)
def test_half_a_day_in_each_shipped_city_stays_above_the_bound(name, scenario):
    env = env_for(name, scenario, episode_days=0.5, failures=2, spikes=2)

    decisions(env, load(name, env, **SMALL.get(name, {})))

    assert env.summary()["mean_response_s"] > lower_bound_s(env) > 0
