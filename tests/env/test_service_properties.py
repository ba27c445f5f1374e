"""What must hold in every episode under the service rules, and queueing theory's waits."""

import copy

import numpy as np
import pytest
from env_helpers import ALL_RULES, CLASSES, HIGH, central, hierarchy, rough_city, run_static, steps
from gymnasium.utils.env_checker import data_equivalence
from reference_service import turns_of
from toy import grid_city

from erm_env.engine.events import refresh_seen
from erm_env.views.parallel import stay

SERVICE = ALL_RULES | {"rules": "service"}
VARIANTS = pytest.mark.parametrize(
    "changes",
    [{}, {"dispatch": "agent"}, {"dispatch": "coverage", "failures": 1}, {"shift_guard_s": 7200}],
)


@VARIANTS
@pytest.mark.parametrize("seed", range(4))
def test_calls_crews_and_budget(changes, seed):
    env, total, earned_km, on_duty = hierarchy(rough_city(seed), **SERVICE | changes), 0, 0, 6
    for seen, rewards, infos in steps(env, seed=seed):
        total += rewards[HIGH]
        assert sum(rewards[agent] for agent in env.region_agents) == pytest.approx(rewards[HIGH])
        assert len(set(seen[HIGH]["depot"])) == len(seen[HIGH]["depot"])
        earned_km += on_duty * infos[HIGH]["elapsed_s"] * 30 / 86400
        on_duty = (seen[HIGH]["status"] != 4).sum()
        spent_km = env.summary()["relocation_km"] + seen[HIGH]["balance_km"][0]
        assert spent_km <= earned_km + 1e-4
    calls, summary = env.calls(), env.summary()
    assert calls["time_s"].tolist() == env._episode.calls["time_s"].tolist()
    assert np.isfinite(calls["response_s"]).all() and summary["diversions"] > 0
    # Every call is paid for once, whatever diversions and changes of shift befell it.
    assert -60 * total == pytest.approx(summary["calls"] * summary["weighted_response_s"])
    settings, sent_s = env.settings, calls["time_s"] + calls["wait_s"]
    for responder, turns in enumerate(turns_of(settings.vehicles, settings.responders, None, 2)):
        own = np.flatnonzero(calls["responder"] == responder)
        own = own[np.argsort(sent_s[own])]
        assert (sent_s[own][1:] >= calls["free_s"][own][:-1] - 1e-6).all()
        assert all(any(t.start_s <= s + 1e-6 < t.end_s for t in turns) for s in sent_s[own])
        guard_s, less_urgent_s = (
            changes.get("shift_guard_s", 0),
            sent_s[own[calls["priority"][own] > 0]],
        )
        assert not any(
            t.end_s - guard_s <= s < t.end_s - 1e-6 for t in turns for s in less_urgent_s
        )


def test_the_fleet_on_duty_follows_the_roster():
    env = central(**SERVICE | {"idle_s": 600})
    seen, finished = env.reset(seed=0)[0], False
    while not finished:
        hour = seen["time_of_week"][0] / 3600
        expected = sum(
            s["count"] for s in SERVICE["roster"] if (hour - s["start"]) % 24 < s["hours"]
        )
        assert (seen["status"] != 4).sum() == expected
        seen, _, _, finished, _ = env.step(seen["depot"])


