"""The attention agent: python -m benchmarks.learners.attention STUDY [--runs DIR]

train      trains each seed, and keeps its curve and weights; seed 0 is the one that ships
validate   plays each seed beside the planners, on no test chain and in no test city
time       times a decision in San Francisco; run it on an idle machine

results/attention_plays.csv keeps each chain's figures, so a stopped study goes on. The agent's
lines are played again if its weights or prices have changed.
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

from benchmarks.learners.rivals import Player
from benchmarks.learners.training_runs import copy_agent, measured_rows, train
from benchmarks.planners.mixed_tuning import GENERATED, REAL_CITIES, best_dispatcher, days_for
from benchmarks.playing import play_chains
from benchmarks.tables import RESULTS, Row, save_table, stored_rows, update_table
from erm_agents.checkpoints import PRETRAINED, WEIGHTS
from erm_agents.learners.attention.agent import (
    LARGEST_FLEET,
    MADE_FOR,
    Attention,
    Network,
    Settings,
    play,
)
from erm_agents.learners.attention.board import Board
from erm_agents.learners.attention.choosing import Prices, choose_responders, give_orders
from erm_agents.learners.attention.reading import Seen
from erm_agents.loading import env_for, load
from erm_agents.report.statistics import margin
from erm_agents.results import overtime_ratio
from erm_env.generation import VALIDATION_CITIES
from erm_env.generation.city import fleet_of

STEPS, CHAINS = 32, range(20, 26)
TRAINED_ON = (*REAL_CITIES, *[GENERATED] * 4, "generated")
MEASURED = [f"{GENERATED}-{seed}" for seed in (100, 102, 103)]
SMALL = [f"{GENERATED}-{seed}" for seed in VALIDATION_CITIES if fleet_of(seed) <= LARGEST_FLEET]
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


def actions_of(agent: Attention, seen: Seen) -> np.ndarray:
    """For a batch of whole cities, what the agent would do in each."""
    given, actions = (agent.network, agent.board), seen["depot"].copy()
    is_ordering = np.ones(len(actions), bool)
    if "nearest" in seen:
        actions = np.c_[actions, choose_responders(*given, seen, agent.prices)]
        is_ordering = (seen["call_job"][:, 0] == 0) | (actions[:, -1] == seen["depot"].shape[1])
    if is_ordering.any():
        rest = {name: each[is_ordering] for name, each in seen.items()}
        places = give_orders(*given, rest, agent.prices).places
        actions[is_ordering, : places.shape[1]] = places
    return actions


def in_a_batch(agent: Attention, city: str, track: str, chains: range) -> pd.DataFrame:
    """As `play_chains` would give for the agent, but all chains at once, which is far quicker."""
    settings = MADE_FOR | {"episode_days": days_for(city), "reward": "expected", "threads": 1}
    settings |= {"dispatch": "agent"} if track == "dispatching" else {}
    envs = gymnasium.make_vec("ERM-v2", len(chains), scenario=city, **settings)
    seen, minutes = envs.reset(options={"chain": list(chains)})[0], np.zeros(len(chains))
    summaries: dict[int, Row] = {}
    while len(summaries) < len(chains):
        seen, rewards, _, ended, _ = envs.step(actions_of(agent, seen))
        minutes -= rewards
        for copy in set(np.flatnonzero(ended).tolist()) - summaries.keys():
            summary = envs.call("summary")[copy]
            summaries[copy] = summary | {"score_s": 60 * minutes[copy] / summary["calls"]}
    return pd.DataFrame([summaries[copy] for copy in range(len(chains))])


def played(city: str, name: str, seed: int | None = None) -> np.ndarray:
    """(2, chains) the expected response and the overtime, of a planner or of a seed in a track."""
    key, stamp = {"city": city, "policy": name if seed is None else f"{name} {seed}"}, ""
    if seed is not None:
        weights = (folder_of(seed) / WEIGHTS).read_bytes()
        stamp = str(zlib.crc32(weights + repr(Prices()).encode()))
    wanted = (key | {"stamp": stamp}).items()
    if not (rows := [row for row in stored_rows(PLAYS) if wanted <= row.items()]):
        if seed is not None or name == UNTRAINED:
            agent = Attention(env_for("attention", city), folder_of(seed or 0))
            agent.network = Network() if name == UNTRAINED else agent.network
            found = in_a_batch(agent, city, name, CHAINS)
        else:
            rival = best_dispatcher(city) if name == "tuned dispatch" else Player(name, {}, {})
            own = rival.env | {"reward": "expected", "episode_days": days_for(city)}
            env = env_for(rival.policy, city, **own)
            found = play_chains(env, load(rival.policy, env, **rival.settings), CHAINS)
        figures = {x: " ".join(f"{y:.2f}" for y in found[x]) for x in ("score_s", "overtime_s")}
        update_table(PLAYS, rows := [dict(wanted) | figures], list(key))
    return np.array([rows[0][x].split() for x in ("score_s", "overtime_s")], float)


def comparisons(track: str, seed: int) -> Iterator[Row]:
    """For each city, and then for the mean of the real ones and of the generated ones."""
    cities = [*REAL_CITIES, *SMALL]
    own = np.array([played(city, track, seed) for city in cities])
    groups = {city: [city] for city in cities} | {"real": list(REAL_CITIES), "generated": SMALL}
    for name in (*RIVALS[track], *[UNTRAINED] * (track == "stationing")):
        theirs = np.array([played(city, name) for city in cities])
        percent = 100 * (own - theirs)[:, 0] / theirs[:, 0].mean(axis=1, keepdims=True)
        for label, members in groups.items():
            chosen = np.isin(cities, members)
            gaps = percent[chosen].mean(axis=0)
            yield {"track": track, "seed": seed, "city": label, "rival": name} | {
                "gap_percent": gaps.mean(),
                "margin": float(margin(gaps)),
                "overtime": overtime_ratio(*(x[chosen, 1].sum(axis=1) for x in (own, theirs))),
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
        policy, seen, taken = Attention(env), env.reset(options={"chain": 0})[0], []
        while env.agents:
            start_s = time.perf_counter()
            actions = policy.act(seen)
            taken.append(1000 * (time.perf_counter() - start_s))
            seen = env.step(actions)[0]
        yield {"measure": f"{track}, mean ms", "value": np.mean(taken)}
        yield {"measure": f"{track}, 99th percentile ms", "value": np.quantile(taken, 0.99)}
    envs = gymnasium.make_vec("ERM-v2", 16, scenario=city, threads=1, **MADE_FOR)
    settings: Any = Settings(*[None] * len(Settings._fields))._replace(hours=24, exploring=0.2)
    board, timed = Board(env.layout), _Timed(envs)
    envs.reset(seed=0)  # so that nothing is left to compile
    start_s = time.perf_counter()
    play(policy.network, timed, board, settings, np.random.default_rng(0))
    share = timed.seconds / (time.perf_counter() - start_s)
    yield {"measure": "stepping's share of the play in training", "value": share}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=("train", "validate", "time"))
    parser.add_argument("--runs", type=Path, default=Path("runs/attention"), metavar="DIR")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--tracks", nargs="+", default=list(RIVALS), choices=RIVALS)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if arguments.study == "train":
        train_seeds(arguments.runs, arguments.seeds)
    elif arguments.study == "time":
        save_table("attention_times", times(), digits=3)
    else:
        for seed, track in product(arguments.seeds, arguments.tracks):
            if folder_of(seed).exists():
                rows = list(comparisons(track, seed))
                update_table("attention", rows, ["track", "seed"], digits=2)


if __name__ == "__main__":
    main()
