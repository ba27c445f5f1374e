"""What the environments' tests share."""

from dataclasses import replace
from functools import cache

import gymnasium
import numpy as np
from reference import Reference, calls_of
from toy import grid_city

import erm_env
from erm_env.simulator.records import joined
from erm_env.views.parallel import stay

HIGH = "high_level_0"
RANDOM_SERVICE = {
    "turnout_s": 70,
    "turnout_cv": 0.4,
    "drive_cv": 0.3,
    "scene_distribution": "lognormal",
    "transport_share": 0.6,
    "handover_s": 500,
    "handover_cv": 0.5,
}
OUTAGES = {"failures": 2, "failure_hours": 3, "shifts": [3] * 6 + [5] * 12 + [4] * 5 + [0]}
EVERYTHING = RANDOM_SERVICE | OUTAGES | {"spikes": 2, "km_cost_s": 3}
NOISE = {"rate_noise": 0.2, "travel_noise": 0.2}

CLASSES = [
    {"name": "urgent", "share": 0.3, "weight": 4, "target_s": 480, "siren": True},
    {
        "name": "serious",
        "share": 0.3,
        "weight": 2,
        "target_s": 600,
        "siren": True,
        "turnout_s": 150,
    },
    {
        "name": "routine",
        "share": 0.4,
        "weight": 1,
        "target_s": 1200,
        "siren": False,
        "scene_s": 700,
    },
]
ROSTER = [
    {"start": 6, "hours": 12, "count": 3},
    {"start": 9.5, "hours": 8, "count": 1, "station": 3},
    {"start": 19, "hours": 10, "count": 2},
    {"start": 15, "hours": 16, "count": 2, "station": 0},
]
BREAKS = {"minutes": 40, "from_hour": 3, "to_hour": 5}
ALL_RULES = RANDOM_SERVICE | {
    "priorities": CLASSES,
    "roster": ROSTER,
    "breaks": BREAKS,
    "call_handling_s": 80,
    "call_handling_cv": 0.8,
    "move_budget_km": 30,
}

KINDS = [
    {"name": "advanced"},
    {"name": "engine", "transports": False, "moves": False},
    {"name": "basic"},
    {"name": "car", "transports": False},
]
FIRST_AID = {"kinds": ["car", "engine"], "weight": 1, "target_s": 240, "scene_s": 400}
JOBS = [
    [FIRST_AID | {"share": 0.9, "turnout_s": 40}, {"kinds": ["advanced"]}],
    [
        {"kinds": ["advanced"], "share": 0.2},
        {"kinds": ["basic", "advanced"], "weight": 3},
        {"kinds": ["engine"], "share": 0.5, "pace": 1.2},
    ],
    [{"kinds": ["basic", "car", "advanced"]}],
]
MIXED = ALL_RULES | {
    "rules": "service",
    "kinds": KINDS,
    "priorities": [each | {"jobs": jobs} for each, jobs in zip(CLASSES, JOBS, strict=True)],
    "roster": [
        {"start": 7, "hours": 18, "kind": "engine", "station": 0},
        {"start": 7, "hours": 18, "kind": "engine", "station": 3, "count": 2},
        {"start": 8, "hours": 14, "kind": "engine"},
        {"start": 6, "hours": 12, "count": 2},
        {"start": 19, "hours": 10, "count": 2},
        {"start": 15, "hours": 16, "count": 2, "station": 0, "kind": "basic"},
        {"start": 8, "hours": 10, "kind": "basic"},
        {"start": 9.5, "hours": 12, "kind": "car", "station": 3},
    ],
}
HOSPITALS = {
    "hospital_bays": [1, 2],
    "hospital_handover_s": [900, 1500],
    "hospital_accepts": [["urgent", "serious", "routine"], ["serious", "routine"]],
    "hospital_choice": "soonest",
}


@cache
def rough_city(seed=0, calls_per_hour=4.0):
    """A grid with uneven demand, a two-place station, and random times for each way of a road."""
    rng = np.random.default_rng(seed)
    city = grid_city(
        depots=(0, 5, 8, 14, 14, 21, 24, 29),
        weights=rng.random(30) ** 2,
        calls_per_hour=calls_per_hour,
        varying=True,
    )
    adjacent = np.abs(city.cell_grid[:, None] - city.cell_grid).sum(axis=2) == 1
    tables = np.where(adjacent, rng.uniform(60, 300, (2, 30, 30)), np.inf)
    for via in range(30):
        tables = np.minimum(tables, tables[:, :, via, None] + tables[:, None, via])
    tables[:, np.arange(30), np.arange(30)] = rng.uniform(20, 55, (2, 30))
    return replace(city, travel_tables=tables)


def central(city=None, **settings):
    return gymnasium.make("ERM-v0", scenario=city or rough_city(), **settings).unwrapped


def hierarchy(city=None, **settings):
    return erm_env.parallel_env(city or rough_city(), **{"regions": 3} | settings)


def assert_same(ours, theirs, path="outcome"):
    """Equal to the last bit and in type, through nested containers. NaN equals NaN."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), path
        for key in theirs:
            assert_same(ours[key], theirs[key], f"{path}[{key!r}]")
    elif isinstance(theirs, tuple) or np.asarray(theirs).dtype == object:
        assert (ours is None) == (theirs is None), path
        for index, pair in enumerate(zip(ours, theirs, strict=True) if theirs is not None else ()):
            assert_same(*pair, f"{path}[{index}]")
    else:
        np.testing.assert_array_equal(ours, theirs, path, strict=True)


def random_actions(env, rng):
    spaces = {agent: env.action_space(agent) for agent in env.possible_agents}
    return {a: rng.integers(s.nvec if hasattr(s, "nvec") else s.n) for a, s in spaces.items()}


def steps(env, moving=True, **reset):
    """Play a hierarchy's episode, yielding each step's observations, rewards and infos."""
    rng = np.random.default_rng(0)
    seen, _ = env.reset(**reset)
    while env.agents:
        seen, rewards, _, _, infos = env.step(
            random_actions(env, rng) if moving else stay(env, seen)
        )
        yield seen, rewards, infos


def run_static(env, **reset):
    """Play a Gymnasium episode with nobody moved, and return its rewards."""
    seen, _ = env.reset(**reset)
    rewards, finished = [], False
    while not finished:
        seen, reward, _, finished, _ = env.step(seen["depot"])
        rewards.append(reward)
    return np.array(rewards)


def rows_of(env):
    """A copy of all the episode's calls, each beside its job."""
    return joined(env._episode.calls, env._episode.jobs)


def reference_for(env):
    """The reference simulator at the start of the episode that `env` has just begun."""
    episode, settings = env._episode, env.settings
    weight = settings.coverage_weight if settings.dispatch == "coverage" else 0.0
    depots, outages = episode.units["depot"].tolist(), episode.outages.tolist()
    reference = Reference(env.scenario, depots, calls_of(rows_of(env)), outages, weight)
    reference.extra_s = settings.service.hospital_extra_s
    reference.run_until(0.0)
    return reference
