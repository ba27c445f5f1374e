"""Training runs for the benchmarks: make one, judge it, read its curve, ship its weights."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Memory
from numpy.typing import ArrayLike

from benchmarks.tables import Row
from erm_agents.checkpoints import CARD, PRETRAINED, WEIGHTS
from erm_agents.loading import env_for, make_policy
from erm_agents.policy import cost_per_call_s
from erm_agents.report.statistics import paired, student_t


def train(out: Path, overrides: str) -> Path:
    """Train or resume, unless `out` is finished. ".x" is "agent.settings.x"."""
    words = [("agent.settings" + word if word[0] == "." else word) for word in overrides.split()]
    unique = {word.split("=")[0]: word for word in words}
    if "minutes" in unique:
        unique["clock"] = "clock=cpu"
    if not (done := out / "finished").exists():
        command = [sys.executable, "-m", "erm_agents.train", *unique.values(), "compare=[]"]
        subprocess.run([*command, f"out={out}"], check=True)
        done.touch()
    return out


def responses_s(
    policy: Any, chains: range, scenario: str, own: dict[str, Any] | None = None, **settings: Any
) -> np.ndarray:
    """Each chain's cost a call: its mean response, unless `settings` name another reward."""
    env = env_for(policy, scenario, **settings)
    made = make_policy(policy, env, **own or {})
    return np.array([cost_per_call_s(env, made, options={"chain": k}) for k in chains])


def remembered(function: Any, runs: Path) -> Any:
    """Keeps a function's results beside the runs, so that a stopped benchmark goes on."""
    return Memory(runs / "played", verbose=0).cache(function)


def percent_over(own: ArrayLike, theirs: ArrayLike) -> np.ndarray:
    """Paired differences, in percent of the rival's mean over the last axis: its chains."""
    theirs = np.asarray(theirs)
    return 100 * (np.asarray(own) - theirs) / theirs.mean(axis=-1, keepdims=True)


def over_seeds_and_chains(gaps: ArrayLike) -> tuple[float, float, float]:
    """The mean of (seeds, chains) paired differences, and its 95% interval.

    Seeds and chains are crossed random effects, so the mean's variance is the sum of their mean
    squares less the residual's; the degrees of freedom are Satterthwaite's.
    """
    table = np.asarray(gaps, float)
    seeds, chains = table.shape
    if seeds == 1:
        return paired(table[0], np.zeros(chains))[:3]
    mean, by_seed, by_chain = table.mean(), table.mean(1), table.mean(0)
    residual = (
        ((table - by_seed[:, None] - by_chain + mean) ** 2).sum() / (seeds - 1) / (chains - 1)
    )
    parts = np.array([by_seed.var(ddof=1) / seeds, by_chain.var(ddof=1) / chains])
    # Neither effect can have a variance below zero.
    variance = max(parts.sum() - residual / table.size, *parts, 1e-12)
    freedom = variance**2 / ((parts**2 / [seeds - 1, chains - 1]).sum() + 1e-30)
    reach = student_t(max(freedom + 1, min(seeds, chains))) * variance**0.5
    return float(mean), float(mean - reach), float(mean + reach)


def measured_rows(run: Path) -> list[Row]:
    """The lines of a run's log that hold a response, as text."""
    with (run / "log.csv").open(encoding="utf-8", newline="") as log:
        return [row for row in csv.DictReader(log) if row["mean_response_s"]]


def curve(agent: str, seed: int, run: Path) -> list[Row]:
    return [
        {"agent": agent, "seed": seed, "minutes": round(float(row["cpu_s"]) / 60, 2)}
        | {"mean_response_s": round(float(row["mean_response_s"]), 2)}
        for row in measured_rows(run)
    ]


def copy_agent(run: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for file in (WEIGHTS, CARD):
        shutil.copyfile(run / file, folder / file)


def ship(run: Path, name: str) -> None:
    copy_agent(run, PRETRAINED / name)
