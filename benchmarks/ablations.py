"""hddpg's variants and DRLSN on three seeds: python -m benchmarks.ablations RUNS_FOLDER

Trains or resumes each run in the folder, and writes ablations.csv. `last_gain_s` is how much the
learning curve fell in its second half: raise --scale until that is small beside the differences.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import save_table
from benchmarks.training_runs import over_seeds_and_chains, remembered, responses_s, train
from erm_env.simulator.chains import TEST_CHAINS

SEEDS = (0, 1, 2)
ROUNDS, DRLSN_STEPS, DAYS = 90, 3000, 3
# "." is "agent.settings.".
ARMS = {
    "trxl": "",
    "gtrxl": ".actor=gtrxl",
    "lstm": ".actor=lstm",
    "centralised": "regions=1 .triggers.high_level_on_call=false",
    "drlsn": "agent=drlsn",
}
CURVE = ".validation_chains=1 env.episode_days=3"  # for hddpg, whose curve is dear
# Played over the regions of "trxl": a suffix to the policy, and settings of the environment.
HIGH_LEVELS = {name: (f"+{name}", {}) for name in ("static", "mmc", "forest")}
HIGH_LEVELS["only when rates change"] = ("", {"high_level_on_call": False})


def last_gain_s(run: Path) -> float:
    """From the point nearest to half of the time to the end, on the training chains."""
    log = pd.read_csv(run / "log.csv")
    measure = "expected_response_s" if "expected_response_s" in log else "mean_response_s"
    points = log.dropna(subset=measure)
    halfway = (points["cpu_s"] - points["cpu_s"].iloc[-1] / 2).abs().idxmin()
    return float(points[measure][halfway] - points[measure].iloc[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--scale", type=int, default=1, help="multiplies every budget")
    arguments = parser.parse_args()
    runs = {}
    for arm, overrides in ARMS.items():
        steps = arguments.scale * (DRLSN_STEPS if arm == "drlsn" else ROUNDS)
        overrides += "" if arm == "drlsn" else f" {CURVE}"
        runs[arm] = [
            train(arguments.runs / f"{arm}-{steps}-seed{s}", f"{overrides} seed={s} steps={steps}")
            for s in SEEDS
        ]
    policies = {arm: (each, "", {}) for arm, each in runs.items()}
    policies |= {name: (runs["trxl"], *changes) for name, changes in HIGH_LEVELS.items()}
    policies["trxl, twice as long"] = (["hddpg"], "", {})  # the shipped agent
    play = partial(remembered(responses_s, arguments.runs), reward="expected", episode_days=DAYS)
    played = {
        arm: np.array([play(f"{run}{suffix}", TEST_CHAINS, "nashville", **env) for run in each])
        for arm, (each, suffix, env) in policies.items()
    }
    rows = []
    for arm, table in played.items():
        gap = over_seeds_and_chains(table - played["trxl"])
        row = {"arm": arm, "mean_response_s": float(table.mean())}
        row |= dict(zip(("less_trxl_s", "low_s", "high_s"), gap, strict=True))
        if arm in runs:
            row["last_gain_s"] = float(np.mean([last_gain_s(run) for run in runs[arm]]))
        rows.append(row)
    save_table("ablations", rows, digits=1)


if __name__ == "__main__":
    main()
