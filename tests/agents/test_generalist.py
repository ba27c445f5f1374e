"""The generalist as a policy: its kernels, its manners, and the weights that ship."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from env_helpers import ALL_RULES, rough_city
from toy import grid_city

import erm_env
from erm_agents.checkpoints import PRETRAINED, read_checkpoint, save_checkpoint
from erm_agents.learners.generalist.acting import board, cover, network, outlook
from erm_agents.learners.generalist.arena import Arena
from erm_agents.learners.generalist.policy import read_weights
from erm_agents.learners.generalist.student import Prior, Student
from erm_agents.loading import env_for, load, make_policy
from erm_agents.policy import cost_per_call_s, play

SERVICE = {"rules": "service", "episode_days": 0.8} | ALL_RULES
TROUBLE = {"failures": 1, "spikes": 3}
# A lone agent, as in training, may also move responders when it holds a call. A region may not.
NEVER_HOLDING = {"dispatch": "agent", "max_hold_s": 0}


def decisions(env, **options):
    """(time, actions) at each step; checks on the way that no action clashes."""
    policy, made, now = make_policy("generalist", env), [], 0.0
    observations, _ = env.reset(seed=0, options=options or {"chain": 1})
    while env.agents:
        actions = policy.act(observations)
        made.append((now, {agent: np.asarray(each).tolist() for agent, each in actions.items()}))
        observations, _, _, _, infos = env.step(actions)
        assert not any(info["clashes"] for info in infos.values())
        now = infos["high_level_0"]["time_s"]
    return made


@pytest.mark.parametrize("kind", network.KINDS)
def test_the_kernel_scores_as_torch_does(kind):
    rng, layers = np.random.default_rng(0), network.new_tape().layers
    weights = {name: rng.normal(0, 0.2, size).astype("f4") for name, size in network.SHAPES.items()}
    rows = rng.normal(0, 2, (20, board.FEATURES)).astype("f4")
    wanted = Student(kind, weights, Prior(weights, 0), 1)(torch.tensor(rows)).detach().numpy()

    found = [network.score(network.network_of(weights), kind, row, layers) for row in rows]

    np.testing.assert_allclose(found, wanted, rtol=1e-3, atol=1e-3)


def surveyed(detail):
    """The board at a moment when some responders are away, and several are not."""
    env = env_for("generalist", rough_city(), **SERVICE)
    city, demand, table = board.lay_out(env.scenario, env.settings, env.city, detail)
    policy, (observations, _) = make_policy("static", env), env.reset(options={"chain": 0})
    while (env.snapshot().free | env.snapshot().on_break).sum() != 3:
        observations = env.step(policy.act(observations))[0]
    snapshot = env.snapshot()
    table.scales["now"] = snapshot.time_s
    cover.survey(city, demand, table, snapshot.units, snapshot.rates)
    return city, demand, table


@pytest.mark.parametrize("detail", [board.ROUGH, board.FINE])
def test_cover_terms_agree_with_sorting_every_arrival(detail):
    (_, demand, table), gains = surveyed(detail), np.zeros(board.TERMS, np.float32)

    def terms(drives):
        padded = np.vstack([drives, np.full((board.RANKS, drives.shape[1]), demand.far_s)])
        soonest = np.sort(padded, axis=0)[: board.RANKS]
        by_span = soonest.reshape(board.RANKS, len(board.SPANS), -1, len(table.calls)).mean(axis=2)
        unit_s = board.WORTH * table.scales["drive_s"][0]
        return (by_span @ table.calls * board.SPANS).T.ravel() / unit_s

    np.testing.assert_allclose(table.cover, terms(table.drives), rtol=1e-4)
    for responder in range(len(table.drives)):
        cover.gains_without(table, responder, gains)
        wanted = terms(table.drives) - terms(np.delete(table.drives, responder, axis=0))
        np.testing.assert_allclose(gains[: board.COVER_TERMS], wanted, rtol=1e-3, atol=1e-2)


def test_outlook_terms_agree_with_plain_sums_over_those_who_are_not_away():
    (city, demand, table), row = surveyed(board.ROUGH), np.zeros(board.FEATURES, np.float32)
    drives = table.drives.reshape(len(table.units), len(board.SPANS), -1).astype(float)
    drive_s, turnout_s = table.scales["drive_s"][0], city.rules["depot_turnout_s"][0]
    is_here = ~table.units["busy"] | table.units["on_break"]

    def terms(counted):
        for span in board.OUTLOOK_SPANS:
            soonest = drives[counted, span].min(axis=0, initial=demand.far_s)
            for limit_s in (0, 2 * drive_s + turnout_s, table.thin_cover_s):
                yield 1.5 * np.maximum(soonest - limit_s, 0) @ table.calls / drive_s
            jobs = (drives[counted, span] == soonest) @ table.calls
            yield (jobs**2 / (1 + 0.3 * jobs)).sum()

    outlook.begin_outlook(city, demand, table)

    for responder in range(len(is_here)):
        outlook.outlook_without(city, demand, table, responder, row)
        others = is_here & (np.arange(len(is_here)) != responder)
        wanted = np.subtract([*terms(is_here)], [*terms(others)])
        assert wanted.any() == is_here[responder]
        np.testing.assert_allclose(row[board.OUTLOOK : board.TERMS], wanted, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("settings", [{}, NEVER_HOLDING, NEVER_HOLDING | TROUBLE])
def test_training_plays_the_very_episode_that_the_environment_does(settings):
    city, weights = rough_city(), read_weights()
    env = env_for("generalist", city, reward="expected", **SERVICE | settings)
    arena = Arena(city, board.FINE, **SERVICE | settings)

    for chain in range(3):
        wanted_s = cost_per_call_s(env, load("generalist", env), options={"chain": chain})
        found_s = arena.response_s(network.network_of(weights), chain)
        assert found_s == pytest.approx(wanted_s, rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"move_budget_km": 0},
        {"move_budget_km": 6, "dispatch": "agent"} | TROUBLE,
        {"move_budget_km": 6, "dispatch": "agent", "regions": 2},
        {"dispatch": "coverage", "rate_noise": 0.3, "travel_noise": 0.3},
    ],
)
def test_it_keeps_within_the_budget_and_answers_every_call(settings):
    env = env_for("generalist", rough_city(), **SERVICE | settings)

    decisions(env)

    summary, budget_km = env.summary(), env.settings.operations.move_budget_km
    assert summary["refused"] == 0
    assert summary["relocation_km"] <= 0.8 * budget_km * env.settings.on_duty.max()
    assert (env.calls()["responder"] >= 0).all()


@pytest.mark.parametrize("settings", [{}, {"rules": "service", "dispatch": "agent"}])
@pytest.mark.parametrize("responders", [1, 3, 5])
def test_shared_cells_dead_hours_and_no_hospitals(responders, settings):
    city = grid_city(depots=(0, 0, 3, 29, 29), hospitals=(), responders=responders, varying=True)
    city = replace(city, rate_tables=city.rate_tables * [[1], [0]] * (np.arange(30) < 9))
    env = env_for("generalist", city, episode_days=0.5, **settings)

    decisions(env)

    assert len(env.calls()["responder"]) and (env.calls()["responder"] >= 0).all()


def test_it_keeps_to_the_allowed_places():
    env, rng, moves = env_for("generalist", rough_city()), np.random.default_rng(0), 0
    policy, (observations, _) = load("generalist", env), env.reset(options={"chain": 3})
    while env.agents:
        snapshot, allowed = env.snapshot(), rng.random((5, 8)) < 0.4
        allowed[np.arange(5), snapshot.depots] = True

        places = policy.plan(snapshot, allowed)

        assert len(set(places)) == 5 and allowed[np.arange(5), places].all()
        moves += (places != snapshot.depots).sum()
        observations = env.step(policy.act(observations))[0]
    assert moves > 10


def test_no_decision_changes_when_only_future_calls_change():
    rng, split_s, runs = np.random.default_rng(0), 4 * 3600 + 900, []
    times, cells = np.sort(rng.uniform(0, split_s, 16)), rng.integers(30, size=16)
    env = env_for("generalist", rough_city(), dispatch="agent", **SERVICE)
    for cell, count in ((0, 3), (29, 9)):
        later = split_s + 100 * np.arange(1, count + 1)
        calls = np.append(times, later), np.append(cells, [cell] * count)
        runs.append([made for made in decisions(env, calls=calls) if made[0] <= split_s])

    assert len(runs[0]) > 16 and runs[0] == runs[1]


@pytest.mark.slow
def test_the_shipped_weights_beat_lookahead_in_a_city_that_they_never_met():
    def response_s(name, **settings):
        env = env_for(name, "generated-108", episode_days=2, reward="expected", **settings)
        return sum(cost_per_call_s(env, load(name, env), options={"chain": k}) for k in range(2))

    assert response_s("generalist", dispatch="agent") < response_s("lookahead")


@pytest.mark.parametrize("damage", [np.zeros(2), np.full(network.SHAPES["last"], np.nan)])
def test_damaged_weights_are_refused(damage, tmp_path):
    stored = read_checkpoint(PRETRAINED / "generalist")
    save_checkpoint(tmp_path, stored.card, stored.weights | {"last": damage})

    with pytest.raises(ValueError, match="damaged: 'last'"):
        load(tmp_path, env_for(tmp_path, rough_city()))


def test_another_agents_folder_is_refused():
    env = env_for("generalist", rough_city())
    with pytest.raises(ValueError, match="holds 'erm', not a generalist"):
        load("generalist", env, checkpoint=PRETRAINED / "erm-nashville")


def test_it_loads_without_torch():
    code = "import sys, erm_agents as a; a.load('generalist', a.env_for('generalist', 'seattle'))"
    subprocess.run([sys.executable, "-c", f"{code}; sys.exit('torch' in sys.modules)"], check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "city", [name for name in erm_env.scenario.shipped_scenarios() if not name.endswith("-v2")]
)
def test_it_beats_standing_still_in_each_shipped_city_without_a_mixed_fleet(city):
    days = 600 / (24 * erm_env.load_scenario(city).mean_rates.sum())
    env = env_for("generalist", city, episode_days=days)
    own, still = (play(env, make_policy(name, env), seed=0) for name in ("generalist", "static"))

    assert own["mean_response_s"] < still["mean_response_s"]
