"""get_state and set_state: the same future without a seed, and the model's own with one."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from env_helpers import ALL_RULES, EVERYTHING, NOISE, central, rough_city
from gymnasium.utils.env_checker import data_equivalence
from numpy.testing import assert_array_equal
from scipy import stats
from toy import grid_city

import erm_env
from erm_env.views.parallel import stay
from erm_env.wrappers import PadObservations

HOUR, DAY = 3600, 86400
SERVICE = ALL_RULES | {"rules": "service", "spikes": 2, "failures": 1, "episode_days": 1}
RULES = {"papers": EVERYTHING | {"episode_days": 1}, "service": SERVICE}
STREET = grid_city(6, 1, (0, 3, 5), (2,), 2, calls_per_hour=1e-9, episode_days=0.1)


def run(env, seen, steps=10**6):
    """Orders that depend on the observation alone. Returns every step."""
    outcomes = []
    while len(outcomes) < steps and not (outcomes and np.all(outcomes[-1][3])):
        outcomes.append(env.step(np.roll(seen["depot"], 1, axis=-1)))
        seen = outcomes[-1][0]
    return outcomes


def same(one, other):
    return data_equivalence(one, other, exact=True)


def midway(settings, steps=25, chain=0, **more):
    env = central(rough_city(calls_per_hour=7), **settings | more)
    return env, run(env, env.reset(seed=0, options={"chain": chain})[0], steps)[-1][0]


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("noise", [{}, NOISE])
def test_a_pickled_state_goes_on_as_the_episode_does(rules, noise):
    env, seen = midway(RULES[rules] | noise)
    state = pickle.loads(pickle.dumps(env.get_state()))
    truth, other = run(env, seen), central(env.scenario, **RULES[rules] | noise)

    assert all(type(array) is np.ndarray for array in state.values())
    for each in (other, env, other):  # playing a state does not use it up
        again, info = each.set_state(state)
        assert same(again, seen) and info["time_s"] == state["clock"]["now"][0]
        assert same(run(each, again), truth)


def test_the_hierarchy_its_wrappers_and_its_turns_go_on_too():
    settings = SERVICE | NOISE | {"regions": 2, "dispatch": "agent"}
    env = PadObservations(erm_env.parallel_env(rough_city(), **settings))

    def steps(seen, count):
        for _ in range(count):
            outcome = env.step(stay(env, seen))
            seen = outcome[0]
            yield outcome

    seen = list(steps(env.reset(seed=1)[0], 9))[-1][0]
    state, truth = env.get_state(), list(steps(seen, 30))

    assert same(env.set_state(state)[0], seen) and same(list(steps(seen, 30)), truth)
    turns = erm_env.aec_env(env.scenario, **settings)
    turns.set_state(state)
    assert same(turns.observe("high_level_0"), seen["high_level_0"])
    assert same(turns.get_state()["noise"], state["noise"])


def test_a_seat_goes_on_too():
    env = gymnasium.make("ERM-v1", scenario=rough_city(), seat="dispatcher_0", dispatch="agent")
    seen, _ = env.reset(seed=2)
    state = env.unwrapped.get_state()
    truth = [env.step(0) for _ in range(9)]

    assert same(env.reset(options={"state": state})[0], seen)
    assert same([env.step(0) for _ in range(9)], truth)


@pytest.mark.parametrize("cities", [1, 2])
def test_a_batch_takes_one_state_or_one_for_each_copy(cities):
    settings, city = SERVICE | NOISE, rough_city(calls_per_hour=7)
    batch = gymnasium.make_vec("ERM-v1", 3, scenario=[city] * 2 if cities > 1 else city, **settings)
    seen = run(batch, batch.reset(seed=0)[0], 9)[-1][0]
    states, truth = batch.get_state(), run(batch, seen, 9)

    assert same(batch.set_state(states)[0], seen) and same(run(batch, seen, 9), truth)
    rewards = [each[1][2] for each in run(batch, batch.set_state(states[1], seed=5)[0], 9)]
    alone = central(city, **settings)
    assert rewards == [each[1] for each in run(alone, alone.set_state(states[1], seed=7)[0], 9)]


@pytest.mark.parametrize("rules", RULES)
def test_a_reseeded_state_keeps_the_past_and_nothing_of_the_future(rules):
    env, seen = midway(RULES[rules], steps=1)
    twin, hidden = central(env.scenario, **RULES[rules]), 0
    for _ in range(40):
        seen = run(env, seen, 1)[-1][0]
        state, now = env.get_state(), env.snapshot().time_s
        # The same present, with every number that is still unknown changed.
        other = copy.deepcopy(state)
        calls, jobs, arrived = other["calls"], other["jobs"], state["clock"]["arrived"][0]
        calls["time_s"][arrived:] += 1
        calls["handling_s"][calls["in_handling"]] += 9
        is_open = (jobs["responder"] < 0) | (jobs["leave_s"] > now)
        jobs["transported"][is_open] ^= True
        for span, end in (
            ("drive_factor", "arrive_s"),
            ("scene_s", "leave_s"),
            ("handover_s", "free_s"),
        ):
            running = (jobs["responder"] >= 0) & (jobs[end] > now)
            jobs[span][running | (jobs["responder"] < 0)] *= 2
            jobs[end][running] += 50
            hidden += running.sum()
        other["outages"]["end_s"][other["outages"]["start_s"] > now] += 77
        other["spikes"]["factor"][int(now // HOUR) + 3 :] = 1.5

        assert same(twin.set_state(other, seed=3)[0], seen)
        from_other = twin.get_state()
        assert same(twin.set_state(state, seed=3)[0], seen)
        for name in ("calls", "jobs", "units", "outages", "spikes"):
            assert twin.get_state()[name].tolist() == from_other[name].tolist()
        for name in ("time_s", "cell", "responder", "wait_s", "free_s"):
            assert_array_equal(twin.calls()[name], env.calls()[name])
    assert hidden > 100
    run(twin, seen)
    assert twin.summary()["calls"] > env.summary()["calls"] + 20
    assert not np.isin(twin.calls()["time_s"][arrived:], state["calls"]["time_s"]).any()


def coming_calls(env, state, seed):
    run(env, env.set_state(state, seed)[0])
    calls = env.get_state()["calls"]
    return calls[calls["time_s"] > 30 * HOUR][["time_s", "cell", "priority", "handling_s"]].tolist()


def test_a_seeds_calls_do_not_depend_on_the_play_or_on_when_they_are_drawn():
    settings = SERVICE | {"episode_days": 5, "spikes": 0}
    env, seen = midway(settings, steps=5)
    early = env.get_state()
    run(env, seen, 40)
    later, calls = env.get_state(), coming_calls(env, early, 7)
    run(env, env.set_state(early, 7)[0], 9)
    half_drawn = pickle.loads(pickle.dumps(env.get_state()))
    batch = gymnasium.make_vec("ERM-v1", 2, scenario=env.scenario, **settings)
    run(batch, batch.set_state(early, [7, 7])[0])

    assert len(half_drawn["calls"]) < len(calls) / 2
    assert coming_calls(env, later, 7) == coming_calls(env, half_drawn, None) == calls
    assert coming_calls(central(env.scenario, **settings, idle_s=9 * DAY), early, 7) == calls
    assert batch.call("calls")[1]["time_s"][-len(calls) :].tolist() == [row[0] for row in calls]
    assert not set(coming_calls(env, early, 8)) & set(calls)


def test_a_reseeded_future_has_the_citys_rate_in_every_hour():
    city = grid_city(calls_per_hour=40, episode_days=4)
    env, counts = erm_env.parallel_env(city, idle_s=9 * DAY), 0
    for seed in range(40):
        env.step(stay(env, env.set_state(env.make_state(HOUR, {}), seed)[0]))
        counts += np.histogram(env.get_state()["calls"]["time_s"], HOUR * np.arange(1, 98))[0]

    assert stats.chi2.sf(((counts - 1600) ** 2 / 1600).sum(), len(counts)) > 0.005


def test_reseeding_midway_leaves_the_models_own_chances():
    """Over many episodes, the true futures and the reseeded ones are samples of one law."""
    settings = SERVICE | {"spikes": 3, "roster": None, "breaks": None}
    env, found = central(rough_city(calls_per_hour=7), **settings), ([], [])
    for chain in range(150):
        run(env, env.reset(options={"chain": chain})[0], 30)
        true = env.get_state()
        env.set_state(true, seed=chain)
        env._drawn(DAY)
        for sample, state in zip(found, (true, env.get_state()), strict=True):
            now, units = state["clock"]["now"][0], state["units"]
            assert (state["spikes"]["factor"][:24] > 1).sum() == 9 and len(state["outages"]) == 1
            left_s = (units["job_end_s"] - now)[units["job_end_s"] > now]
            coming = state["calls"]["time_s"][state["calls"]["time_s"] > now]
            sample.append((left_s, coming[:1] - now, [len(coming)], state["outages"]["start_s"]))

    for true, reseeded in zip(*(zip(*sample, strict=True) for sample in found), strict=True):
        assert stats.ks_2samp(np.concatenate(true), np.concatenate(reseeded)).pvalue > 0.005


@pytest.mark.parametrize("spent_s", [300, 4000])
def test_a_job_in_hand_ends_as_the_tail_of_its_law_says(spent_s):
    env = central(STREET, scene_distribution="lognormal", scene_s=1000, scene_cv=0.5)
    state = env.make_state(DAY, {0: {"status": "on scene", "cell": 1, "since_s": DAY - spent_s}})
    spans_s = []
    for seed in range(400):
        env.set_state(state, seed)
        spans_s.append(env.get_state()["jobs"]["leave_s"][0] - (DAY - spent_s))

    sigma = np.sqrt(np.log(1.25))
    law = stats.lognorm(sigma, scale=1000 * np.exp(-(sigma**2) / 2))
    assert stats.kstest(spans_s, lambda x: 1 - law.sf(x) / law.sf(spent_s)).pvalue > 0.005


def street(**settings):
    times = {"scene_s": 1000, "handover_s": 300, "ordinary_factor": 1, "diversion": False}
    return central(STREET, rules="service", **times | settings)


@pytest.mark.parametrize(
    ("unit", "sent_in_s", "drive_s"),
    [  # cells are 120 s apart, the hospital is in cell 2, and the call waits in cell 5
        ({"cell": 4}, 0, 120),
        ({"status": "driving to a call", "cell": 0, "call": {"cell": 1}}, 120 + 1000 + 420, 360),
        ({"status": "on scene", "cell": 4, "since_s": DAY - 600}, 400 + 240 + 300, 360),
        ({"status": "driving to hospital", "cell": 3}, 120 + 300, 360),
        ({"status": "at hospital", "cell": 2, "since_s": DAY - 100}, 200, 360),
        ({"status": "off duty", "place": 1, "until_s": DAY + 70}, 70, 240),
    ],
)
def test_a_state_from_plain_data_plays_as_worked_out(unit, sent_in_s, drive_s):
    env, away = street(), {"status": "off duty", "until_s": 2 * DAY}
    state = env.make_state(DAY, [unit, away], [{"time_s": DAY - 50, "cell": 5}])
    seen, info = env.set_state(state)
    assert (info["time_s"], seen["queue"].sum(), seen["busy"][0]) == (DAY, 1, "status" in unit)
    while not env.step(seen["depot"])[3]:
        pass

    responses_s = [50 + sent_in_s + drive_s, *[120] * ("call" in unit)]
    assert env.summary()["mean_response_s"] == pytest.approx(np.mean(responses_s))
    assert env.summary()["utilisation"] <= 1


def test_units_that_are_not_described_follow_the_roster():
    roster = [{"start": 6, "hours": 12, "count": 1}, {"start": 0, "hours": 24, "count": 1}]
    env = street(roster=roster)
    for hour, on_duty in ((3, 1), (7, 2), (20, 1)):
        seen, _ = env.set_state(env.make_state(2 * DAY + hour * HOUR, {}))
        assert 2 - seen["busy"].sum() == on_duty


@pytest.mark.parametrize(
    ("units", "waiting", "message"),
    [
        ([{}], [], "list of 2 dicts"),
        ({0: {"place": 1}, 1: {"place": 1}}, [], "both 0 and 1"),
        ({0: {"state": "free"}}, [], "unknown key 'state'"),
        ({0: {"status": "lunch"}}, [], "must be one of"),
        ({0: {"status": "on a break"}}, [], "until_s=None"),
        ({0: {"until_s": 900}}, [], "does not apply"),
        ({1: {"cell": 6}}, [], r"units\[1\]: cells holds 6"),
        ({0: {"status": "driving to a call"}}, [], "either cell or lonlat"),
        ({}, [{"cell": 1, "time_s": 101}], r"waiting\[0\]: time_s=101"),
        ({}, [{"cell": 1, "priority": "dire"}], "'dire'"),
    ],
)
def test_plain_data_that_makes_no_sense_is_named(units, waiting, message):
    with pytest.raises(ValueError, match=message):
        street().make_state(100, units, waiting)


@pytest.mark.parametrize(
    "field",
    ["units cell", "units depot", "calls cell", "jobs call", "clock calls", "queues length"],
)
def test_a_damaged_or_foreign_state_is_refused_and_changes_nothing(field):
    env, _ = midway(SERVICE)
    state, damaged, (name, column) = env.get_state(), env.get_state(), field.split()
    damaged[name][column][0] = 10_000
    foreign = street().make_state(0, {})

    for bad, message in (
        (damaged, name),
        (foreign, "another env"),
        ({}, "no array"),
        (None, "None"),
    ):
        with pytest.raises(ValueError, match=message):
            env.set_state(bad)
    assert env.get_state()["units"].tolist() == state["units"].tolist()
