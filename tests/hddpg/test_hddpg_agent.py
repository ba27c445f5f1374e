import subprocess
import sys

import hydra
import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from toy import grid_city

from erm_agents.checkpoints import PRETRAINED, read_checkpoint
from erm_agents.learners.hddpg import training
from erm_agents.learners.run import Run
from erm_agents.loading import CONF, env_for, load
from erm_agents.policy import play

# Demand sits in two corners, and the first depots in order are far from both.
CITY = grid_city(
    responders=3, weights=[1] * 24 + [40, 1, 1, 1, 1, 40], calls_per_hour=1.5, varying=True
)


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(training, "STEPS", 120)
    monkeypatch.setattr(training, "REGION_UPDATES", 16)
    monkeypatch.setattr(training, "HIGH_LEVEL_UPDATES", 12)


def train(out, agent="hddpg", rounds=2, env=None, seed=0, device="cpu", **changes):
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        recipe = OmegaConf.to_container(hydra.compose("train", [f"agent={agent}"]).agent.settings)
    env = {"regions": 2} | (env or {})
    with Run(CITY, out, steps=rounds, seed=seed, env_settings=env, device=device) as run:
        training.train(run, **recipe | {"validation_chains": 1, "fleet_spread": 1} | changes)
    return read_checkpoint(out)


def response(policy, scenario=CITY, chains=6, **settings):
    env = env_for(policy, scenario, **settings)
    made = load(policy, env)
    episodes = [play(env, made, seed=0, options={"chain": chain}) for chain in range(chains)]
    return np.mean([episode["mean_response_s"] for episode in episodes])


@pytest.mark.slow
def test_it_learns_from_nothing(tmp_path):
    train(tmp_path / "untrained", learning_rate=0.0, rounds=1)
    train(tmp_path / "trained", rounds=12)
    others = [response(name, regions=2) for name in ("random", "static", tmp_path / "untrained")]
    assert response(tmp_path / "trained") < 0.85 * min(others)


@pytest.mark.parametrize(
    "changes",
    [
        {"alone": True, "inputs": "paper", "width": None, "signal": "response", "critic": "mlp"},
        {"signal": "expected", "critic": "mlp", "actor": "gtrxl"},
        {"critic": "mlp", "actor": "lstm", "high_level": "shares", "actor_step": "gradient"},
        {"env": {"regions": 8, "responders": 2, "failures": 2}},
    ],
)
def test_every_variant_moves_both_levels_and_runs(tmp_path, changes):
    before = train(tmp_path / "before", learning_rate=0.0, **changes).weights
    after = train(tmp_path / "after", validation_chains=0, **changes).weights
    moved = {name.split("/")[0] for name in after if (after[name] != before[name]).any()}
    assert "high_level_0" in moved
    assert len(moved) > 1 or changes.get("env")  # a region with one place has nothing to learn
    assert all(np.isfinite(array).all() for array in after.values())
    assert response(tmp_path / "after", chains=1) > 0


@pytest.mark.slow
def test_the_seed_fixes_the_agent_and_a_resumed_run_carries_on(tmp_path):
    first, same = (train(tmp_path / name, env={"regions": 1}) for name in "ab")
    other = train(tmp_path / "c", env={"regions": 1}, seed=1)
    name = "region_0/scores.weight"
    assert (first.weights[name] == same.weights[name]).all()
    assert (first.weights[name] != other.weights[name]).any()

    fresh = train(tmp_path / "d", validation_chains=0)
    resumed = train(tmp_path / "d", validation_chains=0, learning_rate=0.0, rounds=4)
    assert resumed.card["rounds"] == 2 * fresh.card["rounds"]
    assert all((resumed.weights[key] == fresh.weights[key]).all() for key in fresh.weights)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actor": "gru"}, "actor='gru'.*'gtrxl'"),
        ({"heads": 0}, "heads=0"),
        ({"signal": "response"}, "needs critic=mlp"),
        ({"alone": True}, "needs signal=response"),
        ({"depth": 3}, "'depth'.*layers"),
    ],
)
def test_bad_settings_are_named(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        train(tmp_path, **changes)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_it_trains_on_a_gpu(tmp_path):
    train(tmp_path, rounds=12, device="cuda")
    assert response(tmp_path) < 0.85 * response("static", regions=2)


def test_shipped_agents_fit_their_cities_and_are_small():
    folders = sorted(PRETRAINED.glob("hddpg-*"))
    assert len(folders) == 8
    for folder in folders:
        card = read_checkpoint(folder).card
        env = env_for("hddpg", card["scenario"]["name"], regions=card["env"]["regions"])
        assert set(load("hddpg", env).act(env.reset(seed=0)[0])) == set(env.agents)
    assert sum(file.stat().st_size for folder in folders for file in folder.iterdir()) < 6e6
    with pytest.raises(ValueError, match=r"regions=5, not 3.*agent=hddpg"):
        load("hddpg", env_for("hddpg", "nashville", regions=3))


@pytest.mark.slow
def test_shipped_nashville_agent_beats_p_median_and_is_misled_by_noise():
    short = {"scenario": "nashville", "chains": 1, "episode_days": 4}
    clear = response("hddpg", **short)
    assert clear < response("p_median", **short)
    assert clear < response("hddpg", travel_noise=1.5, rate_noise=1.5, **short)


def test_acting_needs_no_torch():
    code = "import sys, erm_agents.learners.hddpg.policy; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