@pytest.mark.parametrize("reward", ["response", "expected"])
def test_nothing_shows_a_response_before_the_arrival(reward):
    """Twins whose drives under way end at other times look alike until the first of those."""
    env = hierarchy(dispatch="agent", reward=reward, idle_s=20, episode_days=0.3, **SERVICE)
    compared = 0
    for seen, _, infos in steps(env, moving=False, seed=0):
        now, truth = infos[HIGH]["time_s"], env._episode.jobs
        under_way = np.flatnonzero((truth["responder"] >= 0) & (truth["arrive_s"] > now))
        assert np.isnan(env.calls()["response_s"][under_way]).all() or not env.agents
        under_way = under_way[truth["arrive_s"][under_way] > now + 20]
        if not len(under_way) or now > 0.29 * 86400 or now % 7 > 1:
            continue
        one, twin = copy.copy(env), copy.copy(env)
        one._episode, twin._episode = copy.deepcopy(env._episode), copy.deepcopy(env._episode)
        jobs, units = twin._episode.jobs, twin._episode.units
        for key in ("arrive_s", "leave_s", "end_cell_s", "free_s"):
            jobs[key][under_way] += 300
        for responder in jobs["responder"][under_way]:
            units["job_end_s"][responder] += 300
            units["reach_s"][responder] = max(units[["job_end_s", "out_until_s"]][responder].item())
        refresh_seen(twin.city, twin._episode)
        assert data_equivalence(one.step(stay(env, seen)), twin.step(stay(env, seen)), exact=True)
        assert one.snapshot().units.tolist() == twin.snapshot().units.tolist()
        np.testing.assert_equal(one.summary(), twin.summary())
        compared += 1
    assert compared > 20


def test_the_expected_reward_has_the_true_mean_and_less_noise():
    totals = {}
    for reward in ("response", "expected"):
        env = central(rough_city(calls_per_hour=1), reward=reward, **SERVICE | {"episode_days": 4})
        totals[reward] = [run_static(env, options={"chain": chain}) for chain in range(60)]
    gaps = [one.sum() - other.sum() for one, other in zip(*totals.values(), strict=True)]
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(len(gaps))
    assert np.std(gaps) > 0


def test_shares_follow_the_hour():
    by_night = np.where(np.arange(24) < 6, 0.9, 0.2)
    classes = [
        {"name": "urgent", "share": 0.5, "weight": 3, "share_by_hour": by_night},
        {"name": "routine", "share": 0.5, "share_by_hour": 1 - by_night},
    ]
    env = central(rules="service", priorities=classes, episode_days=200)
    env.reset(seed=0)
    calls = env._episode.calls
    is_night, is_urgent = calls["time_s"] % 86400 < 6 * 3600, calls["priority"] == 0
    assert is_urgent[is_night].mean() == pytest.approx(0.9, abs=0.02)
    assert is_urgent[~is_night].mean() == pytest.approx(0.2, abs=0.02)
    assert env.city.rules["weight"][calls["priority"]].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("servers", [1, 3])
def test_waits_agree_with_cobhams_formula(servers):
    """With no driving: M/G/1 with a time for each class, and M/M/c with one time for all."""
    shares = np.array([each["share"] for each in CLASSES])
    scene_s = np.array([300, 900, 600] if servers == 1 else [600] * 3)
    per_s = 0.7 * servers / (shares @ scene_s)
    loads = np.cumsum([0, *(per_s * shares * scene_s / servers)])
    if servers == 1:  # fixed times
        residual_s = per_s * (shares @ scene_s**2) / 2
    else:  # Erlang's chance of waiting, times the mean time to the next release
        erlangs = 0.7 * servers
        queued = erlangs**3 / 6 / 0.3
        residual_s = queued / (1 + erlangs + erlangs**2 / 2 + queued) * 600 / servers
    expected_s = residual_s / ((1 - loads[:-1]) * (1 - loads[1:]))

    point = grid_city(1, 1, (0,) * servers, (), servers, 3600 * per_s, inner_s=0, episode_days=30)
    env = central(
        point,
        rules="service",
        priorities=[
            each | {"scene_s": s, "turnout_s": 0} for each, s in zip(CLASSES, scene_s, strict=True)
        ],
        scene_distribution="fixed" if servers == 1 else "exponential",
    )
    waits = []
    for chain in range(12):
        run_static(env, options={"chain": chain})
        calls = env.calls()
        waits.append([calls["wait_s"][calls["priority"] == each].mean() for each in range(3)])
    error_s = np.std(waits, axis=0, ddof=1) / np.sqrt(len(waits))
    assert (np.abs(np.mean(waits, axis=0) - expected_s) < 4 * error_s).all()
    assert (error_s < 0.06 * expected_s).all()
