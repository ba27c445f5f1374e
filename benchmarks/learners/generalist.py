"""Trains the generalist, and tests it.

python -m benchmarks.learners.generalist train|test RUNS_FOLDER

`train` makes or resumes each of --seeds, and keeps its curves. Seed 0 ships, and the weights of the
others are kept with the results. `test` plays all three, and the planners of rivals.py, in
the cities of the benchmark. It keeps its episodes in the folder, so take a new one after training.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.learners.rivals import DISPATCH_RULES, PLANNERS, Player, rivals
from benchmarks.learners.training_runs import copy_agent, over_seeds_and_chains, remembered, train
from benchmarks.playing import play_chains
from benchmarks.tables import RESULTS, Row, save_table, update_table
from erm_agents.checkpoints import PRETRAINED
from erm_agents.evaluation.cases import read_suite
from erm_agents.loading import env_for, load
from erm_env.simulator.chains import TEST_CHAINS

SEEDS, STEPS = (0, 1, 2), 300
PRETRAINING = (
    f"agent=generalist scenario=generated-1000 .pretrain=true .curve_points=5 steps={STEPS}"
)
SETTINGS: dict[str, dict[str, Any]] = {"stationing": {}, "dispatching": {"dispatch": "agent"}}
CURVES = {"stationing": "mean_response_s", "dispatching": "dispatching_s"}  # in log.csv
MEASURES = ("weighted_response_s", "expected_s")


def weights_of(seed: int) -> Path:
    return RESULTS / f"generalist-seed{seed}" if seed else PRETRAINED / "generalist"


def episodes(player: Player, city: str, days: int, chains: range) -> pd.DataFrame:
    """Each chain's summary, with its expected response."""
    env = env_for(player.policy, city, episode_days=days, reward="expected", **player.env)
    played = play_chains(env, load(player.policy, env, **player.settings), chains)
    return played.rename(columns={"score_s": "expected_s"})


def percent(own_s: np.ndarray, rival_s: np.ndarray) -> np.ndarray:
    """Differences by chain, in the last axis, as a percentage of the rival's mean."""
    return 100 * (own_s - rival_s) / rival_s.mean(-1, keepdims=True)


def interval(gaps: Any) -> Row:
    return dict(zip(("percent", "low", "high"), over_seeds_and_chains(gaps), strict=True))


def train_seed(runs: Path, seed: int) -> None:
    run = train(runs / f"seed{seed}", f"{PRETRAINING} seed={seed}")
    copy_agent(run, weights_of(seed))
    log = pd.read_csv(run / "log.csv").groupby("progress", as_index=False).first()
    log = log.assign(seed=seed, minutes=log["cpu_s"] / 60)
    new = log[["seed", "progress", "minutes", *CURVES.values()]].to_dict("records")
    update_table("generalist_curves", new, ["seed"], digits=3)


def contests(city: str, days: int, runs: Path) -> Iterator[tuple[Row, np.ndarray]]:
    """The rival is whichever planner did best on these very chains, which favours the planners."""
    if (tuned := rivals(city)).keys() != PLANNERS.keys() | DISPATCH_RULES.keys():
        raise SystemExit(f"Tune the planners first: python -m benchmarks.learners.rivals {city}")
    field = {"lookahead as shipped": Player("lookahead", {}, {})} | tuned
    play = remembered(episodes, runs)
    planners = {name: play(player, city, days, TEST_CHAINS) for name, player in field.items()}
    for setting, env in SETTINGS.items():
        players = [Player(str(weights_of(seed)), {}, env) for seed in SEEDS]
        own = [play(player, city, days, TEST_CHAINS) for player in players]
        for measure in MEASURES:
            means_s = {
                n: t[measure].mean() for n, t in planners.items() if env or n not in DISPATCH_RULES
            }
            best = min(means_s, key=means_s.__getitem__)
            own_s = np.array([table[measure] for table in own])
            row = {"setting": setting, "measure": measure, "city": city, "rival": best}
            row |= {"rival_s": means_s[best], "generalist_s": own_s.mean()}
            yield row, percent(own_s, planners[best][measure].to_numpy())


def test(runs: Path) -> None:
    found = [
        contest
        for case in read_suite("benchmark")
        for contest in contests(case.scenario, case.env["episode_days"], runs)
    ]
    save_table("generalist_cities", [row | interval(gaps) for row, gaps in found], digits=2)
    groups: dict[tuple[str, ...], list[np.ndarray]] = {}
    for row, gaps in found:
        for cities in ("all", "generated" if row["city"].startswith("generated") else "real"):
            groups.setdefault((row["setting"], row["measure"], cities), []).append(gaps)
    rows = []
    for key, tables in sorted(groups.items()):
        by_city, gaps = np.mean(tables, axis=(1, 2)), np.mean(tables, axis=0)
        row = dict(zip(("setting", "measure", "cities"), key, strict=True)) | interval(gaps)
        row |= {"median_city": np.median(by_city), "worst_city": by_city.max()}
        rows.append(row | {f"seed{n}": own.mean() for n, own in zip(SEEDS, gaps, strict=True)})
    save_table("generalist", rows, digits=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("train", "test"))
    parser.add_argument("runs", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", choices=SEEDS, default=SEEDS)
    arguments = parser.parse_args()
    if arguments.part == "test":
        test(arguments.runs)
    else:
        for seed in arguments.seeds:
            train_seed(arguments.runs, seed)


if __name__ == "__main__":
    main()
