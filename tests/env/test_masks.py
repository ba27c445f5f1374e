"""`action_masks()`, against what happens when each choice is really made."""

import copy
from collections import Counter

import gymnasium
import numpy as np
import pytest
from env_helpers import HIGH, MIXED, rough_city

from erm_env.views.parallel import stay

ROSTER = [shift | {"count": 1} for shift in MIXED["roster"]]  # so that places are vacant
TIGHT = MIXED | {"roster": ROSTER, "move_budget_km": 3, "dispatch": "agent", "episode_days": 0.6}


def by_entry(mask, space):
    sizes = np.atleast_1d(space.nvec if space.shape else space.n)
    assert mask.dtype == bool and mask.shape == (sizes.sum(),)
    return np.split(mask, sizes.cumsum()[:-1])


def sampled(mask, space, rng):
    action = np.array([rng.choice(np.flatnonzero(row)) for row in by_entry(mask, space)])
    return action if space.shape else action[0]


def counts_after(env, agent, action):
    """The refusals and clashes of `action`, while the others change nothing."""
    twin = copy.deepcopy(env)
    seen, _ = twin.set_state(env.get_state())
    info = twin.step(stay(twin, seen) | {agent: action})[4][agent]
    return info["refused"], info["clashes"]


@pytest.mark.parametrize("seat", [HIGH, "region_1", "dispatcher_0"])
def test_a_seat_masks_just_what_would_be_refused(seat):
    env = gymnasium.make("ERM-v1", scenario=rough_city(), regions=2, seat=seat, **TIGHT).unwrapped
    (seen, _), rng, found = env.reset(seed=0), np.random.default_rng(0), Counter()
    for _ in range(30):
        mask = env.action_masks()
        rows = by_entry(mask, env.action_space)
        if seat == "dispatcher_0":
            for choice, is_open in enumerate(mask):
                assert counts_after(env.hierarchy, seat, choice)[1] == (not is_open)
                found[is_open] += 1
        else:
            standing = seen["region" if seat == HIGH else "depot"]
            for entry, row in enumerate(rows):
                if not seen["moves"][entry]:  # nor does a padding row
                    assert np.flatnonzero(row).tolist() == [standing[entry]]
                    found["ignored"] += 1
                    continue
                for choice, is_open in enumerate(row):
                    action = standing.copy()
                    action[entry] = choice
                    refused, clashes = counts_after(env.hierarchy, seat, action)
                    assert clashes or refused == (not is_open)
                    found[is_open] += not clashes and choice != standing[entry]
            assert found["ignored"]
        seen, _, _, ended, _ = env.step(sampled(mask, env.action_space, rng))
        if ended:
            break
    assert min(found[True], found[False]) >= 3
