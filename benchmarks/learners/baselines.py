"""PPO, SAC and TD3 behind each wrapper, on each reward: python -m benchmarks.learners.baselines

Trains and scores on Nashville whatever results/baselines_runs.csv lacks, seed by seed. That file
has a line for each finished run, and is all that a later sitting needs, on any machine.

A run has the default settings and ten minutes of CPU time, so all 36 take six hours. Its last
weights play the test chains. results/baselines_grid.csv sums up each arm, with intervals that treat
both seeds and chains as random. To repeat a run, delete its line, and its folder if that was kept.
"""

import argparse
import csv
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.learners.training_runs import over_seeds_and_chains
from benchmarks.tables import Row, save_table, stored_rows
from erm_agents.checkpoints import read_checkpoint
from erm_agents.learners.run import LOG
from erm_agents.learners.sb3.views import WRAPPERS
from erm_agents.loading import env_for, load
from erm_agents.policy import play
from erm_env.simulator.chains import TEST_CHAINS

SCENARIO, MINUTES, SEEDS = "nashville", 10, (0, 1, 2)
RUNS, SUMMARY = "baselines_runs", "baselines_grid"
ARM = ("policy", "wrapper", "reward")
ARMS = [
    (algorithm, wrapper, reward)
    for reward, wrapper, algorithm in itertools.product(
        ("gain", "response"), WRAPPERS, ("ppo", "sac", "td3")
    )
]
REFERENCES = ("best_static", "p_median", "static")


def train(out: Path, *words: str) -> None:
    """In a process of its own, whose clock counts one thread. An unfinished `out` resumes."""
    command = [sys.executable, "-m", "erm_agents.train", f"scenario={SCENARIO}", "compare=[]"]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run([*command, *words, f"out={out}"], check=True, env=one_thread)


def scores(policy: str | Path) -> Row:
    env = env_for(policy, SCENARIO)
    made = load(policy, env)
    episodes = {chain: play(env, made, options={"chain": chain}) for chain in TEST_CHAINS}
    km, calls = (sum(each[key] for each in episodes.values()) for key in ("relocation_km", "calls"))
    responses = {f"chain_{chain}_s": each["mean_response_s"] for chain, each in episodes.items()}
    return responses | {"relocation_km_a_call": km / calls}


def training_record(run: Path) -> Row:
    """The curve has at most 13 points, each the mean response on the first training chains."""
    card = read_checkpoint(run).card
    with (run / LOG).open(encoding="utf-8", newline="") as log:
        points = list(csv.DictReader(log))
    return {
        "cpu_minutes": card["trained"]["cpu_s"] / 60,
        "steps": card["steps"],
        "curve_minutes": " ".join(f"{float(each['cpu_s']) / 60:.2f}" for each in points),
        "curve_s": " ".join(f"{float(each['mean_response_s']):.1f}" for each in points),
    }


def rows_of(arm: tuple[str, ...]) -> list[Row]:
    return [row for row in stored_rows(RUNS) if tuple(row[name] for name in ARM) == arm]


def record(arm: tuple[str, ...], seed: Any, results: Row) -> None:
    row = dict(zip(ARM, arm, strict=True)) | {"seed": seed} | results
    save_table(RUNS, [*stored_rows(RUNS), row], digits=2)


def run_grid(runs: Path, seeds: list[int]) -> None:
    for name in REFERENCES:
        if not rows_of((name, "", "")):
            record((name, "", ""), "", scores(name))
    is_compiled = False
    for seed, arm in itertools.product(seeds, ARMS):
        if any(int(row["seed"]) == seed for row in rows_of(arm)):
            continue
        if not is_compiled:  # so that no run's budget pays for the kernels
            with tempfile.TemporaryDirectory() as scratch:
                train(Path(scratch), "agent=td3", "steps=1")
            is_compiled = True
        algorithm, wrapper, reward = arm
        out = runs / f"{'-'.join(arm)}-seed{seed}"
        print(f"Training {out}", flush=True)
        own = [f"agent={algorithm}", f"agent.settings.wrapper={wrapper}", f"env.reward={reward}"]
        train(out, *own, f"seed={seed}", f"minutes={MINUTES}", "clock=cpu")
        record(arm, seed, scores(out) | training_record(out))
        save_table(SUMMARY, summary(), digits=1)


def responses_s(rows: list[Row]) -> np.ndarray:
    """(rows, chains)"""
    return np.array([[float(row[f"chain_{chain}_s"]) for chain in TEST_CHAINS] for row in rows])


def summary() -> Iterator[Row]:
    references = [(name, "", "") for name in REFERENCES]
    for arm in (*ARMS, *references):
        rows = rows_of(arm)
        line: Row = dict(zip(ARM, arm, strict=True))
        if arm in ARMS:
            line["seeds"] = len(rows)
        if rows:
            line |= _figures(rows)
        yield line


def _figures(rows: list[Row]) -> Row:
    responses = responses_s(rows)
    figures: Row = {
        "mean_response_s": responses.mean(),
        "best_seed_s": responses.mean(axis=1).min(),
        "worst_seed_s": responses.mean(axis=1).max(),
        "relocation_km_a_call": np.mean([float(row["relocation_km_a_call"]) for row in rows]),
    }
    for name in REFERENCES:
        gap, low, high = over_seeds_and_chains(responses - responses_s(rows_of((name, "", ""))))
        figures |= {f"less_{name}_s": gap, f"less_{name}_low": low, f"less_{name}_high": high}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/baselines"), metavar="DIR")
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    parser.add_argument("--table", action="store_true", help="only summarise the finished runs")
    args = parser.parse_args()
    if not args.table:
        run_grid(args.runs, args.seeds)
    save_table(SUMMARY, summary(), digits=1)


if __name__ == "__main__":
    main()
