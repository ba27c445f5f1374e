"""Under the service rules, the kernels and the reference simulator agree call by call."""

import numpy as np
import pytest
from env_helpers import (
    ALL_RULES,
    BREAKS,
    CLASSES,
    HOSPITALS,
    MIXED,
    ROSTER,
    central,
    rough_city,
    rows_of,
)
from numpy.testing import assert_allclose
from reference_mixed import MixedReference, jobs_of
from reference_service import ServiceReference, service_calls_of

from erm_env.simulator import rollout

BACK_TO_BACK = [{"start": 6, "hours": 12, "count": 4}, {"start": 18, "hours": 12, "count": 4}]
OPTIONS = {
    "one class": {"turnout_s": 60},
    "no budget": {"priorities": CLASSES, "move_budget_km": None, "turnout_s": 90},
    "breaks all day": {"priorities": CLASSES, "breaks": BREAKS},
    "back to back": {"roster": BACK_TO_BACK, "responders": 4, "breaks": BREAKS},
    "all rules": ALL_RULES,
    "reluctant diversion": ALL_RULES | {"diversion_gain_s": 150},
    "diversion to one class": ALL_RULES | {"diversion": "urgent"},
    "no diversion": ALL_RULES | {"diversion": False, "decide_on_release": True},
    "fixed drives": ALL_RULES | {"drive_fixed_s": 80, "drive_fixed_cv": 0.6},
    "longer trips": ALL_RULES
    | {
        "hospital_extra_s": 300,
        "priorities": [CLASSES[0] | {"hospital_extra_s": 90}, *CLASSES[1:]],
    },
    "guard": ALL_RULES | {"shift_guard_s": 5400},
    "guard and dispatcher": ALL_RULES | {"shift_guard_s": 86400, "dispatch": "agent"},
    "guard at a handover": {
        "priorities": CLASSES,
        "roster": BACK_TO_BACK,
        "responders": 4,
        "shift_guard_s": 3600,
        "dispatch": "reserve",
    },
    "other duties": ALL_RULES | {"away_share": 0.2},
    "failures": ALL_RULES | {"failures": 2, "failure_hours": 2, "spikes": 1},
    "reserve": ALL_RULES | {"dispatch": "reserve", "max_hold_s": 700},
    "dispatcher": ALL_RULES | {"dispatch": "agent", "max_hold_s": 700, "idle_s": 500},
}


def reference_for(env):
    episode = env._episode
    is_mixed = env.settings.operations.kinds or len(env.city.hospitals)
    calls = jobs_of(env) if is_mixed else service_calls_of(rows_of(env))
    horizon_s, kind = (
        episode.clock[0]["horizon_s"],
        MixedReference if is_mixed else ServiceReference,
    )
    depots, outages = episode.units["depot"].tolist(), episode.outages.tolist()
    return kind(env.scenario, env.settings, depots, calls, outages, horizon_s)


def play_at_random(env, seed):
    """Check every observation on the way, and return the reference at the end."""
    rng, places = np.random.default_rng(seed), len(env.scenario.depot_cells)
    seen, _ = env.reset(seed=seed)
    reference, finished, fleet = reference_for(env), False, len(seen["depot"])
    while not finished:
        depots, movers = seen["depot"].copy(), len(reference.earners)
        if rng.random() < 0.3:
            depots[:movers] = rng.permutation(places)[:movers]
        elif rng.random() < 0.5:
            spare = np.setdiff1d(np.arange(places), depots[:movers])
            depots[rng.integers(movers)] = rng.choice(spare)
        reference.orders(depots.tolist())
        action = depots = np.append(depots[:movers], rng.integers(places, size=fleet - movers))
        if "can_send" in seen:
            action = np.append(depots, min(rng.integers(fleet + 3), fleet))
            reference.wishes += [action[-1]] * bool(reference.offered)
        seen, _, _, finished, info = env.step(action)
        reference.run_until(info["time_s"])
        assert_same_sight(seen, reference, env.settings)
    return reference


def assert_same_sight(seen, reference, settings):
    fleet, classes = reference.fleet, len(seen["queue"])
    assert seen["depot"].tolist() == [r.depot for r in fleet]
    assert seen["busy"].tolist() == [r.busy_until is not None for r in fleet]
    assert (seen["status"] == 3).tolist() == [r.on_break for r in fleet]
    waiting = [sum(call.priority == each for call in reference.queue) for each in range(classes)]
    assert seen["queue"].tolist() == waiting
    if settings.operations.move_budget_km is not None:
        assert seen["balance_km"][0] == pytest.approx(reference.balance_km, abs=1e-4)
    if "can_send" in seen:
        call = reference.offered
        able = reference.candidates(call) if call else []
        times = [reference.eta_s(r, call) if any(r is each for each in able) else 0 for r in fleet]
        assert_allclose(seen["to_call_time"], times, rtol=1e-5)


