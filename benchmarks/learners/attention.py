"""The attention agent: python -m benchmarks.learners.attention STUDY [--runs DIR]

train      trains each seed, and keeps its curve and weights; seed 0 is the one that ships
tune       tries a few prices in a real city, on training chains; conf/policy/attention.yaml has
           those that gave the least response with no more overtime than lookahead
validate   plays each seed beside the planners and its untrained self, in the validation cities
test       likewise in the real cities, on held-out chains; choose nothing by it
time       times a decision in San Francisco; run it on an idle machine

The figure is the expected weighted response, which has less noise than the observed one.
results/attention_plays.csv keeps each chain's, so a stopped study goes on. A seed's lines are
played again if its weights or prices have changed; after any other change, delete the agent's.
"""

import argparse
import time
import zlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from benchmarks.learners.rivals import Player
from benchmarks.learners.training_runs import copy_agent, measured_rows, percent_over, train
from benchmarks.planners.mixed_tuning import GENERATED, REAL_CITIES, best_dispatcher, days_for
from benchmarks.playing import play_chains
from benchmarks.tables import FIGURES, RESULTS, Row, save_table, stored_rows, update_table
from erm_agents.checkpoints import PRETRAINED, WEIGHTS
from erm_agents.learners.attention.agent import LARGEST_FLEET, MADE_FOR, Attention, Network, play
from erm_agents.learners.attention.board import Board
from erm_agents.learners.attention.choosing import Prices, decide
from erm_agents.loading import env_for, load
from erm_agents.report.statistics import margin
from erm_agents.results import overtime_ratio
from erm_env.files import atomic_path
from erm_env.generation import VALIDATION_CITIES
from erm_env.generation.city import fleet_of

STEPS = 24
TRAINED_ON = (*REAL_CITIES, *[GENERATED] * 4, "generated")
MEASURED = [f"{GENERATED}-100", f"{GENERATED}-102", "nashville-v2"]
SMALL = [f"{GENERATED}-{seed}" for seed in VALIDATION_CITIES if fleet_of(seed) <= LARGEST_FLEET]
# Each city's chains. One of London's costs as much as thirty of the others'. San Francisco's
# earlier chains were in view when the design and prices were chosen, so its test comes after them.
STUDIES = {
    "validate": dict.fromkeys(SMALL, range(20, 26)),
    "test": dict.fromkeys(REAL_CITIES, range(60, 80))
    | {"san-francisco-v2": range(80, 120), "london-v2": range(50, 55)},
}
TUNING_CHAINS, TRIED = range(20, 50), {"overtime": (0.1, 0.04, 0.01), "scarce_km_s": (1.0, 0.5)}
RIVALS = {"stationing": ("compliance", "lookahead"), "dispatching": ("tuned dispatch",)}
PLAYS, UNTRAINED = "attention_plays", "untrained"


def folder_of(seed: int) -> Path:
    return RESULTS / f"attention-seed{seed}" if seed else PRETRAINED / "attention"


def train_seeds(runs: Path, seeds: list[int]) -> None:
    cities = f".cities=[{','.join(TRAINED_ON)}] .measured=[{','.join(MEASURED)}]"
    for seed in seeds:
        words = f"agent=attention scenario={REAL_CITIES[0]} steps={STEPS} seed={seed} {cities}"
        out = train(runs / f"attention-seed{seed}", words)
        points = measured_rows(out)
        names = ("steps", "cpu_s", "mean_response_s", *MEASURED)
        rows = [{"seed": seed} | {name: float(row[name]) for name in names} for row in points]
        update_table("attention_curves", rows, ["seed"], digits=2)
        copy_agent(out, folder_of(seed))
    draw_curves()


