"""hddpg's variants and DRLSN on three seeds.

python -m benchmarks.learners.ablations RUNS_FOLDER [ARM ...]

Trains or resumes each run in the folder. ablations_chains.csv gets every seed's figure on every
chain, and keeps those of arms that are not named; ablations.csv is worked out from it.
`last_gain_s` is how much the learning curve fell in its second half: raise --scale until that is
small beside the differences.

Arms play Nashville's test chains, cut to three days, and are scored by the expected response. The
rows with another high level play weights that were trained with their own. It takes about an hour.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.learners.training_runs import over_seeds_and_chains, remembered, responses_s, train
from benchmarks.tables import Row, save_table, stored_rows
from erm_env.simulator.chains import TEST_CHAINS

SEEDS, CHAINS = (0, 1, 2), [f"chain_{chain}" for chain in TEST_CHAINS]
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


def measure(arm: str, folder: Path, scale: int) -> Iterator[Row]:
    play = partial(remembered(responses_s, folder), reward="expected", episode_days=DAYS)
    steps = scale * (DRLSN_STEPS if arm == "drlsn" else ROUNDS)
    overrides = ARMS[arm] + ("" if arm == "drlsn" else f" {CURVE}")
    variants = {"own": ("", {})} | (HIGH_LEVELS if arm == "trxl" else {})
    for seed in SEEDS:
        run = train(folder / f"{arm}-{steps}-seed{seed}", f"{overrides} seed={seed} steps={steps}")
        for level, (suffix, env) in variants.items():
            played = play(f"{run}{suffix}", TEST_CHAINS, "nashville", **env).tolist()
            row = {"arm": arm, "high_level": level, "seed": seed, "last_gain_s": last_gain_s(run)}
            yield row | dict(zip(CHAINS, played, strict=True))


def summarise(rows: list[Row]) -> Iterator[Row]:
    groups = pd.DataFrame(rows).groupby(["arm", "high_level"], sort=False)
    tables = {key: group[[*CHAINS, "last_gain_s"]].to_numpy(float) for key, group in groups}
    for (arm, level), table in tables.items():
        gap = over_seeds_and_chains((table - tables["trxl", "own"])[:, :-1])
        row = {"arm": arm, "high_level": level, "response_s": float(table[:, :-1].mean())}
        row |= dict(zip(("less_trxl_s", "low_s", "high_s"), gap, strict=True))
        yield row | {"last_gain_s": float(table[:, -1].mean())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("arms", nargs="*", metavar="ARM", help=", ".join(ARMS))
    parser.add_argument("--scale", type=int, default=1, help="multiplies every budget")
    arguments = parser.parse_args()
    if unknown := set(arguments.arms) - set(ARMS):
        parser.error(f"Unknown arm {unknown.pop()!r}. Choose from {', '.join(ARMS)}.")
    for arm in arguments.arms or ARMS:
        new = list(measure(arm, arguments.runs, arguments.scale))
        rows = [row for row in stored_rows("ablations_chains") if row["arm"] != arm] + new
        rows.sort(key=lambda row: list(ARMS).index(row["arm"]))
        save_table("ablations_chains", rows, digits=2)
        save_table("ablations", summarise(rows), digits=1)


if __name__ == "__main__":
    main()
