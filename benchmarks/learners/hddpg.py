"""Trains and judges hierarchical DDPG: python -m benchmarks.learners.hddpg PART RUNS_FOLDER

Budgets are minutes of one core. A run that is already in RUNS_FOLDER is not trained again.

So a rerun gives similar figures, not the same ones. `ablations` has one seed of 45 seconds for each
arm, so it shows what helps early in training, and cannot rank arms within a few seconds of each
other. `search` tries random architectures, `profile` shows where training spends its time, `curves`
trains three seeds, and `pretrained` retrains the shipped agents.
"""

import argparse
import cProfile
import pstats
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.learners.training_runs import curve, ship, train
from benchmarks.tables import save_table
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.hddpg import training
from erm_agents.learners.run import Run
from erm_agents.loading import CONF, env_for, load
from erm_agents.report.statistics import paired
from erm_env.simulator.chains import TEST_CHAINS

SEEDS, SEED_MINUTES, ARM_MINUTES = (0, 1, 2), 3.5, 0.75
SHIPPED = {
    "nashville": f"seed=0 minutes={SEED_MINUTES}",
    "seattle": "scenario=seattle minutes=1.5",
    "nashville-ems": "scenario=nashville-ems minutes=2 agent.settings.validation_chains=1",
    "san-francisco": "scenario=san-francisco minutes=2 agent.settings.validation_chains=1",
} | {
    f"{city}-{regions}regions": (
        f"scenario={city} regions={regions} minutes={minutes} agent.settings.validation_chains=0"
    )
    for city, minutes in (("nashville", 1.5), ("seattle", 1))
    for regions in (6, 7)
}
# Each arm undoes one change. "." is "agent.settings.".
ARMS = {
    "hddpg": "",
    "untrained": ".learning_rate=0 minutes=0.01",
    "plain gradient": ".actor_step=gradient",
    "published critic": ".critic=mlp",
    "published critic, expected reward": ".critic=mlp .signal=expected",
    "published critic, response reward": ".critic=mlp .signal=response",
    "published inputs": ".inputs=paper",
    "softmax": ".normaliser=softmax",
    "published high level": ".high_level=shares .triggers.high_level_on_call=false",
}


def judge(policy: Any, chains: Any, scenario: str = "nashville", **settings: Any) -> dict:
    """Each chain's mean response and kilometres moved, and the CPU time of a call to `act`."""
    env = env_for(policy, scenario, **settings)
    made, episodes, cpu_s, steps = load(policy, env), [], 0.0, 0
    for chain in chains:
        observations, _ = env.reset(options={"chain": chain})
        made.reset()  # type: ignore[attr-defined]
        while env.agents:
            started = time.process_time()
            actions = made.act(observations)
            cpu_s, steps = cpu_s + time.process_time() - started, steps + 1
            observations = env.step(actions)[0]
        episodes.append(env.summary())
    return {
        "response_s": np.array([episode["mean_response_s"] for episode in episodes]),
        "relocation_km": np.mean([episode["relocation_km"] for episode in episodes]),
        "decision_cpu_ms": 1000 * cpu_s / steps,
    }


def against(result: dict, reference: dict) -> dict[str, float]:
    difference, low, high, *_ = paired(result["response_s"], reference["response_s"])
    return {
        "mean_response_s": round(result["response_s"].mean(), 2),
        "difference_s": round(difference, 2),
        "low_s": round(low, 2),
        "high_s": round(high, 2),
        "relocation_km": round(result["relocation_km"]),
        "decision_cpu_ms": round(result["decision_cpu_ms"], 3),
    }


def seed_run(runs: Path, seed: int) -> Path:
    out = runs / (f"seed{seed}" if seed else "nashville")
    return train(out, f"seed={seed} minutes={SEED_MINUTES}")


def pretrained(runs: Path) -> None:
    """Train the shipped agents and copy them into the package."""
    for name, overrides in SHIPPED.items():
        ship(train(runs / name, overrides), f"hddpg-{name}")


def curves(runs: Path) -> None:
    """Mean response on training chains 0-3 against CPU time."""
    rows = [row for seed in SEEDS for row in curve("hddpg", seed, seed_run(runs, seed))]
    save_table("hddpg_curves", rows)


def ablations(runs: Path) -> None:
    """One short run for each arm, against the default recipe on the test chains."""
    results, short = {}, f"minutes={ARM_MINUTES} .validation_chains=0"
    for arm, overrides in ARMS.items():
        out = runs / ("arm-" + arm.replace(",", "").replace(" ", "-"))
        results[arm] = judge(train(out, f"{short} {overrides}"), TEST_CHAINS)
    default = runs / "arm-hddpg"
    results["no decision on release"] = judge(default, TEST_CHAINS, decide_on_release=False)
    save_table(
        "hddpg_ablations",
        [{"arm": arm} | against(results[arm], results["hddpg"]) for arm in results],
    )


def search(runs: Path) -> None:
    """The first trials of appendix D.4's search, ranked on two training chains."""
    short = "trial=range(6) minutes=0.5 .validation_chains=0"
    folder, rows = train(runs / "search", f"sweep=architectures {short}"), []
    for trial in range(6):
        design = read_checkpoint(folder / str(trial)).card["architecture"]
        drawn = {
            key: design[key] for key in ("layers", "heads", "mlp_layers", "mlp_width", "dropout")
        }
        response_s = judge(folder / str(trial), range(2))["response_s"].mean()
        rows.append({"trial": trial, **drawn, "mean_response_s": round(response_s, 2)})
    save_table("hddpg_search", sorted(rows, key=lambda row: row["mean_response_s"]))


def profile(runs: Path) -> None:
    """Where a short default run on Nashville spends its CPU time, as shares of its rounds."""
    parts = {
        "playing and simulating plans": ("experience.py", "play"),
        "region updates": ("region_learner.py", "update"),
        "of which the critic's gradient": ("critics.py", "gradient"),
        "of which fitting the critic": ("region_learner.py", "_fit_to_simulation"),
        "asking region critics about transfers": ("high_level_learner.py", "remember"),
        "high-level updates": ("high_level_learner.py", "update"),
    }
    settings = yaml.safe_load((CONF / "agent" / "hddpg.yaml").read_text())["settings"]
    runs.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=runs) as out,
        Run("nashville", out, minutes=0.4, clock="cpu") as run,
        cProfile.Profile(time.process_time) as profiler,
    ):
        training.train(run, **settings | {"validation_chains": 0, "high_level_from": 0})
    entries = pstats.Stats(profiler).stats.items()  # type: ignore[attr-defined]
    cpu_s = {(Path(file).name, name): entry[3] for (file, _, name), entry in entries}
    whole_s = cpu_s["training.py", "round"]
    rows = [{"part": part, "share": cpu_s[key] / whole_s} for part, key in parts.items()]
    save_table("hddpg_profile", rows, digits=2)


def main() -> None:
    parts = {part.__name__: part for part in (pretrained, curves, ablations, search, profile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("runs", type=Path)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.runs)


if __name__ == "__main__":
    main()
