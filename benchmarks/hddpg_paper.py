"""The published recipe at its full budget: python -m benchmarks.hddpg_paper RUNS_FOLDER

Trains or resumes each run in the folder, and writes hddpg_paper.csv and hddpg_paper_curves.csv.
"""

import argparse
import csv
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.tables import Row, save_table
from benchmarks.training_runs import over_seeds_and_chains, responses_s, ship, train
from erm_env.simulator.chains import TEST_CHAINS

RECIPES = {
    "published": "",
    "in-city": ".alone=false",
}
# The paper's comparison of actors. These two train through torch, about ten times as slowly.
ACTORS = {"gtrxl": ".actor=gtrxl", "lstm": ".actor=lstm"}
CITIES, SEEDS = ("nashville", "seattle"), (0, 1, 2)
HIGH_LEVELS = {"learned": "", "none": "+static", "forest": "+forest"}
REFERENCES = ("p_median", "greedy", "best_static")


@cache
def played(policy: str, city: str, days: float | None = None) -> np.ndarray:
    return responses_s(policy, TEST_CHAINS, city, episode_days=days)


def compare(city: str, recipe: str, runs: dict[int, Path]) -> Iterator[Row]:
    """A row for each high level and seed, and one for the seeds together."""
    groups = [[seed] for seed in runs] + [list(runs)] * (len(runs) > 1)
    for level, suffix in HIGH_LEVELS.items():
        for seeds in groups:
            own = np.array([played(f"{runs[seed]}{suffix}", city) for seed in seeds])
            others = {name: played(name, city) for name in REFERENCES}
            others["none"] = np.array([played(f"{runs[seed]}+static", city) for seed in seeds])
            row: Row = {"city": city, "recipe": recipe, "high_level": level}
            row |= {"seeds": " ".join(map(str, seeds)), "mean_response_s": float(own.mean())}
            if city == "nashville" and level == "learned":  # the episodes that mcts_paper plays
                row["three_days_s"] = float(np.mean([played(str(runs[s]), city, 3) for s in seeds]))
            for name, theirs in others.items():
                columns = (f"less_{name}_{part}" for part in ("s", "low", "high"))
                row |= dict(zip(columns, over_seeds_and_chains(own - theirs), strict=True))
            yield row


def curve(run: Path) -> Iterator[Row]:
    with (run / "log.csv").open(encoding="utf-8", newline="") as log:
        for row in csv.DictReader(log):
            yield {
                "episodes": int(row["episodes/regions"]) + int(row["episodes/high_level"]),
                "cpu_s": round(float(row["cpu_s"])),
                "mean_response_s": float(row["mean_response_s"]),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path)
    parser.add_argument("--cities", nargs="+", choices=CITIES, default=CITIES)
    parser.add_argument("--recipes", nargs="+", choices=RECIPES | ACTORS, default=RECIPES)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument(
        "--finished", action="store_true", help="train nothing; report what is done"
    )
    parser.add_argument("--ship", action="store_true", help="copy published seed 0 to the package")
    arguments = parser.parse_args()
    table: list[Row] = []
    curves: list[Row] = []
    for city in arguments.cities:
        for recipe in arguments.recipes:
            runs = {}
            for seed in arguments.seeds:
                out = arguments.runs / f"{city}-{recipe}-seed{seed}"
                if arguments.finished and not (out / "finished").exists():
                    continue
                words = f"scenario={city} agent=hddpg_paper seed={seed} steps=140"
                runs[seed] = train(out, f"{words} {(RECIPES | ACTORS)[recipe]}")
                curves += [{"city": city, "recipe": recipe, "seed": seed} | r for r in curve(out)]
                if arguments.ship and (recipe, seed) == ("published", 0):
                    ship(out, f"hddpg_paper-{city}")
            table += compare(city, recipe, runs)
    save_table("hddpg_paper", table, digits=1)
    save_table("hddpg_paper_curves", curves, digits=1)


if __name__ == "__main__":
    main()