def draw_curves() -> None:
    curves = pd.read_csv(RESULTS / "attention_curves.csv")
    figure = Figure(figsize=(9, 2.8), dpi=120, layout="constrained")
    for axes, city in zip(figure.subplots(1, len(MEASURED)), MEASURED, strict=True):
        for seed, run in curves.groupby("seed"):
            axes.plot(run["cpu_s"] / 60, run[city], ".-", lw=1.2, label=f"seed {seed}")
        axes.set(title=city, xlabel="Minutes of training")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("Expected response, s", size="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    with atomic_path(FIGURES / "attention.png") as scratch:
        figure.savefig(scratch)


def in_a_batch(agent: Attention, city: str, track: str, chains: range) -> pd.DataFrame:
    """As `play_chains` would give for the agent, but all chains at once, which is far quicker."""
    settings = MADE_FOR | {"episode_days": days_for(city), "reward": "expected", "threads": 1}
    settings |= {"dispatch": "agent"} if track == "dispatching" else {}
    envs = gymnasium.make_vec("ERM-v2", len(chains), scenario=city, **settings)
    seen, minutes = envs.reset(options={"chain": list(chains)})[0], np.zeros(len(chains))
    summaries: dict[int, Row] = {}
    while len(summaries) < len(chains):
        actions = decide(agent.network, agent.board, seen, agent.prices)
        seen, rewards, _, ended, _ = envs.step(actions)
        minutes -= rewards
        for copy in set(np.flatnonzero(ended).tolist()) - summaries.keys():
            summary = envs.call("summary")[copy]
            summaries[copy] = summary | {"score_s": 60 * minutes[copy] / summary["calls"]}
    return pd.DataFrame([summaries[copy] for copy in range(len(chains))])


def agent_for(city: str, seed: int = 0) -> Any:
    """With the prices that are tuned for the city."""
    return load("attention", env_for("attention", city), checkpoint=folder_of(seed))


def planner_plays(name: str, city: str, chains: range) -> pd.DataFrame:
    rival = best_dispatcher(city) if name == "tuned dispatch" else Player(name, {}, {})
    own = rival.env | {"reward": "expected", "episode_days": days_for(city)}
    env = env_for(rival.policy, city, **own)
    return play_chains(env, load(rival.policy, env, **rival.settings), chains)


def tune(city: str) -> Iterator[Row]:
    agent, theirs = agent_for(city), planner_plays("lookahead", city, TUNING_CHAINS)
    for values in product(*TRIED.values()):
        agent.prices = Prices.of(prices := dict(zip(TRIED, values, strict=True)))
        mine = in_a_batch(agent, city, "stationing", TUNING_CHAINS)
        percent = percent_over(mine["score_s"], theirs["score_s"])
        yield {"city": city, **prices, "gap_percent": percent.mean()} | {
            "margin": float(margin(percent)),
            "overtime_ratio": mine["overtime_s"].sum() / theirs["overtime_s"].sum(),
        }


def played(city: str, chains: range, name: str, seed: int | None = None) -> np.ndarray:
    """(2, chains) the expected response and the overtime, of a planner or of a seed in a track."""
    key, stamp = {"city": city, "policy": name if seed is None else f"{name} {seed}"}, ""
    if seed is not None:
        weights = (folder_of(seed) / WEIGHTS).read_bytes()
        stamp = str(zlib.crc32(weights + repr(agent_for(city, seed).prices).encode()))
    wanted = (key | {"stamp": stamp}).items()
    if not (rows := [row for row in stored_rows(PLAYS) if wanted <= row.items()]):
        if seed is not None or name == UNTRAINED:
            agent = agent_for(city, seed or 0)
            agent.network = Network() if name == UNTRAINED else agent.network
            found = in_a_batch(agent, city, name, chains)
        else:
            found = planner_plays(name, city, chains)
        figures = {x: " ".join(f"{y:.2f}" for y in found[x]) for x in ("score_s", "overtime_s")}
        update_table(PLAYS, rows := [dict(wanted) | figures], list(key))
    return np.array([rows[0][x].split() for x in ("score_s", "overtime_s")], float)


def comparisons(study: str, track: str, seed: int) -> Iterator[Row]:
    """For each city, and for the mean of the validation cities."""
    cities = STUDIES[study]
    own = {city: played(city, chains, track, seed) for city, chains in cities.items()}
    groups = {city: [city] for city in cities} | (
        {"generated": SMALL} if study == "validate" else {}
    )
    for name in (*RIVALS[track], *[UNTRAINED] * (track == "stationing")):
        for label, members in groups.items():
            mine = np.array([own[city] for city in members])
            theirs = np.array([played(city, cities[city], name) for city in members])
            percent = percent_over(mine[:, 0], theirs[:, 0])
            yield {"study": study, "track": track, "seed": seed, "city": label, "rival": name} | {
                "gap_percent": percent.mean(),
                "margin": float(margin(percent.mean(axis=0))),
                "overtime": overtime_ratio(*(x[:, 1].sum(axis=1) for x in (mine, theirs))),
            }


class _Timed:
    """Counts the time that a batch spends stepping."""

    def __init__(self, envs: Any) -> None:
        self.num_envs, self.reset, self._step = envs.num_envs, envs.reset, envs.step
        self.seconds = 0.0

    def step(self, actions: np.ndarray) -> Any:
        start_s = time.perf_counter()
        stepped = self._step(actions)
        self.seconds += time.perf_counter() - start_s
        return stepped


def times() -> Iterator[Row]:
    city = REAL_CITIES[0]
    for track, dispatch in zip(RIVALS, ("nearest", "agent"), strict=True):
        env = env_for("attention", city, dispatch=dispatch, episode_days=2)
        policy: Any = load("attention", env)
        seen, taken = env.reset(options={"chain": 0})[0], []
        while env.agents:
            start_s = time.perf_counter()
            actions = policy.act(seen)
            taken.append(1000 * (time.perf_counter() - start_s))
            seen = env.step(actions)[0]
        yield {"measure": f"{track}, mean ms", "value": np.mean(taken)}
        yield {"measure": f"{track}, 99th percentile ms", "value": np.quantile(taken, 0.99)}
    envs = gymnasium.make_vec("ERM-v2", 16, scenario=city, threads=1, **MADE_FOR)
    board, timed, rng = Board(env.layout, 48), _Timed(envs), np.random.default_rng(0)
    envs.reset(seed=0)  # so that nothing is left to compile
    start_s = time.perf_counter()
    play(policy.network, timed, (board, board.sampled(48, rng)), 24, 0.2, rng)
    share = timed.seconds / (time.perf_counter() - start_s)
    yield {"measure": "stepping's share of the play in training", "value": share}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=("train", "tune", *STUDIES, "time"))
    parser.add_argument("--runs", type=Path, default=Path("runs/attention"), metavar="DIR")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--tracks", nargs="+", default=list(RIVALS), choices=RIVALS)
    parser.add_argument("--city", default=REAL_CITIES[0], choices=REAL_CITIES, help="to tune")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if arguments.study == "train":
        train_seeds(arguments.runs, arguments.seeds)
    elif arguments.study == "tune":
        update_table("attention_tuning", list(tune(arguments.city)), ["city"], digits=2)
    elif arguments.study == "time":
        save_table("attention_times", times(), digits=3)
    else:
        for seed, track in product(arguments.seeds, arguments.tracks):
            if folder_of(seed).exists():
                rows = list(comparisons(arguments.study, track, seed))
                update_table("attention", rows, ["study", "track", "seed"], digits=2)


if __name__ == "__main__":
    main()
