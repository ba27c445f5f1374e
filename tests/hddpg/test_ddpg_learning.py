"""Whole runs of ddpg.py: cities whose answer is known, old runs, copies and shipped agents."""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from toy import grid_city
from train_helpers import CITY, configure

from erm_agents import train as command
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.hddpg import ddpg
from erm_agents.learners.hddpg.course import Course
from erm_agents.learners.hddpg.design import Recipe
from erm_agents.learners.run import Run
from erm_agents.loading import env_for, import_target, load, make_policy
from erm_agents.policy import cost_per_call_s, play

RELEASED = Path(__file__).parents[1] / "fixtures" / "v2" / "ddpg"
OLDER = [pytest.param(name, marks=pytest.mark.slow) for name in ("hddpg_paper", "hddpg_repaired")]
QUICK = {"hddpg_plus": {"update_every": 4, "batch": 32, "layers": 1}}


def train(city, out, steps, regions, agent="hddpg_paper", device="cpu", **changes):
    recipe = configure(agent, "")["agent"]
    settings = recipe["settings"] | {"validation_chains": 0} | QUICK.get(agent, {}) | changes
    with Run(city, out, steps=steps, env_settings={"regions": regions}, device=device) as run:
        import_target(recipe["target"])(run, **settings)
    return out


def street(weights, depots, responders, **fields):
    return grid_city(
        len(weights), 1, depots, (), responders, weights=weights, calls_per_hour=1, **fields
    )


@pytest.mark.parametrize("agent", ["hddpg_plus", *OLDER])
@pytest.mark.parametrize("busy_end", [0, 1])
def test_one_responder_waits_at_the_depot_by_the_calls(busy_end, agent, tmp_path):
    weights = [[9, 1, 0, 0, 0, 1], [1, 0, 0, 0, 1, 9]][busy_end]
    city = street(weights, (0, 5), 1, episode_days=6)
    city = replace(city, service=replace(city.service, scene_s=60, transport_share=0))
    steps = 8 if agent == "hddpg_plus" else 16
    out = train(city, tmp_path, steps, 1, agent, noise=0.6)  # a short run must explore more

    env = env_for(out, city)
    learned, wrong, right = (
        play(env, policy, options={"chain": 50, "depots": [start]})["mean_response_s"]
        for policy, start in [
            (load(out, env), 1 - busy_end),
            (load("static", env), 1 - busy_end),
            (load("static", env), busy_end),
        ]
    )
    assert max(learned, 1.2 * right) < 0.5 * wrong
    if agent == "hddpg_paper" and learned >= 1.2 * right:
        # The critic ranks the two depots rightly, but it only ever learned from whole matchings.
        pytest.xfail("Its critic rates a blend of the depots above both, so the actor does too.")
    assert learned < 1.2 * right


def swapping_city():
    """Two towns with two depots each. Every hour, nine tenths of the calls change town."""
    city = street([1, 1, 1, 0, 0, 0, 1, 1, 1], (0, 2, 6, 8), 3, episode_days=3)
    west = np.repeat([0.45, 0, 0.05], 3)
    return replace(
        city,
        rate_tables=np.array([west, west[::-1]]),
        period_of_hour=np.arange(168) % 2,
        service=replace(city.service, transport_share=0),
    )


@pytest.mark.parametrize("agent", ["hddpg_plus", *OLDER])
@pytest.mark.slow
def test_the_fleet_follows_demand_that_swaps_between_two_regions(agent, tmp_path):
    city, steps = swapping_city(), 24 if agent == "hddpg_plus" else 40
    halves = {"regions_until": 0.5, "high_level_from": 0.5}
    out = train(city, tmp_path, steps, 2, agent, fleet_spread=0, **halves)

    env = env_for(out, city)
    policy, (observations, _), staffing = load(out, env), env.reset(seed=0), []
    while len(staffing) < 10:
        actions, seen = policy.act(observations), observations["high_level_0"]
        if seen["due"]:
            staffing.append(int((actions["high_level_0"] == seen["rate"].argmax()).sum()))
        observations = env.step(actions)[0]
    assert staffing == [2] * 10


def test_the_plain_recipe_is_the_published_one_with_its_budget(tmp_path, monkeypatch):
    settings = configure("hddpg_paper", "")["agent"]["settings"]
    assert all(settings.get(name, value) == value for name, value in asdict(Recipe()).items())

    taught = []
    for level in ("teach_regions", "teach_high_level"):
        note = lambda team, chain, level=level: taught.append((level, team.env, chain))  # noqa: E731
        monkeypatch.setattr(ddpg.Team, level, note)
    card = read_checkpoint(train(grid_city(), tmp_path, 140, regions=2)).card

    assert card["episodes"] == {"regions": 100, "high_level": 40}
    assert [level for level, *_ in taught] == ["teach_regions"] * 200 + ["teach_high_level"] * 40
    assert {len(env.regions) for _, env, _ in taught[:200]} == {1}
    assert {chain for *_, chain in taught} == set(range(50))
    assert {env.settings.responders for _, env, _ in taught[200:]} == set(range(2, 9))


