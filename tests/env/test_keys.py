"""The declared keys give the released spaces, and the manual describes each."""

import hashlib

import gymnasium
import numpy as np
import pytest
from manual import as_built
from train_helpers import SECOND_RELEASE

import erm_env
from erm_env.engine import keys
from erm_env.wrappers import PadObservations

CITY = str(SECOND_RELEASE / "service.npz")
# Settings, and `described` of all their spaces in 6e7528a. Saved models and rescalings hold these.
RELEASED = [
    ({"rules": "papers"}, "d67978ae12c0"),
    ({"rules": "papers", "spikes": 2, "failures": 1, "travel_noise": 0.2}, "c0972d4f2074"),
    ({}, "ef3f11b17ebe"),
    ({"dispatch": "agent", "move_budget_km": None}, "d3031436343b"),
]


def described(space):
    if isinstance(space, gymnasium.spaces.Dict):
        return [(key, described(each)) for key, each in space.items()]
    if isinstance(space, gymnasium.spaces.Sequence):
        return ["rows of", space.stack, described(space.feature_space)]
    limits = [np.asarray(getattr(space, name, 0)).tolist() for name in ("low", "high", "n", "nvec")]
    return [type(space).__name__, space.shape, str(space.dtype), limits]


def all_spaces(settings):
    env = erm_env.parallel_env(CITY, regions=2, **settings)
    found = [*env.observation_spaces.values(), *PadObservations(env).observation_spaces.values()]
    made = {"rules": "service"} | settings
    one = gymnasium.make("ERM-v1", scenario=CITY, **made)
    many = gymnasium.make_vec("ERM-v1", 2, scenario=[CITY, "generated-1000"], **made)
    found += [one.observation_space, one.action_space, many.single_observation_space]
    return hashlib.sha256(repr([*map(described, found)]).encode()).hexdigest()[:12]


@pytest.mark.parametrize(("settings", "released"), RELEASED)
def test_the_spaces_are_those_of_the_release(settings, released):
    assert all_spaces(settings) == released


def test_the_manual_gives_each_keys_shape_and_meaning():
    text = as_built("environments").replace("\\", "").replace("``", "`")
    listed = [
        (name, key)
        for group in vars(keys).values()
        if isinstance(group, dict)
        for name, key in group.items()
        if isinstance(key, keys.Key)
    ]
    rows = [
        f"| `{name}` | {', '.join(key.axes) or 'scalar'} | {key.dtype} | {key.meaning} |"
        for name, key in listed
    ]
    assert len(rows) > 40 and all(key.meaning for _, key in listed)
    assert [row for row in rows if row not in text] == []
