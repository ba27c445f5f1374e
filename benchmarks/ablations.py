"""hddpg's variants and DRLSN on three seeds: python -m benchmarks.ablations RUNS_FOLDER

Trains or resumes each run in the folder, and writes ablations.csv. `last_gain_s` is how much the
learning curve fell in its second half: raise --scale until that is small beside the differences.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.tables import save_table
from benchmarks.training_runs import curve, over_seeds_and_chains, remembered, responses_s, train
from erm_env.simulator.chains import TEST_CHAINS

SEEDS = (0, 1, 2)
ROUNDS, DRLSN_STEPS, DAYS = 120, 4000, 6
# "." is "agent.settings.".
ARMS = {
    "trxl": "",
    "gtrxl": ".actor=gtrxl",
    "lstm": ".actor=lstm",
    "centralised": "regions=1 .triggers.high_level_on_call=false",
    "high-level-when-rates-change": ".triggers.high_level_on_call=false",
    "high-level-shares": ".high_level=shares .triggers.high_level_on_call=false",
    "drlsn": "agent=drlsn",
}
HIGH_LEVELS = ("static", "mmc", "forest")  # played over the regions of "trxl"


def last_gain_s(run: Path) -> float:
    points = [row["mean_response_s"] for row in curve("", 0, run)]
    return points[len(points) // 2] - points[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--scale", type=int, default=1, help="multiplies every budget")
    arguments = parser.parse_args()
    runs = {}
    for arm, overrides in ARMS.items():
        steps = arguments.scale * (DRLSN_STEPS if arm == "drlsn" else ROUNDS)
        overrides += "" if arm == "drlsn" else " .validation_chains=2"
        runs[arm] = [
            train(arguments.runs / f"{arm}-{steps}-seed{s}", f"{overrides} seed={s} steps={steps}")
            for s in SEEDS
        ]
    policies = {arm: list(map(str, each)) for arm, each in runs.items()}
    policies |= {f"+{name}": [f"{run}+{name}" for run in runs["trxl"]] for name in HIGH_LEVELS}
    play = remembered(responses_s, arguments.runs)
    played = {
        arm: np.array([play(one, TEST_CHAINS, "nashville", episode_days=DAYS) for one in each])
        for arm, each in policies.items()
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