def test_a_switch_of_the_other_agent_still_trains(tmp_path):
    out = train(grid_city(), tmp_path, 1, regions=1, normaliser="sinkhorn")
    assert read_checkpoint(out).card["architecture"]["normaliser"] == "sinkhorn"


@pytest.mark.parametrize("agent", ["hddpg_paper", "hddpg_repaired"])
def test_a_run_stopped_under_the_last_release_goes_on_from_where_it_was(
    agent, tmp_path, monkeypatch
):
    out = shutil.copytree(RELEASED / f"{agent}-run", tmp_path / "run")
    then, found = json.loads((RELEASED / "figures.json").read_text())[agent], {}
    enrol = Course.enrol

    def look(course, team):
        enrol(course, team)
        env = env_for(out, CITY)
        played = play(env, ddpg.Team(env, team.regions, team.high_level), options={"chain": 0})
        found["mean_response_s"] = played["mean_response_s"]
        for name, each in course.agents.items():
            rows = each.replay.state()[0][2]
            batch = each.tensors({key: rows[key].copy() for key in rows.dtype.names})
            if name == "high_level_0":
                taken = each.critic(batch, batch["action"])
            else:
                taken = each.error(batch, 0) + batch["reward"]
            found[name] = {
                "transitions": len(rows),
                "updates": each.updates,
                "q_taken": taken.mean().item(),
                "q_target": each.value(each.slow_actor, each.slow_critic, batch).mean().item(),
                "adam_square": sum(
                    x["exp_avg_sq"].sum().item() for x in each.for_critic.state.values()
                ),
            }
        return team

    monkeypatch.setattr(Course, "enrol", look)
    words = read_checkpoint(out).card["command"].split()[4:]
    command.train(configure(agent, " ".join(words)), agent, out)

    for name, figures in then.items():
        assert found[name] == pytest.approx(figures, rel=2e-3), name
    assert read_checkpoint(out).card["episodes"] == {"regions": 4, "high_level": 4}
    assert read_checkpoint(out).card["architecture"]["high_level"] == "ratios"


def test_a_changed_copy_trains_and_plays_but_is_never_imported_by_its_card(tmp_path, monkeypatch):
    text = Path(ddpg.__file__).read_text()
    changed = text.replace("self.scores = nn.Linear(2 * places, places)", "self.scores = OWN", 1)
    own = "nn.Sequential(nn.Linear(2 * places, 5), nn.GELU(), nn.Linear(5, places))"
    assert changed != text
    (tmp_path / "my_ddpg.py").write_text(changed.replace("= OWN", f"= {own}"))
    monkeypatch.syspath_prepend(tmp_path)
    words = "agent.target=my_ddpg:train steps=2 regions=2 .batch=4 .validation_chains=1"
    assert command._prepare(["agent=hddpg_plus", "agent.target=my_ddpg:train"])
    out = command.train(configure("hddpg_plus", words), "hddpg_plus", tmp_path / "run").out

    env = env_for(out, CITY)
    curve_ends_s = pd.read_csv(out / "log.csv")["mean_response_s"].iloc[-1]
    played = play(env, load(out, env), options={"chain": 0})
    assert played["mean_response_s"] == pytest.approx(curve_ends_s)
    assert "region_0/scores.2.weight" in read_checkpoint(out).weights

    del sys.modules["my_ddpg"]
    with pytest.raises(ValueError, match=r"played by my_ddpg:Trained.*checkpoint"):
        load(out, env)
    assert "my_ddpg" not in sys.modules
    assert load("my_ddpg:Trained", env, checkpoint=str(out)).act(env.reset(seed=0)[0])
    del sys.modules["my_ddpg"]


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_it_trains_on_a_gpu(tmp_path):
    out = train(swapping_city(), tmp_path, 12, 2, "hddpg_plus", device="cuda")
    assert all(np.isfinite(array).all() for array in read_checkpoint(out).weights.values())


@pytest.mark.parametrize(
    ("agent", "city", "released_s"),
    [
        ("hddpg_paper", "nashville", 184.62),
        ("hddpg_paper", "seattle", 106.49),
        ("hddpg_repaired", "nashville", 162.08),
    ],
)
def test_the_released_agents_play_as_they_did(agent, city, released_s):
    env = env_for(agent, city, episode_days=1)
    played = play(env, load(agent, env), options={"chain": 0})
    assert played["mean_response_s"] == pytest.approx(released_s, rel=1e-3)


def test_the_shipped_agent_beats_the_p_median_and_gains_by_its_high_level():
    env = env_for("hddpg_plus", "nashville", episode_days=3, reward="expected")
    own_s, without_s, p_median_s = (
        cost_per_call_s(env, make_policy(name, env), options={"chain": 0})
        for name in ("hddpg_plus", "hddpg_plus+static", "p_median")
    )
    assert own_s < without_s and own_s < p_median_s - 5


def test_the_shipped_agents_play_without_torch():
    code = """
import itertools, sys, erm_agents
for city, regions in itertools.product(("nashville", "seattle"), (5, 6, 7)):
    env = erm_agents.env_for("hddpg_plus", city, regions=regions)
    assert len(erm_agents.load("hddpg_plus", env).act(env.reset(seed=0)[0])) == 1 + regions
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=600)
