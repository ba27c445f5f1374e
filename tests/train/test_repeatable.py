"""With steps=, the seed fixes every learner's weights, whether or not the run is stopped."""

import json
import shutil

import numpy as np
import pytest
from train_helpers import CITY, RELEASED, configure

from erm_agents import train as command
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.hddpg import training
from erm_agents.learners.in_flight import pack, unpack
from erm_agents.learners.run import Run
from erm_agents.loading import env_for, load
from erm_agents.policy import play

SMALL = ".hidden=[8] .envs=2 env.episode_days=0.2"
REPLAY = f"{SMALL} .options.batch_size=4 .options.buffer_size=24"
SWITCHES = ".signal=response .critic=mlp .alone=true .high_level=shares .dropout=0.1"
# Agent, steps and settings. Episodes end and buffers wrap round, both before and after the stops.
LEARNERS = [
    ("hddpg", 4, "regions=2 .layers=1 .fleet_spread=1 .validation_chains=1"),
    ("hddpg", 4, f"regions=2 .layers=1 .fleet_spread=0 .validation_chains=0 {SWITCHES}"),
    ("hddpg_paper", 6, "regions=2 .batch=2 .dropout=0.1 .regions_until=0.6 .high_level_from=0.3"),
    ("hddpg_repaired", 6, "regions=2 .batch=2 .regions_until=0.6 .high_level_from=0.3"),
    ("hddpg_plus", 6, "regions=2 .batch=2 .regions_until=0.6 .high_level_from=0.3 .wide_until=0.4"),
    ("erm", 4, ".trial_calls=20 .curve_points=0"),
    ("generalist", 4, ".forks=100 .replay=250 .curve_points=0"),
    ("drlsn", 8, f"regions=2 {SMALL}"),
    ("ppo", 4, f"{SMALL} .options.n_steps=8 .options.batch_size=8 .gamma=0.5"),
    ("ppo", 4, f"regions=2 .seat=region_0 {SMALL} .options.n_steps=8 .options.batch_size=8"),
    ("sac", 28, f"{REPLAY} .options.learning_starts=20"),
    ("td3", 30, REPLAY),
    ("td3", 30, f"{REPLAY} .wrapper=decode_actions env.reward=response"),
    ("sac", 20, f"regions=2 .seat=region_0 {REPLAY} .wrapper=decode_actions .solver=ortools"),
]
LONGEST = ("hddpg_paper", "hddpg_repaired")


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(training, "STEPS", 60)
    monkeypatch.setattr(training, "REGION_UPDATES", 5)
    monkeypatch.setattr(training, "HIGH_LEVEL_UPDATES", 2)


def same(first, second):
    return all(np.array_equal(first[name], second[name]) for name in first | second)


@pytest.mark.parametrize(
    ("agent", "steps", "words"),
    [pytest.param(*each, marks=[pytest.mark.slow] * (each[0] in LONGEST)) for each in LEARNERS],
)
def test_stops_do_not_change_the_weights(agent, steps, words, tmp_path, monkeypatch):
    config = configure(agent, f"steps={steps} {words}")

    def weights(name, **changes):
        command.train(config | changes, agent, tmp_path / name)
        return read_checkpoint(tmp_path / name).weights

    straight, other_seed = weights("straight"), weights("other", seed=1)
    running, stops = Run.running, [0, steps // 2, steps]

    def stop_now_and_then(run):
        if stops and run._begun == stops[0]:
            run.interrupted, _ = True, stops.pop(0)
        return running(run)

    monkeypatch.setattr(Run, "running", stop_now_and_then)
    sittings = [weights("stopped") for _ in range(4)]

    assert not stops
    assert same(sittings[-1], straight)
    assert not same(sittings[0], straight) and not same(other_seed, straight)


@pytest.mark.parametrize("agent", ["hddpg", "hddpg_paper", "erm", "ppo", "drlsn"])
def test_a_run_of_the_first_release_acts_as_it_did_and_resumes(agent, tmp_path):
    out = shutil.copytree(RELEASED / f"{agent}-run", tmp_path / "run")
    before, env = read_checkpoint(out), env_for(out, CITY)
    played = play(env, load(out, env), options={"chain": 0})["mean_response_s"]
    assert played == pytest.approx(
        json.loads((RELEASED / "mean_response_s.json").read_text())[agent]
    )

    words = before.card["command"].replace("'", "").split()[3:]
    words = [word for word in words if not word.startswith(("agent=", "minutes="))]
    run = command.train(configure(agent, " ".join([*words, "steps=2"])), agent, out)

    after = read_checkpoint(out)
    assert same(run.resumed.weights, before.weights)
    assert after.card["trained"]["cpu_s"] >= before.card["trained"]["cpu_s"]
    counter = {"hddpg": "rounds", "hddpg_paper": "rounds", "erm": "state"}.get(agent, "steps")
    assert after.card[counter] > before.card[counter]
    assert after.card["env"] == before.card["env"]


def test_packing_keeps_every_value_and_type():
    records = np.zeros(2, np.dtype([("a", "i2"), ("b", "f4", (2, 3))], align=True))
    records["b"] = 0.1
    tree = {"big": 2**100, "list": [None, np.float32(0.1), np.ones((0, 2), bool)], "rows": records}

    found = unpack(pack(tree))

    np.testing.assert_equal(found, tree)
    assert type(found["list"][1]) is np.float32 and found["list"][2].dtype == bool
    assert found["rows"].dtype == records.dtype