def assert_same_calls(calls, reference):
    assert calls["responder"].tolist() == [call.responder for call in reference.calls]
    for name in ("response_s", "wait_s", "free_s"):
        assert_allclose(calls[name], [getattr(call, name) for call in reference.calls], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OPTIONS)
def test_random_orders(name, seed):
    env = central(rough_city(seed), rules="service", **OPTIONS[name])
    reference = play_at_random(env, seed)
    assert_same_calls(env.calls(), reference)
    summary = env.summary()
    for key in ("relocation_km", "empty_km"):
        assert summary[key] == pytest.approx(
            sum(getattr(r, key) for r in reference.fleet), abs=1e-4
        )
    for key in ("diversions", "missed_breaks", "overtime_s", "refused"):
        assert summary[key] == pytest.approx(getattr(reference, key), abs=1e-4), key
    if name == "all rules":
        assert min(summary[key] for key in ("diversions", "overtime_s", "refused")) > 0


MIXED_OPTIONS = {
    "kinds": MIXED,
    "bays": ALL_RULES | {"rules": "service", "hospital_bays": 1},
    "shares": MIXED | HOSPITALS | {"hospital_choice": "shares", "hospital_shares": [1, 3]},
    "nearest that suffices": MIXED | {"preference_s": 100, "decide_on_release": True},
    "reserve": MIXED | HOSPITALS | {"dispatch": "reserve", "max_hold_s": 700},
    "everything": MIXED
    | HOSPITALS
    | {"dispatch": "agent", "failures": 2, "failure_hours": 2, "shift_guard_s": 1800},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MIXED_OPTIONS)
def test_mixed_fleets_and_hospitals_that_fill(name, seed):
    env = central(rough_city(seed), **MIXED_OPTIONS[name])
    reference = play_at_random(env, seed)
    summary, jobs, calls = env.summary(), env.jobs(), env.calls()
    for key in ("diversions", "missed_breaks", "overtime_s", "refused"):
        assert summary[key] == pytest.approx(getattr(reference, key), abs=1e-4), key
    reference.run_until(reference.now + 86400)
    assert jobs["responder"].tolist() == [job.responder for job in reference.calls]
    assert jobs["job"].tolist() == [job.number for job in reference.calls]
    assert_allclose(jobs["response_s"], [job.response_s for job in reference.calls], atol=1e-3)
    by_call = list(reference.by_call.values())
    assert calls["hospital"].tolist() == [max(job.hospital for job in own) for own in by_call]
    for key, of_all in (("response_s", min), ("free_s", max), ("bay_wait_s", max)):
        expected = [of_all(getattr(job, key) for job in own) for own in by_call]
        assert_allclose(calls[key], expected, atol=1e-3, err_msg=key)
    assert (calls["bay_wait_s"].max() > 0) == ("hospital_bays" in MIXED_OPTIONS[name])
    assert (jobs["responder"] == -1).any() == (name != "bays")


def test_past_the_week_with_a_roster_by_weekday():
    roster = [*ROSTER, {"start": 20, "hours": 9, "count": 1, "days": ["fri", "sun"], "station": 2}]
    settings = ALL_RULES | {"roster": roster, "episode_days": 8}
    env = central(rough_city(calls_per_hour=2), rules="service", **settings)
    reference = play_at_random(env, 0)
    assert_same_calls(env.calls(), reference)
    assert env.summary()["missed_breaks"] > 0


@pytest.mark.parametrize("dispatch", ["nearest", "reserve"])
def test_the_planners_rollout_has_every_rule(dispatch):
    env = central(rules="service", dispatch=dispatch, **ALL_RULES)
    env.reset(seed=0)
    reference, calls = reference_for(env), rows_of(env)
    total_s = rollout(env.city, env.snapshot().units, 0.0, calls)
    reference.run_until(calls["dispatch_s"].max() + 1)
    assert calls["responder"].tolist() == [call.responder for call in reference.calls]
    weights = np.array([each["weight"] for each in CLASSES])
    weights = weights / (weights @ [each["share"] for each in CLASSES])
    assert total_s == pytest.approx(
        sum(weights[c.priority] * c.response_s for c in reference.calls)
    )
