"""The shipped baselines: python -m benchmarks.learners.baselines_shipped [--train DIR]

Without options, plays the shipped agents on the test chains and writes baselines.csv. An
untrained row is the same network behind the same decoder, with its first weights. --train trains
all four anew, and writes baselines_curves.csv. The budget is time, so a rerun ends a little apart.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

from benchmarks.learners.training_runs import curve, train
from benchmarks.playing import play_chains
from benchmarks.tables import Row, save_table
from erm_agents.learners.drlsn.policy import ScorePolicy
from erm_agents.learners.drlsn.training import score_network
from erm_agents.learners.mlp import mlp_weights
from erm_agents.learners.sb3.batched import BatchedCity
from erm_agents.learners.sb3.models import actor_weights, make_model
from erm_agents.learners.sb3.policy import ActorPolicy
from erm_agents.loading import env_for, load
from erm_agents.policy import Combined
from erm_agents.report.statistics import paired
from erm_env.simulator.chains import TEST_CHAINS
from erm_env.views.vector import CityVectorEnv

AGENTS = ("ppo", "sac", "td3", "drlsn")
REFERENCES = ("random", "static", "best_static")
MINUTES = 2


def untrained(agent: str, env: Any) -> Any:
    """The same network and decoder, with the weights from which training would start."""
    if agent == "drlsn":
        torch.manual_seed(0)
        regions = ScorePolicy(env, mlp_weights(score_network([256, 128, 64])))
        return Combined(env, regions, load("mmc", env))
    copies = BatchedCity(CityVectorEnv(1, env.scenario))
    model = make_model(agent, copies, [128], None, lambda _: 0.0, gamma=0.0, seed=0, device="cpu")
    return ActorPolicy(env, agent, actor_weights(agent, model), "region_0", "static")


def table() -> Iterator[Row]:
    entries = [(name, name, load) for name in (*REFERENCES, *AGENTS)]
    entries += [(f"{agent} untrained", agent, untrained) for agent in AGENTS]
    played = {}
    for label, name, make in entries:
        env = env_for(name, "nashville")
        played[label] = play_chains(env, make(name, env), TEST_CHAINS)
    for label, own in played.items():
        row = {"policy": label, "mean_response_s": own["mean_response_s"].mean()}
        row["relocation_km_a_call"] = own["relocation_km"].sum() / own["calls"].sum()
        for name in REFERENCES:
            gap = paired(own["mean_response_s"], played[name]["mean_response_s"])
            row |= {f"less_{name}_{end}": gap[n] for n, end in enumerate(("s", "low", "high"))}
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", type=Path, metavar="DIR", help="train here and write the curves")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    args = parser.parse_args()
    if args.train is None:
        save_table("baselines", table(), digits=1)
        return
    rows = []
    for agent, seed in itertools.product(AGENTS, args.seeds):
        overrides = f"scenario=nashville agent={agent} seed={seed} minutes={MINUTES}"
        rows += curve(agent, seed, train(args.train / f"{agent}-seed{seed}", overrides))
    save_table("baselines_curves", rows)


if __name__ == "__main__":
    main()
