"""Runs each file in docs/examples: briefly by default, and as its reader would with -m slow."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from toy import grid_city

from erm_agents.loading import env_for, load
from erm_agents.policy import play

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
CITY = grid_city(weights=np.arange(1, 31) ** 4, responders=3, calls_per_hour=1.5, hospitals=(0,))


def example(name, run_name=None):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name=run_name)


def last_response_s(printed):
    return float(re.findall(r"([\d.]+) s\b", printed)[-1])


def on_chain_0(policy):
    env = env_for(policy, "nashville")
    return play(env, load(policy, env), options={"chain": 0})["mean_response_s"]


def test_the_hand_written_policy_loads_by_name_and_beats_static(monkeypatch, capsys):
    example("hand_written", "__main__")
    printed_s = last_response_s(capsys.readouterr().out)
    monkeypatch.syspath_prepend(EXAMPLES)
    assert on_chain_0("hand_written:FillBusiest") == pytest.approx(printed_s, abs=0.05)
    assert printed_s < on_chain_0("static")


@pytest.mark.slow
def test_stable_baselines_runs_in_ten_lines(monkeypatch, capsys):
    from stable_baselines3 import PPO

    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, 1))  # one rollout
    names = example("sb3_ten_lines")
    assert names["model"].num_timesteps == 2048
    calls = names["env"].unwrapped.calls()
    assert calls["time_s"][-1] > 10 * 86_400
    printed_s = last_response_s(capsys.readouterr().out)
    assert printed_s == pytest.approx(calls["response_s"].mean(), abs=0.05)
    lines = (EXAMPLES / "sb3_ten_lines.py").read_text().splitlines()[1:]
    assert sum(map(bool, lines)) <= 10


def test_the_batched_learner_learns():
    before, after = example("batched_reinforce")["main"](CITY, rounds=1, updates=100)
    assert after < 0.8 * before


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
def test_torchrl_learns_on_the_parallel_environment():
    pytest.importorskip("torchrl")
    before, after = example("torchrl_ippo")["main"](CITY, regions=2, batches=4, frames=100)
    assert after < 0.95 * before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sb3_ten_lines", "batched_reinforce", "torchrl_ippo"])
def test_each_learner_beats_static_on_nashville(name):
    if name == "torchrl_ippo":
        pytest.importorskip("torchrl")
    command = [sys.executable, str(EXAMPLES / f"{name}.py")]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert last_response_s(printed) < 0.95 * on_chain_0("static")
